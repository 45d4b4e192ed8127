//! Learn analysis-sparsity priors by differentiating through FISTA, and denoise with them.
//!
//! A [`Dictionary`] `D` defines the denoiser `ŵ = argmin ½‖y − w‖² + ‖Dᵀw‖₁`.
//!
//! | To | Use |
//! |---|---|
//! | read Algorithm 1 of the paper, whole | [`paper`] |
//! | denoise | [`Regulariser`], which chooses σ and λ; [`Denoiser`]; or [`Fista`] itself |
//! | denoise a [`Series`] with gaps, weights, times or outliers | [`Regulariser::fit`] |
//! | undo a blur, missing samples or another [`Degradation`] | [`Regulariser::restore`] |
//! | differentiate the denoiser | [`Differentiator`]: exactly, with a [certificate](DerivativeReport), or in any [`Mode`] |
//! | differentiate it along one [`Direction`] | [`Fista::directional_derivative`] |
//! | multiply by the Hessian of the loss | [`Differentiator::hessian_vector_product`] |
//! | check a gradient | [`GradientCheck`] |
//! | learn `D` | [`Learner`], from [`TrainingData`] to a [`Model`] |
//! | do all of that with gaps, a range, groups, or parts of your own | [`Problem`] |
//! | write a part | [`Operator`], [`Penalty`] or [`Measurement`], over [`Scalar`] |
//!
//! A call that cannot be done returns an [`Error`], with an [`ErrorKind`] to match on. A solve that does not
//! converge is no error: it returns what it has, with a [`Status`].
//!
//! The features `plot` (figures and sweeps) and `cli` (the two programs) are on by default.

// Without the programs, the readers and experiments that only they call go unused.
#![cfg_attr(not(feature = "cli"), allow(unused))]

// Each module imports only from those above it.
mod error;

mod named;

mod parallel;

mod progress;

mod scalar;

mod simd;

mod signals;

mod random;

mod linear;

pub mod paper;

mod fourier;

mod penalty;

mod operator;

mod measurement;

mod observation;

mod series;

mod problem;

mod solve;

mod gradient;

mod noise;

mod select;

mod data;

mod learn;

mod io;

mod pipeline;

#[doc(hidden)]
#[allow(missing_docs)]
pub mod frontend;

#[cfg(feature = "plot")]
mod plot;

#[cfg(feature = "plot")]
mod experiment;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub use data::{Generator, Recovery, SignalKind, TrainingData, add_noise, psnr, ssim};
pub use error::{Error, ErrorKind, Result};
#[cfg(feature = "plot")]
pub use experiment::Sweep;
pub use gradient::{
    Accuracy, Comparison, DerivativeReport, Differentiator, Direction, DirectionalDerivative, Gradient, GradientCheck,
    HessianProduct, Kink, Mode, Pullback, Verdict,
};
pub use learn::{Checkpoint, Constraint, HistoryPoint, Learned, Learner, Model, Recipe, Scores, Training};
pub use measurement::{
    Blur, Composition, Degradation, FourierMask, Identity, Measurement, NormalSolver, SensingMatrix, Weighted, Within,
};
/// The version of nalgebra that [`Matrix`] comes from.
pub use nalgebra;
pub use noise::{Symptom, estimate_sigma};
pub use operator::{Boundary, Dictionary, Operator, OperatorKind, Prior};
pub use penalty::{Concave, Groups, L1, Penalty, PenaltyKind};
pub use pipeline::{Fitted, Noise, Regulariser, Restored, Segment, Strength, Treatment};
pub use problem::Problem;
pub use scalar::{Scalar, apply_linear_map};
pub use select::{Choice, choose_lambda};
pub use series::Series;
pub use signals::{Matrix, Shape, Signals};
pub use solve::{Denoiser, Engine, Fista, Margins, Precision, Report, Solution, Status, Stop};
