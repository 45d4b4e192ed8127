//! The ℓ1 norm, with a bound for each atom or without.

use super::Penalty;
use crate::error::{Result, ensure, ensure_non_negative};
use crate::scalar::{Scalar, passes};

/// `Σ bⱼ |uⱼ|`. The paper's penalty has every `bⱼ = 1`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct L1 {
    bounds: Vec<f64>,
}

impl L1 {
    /// The paper's penalty, which has no parameters.
    pub fn new() -> Self {
        Self::default()
    }

    /// One bound for each atom, in the order of [`Dictionary::to_matrix`](crate::Dictionary::to_matrix)'s
    /// columns. They are its parameters.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if there are none, or one is negative or not finite.
    pub fn with_bounds(bounds: Vec<f64>) -> Result<Self> {
        ensure!(!bounds.is_empty(), "there are no bounds; give one for each atom");
        if let Some(index) = bounds.iter().position(|&bound| ensure_non_negative("", bound).is_err()) {
            ensure_non_negative(&format!("bound {}", index + 1), bounds[index])?;
        }
        Ok(Self { bounds })
    }
}

pub(super) fn bound<S: Scalar>(bounds: &[S], atom: usize) -> S {
    bounds.get(atom).copied().unwrap_or(S::constant(1.0))
}

impl Penalty for L1 {
    fn parameters(&self) -> Vec<f64> {
        self.bounds.clone()
    }

    fn accepts(&self, atoms: usize) -> Result<()> {
        let count = self.bounds.len();
        ensure!(count == 0 || count == atoms, "there are {count} bounds for {atoms} atoms; give one each");
        Ok(())
    }

    fn value(&self, bounds: &[f64], responses: &[f64]) -> f64 {
        responses.iter().enumerate().map(|(atom, response)| bound(bounds, atom) * response.abs()).sum()
    }

    fn project<S: Scalar>(&self, bounds: &[S], _: f64, duals: &mut [S]) {
        // Most duals pass, and one with many tangents is costly to copy.
        for (atom, dual) in duals.iter_mut().enumerate() {
            if !passes(dual.real(), bounds.get(atom).map_or(1.0, |bound| bound.real())) {
                *dual = dual.clip(bound(bounds, atom));
            }
        }
    }

    fn pull_back(&self, bounds: &[f64], _: f64, input: &[f64], cotangent: &[f64], gradient: &mut [f64]) {
        for atom in (0..bounds.len()).filter(|&atom| !passes(input[atom], bounds[atom])) {
            gradient[atom] += input[atom].signum() * cotangent[atom];
        }
    }

    fn constrain(&self, bounds: &mut [f64]) {
        bounds.iter_mut().for_each(|bound| *bound = bound.max(0.0));
    }
}
