//! Vectorised reverse mode.
//!
//! An iteration is `z_k = clip(u_k)` with `u_k = A q_k + c`. Folding the momentum into the adjoint,
//! `v_k = (1 + β_k) ū_{k+1} − β_{k+1} ū_{k+2}`, gives a recurrence shaped like the forward one,
//! `ū_k = mask_k ⊙ A v_k`, and the gradient `η Σ_k [(y − D z_k) v_kᵀ − D v_k z_kᵀ]`. So the inputs
//! `u_k` are all that the tape needs. The rounds of a concave penalty are undone in turn, with its rule between them.
//!
//! The record of every clip's input, within a memory budget.
//!
//! The tape holds one segment of iterations. When that fills, the solver's state is kept and the
//! segment is overwritten; going back, each earlier segment is recomputed from its state.
//!
//! One iteration of [reverse mode](self) undone, and the sums that it adds to.

use std::ops::Range;

use pulp::Simd;

use super::objective::{Derivatives, Objective, Share};
use crate::operator::Float;
use crate::simd::{
    Buffer, Packed, PooledBuffer, Start, Update, Vector, add_scaled, converted, grow, symmetrise, vectorised, zeros,
};
use crate::solve::{Batch, Block, SimdSolver, SolvedBlock, State, momentum_table};

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, tape_budget: usize) -> Derivatives {
    let simd = SimdSolver::<T>::new(batch);
    Derivatives::from_panels(batch, |signals| sweep(&simd, signals, objective, tape_budget))
}

fn sweep<T: Float>(
    simd: &SimdSolver<'_, T>,
    signals: Range<usize>,
    objective: Objective<'_>,
    tape_budget: usize,
) -> Share {
    let (Batch { problem, operator, stop, .. }, atoms, mut rounds) = (simd.batch, simd.atoms, Vec::new());
    let last = simd.solve_with(signals.clone(), |mut block| {
        let mut tape = Tape::new(signals.len() * atoms, stop.limit(), tape_budget / problem.penalty.rounds());
        let start = block.state.z.clone();
        let solved = block.solve(|block| tape.advance(block));
        rounds.push(TapedRound { block, tape, start, solved: solved.clone() });
        solved
    });

    let (mut sums, mut parameters_bar) = (Sums::new(simd, &signals), zeros(simd.parameters.len()));
    let mut seeds = sums.seed(&converted(&objective.cotangent(&signals, &last.denoised)), &last.duals);
    while let Some(round) = rounds.pop() {
        let (start_bar, mut bounds_bar) = round.undo(&mut sums, &seeds);
        let Some(weight_function) = problem.penalty.weight_function else { break };
        let (parameters, atom_layout, each) =
            (&simd.parameters, operator.atom_layout(), bounds_bar.chunks_exact_mut(atoms));
        let Some(TapedRound { solved: before, .. }) = rounds.last() else {
            each.for_each(|bar| {
                weight_function.pull_back_first_bounds(parameters, atom_layout, bar, &mut parameters_bar)
            });
            break;
        };
        for (bar, responses) in each.zip(before.responses.chunks_exact(atoms)) {
            weight_function.pull_back(parameters, atom_layout, responses, bar, &mut parameters_bar);
        }
        seeds = sums.seed_from_responses(&bounds_bar, before);
        add_scaled(&mut seeds, T::one(), &start_bar);
    }
    sums.finish();
    Share::new(&[&sums.weights[..], &parameters_bar].concat(), &sums.by_sample, &last.denoised, last.reports)
}

struct TapedRound<'a, T: Float> {
    block: Block<'a, T>,
    tape: Tape<T>,
    start: Buffer<T>,
    solved: SolvedBlock<T>,
}

impl<T: Float> TapedRound<'_, T> {
    /// From the cotangent of its last duals, those of its start and of any bounds.
    fn undo(self, sums: &mut Sums<'_, T>, seeds: &[T]) -> (Buffer<T>, Buffer<T>) {
        let (Self { mut block, mut tape, start, solved }, atoms) = (self, sums.simd.atoms);
        let negligible = seeds.iter().fold(T::zero(), |most, seed| most.max(seed.abs())) * T::EPSILON * T::EPSILON;
        let momentum = momentum_table(block.state.iteration);
        let mut carried = Carried {
            v: zeros(seeds.len()),
            later: zeros(seeds.len()),
            bounds: zeros(block.bounds.as_ref().map_or(0, |bounds| bounds.len())),
        };
        let (mut stops, mut starting) =
            (Vec::from_iter(solved.reports.iter().map(|report| report.iterations)), zeros(0));
        stops.sort_unstable();
        stops.dedup();
        for k in (1..=block.state.iteration).rev() {
            starting.clear();
            if stops.pop_if(|stop| *stop == k).is_some() {
                let rows = grow(&mut starting, seeds.len()).chunks_exact_mut(atoms).zip(seeds.chunks_exact(atoms));
                for ((starting, seeds), _) in rows.zip(&solved.reports).filter(|(_, report)| report.iterations == k) {
                    starting.copy_from_slice(seeds);
                }
            }
            let unclip = Unclip { gain: T::one() + T::constant(momentum[k - 1]), later_beta: T::constant(momentum[k]) };
            let input = tape.input(k, &mut block);
            sums.step_back(&mut carried, unclip, [input, block.bounds.as_deref().unwrap_or_default()], &starting);
            if k.is_multiple_of(16) {
                Flush(negligible).apply_to_row(0, [], [&mut carried.v]);
                Flush(negligible).apply_to_row(0, [], [&mut carried.later]);
            }
        }
        // The start was not clipped, and has no momentum behind it.
        grow(&mut starting, seeds.len()).fill(T::constant(f64::INFINITY));
        let bounds_bar = std::mem::replace(&mut carried.bounds, zeros(0));
        sums.step_back(&mut carried, Unclip { gain: T::one(), later_beta: T::zero() }, [&start, &starting], &[]);
        (carried.v, bounds_bar)
    }
}

/// Zeroes what is at most this. Adjoints that die away would end as subnormal numbers, which are slow on some processors.
#[derive(Clone, Copy)]
struct Flush<T>(T);

impl<T: Float> Update<T, 0, 1> for Flush<T> {
    #[inline(always)]
    fn apply<S: Simd>(
        self,
        _: usize,
        value: Vector<T, S>,
        _: [Vector<T, S>; 0],
        _: [Vector<T, S>; 1],
    ) -> [Vector<T, S>; 1] {
        [value.abs().select_le(value.filled_with(self.0), value.filled_with(T::zero()), value)]
    }
}

pub(super) struct Tape<T: Float> {
    values: PooledBuffer<T>,
    /// Values in one iteration, and iterations in one segment.
    width: usize,
    segment: usize,
    /// The state before each segment, up to the one that is held.
    checkpoints: Vec<State<T>>,
}

impl<T: Float> Tape<T> {
    pub fn new(width: usize, most_iterations: usize, budget: usize) -> Self {
        // Below this length, the checkpoints would cost more than the tape saves.
        let shortest = (2 * most_iterations).isqrt();
        let segment = (budget / (width * size_of::<T>())).max(shortest);
        Self { values: PooledBuffer::new(), width, segment, checkpoints: Vec::new() }
    }

    /// Advances the panel by one iteration, and records it.
    pub fn advance(&mut self, block: &mut Block<'_, T>) {
        let slot = block.state.iteration % self.segment;
        if slot == 0 {
            self.checkpoints.push(block.state.clone());
        }
        block.advance_recording(&mut grow(&mut self.values.0, (slot + 1) * self.width)[slot * self.width..]);
    }

    /// The input of iteration `k`, counted from 1. Successive calls must not increase `k`.
    pub fn input(&mut self, k: usize, block: &mut Block<'_, T>) -> &[T] {
        let (segment, slot) = ((k - 1) / self.segment, (k - 1) % self.segment);
        if segment + 1 < self.checkpoints.len() {
            block.state = self.checkpoints.swap_remove(segment);
            self.checkpoints.truncate(segment);
            (0..=slot).for_each(|_| self.advance(block));
        }
        &self.values.0[slot * self.width..][..self.width]
    }
}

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
