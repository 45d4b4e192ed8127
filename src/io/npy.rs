//! NumPy's `.npy` arrays of one or two dimensions, or of three for a stack of images.

use std::io::Write;

use npyz::half::f16;
use npyz::num_complex::Complex;
use npyz::{DType, Deserialize, NpyFile, Order, TypeChar, WriteOptions, WriterBuilder};

use super::array::{Array, MOST_VALUES};
use super::sheet::Annotations;
use super::table::{Missing, ReadOptions};
use crate::error::{Error, Result, ensure};
use crate::signals::{Shape, is_usable};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 4096;

/// What writing needs, to give back an array like the one that was read.
#[derive(Clone)]
pub(crate) struct NpyForm {
    pub dimensions: Vec<u64>,
    pub single_precision: bool,
    /// The places and values of the gaps that were not NaN.
    pub codes: Vec<(usize, f64)>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("is not a whole .npy file ({cause}); save it again with numpy.save"))
}

/// The header's length and its claims are checked before the parser allocates by them.
fn check_header(bytes: &[u8]) -> Result<usize> {
    let prefix = if bytes.get(6) == Some(&1) { 10 } else { 12 };
    let length = bytes
        .get(8..prefix)
        .ok_or_else(|| damaged("no header"))?
        .iter()
        .rev()
        .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    let header = bytes
        .get(prefix..prefix + length)
        .filter(|_| length <= LONGEST_HEADER)
        .ok_or_else(|| damaged("a header of the wrong length"))?;
    let brackets = header.iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(brackets <= 2, "holds records, not plain numbers; save one field, with array['name']");
    Ok(prefix + length)
}

pub(super) fn read(bytes: &[u8], options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, NpyForm)> {
    let available = bytes.len() - check_header(bytes)?;
    let file = NpyFile::new(bytes).map_err(damaged)?;
    let (dimensions, order) = (file.shape().to_vec(), file.order());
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
    let (shape, size) = (Shape::image(rows, columns), pages.saturating_mul(rows).saturating_mul(columns));
    ensure!(size > 0, "has no values; give an array with data in it");
    ensure!(size <= MOST_VALUES, "has shape {dimensions:?}, over the limit of {MOST_VALUES} values; split it");
    let DType::Plain(number) = file.dtype() else { return Err(damaged("not plain numbers")) };
    let kind = (number.type_char(), number.size_field());
    let complete = number.num_bytes().is_none_or(|bytes| size.saturating_mul(bytes) <= available);
    ensure!(complete, "is cut off: it ends before its {size} values do; copy or save it again");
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
        (TypeChar::Complex, _) => Err(Error::Invalid("holds complex numbers; convert them with array.real.astype(float), or if they are frequencies use `restore --fourier-mask`".into())),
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
pub(super) fn read_complex(bytes: &[u8]) -> Result<(Vec<f64>, Vec<usize>, bool)> {
    let remedy = "give a complex .npy of the orthonormal Fourier transform, with zero frequency at the centre";
    ensure!(bytes.starts_with(MAGIC), "is no .npy; {remedy}");
    let available = bytes.len() - check_header(bytes)?;
    let file = NpyFile::new(bytes).map_err(damaged)?;
    let (sides, order) = (Vec::from_iter(file.shape().iter().map(|&side| side as usize)), file.order());
    let (DType::Plain(number), size) = (file.dtype(), sides.iter().fold(1, |size, &side| side.saturating_mul(size)))
    else {
        return Err(damaged("not plain numbers"));
    };
    ensure!(
        number.type_char() == TypeChar::Complex && number.size_field() <= 16,
        "holds values of type {number}; {remedy}"
    );
    ensure!(
        size > 0 && (1..=3).contains(&sides.len()),
        "has shape {sides:?}; give a series, an image or a stack of them"
    );
    ensure!(
        size.saturating_mul(number.size_field() as usize) <= available,
        "is cut off: it ends before its {size} values do; copy or save it again"
    );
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
    file.data::<T>().map_err(damaged)?.map(|value| value.map(&convert).map_err(damaged)).collect()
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
