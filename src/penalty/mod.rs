//! The penalty `φ` on the responses `u = Dᵀw`.
//!
//! [`Penalty`] is the public trait for convex penalties, which [`L1`] and [`Groups`] implement. A [`Concave`] penalty
//! is a sequence of weighted convex ones, whose weights come from a [`WeightFunction`]. Those weights are called
//! *bounds*, because the weight `bⱼ` in `Σ bⱼ |uⱼ|` bounds the dual: `|zⱼ| ≤ bⱼ`. The solvers see every kind as a
//! [`DynPenalty`].

mod concave;
mod convex;
mod erased;
mod maps;
mod stream;
mod weight_function;

pub use concave::{Concave, PenaltyKind};
pub use convex::{Groups, L1, Penalty};
pub(crate) use erased::DynPenalty;
pub(crate) use maps::AtomLayout;
pub(crate) use weight_function::{WeightFunction, mix_generic, mix_vectorised};
