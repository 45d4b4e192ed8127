//! Readings that may be far off, judged first against a running median and then against a fit.

use super::robust::{local_sigma, running_median, unsloped};
use crate::series::Track;
use crate::signals::median;

/// An outlier is more than this many σ from the fit.
const FAR: f64 = 4.0;
/// It is also this far from the running median, so that a fit that is too smooth cannot disown the signal.
const ODD: f64 = 2.5;
/// The samples on each side in the running median that finds spikes, and in the one that finds bursts.
const SPIKE_REACH: usize = 3;
const BURST_REACH: usize = 24;

pub(crate) struct Suspect {
    pub at: usize,
    /// How far from the fit it may be.
    pub limit: f64,
    pub is_outlier: bool,
}

/// For a track without gaps, in order. With `seeks_bursts`, the signal is taken to consist of levels.
pub(crate) fn suspects(track: &Track, sigma: f64, seeks_bursts: bool) -> Vec<Suspect> {
    let track = if seeks_bursts { track } else { &unsloped(track, sigma) };
    let (y, spread) = (&track.values, |at: usize, sigma: f64| sigma / track.weight(at).sqrt());
    let mut in_burst = vec![false; y.len()];
    if seeks_bursts {
        bursts(track, sigma).for_each(|burst| in_burst[burst].fill(true));
    }
    let suspect = |at: usize| {
        let from_median = |centre: usize| (y[at] - running_median::<{ 2 * SPIKE_REACH + 1 }>(y, centre)).abs();
        let mut distance = from_median(at);
        // Beside a jump, the samples on its own side speak for it.
        if distance > ODD * spread(at, sigma) {
            distance = distance.min(from_median(at.saturating_sub(SPIKE_REACH))).min(from_median(at + SPIKE_REACH));
        }
        (in_burst[at] || distance > ODD * spread(at, sigma)).then(|| {
            let limit = FAR * spread(at, if in_burst[at] { sigma } else { local_sigma(track, at, sigma) });
            Suspect { at, limit, is_outlier: in_burst[at] || distance > limit }
        })
    };
    if y.len() <= SPIKE_REACH { Vec::new() } else { (0..y.len()).filter_map(suspect).collect() }
}

/// Runs of samples that leave a level and come back to it, and are too ragged to be a level themselves.
fn bursts(track: &Track, sigma: f64) -> impl Iterator<Item = std::ops::Range<usize>> {
    let (y, mut start) = (&track.values, 0);
    let excess = move |at: usize| y[at] - running_median::<{ 2 * BURST_REACH + 1 }>(y, at);
    let side = move |at: usize| Some(excess(at) * track.weight(at).sqrt()).filter(|size| size.abs() > FAR * sigma);
    let runs = std::iter::from_fn(move || {
        let (first, size) = (start..y.len()).find_map(|at| Some((at, side(at)?)))?;
        start = (first..y.len()).find(|&at| side(at).is_none_or(|other| other * size < 0.0)).unwrap_or(y.len());
        Some(first..start)
    });
    runs.filter(move |run| {
        if run.len() <= SPIKE_REACH || run.start < 8 || run.end + 8 > y.len() {
            return false;
        }
        let [before, within, after] =
            [run.start - 8..run.start, run.clone(), run.end..run.end + 8].map(|part| median(y[part].to_vec()));
        let departures = || run.clone().map(|at| (y[at] - within).abs() * track.weight(at).sqrt());
        // Without the largest, which may be a spike on a true level.
        let raggedness = (departures().sum::<f64>() - departures().fold(0.0, f64::max)) / (run.len() - 2) as f64;
        raggedness > 2.0 * sigma && 3.0 * (before - after).abs() < (within - before).abs().min((within - after).abs())
    })
}
