//! Derivatives of the denoiser in the dictionary, in the penalty's parameters and in the signals.
//!
//! | File | Has |
//! |---|---|
//! | `differentiator`, `mode` | the public entry, which runs one of the modes |
//! | `objective`, `report` | what every mode takes and returns |
//! | `forward`, `reverse`, `reverse_simd`, `finite_difference` | the gradient of the iterations, which is called *unrolled* |
//! | `truncation`, `stability` | the late start of those modes, and the test of whether they have blown up |
//! | `implicit`, `piggyback`, `smoothed` | the gradient of the solution, from its optimality conditions |
//! | `optimality`, `krylov` | those conditions with their certificate, and the iterative solvers of their linear systems |
//! | `direction`, `hessian` | the directional derivative, and second derivatives |
//! | `check`, `pairs`, `comparison`, `mistakes` | the gradient check |
//!
//! Forward, reverse and implicit mode each have a generic form for any problem, and a fast path that is tested against it.

mod check;
mod comparison;
mod differentiator;
mod direction;
mod finite_difference;
mod forward;
mod hessian;
mod implicit;
mod krylov;
mod mistakes;
mod mode;
mod objective;
mod optimality;
mod pairs;
mod piggyback;
mod report;
mod reverse;
mod reverse_simd;
mod smoothed;
mod stability;
mod truncation;

pub use check::GradientCheck;
pub use comparison::{Comparison, Verdict};
pub(crate) use differentiator::DEFAULT_EPSILON;
pub use differentiator::{Differentiator, Gradient, Pullback};
pub use direction::{Direction, DirectionalDerivative};
pub use hessian::HessianProduct;
pub use mode::Mode;
pub use report::{Accuracy, DerivativeReport, Kink};
pub(crate) use stability::MIN_PROBED_ITERATIONS;
