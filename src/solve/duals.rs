//! The dual side of an [inversion](super::inversion), in `f32` or `f64`.

use super::{Batch, Certificate};
use crate::operator::{Float, Kernel};
use crate::penalty::mix_by_product;
use crate::scalar::{lifted, reals};
use crate::signals::{dot, mean};
use crate::simd::{Buffer, converted, vectorised, zeros};

pub(super) struct Duals<'a, T> {
    batch: &'a Batch<'a>,
    kernel: Box<dyn Kernel<T> + 'a>,
    pub z: Buffer<T>,
    /// Those of the penalty in this round.
    terms: Buffer<T>,
    /// Whether the dictionary ignores each plane's level, which would then only cost accuracy.
    is_centred: bool,
    signal: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Duals<'a, T> {
    /// Without a `start`, they are zero and the round is a first one.
    pub fn new(batch: &'a Batch<'a>, start: &[f64]) -> Self {
        let Batch { problem, operator, .. } = *batch;
        let mut terms = converted(problem.parameters());
        if let Some(weight_function) = problem.penalty.weight_function {
            let parameters = std::mem::replace(&mut terms, zeros(operator.atoms()));
            weight_function.first_bounds(&parameters, operator.lattice(), &mut terms);
        }
        Self {
            batch,
            kernel: T::kernel(operator),
            z: if start.is_empty() { zeros(operator.atoms()) } else { converted(start) },
            terms,
            is_centred: problem
                .dictionary()
                .is_some_and(|dictionary| dictionary.taps().is_some() && dictionary.is_centred()),
            signal: zeros(operator.length()),
            scratch: zeros(0),
        }
    }

    fn load(&mut self, factor: f64, w: &[f64]) {
        let area = w.len() / self.batch.forward.shape.planes;
        for (plane, signal) in w.chunks_exact(area).zip(self.signal.chunks_exact_mut(area)) {
            let level = if self.is_centred { mean(plane) } else { 0.0 };
            signal.iter_mut().zip(plane).for_each(|(loaded, w)| *loaded = T::constant(factor * (w - level)));
        }
    }

    /// `Dz`
    pub fn pull(&mut self) -> Vec<f64> {
        self.kernel.synthesise(&self.z, &mut self.signal, &mut self.scratch);
        reals(&self.signal)
    }

    /// `z = project(z + step · Dᵀw)`
    pub fn ascend(&mut self, step: f64, w: &[f64]) {
        self.load(step, w);
        let Self { batch, kernel, z, terms, signal, scratch, .. } = self;
        if batch.problem.penalty.is_l1() {
            return kernel
                .analyse_then(signal, z, scratch, &mut |offset, z| clip(z, terms.get(offset..).unwrap_or_default()));
        }
        kernel.analyse(signal, z, scratch);
        let mut wide = reals(z);
        batch.problem.penalty.project(&reals(terms), step, &mut wide);
        z.iter_mut().zip(wide).for_each(|(z, wide)| *z = T::constant(wide));
    }

    /// Has any rule set the next round's bounds from this estimate.
    pub fn reweigh(&mut self, w: &[f64]) {
        let (penalty, lattice) = (&self.batch.problem.penalty, self.batch.operator.lattice());
        let Some(weight_function) = penalty.weight_function else { return };
        self.load(1.0, w);
        self.terms.fill(T::zero());
        self.kernel.analyse(&self.signal, &mut self.terms, &mut self.scratch);
        if penalty.is_l1() {
            weight_function.reweigh(&lifted(&penalty.parameters), lattice, mix_by_product, &mut self.terms);
        } else {
            self.terms = converted(&penalty.next_terms(&penalty.parameters, lattice, reals(&self.terms)));
        }
    }

    /// In `f64`: the penalty's share of the certificate, which must be a norm, and `Dz`.
    pub fn certify(&self, w: &[f64], z: &[f64]) -> (Certificate, Vec<f64>) {
        let (penalty, kernel, scratch) = (&self.batch.problem.penalty, self.batch.operator.kernel_f64(), &mut zeros(0));
        let (mut pulled, mut u) = (vec![0.0; w.len()], zeros(z.len()));
        kernel.synthesise(z, &mut pulled, scratch);
        kernel.analyse(w, &mut u, scratch);
        let certificate = match penalty.weight_function {
            None if penalty.is_l1() => Certificate::of_atoms(z, &u),
            Some(_) if penalty.is_l1() => Certificate::of_bounded_atoms(&self.z, &self.terms, &u),
            _ => {
                let penalty = penalty.value(&reals(&self.terms), &u);
                Certificate { gap: (penalty - dot(z, &u)).max(0.0), penalty, ..Certificate::default() }
            }
        };
        (certificate, pulled)
    }
}

/// Without bounds, at 1.
fn clip<T: Float>(z: &mut [T], bounds: &[T]) {
    vectorised(
        #[inline(always)]
        move || match bounds {
            [] => z.iter_mut().for_each(|z| *z = z.clamped(T::one())),
            _ => z.iter_mut().zip(bounds).for_each(|(z, &bound)| *z = z.clamped(bound)),
        },
    );
}
