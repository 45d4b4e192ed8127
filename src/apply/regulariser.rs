//! From "denoise this with that" to a dictionary of the right strength.

use super::{Noise, Strength, Treatment};
use crate::error::{Result, ensure, ensure_non_negative};
use crate::learn::Model;
use crate::operator::{Dictionary, OperatorKind, Prior};
use crate::parallel;
use crate::penalty::PenaltyKind;
use crate::problem::Problem;
use crate::series::Track;
use crate::signals::{Shape, Signals};
use crate::solve::{Denoiser, Solution};
use crate::tune::{
    Choice, Clues, Disturbance, choose_for_dictionary, choose_on_images, choose_on_series, estimate_sigma,
    estimate_sigma_across, estimate_sigma_with,
};

/// What to denoise with. This is what `cosparse denoise` does, for programs.
///
/// ```
/// use cosparse::{Denoiser, Prior, Regulariser, Signals, Strength};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 0.0, 0.1, 5.1, 4.8, 5.0, 5.2])?;
/// let (solution, used) = Regulariser::Prior(Prior::Tv).denoise(Denoiser::new(), &noisy, Strength::new())?;
/// assert!(used.lambda > Some(0.0) && solution.denoised.values()[7] > 4.5);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant)]
pub enum Regulariser {
    /// Without a λ, it is chosen by Stein's risk estimate; without a σ for that, it is estimated.
    Prior(Prior),
    /// Rescaled to the σ that is given. On images, σ is otherwise estimated.
    Model(Model),
    /// Taken as it is, unless λ is given or [automatic](Strength::automatic_lambda).
    Dictionary(Dictionary),
}

impl Regulariser {
    /// The solution, and the strength with whatever was worked out filled in.
    ///
    /// # Errors
    /// As [`Denoiser::denoise`] and [`Problem::choose_lambda`], and if a model for series is given an image.
    pub fn denoise(&self, denoiser: Denoiser, noisy: &Signals, strength: Strength) -> Result<(Solution, Strength)> {
        let (dictionary, strength) = self.at_strength(noisy, strength)?;
        Ok((self.solve(denoiser, &dictionary, noisy)?, strength))
    }

    /// The strength that [`Self::denoise`] would use, without the denoising.
    ///
    /// # Errors
    /// As [`Self::denoise`].
    pub fn strength_for(&self, noisy: &Signals, strength: Strength) -> Result<Strength> {
        Ok(self.at_strength(noisy, strength)?.1)
    }

    /// As [`Self::denoise`], with a strength for each signal, which is solved and judged by itself.
    ///
    /// # Errors
    /// As [`Self::denoise`], and unless there are as many strengths as signals.
    pub fn denoise_each(
        &self,
        denoiser: Denoiser,
        noisy: &Signals,
        strengths: &[Strength],
    ) -> Result<(Solution, Vec<Strength>)> {
        let (given, count) = (strengths.len(), noisy.count());
        ensure!(given == count, "there are {given} values of lambda or sigma for {count} signals; give one each");
        let denoise = |(signal, &strength)| self.denoise(denoiser, &noisy.subset(signal..signal + 1), strength);
        let (mut values, mut reports, mut used) = (Vec::new(), Vec::new(), Vec::new());
        for (solution, strength) in parallel::try_map(strengths.iter().enumerate(), denoise)? {
            values.extend_from_slice(solution.denoised.values());
            reports.extend(solution.reports);
            used.push(strength);
        }
        Ok((Solution { denoised: Signals::trusted(noisy.shape(), values), reports }, used))
    }

    pub(super) fn chooses_lambda(&self, strength: Strength) -> bool {
        let by_default = matches!(self, Self::Prior(_)) || self.gains_penalty(strength);
        strength.lambda.is_none() && (strength.chooses_lambda || by_default)
    }

    pub(super) fn carries_penalty(&self) -> bool {
        self.own_dictionary().is_some_and(|dictionary| dictionary.penalty().is_some())
    }

    pub(super) fn gains_penalty(&self, strength: Strength) -> bool {
        strength.penalty == Some(PenaltyKind::Concave) && !self.carries_penalty()
    }

    pub(super) fn is_concave(&self, strength: Strength) -> bool {
        self.carries_penalty() || self.gains_penalty(strength)
    }

    pub(super) fn is_for_colour(&self) -> bool {
        self.own_dictionary().is_some_and(Dictionary::is_for_colour)
    }

    /// For images, and for a model on series that are complete and of one length.
    pub(super) fn own_strength_in_white_noise(
        &self,
        noisy: &Signals,
        mut strength: Strength,
    ) -> Result<(Dictionary, Strength)> {
        let (filters, chooses) = (self.unscaled(noisy.shape())?, self.chooses_lambda(strength));
        if strength.sigma.is_none() {
            strength.sigma = match self {
                Self::Prior(prior) if chooses && prior.groups_filters(noisy.shape()) => {
                    Some(estimate_sigma_with(Model::for_images().dictionary(), noisy)?)
                }
                Self::Prior(_) => chooses.then(|| estimate_sigma(noisy)),
                _ if chooses => Some(estimate_sigma_with(&filters, noisy)?),
                Self::Model(model) if model.is_for_images() => Some(estimate_sigma(noisy)),
                _ => None,
            };
        }
        self.completed(filters, strength, chooses, |dictionary, sigma| match self {
            Self::Prior(prior) => choose_on_images(*prior, noisy, sigma, strength.chooses_lambda),
            _ if self.needs_windows(noisy.shape()) => Problem::plain(dictionary).choose_lambda_in_windows(noisy, sigma),
            _ => Problem::plain(dictionary).choose_lambda(noisy, sigma),
        })
    }

    /// A model's own σ and λ are for white noise of one level, so any other treatment has them worked out.
    pub(super) fn own_strength_on(
        &self,
        tracks: &[Track],
        mut strength: Strength,
        treatment: Treatment,
    ) -> Result<(Dictionary, Strength)> {
        let (filters, is_correlated) = (self.unscaled(Shape::series(1))?, treatment.noise == Noise::Correlated);
        for track in tracks.iter().filter(|_| filters.length().is_some()) {
            let shape = Shape::series(track.len());
            filters.bind(if self.needs_windows(shape) { Shape::series(filters.weights().nrows()) } else { shape })?;
        }
        let chooses = self.chooses_lambda(strength) || (is_correlated && strength.lambda.is_none());
        let (is_model, weight) = (matches!(self, Self::Model(_)), Track::usual_weight(tracks));
        // Samples of weight ω have noise σ / √ω, and their misfit counts ω times.
        let is_weighted = is_model && weight != 1.0 && !chooses && strength.lambda.is_none();
        strength.lambda = strength.lambda.or(is_weighted.then(|| weight.sqrt()));
        let rescales = is_weighted || (is_model && (treatment.separately || treatment.noise == Noise::Poisson));
        let knows_sigma = chooses || rescales || strength.sigma.is_some();
        let filters = filters.with_threshold_times(if is_model && knows_sigma { weight.sqrt().recip() } else { 1.0 });
        if !chooses && (!rescales || strength.sigma.is_some()) {
            return self.completed(filters, strength, false, |_, sigma| Ok(Choice::unchanged(sigma)));
        }
        let clues = Clues::of(tracks);
        let is_ideal = chooses && !(matches!(self, Self::Prior(_)) || is_correlated || clues.are_coarse());
        if let Some(noisy) = is_ideal.then(|| Track::as_signals(tracks)).flatten() {
            return self.own_strength_in_white_noise(&noisy, strength);
        }
        let noise = match (strength.sigma, self.edges()) {
            (given, _) if is_correlated => {
                let found = clues.correlated();
                Disturbance { sigma: given.unwrap_or(found.sigma), ..found }
            }
            (Some(sigma), _) => clues.given(sigma),
            (None, Some(edges)) if !clues.are_coarse() => clues.given(estimate_sigma_across(edges, tracks)),
            (None, _) => clues.white(),
        };
        (strength.sigma, strength.correlation) = (Some(noise.sigma), is_correlated.then_some(noise.correlation));
        self.completed(filters, strength, chooses, |dictionary, _| match self {
            Self::Prior(prior) => choose_on_series(*prior, &clues, noise, strength.chooses_lambda),
            _ => choose_for_dictionary(dictionary, tracks, &clues, noise),
        })
    }

    /// Rescales a model to σ, and if it `chooses`, has λ chosen for the result.
    fn completed(
        &self,
        filters: Dictionary,
        mut strength: Strength,
        chooses: bool,
        choose: impl FnOnce(&Dictionary, f64) -> Result<Choice>,
    ) -> Result<(Dictionary, Strength)> {
        let dictionary = self.at_sigma(filters, strength.sigma)?.with_rounds(strength.rounds)?;
        let dictionary = dictionary.with_threshold_times(strength.threshold.unwrap_or(1.0));
        strength.expected_error = None;
        if let Some(sigma) = strength.sigma.filter(|_| chooses) {
            ensure_non_negative("sigma", sigma)?;
            let Choice { lambda, expected_error } = choose(&dictionary, sigma)?;
            (strength.lambda, strength.expected_error) =
                (Some(lambda), strength.chooses_lambda.then_some(expected_error));
        }
        Ok((dictionary.scaled(strength.lambda.unwrap_or(1.0))?, strength))
    }

    pub(super) fn at_sigma(&self, filters: Dictionary, sigma: Option<f64>) -> Result<Dictionary> {
        if let (Self::Model(model), Some(sigma)) = (self, sigma) { model.rescale(&filters, sigma) } else { Ok(filters) }
    }

    pub(super) fn unscaled(&self, shape: Shape) -> Result<Dictionary> {
        self.own_dictionary().map_or(Ok(()), |dictionary| dictionary.ensure_same_planes(shape))?;
        match self {
            Self::Prior(prior) => prior.filters(shape),
            Self::Model(model) => model.ensure_suits(shape).map(|()| model.dictionary().clone()),
            Self::Dictionary(dictionary) => Ok(dictionary.clone()),
        }
    }

    pub(super) fn prior(&self) -> Option<Prior> {
        if let Self::Prior(prior) = *self { Some(prior) } else { None }
    }

    /// That of a model or of the user. A prior's depends on the signals.
    pub(crate) fn own_dictionary(&self) -> Option<&Dictionary> {
        match self {
            Self::Prior(_) => None,
            Self::Model(model) => Some(model.dictionary()),
            Self::Dictionary(dictionary) => Some(dictionary),
        }
    }

    pub(super) fn edges(&self) -> Option<&[[usize; 2]]> {
        self.own_dictionary()?.edges()
    }

    fn needs_windows(&self, shape: Shape) -> bool {
        let Some(dictionary) = self.own_dictionary() else { return false };
        let (length, atoms) = dictionary.weights().shape();
        // A bare matrix with as many columns as the signals have samples is more likely transposed.
        let is_upright = matches!(self, Self::Model(_)) || atoms != shape.size();
        dictionary.kind() == OperatorKind::Dense && !shape.is_image() && length < shape.size() && is_upright
    }

    pub(super) fn solve(&self, denoiser: Denoiser, dictionary: &Dictionary, noisy: &Signals) -> Result<Solution> {
        match self {
            Self::Prior(prior) if prior.groups_filters(noisy.shape()) => denoiser.denoise_grouped(dictionary, noisy),
            _ => denoiser.windows(self.needs_windows(noisy.shape())).denoise(dictionary, noisy),
        }
    }
}
