//! A concave penalty: rounds of ℓ1, each with bounds that a rule sets from the responses of the round before
//! (Candès, Wakin and Boyd 2008, J. Fourier Anal. Appl. 14; with a rule that looks at the neighbours, Pourya, Neumayer
//! and Unser 2024, "Iteratively refined image reconstruction with learned attentive regularizers").

mod adjoint;
mod blur;
mod lattice;
mod penalty;
mod stream;
mod weight_function;

pub(crate) use lattice::Lattice;
pub use penalty::{Concave, PenaltyKind};
pub(crate) use weight_function::{WeightFunction, mix_by_definition, mix_by_product};
