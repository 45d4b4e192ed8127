//! Series as they are measured: with gaps, weights and times.

mod definition;
mod orientation;
mod time_grid;

pub use definition::Series;
pub(crate) use definition::{Timing, is_weight};
pub use orientation::series_run_down;
pub(crate) use time_grid::{Spacing, TimeGrid};
