//! What is charged on the responses `Dᵀw`.

mod concave;
mod convex;
mod erased;
mod maps;
mod stream;
mod weight_function;

pub(crate) use concave::USUAL_ROUNDS;
pub use concave::{Concave, PenaltyKind};
pub use convex::{Groups, L1, Penalty};
pub(crate) use erased::DynPenalty;
pub(crate) use maps::Lattice;
pub(crate) use weight_function::{WeightFunction, mix_by_definition, mix_by_product};
