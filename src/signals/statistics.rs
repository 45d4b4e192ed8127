//! Sums, extremes and medians of slices.

use crate::simd::vectorised;

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(crate) fn largest_magnitude(values: &[f64]) -> f64 {
    // Bit patterns are ordered as magnitudes are, and their maximum vectorises.
    vectorised(
        #[inline(always)]
        || f64::from_bits(values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest))),
    )
}

/// The minimum and the maximum of the values that are not NaN. If there are none, the minimum is above the maximum.
pub(crate) fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let widen = |[least, most]: [f64; 2], value: f64| {
        [if value < least { value } else { least }, if value > most { value } else { most }]
    };
    values.fold([f64::MAX, f64::MIN], widen)
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
