//! Choosing the strength and the threshold of a concave penalty by Stein's risk estimate, from the best strength of ℓ1.
//!
//! The search moves the penalty's slope at zero, λ, and its height, which is λ times the threshold. The height is
//! the price of one jump, so it is a few σ² whatever the prior, the spacing and the weights. As it grows, λ falls to that
//! of ℓ1, so that signals without clear jumps get ℓ1 back.

use super::clues::Clues;
use super::disturbance::Disturbance;
use super::excerpts::pieces;
use super::nudged::Nudged;
use super::risk::downhill;
use super::sample::Sample;
use super::search::Tuned;
use crate::error::{Error, Result};
use crate::operator::Dictionary;
use crate::penalty::Concave;
use crate::series::Track;
use crate::signals::Signals;
use crate::solve::Solution;

/// Where the search starts: λ over that of ℓ1, and the height over σ². Learning on steps ends near these.
const START: [f64; 2] = [3.0, 4.5];
/// The octaves above that height which are tried first. The last is as good as ℓ1.
const HEIGHTS: [f64; 5] = [0.0, 1.0, 2.0, 4.0, 10.0];
/// The risk, in σ², that is added for being an octave from the start, so that a few samples cannot lead far astray.
const RELUCTANCE: f64 = 4.0;
/// The octaves between the points that a parabola is drawn through, and the most that are walked.
const STRIDE: f64 = 0.6;
const REACH: f64 = 4.0;

/// What is known before the search.
#[derive(Clone, Copy)]
pub(crate) struct Bearings {
    pub sigma: f64,
    pub convex_lambda: f64,
    pub lambda: Option<f64>,
    pub threshold: Option<f64>,
    pub rounds: Option<usize>,
}

pub(crate) struct ConcaveChoice {
    pub lambda: f64,
    /// In the responses of the dictionary at λ = 1.
    pub threshold: f64,
    pub expected_error: f64,
}

impl Dictionary {
    /// Times λ, with the concave penalty that needs no learning.
    pub(crate) fn levelling_off(&self, lambda: f64, threshold: f64) -> Self {
        Self { penalty: Some(Concave::halving_at(threshold)), ..self.clone() }.times(lambda)
    }
}

impl Bearings {
    pub fn on_series(self, dictionary: &Dictionary, tracks: &[Track], correlation: f64) -> Result<ConcaveChoice> {
        let clues = Clues::of(tracks);
        let noise = Disturbance { correlation, ..clues.given(self.sigma) };
        let Some(nudged) = Nudged::new(dictionary, tracks, &clues, noise, true) else { return Ok(self.unchanged()) };
        // The search sees the dither too, which the result must not.
        let share = noise.sigma / noise.total();
        let (point, risk) = self.search(nudged.distinct_samples, |[lambda, threshold]| {
            nudged.risk(&dictionary.levelling_off(lambda / share, threshold / share).with_rounds(self.rounds)?, lambda)
        })?;
        Ok(ConcaveChoice {
            lambda: point[0],
            threshold: point[1],
            expected_error: share * nudged.squared_error(risk).max(0.0).sqrt(),
        })
    }

    pub fn on_images(
        self,
        dictionary: &Dictionary,
        noisy: &Signals,
        solve: impl Fn(&Dictionary, &Signals) -> Result<Solution>,
    ) -> Result<ConcaveChoice> {
        let sample = Sample::new(pieces(noisy, noisy.shape().with_side(48), 1 << 15), None, self.sigma);
        let zero_loss = 0.5 * self.sigma.powi(2) * sample.noisy.length() as f64;
        let ([lambda, threshold], risk) = self.search(sample.noisy.values().len() as f64, |[lambda, threshold]| {
            let tried = dictionary.levelling_off(lambda, threshold).with_rounds(self.rounds)?;
            Ok(sample.score(|noisy| Tuned::of(solve(&tried, noisy)?, lambda).certain())?.0 / zero_loss)
        })?;
        Ok(ConcaveChoice { lambda, threshold, expected_error: self.sigma * risk.max(0.0).sqrt() })
    }

    /// Where there is no noise, or nothing to take it out with. Without noise there is no threshold either.
    fn unchanged(self) -> ConcaveChoice {
        ConcaveChoice {
            lambda: self.lambda.unwrap_or(0.0),
            threshold: self.threshold.unwrap_or(0.0),
            expected_error: self.sigma,
        }
    }

    /// λ and the threshold, at these octaves from the start.
    fn at(self, [slope, height]: [f64; 2]) -> [f64; 2] {
        let over_convex = 1.0 + (START[0] - 1.0) / height.exp2().max(1.0);
        let lambda = self.lambda.unwrap_or(over_convex * self.convex_lambda * slope.exp2());
        [lambda, self.threshold.unwrap_or(START[1] * self.sigma * height.exp2() * (self.sigma / lambda))]
    }

    /// Walks downhill along each free axis in turn. The risk is a share of that of no denoising.
    fn search(self, samples: f64, risk: impl Fn([f64; 2]) -> Result<f64>) -> Result<([f64; 2], f64)> {
        if self.sigma == 0.0 || self.at([0.0; 2])[0] == 0.0 {
            let ConcaveChoice { lambda, threshold, .. } = self.unchanged();
            return Ok(([lambda, threshold], 1.0));
        }
        let reluctance = |[slope, height]: [f64; 2]| RELUCTANCE * (slope * slope + height.min(1.0).powi(2)) / samples;
        let cost = |octaves: [f64; 2]| Ok::<_, Error>(risk(self.at(octaves))? + reluctance(octaves));
        let (mut centre, is_free) = ([0.0; 2], [self.lambda.is_none(), self.threshold.is_none()]);
        let mut least = f64::INFINITY;
        for height in HEIGHTS.into_iter().filter(|_| is_free[1]) {
            let found = cost([0.0, height])?;
            if found < least {
                (centre[1], least) = (height, found);
            }
        }
        for axis in [0, 1].into_iter().filter(|&axis| is_free[axis]) {
            let along = |octaves: f64| cost(if axis == 0 { [octaves, centre[1]] } else { [centre[0], octaves] });
            centre[axis] = downhill(along, centre[axis], None, STRIDE, centre[axis] - REACH..=centre[axis] + REACH)?;
        }
        Ok((self.at(centre), risk(self.at(centre))?))
    }
}
