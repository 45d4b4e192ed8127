//! From "restore this with that" to a problem of the right strength, and its solution.

use super::{Regulariser, Strength, Watcher};
use crate::error::{Result, ensure, ensure_non_negative};
use crate::learn::Model;
use crate::operator::Dictionary;
use crate::restore::{Levels, Prescription, Scene, Sensing, best_threshold, sigma_of};
use crate::signals::Shape;
use crate::solve::Denoiser;

/// What predicts a blurred image best is smoother than what restores it best, for a learned concave penalty by about this.
const BEHIND_A_BLUR: f64 = 0.8;
/// A model that was learned through a measurement keeps its strength within this factor of its own σ.
const NEAR: f64 = 1.3;
/// Below this share of the error, noise tells nothing of the strength, which then hardly matters.
const FAINT: f64 = 0.1;

impl Regulariser {
    /// With the strength that was worked out. `watcher` hears how far the search is.
    pub(super) fn prescribe(
        &self,
        denoiser: Denoiser,
        (scenes, is_volume): (&[Scene], bool),
        given: Strength,
        watcher: Watcher<'_>,
    ) -> Result<(Prescription, Strength)> {
        self.ensure_suits_penalty(given)?;
        [("sigma", given.sigma), ("lambda", given.lambda)]
            .into_iter()
            .try_for_each(|(name, value)| ensure_non_negative(name, value.unwrap_or(0.0)))?;
        let (degradation, shape) = (&scenes[0].degradation, scenes[0].guess.shape());
        let filters = self.unscaled(shape)?;
        ensure!(
            shape.is_image() || !filters.taps().is_some_and(Shape::is_image),
            "the model is for images, but this is a series; use a prior, or a model learned on series"
        );
        let is_taken_as_it_is = matches!(self, Self::Dictionary(_)) && !self.chooses_lambda(given);
        let lambda = given.lambda.or(is_taken_as_it_is.then_some(1.0));
        let needs_sigma = lambda.is_none() || matches!(self, Self::Model(_));
        let sigma = match (given.sigma, &degradation.sensing) {
            (Some(sigma), _) => sigma,
            (_, Sensing::Matrix(sensing)) if needs_sigma => {
                // The search needs some strength to start from.
                let levels = Levels::of(scenes, 10.0 * Levels::of(scenes, 0.0)?.sigma)?;
                let strength = self.usual_strength(&filters, shape, levels, given)?;
                self.prescription(Denoiser::new(), scenes, levels, strength, given)?.sigma_behind(
                    strength[0],
                    sensing,
                    scenes,
                )?
            }
            _ => sigma_of(scenes),
        };
        let levels = Levels::of(scenes, sigma)?;
        let [first, threshold] = self.usual_strength(&filters, shape, levels, given)?;
        let at = |denoiser: Denoiser, strength: [f64; 2]| {
            self.prescription(denoiser, scenes, levels, strength, given).map(|found| found.in_volume(is_volume))
        };

        let is_informative = !levels.is_noiseless
            && (matches!(degradation.sensing, Sensing::Blur(_) | Sensing::Matrix(_))
                || levels.noise > FAINT * levels.error);
        let knows_its_strength = match self.specialist() {
            Some(model) => {
                model.settings.measurement.is_some_and(|learned| learned.is_like(degradation.fingerprint()))
                    && (NEAR.recip()..NEAR).contains(&(levels.sigma / model.sigma()))
            }
            // A model denoises without a search, so it fills gaps without one too.
            None => matches!((self, &degradation.sensing), (Self::Model(_), Sensing::Direct)),
        };
        let is_set = knows_its_strength && !self.chooses_lambda(given);
        let lambda = match lambda {
            Some(lambda) => lambda,
            None if is_set || !is_informative => first,
            None => {
                let is_eased = self.carries_penalty() && matches!(degradation.sensing, Sensing::Blur(_));
                let base = if is_eased { BEHIND_A_BLUR * first } else { first };
                base * at(Denoiser::new(), [first, threshold])?.best_factor(first, scenes, levels.sigma, watcher)?
            }
        };
        let is_open = self.is_concave(given) && given.threshold.is_none() && !is_taken_as_it_is;
        let threshold = match &degradation.sensing {
            Sensing::Fourier(mask) if is_open && !is_set && !is_informative => {
                let with = |factor: f64| at(Denoiser::new(), [lambda, factor * threshold]);
                threshold * best_threshold(mask, scenes, with, watcher)?
            }
            _ => threshold,
        };
        let used = Strength {
            lambda: Some(lambda),
            sigma: given.sigma.or(needs_sigma.then_some(sigma)),
            threshold: self.is_concave(given).then_some(threshold),
            expected_error: None,
            ..given
        };
        Ok((at(denoiser, [lambda, threshold])?, used))
    }

    /// The λ that the search starts from, and the threshold.
    fn usual_strength(&self, filters: &Dictionary, shape: Shape, levels: Levels, given: Strength) -> Result<[f64; 2]> {
        let Levels { sigma, error, .. } = levels;
        if let Some(model) = self.specialist() {
            // The penalty goes as σ², and levels off at the same features.
            return Ok([sigma / model.sigma(), given.threshold.unwrap_or(model.sigma() / sigma)]);
        }
        let rescaled = self.at_sigma(filters.clone(), Some(sigma))?;
        let norm = rescaled.channel_norms(1)[0].max(f64::MIN_POSITIVE);
        let lambda = match self {
            Self::Model(_) => sigma / error,
            _ => sigma * (sigma / error) / norm / if shape.is_image() { 1.0 } else { 0.5 },
        };
        let [factor, threshold] = match self {
            _ if self.gains_penalty(given) => [2.0, norm * error],
            Self::Model(_) => [1.0, error / sigma],
            _ => [1.0, 1.0],
        };
        Ok([factor * lambda, given.threshold.unwrap_or(threshold)])
    }

    fn prescription(
        &self,
        denoiser: Denoiser,
        scenes: &[Scene],
        levels: Levels,
        [lambda, threshold]: [f64; 2],
        given: Strength,
    ) -> Result<Prescription> {
        let shape = scenes[0].guess.shape();
        let dictionary = self.at_sigma(self.unscaled(shape)?, Some(levels.sigma))?.scaled(lambda)?;
        let dictionary = match self.gains_penalty(given) {
            true => dictionary.levelling_off(1.0, lambda * threshold),
            false => dictionary.with_threshold_times(threshold),
        };
        let is_grouped = self.prior().is_some_and(|prior| prior.groups_filters(shape));
        Ok(Prescription::new(dictionary, given.rounds, denoiser, &scenes[0], levels)?.grouped(is_grouped))
    }

    /// The model, if it was learned through a measurement.
    pub(super) fn specialist(&self) -> Option<&Model> {
        if let Self::Model(model) = self {
            Some(model).filter(|model| model.settings.measurement.is_some())
        } else {
            None
        }
    }
}
