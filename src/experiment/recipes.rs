//! The fast recipe and the other constraints, beside the paper's recipe.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::summary::{grouped, over_seeds, plus_minus, spread};
use super::task::{Synthetic, Twist, scorer};
use super::{paper, summary};
use crate::data::SignalKind;
use crate::data::SignalKind::{Steps, TwoLevel};
use crate::error::Result;
use crate::gradient::Mode;
use crate::io::{Tidy, row};
use crate::learn::{Constraint, Ingredient};
use crate::operator::Dictionary;
use crate::plot::{Chart, Mark};
use crate::signals::Matrix;
use crate::tune::tune;

const RIGID: [Constraint; 3] = [Constraint::EqualNorm, Constraint::TightFrame, Constraint::Orthogonal];

pub(super) fn recipes_runs(design: &Design<'_>) -> Vec<Run> {
    let mut runs = vec![
        paper::main_run(design, Mode::Reverse, Constraint::Centred, paper::LARGE_STEP),
        Run::new("fast recipe", design.main_signals(), design.fast()),
    ];
    // Each constraint gets the fast recipe, and the paper's at both of its step sizes.
    for constraint in [Constraint::None].into_iter().chain(RIGID) {
        runs.push(Run::new(
            format!("fast recipe, {}", if constraint == Constraint::None { "uncentred" } else { constraint.name() }),
            design.main_signals(),
            design.fast().constraint(constraint),
        ));
    }
    for constraint in RIGID {
        for step in [paper::LARGE_STEP, paper::SMALL_STEP] {
            let mut run = paper::main_run(design, Mode::Reverse, constraint, step).without_curve();
            // A square tight frame is just an orthogonal matrix.
            run.settings.atoms = (constraint == Constraint::TightFrame).then_some(design.length * 3 / 2);
            runs.push(run);
        }
    }
    if let Some(signals) = design.main_signals() {
        let noisy_only = signals.recorded(if design.quick { 2000 } else { 20_000 }, Twist::NoisyOnly);
        runs.push(Run::new("fast recipe", Some(noisy_only), design.fast()).without_curve());
        for sigma in [0.1].into_iter().chain(paper::SIGMAS) {
            let signals = Synthetic::new(SignalKind::TwoLevel, design.length, sigma);
            runs.extend([
                paper::two_level_run(design, sigma),
                Run::new("fast recipe", Some(signals), design.fast()).without_curve(),
            ]);
        }
    }
    runs
}

pub(super) fn report_recipes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let main = results.first.iter().filter(|outcome| outcome.run.signals == results.design.main_signals());
    let is_two_level =
        |outcome: &&Outcome| outcome.run.signals.is_some_and(|signals| signals.kind == SignalKind::TwoLevel);
    let levels: Vec<&Outcome> = results.first.iter().filter(is_two_level).collect();
    let timed: Vec<&Outcome> = main.filter(|outcome| outcome.run.draws_curve).collect();
    let chart = Chart::new("Loss against time", "seconds of training", "validation loss");
    outputs.timed_charts(
        "recipes_time",
        [summary::losses(chart, &timed, |point| [point.seconds, point.validation_loss])],
    )?;
    if levels.is_empty() {
        return Ok(());
    }
    let against_sigma = |title: &str, y: &str, measure: fn(&Outcome) -> f64| {
        let mut chart = Chart::new(title, "σ", y).log_x();
        for (label, fast) in [("paper's recipe", false), ("fast recipe", true)] {
            chart.add(
                label,
                Mark::Measured,
                levels
                    .iter()
                    .filter(|outcome| outcome.is_fast() == fast)
                    .map(|outcome| [outcome.sigma, measure(outcome)]),
            );
        }
        chart
    };
    let recovery = against_sigma("Recovery on two-level signals", "atoms recovered", Outcome::atoms_recovered);
    outputs.charts(
        "recipes_recovery",
        [recovery, against_sigma("Loss on two-level signals", "loss ÷ tuned TV's", Outcome::ratio).log_y()],
    )
}

/// Atoms for each sample.
const REDUNDANCIES: [usize; 3] = [1, 2, 4];

pub(super) fn frames_runs(design: &Design<'_>) -> Vec<Run> {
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

pub(super) fn report_frames(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.design.task(&results.first[0].run)?;
    let mut table = Tidy::new(&["dictionary", "atoms", "without", "validation_loss", "loss_over_tv"]);
    for outcome @ Outcome { run, dictionary, constraint, loss, .. } in &results.first {
        let without = run.settings.without.map_or("", Ingredient::name);
        table.push(row![constraint, dictionary.weights().ncols(), without, loss, outcome.ratio()]);
    }
    for shifts in REDUNDANCIES {
        let haar = shifted_haar(results.design.length, shifts)?;
        let loss = task.validation.loss(scorer(), &haar.scaled(tune(&haar, &task.tuning)?.certain()?)?)?;
        table.push(row!["haar", haar.weights().ncols(), "", loss, loss / task.tv_loss]);
    }
    outputs.table("frames", &table);
    let whole: Vec<&Outcome> = results.first.iter().take(REDUNDANCIES.len()).collect();
    outputs.dictionaries("frames_dictionaries", summary::beside_tv(&task, "tv_figure3", &whole)?)
}

pub(super) fn ablation_runs(design: &Design<'_>) -> Vec<Run> {
    let problems = [(TwoLevel, 0.1, Twist::None), (TwoLevel, 3.0, Twist::Rotated), (Steps, 0.5, Twist::Shifted(1e6))];
    let variants = std::iter::once(None).chain(Ingredient::USUAL.iter().copied().map(Some));
    let runs = |without: Option<Ingredient>| {
        let mut learner = design.fast();
        learner.settings.without = without;
        let label = without.map_or("the whole recipe".into(), |ingredient| format!("without {ingredient}"));
        problems.map(|(kind, sigma, twist)| {
            Run::new(&label, recorded(design, kind, sigma, twist), learner.clone()).without_curve()
        })
    };
    variants.flat_map(runs).collect()
}

pub(super) fn report_ablation(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = Tidy::new(&["loss ÷ TV (atoms found / kept)"]);
    for variant in grouped(&results.all_seeds, |outcome| outcome.run.label.clone()) {
        let problems = grouped(variant.iter().copied(), |outcome| outcome.run.signals);
        let names = problems
            .iter()
            .filter_map(|group| group[0].run.signals)
            .map(|signals| format!("{}, σ = {}", signals.signals(), signals.sigma));
        table.header.splice(1.., names);
        let cell = |group: &Vec<&Outcome>| {
            let kept = spread(group, |outcome| outcome.dictionary.weights().ncols() as f64).0;
            let ratio = if group.iter().any(|outcome| outcome.diverged) {
                "diverged".into()
            } else {
                format!("{:.3}", spread(group, Outcome::ratio).0)
            };
            format!("{ratio} ({:.0} / {kept:.0})", spread(group, Outcome::atoms_recovered).0)
        };
        table.push(std::iter::once(variant[0].run.label.clone()).chain(problems.iter().map(cell)).collect());
    }
    outputs.file("ablation.md", table.to_markdown());
    Ok(())
}

pub(super) fn recorded(design: &Design<'_>, kind: SignalKind, sigma: f64, twist: Twist) -> Option<Synthetic> {
    Some(Synthetic::new(kind, design.length, sigma).recorded(if design.quick { 2000 } else { 20_000 }, twist))
}

pub(super) fn reliability_runs(design: &Design<'_>) -> Vec<Run> {
    let problems = [(TwoLevel, 0.1), (TwoLevel, 0.5), (TwoLevel, 1.0), (TwoLevel, 2.0), (TwoLevel, 3.0), (Steps, 0.5)];
    let others = [
        (TwoLevel, 0.1, Twist::Rotated),
        (TwoLevel, 3.0, Twist::Rotated),
        (Steps, 0.5, Twist::Rotated),
        (TwoLevel, 1.0, Twist::Scaled(1e-3)),
        (Steps, 0.5, Twist::Scaled(1e4)),
    ];
    let run = |(kind, sigma, twist)| {
        Run::new("fast recipe", recorded(design, kind, sigma, twist), design.fast()).without_curve()
    };

    problems.map(|(kind, sigma)| (kind, sigma, Twist::None)).into_iter().chain(others).map(run).collect()
}

/// Every atom found, at most two more kept, and a loss within 2% of TV's.
fn succeeded(outcome: &Outcome) -> bool {
    outcome.atoms_recovered() == outcome.length as f64
        && outcome.dictionary.weights().ncols() <= outcome.length + 2
        && outcome.ratio() <= 1.02
}

pub(super) fn report_reliability(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = Tidy::new(&["signals", "σ", "atoms found", "atoms kept", "loss ÷ TV", "successes"]);
    for group in over_seeds(&results.all_seeds) {
        let Some(signals) = group[0].run.signals else { continue };
        let kept = plus_minus(&group, 0, |outcome| outcome.dictionary.weights().ncols() as f64);
        let successes = format!("{} of {}", group.iter().filter(|outcome| succeeded(outcome)).count(), group.len());
        table.push(row![
            signals.signals(),
            signals.sigma,
            plus_minus(&group, 0, Outcome::atoms_recovered),
            kept,
            plus_minus(&group, 3, Outcome::ratio),
            successes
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
