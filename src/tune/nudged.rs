//! Stein's estimate for any dictionary on series with gaps, weights or correlated noise, and the choice of λ by it.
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
use crate::parallel;
use crate::random::{Purpose, stream};
use crate::series::Track;
use crate::signals::Shape;
use crate::solve::Denoiser;

/// Fewer samples are repeated, each time with another probe.
const FEWEST_PROBED: usize = 1 << 12;
/// A concave penalty's estimate nearly jumps in places. A longer step finds more of them, each with less weight.
const LONG_NUDGE: f64 = 0.25;

pub(crate) fn choose_for_dictionary(
    dictionary: &Dictionary,
    tracks: &[Track],
    clues: &Clues<'_>,
    noise: Disturbance,
) -> Result<Choice> {
    let norm = dictionary.bind(Shape::series(dictionary.length().unwrap_or(1024)))?.squared_norm().sqrt();
    let nudged = Nudged::new(dictionary, tracks, clues, noise, dictionary.penalty().is_some());
    let Some(nudged) = nudged.filter(|_| norm > 0.0) else { return Ok(Choice::unchanged(noise.sigma)) };
    let (samples, weight) = Track::census(&nudged.tracks);
    let lambda = |octaves: f64| nudged.sigma * (weight / samples).sqrt() / norm * octaves.exp2();
    // The search sees the dither too.
    let dictionary = dictionary.clone().with_threshold_times(nudged.sigma / noise.sigma);
    let risk = |octaves: f64| nudged.risk(&dictionary.times(lambda(octaves)), lambda(octaves));
    let best = lowest_point(risk)?;
    Ok(Choice::of_dithered(lambda(best), nudged.squared_error(risk(best)?), noise))
}

/// Excerpts of series, as they are and moved along a probe.
pub(super) struct Nudged {
    tracks: Vec<Track>,
    moved: Vec<Track>,
    /// With any dither.
    sigma: f64,
    nudge: f64,
    /// The known samples, before any were repeated.
    pub distinct_samples: f64,
}

impl Nudged {
    /// `None` if there is no noise, or no known sample.
    pub fn new(
        dictionary: &Dictionary,
        tracks: &[Track],
        clues: &Clues<'_>,
        noise: Disturbance,
        is_concave: bool,
    ) -> Option<Self> {
        let window = dictionary.length().unwrap_or(1024);
        let excerpting = match (dictionary.kind(), dictionary.difference().filter(|_| is_concave)) {
            (_, Some((prior, _))) if prior.order() == 1 => Excerpting::USUAL,
            (_, Some(_)) => Excerpting { piece: 1 << 13, most: 1 << 15 },
            (OperatorKind::Convolution, _) => {
                Excerpting { piece: window, most: if is_concave { 1 << 13 } else { 1 << 15 } }
            }
            _ => Excerpting { piece: 16 * window, most: 1 << 13 },
        };
        let mut some = excerpting.of(tracks).into_owned();
        some.retain(|track| track.known().next().is_some());
        if noise.sigma == 0.0 || some.is_empty() {
            return None;
        }
        let repeats = if is_concave { excerpting.most / 2 } else { FEWEST_PROBED }
            .div_ceil(some.iter().map(Track::len).sum())
            .min(16);
        let tracks: Vec<Track> =
            clues.grain.dithered(some.iter().cycle().take(repeats * some.len()).cloned().collect());
        let (sigma, nudge) = (noise.total(), if is_concave { LONG_NUDGE } else { NUDGE });
        let mut random = stream(0, Purpose::Probe, 0);
        let moved = |track: &Track| {
            let (mut moved, probe) = (track.clone(), noise.probe(track.len(), &mut random));
            track.known().for_each(|at| moved.values[at] += nudge * sigma * probe[at] / track.weight(at).sqrt());
            moved
        };
        Some(Self {
            moved: tracks.iter().map(moved).collect(),
            tracks,
            sigma,
            nudge,
            distinct_samples: Track::census(&some).0,
        })
    }

    /// As a share of the loss of no denoising. `lambda` is for an error's message.
    pub fn risk(&self, dictionary: &Dictionary, lambda: f64) -> Result<f64> {
        let Self { tracks, moved, sigma, nudge, .. } = self;
        let solve = |tracks: &[Track]| {
            let estimates = Denoiser::new().windows(true).tolerance(1e-5).denoise_tracks(dictionary, tracks)?;
            estimates.iter().try_for_each(|found| ensure_converged(found.report, lambda)).map(|()| estimates)
        };
        let (mut total, (fits, moved_fits)) = (0.0, parallel::join(|| solve(tracks), || solve(moved)));
        for (((y, moved), w), followed) in tracks.iter().zip(moved).zip(fits?).zip(moved_fits?) {
            let response = |at| y.weight(at) * (moved.values[at] - y.values[at]) * (followed.values[at] - w.values[at]);
            total += y.squared_residual(&w.values) + 2.0 * y.known().map(response).sum::<f64>() / (nudge * nudge);
        }
        Ok(total / (sigma * sigma * Track::census(tracks).0) - 1.0)
    }

    /// The mean squared error that a risk stands for.
    pub fn squared_error(&self, risk: f64) -> f64 {
        let (samples, weight) = Track::census(&self.tracks);
        risk * self.sigma * self.sigma * samples / weight
    }
}
