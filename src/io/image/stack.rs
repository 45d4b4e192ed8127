//! An image file, whose pages are read when they are wanted.

use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use image::ImageFormat;

use super::picture::Picture;
use super::picture::SampleType;
use super::png_jpeg::{self, Metadata};
use super::tiff::{Seekable, TiffReader, volumes};
use crate::error::{Error, Result, ensure};
use crate::signals::Signals;

pub(crate) struct ImageStack {
    pub(super) contents: Contents,
    /// The values that the user has said to mark gaps, or `None` if the job takes no gaps.
    codes: Option<Vec<f64>>,
    /// The files beside it in which GDAL keeps more of its metadata.
    pub(super) sidecars: Vec<PathBuf>,
}

pub(super) enum Contents {
    Held(Vec<Picture>, Metadata),
    Tiff(Box<TiffReader>),
}

/// Whether the bytes start a BigTIFF, if they start any TIFF.
fn is_big_tiff(bytes: &[u8]) -> Option<bool> {
    match bytes.get(..4)? {
        b"II*\0" | b"MM\0*" => Some(false),
        b"II+\0" | b"MM\0+" => Some(true),
        _ => None,
    }
}

/// The files beside an image that GDAL reads with it: its metadata, overviews, mask and world file.
pub(super) fn sidecars_of(path: &Path) -> Vec<PathBuf> {
    let added = ["aux.xml", "ovr", "msk"].map(|ending| path.with_added_extension(ending));
    added.into_iter().chain([path.with_extension("tfw")]).filter(|file| file.is_file()).collect()
}

impl ImageStack {
    /// A TIFF in a regular file stays there, whatever its size.
    pub(crate) fn open(path: &Path) -> Option<Result<Self>> {
        let (mut file, mut start) = (path.is_file().then(|| std::fs::File::open(path))?.ok()?, [0; 4]);
        file.read_exact(&mut start).ok()?;
        let image_stack = Self::of_tiff(Box::new(BufReader::new(file)), is_big_tiff(&start)?);
        Some(image_stack.and_then(|image_stack| image_stack.with_sidecars_of(path)))
    }

    fn with_sidecars_of(self, path: &Path) -> Result<Self> {
        let mask = path.with_added_extension("msk");
        ensure!(
            !mask.is_file(),
            "has its mask in {}, which is not read; put it inside with gdal_translate --config GDAL_TIFF_INTERNAL_MASK YES",
            mask.display()
        );
        Ok(Self { sidecars: sidecars_of(path), ..self })
    }

    /// `None` unless the bytes are those of an image, which then takes them.
    pub(crate) fn decode(bytes: &mut Vec<u8>) -> Option<Result<Self>> {
        if let Some(is_big) = is_big_tiff(bytes) {
            return Some(Self::of_tiff(Box::new(Cursor::new(std::mem::take(bytes))), is_big));
        }
        let format =
            image::guess_format(bytes).ok().filter(|format| [ImageFormat::Png, ImageFormat::Jpeg].contains(format))?;
        let decoded = png_jpeg::decode(&std::mem::take(bytes), format);
        Some(decoded.map(|(picture, metadata)| Self {
            contents: Contents::Held(vec![picture], metadata),
            codes: None,
            sidecars: Vec::new(),
        }))
    }

    fn of_tiff(source: Box<dyn Seekable>, is_big: bool) -> Result<Self> {
        Ok(Self {
            contents: Contents::Tiff(Box::new(TiffReader::open(source, is_big)?)),
            codes: None,
            sidecars: Vec::new(),
        })
    }

    /// A page for each image, which may have NaN.
    pub fn of(images: &Signals, single_precision: bool) -> Self {
        let kind = SampleType::Float(if single_precision { 4 } else { 8 });
        let pages = images.iter().map(|values| Picture::of(kind, images.shape(), values)).collect();
        Self { contents: Contents::Held(pages, Metadata::default()), codes: Some(Vec::new()), sidecars: Vec::new() }
    }

    /// Lets pages have gaps: NaN, what a TIFF declares, and these values.
    pub(crate) fn allowing_gaps(self, missing: &[String]) -> Result<Self> {
        let code = |text: &String| {
            text.trim().parse().map_err(|_| {
                Error::Invalid(format!("is an image, in which `{text}` cannot stand; give --missing a number"))
            })
        };
        Ok(Self { codes: Some(missing.iter().map(code).collect::<Result<_>>()?), ..self })
    }

    pub(crate) fn is_jpeg(&self) -> bool {
        matches!(&self.contents, Contents::Held(_, metadata) if metadata.is_jpeg)
    }

    pub fn pages(&self) -> usize {
        match &self.contents {
            Contents::Held(pages, ..) => pages.len(),
            Contents::Tiff(tiff) => tiff.directories.iter().map(|directory| directory.frames).sum(),
        }
    }

    /// Each can be taken once.
    pub fn take(&mut self, page: usize) -> Result<Picture> {
        let count = self.pages();
        let picture = match &mut self.contents {
            Contents::Held(pages, ..) => {
                let bytes = std::mem::take(&mut pages[page].bytes);
                let mut picture = pages[page].clone();
                picture.bytes = bytes;
                Ok(picture)
            }
            Contents::Tiff(tiff) => tiff.page(page),
        };
        let checked = picture.and_then(|mut picture| {
            picture.codes.extend(self.codes.iter().flatten());
            let is_float = matches!(picture.kind, SampleType::Float(_));
            picture
                .codes
                .iter_mut()
                .filter(|code| is_float && code.is_finite())
                .for_each(|code| *code = picture.kind.stored(*code));
            picture.ensure_usable(self.codes.is_some()).map(|()| picture)
        });
        checked.map_err(|error| match error {
            Error::Invalid(cause) if count > 1 => Error::Invalid(format!("page {}: {cause}", page + 1)),
            error => error,
        })
    }

    /// The pages of each volume.
    pub fn volumes(&self) -> Result<Vec<Vec<usize>>> {
        let Contents::Tiff(tiff) = &self.contents else { return Ok(vec![(0..self.pages()).collect()]) };
        let first = tiff.directory(0);
        ensure!(
            tiff.directories
                .iter()
                .all(|other| (other.shape, other.samples(), other.kind) == (first.shape, first.samples(), first.kind)),
            "has pages of different sizes or types, so they make no volume; take out the others, such as a thumbnail"
        );
        volumes(&first.descriptions(), self.pages(), first.samples())
    }
}
