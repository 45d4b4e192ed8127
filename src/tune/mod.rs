//! Noise levels, the choice of strength, and signs of noise that is not ideal.

mod clues;
mod concave;
mod correlation;
mod counts;
mod disturbance;
mod excerpts;
mod grain;
mod hot_pixels;
mod knots;
mod nudged;
mod outliers;
mod patch_noise;
mod risk;
mod robust;
mod sample;
mod search;
mod sentinel;
mod sigma;
mod stein;
mod symptoms;
mod trial;

pub(crate) use clues::Clues;
pub(crate) use concave::{Bearings, ConcaveChoice};
pub(crate) use counts::{gain, is_dark, restore_counts, stabilised, stabilised_range};
pub(crate) use disturbance::Disturbance;
pub(crate) use excerpts::{excerpts, patches, places_of_pieces};
pub(crate) use hot_pixels::{has_glaring_pixels, remove_hot_pixels};
pub(crate) use knots::knots;
pub(crate) use nudged::choose_for_dictionary;
pub(crate) use outliers::{Suspect, suspects};
pub use risk::Choice;
pub(crate) use risk::downhill;
pub(crate) use robust::median_deviation;
pub(crate) use sample::{Sample, bridged};
pub(crate) use search::{Tuned, ensure_converged, tune, tune_by, tune_under, tuned_tv};
pub(crate) use sentinel::sentinel;
pub use sigma::estimate_sigma;
pub(crate) use sigma::{
    UNEVEN, estimate_sigma_across, estimate_sigma_by_plane, estimate_sigma_with, has_enough_patches, is_even,
};
pub use stein::choose_lambda;
pub(crate) use stein::{choose_on_images, choose_on_series};
pub use symptoms::Symptom;
pub(crate) use symptoms::symptoms;
