//! Numbers that instruments write where they have no reading.

use crate::signals::range;

/// The lowest or highest value, if it is far from the rest, and either keeps coming back or is a customary code.
pub(crate) fn sentinel(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let ends = range(values.clone());
    let [least, most] = range(values.clone().filter(|value| !ends.contains(value)));
    let is_sentinel = |&end: &f64| {
        let distance = (least - end).max(end - most) / (most - least);
        let returns = || values.clone().zip(values.clone().skip(1)).filter(|&(a, b)| a != end && b == end).count();
        // A few long stretches of zero are only idle.
        let repeats = || if end == 0.0 { returns() } else { values.clone().filter(|&value| value == end).count() };
        most > least && if is_customary(end) { distance > 0.5 } else { distance > 2.0 && repeats() >= 3 }
    };
    // A second code may stand between a customary one and the readings.
    let is_behind_another = |&end: &f64| {
        let [least, most] = range(values.clone().filter(|&value| least < value && value < most));
        most > least && (least - end).max(end - most) > 2.0 * (most - least)
    };
    ends.into_iter()
        .find(is_sentinel)
        .or_else(|| ends.into_iter().filter(|&end| end.abs() > 99.0 && is_customary(end)).find(is_behind_another))
}

fn is_customary(value: f64) -> bool {
    const LIMITS: [f64; 7] = [999.25, 32_767.0, 32_768.0, 65_535.0, 2_147_483_647.0, 2_147_483_648.0, 4_294_967_295.0];
    let is_nines = value.abs() >= 99.0 && value.to_string().chars().all(|c| "-9.".contains(c));
    is_nines || LIMITS.contains(&value.abs()) || value.abs() >= 1e20
}
