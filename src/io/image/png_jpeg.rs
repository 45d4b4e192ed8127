//! Decoding PNG and JPEG, and encoding PNG.
//!
//! The `image` crate handles the pixels, but drops most metadata silently. This module therefore walks the chunks of a
//! PNG and the segments of a JPEG itself, to carry over what stays true of a result and to name what is lost.

use std::io::Cursor;

use image::codecs::png::PngEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer, ImageDecoder, ImageEncoder, ImageFormat, ImageReader, Limits};

use super::picture::{BandRole, Picture, SampleType};
use crate::error::{Error, Result, ensure};
use crate::io::array::ensure_image_fits;
use crate::signals::Shape;

pub(super) const METRES_PER_INCH: f64 = 0.0254;
/// The decoder's allocation limit. It lies above the limit on a page, which is checked first with a clearer message.
pub(super) const MAX_DECODER_BYTES: u64 = 1 << 32;

const PNG_SIGNATURE_BYTES: usize = 8;
/// The bytes of a PNG chunk beside its data: its length, its name and its checksum.
const CHUNK_OVERHEAD: usize = 12;
/// The position after the first chunk, `IHDR`, which has 13 bytes of data. Other chunks can be inserted there.
const PNG_HEADER_END: usize = PNG_SIGNATURE_BYTES + CHUNK_OVERHEAD + 13;
/// The PNG chunks that stay true of a result, each with the description that a warning uses.
const KEPT_CHUNKS: [(&[u8], &str); 10] = [
    (b"gAMA", "gamma"),
    (b"cHRM", "chromaticities"),
    (b"sRGB", "sRGB mark"),
    (b"cICP", "colour space"),
    (b"sCAL", "physical scale"),
    (b"pCAL", "calibration of values"),
    (b"oFFs", "offset"),
    (b"tEXt", "text"),
    (b"zTXt", "text"),
    (b"iTXt", "text"),
];

// These are the markers of a JPEG's segments (ITU-T T.81, table B.1).
const START_OF_FRAME: u8 = 0xc0;
const PROGRESSIVE_FRAME: u8 = 0xc2;
const END_OF_IMAGE: u8 = 0xd9;
const START_OF_SCAN: u8 = 0xda;
const APP0: u8 = 0xe0;
const APP15: u8 = 0xef;
const COMMENT: u8 = 0xfe;

/// The metadata of a picture, in a form that does not depend on the output's format.
#[derive(Clone, Default)]
pub(crate) struct Metadata {
    pub icc_profile: Option<Vec<u8>>,
    pub resolution: Option<Resolution>,
    /// The way in which the pixels must still be turned to be upright.
    pub orientation: Option<Orientation>,
    /// The chunks that are copied into a PNG, and that any other format loses.
    pub chunks: Vec<PngChunk>,
    /// Descriptions of the metadata that every output loses.
    pub lost: Vec<String>,
    /// Notes for the user on how decoding has changed the bands.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy)]
pub(crate) struct Resolution {
    /// The horizontal and the vertical number of pixels in a unit of length.
    pub pixels: [f64; 2],
    /// Whether the unit is the metre. Otherwise only the ratio of the two numbers has a meaning.
    pub is_per_metre: bool,
}

#[derive(Clone)]
pub(crate) struct PngChunk {
    /// The whole chunk, with its length, name and checksum.
    bytes: Vec<u8>,
    pub description: &'static str,
}

impl Metadata {
    /// Applies the orientation. EXIF's orientations 5 to 8 swap rows and columns, and so the two resolutions too.
    fn turn_upright(&mut self, image: &mut DynamicImage) {
        let Some(orientation) = self.orientation.take() else { return };
        image.apply_orientation(orientation);
        if orientation.to_exif() > 4
            && let Some(resolution) = &mut self.resolution
        {
            resolution.pixels.reverse();
        }
    }
}

/// Returns the messages whose conditions hold.
pub(super) fn applicable<const N: usize>(messages: [(bool, &str); N]) -> Vec<String> {
    messages.into_iter().filter(|&(applies, _)| applies).map(|(_, message)| message.into()).collect()
}

/// Decodes a PNG or a JPEG, and turns it upright as its EXIF data say.
pub(super) fn decode(bytes: &[u8], format: ImageFormat) -> Result<(Picture, Metadata)> {
    let damaged = |error: image::ImageError| {
        Error::Invalid(format!("is not a readable image ({error}); save it again as a PNG or a TIFF"))
    };
    let mut metadata = if format == ImageFormat::Png { png_metadata(bytes)? } else { jpeg_metadata(bytes)? };
    let mut limits = Limits::default();
    limits.max_alloc = Some(MAX_DECODER_BYTES);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    ensure_image_fits(Shape::image(height as usize, width as usize), decoder.color_type().bytes_per_pixel().into())?;
    metadata.icc_profile = decoder.icc_profile().unwrap_or(None);
    if let Ok(Some(_)) = decoder.exif_metadata() {
        metadata.lost.push("EXIF data".into());
    }
    metadata.orientation = Some(decoder.orientation().map_err(damaged)?);
    let mut image = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    metadata.turn_upright(&mut image);

    let colour = image.color();
    let mut bands = if colour.has_color() { vec![BandRole::Colour; 3] } else { vec![BandRole::Grey] };
    bands.extend(colour.has_alpha().then_some(BandRole::Alpha));
    let sample_type = SampleType::Unsigned(usize::from(colour.bytes_per_pixel()) / bands.len());
    let shape = Shape::image(image.height() as usize, image.width() as usize);
    // An ICC profile's header names the colour space that it is for, and a PNG takes only that of its own pixels.
    let space: &[u8] = if colour.has_color() { b"RGB " } else { b"GRAY" };
    if metadata.icc_profile.take_if(|profile| profile.get(16..20).is_some_and(|own| own != space)).is_some() {
        metadata.lost.push("colour profile, which is for other colours than the result's".into());
    }
    Ok((Picture::new(shape, sample_type, bands, image.into_bytes()), metadata))
}

fn big_endian(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
}

fn png_metadata(bytes: &[u8]) -> Result<Metadata> {
    let mut metadata = Metadata::default();
    let mut rest = &bytes[PNG_SIGNATURE_BYTES..];
    while let Some(chunk) = rest.get(..4).and_then(|length| rest.split_off(..big_endian(length) + CHUNK_OVERHEAD)) {
        match (&chunk[4..8], &chunk[8..chunk.len() - 4]) {
            (b"acTL", data @ [_, _, _, _, ..]) => {
                let frames = big_endian(&data[..4]);
                ensure!(
                    frames <= 1,
                    "is an animated PNG of {frames} frames; save them as a TIFF stack, or each as a file"
                );
            }
            (b"pHYs", data @ [_, _, _, _, _, _, _, _, unit]) => {
                let pixels = [&data[..4], &data[4..8]].map(|count| big_endian(count) as f64);
                metadata.resolution = Some(Resolution { pixels, is_per_metre: *unit == 1 });
            }
            // The decoder reads the pixels, the colour profile and the EXIF data.
            (b"IHDR" | b"IDAT" | b"IEND" | b"iCCP" | b"eXIf", _) => {}
            (b"PLTE", _) => metadata.lost.push("palette".into()),
            (b"tRNS", _) => metadata.notes.push("the transparency of its tRNS chunk becomes a band of alpha".into()),
            (name, _) => match KEPT_CHUNKS.iter().find(|kept| kept.0 == name) {
                Some((_, description)) => metadata.chunks.push(PngChunk { bytes: chunk.to_vec(), description }),
                None => metadata.lost.push(format!("chunk {}", name.escape_ascii())),
            },
        }
    }
    Ok(metadata)
}

fn jpeg_metadata(bytes: &[u8]) -> Result<Metadata> {
    // The JPEG decoder fills a cut-off image with grey instead of failing. So an end marker must follow the last scan,
    // or at least lie in the second half of the file, since data after the image may hold bytes that look like a scan.
    let last_marker = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
    let is_whole = last_marker(END_OF_IMAGE) > last_marker(START_OF_SCAN).min(Some(bytes.len() / 2));
    ensure!(is_whole, "is a cut-off JPEG; copy it again");
    let mut metadata = Metadata::default();
    // The unit of JFIF's resolution is 1 for the inch and 2 for the centimetre.
    if let Some([b'J', b'F', b'I', b'F', 0, _, _, unit @ (1 | 2), counts @ ..]) = bytes.get(6..18) {
        let units_per_metre = if *unit == 1 { 1.0 / METRES_PER_INCH } else { 100.0 };
        let pixels = [&counts[..2], &counts[2..]].map(|count| big_endian(count) as f64 * units_per_metre);
        metadata.resolution = Some(Resolution { pixels, is_per_metre: true });
    }
    for (marker, data) in jpeg_segments(bytes) {
        let starts_with_any = |names: &[&[u8]]| names.iter().any(|name| data.starts_with(name));
        match marker {
            // A frame with four components is CMYK.
            START_OF_FRAME..=PROGRESSIVE_FRAME if data.get(5) == Some(&4) => {
                metadata.notes.push("the inks become red, green and blue".into())
            }
            COMMENT => metadata.lost.push("comment".into()),
            // These segments are read above or by the decoder.
            APP0..=APP15 if starts_with_any(&[b"JFIF", b"Exif", b"ICC_PROFILE", b"Adobe"]) => {}
            APP0..=APP15 if data.starts_with(b"http://ns.adobe.com/") => metadata.lost.push("XMP data".into()),
            APP0..=APP15 if data.starts_with(b"Photoshop") => metadata.lost.push("IPTC data".into()),
            APP0..=APP15 => metadata.lost.push(format!("segment APP{}", marker - APP0)),
            _ => {}
        }
    }
    Ok(metadata)
}

/// Yields the marker and the data of each segment before a JPEG's pixels.
fn jpeg_segments(bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = bytes.get(2..).unwrap_or_default();
    std::iter::from_fn(move || {
        let padding = rest.iter().take_while(|&&byte| byte == 0xff).count();
        let (&marker, segment) = rest[padding..].split_first().filter(|(marker, _)| **marker != START_OF_SCAN)?;
        let (data, after) = segment.split_at_checked(big_endian(segment.get(..2)?))?;
        rest = after;
        Some((marker, data.get(2..)?))
    })
}

/// Fails unless a PNG can hold this sample type and these bands. The error names what it cannot hold.
pub(super) fn ensure_fits_png(sample_type: SampleType, bands: &[BandRole]) -> Result<(), String> {
    match (sample_type, bands.strip_suffix(&[BandRole::Alpha]).unwrap_or(bands)) {
        (SampleType::Unsigned(..=2), [BandRole::Grey] | [BandRole::Colour, _, _]) => Ok(()),
        (SampleType::Unsigned(..=2), _) => Err(format!("{} bands", bands.len())),
        _ => Err(format!("{sample_type} numbers")),
    }
}

/// Encodes a picture that [fits a PNG](ensure_fits_png), turned upright.
pub(super) fn encode_png(picture: Picture, mut metadata: Metadata) -> image::ImageResult<Vec<u8>> {
    let Picture { shape, sample_type, bands, bytes, .. } = picture;
    let (width, height) = (shape.width as u32, shape.height as u32);
    let to_u16 = |bytes: Vec<u8>| Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u16::from_ne_bytes));
    let image = match (sample_type.size(), bands.len()) {
        (1, 1) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLuma8),
        (1, 2) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLumaA8),
        (1, 3) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgb8),
        (1, _) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgba8),
        (_, 1) => ImageBuffer::from_raw(width, height, to_u16(bytes)).map(DynamicImage::ImageLuma16),
        (_, 2) => ImageBuffer::from_raw(width, height, to_u16(bytes)).map(DynamicImage::ImageLumaA16),
        (_, 3) => ImageBuffer::from_raw(width, height, to_u16(bytes)).map(DynamicImage::ImageRgb16),
        _ => ImageBuffer::from_raw(width, height, to_u16(bytes)).map(DynamicImage::ImageRgba16),
    };
    let mut image = image.expect("a picture has all its bytes");
    metadata.turn_upright(&mut image);
    let mut png = Vec::new();
    let mut encoder = PngEncoder::new(&mut png);
    if let Some(profile) = metadata.icc_profile {
        encoder.set_icc_profile(profile).map_err(image::ImageError::Unsupported)?;
    }
    image.write_with_encoder(encoder)?;
    let chunks = metadata.chunks.into_iter().map(|chunk| chunk.bytes).chain(metadata.resolution.map(resolution_chunk));
    png.splice(PNG_HEADER_END..PNG_HEADER_END, chunks.flatten());
    Ok(png)
}

fn resolution_chunk(resolution: Resolution) -> Vec<u8> {
    let [horizontal, vertical] = resolution.pixels.map(|count| (count.round() as u32).to_be_bytes());
    let data = [&horizontal[..], &vertical, &[resolution.is_per_metre.into()]].concat();
    let name_and_data = [b"pHYs", &data[..]].concat();
    let checksum = crc32fast::hash(&name_and_data);
    [&(data.len() as u32).to_be_bytes()[..], &name_and_data, &checksum.to_be_bytes()].concat()
}
