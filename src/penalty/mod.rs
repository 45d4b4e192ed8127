//! What is charged on the responses `Dᵀw`.

mod charge;
mod definition;
mod groups;
mod l1;

pub(crate) use charge::Charge;
pub use definition::Penalty;
pub use groups::Groups;
pub use l1::L1;
