//! Vectorised forward mode. A dual number is laid down the rows of a panel: the first row is the
//! value and the others are tangents, so one product with `D` serves them all.

use std::ops::Range;

use super::forward_dense;
use super::objective::{Derivatives, Objective};
use super::passes::in_passes;
use crate::operator::{Entry, Float};
use crate::paper::Momentum;
use crate::scalar::{passes, reals};
use crate::signals::dot;
use crate::simd::{Buffer, grow, vectorised, zeros};
use crate::solve::Batch;
use crate::solve::SimdSolver;
use crate::solve::extrapolate;

/// With the value, this fills whole tiles of the product.
const ROWS_OF_TANGENTS: usize = 31;

pub(super) fn differentiate<T: Float>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    mut entries: Vec<Entry>,
) -> Derivatives {
    let simd = SimdSolver::<T>::new(batch);
    if simd.transition.is_some() {
        return forward_dense::differentiate(&simd, objective);
    }
    entries.sort_by_key(|entry| entry.weight);
    let prepare = |weights| Pass::new(&simd, &entries, weights);
    in_passes(batch, objective, ROWS_OF_TANGENTS, prepare, |pass, trajectory| {
        let denoised = pass.run(trajectory.signal, trajectory.iterations);
        denoised.chunks_exact(simd.length).skip(1).map(|tangent| dot(&reals(tangent), &trajectory.cotangent)).collect()
    })
}

/// The tangents of a few weights.
struct Pass<'a, T> {
    simd: &'a SimdSolver<'a, T>,
    /// The entries that these weights fill, each with its tangent's row in place of its weight.
    entries: Vec<Entry>,
    rows: usize,
}

impl<'a, T: Float> Pass<'a, T> {
    fn new(simd: &'a SimdSolver<'a, T>, sorted: &[Entry], weights: Range<usize>) -> Self {
        let bound = |weight: usize| sorted.partition_point(|entry| entry.weight < weight);
        let own = &sorted[bound(weights.start)..bound(weights.end)];
        let entries = own.iter().map(|entry| Entry { weight: entry.weight - weights.start + 1, ..*entry }).collect();
        Self { simd, entries, rows: weights.len() + 1 }
    }

    /// The estimate of one signal, and its tangents.
    fn run(&self, signal: usize, iterations: usize) -> Buffer<T> {
        let SimdSolver { batch, length, atoms, step, .. } = *self.simd;
        let (mut noisy, mut z) = (zeros(self.rows * length), zeros(self.rows * atoms));
        for (values, first_row) in
            [(batch.noisy.signal(signal), &mut noisy), (&batch.start_of(signal..signal + 1), &mut z)]
        {
            first_row.iter_mut().zip(values).for_each(|(target, &value)| *target = T::constant(value));
        }
        let (mut q, mut w, mut scratch, mut momentum) = (z.clone(), noisy.clone(), zeros(0), Momentum::START);
        for _ in 0..iterations {
            self.residual(&noisy, &q, step, &mut w, &mut scratch);
            self.simd.kernel.analyse(&w, &mut q, &mut scratch);
            for entry in &self.entries {
                q[entry.weight * atoms + entry.atom] += T::constant(entry.sign) * w[entry.sample];
            }
            clip_and_extrapolate(&mut q, &mut z, T::constant(momentum.advance()), grow(&mut scratch, atoms));
        }
        self.residual(&noisy, &z, T::one(), &mut w, &mut scratch);
        w
    }

    /// `scale · (y − Dz)` by the product rule.
    fn residual(&self, noisy: &[T], duals: &[T], scale: T, output: &mut [T], scratch: &mut Buffer<T>) {
        self.simd.residual(noisy, duals, scale, output, scratch);
        for entry in &self.entries {
            output[entry.weight * self.simd.length + entry.sample] -=
                scale * T::constant(entry.sign) * duals[entry.atom];
        }
    }
}

/// The value is clipped, and the tangents pass where it did. `value` is room for one row.
fn clip_and_extrapolate<T: Float>(input: &mut [T], z: &mut [T], beta: T, value: &mut [T]) {
    let atoms = value.len();
    value.copy_from_slice(&input[..atoms]);
    vectorised(
        #[inline(always)]
        || {
            for (row, (input, z)) in input.chunks_exact_mut(atoms).zip(z.chunks_exact_mut(atoms)).enumerate() {
                for ((input, z), &value) in input.iter_mut().zip(z).zip(&*value) {
                    let (flushed, is_free) = (input.flushed(), passes(value, T::one()));
                    let tangent = if is_free { flushed } else { T::zero() };
                    let clipped = if row == 0 { value.clamped(T::one()) } else { tangent };
                    extrapolate(clipped, beta, input, z);
                }
            }
        },
    );
}
