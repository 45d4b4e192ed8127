//! The fast recipe and the other constraints, beside the paper's recipe.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::task::{Synthetic, Twist};
use super::{curves, gap, noise_levels};
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::Mode;
use crate::learn::Constraint;
use crate::plot::{Chart, Mark};

const RIGID: [Constraint; 3] = [Constraint::EqualNorm, Constraint::TightFrame, Constraint::Orthogonal];

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    let mut runs = vec![
        gap::run(design, Mode::Reverse, Constraint::Centred, gap::LARGE_STEP),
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
        for step in [gap::LARGE_STEP, gap::SMALL_STEP] {
            let mut run = gap::run(design, Mode::Reverse, constraint, step).without_curve();
            // A square tight frame is just an orthogonal matrix.
            run.settings.atoms = (constraint == Constraint::TightFrame).then_some(design.length * 3 / 2);
            runs.push(run);
        }
    }
    if let Some(signals) = design.main_signals() {
        let noisy_only = signals.recorded(if design.quick { 2000 } else { 20_000 }, Twist::NoisyOnly);
        runs.push(Run::new("fast recipe", Some(noisy_only), design.fast()).without_curve());
        for sigma in [0.1].into_iter().chain(noise_levels::SIGMAS) {
            let signals = Synthetic::new(SignalKind::TwoLevel, design.length, sigma);
            runs.extend([
                noise_levels::run(design, sigma),
                Run::new("fast recipe", Some(signals), design.fast()).without_curve(),
            ]);
        }
    }
    runs
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let main = results.first.iter().filter(|outcome| outcome.run.signals == results.design.main_signals());
    let is_two_level =
        |outcome: &&Outcome| outcome.run.signals.is_some_and(|signals| signals.kind == SignalKind::TwoLevel);
    let levels: Vec<&Outcome> = results.first.iter().filter(is_two_level).collect();
    let timed: Vec<&Outcome> = main.filter(|outcome| outcome.run.draws_curve).collect();
    let chart = Chart::new("Loss against time", "seconds of training", "validation loss");
    outputs.timed_charts(
        "recipes_time",
        [curves::losses(chart, &timed, |point| [point.seconds, point.validation_loss])],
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
