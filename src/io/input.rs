//! The one reader behind every command. A file is known by its contents, not by its name.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::array::{Array, write_rows};
use super::file::{at_fault, describe, extension, read_bytes, unreadable, unsuitable};
use super::output::write_with;
use super::signature::refuse_foreign_format;
use super::table::{ReadOptions, Table};
use super::{Album, Layer, npy};
use crate::error::{Result, ensure};
use crate::learn::Model;
use crate::operator::Dictionary;
use crate::signals::{Matrix, Shape, Signals};
use crate::sorting::sort_by;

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
    Pictures(Album),
}

impl Input {
    /// `note` hears of each guess that the user might want to overrule.
    pub fn read(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let has_no_names = || {
            ensure!(
                options.names().next().is_none(),
                "is not a table, so it has no named columns; leave out --column, --time, --by and --weights"
            );
            Ok(())
        };
        let pictures = |album: Result<Album>| {
            has_no_names()?;
            ensure!(
                options.images_take_gaps || options.missing.is_empty(),
                "is an image, and this job takes no gaps in those; leave out --missing"
            );
            Ok(Self::Pictures(if options.images_take_gaps { album?.allowing_gaps(&options.missing)? } else { album? }))
        };
        if let Some(album) = Album::open(path) {
            return at_fault(path, pictures(album));
        }
        let mut bytes = read_bytes(path)?;
        let note = &|text| note(format!("{}: {text}", describe(path).display()));
        let parse = || {
            if let Some(album) = Album::decode(&mut bytes) {
                return pictures(album);
            }
            if bytes.starts_with(npy::MAGIC) {
                has_no_names()?;
                let (array, layout) = npy::read(&bytes, options, note)?;
                return Ok(Self::Numbers(array, Origin::Npy(layout)));
            }
            refuse_foreign_format(&bytes)?;
            let named_as = extension(path);
            ensure!(
                !is_named_as_picture(path) && named_as != "npy",
                "does not start as a .{named_as} file does, so it is damaged or misnamed; save it again"
            );
            let (array, table) = Table::read(bytes, options, note)?;
            Ok(Self::Numbers(array, Origin::Table(Box::new(table))))
        };
        at_fault(path, parse())
    }
}

impl Origin {
    /// Whether this is a `.npy` with several rows and columns, which may be an image.
    pub fn is_grid(&self) -> bool {
        matches!(self, Self::Npy(layout) if layout.dimensions.iter().filter(|&&side| side > 1).count() == 2)
    }

    pub fn is_single_precision(&self) -> bool {
        matches!(self, Self::Npy(layout) if layout.single_precision)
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
            _ if width == 1 => write_series(path, values),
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

/// A column, or an array of one dimension.
pub(crate) fn write_series(path: &Path, values: &[f64]) -> Result<()> {
    write_grid(path, values, 1, vec![values.len() as u64])
}

pub(crate) fn write_matrix(path: &Path, matrix: &Matrix) -> Result<()> {
    write_grid(path, matrix.transpose().as_slice(), matrix.ncols(), vec![matrix.nrows() as u64, matrix.ncols() as u64])
}

/// A dictionary, a gradient or FISTA starts: every row and every column of numbers.
pub(crate) fn read_matrix(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Matrix> {
    match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, _) if !array.is_stack => Ok(array.into_matrix()),
        Input::Numbers(..) => Err(unsuitable(path, "has 3 dimensions; give a matrix")),
        Input::Pictures(_) => Err(unsuitable(path, "is an image; give a matrix as CSV or .npy")),
    }
}

/// A mask or a kernel: a grid of numbers, a stack of them, or the pages of an image. The flag tells of a `.npy` of one
/// dimension, which is read as a column.
pub(crate) fn read_planes(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Signals, bool)> {
    let mut album = match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, origin) => {
            return Ok((
                at_fault(path, array.into_image())?,
                matches!(origin, Origin::Npy(form) if form.dimensions.len() < 2),
            ));
        }
        Input::Pictures(album) => album,
    };
    let count = album.pages();
    let page = |page: usize| {
        let picture = album.take(page)?;
        let layers: Vec<Layer> = picture.layers();
        ensure!(layers.len() == 1, "has several bands; give one, or red, green and blue");
        Ok(picture.read(layers[0]))
    };
    let pages = at_fault(path, (0..count).map(page).collect::<Result<Vec<_>>>())?;
    if pages.iter().any(|page| page.shape() != pages[0].shape()) {
        return Err(unsuitable(path, "has pages of different sizes; make them equal"));
    }
    Ok((Signals::trusted(pages[0].shape(), pages.into_iter().flat_map(Signals::into_values).collect()), false))
}

/// A complex `.npy`, with each real part followed by its imaginary part; its sides; and whether it had single precision.
pub(crate) fn read_spectra(path: &Path) -> Result<(Vec<f64>, Vec<usize>, bool)> {
    at_fault(path, npy::read_complex(&read_bytes(path)?))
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
    sort_by(&mut files, Ord::cmp);
    if files.is_empty() {
        Err(unsuitable(path, format!("has no files ending in .{}; name a folder that does", readable.join(", ."))))
    } else {
        Ok(files)
    }
}
