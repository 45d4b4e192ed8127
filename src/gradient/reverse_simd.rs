//! The fast path of reverse mode, on the blocks of the SIMD solver. A name that ends in `_bar` is a cotangent.
//!
//! An iteration is `z_k = clip(u_k)` with `u_k = A q_k + c`, where `A = I − ηDᵀD` and `c = ηDᵀy`. Folding the momentum into
//! the adjoint gives a recurrence that is shaped like the forward one:
//!
//! ```text
//! v_k = (1 + β_k) ū_{k+1} − β_{k+1} ū_{k+2}
//! ū_k = mask_k ⊙ A v_k                             where mask_k is 1 on the atoms that were not clipped
//! D̄   = η Σ_k [(y − D q_k) ū_kᵀ − D v_k z_kᵀ]
//! ```
//!
//! So the tape has the inputs `u_k`, and the residuals `η(y − D q_k)` if the solver forms them and not `A`. The rounds of a
//! concave penalty are undone in turn, with the adjoint of its weight function between them. Truncation
//! sets `ū_k = 0` before the last `K` iterations.

use std::ops::Range;

use pulp::Simd;

use super::DerivativeReport;
use super::objective::{Contribution, Derivatives, Objective};
use crate::operator::Float;
use crate::scalar::reals;
use crate::simd::{
    Buffer, Packed, PooledBuffer, Start, Update, Vector, add_scaled, converted, grow, symmetrise, vectorised, zeros,
};
use crate::solve::{Batch, Block, SimdSolver, SolvedBlock, State};

/// The number of outer products that one matrix product sums. Its factors then stay in cache.
const OUTER_PRODUCTS: usize = 128;
/// The number of iterations between two flushes of negligible cotangents. The value is a heuristic.
const FLUSH_INTERVAL: usize = 16;

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, tape_budget: usize) -> Derivatives {
    let solver = SimdSolver::<T>::new(batch);
    Derivatives::sum_over_blocks(batch, |signals| differentiate_block(&solver, signals, objective, tape_budget))
}

fn differentiate_block<T: Float>(
    solver: &SimdSolver<'_, T>,
    signals: Range<usize>,
    objective: Objective<'_>,
    tape_budget: usize,
) -> Contribution {
    let SimdSolver { batch, atoms, ref parameters, .. } = *solver;
    let penalty = &batch.problem.penalty;
    let mut rounds = Vec::new();
    let last = solver.solve_with(signals.clone(), |mut block| {
        let mut tape = Tape::new(&block, batch.stop.limit(), tape_budget / penalty.rounds());
        let solved = block.solve(|block| tape.advance(block));
        rounds.push_mut(TapedRound { block, tape, solved }).solved.clone()
    });

    let mut sweep = Sweep::new(solver, &signals);
    let mut parameters_bar = zeros(penalty.parameters_of(signals.clone()).len());
    let mut z_bar =
        sweep.undo_estimate(&converted(&objective.cotangent(&signals, &reals(&last.denoised))), &last.duals);
    while let Some(round) = rounds.pop() {
        let Cotangents { v: start_bar, mut bounds_bar, .. } = sweep.undo_round(round, &z_bar);
        let Some(weight_function) = penalty.weight_function else {
            // Fixed bounds are the parameters themselves, and those that the signals share get the sum of their gradients.
            let rows = bounds_bar.chunks_exact(parameters_bar.len().max(1));
            rows.for_each(|row| add_scaled(&mut parameters_bar, T::one(), row));
            break;
        };
        let layout = batch.operator.atom_layout();
        let Some(TapedRound { solved: previous, .. }) = rounds.last() else {
            for bounds_bar in bounds_bar.chunks_exact_mut(atoms) {
                weight_function.pull_back_first_bounds(parameters, layout, bounds_bar, &mut parameters_bar);
            }
            break;
        };
        // The weight function's adjoint turns the cotangent of the bounds into that of the responses, in place.
        for (bounds_bar, responses) in bounds_bar.chunks_exact_mut(atoms).zip(previous.responses.chunks_exact(atoms)) {
            weight_function.pull_back(parameters, layout, responses, bounds_bar, &mut parameters_bar);
        }
        z_bar = sweep.undo_responses(&bounds_bar, previous);
        add_scaled(&mut z_bar, T::one(), &start_bar);
    }
    sweep.undo_transition();
    Contribution {
        unknowns: sweep.weights_bar.iter().chain(parameters_bar.iter()).map(|slope| slope.real()).collect(),
        samples: reals(&sweep.y_bar),
        denoised: reals(&last.denoised),
        duals: batch.kept_duals(&last.duals),
        report: DerivativeReport::unrolled(batch, &last.reports, [4, 2]),
        reports: last.reports,
    }
}

struct TapedRound<'a, T: Float> {
    block: Block<'a, T>,
    tape: Tape<T>,
    solved: SolvedBlock<T>,
}

/// The inputs `u_k` and any residuals of one segment of iterations. Earlier segments are recomputed from checkpoints, with the same bits.
struct Tape<T: Float> {
    records: PooledBuffer<T>,
    /// The number of values in one iteration's record, and in the input with which it starts.
    width: usize,
    input_width: usize,
    /// The number of iterations in one segment.
    segment: usize,
    /// The state before each segment, up to the segment that is held.
    checkpoints: Vec<State<T>>,
}

impl<T: Float> Tape<T> {
    fn new(block: &Block<'_, T>, max_iterations: usize, budget: usize) -> Self {
        let input_width = block.state.z.len();
        let width = input_width + block.scaled_residual().len();
        // With shorter segments, the checkpoints would cost more than the tape saves.
        let min_segment = (2 * max_iterations).isqrt();
        let segment = (budget / (width * size_of::<T>())).max(min_segment);
        Self { records: PooledBuffer::new(), width, input_width, segment, checkpoints: Vec::new() }
    }

    /// Advances the block by one iteration, and records it.
    fn advance(&mut self, block: &mut Block<'_, T>) {
        let slot = block.state.iteration % self.segment;
        if slot == 0 {
            self.checkpoints.push(block.state.clone());
        }
        let record = &mut grow(&mut self.records.0, (slot + 1) * self.width)[slot * self.width..][..self.width];
        let (input, residual) = record.split_at_mut(self.input_width);
        block.advance_recording(input);
        residual.copy_from_slice(block.scaled_residual());
    }

    /// Returns `u_k` and its residual, with `k` counted from 1. Successive calls must not increase `k`.
    fn record(&mut self, k: usize, block: &mut Block<'_, T>) -> (&[T], &[T]) {
        let (segment, slot) = ((k - 1) / self.segment, (k - 1) % self.segment);
        if segment + 1 < self.checkpoints.len() {
            block.state = self.checkpoints.swap_remove(segment);
            self.checkpoints.truncate(segment);
            (0..=slot).for_each(|_| self.advance(block));
        }
        self.records.0[slot * self.width..][..self.width].split_at(self.input_width)
    }
}

/// The cotangents that iteration `k` is undone from.
#[derive(Clone)]
struct Cotangents<T> {
    /// `v_k`
    v: Buffer<T>,
    /// `ū_{k+1}`
    u_bar: Buffer<T>,
    /// The cotangent of the bounds so far. It is empty under the plain ℓ1 norm.
    bounds_bar: Buffer<T>,
}

impl<T: Float> Cotangents<T> {
    /// Corrects these duals' step from the cotangents `before`, for a `z_k` that is a constant and so passes nothing on.
    fn truncate(&mut self, duals: Range<usize>, clip: ClipAdjoint<T>, before: &Self) {
        for dual in duals {
            (self.v[dual], self.u_bar[dual]) = (-clip.beta * before.u_bar[dual], T::zero());
            if let Some(bound_bar) = self.bounds_bar.get_mut(dual) {
                *bound_bar = before.bounds_bar[dual];
            }
        }
    }
}

/// The adjoint of the clip and the momentum step, fused into a matrix product. From `z̄_k`, `u_k` and the bounds, it moves
/// the [`Cotangents`] back by one iteration.
#[derive(Clone, Copy)]
struct ClipAdjoint<T> {
    /// `1 + β_{k−1}`
    gain: T,
    /// `β_k`
    beta: T,
}

impl<T: Float> Update<T, 2, 3> for ClipAdjoint<T> {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        _: usize,
        z_bar: Vector<T, S>,
        [input, bound]: [Vector<T, S>; 2],
        [_, next_u_bar, bound_bar]: [Vector<T, S>; 3],
    ) -> [Vector<T, S>; 3] {
        let zero = z_bar.filled_with(T::zero());
        let u_bar = input.abs().select_le(bound, z_bar, zero);
        let to_bound = input.abs().select_le(bound, zero, zero.select_le(input, z_bar, -z_bar));
        let v = zero.filled_with(self.gain) * u_bar - zero.filled_with(self.beta) * next_u_bar;
        [v, u_bar, bound_bar + to_bound]
    }
}

/// The backward sweep over a block, with the gradients so far.
struct Sweep<'a, T> {
    solver: &'a SimdSolver<'a, T>,
    noisy: Buffer<T>,
    weights_bar: Buffer<T>,
    y_bar: Buffer<T>,
    transition_sums: Option<TransitionSums<T>>,
    /// Buffers with a value for each dual, and for each sample.
    by_atom: Buffer<T>,
    by_sample: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Sweep<'a, T> {
    fn new(solver: &'a SimdSolver<'a, T>, signals: &Range<usize>) -> Self {
        let noisy = converted(solver.batch.noisy.span(signals));
        let weights_bar = zeros(solver.batch.operator.weights().len());
        let transition_sums = solver.transition.is_some().then(|| TransitionSums::new(signals.len(), solver.atoms));
        let [y_bar, by_sample] = [noisy.len(); 2].map(zeros);
        let by_atom = zeros(signals.len() * solver.atoms);
        Self { solver, noisy, weights_bar, y_bar, transition_sums, by_atom, by_sample, scratch: zeros(0) }
    }

    /// Undoes `ŵ = y − Dz`, and returns `z̄`.
    fn undo_estimate(&mut self, w_bar: &[T], z: &[T]) -> Buffer<T> {
        let mut z_bar = zeros(z.len());
        add_scaled(&mut self.y_bar, T::one(), w_bar);
        self.by_sample.iter_mut().zip(w_bar).for_each(|(negated, &value)| *negated = -value);
        self.solver.kernel.correlate(&self.by_sample, z, &mut self.weights_bar, &mut self.scratch);
        self.solver.analyse(&self.by_sample, &mut z_bar, &mut self.scratch);
        z_bar
    }

    /// Undoes the responses `Dᵀŵ` of a round and then its estimate, and returns `z̄`.
    fn undo_responses(&mut self, responses_bar: &[T], solved: &SolvedBlock<T>) -> Buffer<T> {
        let mut w_bar = zeros(self.noisy.len());
        self.solver.kernel.correlate(&solved.denoised, responses_bar, &mut self.weights_bar, &mut self.scratch);
        self.solver.kernel.synthesise(responses_bar, &mut w_bar, &mut self.scratch);
        self.undo_estimate(&w_bar, &solved.duals)
    }

    /// Undoes a round, given the cotangent of its final duals. The `v` that results is the cotangent of its starting duals.
    fn undo_round(
        &mut self,
        TapedRound { mut block, mut tape, solved }: TapedRound<'_, T>,
        z_bar: &[T],
    ) -> Cotangents<T> {
        let atoms = self.solver.atoms;
        let negligible = z_bar.iter().fold(T::zero(), |max, value| max.max(value.abs())) * T::EPSILON * T::EPSILON;
        let betas = self.solver.batch.momentum_table(block.state.iteration);
        let bounds_bar = zeros(block.bounds.as_ref().map_or(0, |bounds| bounds.len()));
        let mut cotangents = Cotangents { v: zeros(z_bar.len()), u_bar: zeros(z_bar.len()), bounds_bar };
        let mut seeds = zeros(0);
        // A signal's constant state is `z` after this iteration, and after the one before. At 0, nothing is truncated.
        let differentiated = self.solver.batch.truncate.unwrap_or(usize::MAX);
        let last_constant =
            Vec::from_iter(solved.reports.iter().map(|report| report.iterations.saturating_sub(differentiated)));
        let first = last_constant.iter().min().map_or(1, |&k| k.max(2) - 1);
        for k in (first..=block.state.iteration).rev() {
            // Each signal's cotangent enters at the iteration where that signal stopped.
            seeds.clear();
            for (signal, _) in solved.reports.iter().enumerate().filter(|(_, report)| report.iterations == k) {
                let own = signal * atoms..(signal + 1) * atoms;
                grow(&mut seeds, z_bar.len())[own.clone()].copy_from_slice(&z_bar[own]);
            }
            let clip = ClipAdjoint { gain: T::one() + T::constant(betas[k - 1]), beta: T::constant(betas[k]) };
            let (input, residual) = tape.record(k, &mut block);
            let is_constant = |signal: &usize| [k, k + 1].contains(&last_constant[*signal]);
            let constant = Vec::from_iter((0..last_constant.len()).filter(is_constant));
            let before = (!constant.is_empty()).then(|| cotangents.clone());
            self.undo_iteration(&mut cotangents, clip, [input, block.bounds.as_deref().unwrap_or_default()], &seeds);
            if let Some(before) = before {
                constant
                    .iter()
                    .for_each(|signal| cotangents.truncate(signal * atoms..(signal + 1) * atoms, clip, &before));
            }
            if !residual.is_empty() {
                self.solver.kernel.correlate(residual, &cotangents.u_bar, &mut self.weights_bar, &mut self.scratch);
            }
            if k.is_multiple_of(FLUSH_INTERVAL) {
                flush(&mut cotangents.v, negligible);
                flush(&mut cotangents.u_bar, negligible);
            }
        }
        // The start is undone as an iteration with infinite bounds and no momentum.
        let bounds_bar = std::mem::replace(&mut cotangents.bounds_bar, zeros(0));
        grow(&mut seeds, z_bar.len()).fill(T::constant(f64::INFINITY));
        let identity = ClipAdjoint { gain: T::one(), beta: T::zero() };
        self.undo_iteration(&mut cotangents, identity, [&tape.checkpoints[0].z, &seeds], &[]);
        Cotangents { bounds_bar, ..cotangents }
    }

    /// Adds the terms of `v_k` and `z_k` to the gradients, and moves the cotangents back by one iteration. `seeds` are added
    /// to `z̄_k`, unless they are empty.
    fn undo_iteration(
        &mut self,
        Cotangents { v, u_bar, bounds_bar }: &mut Cotangents<T>,
        clip: ClipAdjoint<T>,
        [input, bounds]: [&[T]; 2],
        seeds: &[T],
    ) {
        let Self { solver, weights_bar, y_bar, transition_sums, by_atom, by_sample, scratch, .. } = self;
        if let (Some(transition), Some(sums)) = (&solver.transition, transition_sums) {
            std::mem::swap(v, by_atom);
            let start = if seeds.is_empty() { Start::Zero } else { Start::From(seeds) };
            solver.times_transition(transition, by_atom).update(start, clip, [input, bounds], [v, u_bar, bounds_bar]);
            return sums.add(input, bounds, by_atom);
        }
        let z = by_atom;
        clip_into(input, bounds, z);
        solver.kernel.synthesise(v, by_sample, scratch);
        for (value, y_bar) in by_sample.iter_mut().zip(y_bar.iter_mut()) {
            *value *= -solver.step;
            *y_bar -= *value;
        }
        solver.kernel.correlate(by_sample, z, weights_bar, scratch);
        solver.kernel.analyse_then(by_sample, v, scratch, &mut |offset, z_bar| {
            add_scaled(z_bar, T::one(), seeds.get(offset..).unwrap_or_default());
            let bounds = bounds.get(offset..).unwrap_or_default();
            let bounds_bar = bounds_bar.get_mut(offset..).unwrap_or_default();
            clip.apply_to_row(0, [&input[offset..], bounds], [z_bar, &mut u_bar[offset..], bounds_bar]);
        });
    }

    /// Undoes the forming of `A` and `c`, if the solver formed them: `D̄ += η y c̄ᵀ − η D(Ā + Āᵀ)` and `ȳ += η D c̄`.
    fn undo_transition(&mut self) {
        let SimdSolver { ref kernel, step, atoms, .. } = *self.solver;
        let Some(mut sums) = self.transition_sums.take() else { return };
        if sums.pending > 0 {
            sums.multiply_pending();
        }
        sums.c_bar.iter_mut().for_each(|value| *value *= step);
        kernel.correlate(&self.noisy, &sums.c_bar, &mut self.weights_bar, &mut self.scratch);
        kernel.synthesise(&sums.c_bar, &mut self.by_sample, &mut self.scratch);
        add_scaled(&mut self.y_bar, T::one(), &self.by_sample);
        symmetrise(&mut sums.a_bar, atoms, |above, below| above + below);
        let mut product = zeros(self.weights_bar.len());
        kernel.synthesise(&sums.a_bar, &mut product, &mut self.scratch);
        add_scaled(&mut self.weights_bar, -step, &product);
    }
}

/// The cotangents `Ā = Σ z_k v_kᵀ` and `c̄ = Σ v_k`. If the solver forms `A`, the sweep sums these in place of `D̄` and `ȳ`.
struct TransitionSums<T> {
    atoms: usize,
    a_bar: Buffer<T>,
    c_bar: Buffer<T>,
    /// The first `pending` rows of `zs` and `vs` are the `z_k` and `v_k` that `Ā` still lacks.
    zs: Packed<T>,
    vs: Packed<T>,
    pending: usize,
    clipped: Buffer<T>,
}

impl<T: Float> TransitionSums<T> {
    fn new(signals: usize, atoms: usize) -> Self {
        let [zs, vs] = [(); 2].map(|()| Packed::zeros(OUTER_PRODUCTS.next_multiple_of(signals), atoms));
        let [a_bar, c_bar] = [atoms, signals].map(|rows| zeros(rows * atoms));
        Self { atoms, a_bar, c_bar, zs, vs, pending: 0, clipped: zeros(0) }
    }

    /// Adds the terms of one iteration, whose `z_k` is `input` clipped to `bounds`.
    fn add(&mut self, input: &[T], bounds: &[T], v: &[T]) {
        let unlimited = T::constant(f64::INFINITY);
        if bounds.is_empty() {
            self.zs.fill(self.pending, input, T::one());
        } else {
            clip_into(input, bounds, grow(&mut self.clipped, input.len()));
            self.zs.fill(self.pending, &self.clipped, unlimited);
        }
        self.vs.fill(self.pending, v, unlimited);
        vectorised(
            #[inline(always)]
            || add_scaled(&mut self.c_bar, T::one(), v),
        );
        self.pending += v.len() / self.atoms;
        if self.pending >= OUTER_PRODUCTS {
            self.multiply_pending();
        }
    }

    fn multiply_pending(&mut self) {
        self.zs.add_transposed_product(&self.vs, std::mem::take(&mut self.pending), &mut self.a_bar);
    }
}

/// Clips the input to its bounds, or to 1 if `bounds` is empty.
fn clip_into<T: Float>(input: &[T], bounds: &[T], clipped: &mut [T]) {
    vectorised(
        #[inline(always)]
        move || match bounds {
            [] => clipped.iter_mut().zip(input).for_each(|(z, input)| *z = input.clamped(T::one())),
            _ => clipped.iter_mut().zip(input).zip(bounds).for_each(|((z, input), &bound)| *z = input.clamped(bound)),
        },
    );
}

/// Zeroes negligible cotangents, which would otherwise decay to subnormal numbers. Those are slow on some processors.
fn flush<T: Float>(values: &mut [T], negligible: T) {
    vectorised(
        #[inline(always)]
        move || values.iter_mut().for_each(|x| *x = if x.abs() <= negligible { T::zero() } else { *x }),
    );
}
