//! The polynomial pieces of a built-in prior's fit.

use crate::operator::Prior;
use crate::series::{Series, TimeGrid};

/// A stretch over which the fit is one constant, line or parabola. Neighbouring segments of a trend share their ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segment {
    /// The index of its first sample in order of time, which is never a gap.
    pub first: usize,
    /// The index of its last sample, which is never a gap either.
    pub last: usize,
    /// How many samples it has, without the gaps.
    pub samples: usize,
    /// The fit at its first sample, or under total variation its mean.
    pub level: f64,
    /// The fit's first derivative at its first sample, by time or else by sample.
    pub slope: f64,
    /// The fit's second derivative.
    pub curvature: f64,
}

/// The segments between these knots, which are nodes of the series' time grid. `fit` has a value for each sample.
pub(super) fn segments(prior: Prior, knots: &[usize], series: &Series, grid: &TimeGrid, fit: &[f64]) -> Vec<Segment> {
    let order = prior.order();
    let pairs = Vec::from_iter(grid.pairs());
    let between = |first_node: usize, last_node: usize| {
        &pairs[pairs.partition_point(|pair| pair.1 < first_node)..pairs.partition_point(|pair| pair.1 <= last_node)]
    };
    let segment = |(start, end): (usize, usize)| {
        let known = between(start, end).iter().filter(|&&(sample, _)| !series.values[sample].is_nan());
        let &(first, first_node) = known.clone().next()?;
        let &(last, _) = known.clone().next_back()?;

        // The derivatives are divided differences at three samples. A parabola also holds at the node after its end.
        let support = between(first_node, end + usize::from(order > 2));
        let [a, b, c] = [first, support[support.len() / 2].0, support[support.len() - 1].0];
        let rate = |from: usize, to: usize| (fit[to] - fit[from]) / (series.position(to) - series.position(from));
        let of_degree = |degree: usize, value: f64| if order > degree && value.is_finite() { value } else { 0.0 };
        let span = series.position(c) - series.position(a);
        let curvature = of_degree(2, 2.0 * (rate(b, c) - rate(a, b)) / span);
        let slope = of_degree(1, rate(a, c) - 0.5 * curvature * span);
        // A level may hold small steps that are no segments of their own.
        let samples = known.clone().count();
        let mean_rise = known.map(|&(sample, _)| fit[sample] - fit[a]).sum::<f64>() / samples as f64;
        let level = if order == 1 { fit[a] + mean_rise } else { fit[a] };
        Some(Segment { first, last, samples, level, slope, curvature })
    };
    let starts = [0].into_iter().chain(knots.iter().map(|knot| knot + 1));
    let ends = knots.iter().map(|knot| knot + usize::from(order > 1)).chain([usize::MAX - 1]);
    let mut found: Vec<Segment> = starts.zip(ends).filter_map(segment).collect();
    // The knot of a trend, alone between gaps, is no piece of its own.
    if order > 1 && found.len() > 1 {
        found.retain(|piece| piece.first != piece.last);
    }
    found
}
