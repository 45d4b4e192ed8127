//! PNG and JPEG, and what they say of their pixels.

use std::io::Cursor;

use image::codecs::png::PngEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer, ImageDecoder, ImageEncoder, ImageFormat, ImageReader, Limits};

use super::picture::SampleType;
use super::picture::{Picture, Role};
use crate::error::{Error, Result, ensure};
use crate::io::array::ensure_holdable;
use crate::signals::Shape;

/// The length of a PNG's signature, and of that with its first chunk.
const SIGNATURE: usize = 8;
const HEADER: usize = SIGNATURE + 25;
/// The chunks that stay true of the result, and what they hold.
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

/// The markers of a JPEG's segments (ITU-T T.81, table B.1).
const START_OF_FRAME: u8 = 0xc0;
const PROGRESSIVE_FRAME: u8 = 0xc2;
const START_OF_SCAN: u8 = 0xda;
const APP0: u8 = 0xe0;
const APP15: u8 = 0xef;
const COMMENT: u8 = 0xfe;

/// What a picture brings beside its numbers.
#[derive(Clone, Default)]
pub(crate) struct Metadata {
    pub profile: Option<Vec<u8>>,
    /// Pixels across and down, and whether that is in a metre or only a ratio.
    pub density: Option<([f64; 2], bool)>,
    /// Whole chunks that only PNG holds, each with its name.
    pub chunks: Vec<(Vec<u8>, &'static str)>,
    /// What no output gets.
    pub lost: Vec<String>,
    /// How the picture's bands differ from the file's.
    pub changes: Vec<&'static str>,
    pub is_jpeg: bool,
}

pub(super) fn decode(bytes: &[u8], format: ImageFormat) -> Result<(Picture, Metadata)> {
    let damaged = |error: image::ImageError| {
        Error::Invalid(format!("is not a readable image ({error}); save it again as a PNG or a TIFF"))
    };
    let mut metadata = if format == ImageFormat::Png { metadata_of_png(bytes)? } else { metadata_of_jpeg(bytes)? };
    let (mut reader, mut limits) = (ImageReader::with_format(Cursor::new(bytes), format), Limits::default());
    limits.max_alloc = Some(1 << 32);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    ensure_holdable(Shape::image(height as usize, width as usize), decoder.color_type().bytes_per_pixel().into())?;
    metadata.is_jpeg = format == ImageFormat::Jpeg;
    metadata.profile = decoder.icc_profile().unwrap_or(None);
    metadata.lost.extend(decoder.exif_metadata().unwrap_or(None).map(|_| "EXIF data".into()));
    let orientation = decoder.orientation().map_err(damaged)?;
    let mut image = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    image.apply_orientation(orientation);
    metadata.turn(orientation);

    let colour = image.color();
    let mut bands = if colour.has_color() { vec![Role::Colour; 3] } else { vec![Role::Grey] };
    bands.extend(colour.has_alpha().then_some(Role::Alpha));
    let kind = SampleType::Unsigned(usize::from(colour.bytes_per_pixel()) / bands.len());
    let shape = Shape::image(image.height() as usize, image.width() as usize);
    // An ICC profile's header names the colour space that it is for, and a PNG takes only that of its own pixels.
    let space: &[u8] = if colour.has_color() { b"RGB " } else { b"GRAY" };
    if metadata.profile.take_if(|profile| profile.get(16..20).is_some_and(|own| own != space)).is_some() {
        metadata.lost.push("colour profile, which is for other colours than the result's".into());
    }
    Ok((Picture::new(shape, kind, bands, image.into_bytes()), metadata))
}

fn number(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
}

fn metadata_of_png(bytes: &[u8]) -> Result<Metadata> {
    let (mut metadata, mut rest) = (Metadata::default(), &bytes[SIGNATURE..]);
    while let Some((chunk, after)) = rest.get(..4).and_then(|length| rest.split_at_checked(number(length) + 12)) {
        match (&chunk[4..8], &chunk[8..chunk.len() - 4]) {
            (b"acTL", data @ [_, _, _, _, ..]) => {
                let frames = number(&data[..4]);
                ensure!(
                    frames <= 1,
                    "is an animated PNG of {frames} frames; save them as a TIFF stack, or each as a file"
                );
            }
            (b"pHYs", data @ [_, _, _, _, _, _, _, _, unit]) => {
                metadata.density = Some(([&data[..4], &data[4..8]].map(|count| number(count) as f64), *unit == 1));
            }
            // The first three hold the pixels. The decoder reports the last two itself.
            (b"IHDR" | b"IDAT" | b"IEND" | b"iCCP" | b"eXIf", _) => {}
            (b"PLTE", _) => metadata.lost.push("palette".into()),
            (b"tRNS", _) => metadata.changes.push("the transparency of its tRNS chunk becomes a band of alpha"),
            (name, _) => match KEPT_CHUNKS.iter().find(|kept| kept.0 == name) {
                Some((_, holds)) => metadata.chunks.push((chunk.to_vec(), holds)),
                None => metadata.lost.push(format!("chunk {}", name.escape_ascii())),
            },
        }
        rest = after;
    }
    Ok(metadata)
}

fn metadata_of_jpeg(bytes: &[u8]) -> Result<Metadata> {
    // The JPEG decoder fills a cut-off image with grey instead of failing.
    let last_marker = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
    ensure!(
        last_marker(0xd9) > last_marker(START_OF_SCAN).min(Some(bytes.len() / 2)),
        "is a cut-off JPEG; copy it again"
    );
    let density = match bytes.get(6..18) {
        Some([b'J', b'F', b'I', b'F', 0, _, _, unit @ (1 | 2), counts @ ..]) => {
            let metre = if *unit == 1 { 1.0 / 0.0254 } else { 100.0 };
            Some(([&counts[..2], &counts[2..]].map(|count| number(count) as f64 * metre), true))
        }
        _ => None,
    };
    let mut metadata = Metadata { density, ..Metadata::default() };
    for (marker, data) in jpeg_segments(bytes) {
        let starts_with_any = |names: &[&[u8]]| names.iter().any(|name| data.starts_with(name));
        match marker {
            START_OF_FRAME..=PROGRESSIVE_FRAME if data.get(5) == Some(&4) => {
                metadata.changes.push("the inks become red, green and blue")
            }
            COMMENT => metadata.lost.push("comment".into()),
            // The decoder acts on these, or reports them itself.
            APP0..=APP15 if starts_with_any(&[b"JFIF", b"Exif", b"ICC_PROFILE", b"Adobe"]) => {}
            APP0..=APP15 if data.starts_with(b"http://ns.adobe.com/") => metadata.lost.push("XMP data".into()),
            APP0..=APP15 if data.starts_with(b"Photoshop") => metadata.lost.push("IPTC data".into()),
            APP0..=APP15 => metadata.lost.push(format!("segment APP{}", marker - APP0)),
            _ => {}
        }
    }
    Ok(metadata)
}

/// The marker and the data of each segment before a JPEG's pixels.
fn jpeg_segments(bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = bytes.get(2..).unwrap_or_default();
    std::iter::from_fn(move || {
        let padding = rest.iter().take_while(|&&byte| byte == 0xff).count();
        let (&marker, segment) = rest[padding..].split_first().filter(|(marker, _)| **marker != START_OF_SCAN)?;
        let (data, after) = segment.split_at_checked(number(segment.get(..2)?))?;
        rest = after;
        Some((marker, data.get(2..)?))
    })
}

impl Metadata {
    fn turn(&mut self, orientation: Orientation) {
        self.density.iter_mut().filter(|_| orientation.to_exif() > 4).for_each(|(counts, _)| counts.reverse());
    }
}

/// Fails unless a PNG holds such numbers and bands.
pub(super) fn ensure_fits_png(kind: SampleType, bands: &[Role]) -> Result<(), String> {
    match (kind, bands.strip_suffix(&[Role::Alpha]).unwrap_or(bands)) {
        (SampleType::Unsigned(..=2), [Role::Grey] | [Role::Colour, _, _]) => Ok(()),
        (SampleType::Unsigned(..=2), _) => Err(format!("{} bands", bands.len())),
        _ => Err(format!("{kind} numbers")),
    }
}

/// The picture must [fit](ensure_fits_png).
pub(super) fn encode_png(
    picture: Picture,
    mut metadata: Metadata,
    orientation: Orientation,
) -> image::ImageResult<Vec<u8>> {
    let (width, height, Picture { kind, bands, bytes, .. }) =
        (picture.shape.width as u32, picture.shape.height as u32, picture);
    let wide = |bytes: Vec<u8>| Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u16::from_ne_bytes));
    let image = match (kind.size(), bands.len()) {
        (1, 1) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLuma8),
        (1, 2) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLumaA8),
        (1, 3) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgb8),
        (1, _) => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgba8),
        (_, 1) => ImageBuffer::from_raw(width, height, wide(bytes)).map(DynamicImage::ImageLuma16),
        (_, 2) => ImageBuffer::from_raw(width, height, wide(bytes)).map(DynamicImage::ImageLumaA16),
        (_, 3) => ImageBuffer::from_raw(width, height, wide(bytes)).map(DynamicImage::ImageRgb16),
        _ => ImageBuffer::from_raw(width, height, wide(bytes)).map(DynamicImage::ImageRgba16),
    };
    let (mut image, mut png) = (image.expect("a picture has all its bytes"), Vec::new());
    image.apply_orientation(orientation);
    metadata.turn(orientation);
    let mut encoder = PngEncoder::new(&mut png);
    if let Some(profile) = metadata.profile {
        encoder.set_icc_profile(profile).map_err(image::ImageError::Unsupported)?;
    }
    image.write_with_encoder(encoder)?;
    let density = metadata.density.map(|(counts, is_metric)| {
        let [across, down] = counts.map(|count| (count.round() as u32).to_be_bytes());
        let body = [b"pHYs", &across[..], &down, &[is_metric.into()]].concat();
        [&9_u32.to_be_bytes()[..], &body, &crc32fast::hash(&body).to_be_bytes()].concat()
    });
    png.splice(HEADER..HEADER, metadata.chunks.into_iter().map(|chunk| chunk.0).chain(density).flatten());
    Ok(png)
}
