//! Signals whose values are known to lie in a range.

use super::Measurement;
use super::definition::measure_as_inner;
use crate::error::{Result, ensure};
use crate::signals::{LARGEST_VALUE, Shape, Signals};

pub(crate) const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// A measurement of a signal with `low ≤ w ≤ high`. The estimate meets that exactly, converged or not.
#[derive(Clone, Debug, PartialEq)]
pub struct Within<M> {
    inner: M,
    range: [f64; 2],
}

impl<M: Measurement> Within<M> {
    /// Either end may be infinite. A range that the measurement has already holds too.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if no value lies in the range.
    pub fn new(measurement: M, low: f64, high: f64) -> Result<Self> {
        ensure_range([low, high])?;
        let [inner_low, inner_high] = measurement.range();
        let range = [low.max(inner_low), high.min(inner_high)];
        ensure_range(range)?;
        Ok(Self { inner: measurement, range })
    }
}

pub(crate) fn ensure_range([low, high]: [f64; 2]) -> Result<()> {
    ensure!(
        low <= high && low <= LARGEST_VALUE && high >= -LARGEST_VALUE,
        "the range from {low:e} to {high:e} holds no signal; give the lower end first"
    );
    Ok(())
}

impl<M: Measurement> Measurement for Within<M> {
    measure_as_inner!();

    fn sample_weights(&self) -> Option<&Signals> {
        self.inner.sample_weights()
    }

    fn range(&self) -> [f64; 2] {
        self.range
    }
}
