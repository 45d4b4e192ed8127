//! Reading the pages of a TIFF, one at a time.
//!
//! The `tiff` crate parses the directories and decompresses the pixels. It would also invert, drop or refuse bands by
//! their meaning, and it fails on some tiles that overhang an edge. So it reads the file through a [`PatchedSource`],
//! in which each page appears to consist of grey bands in whole tiles.

use std::io::{Read, Seek, SeekFrom};

use ::tiff::decoder::{ChunkType, Decoder, Limits};
use ::tiff::tags::{
    ByteOrder, CompressionMethod as Compression, PhotometricInterpretation, Predictor, Tag, Type, ValueBuffer,
};

use super::description::{contiguous_pages, starts_as_ome};
use super::directory::{Directory, Storage};
use super::tags::{Field, Tags, Variant};
use crate::error::{Error, Result, ensure};
use crate::io::image::picture::Picture;
use crate::io::image::png_jpeg::MAX_DECODER_BYTES;

/// The maximum width of a strip or tile in JPEG compression, which is the default limit of the `zune-jpeg` decoder.
const MAX_JPEG_WIDTH: u64 = 1 << 14;

pub(crate) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

/// A view of a file in which a few bytes are replaced.
struct PatchedSource {
    source: Box<dyn Seekable>,
    position: u64,
    /// Each patch has its offset in the file, and the bytes that are read there instead.
    patches: Vec<(u64, Vec<u8>)>,
}

impl Read for PatchedSource {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.source.read(buffer)?;
        let offsets = self.position..self.position + count as u64;
        for (offset, &byte) in self.patches.iter().flat_map(|(start, bytes)| (*start..).zip(bytes)) {
            if offsets.contains(&offset) {
                buffer[(offset - offsets.start) as usize] = byte;
            }
        }
        self.position = offsets.end;
        Ok(count)
    }
}

impl Seek for PatchedSource {
    fn seek(&mut self, target: SeekFrom) -> std::io::Result<u64> {
        self.position = self.source.seek(target)?;
        Ok(self.position)
    }
}

struct RawEntry {
    offset: u64,
    tag: Tag,
    count: u64,
    /// The value itself if it fits in the entry, and otherwise its offset.
    value: Vec<u8>,
}

// These two bits of the tag NewSubfileType mark a smaller copy of a page or of its mask, and a mask.
const REDUCED_BIT: u64 = 1;
const MASK_BIT: u64 = 4;

/// The deprecated tag SubfileType marks a reduced image with 2.
fn is_reduced(tags: &Tags) -> bool {
    tags.number(Tag::NewSubfileType).unwrap_or(0) & REDUCED_BIT != 0 || tags.number(Tag::SubfileType) == Some(2)
}

fn is_mask(tags: &Tags) -> bool {
    tags.number(Tag::NewSubfileType).unwrap_or(0) & MASK_BIT != 0 && !is_reduced(tags)
}

fn width(tags: &Tags) -> u64 {
    tags.number(Tag::ImageWidth).unwrap_or(0)
}

fn ensure_jpeg_is_readable(tags: &Tags) -> Result<()> {
    let remedy = "save it again uncompressed or with Deflate or LZW";
    let bands = if tags.is_planar() { 1 } else { tags.number(Tag::SamplesPerPixel).unwrap_or(1) };
    // The JPEG decoder scrambles two bands without reporting an error.
    ensure!([1, 3, 4].contains(&bands), "is a TIFF with {bands} bands in JPEG compression; {remedy}");
    ensure!(
        tags.number(Tag::TileWidth).unwrap_or(width(tags)) <= MAX_JPEG_WIDTH,
        "is a TIFF with JPEG compression in strips of over {MAX_JPEG_WIDTH} pixels across; {remedy}"
    );
    Ok(())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!(
        "is not a readable TIFF ({cause}); copy it again, or save it again uncompressed or with Deflate or LZW"
    ))
}

pub(crate) struct TiffReader {
    decoder: Decoder<PatchedSource>,
    file_size: u64,
    pub variant: Variant,
    /// The directories of the pages, of which there is at least one. Masks are attached, and overviews are left out.
    pub directories: Vec<Directory>,
    /// The offset of the first page's pixels, if one directory stands for several pages.
    first_page_offset: u64,
}

impl TiffReader {
    /// Parses and checks every directory, so that a file that cannot be read is refused before any work.
    pub fn open(mut source: Box<dyn Seekable>, variant: Variant) -> Result<Self> {
        let file_size = source.seek(SeekFrom::End(0)).map_err(damaged)?;
        source.rewind().map_err(damaged)?;
        let mut limits = Limits::unlimited();
        limits.ifd_value_size = file_size as usize;
        limits.decoding_buffer_size = MAX_DECODER_BYTES as usize;
        let source = PatchedSource { source, position: 0, patches: Vec::new() };
        let decoder = Decoder::new(source).map_err(damaged)?.with_limits(limits);
        let mut reader = Self { decoder, file_size, variant, directories: Vec::new(), first_page_offset: 0 };
        reader.read_directories()?;
        Ok(reader)
    }

    fn read_directories(&mut self) -> Result<()> {
        let mut all_tags = vec![self.read_tags()?];
        while self.decoder.more_images() {
            self.decoder.next_image().map_err(damaged)?;
            all_tags.push(self.read_tags()?);
        }
        let has_one_directory = all_tags.len() == 1;
        let max_page_width = all_tags.iter().filter(|tags| !is_reduced(tags) && !is_mask(tags)).map(width).max();
        // OME-XML refers to images by the numbers of their directories, so not even a thumbnail may be dropped.
        let is_ome = all_tags[0].descriptions.iter().any(|description| starts_as_ome(&description.text()));
        let mut has_overviews = false;
        for (index, tags) in all_tags.into_iter().enumerate() {
            // Some writers mark every page as reduced, so an overview must also be narrower than a page.
            if is_reduced(&tags) && Some(width(&tags)) < max_page_width && !is_ome {
                has_overviews = true;
                continue;
            }
            let directory = self.checked_directory(tags, index, has_one_directory)?;
            match self.directories.last_mut() {
                Some(page) if is_mask(&directory.tags) => {
                    let fits_page = directory.shape == page.shape && directory.bands.len() == 1 && directory.bits <= 8;
                    ensure!(
                        fits_page && page.mask.is_none(),
                        "is a TIFF with a mask that is not one band of its page's size; save it again with a no-data value"
                    );
                    page.mask = Some(Box::new(directory));
                }
                _ => self.directories.push(directory),
            }
        }
        if has_overviews {
            self.directories[0].lost.push("overviews".into());
        }
        Ok(())
    }

    /// Builds a directory, and fails if its pixels cannot be read correctly.
    ///
    /// A file's only directory may stand for several pages, whose pixels must then be uncompressed and contiguous.
    fn checked_directory(&mut self, tags: Tags, index: usize, is_only: bool) -> Result<Directory> {
        let sizes = [Tag::StripByteCounts, Tag::TileByteCounts].map(|tag| tags.numbers(tag)).concat();
        ensure!(
            !sizes.contains(&0),
            "is a sparse TIFF, in which some strips or tiles are left out; save it again whole"
        );
        let offsets = tags.numbers(Tag::StripOffsets);
        let ends = || offsets.iter().zip(&sizes).map(|(offset, size)| offset.saturating_add(*size));
        ensure!(ends().all(|end| end <= self.file_size), "is a cut-off TIFF; copy it again");
        let compression = Compression::from_u16_exhaustive(tags.number(Tag::Compression).unwrap_or(1) as u16);
        if compression == Compression::ModernJPEG {
            ensure_jpeg_is_readable(&tags)?;
        }
        let mut directory = Directory::new(tags)?;
        directory.index = index;
        if is_only {
            let count = contiguous_pages(&directory.descriptions(), directory.sample_count());
            directory.page_count = count;
            self.first_page_offset = offsets.first().copied().unwrap_or(0);
            let Storage { planes, plane_bytes, .. } = directory.storage();
            let needed_bytes = ((planes * plane_bytes) as u64).saturating_mul(count as u64);
            let is_contiguous = compression == Compression::None
                && !offsets.is_empty()
                && ends().zip(&offsets[1..]).all(|(end, &next)| end == next);
            ensure!(
                count == 1 || (is_contiguous && needed_bytes <= self.file_size - self.first_page_offset),
                "says that it is a stack of {count} pages, but does not hold them; copy or save it again"
            );
        }
        Ok(directory)
    }

    fn read_tags(&mut self) -> Result<Tags> {
        const TOO_LONG: &str = "is a damaged TIFF, with a tag that is longer than the file; save it again";
        let byte_order = self.decoder.byte_order();
        let mut tags = Tags { is_big_endian: byte_order == ByteOrder::BigEndian, ..Tags::default() };
        let mut ifd = self.decoder.image_ifd();
        for (tag, count) in Vec::from_iter(ifd.directory().iter().map(|(tag, entry)| (tag, entry.count()))) {
            ensure!(count <= self.file_size, "{TOO_LONG}");
            if tag != Tag::ImageDescription {
                let mut value = ValueBuffer::empty(Type::BYTE);
                ifd.find_tag_buf(tag, &mut value).map_err(damaged)?;
                value.set_byte_order(byte_order);
                let field = Field { field_type: value.data_type(), count, bytes: value.as_bytes().into() };
                tags.fields.insert(tag.to_u16(), field);
            }
        }
        // The decoder keeps only the last of several descriptions, so they are read from the raw entries.
        let entries = self.read_raw_entries(&tags).map_err(damaged)?;
        for RawEntry { count, value, .. } in entries.into_iter().filter(|entry| entry.tag == Tag::ImageDescription) {
            ensure!(count <= self.file_size, "{TOO_LONG}");
            let mut bytes = value.clone();
            bytes.resize(count as usize, 0);
            if bytes.len() > self.variant.offset_size() {
                self.read_at(tags.decode(&value), &mut bytes).map_err(damaged)?;
            }
            tags.descriptions.push(Field { field_type: Type::ASCII, count, bytes });
        }
        Ok(tags)
    }

    /// Reads the entries of the decoder's current directory, in the byte order of `tags`.
    fn read_raw_entries(&mut self, tags: &Tags) -> std::io::Result<Vec<RawEntry>> {
        let start = self.decoder.ifd_pointer().map_or(0, |pointer| pointer.0);
        let mut entry_count = vec![0; self.variant.entry_count_size()];
        self.read_at(start, &mut entry_count)?;
        let mut bytes = vec![0; self.variant.entry_size()];
        let mut entries = Vec::new();
        for index in 0..tags.decode(&entry_count) {
            self.decoder.inner().read_exact(&mut bytes)?;
            let (count, value) = bytes[4..].split_at(self.variant.offset_size());
            entries.push(RawEntry {
                offset: start + entry_count.len() as u64 + index * bytes.len() as u64,
                tag: Tag::from_u16_exhaustive(tags.decode(&bytes[..2]) as u16),
                count: tags.decode(count),
                value: value.into(),
            });
        }
        Ok(entries)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        let source = self.decoder.inner();
        source.seek(SeekFrom::Start(offset))?;
        source.read_exact(buffer)
    }

    /// Whether all pages have the same height, width and number of bands.
    pub fn has_one_size(&self) -> bool {
        self.directories.array_windows().all(|[a, b]| a.shape == b.shape && a.bands.len() == b.bands.len())
    }

    pub fn read_page(&mut self, page: usize) -> Result<Picture> {
        // Either each page has its own directory, or all pages share the only one.
        let directory = self.directories[page.min(self.directories.len() - 1)].clone();
        let mut picture = directory.decode_samples(self.read_samples(&directory, page)?);
        if let Some(mask) = &directory.mask {
            let validity = self.read_samples(mask, page)?;
            picture.mask_samples(|pixel, _| validity[pixel] == 0);
        }
        Ok(picture)
    }

    /// Reads a page's samples, with the bands interleaved and in native byte order.
    fn read_samples(&mut self, directory: &Directory, page: usize) -> Result<Vec<u8>> {
        let Storage { planes, plane_bytes, .. } = directory.storage();
        let mut samples = vec![0; directory.sample_count() * directory.sample_type.size()];
        if directory.page_count > 1 {
            // The decoder knows only the first of the pages that share a directory, so their bytes are read directly.
            let mut stored = vec![0; plane_bytes];
            for plane in 0..planes {
                let offset = self.first_page_offset + ((page * planes + plane) * plane_bytes) as u64;
                self.read_at(offset, &mut stored).map_err(damaged)?;
                directory.tags.convert_byte_order(&mut stored, directory.sample_type.size());
                let chunk = Chunk { plane, top: 0, left: 0, width: directory.shape.width };
                chunk.unpack(directory, &stored, &mut samples);
            }
            return Ok(samples);
        }
        self.seek_patched(directory).map_err(damaged)?;
        let (width, height) = self.decoder.chunk_dimensions();
        let (width, height) = (width as usize, height as usize);
        let (across, down) = (directory.shape.width.div_ceil(width), directory.shape.height.div_ceil(height));
        for index in 0..planes * down * across {
            let mut decoded = self.decoder.read_chunk(index as u32).map_err(damaged)?;
            let (top, left) = (index / across % down * height, index % across * width);
            let chunk = Chunk { plane: index / across / down, top, left, width };
            chunk.unpack(directory, decoded.as_buffer(0).as_bytes(), &mut samples);
        }
        Ok(samples)
    }

    /// Moves the decoder to a directory, with the tags patched that would make it alter or refuse the samples.
    fn seek_patched(&mut self, directory: &Directory) -> ::tiff::TiffResult<()> {
        let Directory { tags, shape, .. } = directory;
        self.decoder.inner().patches.clear();
        self.decoder.seek_to_image(directory.index)?;
        let mut overrides = vec![(Tag::PhotometricInterpretation, PhotometricInterpretation::BlackIsZero as u64)];
        if self.decoder.get_chunk_type() == ChunkType::Tile {
            let (tile_width, tile_height) = self.decoder.chunk_dimensions();
            overrides.push((Tag::ImageWidth, (shape.width as u64).next_multiple_of(tile_width.into())));
            overrides.push((Tag::ImageLength, (shape.height as u64).next_multiple_of(tile_height.into())));
        }
        // libtiff ignores a predictor under the other compressions that are read here.
        let compression = self.decoder.find_tag_unsigned(Tag::Compression)?.and_then(Compression::from_u16);
        if !matches!(compression, Some(Compression::LZW | Compression::Deflate | Compression::OldDeflate)) {
            overrides.push((Tag::Predictor, Predictor::None as u64));
        }
        let offset_size = self.variant.offset_size();
        // A patch keeps the two bytes of an entry's tag, and replaces its type, count and value by one LONG.
        let patch = |entry: RawEntry| {
            let &(_, value) = overrides.iter().find(|(tag, _)| *tag == entry.tag)?;
            let one_long = [tags.encode(Type::LONG as u64, 2), tags.encode(1, offset_size), tags.encode(value, 4)];
            Some((entry.offset + 2, one_long.concat()))
        };
        self.decoder.inner().patches = self.read_raw_entries(tags)?.into_iter().filter_map(patch).collect();
        self.decoder.seek_to_image(directory.index)
    }
}

/// The position of a strip or a tile in its page, in pixels.
struct Chunk {
    plane: usize,
    top: usize,
    left: usize,
    width: usize,
}

impl Chunk {
    /// Copies the chunk's stored rows into the page's interleaved samples, and drops what overhangs the page's edges.
    fn unpack(&self, directory: &Directory, stored: &[u8], samples: &mut [u8]) {
        let (size, bits) = (directory.sample_type.size(), directory.bits);
        let bands = directory.bands.len();
        let planes = directory.storage().planes;
        let row_samples = self.width * bands / planes;
        let lines = samples.chunks_exact_mut(directory.shape.width * bands * size).skip(self.top);
        for (row, line) in stored.chunks_exact((row_samples * bits).div_ceil(8)).zip(lines) {
            let targets = line.chunks_exact_mut(size).skip(self.left * bands + self.plane).step_by(planes);
            for (index, target) in targets.take(row_samples).enumerate() {
                match bits {
                    ..8 => target[0] = row[index * bits / 8] << (index * bits % 8) >> (8 - bits),
                    _ => target.copy_from_slice(&row[index * size..][..size]),
                }
            }
        }
    }
}
