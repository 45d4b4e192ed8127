//! Series as they are measured: with gaps, weights and times.

mod angles;
mod definition;
mod orientation;
mod time_grid;

pub(crate) use angles::{unwrapped, wrapping_like};
pub use definition::Series;
pub(crate) use definition::{Timing, is_weight};
pub(crate) use orientation::is_set_of_series;
pub use orientation::series_run_down;
pub(crate) use time_grid::{Spacing, TimeGrid, with_bursts_widened};
