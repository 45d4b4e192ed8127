//! What a dictionary is: a matrix whose entries are signed copies of its weights.

mod convolution;
mod dense;
mod dictionary;
mod graph;
mod prior;
mod sparse;
mod spectrum;
mod strips;

pub use convolution::Boundary;
pub(crate) use dense::{gram, multiply};
pub use dictionary::{Dictionary, OperatorKind};
pub(crate) use dictionary::{Structure, columns};
pub use prior::Prior;

use crate::scalar::Scalar;
use crate::signals::Matrix;
use crate::simd::{Buffer, Real};

/// One entry of the matrix: `D[sample, atom] += sign · weights[weight]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub sample: usize,
    pub atom: usize,
    pub weight: usize,
    pub sign: f64,
}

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
        sparse::squared_norm_bound(self, carried)
    }

    /// `‖DᵀD‖₂` itself where that is affordable, and otherwise the bound.
    fn squared_norm(&self) -> f64 {
        self.squared_norm_bound(&mut Vec::new())
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(sparse::SparseKernel::new(self))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(sparse::SparseKernel::new(self))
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

/// Called on each stretch of a result, with its offset, while it is still in cache. A stretch is
/// either whole signals or lies within one.
pub(crate) type Finish<'a, T> = &'a mut dyn FnMut(usize, &mut [T]);

/// The vectorised products of an operator, on a few signals stored one after another.
pub(crate) trait Kernel<T>: Sync {
    /// `signals = D · duals`
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>);

    /// `duals += Dᵀ · signals`
    fn analyse(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>);

    /// `gradient += ∂⟨signals, D · duals⟩ / ∂weights`
    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>);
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
            w[sample] = w[sample] + value * z[atom];
        }
        w
    }

    /// `Dᵀ w`
    pub fn adjoint(&self, w: &[S]) -> Vec<S> {
        let mut z = vec![S::constant(0.0); self.atoms];
        for &(sample, atom, value) in &self.entries {
            z[atom] = z[atom] + value * w[sample];
        }
        z
    }
}

/// A fixed vector without symmetry, from which power iterations start.
fn scrambled(length: usize) -> Vec<f64> {
    (1..=length).map(|index| ((index * index) as f64 * 0.618_033_988_749_895).fract() - 0.5).collect()
}

/// Estimates the top eigenvalue of a positive semidefinite map from below, improving `vector`.
fn power_iteration(vector: &mut Vec<f64>, rounds: usize, mut map: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    let norm = |values: &[f64]| crate::signals::dot(values, values).sqrt();
    let mut estimate = 0.0;
    for _ in 0..rounds {
        let image = map(vector);
        let size = norm(&image);
        if !size.is_normal() {
            break;
        }
        estimate = size / norm(vector);
        *vector = image.iter().map(|value| value / size).collect();
    }
    estimate
}
