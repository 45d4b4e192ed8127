//! The pieces of a built-in prior's fit.

use crate::operator::Prior;
use crate::series::{Arrangement, Series};

/// A stretch over which the fit is one level, line or parabola. Those of a trend share their ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segment {
    /// The index of its first sample in order of time, which is never a gap.
    pub first: usize,
    /// That of its last one.
    pub last: usize,
    /// How many samples it has, without the gaps.
    pub samples: usize,
    /// The fit at its first sample.
    pub level: f64,
    /// The fit's first derivative there, by time or else by sample.
    pub slope: f64,
    /// The fit's second derivative.
    pub curvature: f64,
}

/// `knots` are nodes of the layout, and `fit` has a value for each sample that has a node.
pub(super) fn segments(
    prior: Prior,
    knots: &[usize],
    series: &Series,
    layout: &Arrangement,
    fit: &[f64],
) -> Vec<Segment> {
    let (order, pairs) = (prior.order(), Vec::from_iter(layout.pairs()));
    let within = |first: usize, last: usize| {
        &pairs[pairs.partition_point(|pair| pair.1 < first)..pairs.partition_point(|pair| pair.1 <= last)]
    };
    let starts = [0].into_iter().chain(knots.iter().map(|knot| knot + 1));
    let ends = knots.iter().map(|knot| knot + usize::from(order > 1)).chain([usize::MAX - 1]);
    let segment = |(start, end): (usize, usize)| {
        let mut known = within(start, end).iter().filter(|pair| !series.values[pair.0].is_nan());
        let (first, last) = (*known.clone().next()?, *known.clone().next_back()?);
        // A parabola also holds at the node after its end.
        let support = within(first.1, end + usize::from(order > 2));
        let [a, b, c] = [first, support[support.len() / 2], support[support.len() - 1]].map(|pair| pair.0);
        let rate = |from: usize, to: usize| (fit[to] - fit[from]) / (series.position(to) - series.position(from));
        let defined = |value: f64, degree: usize| if order > degree && value.is_finite() { value } else { 0.0 };
        let curvature = defined(2.0 * (rate(b, c) - rate(a, b)) / (series.position(c) - series.position(a)), 2);
        let slope = defined(rate(a, c) - 0.5 * curvature * (series.position(c) - series.position(a)), 1);
        Some(Segment { first: first.0, last: last.0, samples: known.by_ref().count(), level: fit[a], slope, curvature })
    };
    let mut found: Vec<Segment> = starts.zip(ends).filter_map(segment).collect();
    // The knot of a trend, alone between gaps, is no piece of its own.
    if order > 1 && found.len() > 1 {
        found.retain(|piece| piece.first != piece.last);
    }
    found
}
