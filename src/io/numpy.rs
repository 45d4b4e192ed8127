//! Reading and writing NumPy's `.npy` arrays, and the `.npz` zip archives that hold several of them.
//!
//! An array has one or two dimensions, or three for a stack of images. The `npyz` crate parses the format. This module
//! checks the header against the limits before any values are loaded, and converts them to row-major `f64`.

use std::io::{self, BufWriter, Cursor, Write};
use std::path::Path;

use npyz::half::f16;
use npyz::num_complex::Complex;
use npyz::{AutoSerialize, DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, TypeStr, WriterBuilder};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::array::{Annotations, Array, MAX_VALUES, ensure_image_fits};
use super::file::OpenFile;
use super::format::Format;
use super::table::{Missing, ReadOptions};
use crate::error::{Error, Result, ensure, ensure_memory};
use crate::series::is_set_of_series;
use crate::signals::{Shape, is_usable};

pub(super) const NPY_MAGIC: &[u8] = b"\x93NUMPY";
pub(super) const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// The maximum length of a header, which bounds the parser's work. The header of a plain array takes about 128 bytes.
const MAX_HEADER_BYTES: usize = 4096;
/// The maximum length of an axis that may hold colours, which is that of red, green, blue and alpha.
const MAX_COLOUR_CHANNELS: usize = 4;
/// The name that `numpy.savez` gives to its first unnamed array.
const DEFAULT_MEMBER: &str = "arr_0.npy";

/// The properties of an input array that its result is written with.
#[derive(Default)]
pub(crate) struct NpyLayout {
    pub dimensions: Vec<usize>,
    pub single_precision: bool,
    /// The index and the value of each gap that was marked by a number other than NaN, in order of index.
    pub gap_codes: Vec<(usize, f64)>,
    /// The archive that the array came from, whose other members a result keeps.
    pub archive: Option<Archive>,
}

fn damaged_npy(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("is not a whole .npy file ({cause}); save it again with numpy.save"))
}

/// The header of a `.npy` that holds plain numbers, and no more of them than the limit.
struct Header {
    parsed: NpyHeader,
    dtype: TypeStr,
    dimensions: Vec<usize>,
    /// The position in the file at which the values start.
    data_offset: usize,
    value_count: usize,
}

impl Header {
    /// Parses the first bytes of a file. The header's length and nesting are checked before `npyz` sees them.
    fn parse(prefix: &[u8]) -> Result<Self> {
        // The length of the text follows the signature and the version: in two bytes in version 1, and later in four.
        let text_offset = if prefix.get(6) == Some(&1) { 10 } else { 12 };
        let length_field = prefix.get(8..text_offset).ok_or_else(|| damaged_npy("no header"))?;
        let data_offset = text_offset + length_field.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let whole = prefix.get(..data_offset).filter(|_| data_offset <= MAX_HEADER_BYTES);
        let mut bytes = whole.ok_or_else(|| damaged_npy("a header of the wrong length"))?.to_vec();
        let text = &mut bytes[text_offset..];
        ensure!(
            !text.windows(3).any(|code| code == b"M8[" || code == b"m8["),
            "holds dates or durations, not measurements; give the array of values, or save both as the columns of a table"
        );
        // A plain header opens one bracket for its dictionary and one for its shape.
        let brackets = text.iter().filter(|byte| b"([{".contains(byte)).count();
        ensure!(brackets <= 2, "holds records, not plain numbers; save one field, with array['name']");
        // Python 2 wrote the dimensions with a suffix, as in `64L`.
        for index in 1..text.len() {
            if text[index] == b'L' && text[index - 1].is_ascii_digit() {
                text[index] = b' ';
            }
        }
        let parsed = NpyHeader::from_reader(&bytes[..]).map_err(damaged_npy)?;
        let DType::Plain(dtype) = parsed.dtype() else { return Err(damaged_npy("not plain numbers")) };
        let dimensions = Vec::from_iter(parsed.shape().iter().map(|&side| side as usize));
        let value_count = dimensions.iter().copied().fold(1, usize::saturating_mul);
        ensure!(value_count > 0, "has no values; give an array with data in it");
        ensure!(value_count <= MAX_VALUES, "has shape {dimensions:?}, over the limit of {MAX_VALUES} values; split it");
        Ok(Self { parsed, dtype, dimensions, data_offset, value_count })
    }

    /// Loads the whole file, after checking that there is memory for it and for its converted values.
    fn read_file(&self, source: OpenFile<'_>, bytes_per_value: usize) -> Result<Vec<u8>> {
        let data_bytes = self.value_count.saturating_mul(self.dtype.num_bytes().unwrap_or(0));
        let copies = if self.parsed.order() == Order::Fortran { 2 } else { 1 };
        ensure_memory(data_bytes.saturating_add(self.value_count * bytes_per_value * copies), "read it")?;
        let file = source.read_all()?;
        let is_whole = data_bytes <= file.len() - self.data_offset;
        ensure!(is_whole, "is cut off: it ends before its {} values do; copy or save it again", self.value_count);
        Ok(file)
    }

    /// Decodes the values of a file as `T`, and returns them converted and in row-major order.
    fn decode<T: Deserialize, U: Copy>(&self, file: &[u8], convert: impl Fn(T) -> U) -> Result<Vec<U>> {
        let reader = NpyFile::with_header(self.parsed.clone(), &file[self.data_offset..]);
        let mut values = Vec::with_capacity(self.value_count);
        for value in reader.data::<T>().map_err(damaged_npy)? {
            values.push(convert(value.map_err(damaged_npy)?));
        }
        if self.parsed.order() == Order::Fortran {
            values = (0..self.value_count).map(|index| values[self.column_major_index(index)]).collect();
        }
        Ok(values)
    }

    fn column_major_index(&self, mut row_major_index: usize) -> usize {
        let mut index = 0;
        for side in self.dimensions.iter().rev() {
            index = index * side + row_major_index % side;
            row_major_index /= side;
        }
        index
    }

    fn decode_real(&self, file: &[u8]) -> Result<Vec<f64>> {
        match (self.dtype.type_char(), self.dtype.size_field()) {
            (TypeChar::Float, 8) => self.decode(file, |value: f64| value),
            (TypeChar::Float, 4) => self.decode::<f32, _>(file, f64::from),
            (TypeChar::Float, 2) => self.decode::<f16, _>(file, f64::from),
            (TypeChar::Int, 1) => self.decode::<i8, _>(file, f64::from),
            (TypeChar::Int, 2) => self.decode::<i16, _>(file, f64::from),
            (TypeChar::Int, 4) => self.decode::<i32, _>(file, f64::from),
            (TypeChar::Int, 8) => self.decode(file, |value: i64| value as f64),
            (TypeChar::Uint, 1) => self.decode::<u8, _>(file, f64::from),
            (TypeChar::Uint, 2) => self.decode::<u16, _>(file, f64::from),
            (TypeChar::Uint, 4) => self.decode::<u32, _>(file, f64::from),
            (TypeChar::Uint, 8) => self.decode(file, |value: u64| value as f64),
            (TypeChar::Bool, _) => self.decode::<bool, _>(file, f64::from),
            (TypeChar::Complex, _) => Err(Error::Invalid(
                "holds complex numbers; save numpy.abs(array) for their magnitudes, or array.real and array.imag to denoise each, or if they are frequencies use `restore --fourier-mask`".into(),
            )),
            _ => Err(Error::Invalid(format!("holds values of type {}; convert them with array.astype(float)", self.dtype))),
        }
    }

    /// Returns the shape of the grid, or of each image in a stack.
    fn grid_shape(&self) -> Result<Shape> {
        match self.dimensions[..] {
            [] => Ok(Shape::image(1, 1)),
            [length] => Ok(Shape::image(length, 1)),
            [rows, columns] => Ok(Shape::image(rows, columns)),
            // An array with a short inner axis is refused, because it is more likely one image with its colours last.
            [_, rows, columns] if rows.min(columns) > MAX_COLOUR_CHANNELS || (rows, columns) == (4, 4) => {
                Ok(Shape::image(rows, columns))
            }
            ref sides => Err(Error::Invalid(format!(
                "has {} dimensions, {sides:?}; reshape it to one or two, or to images × rows × columns with any colours first",
                sides.len()
            ))),
        }
    }
}

/// Reads a real array. Values that the user has declared as missing become NaN.
pub(super) fn read_npy(file: OpenFile<'_>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, NpyLayout)> {
    options.ensure_names_no_column()?;
    let header = Header::parse(&file.prefix)?;
    let shape = header.grid_shape()?;
    let is_stack = header.dimensions.len() == 3;
    if options.image || is_stack || (options.grid_is_image && header.dimensions.len() == 2) {
        ensure_image_fits(shape, size_of::<f64>())?;
    }
    let mut values = header.decode_real(&header.read_file(file, size_of::<f64>())?)?;

    let dtype = (header.dtype.type_char(), header.dtype.size_field());
    let round_to_dtype = |number: f64| match dtype {
        (TypeChar::Float, 2) => f16::from_f64(number).into(),
        (TypeChar::Float, 4) => f64::from(number as f32),
        _ => number,
    };
    let missing = Missing::declared(&options.missing);
    let mut gap_codes = Vec::new();
    for (index, value) in values.iter_mut().enumerate() {
        if !value.is_nan() && missing.is_number(*value, round_to_dtype) {
            gap_codes.push((index, std::mem::replace(value, f64::NAN)));
        }
    }

    let takes_gaps = options.images_take_gaps || (options.takes_gaps && !is_stack);
    if let Some(index) = values.iter().position(|&value| !(is_usable(value) || (takes_gaps && value.is_nan()))) {
        let has_several_images = values.len() > shape.size();
        let image = if has_several_images { format!("image {}, ", index / shape.size() + 1) } else { String::new() };
        let (row, column) = (index / shape.width % shape.height + 1, index % shape.width + 1);
        let value = gap_codes.iter().find(|(gap, _)| *gap == index).map_or(values[index], |&(_, code)| code);
        return Err(Error::Invalid(format!(
            "{image}row {row}, column {column} is {value:e}; replace it with a finite number below 1e100"
        )));
    }

    let mut array = Array { shape, values, is_stack, annotations: Annotations::default() };
    if !options.grid_is_image || is_set_of_series(&array.values, shape.width) {
        options.orient(&mut array, |column| format!("column {}", column + 1), note);
    }
    let single_precision = matches!(dtype, (TypeChar::Float, 2 | 4));
    Ok((array, NpyLayout { dimensions: header.dimensions, single_precision, gap_codes, archive: None }))
}

/// Reads a complex array, and returns its interleaved parts, its dimensions, and whether it had single precision.
pub(super) fn read_complex_npy(source: OpenFile<'_>) -> Result<(Vec<f64>, Vec<usize>, bool)> {
    let remedy = "give a complex .npy of the orthonormal Fourier transform, with zero frequency at the centre";
    ensure!(source.prefix.starts_with(NPY_MAGIC), "is no .npy; {remedy}");
    let header = Header::parse(&source.prefix)?;
    let Header { dtype, dimensions: sides, .. } = &header;
    let is_complex = dtype.type_char() == TypeChar::Complex && dtype.size_field() <= 16;
    ensure!(is_complex, "holds values of type {dtype}; {remedy}");
    ensure!((1..=3).contains(&sides.len()), "has shape {sides:?}; give a series, an image or a stack of them");
    // The estimate of memory allows for one copy of the values.
    let file = header.read_file(source, 2 * size_of::<[f64; 2]>())?;
    let single_precision = dtype.size_field() == 8;
    let values = if single_precision {
        header.decode(&file, |value: Complex<f32>| [value.re, value.im].map(f64::from))?
    } else {
        header.decode(&file, |value: Complex<f64>| [value.re, value.im])?
    };
    Ok((values.into_flattened(), header.dimensions, single_precision))
}

impl NpyLayout {
    /// Writes row-major values as a `.npy`, or as an archive if the output is named `.npz`. An output with no extension
    /// is an archive if the input was one.
    pub(super) fn write(
        &self,
        output: &mut dyn Write,
        format: Option<Format>,
        mut values: impl Iterator<Item = f64>,
    ) -> io::Result<()> {
        if format != Some(Format::Npz) && (format != Some(Format::Unnamed) || self.archive.is_none()) {
            return self.write_npy(output, values);
        }
        let mut writer = ZipWriter::new_stream(output);
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        let mut add_array = |writer: &mut ZipWriter<_>, member: &str| {
            writer.start_file(member, options)?;
            let mut buffered = BufWriter::new(writer);
            self.write_npy(&mut buffered, &mut values).and_then(|()| buffered.flush())
        };
        if let Some(Archive { mut zip, member }) = self.archive.clone() {
            for index in 0..zip.len() {
                if zip.index_for_name(&member) == Some(index) {
                    add_array(&mut writer, &member)?;
                } else {
                    writer.raw_copy_file(zip.by_index_raw(index)?)?;
                }
            }
        } else {
            add_array(&mut writer, DEFAULT_MEMBER)?;
        }
        Ok(writer.finish().map(drop)?)
    }

    /// A gap that is still NaN gets back the code that marked it in the input.
    fn write_npy(&self, output: &mut dyn Write, values: impl Iterator<Item = f64>) -> io::Result<()> {
        let mut gap_codes = self.gap_codes.iter().peekable();
        let values = values.enumerate().map(|(index, value)| match gap_codes.next_if(|(gap, _)| *gap == index) {
            Some(&(_, code)) if value.is_nan() => code,
            _ => value,
        });
        if self.single_precision {
            self.write_as(output, values.map(|value| value as f32))
        } else {
            self.write_as(output, values)
        }
    }

    fn write_as<T: AutoSerialize>(&self, output: &mut dyn Write, values: impl Iterator<Item = T>) -> io::Result<()> {
        let shape = Vec::from_iter(self.dimensions.iter().map(|&side| side as u64));
        let mut writer = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(output).begin_nd()?;
        writer.extend(values)?;
        writer.finish()
    }
}

type Zip = ZipArchive<Cursor<Vec<u8>>>;

fn damaged_zip(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("is not a whole .xlsx or .npz file ({cause}); copy it again, or save it as CSV or .npy"))
}

pub(super) fn open_zip(bytes: Vec<u8>) -> Result<Zip> {
    ZipArchive::new(Cursor::new(bytes)).map_err(damaged_zip)
}

/// An `.npz` archive, and the name of the member that is read from it.
#[derive(Clone)]
pub(crate) struct Archive {
    zip: Zip,
    member: String,
}

impl Archive {
    /// Chooses the `wanted` array. The name may be left out if the archive holds only one.
    pub(super) fn choose(zip: Zip, wanted: Option<&str>) -> Result<Self> {
        let arrays =
            Vec::from_iter(zip.file_names().flatten().filter_map(|name| Some(name.strip_suffix(".npy")?.to_string())));
        ensure!(
            !arrays.is_empty(),
            "is a zip archive, but no .xlsx workbook and no .npz; unpack it, or save its sheet as .xlsx or CSV"
        );
        let listed = arrays.join("`, `");
        let name = wanted.unwrap_or(&arrays[0]);
        ensure!(wanted.is_some() || arrays.len() == 1, "holds the arrays `{listed}`; name one, as in FILE:{name}");
        ensure!(arrays.iter().any(|array| array == name), "has no array `{name}`; name one of `{listed}`");
        Ok(Self { member: format!("{name}.npy"), zip })
    }

    /// Opens the chosen array's `.npy`. Errors name `path`, which is that of the archive.
    pub(super) fn open_array<'a>(&'a mut self, path: &'a Path) -> Result<OpenFile<'a>> {
        let member = self.zip.by_name(&self.member).map_err(damaged_zip)?;
        let size = member.size();
        OpenFile::from_reader(path, member, size)
    }
}
