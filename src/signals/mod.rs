//! Signals and their dimensions.

mod batch;
mod colour;
mod shape;
mod statistics;

pub(crate) use batch::{LARGEST_VALUE, ensure_paired_sets, ensure_usable, is_usable};
pub use batch::{Matrix, Signals};
pub(crate) use colour::{from_opponent_planes, opponent_colours, opponent_planes};
pub use shape::Shape;
pub(crate) use statistics::{
    compensated_dot, dot, largest_magnitude, mad_sigma, mean, median, quantile, range, squared_distance, trimmed_sigma,
};
