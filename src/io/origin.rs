//! Writing numbers in the format that a path names, and in the form of the file that they came from.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::array::write_rows;
use super::file::file_and_part;
use super::format::{Format, OutputKind, delimiter_for, ensure_format, extension};
use super::numpy::Archive;
use super::numpy::{self, NpyForm};
use super::output::write_with;
use super::table::Table;
use super::workbook;
use super::worksheet::Worksheet;
use crate::error::{ErrorKind, Result};
use crate::signals::{Matrix, Shape, Signals};

/// Where numbers came from, so that results can go back in the same form.
pub(crate) enum Origin {
    Table(Box<Table>),
    /// With the archive that it is in, if any.
    Npy(NpyForm, Option<Archive>),
}

impl Origin {
    /// Whether this is a `.npy` with several rows and columns, which may be an image.
    pub fn is_grid(&self) -> bool {
        matches!(self, Self::Npy(form, _) if form.dimensions.iter().filter(|&&side| side > 1).count() == 2)
    }

    pub fn is_single_precision(&self) -> bool {
        matches!(self, Self::Npy(form, _) if form.single_precision)
    }

    /// The times of some rows of a table, as they were typed.
    pub fn times_as_typed(&self, rows: &HashSet<u32>) -> HashMap<u32, String> {
        if let Self::Table(table) = self { table.times_as_typed(rows) } else { HashMap::new() }
    }

    /// Fails now, before any work, if results like these `values` of the file `input` could not go to `out`.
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
            (Self::Table(table), None) if !table.is_from_workbook() && extension(input) == extension(out) => Ok(()),
            (Self::Table(table), None) if table.is_las() && extension(out) == "las" => Ok(()),
            _ => ensure_format(out, &[OutputKind::Numbers]),
        }
    }

    /// Writes values in the input's shape, and in its format unless the path asks for another.
    pub fn write(&self, path: &Path, values: &[f64], width: usize) -> Result<()> {
        match (self, Format::of(path)) {
            (Self::Npy(form, archive), Some(Format::Npz))
            | (Self::Npy(form, archive @ Some(_)), Some(Format::Unnamed)) => write_with(path, |output| {
                numpy::write_npz(output, archive.as_ref(), |output| numpy::write(output, values, form))
            }),
            (Self::Npy(form, _), Some(Format::Npy | Format::Unnamed)) => {
                write_with(path, |output| numpy::write(output, values, form))
            }
            (Self::Table(table), Some(Format::Workbook)) => workbook::save(path, &table.to_worksheet(values)),
            (Self::Npy(..), _) | (_, Some(Format::Npy | Format::Npz)) if width == 1 => write_series(path, values),
            (Self::Npy(..), _) | (_, Some(Format::Npy | Format::Npz)) => {
                write_grid(path, values, width, &[values.len() / width, width])
            }
            (Self::Table(table), _) if table.is_from_workbook() => {
                write_with(path, |output| table.to_worksheet(values).write_text(output, delimiter_for(path)))
            }
            (Self::Table(table), _) => write_with(path, |output| table.write(output, values)),
        }
    }
}

/// Rows of this `width` in a table, or an array with these `sides`.
fn write_grid(path: &Path, values: &[f64], width: usize, sides: &[usize]) -> Result<()> {
    let form = NpyForm { dimensions: sides.iter().map(|&side| side as u64).collect(), ..NpyForm::default() };
    match Format::of(path) {
        Some(Format::Npy) => write_with(path, |output| numpy::write(output, values, &form)),
        Some(Format::Npz) => {
            write_with(path, |output| numpy::write_npz(output, None, |output| numpy::write(output, values, &form)))
        }
        Some(Format::Workbook) => workbook::save(path, &Worksheet::of_numbers(values, width)),
        _ => write_with(path, |output| write_rows(output, values, width, delimiter_for(path))),
    }
}

/// One signal a row. Images are a stack in an array, and a lone one keeps its shape in a table too.
pub(crate) fn write_signals(path: &Path, signals: &Signals) -> Result<()> {
    let (count, Shape { height, width, .. }) = (signals.count(), signals.shape());
    match (count, height) {
        (_, 1) => write_grid(path, signals.values(), width, &[count, width]),
        (1, _) => write_grid(path, signals.values(), width, &[height, width]),
        _ => write_grid(path, signals.values(), signals.length(), &[count, height, width]),
    }
}

/// A column, or an array of one dimension.
pub(crate) fn write_series(path: &Path, values: &[f64]) -> Result<()> {
    write_grid(path, values, 1, &[values.len()])
}

pub(crate) fn write_matrix(path: &Path, matrix: &Matrix) -> Result<()> {
    write_grid(path, matrix.transpose().as_slice(), matrix.ncols(), &[matrix.nrows(), matrix.ncols()])
}
