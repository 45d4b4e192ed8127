//! The dense dictionary, which has a weight for every entry, and the vectorised products of whole matrices.

use std::borrow::Cow;

use super::{BoundOperator, Entry, Finish, Kernel};
use crate::linear::{lanczos, power_iteration, quasi_random};
use crate::signals::Matrix;
use crate::simd::{Buffer, Cholesky, Left, Packed, Product, Real, Right, Start};

/// The factors by which an estimate of `‖DᵀD‖₂` is raised, in turn, until it is proved to be a bound. They and the
/// counts below are heuristics that affect only speed, since no bound is used unproved.
const NORM_MARGINS: [f64; 3] = [1.02, 1.03, 1.06];
/// The number of power iterations from a fresh vector.
const COLD_POWER_ITERATIONS: usize = 40;
/// The number of power iterations from the vector of a nearby matrix.
const WARM_POWER_ITERATIONS: usize = 4;
/// The number of further power iterations after a proof has failed.
const RETRY_POWER_ITERATIONS: usize = 24;

/// The iterations of Lanczos's method behind a rounded norm, and the values that are tried before the eigenvalues are computed.
const LANCZOS_ITERATIONS: usize = 16;
const GRID_POINTS: usize = 4;

pub(super) struct Dense<'a>(pub &'a Matrix);

impl BoundOperator for Dense<'_> {
    fn length(&self) -> usize {
        self.0.nrows()
    }

    fn atoms(&self) -> usize {
        self.0.ncols()
    }

    fn weights(&self) -> &Matrix {
        self.0
    }

    fn entries(&self) -> Option<Vec<Entry>> {
        let entry = |weight| Entry { sample: weight % self.length(), atom: weight / self.length(), weight, sign: 1.0 };
        Some((0..self.0.len()).map(entry).collect())
    }

    /// A power iteration guesses the bound `b`, and a Cholesky factorisation of `bI − DDᵀ` proves it. If every guess
    /// fails, the eigenvalues are computed.
    fn squared_norm_bound(&self, warm_start: &mut Vec<f64>) -> f64 {
        let gram = gram_on_threads(&wide(self.0));
        let size = gram.nrows();
        let mut cholesky = Cholesky::new(size);
        cholesky.set(-1.0, gram.as_slice());
        let mut iterations = WARM_POWER_ITERATIONS;
        if warm_start.len() != size {
            *warm_start = quasi_random(size);
            iterations = COLD_POWER_ITERATIONS;
        }
        for margin in NORM_MARGINS {
            let map = |vector: &[f64]| multiply(&gram, &Matrix::from_column_slice(size, 1, vector)).data.into();
            let bound = margin * power_iteration(warm_start, iterations, map);
            if cholesky.factorise(&vec![bound; size]).is_some() {
                return bound;
            }
            iterations = RETRY_POWER_ITERATIONS;
        }
        warm_start.clear();
        self.squared_norm()
    }

    fn squared_norm(&self) -> f64 {
        gram(&wide(self.0)).symmetric_eigenvalues().max().max(0.0)
    }

    /// Lanczos's estimate is never too large. So the result is the first point of the grid from there on that a
    /// Cholesky factorisation proves to be an upper bound.
    fn rounded_squared_norm(&self, round_up: fn(f64) -> f64) -> f64 {
        let gram = gram_on_threads(&wide(self.0));
        let size = gram.nrows();
        let map = |vector: &[f64]| multiply(&gram, &Matrix::from_column_slice(size, 1, vector)).data.into();
        let first = round_up(lanczos(size, LANCZOS_ITERATIONS, map));
        let mut cholesky = Cholesky::new(size);
        cholesky.set(-1.0, gram.as_slice());
        let mut grid =
            std::iter::successors(Some(first), |bound| Some(round_up(bound * (1.0 + 1e-9)))).take(GRID_POINTS);
        grid.find(|&bound| cholesky.factorise(&vec![bound; size]).is_some())
            .unwrap_or_else(|| round_up(self.squared_norm()))
    }

    fn kernel_f32(&self) -> Box<dyn Kernel<f32> + '_> {
        Box::new(DenseKernel::new(self.0))
    }

    fn kernel_f64(&self) -> Box<dyn Kernel<f64> + '_> {
        Box::new(DenseKernel::new(self.0))
    }

    fn is_dense(&self) -> bool {
        true
    }

    fn abs_sum(&self) -> f64 {
        let (blocks, rest) = self.0.as_slice().as_chunks::<8>();
        let mut sums = [0.0; 8];
        for block in blocks {
            for lane in 0..8 {
                sums[lane] += block[lane].abs();
            }
        }
        sums.iter().chain(rest).map(|weight| weight.abs()).sum()
    }
}

/// Returns the matrix or its transpose, whichever has the smaller Gram matrix.
fn wide(matrix: &Matrix) -> Cow<'_, Matrix> {
    if matrix.nrows() <= matrix.ncols() { Cow::Borrowed(matrix) } else { Cow::Owned(matrix.transpose()) }
}

/// The matrix `D`, packed once by atom and once by sample, so that both products read their right factor in order.
struct DenseKernel<T> {
    length: usize,
    atoms: usize,
    by_atom: Packed<T>,
    by_sample: Packed<T>,
}

impl<T: Real> DenseKernel<T> {
    fn new(matrix: &Matrix) -> Self {
        let (length, atoms) = matrix.shape();
        let by_atom = Packed::new(matrix.as_slice(), length);
        Self { length, atoms, by_atom, by_sample: Packed::new(matrix.transpose().as_slice(), atoms) }
    }
}

impl<T: Real> Kernel<T> for DenseKernel<T> {
    fn synthesise(&self, duals: &[T], signals: &mut [T], _: &mut Buffer<T>) {
        let size = [duals.len() / self.atoms, self.atoms, self.length];
        Product { size, left: Left::by_rows(duals, self.atoms), right: self.by_atom.right() }
            .write(Start::Zero, signals);
    }

    fn analyse_then(&self, signals: &[T], duals: &mut [T], _: &mut Buffer<T>, finish: Finish<'_, T>) {
        let size = [duals.len() / self.atoms, self.length, self.atoms];
        Product { size, left: Left::by_rows(signals, self.length), right: self.by_sample.right() }
            .write(Start::Output, duals);
        finish(0, duals);
    }

    fn correlate(&self, signals: &[T], duals: &[T], gradient: &mut [T], _: &mut Buffer<T>) {
        let size = [self.atoms, duals.len() / self.atoms, self.length];
        let left = Left::by_columns(duals, self.atoms);
        let right = Right::by_rows(signals, self.length);
        Product { size, left, right }.write(Start::Output, gradient);
    }
}

/// Returns `a · b`.
pub(crate) fn multiply(a: &Matrix, b: &Matrix) -> Matrix {
    let mut product = Matrix::zeros(a.nrows(), b.ncols());
    // Column-major storage is the transpose, row by row: (ab)ᵀ = bᵀaᵀ.
    let left = Left::by_rows(b.as_slice(), b.nrows());
    let right = Right::by_rows(a.as_slice(), a.nrows());
    Product { size: [b.ncols(), b.nrows(), a.nrows()], left, right }.write(Start::Zero, product.as_mut_slice());
    product
}

/// Returns `a · aᵀ`.
pub(crate) fn gram(a: &Matrix) -> Matrix {
    Matrix::from_vec(a.nrows(), a.nrows(), Packed::new(a.as_slice(), a.nrows()).gram(false))
}

/// Returns `a · aᵀ`, computed on all threads if `a` is large. The caller must hold no lock, because a thread that waits
/// takes up other work.
pub(crate) fn gram_on_threads(a: &Matrix) -> Matrix {
    Matrix::from_vec(a.nrows(), a.nrows(), Packed::new(a.as_slice(), a.nrows()).gram(true))
}
