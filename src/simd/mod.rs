//! Vector arithmetic, with the instruction set chosen at run time. The only `unsafe` code in the crate is here.

mod buffer;
mod cholesky;
mod dispatch;
mod dots;
mod instructions;
mod number;
mod packed;
mod product;
mod real;
mod update;
mod vector;

pub(crate) use buffer::{Loan, converted, grow, zeros};
pub(crate) use cholesky::Cholesky;
pub(crate) use dispatch::{add_scaled, instruction_set, lane_dot, lane_sum, vectorised};
pub(crate) use dots::add_row_dots;
pub(crate) use number::{Number, SUMS, Summand, axpby};
pub(crate) use packed::{Packed, across_the_diagonal};
pub(crate) use product::{BLOCK_WIDTH, Left, Product, Right, Start};
pub(crate) use real::{Buffer, Real};
pub(crate) use update::Update;
pub(crate) use vector::Vector;
