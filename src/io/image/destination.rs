//! Writing the processed pages of an image as a TIFF, a PNG or a NumPy array.
//!
//! A [`Destination`] is planned before any page is processed. So an output that cannot hold the pages is refused
//! before the work, and the user hears at once which of the input's metadata it will lack.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::picture::{BandRole, Picture, SampleType};
use super::png_jpeg::{Metadata, applicable, encode_png, ensure_fits_png};
use super::stack::{Contents, ImageStack, sidecars_of};
use super::tiff::{Directory, Variant, write_tiff};
use crate::error::{ErrorKind, Result};
use crate::io::format::{Format, extension, name_without_gzip};
use crate::io::numpy::NpyLayout;
use crate::io::output::{is_same_file, write_with};
use crate::io::result_table::format_significant;
use crate::signals::range;

pub(crate) struct Destination {
    path: PathBuf,
    encoding: Encoding,
    pages: usize,
    /// Notes for the user on how the pixels are converted.
    pub notes: Vec<String>,
    /// Warnings for the user about metadata that are lost or go stale.
    pub warnings: Vec<String>,
}

enum Encoding {
    /// A picture from a TIFF comes with its directory, which says how its samples are to be displayed.
    Png(Metadata, Option<Box<Directory>>),
    Tiff(Vec<Directory>, Variant),
    Array,
}

impl Destination {
    /// Plans an output in the format that the path asks for. Without an extension, a TIFF stays a TIFF, and any other
    /// input becomes a PNG.
    pub fn new(path: &Path, image_stack: &ImageStack) -> Result<Self> {
        let refuse = |message: &str| ErrorKind::Unwritable.in_file(path, message);
        let refuse_png = |what: String| refuse(&format!("a PNG cannot hold {what}; end the name in .tif or .npy"));
        let pages = image_stack.page_count();
        let (metadata, mut notes) = match &image_stack.contents {
            Contents::Decoded(_, metadata) => (metadata.clone(), metadata.notes.clone()),
            Contents::Tiff(tiff) => (tiff.directories[0].metadata(), Vec::new()),
        };
        let mut lost = metadata.lost.clone();
        let chunks = metadata.chunks.iter().map(|chunk| chunk.description.to_string());
        let encoding = match (extension(path).as_str(), &image_stack.contents) {
            ("tif" | "tiff" | "", Contents::Tiff(tiff)) => {
                let name = (!extension(path).is_empty()).then(|| name_without_gzip(path).to_string_lossy());
                let directories = Vec::from_iter(tiff.directories.iter().map(|page| page.for_output(name.as_deref())));
                notes = tiff_notes(&directories);
                lost = directories.iter().flat_map(|directory| directory.lost.clone()).collect();
                Encoding::Tiff(directories, tiff.variant)
            }
            ("tif" | "tiff", Contents::Decoded(pictures, _)) => {
                lost.extend(chunks);
                let directories = pictures.iter().map(|picture| Directory::from_picture(picture, &metadata));
                Encoding::Tiff(directories.collect::<Result<_>>()?, Variant::Classic)
            }
            ("png", _) if pages > 1 => return Err(refuse_png(format!("{pages} pages"))),
            ("png" | "", Contents::Decoded(..)) => Encoding::Png(metadata, None),
            ("png", Contents::Tiff(tiff)) => {
                let directory = tiff.directories[0].clone();
                ensure_fits_png(directory.sample_type, &directory.display_bands()).map_err(refuse_png)?;
                notes = metadata.notes.clone();
                Encoding::Png(metadata, Some(Box::new(directory)))
            }
            ("npy" | "npz", Contents::Tiff(tiff)) if !tiff.has_one_size() => {
                return Err(refuse("an array cannot hold pages of different sizes; end the name in .tif"));
            }
            ("npy" | "npz", _) => {
                lost.extend(chunks);
                lost.extend(metadata.icc_profile.map(|_| "colour profile".into()));
                lost.extend(metadata.resolution.map(|_| "pixel size".into()));
                Encoding::Array
            }
            _ => return Err(refuse("images are written as PNG, TIFF or an array; end the name in .png, .tif or .npy")),
        };
        let warnings = metadata_warnings(path, lost, &image_stack.sidecars);
        Ok(Self { path: path.into(), encoding, pages, notes, warnings })
    }

    /// Returns the conversion to apply to each page before it is processed.
    ///
    /// For an array the page becomes floating point, so that its result is not rounded to the input's integers.
    pub fn preparation(&self) -> fn(Picture) -> Picture {
        if matches!(self.encoding, Encoding::Array) { to_floating_point } else { std::convert::identity }
    }

    /// Writes the pages as `next_page` returns them, atomically. `warn` is called if a PNG cannot keep the numbers.
    pub fn write(self, mut next_page: impl FnMut() -> Result<Picture>, warn: &dyn Fn(String)) -> Result<()> {
        let Self { path, encoding, pages, .. } = self;
        // The writers can only pass on I/O errors. A page's own error is kept aside, so that it is reported as it is.
        let mut page_error = None;
        let mut next_page = || next_page().map_err(|error| std::io::Error::other(page_error.insert(error).to_string()));
        let written = write_with(&path, |output| match encoding {
            Encoding::Tiff(directories, variant) => write_tiff(output, &directories, variant, next_page),
            Encoding::Png(metadata, source) => {
                let picture = match source {
                    Some(directory) => directory.to_display(next_page()?),
                    None => to_png_levels(next_page()?, &|text| warn(format!("{}: {text}", path.display()))),
                };
                output.write_all(&encode_png(picture, metadata).map_err(std::io::Error::other)?)
            }
            Encoding::Array => write_array(output, Format::of(&path), pages, next_page),
        });
        page_error.map_or(written, Err)
    }
}

fn tiff_notes(directories: &[Directory]) -> Vec<String> {
    let is_indexed = directories.iter().any(Directory::is_indexed);
    let has_alpha = directories.iter().any(|directory| directory.bands.contains(&BandRole::Alpha));
    let spans_files = directories[0].spans_files();
    applicable([
        (is_indexed, "each pixel takes the nearest colour of the palette; for all colours, write a .png"),
        (has_alpha, "the band that the TIFF marks as alpha is kept as it is"),
        (spans_files, "its OME description takes planes from other files; denoise those into the same folder"),
    ])
}

/// Returns one warning for everything that the output loses, and one for each stale sidecar that lies beside it.
fn metadata_warnings(path: &Path, mut lost: Vec<String>, input_sidecars: &[PathBuf]) -> Vec<String> {
    let output_sidecars = sidecars_of(path);
    for file in input_sidecars {
        if !output_sidecars.iter().any(|other| is_same_file(other, file)) {
            lost.push(format!("sidecar {}", file.display()));
        }
    }
    lost.sort();
    lost.dedup();
    let mut warnings = Vec::new();
    if !lost.is_empty() {
        warnings.push(format!("{} does not get the input's {}", path.display(), lost.join("; ")));
    }
    // A world file only gives the position of the pixels, so it stays true whatever their values.
    for file in output_sidecars.iter().filter(|file| extension(file) != "tfw") {
        let file = file.display();
        warnings.push(format!("{file} is of the old pixels, and GDAL will read it with the new ones; make it again"));
    }
    warnings
}

/// Converts a picture to `f32` if that holds its samples exactly, and otherwise to `f64`. Masked samples become NaN.
fn to_floating_point(picture: Picture) -> Picture {
    let fits_f32 = picture.sample_type.size() <= 2 || picture.sample_type == SampleType::Float(4);
    let value = |pixel, band| if picture.is_masked(pixel, band) { f64::NAN } else { picture.stored(pixel, band) };
    picture.converted(SampleType::Float(if fits_f32 { 4 } else { 8 }), picture.bands.clone(), value)
}

/// Writes an array of pages × bands × rows × columns. The first two axes are left out where their length is 1.
fn write_array(
    output: &mut dyn Write,
    format: Option<Format>,
    pages: usize,
    mut next_page: impl FnMut() -> std::io::Result<Picture>,
) -> std::io::Result<()> {
    let first = next_page()?;
    let (shape, bands) = (first.shape, first.bands.len());
    let single_precision = first.sample_type == SampleType::Float(4);
    let sides = [pages, bands].into_iter().filter(|&side| side > 1).chain([shape.height, shape.width]);
    let layout = NpyLayout { dimensions: sides.collect(), single_precision, ..NpyLayout::default() };

    let mut pages_result = Ok(());
    let later_pages = (1..pages).map_while(|_| next_page().map_err(|error| pages_result = Err(error)).ok());
    let values = std::iter::once(first).chain(later_pages).flat_map(|picture| {
        (0..bands * shape.size()).map(move |index| picture.stored(index % shape.size(), index / shape.size()))
    });
    layout.write(output, format, values).and(pages_result)
}

// The next three constants decide how an array is scaled for a PNG. They are heuristics, which the tests of PNGs in
// `tests/suite/outputs.rs` cover.

/// One value in this many is ignored at each end of the range, so that a hot pixel does not set the scale.
const TRIM_ONE_IN: usize = 1000;
/// The fraction of the range by which noise and ringing may take a value past black or white.
const MAX_OVERSHOOT: f64 = 1.0 / 16.0;
/// A nominal range is plausible if the brightest values, as a multiple of its white, lie in this interval.
const PLAUSIBLE_PEAK: std::ops::Range<f64> = 1.0 / 16.0..2.0;

/// Returns the range of the values without their extremes, or the full range if only the extremes vary.
fn trimmed_range(mut values: Vec<f64>) -> [f64; 2] {
    let Some(last) = values.len().checked_sub(1) else { return [0.0; 2] };
    let ranks = [last / TRIM_ONE_IN, last - last / TRIM_ONE_IN];
    let [low, high] = ranks.map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
    if low < high { [low, high] } else { range(values.into_iter()) }
}

/// Converts a picture whose type a PNG cannot hold to 8 bits, and warns unless the values were such levels already.
///
/// Black and white are 0 and 255 if that range suits the values, or else 0 and 1, or else the values' trimmed range.
/// A range suits if its white is plausible and at most 1% of the values overshoot it.
fn to_png_levels(picture: Picture, warn: &dyn Fn(String)) -> Picture {
    const WHITE: f64 = 255.0;
    if ensure_fits_png(picture.sample_type, &picture.bands).is_ok() {
        return picture;
    }
    let count = picture.shape.size() * picture.bands.len();
    let values = || (0..count).map(|index| picture.sample_type.get(&picture.bytes, index));
    let [min, max] = trimmed_range(values().filter(|value| !value.is_nan()).collect());
    let overshoots = |white: f64| values().filter(|value| (value / white - 0.5).abs() > 0.5 + MAX_OVERSHOOT).count();
    let suits = |white: f64| PLAUSIBLE_PEAK.contains(&(max / white)) && 100 * overshoots(white) <= count;
    let [black, white] = match [WHITE, 1.0].into_iter().find(|&white| suits(white)) {
        Some(white) => [0.0, white],
        None if min < max => [min, max],
        None => [0.0, WHITE],
    };
    let has_gaps = values().any(f64::is_nan);
    if [black, white] != [0.0, WHITE] || overshoots(WHITE) > 0 || has_gaps {
        warn(format!(
            "a PNG holds only levels, so it shows {} as black and {} as white{}; to keep the numbers, end the name in .tif or .npy",
            format_significant(black),
            format_significant(white),
            if has_gaps { ", and gaps as black" } else { "" }
        ));
    }
    let level = |pixel: usize, band: usize| (picture.stored(pixel, band) - black) * (WHITE / (white - black));
    picture.converted(SampleType::Unsigned(1), picture.bands.clone(), level)
}
