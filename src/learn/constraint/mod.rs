//! Sets that a dictionary is kept in, by projecting onto them after every step.

mod equal_norm;
mod orthogonal;
mod tight_frame;

use crate::named::named_enum;
use crate::signals::Matrix;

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
    pub(crate) fn project(self, atoms: &mut Matrix) {
        match self {
            Self::None => {}
            Self::Centred => crate::paper::centre_columns(atoms),
            Self::EqualNorm => equal_norm::project(atoms),
            Self::TightFrame => tight_frame::project(atoms),
            Self::Orthogonal => orthogonal::project(atoms),
        }
    }

    /// The same for filters with this many planes. Each plane is centred by itself, so that a flat colour passes.
    pub(crate) fn project_planes(self, filters: &mut Matrix, planes: usize) {
        if self != Self::Centred || planes == 1 {
            return self.project(filters);
        }
        let mut each =
            Matrix::from_column_slice(filters.nrows() / planes, planes * filters.ncols(), filters.as_slice());
        self.project(&mut each);
        filters.copy_from_slice(each.as_slice());
    }

    /// As [`Self::project`], for atoms that may be far from the set.
    pub(crate) fn reach(self, atoms: &mut Matrix) {
        if self == Self::TightFrame { tight_frame::reach(atoms) } else { self.project(atoms) }
    }

    /// The part of a gradient that moves along a set that [ties directions](Self::ties_directions). The rest is far
    /// larger, and would set Adam's steps only to be projected away.
    pub(crate) fn along(self, atoms: &Matrix, gradient: Matrix) -> Matrix {
        if self.ties_directions() { orthogonal::along(atoms, gradient) } else { gradient }
    }

    /// Whether it turns the atoms, and does not just scale or shift each one.
    pub(crate) fn ties_directions(self) -> bool {
        matches!(self, Self::TightFrame | Self::Orthogonal)
    }

    /// Whether it ties the atoms' norms together, so that none can fade away and be pruned.
    pub(crate) fn ties_norms(self) -> bool {
        !matches!(self, Self::None | Self::Centred)
    }
}
