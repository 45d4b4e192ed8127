//! Atoms of one norm. The nearest such dictionary keeps their directions and their mean norm.

use crate::data::unit_atoms;
use crate::signals::Matrix;

pub(super) fn project(atoms: &mut Matrix) {
    let mean_norm = atoms.column_iter().map(|atom| atom.norm()).sum::<f64>() / atoms.ncols() as f64;
    *atoms = unit_atoms(atoms) * mean_norm;
}
