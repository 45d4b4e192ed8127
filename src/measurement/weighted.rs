//! Measurements that count unequally, or not at all.

use super::Measurement;
use super::definition::measure_as_inner;
use crate::error::{Result, ensure};
use crate::signals::{Shape, Signals};

/// A measurement with a weight `ω` for each value: `1/σᵢ²` for error bars, a count for repeats, 0 for a gap.
///
/// ```
/// use cosparse::{Denoiser, Identity, Prior, Problem, Signals, Weighted};
///
/// let y = Signals::series(vec![1.0, 2.0, -999.0, 4.0, 5.0])?;
/// let known = Weighted::new(Identity, Signals::series(vec![1.0, 1.0, 0.0, 1.0, 1.0])?)?;
/// let problem = Problem::new(Prior::Trend2.dictionary(y.shape())?).measurement(known);
/// assert!((problem.solve(Denoiser::new(), &y)?.denoised.values()[2] - 3.0).abs() < 1e-6);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Weighted<M> {
    inner: M,
    weights: Signals,
}

impl<M: Measurement> Weighted<M> {
    /// The weights are shaped like the measurements: one row for all signals, or one for each.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a weight is negative, a row has only zeros, or the
    /// measurement has weights already.
    pub fn new(measurement: M, weights: Signals) -> Result<Self> {
        ensure!(measurement.sample_weights().is_none(), "the measurement has weights already; give their product");
        ensure_weights(&weights)?;
        Ok(Self { inner: measurement, weights })
    }
}

pub(crate) fn ensure_weights(weights: &Signals) -> Result<()> {
    for (weights, row) in weights.iter().zip(1..) {
        for (weight, number) in weights.iter().zip(1..) {
            ensure!(*weight >= 0.0, "weight {number} of row {row} is {weight}; give one that is not negative");
        }
        ensure!(
            weights.iter().any(|&weight| weight >= 1e-100),
            "the weights of row {row} are all zero, so nothing is known of its signal; leave it out"
        );
    }
    Ok(())
}

pub(crate) fn ensure_weights_fit(weights: &Signals, measured: &Signals) -> Result<()> {
    ensure!(
        weights.shape() == measured.shape() && [1, measured.count()].contains(&weights.count()),
        "there are {} rows of weights for {}, but {} measurements of {}; give one row, or one each",
        weights.count(),
        weights.shape(),
        measured.count(),
        measured.shape()
    );
    Ok(())
}

impl<M: Measurement> Measurement for Weighted<M> {
    measure_as_inner!();

    fn sample_weights(&self) -> Option<&Signals> {
        Some(&self.weights)
    }

    fn range(&self) -> [f64; 2] {
        self.inner.range()
    }
}
