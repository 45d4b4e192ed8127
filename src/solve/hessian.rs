//! Systems with `I + D diag(h) Dᵀ`, for one `D` and many curvatures `h ≥ 0`.

use crate::operator::{Kernel, gram};
use crate::signals::Matrix;
use crate::simd::{Cholesky, zeros};

/// Stands in for the reciprocal of a curvature of zero.
const RIGID: f64 = 1e200;
/// Past this `h ‖D‖²`, the `1/h` that keeps a singular `DᵀD` definite would begin to be lost in rounding.
const MOST_FOR_WOODBURY: f64 = 1e8;

/// `D`, ready for products with one vector.
pub(crate) struct Atoms<'a> {
    matrix: Matrix,
    kernel: &'a dyn Kernel<f64>,
    assembly: Assembly,
}

/// The cheapest way to a matrix that can be factorised.
enum Assembly {
    /// `DᵀD`. With few atoms, Woodbury's identity asks only for `diag(1/h)` to be added to it.
    Gram(Matrix),
    /// Each atom's samples that are not zero, if they are few.
    Supports(Vec<Vec<usize>>),
    Full,
}

impl<'a> Atoms<'a> {
    pub fn new(matrix: Matrix, kernel: &'a dyn Kernel<f64>, most_curvature: f64) -> Self {
        let (length, atoms) = matrix.shape();
        let each = || matrix.as_slice().chunks_exact(length);
        let pairs: usize = each().map(|atom| atom.iter().filter(|&&entry| entry != 0.0).count().pow(2)).sum();
        let is_sparse = 16 * pairs <= atoms * length * length;
        let most_atoms = if is_sparse { length } else { 2 * length };
        let assembly = if atoms <= most_atoms && most_curvature * matrix.norm_squared() <= MOST_FOR_WOODBURY {
            Assembly::Gram(gram(&matrix.transpose()))
        } else if is_sparse {
            Assembly::Supports(each().map(|atom| (0..length).filter(|&sample| atom[sample] != 0.0).collect()).collect())
        } else {
            Assembly::Full
        };
        Self { matrix, kernel, assembly }
    }

    pub fn apply(&self, z: &[f64]) -> Vec<f64> {
        let mut w = vec![0.0; self.matrix.nrows()];
        self.kernel.synthesise(z, &mut w, &mut zeros(0));
        w
    }

    pub fn adjoint(&self, w: &[f64]) -> Vec<f64> {
        let mut u = vec![0.0; self.matrix.ncols()];
        self.kernel.analyse(w, &mut u, &mut zeros(0));
        u
    }

    pub fn hessian(&self) -> Hessian<'_> {
        let Assembly::Gram(gram) = &self.assembly else {
            return Hessian { atoms: self, cholesky: Cholesky::new(self.matrix.nrows()) };
        };
        let mut cholesky = Cholesky::new(gram.nrows());
        cholesky.set(1.0, gram.as_slice());
        Hessian { atoms: self, cholesky }
    }
}

pub(crate) struct Hessian<'a> {
    atoms: &'a Atoms<'a>,
    cholesky: Cholesky,
}

impl Hessian<'_> {
    /// Replaces a right-hand side with the solution. `None` if rounding or overflow has made the matrix indefinite.
    pub fn solve(&mut self, curvature: &[f64], values: &mut [f64]) -> Option<()> {
        let (Self { atoms, cholesky }, length) = (self, values.len());
        let outer_products = match &atoms.assembly {
            Assembly::Gram(_) => {
                let mut pull = atoms.adjoint(values);
                cholesky.factorise(&Vec::from_iter(curvature.iter().map(|h| h.recip().min(RIGID))))?;
                cholesky.solve(&mut pull);
                values.iter_mut().zip(atoms.apply(&pull)).for_each(|(value, pulled)| *value -= pulled);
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
        cholesky.factorise(&vec![1.0; length]).map(|()| cholesky.solve(values))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::scrambled;
    use crate::operator::Dictionary;
    use crate::signals::Shape;

    #[test]
    fn every_assembly_solves_the_system() {
        for (atoms, reach, assembly) in [(17, 21, 0), (42, 21, 0), (50, 3, 1), (50, 21, 2)] {
            let entries = scrambled(21 * atoms);
            let entry = |i: usize, j: usize| if (i + j) % 21 < reach { entries[j * 21 + i] } else { 0.0 };
            let (d, right) = (Matrix::from_fn(21, atoms, entry), scrambled(21));
            let curvature = Vec::from_iter((0..atoms).map(|atom| [0.0, 1e-9, 1.0, 1e4][atom % 4]));
            let matrix =
                Matrix::identity(21, 21) + &d * Matrix::from_diagonal(&curvature.clone().into()) * d.transpose();
            let expected = matrix.lu().solve(&Matrix::from_column_slice(21, 1, &right)).unwrap();
            let dictionary = Dictionary::dense(d.clone()).unwrap();
            let operator = dictionary.bind(Shape::series(21)).unwrap();
            let kernel = operator.kernel_f64();
            let (atoms, mut found) = (Atoms::new(d, &*kernel, 1e4), right);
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
