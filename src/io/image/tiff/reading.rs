//! Reading a TIFF's pages, one at a time.
//!
//! The `tiff` crate parses the directories and decompresses. It would also invert, drop or refuse bands by their
//! meaning, and it fails on some tiles that overhang an edge. So it is shown each page as grey bands in whole tiles.

use std::io::{Read, Seek, SeekFrom};

use ::tiff::decoder::{ChunkType, Decoder, Limits};
use ::tiff::tags::{ByteOrder, Type, ValueBuffer};

use super::axes::frames;
use super::directory::{BLACK_IS_ZERO, Directory};
use super::tags::{self, Field, Tags};
use crate::error::{Error, Result, ensure};
use crate::io::image::picture::Picture;

pub(crate) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

/// A file with a few bytes replaced.
struct Disguised {
    source: Box<dyn Seekable>,
    position: u64,
    patches: Vec<(u64, Vec<u8>)>,
}

impl Read for Disguised {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.source.read(buffer)?;
        for (place, &byte) in self.patches.iter().flat_map(|(start, bytes)| (*start..).zip(bytes)) {
            let target = place.checked_sub(self.position).and_then(|at| buffer[..count].get_mut(at as usize));
            target.into_iter().for_each(|target| *target = byte);
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Disguised {
    fn seek(&mut self, place: SeekFrom) -> std::io::Result<u64> {
        self.position = self.source.seek(place)?;
        Ok(self.position)
    }
}

pub(crate) struct TiffReader {
    decoder: Decoder<Disguised>,
    pub is_big: bool,
    pub directories: Vec<Directory>,
    /// Where the pixels start, if one directory stands for several pages.
    first_frame: u64,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!(
        "is not a readable TIFF ({cause}); copy it again, or save it again uncompressed or with Deflate or LZW"
    ))
}

impl TiffReader {
    /// Looks at every directory, so that what cannot be read is refused before any work.
    pub fn open(mut source: Box<dyn Seekable>, is_big: bool) -> Result<Self> {
        let length =
            source.seek(SeekFrom::End(0)).and_then(|length| source.rewind().map(|()| length)).map_err(damaged)?;
        let mut limits = Limits::unlimited();
        limits.ifd_value_size = length as usize;
        limits.decoding_buffer_size = 1 << 32;
        let decoder = Decoder::new(Disguised { source, position: 0, patches: Vec::new() }).map_err(damaged)?;
        let mut reader = Self { decoder: decoder.with_limits(limits), is_big, directories: Vec::new(), first_frame: 0 };
        loop {
            let tags = reader.tags(length)?;
            let (sizes, offsets) = (
                [tags::STRIP_BYTES, tags::TILE_BYTES].map(|tag| tags.numbers(tag)).concat(),
                tags.numbers(tags::STRIP_OFFSETS),
            );
            ensure!(
                !sizes.contains(&0),
                "is a sparse TIFF, in which some strips or tiles are left out; save it again whole"
            );
            let ends = || offsets.iter().zip(&sizes).map(|(offset, size)| offset.saturating_add(*size));
            ensure!(ends().all(|end| end <= length), "is a cut-off TIFF; copy it again");
            let is_contiguous = tags.number(tags::COMPRESSION).unwrap_or(1) == 1
                && !offsets.is_empty()
                && ends().zip(&offsets[1..]).all(|(end, &next)| end == next);
            let mut directory = Directory::new(tags)?;
            let is_last = !reader.decoder.more_images();
            if is_last && reader.directories.is_empty() {
                directory.frames = frames(&directory.description(), directory.samples());
                reader.first_frame = offsets.first().copied().unwrap_or(0);
                let ([planes, _, row], count) = (directory.storage(), directory.frames);
                let needed = ((planes * row * directory.shape.height) as u64).saturating_mul(count as u64);
                ensure!(
                    count == 1 || (is_contiguous && needed <= length - reader.first_frame),
                    "says that it is a stack of {count} pages, but does not hold them; copy or save it again"
                );
            }
            reader.directories.push(directory);
            if is_last {
                return Ok(reader);
            }
            reader.decoder.next_image().map_err(damaged)?;
        }
    }

    fn tags(&mut self, length: u64) -> Result<Tags> {
        let order = self.decoder.byte_order();
        let (mut tags, mut ifd) =
            (Tags { is_big_endian: order == ByteOrder::BigEndian, ..Tags::default() }, self.decoder.image_ifd());
        for (tag, count) in Vec::from_iter(ifd.directory().iter().map(|(tag, entry)| (tag, entry.count()))) {
            ensure!(count <= length, "is a damaged TIFF, with a tag that is longer than the file; save it again");
            let mut value = ValueBuffer::empty(Type::BYTE);
            ifd.find_tag_buf(tag, &mut value).map_err(damaged)?;
            value.set_byte_order(order);
            tags.fields.insert(
                tag.to_u16(),
                Field { kind: value.data_type().to_u16(), count, bytes: value.as_bytes().into() },
            );
        }
        Ok(tags)
    }

    /// The directory of a page.
    pub fn directory(&self, page: usize) -> &Directory {
        &self.directories[page.min(self.directories.len() - 1)]
    }

    pub fn page(&mut self, page: usize) -> Result<Picture> {
        let directory = self.directory(page).clone();
        let mut samples = vec![0; directory.samples() * directory.kind.size()];
        if directory.frames > 1 {
            let ([planes, _, row], (width, height)) =
                (directory.storage(), (directory.shape.width, directory.shape.height));
            let (source, mut stored) = (self.decoder.inner(), vec![0; row * height]);
            source.seek(SeekFrom::Start(self.first_frame + (page * planes * stored.len()) as u64)).map_err(damaged)?;
            for plane in 0..planes {
                source.read_exact(&mut stored).map_err(damaged)?;
                directory.tags.reorder(&mut stored, directory.kind.size());
                place(&directory, &stored, [plane, 0, 0], width, &mut samples);
            }
        } else {
            self.turn_to(page, &directory).map_err(damaged)?;
            self.read_chunks(&directory, &mut samples)?;
        }
        Ok(directory.picture(samples))
    }

    fn turn_to(&mut self, page: usize, directory: &Directory) -> ::tiff::TiffResult<()> {
        self.decoder.inner().patches.clear();
        self.decoder.seek_to_image(page)?;
        let (Directory { tags, shape, .. }, (width, height)) = (directory, self.decoder.chunk_dimensions());
        let mut shown = vec![(tags::PHOTOMETRIC, BLACK_IS_ZERO)];
        if self.decoder.get_chunk_type() == ChunkType::Tile {
            let whole = |side: usize, tile: u32| (side as u64).next_multiple_of(tile.into());
            shown.extend([(tags::WIDTH, whole(shape.width, width)), (tags::HEIGHT, whole(shape.height, height))]);
        }
        let (word, start) = (if self.is_big { 8 } else { 4 }, self.decoder.ifd_pointer().map_or(0, |at| at.0));
        let (source, mut entry, mut patches) = (self.decoder.inner(), vec![0; 4 + 2 * word], Vec::new());
        let mut place = source.seek(SeekFrom::Start(start + if word == 8 { 8 } else { 2 }))?;
        while patches.len() < shown.len() {
            source.read_exact(&mut entry)?;
            if let Some(&(_, value)) = shown.iter().find(|(tag, _)| u64::from(*tag) == tags.decoded(&entry[..2])) {
                patches.push((
                    place + 2,
                    [tags.encoded(tags::LONG.into(), 2), tags.encoded(1, word), tags.encoded(value, 4)].concat(),
                ));
            }
            place += entry.len() as u64;
        }
        source.patches = patches;
        self.decoder.seek_to_image(page)
    }

    fn read_chunks(&mut self, directory: &Directory, samples: &mut [u8]) -> Result<()> {
        let (width, height) = <[u32; 2]>::from(self.decoder.chunk_dimensions()).map(|side| side as usize).into();
        let [across, down] = [directory.shape.width.div_ceil(width), directory.shape.height.div_ceil(height)];
        for chunk in 0..directory.storage()[0] * down * across {
            let mut found = self.decoder.read_chunk(chunk as u32).map_err(damaged)?;
            let corner = [chunk / across / down, chunk / across % down * height, chunk % across * width];
            place(directory, found.as_buffer(0).as_bytes(), corner, width, samples);
        }
        Ok(())
    }
}

/// Copies stored rows of this many pixels, from the given plane, row and column on, as far as the page goes.
fn place(directory: &Directory, stored: &[u8], [plane, top, left]: [usize; 3], width: usize, samples: &mut [u8]) {
    let (size, bits, bands, planes) =
        (directory.kind.size(), directory.bits, directory.bands.len(), directory.storage()[0]);
    let count = width * bands / planes;
    let lines = samples.chunks_exact_mut(directory.shape.width * bands * size).skip(top);
    for (row, line) in stored.chunks_exact((count * bits).div_ceil(8)).zip(lines) {
        let targets = line.chunks_exact_mut(size).skip(left * bands + plane).step_by(planes);
        for (at, target) in targets.take(count).enumerate() {
            match bits {
                ..8 => target[0] = row[at * bits / 8] << (at * bits % 8) >> (8 - bits),
                _ => target.copy_from_slice(&row[at * size..][..size]),
            }
        }
    }
}
