//! Learn analysis-sparsity priors by differentiating through FISTA, and denoise with them.

mod error;
mod named;
mod scalar;
mod signals;
mod simd;

mod operator;
mod solve;

mod gradient;

pub use error::{Error, Result};
pub use gradient::{Differentiator, Gradient, Mode, Pullback};
pub use operator::{Boundary, Dictionary, OperatorKind, Prior};
pub use signals::{Matrix, Shape, Signals};
pub use solve::{Engine, Fista, Precision, Report, Solution, Status, Stop};
mod data;
mod learn;
pub use data::{Generator, Recovery, SignalKind, TrainingData, add_noise, choose_lambda, estimate_sigma, psnr, ssim};
pub use learn::{Checkpoint, Constraint, Learner, Model, Recipe, Scores, Training};
pub use solve::Denoiser;
