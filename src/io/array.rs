//! A grid of numbers as a file holds it, before it is taken as signals, an image or a dictionary.

use std::io::Write;

use super::series_table::{Annotations, SeriesTable};
use super::table::ReadOptions;
use crate::error::{Result, ensure};
use crate::memory::ensure_memory;
use crate::series::series_run_down;
use crate::signals::{Matrix, Shape, Signals};

/// The most numbers in one input.
pub(super) const MOST_VALUES: usize = 1 << 28;

/// The most pixels in an image or a page, and the most bytes.
const MOST_PIXELS: usize = 200_000_000;
const MOST_BYTES: usize = 16 * MOST_PIXELS;

/// Fewer columns than this are more likely series than the samples of a row.
pub(crate) const FEW_COLUMNS: usize = 16;

/// Checks the size that a file claims for an image, before anything is allocated by it.
pub(super) fn ensure_holdable(Shape { height, width, .. }: Shape, bytes_a_pixel: usize) -> Result<()> {
    let pixels = height.saturating_mul(width);
    ensure!(
        (1..=MOST_PIXELS).contains(&pixels) && pixels.saturating_mul(bytes_a_pixel) <= MOST_BYTES,
        "has {width} × {height} pixels, but the limit is 200 megapixels and 3.2 GB a page; cut it into parts"
    );
    ensure_memory(pixels * bytes_a_pixel, "read it")
}

pub(crate) struct Array {
    pub shape: Shape,
    /// Row by row, with NaN at any gaps.
    pub values: Vec<f64>,
    /// Whether the values are those of images of that shape, one after another.
    pub is_stack: bool,
    pub annotations: Annotations,
}

impl Array {
    /// Whether each column is a series. If not, each row is.
    pub fn runs_down(&self) -> bool {
        self.shape.width == 1 || !self.annotations.names.is_empty()
    }

    /// Takes the columns as the series where the user, or failing that the numbers, say so. `name` names a column.
    pub(super) fn orient(&mut self, options: &ReadOptions, name: impl Fn(usize) -> String, note: &dyn Fn(String)) {
        let is_open = options.finds_orientation
            && !(self.is_stack || self.runs_down() || options.takes_whole_rows() || options.columns)
            && options.signal_length != Some(self.shape.width);
        let is_found = is_open && series_run_down(&self.values, self.shape.width);
        if is_found {
            note("neighbours are alike down its columns and not along its rows, so each column is taken as a series; give --rows if each row is a signal".into());
        }
        if is_found || options.columns {
            self.annotations.names = (0..self.shape.width).map(name).collect();
        }
    }

    pub fn into_series_table(self) -> SeriesTable {
        let (Shape { height, width, .. }, runs_down) = (self.shape, self.runs_down());
        let (values, length) = if runs_down { (transposed(self.values, width), height) } else { (self.values, width) };
        SeriesTable { values, length, annotations: self.annotations }
    }

    pub fn into_image(self) -> Result<Signals> {
        Signals::new(self.shape, self.values)
    }

    pub fn into_matrix(self) -> Matrix {
        Matrix::from_row_slice(self.shape.height, self.shape.width, &self.values)
    }
}

/// From rows of this width to columns.
pub(crate) fn transposed(values: Vec<f64>, width: usize) -> Vec<f64> {
    if width == 1 || width == values.len() {
        return values;
    }
    (0..width).flat_map(|column| values[column..].iter().step_by(width)).copied().collect()
}

/// Plain CSV or TSV, with the fewest digits that read back exactly.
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
