//! Writing an uncompressed TIFF from front to back, so that the output can be a stream.
//!
//! The header is followed by the pixels of all pages in one contiguous run, as ImageJ expects, and then by the
//! directories. Each plane is one strip. The size of every part is known in advance, so no offset needs patching.

use std::io::Write;

use ::tiff::tags::{CompressionMethod, Tag, Type};

use super::directory::{Directory, Storage};
use super::tags::{Tags, Variant};
use crate::io::image::picture::Picture;

/// An allowance for each field beside its value. It covers the field's entry, and a share of the tags that are added.
const FIELD_OVERHEAD_BYTES: u64 = 64;

/// Writes the pages that `next_page` returns. A file too large for 32-bit offsets becomes a BigTIFF.
pub(crate) fn write_tiff(
    output: &mut dyn Write,
    directories: &[Directory],
    variant: Variant,
    mut next_page: impl FnMut() -> std::io::Result<Picture>,
) -> std::io::Result<()> {
    // A mask has a directory and pixels of its own, which follow those of its page.
    let with_masks =
        Vec::from_iter(directories.iter().flat_map(|page| std::iter::once(page).chain(page.mask.as_deref())));
    let total_pixel_bytes: u64 = with_masks.iter().copied().map(pixel_bytes).sum();
    let fields = with_masks.iter().flat_map(|directory| directory.tags.entries());
    let total_field_bytes: u64 = fields.map(|(_, field)| field.bytes.len() as u64 + FIELD_OVERHEAD_BYTES).sum();
    let variant = if total_pixel_bytes + total_field_bytes > u64::from(u32::MAX) { Variant::BigTiff } else { variant };

    let header_bytes = 2 * variant.offset_size() as u64;
    // A directory must start at an even offset.
    let mut directory_offset = (header_bytes + total_pixel_bytes).next_multiple_of(2);
    write_header(output, &directories[0].tags, variant, directory_offset)?;

    for directory in directories {
        for _ in 0..directory.page_count {
            let picture = next_page()?;
            let mask = directory.mask.as_deref().map(|mask| (mask, mask.encode_samples(picture.validity_mask())));
            write_pixels(output, directory, &directory.encode_samples(picture))?;
            if let Some((mask, samples)) = mask {
                write_pixels(output, mask, &samples)?;
            }
        }
    }
    output.write_all(&vec![0; total_pixel_bytes as usize % 2])?;

    let mut pixel_offset = header_bytes;
    for (index, directory) in with_masks.iter().enumerate() {
        let tags = with_strip_tags(directory, pixel_offset, variant);
        let bytes = encode_directory(&tags, directory_offset, variant, index + 1 == with_masks.len());
        output.write_all(&bytes)?;
        pixel_offset += pixel_bytes(directory);
        directory_offset += bytes.len() as u64;
    }
    Ok(())
}

fn pixel_bytes(directory: &Directory) -> u64 {
    let Storage { planes, plane_bytes, .. } = directory.storage();
    plane_bytes as u64 * (planes * directory.page_count) as u64
}

fn write_header(output: &mut dyn Write, tags: &Tags, variant: Variant, first_directory: u64) -> std::io::Result<()> {
    output.write_all(if tags.is_big_endian { b"MM" } else { b"II" })?;
    // BigTIFF follows its version number with the size of an offset and a reserved zero.
    let version: &[u64] = if variant == Variant::BigTiff { &[43, 8, 0] } else { &[42] };
    for &number in version {
        output.write_all(&tags.encode(number, 2))?;
    }
    output.write_all(&tags.encode(first_directory, variant.offset_size()))
}

/// Writes interleaved samples in the directory's layout. Samples of fewer than 8 bits are packed from the high bit.
fn write_pixels(output: &mut dyn Write, directory: &Directory, samples: &[u8]) -> std::io::Result<()> {
    let Storage { planes, row_samples, row_bytes, .. } = directory.storage();
    let (size, bits) = (directory.sample_type.size(), directory.bits);
    for plane in 0..planes {
        for line in samples.chunks_exact(planes * row_samples * size) {
            let mut row = vec![0; row_bytes];
            for (index, sample) in line.chunks_exact(size).skip(plane).step_by(planes).enumerate() {
                match bits {
                    ..8 => row[index * bits / 8] |= sample[0] << (8 - bits - index * bits % 8),
                    _ => row[index * size..][..size].copy_from_slice(sample),
                }
            }
            directory.tags.convert_byte_order(&mut row, size);
            output.write_all(&row)?;
        }
    }
    Ok(())
}

/// Returns a directory's tags together with those that locate its pixels, which start at `pixel_offset`.
fn with_strip_tags(directory: &Directory, pixel_offset: u64, variant: Variant) -> Tags {
    let Storage { planes, plane_bytes, .. } = directory.storage();
    let offsets = Vec::from_iter((0..planes).map(|plane| pixel_offset + (plane * plane_bytes) as u64));
    let offset_type = if variant == Variant::BigTiff { Type::LONG8 } else { Type::LONG };
    let mut tags = directory.tags.clone();
    tags.set(Tag::Compression, Type::SHORT, &[CompressionMethod::None.to_u16().into()]);
    tags.set(Tag::RowsPerStrip, Type::LONG, &[directory.shape.height as u64]);
    tags.set(Tag::StripOffsets, offset_type, &offsets);
    tags.set(Tag::StripByteCounts, offset_type, &vec![plane_bytes as u64; planes]);
    tags
}

/// Encodes a directory that starts at `offset`: its entries, the next directory's offset, and then its long values.
fn encode_directory(tags: &Tags, offset: u64, variant: Variant, is_last: bool) -> Vec<u8> {
    let offset_size = variant.offset_size();
    let count = tags.entries().len();
    let mut entries = tags.encode(count as u64, variant.entry_count_size());
    let values_offset = offset + (entries.len() + count * variant.entry_size() + offset_size) as u64;
    let mut values = Vec::new();
    for (tag, field) in tags.entries() {
        entries.extend(tags.encode(tag.into(), 2));
        entries.extend(tags.encode(field.field_type as u64, 2));
        entries.extend(tags.encode(field.count, offset_size));
        if field.bytes.len() <= offset_size {
            entries.extend(field.bytes.iter().chain(std::iter::repeat(&0)).take(offset_size));
        } else {
            entries.extend(tags.encode(values_offset + values.len() as u64, offset_size));
            values.extend(&field.bytes);
            values.resize(values.len().next_multiple_of(2), 0);
        }
    }
    let next_directory = if is_last { 0 } else { values_offset + values.len() as u64 };
    [entries, tags.encode(next_directory, offset_size), values].concat()
}
