//! Readings of a series that repeat exactly.

use std::f64::consts::SQRT_2;

use super::differences::scaled_difference;
use super::model::NoiseModel;
use crate::observation::Observation;
use crate::signals::{median, range};

/// A run of equal readings is idle if it is this many times longer than three quarters of the runs are.
const IDLE_RUN_FACTOR: usize = 8;
/// Longer runs are counted as this long.
const MAX_RUN: usize = 4096;

/// Readings that repeat exactly: in idle stretches, and where they were rounded more coarsely than the noise.
///
/// The thresholds are heuristics, which `tests/suite/noise.rs` and `scripts/check_noise.py` cover.
#[derive(Clone, Copy)]
pub(super) struct Quantisation {
    /// The length from which a run of equal readings is idle, if there is such a run.
    pub idle_run: Option<usize>,
    /// The median change between readings if they are coarse, and otherwise 0.
    pub step: f64,
}

/// Consecutive known samples of equal value.
struct Run {
    first: usize,
    last: usize,
    count: usize,
}

fn runs(series: &Observation) -> impl Iterator<Item = Run> {
    let (y, mut known) = (series.values(), series.known().peekable());
    std::iter::from_fn(move || {
        let first = known.next()?;
        let mut run = Run { first, last: first, count: 1 };
        while let Some(next) = known.next_if(|&next| y[next] == y[first]) {
            run = Run { first, last: next, count: run.count + 1 };
        }
        Some(run)
    })
}

impl Quantisation {
    pub fn of(all: &[Observation]) -> Self {
        let longest = all.iter().map(Observation::len).max().unwrap_or(0).min(MAX_RUN);
        let mut histogram = vec![0; longest + 1];
        all.iter().flat_map(runs).for_each(|run| histogram[run.count.min(MAX_RUN)] += 1);
        let runs_shorter_than = |length: usize| histogram.iter().take(length).sum::<usize>();
        let all_runs = runs_shorter_than(usize::MAX);
        let upper_quartile = (1..).find(|&length| 4 * runs_shorter_than(length + 1) >= 3 * all_runs).unwrap_or(1);
        let idle_run = Some(IDLE_RUN_FACTOR * upper_quartile).filter(|&length| runs_shorter_than(length) < all_runs);

        let active_lengths = idle_run.unwrap_or(usize::MAX);
        let active_runs = runs_shorter_than(active_lengths);
        let active_samples: usize =
            histogram.iter().take(active_lengths).zip(0..).map(|(runs, length)| runs * length).sum();
        let fine = Self { idle_run, step: 0.0 };
        let repeats = active_samples - active_runs;
        if 10 * repeats < active_samples {
            return fine;
        }

        let mut changes = Vec::new();
        for series in all {
            let neighbours = runs(series).zip(runs(series).skip(1));
            changes.extend(neighbours.map(|(a, b)| scaled_difference(series, a.last, b.first) * SQRT_2));
        }
        if changes.len() < 8 {
            return fine;
        }
        // A piecewise constant signal without noise repeats its readings too. Unlike a quantised one, it neither flickers
        // between levels nor climbs a long, even staircase.
        let step = median(changes.clone());
        let short_runs = runs_shorter_than(3);
        let flickers = short_runs >= 8 && 10 * short_runs >= 3 * active_runs;
        let single_steps = changes.iter().filter(|&&change| (change - step).abs() <= 0.25 * step).count();
        let mut ranges = all.iter().map(|series| range(series.values().iter().copied()));
        let climbs = 10 * single_steps >= 9 * changes.len() && ranges.any(|[min, max]| max - min >= 8.0 * step);
        if flickers || climbs { Self { step, ..fine } } else { fine }
    }

    /// White noise of this level, with a dither of half a step.
    pub fn noise_model(self, sigma: f64) -> NoiseModel {
        NoiseModel { sigma, correlation: 0.0, dither: 0.5 * self.step }
    }

    /// The known samples outside idle stretches.
    pub fn active_samples(self, series: &Observation) -> Observation {
        let Some(idle_run) = self.idle_run else { return series.without_gaps() };
        let kept = runs(series).filter(|run| run.count < idle_run).flat_map(|run| run.first..=run.last);
        series.select(Vec::from_iter(kept.filter(|&index| series.weight(index) > 0.0)).into_iter())
    }
}
