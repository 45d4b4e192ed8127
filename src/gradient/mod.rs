//! Gradients of the denoiser with respect to the dictionary: one file a mode, behind one interface.

mod check;
mod comparison;
mod differentiator;
mod direction;
mod finite_difference;
mod forward;
mod implicit;
mod objective;
mod reverse;
mod reverse_simd;
mod smoothed;

pub use check::GradientCheck;
pub use comparison::{Comparison, Verdict};
pub(crate) use differentiator::EPSILON;
pub use differentiator::{Differentiator, Gradient, Mode, Pullback};
pub use direction::{Direction, DirectionalDerivative};
