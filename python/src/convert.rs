//! Between NumPy arrays and the crate's types. The Python side has made every array `float64`.

use cosparse::{Error, Matrix, Shape, Signals};
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::feedback::exception;

/// Signals as `count × height × width`.
pub type Stack<'py> = PyReadonlyArray3<'py, f64>;
pub type Grid<'py> = Bound<'py, PyArray2<f64>>;
pub type Flat<'py> = Bound<'py, PyArray1<f64>>;

pub fn signals(stack: &Stack<'_>) -> PyResult<Signals> {
    Signals::new(Shape::image(stack.shape()[1], stack.shape()[2]), stack.as_slice()?.to_vec()).map_err(exception)
}

/// With `in_colour`, the three images are the planes of one.
pub fn signals_in(stack: &Stack<'_>, in_colour: bool) -> PyResult<Signals> {
    let [count, height, width] = [0, 1, 2].map(|axis| stack.shape()[axis]);
    if in_colour && count != 3 {
        let message =
            format!("a colour image has 3 planes, which come first, but there are {count}; give such an array");
        return Err(exception(Error::Invalid(message)));
    }
    if in_colour {
        Signals::new(Shape::colour(height, width), stack.as_slice()?.to_vec()).map_err(exception)
    } else {
        signals(stack)
    }
}

pub fn matrix(grid: &PyReadonlyArray2<'_, f64>) -> PyResult<Matrix> {
    Ok(Matrix::from_row_slice(grid.shape()[0], grid.shape()[1], grid.as_slice()?))
}

pub fn grid<'py>(py: Python<'py>, matrix: &Matrix) -> Grid<'py> {
    Array2::from_shape_fn(matrix.shape(), |place| matrix[place]).into_pyarray(py)
}

pub fn flat(py: Python<'_>, signals: Signals) -> Flat<'_> {
    signals.into_values().into_pyarray(py)
}

pub fn choice<T: std::str::FromStr<Err = Error>>(name: Option<String>) -> PyResult<Option<T>> {
    name.map(|name| name.parse()).transpose().map_err(exception)
}
