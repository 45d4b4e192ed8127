//! Sums, extremes and robust statistics of slices.

use crate::simd::vectorised;

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A dot product as if in twice the precision (Ogita, Rump and Oishi 2005, "Accurate sum and dot product").
pub(crate) fn compensated_dot(a: &[f64], b: &[f64]) -> f64 {
    let (mut sum, mut error) = (0.0, 0.0);
    for (&a, &b) in a.iter().zip(b).filter(|(a, _)| **a != 0.0) {
        let product = a * b;
        let next = sum + product;
        let added = next - sum;
        error += a.mul_add(b, -product) + ((sum - (next - added)) + (product - added));
        sum = next;
    }
    sum + error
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

pub(crate) fn median(values: Vec<f64>) -> f64 {
    quantile(values, 0.5)
}

/// The value that this fraction of the values lie below. The fraction must be less than 1.
pub(crate) fn quantile(mut values: Vec<f64>, fraction: f64) -> f64 {
    let rank = (fraction * values.len() as f64) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The standard deviation of Gaussian noise, from the median of magnitudes that are mostly those of noise. This is the
/// usual MAD estimate. It is 0 if there are no magnitudes.
pub(crate) fn mad_sigma(magnitudes: Vec<f64>) -> f64 {
    const MEDIAN_OF_HALF_NORMAL: f64 = 0.674_489_750_196_081_7;
    if magnitudes.is_empty() { 0.0 } else { median(magnitudes) / MEDIAN_OF_HALF_NORMAL }
}

/// As [`mad_sigma`], refined by the root mean square of the magnitudes within 2.5σ. The median alone is raised by the
/// fraction that is signal, and SURE is too sensitive to σ for that.
pub(crate) fn trimmed_sigma(magnitudes: Vec<f64>) -> f64 {
    const CUTOFF: f64 = 2.5;
    /// The standard deviation of a standard normal variable that is truncated at the cutoff.
    const TRUNCATED_DEVIATION: f64 = 0.954_597;
    let mut sigma = mad_sigma(magnitudes.clone());
    for _ in 0..4 {
        let kept: Vec<f64> = magnitudes.iter().copied().filter(|&magnitude| magnitude <= CUTOFF * sigma).collect();
        sigma = (dot(&kept, &kept) / kept.len().max(1) as f64).sqrt() / TRUNCATED_DEVIATION;
    }
    sigma
}
