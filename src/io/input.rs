//! The one reader behind every command. A file is known by its contents, not by its name.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::array::{Array, write_rows};
use super::file::{at_fault, describe, extension, read_bytes, unreadable, unsuitable};
use super::output::write_with;
use super::table::{ReadOptions, Table};
use super::{Picture, npy};
use crate::error::{Result, ensure};
use crate::learn::Model;
use crate::operator::Dictionary;
use crate::signals::{Matrix, Shape, Signals};

const PICTURE_EXTENSIONS: [&str; 5] = ["png", "tif", "tiff", "jpg", "jpeg"];

pub(crate) fn is_named_as_picture(path: &Path) -> bool {
    PICTURE_EXTENSIONS.contains(&extension(path).as_str())
}

/// Where numbers came from, so that results can go back in the same form.
pub(crate) enum Origin {
    Table(Box<Table>),
    Npy(npy::NpyForm),
}

#[allow(clippy::large_enum_variant)]
pub(crate) enum Input {
    Numbers(Array, Origin),
    Picture(Picture),
}

impl Input {
    /// `note` hears of each guess that the user might want to overrule.
    pub fn read(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let bytes = read_bytes(path)?;
        let parse = || {
            let format = Picture::format_of(&bytes);
            let is_table = format.is_none() && !bytes.starts_with(npy::MAGIC);
            ensure!(
                is_table || options.names().next().is_none(),
                "is not a table, so it has no named columns; leave out --column, --time, --by and --weights"
            );
            ensure!(
                format.is_none() || options.missing.is_empty(),
                "is an image, which has no gaps; leave out --missing"
            );
            let named_as = extension(path);
            let misnamed = is_table && (is_named_as_picture(path) || named_as == "npy");
            ensure!(
                !misnamed,
                "does not start as a .{named_as} file does, so it is damaged or misnamed; save it again"
            );
            Ok(if let Some(format) = format {
                Self::Picture(Picture::decode(&bytes, format)?)
            } else if is_table {
                let (array, table) =
                    Table::read(bytes, options, &|text| note(format!("{}: {text}", describe(path).display())))?;
                Self::Numbers(array, Origin::Table(Box::new(table)))
            } else {
                let (array, layout) = npy::read(&bytes, options)?;
                Self::Numbers(array, Origin::Npy(layout))
            })
        };
        at_fault(path, parse())
    }
}

impl Origin {
    /// Whether this is a `.npy` with several rows and columns, which may be an image.
    pub fn is_grid(&self) -> bool {
        matches!(self, Self::Npy(layout) if layout.dimensions.iter().filter(|&&side| side > 1).count() == 2)
    }

    /// The times of some rows of a table, as they were typed.
    pub fn times_as_typed(&self, rows: &HashSet<u32>) -> HashMap<u32, String> {
        if let Self::Table(table) = self { table.times_as_typed(rows) } else { HashMap::new() }
    }

    /// Writes values in the input's shape, and in its format unless the path asks for the other.
    pub fn write(&self, path: &Path, values: &[f64], width: usize) -> Result<()> {
        match (self, extension(path).as_str()) {
            (Self::Npy(layout), "npy" | "") => write_with(path, |output| npy::write(output, values, layout)),
            (Self::Table(table), other) if other != "npy" => write_with(path, |output| table.write(output, values)),
            _ if width == 1 => write_grid(path, values, width, vec![values.len() as u64]),
            _ => write_grid(path, values, width, vec![(values.len() / width) as u64, width as u64]),
        }
    }
}

fn write_grid(path: &Path, values: &[f64], width: usize, dimensions: Vec<u64>) -> Result<()> {
    write_with(path, |output| match extension(path).as_str() {
        "npy" => npy::write(output, values, &npy::NpyForm { dimensions, single_precision: false, codes: Vec::new() }),
        _ => write_rows(output, values, width),
    })
}

/// One signal a row, as `.npy` or else CSV. Images are a stack in `.npy`, and a lone one keeps its shape in both.
pub(crate) fn write_signals(path: &Path, signals: &Signals) -> Result<()> {
    let (count, Shape { height, width, .. }) = (signals.count(), signals.shape());
    let (row, sides) = match (count, height) {
        (_, 1) => (width, vec![count, width]),
        (1, _) => (width, vec![height, width]),
        _ => (signals.length(), vec![count, height, width]),
    };
    write_grid(path, signals.values(), row, sides.into_iter().map(|side| side as u64).collect())
}

pub(crate) fn write_matrix(path: &Path, matrix: &Matrix) -> Result<()> {
    write_grid(path, matrix.transpose().as_slice(), matrix.ncols(), vec![matrix.nrows() as u64, matrix.ncols() as u64])
}

/// A dictionary, a gradient or FISTA starts: every row and every column of numbers.
pub(crate) fn read_matrix(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Matrix> {
    match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, _) if !array.is_stack => Ok(array.into_matrix()),
        Input::Numbers(..) => Err(unsuitable(path, "has 3 dimensions; give a matrix")),
        Input::Picture(_) => Err(unsuitable(path, "is an image; give a matrix as CSV or .npy")),
    }
}

/// A dense matrix, or the dictionary in a model file.
pub(crate) fn read_dictionary(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Dictionary> {
    if extension(path) == "json" {
        return Ok(Model::load(path)?.dictionary);
    }
    at_fault(path, Dictionary::dense(read_matrix(path, options, note)?))
}

/// A file, or the files of a folder by order of name.
pub(crate) fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    let readable = [PICTURE_EXTENSIONS, ["npy", "csv", "tsv", "txt", "dat"]].concat();
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let listed =
        path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut files = listed.map_err(|error| unreadable(path, error))?;
    let hidden = |file: &Path| file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    files.retain(|file| readable.contains(&extension(file).as_str()) && !hidden(file));
    // Beside images, a text file is a read-me or a list.
    let is_image = |file: &PathBuf| is_named_as_picture(file);
    if files.iter().any(is_image) {
        files.retain(is_image);
    }
    files.sort();
    if files.is_empty() {
        Err(unsuitable(path, format!("has no files ending in .{}; name a folder that does", readable.join(", ."))))
    } else {
        Ok(files)
    }
}
