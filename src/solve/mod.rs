//! The denoiser `argmin ½‖y − w‖² + ‖Dᵀw‖₁`.

mod banded;
mod batch;
mod denoiser;
pub(crate) mod fista;
pub(crate) mod smoothed;
mod stop;
mod tiles;
mod total_variation;
pub(crate) mod twin;

pub(crate) use batch::{Batch, reals, safe_step};
pub use batch::{Engine, Fista, Precision, Solution};
pub use denoiser::Denoiser;
pub use stop::{Report, Status, Stop};
