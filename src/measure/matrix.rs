//! Any linear measurement, written out.

use super::Measurement;
use crate::error::{Result, ensure};
use crate::scalar::Scalar;
use crate::signals::{Matrix, Shape, ensure_usable};

/// A matrix `A` with a row for each measurement and a column for each sample.
#[derive(Clone, Debug, PartialEq)]
pub struct SensingMatrix {
    matrix: Matrix,
    shape: Shape,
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
        Ok(Self { matrix, shape })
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
            "the matrix has {rows} rows, but the measurements have {measured}; give one value for each row"
        );
        Ok(self.shape)
    }

    fn measured_shape(&self, signal: Shape) -> Result<Shape> {
        ensure!(signal == self.shape, "the matrix is for signals of {}, not {signal}; give such signals", self.shape);
        Ok(Shape::series(self.matrix.nrows()))
    }
}
