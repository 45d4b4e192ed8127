//! Gradients of the denoiser with respect to the dictionary: one file a mode, behind one interface.

mod adjoint;
mod check;
mod comparison;
mod diagnosis;
mod differentiator;
mod direction;
mod dual_numbers;
mod effect;
mod examination;
mod finite_difference;
mod forward;
mod forward_dense;
mod implicit;
mod implicit_plain;
mod minres;
mod mode;
mod objective;
mod passes;
mod reverse;
mod smoothed;
mod sums;
mod tape;

pub use check::GradientCheck;
pub use comparison::{Comparison, Verdict};
pub(crate) use differentiator::EPSILON;
pub use differentiator::{Differentiator, Gradient, Pullback};
pub use direction::{Direction, DirectionalDerivative};
pub use mode::Mode;
