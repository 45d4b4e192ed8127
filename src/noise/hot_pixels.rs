//! Pixels that stand far out from their neighbours: hot and dead pixels, and salt and pepper.
//!
//! The thresholds are heuristics that `tests/suite/real_noise_in_images.rs` and `tests/suite/tiff_images.rs` cover.

use super::blocks::sample_blocks;
use super::sigma::{sigma_of, whitened};
use super::spikes::{Spikes, has_both_signs};
use crate::observation::Observation;
use crate::parallel;
use crate::signals::{Shape, median, quantile, range};

/// A hot pixel is more than this many σ from the median of its neighbours.
const FROM_NEIGHBOURS: f64 = 5.0;
/// The number of searches for hot pixels. Each leaves out what the earlier ones found, and so reaches into small clusters.
const PASSES: usize = 3;
/// A pixel is glaring at this many σ and at this fraction of the image's range from its neighbours, if that is also this many
/// times their spread. The details of photographs hardly ever are.
const GLARING_SIGMAS: f64 = 10.0;
const GLARING_FRACTION: f64 = 0.2;
const GLARING_SPREADS: f64 = 4.0;
/// If this fraction of the pixels are glaring, there will be fainter ones of their kind too.
const COMMON_FRACTION: f64 = 1e-3;
/// A peak is wider than a pixel or two if its nearest neighbours reach this fraction of its height.
const FLANK_FRACTION: f64 = 0.15;

/// The sorted indices of the hot and dead pixels of an observation whose noise has the level `sigma`.
pub(super) fn hot_pixels(image: &Observation, sigma: f64) -> Vec<usize> {
    let (rough_sigma, span) = robust_sigma_and_span(std::slice::from_ref(image));
    let mut found = salt_and_pepper(image, rough_sigma.min(sigma), span).concat();
    for _ in 0..PASSES {
        let before = found.len();
        let rest = image.with_gaps_at(found.iter().copied());
        found.extend(isolated_extremes(&rest, FROM_NEIGHBOURS * sigma, 1.0));
        if found.len() == before {
            break;
        }
    }
    found.sort_unstable();
    found
}

/// The glaring pixels of images, or all their hot pixels if they have salt and pepper or common glaring ones of both signs.
pub(super) fn impulses(images: &[Observation]) -> Spikes {
    let evened = images
        .iter()
        .any(|image| image.weights.is_some())
        .then(|| Vec::from_iter(images.iter().cloned().map(whitened)));
    let images = evened.as_deref().unwrap_or(images);
    let (sigma, span) = robust_sigma_and_span(images);
    let distance = (GLARING_SIGMAS * sigma).max(GLARING_FRACTION * span);
    let glaring_in = |image: &Observation| {
        // The tip of a shape in a drawing may touch a single pixel of its own colour, or have some close by.
        let is_alone = |&index: &usize| {
            let around = [ring(image, index, 1), ring(image, index, 2)].concat();
            around.iter().all(|other| (other - image.values()[index]).abs() > 0.5 * distance)
        };
        Vec::from_iter(isolated_extremes(image, distance, GLARING_SPREADS).filter(is_alone))
    };
    let samples = if distance > 0.0 { parallel::map(images, glaring_in) } else { vec![Vec::new(); images.len()] };

    let is_up = |image: &Observation, index: usize| image.values()[index] > median(ring(image, index, 1));
    let signs =
        images.iter().zip(&samples).flat_map(|(image, samples)| samples.iter().map(|&index| is_up(image, index)));
    let signs = Vec::from_iter(signs);
    let are_noise = has_both_signs(&signs);
    let are_common = signs.len() as f64 >= COMMON_FRACTION * images.iter().map(Observation::len).sum::<usize>() as f64;
    let is_salted = |image: &Observation| salt_and_pepper(image, sigma, span).iter().all(|found| !found.is_empty());
    if (are_noise && are_common) || images.iter().any(is_salted) {
        let sigma = sigma.max(0.5 * distance / FROM_NEIGHBOURS);
        return Spikes { samples: parallel::map(images, |image| hot_pixels(image, sigma)), are_noise: true };
    }
    Spikes { samples, are_noise }
}

/// σ of the noise beside any hot pixels. Where those are so common that most patches have one, they raise the usual estimate.
pub(super) fn sigma_despite_impulses(images: &[Observation]) -> f64 {
    let (usual, (robust, _)) = (sigma_of(images), robust_sigma_and_span(images));
    if robust > 0.0 { usual.min(1.5 * robust) } else { usual }
}

/// A rough σ from the mixed differences of 2 × 2 pixels, and the range of the image without its rarest values.
pub(super) fn robust_sigma_and_span(images: &[Observation]) -> (f64, f64) {
    /// The lower quartile of the magnitude of a standard normal variable. Impulses must spoil most blocks to move it far.
    const QUARTILE_OF_HALF_NORMAL: f64 = 0.318_639;
    let blocks = sample_blocks(images, Shape::image(2, 2), 2048);
    if blocks.is_empty() {
        return (0.0, 0.0);
    }
    let sigma = quantile(blocks.iter().map(|block| block.power[3].sqrt()).collect(), 0.25) / QUARTILE_OF_HALF_NORMAL;
    let level = |fraction: f64| quantile(blocks.iter().map(|block| block.mean).collect(), fraction);
    (sigma, level(0.99) - level(0.01))
}

/// The pepper and the salt of an image: if impulses pile up at its minimum or its maximum, the pixels there that lie in no
/// saturated area. Unlike [`isolated_extremes`], this finds the clusters that dense impulses have, and faint ones too.
fn salt_and_pepper(image: &Observation, sigma: f64, span: f64) -> [Vec<usize>; 2] {
    /// An impulse counts as evidence at this many σ from the median of its neighbours, and is replaced at this many.
    const CLEAR_SIGMAS: f64 = 3.5;
    const MIN_SIGMAS: f64 = 2.0;
    /// The most pixels in which the evidence is counted.
    const MAX_PIXELS: usize = 1 << 14;
    let (values, [min, max]) = (image.values(), range(image.known_values()));
    let at_extreme = |(extreme, sign): (f64, f64)| {
        let candidates = Vec::from_iter(image.known().filter(|&index| values[index] == extreme));
        if !image.shape().is_image() || (candidates.len() as f64) < 8.0 + COMMON_FRACTION * image.len() as f64 {
            return Vec::new();
        }
        let height = |index: usize| {
            let others = Vec::from_iter(ring(image, index, 1).into_iter().filter(|&other| min < other && other < max));
            if others.is_empty() { 0.0 } else { sign * (values[index] - median(others)) }
        };
        // The tails of other noise, and the details of the image, reach that far at other values too.
        let stride = image.len().div_ceil(MAX_PIXELS) | 1;
        let distance = (CLEAR_SIGMAS * sigma).max(GLARING_FRACTION * span);
        let far = Vec::from_iter(image.known().step_by(stride).filter(|&index| height(index) > distance));
        let is_impulse = |&&index: &&usize| values[index] == extreme && !ring(image, index, 1).contains(&extreme);
        let impulses = far.iter().filter(is_impulse).count();
        if 4 * impulses < far.len() || (impulses as f64) < 4.0 + COMMON_FRACTION * (image.len() / stride) as f64 {
            return Vec::new();
        }
        let is_scattered = |&index: &usize| {
            let around = [ring(image, index, 1), ring(image, index, 2)].concat();
            2 * around.iter().filter(|&&other| other == extreme).count() < around.len()
        };
        candidates.into_iter().filter(is_scattered).filter(|&index| height(index) > MIN_SIGMAS * sigma).collect()
    };
    [(min, -1.0), (max, 1.0)].map(at_extreme)
}

/// The known values of the pixels that are exactly `radius` rows or columns from this one, in its own slice.
fn ring(image: &Observation, index: usize, radius: usize) -> Vec<f64> {
    let Shape { height, width, .. } = image.shape();
    let (row, column) = (index / width % height, index % width);
    let near = |centre: usize, side: usize| centre.saturating_sub(radius)..side.min(centre + radius + 1);
    let mut values = Vec::with_capacity(8 * radius);
    for other_row in near(row, height) {
        for other_column in near(column, width) {
            let other = index + other_row * width + other_column - row * width - column;
            if other_row.abs_diff(row).max(other_column.abs_diff(column)) == radius && image.weight(other) > 0.0 {
                values.push(image.values()[other]);
            }
        }
    }
    values
}

/// Whether the neighbours of a pixel rise towards it from the ring around them, as those of a star do.
fn has_flanks(image: &Observation, index: usize) -> bool {
    let [inner, outer] = [1, 2].map(|radius| ring(image, index, radius));
    if !image.shape().is_image() || outer.is_empty() {
        return false;
    }
    let background = median(outer);
    let height = image.values()[index] - background;
    inner.iter().filter(|&&value| (value - background) / height > FLANK_FRACTION).count() >= 4
}

/// The pixels that are `distance` from the median of their neighbours, and beyond all of those but one by half that and
/// by `spreads` times the spread of the rest. So edges, corners and blurred points stay. In a series, the neighbours are
/// two on each side.
fn isolated_extremes(image: &Observation, distance: f64, spreads: f64) -> impl Iterator<Item = usize> {
    let values = image.values();
    let known = move |index: usize| values.get(index).copied().filter(|_| image.weight(index) > 0.0);
    image.known().filter(move |&index| {
        let value = values[index];
        let is_near = |other: usize| known(other).is_some_and(|other| (value - other).abs() <= 0.5 * distance);
        if is_near(index + 1) && is_near(index.wrapping_sub(1)) {
            return false;
        }
        let mut neighbours = ring(image, index, 1);
        if !image.shape().is_image() {
            neighbours.extend(ring(image, index, 2));
        }
        neighbours.sort_unstable_by(f64::total_cmp);
        match neighbours[..] {
            [_, low, .., high, _] => {
                let excess = (value - high).max(low - value);
                (value - neighbours[neighbours.len() / 2]).abs() > distance
                    && excess > (0.5 * distance).max(spreads * (high - low))
                    && !has_flanks(image, index)
            }
            [low, _, high] => neighbours.iter().all(|other| (value - other).abs() > distance + spreads * (high - low)),
            _ => false,
        }
    })
}
