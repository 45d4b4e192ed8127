//! Signals to learn from, and ways to score a denoiser on them.

mod baseline;
mod generate;
mod geometric;
mod metrics;
mod noise;
pub(crate) mod random;
mod sample;
mod split;
mod strength;
mod training;

pub(crate) use baseline::tune;
pub use generate::{Generator, SignalKind};
pub use metrics::{Recovery, psnr, ssim};
pub(crate) use metrics::{edge_f1, unit_atoms};
pub(crate) use noise::patches;
pub use noise::{add_noise, estimate_sigma};
pub(crate) use sample::Sample;
pub(crate) use split::Split;
pub use strength::choose_lambda;
pub(crate) use strength::excerpts;
pub use training::TrainingData;
