//! A built-in dictionary written out entry by entry, over any scalar: the definition of its products.

use crate::linear::Linear;
use crate::simd::{Number, SUMS, Summand, vectorised};

/// One entry of the matrix: `D[sample, atom] += sign · weights[weight]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub sample: usize,
    pub atom: usize,
    pub weight: usize,
    pub sign: f64,
}

/// A weight moves along one tangent of a pass, or along none. So the entries' values are kept apart from
/// their tangents, and the product rule's second term costs little.
pub(super) struct Explicit {
    by_sample: Rows,
    by_atom: Rows,
    motions: Vec<Motion>,
}

/// One tangent of one entry, which is not zero.
struct Motion {
    sample: usize,
    atom: usize,
    lane: usize,
    rate: f64,
}

impl Explicit {
    pub fn new<S: Number>(entries: &[Entry], weights: &[S], [length, atoms]: [usize; 2]) -> Self {
        let value = |entry: &Entry| entry.sign * weights[entry.weight].real();
        let motions = entries.iter().flat_map(|&Entry { sample, atom, weight, sign }| {
            let moving = weights[weight].tangents().iter().enumerate().filter(|(_, tangent)| **tangent != 0.0);
            moving.map(move |(lane, tangent)| Motion { sample, atom, lane, rate: sign * tangent })
        });
        Self {
            by_sample: Rows::new(length, entries.iter().map(|entry| (entry.sample, entry.atom, value(entry)))),
            by_atom: Rows::new(atoms, entries.iter().map(|entry| (entry.atom, entry.sample, value(entry)))),
            motions: motions.collect(),
        }
    }
}

impl<S: Number> Linear<S> for Explicit {
    fn size(&self) -> [usize; 2] {
        [self.by_sample.count, self.by_atom.count]
    }

    fn apply_into(&self, z: &[S], w: &mut [S]) {
        self.by_sample.multiply(z, w);
        for &Motion { sample, atom, lane, rate } in &self.motions {
            w[sample].tangents_mut()[lane] += rate * z[atom].real();
        }
    }

    fn adjoint_into(&self, w: &[S], z: &mut [S]) {
        self.by_atom.multiply(w, z);
        for &Motion { sample, atom, lane, rate } in &self.motions {
            z[atom].tangents_mut()[lane] += rate * w[sample].real();
        }
    }
}

/// A sparse matrix, in bands of a few rows.
struct Rows {
    count: usize,
    /// Where each band's terms start, and then where the last one's end.
    starts: Vec<usize>,
    terms: Vec<Summand>,
}

impl Rows {
    /// From rows, columns and values.
    fn new(count: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|&(row, column, _)| (row / SUMS, column));
        let (mut starts, mut terms) = (vec![0; count.div_ceil(SUMS) + 1], Vec::new());
        for shared in entries.chunk_by(|a, b| (a.0 / SUMS, a.1) == (b.0 / SUMS, b.1)) {
            let ((row, column, _), mut factors) = (shared[0], [0.0; SUMS]);
            shared.iter().for_each(|&(row, _, value)| factors[row % SUMS] += value);
            terms.push((column, factors));
            starts[row / SUMS + 1] += 1;
        }
        (1..starts.len()).for_each(|band| starts[band] += starts[band - 1]);
        Self { count, starts, terms }
    }

    fn multiply<S: Number>(&self, input: &[S], output: &mut [S]) {
        vectorised(
            #[inline(always)]
            || {
                for (output, ends) in output.chunks_mut(SUMS).zip(self.starts.windows(2)) {
                    S::weighted_sums(&self.terms[ends[0]..ends[1]], input, output);
                }
            },
        );
    }
}
