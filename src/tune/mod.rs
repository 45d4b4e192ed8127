//! Noise levels, and the choice of strength.

mod excerpts;
mod risk;
mod sample;
mod search;
mod sigma;
mod stein;
mod trial;

pub(crate) use excerpts::{excerpts, patches};
pub use risk::Choice;
pub(crate) use sample::{Sample, bridged};
pub(crate) use search::{Tuned, tune, tune_by, tuned_tv};
pub use sigma::estimate_sigma;
pub(crate) use sigma::estimate_sigma_with;
pub(crate) use stein::choose_for_prior;
pub use stein::choose_lambda;
