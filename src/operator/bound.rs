//! The interface between operators and solvers.
//!
//! A [`BoundOperator`] is an operator whose shape of signal is known. It offers its products in two forms: as a linear
//! map over any scalar, for the generic iteration, and as a vectorised [`Kernel`] on floats. [`ProductRule`] runs the
//! kernel on dual numbers with one tangent.

use super::entries::Explicit;
use super::{Entry, RowKernel};
use crate::error::{Result, ensure};
use crate::linear::{BoxedLinear, Linear};
use crate::penalty::AtomLayout;
use crate::scalar::{Dual, Dual1, tangent, with_tangent};
use crate::signals::Matrix;
use crate::simd::{Buffer, Real, zeros};

/// The maximum number of entries of a matrix that is formed in full, which then takes 512 MiB.
pub(super) const MAX_ENTRIES: usize = 1 << 26;

/// An operator bound to signals of one shape, so that `D` is a `length × atoms` matrix.
pub(crate) trait BoundOperator: Sync {
    fn length(&self) -> usize;
    fn atoms(&self) -> usize;
    fn weights(&self) -> &Matrix;

    /// Lists the entries of a built-in dictionary, which are signed copies of its weights. An operator that returns
    /// `None` must override [`Self::on_floats`], [`Self::on_duals`] and [`Self::on_dual1`].
    fn entries(&self) -> Option<Vec<Entry>>;

    /// Returns the products as they are defined, for the generic iteration.
    fn on_floats(&self) -> BoxedLinear<'_, f64> {
        let size = [self.length(), self.atoms()];
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), self.weights().as_slice(), size))
    }

    /// Returns the products at these weights, which carry many tangents.
    fn on_duals(&self, weights: Vec<Dual>) -> BoxedLinear<'_, Dual> {
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), &weights, [self.length(), self.atoms()]))
    }

    /// Returns the products at these weights, which carry one tangent.
    fn on_dual1(&self, weights: Vec<Dual1>) -> BoxedLinear<'_, Dual1> {
        Box::new(Explicit::new(&self.entries().unwrap_or_default(), &weights, [self.length(), self.atoms()]))
    }

    /// Returns the vectorised products. Generic code calls [`Float::kernel`] to choose the precision.
    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_>;
    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_>;

    /// Returns the kernel that works row by row, which only a convolution has.
    fn row_kernel(&self) -> Option<RowKernel<'_>> {
        None
    }

    /// Returns an upper bound on `‖DᵀD‖₂`. `warm_start` keeps the vector of a power iteration, which speeds up the next
    /// call for a nearby `D`. It may be empty.
    fn squared_norm_bound(&self, warm_start: &mut Vec<f64>) -> f64;

    /// Returns `‖DᵀD‖₂` itself where that is affordable, and otherwise an upper bound.
    fn squared_norm(&self) -> f64 {
        self.squared_norm_bound(&mut Vec::new())
    }

    /// Returns [`Self::squared_norm`] after `round_up`, which must be a rounding to a grid. That may take less work.
    fn rounded_squared_norm(&self, round_up: fn(f64) -> f64) -> f64 {
        round_up(self.squared_norm())
    }

    /// Returns the sum of the magnitudes of all entries, which sets the size of rounding errors.
    fn abs_sum(&self) -> f64;

    /// Returns the number of multiply-adds in one product with `D`. The default suits a dense matrix and filters.
    fn product_cost(&self) -> usize {
        self.weights().nrows() * self.atoms()
    }

    /// Returns the layout of the atoms, from which a weight function finds their neighbours.
    fn atom_layout(&self) -> AtomLayout {
        AtomLayout::unordered(self.atoms())
    }

    /// Tells whether the weights are the matrix `D` itself.
    fn is_dense(&self) -> bool {
        false
    }

    fn to_matrix(&self) -> Result<Matrix> {
        let length = self.length();
        let atoms = self.atoms();
        let weights = self.weights();
        ensure!(
            length.saturating_mul(atoms) <= MAX_ENTRIES,
            "a {length} × {atoms} matrix is over the limit of {MAX_ENTRIES} entries; use a shorter length"
        );
        if self.is_dense() {
            return Ok(weights.clone());
        }
        let mut matrix = Matrix::zeros(length, atoms);
        if let Some(entries) = self.entries() {
            for entry in entries {
                matrix[(entry.sample, entry.atom)] += entry.sign * weights[entry.weight];
            }
        } else {
            let d = self.on_floats();
            for (atom, column) in matrix.as_mut_slice().chunks_exact_mut(length).enumerate() {
                let unit_vector = Vec::from_iter((0..atoms).map(|other| f64::from(other == atom)));
                column.copy_from_slice(&d.apply(&unit_vector));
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

/// A callback that receives each finished part of a result, with its offset, while the part is still in cache. A part
/// either consists of whole signals or lies within one.
pub(crate) type Finish<'a, T> = &'a mut dyn FnMut(usize, &mut [T]);

/// The vectorised products of an operator, on a few signals stored one after another.
pub(crate) trait Kernel<T>: Send + Sync {
    /// Computes `signals = D · duals`.
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>);

    /// Computes `duals += Dᵀ · signals`.
    fn analyse(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>) {
        self.analyse_then(signals, duals, scratch, &mut |_, _| {});
    }

    /// Computes `duals += Dᵀ · signals`, and calls `finish` once on every part of the result.
    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>);

    /// Computes `gradient += ∂⟨signals, D · duals⟩ / ∂weights`.
    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>);
}

/// A built-in dictionary's products on numbers with one tangent: `(D + εḊ)(x + εẋ) = Dx + ε(Dẋ + Ḋx)`.
///
/// The values and the tangents go through the vectorised kernel of `D` as two signals.
pub(crate) struct ProductRule<'a> {
    size: [usize; 2],
    kernel: Box<dyn Kernel<f64> + 'a>,
    perturbation: Option<Box<dyn Kernel<f64> + 'a>>,
}

/// One of a kernel's two products. Its arguments are the kernel, the input, a zeroed output and a scratch buffer.
type KernelProduct = fn(&dyn Kernel<f64>, &[f64], &mut [f64], &mut Buffer<f64>);

impl<'a> ProductRule<'a> {
    /// `perturbation` is the operator `Ḋ`, or `None` if that is zero.
    pub fn new(operator: &'a dyn BoundOperator, perturbation: Option<&'a dyn BoundOperator>) -> Self {
        let size = [operator.length(), operator.atoms()];
        let perturbation = perturbation.map(BoundOperator::kernel_f64);
        Self { size, kernel: operator.kernel_f64(), perturbation }
    }

    fn run(&self, product: KernelProduct, input: &[Dual1], output: &mut [Dual1]) {
        let [mut split_input, mut split_output, mut scratch] = [2 * input.len(), 2 * output.len(), 0].map(zeros);
        let (values, tangents) = split_input.split_at_mut(input.len());
        for ((value, derivative), number) in values.iter_mut().zip(tangents).zip(input) {
            (*value, *derivative) = (number.re, tangent(number));
        }
        product(&*self.kernel, &split_input, &mut split_output, &mut scratch);
        let (values, tangents) = split_output.split_at_mut(output.len());
        if let Some(perturbation) = &self.perturbation {
            let mut second_term = zeros(output.len());
            product(&**perturbation, &split_input[..input.len()], &mut second_term, &mut scratch);
            tangents.iter_mut().zip(&*second_term).for_each(|(sum, term)| *sum += term);
        }
        for ((number, &value), &derivative) in output.iter_mut().zip(&*values).zip(&*tangents) {
            *number = with_tangent(value, derivative);
        }
    }
}

impl Linear<Dual1> for ProductRule<'_> {
    fn size(&self) -> [usize; 2] {
        self.size
    }

    fn apply_into(&self, z: &[Dual1], w: &mut [Dual1]) {
        self.run(|kernel, z, w, scratch| kernel.synthesise(z, w, scratch), z, w);
    }

    fn adjoint_into(&self, w: &[Dual1], z: &mut [Dual1]) {
        self.run(|kernel, w, z, scratch| kernel.analyse(w, z, scratch), w, z);
    }
}
