//! A built-in dictionary on signals of one shape: a matrix whose entries are signed copies of its weights.

use super::sparse::{self, SparseKernel};
use super::{Entry, Kernel};
use crate::scalar::Scalar;
use crate::signals::Matrix;
use crate::simd::Real;

/// A dictionary applied to signals of one shape.
///
/// The first four methods define it, and are enough for every solver and gradient mode. The
/// others only make it faster.
pub(crate) trait Placement: Sync {
    fn length(&self) -> usize;
    fn atoms(&self) -> usize;
    fn weights(&self) -> &Matrix;
    fn for_each_entry(&self, visit: &mut dyn FnMut(Entry));

    /// An upper bound on `‖DᵀD‖₂`. `carried` is a vector that speeds up the call for a nearby `D`.
    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        sparse::squared_norm_bound(&self.entries(), self.weights(), [self.length(), self.atoms()], carried)
    }

    /// `‖DᵀD‖₂` itself where that is affordable, and otherwise the bound.
    fn squared_norm(&self) -> f64 {
        self.squared_norm_bound(&mut Vec::new())
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(SparseKernel::new(&self.entries(), self.weights(), [self.length(), self.atoms()]))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(SparseKernel::new(&self.entries(), self.weights(), [self.length(), self.atoms()]))
    }

    /// Whether the weights are the matrix itself.
    fn is_dense(&self) -> bool {
        false
    }

    /// The sum of the magnitudes of all entries, which sets the size of rounding errors.
    fn mass(&self) -> f64 {
        let (weights, mut mass) = (self.weights(), 0.0);
        self.for_each_entry(&mut |entry| mass += weights[entry.weight].abs());
        mass
    }

    fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        self.for_each_entry(&mut |entry| entries.push(entry));
        entries
    }

    fn to_matrix(&self) -> Matrix {
        let (weights, mut matrix) = (self.weights(), Matrix::zeros(self.length(), self.atoms()));
        self.for_each_entry(&mut |entry| matrix[(entry.sample, entry.atom)] += entry.sign * weights[entry.weight]);
        matrix
    }
}

/// A float for which operators have kernels.
pub(crate) trait Float: Real {
    fn kernel(operator: &dyn Placement) -> Box<dyn Kernel<Self> + '_>;
}

impl Float for f32 {
    fn kernel(operator: &dyn Placement) -> Box<dyn Kernel<Self> + '_> {
        operator.kernel_f32()
    }
}

impl Float for f64 {
    fn kernel(operator: &dyn Placement) -> Box<dyn Kernel<Self> + '_> {
        operator.kernel_f64()
    }
}

/// An operator written out entry by entry, over any scalar: what the generic FISTA multiplies by.
pub(crate) struct Explicit<S> {
    length: usize,
    atoms: usize,
    entries: Vec<(usize, usize, S)>,
}

impl<S: Scalar> Explicit<S> {
    /// `weight` gives each weight as a scalar, from its index and value.
    pub fn new(operator: &dyn Placement, weight: impl Fn(usize, f64) -> S) -> Self {
        let (weights, mut entries) = (operator.weights(), Vec::new());
        operator.for_each_entry(&mut |entry| {
            entries.push((
                entry.sample,
                entry.atom,
                S::constant(entry.sign) * weight(entry.weight, weights[entry.weight]),
            ));
        });
        Self { length: operator.length(), atoms: operator.atoms(), entries }
    }

    pub fn constant(operator: &dyn Placement) -> Self {
        Self::new(operator, |_, value| S::constant(value))
    }

    /// `D z`
    pub fn apply(&self, z: &[S]) -> Vec<S> {
        let mut w = vec![S::constant(0.0); self.length];
        for &(sample, atom, value) in &self.entries {
            w[sample] += value * z[atom];
        }
        w
    }

    /// `Dᵀ w`
    pub fn adjoint(&self, w: &[S]) -> Vec<S> {
        let mut z = vec![S::constant(0.0); self.atoms];
        for &(sample, atom, value) in &self.entries {
            z[atom] += value * w[sample];
        }
        z
    }
}
