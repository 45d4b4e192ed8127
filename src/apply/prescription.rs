//! From "restore this with that" to a problem of the right strength, and its solution.

use rayon::prelude::*;

use super::{Regulariser, Strength, Watcher};
use crate::error::{Result, ensure, ensure_non_negative};
use crate::operator::{Boundary, Dictionary, Structure, Volume};
use crate::penalty::Groups;
use crate::problem::Problem;
use crate::restore::{Criterion, Inverter, Prospect, Scene, Sensing, Tally, search, sigma_of};
use crate::signals::{Shape, Signals};
use crate::solve::{Denoiser, Solution, Stop};

/// What predicts a blurred image best is smoother than what restores it best, for a learned concave penalty by about this.
const BEHIND_A_BLUR: f64 = 0.8;
/// Below this share of the error, noise tells nothing of the strength, which then hardly matters.
const FAINT: f64 = 0.1;

/// A prior at the strength for some scenes.
pub(super) struct Prescription {
    dictionary: Dictionary,
    is_grouped: bool,
    is_volume: bool,
    stop: Stop,
    error: f64,
}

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
        let sigma = match given.sigma.or_else(|| sigma_of(scenes)) {
            None if needs_sigma => self.cross_validated_sigma(scenes, given)?,
            found => found.unwrap_or(0.0),
        };
        let prospect = Prospect::of(scenes, sigma)?;
        let [first, threshold] = self.usual_strength(&filters, shape, prospect, given)?;
        let at = |denoiser: Denoiser, lambda: f64| {
            self.prescription(denoiser, scenes, prospect, [lambda, threshold], given)
                .map(|found| Prescription { is_volume, ..found })
        };

        let is_informative = !prospect.is_noiseless
            && (matches!(degradation.sensing, Sensing::Blur(_) | Sensing::Matrix(_))
                || prospect.noise > FAINT * prospect.error);
        // Such a model denoises without a search, so it fills gaps without one too.
        let is_set =
            matches!((self, &degradation.sensing), (Self::Model(_), Sensing::Direct)) && !self.chooses_lambda(given);
        let lambda = match lambda {
            Some(lambda) => lambda,
            None if is_set || !is_informative => first,
            None => {
                let [factor, _] =
                    at(Denoiser::new(), first)?.searched(scenes, Criterion::Stein(prospect.sigma), watcher)?;
                first
                    * factor
                    * if self.carries_penalty() && matches!(degradation.sensing, Sensing::Blur(_)) {
                        BEHIND_A_BLUR
                    } else {
                        1.0
                    }
            }
        };
        let used = Strength {
            lambda: Some(lambda),
            sigma: given.sigma.or(needs_sigma.then_some(sigma)),
            threshold: self.is_concave(given).then_some(threshold),
            expected_error: None,
            ..given
        };
        Ok((at(denoiser, lambda)?, used))
    }

    /// For measurements that have no neighbours to show their noise.
    fn cross_validated_sigma(&self, scenes: &[Scene], given: Strength) -> Result<f64> {
        let shape = scenes[0].guess.shape();
        let noiseless = Prospect::of(scenes, 0.0)?;
        let prospect = Prospect::of(scenes, 10.0 * noiseless.sigma)?;
        let strength = self.usual_strength(&self.unscaled(shape)?, shape, prospect, given)?;
        let prescription = self.prescription(Denoiser::new(), scenes, prospect, strength, given)?;
        Ok(prescription.searched(scenes, Criterion::CrossValidation(prospect.sigma), &|_| {})?[1])
    }

    /// The λ that the search starts from, and the threshold.
    fn usual_strength(
        &self,
        filters: &Dictionary,
        shape: Shape,
        prospect: Prospect,
        given: Strength,
    ) -> Result<[f64; 2]> {
        let Prospect { sigma, error, .. } = prospect;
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
        prospect: Prospect,
        [lambda, threshold]: [f64; 2],
        given: Strength,
    ) -> Result<Prescription> {
        let (sensing, shape) = (&scenes[0].degradation.sensing, scenes[0].guess.shape());
        let dictionary = self.at_sigma(self.unscaled(shape)?, Some(prospect.sigma))?.scaled(lambda)?;
        let dictionary = match self.gains_penalty(given) {
            true => dictionary.levelling_off(1.0, lambda * threshold),
            false => dictionary.with_threshold_times(threshold),
        };
        let own = dictionary.penalty().and_then(|penalty| Some((penalty.rounds(), penalty.rule.iterations?)));
        // The more a measurement leaves undetermined, the further the prior must carry what is known.
        let [more_rounds, times_the_count] = match sensing {
            Sensing::Direct if !prospect.is_denoising() => [0, 3],
            Sensing::Direct | Sensing::Blur(_) => [0, 2],
            Sensing::Fourier(_) | Sensing::Matrix(_) => [2, 5],
        };
        let (rounds, count) = own.map(|(rounds, count)| (rounds + more_rounds, count * times_the_count)).unzip();
        let (rounds, filters) = (given.rounds.or(rounds), dictionary.weights().ncols());
        Ok(Prescription {
            dictionary: dictionary.with_rounds(rounds)?,
            is_grouped: self.prior().is_some_and(|prior| prior.groups_filters(shape)),
            is_volume: false,
            stop: denoiser.stop_under_measurement(
                shape,
                filters,
                count,
                prospect.is_denoising() && matches!(sensing, Sensing::Direct),
            ),
            error: prospect.error,
        })
    }
}

impl Prescription {
    fn with_inverter<T>(&self, work: impl FnOnce(Inverter<'_>) -> T) -> T {
        let Self { dictionary, is_grouped, is_volume, stop, error } = self;
        let in_volume = |shape: Shape| {
            let mut problem = Problem::new(Volume(dictionary.weights().amax()));
            if *is_grouped {
                problem = problem.penalty(Groups::new((0..3).flat_map(|_| 0..shape.size())));
            }
            dictionary.penalty().cloned().into_iter().fold(problem, Problem::concave)
        };
        let prior = |shape| match (is_volume, is_grouped) {
            (true, _) => Ok(in_volume(shape)),
            (_, true) => Problem::grouped(dictionary, shape),
            _ => Ok(Problem::plain(dictionary)),
        };
        let fits_any_part =
            matches!(dictionary.structure, Structure::Convolution { boundary, .. } if boundary != Boundary::Wrap);
        let filters = fits_any_part.then(|| dictionary.weights().ncols());
        work(Inverter { prior: &prior, filters, stop: *stop, error: *error })
    }

    /// The factor on λ, and the σ that is seen there.
    fn searched(&self, scenes: &[Scene], criterion: Criterion, watcher: Watcher<'_>) -> Result<[f64; 2]> {
        let (stop, stride) = match self.stop {
            Stop::Gap { tolerance, limit } => (Stop::Gap { tolerance: (3.0 * tolerance).max(3e-3), limit }, 1.0),
            counted => (counted, 0.5),
        };
        self.with_inverter(|inverter| search(scenes, Inverter { stop, ..inverter }, criterion, stride, watcher))
    }

    pub fn restore(&self, scenes: &[Scene], watcher: Watcher<'_>) -> Result<Solution> {
        let tally = Tally::new(scenes.len(), watcher);
        let restore = |scene: &Scene| self.with_inverter(|inverter| scene.restore(inverter, &tally.part()));
        let (mut values, mut reports) = (Vec::new(), Vec::new());
        for solution in scenes.par_iter().with_max_len(1).map(restore).collect::<Vec<_>>() {
            let Solution { denoised, reports: more } = solution?;
            values.extend(denoised.into_values());
            reports.extend(more);
        }
        Ok(Solution { denoised: Signals::trusted(scenes[0].guess.shape(), values), reports })
    }

    pub fn rounds(&self) -> Option<usize> {
        self.dictionary.penalty().map(|penalty| penalty.rounds())
    }
}
