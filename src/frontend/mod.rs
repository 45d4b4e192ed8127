//! What the command line and Python share: from the contents of a file or an array to the pipeline, and
//! back to results in the same layout.
//!
//! The crate of the Python package needs this module to be public. It is no part of the library's interface.

mod arrays;
mod atom_weights;
mod description;
mod evaluation;
mod examples;
mod gradient;
mod images;
mod kernel;
mod learning;
mod noise_options;
mod run_columns;
mod series_set;
mod tables;

pub use arrays::{ArrayResult, signals_with_gaps, strength_for};
pub use atom_weights::WeightedProblem;
pub use description::{Description, Operands};
pub(crate) use description::{FILE_KEYS, GENERATOR_KEYS, Generated};
pub(crate) use evaluation::{Score, TestSet};
pub use examples::{Examples, SeriesIndex};
pub use gradient::{
    directional_derivative, for_training_loop, gradient, hessian_vector_product, iterate, pullback, rounded_step,
    warn_if_unreliable,
};
pub(crate) use images::{HotPixel, hot_pixels_table};
pub(crate) use kernel::KernelFile;
pub(crate) use learning::read_training_data;
pub use learning::{Checkpoints, finish_training, start_training};
pub(crate) use noise_options::NoiseOptions;
pub(crate) use run_columns::{SELF_EXPLANATORY, history_table, setting_text};
pub use tables::TableFit;

pub use crate::io::{Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
pub use crate::io::{ColumnSummary, Orientation, ParsedTimes, RoleOptions, Roles, SAMPLE_ROWS, TableSummary};
pub use crate::io::{is_narrow_grid, parse_times};
pub use crate::pipeline::{Diagnostic, Interface, Options, Reporter, Severity};
pub use crate::series::series_run_down;
