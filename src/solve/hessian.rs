//! Linear systems with the Hessian `I + D diag(h) Dᵀ` of a smoothed denoiser, for one `D` and many curvatures `h ≥ 0`.
//!
//! With few atoms, Woodbury's identity gives the inverse as `I − D (diag(1/h) + DᵀD)⁻¹ Dᵀ`, in which only the diagonal
//! depends on `h`. Otherwise the Hessian is formed, from the nonzeros alone if `D` is sparse. Either matrix is
//! factorised by Cholesky's method.

use crate::operator::{Kernel, gram};
use crate::signals::Matrix;
use crate::simd::{Cholesky, zeros};

/// The finite value that replaces `1/h` for a curvature of zero. It swamps `DᵀD`, and leaves a wide margin to overflow.
const MAX_INVERSE_CURVATURE: f64 = 1e200;
/// The largest `h ‖D‖²` for which Woodbury's identity is used, about the reciprocal root of the rounding unit. Past it,
/// the `1/h` that keeps a singular `DᵀD` definite would begin to be lost in rounding.
const MAX_WOODBURY_CONDITION: f64 = 1e8;

/// The cost of a scattered multiply-add relative to one in a dense product. It is a heuristic that affects only speed.
const SPARSE_COST_RATIO: usize = 16;

/// The matrix `D`, with the part of its Hessians that does not depend on the curvatures. Threads share it.
pub(crate) struct HessianFactors<'a> {
    matrix: Matrix,
    kernel: &'a dyn Kernel<f64>,
    assembly: Assembly,
}

/// The way in which the matrix to be factorised is formed.
enum Assembly {
    /// Woodbury's identity adds `diag(1/h)` to this matrix, which is `DᵀD`.
    Gram(Matrix),
    /// The Hessian is summed over these nonzero samples of each atom.
    Supports(Vec<Vec<usize>>),
    /// The Hessian is formed by a dense product.
    Full,
}

impl<'a> HessianFactors<'a> {
    pub fn new(matrix: Matrix, kernel: &'a dyn Kernel<f64>, max_curvature: f64) -> Self {
        let (length, atoms) = matrix.shape();
        let columns = || matrix.as_slice().chunks_exact(length);
        let pairs: usize = columns().map(|atom| atom.iter().filter(|&&entry| entry != 0.0).count().pow(2)).sum();
        let is_sparse = SPARSE_COST_RATIO * pairs <= atoms * length * length;
        let max_woodbury_atoms = if is_sparse { length } else { 2 * length };
        let assembly = if atoms <= max_woodbury_atoms && max_curvature * matrix.norm_squared() <= MAX_WOODBURY_CONDITION
        {
            Assembly::Gram(gram(&matrix.transpose()))
        } else if is_sparse {
            Assembly::Supports(
                columns().map(|atom| (0..length).filter(|&sample| atom[sample] != 0.0).collect()).collect(),
            )
        } else {
            Assembly::Full
        };
        Self { matrix, kernel, assembly }
    }

    /// Returns `Dz`.
    pub fn apply(&self, z: &[f64]) -> Vec<f64> {
        let mut w = vec![0.0; self.matrix.nrows()];
        self.kernel.synthesise(z, &mut w, &mut zeros(0));
        w
    }

    /// Returns `Dᵀw`.
    pub fn adjoint(&self, w: &[f64]) -> Vec<f64> {
        let mut u = vec![0.0; self.matrix.ncols()];
        self.kernel.analyse(w, &mut u, &mut zeros(0));
        u
    }

    /// The multiply-adds of forming a Hessian and factorising it.
    fn solve_cost(&self) -> usize {
        let (length, atoms) = self.matrix.shape();
        match &self.assembly {
            Assembly::Gram(_) => atoms.pow(3) / 6 + atoms.pow(2),
            Assembly::Supports(supports) => {
                length.pow(3) / 6 + supports.iter().map(|support| support.len().pow(2) / 2).sum::<usize>()
            }
            Assembly::Full => length.pow(3) / 6 + atoms * length.pow(2) / 2,
        }
    }

    pub fn hessian(&self) -> Hessian<'_> {
        let Assembly::Gram(gram) = &self.assembly else {
            return Hessian { atoms: self, cholesky: Cholesky::new(self.matrix.nrows()), multiply_adds: 0 };
        };
        let mut cholesky = Cholesky::new(gram.nrows());
        cholesky.set(1.0, gram.as_slice());
        Hessian { atoms: self, cholesky, multiply_adds: 0 }
    }
}

/// One thread's workspace for solving systems with the Hessian.
pub(crate) struct Hessian<'a> {
    atoms: &'a HessianFactors<'a>,
    cholesky: Cholesky,
    /// The arithmetic of the solves so far.
    pub multiply_adds: usize,
}

impl Hessian<'_> {
    /// Replaces a right-hand side with the solution. Returns `None` if rounding or overflow has made the matrix
    /// indefinite.
    pub fn solve(&mut self, curvature: &[f64], values: &mut [f64]) -> Option<()> {
        let Self { atoms, cholesky, multiply_adds } = self;
        *multiply_adds += atoms.solve_cost();
        let length = values.len();
        let outer_products = match &atoms.assembly {
            Assembly::Gram(_) => {
                let mut coefficients = atoms.adjoint(values);
                cholesky.factorise(&Vec::from_iter(curvature.iter().map(|h| h.recip().min(MAX_INVERSE_CURVATURE))))?;
                cholesky.solve(&mut coefficients);
                values.iter_mut().zip(atoms.apply(&coefficients)).for_each(|(value, correction)| *value -= correction);
                return Some(());
            }
            Assembly::Supports(supports) => {
                let mut sum = vec![0.0; length * length];
                for ((support, atom), h) in
                    supports.iter().zip(atoms.matrix.as_slice().chunks_exact(length)).zip(curvature)
                {
                    for (index, &i) in support.iter().enumerate() {
                        support[index..].iter().for_each(|&j| sum[i * length + j] += h * atom[i] * atom[j]);
                    }
                }
                sum
            }
            Assembly::Full => {
                let mut scaled = atoms.matrix.clone();
                scaled.column_iter_mut().zip(curvature).for_each(|(mut atom, h)| atom *= h.sqrt());
                gram(&scaled).data.into()
            }
        };
        cholesky.set(1.0, &outer_products);
        cholesky.factorise(&vec![1.0; length])?;
        cholesky.solve(values);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::quasi_random;
    use crate::operator::Dictionary;
    use crate::signals::Shape;

    #[test]
    fn every_assembly_solves_the_system() {
        for (atoms, reach, assembly) in [(17, 21, 0), (42, 21, 0), (50, 3, 1), (50, 21, 2)] {
            let entries = quasi_random(21 * atoms);
            let entry = |i: usize, j: usize| if (i + j) % 21 < reach { entries[j * 21 + i] } else { 0.0 };
            let d = Matrix::from_fn(21, atoms, entry);
            let right = quasi_random(21);
            let curvature = Vec::from_iter((0..atoms).map(|atom| [0.0, 1e-9, 1.0, 1e4][atom % 4]));
            let matrix =
                Matrix::identity(21, 21) + &d * Matrix::from_diagonal(&curvature.clone().into()) * d.transpose();
            let expected = matrix.lu().solve(&Matrix::from_column_slice(21, 1, &right)).unwrap();
            let dictionary = Dictionary::dense(d.clone()).unwrap();
            let operator = dictionary.bind(Shape::series(21)).unwrap();
            let kernel = operator.kernel_f64();
            let atoms = HessianFactors::new(d, &*kernel, 1e4);
            let mut found = right;
            let assemblies = [
                matches!(atoms.assembly, Assembly::Gram(_)),
                matches!(atoms.assembly, Assembly::Supports(_)),
                matches!(atoms.assembly, Assembly::Full),
            ];
            assert!(assemblies[assembly]);
            atoms.hessian().solve(&curvature, &mut found).unwrap();
            assert!((Matrix::from_vec(21, 1, found) - &expected).norm() < 1e-10 * expected.norm());
        }
    }
}
