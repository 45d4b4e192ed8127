//! The trait for a forward operator, with the optional abilities that make solves and restorations faster or better.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::named::named_enum;
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals};

/// Solves the regularised normal equations `(I + τAᵀA) x = b`. Its arguments are `τ`, `b` and `x`.
pub type NormalSolver = Arc<dyn Fn(f64, &[f64], &mut [f64]) + Send + Sync>;

/// How `y` was taken from a signal `w`: the data term `½ Σ ωᵢ ((Aw)ᵢ − yᵢ)²`, and the range that `w` lies in.
///
/// Write the two products of the forward operator `A`. They must be linear and each other's transposes, which is tested
/// before the first solve on each shape. Outputs come filled with zeros, and `shape` is always the signal's. Every other
/// method is optional.
///
/// [`Composition`](crate::Composition) chains two measurements, [`Weighted`](crate::Weighted) adds weights, and
/// [`Within`](crate::Within) adds a range. A [`Problem`](crate::Problem) takes any measurement, and so does
/// [`Regulariser::restore`](crate::Regulariser::restore) through [`Degradation::new`](crate::Degradation::new).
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
    fn apply<S: Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S])
    where
        Self: Sized;

    /// `signal = Aᵀ · measured`
    fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S])
    where
        Self: Sized;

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

    /// The box constraint: the minimum and the maximum that a sample of `w` may have.
    fn range(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// `‖A‖₂`, or an upper bound on it. Without one, it is estimated by 64 steps of Lanczos's method.
    fn known_norm(&self) -> Option<f64> {
        None
    }

    /// A direct solver of the normal equations on signals of this shape, which makes the proximal step of the data term
    /// exact. Without one, that step takes up to 64 products with `AᵀA`.
    fn normal_solver(&self, shape: Shape) -> Option<NormalSolver> {
        let _ = shape;
        None
    }

    /// The extent of the kernel, if each measured value depends only on the samples around its own position, in its own
    /// colour plane.
    ///
    /// The measurements then look like the signal, so a restoration estimates σ from them directly, and allows for counts
    /// and outliers. Otherwise it estimates σ by cross-validation.
    fn support(&self) -> Option<Shape> {
        None
    }

    /// An estimate of the signal to start a restoration from, such as a filtered back-projection. Without one, a
    /// restoration starts from the measurements if they look like the signal, and otherwise from regularised least squares.
    fn first_guess(&self, shape: Shape, measured: &[f64]) -> Option<Vec<f64>> {
        let _ = (shape, measured);
        None
    }

    /// The further abilities of the crate's own operators.
    #[doc(hidden)]
    fn built_in(&self) -> Option<&dyn BuiltIn> {
        None
    }
}

/// What the crate's own operators can do beyond [`Measurement`]. They are also spared the adjoint test.
///
/// The trait is public only so that a hidden method can return it.
pub trait BuiltIn {
    /// What a model keeps of the operator that it was learned through.
    fn fingerprint(&self) -> Fingerprint;

    /// The operator on a part of the measurement, where nothing is known of the signal beyond that part. An operator that
    /// has one is solved in tiles, and its λ is chosen on patches.
    fn on_tile(&self) -> Option<Arc<dyn ErasedMeasurement>> {
        None
    }

    /// Whether the operator takes the signal to be periodic, so that a tile at an edge needs the opposite edge too.
    fn wraps(&self) -> bool {
        false
    }

    /// The operator with zeros in place of the rows that are not kept. Unlike zero weights, this keeps its normal solver.
    fn with_rows(&self, is_kept: &[bool]) -> Option<Arc<dyn ErasedMeasurement>> {
        let _ = is_kept;
        None
    }

    /// The standard deviation of the noise, from a redundancy in the measured values that have a positive weight.
    fn estimate_sigma(&self, measured: &[f64], weights: Option<&[f64]>) -> Option<f64> {
        let _ = (measured, weights);
        None
    }

    /// A validation set that resembles what the operator does not measure. Each measured value has a weight, which is 0
    /// unless the value is held out.
    fn validation_weights(&self) -> Option<Vec<f64>> {
        None
    }
}

/// A [`Measurement`] behind a pointer. Its products on `f64` serve every scalar, because `A` is linear and constant.
pub trait ErasedMeasurement: Measurement {
    fn apply_f64(&self, shape: Shape, signal: &[f64], measured: &mut [f64]);
    fn adjoint_f64(&self, shape: Shape, measured: &[f64], signal: &mut [f64]);
}

impl<M: Measurement> ErasedMeasurement for M {
    fn apply_f64(&self, shape: Shape, signal: &[f64], measured: &mut [f64]) {
        measured.fill(0.0);
        self.apply(shape, signal, measured);
    }

    fn adjoint_f64(&self, shape: Shape, measured: &[f64], signal: &mut [f64]) {
        signal.fill(0.0);
        self.adjoint(shape, measured, signal);
    }
}

/// Implements the methods that a wrapper leaves to the measurement in its field `inner`.
macro_rules! delegate_to_inner {
    () => {
        fn apply<S: crate::scalar::Scalar>(&self, shape: Shape, signal: &[S], measured: &mut [S]) {
            self.inner.apply(shape, signal, measured);
        }

        fn adjoint<S: crate::scalar::Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
            self.inner.adjoint(shape, measured, signal);
        }

        crate::measurement::definition::delegate_to_inner!(abilities);
    };
    (abilities) => {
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

        fn normal_solver(&self, shape: Shape) -> Option<crate::measurement::NormalSolver> {
            self.inner.normal_solver(shape)
        }

        fn support(&self) -> Option<Shape> {
            self.inner.support()
        }

        fn first_guess(&self, shape: Shape, measured: &[f64]) -> Option<Vec<f64>> {
            self.inner.first_guess(shape, measured)
        }

        fn built_in(&self) -> Option<&dyn crate::measurement::BuiltIn> {
            self.inner.built_in()
        }
    };
}
pub(super) use delegate_to_inner;

/// `A = I`: every sample is measured once, as in the paper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity;

impl Measurement for Identity {
    fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
        measured.copy_from_slice(signal);
    }

    fn adjoint<S: Scalar>(&self, _: Shape, measured: &[S], signal: &mut [S]) {
        signal.copy_from_slice(measured);
    }

    fn is_identity(&self) -> bool {
        true
    }

    fn known_norm(&self) -> Option<f64> {
        Some(1.0)
    }

    fn support(&self) -> Option<Shape> {
        Some(Shape::series(1))
    }

    fn built_in(&self) -> Option<&dyn BuiltIn> {
        Some(self)
    }
}

impl BuiltIn for Identity {
    fn fingerprint(&self) -> Fingerprint {
        Fingerprint::new(OperatorFlag::Mask, 0, [])
    }
}

named_enum! {
    /// The flag by which a forward operator is given on the command line.
    pub(crate) enum OperatorFlag {
        Mask = "mask",
        Kernel = "kernel",
        FourierMask = "fourier-mask",
        Matrix = "matrix",
    }
}

/// What a model or a checkpoint keeps of the measurement that it was learned through. It is part of their format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub(crate) kind: OperatorFlag,
    /// An FNV hash of the operator's numbers.
    hash: u64,
    /// A hash of the boundary and the weights, which a resumed training run must repeat, but a restoration need not.
    details: u64,
}

impl Fingerprint {
    /// The fingerprint of a user's operator, of which nothing is known.
    pub(super) const UNKNOWN: Self = Self { kind: OperatorFlag::Matrix, hash: 0, details: 0 };

    pub(super) fn new(kind: OperatorFlag, rows: usize, numbers: impl IntoIterator<Item = f64>) -> Self {
        Self { kind, hash: numbers.into_iter().fold(rows as u64, hash_step), details: 0 }
    }

    pub(super) fn with_details(self, details: impl IntoIterator<Item = f64>) -> Self {
        Self { details: details.into_iter().fold(self.details, hash_step), ..self }
    }

    /// Whether the two are known to be of one operator, whatever the boundary and the weights.
    pub(crate) fn is_same_operator(self, other: Self) -> bool {
        let operator = |fingerprint: Self| (fingerprint.kind, fingerprint.hash);
        operator(self) == operator(other) && operator(self) != operator(Self::UNKNOWN)
    }
}

/// Numbers are hashed in single precision, so that a file with fewer digits still matches.
fn hash_step(hash: u64, number: f64) -> u64 {
    const FNV_PRIME: u64 = 0x0100_0000_01b3;
    (hash.rotate_left(5) ^ u64::from((number as f32).to_bits())).wrapping_mul(FNV_PRIME)
}
