//! What a dictionary is.

mod algebra;
mod boundary;
mod convolution;
mod dense;
mod dictionary;
mod graph;
mod grid;
mod kernel;
mod placement;
mod prior;
mod sparse;
mod spectrum;
mod strips;

pub(crate) use algebra::{gram, multiply};
pub use boundary::Boundary;
pub use dictionary::{Dictionary, OperatorKind};
pub(crate) use dictionary::{Structure, columns};
pub(crate) use kernel::{Entry, Finish, Kernel};
pub(crate) use placement::{Explicit, Float, Placement};
pub use prior::Prior;
