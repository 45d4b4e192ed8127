//! The entry point through which every command reads its inputs.
//!
//! [`Input::read`] identifies a file by its contents, not by its name, and passes it to the reader of that format.
//! The other functions read an input that must have a certain form, or list the inputs in a folder.

use std::path::{Path, PathBuf};

use super::array::Array;
use super::file::{OpenFile, file_and_part, input_name, unreadable, unsuitable, with_file_context};
use super::format::{extension, refuse_unsupported_format};
use super::image::ImageStack;
use super::input_layout::InputLayout;
use super::numpy::{Archive, NPY_MAGIC, NpyLayout, ZIP_MAGIC, open_zip, read_complex_npy, read_npy};
use super::table::{ReadOptions, Table};
use super::workbook;
use crate::error::{Error, Result, ensure};
use crate::learn::Model;
use crate::operator::Dictionary;
use crate::signals::{Matrix, Signals};

const PICTURE_EXTENSIONS: [&str; 5] = ["png", "tif", "tiff", "jpg", "jpeg"];
const DATA_EXTENSIONS: [&str; 8] = ["npy", "npz", "csv", "tsv", "txt", "dat", "las", "xlsx"];

pub(crate) fn has_image_extension(path: &Path) -> bool {
    PICTURE_EXTENSIONS.contains(&extension(path).as_str())
}

/// Whether the path names a NumPy array, or an archive of them.
pub(crate) fn has_array_extension(path: &Path) -> bool {
    ["npy", "npz"].contains(&extension(file_and_part(path).0).as_str())
}

#[allow(clippy::large_enum_variant)]
pub(crate) enum Input {
    Numbers(Array, InputLayout),
    Images(ImageStack),
}

impl Input {
    /// Reads a file of any supported format. Each guess that the user might want to overrule is passed to `note`.
    pub fn read(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let (file, part) = file_and_part(path);
        let note = |text| note(format!("{}: {text}", input_name(path).display()));
        with_file_context(path, Self::read_part(file, part.or(options.sheet.as_deref()), options, &note))
    }

    /// Reads a file, or the sheet of a workbook or the array of an archive that `part` names.
    fn read_part(file: &Path, part: Option<&str>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let from_table = |(array, table)| Self::Numbers(array, InputLayout::Table(Box::new(table)));
        let note_unused_part = || {
            if let Some(part) = part {
                note(format!("it has no sheets, so `{part}` plays no part"));
            }
        };
        if let Some(image_stack) = ImageStack::open_tiff(file) {
            note_unused_part();
            return Self::from_images(image_stack, options);
        }
        let source = OpenFile::open(file)?;
        if source.prefix.starts_with(ZIP_MAGIC) {
            let zip = open_zip(source.read_all()?)?;
            if zip.index_for_name(workbook::WORKBOOK_MEMBER).is_some() {
                let sheet = workbook::read(zip.into_inner().into_inner(), part, note)?;
                return Table::read_worksheet(sheet, options, note).map(from_table);
            }
            let mut archive = Archive::choose(zip, part)?;
            let (array, layout) = read_npy(archive.open_array(file)?, options, note)?;
            return Ok(Self::Numbers(array, InputLayout::Npy(NpyLayout { archive: Some(archive), ..layout })));
        }
        note_unused_part();
        if source.prefix.starts_with(NPY_MAGIC) {
            let (array, layout) = read_npy(source, options, note)?;
            return Ok(Self::Numbers(array, InputLayout::Npy(layout)));
        }
        refuse_unsupported_format(&source.prefix)?;
        let mut bytes = source.read_all()?;
        if let Some(image_stack) = ImageStack::decode(&mut bytes) {
            return Self::from_images(image_stack, options);
        }
        let named_as = extension(file);
        ensure!(
            !has_image_extension(file) && !has_array_extension(file),
            "does not start as a .{named_as} file does, so it is damaged or misnamed; save it again"
        );
        Table::read(bytes, options, note).map(from_table)
    }

    fn from_images(image_stack: Result<ImageStack>, options: &ReadOptions) -> Result<Self> {
        options.ensure_names_no_column()?;
        ensure!(
            options.images_take_gaps || options.missing.is_empty(),
            "is an image, and this job takes no gaps in those; leave out --missing"
        );
        let parse = |text: &String| {
            let message = format!("is an image, in which `{text}` cannot stand; give --missing a number");
            text.trim().parse().map_err(|_| Error::Invalid(message))
        };
        let mut image_stack = image_stack?;
        if options.images_take_gaps {
            image_stack.gap_codes = Some(
                options
                    .missing
                    .iter()
                    .filter(|word| !word.eq_ignore_ascii_case("none"))
                    .map(parse)
                    .collect::<Result<_>>()?,
            );
        }
        Ok(Self::Images(image_stack))
    }
}

/// Reads every row and column of numbers as a matrix, such as a dictionary, a gradient or FISTA's starting points.
pub(crate) fn read_matrix(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Matrix> {
    match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, _) if array.is_stack => Err(unsuitable(path, "has 3 dimensions; give a matrix")),
        Input::Numbers(Array { shape, values, .. }, _) => {
            Ok(Matrix::from_row_slice(shape.height, shape.width, &values))
        }
        Input::Images(_) => Err(unsuitable(path, "is an image; give a matrix as CSV or .npy")),
    }
}

/// Reads a mask or a kernel from a grid of numbers, a stack of grids, or the pages of an image.
///
/// The flag is true for a `.npy` of one dimension, which is read as a column.
pub(crate) fn read_planes(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Signals, bool)> {
    let mut image_stack = match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, origin) => {
            let is_vector = matches!(origin, InputLayout::Npy(layout) if layout.dimensions.len() < 2);
            return Ok((with_file_context(path, array.into_image())?, is_vector));
        }
        Input::Images(image_stack) => image_stack,
    };
    let mut pages = Vec::new();
    for page in 0..image_stack.page_count() {
        let picture = with_file_context(path, image_stack.take(page))?;
        let [layer] = picture.layers()[..] else {
            return Err(unsuitable(path, "has several bands; give one, or red, green and blue"));
        };
        pages.push(picture.read(layer));
    }
    if pages.iter().any(|page| page.shape() != pages[0].shape()) {
        return Err(unsuitable(path, "has pages of different sizes; make them equal"));
    }
    Ok((Signals::trusted(pages[0].shape(), pages.into_iter().flat_map(Signals::into_values).collect()), false))
}

/// Reads Fourier coefficients from a complex `.npy`, which may be in an archive.
///
/// Returns the interleaved real and imaginary parts, the dimensions, and whether the file had single precision.
pub(crate) fn read_spectra(path: &Path) -> Result<(Vec<f64>, Vec<usize>, bool)> {
    let (file, part) = file_and_part(path);
    let read = || {
        let source = OpenFile::open(file)?;
        if source.prefix.starts_with(ZIP_MAGIC) {
            let mut archive = Archive::choose(open_zip(source.read_all()?)?, part)?;
            return read_complex_npy(archive.open_array(file)?);
        }
        refuse_unsupported_format(&source.prefix)?;
        read_complex_npy(source)
    };
    with_file_context(path, read())
}

/// Reads a dictionary from a model file, or from a matrix in any other file.
pub(crate) fn read_dictionary(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Dictionary> {
    if extension(path) == "json" {
        return Ok(Model::load(path)?.dictionary);
    }
    with_file_context(path, Dictionary::dense(read_matrix(path, options, note)?))
}

/// Returns whether a file is named as a table or an array is.
pub(crate) fn has_data_extension(path: &Path) -> bool {
    DATA_EXTENSIONS.contains(&extension(file_and_part(path).0).as_str())
}

/// Returns whether a file is hidden. That includes Excel's lock on an open workbook, whose name starts with `~$`.
pub(crate) fn is_hidden(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"~$")
}

/// Lists the readable files of a folder in order of name. A path that is not a folder is returned alone.
pub(crate) fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    let readable = [&PICTURE_EXTENSIONS[..], &DATA_EXTENSIONS].concat();
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let listed = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = listed.map_err(|error| unreadable(path, error))?;
    files.retain(|file| readable.contains(&extension(file).as_str()) && !is_hidden(file));
    // In a folder of images, any other file is more likely a read-me or a list than data.
    let is_image = |file: &PathBuf| has_image_extension(file);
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
