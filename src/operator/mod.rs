//! What a dictionary is.

mod algebra;
mod analysis;
mod boundary;
mod convolution;
mod definition;
mod dense;
mod dictionary;
mod differences;
mod explicit;
mod finite_differences;
mod graph;
mod grid;
mod kernel;
mod own;
mod placement;
mod prior;
mod product_rule;
mod rows;
mod sliding;
mod sparse;
mod spectrum;
mod strips;

pub(crate) use algebra::{gram, gram_on_threads, multiply};
pub(crate) use analysis::Analysis;
pub use boundary::Boundary;
pub use definition::Operator;
pub use dictionary::{Dictionary, OperatorKind};
pub(crate) use dictionary::{Structure, columns};
pub(crate) use differences::divided_difference;
pub(crate) use finite_differences::FiniteDifferences;
pub(crate) use kernel::{Entry, Finish, Kernel};
pub(crate) use placement::{BoundOperator, Float};
pub use prior::Prior;
pub(crate) use product_rule::ProductRule;
pub(crate) use rows::{RowKernel, Unfolded};
