//! Signals to learn from, and ways to score a denoiser on them.

mod generate;
mod geometric;
mod measured;
mod metrics;
mod noise;
mod shapes;
mod split;
mod training;

pub use generate::{Generator, SignalKind};
pub(crate) use measured::{noise_between, on_grid, paired};
pub use metrics::{Recovery, psnr, ssim};
pub(crate) use metrics::{edge_f1, unit_atoms};
pub use noise::add_noise;
pub(crate) use split::Split;
pub(crate) use training::Evidence;
pub use training::TrainingData;
