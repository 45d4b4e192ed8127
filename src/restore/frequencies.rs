//! What measured frequencies tell of their noise. A real signal's value at `−k` is the conjugate of that at `k`, so
//! where both are measured, they differ by noise alone.

use crate::fourier::Complex64;
use crate::measurement::FourierMask;
use crate::signals::{Shape, dot};
use crate::tune::median_deviation;

/// With fewer pairs, the noise is taken from the highest frequencies, where the signal is faintest.
const FEWEST_PAIRS: usize = 16;

pub(crate) struct Symmetry {
    /// Of each real and each imaginary part.
    pub sigma: f64,
    /// The share of the measurement's norm that no real signal and no such noise would explain.
    pub unexplained: f64,
}

impl Symmetry {
    /// NaN is a gap.
    pub fn of(mask: &FourierMask, measured: &[f64]) -> Self {
        let Shape { height, width, .. } = mask.shape;
        let value = |at: usize| Complex64::new(measured[2 * at], measured[2 * at + 1]);
        let height_of = |index: usize, side: usize| index.min(side - index) as f64 / side as f64;
        let radius = |&[down, across]: &[usize; 2]| height_of(down, height).hypot(height_of(across, width));
        let mut known = Vec::from_iter((0..height * width).map(|at| [at / width, at % width]));
        let is_known = |at: usize| mask.is_measured[at] && !value(at).is_nan();
        known.retain(|&frequency| is_known(mask.places(frequency)[0]));
        known.sort_by(|a, b| radius(b).total_cmp(&radius(a)));
        let places = || known.iter().map(|&frequency| mask.places(frequency));

        let pairs = places().filter(|&[own, opposite]| own < opposite && is_known(opposite));
        let mismatches = pairs.map(|[own, opposite]| (value(own) - value(opposite).conj()) / 2f64.sqrt());
        let parts = |value: Complex64| [value.re.abs(), value.im.abs()];
        let mismatches = Vec::from_iter(mismatches.flat_map(parts));
        let sigma = median_deviation(match mismatches.len() / 2 {
            pairs @ FEWEST_PAIRS.. => mismatches[..pairs].to_vec(),
            _ => places().take(known.len().div_ceil(8)).flat_map(|[own, _]| parts(value(own))).collect(),
        });
        let excess = dot(&mismatches, &mismatches) - 2.0 * sigma * sigma * mismatches.len() as f64;
        let power = places().map(|[own, _]| value(own).norm_sqr()).sum::<f64>();
        Self { sigma, unexplained: (excess.max(0.0) / power.max(f64::MIN_POSITIVE)).sqrt() }
    }
}
