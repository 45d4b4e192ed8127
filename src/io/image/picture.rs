//! One page of an image file, held in the file's own sample type.
//!
//! A page has one or more bands, such as red, green, blue and alpha. The bands that are processed together form a
//! [`Layer`]. A layer is read as `f64`, with NaN at each gap, and its result is written back in place. Alpha and any
//! gap that is not filled therefore pass through unchanged.

use std::ops::Range;

use npyz::half::f16;

use crate::error::{Error, Result, ensure};
use crate::scalar::Scalar;
use crate::signals::{Shape, Signals, is_usable, mean, opponent_colours, quantile};

/// The numeric type of a sample, with its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SampleType {
    Unsigned(usize),
    Signed(usize),
    Float(usize),
}

/// Evaluates the expression for the class of a sample type, with `$number` as an alias of the matching Rust type.
macro_rules! by_type {
    ($sample_type:expr, $number:ident, integer: $integer:expr, half: $half:expr, float: $float:expr) => {
        by_type!(@ $sample_type, $number, $half;
            Unsigned(1) u8 $integer, Unsigned(2) u16 $integer, Unsigned(4) u32 $integer, Unsigned(_) u64 $integer,
            Signed(1) i8 $integer, Signed(2) i16 $integer, Signed(4) i32 $integer, Signed(_) i64 $integer,
            Float(4) f32 $float, Float(_) f64 $float)
    };
    (@ $sample_type:expr, $number:ident, $half:expr; $($variant:ident($size:pat) $type:ident $body:expr),+) => {
        match $sample_type {
            SampleType::Float(2) => $half,
            $(SampleType::$variant($size) => {
                type $number = $type;
                $body
            })+
        }
    };
}

impl SampleType {
    pub fn size(self) -> usize {
        let (Self::Unsigned(size) | Self::Signed(size) | Self::Float(size)) = self;
        size
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float(_))
    }

    /// Reads one sample from a buffer in native byte order.
    #[inline]
    pub fn get(self, bytes: &[u8], index: usize) -> f64 {
        fn chunk<const N: usize>(bytes: &[u8], index: usize) -> [u8; N] {
            bytes.as_chunks().0[index]
        }
        by_type!(self, Stored,
            integer: Stored::from_ne_bytes(chunk(bytes, index)) as f64,
            half: f16::from_ne_bytes(chunk(bytes, index)).into(),
            float: Scalar::real(Stored::from_ne_bytes(chunk(bytes, index))))
    }

    /// Writes one sample, rounded and clipped to the type's range.
    #[inline]
    pub fn set(self, bytes: &mut [u8], index: usize, value: f64) {
        let target = &mut bytes[index * self.size()..][..self.size()];
        by_type!(self, Stored,
            integer: target.copy_from_slice(&(value.round() as Stored).to_ne_bytes()),
            half: target.copy_from_slice(&f16::from_f64(value.clamp(f16::MIN.into(), f16::MAX.into())).to_ne_bytes()),
            float: target.copy_from_slice(&(value as Stored).clamp(Stored::MIN, Stored::MAX).to_ne_bytes()))
    }

    /// Returns the value that would be read back after storing `value` in this type.
    pub fn quantise(self, value: f64) -> f64 {
        let mut bytes = [0; 8];
        self.set(&mut bytes, 0, value);
        self.get(&bytes, 0)
    }
}

impl std::fmt::Display for SampleType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let class = match self {
            Self::Unsigned(_) => "unsigned",
            Self::Signed(_) => "signed",
            Self::Float(_) => "floating-point",
        };
        write!(formatter, "{}-bit {class}", 8 * self.size())
    }
}

/// The number of pixels of a colour image that are processed at once. At 24 bytes a pixel, each copy that a solver
/// makes of such a strip takes about 100 MB.
const MAX_STRIP_PIXELS: usize = 4_000_000;
/// The number of extra rows above and below a strip, which keep the solver's boundary effects out of the result.
/// The value is a heuristic, which the test `strips_leave_no_seam` covers.
const STRIP_MARGIN: usize = 32;
/// The minimum height of a strip, at which its two margins add half to the work.
const MIN_STRIP_ROWS: usize = 4 * STRIP_MARGIN;
/// The number of strips that stand for a large image when its parameters are chosen. The value is a heuristic.
const EXCERPT_COUNT: usize = 8;
/// The first step away from a floating-point gap code of zero. It is a little above the smallest normal `f32`.
const MIN_FLOAT_STEP: f64 = 1e-36;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BandRole {
    /// The band is red, green or blue. Either the first three bands have this role, or none has.
    Colour,
    Grey,
    Alpha,
}

/// A set of bands that are processed together.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Layer {
    Colour,
    /// Red, green and blue are equal at every pixel, so they are processed as one grey image.
    GreyAsColour,
    Band(usize),
}

impl Layer {
    fn bands(self) -> Range<usize> {
        if let Self::Band(band) = self { band..band + 1 } else { 0..3 }
    }

    fn plane_count(self) -> usize {
        if self == Self::Colour { 3 } else { 1 }
    }
}

/// The samples of one page. A sample is a gap if it is NaN, matches a gap code, or is masked.
#[derive(Clone)]
pub(crate) struct Picture {
    /// The height and width of one band.
    pub shape: Shape,
    pub(super) sample_type: SampleType,
    pub(super) bands: Vec<BandRole>,
    /// The samples in native byte order, with the bands of each pixel interleaved.
    pub(super) bytes: Vec<u8>,
    /// Each value that marks a gap, with the relative tolerance within which it matches.
    gap_codes: Vec<(f64, f64)>,
    /// Whether each sample is a gap regardless of its value. The vector is empty if the picture has no mask.
    masked: Vec<bool>,
}

impl Picture {
    pub(super) fn new(shape: Shape, sample_type: SampleType, bands: Vec<BandRole>, bytes: Vec<u8>) -> Self {
        Self { shape, sample_type, bands, bytes, gap_codes: Vec::new(), masked: Vec::new() }
    }

    fn from_fn(shape: Shape, sample_type: SampleType, bands: Vec<BandRole>, get: impl Fn(usize, usize) -> f64) -> Self {
        let count = shape.size() * bands.len();
        let mut bytes = vec![0; count * sample_type.size()];
        for index in 0..count {
            sample_type.set(&mut bytes, index, get(index / bands.len(), index % bands.len()));
        }
        Self::new(shape, sample_type, bands, bytes)
    }

    /// Builds a picture from one grey or colour image whose planes lie one after another. The values may include NaN.
    pub(super) fn from_values(sample_type: SampleType, shape: Shape, values: &[f64]) -> Self {
        let bands = vec![if shape.is_colour() { BandRole::Colour } else { BandRole::Grey }; shape.planes];
        let plane = Shape { planes: 1, ..shape };
        Self::from_fn(plane, sample_type, bands, |pixel, band| values[band * plane.size() + pixel])
    }

    /// Builds a picture of the same size from `value(pixel, band)`. It keeps the gap codes, but not the mask.
    pub(super) fn converted(&self, to: SampleType, bands: Vec<BandRole>, value: impl Fn(usize, usize) -> f64) -> Self {
        Self { gap_codes: self.gap_codes.clone(), ..Self::from_fn(self.shape, to, bands, value) }
    }

    /// Makes gaps of the samples that equal a code. Floating-point samples match it, once it is rounded as they were,
    /// within the relative `tolerance`.
    pub(super) fn add_gap_code(&mut self, code: f64, tolerance: f64) {
        let is_rounded = self.sample_type.is_float() && code.is_finite();
        self.gap_codes.push(if is_rounded { (self.sample_type.quantise(code), tolerance) } else { (code, 0.0) });
    }

    pub(super) fn mask_samples(&mut self, is_gap: impl Fn(usize, usize) -> bool) {
        let bands = self.bands.len();
        self.masked.resize(self.shape.size() * bands, false);
        for (index, masked) in self.masked.iter_mut().enumerate() {
            *masked |= is_gap(index / bands, index % bands);
        }
    }

    #[inline]
    pub(super) fn is_masked(&self, pixel: usize, band: usize) -> bool {
        self.masked.get(pixel * self.bands.len() + band) == Some(&true)
    }

    /// Returns a grey picture that is black at each pixel that is still masked, and white elsewhere.
    pub(super) fn validity_mask(&self) -> Self {
        let bands = self.bands_without_alpha();
        let level = |pixel: usize| if bands.iter().any(|&band| self.is_masked(pixel, band)) { 0 } else { u8::MAX };
        let levels = (0..self.shape.size()).map(level).collect();
        Self::new(self.shape, SampleType::Unsigned(1), vec![BandRole::Grey], levels)
    }

    #[inline]
    fn is_gap_code(&self, value: f64) -> bool {
        let is_near = |code: f64, tolerance: f64| (value - code).abs() < tolerance * (value + code).abs();
        self.gap_codes.iter().any(|&(code, tolerance)| value == code || is_near(code, tolerance))
    }

    fn may_have_gaps(&self) -> bool {
        self.sample_type.is_float() || !self.gap_codes.is_empty() || !self.masked.is_empty()
    }

    pub fn has_gaps(&self, layer: Layer) -> bool {
        self.may_have_gaps()
            && (0..self.shape.size()).any(|pixel| layer.bands().any(|band| self.sample(pixel, band).is_nan()))
    }

    /// Fails on a sample that is infinite or too large, and on a gap unless the job takes gaps. Alpha is not checked.
    pub(super) fn ensure_usable(&self, takes_gaps: bool) -> Result<()> {
        if !self.may_have_gaps() {
            return Ok(());
        }
        let bands = self.bands_without_alpha();
        for pixel in 0..self.shape.size() {
            let mut samples = bands.iter().map(|&band| self.sample(pixel, band));
            if let Some(value) = samples.find(|&value| !(is_usable(value) || (takes_gaps && value.is_nan()))) {
                let place = format!("row {}, column {}", pixel / self.shape.width + 1, pixel % self.shape.width + 1);
                ensure!(
                    !value.is_nan(),
                    "{place} is a gap, which this job does not take; fill it first, with `cosparse denoise --fill`"
                );
                return Err(Error::Invalid(format!(
                    "{place} is {value:e}; replace it with a finite number below 1e100, or mark it as a gap with --missing {value:e}"
                )));
            }
        }
        Ok(())
    }

    /// Returns the value of white. Only unsigned samples of 8 or 16 bits have one by convention.
    pub fn peak(&self) -> Option<f64> {
        matches!(self.sample_type, SampleType::Unsigned(..=2)).then(|| self.sample_type.quantise(f64::MAX))
    }

    /// Returns the minimum and maximum of an integer sample type, and `None` for floating point.
    pub fn integer_range(&self) -> Option<[f64; 2]> {
        (!self.sample_type.is_float()).then(|| [f64::MIN, f64::MAX].map(|bound| self.sample_type.quantise(bound)))
    }

    /// Returns a sample as it is stored, even if it is a gap.
    #[inline]
    pub fn stored(&self, pixel: usize, band: usize) -> f64 {
        self.sample_type.get(&self.bytes, pixel * self.bands.len() + band)
    }

    /// Returns a sample, or NaN if it is a gap.
    #[inline]
    fn sample(&self, pixel: usize, band: usize) -> f64 {
        let value = self.stored(pixel, band);
        if self.is_gap_code(value) || self.is_masked(pixel, band) { f64::NAN } else { value }
    }

    pub fn bands_without_alpha(&self) -> Vec<usize> {
        (0..self.bands.len()).filter(|&band| self.bands[band] != BandRole::Alpha).collect()
    }

    /// Returns the layers, which cover every band but alpha. There is at least one.
    pub fn layers(&self) -> Vec<Layer> {
        self.layers_where(|_| true)
    }

    /// Returns the layers, and looks only at the known pixels to decide whether an RGB picture is really grey.
    pub fn layers_where(&self, is_known: impl Fn(usize) -> bool) -> Vec<Layer> {
        let is_coloured = |pixel: usize| {
            (1..3).any(|band| self.stored(pixel, band).to_bits() != self.stored(pixel, 0).to_bits()) && is_known(pixel)
        };
        let layer = |(band, role): (usize, &BandRole)| match role {
            BandRole::Grey => Some(Layer::Band(band)),
            BandRole::Colour if band == 0 => {
                Some(if (0..self.shape.size()).any(is_coloured) { Layer::Colour } else { Layer::GreyAsColour })
            }
            _ => None,
        };
        self.bands.iter().enumerate().filter_map(layer).collect()
    }

    /// Yields a layer as grey images: the one plane of a grey layer, or the three opponent colours.
    pub fn planes(&self, layer: Layer) -> impl Iterator<Item = Signals> {
        (0..layer.plane_count()).map(move |plane| {
            let weights = opponent_colours()[plane];
            let value = |pixel: usize| match layer {
                Layer::Colour => (0..3).map(|band| weights[band] * self.sample(pixel, band)).sum(),
                _ => self.sample(pixel, layer.bands().start),
            };
            Signals::trusted(self.shape, (0..self.shape.size()).map(value).collect())
        })
    }

    /// Returns a layer as one image, which is grey or has planes of red, green and blue.
    pub fn read(&self, layer: Layer) -> Signals {
        self.read_rows(layer, 0..self.shape.height)
    }

    fn read_rows(&self, layer: Layer, rows: Range<usize>) -> Signals {
        let width = self.shape.width;
        let planes = layer.plane_count();
        let mut values = Vec::with_capacity(planes * rows.len() * width);
        for band in layer.bands().take(planes) {
            values.extend((rows.start * width..rows.end * width).map(|pixel| self.sample(pixel, band)));
        }
        Signals::trusted(Shape { planes, ..Shape::image(rows.len(), width) }, values)
    }

    /// Replaces a layer with values in the order that [`Self::read`] returns. A NaN leaves its sample as it is.
    pub fn paint(&mut self, layer: Layer, values: &[f64]) {
        let area = self.shape.size();
        let shifts = Vec::from_iter(values.chunks(area).map(|plane| self.shift_before_rounding(plane)));
        // The remainders repeat a single grey plane in all three bands of a `GreyAsColour` layer.
        let value =
            |pixel: usize, plane: usize| values[(plane * area + pixel) % values.len()] + shifts[plane % shifts.len()];
        self.write_pixels(layer, 0..area, value);
    }

    /// What to add to a plane so that rounding keeps its mean. It is 0 unless plain rounding would move the mean noticeably, as it
    /// does where a dark, flat background lies between two levels.
    fn shift_before_rounding(&self, plane: &[f64]) -> f64 {
        const MAX_RELATIVE_CHANGE: f64 = 0.002;
        const MIN_PIXELS: usize = 1024;
        if self.sample_type.is_float() || plane.len() < MIN_PIXELS {
            return 0.0;
        }
        let known = || plane.iter().copied().filter(|value| !value.is_nan());
        let change: f64 = known().map(|value| value.round() - value).sum();
        if change.abs() <= MAX_RELATIVE_CHANGE * known().map(f64::abs).sum::<f64>() {
            return 0.0;
        }
        // The values with the largest fractional parts are rounded up, and there are as many of them as those parts sum to.
        let fractions = Vec::from_iter(known().map(|value| value - value.floor()));
        let rounded_down = 1.0 - mean(&fractions);
        (0.5 - quantile(fractions, rounded_down.min(1.0_f64.next_down()))).clamp(-0.49, 0.49)
    }

    /// Stores `value(pixel, plane)` unless it is NaN. A sample that is written is no longer a gap.
    fn write_pixels(&mut self, layer: Layer, pixels: Range<usize>, value: impl Fn(usize, usize) -> f64) {
        for pixel in pixels {
            for (plane, band) in layer.bands().enumerate() {
                let value = value(pixel, plane);
                if !value.is_nan() {
                    let value = if self.gap_codes.is_empty() { value } else { self.avoid_gap_codes(value) };
                    let index = pixel * self.bands.len() + band;
                    self.sample_type.set(&mut self.bytes, index, value);
                    if let Some(masked) = self.masked.get_mut(index) {
                        *masked = false;
                    }
                }
            }
        }
    }

    /// Returns the quantised value, or a neighbour if that would be read back as a gap.
    ///
    /// The search goes outwards in steps that double, and tries the side of the unrounded value first.
    fn avoid_gap_codes(&self, value: f64) -> f64 {
        let quantised = self.sample_type.quantise(value);
        let min_step = if self.sample_type.is_float() { MIN_FLOAT_STEP } else { 1.0 };
        let first_step = (f64::EPSILON * quantised.abs()).max(min_step).copysign(value - quantised);
        let steps =
            std::iter::successors(Some(first_step), |step| Some(2.0 * step)).take_while(|step| step.is_finite());
        let neighbours = steps.flat_map(|step| [quantised + step, quantised - step]);
        let mut candidates = std::iter::once(quantised).chain(neighbours);
        candidates.find(|&candidate| !self.is_gap_code(self.sample_type.quantise(candidate))).unwrap_or(value)
    }

    /// Returns the colour layer to choose parameters on: all of it, or evenly spaced strips if it is large.
    pub fn excerpts_in_colour(&self) -> Signals {
        let Shape { height, width, .. } = self.shape;
        let rows = (MAX_STRIP_PIXELS / 2 / EXCERPT_COUNT / width).max(STRIP_MARGIN);
        if height <= EXCERPT_COUNT * rows {
            return self.read(Layer::Colour);
        }
        let tops = (0..EXCERPT_COUNT).map(|excerpt| excerpt * (height - rows) / (EXCERPT_COUNT - 1));
        let values = tops.flat_map(|top| self.read_rows(Layer::Colour, top..top + rows).into_values());
        Signals::trusted(Shape::colour(rows, width), values.collect())
    }

    /// Applies a function to the colour layer, one strip of rows at a time to bound the memory.
    ///
    /// The function sees each strip with a margin above and below, and its result there is discarded.
    pub fn map_colours(&mut self, function: impl FnMut(Signals) -> Result<Signals>) -> Result<()> {
        self.map_strips(MAX_STRIP_PIXELS, function)
    }

    fn map_strips(&mut self, max_pixels: usize, mut function: impl FnMut(Signals) -> Result<Signals>) -> Result<()> {
        let Shape { height, width, .. } = self.shape;
        // A margin must hold the input, and not the result of the strip above.
        let original = self.clone();
        let strip_count = (height * width).div_ceil(max_pixels);
        let rows = height.div_ceil(strip_count).max(MIN_STRIP_ROWS);
        for start in (0..height).step_by(rows) {
            let end = height.min(start + rows);
            let top = start.saturating_sub(STRIP_MARGIN);
            let strip = function(original.read_rows(Layer::Colour, top..height.min(end + STRIP_MARGIN)))?;
            let value = |pixel: usize, plane: usize| strip.values()[plane * strip.length() / 3 + pixel - top * width];
            self.write_pixels(Layer::Colour, start * width..end * width, value);
        }
        Ok(())
    }

    /// Applies a function to each opponent colour of a colour picture, one at a time to bound the memory.
    pub fn map_planes(&mut self, mut function: impl FnMut(Signals) -> Result<Signals>) -> Result<()> {
        // Finished planes wait in single precision where that is finer than the picture's own type.
        let buffer_type = SampleType::Float(if self.sample_type.size() > 2 { 8 } else { 4 });
        let buffered = |plane: Signals| Self::from_values(buffer_type, plane.shape(), plane.values());
        let planes =
            self.planes(Layer::Colour).map(|plane| function(plane).map(buffered)).collect::<Result<Vec<_>>>()?;
        // The opponent transform is orthonormal, so its transpose is its inverse.
        let transform = opponent_colours();
        let value = |pixel: usize, band: usize| {
            (0..3).map(|plane| transform[plane][band] * planes[plane].stored(pixel, 0)).sum()
        };
        self.write_pixels(Layer::Colour, 0..self.shape.size(), value);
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
        let painted = |sample_type: SampleType, code: f64, values: [f64; 3]| {
            let mut picture = Picture {
                gap_codes: vec![(code, 0.0)],
                ..Picture::from_values(sample_type, Shape::series(3), &[7.0; 3])
            };
            picture.paint(Layer::Band(0), &values);
            picture.read(Layer::Band(0)).into_values()
        };
        assert_eq!(painted(SampleType::Signed(2), 0.0, [0.2, -0.2, 2.6]), [1.0, -1.0, 3.0]);
        assert_eq!(painted(SampleType::Unsigned(1), 255.0, [300.0, 254.8, 0.0]), [254.0, 254.0, 0.0]);
        assert!(painted(SampleType::Float(2), 0.0, [0.0; 3]).iter().all(|&value| value > 0.0 && value < 1e-6));
    }

    #[test]
    fn strips_leave_no_seam() {
        let mut random = stream(0, Purpose::Noise, 0);
        let level = |index: usize| {
            (60 + (index % 40 + index / 40 % 300 / 3 + index / 12_000 * 9) % 50 * 2) as f64 + 25.0 * normal(&mut random)
        };
        let original = Picture::from_values(
            SampleType::Unsigned(1),
            Shape::colour(300, 40),
            &Vec::from_iter((0..36_000).map(level)),
        );
        let model = Model::for_colour_images();
        let mut heights = Vec::new();
        let [whole, in_strips] = [40 * 300, 40 * 150].map(|pixels| {
            let mut picture = original.clone();
            let denoise = |strip: Signals| {
                heights.push(strip.shape().height);
                Ok(Denoiser::new().denoise(model.dictionary(), &strip)?.denoised)
            };
            picture.map_strips(pixels, denoise).unwrap();
            picture.bytes
        });
        assert_eq!(heights, [300, 150 + STRIP_MARGIN, 150 + STRIP_MARGIN]);
        assert!(whole != original.bytes && whole.iter().zip(in_strips).all(|(a, b)| a.abs_diff(b) <= 1));
    }

    #[test]
    fn values_are_rounded_and_never_wrap_or_overflow() {
        use SampleType::*;
        let cases = [(Unsigned(1), 255.0, 0.0), (Signed(2), 32767.0, -32768.0), (Float(2), 65504.0, -65504.0)];
        for (sample_type, max, min) in cases {
            assert_eq!([1e9, -1e9].map(|value| sample_type.quantise(value)), [max, min]);
        }
        assert_eq!(
            [Signed(8).quantise(-2.6), Float(4).quantise(1e99), Float(8).quantise(0.1)],
            [-3.0, f32::MAX.into(), 0.1]
        );
    }
}
