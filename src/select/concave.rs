//! Choosing λ and the threshold of a concave penalty by SURE, starting from the best λ of ℓ1.
//!
//! The search moves the penalty's slope at zero, which is λ, and its height, which is λ times the threshold. The height is
//! the cost of one large jump, so it is a few σ² whatever the prior, the spacing and the weights. As it grows, λ falls to
//! that of ℓ1, so that signals without clear jumps get ℓ1 back.

use super::denoising::{Choice, denoising_risk, sure_on_patches};
use super::knots::{COST_OF_KNOT, knots};
use super::search::LogSearch;
use crate::error::Result;
use crate::measurement::UNBOUNDED;
use crate::noise::NoiseModel;
use crate::observation::{Observation, count_and_mean_weight};
use crate::operator::{Dictionary, Prior};
use crate::parallel;
use crate::penalty::Concave;
use crate::problem::AnalysisPrior;
use crate::solve::{Denoiser, Estimate};

/// The search starts at this multiple of the best λ of ℓ1, and at this height in units of σ². Learning the penalty on the
/// paper's step signals ends near these values.
const START_SLOPE: f64 = 3.0;
const START_HEIGHT: f64 = 4.5;
/// The octaves above that height which are tried first. The last is as good as ℓ1.
const HEIGHTS: [f64; 5] = [0.0, 1.0, 2.0, 4.0, 10.0];
/// The risk, in units of σ², that is added for being an octave from the start, so that a few samples cannot lead the
/// search far astray. It is a heuristic, which `tests/suite/concave_models.rs` covers.
const START_PRIOR_WEIGHT: f64 = 4.0;
/// The step of the search, and how far it may go from its start, in octaves.
const STEP: f64 = 0.6;
const MAX_OCTAVES: f64 = 4.0;

impl Dictionary {
    /// This dictionary with the concave penalty that needs no learning, whose slope halves at a response of `threshold`.
    pub(crate) fn with_concave_threshold(&self, threshold: f64) -> Self {
        Self { penalty: Some(Concave::with_threshold_unchecked(threshold)), ..self.clone() }
    }
}

/// What is known before the search.
#[derive(Clone, Copy)]
pub(crate) struct ConcaveSearch {
    pub noise: NoiseModel,
    /// The best λ of ℓ1.
    pub convex_lambda: f64,
    /// λ, if it is given and so is not searched.
    pub lambda: Option<f64>,
    /// The threshold in the responses of the dictionary at λ = 1, if it is given.
    pub threshold: Option<f64>,
    pub rounds: Option<usize>,
}

impl ConcaveSearch {
    /// The choice of λ, and the threshold.
    pub fn run(self, prior: &AnalysisPrior, observations: &[Observation]) -> Result<(Choice, f64)> {
        // Without noise, or without an atom to take it out with, there is no threshold either.
        let no_denoising = Choice { lambda: self.lambda.unwrap_or(0.0), ..Choice::no_denoising(self.noise.sigma) };
        if self.noise.sigma == 0.0 || self.at(0.0, 0.0).0 == 0.0 {
            return Ok((no_denoising, self.threshold.unwrap_or(0.0)));
        }
        let sure = sure_on_patches(prior, observations, self.noise, true, 1)?;
        if sure.distinct_values == 0.0 {
            return Ok((no_denoising, self.threshold.unwrap_or(0.0)));
        }

        // The search sees the dither too, which the result must not.
        let dither_factor = self.noise.undithered_fraction().recip();
        let risk = |slope: f64, height: f64| {
            let (lambda, threshold) = self.at(slope, height);
            let dictionary = prior.dictionary.with_concave_threshold(dither_factor * threshold);
            denoising_risk(
                &sure,
                &prior.with(dictionary.times(dither_factor * lambda).with_rounds(self.rounds)?),
                lambda,
            )
        };
        let cost = |slope: f64, height: f64| {
            let distance = slope * slope + height.min(1.0).powi(2);
            Ok(risk(slope, height)? + START_PRIOR_WEIGHT * distance / sure.distinct_values)
        };

        let (mut slope, mut height) = (0.0, 0.0);
        if self.threshold.is_none() {
            height = LogSearch::new(|height| cost(0.0, height)).min_improvement(0.0).scan(HEIGHTS, |_, _| false)?;
        }
        if self.lambda.is_none() {
            slope = LogSearch::new(|slope| cost(slope, height)).descend(0.0, &[STEP], -MAX_OCTAVES..=MAX_OCTAVES)?;
        }
        if self.threshold.is_none() {
            let bounds = height - MAX_OCTAVES..=height + MAX_OCTAVES;
            height = LogSearch::new(|height| cost(slope, height)).descend(height, &[STEP], bounds)?;
        }
        let (lambda, threshold) = self.at(slope, height);
        Ok((Choice { lambda, ..Choice::new(lambda, risk(slope, height)?, self.noise, sure.mean_weight) }, threshold))
    }

    /// λ and the threshold at which total variation keeps only the jumps that are clearly there, with their risk.
    ///
    /// The least risk comes with many small steps. So the two are chosen by the Bayesian information criterion instead.
    pub fn for_clear_jumps(self, tv: &AnalysisPrior, all: &[Observation]) -> Result<(Choice, f64)> {
        let count = count_and_mean_weight(all).0;
        let independent = count / self.noise.degrees_of_freedom_of_constant(count);
        let concave = |factor: f64, (lambda, threshold): (f64, f64)| {
            tv.with(tv.dictionary.with_concave_threshold(factor * threshold).times(factor * lambda))
        };
        let criterion = |(slope, height): (f64, f64)| {
            let fits = Denoiser::new().denoise_observations(&concave(1.0, self.at(slope, height)), all, UNBOUNDED)?;
            let (mut squared_residual, mut jumps) = (0.0, 0);
            for (series, fit) in all.iter().zip(fits) {
                squared_residual += series.squared_residual(&fit.values);
                jumps += knots(
                    Prior::Tv,
                    1.0,
                    0.0,
                    &series.without_gaps(),
                    &Estimate { values: series.known().map(|index| fit.values[index]).collect(), ..fit },
                )
                .len();
            }
            // A fit that leaves less than half the noise has fitted the rest.
            let variance = (squared_residual / count).max(0.5 * self.noise.sigma.powi(2));
            Ok((independent * variance.ln() + COST_OF_KNOT * independent.ln() * jumps as f64, self.at(slope, height)))
        };
        let grid = (-1..=4).flat_map(|slope| [0.0, 1.0, 2.5].map(|height| (f64::from(slope), height)));
        let tried = parallel::try_map(grid, criterion)?;
        let (_, best @ (lambda, threshold)) =
            tried.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("the grid has points");

        let sure = sure_on_patches(tv, all, self.noise, true, 1)?;
        let risk = denoising_risk(&sure, &concave(self.noise.undithered_fraction().recip(), best), lambda)?;
        Ok((Choice { lambda, ..Choice::new(lambda, risk, self.noise, sure.mean_weight) }, threshold))
    }

    /// λ and the threshold, with the slope and the height this many octaves from the start.
    fn at(self, slope: f64, height: f64) -> (f64, f64) {
        let sigma = self.noise.sigma;
        let over_convex = 1.0 + (START_SLOPE - 1.0) / height.exp2().max(1.0);
        let lambda = self.lambda.unwrap_or(over_convex * self.convex_lambda * slope.exp2());
        (lambda, self.threshold.unwrap_or(START_HEIGHT * sigma * height.exp2() * (sigma / lambda)))
    }
}
