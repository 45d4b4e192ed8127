//! Products of whole matrices, on the vectorised kernels.

use crate::signals::Matrix;
use crate::simd::{Left, Product, Right, Start};

/// `a · b`
pub(crate) fn multiply(a: &Matrix, b: &Matrix) -> Matrix {
    let mut product = Matrix::zeros(a.nrows(), b.ncols());
    // Column-major storage is the transpose, row by row: (ab)ᵀ = bᵀaᵀ.
    let (left, right) = (Left::by_rows(b.as_slice(), b.nrows()), Right::by_rows(a.as_slice(), a.nrows()));
    Product { size: [b.ncols(), b.nrows(), a.nrows()], left, right }.write(Start::Zero, product.as_mut_slice());
    product
}

/// `a · aᵀ`
pub(crate) fn gram(a: &Matrix) -> Matrix {
    let rows = a.nrows();
    let mut product = Matrix::zeros(rows, rows);
    let (left, right) = (Left::by_columns(a.as_slice(), rows), Right::by_rows(a.as_slice(), rows));
    Product { size: [rows, a.ncols(), rows], left, right }.write(Start::Zero, product.as_mut_slice());
    product
}
