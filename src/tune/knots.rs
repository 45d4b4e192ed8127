//! Where the pieces of a built-in prior's solution meet.

use crate::operator::{Prior, divided_difference};
use crate::series::Track;
use crate::signals::{dot, largest_magnitude};
use crate::solve::Estimate;

/// The first sample of each difference that is not zero. The difference that closes a circle starts at the last.
/// One below 1e-5 of `scale`, or of the largest if that is less, counts as zero.
pub(crate) fn knots(prior: Prior, lambda: f64, scale: f64, track: &Track, estimate: &Estimate) -> Vec<usize> {
    let (Estimate { values: w, report }, order) = (estimate, prior.order());
    let places = track.places.as_ref().filter(|_| order > 1);
    let filter = |at: usize| divided_difference(order, |tap| places.map_or(tap as f64, |places| places[at + tap]));
    let mut sizes: Vec<f64> = match places {
        _ if order == 1 => w.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect(),
        None => w.windows(order + 1).map(|part| dot(part, prior.filter()).abs()).collect(),
        Some(_) => w.windows(order + 1).enumerate().map(|(at, part)| dot(part, &filter(at)).abs()).collect(),
    };
    sizes.extend((prior == Prior::CircularTv).then(|| (w[0] - w[w.len() - 1]).abs()));
    // What an inexact solve or rounding leaves of a response that should be zero. An extreme value must not raise it
    // for the whole signal.
    let inexact = if report.iterations > 0 { 1e3 * report.gap / lambda / w.len() as f64 } else { 0.0 };
    let residue = inexact.max(1e-5 * largest_magnitude(&sizes).min(scale));
    let rounding = |at: usize| {
        1e-14
            * largest_magnitude(&w[at..w.len().min(at + order + 1)])
            * places.map_or(1.0, |_| largest_magnitude(&filter(at)))
    };
    (0..sizes.len()).filter(|&at| sizes[at] > residue && sizes[at] > rounding(at)).collect()
}
