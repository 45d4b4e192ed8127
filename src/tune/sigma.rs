//! Estimating the level of the noise.

use super::patches;
use crate::operator::{Prior, gram};
use crate::signals::{Shape, Signals, dot, mean, median};

/// The standard deviation of white noise on the signals, robust to their jumps and edges.
/// It is 0 if they show no noise.
pub fn estimate_sigma(noisy: &Signals) -> f64 {
    let Shape { height, width } = noisy.shape();
    if height.min(width) >= 32 { from_patches(noisy) } else { from_differences(noisy) }
}

/// Second differences vanish on levels and slopes, so most of them hold noise alone.
fn from_differences(noisy: &Signals) -> f64 {
    let filter = if noisy.length() > 2 { Prior::Trend2.filter() } else { Prior::Tv.filter() };
    let responses = |filter: &[f64]| -> Vec<f64> {
        let norm = dot(filter, filter).sqrt();
        noisy.iter().flat_map(|y| y.windows(filter.len())).map(|part| dot(part, filter).abs() / norm).collect()
    };
    if noisy.length() == 1 {
        return 0.0;
    }
    // A jump spoils two second differences but only one first difference; a slope spoils all of
    // those. Either only raises an estimate, so the lower one is the better.
    const MEDIAN_OF_HALF_NORMAL: f64 = 0.674_489_750_196_081_7;
    median(responses(filter)).min(median(responses(Prior::Tv.filter()))) / MEDIAN_OF_HALF_NORMAL
}

/// An image's patches lie near a subspace, so the smallest eigenvalues of their covariance are the
/// noise's. They are the largest set whose mean is no more than its median (Chen, Zhu and Heng 2015).
fn from_patches(noisy: &Signals) -> f64 {
    let mut patches = patches(noisy, Shape::image(7, 7), 40_000);
    for mut patch in patches.column_iter_mut() {
        patch.add_scalar_mut(-patch.mean());
    }
    let mut variances: Vec<f64> = (gram(&patches) / patches.ncols() as f64).symmetric_eigenvalues().data.into();
    variances.sort_by(f64::total_cmp);
    // The first belongs to the mean that was taken out.
    let mut noise = &variances[1..];
    while mean(noise) > noise[noise.len() / 2] {
        noise = &noise[..noise.len() - 1];
    }
    mean(noise).max(0.0).sqrt()
}
