//! A directory's tags, as the bytes that its file has (TIFF 6.0, section 2).

use std::collections::BTreeMap;

pub(super) const SUBFILE_TYPE: u16 = 254;
pub(super) const OLD_SUBFILE_TYPE: u16 = 255;
pub(super) const WIDTH: u16 = 256;
pub(super) const HEIGHT: u16 = 257;
pub(super) const BITS: u16 = 258;
pub(super) const COMPRESSION: u16 = 259;
pub(super) const PHOTOMETRIC: u16 = 262;
pub(super) const FILL_ORDER: u16 = 266;
pub(super) const DESCRIPTION: u16 = 270;
pub(super) const STRIP_OFFSETS: u16 = 273;
pub(super) const ORIENTATION: u16 = 274;
pub(super) const BANDS: u16 = 277;
pub(super) const ROWS_PER_STRIP: u16 = 278;
pub(super) const STRIP_BYTES: u16 = 279;
pub(super) const RESOLUTIONS: [u16; 2] = [282, 283];
pub(super) const PLANAR: u16 = 284;
pub(super) const RESOLUTION_UNIT: u16 = 296;
pub(super) const SOFTWARE: u16 = 305;
pub(super) const PREDICTOR: u16 = 317;
pub(super) const COLOUR_MAP: u16 = 320;
pub(super) const TILE_WIDTH: u16 = 322;
pub(super) const TILE_BYTES: u16 = 325;
pub(super) const EXTRA_BANDS: u16 = 338;
pub(super) const SAMPLE_FORMAT: u16 = 339;
pub(super) const DEPTH: u16 = 32997;
pub(super) const METAMORPH_PLANES: u16 = 33629;
pub(super) const PROFILE: u16 = 34675;
pub(super) const GDAL_METADATA: u16 = 42112;
pub(super) const NO_DATA: u16 = 42113;

pub(super) const ASCII: u16 = 2;
pub(super) const SHORT: u16 = 3;
pub(super) const LONG: u16 = 4;
pub(super) const RATIONAL: u16 = 5;
pub(super) const UNDEFINED: u16 = 7;
pub(super) const LONG8: u16 = 16;

#[derive(Clone)]
pub(super) struct Field {
    pub kind: u16,
    pub count: u64,
    pub bytes: Vec<u8>,
}

impl Field {
    pub fn of_text(text: &str) -> Self {
        Self { kind: ASCII, count: text.len() as u64 + 1, bytes: [text.as_bytes(), b"\0"].concat() }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).trim_end_matches('\0').into()
    }
}

#[derive(Clone, Default)]
pub(super) struct Tags {
    pub is_big_endian: bool,
    /// All but the descriptions.
    pub fields: BTreeMap<u16, Field>,
    /// A tag may come only once, but tifffile and Micro-Manager write this one twice.
    pub descriptions: Vec<Field>,
}

/// The bytes of one whole number in a field of this type.
fn width_of(kind: u16) -> Option<usize> {
    [(1, 1), (SHORT, 2), (LONG, 4), (RATIONAL, 4), (LONG8, 8)]
        .into_iter()
        .find(|known| known.0 == kind)
        .map(|known| known.1)
}

impl Tags {
    /// None if the tag is absent. A fraction is two.
    pub fn numbers(&self, tag: u16) -> Vec<u64> {
        let Some((field, width)) = self.fields.get(&tag).and_then(|field| Some((field, width_of(field.kind)?))) else {
            return Vec::new();
        };
        field.bytes.chunks_exact(width).map(|bytes| self.decoded(bytes)).collect()
    }

    pub fn number(&self, tag: u16) -> Option<u64> {
        self.numbers(tag).first().copied()
    }

    /// Every field with its tag, in the order in which a directory lists them.
    pub fn entries(&self) -> impl Iterator<Item = (u16, &Field)> {
        let owned = |(&tag, field)| (tag, field);
        let descriptions = self.descriptions.iter().map(|field| (DESCRIPTION, field));
        let [before, after] = [self.fields.range(..DESCRIPTION), self.fields.range(DESCRIPTION..)];
        before.map(owned).chain(descriptions).chain(after.map(owned))
    }

    pub fn set(&mut self, tag: u16, kind: u16, numbers: &[u64]) {
        let bytes = numbers.iter().flat_map(|&number| self.encoded(number, width_of(kind).unwrap_or(1))).collect();
        self.fields
            .insert(tag, Field { kind, count: numbers.len() as u64 / if kind == RATIONAL { 2 } else { 1 }, bytes });
    }

    pub fn decoded(&self, bytes: &[u8]) -> u64 {
        let shift = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) }
    }

    pub fn encoded(&self, number: u64, width: usize) -> Vec<u8> {
        if self.is_big_endian { number.to_be_bytes()[8 - width..].into() } else { number.to_le_bytes()[..width].into() }
    }

    /// Between the file's byte order and the machine's.
    pub fn reorder(&self, bytes: &mut [u8], size: usize) {
        if self.is_big_endian != cfg!(target_endian = "big") {
            bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
    }
}
