//! Vectorised reverse mode.
//!
//! An iteration is `z_k = clip(u_k)` with `u_k = A q_k + c`. Folding the momentum into the adjoint,
//! `v_k = (1 + β_k) ū_{k+1} − β_{k+1} ū_{k+2}`, gives a recurrence shaped like the forward one,
//! `ū_k = mask_k ⊙ A v_k`, and the gradient `η Σ_k [(y − D z_k) v_kᵀ − D v_k z_kᵀ]`. So the inputs
//! `u_k` are all that the tape needs. The rounds of a concave penalty are undone in turn, with its rule between them.

use std::ops::Range;

use super::objective::{Derivatives, Objective, Share};
use super::tape::Tape;
use crate::operator::{Finish, Float};
use crate::scalar::passes;
use crate::simd::{Buffer, Left, Product, Right, Start, add_scaled, converted, vectorised, zeros};
use crate::solve::momentum::Momentum;
use crate::solve::panel::{Panel, SolvedPanel};
use crate::solve::twin::Twin;
use crate::solve::{Batch, panel_in_rounds};

/// Iterations whose outer products are summed by one matrix product.
const CHUNK: usize = 8;

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>, tape_budget: usize) -> Derivatives {
    let twin = Twin::<T>::new(batch);
    Derivatives::from_panels(batch, |signals| sweep(&twin, signals, objective, tape_budget))
}

fn sweep<T: Float>(twin: &Twin<'_, T>, signals: Range<usize>, objective: Objective<'_>, tape_budget: usize) -> Share {
    let (Batch { problem, operator, stop, .. }, atoms, mut rounds) = (twin.batch, twin.atoms, Vec::new());
    let last = panel_in_rounds(twin, signals.clone(), |mut panel| {
        let mut tape = Tape::new(signals.len() * atoms, stop.limit(), tape_budget / problem.charge.rounds());
        let start = panel.state.z.clone();
        let solved = panel.solve(|panel| tape.advance(panel));
        rounds.push(TapedRound { panel, tape, start, solved: solved.clone() });
        solved
    });

    let (mut sums, mut parameters_bar) = (Sums::new(twin, &signals), zeros(twin.parameters.len()));
    let mut seeds = sums.seed(&converted(&objective.cotangent(&signals, &last.denoised)), &last.duals);
    while let Some(round) = rounds.pop() {
        let (start_bar, mut bounds_bar) = round.undo(&mut sums, &seeds);
        let Some(rule) = problem.charge.rule else { break };
        let (parameters, lattice, each) = (&twin.parameters, operator.lattice(), bounds_bar.chunks_exact_mut(atoms));
        let Some(TapedRound { solved: before, .. }) = rounds.last() else {
            each.for_each(|bar| rule.pull_back_first(parameters, lattice, bar, &mut parameters_bar));
            break;
        };
        for (bar, responses) in each.zip(before.responses.chunks_exact(atoms)) {
            rule.pull_back(parameters, lattice, responses, bar, &mut parameters_bar);
        }
        seeds = sums.seed_from_responses(&bounds_bar, before);
        add_scaled(&mut seeds, T::one(), &start_bar);
    }
    sums.settle();
    Share::new(&[&sums.weights[..], &parameters_bar].concat(), &sums.by_sample, &last.denoised, last.reports)
}

struct TapedRound<'a, T: Float> {
    panel: Panel<'a, T>,
    tape: Tape<T>,
    start: Buffer<T>,
    solved: SolvedPanel<T>,
}

impl<T: Float> TapedRound<'_, T> {
    /// From the cotangent of its last duals, those of its start and of any bounds.
    fn undo(self, sums: &mut Sums<'_, T>, seeds: &[T]) -> (Buffer<T>, Buffer<T>) {
        let (Self { mut panel, mut tape, start, solved }, atoms) = (self, sums.twin.atoms);
        let negligible = seeds.iter().fold(T::zero(), |most, seed| most.max(seed.abs())) * T::EPSILON * T::EPSILON;
        let (momentum, unlimited) = (Momentum::table(panel.state.iteration), T::constant(f64::INFINITY));
        let [mut v, mut later] = [seeds.len(); 2].map(zeros);
        let [mut clipped, mut bounds_bar] = [panel.bounds.as_ref().map_or(0, |bounds| bounds.len()); 2].map(zeros);
        let mut stops: Vec<usize> = solved.reports.iter().map(|report| report.iterations).collect();
        stops.sort_unstable();
        stops.dedup();
        for k in (1..=panel.state.iteration).rev() {
            let (input, bounds) = (tape.input(k, &mut panel), panel.bounds.as_deref());
            let betas = [momentum[k - 1], momentum[k]].map(T::constant);
            let stops_here = |signal: usize| solved.reports[signal].iterations == k;
            let any_stop = stops.pop_if(|stop| *stop == k).is_some();
            bounds.inspect(|bounds| clip(input, bounds, &mut clipped));
            let (z, limit) = if bounds.is_some() { (&clipped[..], unlimited) } else { (input, T::one()) };
            sums.step_back(&mut v, z, limit, &mut |offset, z_bar| {
                if any_stop {
                    for (index, z_bar) in
                        z_bar.chunks_mut(atoms).enumerate().filter(|(index, _)| stops_here(offset / atoms + index))
                    {
                        add_scaled(z_bar, T::one(), &seeds[offset + index * atoms..]);
                    }
                }
                let (input, later) = (&input[offset..], &mut later[offset..]);
                let Some(bounds) = bounds else { return mask_and_extrapolate(z_bar, input, later, betas, T::one()) };
                credit_bounds(z_bar, input, &bounds[offset..], &mut bounds_bar[offset..]);
                mask_and_extrapolate(z_bar, input, later, betas, unlimited);
            });
            if k.is_multiple_of(2 * CHUNK) {
                flush_to_zero(&mut v, negligible);
                flush_to_zero(&mut later, negligible);
            }
        }
        sums.step_back(&mut v, &start, unlimited, &mut |_, _| {});
        (v, bounds_bar)
    }
}

fn clip<T: Float>(input: &[T], bounds: &[T], clipped: &mut [T]) {
    vectorised(
        #[inline(always)]
        move || {
            for ((clipped, input), &bound) in clipped.iter_mut().zip(input).zip(bounds) {
                *clipped = input.clamped(bound);
            }
        },
    );
}

/// Moves the cotangent of each dual that was clipped to its bound.
fn credit_bounds<T: Float>(z_bar: &mut [T], input: &[T], bounds: &[T], bounds_bar: &mut [T]) {
    vectorised(
        #[inline(always)]
        move || {
            for (((z_bar, &input), &bound), bound_bar) in z_bar.iter_mut().zip(input).zip(bounds).zip(bounds_bar) {
                let (value, is_free) = (*z_bar, passes(input, bound));
                let signed = if input < T::zero() { -value } else { value };
                *bound_bar += if is_free { T::zero() } else { signed };
                *z_bar = if is_free { value } else { T::zero() };
            }
        },
    );
}

/// Turns `z̄_k` into `v_{k−1}`, and `later` from `ū_{k+1}` into `ū_k`.
fn mask_and_extrapolate<T: Float>(z_bar: &mut [T], input: &[T], later: &mut [T], [beta, later_beta]: [T; 2], limit: T) {
    let gain = T::one() + beta;
    vectorised(
        #[inline(always)]
        || {
            for ((z_bar, &input), later) in z_bar.iter_mut().zip(input).zip(later) {
                let value = *z_bar;
                let u_bar = if passes(input, limit) { value } else { T::zero() };
                *z_bar = gain * u_bar - later_beta * *later;
                *later = u_bar;
            }
        },
    );
}

/// Adjoints that die away would end as subnormal numbers, which are slow on some processors.
fn flush_to_zero<T: Float>(values: &mut [T], negligible: T) {
    vectorised(
        #[inline(always)]
        move || values.iter_mut().for_each(|value| *value = if value.abs() < negligible { T::zero() } else { *value }),
    );
}

/// The gradients in the weights and in the signals, as the sweep builds them up.
struct Sums<'a, T> {
    twin: &'a Twin<'a, T>,
    noisy: Buffer<T>,
    weights: Buffer<T>,
    by_sample: Buffer<T>,
    /// The `z_k` and `v_k` that wait to be multiplied, and how many values each holds.
    zs: Buffer<T>,
    vs: Buffer<T>,
    waiting: usize,
    /// With `A`, the sums `Ā = Σ z_k v_kᵀ` and `c̄ = Σ v_k` stand in for the gradients until the end.
    a_bar: Buffer<T>,
    c_bar: Buffer<T>,
    signal: Buffer<T>,
    scratch: Buffer<T>,
}

impl<'a, T: Float> Sums<'a, T> {
    fn new(twin: &'a Twin<'a, T>, signals: &Range<usize>) -> Self {
        let width = signals.len() * twin.atoms;
        let with_gram = |size: usize| zeros(if twin.gram.is_some() { size } else { 0 });
        Self {
            twin,
            noisy: converted(twin.batch.noisy.span(signals)),
            weights: zeros(twin.batch.operator.weights().len()),
            by_sample: zeros(signals.len() * twin.length),
            zs: zeros(if twin.gram.is_some() { CHUNK * width } else { width }),
            vs: with_gram(CHUNK * width),
            waiting: 0,
            a_bar: with_gram(twin.atoms.saturating_mul(twin.atoms)),
            c_bar: with_gram(width),
            signal: zeros(signals.len() * twin.length),
            scratch: zeros(0),
        }
    }

    /// Undoes `ŵ = y − Dz`, and returns `z̄`.
    fn seed(&mut self, w_bar: &[T], duals: &[T]) -> Buffer<T> {
        let mut seeds = zeros(duals.len());
        add_scaled(&mut self.by_sample, T::one(), w_bar);
        self.signal.iter_mut().zip(w_bar).for_each(|(negated, &value)| *negated = -value);
        self.twin.kernel.correlate(&self.signal, duals, &mut self.weights, &mut self.scratch);
        self.twin.analyse(&self.signal, &mut seeds, &mut self.scratch);
        seeds
    }

    /// The same after undoing `u = Dᵀŵ`.
    fn seed_from_responses(&mut self, u_bar: &[T], solved: &SolvedPanel<T>) -> Buffer<T> {
        let mut w_bar = zeros(self.signal.len());
        self.twin.kernel.correlate(&solved.denoised, u_bar, &mut self.weights, &mut self.scratch);
        self.twin.kernel.synthesise(u_bar, &mut w_bar, &mut self.scratch);
        self.seed(&w_bar, &solved.duals)
    }

    /// Adds the terms of `v` and of `z`, which is `input` clipped to `limit`. Then `v ← A v`.
    fn step_back(&mut self, v: &mut [T], input: &[T], limit: T, finish: Finish<'_, T>) {
        let (twin, slot) = (self.twin, self.waiting..self.waiting + v.len());
        let z = &mut self.zs[slot.clone()];
        if let Some(gram) = &twin.gram {
            let (kept, c_bar, given) = (&mut self.vs[slot.clone()], &mut self.c_bar[..], &*v);
            vectorised(
                #[inline(always)]
                move || {
                    for (((z, input), (kept, c_bar)), &v) in
                        z.iter_mut().zip(input).zip(kept.iter_mut().zip(c_bar)).zip(given)
                    {
                        (*z, *kept, *c_bar) = (input.clamped(limit), v, *c_bar + v);
                    }
                },
            );
            twin.apply_gram(gram, &self.vs[slot.clone()], Start::Zero, v);
            finish(0, v);
            self.waiting = slot.end;
            if self.waiting == self.vs.len() {
                self.multiply_waiting();
            }
        } else {
            vectorised(
                #[inline(always)]
                move || z.iter_mut().zip(input).for_each(|(z, input)| *z = input.clamped(limit)),
            );
            let Self { noisy, weights, by_sample, zs, signal, scratch, .. } = self;
            twin.residual(noisy, zs, twin.step, signal, scratch);
            twin.kernel.correlate(signal, v, weights, scratch);
            twin.kernel.synthesise(v, signal, scratch);
            for (pulled, total) in signal.iter_mut().zip(by_sample.iter_mut()) {
                *pulled *= -twin.step;
                *total -= *pulled;
            }
            twin.kernel.correlate(signal, zs, weights, scratch);
            twin.kernel.analyse(signal, v, scratch, finish);
        }
    }

    fn multiply_waiting(&mut self) {
        let (atoms, vs) = (self.twin.atoms, &self.vs[..self.waiting]);
        let (left, right) = (Left::by_columns(&self.zs, atoms), Right::by_rows(vs, atoms));
        Product { size: [atoms, self.waiting / atoms, atoms], left, right }.write(Start::Output, &mut self.a_bar);

        self.waiting = 0;
    }

    /// Adds `η y c̄ᵀ − η D(Ā + Āᵀ)` to the gradient in the weights, and `η D c̄` to that in the signals.
    fn settle(&mut self) {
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
        for row in 0..*atoms {
            for column in 0..=row {
                let sum = self.a_bar[row * atoms + column] + self.a_bar[column * atoms + row];
                (self.a_bar[row * atoms + column], self.a_bar[column * atoms + row]) = (sum, sum);
            }
        }
        let mut product = zeros(self.weights.len());
        kernel.synthesise(&self.a_bar, &mut product, &mut self.scratch);
        add_scaled(&mut self.weights, -*step, &product);
    }
}
