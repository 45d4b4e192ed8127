//! The `Model` class, whose doc comments are its docstrings, and the argument that is a model or a dictionary matrix.

use std::path::PathBuf;

use cosparse::{Boundary, Dictionary, Error, HistoryPoint, PenaltyKind, Regulariser, Shape};
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};

use crate::convert::{MatrixArray, MatrixLike, exception, matrix_array, parse_optional, to_matrix};

/// A dictionary and the noise level that it is for. The command line uses the same model files.
#[pyclass(module = "cosparse", frozen, eq)]
#[derive(PartialEq)]
pub struct Model(pub cosparse::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        cosparse::Model::from_json(json).map(Self).map_err(exception)
    }

    /// Read a model file.
    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        cosparse::Model::load(path).map(Self).map_err(exception)
    }

    /// Make a model of a p × m matrix with one atom a column, which may be a SciPy sparse matrix.
    ///
    /// With the noise level `sigma` that the matrix suits, the model is rescaled to other noise as a learned one is.
    /// Without it, the matrix is always taken as it is.
    #[staticmethod]
    #[pyo3(signature = (matrix, sigma=None))]
    fn from_matrix(matrix: &Bound<'_, PyAny>, sigma: Option<f64>) -> PyResult<Self> {
        let arguments = matrix.py().import("cosparse._arguments")?;
        let dictionary = match arguments.call_method1("as_dense_or_sparse", (matrix,))?.extract()? {
            DenseOrSparse::Dense(array) => Dictionary::dense(to_matrix(&array)?),
            DenseOrSparse::Sparse(size, positions, weights) => {
                Dictionary::sparse(size, positions.as_slice()?.as_chunks().0.to_vec(), weights.as_slice()?)
            }
        };
        dictionary.and_then(|dictionary| cosparse::Model::new(dictionary, sigma)).map(Self).map_err(exception)
    }

    /// Make a model of filters: count × taps for series, count × height × width for images, or count × 3 × height × width.
    ///
    /// A filter's response is its inner product with each window of the signal, as in PyTorch's convolutions. The
    /// `boundary` is "open", "mirror" or "wrap": by default open for series and mirrored for images. `sigma` is as in
    /// `from_matrix`.
    #[staticmethod]
    #[pyo3(signature = (filters, sigma=None, *, boundary=None))]
    fn from_filters(filters: &Bound<'_, PyAny>, sigma: Option<f64>, boundary: Option<String>) -> PyResult<Self> {
        let arguments = filters.py().import("cosparse._arguments")?;
        let (columns, [planes, height, width]): (MatrixLike<'_>, [usize; 3]) =
            arguments.call_method1("as_filters", (filters,))?.extract()?;
        let taps = if planes == 1 { Shape::image(height, width) } else { Shape::colour(height, width) };
        let boundary = parse_optional(&boundary)?.unwrap_or(Boundary::default_for(taps));
        let dictionary = Dictionary::convolution(to_matrix(&columns)?, taps, boundary);
        dictionary.and_then(|dictionary| cosparse::Model::new(dictionary, sigma)).map(Self).map_err(exception)
    }

    /// The best built-in model for grey images. Its penalty is concave.
    #[staticmethod]
    fn for_grey_images() -> Self {
        Self(cosparse::Model::for_grey_images())
    }

    /// The built-in model for colour images, whose three planes come first.
    #[staticmethod]
    fn for_colour_images() -> Self {
        Self(cosparse::Model::for_colour_images())
    }

    /// The built-in model for colour photographs whose noise a camera has demosaiced and compressed.
    #[staticmethod]
    fn for_cameras() -> Self {
        Self(cosparse::Model::for_cameras())
    }

    /// The built-in model for grey images that optics have blurred, such as those of a fluorescence microscope.
    #[staticmethod]
    fn for_microscopes() -> Self {
        Self(cosparse::Model::for_microscopes())
    }

    /// The convex built-in model for grey images.
    #[staticmethod]
    fn for_images() -> Self {
        Self(cosparse::Model::for_images())
    }

    /// Write a model file, atomically.
    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(exception)
    }

    /// The p × m matrix D. A convolution needs the signals' length, or the side of a square image.
    #[pyo3(signature = (length=None))]
    fn matrix<'py>(&self, py: Python<'py>, length: Option<usize>) -> PyResult<MatrixArray<'py>> {
        let side = length
            .or(self.0.dictionary().length())
            .ok_or_else(|| exception(Error::Invalid("a convolution fits any length; give one".into())))?;
        if self.0.dictionary().penalty().is_some() {
            let text = c"the matrix lacks the model's concave penalty, so it does not denoise as the model does";
            PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), text, 1)?;
        }
        Ok(matrix_array(py, &self.0.dictionary().to_matrix(self.0.shape_of_side(side)).map_err(exception)?))
    }

    /// The weights, with one column for each atom, filter, edge, or stored entry of a sparse matrix.
    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> MatrixArray<'py> {
        matrix_array(py, self.0.dictionary().weights())
    }

    /// The filters, shaped as `from_filters` takes them, or None if the dictionary is no convolution.
    #[getter]
    fn filters<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArrayDyn<f64>>>> {
        let dictionary = self.0.dictionary();
        let Some(taps) = dictionary.taps() else { return Ok(None) };
        let sides = [taps.planes, taps.height, taps.width];
        let dimensions = if self.is_for_colour() { 3 } else { 1 + usize::from(self.is_for_images()) };
        let shape = [&[dictionary.weights().ncols()], &sides[3 - dimensions..]].concat();
        PyArray1::from_slice(py, dictionary.weights().as_slice()).reshape(shape).map(Some)
    }

    /// The kind of penalty: "l1" or "concave".
    #[getter]
    fn penalty(&self) -> &'static str {
        if self.0.dictionary().penalty().is_some() { PenaltyKind::Concave } else { PenaltyKind::L1 }.name()
    }

    /// The penalty's slope at a response of this size: one for all atoms, or one for each filter.
    fn bounds_at(&self, response: f64) -> Vec<f64> {
        self.0.dictionary().penalty().map_or(vec![1.0], |penalty| penalty.bounds_at(response))
    }

    /// The structure of the dictionary: "dense", "convolution", "graph" or "sparse".
    #[getter]
    fn operator(&self) -> &'static str {
        self.0.dictionary().kind().name()
    }

    /// A graph's edges, as pairs of nodes that count from 0.
    #[getter]
    fn edges(&self) -> Option<Vec<(usize, usize)>> {
        self.0.dictionary().edges().map(|edges| edges.iter().map(|&edge| edge.into()).collect())
    }

    /// The length of the signals that the model is for, or None for filters, which take any.
    #[getter]
    fn length(&self) -> Option<usize> {
        self.0.dictionary().length()
    }

    /// Whether the model's filters are two-dimensional.
    #[getter]
    fn is_for_images(&self) -> bool {
        self.0.is_for_images()
    }

    /// Whether the model's filters span the three planes of a colour image.
    #[getter]
    fn is_for_colour(&self) -> bool {
        self.0.is_for_colour()
    }

    /// The noise level σ that the model is for, or None if it was made without one.
    #[getter]
    fn sigma(&self) -> Option<f64> {
        self.0.has_sigma().then(|| self.0.sigma())
    }

    /// The model's loss on held-out signals. Like the other two losses, it is None unless the model was learned.
    #[getter]
    fn validation_loss(&self) -> Option<f64> {
        self.0.is_learned().then(|| self.0.scores().loss)
    }

    /// The loss of tuned total variation on the held-out signals.
    #[getter]
    fn tv_loss(&self) -> Option<f64> {
        self.0.is_learned().then(|| self.0.scores().tv_loss)
    }

    /// The loss of no denoising on the held-out signals.
    #[getter]
    fn zero_loss(&self) -> Option<f64> {
        self.0.is_learned().then(|| self.0.scores().zero_loss)
    }

    /// The learning curve, as an array for each of step, training_loss, validation_loss, gradient_norm and products.
    ///
    /// The training loss and the gradient's norm are means over the steps since the point before, and NaN at step 0.
    #[getter]
    fn history<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let points = || self.0.history().iter();
        let measure = |of: fn(&HistoryPoint) -> Option<f64>| {
            PyArray1::from_iter(py, points().map(|point| of(point).unwrap_or(f64::NAN)))
        };
        let history = PyDict::new(py);
        history.set_item("step", PyArray1::from_iter(py, points().map(|point| point.step as i64)))?;
        history.set_item("training_loss", measure(|point| point.training_loss))?;
        history.set_item("validation_loss", measure(|point| point.validation_loss))?;
        history.set_item("gradient_norm", measure(|point| point.gradient_norm))?;
        history.set_item("products", PyArray1::from_iter(py, points().map(|point| point.products as i64)))?;
        Ok(history)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_json(),))
    }

    fn __repr__(&self) -> String {
        let (rows, columns) = self.0.dictionary().weights().shape();
        let sigma = self.sigma().map_or(String::new(), |sigma| format!(", sigma {sigma}"));
        format!("<cosparse.Model: {}, {rows} × {columns} weights{sigma}>", self.operator())
    }
}

/// A sparse matrix comes as its shape, the row and the column of each stored entry, and their values.
#[derive(FromPyObject)]
enum DenseOrSparse<'py> {
    Dense(MatrixLike<'py>),
    Sparse([usize; 2], PyReadonlyArray2<'py, usize>, PyReadonlyArray1<'py, f64>),
}

#[derive(FromPyObject)]
pub enum DictionaryLike<'py> {
    Model(PyRef<'py, Model>),
    Matrix(MatrixLike<'py>),
}

impl DictionaryLike<'_> {
    pub fn regulariser(&self) -> PyResult<Regulariser> {
        match self {
            Self::Model(model) => Ok(Regulariser::Model(model.0.clone())),
            Self::Matrix(_) => self.dictionary().map(Regulariser::Dictionary),
        }
    }

    pub fn dictionary(&self) -> PyResult<Dictionary> {
        match self {
            Self::Model(model) => Ok(model.0.dictionary().clone()),
            Self::Matrix(array) => Dictionary::dense(to_matrix(array)?).map_err(exception),
        }
    }
}
