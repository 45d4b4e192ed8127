//! The numbers of an input, with what is known of their samples.
//!
//! The readers of tables and of NumPy files both produce an [`Array`], which is the grid as the file holds it. Its series
//! make a [`SeriesTable`], which the Python package builds too. The limits on the size of an input are round numbers
//! that bound the memory that a file can claim, and `docs/reference.md` lists them.

use crate::error::{Result, ensure, ensure_memory};
use crate::signals::{Shape, Signals};

/// The length of a day in seconds.
pub(crate) const DAY: f64 = 86_400.0;

/// The maximum number of values in one input, which take 2 GiB as `f64`.
pub(super) const MAX_VALUES: usize = 1 << 28;

/// The maximum number of pixels in one page of an image file.
const MAX_PAGE_PIXELS: usize = 200_000_000;
/// The maximum size of a decoded page, which allows four bands of `f32` at the maximum number of pixels.
const MAX_PAGE_BYTES: usize = 16 * MAX_PAGE_PIXELS;

/// A table with fewer columns than this more likely holds a series in each column than a signal in each row.
/// The value is a heuristic, which `tests/suite/table_rows.rs` covers.
pub(crate) const MIN_ROW_SIGNAL_LENGTH: usize = 16;

/// Checks the size that a file declares for an image, so that a damaged header cannot cause a huge allocation.
pub(super) fn ensure_image_fits(Shape { height, width, .. }: Shape, bytes_per_pixel: usize) -> Result<()> {
    let pixels = height.saturating_mul(width);
    ensure!(
        (1..=MAX_PAGE_PIXELS).contains(&pixels) && pixels.saturating_mul(bytes_per_pixel) <= MAX_PAGE_BYTES,
        "has {width} × {height} pixels, but the limit is 200 megapixels and 3.2 GB a page; cut it into parts"
    );
    ensure_memory(pixels * bytes_per_pixel, "read it")
}

pub(crate) struct Array {
    /// The rows and columns of the grid, or of one image if the array is a stack.
    pub shape: Shape,
    /// The values in row-major order, with NaN at each gap.
    pub values: Vec<f64>,
    /// Whether the values are several images, one after another.
    pub is_stack: bool,
    pub annotations: Annotations,
}

impl Array {
    /// Returns true if each column is a series, and false if each row is.
    pub fn runs_down(&self) -> bool {
        self.shape.width == 1 || !self.annotations.names.is_empty()
    }

    pub fn into_series_table(self) -> SeriesTable {
        let Shape { height, width, .. } = self.shape;
        let (values, length) =
            if self.runs_down() { (transposed(self.values, width), height) } else { (self.values, width) };
        SeriesTable { values, length, annotations: self.annotations }
    }

    pub fn into_image(self) -> Result<Signals> {
        Signals::new(self.shape, self.values)
    }
}

/// Reorders a row-major grid with `width` columns into column-major order.
pub(crate) fn transposed(values: Vec<f64>, width: usize) -> Vec<f64> {
    if width == 1 || width == values.len() {
        return values;
    }
    (0..width).flat_map(|column| values[column..].iter().step_by(width)).copied().collect()
}

/// Series of equal length. Each is a column of a table, or a row that is a signal.
pub struct SeriesTable {
    /// The samples of one series after another, with NaN at the gaps.
    pub values: Vec<f64>,
    /// The number of samples in each series.
    pub length: usize,
    /// What else is known of the series and their samples.
    pub annotations: Annotations,
}

/// The names, times, groups and weights that come with the series of a table.
#[derive(Default)]
pub struct Annotations {
    /// The name of each series if the series are columns, which measure different things. Rows have no names.
    pub names: Vec<String>,
    /// The axis that the series share.
    pub timeline: Option<Timeline>,
    /// The groups that the user has asked for.
    pub groups: Option<Grouping>,
    /// A column that seems to group the rows, although the user has asked for no groups.
    pub group_column: Option<GroupColumn>,
    /// A weight for each sample of one series, which all the series share, or a weight for each value.
    pub weights: Option<Vec<f64>>,
    /// The line number of each sample, if the series are the columns of a file.
    pub rows: Vec<u32>,
    /// A description of each kind of line in the file that is not data.
    pub passed_over: Vec<String>,
}

/// What the times of an axis count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeKind {
    /// The times are plain numbers in any unit.
    Number,
    /// The times are seconds since 1970.
    Date,
    /// The times are seconds since midnight.
    Clock,
}

/// The time or position of each sample.
pub struct Timeline {
    /// The name of the axis, in the form that the option `time` accepts.
    pub name: String,
    /// The times less the `origin`. A time is NaN only where every series has a gap.
    pub times: Vec<f64>,
    /// The offset that was subtracted from the times, so that large ones keep their last digits.
    pub origin: f64,
    /// What the times count.
    pub kind: TimeKind,
    /// Whether the user named the axis. The spacing of an axis that was only detected is not used.
    pub is_given: bool,
    /// Whether the samples may be sorted by the axis even if the user did not name it.
    pub gives_order: bool,
}

/// A column that seems to divide the rows into several series.
pub struct GroupColumn {
    /// The name of the column, in the form that the option `by` accepts.
    pub name: String,
    /// Whether the column both tells apart the rows of one time, and accounts for the jumps between their values.
    pub is_certain: bool,
}

/// The division of the samples into groups, each of which is a series of its own.
pub struct Grouping {
    /// The name of the column that holds the labels.
    pub name: String,
    /// The label of each group, in order of first appearance.
    pub labels: Vec<String>,
    /// The group of each sample, as an index into `labels`.
    pub of_sample: Vec<usize>,
}
