//! The data of the pipeline: an observation of one signal, and patches of observations.

mod definition;
mod gaps;
mod patches;

pub use definition::Observation;
pub(crate) use definition::{count_and_mean_weight, median_weight, stacked};
pub(crate) use gaps::interpolate_gaps;
pub(crate) use patches::{Patch, bright_patches, excerpts, patch_matrix, sample_observations, sample_patches};
