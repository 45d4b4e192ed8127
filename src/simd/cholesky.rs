//! A blocked Cholesky factorisation on [`Product`], for the many small systems of training (Golub and Van Loan 2013,
//! "Matrix Computations", §4.2).
//!
//! Each block of rows of `R` is found in two steps. One product takes off the contribution of the rows above, and
//! elimination within the block finishes it. The product can only add, so the first step works on `−M`.
#![allow(clippy::needless_range_loop)]

use pulp::{Simd, WithSimd};

use super::vector::ARCH;
use super::{Buffer, Left, Product, Right, Start, Vector, zeros};

/// The number of rows in a block. Eight `f64` fill a cache line and an AVX-512 register.
const BLOCK_ROWS: usize = 8;

/// The upper triangle `R` of `RᵀR = M + diag(shifts)`, for a symmetric `M`.
pub(crate) struct Cholesky {
    size: usize,
    /// The size, padded to whole blocks.
    width: usize,
    /// The distance between rows. It is an odd number of cache lines, so that a column does not crowd into a few cache
    /// sets.
    stride: usize,
    /// The matrix `−M`, to which the products of the rows above are added.
    negated: Buffer<f64>,
    /// The factor `R`, with reciprocals on its diagonal.
    factor: Buffer<f64>,
    scratch: Buffer<f64>,
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        let width = size.next_multiple_of(BLOCK_ROWS);
        let stride = (size.div_ceil(BLOCK_ROWS) | 1) * BLOCK_ROWS;
        Self {
            size,
            width,
            stride,
            negated: zeros(width * stride),
            factor: zeros(width * stride),
            scratch: zeros(width),
        }
    }

    /// Sets `M = scale · matrix`. The matrix is stored row by row, and only its upper triangle counts.
    pub fn set(&mut self, scale: f64, matrix: &[f64]) {
        for (row, entries) in self.negated.chunks_exact_mut(self.stride).zip(matrix.chunks_exact(self.size)) {
            row.iter_mut().zip(entries).for_each(|(negated, entry)| *negated = -scale * entry);
        }
    }

    /// Factorises `M + diag(shifts)`, or returns `None` if that is not positive definite.
    pub fn factorise(&mut self, shifts: &[f64]) -> Option<()> {
        let Self { size, width, stride, ref negated, ref mut factor, .. } = *self;
        for first in (0..width).step_by(BLOCK_ROWS) {
            let (done, block) = factor[..(first + BLOCK_ROWS) * stride].split_at_mut(first * stride);
            if first == 0 {
                block.copy_from_slice(&negated[..block.len()]);
            } else {
                let left = Left::by_columns(&done[first..], stride);
                let right = Right::by_rows(&done[first..], stride);
                let product = Product { size: [BLOCK_ROWS, first, width - first], left, right };
                let start = first * stride + first;
                product.write_strided(Start::From(&negated[start..]), &mut block[first..], stride);
            }
            for row in 0..BLOCK_ROWS {
                block[row * stride + first + row] -= shifts[..size].get(first + row).unwrap_or(&1.0);
            }
            ARCH.dispatch(Elimination { block, first, width })?;
        }
        Some(())
    }

    /// Replaces a right-hand side with the solution.
    pub fn solve(&mut self, values: &mut [f64]) {
        let x = &mut self.scratch[..];
        x[..self.size].copy_from_slice(values);
        x[self.size..].fill(0.0);
        ARCH.dispatch(Substitution { factor: &self.factor, x });
        values.copy_from_slice(&self.scratch[..self.size]);
    }
}

/// The elimination within one block of negated rows, whose diagonal starts in column `first`.
struct Elimination<'a> {
    block: &'a mut [f64],
    first: usize,
    width: usize,
}

impl WithSimd for Elimination<'_> {
    type Output = Option<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<()> {
        let Self { block, first, width } = self;
        let zero = Vector::splat(simd, 0.0);
        let stride = block.len() / BLOCK_ROWS;
        let mut diagonal = diagonal_block(block, first);
        // The square roots are kept out of the elimination, which then does not wait for them.
        let mut multiples = [[0.0; BLOCK_ROWS]; BLOCK_ROWS];
        let mut scales = [0.0; BLOCK_ROWS];
        let mut is_definite = true;
        for i in 0..BLOCK_ROWS {
            let row = diagonal[i];
            let pivot = diagonal[i][i];
            is_definite &= (pivot < 0.0) & (pivot > f64::NEG_INFINITY);
            let reciprocal = pivot.recip();
            scales[i] = (-reciprocal).sqrt();
            for j in 0..BLOCK_ROWS {
                multiples[i][j] = -reciprocal * row[j];
                for k in 0..BLOCK_ROWS {
                    if i < j && j <= k {
                        diagonal[j][k] += multiples[i][j] * row[k];
                    }
                }
            }
        }
        for column in (first..width).step_by(Vector::<f64, S>::LANES) {
            let mut rows = [zero; BLOCK_ROWS];
            for j in 0..BLOCK_ROWS {
                let entries = &mut block[j * stride + column..];
                rows[j] = Vector::read(simd, entries);
                for i in 0..BLOCK_ROWS {
                    if i < j {
                        rows[j] = rows[j].add_product(zero.filled_with(multiples[i][j]), rows[i]);
                    }
                }
                (zero.filled_with(-scales[j]) * rows[j]).write(entries);
            }
        }
        for i in 0..BLOCK_ROWS {
            block[i * stride + first + i] = scales[i];
        }
        is_definite.then_some(())
    }
}

/// Forward substitution through `Rᵀ`, followed by back substitution through `R`.
struct Substitution<'a> {
    factor: &'a [f64],
    x: &'a mut [f64],
}

impl WithSimd for Substitution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { factor, x } = self;
        let zero = Vector::splat(simd, 0.0);
        let width = x.len();
        let stride = factor.len() / x.len();
        let later_columns = |first: usize| (first + BLOCK_ROWS..width).step_by(Vector::<f64, S>::LANES);
        for (index, block) in factor.chunks_exact(BLOCK_ROWS * stride).enumerate() {
            let first = index * BLOCK_ROWS;
            let mut unknowns = x.as_chunks::<BLOCK_ROWS>().0[index];
            let diagonal = diagonal_block(block, first);
            for j in 0..BLOCK_ROWS {
                for i in 0..BLOCK_ROWS {
                    unknowns[j] -= if i < j { diagonal[i][j] * unknowns[i] } else { 0.0 };
                }
                unknowns[j] *= diagonal[j][j];
            }
            x.as_chunks_mut().0[index] = unknowns;
            for column in later_columns(first) {
                let mut sum = Vector::read(simd, &x[column..]);
                for i in 0..BLOCK_ROWS {
                    sum = sum
                        .add_product(zero.filled_with(-unknowns[i]), Vector::read(simd, &block[i * stride + column..]));
                }
                sum.write(&mut x[column..]);
            }
        }
        for (index, block) in factor.chunks_exact(BLOCK_ROWS * stride).enumerate().rev() {
            let first = index * BLOCK_ROWS;
            let mut unknowns = x.as_chunks::<BLOCK_ROWS>().0[index];
            let mut sums = [zero; BLOCK_ROWS];
            for column in later_columns(first) {
                let known = Vector::read(simd, &x[column..]);
                for i in 0..BLOCK_ROWS {
                    sums[i] = sums[i].add_product(known, Vector::read(simd, &block[i * stride + column..]));
                }
            }
            let diagonal = diagonal_block(block, first);
            for i in (0..BLOCK_ROWS).rev() {
                unknowns[i] -= sums[i].total();
                for j in (0..BLOCK_ROWS).rev() {
                    unknowns[i] -= if i < j { diagonal[i][j] * unknowns[j] } else { 0.0 };
                }
                unknowns[i] *= diagonal[i][i];
            }
            x.as_chunks_mut().0[index] = unknowns;
        }
    }
}

/// Copies the square on the diagonal of a block of rows.
#[inline(always)]
fn diagonal_block(block: &[f64], first: usize) -> [[f64; BLOCK_ROWS]; BLOCK_ROWS] {
    let mut diagonal = [[0.0; BLOCK_ROWS]; BLOCK_ROWS];
    for i in 0..BLOCK_ROWS {
        diagonal[i].copy_from_slice(&block[i * (block.len() / BLOCK_ROWS) + first..][..BLOCK_ROWS]);
    }
    diagonal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_solves_across_blocks_and_knows_an_indefinite_matrix() {
        // I + w 11ᵀ has the eigenvalue 1 + 19w, and at w = 1 its inverse is I − 11ᵀ / 20.
        let mut cholesky = Cholesky::new(19);
        for (w, is_definite) in [(-0.05, true), (-0.053, false), (f64::INFINITY, false), (1.0, true)] {
            cholesky.set(w, &[1.0; 19 * 19]);
            assert_eq!(cholesky.factorise(&[1.0; 19]).is_some(), is_definite);
        }
        let mut values = Vec::from_iter((1..=19).map(f64::from));
        cholesky.solve(&mut values);
        assert!(values.iter().zip(1..).all(|(found, given)| (found - (f64::from(given) - 9.5)).abs() < 1e-13));
    }
}
