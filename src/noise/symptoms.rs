//! Cheap tests for noise that is not what a fit assumed.
//!
//! Each must stay quiet on clean white noise, so its threshold is several standard errors of its statistic.
//! `scripts/check_noise.py` measures the rates of false alarms and of misses.

use super::differences::{scaled_difference, scaled_second_difference, second_differences};
use super::outliers::{local_sigma, without_steep_slopes};
use super::series::{SERIES_PATCH, SeriesStatistics};
use crate::observation::{Observation, sample_observations};
use crate::signals::{Shape, mean, median, trimmed_sigma};

/// A sign that the data are not what a fit took them for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Symptom {
    /// This value lies far from all others, and may stand for a missing one.
    Sentinel(f64),
    /// Single samples stand far out.
    Spikes,
    /// Neighbouring errors are correlated.
    Correlation,
    /// The noise grows with the level, as that of counts does.
    CountingNoise,
    /// Series that share one λ differ in their noise, from the first level to the second.
    UnequalNoise(f64, f64),
}

/// The symptoms of these series, among the kinds that are `sought`. A sentinel is found by [`super::find_sentinel`].
pub(crate) fn find_symptoms(all: &[Observation], sought: impl Fn(Symptom) -> bool) -> Vec<Symptom> {
    let patches = sample_observations(all, Shape::series(1 << 10), 1 << 15);
    let statistics = SeriesStatistics::of(&patches);
    let sigma = statistics.white().sigma;
    if sigma == 0.0 {
        return Vec::new();
    }
    let undithered = Vec::from_iter(patches.iter().map(|patch| statistics.quantisation.active_samples(patch)));
    // A mixture of noise levels would pass for correlation or for counts.
    let unequal = if all.len() > 1 { unequal_noise(all) } else { None };
    let tests: [(Symptom, &dyn Fn() -> bool); 3] = [
        (Symptom::Spikes, &|| has_many_spikes(&undithered, sigma) || has_huge_spike(all, sigma)),
        (Symptom::Correlation, &|| unequal.is_none() && is_correlated(&statistics.active)),
        (Symptom::CountingNoise, &|| unequal.is_none() && grows_with_level(&undithered, statistics.quantisation.step)),
    ];
    let found = tests.into_iter().filter(|(symptom, test)| sought(*symptom) && test()).map(|(symptom, _)| symptom);
    found.chain(unequal.filter(|&symptom| sought(symptom))).collect()
}

/// Whether spikes are common beside the signal's jumps. A signal's own short pieces look like spikes too, but are few.
fn has_many_spikes(all: &[Observation], sigma: f64) -> bool {
    let (mut jumps, mut spikes) = (0_usize, 0);
    for series in all.iter().map(|series| without_steep_slopes(series, sigma)) {
        let difference = |a: usize, b: usize| scaled_difference(&series, a, b);
        for index in 1..series.len() {
            let is_jump = |size: f64| size > 4.0 * sigma && size > 4.0 * local_sigma(&series, index, sigma);
            let size = difference(index - 1, index);
            if is_jump(size) {
                jumps += 1;
                let jumps_back = index + 1 < series.len() && is_jump(difference(index, index + 1));
                spikes += usize::from(jumps_back && 2.0 * difference(index - 1, index + 1) < size);
            }
        }
    }
    spikes >= 3 + jumps.saturating_sub(2 * spikes) / 4
}

/// Whether a single sample lies far beyond the range that any two neighbours reach together.
fn has_huge_spike(all: &[Observation], sigma: f64) -> bool {
    let widen = |[min, max]: [f64; 2], pair: &[f64]| {
        let [low, high] = if pair[0] < pair[1] { [pair[0], pair[1]] } else { [pair[1], pair[0]] };
        [if high < min { high } else { min }, if low > max { low } else { max }]
    };
    let [min, max] = all.iter().flat_map(|series| series.values().windows(2)).fold([f64::MAX, f64::MIN], widen);
    let is_huge = |series: &Observation, index: usize| {
        let (value, root_weight) = (series.values()[index], series.weight(index).sqrt());
        let excess = (min - value).max(value - max) * root_weight;
        let is_known = |&other: &usize| series.weight(other) > 0.0;
        let is_isolated = match ((0..index).rfind(is_known), (index + 1..series.len()).find(is_known)) {
            (Some(before), Some(after)) => {
                2.0 * scaled_difference(series, before, after) < scaled_difference(series, before, index)
            }
            // At an end nothing shows that the signal comes back, so it takes more.
            _ => excess > 3.0 * (max - min) * root_weight && series.len() >= 16,
        };
        excess > 8.0 * sigma && is_isolated
    };
    all.iter().any(|series| {
        series.values().iter().enumerate().any(|(index, &value)| (value < min || value > max) && is_huge(series, index))
    })
}

/// Whether second differences are larger over two steps than over one. Under white noise they are equal.
fn is_correlated(all: &[Observation]) -> bool {
    // In a short series, a few jumps spoil most of the differences.
    let long = Vec::from_iter(all.iter().filter(|series| series.len() >= 48).cloned());
    let over_two_steps = second_differences(&long, 2);
    let count = over_two_steps.len() as f64;
    let ratio = trimmed_sigma(over_two_steps) / trimmed_sigma(second_differences(&long, 1));
    count >= 32.0 && ratio.ln() > 0.13 + 3.0 / count.sqrt()
}

/// Whether the noise grows about as the root of the level, from the lowest quarter of the levels to the highest.
///
/// Readings that are rounded to a `step` flicker more at some levels than at others, but far less than counts of that
/// step would.
fn grows_with_level(all: &[Observation], step: f64) -> bool {
    if all.iter().flat_map(Observation::values).any(|&value| value < 0.0) {
        return false;
    }
    let mut points = Vec::new();
    for series in all {
        for index in 2..series.len().saturating_sub(2) {
            let level = mean(&series.values()[index - 2..=index + 2]);
            points.push((level, scaled_second_difference(series, [index - 1, index, index + 1])));
        }
    }
    let quarter = points.len() / 4;
    if quarter < 16 {
        return false;
    }
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let [(low_level, low_noise), (high_level, high_noise)] = [&points[..quarter], &points[points.len() - quarter..]]
        .map(|part| {
            let (levels, mut differences): (Vec<f64>, Vec<f64>) = part.iter().copied().unzip();
            differences.sort_unstable_by(f64::total_cmp);
            // The median of small counts is 0, so this is a mean. It leaves out the largest fifth, which are jumps.
            (mean(&levels), mean(&differences[..quarter * 4 / 5]))
        });
    let growth = (high_noise / low_noise).ln();
    let expected = 0.5 * (high_level / low_level).ln();
    growth.min(expected) > 0.25 + 4.0 / (quarter as f64).sqrt()
        && (growth - expected).abs() < 1.0
        && high_noise * high_noise > 0.05 * step * high_level
}

/// Compares the σ of the series, or of a thousand that are evenly spread.
fn unequal_noise(all: &[Observation]) -> Option<Symptom> {
    let (mut sigmas, mut lengths) = (Vec::new(), Vec::new());
    for series in all.chunks(1).step_by(all.len().div_ceil(1024)) {
        let patch = sample_observations(series, SERIES_PATCH, SERIES_PATCH.size());
        let (sigma, length) = (SeriesStatistics::of(&patch).white().sigma, patch[0].known().count());
        if sigma > 0.0 && length >= 16 {
            sigmas.push(sigma);
            lengths.push(length as f64);
        }
    }
    sigmas.sort_unstable_by(f64::total_cmp);
    let last = sigmas.len().checked_sub(1)?;
    // The logarithm of a σ from this many samples has about this standard error.
    let standard_error = |length: f64| 1.4 / length.sqrt();
    let typical_error = standard_error(median(lengths.clone()));
    let worst_error = standard_error(lengths.into_iter().fold(f64::MAX, f64::min));
    let errors_between_extremes = 2.0 + 2.0 * (2.0 * (sigmas.len() as f64).ln()).sqrt();
    let differ = |rank: usize, allowed: f64| (sigmas[last - rank] / sigmas[rank]).ln() > allowed;
    let deciles_differ = differ(sigmas.len() / 10, 0.5 + 4.0 * typical_error);
    let extremes_differ = differ(0, 0.7 + errors_between_extremes * worst_error);
    (deciles_differ || extremes_differ).then_some(Symptom::UnequalNoise(sigmas[0], sigmas[last]))
}
