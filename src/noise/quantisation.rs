//! Readings of a series that repeat exactly.

use super::model::NoiseModel;
use crate::observation::{Observation, median_weight, sample_observations};
use crate::signals::{Shape, dot, mean, median, quantile, range};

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
    /// The step of the rounding if it is coarse, scaled as the noise of a sample of weight 1 is, and otherwise 0.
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

/// A quantile of the distance from a value to the nearest other one in its signal, or `None` if every signal is constant.
pub(super) fn spacing_of_values(all: &[Observation], fraction: f64) -> Option<f64> {
    let mut distances = Vec::new();
    for part in sample_observations(all, Shape::image(16, 1 << 11), 1 << 15).iter() {
        let mut values = Vec::from_iter(part.known_values());
        values.sort_unstable_by(f64::total_cmp);
        let levels = Vec::from_iter(values.chunk_by(|a, b| a == b));
        for (index, level) in levels.iter().enumerate() {
            let neighbours = [index.wrapping_sub(1), index + 1].into_iter().filter_map(|other| levels.get(other));
            let nearest = neighbours.map(|other| (other[0] - level[0]).abs()).reduce(f64::min);
            distances.extend(nearest.into_iter().flat_map(|nearest| std::iter::repeat_n(nearest, level.len())));
        }
    }
    (!distances.is_empty()).then(|| quantile(distances, fraction))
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
            changes.extend(neighbours.map(|(a, b)| (series.values()[b.first] - series.values()[a.last]).abs()));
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
        // A signal that moves by several steps at a time has larger changes than its rounding.
        let step = step.min(spacing_of_values(all, 0.5).unwrap_or(step));
        // Noise that leaves most readings unchanged moves the rest by single steps. Peaks on an exact baseline are of any height.
        let small_changes = changes.iter().filter(|&&change| change <= 1.25 * step).count();
        let are_peaks = 5 * repeats > 4 * active_samples && 2 * small_changes < changes.len();
        if (flickers || climbs) && !are_peaks { Self { step: step * median_weight(all).sqrt(), ..fine } } else { fine }
    }

    /// The most noise that readings which are rounded to even steps can have, given how often a repeat is followed by another.
    ///
    /// Two readings of one level are equal with a probability of about `step / (2√π σ)`, and a signal only lowers that. The
    /// factor allows for the quiet stretches, which have more than their share of the repeats.
    pub fn max_sigma(self, all: &[Observation]) -> f64 {
        const MARGIN: f64 = 1.3;
        let spacings = [0.1, 0.9].map(|fraction| spacing_of_values(all, fraction).unwrap_or(0.0));
        let active = || all.iter().flat_map(runs).filter(|run| self.idle_run.is_none_or(|idle| run.count < idle));
        let [repeats, second_repeats] =
            [1, 2].map(|readings| active().map(|run| run.count.saturating_sub(readings)).sum::<usize>());
        if spacings[1] > 1.01 * spacings[0] || second_repeats == 0 {
            return f64::INFINITY;
        }
        MARGIN * self.step * repeats as f64 / second_repeats as f64 / (2.0 * std::f64::consts::PI.sqrt())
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

/// A series in which a logger wrote each reading several times, with that number, or `None` if it did not. Each repeat gets
/// the time of its reading and a weight of 0, so that it takes the reading's fit and adds nothing to it.
pub(crate) fn without_repeats(series: &Observation) -> Option<(Observation, usize)> {
    /// Steps without noise repeat their values too, but are few or long.
    const MIN_RUNS: usize = 48;
    const MAX_REPEATS: usize = 32;
    let y = series.values();
    if 3 * y.windows(2).filter(|pair| pair[0] == pair[1]).count() < series.known().count() {
        return None;
    }
    let runs = Vec::from_iter(runs(series));
    if runs.len() < MIN_RUNS {
        return None;
    }
    // The two clocks need not agree, so a run may be one longer than most, and equal readings make a multiple.
    let repeats = quantile(runs.iter().map(|run| run.count as f64).collect(), 0.1) as usize;
    let usual_runs = runs.iter().filter(|run| (repeats..=repeats + 1).contains(&run.count)).count();
    // A slow signal that is rounded coarsely repeats too, but then climbs by single steps.
    let changes = Vec::from_iter(runs.windows(2).map(|pair| (y[pair[1].first] - y[pair[0].first]).abs()));
    let step = median(changes.clone());
    let single_steps = changes.iter().filter(|&&change| (change - step).abs() <= 0.25 * step).count();
    // Levels that are unrelated to their neighbours, such as symbols, would be all noise once pooled. Readings of a signal have a
    // correlation above a half.
    let readings = Vec::from_iter(runs.iter().map(|run| y[run.first]));
    let centre = mean(&readings);
    let spread: f64 = readings.iter().map(|reading| (reading - centre).powi(2)).sum();
    if !(2..=MAX_REPEATS).contains(&repeats)
        || dot(&changes, &changes) >= spread
        || 5 * usual_runs < 3 * runs.len()
        || 10 * single_steps >= 9 * changes.len()
    {
        return None;
    }

    let (mut times, mut weights) =
        (Vec::from_iter((0..series.len()).map(|index| series.time(index))), series.all_weights());
    for run in runs {
        let samples = Vec::from_iter((run.first..=run.last).filter(|&index| series.weight(index) > 0.0));
        let readings = if run.count > repeats + 1 { run.count / repeats } else { 1 };
        for reading in samples.chunks(run.count.div_ceil(readings)) {
            reading[1..].iter().for_each(|&index| (times[index], weights[index]) = (times[reading[0]], 0.0));
        }
    }
    Some((Observation { times: Some(times), weights: Some(weights), ..series.clone() }, repeats))
}

/// A weighted series with the error of coarse rounding counted in its weights, or `None` if it has no such error.
///
/// Rounding adds as much to the variance of a precise reading as to that of any other, so it evens the weights out. The dither
/// that the choice of λ adds is counted too, which makes a third of the squared step in all.
pub(crate) fn with_rounding_in_weights(series: &Observation) -> Option<Observation> {
    series.weights.as_ref().filter(|weights| weights.iter().any(|&weight| weight != 0.0 && weight != 1.0))?;
    let one = std::slice::from_ref(series);
    let step = Some(Quantisation::of(one).step / median_weight(one).sqrt()).filter(|&step| step > 0.0)?;
    // σ² is the ratio of these sums over neighbours without a jump between them. The rounding raises it a little.
    let (mut squares, mut inverse_weights) = (0.0, 0.0);
    for (a, b) in series.known().zip(series.known().skip(1)) {
        let difference = series.values()[b] - series.values()[a];
        if difference.abs() < 4.5 * step {
            squares += difference * difference;
            inverse_weights += series.weight(a).recip() + series.weight(b).recip();
        }
    }
    let relative_rounding = Some(step * step / 3.0 * inverse_weights / squares).filter(|ratio| ratio.is_finite())?;
    let weights = series.weights.as_ref()?.iter().map(|weight| weight / (1.0 + weight * relative_rounding)).collect();
    Some(Observation { weights: Some(weights), ..series.clone() })
}
