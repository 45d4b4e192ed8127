//! Whether the constraint or the optimiser holds tight frames and orthogonal dictionaries back.

use super::curves;
use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::task::scorer;
use crate::error::Result;
use crate::io::{Tidy, row};
use crate::learn::{Constraint, Ingredient};
use crate::operator::Dictionary;
use crate::select::tune;
use crate::signals::Matrix;

/// Atoms for each sample.
const REDUNDANCIES: [usize; 3] = [1, 2, 4];

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    let run = |redundancy: usize, without: Option<Ingredient>| {
        let constraint = if redundancy == 1 { Constraint::Orthogonal } else { Constraint::TightFrame };
        let (atoms, mut learner) = (redundancy * design.length, design.fast().constraint(constraint));
        (learner.settings.atoms, learner.settings.without) = (Some(atoms), without);
        let variant = without.map_or(String::new(), |ingredient| format!(", without {ingredient}"));
        let run = Run::new(format!("{constraint}, m = {atoms}{variant}"), design.main_signals(), learner);
        if without.is_some() { run.without_curve() } else { run }
    };
    let lacking = |&ingredient: &Ingredient| [1, 2].map(|redundancy| run(redundancy, Some(ingredient)));
    let whole = REDUNDANCIES.map(|redundancy| run(redundancy, None));
    whole.into_iter().chain(Ingredient::FOR_FRAMES.iter().flat_map(lacking)).collect()
}

/// Haar's basis at this many shifts, for a length that is a power of two.
fn shifted_haar(length: usize, shifts: usize) -> Result<Dictionary> {
    let entry = |sample: usize, column: usize| {
        let (sample, atom) = ((sample + column / length) % length, column % length);
        let level = atom.max(1).ilog2();
        let support = length >> level;
        let sign = match atom {
            0 => 1.0,
            _ if sample / support != atom - (1 << level) => 0.0,
            _ if sample % support < support / 2 => 1.0,
            _ => -1.0,
        };
        sign / (support as f64).sqrt()
    };
    Dictionary::dense(Matrix::from_fn(length, shifts * length, entry))
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.design.task(&results.first[0].run)?;
    let mut table = Tidy::new(&["dictionary", "atoms", "without", "validation_loss", "loss_over_tv"]);
    for outcome @ Outcome { run, dictionary, constraint, loss, .. } in &results.first {
        let without = run.settings.without.map_or("", Ingredient::name);
        table.push(row![constraint, dictionary.weights().ncols(), without, loss, outcome.ratio()]);
    }
    for shifts in REDUNDANCIES {
        let haar = shifted_haar(results.design.length, shifts)?;
        let loss = task.validation.loss(scorer(), &haar.scaled(tune(&haar, &task.tuning)?.converged()?)?)?;
        table.push(row!["haar", haar.weights().ncols(), "", loss, loss / task.tv_loss]);
    }
    outputs.table("frames", &table);
    let whole: Vec<&Outcome> = results.first.iter().take(REDUNDANCIES.len()).collect();
    outputs.dictionaries("frames_dictionaries", curves::beside_tv(&task, "tv_figure3", &whole)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::gram;

    #[test]
    fn shifts_of_haars_basis_make_a_tight_frame() {
        assert!((gram(shifted_haar(8, 3).unwrap().weights()) - Matrix::identity(8, 8) * 3.0).amax() < 1e-14);
    }
}
