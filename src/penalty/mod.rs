//! What is charged on the responses `Dᵀw`.

mod charge;
mod concave;
mod definition;
mod groups;
mod l1;

pub(crate) use charge::DynPenalty;
pub use concave::{Concave, PenaltyKind};
pub(crate) use concave::{Lattice, WeightFunction, mix_by_definition, mix_by_product};
pub use definition::Penalty;
pub use groups::Groups;
pub use l1::L1;
