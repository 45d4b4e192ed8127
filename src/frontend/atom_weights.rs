//! The denoising problem with a weight for each atom, as Python's layers pose it.

use crate::error::{Result, ensure};
use crate::operator::Dictionary;
use crate::penalty::DynPenalty;
use crate::problem::Problem;
use crate::signals::Signals;

/// A problem with the order in which Python lists its penalty's parameters.
///
/// Python has one row of weights for all the signals, or a row for each. In a row, the atoms of a convolution come filter by
/// filter, while the solvers take them strip by strip.
pub struct WeightedProblem {
    pub problem: Problem,
    /// The index among the problem's parameters of each of Python's.
    places: Vec<usize>,
}

impl WeightedProblem {
    /// Without `atom_weights`, the penalty is the dictionary's own.
    pub fn new(dictionary: &Dictionary, noisy: &Signals, atom_weights: Option<&[f64]>) -> Result<Self> {
        let problem = Problem::plain(dictionary);
        let Some(weights) = atom_weights else {
            return Ok(Self { places: (0..problem.parameters().len()).collect(), problem });
        };
        ensure!(
            dictionary.penalty().is_none(),
            "a concave penalty sets the weights of its atoms itself; leave them out"
        );
        let in_row = dictionary.atoms_by_filter(noisy.shape())?;
        let atoms = in_row.len();
        ensure!(
            [atoms, atoms * noisy.count()].contains(&weights.len()),
            "there are {} weights for {atoms} atoms; give one for each atom, or for each atom of each signal",
            weights.len()
        );
        let rows = (0..weights.len()).step_by(atoms);
        let places = rows.flat_map(|first| in_row.iter().map(move |place| first + place)).collect();
        let mut weighted = Self { problem, places };
        weighted.problem.penalty = DynPenalty::weighted_l1(weighted.in_solver_order(weights), atoms)?;
        Ok(weighted)
    }

    pub fn in_solver_order(&self, values: &[f64]) -> Vec<f64> {
        let mut ordered = vec![0.0; self.places.len()];
        self.places.iter().zip(values).for_each(|(&place, &value)| ordered[place] = value);
        ordered
    }

    pub fn in_python_order(&self, parameters: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| parameters[place]).collect()
    }
}
