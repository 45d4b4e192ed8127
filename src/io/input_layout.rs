//! Writing numbers in the format that a path names.
//!
//! A result keeps the layout of its input where the format allows: a table keeps its other columns and its dialect,
//! and an array keeps its dimensions and precision. [`InputLayout`] remembers that layout.

use std::collections::{HashMap, HashSet};
use std::io::Write;
use std::path::Path;

use super::file::file_and_part;
use super::format::{Format, OutputKind, delimiter_for, ensure_format, extension};
use super::numpy::NpyLayout;
use super::output::write_with;
use super::table::Table;
use super::workbook;
use super::worksheet::Worksheet;
use crate::error::{ErrorKind, Result};
use crate::signals::{Matrix, Shape, Signals};

/// The layout of the file that an array was read from.
pub(crate) enum InputLayout {
    Table(Box<Table>),
    Npy(NpyLayout),
}

impl InputLayout {
    /// Returns whether the input was a `.npy` with several rows and columns, which may be an image.
    pub fn is_grid(&self) -> bool {
        matches!(self, Self::Npy(layout) if layout.dimensions.iter().filter(|&&side| side > 1).count() == 2)
    }

    pub fn is_single_precision(&self) -> bool {
        matches!(self, Self::Npy(layout) if layout.single_precision)
    }

    pub fn times_as_typed(&self, rows: &HashSet<u32>) -> HashMap<u32, String> {
        if let Self::Table(table) = self { table.times_as_typed(rows) } else { HashMap::new() }
    }

    /// Checks, before any work, that a result of the same size as the input's `values` can be written to `out`.
    pub fn ensure_can_write(&self, [input, out]: [&Path; 2], values: &[f64], width: usize) -> Result<()> {
        let (input, _) = file_and_part(input);
        match (self, Format::of(out)) {
            (Self::Table(table), _)
                if delimiter_for(out) == b'\t' && !table.is_tab_separated() && delimiter_for(input) != b'\t' =>
            {
                let message =
                    "is named as if tabs divided it, but a table keeps its delimiter; end the name in .csv or .txt";
                Err(ErrorKind::Unwritable.in_file(out, message))
            }
            (Self::Table(table), Some(Format::Workbook)) => {
                workbook::ensure_holds_sheet(out, &table.to_worksheet(values))
            }
            (_, Some(Format::Workbook)) => workbook::ensure_holds(out, values.len() / width, width),
            // An instrument's text file keeps whatever extension it has.
            (Self::Table(table), None) if table.worksheet.is_none() && extension(input) == extension(out) => Ok(()),
            (Self::Table(table), None) if table.las.is_some() && extension(out) == "las" => Ok(()),
            _ => ensure_format(out, &[OutputKind::Numbers]),
        }
    }

    /// Writes values in the input's shape, and in its format unless the path asks for another.
    pub fn write(&self, path: &Path, values: &[f64], width: usize) -> Result<()> {
        let format = Format::of(path);
        match (self, format) {
            (Self::Npy(layout), Some(Format::Npy | Format::Npz | Format::Unnamed)) => {
                write_with(path, |output| layout.write(output, format, values.iter().copied()))
            }
            (Self::Table(table), Some(Format::Workbook)) => workbook::save(path, &table.to_worksheet(values)),
            (Self::Npy(..), _) | (_, Some(Format::Npy | Format::Npz)) if width == 1 => write_series(path, values),
            (Self::Npy(..), _) | (_, Some(Format::Npy | Format::Npz)) => {
                write_grid(path, values, width, &[values.len() / width, width])
            }
            (Self::Table(table), _) if table.worksheet.is_some() => {
                write_with(path, |output| table.to_worksheet(values).write_text(output, delimiter_for(path)))
            }
            (Self::Table(table), _) => write_with(path, |output| table.write(output, values)),
        }
    }
}

/// Writes values as a table with `width` columns, or as an array with these `dimensions`.
fn write_grid(path: &Path, values: &[f64], width: usize, dimensions: &[usize]) -> Result<()> {
    let layout = NpyLayout { dimensions: dimensions.into(), ..NpyLayout::default() };
    match Format::of(path) {
        Some(Format::Npy | Format::Npz) => InputLayout::Npy(layout).write(path, values, width),
        Some(Format::Workbook) => workbook::save(path, &Worksheet::of_numbers(values, width)),
        _ => write_with(path, |output| write_rows(output, values, width, delimiter_for(path))),
    }
}

/// Writes one signal in each row. A single image keeps its rows and columns, and in an array several form a stack.
pub(crate) fn write_signals(path: &Path, signals: &Signals) -> Result<()> {
    let count = signals.count();
    let Shape { height, width, .. } = signals.shape();
    match (count, height) {
        (_, 1) => write_grid(path, signals.values(), width, &[count, width]),
        (1, _) => write_grid(path, signals.values(), width, &[height, width]),
        _ => write_grid(path, signals.values(), signals.length(), &[count, height, width]),
    }
}

/// Writes one series as a column of a table, or as an array of one dimension.
pub(crate) fn write_series(path: &Path, values: &[f64]) -> Result<()> {
    write_grid(path, values, 1, &[values.len()])
}

pub(crate) fn write_matrix(path: &Path, matrix: &Matrix) -> Result<()> {
    write_grid(path, matrix.transpose().as_slice(), matrix.ncols(), &[matrix.nrows(), matrix.ncols()])
}

/// Writes a row-major grid as CSV or TSV. Each number has the fewest digits that read back exactly.
fn write_rows(output: &mut dyn Write, values: &[f64], width: usize, delimiter: u8) -> std::io::Result<()> {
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
