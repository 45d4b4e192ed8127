//! Estimating the level of the noise.

use super::clues::Clues;
use super::excerpts::{patches, pieces};
use super::patch_noise::{from_blocks, from_patches};
use super::robust::{from_differences, trimmed_deviation};
use crate::error::Result;
use crate::operator::{Dictionary, OperatorKind, Prior};
use crate::series::Track;
use crate::signals::{Matrix, Shape, Signals, median, opponent_planes, range};

/// The ratio past which two levels of noise cannot be treated as one.
pub(crate) const UNEVEN: f64 = 1.5;

/// The standard deviation of white noise on the signals, robust to their jumps and edges.
/// It is 0 if they show no noise. On series it leaves out idle stretches, and counts the error of coarse rounding.
/// In colour it is the median of the estimates for brightness and the two colour differences.
pub fn estimate_sigma(noisy: &Signals) -> f64 {
    match noisy.shape().height {
        _ if noisy.shape().is_colour() => median(estimate_sigma_by_plane(noisy).into()),
        1 => Clues::of(&Track::each_of(noisy)).white().sigma,
        _ if has_enough_patches(noisy.shape()) => from_patches(noisy),
        _ if noisy.values().iter().any(|value| value.is_nan()) => from_blocks(noisy),
        _ => from_differences(&Track::each_of(noisy)),
    }
}

/// Whether an image is large enough to show its σ in its patches.
pub(crate) fn has_enough_patches(shape: Shape) -> bool {
    shape.height.min(shape.width) >= 32
}

/// The σ of the brightness of colour images, and of their two colour differences.
pub(crate) fn estimate_sigma_by_plane(noisy: &Signals) -> [f64; 3] {
    const MOST_SAMPLES: usize = 1 << 23;
    let some = (noisy.values().len() > MOST_SAMPLES).then(|| pieces(noisy, Shape::image(128, 128), MOST_SAMPLES));
    let planes = opponent_planes(some.as_ref().unwrap_or(noisy));
    [0, 1, 2].map(|plane| estimate_sigma(&planes.select(&Vec::from_iter((plane..planes.count()).step_by(3)))))
}

/// Whether one level will do for all three. Texture, which is mostly in the brightness, may account for an estimate
/// there that is `texture` times the others.
pub(crate) fn is_even([brightness, one, other]: [f64; 3], texture: f64) -> bool {
    let [least, most] = range([one, other].into_iter());
    most <= UNEVEN * least.min(brightness) && brightness <= texture * most
}

/// The same from the differences along a graph's edges, on tracks that fit it.
pub(crate) fn estimate_sigma_across(edges: &[[usize; 2]], tracks: &[Track]) -> f64 {
    trimmed_deviation(across(edges, tracks))
}

fn across(edges: &[[usize; 2]], tracks: &[Track]) -> Vec<f64> {
    let contrasts = |track| {
        let known = edges.iter().filter(move |ends| ends.iter().all(|&end| Track::weight(track, end) > 0.0));
        known.map(move |&[a, b]| Track::contrast(track, a, b))
    };
    tracks.iter().filter(|track| is_lively(&track.values)).flat_map(contrasts).collect()
}

/// The same with a dictionary's help, which sees past texture, and knows a graph's neighbours. Most of its
/// responses hold noise alone, and signal only raises an estimate, so a low one is the best.
pub(crate) fn estimate_sigma_with(dictionary: &Dictionary, noisy: &Signals) -> Result<f64> {
    let (weights, shape) = (dictionary.weights(), noisy.shape());
    let patch = dictionary.taps().unwrap_or(Shape::series(weights.nrows()));
    if shape.width == 1 || shape.is_colour() || patch.is_colour() || shape.is_image() != patch.is_image() {
        return Ok(estimate_sigma(noisy));
    }
    let filtered = |filters: &Matrix, patch: Shape| {
        let responses = filters.transpose() * lively_patches(noisy, patch);
        let norms = filters.column_iter().map(|filter| filter.norm());
        let rows = responses.row_iter().zip(norms).filter(|(_, norm)| norm.is_normal());
        rows.map(|(row, norm)| row.iter().map(|response| response.abs() / norm).collect()).collect::<Vec<Vec<f64>>>()
    };
    let mut candidates = filtered(&Matrix::from_column_slice(2, 1, Prior::Tv.filter()), Shape::series(2));
    match dictionary.edges() {
        Some(edges) => {
            dictionary.bind(shape)?;
            candidates.push(across(edges, &Track::each_of(&pieces(noisy, shape, 1 << 20))));
        }
        None if patch.within(shape) != patch => {}
        None if dictionary.kind() == OperatorKind::Dense => candidates.push(filtered(weights, patch).concat()),
        None => candidates.extend(filtered(weights, patch)),
    }
    let mut estimates: Vec<f64> =
        candidates.into_iter().filter(|sizes| !sizes.is_empty()).map(trimmed_deviation).collect();
    estimates.sort_unstable_by(f64::total_cmp);
    // On few samples, the very lowest of many is low by chance.
    let rank = if noisy.values().len() < 1 << 15 { estimates.len() / 8 } else { 0 };
    Ok(estimates.get(rank).copied().unwrap_or(0.0))
}

/// A stretch that is exactly flat is idle or padded, and says nothing of the noise.
fn is_lively(values: &[f64]) -> bool {
    values.iter().any(|&value| value != values[0])
}

/// One a column. A patch of a series is judged with the samples after it, since a few may be equal by chance.
fn lively_patches(noisy: &Signals, patch: Shape) -> Matrix {
    let judged = if patch.is_image() { patch } else { Shape::series(patch.width.max(16)).within(noisy.shape()) };
    let all = patches(noisy, judged, ((1 << 22) / judged.size()).min(1 << 17));
    let lively = all.as_slice().chunks(judged.size()).filter(|values| is_lively(values));
    let values: Vec<f64> = lively.flat_map(|values| &values[..patch.size()]).copied().collect();
    Matrix::from_vec(patch.size(), values.len() / patch.size(), values)
}
