//! A grid of numbers as a file holds it, before it is interpreted as series, images or a matrix.
//!
//! The readers of tables and of NumPy files both produce an [`Array`]. The limits on the size of an input are here too.
//! They are round numbers that bound the memory that a file can claim, and `docs/files.md` lists them.

use std::io::Write;

use super::series_table::{Annotations, SeriesTable};
use super::table::ReadOptions;
use crate::error::ensure_memory;
use crate::error::{Result, ensure};
use crate::series::series_run_down;
use crate::signals::{Matrix, Shape, Signals};

/// The maximum number of values in one input, which take 2 GiB as `f64`.
pub(super) const MAX_VALUES: usize = 1 << 28;

/// The maximum number of pixels in one page of an image file.
const MAX_PAGE_PIXELS: usize = 200_000_000;
/// The maximum size of a decoded page, which allows four bands of `f32` at the maximum number of pixels.
const MAX_PAGE_BYTES: usize = 16 * MAX_PAGE_PIXELS;

/// A table with fewer columns than this more likely holds a series in each column than a signal in each row.
/// The value is a heuristic, which `tests/suite/rows.rs` covers.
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

    /// Marks the columns as the series, by naming them, if the user asks for that or the numbers suggest it.
    pub(super) fn orient(
        &mut self,
        options: &ReadOptions,
        column_name: impl Fn(usize) -> String,
        note: &dyn Fn(String),
    ) {
        let is_undecided = options.finds_orientation
            && !(self.is_stack || self.runs_down() || options.takes_whole_rows() || options.columns)
            && options.signal_length != Some(self.shape.width);
        let columns_look_like_series = is_undecided && series_run_down(&self.values, self.shape.width);
        if columns_look_like_series {
            note("neighbours are alike down its columns and not along its rows, so each column is taken as a series; give --rows if each row is a signal".into());
        }
        if columns_look_like_series || options.columns {
            self.annotations.names = (0..self.shape.width).map(column_name).collect();
        }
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

    pub fn into_matrix(self) -> Matrix {
        Matrix::from_row_slice(self.shape.height, self.shape.width, &self.values)
    }
}

/// Reorders a row-major grid with `width` columns into column-major order.
pub(crate) fn transposed(values: Vec<f64>, width: usize) -> Vec<f64> {
    if width == 1 || width == values.len() {
        return values;
    }
    (0..width).flat_map(|column| values[column..].iter().step_by(width)).copied().collect()
}

/// Writes a row-major grid as CSV or TSV. Each number has the fewest digits that read back exactly.
pub(super) fn write_rows(output: &mut dyn Write, values: &[f64], width: usize, delimiter: u8) -> std::io::Result<()> {
    let mut digits = ryu::Buffer::new();
    for (index, &value) in values.iter().enumerate() {
        output.write_all(digits.format(value).as_bytes())?;
        output.write_all(&[if (index + 1).is_multiple_of(width) { b'\n' } else { delimiter }])?;
    }
    Ok(())
}

pub(crate) fn matrix_csv(matrix: &Matrix) -> Vec<u8> {
    let mut text = Vec::new();
    write_rows(&mut text, matrix.transpose().as_slice(), matrix.ncols(), b',').expect("memory is writable");
    text
}
