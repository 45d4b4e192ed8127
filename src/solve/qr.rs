//! A thin QR factorisation `A = QR` that gains and loses columns, as an active-set method needs (Golub and Van Loan 2013,
//! "Matrix Computations", §6.5.2).
//!
//! A column is added by Gram-Schmidt with one reorthogonalisation, and removed by Givens rotations. Either takes a few
//! products with `Q`. The columns are kept independent: one that depends on the others is not added.

use std::cell::Cell;

use crate::linear::{combine, divided, norm, power_iteration, quasi_random};
use crate::simd::{add_scaled, lane_dot, vectorised};

/// Columns count as dependent if a relative change of this size in each could make them so. It is a few hundred rounding
/// errors, which is also how nearly the atoms of a centred dictionary sum to zero.
const DEPENDENCE_TOLERANCE: f64 = 1e-13;
/// The number of inverse iterations that estimate the smallest singular value, of which only the order of magnitude is used.
const INVERSE_ITERATIONS: usize = 6;

#[derive(Default)]
pub(super) struct Qr {
    /// The orthonormal columns of `Q`.
    q: Vec<Vec<f64>>,
    /// The columns of `R`, each down to its diagonal.
    r: Vec<Vec<f64>>,
    /// The norm of each column of `A`.
    norms: Vec<f64>,
    multiply_adds: Cell<usize>,
}

impl Qr {
    /// The number of columns.
    pub fn rank(&self) -> usize {
        self.q.len()
    }

    /// The arithmetic of all the operations so far.
    pub fn multiply_adds(&self) -> usize {
        self.multiply_adds.get()
    }

    fn count(&self, multiply_adds: usize) {
        self.multiply_adds.set(self.multiply_adds.get() + multiply_adds);
    }

    /// Returns `Qᵀv`, and takes `QQᵀv` off `v`. The second pass removes what rounding left of it.
    pub fn project_out(&self, v: &mut [f64]) -> Vec<f64> {
        self.count(4 * v.len() * self.rank());
        let mut coordinates = vec![0.0; self.rank()];
        vectorised(
            #[inline(always)]
            || {
                for _ in 0..2 {
                    for (q, coordinate) in self.q.iter().zip(&mut coordinates) {
                        let along = lane_dot(q, v);
                        add_scaled(v, -along, q);
                        *coordinate += along;
                    }
                }
            },
        );
        coordinates
    }

    /// Adds `Q · coordinates` to `v`.
    pub fn add_combination(&self, coordinates: &[f64], v: &mut [f64]) {
        self.count(v.len() * self.rank());
        self.q.iter().zip(coordinates).for_each(|(q, &coordinate)| add_scaled(v, coordinate, q));
    }

    /// Returns `R⁻¹b`.
    pub fn solve(&self, mut b: Vec<f64>) -> Vec<f64> {
        self.count(self.rank().pow(2) / 2);
        vectorised(
            #[inline(always)]
            || {
                for (index, column) in self.r.iter().enumerate().rev() {
                    let x = b[index] / column[index];
                    b[index] = x;
                    add_scaled(&mut b[..index], -x, column);
                }
            },
        );
        b
    }

    /// Returns `R⁻ᵀb`.
    pub fn solve_transposed(&self, mut b: Vec<f64>) -> Vec<f64> {
        self.count(self.rank().pow(2) / 2);
        for (index, column) in self.r.iter().enumerate() {
            b[index] = (b[index] - lane_dot(&column[..index], &b)) / column[index];
        }
        b
    }

    /// The columns that `Q` and `R` would gain with this column of `A`, or `None` if it depends on the others.
    fn extension(&self, column: &[f64]) -> Option<[Vec<f64>; 2]> {
        if self.rank() == column.len() {
            return None;
        }
        let mut remainder = column.to_vec();
        let mut coordinates = self.project_out(&mut remainder);
        let distance = norm(&remainder);
        // The rounding error of the distance grows with the terms of the nearest combination of the other columns.
        let terms = combine(&self.solve(coordinates.clone()), &self.norms, |factor, norm| factor.abs() * norm);
        let is_independent = distance > DEPENDENCE_TOLERANCE * (norm(column) + terms.iter().sum::<f64>());
        coordinates.push(distance);
        is_independent.then(|| [divided(&remainder, distance), coordinates])
    }

    pub fn spans(&self, column: &[f64]) -> bool {
        self.extension(column).is_none()
    }

    /// Appends a column unless it depends on the others, and tells whether it did.
    pub fn push(&mut self, column: &[f64]) -> bool {
        let Some([q, r]) = self.extension(column) else { return false };
        self.q.push(q);
        self.r.push(r);
        self.norms.push(norm(column));
        true
    }

    pub fn remove(&mut self, index: usize) {
        self.r.remove(index);
        self.norms.remove(index);
        // Each later column of R now has one entry below its diagonal, which a rotation of two rows takes out.
        for row in index..self.r.len() {
            let (diagonal, below) = (self.r[row][row], self.r[row][row + 1]);
            let length = diagonal.hypot(below);
            let (cos, sin) = (diagonal / length, below / length);
            let rotated = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in &mut self.r[row..] {
                (column[row], column[row + 1]) = rotated(column[row], column[row + 1]);
            }
            self.r[row].pop();
            let (earlier, later) = self.q.split_at_mut(row + 1);
            vectorised(
                #[inline(always)]
                || earlier[row].iter_mut().zip(&mut later[0]).for_each(|(a, b)| (*a, *b) = rotated(*a, *b)),
            );
            self.count(4 * (self.q[row].len() + self.r.len() - row));
        }
        self.q.pop();
    }

    /// Estimates the smallest singular value of the columns, each scaled to a norm of 1. It is 1 if there are none.
    pub fn smallest_singular_value(&self) -> f64 {
        let times_norms = |values: &[f64]| combine(values, &self.norms, |value, norm| value * norm);
        let inverse_gram = |v: &[f64]| times_norms(&self.solve(self.solve_transposed(times_norms(v))));
        power_iteration(&mut quasi_random(self.rank()), INVERSE_ITERATIONS, inverse_gram).max(1.0).sqrt().recip()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal_matrix, stream};
    use crate::signals::Matrix;

    #[test]
    fn least_squares_stay_right_as_columns_come_and_go() {
        let all = normal_matrix(12, 10, &mut stream(0, Purpose::Probe, 0));
        let mut qr = Qr::default();
        assert!((0..8).all(|column| qr.push(all.column(column).as_slice())));
        assert!(!qr.push((all.column(1) * 1e9 - all.column(6) * 3e8).as_slice()));
        [7, 0, 2].into_iter().for_each(|index| qr.remove(index));
        assert!(qr.push(all.column(8).as_slice()) && !qr.spans(all.column(3).as_slice()));

        let kept = all.select_columns(&[1, 2, 4, 5, 6, 8]);
        let expected = kept.clone().svd(true, true).solve(&all.column(9), 0.0).unwrap();
        let found = qr.solve(qr.project_out(all.column(9).into_owned().as_mut_slice()));
        assert!((Matrix::from_vec(6, 1, found) - expected).norm() < 1e-13);
        let units = Matrix::from_fn(12, 6, |row, column| kept[(row, column)] / kept.column(column).norm());
        assert!((qr.smallest_singular_value() / units.singular_values().min() - 1.0).abs() < 0.1);
    }
}
