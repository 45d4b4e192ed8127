//! Any linear measurement, written out.

use std::sync::{Arc, OnceLock};

use super::{Measurement, Spectrum};
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::{Matrix, Shape, ensure_usable};

/// A matrix with more rows and more columns than this takes too long to decompose.
const LARGEST_DECOMPOSED: usize = 1024;

/// A matrix `A` with a row for each measurement and a column for each sample.
#[derive(Clone, Debug)]
pub struct SensingMatrix {
    pub(crate) matrix: Matrix,
    pub(crate) shape: Shape,
    spectrum: OnceLock<Arc<Spectrum>>,
}

impl SensingMatrix {
    /// For signals of the given shape. Their measurements are series.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the matrix is empty, is not finite, or does not fit the shape.
    pub fn new(matrix: Matrix, shape: Shape) -> Result<Self> {
        let (rows, columns) = matrix.shape();
        ensure!(
            !matrix.is_empty() && columns == shape.size(),
            "the matrix is {rows} × {columns}, for signals of {shape}; give a row a measurement and a column a sample"
        );
        ensure_usable("going down its columns, the matrix's entry", matrix.as_slice())?;
        ensure!(matrix.amax() > 0.0, "the matrix is all zeros, so it measures nothing; give another");
        Ok(Self { matrix, shape, spectrum: OnceLock::new() })
    }

    fn columns(&self) -> impl Iterator<Item = &[f64]> {
        self.matrix.as_slice().chunks_exact(self.matrix.nrows())
    }
}

impl Measurement for SensingMatrix {
    fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
        for (column, &sample) in self.columns().zip(signal) {
            measured.iter_mut().zip(column).for_each(|(sum, &entry)| *sum += S::constant(entry) * sample);
        }
    }

    fn adjoint<S: Scalar>(&self, _: Shape, measured: &[S], signal: &mut [S]) {
        for (column, sample) in self.columns().zip(signal) {
            *sample = column.iter().zip(measured).map(|(&entry, &value)| S::constant(entry) * value).sum();
        }
    }

    fn signal_shape(&self, measured: Shape) -> Result<Shape> {
        let rows = self.matrix.nrows();
        ensure!(
            measured == Shape::series(rows),
            "the matrix has {rows} rows, but the measurements have {measured}; give one value for each row{}",
            if measured.size() == self.matrix.ncols() { ", or transpose the matrix" } else { "" }
        );
        Ok(self.shape)
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        ensure!(signal == self.shape, "the matrix is for signals of {}, not {signal}; give such signals", self.shape);
        Ok(Shape::series(self.matrix.nrows()))
    }

    fn known_norm(&self) -> Option<f64> {
        self.spectrum(self.shape).map(|spectrum| spectrum.norm())
    }

    fn spectrum(&self, _: Shape) -> Option<Arc<Spectrum>> {
        let is_small = self.matrix.nrows().min(self.matrix.ncols()) <= LARGEST_DECOMPOSED;
        is_small.then(|| self.spectrum.get_or_init(|| Arc::new(Spectrum::of_matrix(&self.matrix))).clone())
    }
}
