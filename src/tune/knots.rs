//! Where the pieces of a built-in prior's solution meet.

use crate::operator::{Prior, divided_difference};
use crate::series::Track;
use crate::signals::{dot, largest_magnitude};
use crate::solve::Estimate;

/// The first sample of each difference that is not zero. The difference that closes a circle starts at the last.
/// One below 1e-5 of `scale`, or of the largest if that is less, counts as zero.
pub(crate) fn knots(prior: Prior, lambda: f64, scale: f64, track: &Track, estimate: &Estimate) -> Vec<usize> {
    let (Estimate { values: w, report }, order) = (estimate, prior.order());
    let ends = [w[w.len() - 1], w[0]];
    let parts = || w.windows(order + 1).chain((prior == Prior::CircularTv).then_some(&ends[..])).enumerate();
    // Each response, and what rounding may leave of it.
    let response = |(at, part): (usize, &[f64])| {
        let Some(places) = track.places.as_ref().filter(|_| order > 1) else {
            return (dot(part, prior.filter()).abs(), 1e-14 * largest_magnitude(part));
        };
        let filter = divided_difference(order, |tap| places[at + tap]);
        (dot(part, &filter).abs(), 1e-14 * largest_magnitude(part) * largest_magnitude(&filter))
    };
    let largest = parts().map(|part| response(part).0).fold(0.0, f64::max);
    // What an inexact solve leaves of a response that should be zero. An extreme value must not raise it for the
    // whole signal.
    let inexact = if report.iterations > 0 { 1e3 * report.gap / lambda / w.len() as f64 } else { 0.0 };
    let residue = inexact.max(1e-5 * largest.min(scale));
    let is_knot = |&(_, (size, rounding)): &(usize, (f64, f64))| size > residue.max(rounding);
    parts().map(response).enumerate().filter(is_knot).map(|(at, _)| at).collect()
}
