//! Where an album's treated pages go, and what is lost on the way.

use std::io::{Error as Failure, Write};
use std::path::{Path, PathBuf};

use image::metadata::Orientation;

use super::picture::SampleType;
use super::picture::{Picture, Role};
use super::png_jpeg::{Metadata, encode_png, ensure_fits_png};
use super::stack::{Contents, ImageStack, sidecars_of};
use super::tiff::{Directory, write_tiff};
use crate::error::{Error, ErrorKind, Result};
use crate::io::format::{Format, extension, name_without_gzip};
use crate::io::numpy;
use crate::io::output::{is_same_file, write_with};
use crate::io::tidy::significant;

pub(crate) struct Destination {
    path: PathBuf,
    form: Form,
    pages: usize,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

enum Form {
    /// With the directory that the picture came from.
    Png(Metadata, Option<Box<Directory>>),
    /// With whether it is a BigTIFF.
    Tiff(Vec<Directory>, bool),
    Npy,
}

impl Destination {
    /// The format is the one that the path asks for. Without an extension, it is the input's own if that loses nothing.
    pub fn new(path: &Path, image_stack: &ImageStack) -> Result<Self> {
        let refuse = |message: String| ErrorKind::Unwritable.in_file(path, message);
        let unfit = |what: String| refuse(format!("a PNG cannot hold {what}; end the name in .tif or .npy"));
        let (pages, mut notes) = (image_stack.pages(), Vec::new());
        if let Contents::Held(_, metadata) = &image_stack.contents {
            notes.extend(metadata.changes.iter().map(|change| change.to_string()));
        }
        let (form, mut lost) = match (extension(path).as_str(), &image_stack.contents) {
            ("tif" | "tiff" | "", Contents::Tiff(tiff)) => {
                let name = (!extension(path).is_empty()).then(|| name_without_gzip(path).to_string_lossy());
                let directories =
                    Vec::from_iter(tiff.directories.iter().map(|directory| directory.in_file(name.as_deref())));
                notes.extend(directories.iter().any(Directory::is_indexed).then(|| {
                    "each pixel takes the nearest colour of the palette; for all colours, write a .png".into()
                }));
                notes.extend(
                    directories
                        .iter()
                        .any(Directory::has_alpha)
                        .then(|| "the band that the TIFF marks as alpha is kept as it is".into()),
                );
                notes.extend(directories[0].spans_files().then(|| {
                    "its OME description takes planes from other files; denoise those into the same folder".into()
                }));
                let lost = directories.iter().flat_map(|directory| directory.lost.clone()).collect();
                (Form::Tiff(directories, tiff.is_big), lost)
            }
            ("tif" | "tiff", Contents::Held(pictures, metadata)) => {
                let directories =
                    pictures.iter().map(|picture| Directory::describing(picture, metadata)).collect::<Result<_>>()?;
                (
                    Form::Tiff(directories, false),
                    Vec::from_iter(metadata.chunks.iter().map(|chunk| chunk.1.into()).chain(metadata.lost.clone())),
                )
            }
            ("png", _) if pages > 1 => return Err(unfit(format!("{pages} pages"))),
            ("png" | "", Contents::Held(_, metadata)) => (Form::Png(metadata.clone(), None), metadata.lost.clone()),
            ("png", Contents::Tiff(tiff)) => {
                let directory = tiff.directory(0);
                ensure_fits_png(directory.kind, &directory.apparent_bands()).map_err(unfit)?;
                notes.extend(directory.change_of_numbers().map(String::from));
                (Form::Png(directory.metadata(), Some(Box::new(directory.clone()))), directory.metadata().lost)
            }
            ("npy" | "npz", Contents::Held(_, metadata)) => (Form::Npy, all_of(metadata)),
            ("npy" | "npz", Contents::Tiff(tiff)) => {
                let first = tiff.directory(0);
                if tiff.directories.iter().any(|other| (other.shape, other.samples()) != (first.shape, first.samples()))
                {
                    return Err(refuse("an array cannot hold pages of different sizes; end the name in .tif".into()));
                }
                (Form::Npy, all_of(&first.metadata()))
            }
            _ => {
                return Err(refuse(
                    "images are written as PNG, TIFF or an array; end the name in .png, .tif or .npy".into(),
                ));
            }
        };
        let own_sidecars = sidecars_of(path);
        let left_behind =
            image_stack.sidecars.iter().filter(|file| !own_sidecars.iter().any(|own| is_same_file(own, file)));
        lost.extend(left_behind.map(|file| format!("sidecar {}", file.display())));
        lost.sort();
        lost.dedup();
        let loss =
            (!lost.is_empty()).then(|| format!("{} does not get the input's {}", path.display(), lost.join("; ")));
        // A world file places the pixels, and stays true whatever their values.
        let stale = own_sidecars.iter().filter(|file| extension(file) != "tfw").map(|file| {
            format!("{} is of the old pixels, and GDAL will read it with the new ones; make it again", file.display())
        });
        Ok(Self { path: path.into(), form, pages, notes, warnings: loss.into_iter().chain(stale).collect() })
    }

    /// What becomes of a page before it is treated. An array's values are not rounded, and have NaN under a mask.
    pub fn preparation(&self) -> fn(Picture) -> Picture {
        let in_floats = |picture: Picture| {
            let kind =
                SampleType::Float(if picture.kind.size() > 2 && picture.kind != SampleType::Float(4) { 8 } else { 4 });
            let value = |pixel: usize, band: usize| {
                if picture.is_masked(pixel, band) { f64::NAN } else { picture.stored(pixel, band) }
            };
            picture.converted(kind, picture.bands.clone(), value)
        };
        if matches!(self.form, Form::Npy) { in_floats } else { std::convert::identity }
    }

    /// Writes each page as `next` gives it, atomically. `warn` hears of numbers that a PNG spoils.
    pub fn write(self, mut next: impl FnMut() -> Result<Picture>, warn: &dyn Fn(String)) -> Result<()> {
        let Self { path, form, pages, .. } = self;
        let mut failure = None;
        let mut next = || next().map_err(|error| Failure::other(failure.insert(error).to_string()));
        let written = write_with(&path, |output| match form {
            Form::Tiff(directories, is_big) => write_tiff(output, &directories, is_big, next),
            Form::Png(metadata, directory) => {
                let (picture, orientation) = match directory {
                    Some(directory) => directory.appearance(next()?),
                    None => (
                        in_bytes(next()?, &|text| warn(format!("{}: {text}", path.display()))),
                        Orientation::NoTransforms,
                    ),
                };
                output.write_all(&encode_png(picture, metadata, orientation).map_err(Failure::other)?)
            }
            Form::Npy => {
                let first = next()?;
                let (shape, bands, single_precision) =
                    (first.shape, first.bands.len(), first.kind == SampleType::Float(4));
                let sides = [pages, bands].into_iter().filter(|&side| side > 1).chain([shape.height, shape.width]);
                let values = |picture: Picture| {
                    (0..bands * shape.size()).map(move |at| picture.stored(at % shape.size(), at / shape.size()))
                };
                let mut stopped = Ok(());
                let rest = (1..pages).map_while(|_| next().map_err(|error| stopped = Err(error)).ok());
                let dimensions = Vec::from_iter(sides.map(|side| side as u64));
                let samples = [first].into_iter().chain(rest).flat_map(values);
                let fill = |output: &mut dyn Write| numpy::write_each(output, samples, &dimensions, single_precision);
                let is_archive = Format::of(&path) == Some(Format::Npz);
                (if is_archive { numpy::write_npz(output, None, fill) } else { fill(output) }).and(stopped)
            }
        });
        failure.map_or(written, Err::<(), Error>)
    }
}

fn all_of(metadata: &Metadata) -> Vec<String> {
    let own = [metadata.profile.as_ref().map(|_| "colour profile"), metadata.density.map(|_| "pixel size")];
    own.into_iter()
        .flatten()
        .chain(metadata.chunks.iter().map(|chunk| chunk.1))
        .map(String::from)
        .chain(metadata.lost.clone())
        .collect()
}

/// The range without the thousandth at each end, so that a hot pixel does not set it, unless nothing else varies.
fn usual_range(mut values: Vec<f64>) -> [f64; 2] {
    let Some(last) = values.len().checked_sub(1) else { return [0.0; 2] };
    let [low, high] =
        [last / 1000, last - last / 1000].map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
    if low < high { [low, high] } else { crate::signals::range(values.into_iter()) }
}

/// Numbers that were no picture become levels from 0 to 255. They stay as they are if they are such levels already.
/// Otherwise 0 to 1, or failing that their own range, is stretched over the levels, and `warn` hears of it.
fn in_bytes(picture: Picture, warn: &dyn Fn(String)) -> Picture {
    const WHITE: f64 = 255.0;
    if ensure_fits_png(picture.kind, &picture.bands).is_ok() {
        return picture;
    }
    let bands: Vec<Role> = picture.bands.clone();
    let count = picture.shape.size() * bands.len();
    let values = || (0..count).map(|at| picture.kind.get(&picture.bytes, at));
    let [least, most] = usual_range(values().filter(|value| !value.is_nan()).collect());
    // Noise and ringing take a picture a little past black and white.
    let clipped = |white: f64| values().filter(|value| (value / white - 0.5).abs() > 0.5 + 1.0 / 16.0).count();
    let runs_to = |white: f64| (white / 16.0..2.0 * white).contains(&most) && 100 * clipped(white) <= count;
    let [black, white] = match [WHITE, 1.0].into_iter().find(|&white| runs_to(white)) {
        Some(white) => [0.0, white],
        None if least < most => [least, most],
        None => [0.0, WHITE],
    };
    let has_gaps = values().any(f64::is_nan);
    if [black, white] != [0.0, WHITE] || clipped(WHITE) > 0 || has_gaps {
        warn(format!(
            "a PNG holds only levels, so it shows {} as black and {} as white{}; to keep the numbers, end the name in .tif or .npy",
            significant(black),
            significant(white),
            if has_gaps { ", and gaps as black" } else { "" }
        ));
    }
    let level = |pixel: usize, band: usize| (picture.stored(pixel, band) - black) * (WHITE / (white - black));
    picture.converted(SampleType::Unsigned(1), bands, level)
}
