//! Gradients of the denoiser with respect to the dictionary: one file a mode, behind one interface.

mod check;
mod diagnosis;
mod differentiator;
mod finite_difference;
mod forward;
mod generic;
mod implicit;
mod mode;
mod objective;
mod reverse;
mod smoothed;
mod tape;

pub use check::{Comparison, GradientCheck, Verdict};
pub use differentiator::{Differentiator, Gradient, Pullback};
pub use mode::Mode;
