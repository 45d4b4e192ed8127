//! What the options say of the noise, and how what is found of it becomes part of a strength.

use super::{Noise, Options, Regulariser, Strength};
use crate::error::{Result, ensure, ensure_non_negative, ensure_positive};
use crate::noise::{
    GivenShotNoise, MAX_SIGMA_RATIO, NoiseLevel, NoiseModel, NoiseSearch, SeriesStatistics, ShotNoise, Sought,
    differ_in_noise, sigma_along_edges, sigma_with_dictionary, unequal_noise,
};
use crate::observation::{Observation, count_and_mean_weight, median_weight};
use crate::signals::{Shape, is_usable};

/// The largest correlation that may be given.
const MAX_CORRELATION: f64 = 0.99;

impl Strength {
    /// The kind of noise that is meant: the one that was named, or else the one that the given numbers belong to.
    pub(crate) fn noise_kind(self, named: Option<Noise>) -> Noise {
        named.unwrap_or(match self {
            _ if self.gain.or(self.offset).is_some() => Noise::Poisson,
            _ if self.correlation.is_some() => Noise::Correlated,
            _ if self.lambda.or(self.sigma).is_some() => Noise::White,
            _ => Noise::Auto,
        })
    }

    /// Fails on numbers that are out of range, or that white noise does not have.
    pub(crate) fn validate(self, named: Option<Noise>) -> Result<()> {
        ensure_positive("the threshold", self.threshold.unwrap_or(1.0))?;
        ensure_non_negative("sigma", self.sigma.unwrap_or(0.0))?;
        ensure_non_negative("lambda", self.lambda.unwrap_or(0.0))?;
        ensure_positive("the gain", self.gain.unwrap_or(1.0))?;
        ensure!(self.offset.is_none_or(is_usable), "the offset is not a finite number below 1e100; correct it");
        ensure!(
            self.correlation.is_none_or(|rho| (0.0..=MAX_CORRELATION).contains(&rho)),
            "the correlation is out of range; give one from 0 to {MAX_CORRELATION}"
        );
        ensure!(
            named != Some(Noise::White) || self.gain.or(self.offset).or(self.correlation).is_none(),
            "white noise has no gain, offset or correlation; leave out either those or the kind of noise"
        );
        Ok(())
    }

    /// The noise of this σ and correlation, if σ is known.
    pub(super) fn noise_model(self) -> Option<NoiseModel> {
        Some(NoiseModel::correlated(self.sigma?, self.correlation.unwrap_or(0.0)))
    }

    /// The σ of white noise that calls for as strong a prior as this noise does, in signals of this shape.
    pub(super) fn white_equivalent_sigma(self, shape: Shape) -> Option<f64> {
        Some(self.noise_model()?.white_equivalent_sigma(shape))
    }

    /// What is known of observations like this one once `model` has stabilised them, and `left` is the noise that remains.
    pub(super) fn of_stabilised(self, model: ShotNoise, left: NoiseModel, like: &Observation) -> Self {
        // A dark background shows too little noise, but the counts on it have all of theirs.
        let is_white_image = left.correlation == 0.0 && (like.shape().is_image() || !like.is_direct());
        let sigma = if is_white_image { left.sigma.max(model.gain.sqrt()) } else { left.sigma };
        // Weights hide the level from the estimators, but a transform does not, and each colour plane may have its own.
        let is_kept = !like.is_direct() || (is_white_image && !like.shape().is_colour());
        let correlation = is_kept.then_some(left.correlation).or(self.correlation);
        Self { sigma: is_kept.then_some(sigma), correlation, gain: Some(model.gain), ..self }
    }

    /// This strength as the user would give it, from that of the stabilised values.
    pub(super) fn with_shot_noise(self, ShotNoise { gain, offset, read_sigma }: ShotNoise) -> Self {
        let correlation = self.correlation.filter(|&rho| rho > 0.0);
        Self { sigma: Some(read_sigma), gain: Some(gain), offset: Some(offset), correlation, ..self }
    }

    /// What to look for under this kind of noise, beside what is given.
    pub(crate) fn noise_search(self, kind: Noise) -> NoiseSearch {
        let shot = match kind {
            _ if kind == Noise::Poisson || self.gain.or(self.offset).is_some() => Sought::Yes,
            Noise::Auto if self.sigma.is_none() => Sought::IfClear,
            _ => Sought::No,
        };
        let correlation = match kind {
            _ if self.correlation == Some(0.0) => Sought::No,
            _ if kind == Noise::Correlated || self.correlation.is_some() => Sought::Yes,
            Noise::White => Sought::No,
            _ => Sought::IfClear,
        };
        NoiseSearch {
            shot,
            correlation,
            spikes: kind == Noise::Auto,
            given_shot: GivenShotNoise { gain: self.gain, offset: self.offset, read_sigma: self.sigma },
            given_sigma: self.sigma.filter(|_| shot == Sought::No),
            given_correlation: self.correlation,
        }
    }
}

impl Options {
    /// The kind of noise at this strength. A dictionary that is taken as it is has a λ of 1 as if that were given.
    pub(crate) fn noise_kind(&self, given: Strength) -> Noise {
        let is_fixed =
            matches!(self.regulariser, Regulariser::Dictionary(_)) && !self.regulariser.chooses_lambda(given);
        given.lambda(given.lambda.or(is_fixed.then_some(1.0))).noise_kind(self.treatment.noise)
    }

    /// Whether the noise can be judged by comparing neighbouring samples, as every test of it does.
    pub(super) fn compares_neighbours(&self, observations: &[Observation]) -> bool {
        let (first, shape) = (&observations[0], observations[0].shape());
        // A map of weights says what the noise of an image is.
        let has_weight_map =
            shape.is_image() && first.weights.iter().flatten().any(|&weight| weight != 0.0 && weight != 1.0);
        first.is_local() && !shape.is_complex && self.regulariser.has_neighbours_in(shape) && !has_weight_map
    }

    /// What to look for in these observations. Where there are no neighbours, that is only what the user has named.
    pub(super) fn noise_search(&self, given: Strength, observations: &[Observation]) -> NoiseSearch {
        let mut search = given.noise_search(self.noise_kind(given));
        let has_neighbours = self.compares_neighbours(observations);
        if !has_neighbours || self.skips_gain_and_spikes {
            search.spikes = false;
            search.shot = if search.shot == Sought::Yes { Sought::Yes } else { Sought::No };
        }
        if !has_neighbours && search.correlation == Sought::IfClear {
            search.correlation = Sought::No;
        }
        // Angles have no level for their noise to grow with.
        if self.treatment.period.is_some() {
            search.shot = Sought::No;
        }
        search
    }

    /// Whether these observations would share one σ and λ, but should each have their own.
    pub(super) fn differ_in_noise(&self, given: Strength, group: &[Observation]) -> bool {
        let is_open =
            self.noise_kind(given) == Noise::Auto && given.lambda.or(given.sigma).is_none() && !self.always_shares;
        if !(is_open && group[0].is_local() && !group[0].shape().is_complex && differ_in_noise(group)) {
            return false;
        }
        // Where samples may be no neighbours, their differences may be signal, so the dictionary's responses must differ too.
        let by_responses = |one: &Observation| {
            let one = std::slice::from_ref(one);
            self.regulariser.sigma_of_series(one, &SeriesStatistics::of(one), true).unwrap_or(0.0)
        };
        self.regulariser.has_neighbours_in(group[0].shape()) || unequal_noise(group, by_responses).is_some()
    }

    /// The strength with the level and the correlation of the noise, where the plan would not arrive at them by itself.
    pub(super) fn with_level(
        &self,
        regulariser: &Regulariser,
        inputs: &[Observation],
        given: Strength,
        level: &NoiseLevel,
    ) -> Result<Strength> {
        let noise = level.noise;
        let is_correlated = noise.correlation > 0.0 || self.treatment.noise == Some(Noise::Correlated);
        let found =
            Strength { sigma: Some(noise.sigma), correlation: is_correlated.then_some(noise.correlation), ..given };
        let model = regulariser.model().filter(|_| !regulariser.chooses_lambda(given));
        let Some(model) = model.filter(|_| self.denoises_series(inputs) && !is_correlated && given.sigma.is_none())
        else {
            // A search for λ estimates the σ of white noise from the responses of the prior, which see past texture.
            return Ok(if level.is_usual && !is_correlated && model.is_none() { given } else { found });
        };

        // A model for series keeps its own σ unless the noise is clearly another. Signal can only raise either estimate.
        let by_responses = regulariser.sigma_of_series(inputs, &SeriesStatistics::of(inputs), true)?;
        let margin = MAX_SIGMA_RATIO * (4.0 / count_and_mean_weight(inputs).0.sqrt()).exp();
        let own = model.sigma() * median_weight(inputs).sqrt();
        let lower = by_responses.min(noise.sigma);
        Ok(match by_responses {
            _ if self.treatment.separately || given.gain.is_some() => given.sigma(noise.sigma),
            sigma if sigma * margin < own => given.sigma(sigma),
            _ if lower > margin * own => given.sigma(lower),
            _ => given,
        })
    }
}

impl Regulariser {
    /// σ of white noise on series: along a graph's edges, from the dictionary's responses if it may `use_responses`, or from
    /// differences.
    pub(super) fn sigma_of_series(
        &self,
        all: &[Observation],
        statistics: &SeriesStatistics<'_>,
        use_responses: bool,
    ) -> Result<f64> {
        let are_alike = || all.iter().all(|series| series.is_regular() && series.len() == all[0].len());
        match (self.dictionary(), self.edges()) {
            _ if statistics.are_coarse() => Ok(statistics.white().sigma),
            (Some(dictionary), _) if use_responses && are_alike() => sigma_with_dictionary(dictionary, all),
            (_, Some(edges)) => Ok(sigma_along_edges(edges, all)),
            _ => Ok(statistics.white().sigma),
        }
    }
}
