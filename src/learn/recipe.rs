//! Recipes: the stages that the training loop goes through.

use std::f64::consts::PI;

use super::{Ingredient, Recipe, Settings};
use crate::gradient::Mode;
use crate::operator::OperatorKind;
use crate::signals::Shape;
use crate::solve::{Denoiser, Stop};

/// The iterations that a round takes on an image.
pub(super) const ITERATIONS_ON_IMAGES: usize = 8;

#[derive(Clone, Copy)]
pub(super) enum Schedule {
    /// `1 / (1 + decay · t)`
    Harmonic(f64),
    /// A short warm-up, then half a cosine down to zero.
    Cosine,
}

#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub steps: usize,
    pub step_size: f64,
    pub schedule: Schedule,
    pub stop: Stop,
    pub batch: usize,
    /// The noise level of this stage's batches.
    pub sigma: f64,
    /// Whether atoms are merged and pruned at its end.
    pub prunes: bool,
    /// If it learns a concave penalty, that penalty's step size over the weights'.
    pub penalty_step: Option<f64>,
    /// Whether the counts of rounds and iterations vary from step to step, so that the model relies on neither.
    pub varies: bool,
    /// Whether it trains through the measurement, and not by denoising.
    pub measures: bool,
}

/// Numbers in `[0, 1)` that cover it evenly over any few steps, in one of three independent ways.
fn spread(step: usize, way: usize) -> f64 {
    (0.5 + step as f64 * [2f64, 3.0, 5.0][way].sqrt()).fract()
}

impl Stage {
    /// With the noise level and the iterations of one step. Most steps have few iterations, and some have nearly three
    /// times the usual count.
    pub fn at(mut self, step: usize, sigma_range: Option<[f64; 2]>) -> Self {
        if let Some([least, most]) = sigma_range {
            self.sigma = least + spread(step, 0) * (most - least);
        }
        if self.varies {
            let octaves = 2.0 * spread(step, 1).powi(2) - 0.5;
            self.stop = Stop::Count((self.stop.limit() as f64 * octaves.exp2()).round() as usize);
        }
        self
    }

    pub fn extra_rounds_at(&self, step: usize) -> usize {
        usize::from(self.varies && spread(step, 2) >= 0.5)
    }

    pub fn step_size_at(&self, step: usize) -> f64 {
        let (step, steps) = (step as f64, self.steps as f64);
        self.step_size
            * match self.schedule {
                Schedule::Harmonic(decay) => 1.0 / (1.0 + decay * step),
                Schedule::Cosine => ((step + 1.0) / (0.03 * steps)).min(1.0) * 0.5 * (1.0 + (PI * step / steps).cos()),
            }
    }
}

/// What a recipe needs to know of the problem.
pub(super) struct Circumstances {
    pub operator: OperatorKind,
    pub is_image: bool,
    /// The samples of one signal.
    pub length: usize,
    pub has_clean: bool,
    /// The noise level of the pairs that training can make, at their least noisy or as given.
    pub sigma: f64,
    pub typical_deviation: f64,
}

impl Circumstances {
    /// A noisy target makes the gradient noisier, so it takes a larger batch.
    fn batch(&self, usual: usize) -> usize {
        if self.has_clean { usual } else { 3 * usual }
    }
}

pub(super) fn stages(settings: &Settings, given: &Circumstances) -> Vec<Stage> {
    let mut stages = match settings.recipe {
        Recipe::Paper => paper(settings, given),
        Recipe::Fast if settings.is_concave() && given.is_image => Vec::new(),
        Recipe::Fast => match given.operator {
            OperatorKind::Dense => atoms(settings, given),
            OperatorKind::Convolution => filters(given),
            OperatorKind::Graph => edges(given),
        },
    };
    let last = settings.is_concave().then(|| concave(given));
    stages.extend(last);
    stages.extend(settings.measurement.map(|_| measured(stages[stages.len() - 1], given)));
    let mut stages = as_asked(stages, settings);
    // However few the steps, the penalty and the measurement get some.
    for stage in stages.iter_mut().rev().take(1) {
        (stage.penalty_step, stage.measures) =
            (last.and_then(|last| last.penalty_step), settings.measurement.is_some());
    }
    stages
}

/// It goes on from the stage `before`, with fewer signals and no fast path.
fn measured(before: Stage, given: &Circumstances) -> Stage {
    let (step_size, iterations, batch) = match (given.is_image, before.penalty_step) {
        (true, Some(_)) => (0.2 * before.step_size, ITERATIONS_ON_IMAGES, 4),
        (true, None) => (3.0 * before.step_size, 40, 4),
        (false, Some(_)) => (before.step_size, 50, 16),
        (false, None) => (before.step_size, 150, if given.operator == OperatorKind::Convolution { 8 } else { 32 }),
    };
    Stage { penalty_step: before.penalty_step, ..stage(300, step_size, iterations, batch, given.sigma) }
}

/// On series, the atoms are found under ℓ1 first.
fn concave(given: &Circumstances) -> Stage {
    let (stage, penalty_step) = match given.operator {
        OperatorKind::Dense => (stage(500, 6e-4, 50, given.batch(96), given.sigma), 32.0),
        OperatorKind::Graph => (stage(300, 0.01, 50, given.batch(64), given.sigma), 2.0),
        OperatorKind::Convolution if given.is_image => {
            (Stage { varies: true, ..stage(6000, 0.007, ITERATIONS_ON_IMAGES, given.batch(4), given.sigma) }, 1.0)
        }
        OperatorKind::Convolution => (stage(500, 0.02, 60, 32, given.sigma), 1.0),
    };
    Stage { penalty_step: Some(penalty_step), ..stage }
}

/// For the parts of a given problem, whose step sizes are shares of each unknown's own size. Problems
/// differ too much for a fixed count of iterations: too few would be made up for by too strong a prior.
pub(super) fn stages_for_parts(settings: &Settings, window: Shape, sigma: f64) -> Vec<Stage> {
    let batch = ((1 << 13) / window.size()).clamp(2, 32);
    // An implicit gradient needs the active set to be right.
    let strictness = if settings.mode == Some(Mode::Implicit) { 1e-2 } else { 1.0 };
    let until_gap = |steps: usize, step_size: f64, gap: f64, limit: usize| Stage {
        stop: Stop::Gap { tolerance: strictness * gap, limit },
        ..stage(steps, step_size, limit, batch, sigma)
    };
    as_asked(vec![until_gap(300, 0.06, 3e-3, 1000), until_gap(100, 0.015, 3e-4, 3000)], settings)
}

/// For a learned discretisation of total variation.
pub(super) fn stages_for_kernels(settings: &Settings, sigma: f64) -> Vec<Stage> {
    as_asked(vec![stage(600, 0.01, 200, 6, sigma)], settings)
}

/// Rough solves, which are enough to tell the better of two points.
pub(super) fn monitor(window: Shape) -> Denoiser {
    Denoiser::new().tolerance(if window.is_image() { 1e-3 } else { 1e-4 }).iteration_limit(400)
}

fn as_asked(mut stages: Vec<Stage>, settings: &Settings) -> Vec<Stage> {
    let (planned, first_size): (usize, f64) = (stages.iter().map(|stage| stage.steps).sum(), stages[0].step_size);
    let (wanted, mut before) = (settings.steps.unwrap_or(planned), 0);
    for stage in &mut stages {
        let rescale = |steps: usize| (steps * wanted).div_ceil(planned);
        (stage.steps, before) = (rescale(before + stage.steps) - rescale(before), before + stage.steps);
        stage.step_size = settings.step_size.map_or(stage.step_size, |size| size * (stage.step_size / first_size));
        stage.stop = settings.iterations.map_or(stage.stop, Stop::Count);
        stage.varies &= settings.iterations.is_none();
        stage.batch = settings.batch.unwrap_or(stage.batch);
    }
    stages.retain(|stage| stage.steps > 0);
    stages
}

fn paper(settings: &Settings, given: &Circumstances) -> Vec<Stage> {
    let stop = if settings.mode.is_some_and(Mode::has_epsilon) { Stop::Count(100) } else { Stop::PAPER };
    let schedule = Schedule::Harmonic(settings.decay.unwrap_or(0.002));
    // A graph starts from more edges than were asked for.
    let prunes = given.operator == OperatorKind::Graph && settings.atoms.is_some();
    vec![Stage { schedule, stop, prunes, ..stage(10_000, 0.065, 1, 64, given.sigma) }]
}

fn stage(steps: usize, step_size: f64, iterations: usize, batch: usize, sigma: f64) -> Stage {
    Stage {
        steps,
        step_size,
        schedule: Schedule::Cosine,
        stop: Stop::Count(iterations),
        batch,
        sigma,
        prunes: false,
        penalty_step: None,
        varies: false,
        measures: false,
    }
}

/// Finds the atoms among too many, at the noise level where that is easiest. The survivors train
/// again there, without the faint atoms that covered for their flaws, and are polished at the real level.
fn atoms(settings: &Settings, given: &Circumstances) -> Vec<Stage> {
    // Noise can be taken away only where the clean signals are known.
    let easiest = (0.65 * given.typical_deviation).max(given.sigma / if given.has_clean { 8.0 } else { 1.0 });
    let sigma = if settings.uses(Ingredient::Continuation) { easiest } else { given.sigma };
    // Short signals have fewer weights to find. Smaller batches do nearly as well, given the full count of steps.
    let is_easy = given.length <= 64 && settings.steps.is_none();
    let (batch, iterations) = if is_easy { (given.batch(32), 12) } else { (given.batch(64), 16) };
    let mut stages = vec![Stage { prunes: true, ..stage(1100, 0.028, iterations, batch, sigma) }];
    if settings.uses(Ingredient::Retraining) {
        // Smaller batches leave more spare atoms, which larger steps wear away.
        let step_size = if is_easy { 0.03 } else { 0.02 };
        stages.push(Stage { prunes: true, ..stage(300, step_size, 40, batch, sigma) });
    }
    if settings.asks_for_frame() {
        // The frame starts far from the atoms found, so it needs more than a polish.
        stages.push(stage(1000, 0.0015, 60, given.batch(64), given.sigma));
    } else if settings.uses(Ingredient::Polish) {
        stages.push(stage(300, 0.005, 80, given.batch(64), given.sigma));
    }
    stages
}

fn edges(given: &Circumstances) -> Vec<Stage> {
    vec![
        Stage { prunes: true, ..stage(400, 0.04, 40, given.batch(64), given.sigma) },
        stage(200, 0.02, 100, given.batch(64), given.sigma),
    ]
}

/// Few iterations shape the filters cheaply; more then fit them to the converged denoiser.
fn filters(given: &Circumstances) -> Vec<Stage> {
    if given.is_image {
        vec![stage(2600, 7e-4, 20, 6, given.sigma), stage(200, 1e-4, 32, 16, given.sigma)]
    } else {
        vec![stage(400, 0.04, 60, 32, given.sigma), stage(100, 0.01, 300, 32, given.sigma)]
    }
}
