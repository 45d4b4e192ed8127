//! Derivatives of the denoiser in the dictionary, in the penalty's parameters and in the signals.
//!
//! | File | Has |
//! |---|---|
//! | `differentiator` | the public entry, which runs one of the modes |
//! | `objective` | what every mode takes and returns |
//! | `forward`, `reverse`, `reverse_simd`, `finite_difference` | the gradient of the iterations, which is called *unrolled* |
//! | `implicit`, `smoothed` | the gradient of the solution, from its optimality conditions |
//! | `direction` | the directional derivative |
//! | `check`, `comparison` | the gradient check |
//!
//! Forward, reverse and implicit mode each have a generic form for any problem, and a fast path that is tested against it.

mod check;
mod comparison;
mod differentiator;
mod direction;
mod finite_difference;
mod forward;
mod implicit;
mod krylov;
mod mode;
mod objective;
mod reverse;
mod reverse_simd;
mod smoothed;

pub use check::GradientCheck;
pub use comparison::{Comparison, Verdict};
pub(crate) use differentiator::DEFAULT_EPSILON;
pub use differentiator::{Differentiator, Gradient, Pullback};
pub use direction::{Direction, DirectionalDerivative};
pub use mode::Mode;
