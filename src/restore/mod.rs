//! Restoring a signal from a blurred, masked or otherwise degraded measurement: a first guess, the level of the noise,
//! the strength, and tiles.

mod bridging;
mod degradation;
mod fingerprint;
mod folds;
mod frequencies;
mod levels;
mod prediction;
mod prescription;
mod readings;
mod scene;
mod search;
mod tally;
mod withholding;

pub use degradation::Degradation;
pub(crate) use degradation::Sensing;
pub(crate) use fingerprint::Fingerprint;
pub(crate) use frequencies::Symmetry;
pub(crate) use levels::{Levels, sigma_of};
pub(crate) use prescription::{ExtraWork, Prescription};
pub(crate) use readings::Readings;
use scene::Inverter;
pub(crate) use scene::{Scene, ensure_solvable_whole};
pub(crate) use tally::Tally;
pub(crate) use withholding::best_threshold;
