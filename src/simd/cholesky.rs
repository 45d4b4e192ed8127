//! A blocked Cholesky factorisation on our own product, for the many small systems of training (Golub and
//! Van Loan 2013, "Matrix Computations", §4.2).
#![allow(clippy::needless_range_loop)]

use pulp::{Simd, WithSimd};

use super::vector::ARCH;
use super::{Buffer, Left, Product, Right, Start, Vector, zeros};

/// The rows of a block.
const HEIGHT: usize = 8;

/// The upper triangle `R` of `RᵀR = M + diag(shifts)`, for a symmetric `M`.
pub(crate) struct Cholesky {
    size: usize,
    /// The size, padded to whole blocks.
    width: usize,
    /// An odd number of cache lines, so that a column does not crowd into a few of the cache's sets.
    stride: usize,
    /// `−M`, to which the products of the rows above are added.
    negated: Buffer<f64>,
    /// With reciprocals on its diagonal.
    factor: Buffer<f64>,
    spare: Buffer<f64>,
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        let (width, stride) = (size.next_multiple_of(HEIGHT), (size.div_ceil(HEIGHT) | 1) * HEIGHT);
        Self { size, width, stride, negated: zeros(width * stride), factor: zeros(width * stride), spare: zeros(width) }
    }

    /// `M = scale · matrix`, which is stored row by row. Only its upper triangle counts.
    pub fn set(&mut self, scale: f64, matrix: &[f64]) {
        for (row, entries) in self.negated.chunks_exact_mut(self.stride).zip(matrix.chunks_exact(self.size)) {
            row.iter_mut().zip(entries).for_each(|(negated, entry)| *negated = -scale * entry);
        }
    }

    /// `None` if the sum is not positive definite.
    pub fn factorise(&mut self, shifts: &[f64]) -> Option<()> {
        let Self { size, width, stride, ref negated, ref mut factor, .. } = *self;
        for first in (0..width).step_by(HEIGHT) {
            let (done, block) = factor[..(first + HEIGHT) * stride].split_at_mut(first * stride);
            if first == 0 {
                block.copy_from_slice(&negated[..block.len()]);
            } else {
                let (left, right) = (Left::by_columns(&done[first..], stride), Right::by_rows(&done[first..], stride));
                let (product, start) =
                    (Product { size: [HEIGHT, first, width - first], left, right }, first * stride + first);
                product.write_strided(Start::From(&negated[start..]), &mut block[first..], stride);
            }
            for row in 0..HEIGHT {
                block[row * stride + first + row] -= shifts[..size].get(first + row).unwrap_or(&1.0);
            }
            ARCH.dispatch(Elimination { block, first, width })?;
        }
        Some(())
    }

    /// Replaces a right-hand side with the solution.
    pub fn solve(&mut self, values: &mut [f64]) {
        let x = &mut self.spare[..];
        x[..self.size].copy_from_slice(values);
        x[self.size..].fill(0.0);
        ARCH.dispatch(Substitution { factor: &self.factor, x });
        values.copy_from_slice(&self.spare[..self.size]);
    }
}

/// Finishes one block of negated rows, whose diagonal starts in column `first`.
struct Elimination<'a> {
    block: &'a mut [f64],
    first: usize,
    width: usize,
}

impl WithSimd for Elimination<'_> {
    type Output = Option<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<()> {
        let (Self { block, first, width }, zero) = (self, Vector::splat(simd, 0.0));
        let (stride, mut corner) = (block.len() / HEIGHT, corner_of(block, first));
        // The roots are taken apart from the elimination, which then does not wait for them.
        let (mut multiples, mut scales, mut is_definite) = ([[0.0; HEIGHT]; HEIGHT], [0.0; HEIGHT], true);
        for i in 0..HEIGHT {
            let (row, pivot) = (corner[i], corner[i][i]);
            is_definite &= (pivot < 0.0) & (pivot > f64::NEG_INFINITY);
            let reciprocal = pivot.recip();
            scales[i] = (-reciprocal).sqrt();
            for j in 0..HEIGHT {
                multiples[i][j] = -reciprocal * row[j];
                for k in 0..HEIGHT {
                    if i < j && j <= k {
                        corner[j][k] += multiples[i][j] * row[k];
                    }
                }
            }
        }
        for column in (first..width).step_by(Vector::<f64, S>::LANES) {
            let mut rows = [zero; HEIGHT];
            for j in 0..HEIGHT {
                let entries = &mut block[j * stride + column..];
                rows[j] = Vector::read(simd, entries);
                for i in 0..HEIGHT {
                    if i < j {
                        rows[j] = rows[j].plus_product(zero.filled_with(multiples[i][j]), rows[i]);
                    }
                }
                (zero.filled_with(-scales[j]) * rows[j]).write(entries);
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
        let (width, stride) = (x.len(), factor.len() / x.len());
        let later_columns = |first: usize| (first + HEIGHT..width).step_by(Vector::<f64, S>::LANES);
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
