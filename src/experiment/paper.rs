//! The paper's figures 3 and 4, and the full grid of the three things that they change at once.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::summary;
use super::task::{Synthetic, Task, scorer};
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::{EPSILON, Mode};
use crate::io::{Tidy, row};
use crate::learn::{Constraint, Learner};
use crate::operator::{Boundary, OperatorKind};
use crate::plot::{Chart, Mark};
use crate::solve::{Engine, Precision};

/// Step sizes and decays, from the authors' scripts.
pub(super) const LARGE_STEP: (f64, f64) = (0.04, 0.0025);
pub(super) const SMALL_STEP: (f64, f64) = (0.004, 0.0065);

pub(super) fn main_run(design: &Design<'_>, mode: Mode, constraint: Constraint, step: (f64, f64)) -> Run {
    let learner = design.paper(mode, constraint, step, 5000);
    let constraint = if constraint == Constraint::None { "uncentred" } else { constraint.name() };
    let label = format!("{mode}, {constraint}, step {}", learner.settings.step_size.unwrap_or(step.0));
    Run::new(label, design.main_signals(), learner)
}

/// The paper's three runs, and the smoothed baseline given the same centring and step as its own method.
pub(super) fn published_runs(design: &Design<'_>) -> Vec<Run> {
    vec![
        main_run(design, Mode::Reverse, Constraint::Centred, LARGE_STEP),
        main_run(design, Mode::Reverse, Constraint::None, SMALL_STEP),
        main_run(design, Mode::Smoothed, Constraint::None, SMALL_STEP),
        main_run(design, Mode::Smoothed, Constraint::Centred, LARGE_STEP),
    ]
}

pub(super) fn report_published(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let runs: Vec<&Outcome> = results.first.iter().collect();
    let task = results.design.task(&runs[0].run)?;
    outputs.dictionaries("figure3_dictionaries", summary::beside_tv(&task, "tv_figure3", &runs[..2])?)?;
    outputs.dictionaries("figure4_dictionaries", summary::beside_tv(&task, "tv_figure3", &runs[2..])?)?;
    let losses = |title: &str, point| summary::losses(Chart::new(title, "step", "loss"), &runs, point);
    outputs
        .charts("figure4_losses", [losses("Training", summary::training), losses("Validation", summary::validation)])?;
    outputs.charts("example", [summary::example(&task, runs[0])?])
}

pub(super) fn grid_runs(design: &Design<'_>) -> Vec<Run> {
    let mut runs = Vec::new();
    for mode in [Mode::Reverse, Mode::Smoothed, Mode::Relaxed] {
        for constraint in [Constraint::Centred, Constraint::None] {
            runs.extend([LARGE_STEP, SMALL_STEP].map(|step| main_run(design, mode, constraint, step)));
        }
    }
    runs
}

pub(super) fn report_grid(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let chart = |runs: &[Outcome]| {
        let chart = Chart::new(format!("The {} gradient", runs[0].run.mode()), "step", "validation loss");
        summary::losses(chart, &runs.iter().collect::<Vec<_>>(), summary::validation)
    };
    outputs.charts("grid", results.first.chunks(4).map(chart))
}

pub(super) const SIGMAS: [f64; 5] = [0.5, 0.75, 1.0, 2.0, 3.0];

pub(super) fn two_level_run(design: &Design<'_>, sigma: f64) -> Run {
    let learner = design.paper(Mode::Reverse, Constraint::Centred, (0.065, 0.002), 10_000);
    Run::new(
        format!("paper's recipe, σ = {sigma}"),
        Some(Synthetic::new(SignalKind::TwoLevel, design.length, sigma)),
        learner,
    )
}

pub(super) fn noise_levels_runs(design: &Design<'_>) -> Vec<Run> {
    SIGMAS.map(|sigma| two_level_run(design, sigma)).into()
}

pub(super) fn report_noise_levels(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let at_one = &results.first[2];
    let task = results.design.task(&at_one.run)?;
    let mut panels = summary::beside_tv(&task, "tv_figure1", &results.first.iter().collect::<Vec<_>>())?;
    panels[0].0 += ", σ = 1";
    outputs.dictionaries("figure1_dictionaries", panels)?;
    let mut losses = Chart::new("Losses at σ = 1", "step", "loss");
    losses.add("training", Mark::Line, at_one.curve.iter().map(summary::training));
    losses.add("validation", Mark::Line, at_one.curve.iter().map(summary::validation));
    outputs.charts("figure2", [summary::with_baselines(losses, at_one), summary::example(&task, at_one)?])
}

pub(super) const EPSILONS: [f64; 4] = [1e-4, EPSILON, 1e-2, 1e-1];

pub(super) fn at_each_epsilon(design: &Design<'_>, label: &str, learner: &Learner) -> Vec<Run> {
    let run = |epsilon: f64| {
        // Left to its default, it is the run that other experiments have too.
        let learner = learner.clone().epsilon(Some(epsilon).filter(|&epsilon| epsilon != EPSILON));
        Run::new(format!("{label}, ε = {epsilon}"), design.main_signals(), learner)
    };
    EPSILONS.map(run).into()
}

pub(super) fn best_on_tuning_signals<'a>(task: &Task, outcomes: &'a [Outcome]) -> Result<&'a Outcome> {
    let (mut best, mut least) = (&outcomes[0], f64::INFINITY);
    for outcome in outcomes.iter().filter(|outcome| !outcome.diverged) {
        let loss = task.tuning.loss(scorer(), &outcome.dictionary)?;
        if loss < least {
            (best, least) = (outcome, loss);
        }
    }
    Ok(best)
}

/// With the recipe's own, larger steps the descent is chaotic, and a rounding error sends two runs apart.
fn learner(design: &Design<'_>, mode: Mode) -> Learner {
    let filters = design.fast().operator(OperatorKind::Convolution).atoms(2).taps(5).boundary(Boundary::Wrap);
    let steps = if design.quick { 60 } else { 300 };
    filters.mode(mode).precision(Precision::F64).steps(steps).step_size(0.02).iterations(40)
}

pub(super) fn surrogate_runs(design: &Design<'_>, mode: Mode) -> Vec<Run> {
    at_each_epsilon(design, &format!("filters, {mode}"), &learner(design, mode))
}

pub(super) fn filters_runs(design: &Design<'_>) -> Vec<Run> {
    let run = |label: &str, learner: Learner| Run::new(format!("filters, {label}"), design.main_signals(), learner);
    let on_dual_numbers = run("dual numbers", learner(design, Mode::Forward).engine(Engine::Generic));
    [vec![on_dual_numbers, run("reverse", learner(design, Mode::Reverse))], surrogate_runs(design, Mode::Smoothed)]
        .concat()
}

pub(super) fn report_filters(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let [forward, reverse, smoothed @ ..] = &results.first[..] else { return Ok(()) };
    let smoothed = best_on_tuning_signals(&results.design.task(&forward.run)?, smoothed)?;
    let marked = [(forward, Mark::Line), (reverse, Mark::Dashed), (smoothed, Mark::Line)];
    let label = |outcome: &Outcome| outcome.run.label.trim_start_matches("filters, ").to_string();

    let title = format!("Two filters of five taps, p = {}", forward.length);
    let (mut losses, mut taps) =
        (Chart::new(title, "step", "validation loss"), Chart::new("The stronger filter", "tap", "weight"));
    for (outcome, mark) in marked {
        losses.add(label(outcome), mark, outcome.curve.iter().map(summary::validation));
        let stronger = outcome.dictionary.weights().column_iter().max_by(|a, b| a.norm().total_cmp(&b.norm()));
        stronger.into_iter().for_each(|filter| taps.add_signal(label(outcome), mark, filter.as_slice()));
    }
    let mut apart = Chart::new("Dual numbers against reverse mode", "step", "largest difference in a weight").log_y();
    let pairs = forward.curve.iter().zip(forward.snapshots.iter().zip(&reverse.snapshots)).skip(1);
    apart.add(
        "difference",
        Mark::Measured,
        pairs.map(|(point, (a, b))| [point.step as f64, (a.weights() - b.weights()).amax()]),
    );
    outputs.findings.push(format!(
        "The filters learned on dual numbers and in reverse mode differ by at most {:.1e}.",
        (forward.dictionary.weights() - reverse.dictionary.weights()).amax()
    ));
    outputs.charts("filters", [summary::with_baselines(losses, forward), taps, apart])
}

const MODES: [Mode; 2] = [Mode::Smoothed, Mode::Relaxed];

pub(super) fn relaxation_runs(design: &Design<'_>) -> Vec<Run> {
    let dense = |mode: Mode| {
        at_each_epsilon(design, &format!("{mode}, centred"), &design.paper(mode, Constraint::Centred, LARGE_STEP, 5000))
    };
    let filters = MODES.into_iter().filter(|_| design.own.is_none()).flat_map(|mode| surrogate_runs(design, mode));
    MODES.into_iter().flat_map(dense).chain(filters).collect()
}

pub(super) fn report_relaxation(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.design.task(&results.first[0].run)?;
    let mut table = Tidy::new(&["operator", "mode", "epsilon", "chosen", "validation_loss", "loss_over_tv", "run"]);
    for family in results.first.chunks(EPSILONS.len()) {
        let best = best_on_tuning_signals(&task, family)?;
        for (outcome, epsilon) in family.iter().zip(EPSILONS) {
            let Outcome { run, dictionary, loss, .. } = outcome;
            table.push(row![
                dictionary.kind(),
                run.mode(),
                epsilon,
                *run == best.run,
                loss,
                outcome.ratio(),
                run.name()
            ]);
        }
    }
    outputs.table("relaxation", &table);
    Ok(())
}
