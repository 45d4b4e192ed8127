//! From data to results, and what to say of them: the path that the command line and Python share.
//!
//! Python's crate needs it to be public. Beyond what the root exports, it is no part of the interface.

mod albums;
mod checkpoints;
mod collection;
mod confinement;
mod denoising;
mod evaluation;
mod examples;
mod fitting;
mod gradient;
mod job;
mod kernel;
mod learning;
mod listings;
mod misgivings;
mod penalties;
mod pictures;
mod prescribing;
mod regulariser;
mod remarks;
mod restoration;
mod roster;
mod screening;
mod segments;
mod sheet_job;
mod sheets;
mod strength;
mod timing;
mod treatment;
mod voice;

pub(crate) use albums::{HotPixel, hot_pixels_table};
pub use checkpoints::Checkpoints;
pub use denoising::strength_for;
pub(crate) use evaluation::{Exam, Grade};
pub use examples::Examples;
pub use fitting::Fitted;
pub use gradient::{directional_derivative, gradient};
pub use job::{Job, Treated, measured_signals};
pub(crate) use learning::read_training_data;
pub use learning::{finish_training, learning_through, start_training, training_data};
pub use regulariser::Regulariser;
pub use restoration::Restored;
pub use roster::SeriesIndex;
pub use segments::Segment;
pub use sheets::SheetFit;
use sheets::denoise_sheet;
pub use strength::Strength;
pub use treatment::{Noise, Treatment};
pub use voice::{Gravity, Interface, Voice, Watcher};

pub use crate::io::{Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
pub use crate::io::{ColumnSummary, Orientation, ParsedTimes, RoleOptions, Roles, SAMPLE_ROWS, TableSummary};
pub use crate::io::{is_narrow_grid, parse_times};
pub use crate::series::series_run_down;
