//! The eigenvectors and eigenvalues of `AᵀA`, where they are known. A proximal step is then exact.

use nalgebra::DVectorView;

use crate::fourier::Fourier;
use crate::operator::gram;
use crate::scalar::{Scalar, linearly};
use crate::signals::{Matrix, largest_magnitude};

/// Public only so that a hidden method of the trait can return it.
#[derive(Debug)]
pub struct Spectrum {
    basis: Basis,
    powers: Vec<f64>,
}

#[derive(Debug)]
enum Basis {
    /// The powers are a half spectrum, and hold for each plane.
    Waves(Fourier),
    /// What they leave out has no power.
    Columns(Matrix),
}

impl Spectrum {
    pub(super) fn of_waves(fourier: Fourier, powers: Vec<f64>) -> Self {
        Self { basis: Basis::Waves(fourier), powers }
    }

    /// From the smaller of `AᵀA` and `AAᵀ`.
    pub(super) fn of_matrix(a: &Matrix) -> Self {
        let (is_wide, unit) = (a.nrows() < a.ncols(), a.amax().max(f64::MIN_POSITIVE));
        let a = a / unit;
        let eigen = gram(&if is_wide { a.clone() } else { a.transpose() }).symmetric_eigen();
        let least = 1e-12 * eigen.eigenvalues.max();
        let kept = Vec::from_iter((0..eigen.eigenvalues.len()).filter(|&at| eigen.eigenvalues[at] > least));
        let mut columns = eigen.eigenvectors.select_columns(&kept);
        if is_wide {
            columns = a.transpose() * columns;
            columns.column_iter_mut().for_each(|mut column| column /= column.norm());
        }
        Self {
            basis: Basis::Columns(columns),
            powers: kept.iter().map(|&at| eigen.eigenvalues[at] * unit * unit).collect(),
        }
    }

    /// `‖A‖₂`
    pub(super) fn norm(&self) -> f64 {
        largest_magnitude(&self.powers).sqrt()
    }

    /// `(I + τAᵀA)⁻¹ x`
    pub(super) fn solve<S: Scalar>(&self, tau: f64, x: &[S], solution: &mut [S]) {
        linearly(x, solution, |x, solution| match &self.basis {
            Basis::Waves(fourier) => {
                let (area, width) = (fourier.shape.size(), fourier.shape.width);
                for (x, solution) in x.chunks_exact(area).zip(solution.chunks_exact_mut(area)) {
                    let mut spectrum = fourier.forward(x, width);
                    spectrum.iter_mut().zip(&self.powers).for_each(|(entry, power)| *entry /= 1.0 + tau * power);
                    fourier.inverse(spectrum, solution, width);
                }
            }
            Basis::Columns(columns) => {
                let x = DVectorView::from(x);
                let mut damped = columns.tr_mul(&x);
                damped
                    .iter_mut()
                    .zip(&self.powers)
                    .for_each(|(entry, power)| *entry *= tau * power / (1.0 + tau * power));
                solution.copy_from_slice((x - columns * damped).as_slice());
            }
        });
    }
}
