//! A directory's tags, as the bytes that its file has (TIFF 6.0, section 2).

use std::collections::BTreeMap;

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
pub(super) const COLOUR_MAP: u16 = 320;
pub(super) const TILE_BYTES: u16 = 325;
pub(super) const EXTRA_BANDS: u16 = 338;
pub(super) const SAMPLE_FORMAT: u16 = 339;
pub(super) const DEPTH: u16 = 32997;
pub(super) const METAMORPH_PLANES: u16 = 33629;
pub(super) const PROFILE: u16 = 34675;
pub(super) const NO_DATA: u16 = 42113;

/// Those that describe how the pixels were stored, or their old extremes.
pub(super) const OF_STORAGE: [u16; 21] =
    [259, 266, 273, 278, 279, 280, 281, 288, 289, 292, 293, 317, 322, 323, 324, 325, 340, 341, 347, 530, 32998];

/// Those that point to other places in the file, which do not move with them.
pub(super) const POINTERS: [(u16, &str); 8] = [
    (330, "sub-images"),
    (513, "thumbnail"),
    (33628, "MetaMorph data"),
    (33631, "MetaMorph data"),
    (34412, "LSM data, with the axes and the pixel size"),
    (34665, "EXIF data"),
    (34853, "GPS data"),
    (40965, "EXIF data"),
];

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

#[derive(Clone, Default)]
pub(super) struct Tags {
    pub is_big_endian: bool,
    pub fields: BTreeMap<u16, Field>,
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

    pub fn text(&self, tag: u16) -> String {
        self.fields
            .get(&tag)
            .map(|field| String::from_utf8_lossy(&field.bytes).trim_end_matches('\0').into())
            .unwrap_or_default()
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
