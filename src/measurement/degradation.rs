//! A whole measurement of any type: a forward operator with its weights and its range.

use std::borrow::Cow;

use super::combinators::{ensure_range, ensure_weights, ensure_weights_fit};
use super::definition::delegate_to_inner;
use super::{
    Blur, DataTerm, Fingerprint, ForwardOperator, FourierMask, Measurement, NormalSolver, SensingMatrix, UNBOUNDED,
};
use crate::error::Result;
use crate::linear::{BoxedLinear, Linear};
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals};

/// Any [`Measurement`] behind a pointer, as [`Regulariser::restore`](crate::Regulariser::restore) takes it.
///
/// It is a measurement itself, so any [`Problem`](crate::Problem) takes it too. Clones share the forward operator.
#[derive(Clone, Debug)]
#[must_use]
pub struct Degradation {
    /// The forward operator.
    pub(crate) inner: ForwardOperator,
    pub(crate) weights: Option<Signals>,
    pub(crate) range: [f64; 2],
}

impl Degradation {
    /// Any measurement, such as one of your own, with its weights and its range.
    pub fn new(measurement: impl Measurement) -> Self {
        let (weights, range) = (measurement.sample_weights().cloned(), measurement.range());
        Self { inner: ForwardOperator::new(measurement), weights, range }
    }

    /// Each sample is measured as it is. Add a [mask](Self::weights).
    pub fn none() -> Self {
        Self { inner: ForwardOperator::identity(), weights: None, range: UNBOUNDED }
    }

    /// A convolution.
    pub fn blur(blur: Blur) -> Self {
        Self::new(blur)
    }

    /// Some of the signal's frequencies.
    pub fn fourier(mask: FourierMask) -> Self {
        Self::new(mask)
    }

    /// A matrix.
    pub fn matrix(matrix: SensingMatrix) -> Self {
        Self::new(matrix)
    }

    /// Sets the weights of the measured values, as in [`Weighted`](crate::Weighted). A mask is 1 where a value is
    /// known, and otherwise 0.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a weight is negative, or a row has only zeros.
    pub fn weights(self, weights: Signals) -> Result<Self> {
        ensure_weights(&weights)?;
        Ok(Self { weights: Some(weights), ..self })
    }

    /// `Aw` for each signal: its measurement without noise, and with no regard to the weights.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if signals of that shape cannot be measured so.
    pub fn measure(&self, signals: &Signals) -> Result<Signals> {
        self.inner.measure(signals)
    }

    /// Whether this is the paper's measurement: the identity, with no weights and no range.
    pub(crate) fn is_plain(&self) -> bool {
        self.inner.is_built_in_identity() && self.weights.is_none() && self.range == UNBOUNDED
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        self.inner.fingerprint().with_details(self.weights.iter().flat_map(Signals::values).copied())
    }

    /// Checks the measurement against these measured values, and prepares it for a solve.
    pub(crate) fn bind(&self, measured: &Signals) -> Result<BoundMeasurement<'_>> {
        let operator = &self.inner;
        let shape = operator.checked_signal_shape(measured.shape())?;
        ensure_range(self.range)?;
        if let Some(weights) = &self.weights {
            ensure_weights(weights)?;
            ensure_weights_fit(weights, measured)?;
        }
        let squared_norm = operator.squared_norm(shape)?;
        Ok(BoundMeasurement {
            operator,
            shape,
            values: measured.length(),
            weights: self.weights.as_ref().map(Cow::Borrowed),
            range: self.range,
            squared_norm: (!operator.is_identity()).then_some(squared_norm),
            // The solver is for `AᵀA`, and not for `AᵀΩA`.
            normal_solver: if self.weights.is_none() { operator.normal_solver(shape) } else { None },
        })
    }
}

impl Measurement for Degradation {
    delegate_to_inner!();

    fn sample_weights(&self) -> Option<&Signals> {
        self.weights.as_ref()
    }

    fn range(&self) -> [f64; 2] {
        self.range
    }
}

/// A measurement that is bound to the shape of some measured values.
pub(crate) struct BoundMeasurement<'a> {
    operator: &'a ForwardOperator,
    /// The shape of the signals.
    pub shape: Shape,
    /// The number of values that are measured of each signal.
    values: usize,
    weights: Option<Cow<'a, Signals>>,
    range: [f64; 2],
    /// A bound on `‖A‖₂²`, unless `A = I`.
    squared_norm: Option<f64>,
    normal_solver: Option<NormalSolver>,
}

impl<'a> BoundMeasurement<'a> {
    /// The forward operator as a linear map.
    pub fn linear<S: Scalar>(&self) -> BoxedLinear<'a, S> {
        self.operator.linear(self.shape, self.values)
    }

    /// The data term of the signal with this index, whose measurements are `y`. `a` is [`Self::linear`].
    pub fn data_term<'s, S: Scalar>(&'s self, a: &'s dyn Linear<S>, y: Vec<S>, signal: usize) -> DataTerm<'s, S> {
        let weights = self.weights.as_ref().map(|weights| weights.signal(signal % weights.count()));
        DataTerm::new(a, self.squared_norm, self.normal_solver.as_ref(), y, weights, self.range)
    }

    /// The measurement of only these signals.
    pub fn select(&self, signals: &[usize]) -> Self {
        let select = |weights: &Cow<'a, Signals>| match weights.count() {
            1 => weights.clone(),
            _ => Cow::Owned(weights.select(signals)),
        };
        Self { weights: self.weights.as_ref().map(select), normal_solver: self.normal_solver.clone(), ..*self }
    }
}
