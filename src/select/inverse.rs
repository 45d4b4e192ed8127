//! Choosing σ, λ and a concave penalty's threshold in a restoration.
//!
//! The error in the signal cannot be estimated where the operator hides it. So each choice is judged by how well it
//! predicts measurements: fresh ones by [SURE](super::sure), or held-out ones by cross-validation.

use super::search::{LogSearch, ensure_converged};
use super::sure::MonteCarloSure;
use crate::error::{Result, ensure};
use crate::measurement::Measurement;
use crate::noise::NoiseModel;
use crate::observation::{Observation, sample_observations};
use crate::parallel;
use crate::signals::{Signals, mad_sigma, mean, range};
use crate::solve::{InverseSolver, Stop, WarmStart};

/// SURE looks at a quarter of the measured values, but at no fewer and no more than these.
const MIN_SEARCHED_VALUES: usize = 1 << 14;
const MAX_SEARCHED_VALUES: usize = 1 << 16;
/// Fewer values than this are repeated, each time with another probe.
const MIN_PROBED_VALUES: usize = 1 << 10;
/// The probe step, in units of σ. It is long, so that the errors of the loose solves do not count.
const PROBE_STEP: f64 = 0.5;
/// The number of rounds that a concave penalty takes from the solution at a nearby λ.
const WARM_ROUNDS: usize = 3;

/// The number of folds of the cross-validation. No more of them are solved than it takes to hold out this many values,
/// which give σ to about 3%.
const FOLDS: usize = 10;
const HELD_OUT_VALUES: usize = 512;

/// A threshold is validated on no more signals than it takes to have this many samples.
const VALIDATED_SAMPLES: usize = 1 << 17;

/// A search over a factor on a solver's prior. The solves at each factor start from those at the nearest one before.
pub(crate) struct InverseSearch<'a> {
    solver: InverseSolver,
    /// The λ of the solver's prior, for messages.
    lambda: f64,
    /// The step of the search, in octaves.
    step: f64,
    progress: &'a dyn Fn(f64),
}

/// One factor that was tried.
struct Trial<T> {
    octaves: f64,
    finding: T,
    solutions: Vec<WarmStart>,
}

impl<'a> InverseSearch<'a> {
    pub fn new(solver: InverseSolver, lambda: f64, progress: &'a dyn Fn(f64)) -> Self {
        // A solve to a gap is loosened for the search. A fixed count is cheap enough for a finer step.
        let (stop, step) = match solver.stop {
            Stop::Gap { tolerance, limit } => (Stop::Gap { tolerance: (3.0 * tolerance).max(3e-3), limit }, 1.0),
            counted => (counted, 0.5),
        };
        Self { solver: InverseSolver { stop, ..solver }, lambda, step, progress }
    }

    /// The factor on the prior at which SURE's estimate of the error in a fresh measurement is least.
    pub fn factor_by_sure(&self, observations: &[Observation], sigma: f64) -> Result<f64> {
        let patches = self.patches(observations);
        if patches.is_empty() {
            return Ok(1.0);
        }
        let sure = MonteCarloSure::new(&patches, NoiseModel::white(sigma), PROBE_STEP, MIN_PROBED_VALUES)?;
        let risk = |estimates: &[WarmStart]| Ok((sure.risk(estimates.iter().map(|found| &found.estimate[..]))?, ()));
        Ok(self.run(sure.inputs(), risk)?.0)
    }

    /// Patches that are large beside the kernel, or whole observations where no part can be solved by itself.
    fn patches(&self, observations: &[Observation]) -> Vec<Observation> {
        let first = &observations[0];
        let whole =
            observations.iter().map(Observation::shape).max_by_key(|shape| shape.size()).unwrap_or(first.shape());
        let total: usize = observations.iter().map(Observation::len).sum();
        let values = (total / 4).clamp(MIN_SEARCHED_VALUES, MAX_SEARCHED_VALUES);

        let kernel_side = first.operator.kernel_side();
        let side = match whole.is_image() {
            true if whole.slices() > 3 => 24.max(3 * kernel_side),
            true => 64.max(3 * kernel_side),
            false => 2048.max(16 * kernel_side),
        };
        let patch = whole.within(whole.with_side(side));
        let mut patches = if self.solver.is_tileable(first) && whole.size() > 2 * patch.size() {
            sample_observations(observations, patch, values.max(4 * patch.size()))
        } else {
            sample_observations(observations, whole, values)
        }
        .into_owned();
        patches.retain(|patch| !patch.is_blank());
        patches
    }

    /// σ of measurements that do not look like their signal, and so have no neighbours to show it.
    ///
    /// At the λ that predicts held-out values best, a fitted value's residual is `1 − h` times what it would be if the
    /// value were held out, for its leverage `h`. The product of the two residuals estimates σ² (Craven and Wahba 1979,
    /// Numer. Math. 31).
    pub fn sigma_by_cross_validation(&self, observations: &[Observation]) -> Result<f64> {
        let first = &observations[0];
        let count = first.informative_weights()?.iter().filter(|&&weight| weight > 0.0).count();
        ensure!(
            count >= FOLDS,
            "{count} measurements are too few to show their noise; give sigma, or lambda for a prior"
        );

        let solves = (HELD_OUT_VALUES * FOLDS).div_ceil(count);
        let (mut training, mut complete) = (Vec::new(), Vec::new());
        for fold in 0..FOLDS.min(solves) {
            let stride = (observations.len() * FOLDS).div_ceil(solves.max(FOLDS));
            let some = Vec::from_iter(observations.iter().skip(fold % observations.len()).step_by(stride));
            let is_kept = fold_mask(first, fold)?;
            training.extend(without_rows(&some, &is_kept)?);
            complete.extend(some.into_iter().map(|observation| (observation, is_kept.clone())));
        }

        // Without noise the errors would fall without end.
        let floor = (1e-6 * mean(&Vec::from_iter(first.values().iter().map(|y| y * y)))).max(1e-300);
        let judge = |solutions: &[WarmStart]| {
            let (mut fitted, mut held_out) = (Vec::new(), Vec::new());
            for ((observation, is_kept), solution) in complete.iter().zip(solutions) {
                for (index, residual) in weighted_residuals(observation, &solution.estimate)? {
                    if is_kept.get(index) == Some(&false) { &mut held_out } else { &mut fitted }.push(residual.abs());
                }
            }
            let [fitted, held_out] = [fitted, held_out].map(root_mean_square_of_inliers);
            Ok(((held_out * held_out + floor).ln(), (fitted * held_out).sqrt()))
        };
        Ok(self.run(&training, judge)?.1)
    }

    /// The best factor, and the finding of the trial that is nearest to it. `judge` gives a loss for the observations'
    /// solutions, with any other finding.
    fn run<T: Copy>(
        &self,
        observations: &[Observation],
        judge: impl Fn(&[WarmStart]) -> Result<(f64, T)>,
    ) -> Result<(f64, T)> {
        let mut trials = Vec::<Trial<T>>::new();
        let loss = |octaves: f64| {
            let solutions = self.solve_at(octaves, observations, nearest(&trials, octaves))?;
            let (loss, finding) = judge(&solutions)?;
            trials.push(Trial { octaves, finding, solutions });
            (self.progress)(progress_after(trials.len()));
            // The walk goes on only from either end of what it has tried, and the duals are large.
            let ends = range(trials.iter().map(|trial| trial.octaves));
            trials.iter_mut().filter(|trial| !ends.contains(&trial.octaves)).for_each(|trial| trial.solutions.clear());
            Ok(loss)
        };
        let best = LogSearch::new(loss).descend(0.0, &[self.step], -12.0..=24.0)?;
        Ok((best.exp2(), nearest(&trials, best).expect("a search tries its start").finding))
    }

    fn solve_at<T>(
        &self,
        octaves: f64,
        observations: &[Observation],
        earlier: Option<&Trial<T>>,
    ) -> Result<Vec<WarmStart>> {
        let solver = &self.solver;
        let earlier = earlier.map(|trial| (trial.octaves, &trial.solutions));
        let lambda = self.lambda * octaves.exp2();
        parallel::try_map(observations.iter().enumerate(), |(index, observation)| {
            let mut problem = solver.problem(observation)?.times(octaves.exp2());
            let mut start = match earlier.and_then(|(octaves, solutions)| Some((octaves, solutions.get(index)?))) {
                Some((earlier_octaves, solution)) => {
                    if let Some(weight_function) = &mut problem.penalty.weight_function {
                        weight_function.rounds = weight_function.rounds.min(WARM_ROUNDS);
                    }
                    WarmStart { tau: solution.tau * (earlier_octaves - octaves).exp2(), ..solution.clone() }
                }
                None => solver.cold_start(&problem, observation)?,
            };
            ensure_converged(problem.solve_from(&mut start, &observation.measured, solver.stop, &|_| {})?, lambda)?;
            Ok(start)
        })
    }
}

/// The root mean square of the magnitudes within 8 robust standard deviations. That keeps all of Gaussian noise, and leaves
/// out the few held-out values that nothing else predicts, such as the lowest frequencies of a scan.
fn root_mean_square_of_inliers(magnitudes: Vec<f64>) -> f64 {
    let limit = 8.0 * mad_sigma(magnitudes.clone());
    mean(&Vec::from_iter(magnitudes.into_iter().filter(|&size| size <= limit).map(|size| size * size))).sqrt()
}

fn nearest<T>(trials: &[Trial<T>], octaves: f64) -> Option<&Trial<T>> {
    trials.iter().min_by(|a, b| (a.octaves - octaves).abs().total_cmp(&(b.octaves - octaves).abs()))
}

/// The fraction of a search that is shown as done after this many trials, since their number is not known beforehand.
fn progress_after(trials: usize) -> f64 {
    1.0 - 0.7_f64.powi(trials as i32)
}

/// Whether each value is kept in this fold. Every tenth one that is measured is held out.
fn fold_mask(observation: &Observation, fold: usize) -> Result<Vec<bool>> {
    let mut is_kept = vec![true; observation.len()];
    let measured = observation.informative_weights()?.into_iter().enumerate().filter(|&(_, weight)| weight > 0.0);
    measured.skip(fold).step_by(FOLDS).for_each(|(index, _)| is_kept[index] = false);
    Ok(is_kept)
}

/// The observations, which share an operator, with only the values that are kept, and with first guesses from those.
fn without_rows(observations: &[&Observation], is_kept: &[bool]) -> Result<Vec<Observation>> {
    let operator = observations[0].operator.with_rows(is_kept);
    let reduce = |&observation: &&Observation| {
        let held_out = (0..observation.len()).filter(|&index| is_kept.get(index) == Some(&false));
        let reduced = match &operator {
            Some(operator) => observation.clone().through(operator)?,
            None => observation.with_gaps_at(held_out),
        };
        reduced.with_first_guess()
    };
    observations.iter().map(reduce).collect()
}

/// `√ω (Aŵ − y)` for each value that is measured, with its index.
fn weighted_residuals(observation: &Observation, estimate: &[f64]) -> Result<Vec<(usize, f64)>> {
    let predicted = observation.operator.measure(&Signals::trusted(observation.signal_shape()?, estimate.to_vec()))?;
    let weights = observation.informative_weights()?.into_iter().enumerate().filter(|&(_, weight)| weight > 0.0);
    let residual = |index: usize| predicted.values()[index] - observation.values()[index];
    Ok(weights.map(|(index, weight)| (index, weight.sqrt() * residual(index))).collect())
}

/// The factor on a concave penalty's threshold that best predicts the operator's validation set, or 1 if it has none.
///
/// Without noise, SURE tells nothing, and the threshold is all that matters. `solver_at` gives the solver for a factor.
pub(crate) fn choose_threshold_factor(
    observations: &[Observation],
    solver_at: impl Fn(f64) -> Result<InverseSolver>,
    progress: &dyn Fn(f64),
) -> Result<f64> {
    let first = &observations[0];
    let Some(validation) = first.operator.built_in().and_then(|operator| operator.validation_weights()) else {
        return Ok(1.0);
    };
    let stride =
        (observations.len() * first.signal_shape()?.size()).div_ceil(VALIDATED_SAMPLES).min(observations.len());
    let complete = Vec::from_iter(observations.iter().skip(stride / 2).step_by(stride));
    let training = without_rows(&complete, &Vec::from_iter(validation.iter().map(|&weight| weight == 0.0)))?;

    let mut trials = 0;
    let loss = |octaves: f64| {
        let estimates = solver_at(octaves.exp2())?.solve(&training, &|_| {})?;
        let mut sum = f64::MIN_POSITIVE;
        for (observation, estimate) in complete.iter().zip(estimates) {
            let residuals = weighted_residuals(observation, &estimate.values)?;
            sum += residuals.into_iter().map(|(index, residual)| validation[index] * residual * residual).sum::<f64>();
        }
        trials += 1;
        progress(progress_after(trials));
        Ok(sum.ln())
    };
    Ok(LogSearch::new(loss).descend(0.0, &[0.75], -1.0..=1.0)?.exp2())
}
