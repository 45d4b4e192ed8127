//! A blocked Cholesky factorisation on our own product, for the many small systems of training (Golub and
//! Van Loan 2013, "Matrix Computations", §4.2).
//!
//! Invariant: the rows above the current block are final, and their outer products are taken from a block
//! just before it is factorised.

use super::{Left, Product, Right, Start, add_scaled, vectorised};

const BLOCK: usize = 8;

/// The upper triangle `R` of `RᵀR`, row by row, in the place of the matrix it came from.
pub(crate) struct Cholesky<'a> {
    factor: &'a [f64],
    size: usize,
}

impl<'a> Cholesky<'a> {
    /// Reads the upper triangle only. `None` if the matrix is not positive definite.
    pub fn new(matrix: &'a mut [f64], size: usize) -> Option<Self> {
        let mut negated = Vec::with_capacity(size * BLOCK);
        for first in (0..size).step_by(BLOCK) {
            let height = BLOCK.min(size - first);
            let (done, block) = matrix.split_at_mut(first * size);
            if first > 0 {
                negated.clear();
                for row in done.chunks_exact(size) {
                    negated.extend(row[first..first + height].iter().map(|entry| -entry));
                }
                let (left, right) = (Left::by_columns(&negated, height), Right::by_rows(&done[first..], size));
                Product { size: [height, first, size - first], left, right }.write_strided(
                    Start::Output,
                    &mut block[first..],
                    size,
                );
            }
            factor_block(&mut block[..height * size], first, size)?;
        }
        Some(Self { factor: matrix, size })
    }

    /// Replaces a right-hand side with the solution.
    pub fn solve(&self, values: &mut [f64]) {
        let rows = self.factor.chunks_exact(self.size).take(self.size).enumerate();
        vectorised(
            #[inline(always)]
            || {
                for (index, row) in rows.clone() {
                    values[index] /= row[index];
                    let pivot = values[index];
                    add_scaled(&mut values[index + 1..], -pivot, &row[index + 1..]);
                }
            },
        );
        for (index, row) in rows.rev() {
            // Newest value last, so that most of the sum need not wait for it.
            let known: f64 = row[index + 1..].iter().zip(&values[index + 1..]).rev().map(|(a, b)| a * b).sum();
            values[index] = (values[index] - known) / row[index];
        }
    }
}

#[inline(never)]
fn factor_block(block: &mut [f64], first: usize, size: usize) -> Option<()> {
    vectorised(
        #[inline(always)]
        || {
            for index in 0..block.len() / size {
                let (row, later) = block[index * size..].split_at_mut(size);
                let pivot = row[first + index];
                if pivot <= 0.0 || !pivot.is_finite() {
                    return None;
                }
                // Starting at the block's edge keeps the loops in whole vectors.
                let scale = pivot.sqrt().recip();
                row[first..first + index].fill(0.0);
                row[first..].iter_mut().for_each(|entry| *entry *= scale);
                for (below, other) in later.chunks_exact_mut(size).enumerate() {
                    add_scaled(&mut other[first..], -row[first + index + below + 1], &row[first..]);
                }
            }
            Some(())
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_solves_across_blocks_and_knows_an_indefinite_matrix() {
        // min(i, j) is the covariance of a random walk, whose last column a single unit gives.
        let walk = |size: usize| Vec::from_iter((0..size * size).map(|at| (1 + (at / size).min(at % size)) as f64));
        let mut values = Vec::from_iter((1..=19).map(f64::from));
        Cholesky::new(&mut walk(19), 19).unwrap().solve(&mut values);
        assert_eq!(values, [vec![0.0; 18], vec![1.0]].concat());
        let mut indefinite = walk(19);
        indefinite[19 * 19 - 1] = 17.0;
        assert!(Cholesky::new(&mut indefinite, 19).is_none());
    }
}
