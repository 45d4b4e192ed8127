//! The `Model` class, whose doc comments are its docstrings, and the argument that is a model or a dictionary matrix.

use std::path::PathBuf;

use cosparse::{Dictionary, Error, PenaltyKind};
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::convert::{MatrixArray, MatrixLike, exception, matrix_array, to_matrix};

/// A learned dictionary and the noise level that it was learned for. The command line uses the same model files.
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

    /// The learned weights, with one column for each atom, filter or edge.
    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> MatrixArray<'py> {
        matrix_array(py, self.0.dictionary().weights())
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

    /// The structure of the dictionary: "dense", "convolution" or "graph".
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

    /// The noise level σ that the model was learned for.
    #[getter]
    fn sigma(&self) -> f64 {
        self.0.sigma()
    }

    /// The model's loss on held-out signals.
    #[getter]
    fn validation_loss(&self) -> f64 {
        self.0.scores().loss
    }

    /// The loss of tuned total variation on the held-out signals.
    #[getter]
    fn tv_loss(&self) -> f64 {
        self.0.scores().tv_loss
    }

    /// The loss of no denoising on the held-out signals.
    #[getter]
    fn zero_loss(&self) -> f64 {
        self.0.scores().zero_loss
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_json(),))
    }

    fn __repr__(&self) -> String {
        let (rows, columns) = self.0.dictionary().weights().shape();
        format!("<cosparse.Model: {}, {rows} × {columns} weights, sigma {}>", self.operator(), self.sigma())
    }
}

#[derive(FromPyObject)]
pub enum DictionaryLike<'py> {
    Model(PyRef<'py, Model>),
    Matrix(MatrixLike<'py>),
}

impl DictionaryLike<'_> {
    pub fn dictionary(&self) -> PyResult<Dictionary> {
        match self {
            Self::Model(model) => Ok(model.0.dictionary().clone()),
            Self::Matrix(array) => Dictionary::dense(to_matrix(array)?).map_err(exception),
        }
    }
}
