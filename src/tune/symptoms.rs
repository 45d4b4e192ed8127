//! Cheap tests for noise that is not what a fit assumed. Each must stay quiet on clean white noise.

use super::clues::Clues;
use super::excerpts::Excerpting;
use super::robust::{bends, local_sigma, trimmed_deviation, unsloped};
use crate::series::Track;
use crate::signals::{mean, median};

/// A sign that the data are not what a fit took them for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Symptom {
    /// This value lies far from all others, and may stand for a missing one.
    Sentinel(f64),
    /// Single samples stand far out.
    Spikes,
    /// Neighbouring errors are alike.
    Correlation,
    /// The noise grows with the level, as that of counts does.
    CountingNoise,
    /// Series that share a strength differ in their noise, from the first level to the second.
    UnequalNoise(f64, f64),
}

/// Those that the order of the samples shows, among the kinds that are `sought`.
pub(crate) fn symptoms(tracks: &[Track], sought: impl Fn(Symptom) -> bool) -> Vec<Symptom> {
    let some = Excerpting { piece: 1 << 10, most: 1 << 15 }.of(tracks);
    let clues = Clues::of(&some);
    let lively: Vec<Track> = some.iter().map(|track| clues.grain.lively(track)).collect();
    let sigma = clues.white().sigma;
    if sigma == 0.0 {
        return Vec::new();
    }
    // A mixture of noise levels would pass for correlation or for counts.
    let unequal = if tracks.len() > 1 { unequal_noise(&Excerpting::USUAL.of_each(tracks)) } else { None };
    let tests: [(Symptom, &dyn Fn() -> bool); 3] = [
        (Symptom::Spikes, &|| has_spikes(&lively, sigma) || has_giant(tracks, sigma)),
        (Symptom::Correlation, &|| unequal.is_none() && is_correlated(&clues.tracks)),
        (Symptom::CountingNoise, &|| unequal.is_none() && grows_with_level(&lively, clues.grain.step)),
    ];
    let found = tests.into_iter().filter(|(symptom, test)| sought(*symptom) && test()).map(|(symptom, _)| symptom);
    found.chain(unequal.filter(|&symptom| sought(symptom))).collect()
}

/// Whether the signal steps from the sample before to this one, and whether it then steps back.
fn step_at(track: &Track, at: usize, sigma: f64) -> Option<bool> {
    let is_beyond = |contrast: f64| contrast > 4.0 * sigma && contrast > 4.0 * local_sigma(track, at, sigma);
    let size = track.contrast(at.checked_sub(1)?, at);
    let steps_back = || at + 1 < track.len() && is_beyond(track.contrast(at, at + 1));
    is_beyond(size).then(|| steps_back() && 2.0 * track.contrast(at - 1, at + 1) < size)
}

/// A signal's own short pieces look like spikes too, but are few beside its jumps.
fn has_spikes(tracks: &[Track], sigma: f64) -> bool {
    let tracks = Vec::from_iter(tracks.iter().map(|track| unsloped(track, sigma)));
    let steps = tracks.iter().flat_map(|track| (0..track.len()).filter_map(|at| step_at(track, at, sigma)));
    let (all, spikes) = steps.fold((0_usize, 0), |(all, spikes), is_spike| (all + 1, spikes + usize::from(is_spike)));
    spikes >= 3 + all.saturating_sub(2 * spikes) / 4
}

/// A spike far beyond the range that any two neighbours reach together.
fn has_giant(tracks: &[Track], sigma: f64) -> bool {
    let pairs = tracks.iter().flat_map(|track| track.values.windows(2));
    let widen = |[least, most]: [f64; 2], pair: &[f64]| {
        let [low, high] = if pair[0] < pair[1] { [pair[0], pair[1]] } else { [pair[1], pair[0]] };
        [if high < least { high } else { least }, if low > most { low } else { most }]
    };
    let [least, most] = pairs.fold([f64::MAX, f64::MIN], widen);
    let is_giant = |track: &Track, at: usize| {
        let excess = (least - track.values[at]).max(track.values[at] - most) * track.weight(at).sqrt();
        let is_known = |&other: &usize| track.weight(other) > 0.0;
        let (before, after) = ((0..at).rfind(is_known), (at + 1..track.len()).find(is_known));
        // At an end nothing shows that the signal comes back, so it takes more.
        let is_alone = before.zip(after).map_or_else(
            || excess > 3.0 * (most - least) * track.weight(at).sqrt() && track.len() >= 16,
            |(a, b)| 2.0 * track.contrast(a, b) < track.contrast(a, at),
        );
        excess > 8.0 * sigma && is_alone
    };
    let is_outside = |value: f64| value < least || value > most;
    tracks.iter().any(|track| (0..track.len()).any(|at| is_outside(track.values[at]) && is_giant(track, at)))
}

/// Under white noise, second differences are as large over two steps as over one.
fn is_correlated(tracks: &[Track]) -> bool {
    // In a short series, a few jumps spoil most of them.
    let tracks = &Vec::from_iter(tracks.iter().filter(|track| track.len() >= 48).cloned());
    let far = bends(tracks, 2);
    let (count, ratio) = (far.len() as f64, trimmed_deviation(far) / trimmed_deviation(bends(tracks, 1)));
    count >= 32.0 && ratio.ln() > 0.13 + 3.0 / count.sqrt()
}

/// Compares the lowest quarter of the levels with the highest. Readings that are rounded to a `step` flicker more
/// at some levels than at others, but far less than counts of that step would.
fn grows_with_level<'a>(tracks: &'a [Track], step: f64) -> bool {
    let points = |track: &'a Track| {
        (2..track.len().saturating_sub(2))
            .map(move |at| (mean(&track.values[at - 2..=at + 2]), track.bend([at - 1, at, at + 1])))
    };
    if tracks.iter().flat_map(|track| &track.values).any(|&value| value < 0.0) {
        return false;
    }
    let mut points: Vec<(f64, f64)> = tracks.iter().flat_map(points).collect();
    let quarter = points.len() / 4;
    if quarter < 16 {
        return false;
    }
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let [low, high] = [&points[..quarter], &points[points.len() - quarter..]].map(|part| {
        let (levels, mut sizes): (Vec<f64>, Vec<f64>) = part.iter().copied().unzip();
        sizes.sort_unstable_by(f64::total_cmp);
        // A mean, since the median of few counts is 0; without the largest, which are jumps.
        (mean(&levels), mean(&sizes[..quarter * 4 / 5]))
    });
    let (growth, expected) = ((high.1 / low.1).ln(), 0.5 * (high.0 / low.0).ln());
    growth.min(expected) > 0.25 + 4.0 / (quarter as f64).sqrt()
        && (growth - expected).abs() < 1.0
        && high.1 * high.1 > 0.05 * step * high.0
}

fn unequal_noise(tracks: &[Track]) -> Option<Symptom> {
    let level = |track| (Clues::of(std::slice::from_ref(track)).white().sigma, Track::known(track).count() as f64);
    let usable = |&(sigma, length): &(f64, f64)| sigma > 0.0 && length >= 16.0;
    let (mut levels, lengths): (Vec<f64>, Vec<f64>) = tracks.iter().map(level).filter(usable).unzip();
    levels.sort_unstable_by(f64::total_cmp);
    let (last, tenth) = (levels.len().checked_sub(1)?, levels.len() / 10);
    // The logarithm of each level is uncertain by about this much.
    let [usual_error, worst_error] =
        [median(lengths.clone()), lengths.into_iter().fold(f64::MAX, f64::min)].map(|length| 1.4 / length.sqrt());
    let of_extremes = 2.0 + 2.0 * (2.0 * (levels.len() as f64).ln()).sqrt();
    let differ = |rank: usize, allowed: f64| (levels[last - rank] / levels[rank]).ln() > allowed;
    let are_unequal = differ(tenth, 0.5 + 4.0 * usual_error) || differ(0, 0.7 + of_extremes * worst_error);
    are_unequal.then_some(Symptom::UnequalNoise(levels[0], levels[last]))
}
