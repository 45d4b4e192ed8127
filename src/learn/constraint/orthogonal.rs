//! Equal singular values. The nearest such matrix to `UΣVᵀ` is `UVᵀ` times the mean of `Σ`.

use crate::signals::Matrix;

pub(super) fn project(atoms: &mut Matrix) {
    let svd = atoms.clone().svd_unordered(true, true);
    if let (Some(u), Some(v_transposed)) = (svd.u, svd.v_t) {
        *atoms = u * v_transposed * svd.singular_values.mean();
    }
}
