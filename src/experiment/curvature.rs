//! The experiment `curvature`: whether the paper's recipe fails at low noise because its steps are too large.
//!
//! Gradient descent with the step size `η` is unstable where the loss has a curvature above `2/η`. So along the runs of the
//! paper's figure 1, Lanczos's method finds the top eigenvalue of the exact loss's Hessian, within the centred dictionaries.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::paper::{FIGURES_1_2_SCHEDULE, figures_1_2_runs};
use super::run::{Outcome, Run};
use crate::error::Result;
use crate::gradient::{Differentiator, Direction};
use crate::io::{ResultTable, row};
use crate::linear::lanczos;
use crate::operator::Dictionary;
use crate::paper::centre_columns;
use crate::plot::{Chart, Mark};
use crate::signals::{Matrix, Signals, median};
use crate::solve::Fista;

/// The number of signals in the loss, which is the size of the paper's batches.
const SIGNALS: usize = 64;
/// The number of Hessian-vector products for each eigenvalue.
const LANCZOS_STEPS: usize = 12;

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    figures_1_2_runs(design).into_iter().map(Run::with_snapshots).collect()
}

/// The largest curvature of the loss, along changes that keep the atoms centred.
fn largest_curvature(dictionary: &Dictionary, noisy: &Signals, clean: &Signals) -> Result<f64> {
    // Every product starts from the solution, and so takes no iterations to speak of.
    let duals = Differentiator::default().gradient(dictionary, noisy, clean)?.duals;
    let differentiator = Differentiator::default().solver(Fista::new().start(duals));
    let (rows, columns) = dictionary.weights().shape();
    let centred = |mut matrix: Matrix| {
        centre_columns(&mut matrix);
        matrix
    };
    let mut failure = Ok(());
    let top = lanczos(rows * columns, LANCZOS_STEPS, |vector| {
        let direction = Direction::new().weights(centred(Matrix::from_column_slice(rows, columns, vector)));
        match differentiator.hessian_vector_product(dictionary, noisy, clean, &direction) {
            Ok(product) => centred(product.weights).data.into(),
            Err(error) => {
                failure = Err(error);
                vec![0.0; vector.len()]
            }
        }
    });
    failure.map(|()| top)
}

/// The step, the largest curvature and the limit `2/η`, at each point of a run's history.
fn along_run(design: &Design<'_>, outcome: &Outcome) -> Result<Vec<[f64; 3]>> {
    let tuning = design.task(&outcome.run)?.tuning;
    let Some(clean) = &tuning.clean else { return Ok(Vec::new()) };
    let [noisy, clean] = [&tuning.noisy, clean].map(|signals| signals.subset(0..SIGNALS));
    let stride = if design.quick { 10 } else { 1 };
    let mut points = Vec::new();
    for (point, dictionary) in outcome.history.iter().zip(&outcome.snapshots).step_by(stride) {
        let step = point.step as f64;
        let step_size =
            outcome.trained.settings.step_size.unwrap_or_default() / (1.0 + FIGURES_1_2_SCHEDULE.decay * step);
        points.push([step, largest_curvature(dictionary, &noisy, &clean)?, 2.0 / step_size]);
    }
    Ok(points)
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut charts = Vec::new();
    let mut table =
        ResultTable::new(&["σ", "loss ÷ TV", "median curvature ÷ (2 ÷ step size)", "points above 2 ÷ step size"]);
    for outcome in &results.first_seed {
        let points = along_run(results.design, outcome)?;
        let mut chart = Chart::new(format!("σ = {}", outcome.sigma()), "step", "curvature").log_y();
        chart.add(
            "largest curvature",
            Mark::LineWithMarkers,
            points.iter().map(|&[step, curvature, _]| [step, curvature]),
        );
        chart.add("2 ÷ step size", Mark::Reference, points.iter().map(|&[step, _, limit]| [step, limit]));
        charts.push(chart.with_details(&outcome.trained.cells()));
        let ratios = Vec::from_iter(points.iter().map(|[_, curvature, limit]| curvature / limit));
        let above = format!("{} of {}", ratios.iter().filter(|&&ratio| ratio > 1.0).count(), ratios.len());
        table.push(row![
            outcome.sigma(),
            format!("{:.2}", outcome.loss_over_tv()),
            format!("{:.2}", median(ratios)),
            above
        ]);
    }
    outputs.findings.push(table.to_text());
    outputs.charts("curvature", charts)
}
