//! Vector arithmetic, with the instruction set chosen at run time.

mod cholesky;
mod dispatch;
mod number;
mod product;
mod real;

pub(crate) use cholesky::Cholesky;
pub(crate) use dispatch::{add_scaled, instruction_set, lane_dot, lane_sum, vectorised};
pub(crate) use number::{Number, SUMS, Summand, mix};
pub(crate) use product::{Left, Packed, Product, Right, Start, add_row_dots};
pub(crate) use real::{Buffer, Real, converted, grow, zeros};
