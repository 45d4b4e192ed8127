//! Choosing the λ of a built-in prior by Stein's unbiased risk estimate. On a series its divergence is exact.

use rayon::prelude::*;

use super::risk::{Choice, least_risk};
use super::sample::{Sample, stein_loss};
use super::search::try_lambda;
use super::{excerpts, tune};
use crate::error::{Result, ensure_non_negative};
use crate::operator::Prior;
use crate::problem::Problem;
use crate::signals::{Signals, dot, largest_magnitude};
use crate::solve::{Denoiser, Report, Solution};

const STEPS_PER_OCTAVE: i32 = 4;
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
    Ok(choose_for_prior(prior, noisy, sigma, false)?.lambda)
}

/// The expected error takes more solves, so it is left at 0 unless it is wanted.
pub(crate) fn choose_for_prior(prior: Prior, noisy: &Signals, sigma: f64, wants_error: bool) -> Result<Choice> {
    ensure_non_negative("sigma", sigma)?;
    let dictionary = prior.filters(noisy.shape())?;
    if sigma == 0.0 || !dictionary.has_atoms_for(noisy.shape()) {
        return Ok(Choice::unchanged(sigma));
    }
    if prior.groups_filters(noisy.shape()) {
        let piece = Problem::plain(&dictionary).piece(noisy.shape());
        return least_risk(&prior.problem(piece)?, noisy, [piece, piece], sigma);
    }
    let noisy = excerpts(std::slice::from_ref(noisy));
    if noisy.shape().is_image() {
        let sample = Sample::new(noisy, None, sigma);
        let lambda = tune(&dictionary, &sample)?.certain()?;
        let chosen = dictionary.with_weights(dictionary.weights() * lambda);
        let loss = if wants_error { sample.loss(Denoiser::new(), &chosen)? } else { 0.0 };
        return Ok(Choice::new(lambda, loss, sample.noisy.length()));
    }
    let lambda = |step: i32| sigma * (f64::from(step) / f64::from(STEPS_PER_OCTAVE)).exp2();
    let risk = |step: i32, caution: f64| -> Result<(f64, bool)> {
        let solution = try_lambda(Denoiser::new(), &dictionary, lambda(step), &noisy)?.certain()?;
        let freedom = degrees_of_freedom(prior, lambda(step), sigma, &solution);
        let flattened = freedom == noisy.count() * prior.order();
        let cautious = freedom as f64 + caution * (freedom as f64).sqrt();
        Ok((stein_loss(&noisy, solution.denoised.loss(&noisy)?, sigma, cautious), flattened))
    };

    // Whole octaves, until nothing is left to smooth or the risk has clearly turned up.
    let hopeless = 0.25 * sigma * sigma * noisy.length() as f64;
    let (mut best, mut least) = (0, f64::INFINITY);
    for step in (-5..=32).map(|octave| octave * STEPS_PER_OCTAVE) {
        let (value, flattened) = risk(step, CAUTION)?;
        if value < least {
            (best, least) = (step, value);
        }
        if flattened || value > least + hopeless {
            break;
        }
    }
    // The estimate jumps with every knot, so on few samples it is smoothed before its minimum is taken.
    let reach = match noisy.values().len() {
        ..512 => 7,
        512..4096 => 3,
        _ => 1,
    };
    let span = STEPS_PER_OCTAVE.max(reach) + reach;
    let steps: Vec<i32> = (best - span..=best + span).collect();
    let risks = steps.par_iter().map(|&step| Ok(risk(step, CAUTION)?.0)).collect::<Result<Vec<f64>>>()?;
    let triangle: Vec<f64> = (-reach..=reach).map(|offset| f64::from(reach + 1 - offset.abs())).collect();
    let smoothed = risks.windows(triangle.len()).map(|risks| dot(risks, &triangle)).zip(&steps[reach as usize..]);
    let best = smoothed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(best, |(_, &step)| step);
    Ok(Choice::new(lambda(best), if wants_error { risk(best, 0.0)?.0 } else { 0.0 }, noisy.length()))
}

/// `p − rank(D_F)`, which for differences is the count of knots plus the order.
fn degrees_of_freedom(prior: Prior, lambda: f64, sigma: f64, solution: &Solution) -> usize {
    let filter = prior.filter();
    let count = |(w, report): (&[f64], &Report)| {
        let ends = [w[w.len() - 1], w[0]];
        let parts = || w.windows(filter.len()).chain((prior == Prior::CircularTv).then_some(&ends[..]));
        let largest = parts().map(|part| dot(part, filter).abs()).fold(0.0, f64::max);
        // What an inexact solve or rounding leaves of a response that should be zero. An extreme value must
        // not raise it for the whole signal.
        let inexact = if report.iterations > 0 { 1e3 * report.gap / lambda / w.len() as f64 } else { 0.0 };
        let residue = inexact.max(1e-5 * largest.min(100.0 * sigma));
        let is_knot = |part: &&[f64]| dot(part, filter).abs() > residue.max(1e-14 * largest_magnitude(part));
        let knots = parts().filter(is_knot).count();
        if prior == Prior::CircularTv { knots.max(1) } else { knots + prior.order() }
    };
    solution.denoised.iter().zip(&solution.reports).map(count).sum()
}
