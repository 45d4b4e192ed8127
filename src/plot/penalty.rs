//! Charts of a concave penalty.

use super::{Chart, Mark};
use crate::operator::Dictionary;

const POINTS: usize = 120;
/// The largest response that is drawn, in units of its noise.
const WIDEST: f64 = 6.0;
/// The filters that one chart can tell apart.
pub(super) const MOST_CURVES: usize = 7;

/// The penalty that a dictionary carries, if any, and its slope. They are for noise of level `sigma`, and for atoms
/// of norm 1. Of many filters, a few are drawn, from the weakest to the strongest.
pub(crate) fn penalty_charts(dictionary: &Dictionary, sigma: f64) -> Vec<Chart> {
    let Some(penalty) = dictionary.penalty() else { return Vec::new() };
    let norms = dictionary.channel_norms(penalty.weight_function.channels);
    let slope =
        |channel: usize, size: f64| penalty.bound_at(channel, size * sigma * norms[channel]) * norms[channel] / sigma;
    let mut order = Vec::from_iter(0..norms.len());
    order.sort_by(|&a, &b| slope(a, 0.0).total_cmp(&slope(b, 0.0)));
    let count = order.len().min(MOST_CURVES);
    let mut drawn = Vec::from_iter((0..count).map(|rank| order[rank * (order.len() - 1) / (count - 1).max(1)]));
    // In their own order, they have the colours of the chart of their taps.
    drawn.sort_unstable();
    let response = "response ÷ its noise";
    let (mut values, mut slopes) = (
        Chart::new("The penalty on one response", response, "penalty ÷ σ²"),
        Chart::new("Its slope: the next round's bound", response, "slope"),
    );
    for channel in drawn {
        let label = if norms.len() > 1 { format!("filter {}", channel + 1) } else { "concave".into() };
        let (stride, mut total) = (WIDEST / POINTS as f64, 0.0);
        let sizes = || (0..=POINTS).map(|point| point as f64 * stride);
        let integral = |size: f64| {
            let before = total;
            total += stride * slope(channel, size + 0.5 * stride);
            [size, before]
        };
        values.add(label.clone(), Mark::Line, sizes().map(integral));
        slopes.add(label, Mark::Line, sizes().map(|size| [size, slope(channel, size)]));
    }
    vec![values, slopes]
}
