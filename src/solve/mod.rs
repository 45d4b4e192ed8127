//! The denoiser `argmin ½‖y − w‖² + ‖Dᵀw‖₁`.

mod banded;
mod batch;
mod denoiser;
mod engine;
mod fista;
pub(crate) mod iteration;
pub(crate) mod smoothed;
mod solution;
mod stop;
mod tiles;
mod total_variation;
pub(crate) mod twin;

pub(crate) use batch::{Batch, safe_step};
pub use batch::{Engine, Precision};
pub use denoiser::Denoiser;
pub(crate) use engine::iterate;
pub use fista::Fista;
pub use solution::Solution;
pub use stop::{Report, Status, Stop};
