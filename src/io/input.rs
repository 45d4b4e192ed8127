//! The one reader behind every command. A file is known by its contents, not by its name.

use std::path::{Path, PathBuf};

use super::array::Array;
use super::file::{OpenFile, at_fault, describe, file_and_part, unreadable, unsuitable};
use super::format::extension;
use super::format::refuse_foreign_format;
use super::numpy::{Archive, ZIP_MAGIC, open_zip};
use super::origin::Origin;
use super::table::{ReadOptions, Table};
use super::{ImageStack, Layer, numpy, workbook};
use crate::error::{Result, ensure};
use crate::learn::Model;
use crate::operator::Dictionary;
use crate::signals::{Matrix, Signals};

const PICTURE_EXTENSIONS: [&str; 5] = ["png", "tif", "tiff", "jpg", "jpeg"];

pub(crate) fn is_named_as_picture(path: &Path) -> bool {
    PICTURE_EXTENSIONS.contains(&extension(path).as_str())
}

#[allow(clippy::large_enum_variant)]
pub(crate) enum Input {
    Numbers(Array, Origin),
    Pictures(ImageStack),
}

impl Input {
    /// `note` hears of each guess that the user might want to overrule.
    pub fn read(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let (file, part) = file_and_part(path);
        let note = |text| note(format!("{}: {text}", describe(path).display()));
        at_fault(path, Self::read_part(file, part.or(options.sheet.as_deref()), options, &note))
    }

    /// `part` names a sheet of a workbook or an array of an archive.
    fn read_part(file: &Path, part: Option<&str>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let of_table = |(array, table)| Self::Numbers(array, Origin::Table(Box::new(table)));
        let note_idle_part = || part.inspect(|part| note(format!("it has no sheets, so `{part}` plays no part")));
        if let Some(image_stack) = ImageStack::open(file) {
            note_idle_part();
            return Self::of_album(image_stack, options);
        }
        let source = OpenFile::open(file)?;
        if source.start.starts_with(ZIP_MAGIC) {
            let zip = open_zip(source.read_all()?)?;
            if zip.index_for_name(workbook::WORKBOOK_MEMBER).is_some() {
                let sheet = workbook::read(zip.into_inner().into_inner(), part, note)?;
                return Table::read_worksheet(sheet, options, note).map(of_table);
            }
            let mut archive = Archive::choose(zip, part)?;
            ensure_no_names(options)?;
            let (array, form) = numpy::read(archive.source(file)?, options, note)?;
            return Ok(Self::Numbers(array, Origin::Npy(form, Some(archive))));
        }
        note_idle_part();
        if source.start.starts_with(numpy::MAGIC) {
            ensure_no_names(options)?;
            let (array, form) = numpy::read(source, options, note)?;
            return Ok(Self::Numbers(array, Origin::Npy(form, None)));
        }
        refuse_foreign_format(&source.start)?;
        let mut bytes = source.read_all()?;
        if let Some(image_stack) = ImageStack::decode(&mut bytes) {
            return Self::of_album(image_stack, options);
        }
        let named_as = extension(file);
        ensure!(
            !is_named_as_picture(file) && !["npy", "npz"].contains(&named_as.as_str()),
            "does not start as a .{named_as} file does, so it is damaged or misnamed; save it again"
        );
        Table::read(bytes, options, note).map(of_table)
    }

    fn of_album(image_stack: Result<ImageStack>, options: &ReadOptions) -> Result<Self> {
        ensure_no_names(options)?;
        ensure!(
            options.images_take_gaps || options.missing.is_empty(),
            "is an image, and this job takes no gaps in those; leave out --missing"
        );
        Ok(Self::Pictures(if options.images_take_gaps {
            image_stack?.allowing_gaps(&options.missing)?
        } else {
            image_stack?
        }))
    }
}

fn ensure_no_names(options: &ReadOptions) -> Result<()> {
    ensure!(
        options.names().next().is_none(),
        "is not a table, so it has no named columns; leave out --column, --time, --by and --weights"
    );
    Ok(())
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
    let mut image_stack = match Input::read(path, &options.for_matrix(), note)? {
        Input::Numbers(array, origin) => {
            return Ok((
                at_fault(path, array.into_image())?,
                matches!(origin, Origin::Npy(form, _) if form.dimensions.len() < 2),
            ));
        }
        Input::Pictures(image_stack) => image_stack,
    };
    let count = image_stack.pages();
    let page = |page: usize| {
        let picture = image_stack.take(page)?;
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
    let (file, part) = file_and_part(path);
    let read = || match OpenFile::open(file)? {
        source if source.start.starts_with(ZIP_MAGIC) => {
            numpy::read_complex(Archive::choose(open_zip(source.read_all()?)?, part)?.source(file)?)
        }
        source => refuse_foreign_format(&source.start).and_then(|()| numpy::read_complex(source)),
    };
    at_fault(path, read())
}

/// A dense matrix, or the dictionary in a model file.
pub(crate) fn read_dictionary(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Dictionary> {
    if extension(path) == "json" {
        return Ok(Model::load(path)?.dictionary);
    }
    at_fault(path, Dictionary::dense(read_matrix(path, options, note)?))
}

/// Excel hides the lock on an open workbook by an attribute, and starts its name with `~$`.
pub(crate) fn is_hidden(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"~$")
}

/// A file, or the files of a folder by order of name.
pub(crate) fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    let readable = [&PICTURE_EXTENSIONS[..], &["npy", "npz", "csv", "tsv", "txt", "dat", "las", "xlsx"]].concat();
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let listed =
        path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut files = listed.map_err(|error| unreadable(path, error))?;
    files.retain(|file| readable.contains(&extension(file).as_str()) && !is_hidden(file));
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
