//! A forward operator of any type behind a pointer, and what can be found out about it from its products.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use super::definition::{ErasedMeasurement, delegate_to_inner};
use super::{Fingerprint, Identity, Measurement};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, ensure_adjoint, from_products, quasi_random, squared_norm_of};
use crate::scalar::{Scalar, apply_linear_map};
use crate::signals::{Shape, Signals};

/// The forward operator `A` alone, without weights or a range. Clones share it.
#[derive(Clone)]
pub(crate) struct ForwardOperator {
    inner: Arc<dyn ErasedMeasurement>,
    /// The shapes on which the operator has been tested, each with its bound on `‖A‖₂²`.
    tested: Arc<Mutex<Vec<(Shape, f64)>>>,
}

// An operator is never changed, so a panic cannot leave it half updated.
impl UnwindSafe for ForwardOperator {}
impl RefUnwindSafe for ForwardOperator {}

impl std::fmt::Debug for ForwardOperator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("ForwardOperator").field("support", &self.support()).finish_non_exhaustive()
    }
}

impl Measurement for ForwardOperator {
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
        if self.is_built_in_identity() {
            return measured.copy_from_slice(signal);
        }
        apply_linear_map(signal, measured, |signal, measured| self.inner.apply_f64(shape, signal, measured));
    }

    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
        if self.is_built_in_identity() {
            return signal.copy_from_slice(measured);
        }
        apply_linear_map(measured, signal, |measured, signal| self.inner.adjoint_f64(shape, measured, signal));
    }

    delegate_to_inner!(abilities);
}

impl ForwardOperator {
    pub fn new(measurement: impl Measurement) -> Self {
        Self::shared(Arc::new(measurement))
    }

    fn shared(inner: Arc<dyn ErasedMeasurement>) -> Self {
        Self { inner, tested: Arc::default() }
    }

    pub fn identity() -> Self {
        static IDENTITY: LazyLock<ForwardOperator> = LazyLock::new(|| ForwardOperator::new(Identity));
        IDENTITY.clone()
    }

    /// Whether `A = I` needs no test, because it is the crate's own [`Identity`].
    pub fn is_built_in_identity(&self) -> bool {
        self.is_identity() && self.built_in().is_some()
    }

    /// The operator as a linear map from signals of this shape to this many measured values.
    pub fn linear<S: Scalar>(&self, shape: Shape, values: usize) -> BoxedLinear<'_, S> {
        from_products(
            [values, shape.size()],
            self,
            move |operator, signal, measured| operator.apply(shape, signal, measured),
            move |operator, measured, signal| operator.adjoint(shape, measured, signal),
        )
    }

    /// `Aw` for each signal.
    pub fn measure(&self, signals: &Signals) -> Result<Signals> {
        let shape = self.measured_shape(signals.shape())?;
        let mut values = vec![0.0; signals.count() * shape.size()];
        for (w, y) in signals.iter().zip(values.chunks_exact_mut(shape.size().max(1))) {
            self.apply(signals.shape(), w, y);
        }
        Signals::new(shape, values)
    }

    /// The shape of the signals behind these measurements, after a check that the operator's two shapes agree.
    pub fn checked_signal_shape(&self, measured: Shape) -> Result<Shape> {
        let shape = self.signal_shape(measured)?;
        ensure!(
            shape.size() > 0 && self.measured_shape(shape)?.is_stored_as(measured),
            "the measurement's `measured_shape` does not undo its `signal_shape`; write both"
        );
        Ok(shape)
    }

    /// A bound on `‖A‖₂²` on signals of this shape. A user's operator is tested the first time that it meets a shape.
    pub fn squared_norm(&self, shape: Shape) -> Result<f64> {
        let tested = || self.tested.lock().unwrap_or_else(PoisonError::into_inner);
        if self.is_built_in_identity() {
            return Ok(1.0);
        }
        if let Some(&(_, bound)) = tested().iter().find(|(known, _)| *known == shape) {
            return Ok(bound);
        }
        let values = self.measured_shape(shape)?.size();
        let a = self.linear::<f64>(shape, values);
        let bound = if self.is_identity() {
            let probe = quasi_random(shape.size());
            ensure!(a.apply(&probe) == probe, "the measurement's `is_identity` is true, but it is not; leave that out");
            1.0
        } else {
            if self.built_in().is_none() {
                ensure_adjoint(&*a, [values, shape.size()], "measurement", ["apply", "adjoint"])?;
            }
            self.known_norm().map_or_else(|| squared_norm_of(&*a, values), |norm| norm * norm)
        };
        ensure!(
            (1e-200..=1e200).contains(&bound),
            "the measurement's norm is {:e}; scale it so that its entries are nearer to 1",
            bound.sqrt()
        );
        tested().push((shape, bound));
        Ok(bound)
    }

    /// If the operator is *local*, the numbers of rows and columns that the signal has beyond these measurements.
    ///
    /// An operator is local if it has a [support](Measurement::support) and its real measurements lie on the signal's
    /// own grid, so that they look like the signal. A convolution with an open boundary has margins.
    pub fn margins(&self, measured: Shape) -> Option<[usize; 2]> {
        self.support()?;
        let signal = self.signal_shape(measured).ok()?;
        let is_on_grid = !signal.is_complex && signal.within(measured) == measured;
        is_on_grid.then(|| [signal.height - measured.height, signal.width - measured.width])
    }

    /// The longer side of the support within a slice, which is 0 for the identity.
    pub fn kernel_side(&self) -> usize {
        self.support().filter(|_| !self.is_identity()).map_or(0, |support| support.height.max(support.width))
    }

    /// Whether each row of `A` is not zero, as those outside a mask are. It is found from the product with a generic
    /// vector.
    pub fn nonzero_rows(&self, shape: Shape, values: usize) -> Vec<bool> {
        self.linear(shape, values).apply(&quasi_random(shape.size())).into_iter().map(|value| value != 0.0).collect()
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.built_in().map_or(Fingerprint::UNKNOWN, |built_in| built_in.fingerprint())
    }

    /// See [`BuiltIn::on_tile`](super::BuiltIn::on_tile).
    pub fn on_tile(&self) -> Option<Self> {
        if self.is_built_in_identity() { Some(self.clone()) } else { self.built_in()?.on_tile().map(Self::shared) }
    }

    /// See [`BuiltIn::with_rows`](super::BuiltIn::with_rows).
    pub fn with_rows(&self, is_kept: &[bool]) -> Option<Self> {
        self.built_in()?.with_rows(is_kept).map(Self::shared)
    }
}
