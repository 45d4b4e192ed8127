//! Forward mode: the iterations carry a tangent for each unknown, and the gradient is `⟨r, ∂ŵ/∂θ⟩` for the cotangent `r`.
//!
//! One solve in plain numbers finds `r` and each signal's count of iterations. Then each *pass* repeats those iterations with
//! the tangents of a few unknowns. The generic pass runs the generic solver on dual numbers, and every adjoint is tested
//! against it. The paper's problem has two fast passes, which write out the tangent of the clip's input
//! `u = q + ηDᵀw`, where `w = y − Dq`:
//!
//! ```text
//! ẇ = −D q̇ − Ḋ q,   u̇ = q̇ + η (Dᵀẇ + Ḋᵀw)       the product rule, for any dictionary
//! u̇ = A q̇ − η q_j D[i, ·]ᵀ + η w_i e_j          along the entry (i, j) of a dense one, with A = I − ηDᵀD
//! ```
//!
//! The clip passes a tangent where `|u| ≤ 1`, and zeroes it elsewhere. So in the dense pass a tangent costs one product, and
//! only on the atoms that are not clipped.

use std::ops::Range;

use super::DerivativeReport;
use super::objective::{Derivatives, Objective};
use super::truncation::LateStarts;
use crate::operator::{Entry, Float};
use crate::parallel;
use crate::scalar::{TANGENTS, add_tangents, is_unclipped, reals};
use crate::signals::{Matrix, dot};
use crate::simd::{Buffer, Left, Product, Right, Start, add_scaled, converted, grow, vectorised, zeros};
use crate::solve::{Batch, Block, Iteration, Parts, SimdSolver, extrapolate, iterate_with_duals};

/// The number of tangents in a product-rule pass. With the row of values, they fill whole tiles of the matrix product.
const TANGENT_ROWS: usize = 31;
/// The number of tangents in a block of the dense pass, which then stays in the L1 cache.
const LANES: usize = 32;
/// The number of blocks in a dense pass, which then stays in the L2 cache.
const BLOCKS_PER_PASS: usize = 8;

pub(super) fn has_fast_path(batch: &Batch<'_>) -> bool {
    batch.runs_simd() && batch.problem.is_plain() && batch.problem.dictionary().is_some() && batch.truncate.is_none()
}

pub(super) fn differentiate<T: Float>(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let Some(mut entries) = has_fast_path(batch).then(|| batch.operator.entries()).flatten() else {
        return on_dual_numbers(batch, objective);
    };
    let solver = SimdSolver::<T>::new(batch);
    if solver.transition.is_some() {
        let a = batch.transition();
        let pass = |weights: &Range<usize>, trajectory: &_| dense_pass(&solver, &a, weights.clone(), trajectory);
        return in_passes(batch, objective, LANES * BLOCKS_PER_PASS, |weights| weights, pass);
    }
    entries.sort_by_key(|entry| entry.weight);
    let pass =
        |weights: &Range<usize>, trajectory: &_| product_rule_pass(&solver, &entries, weights.clone(), trajectory);
    in_passes(batch, objective, TANGENT_ROWS, |weights| weights, pass)
}

/// A solved signal, whose iterations each pass repeats without testing for the stop again.
struct Trajectory {
    signal: usize,
    iterations: usize,
    cotangent: Vec<f64>,
    late_starts: LateStarts,
}

/// Runs the passes in parallel. `seed` sets up a pass for at most `width` unknowns, and `pass` returns one signal's
/// derivatives in them.
fn in_passes<P: Sync>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    width: usize,
    seed: impl Fn(Range<usize>) -> P + Sync,
    pass: impl Fn(&P, &Trajectory) -> Vec<f64> + Sync,
) -> Derivatives {
    let (solution, duals) = iterate_with_duals(batch);
    let trajectories = parallel::map(solution.reports.iter().enumerate(), |(signal, report)| {
        let cotangent = objective.cotangent(&(signal..signal + 1), solution.denoised.signal(signal));
        Trajectory { signal, iterations: report.iterations, cotangent, late_starts: LateStarts::new(batch, signal) }
    });
    let mut unknowns = vec![0.0; batch.problem.unknown_count()];
    parallel::map(unknowns.chunks_mut(width).enumerate(), |(index, gradient)| {
        let seeded = seed(index * width..index * width + gradient.len());
        for derivatives in parallel::map(&trajectories, |trajectory| pass(&seeded, trajectory)) {
            add_scaled(gradient, 1.0, &derivatives);
        }
    });
    let report = DerivativeReport::unrolled(batch, &solution.reports, [2 * unknowns.len(), unknowns.len()]);
    Derivatives::in_unknowns(batch, unknowns, (solution, duals), report)
}

fn on_dual_numbers(batch: &Batch<'_>, objective: Objective<'_>) -> Derivatives {
    let seed = |unknowns: Range<usize>| Parts::on_duals(batch, unknowns.start);
    in_passes(batch, objective, TANGENTS, seed, |parts, trajectory| {
        let denoised = if batch.problem.penalty.weight_function.is_some() || batch.truncate.is_some() {
            // The report has only the total count of iterations, so each round must find its start and its stop.
            trajectory.late_starts.solve(parts, batch).denoised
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

/// Every array has the values in its first row and a tangent in each other row, so one product with `D` serves them all.
/// The entries of `D` must be sorted by weight.
fn product_rule_pass<T: Float>(
    solver: &SimdSolver<'_, T>,
    entries: &[Entry],
    weights: Range<usize>,
    &Trajectory { signal, iterations, ref cotangent, .. }: &Trajectory,
) -> Vec<f64> {
    let SimdSolver { batch, length, atoms, step, .. } = *solver;
    let [first, end] =
        [weights.start, weights.end].map(|weight| entries.partition_point(|entry| entry.weight < weight));
    // Each of these entries of `Ḋ` comes with the row of its weight's tangent.
    let seeds = Vec::from_iter(entries[first..end].iter().map(|&entry| (entry.weight - weights.start + 1, entry)));
    let with_zero_tangents = |values: &[f64]| {
        let mut rows = zeros::<T>((weights.len() + 1) * values.len());
        rows[..values.len()].copy_from_slice(&converted(values));
        rows
    };
    let noisy = with_zero_tangents(batch.noisy.signal(signal));
    let scaled_residual = |duals: &[T], scale: T, output: &mut [T], scratch: &mut Buffer<T>| {
        solver.residual(&noisy, duals, scale, output, scratch);
        for (row, entry) in &seeds {
            output[row * length + entry.sample] -= scale * T::constant(entry.sign) * duals[entry.atom];
        }
    };

    let mut z = with_zero_tangents(&batch.start_of(signal..signal + 1));
    let (mut q, mut w, mut scratch) = (z.clone(), noisy.clone(), zeros(0));
    for &beta in &batch.momentum_table(iterations)[1..] {
        scaled_residual(&q, step, &mut w, &mut scratch);
        solver.kernel.analyse(&w, &mut q, &mut scratch);
        for (row, entry) in &seeds {
            q[row * atoms + entry.atom] += T::constant(entry.sign) * w[entry.sample];
        }
        clip_and_extrapolate_rows(&mut q, &mut z, T::constant(beta), grow(&mut scratch, atoms));
    }
    scaled_residual(&z, T::one(), &mut w, &mut scratch);
    w.chunks_exact(length).skip(1).map(|tangent| dot(&reals(tangent), cotangent)).collect()
}

/// Turns the clip's input into the next `q`, and updates `z`. `value` is a buffer for one row.
fn clip_and_extrapolate_rows<T: Float>(input: &mut [T], z: &mut [T], beta: T, value: &mut [T]) {
    let atoms = value.len();
    value.copy_from_slice(&input[..atoms]);
    vectorised(
        #[inline(always)]
        || {
            for (row, (input, z)) in input.chunks_exact_mut(atoms).zip(z.chunks_exact_mut(atoms)).enumerate() {
                for ((input, z), &value) in input.iter_mut().zip(z).zip(&*value) {
                    let (flushed, is_free) = (input.flushed(), is_unclipped(value, T::one()));
                    let tangent = if is_free { flushed } else { T::zero() };
                    let clipped = if row == 0 { value.clamped(T::one()) } else { tangent };
                    extrapolate(clipped, beta, input, z);
                }
            }
        },
    );
}

/// The SIMD solver supplies the values and the clip's decisions, once for all the tangents of the pass.
fn dense_pass<T: Float>(
    solver: &SimdSolver<'_, T>,
    a: &Matrix,
    weights: Range<usize>,
    &Trajectory { signal, iterations, ref cotangent, .. }: &Trajectory,
) -> Vec<f64> {
    let mut values = Block::new(solver, signal..signal + 1);
    let mut tangents = DenseTangents::new(solver, a, weights);
    let noisy = converted(solver.batch.noisy.signal(signal));
    let [mut q, mut u, mut scaled_w, mut scratch] = [solver.atoms, solver.atoms, solver.length, 0].map(zeros);
    for _ in 0..iterations {
        q.copy_from_slice(&values.state.q);
        solver.residual(&noisy, &q, solver.step, &mut scaled_w, &mut scratch);
        values.advance_recording(&mut u);
        tangents.partition_rows(&u);
        tangents.advance(&q, &scaled_w, T::constant(values.state.momenta[0].beta));
    }
    // Since ŵ = y − Dz, the derivative along the entry (i, j) is −⟨Dᵀr, ż⟩ − r_i z_j.
    solver.analyse(&converted(cotangent), &mut u, &mut scratch);
    let derivative = |block: &TangentBlock<T>, lane: usize| {
        let (i, j) = block.entries[lane];
        let rows = tangents.atom_of_row.iter().zip(block.z.chunks_exact(LANES));
        let through_duals: f64 = rows.map(|(&atom, z)| u[atom].real() * z[lane].real()).sum();
        -through_duals - cotangent[i] * values.state.z[j].real()
    };
    tangents.blocks.iter().flat_map(|block| (0..block.entries.len()).map(|lane| derivative(block, lane))).collect()
}

/// Tangents with a row for each atom, and a lane for each entry of `D`.
struct TangentBlock<T> {
    /// The sample `i` and the atom `j` of each lane.
    entries: Vec<(usize, usize)>,
    z: Buffer<T>,
    q: Buffer<T>,
    /// The constant factor `−η D[i, ·]ᵀ` of each lane.
    d_rows: Buffer<T>,
}

/// The tangents of a dense pass. The rows are permuted so that the *active* ones, which may be nonzero, come first.
struct DenseTangents<T> {
    atom_of_row: Vec<usize>,
    row_of_atom: Vec<usize>,
    active_rows: usize,
    /// The number of consecutive iterations that have clipped each atom.
    clipped_for: Vec<usize>,
    /// The matrix `A`, permuted like the rows.
    a: Buffer<T>,
    blocks: Vec<TangentBlock<T>>,
    product: Buffer<T>,
}

impl<T: Float> DenseTangents<T> {
    fn new(solver: &SimdSolver<'_, T>, a: &Matrix, weights: Range<usize>) -> Self {
        let SimdSolver { batch, length, atoms, step, .. } = *solver;
        let d = batch.operator.weights();
        let block = |first: usize| {
            let entries =
                Vec::from_iter((first..weights.end).take(LANES).map(|index| (index % length, index / length)));
            let [z, q, mut d_rows] = [atoms * LANES; 3].map(zeros);
            for (atom, row) in d_rows.chunks_exact_mut(LANES).enumerate() {
                row.iter_mut().zip(&entries).for_each(|(lane, &(i, _))| *lane = -step * T::constant(d[(i, atom)]));
            }
            TangentBlock { entries, z, q, d_rows }
        };
        Self {
            atom_of_row: (0..atoms).collect(),
            row_of_atom: (0..atoms).collect(),
            active_rows: atoms,
            clipped_for: vec![0; atoms],
            a: converted(a.as_slice()),
            blocks: weights.clone().step_by(LANES).map(block).collect(),
            product: zeros(atoms * LANES),
        }
    }

    /// Updates the active rows from the clip's input. The momentum carries a tangent through two clips, so a row becomes
    /// inactive only at the third.
    fn partition_rows(&mut self, u: &[T]) {
        for (atom, &u) in u.iter().enumerate() {
            self.clipped_for[atom] = if is_unclipped(u, T::one()) { 0 } else { self.clipped_for[atom] + 1 };
            let row = self.row_of_atom[atom];
            let is_active = self.clipped_for[atom] < 3;
            if is_active && row >= self.active_rows {
                self.swap_rows(row, self.active_rows);
                self.active_rows += 1;
            } else if !is_active && row < self.active_rows {
                self.active_rows -= 1;
                self.swap_rows(row, self.active_rows);
            }
        }
    }

    fn swap_rows(&mut self, one: usize, other: usize) {
        let atoms = self.atom_of_row.len();
        let swap = |values: &mut [T], width: usize| {
            if let Ok([one, other]) = values.get_disjoint_mut([one, other].map(|row| row * width..(row + 1) * width)) {
                one.swap_with_slice(other);
            }
        };
        self.row_of_atom.swap(self.atom_of_row[one], self.atom_of_row[other]);
        self.atom_of_row.swap(one, other);
        swap(&mut self.a, atoms);
        self.a.chunks_exact_mut(atoms).for_each(|row| row.swap(one, other));
        for TangentBlock { z, q, d_rows, .. } in &mut self.blocks {
            [z, q, d_rows].into_iter().for_each(|values| swap(values, LANES));
        }
    }

    /// Takes one iteration, given the values `q` and `ηw` that it started from.
    fn advance(&mut self, q: &[T], scaled_w: &[T], beta: T) {
        let Self { atom_of_row, row_of_atom, active_rows, clipped_for, a, blocks, product } = self;
        if *active_rows == 0 {
            return;
        }
        for block in blocks {
            let (left, right) = (Left::by_rows(a, atom_of_row.len()), Right::by_rows(&block.q, LANES));
            Product { size: [*active_rows, *active_rows, LANES], left, right }.write(Start::Zero, product);
            let mut q_j = [T::zero(); LANES];
            for (lane, &(i, j)) in block.entries.iter().enumerate() {
                q_j[lane] = q[j];
                if row_of_atom[j] < *active_rows {
                    product[row_of_atom[j] * LANES + lane] += scaled_w[i];
                }
            }
            let free = atom_of_row[..*active_rows].iter().map(|&atom| clipped_for[atom] == 0);
            block.clip_and_extrapolate(product, q_j, free, beta);
        }
    }
}

impl<T: Float> TangentBlock<T> {
    /// Completes `u̇` from `product = A q̇ + η w_i e_j`, and updates the tangents of `z` and `q` from it.
    fn clip_and_extrapolate(&mut self, product: &[T], q_j: [T; LANES], free: impl Iterator<Item = bool>, beta: T) {
        let [product, d_rows] = [product, &self.d_rows].map(|values| values.as_chunks::<LANES>().0);
        let [q, z] = [&mut self.q, &mut self.z].map(|values| values.as_chunks_mut::<LANES>().0);
        vectorised(
            #[inline(always)]
            move || {
                for (row, is_free) in free.enumerate() {
                    let (product, d_row, [mut next_q, mut next_z]) = (product[row], d_rows[row], [z[row]; 2]);
                    for lane in 0..LANES {
                        let input = (product[lane] + d_row[lane] * q_j[lane]).flushed();
                        let clipped = if is_free { input } else { T::zero() };
                        extrapolate(clipped, beta, &mut next_q[lane], &mut next_z[lane]);
                    }
                    (q[row], z[row]) = (next_q, next_z);
                }
            },
        );
    }
}
