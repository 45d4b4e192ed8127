//! Numbers that stand for a missing value.

use crate::signals::range;

/// A number that an instrument may have written where it had no reading: the minimum or the maximum, if it is far from
/// the rest, and either keeps coming back or is a customary code such as −999.
pub(crate) fn find_sentinel(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let extremes = range(values.clone());
    let [min, max] = range(values.clone().filter(|value| !extremes.contains(value)));
    let is_sentinel = |&extreme: &f64| {
        let distance = (min - extreme).max(extreme - max) / (max - min);
        let pairs = || values.clone().zip(values.clone().skip(1));
        // A few long stretches of zero are only idle, so for zero each stretch counts once.
        let occurrences = || match extreme {
            0.0 => pairs().filter(|&(before, value)| before != 0.0 && value == 0.0).count(),
            _ => values.clone().filter(|&value| value == extreme).count(),
        };
        max > min && if is_customary_code(extreme) { distance > 0.5 } else { distance > 2.0 && occurrences() >= 3 }
    };
    // A second code may stand between a customary one and the readings.
    let is_beyond_second_code = |&extreme: &f64| {
        let [min, max] = range(values.clone().filter(|&value| min < value && value < max));
        max > min && (min - extreme).max(extreme - max) > 2.0 * (max - min)
    };
    let mut codes = extremes.into_iter().filter(|&extreme| extreme.abs() > 99.0 && is_customary_code(extreme));
    extremes.into_iter().find(is_sentinel).or_else(|| codes.find(is_beyond_second_code))
}

/// Whether this is all nines, the null value of LAS files, a limit of an integer type, or huge.
fn is_customary_code(value: f64) -> bool {
    const CODES: [f64; 7] = [999.25, 32_767.0, 32_768.0, 65_535.0, 2_147_483_647.0, 2_147_483_648.0, 4_294_967_295.0];
    let is_nines = value.abs() >= 99.0 && value.to_string().chars().all(|c| "-9.".contains(c));
    is_nines || CODES.contains(&value.abs()) || value.abs() >= 1e20
}
