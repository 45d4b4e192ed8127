//! One iteration of [reverse mode](super::reverse) undone, and the sums that it adds to.

use std::ops::Range;

use pulp::Simd;

use crate::operator::Float;
use crate::simd::{Buffer, Packed, Start, Update, Vector, add_scaled, converted, grow, symmetrise, vectorised, zeros};
use crate::solve::SimdSolver;
use crate::solve::SolvedBlock;

/// The outer products that are summed by one matrix product, whose factors then stay in cache.
const CHUNK: usize = 128;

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
        let u_bar = input.abs().select_le(bound, z_bar, zero);
        let to_bound = input.abs().select_le(bound, zero, zero.select_le(input, z_bar, -z_bar));
        let v = zero.filled_with(self.gain) * u_bar - zero.filled_with(self.later_beta) * later;
        [v, u_bar, bound_bar + to_bound]
    }
}

/// The gradients in the weights and in the signals, as the sweep builds them up.
pub(super) struct Sums<'a, T> {
    pub simd: &'a SimdSolver<'a, T>,
    noisy: Buffer<T>,
    pub weights: Buffer<T>,
    pub by_sample: Buffer<T>,
    stand_ins: Option<StandIns<T>>,
    /// As many values as there are duals.
    spare: Buffer<T>,
    signal: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Sums<'a, T> {
    pub fn new(simd: &'a SimdSolver<'a, T>, signals: &Range<usize>) -> Self {
        Self {
            simd,
            noisy: converted(simd.batch.noisy.span(signals)),
            weights: zeros(simd.batch.operator.weights().len()),
            by_sample: zeros(signals.len() * simd.length),
            stand_ins: simd.transition.is_some().then(|| StandIns::new(signals.len(), simd.atoms)),
            spare: zeros(signals.len() * simd.atoms),
            signal: zeros(signals.len() * simd.length),
            scratch: zeros(0),
        }
    }

    /// Undoes `ŵ = y − Dz`, and returns `z̄`.
    pub fn seed(&mut self, w_bar: &[T], duals: &[T]) -> Buffer<T> {
        let mut seeds = zeros(duals.len());
        add_scaled(&mut self.by_sample, T::one(), w_bar);
        self.signal.iter_mut().zip(w_bar).for_each(|(negated, &value)| *negated = -value);
        self.simd.kernel.correlate(&self.signal, duals, &mut self.weights, &mut self.scratch);
        self.simd.analyse(&self.signal, &mut seeds, &mut self.scratch);
        seeds
    }

    /// The same after undoing `u = Dᵀŵ`.
    pub fn seed_from_responses(&mut self, u_bar: &[T], solved: &SolvedBlock<T>) -> Buffer<T> {
        let mut w_bar = zeros(self.signal.len());
        self.simd.kernel.correlate(&solved.denoised, u_bar, &mut self.weights, &mut self.scratch);
        self.simd.kernel.synthesise(u_bar, &mut w_bar, &mut self.scratch);
        self.seed(&w_bar, &solved.duals)
    }

    /// Adds the terms of `v_k` and `z_k`, and moves what is carried back by one iteration. `seeds` are added to `z̄_k`,
    /// unless they are empty.
    pub fn step_back(&mut self, carried: &mut Carried<T>, unclip: Unclip<T>, [input, bounds]: [&[T]; 2], seeds: &[T]) {
        let (simd, Carried { v, later, bounds: bounds_bar }) = (self.simd, carried);
        if let Some((transition, stand_ins)) = simd.transition.as_ref().zip(self.stand_ins.as_mut()) {
            std::mem::swap(v, &mut self.spare);
            let start = if seeds.is_empty() { Start::Zero } else { Start::From(seeds) };
            simd.times_transition(transition, &self.spare).update(
                start,
                unclip,
                [input, bounds],
                [v, later, bounds_bar],
            );
            return stand_ins.add(input, bounds, &self.spare);
        }
        let Self { noisy, weights, by_sample, spare: z, signal, scratch, .. } = self;
        clip(input, bounds, z);
        simd.residual(noisy, z, simd.step, signal, scratch);
        simd.kernel.correlate(signal, v, weights, scratch);
        simd.kernel.synthesise(v, signal, scratch);
        for (pulled, total) in signal.iter_mut().zip(by_sample.iter_mut()) {
            *pulled *= -simd.step;
            *total -= *pulled;
        }
        simd.kernel.correlate(signal, z, weights, scratch);
        simd.kernel.analyse_then(signal, v, scratch, &mut |at, z_bar| {
            add_scaled(z_bar, T::one(), seeds.get(at..).unwrap_or_default());
            let (bounds, bounds_bar) =
                (bounds.get(at..).unwrap_or_default(), bounds_bar.get_mut(at..).unwrap_or_default());
            unclip.apply_to_row(0, [&input[at..], bounds], [z_bar, &mut later[at..], bounds_bar]);
        });
    }

    /// Adds `η y c̄ᵀ − η D(Ā + Āᵀ)` to the gradient in the weights, and `η D c̄` to that in the signals.
    pub fn finish(&mut self) {
        let (SimdSolver { kernel, step, .. }, Some(stand_ins)) = (self.simd, self.stand_ins.take()) else { return };
        let [symmetric, mut c_bar] = stand_ins.finish();
        c_bar.iter_mut().for_each(|value| *value *= *step);
        kernel.correlate(&self.noisy, &c_bar, &mut self.weights, &mut self.scratch);
        kernel.synthesise(&c_bar, &mut self.signal, &mut self.scratch);
        add_scaled(&mut self.by_sample, T::one(), &self.signal);
        let mut product = zeros(self.weights.len());
        kernel.synthesise(&symmetric, &mut product, &mut self.scratch);
        add_scaled(&mut self.weights, -*step, &product);
    }
}

/// With `A`, the sums `Ā = Σ z_k v_kᵀ` and `c̄ = Σ v_k` stand in for the gradients until the end.
struct StandIns<T> {
    atoms: usize,
    a_bar: Buffer<T>,
    c_bar: Buffer<T>,
    /// The `z_k` and `v_k` that wait to be multiplied, and how many rows of each there are.
    zs: Packed<T>,
    vs: Packed<T>,
    waiting: usize,
    clipped: Buffer<T>,
}

impl<T: Float> StandIns<T> {
    fn new(signals: usize, atoms: usize) -> Self {
        let [zs, vs] = [(); 2].map(|()| Packed::zeros(CHUNK.next_multiple_of(signals), atoms));
        Self {
            atoms,
            a_bar: zeros(atoms * atoms),
            c_bar: zeros(signals * atoms),
            zs,
            vs,
            waiting: 0,
            clipped: zeros(0),
        }
    }

    /// `z_k` is the clip of this input at these bounds.
    fn add(&mut self, input: &[T], bounds: &[T], v: &[T]) {
        let unlimited = T::constant(f64::INFINITY);
        if bounds.is_empty() {
            self.zs.fill(self.waiting, input, T::one());
        } else {
            clip(input, bounds, grow(&mut self.clipped, input.len()));
            self.zs.fill(self.waiting, &self.clipped, unlimited);
        }
        self.vs.fill(self.waiting, v, unlimited);
        vectorised(
            #[inline(always)]
            || add_scaled(&mut self.c_bar, T::one(), v),
        );
        self.waiting += v.len() / self.atoms;
        if self.waiting >= CHUNK {
            self.multiply_waiting();
        }
    }

    fn multiply_waiting(&mut self) {
        self.zs.add_transposed_product(&self.vs, std::mem::take(&mut self.waiting), &mut self.a_bar);
    }

    /// `Ā + Āᵀ` and `c̄`
    fn finish(mut self) -> [Buffer<T>; 2] {
        if self.waiting > 0 {
            self.multiply_waiting();
        }
        symmetrise(&mut self.a_bar, self.atoms, |above, below| above + below);
        [self.a_bar, self.c_bar]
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
