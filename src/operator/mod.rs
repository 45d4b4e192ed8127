//! The analysis operator `D` of the prior `φ(Dᵀw)`.
//!
//! `D` has a row for each sample and a column for each *atom*. Analysis computes the *responses* `Dᵀw` of a signal, and
//! synthesis computes `Dz` from the *duals* `z`, of which there is one for each atom.
//!
//! - [`Operator`] is the public trait, and [`Dictionary`] is its built-in implementation: dense, convolution, graph or sparse.
//! - [`Analysis`] holds either kind inside a problem.
//! - [`BoundOperator`] is an operator bound to one shape of signal. The solvers see nothing else.
//! - [`Kernel`] has the vectorised products of a bound operator.

mod analysis;
mod bound;
mod convolution;
mod definition;
mod dense;
mod dictionary;
mod entries;
mod finite_differences;
mod grid;
mod im2col;
mod prior;
mod rows;
mod sparse;

pub(crate) use analysis::Analysis;
pub(crate) use bound::{BoundOperator, Finish, Float, Kernel, ProductRule};
pub use definition::Operator;
pub(crate) use dense::{gram, gram_on_threads, multiply};
pub use dictionary::{Dictionary, OperatorKind};
pub(crate) use dictionary::{Structure, columns};
pub(crate) use entries::Entry;
pub(crate) use finite_differences::FiniteDifferences;
pub use grid::Boundary;
pub use prior::Prior;
pub(crate) use prior::divided_difference;
pub(crate) use rows::{RowKernel, RowWindow};
