//! Vectorised reverse mode.
//!
//! An iteration is `z_k = clip(u_k)` with `u_k = A q_k + c`. Folding the momentum into the adjoint,
//! `v_k = (1 + β_k) ū_{k+1} − β_{k+1} ū_{k+2}`, gives a recurrence shaped like the forward one,
//! `ū_k = mask_k ⊙ A v_k`, and the gradient `η Σ_k [(y − D z_k) v_kᵀ − D v_k z_kᵀ]`. So the inputs
//! `u_k` are all that the tape needs. The rounds of a concave penalty are undone in turn, with its rule between them.

use std::ops::Range;

use pulp::Simd;

use super::objective::{Derivatives, Objective, Share};
use super::sums::{Carried, Sums, Unclip};
use super::tape::Tape;
use crate::operator::Float;
use crate::simd::{Buffer, Update, Vector, add_scaled, converted, grow, zeros};
use crate::solve::Batch;
use crate::solve::SimdSolver;
use crate::solve::momentum_table;
use crate::solve::{Block, SolvedBlock};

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
