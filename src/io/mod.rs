//! Reading and writing files: tables, workbooks, NumPy arrays, images, models and checkpoints.
//!
//! Start at `input`, through which commands read, and at `input_layout`, which writes results in the layout of their input.

mod array;
mod file;
mod format;
mod image;
mod input;
mod input_layout;
mod model;
mod numpy;
mod output;
mod overwrite;
mod result_table;
mod table;
mod workbook;
mod worksheet;

pub use array::{Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
pub(crate) use array::{Array, DAY, transposed};
pub(crate) use file::{file_and_part, input_name, is_stream, read_bytes, unsuitable, with_file_context};
pub(crate) use format::{Format, OutputKind, ensure_format, extension, name_without_gzip};
pub(crate) use image::{Destination, ImageStack, Layer, Picture};
pub(crate) use input::{
    Input, files_in, has_array_extension, has_data_extension, has_image_extension, is_hidden, read_dictionary,
    read_matrix, read_planes, read_spectra,
};
pub(crate) use input_layout::{InputLayout, matrix_csv, write_matrix, write_series, write_signals};
pub(crate) use output::{Target, ensure_folder, ensure_writable, is_same_file, remove_unfinished_files, write_bytes};
pub(crate) use overwrite::{Journal, ResultOf, ensure_no_contents_are_lost};
pub(crate) use result_table::{ResultTable, format_count, format_significant, row};
pub(crate) use table::ReadOptions;
pub use table::{
    ColumnSummary, Orientation, ParsedTimes, RoleOptions, Roles, SAMPLE_ROWS, TableSummary, is_narrow_grid, parse_times,
};
