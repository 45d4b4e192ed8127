//! Isolated spikes in a series, where the user has not said whether they are errors.
//!
//! Spikes of both signs are noise. Spikes of one sign may be true peaks, such as spectral lines, and so may spikes that come
//! at regular intervals. The thresholds are heuristics that `tests/suite/real_noise_in_series.rs` covers.

use std::ops::Range;

use super::series::SeriesStatistics;
use crate::observation::{Observation, median_weight, sample_observations};
use crate::parallel;
use crate::signals::{Shape, mad_sigma, median, range};

/// The number of samples on each side whose median is the level there.
const SIDE: usize = 3;
/// The most samples in a spike.
const MAX_WIDTH: usize = 2;
/// A spike counts as evidence at this many standard deviations. If the evidence shows that spikes are noise, lower ones are
/// replaced too.
const CLEAR_HEIGHT: f64 = 6.0;
const MIN_HEIGHT: f64 = 4.2;
/// The samples beside a spike are within this many standard deviations of the level, or within this fraction of its height.
const FLANK_DEVIATIONS: f64 = 3.0;
const FLANK_FRACTION: f64 = 0.2;
/// Spikes have both signs if at least this fraction have the rarer one.
const MIN_SIGN_FRACTION: f64 = 0.15;
/// A spike is unusually high at this multiple of the height that spikes of both signs reach.
const MAX_HEIGHT_FACTOR: f64 = 1.6;

/// The samples of each observation that are spikes.
pub(super) struct Spikes {
    pub samples: Vec<Vec<usize>>,
    /// Whether they are noise. If not, they may be true peaks.
    pub are_noise: bool,
}

pub(super) fn has_both_signs(are_up: &[bool]) -> bool {
    let up = are_up.iter().filter(|&&is_up| is_up).count();
    !are_up.is_empty() && up.min(are_up.len() - up) as f64 >= MIN_SIGN_FRACTION * are_up.len() as f64
}

/// How far a sample lies beyond the levels on both its sides.
#[derive(Clone, Copy)]
struct Excursion {
    index: usize,
    /// In standard deviations, and negative below the levels.
    height: f64,
    /// The same for the samples before and after it.
    flanks: [f64; 2],
    /// The distance between the two levels, in standard deviations.
    step: f64,
}

struct Spike {
    samples: Range<usize>,
    /// That of its first sample.
    height: f64,
    /// Whether the level after it is the level before it.
    comes_back: bool,
    /// Whether it has two samples of about one height.
    is_flat_topped: bool,
}

/// The spikes of series that have no gaps and are in order of time.
pub(super) fn isolated_spikes(all: &[Observation]) -> Spikes {
    let patches = sample_observations(all, Shape::series(1 << 10), 1 << 15);
    let statistics = SeriesStatistics::of(&patches);
    // Readings that are rounded coarsely flicker by whole steps, however small their σ.
    let min_deviation = statistics.white().sigma.max(0.75 * statistics.quantisation.step);
    let deviation = mad_sigma(patches.iter().flat_map(residuals).collect()).max(min_deviation);
    if min_deviation == 0.0 {
        return Spikes { samples: vec![Vec::new(); all.len()], are_noise: false };
    }
    let (spikes, jumps): (Vec<Vec<Spike>>, Vec<usize>) =
        parallel::map(all, |series| spikes_and_jumps(series, deviation)).into_iter().unzip();
    let samples = all.iter().map(Observation::len).sum::<usize>() as f64;
    let clear = || spikes.iter().flatten().filter(|spike| spike.height.abs() > CLEAR_HEIGHT && spike.comes_back);
    let singles = Vec::from_iter(clear().filter(|spike| spike.samples.len() == 1).map(|spike| spike.height));
    let pairs = (clear().count() - singles.len()) as f64;

    // Two jumps of the signal that fall close together make a spike too, as often of two samples as of one. Errors seldom come
    // in pairs.
    let jumps = jumps.iter().sum::<usize>() as f64;
    let by_chance = MAX_WIDTH as f64 * (jumps + jumps.min(2.0 * clear().count() as f64)).powi(2) / samples;
    let stand_out = clear().count() as f64 > by_chance + 2.0 * by_chance.sqrt();
    let signs = Vec::from_iter(singles.iter().map(|&height| height > 0.0));
    let are_noise =
        stand_out && singles.len() as f64 > pairs + 0.5 * by_chance && has_both_signs(&signs) && !are_periodic(&spikes);

    // Errors are about as high and as common in one sign as in the other. A spike that goes far beyond that may be a true peak or
    // a short level among them, unless it is just like the others and they are in balance.
    let [lowest, highest] = range(singles.iter().copied());
    let usual_height = MAX_HEIGHT_FACTOR * highest.min(-lowest);
    let excess: f64 = singles.iter().map(|height| height.signum()).sum();
    let are_in_balance = excess.abs() <= 1.5 * (singles.len() as f64).sqrt();
    let pairs_are_errors = pairs <= 1.0 + 3.0 * (singles.len() as f64).powi(2) / samples;
    // No two jumps between the signal's own levels make a spike as high as this.
    let [min, max] =
        range(patches.iter().flat_map(|patch| (0..patch.len()).map(|index| levels_beside(patch.values(), index)[0])));
    let beyond_levels = (max - min) * median_weight(all).sqrt() / deviation;
    let is_listed = |spike: &&Spike| match spike.samples.len() {
        _ if !are_noise => spike.height.abs() > if stand_out { CLEAR_HEIGHT } else { CLEAR_HEIGHT + beyond_levels },
        1 => spike.height.abs() < usual_height || (spike.comes_back && are_in_balance),
        // A flat top between two different levels is more likely a third level than two errors that fall on a jump.
        _ => spike.height.abs() < usual_height && pairs_are_errors && (spike.comes_back || !spike.is_flat_topped),
    };
    let listed =
        |spikes: &Vec<Spike>| spikes.iter().filter(is_listed).flat_map(|spike| spike.samples.clone()).collect();
    Spikes { samples: spikes.iter().map(listed).collect(), are_noise }
}

/// The medians of the samples before and after this one. At an end, the one side that there is stands for both.
fn levels_beside(y: &[f64], index: usize) -> [f64; 2] {
    let median_from = |first: usize| {
        let [a, b, c] = [0, 1, 2].map(|offset| y[first + offset]);
        a.max(b).min(c).max(a.min(b))
    };
    let [before, after] = [index.checked_sub(SIDE), Some(index + 1).filter(|first| first + SIDE <= y.len())];
    [before.or(after), after.or(before)].map(|first| first.map_or(y[index], median_from))
}

/// The distance of each sample from the mean of the levels beside it. Its spread includes what the signal does within a few
/// samples, so that the steps of a walk or a cycle are no spikes.
fn residuals(series: &Observation) -> Vec<f64> {
    let y = series.values();
    let residual = |index: usize| {
        let [before, after] = levels_beside(y, index);
        (y[index] - 0.5 * (before + after)).abs() * series.weight(index).sqrt()
    };
    (0..y.len()).map(residual).collect()
}

/// The spikes of one series, and the number of its other jumps.
fn spikes_and_jumps(series: &Observation, deviation: f64) -> (Vec<Spike>, usize) {
    let (y, residuals) = (series.values(), residuals(series));
    if y.len() < 4 * SIDE {
        return (Vec::new(), 0);
    }
    let candidates = (0..y.len()).filter(|&index| residuals[index] > MIN_HEIGHT * deviation);
    let excursions = candidates.map(|index| excursion(series, index, &residuals, deviation));
    let excursions = Vec::from_iter(excursions.filter(|found| found.height.abs() > MIN_HEIGHT));

    let is_isolated = |run: &&[Excursion]| {
        let is_low = |spike: Excursion, side: usize| {
            spike.flanks[side].abs() < FLANK_DEVIATIONS.max(FLANK_FRACTION * spike.height.abs())
        };
        run.len() <= MAX_WIDTH && is_low(run[0], 0) && is_low(run[run.len() - 1], 1)
    };
    let spike = |run: &[Excursion]| {
        let Excursion { index, height, step, .. } = run[0];
        let is_flat_topped = run.get(1).is_some_and(|second| {
            (y[second.index] - y[index]).abs() * series.weight(index).sqrt() < MIN_HEIGHT * deviation
        });
        Spike { samples: index..index + run.len(), height, comes_back: step < FLANK_DEVIATIONS, is_flat_topped }
    };
    let spikes = Vec::from_iter(excursions.chunk_by(|a, b| a.index + 1 == b.index).filter(is_isolated).map(spike));

    let is_spike = |index: usize| {
        spikes
            .get(spikes.partition_point(|spike| spike.samples.end <= index))
            .is_some_and(|spike| spike.samples.contains(&index))
    };
    let is_jump = |&index: &usize| {
        // A jump raises the residuals on both its sides to half its height, and a steep slope does not.
        let is_large = residuals[index - 1].min(residuals[index]) > 0.4 * CLEAR_HEIGHT * deviation;
        is_large && (y[index] - y[index - 1]).abs() * series.weight(index).sqrt() > CLEAR_HEIGHT * deviation
    };
    let jumps = (1..y.len()).filter(is_jump).filter(|&index| !is_spike(index - 1) && !is_spike(index)).count();
    (spikes, jumps)
}

/// The excursion of one sample, after the slope around it has been taken out. Where the noise is clearly stronger than
/// the overall `deviation`, it is measured against that.
fn excursion(series: &Observation, index: usize, residuals: &[f64], deviation: f64) -> Excursion {
    let around = |radius: usize| index.saturating_sub(radius)..series.len().min(index + radius + 1);
    let deviation = deviation.max(0.75 * mad_sigma(residuals[around(16)].to_vec())) / series.weight(index).sqrt();
    let slope_before = |other: usize| {
        (series.values()[other] - series.values()[other - 1]) / (series.time(other) - series.time(other - 1))
    };
    let slope = Some(median(around(7).skip(1).map(slope_before).collect()))
        .filter(|slope| slope.abs() > deviation)
        .unwrap_or(0.0);
    let detrended =
        |other: usize| (series.values()[other] - slope * (series.time(other) - series.time(index))) / deviation;
    let (window, centre) = (Vec::from_iter(around(SIDE).map(detrended)), index - around(SIDE).start);

    let [before, after] = levels_beside(&window, centre);
    let beyond = |value: f64| value - value.clamp(before.min(after), before.max(after));
    let flank = |other: usize| window.get(other).map_or(0.0, |&value| beyond(value));
    // Near an end, nothing shows that the signal comes back, so it takes more.
    let trust = if window.len() > 2 * SIDE { 1.0 } else { 0.5 };
    let flanks = [flank(centre.wrapping_sub(1)), flank(centre + 1)];
    Excursion { index, height: trust * beyond(window[centre]), flanks, step: (after - before).abs() }
}

/// Whether most upward spikes follow each other at about one interval, as heartbeats do.
fn are_periodic(all: &[Vec<Spike>]) -> bool {
    let mut intervals = Vec::new();
    for spikes in all {
        let upward =
            Vec::from_iter(spikes.iter().filter(|spike| spike.height > CLEAR_HEIGHT).map(|spike| spike.samples.start));
        intervals.extend(upward.windows(2).map(|pair| (pair[1] - pair[0]) as f64));
    }
    if intervals.len() < 4 {
        return false;
    }
    let usual = median(intervals.clone());
    4 * intervals.iter().filter(|&&interval| (interval / usual - 1.0).abs() < 0.2).count() >= 3 * intervals.len()
}
