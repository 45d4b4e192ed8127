//! The tags of a TIFF directory, held as the bytes that the file has, and the lists of those that a result keeps.
//!
//! The structure and the names of the tags are those of the TIFF 6.0 specification, section 2 and appendix A.

use std::collections::BTreeMap;

use ::tiff::tags::{Tag, Type};

// The `tiff` crate has no names for these private tags.
pub(super) const IMAGE_DEPTH: Tag = Tag::Unknown(32997);
pub(super) const METAMORPH_PLANES: Tag = Tag::Unknown(33629);
pub(super) const GDAL_METADATA: Tag = Tag::Unknown(42112);

/// The tags that give the size, samples, colours, orientation, resolution and position of the image.
const IMAGE_TAGS: [u16; 28] = [
    254, 255, 256, 257, 258, 262, 274, 277, 282, 283, 284, 286, 287, 290, 291, 296, 297, 301, 318, 319, 320, 332, 333,
    334, 336, 338, 339, 532,
];
/// The tags that give the name, maker, software, date, author and copyright of the image, and its XMP and IPTC data.
pub(super) const PROVENANCE_TAGS: [u16; 11] = [269, 271, 272, 285, 305, 306, 315, 316, 700, 33432, 33723];
/// The tags of GeoTIFF's coordinates, GDAL's metadata and no-data value, and rational polynomial coefficients.
const GEOSPATIAL_TAGS: [u16; 10] = [33550, 33920, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844];
/// The tags of the colour profile, ImageJ's metadata, and the settings of Zeiss's and FEI's electron microscopes.
const CALIBRATION_TAGS: [u16; 6] = [34675, 50838, 50839, 34118, 34680, 34682];

/// The tags that say how the pixels were stored. The writer replaces them, so dropping them loses nothing.
const STORAGE_TAGS: [u16; 22] = [
    259, 263, 266, 273, 278, 279, 288, 289, 292, 293, 317, 322, 323, 324, 325, 347, 529, 530, 531, 32997, 32998, 50674,
];

/// Names for the warning about tags that are dropped because they describe the old pixels or point into the old file.
const DROPPED_TAG_NAMES: [(&[u16], &str); 11] = [
    (&[280, 281, 340, 341], "statistics"),
    (&[330], "sub-images"),
    (&[513, 514], "thumbnail"),
    (&[33628, 33629, 33630, 33631], "MetaMorph data"),
    (&[34377], "Photoshop resources"),
    (&[34412], "LSM data, with the axes and the pixel size"),
    (&[34665, 40965], "EXIF data"),
    (&[34853], "GPS data"),
    (&[37706], "TVIPS data"),
    (&[37724], "Photoshop layers"),
    (&[51123], "Micro-Manager data"),
];

/// The two variants of the format, which have offsets of 32 and of 64 bits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Variant {
    Classic,
    BigTiff,
}

impl Variant {
    /// Returns the variant that a file's first bytes show, or `None` if it is not a TIFF.
    pub fn detect(bytes: &[u8]) -> Option<Self> {
        match bytes.get(..4)? {
            b"II*\0" | b"MM\0*" => Some(Self::Classic),
            b"II+\0" | b"MM\0+" => Some(Self::BigTiff),
            _ => None,
        }
    }

    /// Returns the size in bytes of an offset, which is also that of an entry's count and of its inline value.
    pub fn offset_size(self) -> usize {
        if self == Self::BigTiff { 8 } else { 4 }
    }

    /// Returns the size in bytes of the number of entries, with which a directory starts.
    pub fn entry_count_size(self) -> usize {
        if self == Self::BigTiff { 8 } else { 2 }
    }

    /// Returns the size in bytes of an entry: a tag and a type of two bytes each, a count, and a value or its offset.
    pub fn entry_size(self) -> usize {
        4 + 2 * self.offset_size()
    }
}

/// The value of one tag.
#[derive(Clone)]
pub(super) struct Field {
    pub field_type: Type,
    pub count: u64,
    /// The values in the file's byte order.
    pub bytes: Vec<u8>,
}

impl Field {
    pub fn from_text(text: &str) -> Self {
        Self { field_type: Type::ASCII, count: text.len() as u64 + 1, bytes: [text.as_bytes(), b"\0"].concat() }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).trim_end_matches('\0').into()
    }
}

#[derive(Clone, Default)]
pub(super) struct Tags {
    pub is_big_endian: bool,
    /// The fields of every tag except ImageDescription.
    pub fields: BTreeMap<u16, Field>,
    /// The fields of ImageDescription. TIFF allows a tag only once, but tifffile and Micro-Manager repeat this one.
    pub descriptions: Vec<Field>,
}

/// Returns the size in bytes of the unsigned integers in a field of this type, if it holds such integers.
fn integer_size(field_type: Type) -> Option<usize> {
    match field_type {
        Type::BYTE => Some(1),
        Type::SHORT => Some(2),
        Type::LONG | Type::RATIONAL => Some(4),
        Type::LONG8 => Some(8),
        _ => None,
    }
}

impl Tags {
    pub fn field(&self, tag: Tag) -> Option<&Field> {
        self.fields.get(&tag.to_u16())
    }

    /// Returns the unsigned integers of a tag, or none if it is absent. A rational gives its numerator and denominator.
    pub fn numbers(&self, tag: Tag) -> Vec<u64> {
        let Some(field) = self.field(tag) else { return Vec::new() };
        let Some(size) = integer_size(field.field_type) else { return Vec::new() };
        field.bytes.chunks_exact(size).map(|bytes| self.decode(bytes)).collect()
    }

    pub fn number(&self, tag: Tag) -> Option<u64> {
        self.numbers(tag).first().copied()
    }

    /// Returns whether each band is stored as a plane of its own, and not interleaved with the others.
    pub fn is_planar(&self) -> bool {
        self.number(Tag::PlanarConfiguration) == Some(2)
    }

    /// Returns every field in ascending order of tag, as a directory must list them.
    pub fn entries(&self) -> Vec<(u16, &Field)> {
        let descriptions = self.descriptions.iter().map(|field| (Tag::ImageDescription.to_u16(), field));
        let mut entries = Vec::from_iter(self.fields.iter().map(|(&tag, field)| (tag, field)).chain(descriptions));
        entries.sort_by_key(|&(tag, _)| tag);
        entries
    }

    pub fn set(&mut self, tag: Tag, field_type: Type, numbers: &[u64]) {
        let size = integer_size(field_type).unwrap_or(1);
        let bytes = numbers.iter().flat_map(|&number| self.encode(number, size)).collect();
        let count = if field_type == Type::RATIONAL { numbers.len() / 2 } else { numbers.len() };
        self.fields.insert(tag.to_u16(), Field { field_type, count: count as u64, bytes });
    }

    /// Removes the tags that are not known to stay true of a result, and returns descriptions of what is lost.
    pub fn remove_stale(&mut self) -> Vec<String> {
        let kept = [&IMAGE_TAGS[..], &PROVENANCE_TAGS, &GEOSPATIAL_TAGS, &CALIBRATION_TAGS].concat();
        let mut lost = Vec::new();
        for tag in self.fields.keys().filter(|tag| !kept.contains(tag) && !STORAGE_TAGS.contains(tag)) {
            let name = DROPPED_TAG_NAMES.iter().find(|(tags, _)| tags.contains(tag));
            lost.push(name.map_or_else(|| format!("tag {tag}"), |(_, name)| name.to_string()));
        }
        self.fields.retain(|tag, _| kept.contains(tag));
        lost
    }

    /// Decodes an unsigned integer in the file's byte order.
    pub fn decode(&self, bytes: &[u8]) -> u64 {
        let shift = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) }
    }

    /// Encodes an unsigned integer in `size` bytes, in the file's byte order.
    pub fn encode(&self, number: u64, size: usize) -> Vec<u8> {
        if self.is_big_endian { number.to_be_bytes()[8 - size..].into() } else { number.to_le_bytes()[..size].into() }
    }

    /// Converts samples of `size` bytes between the file's byte order and the native one, in either direction.
    pub fn convert_byte_order(&self, bytes: &mut [u8], size: usize) {
        if self.is_big_endian != cfg!(target_endian = "big") {
            bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
    }
}
