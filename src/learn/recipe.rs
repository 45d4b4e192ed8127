//! Recipes: the stages that the training loop goes through.

use std::f64::consts::PI;

use super::{Ingredient, Settings};
use crate::gradient::Mode;
use crate::named::named_enum;
use crate::operator::OperatorKind;
use crate::solve::Stop;

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

named_enum! {
    /// How to train.
    #[derive(Default)]
    pub enum Recipe {
        /// Whitened Adam from an over-complete start, pruned and polished. Nothing to tune.
        #[default]
        Fast = "fast",
        /// The paper's projected stochastic descent, with the settings of its figures 1 and 2.
        Paper = "paper",
    }
}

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
}

impl Stage {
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
pub(super) struct Task {
    pub operator: OperatorKind,
    pub is_image: bool,
    pub has_clean: bool,
    /// The noise level of the pairs that training can make, at their least noisy or as given.
    pub sigma: f64,
    pub typical_deviation: f64,
}

pub(super) fn stages(settings: &Settings, task: &Task) -> Vec<Stage> {
    let mut stages = match settings.recipe {
        Recipe::Paper => paper(settings, task),
        Recipe::Fast if task.operator == OperatorKind::Convolution => filters(task),
        Recipe::Fast => discovery(settings, task),
    };
    let (planned, first_size): (usize, f64) = (stages.iter().map(|stage| stage.steps).sum(), stages[0].step_size);
    let (wanted, mut before) = (settings.steps.unwrap_or(planned), 0);
    for stage in &mut stages {
        let rescale = |steps: usize| (steps * wanted).div_ceil(planned);
        (stage.steps, before) = (rescale(before + stage.steps) - rescale(before), before + stage.steps);
        stage.step_size = settings.step_size.map_or(stage.step_size, |size| size * (stage.step_size / first_size));
        stage.stop = settings.iterations.map_or(stage.stop, Stop::Count);
        stage.batch = settings.batch.unwrap_or(stage.batch);
    }
    stages.retain(|stage| stage.steps > 0);
    stages
}

fn paper(settings: &Settings, task: &Task) -> Vec<Stage> {
    let stop = if settings.mode == Some(Mode::Smoothed) { Stop::Count(100) } else { Stop::PAPER };
    let schedule = Schedule::Harmonic(settings.decay.unwrap_or(0.002));
    vec![Stage { steps: 10_000, step_size: 0.065, schedule, stop, batch: 64, sigma: task.sigma, prunes: false }]
}

fn stage(steps: usize, step_size: f64, iterations: usize, batch: usize, sigma: f64) -> Stage {
    Stage { steps, step_size, schedule: Schedule::Cosine, stop: Stop::Count(iterations), batch, sigma, prunes: false }
}

/// Finds the atoms or edges among too many, at the noise level where that is easiest, and then
/// polishes the survivors at the real one.
fn discovery(settings: &Settings, task: &Task) -> Vec<Stage> {
    let easiest = (knob("RHO", 0.6) * task.typical_deviation).max(task.sigma / if task.has_clean { 8.0 } else { 1.0 });
    let sigma = if settings.uses(Ingredient::Continuation) { easiest } else { task.sigma };
    // A noisy target makes the gradient noisier.
    let batch = if task.has_clean { 64 } else { knob("NB", 256.) as usize };
    let k = |n: &str, d: f64| knob(n, d) as usize;
    let mut stages = vec![
        Stage { prunes: true, ..stage(k("S1", 1000.), knob("R1", 0.04), k("K1", 60.), batch, sigma) },
        Stage { prunes: true, ..stage(k("S2", 200.), knob("R2", 0.01), k("K2", 100.), batch, sigma) },
    ];
    if settings.uses(Ingredient::Polish) {
        stages.push(stage(k("S3", 400.), knob("R3", 0.005), k("K3", 150.), batch, task.sigma));
    }
    stages
}

/// Few iterations shape the filters cheaply; more then fit them to the converged denoiser.
fn filters(task: &Task) -> Vec<Stage> {
    let sigma = task.sigma;
    let k = |n: &str, d: f64| knob(n, d) as usize;
    if task.is_image {
        vec![
            stage(k("S1", 3000.), knob("R1", 0.002), k("K1", 20.), k("B1", 8.), sigma),
            stage(k("S2", 500.), knob("R2", 0.0005), k("K2", 50.), k("B2", 16.), sigma),
        ]
    } else {
        vec![
            stage(k("S1", 600.), knob("R1", 0.04), k("K1", 100.), 32, sigma),
            stage(k("S2", 200.), knob("R2", 0.01), k("K2", 400.), 32, sigma),
        ]
    }
}
