//! Numbers that an instrument writes where it has no reading.

use crate::signals::range;

/// The values that the loggers of Campbell Scientific write for a reading beyond their range.
const OVERRANGE_CODES: [f64; 2] = [6999.0, 7999.0];

/// Makes NaN of the usual codes among the values, where those cannot be readings, and returns each code with its count.
/// Only codes that `may_be_gap` count.
pub(crate) fn remove_missing_codes(values: &mut [f64], may_be_gap: impl Fn(f64) -> bool) -> Vec<(f64, usize)> {
    let mut removed = Vec::new();
    while let Some(code) =
        range(values.iter().copied()).into_iter().find(|&value| may_be_gap(value) && is_missing_code(value, values))
    {
        removed.push((code, values.iter_mut().filter(|value| **value == code).map(|value| *value = f64::NAN).count()));
    }
    removed
}

/// Whether the minimum or the maximum of the values is a usual code, and either lies far from the readings or piles up.
fn is_missing_code(code: f64, values: &[f64]) -> bool {
    if !is_usual_code(code) || !values.contains(&code) {
        return false;
    }
    let count = |value: f64| values.iter().filter(|&&other| other == value).count();
    let others = || values.iter().copied().filter(|&value| value != code && !value.is_nan());
    // A second code, such as −888, may stand between this one and the readings, or at their other end.
    let [low, high] = range(others());
    let [min, max] = range(others().filter(|&value| low < value && value < high));
    let distance = |[min, max]: [f64; 2]| if max > min { (min - code).max(code - max) / (max - min) } else { 0.0 };
    let is_far =
        |limit: f64| distance([low, high]) > limit || (others().count() >= 16 && distance([min, max]) > 4.0 * limit);
    match code.abs() {
        // A true peak may well be 99, but seldom twice.
        ..999.0 => is_far(2.0) && (code < 0.0 || count(code) > 1),
        1e20.. => is_far(1e6),
        size if OVERRANGE_CODES.contains(&size) => {
            is_far(0.5) || count(code) > 2 * count(if code < low { low } else { high }) + 1
        }
        // A pressure of 999 hPa is far from readings near 1012 only by their own spread.
        size => is_far(0.5) && (code - code.clamp(low, high)).abs() > 0.05 * size,
    }
}

/// Whether this is all nines, the null value of LAS files, a limit of a logger or of an integer type, or a huge fill value.
fn is_usual_code(value: f64) -> bool {
    const CODES: [f64; 7] = [999.25, 32_767.0, 32_768.0, 65_535.0, 2_147_483_647.0, 2_147_483_648.0, 4_294_967_295.0];
    let is_nines = value.abs() >= 99.0 && value.to_string().chars().all(|c| "-9.".contains(c));
    // Huge codes are round, as 1e30 and 9.9e37 are, or are the largest `f32` or the fill value of netCDF.
    let size = value.abs();
    let is_near = |code: f64| (size / code - 1.0).abs() < 1e-4;
    let rounded = format!("{size:.1e}").parse().unwrap_or(0.0);
    let is_huge_code = (1e20..1e39).contains(&size)
        && ((size / rounded - 1.0).abs() < 1e-7 || is_near(3.4028e38) || is_near(9.9692e36));
    is_nines || CODES.contains(&size) || OVERRANGE_CODES.contains(&size) || is_huge_code
}

/// A number that may be a code although it is no usual one: the minimum or the maximum, if it is far from the rest and keeps
/// coming back.
pub(crate) fn find_sentinel(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let extremes = range(values.clone());
    let [min, max] = range(values.clone().filter(|value| !extremes.contains(value)));
    let is_sentinel = |&extreme: &f64| {
        let pairs = || values.clone().zip(values.clone().skip(1));
        // A few long stretches of zero are only idle, so for zero each stretch counts once.
        let occurrences = || match extreme {
            0.0 => pairs().filter(|&(before, value)| before != 0.0 && value == 0.0).count(),
            _ => values.clone().filter(|&value| value == extreme).count(),
        };
        max > min && (min - extreme).max(extreme - max) > 2.0 * (max - min) && occurrences() >= 3
    };
    extremes.into_iter().find(is_sentinel)
}
