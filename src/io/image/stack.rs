//! An image file as a sequence of pages.
//!
//! The pages of a TIFF are decoded only when they are taken, so a stack of any length needs the memory of one page.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use image::ImageFormat;

use super::picture::{Picture, SampleType};
use super::png_jpeg::{self, Metadata};
use super::tiff::{TiffReader, Variant, volumes};
use crate::error::{Error, Result, ensure};
use crate::signals::Signals;

pub(crate) struct ImageStack {
    pub(super) contents: Contents,
    /// The values that the user has declared as missing, or `None` if the job takes no gaps.
    pub gap_codes: Option<Vec<f64>>,
    /// The files beside the image in which GDAL keeps more of its metadata.
    pub(super) sidecars: Vec<PathBuf>,
}

pub(super) enum Contents {
    Decoded(Vec<Picture>, Metadata),
    Tiff(Box<TiffReader>),
}

/// Lists the files beside an image that GDAL reads with it: its metadata, overviews, mask and world file.
pub(super) fn sidecars_of(path: &Path) -> Vec<PathBuf> {
    let added = ["aux.xml", "ovr", "msk"].map(|ending| path.with_added_extension(ending));
    added.into_iter().chain([path.with_extension("tfw")]).filter(|file| file.is_file()).collect()
}

impl ImageStack {
    fn new(contents: Contents) -> Self {
        Self { contents, gap_codes: None, sidecars: Vec::new() }
    }

    /// Opens a TIFF without loading it, so the limit on a file's size does not apply.
    ///
    /// Returns `None` unless the path is a regular file that starts as a TIFF does.
    pub fn open_tiff(path: &Path) -> Option<Result<Self>> {
        let mut file = path.is_file().then(|| File::open(path))?.ok()?;
        let mut signature = [0; 4];
        file.read_exact(&mut signature).ok()?;
        let reader = TiffReader::open(Box::new(BufReader::new(file)), Variant::detect(&signature)?);
        Some(reader.and_then(|reader| {
            let mask = path.with_added_extension("msk");
            ensure!(
                !mask.is_file(),
                "has its mask in {}, which is not read; put it inside with gdal_translate --config GDAL_TIFF_INTERNAL_MASK YES",
                mask.display()
            );
            Ok(Self { sidecars: sidecars_of(path), ..Self::new(Contents::Tiff(Box::new(reader))) })
        }))
    }

    /// Takes the bytes of a TIFF, a PNG or a JPEG. Returns `None`, and leaves the bytes, if they are none of those.
    pub fn decode(bytes: &mut Vec<u8>) -> Option<Result<Self>> {
        if let Some(variant) = Variant::detect(bytes) {
            let reader = TiffReader::open(Box::new(Cursor::new(std::mem::take(bytes))), variant);
            return Some(reader.map(|reader| Self::new(Contents::Tiff(Box::new(reader)))));
        }
        let Ok(format @ (ImageFormat::Png | ImageFormat::Jpeg)) = image::guess_format(bytes) else { return None };
        let decoded = png_jpeg::decode(&std::mem::take(bytes), format);
        Some(decoded.map(|(picture, metadata)| Self::new(Contents::Decoded(vec![picture], metadata))))
    }

    /// Builds a stack with a floating-point page for each image. The images may have NaN.
    pub fn from_signals(images: &Signals, single_precision: bool) -> Self {
        let sample_type = SampleType::Float(if single_precision { 4 } else { 8 });
        let pages = images.iter().map(|values| Picture::from_values(sample_type, images.shape(), values)).collect();
        Self { gap_codes: Some(Vec::new()), ..Self::new(Contents::Decoded(pages, Metadata::default())) }
    }

    pub fn page_count(&self) -> usize {
        match &self.contents {
            Contents::Decoded(pages, _) => pages.len(),
            Contents::Tiff(tiff) => tiff.directories.iter().map(|directory| directory.page_count).sum(),
        }
    }

    /// Returns a page after checking its values. Its samples are moved out, so each page can be taken only once.
    pub fn take(&mut self, page: usize) -> Result<Picture> {
        self.take_checked(page).map_err(|error| match error {
            Error::Invalid(cause) if self.page_count() > 1 => Error::Invalid(format!("page {}: {cause}", page + 1)),
            error => error,
        })
    }

    fn take_checked(&mut self, page: usize) -> Result<Picture> {
        let mut picture = match &mut self.contents {
            Contents::Decoded(pages, _) => {
                let bytes = std::mem::take(&mut pages[page].bytes);
                Picture::new(pages[page].shape, pages[page].sample_type, pages[page].bands.clone(), bytes)
            }
            Contents::Tiff(tiff) => tiff.read_page(page)?,
        };
        for &code in self.gap_codes.iter().flatten() {
            picture.add_gap_code(code, 0.0);
        }
        picture.ensure_usable(self.gap_codes.is_some())?;
        Ok(picture)
    }

    /// Groups the pages into volumes, and returns the indices of the pages of each.
    pub fn volumes(&self) -> Result<Vec<Vec<usize>>> {
        let Contents::Tiff(tiff) = &self.contents else { return Ok(vec![(0..self.page_count()).collect()]) };
        let first = &tiff.directories[0];
        ensure!(
            tiff.has_one_size() && tiff.directories.iter().all(|other| other.sample_type == first.sample_type),
            "has pages of different sizes or types, so they make no volume; take out the others, such as a thumbnail"
        );
        volumes(&first.descriptions(), self.page_count(), first.sample_count())
    }
}
