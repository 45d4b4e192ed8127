//! Giving a concave penalty to a prior, a model or a dictionary that has none.

use super::{Regulariser, Strength, Treatment};
use crate::error::{Result, ensure, ensure_positive};
use crate::operator::Dictionary;
use crate::penalty::PenaltyKind;
use crate::series::Track;
use crate::signals::{Shape, Signals};
use crate::solve::Denoiser;
use crate::tune::{Bearings, ConcaveChoice};

impl Regulariser {
    pub(super) fn at_strength(&self, noisy: &Signals, strength: Strength) -> Result<(Dictionary, Strength)> {
        if !noisy.shape().is_image() && !matches!(self, Self::Model(model) if model.is_for_images()) {
            return self.at_strength_on(&Track::each_of(noisy), strength, Treatment::new());
        }
        let rough = Denoiser::new().tolerance(if self.prior().is_some() { 1e-3 } else { 6e-3 });
        self.with_any_penalty(
            noisy.shape(),
            strength,
            |strength| self.own_strength_in_white_noise(noisy, strength),
            |bearings, dictionary, _| {
                bearings.on_images(dictionary, noisy, |tried, noisy| self.solve(rough, tried, noisy))
            },
        )
    }

    pub(super) fn at_strength_on(
        &self,
        tracks: &[Track],
        strength: Strength,
        treatment: Treatment,
    ) -> Result<(Dictionary, Strength)> {
        self.with_any_penalty(
            Shape::series(1),
            strength,
            |strength| self.own_strength_on(tracks, strength, treatment),
            |bearings, dictionary, found| bearings.on_series(dictionary, tracks, found.correlation.unwrap_or(0.0)),
        )
    }

    pub(super) fn ensure_suits_penalty(&self, given: Strength) -> Result<()> {
        ensure!(
            !self.carries_penalty() || given.penalty != Some(PenaltyKind::L1),
            "the model was learned with a concave penalty, and is of no use with ℓ1; leave the penalty out, or take a model that was learned with ℓ1"
        );
        ensure!(
            given.threshold.is_none() || self.is_concave(given),
            "only a concave penalty has a threshold; set the penalty to concave, or leave the threshold out"
        );
        given.threshold.map_or(Ok(()), |threshold| ensure_positive("the threshold", threshold))
    }

    /// `own_strength` finds the strength for the regulariser's own penalty, and `choose` goes on from there.
    fn with_any_penalty(
        &self,
        shape: Shape,
        given: Strength,
        own_strength: impl FnOnce(Strength) -> Result<(Dictionary, Strength)>,
        choose: impl FnOnce(Bearings, &Dictionary, Strength) -> Result<ConcaveChoice>,
    ) -> Result<(Dictionary, Strength)> {
        self.ensure_suits_penalty(given)?;
        if !self.gains_penalty(given) {
            return own_strength(given);
        }
        let Strength { lambda, threshold, rounds, .. } = given;
        let convex = Strength { penalty: None, threshold: None, ..given };
        if let Some((lambda, threshold)) = lambda.zip(threshold) {
            let (dictionary, used) = own_strength(convex)?;
            return Ok((
                dictionary.levelling_off(1.0, lambda * threshold).with_rounds(rounds)?,
                Strength { sigma: used.sigma, ..given },
            ));
        }
        let (_, found) = own_strength(Strength { lambda: None, chooses_lambda: self.prior().is_none(), ..convex })?;
        let (sigma, convex_lambda) = (found.sigma.unwrap_or(0.0), found.lambda.unwrap_or(0.0));
        let dictionary = self.at_sigma(self.unscaled(shape)?, found.sigma)?;
        let ConcaveChoice { lambda, threshold, expected_error } =
            choose(Bearings { sigma, convex_lambda, lambda, threshold, rounds }, &dictionary, found)?;
        let expected_error = given.chooses_lambda.then_some(expected_error);
        let (sigma, correlation) = (found.sigma, found.correlation);
        let used =
            Strength { lambda: Some(lambda), threshold: Some(threshold), sigma, correlation, expected_error, ..given };
        Ok((dictionary.scaled(lambda)?.levelling_off(1.0, lambda * threshold).with_rounds(rounds)?, used))
    }
}
