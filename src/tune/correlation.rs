//! The level and the correlation of first-order autoregressive noise, from a robust variogram.

use super::excerpts::Excerpting;
use super::robust::{contrasts, trimmed_deviation};
use crate::series::Track;
use crate::signals::dot;

const MOST_LAGS: usize = 16;
/// Slower noise cannot be told from the signal within those lags.
const MOST_PERCENT: u8 = 95;

/// Fits `σ²(1 − ρᵏ) + ck²` at the lags `k`, in relative error. Trimming takes out the signal's jumps, and the last
/// term its slopes. `None` if the tracks are too short, or show no noise.
pub(super) fn fit_variogram(tracks: &[Track], dither: f64) -> Option<(f64, f64)> {
    let tracks = Excerpting::USUAL.of(tracks);
    let lags = (tracks.iter().map(Track::len).max()? / 4).min(MOST_LAGS);
    let seen: Vec<f64> = (1..=lags).map(|lag| trimmed_deviation(contrasts(&tracks, lag)).powi(2)).collect();
    if lags < 4 || !seen.iter().all(|variance| variance.is_normal()) {
        return None;
    }
    let relative = |curve: &dyn Fn(f64) -> f64| -> Vec<f64> {
        seen.iter().zip(1..).map(|(variance, lag)| curve(f64::from(lag)) * (seen[0] / variance)).collect()
    };
    let target: Vec<f64> = seen.iter().map(|variance| 1.0 - dither * dither / variance).collect();
    let drift = relative(&|lag| lag * lag);
    let fit = |percent: u8| {
        let rho = f64::from(percent) / 100.0;
        let (variance, explained) = first_of_two([&relative(&|lag| 1.0 - rho.powf(lag)), &drift], &target);
        (explained, (variance * seen[0]).sqrt(), rho)
    };
    let (_, sigma, rho) = (0..=MOST_PERCENT).map(fit).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some((sigma, rho))
}

/// Least squares with no negative coefficient: the first one, and how much of the target's energy is explained.
fn first_of_two([a, b]: [&[f64]; 2], target: &[f64]) -> (f64, f64) {
    let ([aa, ab, bb], [at, bt]) = ([dot(a, a), dot(a, b), dot(b, b)], [dot(a, target), dot(b, target)]);
    let [first, second] = [at * bb - bt * ab, bt * aa - at * ab].map(|minor| minor / (aa * bb - ab * ab));
    let [first, second] = if first > 0.0 && second > 0.0 { [first, second] } else { [at.max(0.0) / aa, 0.0] };
    (first, first * at + second * bt)
}
