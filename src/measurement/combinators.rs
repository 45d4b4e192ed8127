//! Measurements that are built from others: by composition, with weights, and with a box constraint.

use super::Measurement;
use super::definition::delegate_to_inner;
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::{LARGEST_VALUE, Shape, Signals};

/// The range of a signal that has no box constraint.
pub(crate) const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// One measurement after another: `A = outer ∘ inner`. A scanner is such a chain, as in `mask ∘ FFT ∘ coil`.
///
/// The range is that of `inner`, which sees the signal, and the weights are those of `outer`, which gives the values.
///
/// ```
/// use cosparse::{Blur, Boundary, Composition, Matrix, Measurement, SensingMatrix, Shape};
///
/// let blur = Blur::new(Matrix::from_element(1, 3, 1.0), Boundary::Wrap)?;
/// let first_sample = SensingMatrix::new(Matrix::identity(1, 4), Shape::series(4))?;
/// let mut measured = [0.0];
/// Composition::new(first_sample, blur)?.apply(Shape::series(4), &[1.0, 2.0, 4.0, 8.0], &mut measured);
/// assert_eq!(measured, [11.0]);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Composition<Outer, Inner> {
    outer: Outer,
    inner: Inner,
}

impl<Outer: Measurement, Inner: Measurement> Composition<Outer, Inner> {
    /// Applies `inner` to the signal, and `outer` to the result.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if `inner` has weights or `outer` has a range, which have no meaning
    /// in the middle of a chain.
    pub fn new(outer: Outer, inner: Inner) -> Result<Self> {
        ensure!(
            inner.sample_weights().is_none() && outer.range() == UNBOUNDED,
            "the inner measurement has weights, or the outer one a range; wrap the whole composition in them instead"
        );
        Ok(Self { outer, inner })
    }
}

/// On a shape that [`Measurement::measured_shape`] refuses, the products are NaN.
impl<Outer: Measurement, Inner: Measurement> Measurement for Composition<Outer, Inner> {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        let Ok(middle) = self.inner.measured_shape(shape) else { return measured.fill(S::constant(f64::NAN)) };
        let mut intermediate = vec![S::constant(0.0); middle.size()];
        self.inner.apply(shape, signal, &mut intermediate);
        self.outer.apply(middle, &intermediate, measured);
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        let Ok(middle) = self.inner.measured_shape(shape) else { return signal.fill(S::constant(f64::NAN)) };
        let mut intermediate = vec![S::constant(0.0); middle.size()];
        self.outer.adjoint(middle, measured, &mut intermediate);
        self.inner.adjoint(shape, &intermediate, signal);
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        self.inner.signal_shape(self.outer.signal_shape(measured)?)
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        self.outer.measured_shape(self.inner.measured_shape(signal)?)
    }

    fn is_identity(&self) -> bool {
        self.outer.is_identity() && self.inner.is_identity()
    }

    fn sample_weights(&self) -> Option<&Signals> {
        self.outer.sample_weights()
    }

    fn range(&self) -> [f64; 2] {
        self.inner.range()
    }

    fn support(&self) -> Option<Shape> {
        let (outer, inner) = (self.outer.support()?, self.inner.support()?);
        let joined = |outer: usize, inner: usize| (outer + inner).saturating_sub(1);
        Some(Shape::volume(
            joined(outer.depth, inner.depth),
            joined(outer.height, inner.height),
            joined(outer.width, inner.width),
        ))
    }
}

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
        weights.shape().is_stored_as(measured.shape()) && [1, measured.count()].contains(&weights.count()),
        "there are {} rows of weights for {}, but {} measurements of {}; give one row, or one each",
        weights.count(),
        weights.shape(),
        measured.count(),
        measured.shape()
    );
    Ok(())
}

impl<M: Measurement> Measurement for Weighted<M> {
    delegate_to_inner!();

    fn sample_weights(&self) -> Option<&Signals> {
        Some(&self.weights)
    }

    fn range(&self) -> [f64; 2] {
        self.inner.range()
    }
}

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
    delegate_to_inner!();

    fn sample_weights(&self) -> Option<&Signals> {
        self.inner.sample_weights()
    }

    fn range(&self) -> [f64; 2] {
        self.range
    }
}
