//! The numbers of a picture, in the type that its file has.

use crate::error::{Error, Result};
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals, is_usable, opponent_colours};
use npyz::half::f16;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SampleType {
    Unsigned(usize),
    Signed(usize),
    Float(usize),
}

macro_rules! by_type {
    ($kind:expr, $number:ident, whole: $whole:expr, half: $half:expr, float: $float:expr) => {
        by_type!(@ $kind, $number, $half;
            Unsigned(1) u8 $whole, Unsigned(2) u16 $whole, Unsigned(4) u32 $whole, Unsigned(_) u64 $whole,
            Signed(1) i8 $whole, Signed(2) i16 $whole, Signed(4) i32 $whole, Signed(_) i64 $whole,
            Float(4) f32 $float, Float(_) f64 $float)
    };
    (@ $kind:expr, $number:ident, $half:expr; $($variant:ident($size:pat) $type:ident $body:expr),+) => {
        match $kind {
            SampleType::Float(2) => $half,
            $(SampleType::$variant($size) => {
                type $number = $type;
                $body
            })+
        }
    };
}

impl SampleType {
    /// In bytes.
    pub fn size(self) -> usize {
        let (Self::Unsigned(size) | Self::Signed(size) | Self::Float(size)) = self;
        size
    }

    /// The sample with this index, among bytes in the machine's order.
    #[inline]
    pub fn get(self, bytes: &[u8], index: usize) -> f64 {
        fn at<const N: usize>(bytes: &[u8], index: usize) -> [u8; N] {
            bytes.as_chunks().0[index]
        }
        by_type!(self, Stored,
            whole: Stored::from_ne_bytes(at(bytes, index)) as f64,
            half: f16::from_ne_bytes(at(bytes, index)).into(),
            float: Scalar::real(Stored::from_ne_bytes(at(bytes, index))))
    }

    /// Rounds the value, and clips it to what the type holds.
    #[inline]
    pub fn set(self, bytes: &mut [u8], index: usize, value: f64) {
        let target = &mut bytes[index * self.size()..][..self.size()];
        by_type!(self, Stored,
            whole: target.copy_from_slice(&(value.round() as Stored).to_ne_bytes()),
            half: target.copy_from_slice(&f16::from_f64(value.clamp(f16::MIN.into(), f16::MAX.into())).to_ne_bytes()),
            float: target.copy_from_slice(&(value as Stored).clamp(Stored::MIN, Stored::MAX).to_ne_bytes()))
    }

    /// The value as this type would hold it.
    pub fn stored(self, value: f64) -> f64 {
        let mut bytes = [0; 8];
        self.set(&mut bytes, 0, value);
        self.get(&bytes, 0)
    }
}

impl std::fmt::Display for SampleType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self {
            Self::Unsigned(_) => "unsigned",
            Self::Signed(_) => "signed",
            Self::Float(_) => "floating-point",
        };
        write!(formatter, "{}-bit {kind}", 8 * self.size())
    }
}

/// The pixels of a colour image that are held in floating point at once, and the rows that bands of them share.
const PIXELS_AT_ONCE: usize = 4_000_000;
const MARGIN: usize = 32;

#[derive(Clone)]
pub(crate) struct Picture {
    /// Of one band.
    pub shape: Shape,
    pub(super) kind: SampleType,
    pub(super) bands: Vec<Role>,
    /// Pixel after pixel, in the machine's byte order.
    pub(super) bytes: Vec<u8>,
    /// The values that mark a gap, beside NaN.
    pub(super) codes: Vec<f64>,
    /// A file's own code in floating point, which its text gives only to some digits.
    no_data: Option<f64>,
    /// Whether each sample is a gap whatever its value. It is empty if none is.
    masked: Vec<bool>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// The first three have it, or none.
    Colour,
    Grey,
    Alpha,
}

/// Bands that are treated together.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Layer {
    Colour,
    /// A grey image that is stored as colour.
    Colourless,
    Band(usize),
}

impl Layer {
    fn bands(self) -> Range<usize> {
        if let Self::Band(band) = self { band..band + 1 } else { 0..3 }
    }
}

impl Picture {
    /// With no gaps but NaN.
    pub(super) fn new(shape: Shape, kind: SampleType, bands: Vec<Role>, bytes: Vec<u8>) -> Self {
        Self { shape, kind, bands, bytes, codes: Vec::new(), no_data: None, masked: Vec::new() }
    }

    pub(super) fn set_no_data(&mut self, value: Option<f64>) {
        match self.kind {
            SampleType::Float(_) => {
                self.no_data = value.map(|value| if value.is_finite() { self.kind.stored(value) } else { value })
            }
            _ => self.codes.extend(value),
        }
    }

    /// Makes gaps of the samples whose pixel and band pass a test.
    pub(super) fn mask_samples(&mut self, is_gap: impl Fn(usize, usize) -> bool) {
        let bands = self.bands.len();
        self.masked.resize(self.shape.size() * bands, false);
        self.masked.iter_mut().enumerate().for_each(|(at, masked)| *masked |= is_gap(at / bands, at % bands));
    }

    #[inline]
    pub(super) fn is_masked(&self, pixel: usize, band: usize) -> bool {
        self.masked.get(pixel * self.bands.len() + band) == Some(&true)
    }

    /// A grey picture that is black at each pixel that is still masked, and white elsewhere.
    pub(super) fn validity(&self) -> Self {
        let bands = self.bands_without_alpha();
        let level = |pixel: usize| if bands.iter().any(|&band| self.is_masked(pixel, band)) { 0 } else { u8::MAX };
        Self::new(self.shape, SampleType::Unsigned(1), vec![Role::Grey], (0..self.shape.size()).map(level).collect())
    }

    /// GDAL takes a value as no data if it is within two units in the last place of an `f32`.
    #[inline]
    fn is_code(&self, value: f64) -> bool {
        let is_near =
            |code: f64| value == code || (value - code).abs() < 2.0 * f64::from(f32::EPSILON) * (value + code).abs();
        self.codes.contains(&value) || self.no_data.is_some_and(is_near)
    }

    fn has_codes(&self) -> bool {
        !self.codes.is_empty() || self.no_data.is_some()
    }

    /// From one grey or colour image, which may have NaN.
    pub(super) fn of(kind: SampleType, shape: Shape, values: &[f64]) -> Self {
        let (area, role) = (shape.height * shape.width, if shape.is_colour() { Role::Colour } else { Role::Grey });
        let mut bytes = vec![0; values.len() * kind.size()];
        values
            .iter()
            .enumerate()
            .for_each(|(at, &value)| kind.set(&mut bytes, at % area * shape.planes + at / area, value));
        Self::new(Shape { planes: 1, ..shape }, kind, vec![role; shape.planes], bytes)
    }

    /// The value of white, if the type has one.
    pub fn peak(&self) -> Option<f64> {
        matches!(self.kind, SampleType::Unsigned(..=2)).then(|| self.kind.stored(f64::MAX))
    }

    /// The least and the greatest, if that is what the type holds.
    pub fn whole_numbers(&self) -> Option<[f64; 2]> {
        (!matches!(self.kind, SampleType::Float(_))).then(|| [f64::MIN, f64::MAX].map(|end| self.kind.stored(end)))
    }

    #[inline]
    pub fn stored(&self, pixel: usize, band: usize) -> f64 {
        self.kind.get(&self.bytes, pixel * self.bands.len() + band)
    }

    /// NaN at a gap.
    #[inline]
    fn sample(&self, pixel: usize, band: usize) -> f64 {
        let value = self.stored(pixel, band);
        if self.is_code(value) || self.is_masked(pixel, band) { f64::NAN } else { value }
    }

    /// With the same values in another type, and only the bands that are given. Codes still mark gaps, and a mask does not.
    pub(super) fn converted(&self, kind: SampleType, bands: Vec<Role>, value: impl Fn(usize, usize) -> f64) -> Self {
        let count = self.shape.size() * bands.len();
        let mut bytes = vec![0; count * kind.size()];
        (0..count).for_each(|at| kind.set(&mut bytes, at, value(at / bands.len(), at % bands.len())));
        Self { codes: self.codes.clone(), no_data: self.no_data, ..Self::new(self.shape, kind, bands, bytes) }
    }

    /// Fails on a value that is neither usable nor, if those are allowed, a gap.
    pub(super) fn ensure_usable(&self, takes_gaps: bool) -> Result<()> {
        let is_unfit = |&(pixel, band): &(usize, usize)| {
            let value = self.sample(pixel, band);
            self.bands[band] != Role::Alpha && !(is_usable(value) || (takes_gaps && value.is_nan()))
        };
        let pixels = if self.may_have_gaps() { self.shape.size() } else { 0 };
        let mut places = (0..pixels).flat_map(|pixel| (0..self.bands.len()).map(move |band| (pixel, band)));
        let Some((pixel, band)) = places.find(is_unfit) else { return Ok(()) };
        let (row, column, value) =
            (pixel / self.shape.width + 1, pixel % self.shape.width + 1, self.stored(pixel, band));
        Err(Error::Invalid(match self.sample(pixel, band).is_nan() {
            true => format!(
                "row {row}, column {column} is a gap, which this job does not take; fill it first, with `cosparse denoise --fill`"
            ),
            false => format!(
                "row {row}, column {column} is {value:e}; replace it with a finite number below 1e100, or mark it as a gap with --missing {value:e}"
            ),
        }))
    }

    fn may_have_gaps(&self) -> bool {
        matches!(self.kind, SampleType::Float(_)) || self.has_codes() || !self.masked.is_empty()
    }

    pub fn has_gaps(&self, layer: Layer) -> bool {
        self.may_have_gaps()
            && (0..self.shape.size()).any(|pixel| layer.bands().any(|band| self.sample(pixel, band).is_nan()))
    }

    pub fn bands_without_alpha(&self) -> Vec<usize> {
        (0..self.bands.len()).filter(|&band| self.bands[band] != Role::Alpha).collect()
    }

    /// All but alpha. There is at least one.
    pub fn layers(&self) -> Vec<Layer> {
        self.layers_where(|_| true)
    }

    /// The same, as far as the known pixels show.
    pub fn layers_where(&self, is_known: impl Fn(usize) -> bool) -> Vec<Layer> {
        let differs = |pixel: usize| {
            (1..3).any(|band| self.stored(pixel, band).to_bits() != self.stored(pixel, 0).to_bits()) && is_known(pixel)
        };
        let layer = |(band, role): (usize, &Role)| match role {
            Role::Grey => Some(Layer::Band(band)),
            Role::Colour if band == 0 => {
                Some(if (0..self.shape.size()).any(differs) { Layer::Colour } else { Layer::Colourless })
            }
            _ => None,
        };
        self.bands.iter().enumerate().filter_map(layer).collect()
    }

    /// The grey image, or the three opponent colours.
    pub fn planes(&self, layer: Layer) -> impl Iterator<Item = Signals> {
        (0..if layer == Layer::Colour { 3 } else { 1 }).map(move |plane| {
            let mix = opponent_colours()[plane];
            let value = |pixel: usize| match layer {
                Layer::Colour => (0..3).map(|band| mix[band] * self.sample(pixel, band)).sum(),
                _ => self.sample(pixel, layer.bands().start),
            };
            Signals::trusted(self.shape, (0..self.shape.size()).map(value).collect())
        })
    }

    /// The whole layer: grey, or in red, green and blue.
    pub fn read(&self, layer: Layer) -> Signals {
        self.read_rows(layer, 0..self.shape.height)
    }

    fn read_rows(&self, layer: Layer, rows: Range<usize>) -> Signals {
        let (width, planes) = (self.shape.width, if layer == Layer::Colour { 3 } else { 1 });
        let mut values = Vec::with_capacity(planes * rows.len() * width);
        for band in layer.bands().take(planes) {
            values.extend((rows.start * width..rows.end * width).map(|pixel| self.sample(pixel, band)));
        }
        Signals::trusted(Shape { planes, ..Shape::image(rows.len(), width) }, values)
    }

    /// The inverse of [`Self::read`]. A NaN leaves its pixel as it is.
    pub fn paint(&mut self, layer: Layer, values: &[f64]) {
        let area = self.shape.size();
        self.paint_pixels(layer, 0..area, |pixel, plane| values[(plane * area + pixel) % values.len()]);
    }

    /// Values are rounded, and clipped to what the type holds.
    fn paint_pixels(&mut self, layer: Layer, pixels: Range<usize>, value: impl Fn(usize, usize) -> f64) {
        for pixel in pixels {
            for (plane, band) in layer.bands().enumerate() {
                let value = value(pixel, plane);
                if !value.is_nan() {
                    let value = if self.has_codes() { self.clear_of_codes(value) } else { value };
                    let at = pixel * self.bands.len() + band;
                    self.kind.set(&mut self.bytes, at, value);
                    if let Some(masked) = self.masked.get_mut(at) {
                        *masked = false;
                    }
                }
            }
        }
    }

    /// The value, or one beside it, which would not be read back as a gap.
    fn clear_of_codes(&self, value: f64) -> f64 {
        let stored = self.kind.stored(value);
        let finest = if matches!(self.kind, SampleType::Float(_)) { 1e-36 } else { 1.0 };
        let least = (f64::EPSILON * stored.abs()).max(finest).copysign(value - stored);
        let steps = std::iter::successors(Some(least), |step| Some(2.0 * step)).take_while(|step| step.is_finite());
        let mut near = std::iter::once(stored).chain(steps.flat_map(|step| [stored + step, stored - step]));
        near.find(|&near| !self.is_code(self.kind.stored(near))).unwrap_or(value)
    }

    /// The whole in colour, or if it is large, evenly spread bands of it.
    pub fn excerpts_in_colour(&self) -> Signals {
        const BANDS: usize = 8;
        let Shape { height, width, .. } = self.shape;
        let rows = (PIXELS_AT_ONCE / 2 / BANDS / width).max(MARGIN);
        if height <= BANDS * rows {
            return self.read(Layer::Colour);
        }
        let firsts = (0..BANDS).map(|band| band * (height - rows) / (BANDS - 1));
        let values = firsts.flat_map(|first| self.read_rows(Layer::Colour, first..first + rows).into_values());
        Signals::trusted(Shape::colour(rows, width), values.collect())
    }

    /// Replaces the colours, a band of rows at a time to save memory. Each comes with a margin, which is dropped.
    pub fn map_colours(&mut self, function: impl FnMut(&Signals) -> Result<Signals>) -> Result<()> {
        self.map_bands(PIXELS_AT_ONCE, function)
    }

    fn map_bands(&mut self, pixels: usize, mut function: impl FnMut(&Signals) -> Result<Signals>) -> Result<()> {
        let (Shape { height, width, .. }, given) = (self.shape, self.clone());
        let rows = height.div_ceil((height * width).div_ceil(pixels)).max(4 * MARGIN);
        for first in (0..height).step_by(rows) {
            let (end, top) = (height.min(first + rows), first.saturating_sub(MARGIN));
            let band = function(&given.read_rows(Layer::Colour, top..height.min(end + MARGIN)))?;
            let value = |pixel: usize, plane: usize| band.values()[plane * band.length() / 3 + pixel - top * width];
            self.paint_pixels(Layer::Colour, first * width..end * width, value);
        }
        Ok(())
    }

    /// Replaces each of the layer's [planes](Self::planes), one at a time to save memory.
    pub fn map_planes(&mut self, layer: Layer, mut function: impl FnMut(Signals) -> Result<Signals>) -> Result<()> {
        let kind = SampleType::Float(if self.kind.size() > 2 { 8 } else { 4 });
        let held = |plane: Signals| Self::of(kind, plane.shape(), plane.values());
        let planes = self.planes(layer).map(|plane| function(plane).map(held)).collect::<Result<Vec<_>>>()?;
        let mix = opponent_colours();
        let value = |pixel: usize, band: usize| match &planes[..] {
            [grey] => grey.stored(pixel, 0),
            _ => (0..3).map(|plane| mix[plane][band] * planes[plane].stored(pixel, 0)).sum(),
        };
        self.paint_pixels(layer, 0..self.shape.size(), value);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};
    use crate::{Denoiser, Model};

    #[test]
    fn no_result_lands_on_the_code_of_a_gap() {
        let painted = |kind: SampleType, code: f64, values: [f64; 3]| {
            let mut picture = Picture { codes: vec![code], ..Picture::of(kind, Shape::series(3), &[7.0; 3]) };
            picture.paint(Layer::Band(0), &values);
            picture.read(Layer::Band(0)).into_values()
        };
        assert_eq!(painted(SampleType::Signed(2), 0.0, [0.2, -0.2, 2.6]), [1.0, -1.0, 3.0]);
        assert_eq!(painted(SampleType::Unsigned(1), 255.0, [300.0, 254.8, 0.0]), [254.0, 254.0, 0.0]);
        assert!(painted(SampleType::Float(2), 0.0, [0.0; 3]).iter().all(|&value| value > 0.0 && value < 1e-6));
    }

    #[test]
    fn bands_leave_no_seam() {
        let mut random = stream(0, Purpose::Noise, 0);
        let level = |at: usize| {
            (60 + (at % 40 + at / 40 % 300 / 3 + at / 12_000 * 9) % 50 * 2) as f64 + 25.0 * normal(&mut random)
        };
        let given =
            Picture::of(SampleType::Unsigned(1), Shape::colour(300, 40), &Vec::from_iter((0..36_000).map(level)));
        let (model, mut heights) = (Model::for_colour_images(), Vec::new());
        let [whole, banded] = [40 * 300, 40 * 150].map(|pixels| {
            let mut picture = given.clone();
            let denoise = |band: &Signals| {
                heights.push(band.shape().height);
                Ok(Denoiser::new().denoise(model.dictionary(), band)?.denoised)
            };
            picture.map_bands(pixels, denoise).unwrap();
            picture.bytes
        });
        assert_eq!(heights, [300, 150 + MARGIN, 150 + MARGIN]);
        assert!(whole != given.bytes && whole.iter().zip(banded).all(|(a, b)| a.abs_diff(b) <= 1));
    }

    #[test]
    fn values_are_rounded_and_never_wrap_or_overflow() {
        use SampleType::*;
        let cases = [(Unsigned(1), 255.0, 0.0), (Signed(2), 32767.0, -32768.0), (Float(2), 65504.0, -65504.0)];
        for (kind, most, least) in cases {
            assert_eq!([1e9, -1e9].map(|value| kind.stored(value)), [most, least]);
        }
        assert_eq!([Signed(8).stored(-2.6), Float(4).stored(1e99), Float(8).stored(0.1)], [-3.0, f32::MAX.into(), 0.1]);
    }
}
