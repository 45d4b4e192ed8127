//! Signals to learn from, and ways to score a denoiser on them.

mod generate;
mod metrics;
mod split;
mod training;

pub use generate::add_noise;
pub use generate::{Generator, SignalKind};
pub use metrics::{Recovery, psnr, ssim};
pub(crate) use metrics::{edge_f1, unit_atoms};
pub(crate) use split::Split;
pub(crate) use training::Evidence;
pub use training::TrainingData;
pub(crate) use training::{noise_between, on_grid, paired};
