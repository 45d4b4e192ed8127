//! Series as they are measured: with gaps, weights and times.

mod arrangement;
mod definition;
mod orientation;
mod spacing;
mod track;

pub(crate) use arrangement::Arrangement;
pub use definition::Series;
pub(crate) use definition::{Timing, is_weight};
pub use orientation::series_run_down;
pub(crate) use spacing::Spacing;
pub(crate) use track::{Track, bridge};
