//! The meaning of one TIFF directory, and the conversions between its stored samples and a [`Picture`].
//!
//! Samples are processed as they are stored wherever possible, so that a TIFF result can keep the input's tags. There
//! are two exceptions, which are undone on writing: samples of fewer than 8 bits are scaled to a byte, and the indices
//! of a palette are replaced by their colours. Inverted grey and CMYK are converted only for a PNG.

use std::collections::HashMap;

use ::tiff::tags::{ExtraSamples, PhotometricInterpretation as Photometric, ResolutionUnit, SampleFormat, Tag, Type};
use image::metadata::Orientation;

use super::description::{Ome, remove_gdal_statistics, update_ome_file_name};
use super::tags::{Field, IMAGE_DEPTH, METAMORPH_PLANES, PROVENANCE_TAGS, Tags};
use crate::error::{Error, Result, ensure};
use crate::io::array::ensure_image_fits;
use crate::io::image::picture::{BandRole, Picture, SampleType};
use crate::io::image::png_jpeg::{METRES_PER_INCH, Metadata, Resolution, applicable};
use crate::signals::Shape;

/// The values of the tag SampleFormat for complex integers and floats, which the `tiff` crate does not name.
const COMPLEX_FORMATS: [u16; 2] = [5, 6];

/// The relative tolerance on the no-data value, which a file gives in decimal. It is GDAL's.
const NO_DATA_TOLERANCE: f64 = 2.0 * f32::EPSILON as f64;

/// The resolutions in pixels per metre that a PNG can hold to three digits, as it stores an integer below 2³¹.
const PNG_RESOLUTIONS: std::ops::Range<f64> = 1e3..2e9;

#[derive(Clone)]
pub(crate) struct Directory {
    /// The tags that stay true of a result.
    pub(super) tags: Tags,
    pub shape: Shape,
    /// The type in which samples are held in memory, which is a byte for those of fewer than 8 bits.
    pub sample_type: SampleType,
    /// The number of bits of a sample in the file.
    pub(super) bits: usize,
    pub bands: Vec<BandRole>,
    /// The number of pages that the directory stands for, whose pixels lie one after another.
    pub page_count: usize,
    palette: Option<Palette>,
    /// The position of the directory among all those of the file.
    pub(super) index: usize,
    /// The directory of the page's mask, which is zero where the page has no data.
    pub(super) mask: Option<Box<Self>>,
    /// Descriptions of the metadata that every output loses.
    pub lost: Vec<String>,
}

/// The layout of a page's uncompressed samples in the file.
pub(super) struct Storage {
    /// The number of planes that are stored one after another, which is 1 if the bands are interleaved.
    pub planes: usize,
    pub row_samples: usize,
    pub row_bytes: usize,
    pub plane_bytes: usize,
}

fn unsupported(feature: &str, remedy: &str) -> Error {
    Error::Invalid(format!("is a TIFF with {feature}; save it again {remedy}"))
}

fn sample_type(format: u16, bits: usize) -> Result<SampleType> {
    match (SampleFormat::from_u16_exhaustive(format), bits) {
        (SampleFormat::Uint, 1 | 2 | 4 | 8 | 16 | 32 | 64) => Ok(SampleType::Unsigned(bits.div_ceil(8))),
        (SampleFormat::Int, 8 | 16 | 32 | 64) => Ok(SampleType::Signed(bits / 8)),
        (SampleFormat::IEEEFP, 16 | 32 | 64) => Ok(SampleType::Float(bits / 8)),
        _ if COMPLEX_FORMATS.contains(&format) => Err(unsupported("complex numbers", "with each part as a page")),
        _ => Err(unsupported(&format!("samples of {bits} bits"), "with 8, 16, 32 or 64")),
    }
}

fn band_roles(photometric: Option<Photometric>, count: usize, extra_samples: &[u64]) -> Option<Vec<BandRole>> {
    use Photometric::*;
    let mut bands = match (photometric?, count) {
        (WhiteIsZero | BlackIsZero, _) | (RGBPalette | TransparencyMask, 1) => vec![BandRole::Grey],
        (RGB, 3..) => vec![BandRole::Colour; 3],
        (CMYK, 4..) => vec![BandRole::Grey; 4],
        _ => return None,
    };
    for band in bands.len()..count {
        // The tag ExtraSamples describes the last bands. Old writers leave it out when RGB's fourth band is alpha.
        let is_alpha = match (band + extra_samples.len()).checked_sub(count) {
            Some(extra) => extra_samples[extra] > 0,
            None => photometric == Some(RGB) && count == 4,
        };
        bands.push(if is_alpha { BandRole::Alpha } else { BandRole::Grey });
    }
    Some(bands)
}

impl Directory {
    pub(super) fn new(mut tags: Tags) -> Result<Self> {
        let count = |tag: Tag, default: u64| tags.number(tag).unwrap_or(default) as usize;
        let shape = Shape::image(count(Tag::ImageLength, 0), count(Tag::ImageWidth, 0));
        let bits = count(Tag::BitsPerSample, 1);
        let band_count = count(Tag::SamplesPerPixel, 1);
        let interpretation = count(Tag::PhotometricInterpretation, 0);
        let photometric = Photometric::from_u16(interpretation as u16);
        let sample_type = sample_type(count(Tag::SampleFormat, 1) as u16, bits)?;
        let Some(bands) = band_roles(photometric, band_count, &tags.numbers(Tag::ExtraSamples)) else {
            let feature = format!("photometric interpretation {interpretation}, such as YCbCr or Lab");
            return Err(unsupported(&feature, "as RGB or grey"));
        };
        ensure_image_fits(shape, band_count * sample_type.size())?;
        let metamorph_planes = tags.field(METAMORPH_PLANES).map_or(1, |field| field.count as usize);
        let planes = metamorph_planes.max(count(IMAGE_DEPTH, 1));
        ensure!(
            planes == 1,
            "holds {planes} planes in one TIFF page, as MetaMorph and SGI do; save it again with a page for each"
        );
        if count(Tag::FillOrder, 1) != 1 {
            return Err(unsupported("the bits of each byte reversed", "in the usual order"));
        }

        let has_palette = photometric == Some(Photometric::RGBPalette) && bits <= 8;
        let palette = if has_palette { Palette::from_colour_map(&tags.numbers(Tag::ColorMap)) } else { None };
        let mut lost = tags.remove_stale();
        lost.extend(remove_gdal_statistics(&mut tags));
        Ok(Self { tags, shape, sample_type, bits, bands, page_count: 1, palette, index: 0, mask: None, lost })
    }

    /// Builds the directory for a picture that did not come from a TIFF.
    pub fn from_picture(picture: &Picture, metadata: &Metadata) -> Result<Self> {
        let Picture { shape, sample_type, bands, .. } = picture;
        let format = match sample_type {
            SampleType::Unsigned(_) => SampleFormat::Uint,
            SampleType::Signed(_) => SampleFormat::Int,
            SampleType::Float(_) => SampleFormat::IEEEFP,
        };
        let mut tags = Tags::default();
        tags.set(Tag::ImageWidth, Type::LONG, &[shape.width as u64]);
        tags.set(Tag::ImageLength, Type::LONG, &[shape.height as u64]);
        tags.set(Tag::BitsPerSample, Type::SHORT, &vec![8 * sample_type.size() as u64; bands.len()]);
        tags.set(Tag::SampleFormat, Type::SHORT, &vec![format.to_u16().into(); bands.len()]);
        tags.set(Tag::SamplesPerPixel, Type::SHORT, &[bands.len() as u64]);
        let photometric = if bands[0] == BandRole::Colour { Photometric::RGB } else { Photometric::BlackIsZero };
        tags.set(Tag::PhotometricInterpretation, Type::SHORT, &[photometric as u64]);
        if bands.contains(&BandRole::Alpha) {
            tags.set(Tag::ExtraSamples, Type::SHORT, &[ExtraSamples::UnassociatedAlpha as u64]);
        }
        let resolution = metadata.resolution.unwrap_or(Resolution { pixels: [1.0; 2], is_per_metre: false });
        let unit = if resolution.is_per_metre { ResolutionUnit::Centimeter } else { ResolutionUnit::None };
        let denominator = if resolution.is_per_metre { 100 } else { 1 };
        tags.set(Tag::ResolutionUnit, Type::SHORT, &[unit as u64]);
        for (tag, pixels) in [Tag::XResolution, Tag::YResolution].into_iter().zip(resolution.pixels) {
            tags.set(tag, Type::RATIONAL, &[pixels.round() as u64, denominator]);
        }
        if let Some(bytes) = metadata.icc_profile.clone() {
            let field = Field { field_type: Type::UNDEFINED, count: bytes.len() as u64, bytes };
            tags.fields.insert(Tag::IccProfile.to_u16(), field);
        }
        Self::new(tags)
    }

    /// Returns the directory for a result that is written under this file name, or to a stream.
    pub fn for_output(&self, name: Option<&str>) -> Self {
        let mut copy = self.clone();
        copy.lost.extend(update_ome_file_name(&mut copy.tags, name));
        copy
    }

    pub fn descriptions(&self) -> Vec<String> {
        self.tags.descriptions.iter().map(Field::text).collect()
    }

    /// Returns whether an OME description takes planes from other files too.
    pub fn spans_files(&self) -> bool {
        self.descriptions().iter().any(|description| Ome::parse(description).is_some_and(|ome| ome.spans_files()))
    }

    pub fn sample_count(&self) -> usize {
        self.shape.size() * self.bands.len()
    }

    /// Returns whether the samples index a palette, to whose colours a result is restricted.
    pub fn is_indexed(&self) -> bool {
        self.palette.is_some()
    }

    pub(super) fn storage(&self) -> Storage {
        let planes = if self.tags.is_planar() { self.bands.len() } else { 1 };
        let row_samples = self.shape.width * self.bands.len() / planes;
        let row_bytes = (row_samples * self.bits).div_ceil(8);
        Storage { planes, row_samples, row_bytes, plane_bytes: row_bytes * self.shape.height }
    }

    /// Returns the factor that scales samples of fewer than 8 bits to the range of a byte, if they are to be scaled.
    fn byte_scale(&self) -> Option<u8> {
        (self.bits < 8 && !self.is_indexed()).then(|| 255 / ((1 << self.bits) - 1))
    }

    fn no_data(&self) -> Option<f64> {
        self.tags.field(Tag::GdalNodata)?.text().trim().parse().ok()
    }

    /// Returns the no-data value of samples that are scaled or indexed.
    ///
    /// A picture does not hold such samples as they are stored, so their gaps must be masked instead.
    fn masked_no_data(&self) -> Option<u8> {
        let value = self.no_data().filter(|_| self.bits < 8 || self.is_indexed())?;
        let levels = f64::from(1 << self.bits.min(8));
        (value.fract() == 0.0 && (0.0..levels).contains(&value)).then_some(value as u8)
    }

    /// Converts the stored samples, with their bands interleaved, to a picture.
    pub(super) fn decode_samples(&self, mut bytes: Vec<u8>) -> Picture {
        let gaps = self.masked_no_data().map(|code| Vec::from_iter(bytes.iter().map(|&sample| sample == code)));
        if let Some(scale) = self.byte_scale() {
            bytes.iter_mut().for_each(|sample| *sample *= scale);
        }
        let mut picture = Picture::new(self.shape, self.sample_type, self.bands.clone(), bytes);
        if let Some(palette) = &self.palette {
            picture = palette.to_colours(&picture);
        }
        if let Some(gaps) = gaps {
            // One stored index of a palette stands for all three bands of the picture.
            let (bands, stored_bands) = (picture.bands.len(), self.bands.len());
            picture.mask_samples(|pixel, band| gaps[pixel * stored_bands + band * stored_bands / bands]);
        } else if let Some(code) = self.no_data().filter(|_| self.bits >= 8 && !self.is_indexed()) {
            picture.add_gap_code(code, NO_DATA_TOLERANCE);
        }
        picture
    }

    /// Converts a picture back to stored samples. Only a gap gets the no-data value.
    pub(super) fn encode_samples(&self, mut picture: Picture) -> Vec<u8> {
        let no_data = self.masked_no_data();
        let mut bytes = match &self.palette {
            Some(palette) => palette.to_indices(&picture, no_data),
            None => std::mem::take(&mut picture.bytes),
        };
        if let Some(scale) = self.byte_scale() {
            let levels = || (0..1 << self.bits).filter(|&level| Some(level) != no_data);
            let nearest = |sample: u8| levels().min_by_key(|level| (level * scale).abs_diff(sample)).unwrap_or(0);
            let table = Vec::from_iter((0..=u8::MAX).map(nearest));
            bytes.iter_mut().for_each(|sample| *sample = table[usize::from(*sample)]);
        }
        if let Some(code) = no_data {
            let bands = self.bands.len();
            for (index, sample) in bytes.iter_mut().enumerate() {
                if picture.is_masked(index / bands, index % bands) {
                    *sample = code;
                }
            }
        }
        bytes
    }

    fn photometric(&self) -> Option<Photometric> {
        Photometric::from_u16(self.tags.number(Tag::PhotometricInterpretation)? as u16)
    }

    /// Returns the bands of the picture that [`Self::to_display`] returns.
    pub fn display_bands(&self) -> Vec<BandRole> {
        match self.photometric() {
            Some(Photometric::CMYK) => [&[BandRole::Colour; 3], &self.bands[4..]].concat(),
            _ if self.is_indexed() => vec![BandRole::Colour; 3],
            _ => self.bands.clone(),
        }
    }

    /// Converts a picture for a format in which zero is black, and the colours are red, green and blue.
    pub fn to_display(&self, picture: Picture) -> Picture {
        let white = picture.peak().unwrap_or(1.0);
        let inverted = |pixel: usize, band: usize| white - picture.stored(pixel, band);
        let photometric = self.photometric();
        if !matches!(photometric, Some(Photometric::WhiteIsZero | Photometric::CMYK)) {
            return picture;
        }
        picture.converted(picture.sample_type, self.display_bands(), |pixel, band| match (photometric, band) {
            (Some(Photometric::CMYK), ..3) => inverted(pixel, band) * inverted(pixel, 3) / white,
            (Some(Photometric::CMYK), _) => picture.stored(pixel, band + 1),
            (_, 0) => inverted(pixel, 0),
            _ => picture.stored(pixel, band),
        })
    }

    /// Returns the horizontal and the vertical resolution, in pixels per unit of the tag ResolutionUnit.
    fn pixels_per_unit(&self) -> Option<[f64; 2]> {
        let rational = |tag: Tag| match self.tags.numbers(tag)[..] {
            [numerator, denominator] => Some(numerator as f64 / denominator as f64),
            _ => None,
        };
        Some([rational(Tag::XResolution)?, rational(Tag::YResolution)?])
    }

    fn png_resolution(&self) -> Option<Resolution> {
        let unit = self.tags.number(Tag::ResolutionUnit).unwrap_or(ResolutionUnit::Inch as u64);
        let metres_per_unit = match ResolutionUnit::from_u16(unit as u16)? {
            ResolutionUnit::Inch => METRES_PER_INCH,
            ResolutionUnit::Centimeter => 0.01,
            _ => return None,
        };
        let pixels = self.pixels_per_unit()?.map(|count| count / metres_per_unit);
        pixels.iter().all(|count| PNG_RESOLUTIONS.contains(count)).then_some(Resolution { pixels, is_per_metre: true })
    }

    /// Returns the metadata that a format other than TIFF can take, with everything else listed as lost. The notes
    /// are about [`Self::to_display`].
    pub fn metadata(&self) -> Metadata {
        let tags = &self.tags;
        let resolution = self.png_resolution();
        let has_resolution = self.pixels_per_unit().is_some_and(|pixels| pixels != [1.0; 2]);
        let is_premultiplied = tags.numbers(Tag::ExtraSamples).contains(&(ExtraSamples::AssociatedAlpha as u64));
        let [is_inverted, has_inks, has_palette] =
            [Photometric::WhiteIsZero, Photometric::CMYK, Photometric::RGBPalette]
                .map(|photometric| self.photometric() == Some(photometric));
        // tifffile describes every file by its shape, which is not worth a warning.
        let is_shape = |text: &String| text.starts_with(r#"{"shape": ["#) && text.matches(':').count() == 1;
        let is_other_metadata = |tag: &u16| {
            let is_exempt = [Tag::Software, Tag::IccProfile, Tag::GdalNodata].contains(&Tag::from_u16_exhaustive(*tag));
            (*tag > Tag::SampleFormat.to_u16() || PROVENANCE_TAGS.contains(tag)) && !is_exempt
        };
        let losses = [
            (has_resolution && resolution.is_none(), "pixel size and its unit"),
            (!self.descriptions().iter().all(|text| text.is_empty() || is_shape(text)), "description"),
            (self.mask.is_some() || self.no_data().is_some(), "mark on the pixels without data"),
            (is_inverted, "mark that zero is white"),
            (has_inks, "mark that its bands are inks"),
            (has_palette, "palette"),
            (is_premultiplied, "mark that its colours are multiplied by alpha"),
            (tags.fields.keys().any(is_other_metadata), "other tags, such as a map's coordinates"),
        ];
        let notes = [
            (is_inverted, "the numbers are inverted, so that the picture looks the same"),
            (has_inks, "the inks become red, green and blue"),
        ];
        Metadata {
            icc_profile: tags.field(Tag::IccProfile).filter(|_| !has_inks).map(|field| field.bytes.clone()),
            resolution,
            orientation: tags.number(Tag::Orientation).and_then(|number| Orientation::from_exif(number as u8)),
            lost: [self.lost.clone(), applicable(losses)].concat(),
            notes: applicable(notes),
            ..Metadata::default()
        }
    }
}

/// The colours of an indexed image, whose indices have no numeric meaning.
#[derive(Clone)]
struct Palette(Vec<[u8; 3]>);

impl Palette {
    /// Parses the tag ColorMap, which lists all reds, then all greens, then all blues.
    ///
    /// Returns `None` for a [false-colour table](is_false_colour), whose indices are measurements to be processed.
    fn from_colour_map(map: &[u64]) -> Option<Self> {
        let count = map.len() / 3;
        // The levels should have 16 bits, but some writers store 8.
        let shift = if map.iter().any(|&level| level > 255) { 8 } else { 0 };
        let colour = |index: usize| [0, 1, 2].map(|band| (map[band * count + index] >> shift) as u8);
        let colours = Vec::from_iter((0..count).map(colour));
        (count <= 256 && !is_false_colour(&colours)).then_some(Self(colours))
    }

    fn to_colours(&self, indices: &Picture) -> Picture {
        let level = |pixel: usize, band: usize| {
            self.0.get(indices.stored(pixel, 0) as usize).map_or(0, |colour| colour[band]).into()
        };
        indices.converted(SampleType::Unsigned(1), vec![BandRole::Colour; 3], level)
    }

    /// Returns the index of the nearest colour for each pixel. The index `no_data` is never chosen.
    fn to_indices(&self, colours: &Picture, no_data: Option<u8>) -> Vec<u8> {
        let mut cache = HashMap::new();
        let nearest = |colour: &[u8; 3]| {
            let distance = |&index: &usize| {
                (0..3).map(|band| u32::from(self.0[index][band].abs_diff(colour[band])).pow(2)).sum::<u32>()
            };
            let indices = (0..self.0.len()).filter(|&index| no_data != Some(index as u8));
            *cache.entry(*colour).or_insert_with(|| indices.min_by_key(distance).unwrap_or(0) as u8)
        };
        colours.bytes.as_chunks().0.iter().map(nearest).collect()
    }
}

/// Returns whether a colour table only displays a measurement, as ImageJ's lookup tables do.
///
/// Such a table is a smooth ramp, has greys in order, or has long runs of similar colours with few jumps between them.
/// The thresholds are heuristics, which the test below covers.
fn is_false_colour(colours: &[[u8; 3]]) -> bool {
    const MAX_RAMP_STEP: u8 = 16;
    const MAX_STEP_IN_RUN: u8 = 2;
    const MIN_MEAN_RUN_LENGTH: usize = 10;
    let step = |pair: &[[u8; 3]]| (0..3).map(|band| pair[0][band].abs_diff(pair[1][band])).max().unwrap_or(0);
    let is_grey = colours.iter().all(|[red, green, blue]| red == green && green == blue);
    // A short table is padded with one colour, which must not count as a long run.
    let used = colours.iter().rposition(|colour| Some(colour) != colours.last()).map_or(0, |last| last + 1);
    let runs = 1 + colours[..used].windows(2).filter(|pair| step(pair) > MAX_STEP_IN_RUN).count();
    colours.windows(2).all(|pair| step(pair) <= MAX_RAMP_STEP)
        || (is_grey && (colours.is_sorted() || colours.iter().rev().is_sorted()))
        || MIN_MEAN_RUN_LENGTH * runs <= used
}

#[cfg(test)]
mod tests {
    use super::is_false_colour;

    #[test]
    fn false_colours_are_told_from_a_pictures_own_colours() {
        let table = |colour: &dyn Fn(u8) -> [u8; 3]| Vec::from_iter((0..=255).map(colour));
        let windowed = table(&|index| [index.saturating_sub(100).saturating_mul(20); 3]);
        let banded = table(&|index| [(index / 16).wrapping_mul(97), index / 16 * 16, 0]);
        let marked_ends = table(&|index| if index % 255 == 0 { [index, 0, 255 - index] } else { [index; 3] });
        assert!(
            [windowed, banded, marked_ends, table(&|index| [0, index, 0])]
                .iter()
                .all(|colours| is_false_colour(colours))
        );
        let shuffled = table(&|index| [index.wrapping_mul(97); 3]);
        let padded = table(&|index| if index < 8 { [index * 30, 200, index % 2 * 255] } else { [0; 3] });
        assert!(!is_false_colour(&shuffled) && !is_false_colour(&padded));
    }
}
