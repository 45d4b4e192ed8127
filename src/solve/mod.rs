//! The denoiser `argmin ½‖y − w‖² + ‖Dᵀw‖₁`.

mod banded;
mod denoiser;
pub(crate) mod fista;
mod problem;
pub(crate) mod smoothed;
mod stop;
mod tiles;
mod total_variation;
pub(crate) mod twin;

pub use denoiser::Denoiser;
pub use problem::{Engine, Fista, Precision, Solution};
pub(crate) use problem::{Problem, reals, safe_step};
pub use stop::{Report, Status, Stop};
