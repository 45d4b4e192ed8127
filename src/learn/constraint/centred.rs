//! Atoms that sum to zero.

use crate::signals::Matrix;

pub(super) fn project(atoms: &mut Matrix) {
    for mut atom in atoms.column_iter_mut() {
        atom.add_scalar_mut(-atom.mean());
    }
}
