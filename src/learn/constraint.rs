//! The sets that a dictionary can be kept in, and the projections onto them that follow every step.

use crate::data::unit_atoms;
use crate::named::named_enum;
use crate::operator::multiply;
use crate::paper::centre_columns;
use crate::random::{Purpose, normal_matrix, stream};
use crate::signals::Matrix;

/// Alternating projections end when the atoms' squared norms are within this ratio, or after this many rounds. Both
/// values are heuristics, which the test `constraints_hold_at_the_end` covers.
const MAX_SQUARED_NORM_RATIO: f64 = 1.005;
const MAX_ALTERNATIONS: usize = 1000;

named_enum! {
    /// A constraint on the atoms or filters. The last three hold up to a common, learned scale.
    pub enum Constraint {
        /// No constraint.
        None = "none",
        /// Every atom sums to zero, as in the paper.
        Centred = "centred",
        /// All atoms have the same norm.
        EqualNorm = "equal-norm",
        /// Equal norms, and `DDᵀ ∝ I` (Yaghoobi et al.).
        TightFrame = "tight-frame",
        /// `DᵀD ∝ I`, or `DDᵀ ∝ I` with more atoms than samples (Ravishankar and Bresler).
        Orthogonal = "orthogonal",
    }
}

impl Constraint {
    /// Projects atoms that are near the set onto it. Each of their colour planes is centred by itself, so that no atom
    /// responds to a flat colour.
    pub(super) fn project(self, atoms: &mut Matrix, planes: usize) {
        if self == Self::Centred {
            let mut by_plane =
                Matrix::from_column_slice(atoms.nrows() / planes, planes * atoms.ncols(), atoms.as_slice());
            centre_columns(&mut by_plane);
            atoms.copy_from_slice(by_plane.as_slice());
        }
        // A tight frame has no closed form, so two projections alternate, as in Yaghoobi et al. One round is enough
        // after a small step.
        if matches!(self, Self::EqualNorm | Self::TightFrame) {
            let mean_norm = atoms.column_iter().map(|atom| atom.norm()).sum::<f64>() / atoms.ncols() as f64;
            *atoms = unit_atoms(atoms) * mean_norm;
        }
        if self.couples_directions() {
            equalise_singular_values(atoms);
        }
    }

    /// Projects dense atoms that may be far from the set onto it. An atom that is orthogonal to all the others stalls
    /// the alternation for a tight frame, so the atoms are perturbed now and then.
    pub(super) fn project_from_afar(self, atoms: &mut Matrix) {
        self.project(atoms, 1);
        for round in 0..MAX_ALTERNATIONS {
            let squared_norms = atoms.component_mul(atoms).row_sum();
            if self != Self::TightFrame || squared_norms.max() <= MAX_SQUARED_NORM_RATIO * squared_norms.min() {
                return;
            }
            if round % 100 == 0 {
                let size = 0.1 * atoms.norm() / (atoms.len() as f64).sqrt();
                *atoms += normal_matrix(atoms.nrows(), atoms.ncols(), &mut stream(0, Purpose::Probe, round)) * size;
            }
            self.project(atoms, 1);
        }
    }

    /// Tells whether the projection rotates the atoms, and does not only scale or shift each one.
    pub(super) fn couples_directions(self) -> bool {
        matches!(self, Self::TightFrame | Self::Orthogonal)
    }

    /// Tells whether the projection ties the atoms' norms together, so that none can shrink and be pruned.
    pub(super) fn couples_norms(self) -> bool {
        !matches!(self, Self::None | Self::Centred)
    }
}

/// The nearest matrix to `UΣVᵀ` whose singular values are equal is `UVᵀ` times the mean of `Σ`.
fn equalise_singular_values(atoms: &mut Matrix) {
    let svd = atoms.clone().svd_unordered(true, true);
    if let (Some(u), Some(v_transposed)) = (svd.u, svd.v_t) {
        *atoms = u * v_transposed * svd.singular_values.mean();
    }
}

/// Returns the component of a gradient that keeps the atoms' singular values equal. The rest is far larger, and would
/// set the size of Adam's steps only to be projected away.
pub(super) fn tangent_component(atoms: &Matrix, gradient: Matrix) -> Matrix {
    if atoms.nrows() > atoms.ncols() {
        return tangent_component(&atoms.transpose(), gradient.transpose()).transpose();
    }
    let squared_singular_value = (atoms.norm_squared() / atoms.nrows() as f64).max(f64::MIN_POSITIVE);
    let product = multiply(&gradient, &atoms.transpose()) / squared_singular_value;
    let mut stretch = (&product + product.transpose()) * 0.5;
    // A stretch that is the same in every direction only changes the scale, which is free.
    stretch.set_diagonal(&stretch.diagonal().add_scalar(-product.trace() / atoms.nrows() as f64));
    gradient - multiply(&stretch, atoms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tangent_component_is_what_a_projection_keeps_of_a_small_step() {
        for (rows, columns) in [(5, 5), (4, 7), (7, 4)] {
            let [mut atoms, gradient] =
                [0, 1].map(|index| normal_matrix(rows, columns, &mut stream(0, Purpose::Probe, index)));
            equalise_singular_values(&mut atoms);
            let mut stepped = &atoms + &gradient * 1e-7;
            equalise_singular_values(&mut stepped);
            assert!(((stepped - &atoms) * 1e7 - tangent_component(&atoms, gradient)).amax() < 1e-5);
        }
    }
}
