//! Learning through a measurement.
//!
//! A prior is first learned by denoising at the restoration's [effective noise level](crate::noise::EffectiveNoise),
//! where the fast paths apply. The last stage then trains it on the restoration itself.

use rand::RngExt;

use super::model::{MAX_SCORING_ITERATIONS, worst_unconverged_gap};
use super::{Scores, Settings};
use crate::data::Split;
use crate::error::Result;
use crate::gradient::Gradient;
use crate::measurement::{Degradation, ensure_weights_fit};
use crate::noise::EffectiveNoise;
use crate::observation::{Observation, stacked};
use crate::operator::{Dictionary, Prior};
use crate::problem::{AnalysisPrior, Problem};
use crate::random::{Purpose, Random, stream, with_noise};
use crate::select::{Dataset, LogSearch};
use crate::signals::{Shape, Signals, opponent_planes};
use crate::solve::{Denoiser, ExtraIterations, Fista, InverseSolver, Report, Solution, Stop, WarmStart};

pub(super) struct RestoringTask {
    simulator: Simulator,
    pub noise: EffectiveNoise,
    tuning: Simulation,
    monitoring: Simulation,
    validation: Simulation,
}

/// Measures clean windows, each time with new noise and any new mask.
struct Simulator {
    degradation: Degradation,
    /// The fraction of the values that a random mask hides.
    mask_fraction: Option<f64>,
    sigma: f64,
}

/// Clean windows, and their measurements.
struct Simulation {
    clean: Signals,
    /// The measurement, with the masks of these windows.
    degradation: Degradation,
    observations: Vec<Observation>,
}

fn clean_signals(dataset: Dataset) -> Signals {
    dataset.clean.expect("a restoring task is given clean signals")
}

/// Returns the number of windows that a loss is measured on. It is smaller than in denoising, whose solves are faster.
fn scoring_count(window: Shape) -> usize {
    ((1 << 14) / window.size()).clamp(16, 256)
}

impl Simulator {
    fn measure(&self, clean: Signals, random: &mut Random) -> Result<Simulation> {
        let mut degradation = self.degradation.clone();
        let measured = with_noise(&degradation.measure(&clean)?, self.sigma, random);
        if let Some(fraction) = self.mask_fraction {
            let shape = measured.shape();
            let area = shape.slice().size();
            let mask = |_| {
                let mut known = Vec::from_iter((0..area).map(|_| f64::from(!random.random_bool(fraction))));
                // At least one value stays known.
                known[random.random_range(0..area)] = 1.0;
                known.repeat(shape.slices())
            };
            degradation = degradation.weights(Signals::trusted(shape, (0..clean.count()).flat_map(mask).collect()))?;
        }
        if let Some(weights) = &degradation.weights {
            ensure_weights_fit(weights, &measured)?;
        }
        let observe = |direct: Observation| direct.through(&degradation.inner)?.with_first_guess();
        let observations = Observation::each_of(&measured, degradation.weights.as_ref()).into_iter().map(observe);
        Ok(Simulation { observations: observations.collect::<Result<_>>()?, clean, degradation })
    }
}

impl Simulation {
    /// Returns the clean windows without the margins that the measurement does not cover.
    fn targets(&self) -> Signals {
        self.observations[0].without_margins(self.clean.clone())
    }

    /// Returns loss weights that are 0 in the margins that the measurement does not cover, if there are any.
    fn loss_weights(&self) -> Option<Signals> {
        let indices = (0..self.clean.values().len()).map(|index| index as f64).collect();
        let inside = self.observations[0].without_margins(Signals::trusted(self.clean.shape(), indices));
        let mut weights = self.clean.map(|_| 0.0);
        for &index in inside.values() {
            weights.values_mut()[index as usize] = 1.0;
        }
        (inside.shape() != weights.shape()).then_some(weights)
    }
}

impl RestoringTask {
    /// The split's signals must be clean.
    pub fn new(settings: &Settings, degradation: Degradation, split: &Split<'_>) -> Result<Self> {
        let simulator = Simulator { degradation, mask_fraction: settings.mask_fraction, sigma: split.sigma };
        let count = scoring_count(split.window);
        let random = |index: usize| stream(settings.seed, Purpose::Noise, index);
        let tuning = simulator.measure(clean_signals(split.tuning(count)), &mut random(0))?;
        let monitoring = simulator.measure(clean_signals(split.monitoring(count)), &mut random(1))?;
        // The history passes over its signals many times, so it takes fewer.
        let validation = simulator.measure(clean_signals(split.held_out(count / 8)), &mut random(2))?;
        let noise = EffectiveNoise::of(&tuning.observations, split.sigma)?;
        Ok(Self { noise, simulator, tuning, monitoring, validation })
    }

    /// Returns the factor that turns a denoiser for the effective noise level into the prior of the restoration.
    pub fn prior_factor(&self) -> f64 {
        (self.noise.measured_sigma / self.noise.sigma).powi(2)
    }

    /// Returns the loss of a restoration as a user would run it, but for a lower limit on the iterations.
    fn score(&self, simulation: &Simulation, prior: &AnalysisPrior, tolerance: Option<f64>) -> Result<(f64, Report)> {
        let denoiser = Denoiser::new().iteration_limit(MAX_SCORING_ITERATIONS);
        let denoiser = tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
        let example = &simulation.observations[0];
        let (stop, rounds) =
            InverseSolver::stop_and_rounds(&prior.dictionary, denoiser, example, self.noise.is_mostly_noise())?;
        let solver = InverseSolver {
            prior: prior.with(prior.dictionary.clone().with_rounds(rounds)?),
            stop,
            range: simulation.degradation.range,
            effective_sigma: self.noise.sigma,
        };
        let targets = simulation.targets();
        let solution = Solution::of_estimates(targets.shape(), solver.solve(&simulation.observations, &|_| {})?);
        Ok((solution.denoised.loss(&targets)?, solution.summary()))
    }

    /// Returns the loss at a loose tolerance. A model with a fixed count of iterations keeps to its count.
    fn rough_loss(&self, simulation: &Simulation, prior: &AnalysisPrior) -> Result<f64> {
        let is_counted = prior.dictionary.penalty().is_some_and(|penalty| penalty.weight_function.iterations.is_some());
        let tolerance = if simulation.clean.shape().is_image() { 0.1 } else { 1e-2 };
        Ok(self.score(simulation, prior, (!is_counted).then_some(tolerance))?.0)
    }

    pub fn monitoring_loss(&self, dictionary: Dictionary) -> Result<f64> {
        self.rough_loss(&self.monitoring, &AnalysisPrior::of(dictionary))
    }

    pub fn validation_loss(&self, dictionary: Dictionary) -> Result<f64> {
        self.rough_loss(&self.validation, &AnalysisPrior::of(dictionary))
    }

    /// Returns the factor on the dictionary that restores the tuning windows best.
    pub fn best_factor(&self, dictionary: Dictionary) -> Result<f64> {
        self.best_factor_on(&self.tuning, &AnalysisPrior::of(dictionary))
    }

    fn best_factor_on(&self, simulation: &Simulation, prior: &AnalysisPrior) -> Result<f64> {
        let loss = |octaves: f64| Ok(self.rough_loss(simulation, &prior.times(octaves.exp2()))?.max(1e-300).ln());
        Ok(LogSearch::new(loss).descend(0.0, &[0.5], -8.0..=12.0)?.exp2())
    }

    /// Returns the gradient through the primal-dual iterations, which start from the first guess.
    pub fn gradient(
        &self,
        settings: &Settings,
        dictionary: &Dictionary,
        mut solver: Fista,
        batch: Dataset,
        random: &mut Random,
    ) -> Result<Gradient> {
        let mut problem = Problem::plain(dictionary);
        // A model with a fixed count of iterations runs more of them in a restoration, so it is trained with more.
        if let Some(weight_function) = &mut problem.penalty.weight_function
            && let Some(iterations) = weight_function.iterations
        {
            let extra = ExtraIterations::for_observation(&self.tuning.observations[0], self.noise.is_mostly_noise());
            weight_function.rounds += extra.more_rounds;
            solver = solver.stop(Stop::Count(iterations * extra.factor));
        }
        let simulation = self.simulator.measure(clean_signals(batch), random)?;
        let Simulation { clean, degradation, observations } = &simulation;
        let guesses = observations.iter().flat_map(Observation::starting_point).collect();
        let WarmStart { estimate, tau, .. } = problem.warm_start_at(clean.shape(), guesses, self.noise.sigma)?;
        let guess = Some((Signals::trusted(clean.shape(), estimate), tau));
        let differentiator = settings.differentiator(Fista { guess, ..solver });
        let problem = Problem { measurement: degradation.clone(), ..problem };
        problem.gradient_with(&differentiator, &stacked(observations), clean, simulation.loss_weights().as_ref())
    }

    /// Returns the held-out losses of the dictionary, of tuned isotropic total variation, and of the first guess.
    pub fn scores(&self, dictionary: &Dictionary, split: &Split<'_>, seed: u64) -> Result<Scores> {
        let random = |index: usize| stream(seed, Purpose::Noise, index);
        let clean = clean_signals(split.held_out(2 * scoring_count(split.window)));
        let held_out = self.simulator.measure(clean, &mut random(2))?;
        let tolerance = (!split.window.is_image()).then_some(1e-3);
        let (loss, report) = self.score(&held_out, &AnalysisPrior::of(dictionary.clone()), tolerance)?;

        let targets = held_out.targets();
        let guesses = held_out.observations.iter().flat_map(|observation| observation.first_guess().values());
        let zero_loss = Signals::trusted(targets.shape(), guesses.copied().collect()).loss(&targets)?;

        // Total variation takes the planes of a colour image one by one.
        let tuning_planes = self.simulator.measure(opponent_planes(&self.tuning.clean), &mut random(0))?;
        let held_out_planes = self.simulator.measure(opponent_planes(&held_out.clean), &mut random(2))?;
        let filters = Prior::Tv.dictionary(tuning_planes.clean.shape())?.times(self.prior_factor() * self.noise.sigma);
        let tv = AnalysisPrior { dictionary: filters, built_in: Some(Prior::IsotropicTv) };
        let tv = tv.times(self.best_factor_on(&tuning_planes, &tv)?);
        let (tv_loss, tv_report) = self.score(&held_out_planes, &tv, tolerance)?;

        let shortfall = worst_unconverged_gap([report, tv_report]);
        Ok(Scores { loss, tv_loss: tv_loss * split.window.planes as f64, zero_loss, shortfall })
    }
}
