//! The free atoms `D_F` of an exact solution, factorised, and the linear system that its derivatives solve:
//!
//! ```text
//! a + D_F μ = top
//! D_Fᵀ a    = bottom
//! ```
//!
//! Independent atoms are `D_F = QR`. Dependent ones are `D_F = Q (Q₂R₂)ᵀ`, a complete orthogonal decomposition, which gives
//! the shortest `μ` and meets the second equation in the sense of least squares.

use super::qr::Qr;
use crate::linear::plus_scaled;
use crate::signals::Matrix;

pub(crate) struct FreeAtoms {
    /// The free atoms, of which the first are the basis.
    atoms: Vec<usize>,
    /// The number of all atoms, free or clipped.
    total: usize,
    /// The factors `QR` of the basis.
    basis: Qr,
    /// The factors `Q₂R₂` of `D_FᵀQ`, if there are more free atoms than the basis.
    rows: Option<Qr>,
}

impl FreeAtoms {
    /// `qr` factorises the columns `basis` of `matrix`, which span the columns `dependent`. Returns `None` if the atoms are too
    /// ill-conditioned for the second factorisation.
    pub(super) fn new(matrix: &Matrix, basis: Vec<usize>, qr: Qr, dependent: Vec<usize>) -> Option<Self> {
        let atoms = [basis, dependent].concat();
        let mut rows = None;
        if atoms.len() > qr.rank() {
            let coordinates = |&atom: &usize| qr.project_out(matrix.column(atom).into_owned().as_mut_slice());
            let columns = Vec::from_iter(atoms.iter().map(coordinates));
            let rows = rows.insert(Qr::default());
            for row in 0..qr.rank() {
                rows.push(&Vec::from_iter(columns.iter().map(|column| column[row]))).then_some(())?;
            }
        }
        Some(Self { atoms, total: matrix.ncols(), basis: qr, rows })
    }

    pub fn atoms(&self) -> &[usize] {
        &self.atoms
    }

    /// The arithmetic of the factorisations, and of every use of them so far.
    pub fn multiply_adds(&self) -> usize {
        self.basis.multiply_adds() + self.rows.as_ref().map_or(0, Qr::multiply_adds)
    }

    /// Returns `a` and `μ`. Both `bottom` and `μ` have a value for every atom, and `μ` is zero on the clipped ones.
    pub fn solve(&self, top: &[f64], bottom: &[f64]) -> [Vec<f64>; 2] {
        let mut bottom = self.gathered(bottom);
        // The second equation sets `Qᵀa`, and the first sets the rest of `a`.
        let a_coordinates = match &self.rows {
            None => self.basis.solve_transposed(bottom),
            Some(rows) => rows.solve(rows.project_out(&mut bottom)),
        };
        let mut a = top.to_vec();
        let fitted = plus_scaled(&self.basis.project_out(&mut a), -1.0, &a_coordinates);
        self.basis.add_combination(&a_coordinates, &mut a);
        let mu = match &self.rows {
            None => self.basis.solve(fitted),
            Some(rows) => {
                let mut mu = vec![0.0; self.atoms.len()];
                rows.add_combination(&rows.solve_transposed(fitted), &mut mu);
                mu
            }
        };
        [a, self.scattered(&mu)]
    }

    /// Projects a signal on the null space of `D_Fᵀ`, and duals on that of `D_F`. Returns `None` if the atoms are independent.
    pub fn in_null_spaces(&self, signal: &[f64], duals: &[f64]) -> Option<[Vec<f64>; 2]> {
        let (mut signal, mut duals) = (signal.to_vec(), self.gathered(duals));
        self.rows.as_ref()?.project_out(&mut duals);
        self.basis.project_out(&mut signal);
        Some([signal, self.scattered(&duals)])
    }

    fn gathered(&self, for_all_atoms: &[f64]) -> Vec<f64> {
        self.atoms.iter().map(|&atom| for_all_atoms[atom]).collect()
    }

    fn scattered(&self, for_free_atoms: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.total];
        self.atoms.iter().zip(for_free_atoms).for_each(|(&atom, &value)| values[atom] = value);
        values
    }
}
