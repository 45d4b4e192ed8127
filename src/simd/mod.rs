//! Vector arithmetic, with the instruction set chosen at run time. The only `unsafe` code in the crate is here.
//!
//! Simple loops are left to the compiler inside [`vectorised`]. Matrix products ([`Product`]), the element-wise updates
//! that are fused into them ([`Update`]) and [`Cholesky`] are written on [`Vector`].

mod cholesky;
mod number;
mod packed;
mod product;
mod real;
mod update;
mod vector;

pub(crate) use cholesky::Cholesky;
pub(crate) use number::{Number, SUMS, Summand, axpby};
pub(crate) use packed::{Packed, symmetrise};
pub(crate) use product::{BLOCK_WIDTH, Left, Product, Right, Start, add_row_dots};
pub(crate) use real::{Buffer, PooledBuffer, Real, converted, grow, zeros};
pub(crate) use update::Update;
pub(crate) use vector::{Vector, add_scaled, instruction_set, lane_dot, lane_sum, vectorised};
