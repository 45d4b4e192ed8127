//! Learning through a measurement. A prior is first learned by denoising, at the level of error that the restoration
//! works against, where the fast paths apply. The last stage then trains it on the restoration itself.

use rand::RngExt;

use super::{Scores, Settings};
use crate::data::Split;
use crate::error::Result;
use crate::gradient::Gradient;
use crate::operator::{Dictionary, Prior};
use crate::problem::Problem;
use crate::random::{Purpose, Random, stream, with_noise};
use crate::restore::{Degradation, ExtraWork, Levels, Prescription, Scene};
use crate::signals::{Shape, Signals};
use crate::solve::{Denoiser, Fista, Report, WarmStart};
use crate::tune::{Sample, downhill};

pub(super) struct RestoringTask {
    degradation: Degradation,
    mask_fraction: Option<f64>,
    sigma: f64,
    pub levels: Levels,
    tuning: Exercise,
    monitoring: Exercise,
}

/// Clean windows, and how they came out of the measurement.
struct Exercise {
    clean: Signals,
    degradation: Degradation,
    measured: Signals,
    scenes: Vec<Scene>,
}

fn clean_of(sample: Sample) -> Signals {
    sample.clean.expect("a restoring task is given clean signals")
}

/// Fewer than in denoising, since each solve takes longer.
fn scoring_count(window: Shape) -> usize {
    ((1 << 14) / window.size()).clamp(16, 256)
}

impl Exercise {
    fn new(
        degradation: &Degradation,
        mask_fraction: Option<f64>,
        sigma: f64,
        clean: Signals,
        random: &mut Random,
    ) -> Result<Self> {
        let (measured, mut degradation) =
            (with_noise(&degradation.measure(&clean)?, sigma, random), degradation.clone());
        if let Some(fraction) = mask_fraction {
            let shape = measured.shape();
            let area = shape.height * shape.width;
            let mask = |_| {
                let mut known = Vec::from_iter((0..area).map(|_| f64::from(!random.random_bool(fraction))));
                known[random.random_range(0..area)] = 1.0;
                known.repeat(shape.planes)
            };
            degradation = degradation.weights(Signals::trusted(shape, (0..clean.count()).flat_map(mask).collect()))?;
        }
        Ok(Self { scenes: Scene::each_of(&degradation, &measured)?, clean, degradation, measured })
    }

    fn loss(&self, estimates: &Signals) -> Result<f64> {
        estimates.loss(&self.degradation.framed(&self.clean))
    }
}

impl RestoringTask {
    /// The split's signals must be clean.
    pub fn new(settings: &Settings, degradation: Degradation, split: &Split<'_>) -> Result<Self> {
        let (count, mask_fraction, sigma) = (scoring_count(split.window), settings.mask_fraction, split.sigma);
        let exercise = |sample, index| {
            Exercise::new(
                &degradation,
                mask_fraction,
                sigma,
                clean_of(sample),
                &mut stream(settings.seed, Purpose::Noise, index),
            )
        };
        let (tuning, monitoring) = (exercise(split.tuning(count), 0)?, exercise(split.monitoring(count), 1)?);
        Ok(Self { levels: Levels::of(&tuning.scenes, sigma)?, degradation, mask_fraction, sigma, tuning, monitoring })
    }

    /// What turns a denoiser for the level of error into the prior of the restoration.
    pub fn factor(&self) -> f64 {
        (self.levels.sigma / self.levels.error).powi(2)
    }

    pub fn extra_work(&self) -> ExtraWork {
        ExtraWork::usual(&self.degradation, self.levels)
    }

    /// Of a restoration as a user would run it, but for a lower limit.
    fn score(
        &self,
        exercise: &Exercise,
        (dictionary, is_grouped): (Dictionary, bool),
        tolerance: Option<f64>,
    ) -> Result<(f64, Report)> {
        let denoiser = tolerance.into_iter().fold(Denoiser::new().iteration_limit(5000), Denoiser::tolerance);
        let prescription = Prescription::new(dictionary, None, denoiser, &exercise.scenes[0], self.levels)?;
        let solution = prescription.grouped(is_grouped).restore(&exercise.scenes, &|_| {})?;
        Ok((exercise.loss(&solution.denoised)?, solution.summary()))
    }

    /// A model that counts its iterations keeps to its count.
    fn rough_loss(&self, exercise: &Exercise, dictionary: Dictionary, is_grouped: bool) -> Result<f64> {
        let is_counted = dictionary.penalty().is_some_and(|penalty| penalty.weight_function.iterations.is_some());
        let tolerance = if exercise.clean.shape().is_image() { 0.1 } else { 1e-2 };
        Ok(self.score(exercise, (dictionary, is_grouped), (!is_counted).then_some(tolerance))?.0)
    }

    pub fn monitoring_loss(&self, dictionary: Dictionary) -> Result<f64> {
        self.rough_loss(&self.monitoring, dictionary, false)
    }

    /// The factor on the dictionary that restores training signals best.
    pub fn best_factor(&self, dictionary: &Dictionary, is_grouped: bool) -> Result<f64> {
        let loss = |octaves: f64| {
            Ok(self.rough_loss(&self.tuning, dictionary.times(octaves.exp2()), is_grouped)?.max(1e-300).ln())
        };
        Ok(downhill(loss, 0.0, None, 0.5, -8.0..=12.0)?.exp2())
    }

    /// Through iterations from the first guess.
    pub fn gradient(
        &self,
        settings: &Settings,
        problem: Problem,
        solver: Fista,
        batch: Sample,
        random: &mut Random,
    ) -> Result<Gradient> {
        let Exercise { clean, degradation, measured, scenes } =
            Exercise::new(&self.degradation, self.mask_fraction, self.sigma, clean_of(batch), random)?;
        let WarmStart { estimate, tau, .. } =
            problem.warm_start_at(clean.shape(), scenes.iter().flat_map(Scene::start).collect(), self.levels.error)?;
        let guesses = Signals::trusted(clean.shape(), estimate);
        let emphasis = degradation.frame_of(&clean);
        let differentiator = settings.differentiator(Fista { guess: Some((guesses, tau)), ..solver });
        problem.measurement(degradation).gradient_with(&differentiator, &measured, &clean, emphasis.as_ref())
    }

    /// Beside isotropic total variation, and the first guess.
    pub fn scores(&self, dictionary: &Dictionary, split: &Split<'_>, seed: u64) -> Result<Scores> {
        let clean = clean_of(split.held_out(2 * scoring_count(split.window)));
        let held_out = Exercise::new(
            &self.degradation,
            self.mask_fraction,
            self.sigma,
            clean,
            &mut stream(seed, Purpose::Noise, 2),
        )?;
        let tolerance = (!split.window.is_image()).then_some(1e-3);
        let (loss, learned) = self.score(&held_out, (dictionary.clone(), false), tolerance)?;
        let guesses = held_out.scenes.iter().flat_map(|scene| scene.guess.values()).copied().collect();
        let zero_loss = held_out.loss(&Signals::trusted(held_out.scenes[0].guess.shape(), guesses))?;

        // Total variation takes the planes of a colour image one by one.
        let apart = |exercise: &Exercise, index: usize| {
            let planes = crate::signals::opponent_planes(&exercise.clean);
            Exercise::new(
                &self.degradation,
                self.mask_fraction,
                self.sigma,
                planes,
                &mut stream(seed, Purpose::Noise, index),
            )
        };
        let grey = Self {
            degradation: self.degradation.clone(),
            tuning: apart(&self.tuning, 0)?,
            monitoring: apart(&held_out, 2)?,
            ..*self
        };
        let (plane, is_grouped) = (grey.tuning.clean.shape(), split.window.is_image());
        let tv = Prior::Tv.dictionary(plane)?.times(self.factor() * self.levels.error);
        let tv = tv.times(grey.best_factor(&tv, is_grouped)?);
        let (tv_loss, of_tv) = grey.score(&grey.monitoring, (tv, is_grouped), tolerance)?;
        let short = [learned, of_tv].into_iter().filter(|report| report.status.fell_short());
        let shortfall = short.map(|report| report.relative_gap()).reduce(f64::max);
        Ok(Scores { loss, tv_loss: tv_loss * split.window.planes as f64, zero_loss, shortfall })
    }
}
