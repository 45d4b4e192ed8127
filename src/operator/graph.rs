//! A weighted incidence matrix: one atom, and one weight, for each edge.

use super::{BoundOperator, Entry, Finish, Kernel};
use crate::signals::{Matrix, largest_magnitude};
use crate::simd::{Buffer, Real, grow, vectorised};

pub(super) struct Graph<'a> {
    pub nodes: usize,
    pub edges: &'a [[usize; 2]],
    pub weights: &'a Matrix,
}

impl Graph<'_> {
    fn incidence(&self) -> Vec<Entry> {
        let ends = |(edge, &[from, to]): (usize, &[usize; 2])| {
            [(from, -1.0), (to, 1.0)].map(|(sample, sign)| Entry { sample, atom: edge, weight: edge, sign })
        };
        self.edges.iter().enumerate().flat_map(ends).collect()
    }
}

impl BoundOperator for Graph<'_> {
    fn length(&self) -> usize {
        self.nodes
    }

    fn atoms(&self) -> usize {
        self.edges.len()
    }

    fn weights(&self) -> &Matrix {
        self.weights
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        Some(self.incidence())
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(SparseKernel::new(&self.incidence(), self.weights, [self.nodes, self.atoms()]))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(SparseKernel::new(&self.incidence(), self.weights, [self.nodes, self.atoms()]))
    }

    fn squared_norm_bound(&self, carried: &mut Vec<f64>) -> f64 {
        squared_norm_bound(&self.incidence(), self.weights, [self.nodes, self.atoms()], carried)
    }

    fn mass(&self) -> f64 {
        2.0 * self.weights.abs().sum()
    }
}

/// Signals are interleaved in groups of this many, so that one entry is one vector operation.
const GROUP: usize = 8;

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

type Lanes<'a, T> = &'a mut [[T; GROUP]];

impl<T: Real> SparseKernel<T> {
    pub fn new(entries: &[Entry], weights: &Matrix, [length, atoms]: [usize; 2]) -> Self {
        let term = |&Entry { sample, atom, weight, sign }: &Entry| Term {
            sample,
            atom,
            weight,
            sign: T::constant(sign),
            value: T::constant(sign * weights[weight]),
        };
        Self { length, atoms, terms: entries.iter().map(term).collect() }
    }

    /// Interleaved copies of one group's signals and duals. Missing ones are zero.
    fn interleave<'a>(&self, signals: &[T], duals: &[T], scratch: &'a mut Buffer<T>) -> (Lanes<'a, T>, Lanes<'a, T>) {
        let all = grow(scratch, GROUP * (self.length + self.atoms));
        all.fill(T::zero());
        let (w, z) = all.as_chunks_mut().0.split_at_mut(self.length);
        for (lanes, rows) in [(&mut *w, signals), (&mut *z, duals)] {
            for (lane, row) in rows.chunks_exact(lanes.len()).take(GROUP).enumerate() {
                lanes.iter_mut().zip(row).for_each(|(group, &value)| group[lane] = value);
            }
        }
        (w, z)
    }

    /// `target[to] += value · source[from]` for every entry, with `(from, to)` given by `route`.
    fn scatter(&self, source: Lanes<'_, T>, target: Lanes<'_, T>, route: impl Fn(&Term<T>) -> (usize, usize)) {
        vectorised(
            #[inline(always)]
            move || {
                for term in &self.terms {
                    let (from, to) = route(term);
                    let (input, mut output) = (source[from], target[to]);
                    for lane in 0..GROUP {
                        output[lane] += term.value * input[lane];
                    }
                    target[to] = output;
                }
            },
        );
    }
}

fn separate<T: Real>(lanes: &[[T; GROUP]], rows: &mut [T]) {
    for (lane, row) in rows.chunks_exact_mut(lanes.len()).take(GROUP).enumerate() {
        row.iter_mut().zip(lanes).for_each(|(value, group)| *value = group[lane]);
    }
}

impl<T: Real> Kernel<T> for SparseKernel<T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], scratch: &mut Buffer<T>) {
        for (signals, duals) in signals.chunks_mut(GROUP * self.length).zip(duals.chunks(GROUP * self.atoms)) {
            let (w, z) = self.interleave(&[], duals, scratch);
            self.scatter(z, w, |term| (term.atom, term.sample));
            separate(w, signals);
        }
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], scratch: &mut Buffer<T>, finish: Finish<'_, T>) {
        for (signals, duals) in signals.chunks(GROUP * self.length).zip(duals.chunks_mut(GROUP * self.atoms)) {
            let (w, z) = self.interleave(signals, duals, scratch);
            self.scatter(w, z, |term| (term.sample, term.atom));
            separate(z, duals);
        }
        finish(0, duals);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], scratch: &mut Buffer<T>) {
        for (signals, duals) in signals.chunks(GROUP * self.length).zip(duals.chunks(GROUP * self.atoms)) {
            let (w, z) = self.interleave(signals, duals, scratch);
            for term in &self.terms {
                let (mut x, other) = (w[term.sample], z[term.atom]);
                for lane in 0..GROUP {
                    x[lane] *= other[lane];
                }
                gradient[term.weight] +=
                    term.sign * (((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])));
            }
        }
    }
}

/// For any positive `x`, `max (|D||D|ᵀx) / x` bounds `‖DDᵀ‖₂` (Collatz 1942, Math. Z. 48), and power
/// iterations on `x` tighten it.
fn squared_norm_bound(entries: &[Entry], weights: &Matrix, [length, atoms]: [usize; 2], carried: &mut Vec<f64>) -> f64 {
    if carried.len() != length {
        *carried = vec![1.0; length];
    }
    let mut bound = f64::INFINITY;
    for _ in 0..12 {
        let (mut by_atom, mut image) = (vec![0.0; atoms], vec![0.0; length]);
        entries.iter().for_each(|entry| by_atom[entry.atom] += weights[entry.weight].abs() * carried[entry.sample]);
        entries.iter().for_each(|entry| image[entry.sample] += weights[entry.weight].abs() * by_atom[entry.atom]);
        bound = bound.min(image.iter().zip(&*carried).fold(0.0, |ratio, (new, old)| (new / old).max(ratio)));
        let largest = largest_magnitude(&image);
        if !largest.is_normal() {
            break;
        }
        *carried = image.iter().map(|value| value / largest + 1e-3).collect();
    }
    bound
}
