//! Reading a TIFF's pages, one at a time.
//!
//! The `tiff` crate parses the directories and decompresses. It would also invert, drop or refuse bands by their
//! meaning, and it fails on some tiles that overhang an edge. So it is shown each page as grey bands in whole tiles.

use std::io::{Read, Seek, SeekFrom};

use ::tiff::decoder::{ChunkType, Decoder, Limits};
use ::tiff::tags::{ByteOrder, Tag, Type, ValueBuffer};

use super::description::frames;
use super::description::starts_as_ome;
use super::directory::{BLACK_IS_ZERO, Directory};
use super::tags::{self, Field, Tags};
use crate::error::{Error, Result, ensure};
use crate::io::image::picture::Picture;

const UNCOMPRESSED: u64 = 1;
const JPEG: u64 = 7;
/// LZW and the two codes of Deflate. libtiff ignores a predictor under any other compression that is read here.
const TAKE_A_PREDICTOR: [u64; 3] = [5, 8, 32946];
const NO_PREDICTOR: u64 = 1;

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

/// A directory's entry as the file has it.
struct RawEntry {
    place: u64,
    tag: u16,
    count: u64,
    /// The value if it fits, and otherwise its offset.
    value: Vec<u8>,
}

/// What a directory is to the image (TIFF 6.0, NewSubfileType).
#[derive(PartialEq)]
enum Subfile {
    Page,
    /// A smaller copy of a page or of its mask.
    Overview,
    Mask,
}

impl Subfile {
    fn of(tags: &Tags) -> Self {
        let (is_reduced, is_mask) = (1, 4);
        match tags.number(tags::SUBFILE_TYPE).unwrap_or(0) {
            flags if flags & is_reduced != 0 || tags.number(tags::OLD_SUBFILE_TYPE) == Some(2) => Self::Overview,
            flags if flags & is_mask != 0 => Self::Mask,
            _ => Self::Page,
        }
    }
}

fn width(tags: &Tags) -> u64 {
    tags.number(tags::WIDTH).unwrap_or(0)
}

/// The JPEG decoder reads one, three or four bands, and scrambles two.
fn ensure_jpeg_is_readable(tags: &Tags) -> Result<()> {
    const WIDEST: u64 = 1 << 14;
    let bands = if tags.number(tags::PLANAR) == Some(2) { 1 } else { tags.number(tags::BANDS).unwrap_or(1) };
    let remedy = "save it again uncompressed or with Deflate or LZW";
    ensure!([1, 3, 4].contains(&bands), "is a TIFF with {bands} bands in JPEG compression; {remedy}");
    let widest = tags.number(tags::TILE_WIDTH).unwrap_or(width(tags));
    ensure!(widest <= WIDEST, "is a TIFF with JPEG compression in strips of over {WIDEST} pixels across; {remedy}");
    Ok(())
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
        let mut all = vec![reader.tags(length)?];
        while reader.decoder.more_images() {
            reader.decoder.next_image().map_err(damaged)?;
            all.push(reader.tags(length)?);
        }
        let (count, widest_page) =
            (all.len(), all.iter().filter(|tags| Subfile::of(tags) == Subfile::Page).map(width).max());
        // OME-XML refers to its thumbnails as to any image, by the numbers of their directories.
        let is_ome = all[0].descriptions.iter().any(|description| starts_as_ome(&description.text()));
        let mut overviews = 0;
        for (index, tags) in all.into_iter().enumerate() {
            let subfile = Subfile::of(&tags);
            // Some writers mark every page as reduced.
            if subfile == Subfile::Overview && Some(width(&tags)) < widest_page && !is_ome {
                overviews += 1;
                continue;
            }
            let directory = reader.checked_directory(tags, index, length, count == 1)?;
            match reader.directories.last_mut().filter(|_| subfile == Subfile::Mask) {
                Some(page) => {
                    ensure!(
                        (directory.shape, directory.bands.len()) == (page.shape, 1)
                            && directory.bits <= 8
                            && page.mask.is_none(),
                        "is a TIFF with a mask that is not one band of its page's size; save it again with a no-data value"
                    );
                    page.mask = Some(Box::new(directory));
                }
                None => reader.directories.push(directory),
            }
        }
        reader.directories[0].lost.extend((overviews > 0).then(|| "overviews".into()));
        Ok(reader)
    }

    /// Fails if its pixels cannot be read rightly. The `only` directory of a file may stand for several pages.
    fn checked_directory(&mut self, tags: Tags, index: usize, length: u64, is_only: bool) -> Result<Directory> {
        let sizes = [tags::STRIP_BYTES, tags::TILE_BYTES].map(|tag| tags.numbers(tag)).concat();
        let (offsets, compression) =
            (tags.numbers(tags::STRIP_OFFSETS), tags.number(tags::COMPRESSION).unwrap_or(UNCOMPRESSED));
        ensure!(
            !sizes.contains(&0),
            "is a sparse TIFF, in which some strips or tiles are left out; save it again whole"
        );
        let ends = || offsets.iter().zip(&sizes).map(|(offset, size)| offset.saturating_add(*size));
        ensure!(ends().all(|end| end <= length), "is a cut-off TIFF; copy it again");
        if compression == JPEG {
            ensure_jpeg_is_readable(&tags)?;
        }
        let mut directory = Directory::new(tags)?;
        directory.index = index;
        if is_only {
            directory.frames = frames(&directory.descriptions(), directory.samples());
            self.first_frame = offsets.first().copied().unwrap_or(0);
            let ([planes, _, row], count) = (directory.storage(), directory.frames);
            let needed = ((planes * row * directory.shape.height) as u64).saturating_mul(count as u64);
            let is_contiguous = compression == UNCOMPRESSED
                && !offsets.is_empty()
                && ends().zip(&offsets[1..]).all(|(end, &next)| end == next);
            ensure!(
                count == 1 || (is_contiguous && needed <= length - self.first_frame),
                "says that it is a stack of {count} pages, but does not hold them; copy or save it again"
            );
        }
        Ok(directory)
    }

    /// Those of the decoder's current directory.
    fn tags(&mut self, length: u64) -> Result<Tags> {
        let order = self.decoder.byte_order();
        let (mut tags, mut ifd) =
            (Tags { is_big_endian: order == ByteOrder::BigEndian, ..Tags::default() }, self.decoder.image_ifd());
        let too_long =
            || Error::Invalid("is a damaged TIFF, with a tag that is longer than the file; save it again".into());
        for (tag, count) in Vec::from_iter(ifd.directory().iter().map(|(tag, entry)| (tag, entry.count()))) {
            (count <= length).then_some(()).ok_or_else(too_long)?;
            if tag.to_u16() != tags::DESCRIPTION {
                let mut value = ValueBuffer::empty(Type::BYTE);
                ifd.find_tag_buf(tag, &mut value).map_err(damaged)?;
                value.set_byte_order(order);
                let field = Field { kind: value.data_type().to_u16(), count, bytes: value.as_bytes().into() };
                tags.fields.insert(tag.to_u16(), field);
            }
        }
        // The decoder knows only the last of several descriptions.
        let (entries, word) = (self.entries(&tags).map_err(damaged)?, self.word());
        for RawEntry { count, value, .. } in entries.into_iter().filter(|entry| entry.tag == tags::DESCRIPTION) {
            (count <= length).then_some(()).ok_or_else(too_long)?;
            let mut bytes = value.clone();
            bytes.resize(count as usize, 0);
            if bytes.len() > word {
                let source = self.decoder.inner();
                let read =
                    source.seek(SeekFrom::Start(tags.decoded(&value))).and_then(|_| source.read_exact(&mut bytes));
                read.map_err(damaged)?;
            }
            tags.descriptions.push(Field { kind: tags::ASCII, count, bytes });
        }
        Ok(tags)
    }

    /// The bytes of an offset or a count.
    fn word(&self) -> usize {
        if self.is_big { 8 } else { 4 }
    }

    /// Those of the decoder's current directory, in the byte order of these tags.
    fn entries(&mut self, tags: &Tags) -> std::io::Result<Vec<RawEntry>> {
        let (word, start) = (self.word(), self.decoder.ifd_pointer().map_or(0, |at| at.0));
        let (source, mut count) = (self.decoder.inner(), vec![0; if word == 8 { 8 } else { 2 }]);
        source.seek(SeekFrom::Start(start))?;
        source.read_exact(&mut count)?;
        let mut bytes = vec![0; 4 + 2 * word];
        let entry = |index: u64| {
            source.read_exact(&mut bytes)?;
            Ok(RawEntry {
                place: start + count.len() as u64 + index * bytes.len() as u64,
                tag: tags.decoded(&bytes[..2]) as u16,
                count: tags.decoded(&bytes[4..4 + word]),
                value: bytes[4 + word..].into(),
            })
        };
        (0..tags.decoded(&count)).map(entry).collect()
    }

    /// The directory of a page.
    pub fn directory(&self, page: usize) -> &Directory {
        &self.directories[page.min(self.directories.len() - 1)]
    }

    pub fn page(&mut self, page: usize) -> Result<Picture> {
        let directory = self.directory(page).clone();
        let mut picture = directory.picture(self.samples(&directory, page)?);
        if let Some(mask) = &directory.mask {
            let validity = self.samples(mask, page)?;
            picture.mask_samples(|pixel, _| validity[pixel] == 0);
        }
        Ok(picture)
    }

    /// Pixel after pixel.
    fn samples(&mut self, directory: &Directory, page: usize) -> Result<Vec<u8>> {
        let mut samples = vec![0; directory.samples() * directory.kind.size()];
        if directory.frames > 1 {
            let ([planes, _, row], (width, height)) =
                (directory.storage(), (directory.shape.width, directory.shape.height));
            let (source, mut stored) = (self.decoder.inner(), vec![0; row * height]);
            source.seek(SeekFrom::Start(self.first_frame + (page * planes * stored.len()) as u64)).map_err(damaged)?;
            for plane in 0..planes {
                source.read_exact(&mut stored).map_err(damaged)?;
                directory.tags.reorder(&mut stored, directory.kind.size());
                place(directory, &stored, [plane, 0, 0], width, &mut samples);
            }
        } else {
            self.turn_to(directory).map_err(damaged)?;
            self.read_chunks(directory, &mut samples)?;
        }
        Ok(samples)
    }

    fn turn_to(&mut self, directory: &Directory) -> ::tiff::TiffResult<()> {
        self.decoder.inner().patches.clear();
        self.decoder.seek_to_image(directory.index)?;
        let (Directory { tags, shape, .. }, (width, height)) = (directory, self.decoder.chunk_dimensions());
        let mut shown = vec![(tags::PHOTOMETRIC, BLACK_IS_ZERO)];
        if self.decoder.get_chunk_type() == ChunkType::Tile {
            let whole = |side: usize, tile: u32| (side as u64).next_multiple_of(tile.into());
            shown.extend([(tags::WIDTH, whole(shape.width, width)), (tags::HEIGHT, whole(shape.height, height))]);
        }
        let compression = self.decoder.find_tag_unsigned(Tag::Compression)?.unwrap_or(UNCOMPRESSED);
        if !TAKE_A_PREDICTOR.contains(&compression) {
            shown.push((tags::PREDICTOR, NO_PREDICTOR));
        }
        let word = self.word();
        let patch = |entry: RawEntry| {
            let &(_, value) = shown.iter().find(|(tag, _)| *tag == entry.tag)?;
            let one_long = [tags.encoded(tags::LONG.into(), 2), tags.encoded(1, word), tags.encoded(value, 4)];
            Some((entry.place + 2, one_long.concat()))
        };
        self.decoder.inner().patches = self.entries(tags)?.into_iter().filter_map(patch).collect();
        self.decoder.seek_to_image(directory.index)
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
