//! The paper's figures 1 to 4, and fair comparisons with its baseline.
//!
//! The paper compares differentiating through FISTA with the smoothed ℓ1 norm of Peyré and Fadili, but its two runs
//! also differ in the centring and in the step size. The experiment `grid` varies those three things one at a time.
//! `relaxation` tunes the ε of that baseline and of the relaxation of Sprechmann et al., and `filters` repeats the
//! comparison on filters, which are the setting of Peyré and Fadili.

use super::curves::{STEP, TRAINING_LOSS, VALIDATION_LOSS, history_baselines, history_curve, with_baselines};
use super::design::{Design, Results, StepSchedule};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::task::{Task, scoring_denoiser};
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::{DEFAULT_EPSILON, Mode};
use crate::io::{ResultTable, row};
use crate::learn::{Constraint, Learner};
use crate::operator::{Boundary, OperatorKind};
use crate::plot::{Chart, Mark};
use crate::signals::range;
use crate::solve::{Engine, Precision};

/// The schedule of the centred run of figure 3, from the public scripts of the paper's authors.
pub(super) const LARGE_STEP: StepSchedule = StepSchedule { initial: 0.04, decay: 0.0025 };
/// The schedule of the uncentred and the smoothed run of figures 3 and 4, from the authors' scripts.
pub(super) const SMALL_STEP: StepSchedule = StepSchedule { initial: 0.004, decay: 0.0065 };
/// The number of training steps in figures 3 and 4, from the authors' scripts.
const FIGURES_3_4_STEPS: usize = 5000;
/// The schedule of figures 1 and 2, from the authors' scripts.
pub(super) const FIGURES_1_2_SCHEDULE: StepSchedule = StepSchedule { initial: 0.065, decay: 0.002 };
/// The number of training steps in figures 1 and 2, from the authors' scripts.
const FIGURES_1_2_STEPS: usize = 10_000;
/// The noise levels of figure 1.
pub(super) const FIGURE_1_SIGMAS: [f64; 5] = [0.5, 0.75, 1.0, 2.0, 3.0];
/// The values of ε that are tried for a baseline: the paper's, which is the default, and the decades around it.
const EPSILONS: [f64; 4] = [1e-4, DEFAULT_EPSILON, 1e-2, 1e-1];

/// The title and the file of tuned TV on the signals of figure 3, for [`Outputs::dictionaries`].
pub(super) const FIGURE_3_TV: [&str; 2] = ["tuned TV", "tv_figure3"];

/// A run of the paper's recipe on the signals of figure 1.
pub(super) fn figure_1_run(design: &Design<'_>, sigma: f64) -> Run {
    let learner = design.paper_recipe(Mode::Reverse, Constraint::Centred, FIGURES_1_2_SCHEDULE, FIGURES_1_2_STEPS);
    let signals = design.generated(SignalKind::TwoLevel, design.length, sigma);
    Run::new(format!("paper's recipe, σ = {sigma}"), &signals, learner)
}

pub(super) fn figures_1_2_runs(design: &Design<'_>) -> Vec<Run> {
    FIGURE_1_SIGMAS.map(|sigma| figure_1_run(design, sigma)).into()
}

pub(super) fn report_figures_1_2(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    if results.design.overrides.sigma.is_some() {
        outputs.findings.push("Figures 1 and 2 vary σ themselves, so --sigma leaves them as they are.".into());
    }
    let at_sigma_1 = &results.first_seed[2];
    let task = results.design.task(&at_sigma_1.run)?;
    outputs.dictionaries("figure1_dictionaries", &task, ["tuned TV, σ = 1", "tv_figure1"], &results.first_seed)?;
    let mut losses = Chart::new("Losses at σ = 1", "step", "loss");
    let seeds = results.seeds_of(at_sigma_1);
    losses.curves.push(history_curve("training", &seeds, [STEP, TRAINING_LOSS]));
    losses.curves.push(history_curve("validation", &seeds, [STEP, VALIDATION_LOSS]));
    outputs.charts("figure2", [with_baselines(losses, &seeds), example_chart(&task, at_sigma_1)?])
}

/// A chart of the first validation signal, before and after denoising.
fn example_chart(task: &Task, outcome: &Outcome) -> Result<Chart> {
    let noisy = task.validation.noisy.subset(0..1);
    let mut chart = Chart::new("A validation signal", "sample", "value");
    let denoise = |dictionary| scoring_denoiser().denoise(dictionary, &noisy).map(|solution| solution.denoised);
    chart.add_signal("noisy", Mark::Dots, noisy.values());
    chart.add_signal("learned", Mark::Line, denoise(&outcome.dictionary)?.values());
    if let Some(clean) = &task.validation.clean {
        chart.add_signal("clean", Mark::Line, clean.signal(0));
    }
    chart.add_signal("tuned TV", Mark::Reference, denoise(&task.tv)?.values());
    Ok(chart.with_details(&outcome.trained.cells()))
}

/// The name of a constraint in a legend.
pub(super) fn constraint_label(constraint: Constraint) -> &'static str {
    if constraint == Constraint::None { "uncentred" } else { constraint.name() }
}

/// A run of the paper's recipe on the signals of figures 3 and 4, or on the user's.
pub(super) fn figure_3_run(design: &Design<'_>, mode: Mode, constraint: Constraint, schedule: StepSchedule) -> Run {
    let learner = design.paper_recipe(mode, constraint, schedule, FIGURES_3_4_STEPS);
    let step_size = learner.settings.step_size.unwrap_or(schedule.initial);
    Run::new(format!("{mode}, {}, step {step_size}", constraint_label(constraint)), &design.main_signals(), learner)
}

/// The paper's own method, with the settings of figure 3.
pub(super) fn main_run(design: &Design<'_>) -> Run {
    figure_3_run(design, Mode::Reverse, Constraint::Centred, LARGE_STEP)
}

/// The paper's three runs, and the smoothed baseline with the same centring and step size as the paper's own method.
pub(super) fn figures_3_4_runs(design: &Design<'_>) -> Vec<Run> {
    vec![
        main_run(design),
        figure_3_run(design, Mode::Reverse, Constraint::None, SMALL_STEP),
        figure_3_run(design, Mode::Smoothed, Constraint::None, SMALL_STEP),
        figure_3_run(design, Mode::Smoothed, Constraint::Centred, LARGE_STEP),
    ]
}

pub(super) fn report_figures_3_4(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let outcomes = &results.first_seed;
    let task = results.task()?;
    outputs.dictionaries("figure3_dictionaries", &task, FIGURE_3_TV, &outcomes[..2])?;
    outputs.dictionaries("figure4_dictionaries", &task, FIGURE_3_TV, &outcomes[2..])?;
    let losses = [("Training", TRAINING_LOSS), ("Validation", VALIDATION_LOSS)].map(|(title, loss)| {
        results.with_histories(Chart::new(title, "step", "loss"), outcomes, [STEP, loss], |run| &run.label)
    });
    outputs.charts("figure4_losses", losses)?;
    outputs.charts("example", [example_chart(&task, &outcomes[0])?])
}

pub(super) fn grid_runs(design: &Design<'_>) -> Vec<Run> {
    let mut runs = Vec::new();
    for mode in [Mode::Reverse, Mode::Smoothed, Mode::Relaxed] {
        for constraint in [Constraint::Centred, Constraint::None] {
            runs.extend([LARGE_STEP, SMALL_STEP].map(|schedule| figure_3_run(design, mode, constraint, schedule)));
        }
    }
    runs
}

pub(super) fn report_grid(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let chart = |outcomes: &[Outcome]| {
        let chart = Chart::new(format!("The {} gradient", outcomes[0].run.mode()), "step", "validation loss");
        results.with_histories(chart, outcomes, [STEP, VALIDATION_LOSS], label_after_comma)
    };
    outputs.charts("grid", results.first_seed.chunk_by(|a, b| a.run.mode() == b.run.mode()).map(chart))
}

/// A run's label without its first part, which a chart's title tells.
fn label_after_comma(run: &Run) -> &str {
    run.label.split_once(", ").map_or(&run.label, |(_, rest)| rest)
}

fn runs_over_epsilon(design: &Design<'_>, label: &str, learner: &Learner) -> [Run; EPSILONS.len()] {
    EPSILONS.map(|epsilon| {
        // The default ε is left unset, so that its run is shared with the other experiments.
        let learner = learner.clone().epsilon((epsilon != DEFAULT_EPSILON).then_some(epsilon));
        Run::new(format!("{label}, ε = {epsilon}"), &design.main_signals(), learner)
    })
}

/// The outcome with the least loss on the tuning signals. A choice on the validation signals would bias their loss.
fn best_on_tuning_signals<'a>(task: &Task, outcomes: &'a [Outcome]) -> Result<&'a Outcome> {
    let mut best = &outcomes[0];
    let mut min_loss = f64::INFINITY;
    for outcome in outcomes.iter().filter(|outcome| !outcome.diverged) {
        let loss = task.tuning.loss(scoring_denoiser(), &outcome.dictionary)?;
        if loss < min_loss {
            best = outcome;
            min_loss = loss;
        }
    }
    Ok(best)
}

/// A learner of two filters of five taps. Its steps are smaller than the recipe's own, with which the descent is
/// chaotic, and a rounding error would send the runs of two modes apart.
fn filter_learner(design: &Design<'_>, mode: Mode) -> Learner {
    let filters = design.fast_recipe().operator(OperatorKind::Convolution).atoms(2).taps(5).boundary(Boundary::Wrap);
    let steps = if design.quick { 60 } else { 300 };
    filters
        .mode(mode)
        .precision(Precision::F64)
        .steps(steps)
        .step_size(0.02)
        .iterations(design.overrides.iterations.unwrap_or(40))
}

fn filter_runs_over_epsilon(design: &Design<'_>, mode: Mode) -> [Run; EPSILONS.len()] {
    runs_over_epsilon(design, &format!("filters, {mode}"), &filter_learner(design, mode))
}

pub(super) fn filters_runs(design: &Design<'_>) -> Vec<Run> {
    let on_dual_numbers = filter_learner(design, Mode::Forward).engine(Engine::Generic);
    let mut runs = vec![
        Run::new("filters, dual numbers", &design.main_signals(), on_dual_numbers).with_snapshots(),
        Run::new("filters, reverse", &design.main_signals(), filter_learner(design, Mode::Reverse)).with_snapshots(),
    ];
    runs.extend(filter_runs_over_epsilon(design, Mode::Smoothed));
    runs
}

pub(super) fn report_filters(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let [forward, reverse, smoothed @ ..] = &results.first_seed[..] else { return Ok(()) };
    let smoothed = best_on_tuning_signals(&results.task()?, smoothed)?;

    let mut losses = Chart::new(format!("Two filters of five taps, p = {}", forward.length), "step", "validation loss");
    let mut taps = Chart::new("The stronger filter", "tap", "weight");
    for outcome in [forward, reverse, smoothed] {
        let label = label_after_comma(&outcome.run);
        losses.curves.push(history_curve(label, &results.seeds_of(outcome), [STEP, VALIDATION_LOSS]));
        if let Some(filter) = outcome.dictionary.weights().column_iter().max_by(|a, b| a.norm().total_cmp(&b.norm())) {
            taps.add_signal(label, Mark::LineWithMarkers, filter.as_slice());
        }
    }
    if let Some([tv_loss, _]) = history_baselines(&results.seeds_of(forward)) {
        losses.add_level("tuned TV", tv_loss);
    }
    // The curves spend most of their steps near their last values, so the chart is a close-up of those.
    let [least, most] = range(losses.curves.iter().filter_map(|curve| curve.points.last()).map(|point| point[1]));
    let losses = losses.with_y_range([0.97 * least, 1.12 * most]);

    let mut drift = Chart::new("Dual numbers − reverse", "step", "largest difference").log_y();
    let differences = forward.snapshots.iter().zip(&reverse.snapshots).map(|(a, b)| (a.weights() - b.weights()).amax());
    let points = forward.history.iter().zip(differences).map(|(point, difference)| [point.step as f64, difference]);
    // The two runs start from the same weights, and a difference of 0 has no place on a logarithmic axis.
    drift.add("difference, in (c)", Mark::LineWithMarkers, points.skip(1));
    outputs.findings.push(format!(
        "The filters learned on dual numbers and in reverse mode differ by at most {:.1e}.",
        (forward.dictionary.weights() - reverse.dictionary.weights()).amax()
    ));
    outputs.charts("filters", [losses, taps, drift])
}

pub(super) fn relaxation_runs(design: &Design<'_>) -> Vec<Run> {
    let modes = [Mode::Smoothed, Mode::Relaxed];
    let mut runs = Vec::new();
    for mode in modes {
        let learner = design.paper_recipe(mode, Constraint::Centred, LARGE_STEP, FIGURES_3_4_STEPS);
        runs.extend(runs_over_epsilon(design, &format!("{mode}, centred"), &learner));
    }
    if design.own.is_none() {
        runs.extend(modes.into_iter().flat_map(|mode| filter_runs_over_epsilon(design, mode)));
    }
    runs
}

pub(super) fn report_relaxation(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.task()?;
    let mut table =
        ResultTable::new(&["operator", "mode", "epsilon", "chosen", "validation_loss", "loss_over_tv", "run"]);
    for method in results.first_seed.chunks(EPSILONS.len()) {
        let best = best_on_tuning_signals(&task, method)?;
        for (outcome, epsilon) in method.iter().zip(EPSILONS) {
            let Outcome { run, dictionary, loss, .. } = outcome;
            let chosen = run.description == best.run.description;
            table.push(row![dictionary.kind(), run.mode(), epsilon, chosen, loss, outcome.loss_over_tv(), run.name()]);
        }
    }
    outputs.table("relaxation", table, &Vec::from_iter(&results.first_seed));
    Ok(())
}
