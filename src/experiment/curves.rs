//! The charts that several experiments draw.

use super::run::{CurvePoint, Outcome};
use super::task::{Task, scorer};
use crate::error::Result;
use crate::plot::{Chart, Mark};
use crate::signals::Matrix;

pub(super) fn validation(point: &CurvePoint) -> [f64; 2] {
    [point.step as f64, point.validation_loss]
}

pub(super) fn training(point: &CurvePoint) -> [f64; 2] {
    [point.step as f64, point.training_loss.unwrap_or(f64::NAN)]
}

pub(super) fn with_baselines(mut chart: Chart, outcome: &Outcome) -> Chart {
    chart.add_level("tuned TV", outcome.tv_loss);
    chart.add_level("D = 0", outcome.zero_loss);
    chart.log_y()
}

/// One curve a run, between the losses of TV and of `D = 0`.
pub(super) fn losses(mut chart: Chart, outcomes: &[&Outcome], point: fn(&CurvePoint) -> [f64; 2]) -> Chart {
    for outcome in outcomes {
        let label = outcome.run.label.clone() + if outcome.diverged { " (diverged)" } else { "" };
        chart.add(label, Mark::Line, outcome.curve.iter().map(point));
    }
    with_baselines(chart, outcomes[0])
}

/// The first validation signal, before and after.
pub(super) fn example(task: &Task, outcome: &Outcome) -> Result<Chart> {
    let noisy = task.validation.noisy.subset(0..1);
    let mut chart = Chart::new("A validation signal", "sample", "value");
    chart.add_signal("noisy (D = 0)", Mark::Backdrop, noisy.values());
    chart.add_signal("learned", Mark::Line, scorer().denoise(&outcome.dictionary, &noisy)?.denoised.values());
    chart.add_signal("tuned TV", Mark::Dashed, scorer().denoise(&task.tv, &noisy)?.denoised.values());
    task.validation.clean.iter().for_each(|clean| chart.add_signal("clean", Mark::Reference, clean.signal(0)));
    Ok(chart)
}

/// Panels for [`Outputs::dictionaries`](super::outputs::Outputs::dictionaries): TV, then each run's.
pub(super) fn beside_tv(task: &Task, tv_file: &str, outcomes: &[&Outcome]) -> Result<Vec<(String, String, Matrix)>> {
    let tv = ("tuned TV".into(), tv_file.into(), task.tv.to_matrix(task.validation.noisy.shape())?);
    let panel =
        |outcome: &&Outcome| (outcome.run.label.clone(), outcome.run.name(), outcome.dictionary.weights().clone());
    Ok(std::iter::once(tv).chain(outcomes.iter().map(panel)).collect())
}
