//! Differences of a series, scaled so that each has the noise of one sample of weight 1.

use std::f64::consts::SQRT_2;

use crate::observation::Observation;

/// The magnitude of the difference of two samples, scaled to have the noise of one sample of weight 1.
#[inline]
pub(super) fn scaled_difference(series: &Observation, a: usize, b: usize) -> f64 {
    let norm = series.weights.as_ref().map_or(SQRT_2, |weights| (weights[a].recip() + weights[b].recip()).sqrt());
    (series.values()[b] - series.values()[a]).abs() / norm
}

/// The distance of the middle one of three samples from the line through the other two, scaled likewise.
#[inline]
pub(super) fn scaled_second_difference(series: &Observation, [a, b, c]: [usize; 3]) -> f64 {
    let y = series.values();
    if series.is_regular() && b - a == c - b {
        return (y[a] - 2.0 * y[b] + y[c]).abs() / 6f64.sqrt();
    }
    let (before, after) = (series.time(b) - series.time(a), series.time(c) - series.time(b));
    let response = after * y[a] - (before + after) * y[b] + before * y[c];
    let variance = after * after / series.weight(a)
        + (before + after).powi(2) / series.weight(b)
        + before * before / series.weight(c);
    response.abs() / variance.sqrt()
}

/// The scaled differences of all samples that are `lag` apart, in series without gaps.
pub(super) fn differences(all: &[Observation], lag: usize) -> Vec<f64> {
    let mut magnitudes = Vec::new();
    for series in all {
        magnitudes.extend((lag..series.len()).map(|index| scaled_difference(series, index - lag, index)));
    }
    magnitudes
}

/// The scaled second differences at this lag, which vanish on constants and slopes.
pub(super) fn second_differences(all: &[Observation], lag: usize) -> Vec<f64> {
    let mut magnitudes = Vec::new();
    for series in all {
        let at = |index: usize| scaled_second_difference(series, [index - 2 * lag, index - lag, index]);
        magnitudes.extend((2 * lag..series.len()).map(at));
    }
    magnitudes
}
