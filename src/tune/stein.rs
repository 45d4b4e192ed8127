//! Choosing the λ of a built-in prior by Stein's unbiased risk estimate. On a series its divergence is exact.

use super::clues::Clues;
use super::disturbance::Disturbance;
use super::excerpts::Excerpting;
use super::knots::knots;
use super::risk::{Choice, least_risk};
use super::sample::Sample;
use super::search::ensure_converged;
use super::{excerpts, tune};
use crate::error::{Result, ensure_non_negative};
use crate::operator::Prior;
use crate::parallel;
use crate::problem::Problem;
use crate::series::Track;
use crate::signals::{Shape, Signals, dot};
use crate::solve::Denoiser;

const STEPS_PER_OCTAVE: i32 = 4;
/// How far above σ the search goes on even times. Beyond that, it ends where the solves fall short.
const USUAL_OCTAVES: i32 = 32;
/// The search counts this many standard errors more freedom than it sees, because fitting noise costs more
/// than smoothing too much.
const CAUTION: f64 = 1.0;

/// The strength at which a built-in prior has the least estimated risk, for noise of level `sigma`.
/// All the signals share it.
///
/// # Errors
/// [`Error::Invalid`](crate::Error::Invalid) if `sigma` is negative or the prior does not fit the signals;
/// [`Error::Unconverged`](crate::Error::Unconverged) if a solve that the choice needs falls short.
pub fn choose_lambda(prior: Prior, noisy: &Signals, sigma: f64) -> Result<f64> {
    if noisy.shape().is_image() {
        return Ok(choose_on_images(prior, noisy, sigma, false)?.lambda);
    }
    let tracks = Track::each_of(noisy);
    let clues = Clues::of(&tracks);
    Ok(choose_on_series(prior, &clues, clues.given(sigma), false)?.lambda)
}

/// The expected error takes more solves, so it is left at 0 unless it is wanted.
pub(crate) fn choose_on_images(prior: Prior, noisy: &Signals, sigma: f64, wants_error: bool) -> Result<Choice> {
    ensure_non_negative("sigma", sigma)?;
    let dictionary = prior.filters(noisy.shape())?;
    if sigma == 0.0 {
        return Ok(Choice::unchanged(sigma));
    }
    if prior.groups_filters(noisy.shape()) {
        let piece = Problem::plain(&dictionary).piece(noisy.shape());
        return least_risk(&prior.problem(piece)?, noisy, [piece, piece], sigma);
    }
    let sample = Sample::new(excerpts(std::slice::from_ref(noisy)), None, sigma);
    let lambda = tune(&dictionary, &sample)?.certain()?;
    let chosen = dictionary.times(lambda);
    let loss = if wants_error { sample.loss(Denoiser::new(), &chosen)? } else { 0.0 };
    Ok(Choice::new(lambda, loss, sample.noisy.length()))
}

pub(crate) fn choose_on_series(
    prior: Prior,
    clues: &Clues<'_>,
    noise: Disturbance,
    wants_error: bool,
) -> Result<Choice> {
    ensure_non_negative("sigma", noise.sigma)?;
    let (dictionary, tracks) = (prior.dictionary(Shape::series(1))?, Excerpting::USUAL.of(&clues.tracks));
    if noise.sigma == 0.0 || !tracks.iter().any(|track| dictionary.has_atoms_for(Shape::series(track.len()))) {
        return Ok(Choice::unchanged(noise.sigma));
    }
    let (sigma, (samples, weight)) = (noise.total(), Track::census(&tracks));
    let lambda = |step: i32| sigma * (weight / samples).sqrt() * (f64::from(step) / f64::from(STEPS_PER_OCTAVE)).exp2();
    // The sum of the weighted squared errors, and whether nothing is left to smooth.
    let risk = |step: i32, caution: f64| -> Result<(f64, bool)> {
        let scaled = dictionary.times(lambda(step));
        let (mut residual, mut pieces, mut freedom, mut is_flat) = (0.0, 0.0, 0.0, true);
        for (track, estimate) in tracks.iter().zip(Denoiser::new().denoise_tracks(&scaled, &tracks)?) {
            if step > USUAL_OCTAVES * STEPS_PER_OCTAVE && estimate.report.status.fell_short() {
                return Ok((f64::INFINITY, true));
            }
            ensure_converged(estimate.report, lambda(step))?;
            let knots = knots(prior, lambda(step), 100.0 * sigma * (samples / weight).sqrt(), track, &estimate);
            let (count, worth) = degrees_of_freedom(prior, &knots, track.len(), noise);
            (residual, pieces, freedom) =
                (residual + track.squared_residual(&estimate.values), pieces + count, freedom + worth);
            is_flat &= knots.is_empty();
        }
        Ok((residual + sigma * sigma * (2.0 * freedom * (1.0 + caution / pieces.sqrt()) - samples), is_flat))
    };
    // Bursts that lie far apart need a λ as much greater as the differences across them are smaller.
    let mean_step = |track: &Track| (track.place(track.len() - 1) - track.place(0)) / track.len() as f64;
    let stretch = tracks.iter().filter(|track| track.len() > 1).map(mean_step).fold(1.0, f64::max);
    let octaves = USUAL_OCTAVES + (prior.order() as i32 - 1) * stretch.log2() as i32;
    let best = least_on_grid(|step| risk(step, CAUTION), octaves, samples as usize, 0.5 * sigma * sigma * samples)?;
    Ok(Choice::of_dithered(lambda(best), if wants_error { risk(best, 0.0)?.0 / weight } else { 0.0 }, noise))
}

/// The step with the least risk. One that is `hopeless` above the least so far ends the search.
fn least_on_grid(
    risk: impl Fn(i32) -> Result<(f64, bool)> + Sync,
    octaves: i32,
    samples: usize,
    hopeless: f64,
) -> Result<i32> {
    let (mut best, mut least) = (0, f64::INFINITY);
    for step in (-5..=octaves).map(|octave| octave * STEPS_PER_OCTAVE) {
        let (value, is_flat) = risk(step)?;
        if value < least {
            (best, least) = (step, value);
        }
        if is_flat || value > least + hopeless {
            break;
        }
    }
    // The estimate jumps with every knot, so on few samples it is smoothed before its minimum is taken.
    let reach = match samples {
        ..512 => 7,
        512..4096 => 3,
        _ => 1,
    };
    let span = STEPS_PER_OCTAVE.max(reach) + reach;
    let steps: Vec<i32> = (best - span..=best + span).collect();
    let risks = parallel::try_map(&steps, |&step| Ok(risk(step)?.0))?;
    let triangle: Vec<f64> = (-reach..=reach).map(|offset| f64::from(reach + 1 - offset.abs())).collect();
    let smoothed = risks.windows(triangle.len()).map(|risks| dot(risks, &triangle)).zip(&steps[reach as usize..]);
    Ok(smoothed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(best, |(_, &step)| step))
}

/// `p − rank(D_F)`, which for differences is the count of knots plus the order; and what they are worth under
/// correlated noise. There a level counts by its own length, and a trend's pieces by their mean one.
fn degrees_of_freedom(prior: Prior, knots: &[usize], length: usize, noise: Disturbance) -> (f64, f64) {
    let count = if prior == Prior::CircularTv { knots.len().max(1) } else { knots.len() + prior.order() };
    let count = count.min(length) as f64;
    let worth = match prior {
        _ if noise.correlation == 0.0 => count,
        Prior::Tv | Prior::IsotropicTv => {
            let ends = || knots.iter().map(|knot| knot + 1).chain([length]);
            ends()
                .zip([0].into_iter().chain(ends()))
                .map(|(end, start)| noise.freedom_of_level((end - start) as f64))
                .sum()
        }
        _ => count * noise.freedom_of_level(length as f64 / count),
    };
    (count, worth)
}
