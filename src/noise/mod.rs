//! The noise: its level and correlation, its growth with the level, spikes, and codes for missing values.
//!
//! | File | Holds |
//! |---|---|
//! | `search` | the order in which the parts of the noise are found; start here |
//! | `model`, `shot`, `stabilise` | the noise model, and the transform that evens it out |
//! | `series`, `scales`, `cycles`, `quantisation`, `differences` | the level and the correlation in a series |
//! | `image`, `network`, `blocks` | the same in an image |
//! | `sigma`, `effective` | the level of white noise for any signals, and the level that a restoration works against |
//! | `outliers`, `spikes`, `hot_pixels`, `codes` | the samples that are left out |
//! | `unequal` | whether signals need a σ each |
//! | `symptoms` | what is reported where the user has asked for white noise |

mod blocks;
mod codes;
mod cycles;
mod differences;
mod effective;
mod hot_pixels;
mod image;
mod model;
mod network;
mod outliers;
mod quantisation;
mod scales;
mod search;
mod series;
mod shot;
mod sigma;
mod spikes;
mod stabilise;
mod symptoms;
mod unequal;

pub(crate) use codes::{find_sentinel, remove_missing_codes};
pub(crate) use effective::EffectiveNoise;
pub(crate) use image::{has_enough_patches, looks_like_drawing};
pub(crate) use model::NoiseModel;
pub(crate) use outliers::Outliers;
pub(crate) use quantisation::{with_rounding_in_weights, without_repeats};
pub(crate) use search::{NoiseLevel, NoiseSearch, Sought, Stabilised, brightness};
pub(crate) use series::{SERIES_PATCH, SERIES_SAMPLES, SeriesStatistics};
pub(crate) use shot::{GivenShotNoise, ShotNoise};
pub use sigma::estimate_sigma;
pub(crate) use sigma::{
    MAX_SIGMA_RATIO, is_same_in_all_planes, sigma_along_edges, sigma_by_plane, sigma_of, sigma_with_dictionary,
};
pub(crate) use stabilise::{LocalNoise, noise_after_transform};
pub use symptoms::Symptom;
pub(crate) use symptoms::find_symptoms;
pub(crate) use unequal::{differ_in_noise, is_composite, unequal_noise};
