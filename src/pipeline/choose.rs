//! Choosing the regulariser where the user has named none, once the level of the noise is known.

use super::regulariser::BuiltIn;
use super::{Noise, Options, Regulariser, Strength};
use crate::error::Result;
use crate::measurement::UNBOUNDED;
use crate::noise::{
    NoiseLevel, NoiseModel, NoiseSearch, Sought, brightness, is_same_in_all_planes, looks_like_drawing,
};
use crate::observation::{Observation, bright_patches, sample_observations};
use crate::operator::Prior;
use crate::penalty::PenaltyKind;
use crate::select::{ChosenPrior, choose_by_monte_carlo_sure, choose_prior_for_series, risk_on_images};
use crate::signals::Shape;

/// Under weak noise, fine texture raises the estimate of σ in the brightness of a photograph by up to about this factor
/// over the estimates in its colour differences.
const MAX_TEXTURE_FACTOR: f64 = 4.0;
/// In fewer samples of a series, noise cannot be told from a signal of which nothing is known.
const MIN_SAMPLES: usize = 16;
/// An image with a side shorter than this is mostly boundary to the filters of a model.
const MIN_SIDE: usize = 16;
/// The model for microscopes wins a tie within this relative risk, since it suffers far less from an error in the noise model.
const MICROSCOPE_ADVANTAGE: f64 = 0.008;
/// That model is also tried at these λs, which suit fewer counts, or more fine texture, than the simulated specimens have.
const LOWER_LAMBDAS: [f64; 2] = [0.75, 0.55];
/// What correlates noise this much has blurred the image too. The model for microscopes then beat the grey one on the brightness
/// of every PolyU photograph that was tried, although SURE, which rests on the noise's spectrum, does not always see it.
const MIN_CORRELATION_OF_BLUR: f64 = 0.45;
/// The size of the patches on which priors are compared. They hold a sixteenth of the values, but a number in this range.
const PATCH: Shape = Shape::image(48, 48);
const PATCH_VALUES: [usize; 2] = [1 << 14, 1 << 15];

/// What is decided between finding the noise and making a plan.
pub(super) enum Decision {
    /// The signals are taken whole, at this strength, and with this choice if the regulariser was automatic.
    Whole(Option<BuiltIn>, Strength),
    /// Colour images are taken plane by plane, as grey images.
    ByPlane,
}

impl Options {
    /// Estimates the level of the noise of stabilised observations, and makes any choice that the regulariser leaves open.
    pub(super) fn decide(&self, inputs: &[Observation], search: NoiseSearch, given: Strength) -> Result<Decision> {
        let (first, regulariser) = (&inputs[0], &self.regulariser);
        let is_automatic = regulariser.is_automatic();
        let (shape, is_local) = (first.shape(), first.is_local() && !first.shape().is_complex);
        let takes_colour = regulariser.is_for_colour() || regulariser.signal_length() == Some(shape.size());
        if shape.is_colour() && first.is_local() && !takes_colour && !is_automatic {
            return Ok(Decision::ByPlane);
        }
        let provisional = BuiltIn::provisional(first.result_shape()?, given.penalty);
        let uses_sigma = given.lambda.is_none() || regulariser.model().is_some() || regulariser.is_concave(given);
        let is_sought =
            search.correlation != Sought::No || self.noise_kind(given) == Noise::Auto || given.gain.is_some();
        if !is_local || !(is_automatic || (uses_sigma && is_sought)) {
            return Ok(Decision::Whole(is_automatic.then_some(provisional), given));
        }

        let search = NoiseSearch { given_sigma: given.sigma, given_correlation: given.correlation, ..search };
        let mut level = search.level(inputs);
        let is_too_short =
            || inputs.iter().map(|one| one.known().take(MIN_SAMPLES).count()).sum::<usize>() < MIN_SAMPLES;
        if is_automatic && !shape.is_image() && given.sigma.is_none() && is_too_short() {
            level = NoiseLevel { noise: NoiseModel::white(0.0), is_usual: false, by_plane: None };
        }
        if !is_automatic {
            return Ok(Decision::Whole(None, self.with_level(regulariser, inputs, given, &level)?));
        }
        let (chosen, lambda) = match shape.is_image() {
            false if first.is_direct() => return self.choose_for_series(inputs, given, &level),
            false => (provisional, None),
            true if shape.is_colour() => match self.choose_for_colour(inputs, given, &level)? {
                Some(chosen) => (chosen, None),
                None => return Ok(Decision::ByPlane),
            },
            true => self.choose_for_grey(inputs, given, level.noise)?,
        };
        let strength = self.with_level(&chosen.regulariser(), inputs, given, &level)?;
        Ok(Decision::Whole(Some(chosen), strength.lambda(strength.lambda.or(lambda))))
    }

    fn choose_for_series(&self, all: &[Observation], given: Strength, level: &NoiseLevel) -> Result<Decision> {
        // A trend cannot be held within a range on uneven times.
        let takes_trends = self.treatment.range == UNBOUNDED || all.iter().all(|series| series.times.is_none());
        let priors = &[Prior::Tv, Prior::Trend2, Prior::Trend3][..if takes_trends { 3 } else { 1 }];
        let ChosenPrior { prior, choice, threshold } =
            choose_prior_for_series(priors, given.penalty, all, level.noise)?;
        let mut strength = self.with_level(&Regulariser::Prior(prior), all, given, level)?;
        if let Some(choice) = choice {
            strength = strength.sigma(level.noise.sigma).lambda(choice.lambda);
            strength.expected_error = given.chooses_lambda.then_some(choice.expected_error);
        }
        if threshold.is_some() {
            strength = strength.penalty(PenaltyKind::Concave).threshold(threshold);
        }
        Ok(Decision::Whole(Some(BuiltIn::Prior(prior)), strength))
    }

    /// A model for the whole image, or `None` to take each plane by itself, as total variation does.
    fn choose_for_colour(
        &self,
        images: &[Observation],
        given: Strength,
        level: &NoiseLevel,
    ) -> Result<Option<BuiltIn>> {
        // There is no convex colour model.
        if given.penalty == Some(PenaltyKind::L1) {
            return Ok(None);
        }
        if level.noise.correlation > 0.0 && images[0].is_direct() && !self.measurement.is_restoration {
            return Ok(Some(BuiltIn::Model("camera")));
        }
        // The colour model is for one level of noise in all planes. Under a mask, the planes fill each other's gaps, which
        // matters more.
        let is_unequal = level.by_plane.is_some_and(|sigmas| !is_same_in_all_planes(sigmas, MAX_TEXTURE_FACTOR));
        if is_unequal && given.sigma.is_none() && self.measurement.mask.is_none() {
            return Ok(None);
        }
        let (for_brightness, _) = self.choose_for_grey(&brightness(images), given.gain(None), level.noise)?;
        Ok(matches!(for_brightness, BuiltIn::Model(_)).then_some(BuiltIn::Model("colour")))
    }

    /// The usual model, unless there is a reason to try another prior and that has less risk, with any λ that was chosen for it.
    fn choose_for_grey(
        &self,
        images: &[Observation],
        given: Strength,
        noise: NoiseModel,
    ) -> Result<(BuiltIn, Option<f64>)> {
        const MICROSCOPE: BuiltIn = BuiltIn::Model("microscope");
        let (shape, usual) = (images[0].shape(), BuiltIn::provisional(images[0].shape(), given.penalty));
        // A λ, a threshold or a penalty was given with the usual model in mind.
        let is_open = given.lambda.or(given.threshold).is_none() && given.penalty.is_none() && given.rounds.is_none();
        if !is_open
            || self.measurement.is_restoration
            || noise.sigma == 0.0
            || self.treatment.noise == Some(Noise::White)
        {
            return Ok((usual, None));
        }
        if noise.correlation >= MIN_CORRELATION_OF_BLUR {
            return Ok((MICROSCOPE, None));
        }
        let mut rivals = Vec::new();
        if shape.height.min(shape.width) < MIN_SIDE || looks_like_drawing(images, noise.sigma) {
            rivals.push(BuiltIn::Prior(Prior::Tv));
        }
        if given.gain.is_some() || noise.correlation > 0.0 {
            rivals.push(MICROSCOPE);
        }
        if rivals.is_empty() {
            return Ok((usual, None));
        }

        let values = (images.iter().map(Observation::len).sum::<usize>() / 16).clamp(PATCH_VALUES[0], PATCH_VALUES[1]);
        // A dark background has little of the noise, and so little of the error.
        let patches = match given.gain {
            Some(_) => bright_patches(images, PATCH, 3 * values / PATCH.size()),
            None => sample_observations(images, PATCH, values).into_owned(),
        };
        let patches = Vec::from_iter(patches.into_iter().map(Observation::inpainted));
        let risk_and_lambda = |candidate: BuiltIn| -> Result<(f64, Option<f64>)> {
            let prior = candidate.regulariser().at_sigma(shape, Some(noise.white_equivalent_sigma(shape)))?;
            let risk_at = |lambda: f64| risk_on_images(&prior.times(lambda), &patches, noise, given.gain);
            match candidate {
                BuiltIn::Prior(_) => {
                    Ok((risk_at(choose_by_monte_carlo_sure(&prior, &patches, noise, false)?.lambda)?, None))
                }
                MICROSCOPE if noise.correlation == 0.0 => {
                    let (mut least_risk, mut chosen) = (risk_at(1.0)?, None);
                    for lambda in LOWER_LAMBDAS {
                        let risk = risk_at(lambda)?;
                        if risk >= least_risk {
                            break;
                        }
                        (least_risk, chosen) = (risk, Some(lambda));
                    }
                    Ok((least_risk - MICROSCOPE_ADVANTAGE, chosen))
                }
                _ => Ok((risk_at(1.0)?, None)),
            }
        };
        let mut best = (usual, risk_and_lambda(usual)?);
        for rival in rivals {
            best = Some((rival, risk_and_lambda(rival)?)).filter(|found| found.1.0 < best.1.0).unwrap_or(best);
        }
        Ok((best.0, best.1.1))
    }
}
