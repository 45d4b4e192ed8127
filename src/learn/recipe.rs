//! The recipes, each of which is a list of stages for the training loop.
//!
//! The paper's numbers are those of its authors' scripts. The others are heuristics: `docs/learning.md` has the
//! studies of the dense recipe, and the results on graphs and filters.

use std::f64::consts::PI;

use super::{Ingredient, Recipe, Settings};
use crate::gradient::Mode;
use crate::operator::{Dictionary, OperatorKind};
use crate::signals::Shape;
use crate::solve::{Denoiser, Stop};

/// The FISTA iterations in each reweighting round of a concave penalty on images.
pub(super) const IMAGE_ROUND_ITERATIONS: usize = 8;
/// The cosine schedule warms up linearly over this fraction of a stage, while Adam's moments are still rough.
const WARM_UP_FRACTION: f64 = 0.03;
/// Atoms are easiest to find at a noise level of this multiple of the signals' median deviation.
const EASIEST_RELATIVE_SIGMA: f64 = 0.65;
/// With clean signals, the search for atoms may lower the noise by up to this factor.
const MAX_NOISE_REDUCTION: f64 = 8.0;

#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub steps: usize,
    pub step_size: f64,
    /// With a decay, step `t` has size `step_size / (1 + decay · t)`. Without one, the schedule is half a cosine.
    decay: Option<f64>,
    /// The stopping criterion of the inner solves.
    pub stop: Stop,
    pub batch: usize,
    /// The noise level of the batches.
    pub sigma: f64,
    /// Whether atoms are merged and pruned at the end of the stage.
    pub prunes: bool,
    /// The step size of a concave penalty relative to that of the weights, if the stage learns one.
    pub penalty_step: Option<f64>,
    /// Whether the numbers of rounds and iterations vary from step to step, so that the model relies on neither.
    pub varies_iterations: bool,
    /// Whether the stage trains through the measurement, and not by denoising.
    pub restores: bool,
    pub may_stop_early: bool,
}

/// Returns a term of the Weyl sequence of `√prime`, which covers `[0, 1)` evenly over any few steps.
fn weyl(prime: f64, step: usize) -> f64 {
    (0.5 + step as f64 * prime.sqrt()).fract()
}

impl Stage {
    fn new(steps: usize, step_size: f64, iterations: usize, batch: usize, sigma: f64) -> Self {
        Self {
            steps,
            step_size,
            decay: None,
            stop: Stop::Count(iterations),
            batch,
            sigma,
            prunes: false,
            penalty_step: None,
            varies_iterations: false,
            restores: false,
            may_stop_early: true,
        }
    }

    /// Returns the stage with the noise level and the iterations of one step. Iterations that vary lie between 0.7 and
    /// 2.8 times the stage's, and mostly at the low end.
    pub fn for_step(mut self, step: usize, sigma_range: Option<[f64; 2]>) -> Self {
        if let Some([min, max]) = sigma_range {
            self.sigma = min + weyl(2.0, step) * (max - min);
        }
        if self.varies_iterations {
            let octaves = 2.0 * weyl(3.0, step).powi(2) - 0.5;
            self.stop = Stop::Count((self.stop.limit() as f64 * octaves.exp2()).round() as usize);
        }
        self
    }

    /// Returns what the stage's signals are divided by.
    pub fn unit(&self, settings: &Settings) -> f64 {
        if settings.is_fast() { self.sigma } else { settings.paper_unit.unwrap_or(1.0) }
    }

    /// Returns the factor that turns the stage's weights into a denoiser for noise of level `sigma`, in the data's units.
    pub fn factor_to_data_units(&self, settings: &Settings, sigma: f64) -> f64 {
        self.unit(settings) * (sigma / self.sigma)
    }

    pub fn extra_rounds_at(&self, step: usize) -> usize {
        usize::from(self.varies_iterations && weyl(5.0, step) >= 0.5)
    }

    pub fn step_size_at(&self, step_in_stage: usize) -> f64 {
        let (t, steps) = (step_in_stage as f64, self.steps as f64);
        let factor = match self.decay {
            Some(decay) => 1.0 / (1.0 + decay * t),
            None => ((t + 1.0) / (WARM_UP_FRACTION * steps)).min(1.0) * 0.5 * (1.0 + (PI * t / steps).cos()),
        };
        self.step_size * factor
    }
}

/// What the recipes for a dictionary depend on.
pub(super) struct RecipeInputs<'a> {
    pub settings: &'a Settings,
    /// The user's starting dictionary.
    pub init: Option<&'a Dictionary>,
    /// Whether that was learned through a measurement.
    pub init_restores: bool,
    pub operator: OperatorKind,
    pub window: Shape,
    pub has_clean: bool,
    /// The noise level of the training inputs.
    pub sigma: f64,
    /// The signals' standard deviation along their median principal direction.
    pub median_deviation: f64,
}

impl RecipeInputs<'_> {
    pub fn stages(&self) -> Vec<Stage> {
        let settings = self.settings;
        let mut stages = if settings.recipe == Recipe::Paper { vec![self.paper_stage()] } else { self.l1_stages() };
        if let Some(init) = self.init {
            stages.retain(|_| init.penalty().is_none());
            stages.iter_mut().for_each(|stage| stage.prunes = false);
        }
        let concave = settings.is_concave().then(|| self.concave_stage());
        stages.extend(concave);
        if settings.measurement.is_some() {
            let restoring = self.restoring_stage(stages[stages.len() - 1]);
            // Training to denoise would undo what a start has learned through a measurement.
            if self.init_restores && self.init.is_some_and(|init| init.penalty().is_some() == settings.is_concave()) {
                stages.clear();
            }
            stages.push(restoring);
        }
        let mut stages = with_user_settings(stages, settings);
        // However few the steps, the last stage that is left trains the penalty and uses the measurement.
        if let Some(last) = stages.last_mut() {
            last.penalty_step = concave.and_then(|stage| stage.penalty_step);
            last.restores = settings.measurement.is_some();
        }
        stages
    }

    fn stage(&self, steps: usize, step_size: f64, iterations: usize, batch: usize) -> Stage {
        Stage::new(steps, step_size, iterations, batch, self.sigma)
    }

    /// Noisy targets make the gradient noisier, so they take a larger batch.
    fn batch(&self, with_clean: usize) -> usize {
        if self.has_clean { with_clean } else { 3 * with_clean }
    }

    fn paper_stage(&self) -> Stage {
        let stop = if self.settings.mode.is_some_and(Mode::has_epsilon) { Stop::Count(100) } else { Stop::PAPER };
        let decay = Some(self.settings.decay.unwrap_or(0.002));
        // A graph starts from more edges than were asked for.
        let prunes = self.operator == OperatorKind::Graph && self.settings.atoms.is_some();
        Stage { decay, stop, prunes, ..self.stage(10_000, 0.065, 1, 64) }
    }

    /// Returns the fast recipe's stages under the ℓ1 penalty. Few iterations shape the atoms cheaply, and more then fit
    /// them to the converged denoiser. A concave penalty on images needs no such start.
    fn l1_stages(&self) -> Vec<Stage> {
        match (self.operator, self.window.is_image()) {
            (OperatorKind::Dense | OperatorKind::Sparse, _) => self.dense_stages(),
            (OperatorKind::Graph, _) => vec![
                Stage { prunes: true, ..self.stage(400, 0.04, 40, self.batch(64)) },
                self.stage(200, 0.02, 100, self.batch(64)),
            ],
            (OperatorKind::Convolution, false) => vec![self.stage(400, 0.04, 60, 32), self.stage(100, 0.01, 300, 32)],
            (OperatorKind::Convolution, true) if self.settings.is_concave() => Vec::new(),
            (OperatorKind::Convolution, true) => vec![self.stage(2600, 7e-4, 20, 6), self.stage(200, 1e-4, 32, 16)],
        }
    }

    /// The first stage finds the atoms among too many, at the easiest noise level. The second retrains those that are
    /// kept, without the weak atoms that made up for their flaws. The third fine-tunes them at the real noise level.
    fn dense_stages(&self) -> Vec<Stage> {
        let settings = self.settings;
        let min_sigma = if self.has_clean { self.sigma / MAX_NOISE_REDUCTION } else { self.sigma };
        let easiest = (EASIEST_RELATIVE_SIGMA * self.median_deviation).max(min_sigma);
        let sigma = if settings.uses(Ingredient::Continuation) { easiest } else { self.sigma };
        // Short signals do nearly as well with smaller batches, given all the steps: with 300 they lost up to 15%.
        // Those batches leave more spare atoms, which larger steps in the retraining remove.
        let is_easy = self.window.size() <= 64 && settings.steps.is_none();
        let (batch, iterations, retraining_step) = if is_easy { (32, 12, 0.03) } else { (64, 16, 0.02) };
        let mut stages = vec![Stage { prunes: true, sigma, ..self.stage(1100, 0.028, iterations, self.batch(batch)) }];
        if settings.uses(Ingredient::Retraining) {
            stages.push(Stage { prunes: true, sigma, ..self.stage(300, retraining_step, 40, self.batch(batch)) });
        }
        if settings.asks_for_frame() {
            // A frame starts far from the atoms that were found, so it needs more than fine-tuning.
            stages.push(self.stage(1000, 0.0015, 60, self.batch(64)));
        } else if settings.uses(Ingredient::Polish) {
            stages.push(self.stage(300, 0.005, 80, self.batch(64)));
        }
        stages
    }

    fn concave_stage(&self) -> Stage {
        let is_image = self.window.is_image();
        let (stage, penalty_step) = match self.operator {
            OperatorKind::Dense | OperatorKind::Sparse => (self.stage(500, 6e-4, 50, self.batch(96)), 32.0),
            OperatorKind::Graph => (self.stage(300, 0.01, 50, self.batch(64)), 2.0),
            OperatorKind::Convolution if is_image => {
                (self.stage(6000, 0.007, IMAGE_ROUND_ITERATIONS, self.batch(4)), 1.0)
            }
            OperatorKind::Convolution => (self.stage(500, 0.02, 60, 32), 1.0),
        };
        Stage { penalty_step: Some(penalty_step), varies_iterations: is_image, ..stage }
    }

    /// The stage that trains through the measurement has no fast path, so its batches are small.
    fn restoring_stage(&self, previous: Stage) -> Stage {
        let (relative_step, iterations, batch) = match (self.window.is_image(), self.settings.is_concave()) {
            (true, true) => (0.2, IMAGE_ROUND_ITERATIONS, 4),
            (true, false) => (3.0, 40, 4),
            (false, true) => (1.0, 50, 16),
            (false, false) => (1.0, 150, if self.operator == OperatorKind::Convolution { 8 } else { 32 }),
        };
        let stage = self.stage(300, relative_step * previous.step_size, iterations, batch);
        Stage { penalty_step: previous.penalty_step, ..stage }
    }
}

/// Returns the stages for the parts of a given problem, whose step sizes are fractions of each unknown's magnitude.
/// Solves stop by their duality gap, since too few iterations would be made up for by too strong a prior.
pub(super) fn parts_stages(settings: &Settings, window: Shape, sigma: f64) -> Vec<Stage> {
    let batch = ((1 << 13) / window.size()).clamp(2, 32);
    // An implicit gradient needs the right active set.
    let tightening = if settings.mode == Some(Mode::Implicit) { 1e-2 } else { 1.0 };
    let until_gap = |steps: usize, step_size: f64, gap: f64, limit: usize| Stage {
        stop: Stop::Gap { tolerance: tightening * gap, limit },
        ..Stage::new(steps, step_size, limit, batch, sigma)
    };
    with_user_settings(vec![until_gap(300, 0.06, 3e-3, 1000), until_gap(100, 0.015, 3e-4, 3000)], settings)
}

pub(super) fn discretisation_stage(settings: &Settings, sigma: f64) -> Stage {
    with_user_settings(vec![Stage::new(600, 0.01, 200, 6, sigma)], settings)[0]
}

/// Returns a denoiser whose rough solves are enough to tell the better of two points.
pub(super) fn monitoring_denoiser(window: Shape) -> Denoiser {
    Denoiser::new().tolerance(if window.is_image() { 1e-3 } else { 1e-4 }).iteration_limit(400)
}

/// Applies the user's overrides. The stages keep the ratios of their steps and of their step sizes, and a stage that is
/// left with no steps is dropped.
fn with_user_settings(mut stages: Vec<Stage>, settings: &Settings) -> Vec<Stage> {
    let planned: usize = stages.iter().map(|stage| stage.steps).sum();
    let rescale = |steps: usize| (steps * settings.steps.unwrap_or(planned)).div_ceil(planned);
    let first_step_size = stages[0].step_size;
    let mut end = 0;
    for stage in &mut stages {
        end += stage.steps;
        stage.steps = rescale(end) - rescale(end - stage.steps);
        stage.step_size = settings.step_size.map_or(stage.step_size, |size| size * (stage.step_size / first_step_size));
        stage.stop = settings.iterations.map_or(stage.stop, Stop::Count);
        // A batch that serves several steps is that much larger, since the atoms are not found from fewer signals.
        stage.batch = settings.batch.unwrap_or(stage.batch * settings.steps_per_batch());
        stage.varies_iterations &= settings.iterations.is_none();
        stage.may_stop_early = settings.steps.is_none();
    }
    stages.retain(|stage| stage.steps > 0);
    stages
}
