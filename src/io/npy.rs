//! NumPy's `.npy` arrays of one or two dimensions, or of three for a stack of images.

use std::io::Write;

use npyz::half::f16;
use npyz::num_complex::Complex;
use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, TypeStr, WriteOptions, WriterBuilder};

use super::array::{Array, MOST_VALUES, ensure_holdable};
use super::file::OpenFile;
use super::series_table::Annotations;
use super::table::{Missing, ReadOptions};
use crate::error::{Error, Result, ensure};
use crate::memory::ensure_memory;
use crate::signals::{Shape, is_usable};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 4096;

/// What writing needs, to give back an array like the one that was read.
#[derive(Default)]
pub(crate) struct NpyForm {
    pub dimensions: Vec<u64>,
    pub single_precision: bool,
    /// The places and values of the gaps that were not NaN.
    pub codes: Vec<(usize, f64)>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("is not a whole .npy file ({cause}); save it again with numpy.save"))
}

/// What a file's start says of its array, so that one past a limit is refused before it is read.
struct Header {
    parsed: NpyHeader,
    number: TypeStr,
    /// In bytes, with the signature.
    length: usize,
    /// The count of values.
    size: usize,
}

impl Header {
    /// The header's length and its nesting are checked before the parser sees them.
    fn parse(start: &[u8]) -> Result<Self> {
        let prefix = if start.get(6) == Some(&1) { 10 } else { 12 };
        let length_field = start.get(8..prefix).ok_or_else(|| damaged("no header"))?;
        let length = prefix + length_field.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let whole = start.get(..length).filter(|_| length <= LONGEST_HEADER);
        let mut bytes = whole.ok_or_else(|| damaged("a header of the wrong length"))?.to_vec();
        let text = &mut bytes[prefix..];
        ensure!(
            !text.windows(3).any(|code| code == b"M8[" || code == b"m8["),
            "holds dates or durations, not measurements; give the array of values, or save both as the columns of a table"
        );
        let brackets = text.iter().filter(|byte| b"([{".contains(byte)).count();
        ensure!(brackets <= 2, "holds records, not plain numbers; save one field, with array['name']");
        // Python 2 wrote the sides of a shape as `64L`.
        for at in 1..text.len() {
            if text[at] == b'L' && text[at - 1].is_ascii_digit() {
                text[at] = b' ';
            }
        }
        let parsed = NpyHeader::from_reader(&bytes[..]).map_err(damaged)?;
        let DType::Plain(number) = parsed.dtype() else { return Err(damaged("not plain numbers")) };
        let size = parsed.shape().iter().fold(1, |size: usize, &side| size.saturating_mul(side as usize));
        ensure!(size > 0, "has no values; give an array with data in it");
        ensure!(
            size <= MOST_VALUES,
            "has shape {:?}, over the limit of {MOST_VALUES} values; split it",
            parsed.shape()
        );
        Ok(Self { parsed, number, length, size })
    }

    /// The whole file, once there is known to be room for its values at this many bytes each.
    fn read_file(&self, source: OpenFile<'_>, bytes_a_value: usize) -> Result<Vec<u8>> {
        let stored = self.size.saturating_mul(self.number.num_bytes().unwrap_or(0));
        let copies = if self.parsed.order() == Order::Fortran { 2 } else { 1 };
        ensure_memory(stored.saturating_add(self.size * bytes_a_value * copies), "read it")?;
        let bytes = source.read_all()?;
        let is_whole = stored <= bytes.len() - self.length;
        ensure!(is_whole, "is cut off: it ends before its {} values do; copy or save it again", self.size);
        Ok(bytes)
    }

    fn values<'a>(&self, file: &'a [u8]) -> NpyFile<&'a [u8]> {
        NpyFile::with_header(self.parsed.clone(), &file[self.length..])
    }
}

pub(super) fn read(source: OpenFile<'_>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, NpyForm)> {
    let header = Header::parse(&source.start)?;
    let (dimensions, order) = (header.parsed.shape().to_vec(), header.parsed.order());
    let [pages, rows, columns] = match dimensions[..] {
        [] => [1, 1, 1],
        [length] => [1, length, 1],
        [rows, columns] => [1, rows, columns],
        [pages, rows, columns] if rows.min(columns) > 4 || (rows, columns) == (4, 4) => [pages, rows, columns],
        _ => {
            return Err(Error::Invalid(format!(
                "has {} dimensions, {dimensions:?}; reshape it to one or two, or to images × rows × columns with any colours first",
                dimensions.len()
            )));
        }
    }
    .map(|side| side as usize);
    let (shape, size, number) = (Shape::image(rows, columns), header.size, &header.number);
    if options.image || dimensions.len() == 3 || (options.grid_is_image && dimensions.len() == 2) {
        ensure_holdable(shape, size_of::<f64>())?;
    }
    let kind = (number.type_char(), number.size_field());
    let bytes = header.read_file(source, size_of::<f64>())?;
    let file = header.values(&bytes);
    let mut values = match kind {
        (TypeChar::Float, 8) => numbers(file, |value: f64| value),
        (TypeChar::Float, 4) => numbers::<f32, _>(file, f64::from),
        (TypeChar::Float, 2) => numbers::<f16, _>(file, f64::from),
        (TypeChar::Int, 1) => numbers::<i8, _>(file, f64::from),
        (TypeChar::Int, 2) => numbers::<i16, _>(file, f64::from),
        (TypeChar::Int, 4) => numbers::<i32, _>(file, f64::from),
        (TypeChar::Int, 8) => numbers(file, |value: i64| value as f64),
        (TypeChar::Uint, 1) => numbers::<u8, _>(file, f64::from),
        (TypeChar::Uint, 2) => numbers::<u16, _>(file, f64::from),
        (TypeChar::Uint, 4) => numbers::<u32, _>(file, f64::from),
        (TypeChar::Uint, 8) => numbers(file, |value: u64| value as f64),
        (TypeChar::Bool, _) => numbers::<bool, _>(file, f64::from),
        (TypeChar::Complex, _) => Err(Error::Invalid(
            "holds complex numbers; save numpy.abs(array) for their magnitudes, or array.real and array.imag to denoise each, or if they are frequencies use `restore --fourier-mask`".into(),
        )),
        _ => Err(Error::Invalid(format!("holds values of type {number}; convert them with array.astype(float)"))),
    }?;
    if order == Order::Fortran {
        let stored_at = |at: usize| (at % columns * rows + at / columns % rows) * pages + at / shape.size();
        values = (0..size).map(|at| values[stored_at(at)]).collect();
    }
    let stored = |number: f64| match kind {
        (TypeChar::Float, 2) => f16::from_f64(number).into(),
        (TypeChar::Float, 4) => f64::from(number as f32),
        _ => number,
    };
    let (missing, mut codes) = (Missing::declared(&options.missing), Vec::new());
    for (at, value) in
        values.iter_mut().enumerate().filter(|(_, value)| !value.is_nan() && missing.is_number(**value, stored))
    {
        codes.push((at, std::mem::replace(value, f64::NAN)));
    }
    let takes_gaps = options.images_take_gaps || (options.takes_gaps && dimensions.len() < 3);
    if let Some(at) = values.iter().position(|&value| !(is_usable(value) || (takes_gaps && value.is_nan()))) {
        let (row, column) = (at / columns % rows + 1, at % columns + 1);
        let image = if pages > 1 { format!("image {}, ", at / shape.size() + 1) } else { String::new() };
        return Err(Error::Invalid(format!(
            "{image}row {row}, column {column} is {:e}; replace it with a finite number below 1e100",
            codes.iter().find(|code| code.0 == at).map_or(values[at], |code| code.1)
        )));
    }
    let mut array = Array { shape, values, is_stack: dimensions.len() == 3, annotations: Annotations::default() };
    array.orient(options, |column| format!("column {}", column + 1), note);
    Ok((array, NpyForm { dimensions, single_precision: matches!(kind, (TypeChar::Float, 2 | 4)), codes }))
}

/// Row by row, with each real part before its imaginary part; the sides; and whether they had single precision.
pub(super) fn read_complex(source: OpenFile<'_>) -> Result<(Vec<f64>, Vec<usize>, bool)> {
    let remedy = "give a complex .npy of the orthonormal Fourier transform, with zero frequency at the centre";
    ensure!(source.start.starts_with(MAGIC), "is no .npy; {remedy}");
    let header = Header::parse(&source.start)?;
    let sides = Vec::from_iter(header.parsed.shape().iter().map(|&side| side as usize));
    let (order, size, number) = (header.parsed.order(), header.size, &header.number);
    ensure!(
        number.type_char() == TypeChar::Complex && number.size_field() <= 16,
        "holds values of type {number}; {remedy}"
    );
    ensure!((1..=3).contains(&sides.len()), "has shape {sides:?}; give a series, an image or a stack of them");
    // Each value is held as a pair, and once more in the order of rows.
    let bytes = header.read_file(source, 2 * size_of::<[f64; 2]>())?;
    let file = header.values(&bytes);
    let single_precision = number.size_field() == 8;
    let values = match single_precision {
        true => numbers(file, |value: Complex<f32>| [value.re, value.im].map(f64::from))?,
        false => numbers(file, |value: Complex<f64>| [value.re, value.im])?,
    };
    let in_fortran =
        |at: usize| sides.iter().rfold((at, 0), |(rest, place), side| (rest / side, place * side + rest % side)).1;
    Ok((
        (0..size).flat_map(|at| values[if order == Order::Fortran { in_fortran(at) } else { at }]).collect(),
        sides,
        single_precision,
    ))
}

fn numbers<T: Deserialize, U>(file: NpyFile<&[u8]>, convert: impl Fn(T) -> U) -> Result<Vec<U>> {
    let mut values = Vec::with_capacity(file.len() as usize);
    for value in file.data::<T>().map_err(damaged)? {
        values.push(convert(value.map_err(damaged)?));
    }
    Ok(values)
}

pub(super) fn write(output: &mut dyn Write, values: &[f64], layout: &NpyForm) -> std::io::Result<()> {
    let mut codes = layout.codes.iter().peekable();
    let values = values.iter().enumerate().map(|(at, &value)| match codes.next_if(|code| code.0 == at) {
        Some(&(_, code)) if value.is_nan() => code,
        _ => value,
    });
    write_each(output, values, &layout.dimensions, layout.single_precision)
}

pub(super) fn write_each(
    output: &mut dyn Write,
    values: impl Iterator<Item = f64>,
    dimensions: &[u64],
    single_precision: bool,
) -> std::io::Result<()> {
    fn write_as<T: npyz::AutoSerialize>(
        output: &mut dyn Write,
        values: impl Iterator<Item = T>,
        dimensions: &[u64],
    ) -> std::io::Result<()> {
        let mut writer = WriteOptions::new().default_dtype().shape(dimensions).writer(output).begin_nd()?;
        writer.extend(values)?;
        writer.finish()
    }
    if single_precision {
        write_as(output, values.map(|value| value as f32), dimensions)
    } else {
        write_as(output, values, dimensions)
    }
}
