//! A blocked Cholesky factorisation on our own product, for the many small systems of training (Golub and
//! Van Loan 2013, "Matrix Computations", §4.2).
//!
//! The matrix is a sum of weighted outer products, and those of the factor's finished rows are taken from it. So these
//! rows are kept below the given ones, with a weight of −1, and one product makes each block ready to eliminate.
#![allow(clippy::needless_range_loop)]

use pulp::{Simd, WithSimd};

use super::dispatch::ARCH;
use super::{Buffer, Left, Product, Right, Start, Vector, zeros};

/// The rows of a block.
const HEIGHT: usize = 8;

/// The upper triangle `R` of `RᵀR = shift · I + Σ weightⱼ dⱼ dⱼᵀ`, for one set of vectors `dⱼ`.
pub(crate) struct Cholesky {
    size: usize,
    /// The size, padded to whole blocks.
    stride: usize,
    /// The `dⱼ`, and then `R` with reciprocals on its diagonal.
    rows: Buffer<f64>,
    spare: Buffer<f64>,
}

impl Cholesky {
    pub fn new(vectors: &[f64], size: usize) -> Self {
        let stride = size.next_multiple_of(HEIGHT);
        let count = vectors.len() / size + stride;
        let mut rows = zeros(count * stride);
        rows.chunks_exact_mut(stride)
            .zip(vectors.chunks_exact(size))
            .for_each(|(row, d)| row[..size].copy_from_slice(d));
        Self { size, stride, rows, spare: zeros(count * HEIGHT) }
    }

    /// `None` if the matrix is not positive definite. The shift is positive.
    pub fn factorise(&mut self, shift: f64, weights: &[f64]) -> Option<()> {
        let Self { stride, ref mut rows, ref mut spare, .. } = *self;
        assert_eq!(rows.len(), (weights.len() + stride) * stride);
        for first in (0..stride).step_by(HEIGHT) {
            let depth = weights.len() + first;
            let (done, block) = rows[..(depth + HEIGHT) * stride].split_at_mut(depth * stride);
            ARCH.dispatch(Weighing { rows: &done[first..], stride, weights, weighted: &mut spare[..depth * HEIGHT] });
            let (left, right) = (Left::by_columns(spare, HEIGHT), Right::by_rows(&done[first..], stride));
            Product { size: [HEIGHT, depth, stride - first], left, right }.write_strided(
                Start::Zero,
                &mut block[first..],
                stride,
            );
            (0..HEIGHT).for_each(|row| block[row * stride + first + row] += shift);
            ARCH.dispatch(Elimination { block, first })?;
        }
        Some(())
    }

    /// Replaces a right-hand side with the solution.
    pub fn solve(&mut self, values: &mut [f64]) {
        let x = &mut self.spare[..self.stride];
        x[..self.size].copy_from_slice(values);
        x[self.size..].fill(0.0);
        ARCH.dispatch(Substitution { factor: &self.rows[self.rows.len() - self.stride * self.stride..], x });
        values.copy_from_slice(&self.spare[..self.size]);
    }
}

/// The first block of columns of some rows, each times its weight.
struct Weighing<'a> {
    rows: &'a [f64],
    stride: usize,
    weights: &'a [f64],
    weighted: &'a mut [f64],
}

impl WithSimd for Weighing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (row, weighted) in self.weighted.as_chunks_mut::<HEIGHT>().0.iter_mut().enumerate() {
            let (weight, entries) =
                (*self.weights.get(row).unwrap_or(&-1.0), &self.rows[row * self.stride..][..HEIGHT]);
            for column in (0..HEIGHT).step_by(Vector::<f64, S>::LANES) {
                (Vector::splat(simd, weight) * Vector::read(simd, &entries[column..])).write(&mut weighted[column..]);
            }
        }
    }
}

/// Finishes one block of rows, whose diagonal starts in column `first`.
struct Elimination<'a> {
    block: &'a mut [f64],
    first: usize,
}

impl WithSimd for Elimination<'_> {
    type Output = Option<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<()> {
        let (Self { block, first }, zero) = (self, Vector::splat(simd, 0.0));
        let (stride, mut corner) = (block.len() / HEIGHT, corner_of(block, first));
        // The roots are taken apart from the elimination, which then does not wait for them.
        let (mut multiples, mut scales, mut is_definite) = ([[0.0; HEIGHT]; HEIGHT], [0.0; HEIGHT], true);
        for i in 0..HEIGHT {
            let (row, pivot) = (corner[i], corner[i][i]);
            is_definite &= (pivot > 0.0) & (pivot < f64::INFINITY);
            let reciprocal = pivot.recip();
            scales[i] = reciprocal.sqrt();
            for j in 0..HEIGHT {
                multiples[i][j] = -reciprocal * row[j];
                for k in 0..HEIGHT {
                    if i < j && j <= k {
                        corner[j][k] += multiples[i][j] * row[k];
                    }
                }
            }
        }
        for column in (first..stride).step_by(Vector::<f64, S>::LANES) {
            let mut rows = [zero; HEIGHT];
            for j in 0..HEIGHT {
                let entries = &mut block[j * stride + column..];
                rows[j] = Vector::read(simd, entries);
                for i in 0..HEIGHT {
                    if i < j {
                        rows[j] = rows[j].plus_product(zero.filled_with(multiples[i][j]), rows[i]);
                    }
                }
                (zero.filled_with(scales[j]) * rows[j]).write(entries);
            }
        }
        for i in 0..HEIGHT {
            block[i * stride + first + i] = scales[i];
        }
        is_definite.then_some(())
    }
}

/// Down through `Rᵀ`, and up through `R`.
struct Substitution<'a> {
    factor: &'a [f64],
    x: &'a mut [f64],
}

impl WithSimd for Substitution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { factor, x }, zero) = (self, Vector::splat(simd, 0.0));
        let stride = x.len();
        let later_columns = |first: usize| (first + HEIGHT..stride).step_by(Vector::<f64, S>::LANES);
        for (index, block) in factor.chunks_exact(HEIGHT * stride).enumerate() {
            let (first, mut own) = (index * HEIGHT, x.as_chunks::<HEIGHT>().0[index]);
            let corner = corner_of(block, first);
            for j in 0..HEIGHT {
                for i in 0..HEIGHT {
                    own[j] -= if i < j { corner[i][j] * own[i] } else { 0.0 };
                }
                own[j] *= corner[j][j];
            }
            x.as_chunks_mut().0[index] = own;
            for column in later_columns(first) {
                let mut sum = Vector::read(simd, &x[column..]);
                for i in 0..HEIGHT {
                    sum =
                        sum.plus_product(zero.filled_with(-own[i]), Vector::read(simd, &block[i * stride + column..]));
                }
                sum.write(&mut x[column..]);
            }
        }
        for (index, block) in factor.chunks_exact(HEIGHT * stride).enumerate().rev() {
            let (first, mut own, mut sums) = (index * HEIGHT, x.as_chunks::<HEIGHT>().0[index], [zero; HEIGHT]);
            for column in later_columns(first) {
                let known = Vector::read(simd, &x[column..]);
                for i in 0..HEIGHT {
                    sums[i] = sums[i].plus_product(known, Vector::read(simd, &block[i * stride + column..]));
                }
            }
            let corner = corner_of(block, first);
            for i in (0..HEIGHT).rev() {
                own[i] -= sums[i].total();
                for j in (0..HEIGHT).rev() {
                    own[i] -= if i < j { corner[i][j] * own[j] } else { 0.0 };
                }
                own[i] *= corner[i][i];
            }
            x.as_chunks_mut().0[index] = own;
        }
    }
}

/// The square on the diagonal of a block of rows.
#[inline(always)]
fn corner_of(block: &[f64], first: usize) -> [[f64; HEIGHT]; HEIGHT] {
    let mut corner = [[0.0; HEIGHT]; HEIGHT];
    for i in 0..HEIGHT {
        corner[i].copy_from_slice(&block[i * (block.len() / HEIGHT) + first..][..HEIGHT]);
    }
    corner
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_solves_across_blocks_and_knows_an_indefinite_matrix() {
        // I + w 11ᵀ has the eigenvalue 1 + 19w, and at w = 1 its inverse is I − 11ᵀ / 20.
        let mut cholesky = Cholesky::new(&[1.0; 2 * 19], 19);
        assert!(
            cholesky.factorise(1.0, &[-0.05, 0.0]).is_some() && cholesky.factorise(1.0, &[-0.05, -0.003]).is_none()
        );
        assert!(cholesky.factorise(1.0, &[f64::INFINITY, 0.0]).is_none());
        let mut values = Vec::from_iter((1..=19).map(f64::from));
        cholesky.factorise(1.0, &[0.25, 0.75]).unwrap();
        cholesky.solve(&mut values);
        assert!(values.iter().zip(1..).all(|(found, given)| (found - (f64::from(given) - 9.5)).abs() < 1e-13));
    }
}
