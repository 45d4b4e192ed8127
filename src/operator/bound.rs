//! What the solvers ask of a dictionary, once the shape of the signals is known.

use super::entries::Explicit;
use super::{Entry, RowKernel};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, Linear};
use crate::penalty::Lattice;
use crate::scalar::{Directed, Dual, directed, tangent};
use crate::signals::Matrix;
use crate::simd::{Buffer, Real, zeros};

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

/// Called on each stretch of a result, with its offset, while it is still in cache. A stretch is
/// either whole signals or lies within one.
pub(crate) type Finish<'a, T> = &'a mut dyn FnMut(usize, &mut [T]);

/// The vectorised products of an operator, on a few signals stored one after another.
pub(crate) trait Kernel<T>: Send + Sync {
    /// `signals = D · duals`
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>);

    /// `duals += Dᵀ · signals`
    fn analyse(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>) {
        self.analyse_then(signals, duals, scratch, &mut |_, _| {});
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>);

    /// `gradient += ∂⟨signals, D · duals⟩ / ∂weights`
    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>);
}

/// `(D + εḊ)(x + εẋ) = Dx + ε(Dẋ + Ḋx)`. The values and the tangents go through `D` as two signals.
pub(crate) struct ProductRule<'a> {
    size: [usize; 2],
    kernel: Box<dyn Kernel<f64> + 'a>,
    motion: Option<Box<dyn Kernel<f64> + 'a>>,
}

/// Fills an output of zeros, with the help of a scratch buffer.
type KernelProduct = fn(&dyn Kernel<f64>, &[f64], &mut [f64], &mut Buffer<f64>);

impl<'a> ProductRule<'a> {
    /// `motion` is `Ḋ`, unless that is zero.
    pub fn new(operator: &'a dyn BoundOperator, motion: Option<&'a dyn BoundOperator>) -> Self {
        let (size, motion) = ([operator.length(), operator.atoms()], motion.map(BoundOperator::kernel_f64));
        Self { size, kernel: operator.kernel_f64(), motion }
    }

    fn run(&self, product: KernelProduct, input: &[Directed], output: &mut [Directed]) {
        let [mut given, mut found, mut scratch] = [2 * input.len(), 2 * output.len(), 0].map(zeros);
        let (values, tangents) = given.split_at_mut(input.len());
        for ((value, rate), number) in values.iter_mut().zip(tangents).zip(input) {
            (*value, *rate) = (number.re, tangent(number));
        }
        product(&*self.kernel, &given, &mut found, &mut scratch);
        let (values, tangents) = found.split_at_mut(output.len());
        if let Some(motion) = &self.motion {
            let mut second_term = zeros(output.len());
            product(&**motion, &given[..input.len()], &mut second_term, &mut scratch);
            tangents.iter_mut().zip(&*second_term).for_each(|(sum, term)| *sum += term);
        }
        for ((number, &value), &rate) in output.iter_mut().zip(&*values).zip(&*tangents) {
            *number = directed(value, rate);
        }
    }
}

impl Linear<Directed> for ProductRule<'_> {
    fn size(&self) -> [usize; 2] {
        self.size
    }

    fn apply_into(&self, z: &[Directed], w: &mut [Directed]) {
        self.run(|kernel, z, w, scratch| kernel.synthesise(z, w, scratch), z, w);
    }

    fn adjoint_into(&self, w: &[Directed], z: &mut [Directed]) {
        self.run(|kernel, w, z, scratch| kernel.analyse(w, z, scratch), w, z);
    }
}
