//! What a measurement must offer.

use std::sync::Arc;

use super::Spectrum;
use crate::error::Result;
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals};

/// How `y` was taken from a signal `w`: the misfit `½ Σ ωᵢ ((Aw)ᵢ − yᵢ)²`, and the range that `w` lies in.
///
/// Write the two products of `A`. They must be linear and each other's transposes, which is tested
/// before every solve. Outputs come filled with zeros, and `shape` is always the signal's. For weights
/// and a range, wrap it in [`Weighted`](crate::Weighted) and [`Within`](crate::Within).
///
/// ```
/// use cosparse::{Denoiser, Measurement, Prior, Problem, Scalar, Shape, Signals};
///
/// /// Each reading is the running total.
/// struct Totals;
///
/// impl Measurement for Totals {
///     fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
///         (0..signal.len()).for_each(|i| measured[i] = signal[..=i].iter().copied().sum());
///     }
///
///     fn adjoint<S: Scalar>(&self, _: Shape, measured: &[S], signal: &mut [S]) {
///         (0..signal.len()).for_each(|i| signal[i] = measured[i..].iter().copied().sum());
///     }
/// }
///
/// let totals = Signals::series(vec![2.1, 3.9, 6.0, 8.0])?;
/// let problem = Problem::new(Prior::Tv.dictionary(totals.shape())?).measurement(Totals);
/// let rates = problem.solve(Denoiser::new(), &totals)?.denoised;
/// assert!(rates.values().iter().all(|rate| (rate - 2.0).abs() < 0.01));
/// # Ok::<(), cosparse::Error>(())
/// ```
pub trait Measurement: Send + Sync + 'static {
    /// `measured = A · signal`
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]);

    /// `signal = Aᵀ · measured`
    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]);

    /// The shape of the signals behind measurements of this shape. By default it is the same.
    ///
    /// # Errors
    /// Return [`Error::Invalid`](crate::Error::Invalid) for a shape that cannot be a measurement.
    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        Ok(measured)
    }

    /// The inverse of [`Self::signal_shape`].
    ///
    /// # Errors
    /// Return [`Error::Invalid`](crate::Error::Invalid) for a shape that cannot be measured.
    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        Ok(signal)
    }

    /// Whether `A = I`, which is solved much faster.
    fn is_identity(&self) -> bool {
        false
    }

    /// The weights `ω`, shaped like the measurements: one row for all signals, or one for each.
    fn sample_weights(&self) -> Option<&Signals> {
        None
    }

    /// The least and the greatest value that a sample of `w` may have.
    fn range(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// `‖A‖₂` of a built-in measurement, which then needs no test either.
    #[doc(hidden)]
    fn known_norm(&self) -> Option<f64> {
        None
    }

    #[doc(hidden)]
    fn spectrum(&self, _: Shape) -> Option<Arc<Spectrum>> {
        None
    }
}

/// Implements the methods that a wrapper leaves to the measurement in its field `inner`.
macro_rules! measure_as_inner {
    () => {
        fn apply<S: crate::scalar::Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
            self.inner.apply(shape, signal, measured);
        }

        fn adjoint<S: crate::scalar::Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
            self.inner.adjoint(shape, measured, signal);
        }

        fn signal_shape(&self, measured: Shape) -> Result<Shape> {
            self.inner.signal_shape(measured)
        }

        fn measured_shape(&self, signal: Shape) -> Result<Shape> {
            self.inner.measured_shape(signal)
        }

        fn is_identity(&self) -> bool {
            self.inner.is_identity()
        }

        fn known_norm(&self) -> Option<f64> {
            self.inner.known_norm()
        }

        fn spectrum(&self, shape: Shape) -> Option<std::sync::Arc<super::Spectrum>> {
            self.inner.spectrum(shape)
        }
    };
}
pub(super) use measure_as_inner;
