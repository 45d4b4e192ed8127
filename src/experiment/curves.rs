//! Curves of outcomes. Each is a mean over the seeds, in a band of one standard deviation if there are several.

use super::run::Outcome;
use super::summary::{Measure, mean_and_deviation, shared_cells, statistics_of};
use crate::plot::{Chart, Curve, Mark};
use crate::signals::mean;

/// A number that is read from the point of an outcome's history that has this index.
pub(super) type HistoryMeasure = fn(&Outcome, usize) -> Option<f64>;

pub(super) const STEP: HistoryMeasure = |outcome, point| Some(outcome.history[point].step as f64);
pub(super) const PRODUCTS: HistoryMeasure = |outcome, point| Some(outcome.history[point].products as f64);
pub(super) const SECONDS: HistoryMeasure = |outcome, point| outcome.history_seconds.get(point).copied();
pub(super) const TRAINING_LOSS: HistoryMeasure = |outcome, point| outcome.history[point].training_loss;
pub(super) const VALIDATION_LOSS: HistoryMeasure = |outcome, point| outcome.history[point].validation_loss;
pub(super) const GRADIENT_NORM: HistoryMeasure = |outcome, point| outcome.history[point].gradient_norm;

/// A curve through the points that are finite, each of which is an x, the statistics of y, and the outcomes behind them.
fn curve<'a>(label: &str, mark: Mark, points: impl Iterator<Item = (f64, [f64; 2], &'a [&'a Outcome])>) -> Curve {
    let mut curve = Curve { label: label.into(), mark, points: Vec::new(), spreads: Vec::new(), details: Vec::new() };
    let (mut has_seeds, mut has_diverged) = (false, false);
    for (x, [mean, deviation], seeds) in points.filter(|(x, [mean, deviation], _)| (x + mean + deviation).is_finite()) {
        curve.points.push([x, mean]);
        curve.spreads.push(deviation);
        curve.details.push(shared_cells(seeds));
        has_seeds |= seeds.len() > 1;
        has_diverged |= seeds.iter().any(|outcome| outcome.diverged);
    }
    curve.spreads.retain(|_| has_seeds);
    curve.label += if has_diverged { " (diverged)" } else { "" };
    curve
}

/// The curve of one run's seeds along their histories, as far as all of them went.
pub(super) fn history_curve(label: &str, seeds: &[&Outcome], [x, y]: [HistoryMeasure; 2]) -> Curve {
    let point = |index: usize| {
        let step = seeds[0].history[index].step;
        let of_seeds = |measure: HistoryMeasure| {
            let at_step = |outcome: &&Outcome| {
                outcome.history.get(index).filter(|point| point.step == step).and_then(|_| measure(outcome, index))
            };
            seeds.iter().map(at_step).collect::<Option<Vec<f64>>>()
        };
        Some((mean(&of_seeds(x)?), mean_and_deviation(&of_seeds(y)?), seeds))
    };
    curve(label, Mark::LineWithMarkers, (0..seeds[0].history.len()).filter_map(point))
}

/// The curve of a measure over several runs, each of which is given by its x and its seeds.
pub(super) fn measure_curve(label: &str, mark: Mark, mut runs: Vec<(f64, &[&Outcome])>, measure: Measure) -> Curve {
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    curve(label, mark, runs.into_iter().map(|(x, seeds)| (x, statistics_of(seeds, measure), seeds)))
}

/// The mean losses of TV and of `D = 0` on the signals of these seeds' histories, if they are known.
pub(super) fn history_baselines(seeds: &[&Outcome]) -> Option<[f64; 2]> {
    let of_seeds = seeds.iter().map(|outcome| outcome.history_baselines).collect::<Option<Vec<_>>>()?;
    Some([0, 1].map(|baseline| mean(&Vec::from_iter(of_seeds.iter().map(|losses| losses[baseline])))))
}

/// Adds the losses of TV and of `D = 0` to a chart of histories, and makes its y axis logarithmic.
pub(super) fn with_baselines(mut chart: Chart, seeds: &[&Outcome]) -> Chart {
    if let Some([tv_loss, zero_loss]) = history_baselines(seeds) {
        chart.add_level("tuned TV", tv_loss);
        chart.add_level("D = 0", zero_loss);
    }
    chart.log_y()
}
