//! Choosing a model's λ on series with gaps, weights or correlated noise.
//!
//! For a random `v` with the noise's covariance, `vᵀ Ω (ŵ(y + εv) − ŵ(y)) / ε` estimates what Stein's estimate needs.
//! A difference of two solves gives it with whichever solver suits each series.

use super::clues::Clues;
use super::disturbance::Disturbance;
use super::excerpts::Excerpting;
use super::risk::{Choice, lowest_point};
use super::sample::NUDGE;
use super::search::ensure_converged;
use crate::error::Result;
use crate::operator::{Dictionary, OperatorKind};
use crate::random::{Purpose, stream};
use crate::series::Track;
use crate::signals::Shape;
use crate::solve::Denoiser;

/// Fewer samples are repeated, each time with another probe.
const FEWEST_PROBED: usize = 1 << 12;

pub(crate) fn choose_for_dictionary(
    dictionary: &Dictionary,
    tracks: &[Track],
    clues: &Clues<'_>,
    noise: Disturbance,
) -> Result<Choice> {
    let window = dictionary.length().unwrap_or(1024);
    let (piece, most) = match dictionary.kind() {
        OperatorKind::Convolution => (window, 1 << 15),
        _ => (16 * window, 1 << 13),
    };
    let mut some = Excerpting { piece, most }.of(tracks).into_owned();
    some.retain(|track| track.known().next().is_some());
    let norm = dictionary.place(Shape::series(window))?.squared_norm().sqrt();
    if noise.sigma == 0.0 || norm == 0.0 || some.is_empty() {
        return Ok(Choice::unchanged(noise.sigma));
    }
    let repeats = FEWEST_PROBED.div_ceil(some.iter().map(Track::len).sum()).min(16);
    let some: Vec<Track> = clues.grain.dithered(some.iter().cycle().take(repeats * some.len()).cloned().collect());
    let (sigma, mut random) = (noise.total(), stream(0, Purpose::Probe, 0));
    let nudge = |track: &Track| {
        let (mut nudged, probe) = (track.clone(), noise.probe(track.len(), &mut random));
        track.known().for_each(|at| nudged.values[at] += NUDGE * sigma * probe[at] / track.weight(at).sqrt());
        nudged
    };
    let nudged: Vec<Track> = some.iter().map(nudge).collect();
    let (samples, weight) = Track::census(&some);
    let lambda = |octaves: f64| sigma * (weight / samples).sqrt() / norm * octaves.exp2();
    // As a share of the loss of no denoising.
    let risk = |octaves: f64| -> Result<f64> {
        let scaled = dictionary.times(lambda(octaves));
        let solve = |tracks: &[Track]| {
            let estimates = Denoiser::new().windows(true).tolerance(1e-5).denoise_tracks(&scaled, tracks)?;
            estimates.iter().try_for_each(|found| ensure_converged(found.report, lambda(octaves))).map(|()| estimates)
        };
        let mut total = 0.0;
        for (((y, moved), w), followed) in some.iter().zip(&nudged).zip(solve(&some)?).zip(solve(&nudged)?) {
            let response = |at| y.weight(at) * (moved.values[at] - y.values[at]) * (followed.values[at] - w.values[at]);
            total += y.squared_residual(&w.values) + 2.0 * y.known().map(response).sum::<f64>() / (NUDGE * NUDGE);
        }
        Ok(total / (sigma * sigma * samples) - 1.0)
    };
    let best = lowest_point(risk)?;
    Ok(Choice::of_dithered(lambda(best), risk(best)? * sigma * sigma * samples / weight, noise))
}
