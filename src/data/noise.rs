//! Adding noise, and estimating how much there is.

use super::random::{Purpose, stream, with_noise};
use crate::error::{Result, ensure_non_negative};
use crate::operator::{Prior, gram};
use crate::signals::{Matrix, Shape, Signals, dot, mean, median};

/// The signals plus white Gaussian noise of standard deviation `sigma`.
pub fn add_noise(clean: &Signals, sigma: f64, seed: u64) -> Result<Signals> {
    ensure_non_negative("sigma", sigma)?;
    Signals::new(clean.shape(), with_noise(clean, sigma, &mut stream(seed, Purpose::Noise, 0)).into_values())
}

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

/// About `most` evenly spread patches, or all there are, one a column.
pub(crate) fn patches(signals: &Signals, patch: Shape, most: usize) -> Matrix {
    let shape = signals.shape();
    let places = Shape::image(shape.height + 1 - patch.height, shape.width + 1 - patch.width);
    let total = signals.count() * places.size();
    let count = total.min(most);
    let mut values = Vec::with_capacity(count * patch.size());
    for index in (0..count).map(|index| (2 * index + 1) * total / (2 * count)) {
        let (signal, place) = (signals.signal(index / places.size()), index % places.size());
        for row in 0..patch.height {
            values.extend_from_slice(
                &signal[(place / places.width + row) * shape.width + place % places.width..][..patch.width],
            );
        }
    }
    Matrix::from_vec(patch.size(), count, values)
}
