//! Deciding everything that the user left open: the noise level, λ, a concave penalty's threshold, and the family of solver.

use std::borrow::Cow;

use super::{Options, Regulariser, Strength, Treatment};
use crate::error::{Result, ensure};
use crate::learn::Model;
use crate::measurement::{Measurement, UNBOUNDED};
use crate::noise::{EffectiveNoise, NoiseModel, SeriesStatistics, sigma_of, sigma_with_dictionary};
use crate::observation::{Observation, median_weight};
use crate::parallel;
use crate::problem::AnalysisPrior;
use crate::progress::Progress;
use crate::select::{
    Choice, ConcaveSearch, InverseSearch, choose_by_exact_sure, choose_by_monte_carlo_sure, choose_threshold_factor,
};
use crate::signals::{Shape, median};
use crate::solve::{Denoiser, Estimate, InverseSolver};

/// The λ that predicts a blurred image best is smoother than the one that restores it best. For a learned concave
/// penalty, the second was about this fraction of the first on training images.
const DEBLURRING_LAMBDA_FACTOR: f64 = 0.8;
/// A model that was learned through a measurement keeps its own λ while σ is within this factor of its own.
const MAX_SIGMA_MISMATCH: f64 = 1.3;
/// Noise below this fraction of the effective noise level tells SURE nothing of λ, which then hardly matters, unless the
/// operator attenuates what it measures.
const FAINT_NOISE: f64 = 0.1;

/// Everything decided, for observations that share one σ and λ.
pub(crate) struct Plan {
    /// The strength that is used. Giving it back as an option repeats the result.
    pub strength: Strength,
    solver: Solver,
}

enum Solver {
    /// The solvers for `A = I`, which take any series, and images that are complete and have no box constraint.
    Denoising { prior: AnalysisPrior, denoiser: Denoiser, range: [f64; 2] },
    /// The primal-dual solver, which takes every other problem.
    Inverse(InverseSolver),
}

impl Plan {
    /// Plans for observations that are not blank and lie on their time grids. If the solver needs first guesses, they are
    /// added to the observations.
    pub fn new(
        options: &Options,
        regulariser: &Regulariser,
        given: Strength,
        observations: &mut Cow<'_, [Observation]>,
        range: [f64; 2],
        progress: Progress<'_>,
    ) -> Result<Self> {
        regulariser.ensure_suits(given)?;
        let planner = Planner { regulariser, denoiser: options.denoiser, treatment: options.treatment, range };
        let is_complete_image =
            |one: &Observation| one.is_direct() && one.shape().is_real_series_or_image() && one.weights.is_none();
        if options.denoises_series(observations) || (range == UNBOUNDED && observations.iter().all(is_complete_image)) {
            let (prior, strength) = planner.for_denoising(observations, given)?;
            let denoiser = options.denoiser.windows(true);
            return Ok(Self { strength, solver: Solver::Denoising { prior, denoiser, range } });
        }
        *observations =
            parallel::try_map(std::mem::take(observations).into_owned(), Observation::with_first_guess)?.into();
        let (solver, strength) = planner.for_inverse_problem(observations, given, progress)?;
        Ok(Self { strength, solver: Solver::Inverse(solver) })
    }

    /// An estimate of the signal of each observation.
    pub fn solve(&self, observations: &[Observation], progress: Progress<'_>) -> Result<Vec<Estimate>> {
        match &self.solver {
            Solver::Denoising { prior, denoiser, range } => denoiser.denoise_observations(prior, observations, *range),
            Solver::Inverse(solver) => solver.solve(observations, progress),
        }
    }

    pub fn is_inverse(&self) -> bool {
        matches!(self.solver, Solver::Inverse(_))
    }

    /// The number of reweighting iterations, if the penalty is concave.
    pub fn rounds(&self) -> Option<usize> {
        let (Solver::Denoising { prior, .. } | Solver::Inverse(InverseSolver { prior, .. })) = &self.solver;
        prior.dictionary.penalty().map(|penalty| penalty.rounds())
    }
}

impl Options {
    /// One of the strengths that were given. Denoising takes a model for series at its own σ, but a restoration chooses λ.
    pub(super) fn given_strength(&self, index: usize, observations: &[Observation]) -> Strength {
        let given = self.strengths[index];
        let is_open = self.measurement.is_restoration
            && given.lambda.or(given.sigma).is_none()
            && self.denoises_series(observations)
            && self.regulariser.model().is_some();
        Strength { chooses_lambda: given.chooses_lambda || is_open, ..given }
    }

    /// Whether these observations are series that are measured directly, which have solvers of their own. A model that
    /// was learned through a mask is instead used as it was learned, unless the series need windows.
    pub(super) fn denoises_series(&self, observations: &[Observation]) -> bool {
        let regulariser = &self.regulariser;
        let is_series = |one: &Observation| one.is_direct() && !one.shape().is_image();
        let fits_whole = |one: &Observation| regulariser.signal_length().is_none_or(|length| length == one.len());
        let is_used_as_learned = self.uses_restoration_model() && observations.iter().all(fits_whole);
        observations.iter().all(is_series) && !regulariser.is_for_images() && !is_used_as_learned
    }

    /// Whether this is a restoration with a model that was learned through a forward operator.
    pub(crate) fn uses_restoration_model(&self) -> bool {
        self.measurement.is_restoration && self.regulariser.restoration_model().is_some()
    }
}

#[derive(Clone, Copy)]
struct Planner<'a> {
    regulariser: &'a Regulariser,
    denoiser: Denoiser,
    treatment: Treatment,
    range: [f64; 2],
}

/// A prior at its λ, under the regulariser's own penalty, with what that took.
struct Scaled {
    prior: AnalysisPrior,
    strength: Strength,
    /// The noise, if it was needed.
    noise: Option<NoiseModel>,
}

impl Planner<'_> {
    fn for_denoising(self, observations: &[Observation], given: Strength) -> Result<(AnalysisPrior, Strength)> {
        if !self.regulariser.adds_concave_penalty(given) {
            let Scaled { prior, strength, .. } =
                self.estimate_sigma_and_scale(observations, given, given.chooses_lambda)?;
            return Ok((prior, strength));
        }

        // The search for a concave penalty starts from the best λ of ℓ1.
        let convex = Strength { penalty: None, threshold: None, ..given };
        let (prior, lambda, threshold, used) = if let Some((lambda, threshold)) = given.lambda.zip(given.threshold) {
            let Scaled { prior, strength, .. } = self.estimate_sigma_and_scale(observations, convex, false)?;
            (prior, lambda, threshold, Strength { sigma: strength.sigma, ..given })
        } else {
            let automatic = Strength { lambda: None, chooses_lambda: true, ..convex };
            let Scaled { strength: found, noise, .. } =
                self.estimate_sigma_and_scale(observations, automatic, false)?;
            let search = ConcaveSearch {
                noise: noise.expect("the noise is estimated wherever λ is chosen"),
                convex_lambda: found.lambda.unwrap_or(0.0),
                lambda: given.lambda,
                threshold: given.threshold,
                rounds: given.rounds,
            };
            let unscaled = self.regulariser.at_sigma(observations[0].shape(), found.sigma)?;
            let (Choice { lambda, expected_error, .. }, threshold) = search.run(&unscaled, observations)?;
            let used = Strength {
                lambda: Some(lambda),
                threshold: Some(threshold),
                sigma: found.sigma,
                correlation: found.correlation,
                expected_error: given.chooses_lambda.then_some(expected_error),
                ..given
            };
            (unscaled.with(unscaled.dictionary.scaled(lambda)?), lambda, threshold, used)
        };
        let concave = prior.dictionary.with_concave_threshold(lambda * threshold).with_rounds(given.rounds)?;
        Ok((prior.with(concave), used))
    }

    /// Estimates σ, scales a model to it, and chooses λ, for denoising with the regulariser's own penalty.
    fn estimate_sigma_and_scale(
        self,
        observations: &[Observation],
        mut strength: Strength,
        wants_error: bool,
    ) -> Result<Scaled> {
        let Self { regulariser, treatment, .. } = self;
        let shape = observations[0].shape();
        let is_image = shape.is_image() || regulariser.is_for_images();
        let unscaled = regulariser.at_sigma(shape, None)?;
        if !is_image {
            observations.iter().try_for_each(|series| regulariser.ensure_fits_series(series.shape()))?;
        }
        // Correlation changes the best λ of a series far more than that of an image.
        let is_correlated_series = strength.correlation.is_some() && !is_image;
        let chooses_lambda =
            regulariser.chooses_lambda(strength) || (is_correlated_series && strength.lambda.is_none());

        // A model for series is for one level of white noise, and is taken at that level unless the treatment or the
        // weights say that the noise is another. Samples of weight ω have noise σ/√ω, and their misfit counts ω times.
        let is_model = regulariser.model().is_some();
        let weight = median_weight(observations);
        let follows_weights = is_model && weight != 1.0 && !chooses_lambda && strength.lambda.is_none();
        if follows_weights {
            strength.lambda = Some(weight.sqrt());
        }
        // A model for images is always rescaled to the noise that is found.
        let is_rescaled = follows_weights || (is_model && (is_image || treatment.separately));

        let needs_noise = chooses_lambda || (is_rescaled && strength.sigma.is_none());
        let statistics = (needs_noise && !is_image).then(|| SeriesStatistics::of(observations));
        let noise = match &statistics {
            _ if !needs_noise => None,
            Some(statistics) => Some(statistics.with_sigma(match strength.sigma {
                Some(sigma) => sigma,
                None => regulariser.sigma_of_series(observations, statistics, chooses_lambda)?,
            })),
            None => Some(self.noise_of_images(observations, &unscaled, strength.sigma, chooses_lambda)?),
        };
        let correlation = strength.correlation.unwrap_or(0.0);
        let noise = noise.map(|noise| NoiseModel { correlation, ..noise });
        strength.sigma = noise.map(|noise| noise.sigma).or(strength.sigma);
        let model_sigma = if is_image { strength.white_equivalent_sigma(shape) } else { strength.sigma };

        let for_weights = if is_model && strength.sigma.is_some() { weight.sqrt().recip() } else { 1.0 };
        let dictionary = regulariser.at_sigma(shape, model_sigma)?.dictionary.with_rounds(strength.rounds)?;
        let prior = unscaled.with(dictionary.with_threshold_times(for_weights * strength.threshold.unwrap_or(1.0)));
        strength.expected_error = strength.expected_error.filter(|_| strength.chooses_lambda);
        if let Some(noise) = noise.filter(|_| chooses_lambda) {
            let choice = match regulariser.prior().zip(statistics.as_ref()) {
                Some((built_in, statistics)) => choose_by_exact_sure(built_in, statistics, noise, wants_error)?,
                None => choose_by_monte_carlo_sure(&prior, observations, noise, wants_error)?,
            };
            (strength.lambda, strength.expected_error) =
                (Some(choice.lambda), wants_error.then_some(choice.expected_error));
        }
        Ok(Scaled { prior: prior.with(prior.dictionary.scaled(strength.lambda.unwrap_or(1.0))?), strength, noise })
    }

    /// SURE is sensitive to σ. So where λ is chosen, the responses of a dictionary estimate σ, since they see past texture.
    fn noise_of_images(
        self,
        images: &[Observation],
        prior: &AnalysisPrior,
        given: Option<f64>,
        chooses_lambda: bool,
    ) -> Result<NoiseModel> {
        Ok(NoiseModel::white(match (given, self.regulariser.dictionary()) {
            (Some(sigma), _) => sigma,
            (None, Some(dictionary)) if chooses_lambda => sigma_with_dictionary(dictionary, images)?,
            (None, None) if prior.is_isotropic(images[0].shape()) => {
                sigma_with_dictionary(Model::for_images().dictionary(), images)?
            }
            (None, _) => sigma_of(images),
        }))
    }

    /// Finds σ, λ and the threshold of a restoration, starting from those for its [`EffectiveNoise`].
    fn for_inverse_problem(
        self,
        observations: &[Observation],
        given: Strength,
        progress: Progress<'_>,
    ) -> Result<(InverseSolver, Strength)> {
        let regulariser = self.regulariser;
        let first = &observations[0];
        ensure!(
            first.result_shape()?.is_image() || !regulariser.is_for_images(),
            "the model is for images, but this is a series; use a prior, or a model learned on series"
        );
        let is_taken_as_it_is = matches!(regulariser, Regulariser::Dictionary(_)) && !regulariser.chooses_lambda(given);
        let fixed_lambda = given.lambda.or(is_taken_as_it_is.then_some(1.0));
        let needs_sigma = fixed_lambda.is_none() || regulariser.model().is_some();
        let sigma = match given.white_equivalent_sigma(first.shape()) {
            Some(sigma) => sigma,
            None => self.measurement_sigma(observations, given, needs_sigma)?,
        };

        let noise = EffectiveNoise::of(observations, sigma)?;
        let (start_lambda, start_threshold) = self.starting_strength(first.result_shape()?, noise, given)?;
        let trial_solver =
            |lambda: f64, threshold: f64| self.inverse_solver(Denoiser::new(), first, noise, given, lambda, threshold);

        // A mask or a Fourier mask keeps the values that it measures whole, so under faint noise any λ predicts them.
        let has_validation_set =
            first.operator.built_in().is_some_and(|operator| operator.validation_weights().is_some());
        let keeps_values_whole = first.operator.is_identity() || has_validation_set;
        let sure_applies = !noise.is_noiseless && (!keeps_values_whole || noise.noise > FAINT_NOISE * noise.sigma);
        let keeps_start = self.model_knows_lambda(first, noise) && !regulariser.chooses_lambda(given);

        let lambda = match fixed_lambda {
            Some(lambda) => lambda,
            None if keeps_start || !sure_applies => start_lambda,
            None => {
                let search = InverseSearch::new(trial_solver(start_lambda, start_threshold)?, start_lambda, progress);
                let is_deblurring = first.is_local() && !first.operator.is_identity();
                let correction =
                    if is_deblurring && regulariser.has_learned_penalty() { DEBLURRING_LAMBDA_FACTOR } else { 1.0 };
                correction * start_lambda * search.factor_by_sure(observations, noise.measured_sigma)?
            }
        };
        let chooses_threshold = regulariser.is_concave(given) && given.threshold.is_none() && !is_taken_as_it_is;
        let mut threshold = start_threshold;
        if chooses_threshold && !keeps_start && !sure_applies {
            threshold *= choose_threshold_factor(
                observations,
                |factor| trial_solver(lambda, factor * start_threshold),
                progress,
            )?;
        }

        let used = Strength {
            lambda: Some(lambda),
            sigma: given.sigma.or(needs_sigma.then_some(sigma)),
            threshold: regulariser.is_concave(given).then_some(threshold),
            expected_error: None,
            ..given
        };
        Ok((self.inverse_solver(self.denoiser, first, noise, given, lambda, threshold)?, used))
    }

    /// σ of the measured values: from their neighbours, from the operator's own redundancy, or by cross-validation. The last
    /// takes many solves, so it is left out unless σ `is_needed` for more than the step size.
    fn measurement_sigma(self, observations: &[Observation], given: Strength, is_needed: bool) -> Result<f64> {
        /// The most measured values from which an operator estimates σ.
        const MAX_VALUES: usize = 1 << 23;
        let first = &observations[0];
        if first.is_local() {
            return Ok(sigma_of(observations));
        }
        let some = observations.iter().step_by((observations.len() * first.len()).div_ceil(MAX_VALUES));
        let by_operator =
            |one: &Observation| one.operator.built_in()?.estimate_sigma(one.values(), one.weights.as_deref());
        if let Some(sigmas) = some.map(by_operator).collect::<Option<Vec<f64>>>() {
            return Ok(median(sigmas));
        }
        if !is_needed {
            return Ok(0.0);
        }
        // The search needs some λ to start from, so it assumes ten times the smallest noise that a solve takes.
        let noise = EffectiveNoise::of(observations, 10.0 * EffectiveNoise::of(observations, 0.0)?.measured_sigma)?;
        let (lambda, threshold) = self.starting_strength(first.result_shape()?, noise, given)?;
        let solver = self.inverse_solver(Denoiser::new(), first, noise, given, lambda, threshold)?;
        InverseSearch::new(solver, lambda, &|_| {}).sigma_by_cross_validation(observations)
    }

    /// Whether a model needs no search for λ. One for denoising takes none there, so it fills gaps without one too. One
    /// that was learned through a measurement needs none on that same measurement.
    fn model_knows_lambda(self, observation: &Observation, noise: EffectiveNoise) -> bool {
        let Some(model) = self.regulariser.model() else { return false };
        let Some(learned) = model.settings.measurement else { return observation.operator.is_identity() };
        let sigma_ratio = noise.measured_sigma / model.sigma();
        learned.is_same_operator(observation.operator.fingerprint())
            && (MAX_SIGMA_MISMATCH.recip()..MAX_SIGMA_MISMATCH).contains(&sigma_ratio)
    }

    /// The λ and the threshold of denoising at the effective noise level `s`, with the data term counting `s²/σ²` times.
    fn starting_strength(self, shape: Shape, noise: EffectiveNoise, given: Strength) -> Result<(f64, f64)> {
        let (sigma, effective) = (noise.measured_sigma, noise.sigma);
        if let Some(model) = self.regulariser.restoration_model() {
            // The penalty grows as σ², and levels off at the same features of the signal.
            return Ok((sigma / model.sigma(), given.threshold.unwrap_or(model.sigma() / sigma)));
        }
        let atom_norm =
            self.regulariser.at_sigma(shape, Some(sigma))?.dictionary.channel_norms(1)[0].max(f64::MIN_POSITIVE);
        let is_model = self.regulariser.model().is_some();
        // For atoms of norm 1, the best λ in denoising is near σ on an image, and near 2σ on a series.
        let denoising_lambda =
            if is_model { 1.0 } else { sigma / atom_norm * if shape.is_image() { 1.0 } else { 2.0 } };
        let lambda = denoising_lambda * sigma / effective;
        let (lambda, threshold) = if self.regulariser.adds_concave_penalty(given) {
            (2.0 * lambda, atom_norm * effective)
        } else {
            (lambda, if is_model { effective / sigma } else { 1.0 })
        };
        Ok((lambda, given.threshold.unwrap_or(threshold)))
    }

    /// The solver at this λ and threshold, for observations like this one.
    fn inverse_solver(
        self,
        denoiser: Denoiser,
        like: &Observation,
        noise: EffectiveNoise,
        given: Strength,
        lambda: f64,
        threshold: f64,
    ) -> Result<InverseSolver> {
        let unscaled = self.regulariser.at_sigma(like.result_shape()?, Some(noise.measured_sigma))?;
        let scaled = unscaled.dictionary.scaled(lambda)?;
        let dictionary = if self.regulariser.adds_concave_penalty(given) {
            scaled.with_concave_threshold(lambda * threshold)
        } else {
            scaled.with_threshold_times(threshold)
        };
        let (stop, rounds) = InverseSolver::stop_and_rounds(&dictionary, denoiser, like, noise.is_mostly_noise())?;
        let prior = unscaled.with(dictionary.with_rounds(given.rounds.or(rounds))?);
        Ok(InverseSolver { prior, stop, range: self.range, effective_sigma: noise.sigma })
    }
}
