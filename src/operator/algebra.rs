//! Products of whole matrices, on the vectorised kernels.

use crate::signals::Matrix;
use crate::simd::{Left, Packed, Product, Right, Start};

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
    Matrix::from_vec(a.nrows(), a.nrows(), Packed::new(a.as_slice(), a.nrows()).gram(false))
}

/// The same, on all threads if it is large. Hold no lock meanwhile: a thread that waits takes up other work.
pub(crate) fn gram_on_threads(a: &Matrix) -> Matrix {
    Matrix::from_vec(a.nrows(), a.nrows(), Packed::new(a.as_slice(), a.nrows()).gram(true))
}
