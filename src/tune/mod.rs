//! Noise levels, and the choice of strength.

mod excerpts;
mod sample;
mod search;
mod sigma;
mod stein;

pub(crate) use excerpts::{excerpts, patches};
pub(crate) use sample::Sample;
pub(crate) use search::{tune, tuned_tv};
pub use sigma::estimate_sigma;
pub use stein::choose_lambda;
