//! Conversions between Python's values and the crate's. The Python half has made every array C-contiguous `float64`.

use std::str::FromStr;

use cosparse::{Error, Matrix, Report, Shape, Signals};
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

mod python {
    pyo3::import_exception!(cosparse._feedback, Error);
}

/// An argument that holds signals, as `count × height × width`.
pub type SignalsLike<'py> = PyReadonlyArray3<'py, f64>;
pub type MatrixLike<'py> = PyReadonlyArray2<'py, f64>;
/// A result that holds signals, one after another. The Python half gives it its shape.
pub type FlatArray<'py> = Bound<'py, PyArray1<f64>>;
pub type MatrixArray<'py> = Bound<'py, PyArray2<f64>>;
/// The fields of Python's `Report`, in order.
pub type ReportFields = (&'static str, usize, f64);

pub fn exception(error: Error) -> PyErr {
    python::Error::new_err((error.to_string(), error.kind().name()))
}

/// Parses the name of an enum's variant.
pub fn parse<T: FromStr<Err = Error>>(name: &str) -> PyResult<T> {
    name.parse().map_err(exception)
}

pub fn parse_optional<T: FromStr<Err = Error>>(name: &Option<String>) -> PyResult<Option<T>> {
    name.as_deref().map(parse).transpose()
}

/// Copies an array into signals. With `is_colour`, its three images are the planes of one.
pub fn to_signals(array: &SignalsLike<'_>, is_colour: bool) -> PyResult<Signals> {
    let [count, height, width] = [0, 1, 2].map(|axis| array.shape()[axis]);
    if is_colour && count != 3 {
        let message =
            format!("a colour image has 3 planes, which come first, but there are {count}; give such an array");
        return Err(exception(Error::Invalid(message)));
    }
    let shape = if is_colour { Shape::colour(height, width) } else { Shape::image(height, width) };
    Signals::new(shape, array.as_slice()?.to_vec()).map_err(exception)
}

pub fn to_matrix(array: &MatrixLike<'_>) -> PyResult<Matrix> {
    Ok(Matrix::from_row_slice(array.shape()[0], array.shape()[1], array.as_slice()?))
}

pub fn matrix_array<'py>(py: Python<'py>, matrix: &Matrix) -> MatrixArray<'py> {
    Array2::from_shape_fn(matrix.shape(), |index| matrix[index]).into_pyarray(py)
}

pub fn flat_array(py: Python<'_>, signals: Signals) -> FlatArray<'_> {
    signals.into_values().into_pyarray(py)
}

pub fn report_fields(report: Report) -> ReportFields {
    (report.status.name(), report.iterations, report.relative_gap())
}
