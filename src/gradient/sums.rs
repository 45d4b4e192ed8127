//! One iteration of [reverse mode](super::reverse) undone, and the sums that it adds to.

use std::ops::Range;

use pulp::Simd;

use crate::operator::Float;
use crate::simd::{Buffer, Left, Product, Right, Start, Update, Vector, add_scaled, converted, vectorised, zeros};
use crate::solve::panel::SolvedPanel;
use crate::solve::twin::Twin;

/// The outer products that are summed by one matrix product, whose factors then stay in cache.
const CHUNK: usize = 128;
/// The rows of that product that are found together, so that a large `Ā` is read in order.
const ROWS_AT_ONCE: usize = 16;

/// What the sweep carries from iteration `k` to the one before.
pub(super) struct Carried<T> {
    /// `v_k`
    pub v: Buffer<T>,
    /// `ū_{k+1}`
    pub later: Buffer<T>,
    /// Empty without bounds.
    pub bounds: Buffer<T>,
}

/// Turns `z̄_k` into `v_{k−1}` and updates the other [`Carried`]. It reads the clip's input and its bounds.
#[derive(Clone, Copy)]
pub(super) struct Unclip<T> {
    /// `1 + β_{k−1}`
    pub gain: T,
    /// `β_k`
    pub later_beta: T,
}

impl<T: Float> Update<T, 2, 3> for Unclip<T> {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        _: usize,
        z_bar: Vector<T, S>,
        [input, bound]: [Vector<T, S>; 2],
        [_, later, bound_bar]: [Vector<T, S>; 3],
    ) -> [Vector<T, S>; 3] {
        let zero = z_bar.filled_with(T::zero());
        let u_bar = input.abs().if_at_most(bound, z_bar, zero);
        let to_bound = input.abs().if_at_most(bound, zero, zero.if_at_most(input, z_bar, -z_bar));
        let v = zero.filled_with(self.gain) * u_bar - zero.filled_with(self.later_beta) * later;
        [v, u_bar, bound_bar + to_bound]
    }
}

/// The same, which also reads `v_k` to keep it and add it to `c̄`, and keeps `z_k`.
#[derive(Clone, Copy)]
struct Keeping<T>(Unclip<T>);

impl<T: Float> Update<T, 3, 6> for Keeping<T> {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        row: usize,
        z_bar: Vector<T, S>,
        [input, v, bound]: [Vector<T, S>; 3],
        [next, later, _, c_bar, _, bound_bar]: [Vector<T, S>; 6],
    ) -> [Vector<T, S>; 6] {
        let [next, later, bound_bar] = self.0.apply(row, z_bar, [input, bound], [next, later, bound_bar]);
        [next, later, v, c_bar + v, input.clamped(bound), bound_bar]
    }
}

/// The gradients in the weights and in the signals, as the sweep builds them up.
pub(super) struct Sums<'a, T> {
    pub twin: &'a Twin<'a, T>,
    noisy: Buffer<T>,
    pub weights: Buffer<T>,
    pub by_sample: Buffer<T>,
    /// The `z_k` and `v_k` that wait to be multiplied, and how many values each holds.
    zs: Buffer<T>,
    vs: Buffer<T>,
    waiting: usize,
    /// With `A`, the sums `Ā = Σ z_k v_kᵀ` and `c̄ = Σ v_k` stand in for the gradients until the end.
    a_bar: Buffer<T>,
    c_bar: Buffer<T>,
    spare: Buffer<T>,
    signal: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Sums<'a, T> {
    pub fn new(twin: &'a Twin<'a, T>, signals: &Range<usize>) -> Self {
        let width = signals.len() * twin.atoms;
        let with_gram = |size: usize| zeros(if twin.gram.is_some() { size } else { 0 });
        Self {
            twin,
            noisy: converted(twin.batch.noisy.span(signals)),
            weights: zeros(twin.batch.operator.weights().len()),
            by_sample: zeros(signals.len() * twin.length),
            zs: zeros(if twin.gram.is_some() { CHUNK.div_ceil(signals.len()) * width } else { width }),
            vs: with_gram(CHUNK.div_ceil(signals.len()) * width),
            waiting: 0,
            a_bar: with_gram(twin.atoms.saturating_mul(twin.atoms)),
            c_bar: with_gram(width),
            spare: with_gram(width),
            signal: zeros(signals.len() * twin.length),
            scratch: zeros(0),
        }
    }

    /// Undoes `ŵ = y − Dz`, and returns `z̄`.
    pub fn seed(&mut self, w_bar: &[T], duals: &[T]) -> Buffer<T> {
        let mut seeds = zeros(duals.len());
        add_scaled(&mut self.by_sample, T::one(), w_bar);
        self.signal.iter_mut().zip(w_bar).for_each(|(negated, &value)| *negated = -value);
        self.twin.kernel.correlate(&self.signal, duals, &mut self.weights, &mut self.scratch);
        self.twin.analyse(&self.signal, &mut seeds, &mut self.scratch);
        seeds
    }

    /// The same after undoing `u = Dᵀŵ`.
    pub fn seed_from_responses(&mut self, u_bar: &[T], solved: &SolvedPanel<T>) -> Buffer<T> {
        let mut w_bar = zeros(self.signal.len());
        self.twin.kernel.correlate(&solved.denoised, u_bar, &mut self.weights, &mut self.scratch);
        self.twin.kernel.synthesise(u_bar, &mut w_bar, &mut self.scratch);
        self.seed(&w_bar, &solved.duals)
    }

    /// Adds the terms of `v_k` and `z_k`, and moves what is carried back by one iteration. `seeds` are added to `z̄_k`,
    /// unless they are empty.
    pub fn step_back(&mut self, carried: &mut Carried<T>, unclip: Unclip<T>, [input, bounds]: [&[T]; 2], seeds: &[T]) {
        let (twin, Carried { v, later, bounds: bounds_bar }) = (self.twin, carried);
        if let Some(gram) = &twin.gram {
            std::mem::swap(v, &mut self.spare);
            let (kept_v, kept_z) = (&mut self.vs[self.waiting..], &mut self.zs[self.waiting..]);
            twin.times_gram(gram, &self.spare).update(
                if seeds.is_empty() { Start::Zero } else { Start::From(seeds) },
                Keeping(unclip),
                [input, &self.spare, bounds],
                [v, later, kept_v, &mut self.c_bar, kept_z, bounds_bar],
            );
            self.waiting += v.len();
            if self.waiting == self.vs.len() {
                self.multiply_waiting();
            }
            return;
        }
        let Self { noisy, weights, by_sample, zs, signal, scratch, .. } = self;
        clip(input, bounds, zs);
        twin.residual(noisy, zs, twin.step, signal, scratch);
        twin.kernel.correlate(signal, v, weights, scratch);
        twin.kernel.synthesise(v, signal, scratch);
        for (pulled, total) in signal.iter_mut().zip(by_sample.iter_mut()) {
            *pulled *= -twin.step;
            *total -= *pulled;
        }
        twin.kernel.correlate(signal, zs, weights, scratch);
        twin.kernel.analyse_then(signal, v, scratch, &mut |at, z_bar| {
            add_scaled(z_bar, T::one(), seeds.get(at..).unwrap_or_default());
            let (bounds, bounds_bar) =
                (bounds.get(at..).unwrap_or_default(), bounds_bar.get_mut(at..).unwrap_or_default());
            unclip.apply_along(0, [&input[at..], bounds], [z_bar, &mut later[at..], bounds_bar]);
        });
    }

    fn multiply_waiting(&mut self) {
        let (atoms, zs, vs) = (self.twin.atoms, &self.zs[..self.waiting], &self.vs[..self.waiting]);
        for (part, rows) in self.a_bar.chunks_mut(ROWS_AT_ONCE * atoms).enumerate() {
            let (left, right) = (Left::by_columns(&zs[part * ROWS_AT_ONCE..], atoms), Right::by_rows(vs, atoms));
            Product { size: [rows.len() / atoms, self.waiting / atoms, atoms], left, right }.write(Start::Output, rows);
        }
        self.waiting = 0;
    }

    /// Adds `η y c̄ᵀ − η D(Ā + Āᵀ)` to the gradient in the weights, and `η D c̄` to that in the signals.
    pub fn settle(&mut self) {
        let Twin { kernel, gram, step, atoms, .. } = self.twin;
        if gram.is_none() {
            return;
        }
        if self.waiting > 0 {
            self.multiply_waiting();
        }
        self.c_bar.iter_mut().for_each(|value| *value *= *step);
        kernel.correlate(&self.noisy, &self.c_bar, &mut self.weights, &mut self.scratch);
        kernel.synthesise(&self.c_bar, &mut self.signal, &mut self.scratch);
        add_scaled(&mut self.by_sample, T::one(), &self.signal);
        add_transpose(&mut self.a_bar, *atoms);
        let mut product = zeros(self.weights.len());
        kernel.synthesise(&self.a_bar, &mut product, &mut self.scratch);
        add_scaled(&mut self.weights, -*step, &product);
    }
}

/// Without bounds, at 1.
fn clip<T: Float>(input: &[T], bounds: &[T], clipped: &mut [T]) {
    vectorised(
        #[inline(always)]
        move || match bounds {
            [] => clipped.iter_mut().zip(input).for_each(|(z, input)| *z = input.clamped(T::one())),
            _ => clipped.iter_mut().zip(input).zip(bounds).for_each(|((z, input), &bound)| *z = input.clamped(bound)),
        },
    );
}

/// In squares, which stay in cache across the diagonal.
fn add_transpose<T: Float>(matrix: &mut [T], side: usize) {
    const SQUARE: usize = 8;
    for first in (0..side).step_by(SQUARE) {
        for row in first..side {
            for column in first..(first + SQUARE).min(row + 1) {
                let sum = matrix[row * side + column] + matrix[column * side + row];
                (matrix[row * side + column], matrix[column * side + row]) = (sum, sum);
            }
        }
    }
}
