//! A built-in dictionary as a sparse matrix over any scalar.
//!
//! This form defines the products: the generic iteration runs on it, and tests compare the vectorised kernels with it.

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

/// The matrix `D`, stored once by sample and once by atom.
///
/// In forward mode each weight has at most one nonzero tangent. The entries' tangents are therefore listed apart from
/// their values, which makes the term `Ḋx` of the product rule cheap.
pub(super) struct Explicit {
    by_sample: SparseRows,
    by_atom: SparseRows,
    tangents: Vec<EntryTangent>,
}

/// One nonzero tangent of one entry.
struct EntryTangent {
    sample: usize,
    atom: usize,
    /// The index of the tangent within a dual number.
    lane: usize,
    derivative: f64,
}

impl Explicit {
    pub fn new<S: Number>(entries: &[Entry], weights: &[S], [length, atoms]: [usize; 2]) -> Self {
        let value = |entry: &Entry| entry.sign * weights[entry.weight].real();
        let tangents = entries.iter().flat_map(|&Entry { sample, atom, weight, sign }| {
            let nonzero = weights[weight].tangents().iter().enumerate().filter(|(_, tangent)| **tangent != 0.0);
            nonzero.map(move |(lane, tangent)| EntryTangent { sample, atom, lane, derivative: sign * tangent })
        });
        Self {
            by_sample: SparseRows::new(length, entries.iter().map(|entry| (entry.sample, entry.atom, value(entry)))),
            by_atom: SparseRows::new(atoms, entries.iter().map(|entry| (entry.atom, entry.sample, value(entry)))),
            tangents: tangents.collect(),
        }
    }
}

impl<S: Number> Linear<S> for Explicit {
    fn size(&self) -> [usize; 2] {
        [self.by_sample.rows, self.by_atom.rows]
    }

    fn apply_into(&self, z: &[S], w: &mut [S]) {
        self.by_sample.multiply(z, w);
        for &EntryTangent { sample, atom, lane, derivative } in &self.tangents {
            w[sample].tangents_mut()[lane] += derivative * z[atom].real();
        }
    }

    fn adjoint_into(&self, w: &[S], z: &mut [S]) {
        self.by_atom.multiply(w, z);
        for &EntryTangent { sample, atom, lane, derivative } in &self.tangents {
            z[atom].tangents_mut()[lane] += derivative * w[sample].real();
        }
    }
}

/// A sparse matrix in block compressed row form. Each band of [`SUMS`] rows shares one list of columns, so that an
/// input is read once for all of them.
struct SparseRows {
    rows: usize,
    /// The index of each band's first term, followed by the number of terms.
    starts: Vec<usize>,
    terms: Vec<Summand>,
}

impl SparseRows {
    /// Builds the matrix from `(row, column, value)` triplets. Duplicates are summed.
    fn new(rows: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|&(row, column, _)| (row / SUMS, column));
        let mut starts = vec![0; rows.div_ceil(SUMS) + 1];
        let mut terms = Vec::new();
        for same_column in entries.chunk_by(|a, b| (a.0 / SUMS, a.1) == (b.0 / SUMS, b.1)) {
            let (row, column, _) = same_column[0];
            let mut factors = [0.0; SUMS];
            for &(row, _, value) in same_column {
                factors[row % SUMS] += value;
            }
            terms.push((column, factors));
            starts[row / SUMS + 1] += 1;
        }
        for band in 1..starts.len() {
            starts[band] += starts[band - 1];
        }
        Self { rows, starts, terms }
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
