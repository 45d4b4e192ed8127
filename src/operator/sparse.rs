//! Sparse dictionaries: a user's sparse matrix, and a graph's weighted incidence matrix.
//!
//! The products and the norm bound take time linear in the number of entries.
//!
//! Invariant: each signal has a lane of its own and meets the entries in their order, so its products do not depend on
//! the other signals.

use super::{BoundOperator, Entry, Finish, Kernel};
use crate::signals::{Matrix, largest_magnitude};
use crate::simd::{Buffer, Real, grow, vectorised};

/// The number of power iterations that tighten the norm bound. It is a heuristic: any count gives a valid bound.
const POWER_ITERATIONS: usize = 12;
/// The offset that keeps every entry of the iteration's vector positive, as the bound requires.
const POSITIVITY_OFFSET: f64 = 1e-3;

pub(super) struct Sparse<'a> {
    length: usize,
    atoms: usize,
    entries: Vec<Entry>,
    weights: &'a Matrix,
}

impl<'a> Sparse<'a> {
    /// The matrix with one weight at each of these positions, which are a sample and an atom.
    pub fn at_positions([length, atoms]: [usize; 2], positions: &[[usize; 2]], weights: &'a Matrix) -> Self {
        let entry = |(weight, &[sample, atom]): (usize, &[usize; 2])| Entry { sample, atom, weight, sign: 1.0 };
        Self { length, atoms, entries: positions.iter().enumerate().map(entry).collect(), weights }
    }

    /// The matrix with the atom `weight · (e_b − e_a)` for each edge `(a, b)`.
    pub fn incidence(nodes: usize, edges: &[[usize; 2]], weights: &'a Matrix) -> Self {
        let ends = |(edge, &[from, to]): (usize, &[usize; 2])| {
            [(from, -1.0), (to, 1.0)].map(|(sample, sign)| Entry { sample, atom: edge, weight: edge, sign })
        };
        Self { length: nodes, atoms: edges.len(), entries: edges.iter().enumerate().flat_map(ends).collect(), weights }
    }
}

impl BoundOperator for Sparse<'_> {
    fn length(&self) -> usize {
        self.length
    }

    fn atoms(&self) -> usize {
        self.atoms
    }

    fn weights(&self) -> &Matrix {
        self.weights
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        Some(self.entries.clone())
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(SparseKernel::new(self))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(SparseKernel::new(self))
    }

    /// For any positive `x`, `max (|D||D|ᵀx) / x` bounds `‖DDᵀ‖₂` (Collatz 1942, Math. Z. 48). Power iterations on `x`
    /// tighten the bound.
    fn squared_norm_bound(&self, warm_start: &mut Vec<f64>) -> f64 {
        let Self { entries, weights, .. } = self;
        if warm_start.len() != self.length {
            *warm_start = vec![1.0; self.length];
        }
        let mut bound = f64::INFINITY;
        for _ in 0..POWER_ITERATIONS {
            let mut by_atom = vec![0.0; self.atoms()];
            for entry in entries {
                by_atom[entry.atom] += weights[entry.weight].abs() * warm_start[entry.sample];
            }
            let mut image = vec![0.0; self.length];
            for entry in entries {
                image[entry.sample] += weights[entry.weight].abs() * by_atom[entry.atom];
            }
            let max_ratio = image.iter().zip(&*warm_start).fold(0.0, |ratio, (new, old)| (new / old).max(ratio));
            bound = bound.min(max_ratio);
            let largest = largest_magnitude(&image);
            if !largest.is_normal() {
                break;
            }
            *warm_start = image.iter().map(|value| value / largest + POSITIVITY_OFFSET).collect();
        }
        bound
    }

    fn product_cost(&self) -> usize {
        self.entries.len()
    }

    fn abs_sum(&self) -> f64 {
        self.entries.iter().map(|entry| self.weights[entry.weight].abs()).sum()
    }
}

/// The number of signals that are interleaved, so that one entry is one vector operation. Eight `f32` fill an AVX2
/// register.
const LANES: usize = 8;

/// An [`Entry`] with its value `sign · weights[weight]`, in the precision of the kernel.
struct Term<T> {
    sample: usize,
    atom: usize,
    weight: usize,
    sign: T,
    value: T,
}

struct SparseKernel<T> {
    length: usize,
    atoms: usize,
    terms: Vec<Term<T>>,
}

type Interleaved<'a, T> = &'a mut [[T; LANES]];

impl<T: Real> SparseKernel<T> {
    fn new(sparse: &Sparse<'_>) -> Self {
        let term = |&Entry { sample, atom, weight, sign }: &Entry| Term {
            sample,
            atom,
            weight,
            sign: T::constant(sign),
            value: T::constant(sign * sparse.weights[weight]),
        };
        Self { length: sparse.length, atoms: sparse.atoms, terms: sparse.entries.iter().map(term).collect() }
    }

    /// Returns interleaved copies of up to [`LANES`] signals and their duals. Unused lanes are zero.
    fn interleave<'a>(
        &self,
        signals: &[T],
        duals: &[T],
        scratch: &'a mut Buffer<T>,
    ) -> (Interleaved<'a, T>, Interleaved<'a, T>) {
        let all = grow(scratch, LANES * (self.length + self.atoms));
        all.fill(T::zero());
        let (w, z) = all.as_chunks_mut().0.split_at_mut(self.length);
        for (lanes, rows) in [(&mut *w, signals), (&mut *z, duals)] {
            for (lane, row) in rows.chunks_exact(lanes.len()).take(LANES).enumerate() {
                lanes.iter_mut().zip(row).for_each(|(group, &value)| group[lane] = value);
            }
        }
        (w, z)
    }

    /// Computes `target[to] += value · source[from]` for every entry, with `(from, to)` given by `route`.
    fn scatter(
        &self,
        source: Interleaved<'_, T>,
        target: Interleaved<'_, T>,
        route: impl Fn(&Term<T>) -> (usize, usize),
    ) {
        vectorised(
            #[inline(always)]
            move || {
                for term in &self.terms {
                    let (from, to) = route(term);
                    let (input, mut output) = (source[from], target[to]);
                    for lane in 0..LANES {
                        output[lane] += term.value * input[lane];
                    }
                    target[to] = output;
                }
            },
        );
    }
}

fn deinterleave<T: Real>(lanes: &[[T; LANES]], rows: &mut [T]) {
    for (lane, row) in rows.chunks_exact_mut(lanes.len()).take(LANES).enumerate() {
        row.iter_mut().zip(lanes).for_each(|(value, group)| *value = group[lane]);
    }
}

impl<T: Real> Kernel<T> for SparseKernel<T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        for (signals, duals) in signals.chunks_mut(LANES * self.length).zip(duals.chunks(LANES * self.atoms)) {
            let (w, z) = self.interleave(&[], duals, scratch);
            self.scatter(z, w, |term| (term.atom, term.sample));
            deinterleave(w, signals);
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        for (signals, duals) in signals.chunks(LANES * self.length).zip(duals.chunks_mut(LANES * self.atoms)) {
            let (w, z) = self.interleave(signals, duals, scratch);
            self.scatter(w, z, |term| (term.sample, term.atom));
            deinterleave(z, duals);
        }
        finish(0, duals);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        for (signals, duals) in signals.chunks(LANES * self.length).zip(duals.chunks(LANES * self.atoms)) {
            let (w, z) = self.interleave(signals, duals, scratch);
            for term in &self.terms {
                let (mut x, other) = (w[term.sample], z[term.atom]);
                for lane in 0..LANES {
                    x[lane] *= other[lane];
                }
                gradient[term.weight] +=
                    term.sign * (((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])));
            }
        }
    }
}
