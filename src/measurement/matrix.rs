//! A forward operator that is written out as a dense matrix, as in compressed sensing.

use std::sync::{Arc, OnceLock};

use nalgebra::DVectorView;

use super::definition::{ErasedMeasurement, OperatorFlag};
use super::{BuiltIn, Fingerprint, Measurement, NormalSolver};
use crate::error::{Result, ensure};
use crate::operator::gram;
use crate::scalar::Scalar;
use crate::signals::{Matrix, Shape, ensure_usable, largest_magnitude};

/// A matrix with both more rows and more columns than this is not decomposed, since that takes cubic time.
const MAX_DECOMPOSED_SIDE: usize = 1024;

/// A matrix `A` with a row for each measurement and a column for each sample.
#[derive(Clone, Debug)]
pub struct SensingMatrix {
    matrix: Matrix,
    shape: Shape,
    decomposition: OnceLock<Arc<Eigendecomposition>>,
}

impl SensingMatrix {
    /// The matrix for signals of the given shape. Their measurements are series.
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
        Ok(Self { matrix, shape, decomposition: OnceLock::new() })
    }

    fn decomposition(&self) -> Option<&Arc<Eigendecomposition>> {
        let is_small = self.matrix.nrows().min(self.matrix.ncols()) <= MAX_DECOMPOSED_SIDE;
        is_small.then(|| self.decomposition.get_or_init(|| Arc::new(Eigendecomposition::new(&self.matrix))))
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
        Some(largest_magnitude(&self.decomposition()?.eigenvalues).sqrt())
    }

    fn normal_solver(&self, _: Shape) -> Option<NormalSolver> {
        let decomposition = self.decomposition()?.clone();
        Some(Arc::new(move |tau, b, x| decomposition.solve_shifted(tau, b, x)))
    }

    fn built_in(&self) -> Option<&dyn BuiltIn> {
        Some(self)
    }
}

impl BuiltIn for SensingMatrix {
    fn fingerprint(&self) -> Fingerprint {
        Fingerprint::new(OperatorFlag::Matrix, self.matrix.nrows(), self.matrix.iter().copied())
    }

    fn with_rows(&self, is_kept: &[bool]) -> Option<Arc<dyn ErasedMeasurement>> {
        let matrix = self.matrix.map_with_location(|row, _, entry| if is_kept[row] { entry } else { 0.0 });
        Some(Arc::new(Self::new(matrix, self.shape).ok()?))
    }
}

/// The eigenvalues of `AᵀA` that are not zero, with their eigenvectors as columns.
#[derive(Debug)]
struct Eigendecomposition {
    eigenvalues: Vec<f64>,
    eigenvectors: Matrix,
}

impl Eigendecomposition {
    /// Decomposes the smaller of `AᵀA` and `AAᵀ`, with `A` scaled so that no square overflows.
    fn new(a: &Matrix) -> Self {
        let is_wide = a.nrows() < a.ncols();
        let scale = a.amax().max(f64::MIN_POSITIVE);
        let a = a / scale;
        let eigen = gram(&if is_wide { a.clone() } else { a.transpose() }).symmetric_eigen();
        let negligible = 1e-12 * eigen.eigenvalues.max();
        let kept = Vec::from_iter((0..eigen.eigenvalues.len()).filter(|&index| eigen.eigenvalues[index] > negligible));
        let mut eigenvectors = eigen.eigenvectors.select_columns(&kept);
        if is_wide {
            eigenvectors = a.transpose() * eigenvectors;
            eigenvectors.column_iter_mut().for_each(|mut column| column /= column.norm());
        }
        Self { eigenvalues: kept.iter().map(|&index| eigen.eigenvalues[index] * scale * scale).collect(), eigenvectors }
    }

    /// `x = (I + τAᵀA)⁻¹ b`
    fn solve_shifted(&self, tau: f64, b: &[f64], x: &mut [f64]) {
        let b = DVectorView::from(b);
        let mut removed = self.eigenvectors.tr_mul(&b);
        for (coefficient, eigenvalue) in removed.iter_mut().zip(&self.eigenvalues) {
            *coefficient *= tau * eigenvalue / (1.0 + tau * eigenvalue);
        }
        x.copy_from_slice((b - &self.eigenvectors * removed).as_slice());
    }
}
