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
use super::passes::{Trajectory, in_passes};
use crate::operator::Float;
use crate::scalar::passes;
use crate::signals::Matrix;
use crate::simd::{Buffer, Left, Product, Right, Start, converted, vectorised, zeros};
use crate::solve::Block;
use crate::solve::SimdSolver;
use crate::solve::extrapolate;

/// The tangents of a block stay in the first cache, and those of a pass in the second.
const BLOCK: usize = 32;
const BLOCKS_IN_A_PASS: usize = 8;

pub(super) fn differentiate<T: Float>(simd: &SimdSolver<'_, T>, objective: Objective<'_>) -> Derivatives {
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
