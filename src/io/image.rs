//! Images: PNG and TIFF in and out, JPEG in; grey or colour, 8 or 16 bits, with alpha kept.

use std::io::Cursor;
use std::ops::Range;
use std::path::Path;

use image::codecs::{png::PngEncoder, tiff::TiffEncoder};
use image::{ColorType, DynamicImage, ImageDecoder, ImageEncoder, ImageFormat, ImageReader, Limits};

use super::{extension, write_bytes};
use crate::colour::opponent_colours;
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::signals::{Shape, Signals};

const MOST_PIXELS: u64 = 200_000_000;
/// The pixels of a colour image that are held in floating point at once, and the rows that bands of them share.
const PIXELS_AT_ONCE: usize = 4_000_000;
const MARGIN: usize = 32;

pub(crate) struct Picture {
    image: DynamicImage,
    format: ImageFormat,
    profile: Option<Vec<u8>>,
    /// 1 or 3. A grey image that is stored as colour counts as 1.
    channels: usize,
}

impl Picture {
    pub(super) fn format_of(bytes: &[u8]) -> Option<ImageFormat> {
        image::guess_format(bytes).ok().filter(ImageFormat::reading_enabled)
    }

    pub(super) fn decode(bytes: &[u8], format: ImageFormat) -> Result<Self> {
        let damaged = |error: image::ImageError| {
            Error::Invalid(format!("is not a readable image ({error}); save it again as an 8- or 16-bit PNG"))
        };
        // The JPEG decoder fills a cut-off image with grey instead of failing.
        let last_marker = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
        ensure!(
            format != ImageFormat::Jpeg || last_marker(0xd9) > last_marker(0xda).min(Some(bytes.len() / 2)),
            "is a cut-off JPEG; copy it again"
        );
        let has_pages = format == ImageFormat::Tiff
            && tiff::decoder::Decoder::new(Cursor::new(bytes)).is_ok_and(|tiff| tiff.more_images());
        ensure!(!has_pages, "is a TIFF of several pages; save each as a file of its own");

        let (mut reader, mut limits) = (ImageReader::with_format(Cursor::new(bytes), format), Limits::default());
        limits.max_alloc = Some(16 * MOST_PIXELS);
        reader.limits(limits);
        let mut decoder = reader.into_decoder().map_err(damaged)?;
        let (width, height) = decoder.dimensions();
        ensure!(
            (1..=MOST_PIXELS).contains(&(u64::from(width) * u64::from(height))),
            "has {width} × {height} pixels, but the limit is 200 megapixels; cut it into parts"
        );
        let colour = decoder.color_type();
        ensure!(
            colour.bytes_per_pixel() <= 2 * colour.channel_count(),
            "has floating-point pixels; save it as a 2-D .npy, and use --image"
        );
        let (profile, orientation) = (decoder.icc_profile().unwrap_or(None), decoder.orientation().map_err(damaged)?);
        let mut image = DynamicImage::from_decoder(decoder).map_err(damaged)?;
        image.apply_orientation(orientation);
        let mut picture = Self { image, format, profile, channels: 1 };
        let differs = |pixel: usize| (1..3).any(|channel| picture.sample(pixel, channel) != picture.sample(pixel, 0));
        if colour.has_color() && (0..picture.shape().size()).any(differs) {
            picture.channels = 3;
        }
        Ok(picture)
    }

    pub fn shape(&self) -> Shape {
        Shape::image(self.image.height() as usize, self.image.width() as usize)
    }

    /// The value of white.
    pub fn peak(&self) -> f64 {
        if self.is_deep() { 65_535.0 } else { 255.0 }
    }

    fn is_deep(&self) -> bool {
        self.image.color().bytes_per_pixel() > self.image.color().channel_count()
    }

    fn sample(&self, pixel: usize, channel: usize) -> f64 {
        let (bytes, at) = (self.image.as_bytes(), pixel * usize::from(self.image.color().channel_count()) + channel);
        if self.is_deep() { u16::from_ne_bytes([bytes[2 * at], bytes[2 * at + 1]]).into() } else { bytes[at].into() }
    }

    /// The grey image, or the three opponent colours.
    pub fn planes(&self) -> impl Iterator<Item = Signals> {
        (0..self.channels).map(|plane| {
            let mix = opponent_colours()[plane];
            let value = |pixel: usize| match self.channels {
                1 => self.sample(pixel, 0),
                _ => (0..3).map(|channel| mix[channel] * self.sample(pixel, channel)).sum(),
            };
            Signals::trusted(self.shape(), (0..self.shape().size()).map(value).collect())
        })
    }

    /// These rows in red, green and blue.
    pub fn colours(&self, rows: Range<usize>) -> Signals {
        let width = self.shape().width;
        let plane = |channel: usize| {
            (rows.start * width..rows.end * width).map(move |pixel| self.sample(pixel, channel % self.channels))
        };
        let mut values = Vec::with_capacity(3 * rows.len() * width);
        (0..3).for_each(|channel| values.extend(plane(channel)));
        Signals::trusted(Shape::colour(rows.len(), width), values)
    }

    pub fn is_in_colour(&self) -> bool {
        self.channels > 1
    }

    /// The whole in colour, or if it is large, evenly spread bands of it.
    pub fn excerpts_in_colour(&self) -> Signals {
        const BANDS: usize = 8;
        let Shape { height, width, .. } = self.shape();
        let rows = (PIXELS_AT_ONCE / 2 / BANDS / width).max(MARGIN);
        if height <= BANDS * rows {
            return self.colours(0..height);
        }
        let firsts = (0..BANDS).map(|band| band * (height - rows) / (BANDS - 1));
        let values = firsts.flat_map(|first| self.colours(first..first + rows).into_values());
        Signals::trusted(Shape::colour(rows, width), values.collect())
    }

    /// Replaces the colours, a band of rows at a time to save memory. Each comes with a margin, which is dropped.
    pub fn map_colours(&mut self, function: impl FnMut(&Signals) -> Result<Signals>) -> Result<()> {
        self.map_bands(PIXELS_AT_ONCE, function)
    }

    fn map_bands(&mut self, pixels: usize, mut function: impl FnMut(&Signals) -> Result<Signals>) -> Result<()> {
        let (Shape { height, width, .. }, mut result) = (self.shape(), self.image.clone());
        let rows = height.div_ceil((height * width).div_ceil(pixels)).max(4 * MARGIN);
        for first in (0..height).step_by(rows) {
            let (end, top) = (height.min(first + rows), first.saturating_sub(MARGIN));
            let band = function(&self.colours(top..height.min(end + MARGIN)))?;
            let value = |pixel: usize, channel: usize| band.values()[channel * band.length() / 3 + pixel - top * width];
            paint(&mut result, first * width..end * width, value);
        }
        self.image = result;
        Ok(())
    }

    /// Replaces each plane, one at a time to save memory.
    pub fn map_planes(&mut self, mut function: impl FnMut(Signals) -> Result<Signals>) -> Result<()> {
        let narrow = |plane: Signals| plane.values().iter().map(|&value| value as f32).collect::<Vec<f32>>();
        let planes = self.planes().map(|plane| function(plane).map(narrow)).collect::<Result<Vec<_>>>()?;
        let mix = opponent_colours();
        let value = |pixel: usize, channel: usize| match &planes[..] {
            [grey] => f64::from(grey[pixel]),
            _ => (0..3).map(|plane| mix[plane][channel] * f64::from(planes[plane][pixel])).sum(),
        };
        paint(&mut self.image, 0..planes[0].len(), value);
        Ok(())
    }

    /// The format that a path asks for. Without an extension, the input's own if that loses nothing.
    pub fn output_format(&self, path: &Path) -> Result<ImageFormat> {
        match extension(path).as_str() {
            "png" => Ok(ImageFormat::Png),
            "tif" | "tiff" => Ok(ImageFormat::Tiff),
            "" => Ok(if self.format == ImageFormat::Tiff { ImageFormat::Tiff } else { ImageFormat::Png }),
            _ => {
                Err(ErrorKind::Unwritable
                    .in_file(path, "images are written as PNG or TIFF; end the name in .png or .tiff"))
            }
        }
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let mut bytes = Cursor::new(Vec::new());
        let encoded = match (self.output_format(path)?, self.image.color()) {
            // The TIFF encoder has no grey with alpha.
            (ImageFormat::Tiff, ColorType::La8) => {
                self.image.to_rgba8().write_with_encoder(TiffEncoder::new(&mut bytes))
            }
            (ImageFormat::Tiff, ColorType::La16) => {
                self.image.to_rgba16().write_with_encoder(TiffEncoder::new(&mut bytes))
            }
            (ImageFormat::Tiff, _) => self.encode(TiffEncoder::new(&mut bytes)),
            _ => self.encode(PngEncoder::new(&mut bytes)),
        };
        encoded.map_err(|error| {
            ErrorKind::Unwritable.in_file(path, format!("cannot be encoded ({error}); try another format"))
        })?;
        write_bytes(path, bytes.into_inner())
    }

    fn encode(&self, mut encoder: impl ImageEncoder) -> image::ImageResult<()> {
        if let Some(profile) = &self.profile {
            encoder.set_icc_profile(profile.clone()).map_err(image::ImageError::Unsupported)?;
        }
        self.image.write_with_encoder(encoder)
    }
}

/// Sets each colour of these pixels. Values are rounded, and clipped to the range.
fn paint(image: &mut DynamicImage, pixels: Range<usize>, value: impl Fn(usize, usize) -> f64) {
    let (stride, colours) = (usize::from(image.color().channel_count()), if image.color().has_color() { 3 } else { 1 });
    let places = pixels.flat_map(|pixel| (0..colours).map(move |channel| (pixel, channel)));
    let levels = places.map(|(pixel, channel)| (pixel * stride + channel, value(pixel, channel).round()));
    fn fill<T>(samples: &mut [T], levels: impl Iterator<Item = (usize, f64)>, convert: fn(f64) -> T) {
        levels.for_each(|(at, level)| samples[at] = convert(level));
    }
    match image {
        DynamicImage::ImageLuma8(samples) => fill(samples, levels, |level| level as u8),
        DynamicImage::ImageLumaA8(samples) => fill(samples, levels, |level| level as u8),
        DynamicImage::ImageRgb8(samples) => fill(samples, levels, |level| level as u8),
        DynamicImage::ImageRgba8(samples) => fill(samples, levels, |level| level as u8),
        DynamicImage::ImageLuma16(samples) => fill(samples, levels, |level| level as u16),
        DynamicImage::ImageLumaA16(samples) => fill(samples, levels, |level| level as u16),
        DynamicImage::ImageRgb16(samples) => fill(samples, levels, |level| level as u16),
        DynamicImage::ImageRgba16(samples) => fill(samples, levels, |level| level as u16),
        _ => unreachable!("floating-point images are refused on reading"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};
    use crate::{Denoiser, Model};

    #[test]
    fn bands_leave_no_seam() {
        let mut random = stream(0, Purpose::Noise, 0);
        let mut level = |x: u32, y: u32, channel: u32| {
            f64::from(60 + (x + y / 3 + 9 * channel) % 50 * 2) + 25.0 * normal(&mut random)
        };
        let image =
            image::RgbImage::from_fn(40, 300, |x, y| image::Rgb([0, 1, 2].map(|channel| level(x, y, channel) as u8)));
        let (model, mut heights) = (Model::for_colour_images(), Vec::new());
        let [whole, banded] = [40 * 300, 40 * 150].map(|pixels| {
            let mut picture =
                Picture { image: image.clone().into(), format: ImageFormat::Png, profile: None, channels: 3 };
            let denoise = |band: &Signals| {
                heights.push(band.shape().height);
                Ok(Denoiser::new().denoise(model.dictionary(), band)?.denoised)
            };
            picture.map_bands(pixels, denoise).unwrap();
            picture.image.into_bytes()
        });
        assert_eq!(heights, [300, 150 + MARGIN, 150 + MARGIN]);
        assert!(whole != *image.as_raw() && whole.iter().zip(banded).all(|(a, b)| a.abs_diff(b) <= 1));
    }
}
