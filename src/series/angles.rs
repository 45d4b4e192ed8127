//! Series of angles, which wrap around at their period.

use super::TimeGrid;
use crate::observation::Observation;
use crate::signals::median;

/// The series with whole periods added, so that it is continuous in time. Each angle is brought near the median of the last
/// three, so that a single wild one does not shift all that follow.
pub(crate) fn unwrapped(angles: &Observation, period: f64) -> Observation {
    let (mut values, mut recent) = (angles.values().to_vec(), Vec::new());
    for (sample, _) in TimeGrid::of(angles, false).pairs().filter(|&(sample, _)| angles.weight(sample) > 0.0) {
        if !recent.is_empty() {
            values[sample] += period * ((median(recent.clone()) - values[sample]) / period).round();
        }
        recent.insert(0, values[sample]);
        recent.truncate(3);
    }
    angles.with_values(values, angles.weights.clone())
}

/// The function that wraps an angle as these were wrapped: around 0 if any is negative, and otherwise from 0 on.
pub(crate) fn wrapping_like(angles: &[f64], period: f64) -> impl Fn(f64) -> f64 + use<> {
    let start = if angles.iter().any(|&angle| angle < 0.0) { -0.5 * period } else { 0.0 };
    move |angle| angle - period * ((angle - start) / period).floor()
}
