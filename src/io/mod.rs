//! Reading and writing files: tables, workbooks, NumPy arrays, images, models and checkpoints.
//!
//! Start at `input`, through which commands read, and at `origin`, which writes results in the layout of their input.

mod array;
mod file;
mod format;
mod image;
mod input;
mod model;
mod numpy;
mod origin;
mod output;
mod overwrite;
mod series_table;
mod table;
mod tidy;
mod workbook;
mod worksheet;

pub(crate) use array::{Array, FEW_COLUMNS, matrix_csv, transposed};
pub(crate) use file::{at_fault, describe, file_and_part, is_stream, read_bytes, unsuitable};
pub(crate) use format::{Format, OutputKind, ensure_format, extension, name_without_gzip};
pub(crate) use image::{Destination, ImageStack, Layer, Picture};
pub(crate) use input::{
    Input, files_in, is_hidden, is_named_as_picture, read_dictionary, read_matrix, read_planes, read_spectra,
};
pub(crate) use origin::{Origin, write_matrix, write_series, write_signals};
pub(crate) use output::{Target, ensure_folder, ensure_writable, is_same_file, remove_unfinished_files, write_bytes};
pub(crate) use overwrite::{Journal, ResultOf, ensure_no_contents_are_lost};
pub(crate) use series_table::DAY;
pub use series_table::{Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
pub(crate) use table::ReadOptions;
pub use table::{
    ColumnSummary, Orientation, ParsedTimes, RoleOptions, Roles, SAMPLE_ROWS, TableSummary, is_narrow_grid, parse_times,
};
pub(crate) use tidy::{Tidy, grouped, row, significant};
