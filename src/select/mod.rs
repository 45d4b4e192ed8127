//! Choosing the regularisation weight λ, and a concave penalty's threshold: by SURE, by cross-validation, or against
//! clean signals. Every choice is one search over log λ.

mod concave;
mod denoising;
mod inverse;
mod knots;
mod prior;
mod search;
mod supervised;
mod sure;

pub(crate) use concave::ConcaveSearch;
pub use denoising::{Choice, choose_lambda};
pub(crate) use denoising::{choose_by_exact_sure, choose_by_monte_carlo_sure};
pub(crate) use inverse::{InverseSearch, choose_threshold_factor};
pub(crate) use knots::{clear_knots, knots};
pub(crate) use prior::{ChosenPrior, choose_prior_for_series, risk_on_images};
pub(crate) use search::{LogSearch, ensure_converged};
pub(crate) use supervised::{Dataset, interpolated, tune, tune_by, tune_weighted, tuned_tv};
