//! The noise: its level and correlation, counts, outliers, and the signs that it is not what a fit assumed.

mod codes;
mod counts;
mod differences;
mod effective;
mod image;
mod model;
mod outliers;
mod quantisation;
mod series;
mod sigma;
mod symptoms;

pub(crate) use codes::find_sentinel;
pub(crate) use counts::Counts;
pub(crate) use effective::EffectiveNoise;
pub(crate) use image::has_enough_patches;
pub(crate) use model::NoiseModel;
pub(crate) use outliers::{Outliers, has_glaring_pixels};
pub(crate) use series::{SERIES_PATCH, SERIES_SAMPLES, SeriesStatistics};
pub use sigma::estimate_sigma;
pub(crate) use sigma::{
    MAX_SIGMA_RATIO, is_same_in_all_planes, sigma_along_edges, sigma_by_plane, sigma_of, sigma_with_dictionary,
};
pub use symptoms::Symptom;
pub(crate) use symptoms::find_symptoms;
