//! Vectorised forward mode. A dual number is laid down the rows of a panel: the first row is the
//! value and the others are tangents, so one product with `D` serves them all.
//!
//! What every form of forward mode shares: a few unknowns a pass, with the passes in parallel.
//!
//! Forward mode by the definition: the generic iteration on dual numbers. Every adjoint is tested against it.
//!
//! Vectorised forward mode for a dense dictionary, with the tangents across the lanes.
//!
//! With `A = I − ηDᵀD` and `w = y − Dq`, the clip's input has this tangent along the entry `(i, j)` of `D`:
//!
//! ```text
//! u̇ = A q̇ − η q_j D[i, ·]ᵀ + η w_i e_j
//! ```
//!
//! So a tangent costs one product, and only on the atoms that are not clipped. The twin supplies the values
//! and the clip's decisions, once for all the tangents of a pass.

use std::ops::Range;

use super::objective::{Derivatives, Objective};
use crate::operator::{Entry, Float};
use crate::paper::Momentum;
use crate::parallel;
use crate::scalar::{TANGENTS, add_tangents, passes, reals};
use crate::signals::{Matrix, dot};
use crate::simd::{Buffer, Left, Product, Right, Start, add_scaled, converted, grow, vectorised, zeros};
use crate::solve::{Batch, Block, Iteration, Parts, SimdSolver, extrapolate, iterate, solve_signal};

/// With the value, this fills whole tiles of the product.
const ROWS_OF_TANGENTS: usize = 31;

pub(super) fn differentiate<T: Float>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    mut entries: Vec<Entry>,
) -> Derivatives {
    let simd = SimdSolver::<T>::new(batch);
    if simd.transition.is_some() {
        return differentiate_dense(&simd, objective);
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

/// A signal that has been solved, for tangents to follow.
pub(super) struct Trajectory {
    pub signal: usize,
    /// As many as its own stop allowed, so that no pass has to look for the stop again.
    pub iterations: usize,
    pub cotangent: Vec<f64>,
}

/// `prepare` is given up to `width` unknowns, and `follow` finds one signal's derivatives in those.
pub(super) fn in_passes<P: Sync>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    width: usize,
    prepare: impl Fn(Range<usize>) -> P + Sync,
    follow: impl Fn(&P, &Trajectory) -> Vec<f64> + Sync,
) -> Derivatives {
    let solution = iterate(batch);
    let trajectory = |signal: usize| Trajectory {
        signal,
        iterations: solution.reports[signal].iterations,
        cotangent: objective.cotangent(&(signal..signal + 1), solution.denoised.signal(signal)),
    };
    let trails: Vec<Trajectory> = (0..batch.noisy.count()).map(trajectory).collect();
    let mut gradient = vec![0.0; batch.problem.unknown_count()];
    parallel::map(gradient.chunks_mut(width).enumerate(), |(index, gradient)| {
        let pass = prepare(index * width..index * width + gradient.len());
        let shares = parallel::map(&trails, |trajectory| follow(&pass, trajectory));
        shares.iter().for_each(|share| add_scaled(gradient, 1.0, share));
    });
    Derivatives::in_unknowns(gradient, solution)
}

pub(super) fn on_dual_numbers(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let seed = |unknowns: std::ops::Range<usize>| Parts::on_duals(batch, unknowns.start);
    in_passes(batch, objective, TANGENTS, seed, |parts, trajectory| {
        let denoised = if batch.problem.penalty.weight_function.is_some() {
            // Each round has a stop of its own.
            solve_signal(parts, batch, trajectory.signal).denoised
        } else {
            let mut iteration = Iteration::new(parts, batch, trajectory.signal);
            (0..trajectory.iterations).for_each(|_| iteration.advance());
            iteration.estimate()
        };
        let mut derivatives = vec![0.0; TANGENTS];
        add_tangents(&mut derivatives, &denoised, &trajectory.cotangent);
        derivatives
    })
}

/// The tangents of a block stay in the first cache, and those of a pass in the second.
const BLOCK: usize = 32;
const BLOCKS_IN_A_PASS: usize = 8;

fn differentiate_dense<T: Float>(simd: &SimdSolver<'_, T>, objective: Objective<'_>) -> Derivatives {
    let a = simd.batch.transition();
    let follow = |weights: &Range<usize>, trajectory: &Trajectory| follow(simd, &a, weights.clone(), trajectory);
    in_passes(simd.batch, objective, BLOCK * BLOCKS_IN_A_PASS, |weights| weights, follow)
}

fn follow<T: Float>(simd: &SimdSolver<'_, T>, a: &Matrix, weights: Range<usize>, trajectory: &Trajectory) -> Vec<f64> {
    let (SimdSolver { batch, length, atoms, step, .. }, signal) = (simd, trajectory.signal);
    let (mut values, mut tangents) = (Block::new(simd, signal..signal + 1), Tangents::new(simd, a, weights));
    let (noisy, mut scratch) = (converted(batch.noisy.signal(signal)), zeros(0));
    let [mut q, mut input, mut scaled_w] = [*atoms, *atoms, *length].map(zeros);
    for _ in 0..trajectory.iterations {
        q.copy_from_slice(&values.state.q);
        simd.residual(&noisy, &q, *step, &mut scaled_w, &mut scratch);
        values.advance_recording(&mut input);
        tangents.sort_atoms(&input);
        tangents.advance(&q, &scaled_w, T::constant(values.state.momenta[0].beta));
    }
    // ŵ = y − Dz
    simd.analyse(&converted(&trajectory.cotangent), &mut input, &mut scratch);
    let derivative = |block: &TangentBlock<T>, lane: usize| {
        let ((sample, atom), rows) = (block.entries[lane], tangents.atom_in.iter().zip(block.z.chunks_exact(BLOCK)));
        let through_duals: f64 = rows.map(|(&atom, z)| input[atom].real() * z[lane].real()).sum();
        -through_duals - trajectory.cotangent[sample] * values.state.z[atom].real()
    };
    tangents.blocks.iter().flat_map(|block| (0..block.entries.len()).map(|lane| derivative(block, lane))).collect()
}

/// A row for each atom, and a lane for each entry of `D`.
struct TangentBlock<T> {
    /// The sample `i` and the atom `j` of each lane.
    entries: Vec<(usize, usize)>,
    z: Buffer<T>,
    q: Buffer<T>,
    /// `−η D[i, ·]ᵀ`
    pull: Buffer<T>,
}

/// The atoms are kept in an order that has all those with a tangent first.
struct Tangents<T> {
    atom_in: Vec<usize>,
    row_of: Vec<usize>,
    live_rows: usize,
    /// For each atom, the iterations in a row that have clipped it.
    clipped_for: Vec<usize>,
    /// `A`, in the rows' order.
    a: Buffer<T>,
    blocks: Vec<TangentBlock<T>>,
    product: Buffer<T>,
}

impl<T: Float> Tangents<T> {
    fn new(simd: &SimdSolver<'_, T>, a: &Matrix, weights: Range<usize>) -> Self {
        let (d, length, atoms) = (simd.batch.operator.weights(), simd.length, simd.atoms);
        let block = |first: usize| {
            let entries: Vec<_> = (first..weights.end).take(BLOCK).map(|at| (at % length, at / length)).collect();
            let [z, q, mut pull] = [atoms * BLOCK; 3].map(zeros);
            for (atom, row) in pull.chunks_exact_mut(BLOCK).enumerate() {
                row.iter_mut().zip(&entries).for_each(|(pull, &(i, _))| *pull = -simd.step * T::constant(d[(i, atom)]));
            }
            TangentBlock { entries, z, q, pull }
        };
        Self {
            atom_in: (0..atoms).collect(),
            row_of: (0..atoms).collect(),
            live_rows: atoms,
            clipped_for: vec![0; atoms],
            a: converted(a.as_slice()),
            blocks: weights.clone().step_by(BLOCK).map(block).collect(),
            product: zeros(atoms * BLOCK),
        }
    }

    /// The momentum carries an atom's tangent through two clips, so only at the third is its row left out.
    fn sort_atoms(&mut self, input: &[T]) {
        for (atom, &input) in input.iter().enumerate() {
            self.clipped_for[atom] = if passes(input, T::one()) { 0 } else { self.clipped_for[atom] + 1 };
            let (row, is_live) = (self.row_of[atom], self.clipped_for[atom] < 3);
            if is_live && row >= self.live_rows {
                self.swap_rows(row, self.live_rows);
                self.live_rows += 1;
            } else if !is_live && row < self.live_rows {
                self.live_rows -= 1;
                self.swap_rows(row, self.live_rows);
            }
        }
    }

    fn swap_rows(&mut self, one: usize, other: usize) {
        let atoms = self.atom_in.len();
        let swap = |values: &mut [T], width: usize| {
            if let Ok([one, other]) = values.get_disjoint_mut([one, other].map(|row| row * width..(row + 1) * width)) {
                one.swap_with_slice(other);
            }
        };
        self.row_of.swap(self.atom_in[one], self.atom_in[other]);
        self.atom_in.swap(one, other);
        swap(&mut self.a, atoms);
        self.a.chunks_exact_mut(atoms).for_each(|row| row.swap(one, other));
        for TangentBlock { z, q, pull, .. } in &mut self.blocks {
            [z, q, pull].into_iter().for_each(|values| swap(values, BLOCK));
        }
    }

    /// One iteration, from the values `q` and `ηw` that it started with.
    fn advance(&mut self, q: &[T], scaled_w: &[T], beta: T) {
        let Self { atom_in, row_of, live_rows, clipped_for, a, blocks, product } = self;
        if *live_rows == 0 {
            return;
        }
        for block in blocks {
            let (left, right) = (Left::by_rows(a, atom_in.len()), Right::by_rows(&block.q, BLOCK));
            Product { size: [*live_rows, *live_rows, BLOCK], left, right }.write(Start::Zero, product);
            let mut own_q = [T::zero(); BLOCK];
            for (lane, &(i, j)) in block.entries.iter().enumerate() {
                own_q[lane] = q[j];
                if row_of[j] < *live_rows {
                    product[row_of[j] * BLOCK + lane] += scaled_w[i];
                }
            }
            let free = atom_in[..*live_rows].iter().map(|&atom| clipped_for[atom] == 0);
            block.clip_and_extrapolate(product, own_q, free, beta);
        }
    }
}

impl<T: Float> TangentBlock<T> {
    /// `product` lacks the pull, which each lane has `own_q` times.
    fn clip_and_extrapolate(&mut self, product: &[T], own_q: [T; BLOCK], free: impl Iterator<Item = bool>, beta: T) {
        let [product, pull] = [product, &self.pull].map(|values| values.as_chunks::<BLOCK>().0);
        let [q, z] = [&mut self.q, &mut self.z].map(|values| values.as_chunks_mut::<BLOCK>().0);
        vectorised(
            #[inline(always)]
            move || {
                for (row, is_free) in free.enumerate() {
                    let (product, pull, [mut next_q, mut next_z]) = (product[row], pull[row], [z[row]; 2]);
                    for lane in 0..BLOCK {
                        let input = (product[lane] + pull[lane] * own_q[lane]).flushed();
                        extrapolate(
                            if is_free { input } else { T::zero() },
                            beta,
                            &mut next_q[lane],
                            &mut next_z[lane],
                        );
                    }
                    (q[row], z[row]) = (next_q, next_z);
                }
            },
        );
    }
}
