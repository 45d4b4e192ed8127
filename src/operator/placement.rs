//! What the solvers ask of a dictionary, once the shape of the signals is known.

use super::explicit::Explicit;
use super::{Entry, Kernel, RowKernel};
use crate::error::{Result, ensure};
use crate::linear::BoxedLinear;
use crate::penalty::Lattice;
use crate::scalar::{Directed, Dual};
use crate::signals::Matrix;
use crate::simd::Real;

/// The most entries of a matrix that is written out in full.
pub(super) const MOST_ENTRIES: usize = 1 << 26;

/// A dictionary applied to signals of one shape.
pub(crate) trait BoundOperator: Sync {
    fn length(&self) -> usize;
    fn atoms(&self) -> usize;
    fn weights(&self) -> &Matrix;

    /// The entries of a built-in dictionary, which are signed copies of its weights. One without them
    /// has its own [`Self::on_floats`] and its like.
    fn entries(&self) -> Option<Vec<Entry>>;

    /// The products as they are defined, for the generic iteration.
    fn on_floats(&self) -> BoxedLinear<'_, f64> {
        let size = [self.length(), self.atoms()];
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), self.weights().as_slice(), size))
    }

    fn on_duals(&self, weights: Vec<Dual>) -> BoxedLinear<'_, Dual> {
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), &weights, [self.length(), self.atoms()]))
    }

    fn on_directed(&self, weights: Vec<Directed>) -> BoxedLinear<'_, Directed> {
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), &weights, [self.length(), self.atoms()]))
    }

    /// The same products, vectorised.
    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_>;
    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_>;

    /// Only a convolution has one.
    fn row_kernel(&self) -> Option<RowKernel<'_>> {
        None
    }

    /// An upper bound on `‖DᵀD‖₂`. `carried` is a vector that speeds up the call for a nearby `D`.
    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64;

    /// `‖DᵀD‖₂` itself where that is affordable, and otherwise a bound.
    fn squared_norm(&self) -> f64 {
        self.squared_norm_bound(&mut Vec::new())
    }

    /// The sum of the magnitudes of all entries, which sets the size of rounding errors.
    fn mass(&self) -> f64;

    fn lattice(&self) -> Lattice {
        Lattice::unordered(self.atoms())
    }

    /// Whether the weights are the matrix itself.
    fn is_dense(&self) -> bool {
        false
    }

    fn to_matrix(&self) -> Result<Matrix> {
        let (length, atoms, weights) = (self.length(), self.atoms(), self.weights());
        ensure!(
            length.saturating_mul(atoms) <= MOST_ENTRIES,
            "a {length} × {atoms} matrix is over the limit of {MOST_ENTRIES} entries; use a shorter length"
        );
        if self.is_dense() {
            return Ok(weights.clone());
        }
        let mut matrix = Matrix::zeros(length, atoms);
        if let Some(entries) = self.entries() {
            entries.iter().for_each(|entry| matrix[(entry.sample, entry.atom)] += entry.sign * weights[entry.weight]);
        } else {
            let d = self.on_floats();
            for (atom, column) in matrix.as_mut_slice().chunks_exact_mut(length).enumerate() {
                column.copy_from_slice(&d.apply(&Vec::from_iter((0..atoms).map(|other| f64::from(other == atom)))));
            }
        }
        Ok(matrix)
    }
}

/// A float for which operators have kernels.
pub(crate) trait Float: Real {
    fn kernel(operator: &dyn BoundOperator) -> Box<dyn Kernel<Self> + '_>;
}

impl Float for f32 {
    fn kernel(operator: &dyn BoundOperator) -> Box<dyn Kernel<Self> + '_> {
        operator.kernel_f32()
    }
}

impl Float for f64 {
    fn kernel(operator: &dyn BoundOperator) -> Box<dyn Kernel<Self> + '_> {
        operator.kernel_f64()
    }
}
