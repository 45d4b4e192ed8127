//! Training data, synthetic signals, and measures of the quality of a result.

mod generate;
mod metrics;
mod split;
mod training;

pub use generate::{Generator, SignalKind, add_noise};
pub(crate) use generate::{MAX_NODES, PIECES};
pub use metrics::{Recovery, psnr, ssim};
pub(crate) use metrics::{edge_f1, unit_atoms};
pub(crate) use split::{Split, VALIDATION_SIGNALS};
pub use training::TrainingData;
pub(crate) use training::{Supervision, noise_between, on_grid, paired};
