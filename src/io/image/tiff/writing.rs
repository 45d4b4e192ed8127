//! Writing a TIFF from front to back: all pixels in one run, as ImageJ expects, and then the directories.

use std::io::Write;

use super::directory::Directory;
use super::tags::{self, Tags};
use crate::io::image::picture::Picture;

/// It is a BigTIFF if that is asked for or needed, and is not compressed. `page` gives each picture in turn.
pub(crate) fn write_tiff(
    output: &mut dyn Write,
    directories: &[Directory],
    is_big: bool,
    mut page: impl FnMut() -> std::io::Result<Picture>,
) -> std::io::Result<()> {
    let plane_size = |directory: &Directory| (directory.storage()[2] * directory.shape.height) as u64;
    let size = |directory: &Directory| plane_size(directory) * (directory.storage()[0] * directory.frames) as u64;
    // A page's mask follows it.
    let all = Vec::from_iter(directories.iter().flat_map(|page| std::iter::once(page).chain(page.mask.as_deref())));
    let pixels: u64 = all.iter().copied().map(size).sum();
    let fields = all.iter().flat_map(|directory| directory.tags.entries()).map(|(_, field)| field);
    let is_big =
        is_big || pixels + fields.map(|field| field.bytes.len() as u64 + 64).sum::<u64>() > u64::from(u32::MAX);
    let (order, word, offset_kind) =
        (&directories[0].tags, if is_big { 8 } else { 4 }, if is_big { tags::LONG8 } else { tags::LONG });
    let (mut pixels_at, mut directory_at) = (2 * word as u64, (2 * word as u64 + pixels).next_multiple_of(2));

    output.write_all(if order.is_big_endian { b"MM" } else { b"II" })?;
    for number in if is_big { &[43, 8, 0][..] } else { &[42] } {
        output.write_all(&order.encoded(*number, 2))?;
    }
    output.write_all(&order.encoded(directory_at, word))?;
    for directory in directories.iter().flat_map(|directory| std::iter::repeat_n(directory, directory.frames)) {
        let picture = page()?;
        let mask = directory.mask.as_deref().map(|mask| (mask, mask.samples_of(picture.validity())));
        write_pixels(output, directory, &directory.samples_of(picture))?;
        mask.map_or(Ok(()), |(mask, samples)| write_pixels(output, mask, &samples))?;
    }
    output.write_all(&vec![0; pixels as usize % 2])?;
    for (directory, number) in all.iter().zip(1..) {
        let (mut tags, planes) = (directory.tags.clone(), directory.storage()[0]);
        tags.set(tags::COMPRESSION, tags::SHORT, &[1]);
        tags.set(tags::ROWS_PER_STRIP, tags::LONG, &[directory.shape.height as u64]);
        tags.set(
            tags::STRIP_OFFSETS,
            offset_kind,
            &Vec::from_iter((0..planes as u64).map(|plane| pixels_at + plane * plane_size(directory))),
        );
        tags.set(tags::STRIP_BYTES, offset_kind, &vec![plane_size(directory); planes]);
        let bytes = laid_out(&tags, directory_at, word, number == all.len());
        output.write_all(&bytes)?;
        (pixels_at, directory_at) = (pixels_at + size(directory), directory_at + bytes.len() as u64);
    }
    Ok(())
}

fn write_pixels(output: &mut dyn Write, directory: &Directory, samples: &[u8]) -> std::io::Result<()> {
    let ([planes, count, length], size, bits) = (directory.storage(), directory.kind.size(), directory.bits);
    for plane in 0..planes {
        for line in samples.chunks_exact(planes * count * size) {
            let mut row = vec![0; length];
            for (at, sample) in line.chunks_exact(size).skip(plane).step_by(planes).enumerate() {
                match bits {
                    ..8 => row[at * bits / 8] |= sample[0] << (8 - bits - at * bits % 8),
                    _ => row[at * size..][..size].copy_from_slice(sample),
                }
            }
            directory.tags.reorder(&mut row, size);
            output.write_all(&row)?;
        }
    }
    Ok(())
}

/// A directory that starts at this place, with its long values after it. A `word` is the size of an offset.
fn laid_out(tags: &Tags, start: u64, word: usize, is_last: bool) -> Vec<u8> {
    let count = tags.entries().count();
    let mut entries = tags.encoded(count as u64, if word == 8 { 8 } else { 2 });
    let (values_at, mut values) = (start + (entries.len() + count * (4 + 2 * word) + word) as u64, Vec::new());
    for (tag, field) in tags.entries() {
        entries.extend(
            [tags.encoded(tag.into(), 2), tags.encoded(field.kind.into(), 2), tags.encoded(field.count, word)].concat(),
        );
        if field.bytes.len() <= word {
            entries.extend(field.bytes.iter().chain(std::iter::repeat(&0)).take(word));
        } else {
            entries.extend(tags.encoded(values_at + values.len() as u64, word));
            values.extend(&field.bytes);
            values.resize(values.len().next_multiple_of(2), 0);
        }
    }
    [entries, tags.encoded(if is_last { 0 } else { values_at + values.len() as u64 }, word), values].concat()
}
