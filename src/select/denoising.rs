//! Choosing λ for denoising, as the minimiser of [SURE](super::sure).

use std::cell::Cell;

use super::knots::knots;
use super::search::{LogSearch, OCTAVES, ensure_converged};
use super::sure::{MonteCarloSure, PROBE_STEP, relative_risk};
use crate::error::{Error, Result, ensure_non_negative};
use crate::measurement::{Measurement, UNBOUNDED};
use crate::noise::{NoiseModel, SERIES_PATCH, SERIES_SAMPLES, SeriesStatistics};
use crate::observation::{Observation, count_and_mean_weight, sample_observations, stacked};
use crate::operator::{OperatorKind, Prior};
use crate::parallel;
use crate::problem::{AnalysisPrior, Problem};
use crate::signals::{Shape, Signals, dot};
use crate::solve::Denoiser;

/// The number of values on which a Monte-Carlo search runs. The error of its choice is estimated on four times as many.
const SEARCHED_VALUES: usize = 1 << 15;
/// Fewer values than this are repeated, each time with another probe.
const MIN_PROBED_VALUES: usize = 1 << 12;
/// The probe step for a series under a concave penalty. Its estimate nearly jumps in places, and a longer step finds more
/// of those, each with less weight.
const LONG_PROBE_STEP: f64 = 0.25;
/// The relative gaps of the solves within a search, which are looser than those of the result.
const SERIES_TOLERANCE: f64 = 1e-5;
const IMAGE_TOLERANCE: f64 = 1e-3;

/// The resolution of the grid of λ on which the exact SURE is evaluated.
const STEPS_IN_AN_OCTAVE: i32 = 4;
/// The exact SURE counts this many standard errors more degrees of freedom than it sees, because fitting noise costs more
/// than smoothing too much. `scripts/check_noise.py` measures the error that results.
const SAFETY_MARGIN: f64 = 1.0;

/// A regularisation weight that was chosen without clean signals.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The factor on the dictionary.
    pub lambda: f64,
    /// SURE's estimate of the root mean square of `ŵ − w`, in the data's units. It is 0 where the estimate of
    /// the square is negative, as it can be if σ is too large or the samples are few.
    pub expected_error: f64,
    /// The estimated risk, relative to that of no denoising. It may be negative.
    pub(crate) risk: f64,
}

impl Choice {
    /// The choice where there is no noise, or no atom to take it out with.
    pub(super) fn no_denoising(sigma: f64) -> Self {
        Self { lambda: 0.0, expected_error: sigma, risk: 1.0 }
    }

    /// The choice for the data as they are, from the λ and the relative risk on data with any dither.
    pub(super) fn new(lambda: f64, risk: f64, noise: NoiseModel, mean_weight: f64) -> Self {
        let expected_error = noise.sigma * (risk.max(0.0) / mean_weight).sqrt();
        Self { lambda: noise.undithered_fraction() * lambda, expected_error, risk }
    }
}

/// The λ at which a built-in prior has the least estimated risk, for noise of level `sigma`. All the signals share it.
///
/// # Errors
/// [`Error::Invalid`] if `sigma` is negative or the prior does not fit the signals; [`Error::Unconverged`] if a solve
/// that the choice needs does not converge.
pub fn choose_lambda(prior: Prior, noisy: &Signals, sigma: f64) -> Result<f64> {
    ensure_non_negative("sigma", sigma)?;
    let (shape, observations) = (noisy.shape(), Observation::each_of(noisy, None));
    let choice = if !shape.is_real_series_or_image() {
        prior.problem(shape)?.choose_lambda(noisy, sigma)?
    } else if shape.is_image() {
        let prior = AnalysisPrior { dictionary: prior.filters(shape)?, built_in: Some(prior) };
        choose_by_monte_carlo_sure(&prior, &observations, NoiseModel::white(sigma), false)?
    } else {
        let statistics = SeriesStatistics::of(&observations);
        choose_by_exact_sure(prior, &statistics, statistics.with_sigma(sigma), false)?
    };
    Ok(choice.lambda)
}

impl Problem {
    /// The λ at which [`Self::scaled`] has the least estimated error on these signals, whose noise is white and
    /// Gaussian with level `sigma`. All the signals share it. Large inputs are judged from a part.
    ///
    /// # Errors
    /// As [`Self::solve`]; [`Error::Unsupported`] under weights or a matrix; [`Error::Unconverged`] if a solve
    /// that the choice needs does not converge.
    pub fn choose_lambda(&self, noisy: &Signals, sigma: f64) -> Result<Choice> {
        if !self.measurement.is_identity() || self.measurement.weights.is_some() {
            let message = "this choice needs every sample measured once, with the same noise; use `Regulariser::restore`, or choose λ yourself";
            return Err(Error::Unsupported(message.into()));
        }
        ensure_non_negative("sigma", sigma)?;
        let (shape, observations, noise) = (noisy.shape(), Observation::each_of(noisy, None), NoiseModel::white(sigma));
        if let Some(dictionary) = self.to_dictionary().filter(|_| self.measurement.is_plain()) {
            // Only filters may take signals of another length, as the search's windows and patches would.
            if dictionary.length().is_some() {
                dictionary.bind(shape)?;
            }
            return choose_by_monte_carlo_sure(&AnalysisPrior::of(dictionary), &observations, noise, true);
        }
        let norm = self.analysis.bind(shape)?.squared_norm().sqrt();
        let sure_on = |values: usize| {
            MonteCarloSure::new(
                &sample_observations(&observations, shape, values),
                noise,
                PROBE_STEP,
                MIN_PROBED_VALUES,
            )
        };
        let denoiser = Denoiser::new().tolerance(if shape.is_image() { IMAGE_TOLERANCE } else { SERIES_TOLERANCE });
        let risk = |sure: &MonteCarloSure, lambda: f64| {
            let solution = self.times(lambda).solve(denoiser, &stacked(sure.inputs()))?;
            ensure_converged(solution.summary(), lambda)?;
            sure.risk(solution.denoised.iter())
        };
        minimise_risk(norm, noise, |factor| sure_on(factor * SEARCHED_VALUES), risk, true)
    }
}

/// Chooses λ for any dictionary on direct observations. The expected error takes more solves, and is left at 0 unless it
/// is wanted.
pub(crate) fn choose_by_monte_carlo_sure(
    prior: &AnalysisPrior,
    observations: &[Observation],
    noise: NoiseModel,
    wants_error: bool,
) -> Result<Choice> {
    let dictionary = &prior.dictionary;
    let is_concave = dictionary.penalty().is_some();
    if !observations.iter().any(|observation| dictionary.has_atoms_for(observation.shape())) {
        return Ok(Choice::no_denoising(noise.sigma));
    }
    let (patch, _) = patch_size(prior, observations, is_concave);
    let norm = dictionary.bind(dictionary.length().map_or(patch, Shape::series))?.squared_norm().sqrt();
    // The search sees the dither too, so a concave penalty's threshold grows with it.
    let prior = prior.with(dictionary.clone().with_threshold_times(noise.undithered_fraction().recip()));
    let sure_on = |factor: usize| sure_on_patches(&prior, observations, noise, is_concave, factor);
    minimise_risk(norm, noise, sure_on, |sure, lambda| denoising_risk(sure, &prior.times(lambda), lambda), wants_error)
}

/// The search that both of those share. `norm` is `‖D‖₂`, and `sure_on` takes a factor on the number of values.
fn minimise_risk(
    norm: f64,
    noise: NoiseModel,
    sure_on: impl Fn(usize) -> Result<MonteCarloSure>,
    risk: impl Fn(&MonteCarloSure, f64) -> Result<f64>,
    wants_error: bool,
) -> Result<Choice> {
    if noise.sigma == 0.0 || norm == 0.0 {
        return Ok(Choice::no_denoising(noise.sigma));
    }
    let sure = sure_on(1)?;
    if sure.distinct_values == 0.0 {
        return Ok(Choice::no_denoising(noise.sigma));
    }
    // A start that follows the norm makes the result the same for any scale of the dictionary.
    let lambda_at = |octaves: f64| noise.total_sigma() * sure.mean_weight.sqrt() / norm * octaves.exp2();
    let mut search = LogSearch::new(|octaves| risk(&sure, lambda_at(octaves)));
    // Where a few atoms are far stronger than the rest, the start is too weak for most, and the risk is still flat there.
    let start = search.scan((0..=16).step_by(2).map(f64::from), |lowest, latest| lowest < 0.85 || latest > 1.5)?;
    let lambda = lambda_at(search.descend(start, &[1.0, 1.0 / 3.0], OCTAVES)?);
    let risk = if wants_error { risk(&sure_on(4)?, lambda)? } else { 0.0 };
    Ok(Choice::new(lambda, risk, noise, sure.mean_weight))
}

/// The size of the patches that stand for the observations, and the number of values in all of them. A patch is large
/// beside the filters, and the number is smaller where a solve is slower.
fn patch_size(prior: &AnalysisPrior, observations: &[Observation], is_concave: bool) -> (Shape, usize) {
    let (dictionary, whole) = (&prior.dictionary, observations[0].shape());
    let Some(taps) = dictionary.taps() else {
        let is_slow = is_concave || !observations.iter().all(Observation::is_regular);
        let is_windowed = dictionary.kind() == OperatorKind::Dense && !whole.is_image();
        let patch = if is_windowed { Shape::series(16 * dictionary.weights().nrows()) } else { whole };
        return (patch, if is_slow { SEARCHED_VALUES / 4 } else { SEARCHED_VALUES });
    };
    let min_side = 4 * taps.height.max(taps.width);
    if whole.is_image() || taps.is_image() {
        return (whole.within(whole.with_side(min_side.max(48))), SEARCHED_VALUES);
    }
    match dictionary.difference().filter(|_| is_concave) {
        Some((prior, _)) if prior.order() == 1 => (SERIES_PATCH, SERIES_SAMPLES),
        Some(_) => (Shape::series(SEARCHED_VALUES / 4), SEARCHED_VALUES),
        None => (Shape::series(min_side.max(1024)), if is_concave { SEARCHED_VALUES / 4 } else { SEARCHED_VALUES }),
    }
}

/// SURE on patches of the observations, with `factor` times the usual number of values.
pub(super) fn sure_on_patches(
    prior: &AnalysisPrior,
    observations: &[Observation],
    noise: NoiseModel,
    is_concave: bool,
    factor: usize,
) -> Result<MonteCarloSure> {
    let (patch, values) = patch_size(prior, observations, is_concave);
    let mut patches = sample_observations(observations, patch, factor * values).into_owned();
    patches.retain(|patch| !patch.is_blank());
    let is_concave_series = is_concave && !observations[0].shape().is_image();
    let (step, min_values) =
        if is_concave_series { (LONG_PROBE_STEP, values / 2) } else { (PROBE_STEP, MIN_PROBED_VALUES) };
    MonteCarloSure::new(&patches, noise, step, min_values)
}

/// The relative risk of denoising with a prior that is at this λ.
pub(super) fn denoising_risk(sure: &MonteCarloSure, prior: &AnalysisPrior, lambda: f64) -> Result<f64> {
    let (shape, default) = (sure.inputs()[0].shape(), Denoiser::new().windows(true));
    // A model for images is solved as far as it will be for the result, since it is that result whose error counts.
    let denoiser = match shape.is_image() {
        true if default.tolerance_for(&prior.dictionary, shape) > IMAGE_TOLERANCE => default,
        true => default.tolerance(IMAGE_TOLERANCE),
        false => default.tolerance(SERIES_TOLERANCE),
    };
    let estimates = denoiser.denoise_observations(prior, sure.inputs(), UNBOUNDED)?;
    estimates.iter().try_for_each(|estimate| ensure_converged(estimate.report, lambda))?;
    sure.risk(estimates.iter().map(|estimate| &estimate.values[..]))
}

/// Chooses λ for a built-in prior on series, whose degrees of freedom are the number of knots plus the order (Tibshirani
/// and Taylor 2011, Ann. Statist. 39). The expected error is left at 0 unless it is wanted.
pub(crate) fn choose_by_exact_sure(
    prior: Prior,
    statistics: &SeriesStatistics<'_>,
    noise: NoiseModel,
    wants_error: bool,
) -> Result<Choice> {
    let unscaled = AnalysisPrior::of(prior.dictionary(Shape::series(1))?);
    let patches = sample_observations(&statistics.active, SERIES_PATCH, SERIES_SAMPLES);
    if noise.sigma == 0.0 || !patches.iter().any(|patch| unscaled.dictionary.has_atoms_for(patch.shape())) {
        return Ok(Choice::no_denoising(noise.sigma));
    }
    let sigma = noise.total_sigma();
    let (count, mean_weight) = count_and_mean_weight(&patches);
    let lambda_at = |octaves: f64| sigma * mean_weight.sqrt() * octaves.exp2();

    // The relative risk, and whether the fit has no knots left, so that a larger λ would change nothing.
    let risk_at = |octaves: f64, safety_margin: f64| -> Result<(f64, bool)> {
        let lambda = lambda_at(octaves);
        let estimates = Denoiser::new().denoise_observations(&unscaled.times(lambda), &patches, UNBOUNDED)?;
        let (mut squared_residual, mut parameters, mut degrees_of_freedom, mut is_flat) = (0.0, 0.0, 0.0, true);
        for (patch, estimate) in patches.iter().zip(estimates) {
            if octaves > *OCTAVES.end() && estimate.report.status.fell_short() {
                return Ok((f64::INFINITY, true));
            }
            ensure_converged(estimate.report, lambda)?;
            let knots = knots(prior, lambda, 100.0 * sigma / mean_weight.sqrt(), patch, &estimate);
            squared_residual += patch.squared_residual(&estimate.values);
            parameters += parameter_count(prior, &knots, patch.len());
            degrees_of_freedom += correlated_degrees_of_freedom(prior, &knots, patch.len(), noise);
            is_flat &= knots.is_empty();
        }
        let with_margin = degrees_of_freedom * (1.0 + safety_margin / parameters.sqrt());
        Ok((relative_risk(squared_residual, with_margin, count, sigma), is_flat))
    };

    // Bursts of samples that lie far apart need a λ as much greater as the differences across them are smaller.
    let mean_step = |patch: &Observation| (patch.time(patch.len() - 1) - patch.time(0)) / patch.len() as f64;
    let longest_step = patches.iter().filter(|patch| patch.len() > 1).map(mean_step).fold(1.0, f64::max);
    let last_octave = *OCTAVES.end() as i32 + (prior.order() as i32 - 1) * longest_step.log2() as i32;
    let is_flat = Cell::new(false);
    let coarse_risk =
        |octaves: f64| risk_at(octaves, SAFETY_MARGIN).inspect(|found| is_flat.set(found.1)).map(|found| found.0);
    let coarse = LogSearch::new(coarse_risk)
        .min_improvement(0.0)
        .scan((-5..=last_octave).map(f64::from), |lowest, latest| is_flat.get() || latest > lowest + 0.5)?;

    let best = minimum_of_smoothed_risk(coarse, count, |octaves| Ok(risk_at(octaves, SAFETY_MARGIN)?.0))?;
    Ok(Choice::new(lambda_at(best), if wants_error { risk_at(best, 0.0)?.0 } else { 0.0 }, noise, mean_weight))
}

/// The best point of a fine grid around `centre`. The exact SURE jumps with every knot, so it is first smoothed by a
/// triangular window, which is wider on fewer samples.
fn minimum_of_smoothed_risk(centre: f64, samples: f64, risk: impl Fn(f64) -> Result<f64> + Sync) -> Result<f64> {
    let radius = match samples as usize {
        ..512 => 7,
        512..4096 => 3,
        _ => 1,
    };
    let span = STEPS_IN_AN_OCTAVE.max(radius) + radius;
    let points = Vec::from_iter((-span..=span).map(|step| centre + f64::from(step) / f64::from(STEPS_IN_AN_OCTAVE)));
    let risks = parallel::try_map(points.iter().copied(), risk)?;
    let window = Vec::from_iter((-radius..=radius).map(|offset| f64::from(radius + 1 - offset.abs())));
    let smoothed = risks.windows(window.len()).map(|risks| dot(risks, &window)).zip(&points[radius as usize..]);
    Ok(smoothed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(centre, |(_, &point)| point))
}

/// The dimension of the piecewise polynomials with these knots.
fn parameter_count(prior: Prior, knots: &[usize], length: usize) -> f64 {
    let count = if prior == Prior::CircularTv { knots.len().max(1) } else { knots.len() + prior.order() };
    count.min(length) as f64
}

/// The degrees of freedom under correlated noise. A constant piece counts by its own length, and the pieces of a trend by
/// their mean length.
fn correlated_degrees_of_freedom(prior: Prior, knots: &[usize], length: usize, noise: NoiseModel) -> f64 {
    let parameters = parameter_count(prior, knots, length);
    match prior {
        _ if noise.correlation == 0.0 => parameters,
        Prior::Tv | Prior::IsotropicTv => {
            let ends = || knots.iter().map(|knot| knot + 1).chain([length]);
            let lengths = ends().zip([0].into_iter().chain(ends())).map(|(end, start)| (end - start) as f64);
            lengths.map(|length| noise.degrees_of_freedom_of_constant(length)).sum()
        }
        _ => parameters * noise.degrees_of_freedom_of_constant(length as f64 / parameters),
    }
}
