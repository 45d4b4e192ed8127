//! What one of a TIFF's directories says of its pixels, and the way between those and a picture.

use super::description::Ome;
use super::description::{OF_PROVENANCE, describe_own_file, keep_true_tags};
use super::tags::{self, Field, Tags};
use crate::error::{Error, Result, ensure};
use crate::io::array::ensure_holdable;
use crate::io::image::picture::SampleType;
use crate::io::image::picture::{Picture, Role};
use crate::io::image::png_jpeg::Metadata;
use crate::signals::Shape;
use image::metadata::Orientation;
use std::collections::HashMap;

const WHITE_IS_ZERO: u64 = 0;
pub(super) const BLACK_IS_ZERO: u64 = 1;
const RGB: u64 = 2;
const PALETTE: u64 = 3;
const MASK: u64 = 4;
const CMYK: u64 = 5;
const INCH: f64 = 0.0254;

#[derive(Clone)]
pub(crate) struct Directory {
    /// Those that stay true of a result.
    pub(super) tags: Tags,
    pub shape: Shape,
    /// Samples of fewer than 8 bits are held in bytes.
    pub kind: SampleType,
    pub(super) bits: usize,
    pub(super) bands: Vec<Role>,
    /// The pages that lie one after another behind it.
    pub frames: usize,
    palette: Option<Palette>,
    /// Its number among the file's directories, from 0.
    pub(super) index: usize,
    /// The directory that is zero where this one has no data.
    pub(super) mask: Option<Box<Self>>,
    /// What no output gets.
    pub lost: Vec<String>,
}

impl Directory {
    pub(super) fn new(mut tags: Tags) -> Result<Self> {
        let number = |tag: u16, usual: u64| tags.number(tag).unwrap_or(usual) as usize;
        let (shape, bits) = (Shape::image(number(tags::HEIGHT, 0), number(tags::WIDTH, 0)), number(tags::BITS, 1));
        let (count, photometric) = (number(tags::BANDS, 1), number(tags::PHOTOMETRIC, 0) as u64);
        let refuse = |cause: String, remedy: &str| {
            Err(Error::Invalid(format!("is a TIFF with {cause}; save it again {remedy}")))
        };
        let kind = match (number(tags::SAMPLE_FORMAT, 1), bits) {
            (1, 1 | 2 | 4 | 8 | 16 | 32 | 64) => SampleType::Unsigned(bits.div_ceil(8)),
            (2, 8 | 16 | 32 | 64) => SampleType::Signed(bits / 8),
            (3, 16 | 32 | 64) => SampleType::Float(bits / 8),
            (5 | 6, _) => return refuse("complex numbers".into(), "with each part as a page"),
            _ => return refuse(format!("samples of {bits} bits"), "with 8, 16, 32 or 64"),
        };
        let mut bands = match (photometric, count) {
            (WHITE_IS_ZERO | BLACK_IS_ZERO, _) | (PALETTE | MASK, 1) => vec![Role::Grey],
            (RGB, 3..) => vec![Role::Colour; 3],
            (CMYK, 4..) => vec![Role::Grey; 4],
            _ => {
                return refuse(
                    format!("photometric interpretation {photometric}, such as YCbCr or Lab"),
                    "as RGB or grey",
                );
            }
        };
        let extras = tags.numbers(tags::EXTRA_BANDS);
        for band in bands.len()..count {
            // Old writers do not say that RGB's fourth band is alpha.
            let is_alpha = (band + extras.len())
                .checked_sub(count)
                .map_or(photometric == RGB && count == 4, |extra| extras[extra] > 0);
            bands.push(if is_alpha { Role::Alpha } else { Role::Grey });
        }
        ensure_holdable(shape, count * kind.size())?;
        let planes = tags
            .fields
            .get(&tags::METAMORPH_PLANES)
            .map_or(1, |field| field.count as usize)
            .max(number(tags::DEPTH, 1));
        ensure!(
            planes == 1,
            "holds {planes} planes in one TIFF page, as MetaMorph and SGI do; save it again with a page for each"
        );
        ensure!(
            number(tags::FILL_ORDER, 1) == 1,
            "is a TIFF with the bits of each byte reversed; save it again in the usual order"
        );

        let palette =
            (photometric == PALETTE && bits <= 8).then(|| Palette::of(&tags.numbers(tags::COLOUR_MAP))).flatten();
        let lost = keep_true_tags(&mut tags);
        Ok(Self { tags, shape, kind, bits, bands, frames: 1, palette, index: 0, mask: None, lost })
    }

    /// For a picture from elsewhere.
    pub fn describing(picture: &Picture, metadata: &Metadata) -> Result<Self> {
        let (mut tags, Picture { shape, kind, bands, .. }) = (Tags::default(), picture);
        let format = match kind {
            SampleType::Unsigned(_) => 1,
            SampleType::Signed(_) => 2,
            SampleType::Float(_) => 3,
        };
        tags.set(tags::WIDTH, tags::LONG, &[shape.width as u64]);
        tags.set(tags::HEIGHT, tags::LONG, &[shape.height as u64]);
        tags.set(tags::BITS, tags::SHORT, &vec![8 * kind.size() as u64; bands.len()]);
        tags.set(tags::SAMPLE_FORMAT, tags::SHORT, &vec![format; bands.len()]);
        tags.set(tags::BANDS, tags::SHORT, &[bands.len() as u64]);
        tags.set(tags::PHOTOMETRIC, tags::SHORT, &[if bands[0] == Role::Colour { RGB } else { BLACK_IS_ZERO }]);
        if bands.contains(&Role::Alpha) {
            tags.set(tags::EXTRA_BANDS, tags::SHORT, &[2]);
        }
        let (counts, is_metric) = metadata.density.unwrap_or(([1.0; 2], false));
        tags.set(tags::RESOLUTION_UNIT, tags::SHORT, &[if is_metric { 3 } else { 1 }]);
        for (tag, count) in tags::RESOLUTIONS.into_iter().zip(counts) {
            tags.set(tag, tags::RATIONAL, &[count.round() as u64, if is_metric { 100 } else { 1 }]);
        }
        for profile in metadata.profile.iter().cloned() {
            tags.fields
                .insert(tags::PROFILE, Field { kind: tags::UNDEFINED, count: profile.len() as u64, bytes: profile });
        }
        Self::new(tags)
    }

    pub fn descriptions(&self) -> Vec<String> {
        self.tags.descriptions.iter().map(Field::text).collect()
    }

    /// Whether its OME description takes planes from other files too.
    pub fn spans_files(&self) -> bool {
        self.descriptions().iter().any(|description| Ome::parse(description).is_some_and(|ome| ome.spans_files()))
    }

    /// The same for a TIFF that is written under this name, or to a stream.
    pub fn in_file(&self, name: Option<&str>) -> Self {
        let mut copy = self.clone();
        copy.lost.extend(describe_own_file(&mut copy.tags, name));
        copy
    }

    pub fn samples(&self) -> usize {
        self.shape.size() * self.bands.len()
    }

    pub fn has_alpha(&self) -> bool {
        self.bands.contains(&Role::Alpha)
    }

    /// Whether results must take the colours of its palette.
    pub fn is_indexed(&self) -> bool {
        self.palette.is_some()
    }

    /// The planes that are stored apart, the samples in a row of one, and its bytes.
    pub(super) fn storage(&self) -> [usize; 3] {
        let planes = if self.tags.number(tags::PLANAR) == Some(2) { self.bands.len() } else { 1 };
        let samples = self.shape.width * self.bands.len() / planes;
        [planes, samples, (samples * self.bits).div_ceil(8)]
    }

    /// What brings samples of fewer than 8 bits to the scale of a byte.
    fn stretch(&self) -> u8 {
        if self.bits < 8 && self.palette.is_none() { 255 / ((1 << self.bits) - 1) } else { 1 }
    }

    fn no_data(&self) -> Option<f64> {
        self.tags.fields.get(&tags::NO_DATA)?.text().trim().parse().ok()
    }

    /// The no-data value, where a picture does not hold the stored numbers, so that it must mark those gaps itself.
    fn no_data_index(&self) -> Option<u8> {
        let is_stored = |value: &f64| value.fract() == 0.0 && (0.0..(1 << self.bits.min(8)) as f64).contains(value);
        self.no_data().filter(|_| self.bits < 8 || self.is_indexed()).filter(is_stored).map(|value| value as u8)
    }

    /// From samples pixel after pixel.
    pub(super) fn picture(&self, mut bytes: Vec<u8>) -> Picture {
        let gaps = self.no_data_index().map(|code| Vec::from_iter(bytes.iter().map(|&sample| sample == code)));
        bytes.iter_mut().filter(|_| self.bits < 8).for_each(|sample| *sample *= self.stretch());
        let stored = Picture::new(self.shape, self.kind, self.bands.clone(), bytes);
        let mut picture = self.palette.as_ref().map(|palette| palette.colours(&stored)).unwrap_or(stored);
        if let Some(gaps) = gaps {
            let (bands, stored_bands) = (picture.bands.len(), self.bands.len());
            picture.mask_samples(|pixel, band| gaps[pixel * stored_bands + band * stored_bands / bands]);
        } else if self.bits >= 8 && !self.is_indexed() {
            picture.set_no_data(self.no_data());
        }
        picture
    }

    /// The inverse. No result takes the no-data value.
    pub(super) fn samples_of(&self, mut picture: Picture) -> Vec<u8> {
        let no_data = self.no_data_index();
        let mut bytes = match &self.palette {
            Some(palette) => palette.indices(&picture, no_data),
            None => std::mem::take(&mut picture.bytes),
        };
        if self.bits < 8 && !self.is_indexed() {
            let levels = || (0..1 << self.bits).filter(|&level| Some(level) != no_data);
            let nearest =
                |sample: u8| levels().min_by_key(|level| (level * self.stretch()).abs_diff(sample)).unwrap_or(0);
            let table = Vec::from_iter((0..=u8::MAX).map(nearest));
            bytes.iter_mut().for_each(|sample| *sample = table[usize::from(*sample)]);
        }
        if let Some(code) = no_data {
            let bands = self.bands.len();
            let gaps = bytes.iter_mut().enumerate().filter(|(at, _)| picture.is_masked(at / bands, at % bands));
            gaps.for_each(|(_, sample)| *sample = code);
        }
        bytes
    }

    /// The bands of its [appearance](Self::appearance).
    pub fn apparent_bands(&self) -> Vec<Role> {
        match self.tags.number(tags::PHOTOMETRIC) {
            Some(CMYK) => [&[Role::Colour; 3], &self.bands[4..]].concat(),
            _ if self.is_indexed() => vec![Role::Colour; 3],
            _ => self.bands.clone(),
        }
    }

    pub fn change_of_numbers(&self) -> Option<&'static str> {
        match self.tags.number(tags::PHOTOMETRIC)? {
            WHITE_IS_ZERO => Some("the numbers are inverted, so that the picture looks the same"),
            CMYK => Some("the inks become red, green and blue"),
            _ => None,
        }
    }

    /// The picture for a format in which zero is black, and colours are red, green and blue.
    pub fn appearance(&self, picture: Picture) -> (Picture, Orientation) {
        let (white, stored) = (picture.peak().unwrap_or(1.0), |pixel: usize, band: usize| picture.stored(pixel, band));
        let shown = match self.tags.number(tags::PHOTOMETRIC) {
            Some(WHITE_IS_ZERO) => picture.converted(picture.kind, self.apparent_bands(), |pixel, band| {
                if band == 0 { white - stored(pixel, 0) } else { stored(pixel, band) }
            }),
            Some(CMYK) => picture.converted(picture.kind, self.apparent_bands(), |pixel, band| match band {
                ..3 => (white - stored(pixel, band)) * (white - stored(pixel, 3)) / white,
                _ => stored(pixel, band + 1),
            }),
            _ => picture,
        };
        let orientation = self.tags.number(tags::ORIENTATION).and_then(|number| Orientation::from_exif(number as u8));
        (shown, orientation.unwrap_or(Orientation::NoTransforms))
    }

    /// What other formats can take of its tags, with the rest as lost.
    pub fn metadata(&self) -> Metadata {
        let Self { tags, .. } = self;
        let resolution =
            |tag: u16| <[u64; 2]>::try_from(tags.numbers(tag)).ok().map(|[count, length]| count as f64 / length as f64);
        let counts = resolution(tags::RESOLUTIONS[0]).zip(resolution(tags::RESOLUTIONS[1])).map(<[f64; 2]>::from);
        let unit =
            [(2, INCH), (3, 0.01)].into_iter().find(|unit| unit.0 == tags.number(tags::RESOLUTION_UNIT).unwrap_or(2));
        let metric = counts.zip(unit).map(|(counts, (_, unit))| counts.map(|count| count / unit));
        // A PNG counts whole pixels in a metre.
        let density = metric.filter(|counts| counts.iter().all(|count| (1e3..2e9).contains(count)));
        let (photometric, mut lost) = (tags.number(tags::PHOTOMETRIC), self.lost.clone());
        let is_bare = |description: &String| {
            description.is_empty()
                || (description.starts_with(r#"{"shape": ["#) && description.matches(':').count() == 1)
        };
        let is_other = |tag: &u16| {
            let is_known = [tags::SOFTWARE, tags::PROFILE, tags::NO_DATA].contains(tag);
            (*tag > tags::SAMPLE_FORMAT || OF_PROVENANCE.contains(tag)) && !is_known
        };
        let cases = [
            (density.is_none() && counts.is_some_and(|counts| counts != [1.0; 2]), "pixel size and its unit"),
            (!self.descriptions().iter().all(is_bare), "description"),
            (self.mask.is_some() || self.no_data().is_some(), "mark on the pixels without data"),
            (photometric == Some(WHITE_IS_ZERO), "mark that zero is white"),
            (photometric == Some(CMYK), "mark that its bands are inks"),
            (photometric == Some(PALETTE), "palette"),
            (tags.numbers(tags::EXTRA_BANDS).contains(&1), "mark that its colours are multiplied by alpha"),
            (tags.fields.keys().any(is_other), "other tags, such as a map's coordinates"),
        ];
        lost.extend(cases.into_iter().filter(|case| case.0).map(|case| case.1.into()));
        let profile =
            tags.fields.get(&tags::PROFILE).filter(|_| photometric != Some(CMYK)).map(|field| field.bytes.clone());
        Metadata { profile, density: density.map(|counts| (counts, true)), lost, ..Metadata::default() }
    }
}

/// Whether a table only tints a measurement, as ImageJ's do: a smooth ramp, greys in order, or one with few jumps.
fn is_tint(colours: &[[u8; 3]]) -> bool {
    let step = |pair: &[[u8; 3]]| (0..3).map(|band| pair[0][band].abs_diff(pair[1][band])).max().unwrap_or(0);
    let is_grey = colours.iter().all(|[red, green, blue]| red == green && green == blue);
    // A short table is padded with one colour.
    let used = colours.iter().rposition(|colour| Some(colour) != colours.last()).map_or(0, |last| last + 1);
    let jumps = colours[..used].windows(2).filter(|pair| step(pair) > 2).count();
    colours.windows(2).all(|pair| step(pair) <= 16)
        || (is_grey && (colours.is_sorted() || colours.iter().rev().is_sorted()))
        || 10 * (jumps + 1) <= used
}

#[derive(Clone)]
pub(super) struct Palette(Vec<[u8; 3]>);

impl Palette {
    /// From a TIFF's colour map. `None` if the numbers are measurements, and are to be treated as they are.
    pub fn of(map: &[u64]) -> Option<Self> {
        let (count, shift) = (map.len() / 3, if map.iter().any(|&level| level > 255) { 8 } else { 0 });
        let colours =
            Vec::from_iter((0..count).map(|at| [0, 1, 2].map(|band| (map[band * count + at] >> shift) as u8)));
        (count <= 256 && !is_tint(&colours)).then_some(Self(colours))
    }

    pub fn colours(&self, indices: &Picture) -> Picture {
        let level = |pixel: usize, band: usize| {
            self.0.get(indices.stored(pixel, 0) as usize).map_or(0, |colour| colour[band]).into()
        };
        indices.converted(SampleType::Unsigned(1), vec![Role::Colour; 3], level)
    }

    /// That of the nearest colour, for each pixel. The index `no_data` has none.
    pub fn indices(&self, colours: &Picture, no_data: Option<u8>) -> Vec<u8> {
        let mut known = HashMap::new();
        let nearest = |colour: &[u8; 3]| {
            let distance =
                |&at: &usize| (0..3).map(|band| u32::from(self.0[at][band].abs_diff(colour[band])).pow(2)).sum::<u32>();
            let indices = (0..self.0.len()).filter(|&at| no_data != Some(at as u8));
            *known.entry(*colour).or_insert_with(|| indices.min_by_key(distance).unwrap_or(0) as u8)
        };
        colours.bytes.as_chunks().0.iter().map(nearest).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::is_tint;

    #[test]
    fn tints_are_told_from_a_pictures_own_colours() {
        let table = |colour: &dyn Fn(u8) -> [u8; 3]| Vec::from_iter((0..=255).map(colour));
        let windowed = table(&|at| [at.saturating_sub(100).saturating_mul(20); 3]);
        let banded = table(&|at| [(at / 16).wrapping_mul(97), at / 16 * 16, 0]);
        let marked_ends = table(&|at| if at % 255 == 0 { [at, 0, 255 - at] } else { [at; 3] });
        assert!([windowed, banded, marked_ends, table(&|at| [0, at, 0])].iter().all(|colours| is_tint(colours)));
        let shuffled = table(&|at| [at.wrapping_mul(97); 3]);
        let padded = table(&|at| if at < 8 { [at * 30, 200, at % 2 * 255] } else { [0; 3] });
        assert!(!is_tint(&shuffled) && !is_tint(&padded));
    }
}
