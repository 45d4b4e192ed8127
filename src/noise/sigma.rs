//! The level σ of white noise, by the estimator that suits the signals.

use super::differences::scaled_difference;
use super::image::{has_enough_patches, sigma_from_blocks, sigma_from_patches};
use super::series::{SeriesStatistics, sigma_from_differences};
use crate::error::Result;
use crate::observation::{Observation, median_weight, patch_matrix, sample_observations, stacked};
use crate::operator::{Dictionary, OperatorKind, Prior};
use crate::signals::{Matrix, Shape, Signals, median, range, trimmed_sigma};

/// Two levels of noise whose ratio is above this are not treated as one.
pub(crate) const MAX_SIGMA_RATIO: f64 = 1.5;

/// The standard deviation of white noise on the signals, robust to their jumps and edges.
/// It is 0 if they show no noise. On series it leaves out idle stretches, and counts the error of coarse rounding.
/// In colour it is the median of the estimates for brightness and the two colour differences.
pub fn estimate_sigma(noisy: &Signals) -> f64 {
    sigma_of(&Observation::each_of(&noisy.real_parts(), None))
}

/// σ on a value of weight 1, for real observations that look like their signals.
pub(crate) fn sigma_of(observations: &[Observation]) -> f64 {
    let shape = observations[0].shape();
    if shape.is_colour() {
        return median(sigma_by_plane(observations).into());
    }
    if !shape.is_image() {
        return SeriesStatistics::of(observations).white().sigma;
    }
    if has_enough_patches(shape) {
        sigma_from_patches(observations)
    } else if observations.iter().any(Observation::has_gaps) {
        sigma_from_blocks(observations)
    } else {
        // A small image is read as one long series.
        sigma_from_differences(&Observation::each_of(&stacked(observations), None)) * median_weight(observations).sqrt()
    }
}

/// σ in the brightness of colour images, and in their two colour differences.
pub(crate) fn sigma_by_plane(images: &[Observation]) -> [f64; 3] {
    /// The most values that are converted to opponent colours, which bounds the memory.
    const MAX_VALUES: usize = 1 << 23;
    let mut planes = [Vec::new(), Vec::new(), Vec::new()];
    for image in sample_observations(images, Shape::image(128, 128), MAX_VALUES).iter() {
        planes.iter_mut().zip(image.colour_planes(true)).for_each(|(all, plane)| all.push(plane));
    }
    planes.map(|planes| sigma_of(&planes))
}

/// Whether one σ will do for the brightness and both colour differences. Texture, which is mostly in the brightness, may
/// raise the estimate there to `texture` times the others.
pub(crate) fn is_same_in_all_planes([brightness, first, second]: [f64; 3], texture: f64) -> bool {
    let [min, max] = range([first, second].into_iter());
    max <= MAX_SIGMA_RATIO * min.min(brightness) && brightness <= texture * max
}

/// σ from the differences along the edges of a graph, on signals that fit it.
pub(crate) fn sigma_along_edges(edges: &[[usize; 2]], signals: &[Observation]) -> f64 {
    trimmed_sigma(edge_differences(edges, signals))
}

fn edge_differences(edges: &[[usize; 2]], signals: &[Observation]) -> Vec<f64> {
    let mut magnitudes = Vec::new();
    for signal in signals.iter().filter(|signal| !is_constant(signal.values())) {
        let known = edges.iter().filter(|ends| ends.iter().all(|&end| signal.weight(end) > 0.0));
        magnitudes.extend(known.map(|&[a, b]| scaled_difference(signal, a, b)));
    }
    magnitudes
}

/// σ from the responses of a dictionary, on complete signals of one shape.
///
/// A learned dictionary sees past texture, and a graph knows which samples are neighbours. Each filter gives an estimate.
/// Most responses hold noise alone, and signal only raises an estimate, so a low one is the best.
pub(crate) fn sigma_with_dictionary(dictionary: &Dictionary, observations: &[Observation]) -> Result<f64> {
    let (weights, shape) = (dictionary.weights(), observations[0].shape());
    let patch = dictionary.taps().unwrap_or(Shape::series(weights.nrows()));
    if shape.width == 1 || shape.slices() > 1 || patch.is_colour() || shape.is_image() != patch.is_image() {
        return Ok(sigma_of(observations));
    }
    let noisy = stacked(observations);
    let normalised_responses = |filters: &Matrix, patch: Shape| -> Vec<Vec<f64>> {
        let responses = filters.transpose() * varying_patches(&noisy, patch);
        let norms = filters.column_iter().map(|filter| filter.norm());
        let rows = responses.row_iter().zip(norms).filter(|(_, norm)| norm.is_normal());
        rows.map(|(row, norm)| row.iter().map(|response| response.abs() / norm).collect()).collect()
    };
    let mut candidates = normalised_responses(&Matrix::from_column_slice(2, 1, Prior::Tv.filter()), Shape::series(2));
    if let Some(edges) = dictionary.edges() {
        dictionary.bind(shape)?;
        candidates.push(edge_differences(edges, &sample_observations(observations, shape, 1 << 20)));
    } else if dictionary.kind() != OperatorKind::Sparse && patch.within(shape) == patch {
        let by_filter = normalised_responses(weights, patch);
        candidates.extend(if dictionary.kind() == OperatorKind::Dense { vec![by_filter.concat()] } else { by_filter });
    }
    let mut estimates = Vec::from_iter(candidates.into_iter().filter(|all| !all.is_empty()).map(trimmed_sigma));
    estimates.sort_unstable_by(f64::total_cmp);
    // On few samples, the very lowest of many estimates is low by chance.
    let rank = if noisy.values().len() < 1 << 15 { estimates.len() / 8 } else { 0 };
    Ok(estimates.get(rank).copied().unwrap_or(0.0))
}

/// A stretch that is exactly constant is idle or padded, and says nothing of the noise.
fn is_constant(values: &[f64]) -> bool {
    values.iter().all(|&value| value == values[0])
}

/// Patches that are not constant, as the columns of a matrix. A patch of a series is judged together with the samples
/// after it, since a few may be equal by chance.
fn varying_patches(noisy: &Signals, patch: Shape) -> Matrix {
    let judged = if patch.is_image() { patch } else { Shape::series(patch.width.max(16)).within(noisy.shape()) };
    let all = patch_matrix(noisy, judged, ((1 << 22) / judged.size()).min(1 << 17));
    let varying = all.as_slice().chunks(judged.size()).filter(|values| !is_constant(values));
    let values: Vec<f64> = varying.flat_map(|values| &values[..patch.size()]).copied().collect();
    Matrix::from_vec(patch.size(), values.len() / patch.size(), values)
}

/// The values times the roots of their weights, whose noise is even. They keep their structure as far as the weights are smooth.
pub(super) fn whitened(observation: Observation) -> Observation {
    let Some(weights) = &observation.weights else { return observation };
    let values = observation.values().iter().zip(weights).map(|(value, weight)| value * weight.sqrt()).collect();
    observation.with_values(values, Some(weights.iter().map(|&weight| f64::from(weight > 0.0)).collect()))
}
