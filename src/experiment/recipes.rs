//! Experiments on the fast training recipe.
//!
//! `recipes` compares it with the paper's recipe, under each constraint and at each noise level. `frames` asks whether
//! the constraint or the optimiser holds tight frames and orthogonal dictionaries back. `ablation` leaves out one of
//! its ingredients at a time, and `reliability` counts how often its defaults recover total variation.

use super::curves::{SECONDS, VALIDATION_LOSS, measure_curve};
use super::design::{Design, Results};
use super::outputs::Outputs;
use super::paper::{self, FIGURE_1_SIGMAS, FIGURE_3_TV, LARGE_STEP, SMALL_STEP};
use super::run::{Outcome, Run};
use super::summary::{Measure, group_by, group_seeds, mean_of, plus_minus};
use super::task::scoring_denoiser;
use crate::data::SignalKind::{self, Steps, TwoLevel};
use crate::error::Result;
use crate::frontend::Generated;
use crate::gradient::Mode;
use crate::io::{ResultTable, row};
use crate::learn::{Constraint, Ingredient, Recipe};
use crate::operator::Dictionary;
use crate::plot::{Chart, Mark};
use crate::select::tune;
use crate::signals::Matrix;

/// The constraints that fix the norms of the atoms relative to each other.
const NORM_CONSTRAINTS: [Constraint; 3] = [Constraint::EqualNorm, Constraint::TightFrame, Constraint::Orthogonal];
/// The first runs of `recipes`, whose losses are drawn against time: the paper's, and the fast recipe's under each constraint.
const TIMED_RUNS: usize = 3 + NORM_CONSTRAINTS.len();
/// The ratios `m / p` of atoms to samples at which frames are learned.
const REDUNDANCIES: [usize; 3] = [1, 2, 4];

pub(super) fn recipes_runs(design: &Design<'_>) -> Vec<Run> {
    let mut runs = vec![paper::main_run(design), Run::new("fast recipe", &design.main_signals(), design.fast_recipe())];
    for constraint in [Constraint::None].into_iter().chain(NORM_CONSTRAINTS) {
        let label = format!("fast recipe, {}", paper::constraint_label(constraint));
        runs.push(Run::new(label, &design.main_signals(), design.fast_recipe().constraint(constraint)));
    }
    // The paper gives no step size for these constraints, so its recipe is tried with both of its own.
    for constraint in NORM_CONSTRAINTS {
        for schedule in [LARGE_STEP, SMALL_STEP] {
            let mut run = paper::figure_3_run(design, Mode::Reverse, constraint, schedule);
            // A tight frame gets more atoms than samples, since a square one would just be an orthogonal matrix.
            run.description.settings.atoms = (constraint == Constraint::TightFrame).then_some(design.length * 3 / 2);
            runs.push(run);
        }
    }
    if design.own.is_none() {
        let mut noisy_only = design.fixed_set(design.main_signals());
        noisy_only.generated.noisy_only = true;
        runs.push(Run::new("fast recipe", &noisy_only, design.fast_recipe()));
        for sigma in [0.1].into_iter().chain(FIGURE_1_SIGMAS) {
            runs.push(paper::figure_1_run(design, sigma));
            runs.push(Run::new("fast recipe", &design.generated(TwoLevel, design.length, sigma), design.fast_recipe()));
        }
    }
    runs
}

pub(super) fn report_recipes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let time = Chart::new("Loss against time", "seconds of training", "validation loss");
    let time =
        results.with_histories(time, &results.first_seed[..TIMED_RUNS], [SECONDS, VALIDATION_LOSS], |run| &run.label);
    outputs.timed_charts("recipes_time", [time])?;

    let is_two_level = |outcome: &&Outcome| outcome.run.description.generated.signals == Some(TwoLevel);
    let two_level = group_seeds(results.all_seeds.iter().filter(is_two_level));
    if two_level.is_empty() {
        return Ok(());
    }
    let against_sigma = |title: &str, y_label: &str, measure: Measure| {
        let mut chart = Chart::new(title, "σ", y_label).log_x();
        for (label, recipe) in [("paper's recipe", Recipe::Paper), ("fast recipe", Recipe::Fast)] {
            let runs = two_level.iter().filter(|seeds| seeds[0].run.settings().recipe == recipe);
            let runs = runs.map(|seeds| (seeds[0].sigma(), &seeds[..])).collect();
            chart.curves.push(measure_curve(label, Mark::LineWithMarkers, runs, measure));
        }
        chart
    };
    let recovery = against_sigma("Recovery on two-level signals", "atoms recovered", Outcome::atoms_recovered);
    let loss = against_sigma("Loss on two-level signals", "loss ÷ tuned TV's", Outcome::loss_over_tv).log_y();
    outputs.charts("recipes_recovery", [recovery, loss])
}

/// The complete recipe at each redundancy, and then the recipe without each ingredient that serves frames.
pub(super) fn frames_runs(design: &Design<'_>) -> Vec<Run> {
    let run = |redundancy: usize, without: Option<Ingredient>| {
        let constraint = if redundancy == 1 { Constraint::Orthogonal } else { Constraint::TightFrame };
        let atoms = redundancy * design.length;
        let mut learner = design.fast_recipe().constraint(constraint).atoms(atoms);
        learner.settings.without = without;
        let suffix = without.map_or(String::new(), |ingredient| format!(", without {ingredient}"));
        Run::new(format!("{constraint}, m = {atoms}{suffix}"), &design.main_signals(), learner)
    };
    let mut runs = Vec::from(REDUNDANCIES.map(|redundancy| run(redundancy, None)));
    for &ingredient in Ingredient::FOR_FRAMES {
        runs.extend([1, 2].map(|redundancy| run(redundancy, Some(ingredient))));
    }
    runs
}

/// The union of circular shifts of the Haar basis, which is a tight frame. The length must be a power of two.
fn shifted_haar(length: usize, shifts: usize) -> Result<Dictionary> {
    let entry = |row: usize, column: usize| {
        let (shift, atom) = (column / length, column % length);
        let sample = (row + shift) % length;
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

pub(super) fn report_frames(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.task()?;
    let mut table = ResultTable::new(&["dictionary", "atoms", "without", "validation_loss", "loss_over_tv"]);
    for outcome in &results.first_seed {
        let constraint = outcome.run.settings().constraint.map_or("", Constraint::name);
        let without = outcome.run.settings().without.map_or("", Ingredient::name);
        table.push(row![constraint, outcome.atoms(), without, outcome.loss, outcome.loss_over_tv()]);
    }
    for shifts in REDUNDANCIES.into_iter().filter(|_| results.design.length.is_power_of_two()) {
        let haar = shifted_haar(results.design.length, shifts)?;
        let loss = task.validation.loss(scoring_denoiser(), &haar.scaled(tune(&haar, &task.tuning)?.converged()?)?)?;
        table.push(row!["haar", haar.weights().ncols(), "", loss, loss / task.tv_loss]);
    }
    outputs.table("frames", table, &Vec::from_iter(&results.first_seed));
    outputs.dictionaries("frames_dictionaries", &task, FIGURE_3_TV, &results.first_seed[..REDUNDANCIES.len()])
}

/// A change to a fixed training set, despite which the learner should find the same prior.
type Transform = fn(&mut Generated);
const PLAIN: Transform = |_| {};
const ROTATED: Transform = |signals| signals.rotated = true;

/// A run of the fast recipe on a fixed training set of this kind and noise level.
fn fixed_set_run(design: &Design<'_>, label: &str, (kind, sigma, transform): (SignalKind, f64, Transform)) -> Run {
    let mut signals = design.fixed_set(design.generated(kind, design.length, sigma));
    transform(&mut signals.generated);
    Run::new(label, &signals, design.fast_recipe())
}

pub(super) fn ablation_runs(design: &Design<'_>) -> Vec<Run> {
    // These problems are hard in three ways: little noise, much noise without local structure, and a large DC offset.
    let problems =
        [(TwoLevel, 0.1, PLAIN), (TwoLevel, 3.0, ROTATED), (Steps, 0.5, |signals| signals.shift = Some(1e6))];
    let mut runs = Vec::new();
    for without in std::iter::once(None).chain(Ingredient::GENERAL.iter().copied().map(Some)) {
        let label = without.map_or("the whole recipe".into(), |ingredient| format!("without {ingredient}"));
        for problem in problems {
            let mut run = fixed_set_run(design, &label, problem);
            run.description.settings.without = without;
            runs.push(run);
        }
    }
    runs
}

pub(super) fn report_ablation(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = ResultTable::new(&["loss ÷ TV (atoms found / kept)"]);
    let problem = |outcome: &&Outcome| format!("{}, σ = {}", outcome.run.description.signals_name(), outcome.sigma());
    table.header.extend(group_by(&results.first_seed, problem).iter().map(|outcomes| problem(&outcomes[0])));
    for recipe in group_by(&results.all_seeds, |outcome| outcome.run.label.clone()) {
        let mut cells = vec![recipe[0].run.label.clone()];
        for seeds in group_by(recipe, problem) {
            let ratio = if seeds.iter().any(|outcome| outcome.diverged) {
                "diverged".into()
            } else {
                format!("{:.3}", mean_of(&seeds, Outcome::loss_over_tv))
            };
            let found = mean_of(&seeds, Outcome::atoms_recovered);
            let kept = mean_of(&seeds, |outcome| outcome.atoms() as f64);
            cells.push(format!("{ratio} ({found:.0} / {kept:.0})"));
        }
        table.push(cells);
    }
    outputs.file("ablation.md", table.to_markdown());
    Ok(())
}

pub(super) fn reliability_runs(design: &Design<'_>) -> Vec<Run> {
    let plain = [(TwoLevel, 0.1), (TwoLevel, 0.5), (TwoLevel, 1.0), (TwoLevel, 2.0), (TwoLevel, 3.0), (Steps, 0.5)];
    let transformed = [
        (TwoLevel, 0.1, ROTATED),
        (TwoLevel, 3.0, ROTATED),
        (Steps, 0.5, ROTATED),
        (TwoLevel, 1.0, |signals| signals.scale = Some(1e-3)),
        (Steps, 0.5, |signals| signals.scale = Some(1e4)),
    ];
    let problems = plain.map(|(kind, sigma)| (kind, sigma, PLAIN)).into_iter().chain(transformed);
    problems.map(|problem| fixed_set_run(design, "fast recipe", problem)).collect()
}

/// A run succeeds if it finds every true atom, keeps at most two more, and has a loss within 2% of TV's.
fn succeeded(outcome: &Outcome) -> bool {
    outcome.atoms_recovered() == outcome.length as f64
        && outcome.atoms() <= outcome.length + 2
        && outcome.loss_over_tv() <= 1.02
}

pub(super) fn report_reliability(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = ResultTable::new(&["signals", "σ", "atoms found", "atoms kept", "loss ÷ TV", "successes"]);
    for group in group_seeds(&results.all_seeds) {
        table.push(row![
            group[0].run.description.signals_name(),
            group[0].sigma(),
            plus_minus(&group, 0, Outcome::atoms_recovered),
            plus_minus(&group, 0, |outcome| outcome.atoms() as f64),
            plus_minus(&group, 3, Outcome::loss_over_tv),
            format!("{} of {}", group.iter().filter(|outcome| succeeded(outcome)).count(), group.len()),
        ]);
    }
    outputs.file("reliability.md", table.to_markdown());
    Ok(())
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
