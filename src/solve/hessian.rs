//! Systems with `I + D diag(h) Dᵀ`, for one `D` and many curvatures `h ≥ 0`.

use crate::operator::gram;
use crate::signals::Matrix;
use crate::simd::{Buffer, Cholesky, Left, Product, Right, Start, converted};

/// Stands in for the reciprocal of a curvature of zero.
const RIGID: f64 = 1e200;
/// Past this `h ‖D‖²`, the `1/h` that keeps a singular `DᵀD` definite would begin to be lost in rounding.
const MOST_FOR_WOODBURY: f64 = 1e8;

/// `D`, ready for products with one vector.
pub(crate) struct Atoms {
    matrix: Matrix,
    by_atom: Buffer<f64>,
    by_sample: Buffer<f64>,
    form: Form,
}

/// The cheapest way to a matrix that can be factorised.
enum Form {
    /// `DᵀD`. With few atoms, Woodbury's identity asks only for `diag(1/h)` to be added to it.
    Gram(Matrix),
    /// Each atom's samples that are not zero, if they are few.
    Supports(Vec<Vec<usize>>),
    Full,
}

impl Atoms {
    pub fn new(matrix: Matrix, most_curvature: f64) -> Self {
        let ((length, atoms), transposed) = (matrix.shape(), matrix.transpose());
        let support = |atom: &[f64]| Vec::from_iter((0..length).filter(|&sample| atom[sample] != 0.0));
        let supports = Vec::from_iter(matrix.as_slice().chunks_exact(length).map(support));
        let pairs: usize = supports.iter().map(|support| support.len().pow(2)).sum();
        let form = if atoms >= length && 16 * pairs <= atoms * length * length {
            Form::Supports(supports)
        } else if atoms <= 2 * length && most_curvature * matrix.norm_squared() <= MOST_FOR_WOODBURY {
            Form::Gram(gram(&transposed))
        } else {
            Form::Full
        };
        Self { by_atom: converted(matrix.as_slice()), by_sample: converted(transposed.as_slice()), matrix, form }
    }

    pub fn apply(&self, z: &[f64]) -> Vec<f64> {
        combine_rows(z, &self.by_atom)
    }

    pub fn adjoint(&self, w: &[f64]) -> Vec<f64> {
        combine_rows(w, &self.by_sample)
    }

    pub fn hessian(&self) -> Hessian<'_> {
        let Form::Gram(gram) = &self.form else {
            return Hessian { atoms: self, cholesky: Cholesky::new(self.matrix.nrows()) };
        };
        let mut cholesky = Cholesky::new(gram.nrows());
        cholesky.set(1.0, gram.as_slice());
        Hessian { atoms: self, cholesky }
    }
}

pub(crate) struct Hessian<'a> {
    atoms: &'a Atoms,
    cholesky: Cholesky,
}

impl Hessian<'_> {
    /// Replaces a right-hand side with the solution. `None` if rounding or overflow has made the matrix indefinite.
    pub fn solve(&mut self, curvature: &[f64], values: &mut [f64]) -> Option<()> {
        let (Self { atoms, cholesky }, length) = (self, values.len());
        let outer_products = match &atoms.form {
            Form::Gram(_) => {
                let mut pull = atoms.adjoint(values);
                cholesky.factorise(&Vec::from_iter(curvature.iter().map(|h| h.recip().min(RIGID))))?;
                cholesky.solve(&mut pull);
                values.iter_mut().zip(atoms.apply(&pull)).for_each(|(value, pulled)| *value -= pulled);
                return Some(());
            }
            Form::Supports(supports) => {
                let mut sum = vec![0.0; length * length];
                for ((support, atom), h) in supports.iter().zip(atoms.by_atom.chunks_exact(length)).zip(curvature) {
                    for (index, &i) in support.iter().enumerate() {
                        support[index..].iter().for_each(|&j| sum[i * length + j] += h * atom[i] * atom[j]);
                    }
                }
                sum
            }
            Form::Full => {
                let mut scaled = atoms.matrix.clone();
                scaled.column_iter_mut().zip(curvature).for_each(|(mut atom, h)| atom *= h.sqrt());
                gram(&scaled).data.into()
            }
        };
        cholesky.set(1.0, &outer_products);
        cholesky.factorise(&vec![1.0; length]).map(|()| cholesky.solve(values))
    }
}

/// The sum of the rows of a matrix, each times its factor.
fn combine_rows(factors: &[f64], rows: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; rows.len() / factors.len()];
    let (left, right) = (Left::by_rows(factors, factors.len()), Right::by_rows(rows, sum.len()));
    Product { size: [1, factors.len(), sum.len()], left, right }.write(Start::Zero, &mut sum);
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::scrambled;

    #[test]
    fn every_form_solves_the_system() {
        for (atoms, reach, form) in [(17, 21, 0), (42, 21, 0), (50, 3, 1), (50, 21, 2)] {
            let entries = scrambled(21 * atoms);
            let entry = |i: usize, j: usize| if (i + j) % 21 < reach { entries[j * 21 + i] } else { 0.0 };
            let (d, right) = (Matrix::from_fn(21, atoms, entry), scrambled(21));
            let curvature = Vec::from_iter((0..atoms).map(|atom| [0.0, 1e-9, 1.0, 1e4][atom % 4]));
            let matrix =
                Matrix::identity(21, 21) + &d * Matrix::from_diagonal(&curvature.clone().into()) * d.transpose();
            let expected = matrix.lu().solve(&Matrix::from_column_slice(21, 1, &right)).unwrap();
            let (atoms, mut found) = (Atoms::new(d, 1e4), right);
            let forms = [
                matches!(atoms.form, Form::Gram(_)),
                matches!(atoms.form, Form::Supports(_)),
                matches!(atoms.form, Form::Full),
            ];
            assert!(forms[form]);
            atoms.hessian().solve(&curvature, &mut found).unwrap();
            assert!((Matrix::from_vec(21, 1, found) - &expected).norm() < 1e-10 * expected.norm());
        }
    }
}
