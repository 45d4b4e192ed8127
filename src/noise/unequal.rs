//! Whether several signals, or the planes of a colour image, have noise of different levels, so that each needs a σ of its own.

use std::borrow::Cow;

use super::hot_pixels::robust_sigma_and_span;
use super::image::has_enough_patches;
use super::search::NoiseSearch;
use super::series::{SERIES_PATCH, SeriesStatistics};
use crate::observation::{Observation, sample_observations};
use crate::series::TimeGrid;
use crate::signals::{Shape, dot, mean, median};

/// Whether local observations clearly differ in their noise. Series of counts do not if one gain accounts for it.
pub(crate) fn differ_in_noise(all: &[Observation]) -> bool {
    let have_one_gain =
        || stabilised_if_gain_is_found(all).is_some_and(|all| unequal_noise(&all, rough_sigma).is_none());
    // An image shows its own gain, as a short series does not.
    unequal_noise(all, rough_sigma).is_some() && (all[0].shape().is_image() || !have_one_gain())
}

/// Whether colour images are composites of unrelated channels with photon noise. The planes of a photograph share their edges.
pub(crate) fn is_composite(images: &[Observation]) -> bool {
    /// The largest correlation between the edges of two channels.
    const MAX_CORRELATION: f64 = 0.6;
    // Asking for all the values would give the images whole.
    let values: usize = images.iter().map(Observation::len).sum();
    let patches = sample_observations(images, Shape::image(8, 8), (values / 2).min(1 << 16));
    // The difference between the upper and the lower half of each plane of each patch.
    let edge = |patch: &Observation, plane: usize| {
        let values = patch.measured.slices().nth(plane).expect("a colour image has three planes");
        let (upper, lower) = values.split_at(values.len() / 2);
        mean(upper) - mean(lower)
    };
    let [red, green, blue] = [0, 1, 2].map(|plane| Vec::from_iter(patches.iter().map(|patch| edge(patch, plane))));
    let are_unrelated =
        |(a, b): (&Vec<f64>, &Vec<f64>)| dot(a, b) <= MAX_CORRELATION * dot(a, a).sqrt() * dot(b, b).sqrt();
    // Saturated colours can have unrelated edges too, but the search finds no gain in the correlated noise of a camera.
    let has_gain = || stabilised_if_gain_is_found(images).is_some();
    has_enough_patches(images[0].shape())
        && [(&red, &green), (&green, &blue), (&blue, &red)].into_iter().all(are_unrelated)
        && has_gain()
}

fn stabilised_if_gain_is_found(all: &[Observation]) -> Option<Cow<'_, [Observation]>> {
    let found = NoiseSearch::AUTOMATIC.stabilise(all, &TimeGrid::even_for_each(all));
    found.shot.map(|_| found.observations)
}

/// A quick estimate of σ in one local observation.
pub(super) fn rough_sigma(one: &Observation) -> f64 {
    let one = std::slice::from_ref(one);
    if one[0].shape().is_image() {
        return robust_sigma_and_span(one).0;
    }
    SeriesStatistics::of(&sample_observations(one, SERIES_PATCH, SERIES_PATCH.size())).white().sigma
}

/// The smallest and the largest σ of the observations, if they differ by more than chance and by enough to matter. Of very
/// many, ten thousand that are evenly spread are compared.
pub(crate) fn unequal_noise(all: &[Observation], sigma_of: impl Fn(&Observation) -> f64 + Sync) -> Option<[f64; 2]> {
    /// No rough σ is more precise than one from this many samples of a series.
    const MAX_LENGTH: usize = 1024;
    /// In fewer samples, a few jumps spoil most of the differences.
    const MIN_LENGTH: f64 = 32.0;
    if all.len() < 2 {
        return None;
    }
    let some = all.iter().step_by(all.len().div_ceil(10_000));
    let measured = crate::parallel::map(some, |one| (sigma_of(one), one.known().take(MAX_LENGTH).count() as f64));
    let (mut sigmas, lengths): (Vec<f64>, Vec<f64>) =
        measured.into_iter().filter(|&(sigma, length)| sigma > 0.0 && length >= MIN_LENGTH).unzip();
    sigmas.sort_unstable_by(f64::total_cmp);
    let last = sigmas.len().checked_sub(1)?;
    // The logarithm of a σ from this many samples has about this standard error.
    let standard_error = |length: f64| 1.4 / length.sqrt();
    let typical_error = standard_error(median(lengths.clone()));
    let worst_error = standard_error(lengths.into_iter().fold(f64::MAX, f64::min));
    let errors_between_extremes = 2.0 + 2.0 * (2.0 * (sigmas.len() as f64).ln()).sqrt();
    // A model for images loses more by a wrong σ than a prior does by a wrong λ.
    let tolerated = if all[0].shape().is_image() { 0.0 } else { 0.3 };
    let differ = |rank: usize, allowed: f64| (sigmas[last - rank] / sigmas[rank]).ln() > tolerated + allowed;
    let deciles_differ = differ(sigmas.len() / 10, 4.5 * typical_error);
    let extremes_differ = differ(0, 0.2 + errors_between_extremes * worst_error);
    (deciles_differ || extremes_differ).then_some([sigmas[0], sigmas[last]])
}
