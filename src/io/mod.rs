//! Files: tables, workbooks, NumPy arrays, images, models and checkpoints.

mod array;
mod atomic;
mod container;
mod file;
mod format;
mod image;
mod input;
mod journal;
mod model;
mod npy;
mod npz;
mod origin;
mod output;
mod series_table;
mod signature;
mod table;
mod tidy;
mod workbook;
mod worksheet;

pub(crate) use array::{Array, FEW_COLUMNS, matrix_csv, transposed};
pub(crate) use atomic::remove_unfinished_files;
pub(crate) use container::{ResultOf, ensure_no_contents_are_lost};
pub(crate) use file::{at_fault, describe, file_and_part, is_stream, read_bytes, unsuitable};
pub(crate) use format::{Format, OutputKind, ensure_format, extension, name_without_gzip};
pub(crate) use image::{Destination, ImageStack, Layer, Picture};
pub(crate) use input::{
    Input, files_in, is_hidden, is_named_as_picture, read_dictionary, read_matrix, read_planes, read_spectra,
};
pub(crate) use journal::Journal;
pub(crate) use origin::{Origin, write_matrix, write_series, write_signals};
pub(crate) use output::{Target, ensure_folder, ensure_writable, is_same_file, write_bytes};
pub(crate) use series_table::DAY;
pub use series_table::{Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
pub(crate) use table::ReadOptions;
pub use table::{
    ColumnSummary, Orientation, ParsedTimes, RoleOptions, Roles, SAMPLE_ROWS, TableSummary, is_narrow_grid, parse_times,
};
pub(crate) use tidy::{Tidy, grouped, row, significant};
