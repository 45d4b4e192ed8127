//! One training run with its history and its scores. Every experiment and every sweep is made of such runs.

use std::ops::ControlFlow;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::task::{Synthetic, Task, scoring_denoiser};
use crate::data::{Recovery, TrainingData};
use crate::error::{Error, Result};
use crate::frontend::{Description, start_training};
use crate::gradient::Mode;
use crate::io::with_file_context;
use crate::learn::{HistoryPoint, Learner, Model, Scores, Settings, Training};
use crate::operator::Dictionary;
use crate::pipeline::Reporter;

/// A run counts as diverged if its loss exceeds that of no denoising by this factor. The factor is a heuristic, with
/// room for a run that merely learns nothing and ends a little above 1.
const DIVERGENCE_FACTOR: f64 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Run {
    /// The name of the run in a legend or a table for people.
    pub label: String,
    pub description: Description,
    /// Whether the outcome has the dictionary at each point of the history.
    #[serde(skip)]
    pub keeps_snapshots: bool,
}

/// The result of a run. A sweep stores it as JSON, and repeats a run whose file it cannot read.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub run: Run,
    /// The run's description with its main defaults spelled out.
    pub trained: Description,
    pub steps: usize,
    /// The number of samples in each signal or window that the losses are about.
    pub length: usize,
    pub diverged: bool,
    /// The validation loss of the learned dictionary.
    pub loss: f64,
    pub tv_loss: f64,
    pub zero_loss: f64,
    /// The number of true atoms that were recovered and their mean cosine, if the true dictionary is known.
    pub recovery: Option<(usize, f64)>,
    pub warnings: Vec<String>,
    pub dictionary: Dictionary,
    pub history: Vec<HistoryPoint>,
    /// The losses of TV and of `D = 0` on the history's validation signals, if they are known.
    pub history_baselines: Option<[f64; 2]>,
    /// The time spent training up to each point of the history, and in all, without the time spent on validation.
    pub history_seconds: Vec<f64>,
    pub seconds: f64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub snapshots: Vec<Dictionary>,
}

/// Generates or reads the signals of a run.
pub(super) fn training_data(description: &Description, reporter: Reporter<'_>) -> Result<TrainingData> {
    Synthetic::of(description)?.map_or_else(|| description.read_data(reporter), |signals| signals.training_data())
}

/// Checks a run against its data, and returns it at step 0.
pub(super) fn start<'a>(
    description: &Description,
    data: &'a TrainingData,
    reporter: Reporter<'_>,
) -> Result<Training<'a>> {
    let training = start_training(&description.read_learner(data, reporter)?, data, reporter);
    match description.source() {
        Some(file) => with_file_context(file, training),
        None => training,
    }
}

impl Run {
    /// A run of this learner on the data of `signals`.
    pub fn new(label: impl Into<String>, signals: &Description, learner: Learner) -> Self {
        let description = Description { settings: learner.settings, ..signals.clone() };
        Self { label: label.into(), description, keeps_snapshots: false }
    }

    pub fn with_snapshots(self) -> Self {
        Self { keeps_snapshots: true, ..self }
    }

    pub fn settings(&self) -> &Settings {
        &self.description.settings
    }

    pub fn mode(&self) -> Mode {
        self.settings().mode.unwrap_or(Mode::Reverse)
    }

    pub fn name(&self) -> String {
        self.description.name()
    }

    /// The task that scores the run against the true dictionary, if it denoises whole generated signals. Any other run is
    /// scored as `learn` scores it.
    fn scoring_task(&self) -> Result<Option<Task>> {
        let denoises_whole_signals = !self.description.has_measurement() && self.settings().window.is_none();
        Synthetic::of(&self.description)?.filter(|_| denoises_whole_signals).map(|signals| signals.task()).transpose()
    }

    /// Takes a training of this run from its [`start`] to its end, and returns its outcome and its model. `progress` is
    /// called with the fraction that is done, and may interrupt the run.
    pub fn execute(
        &self,
        mut training: Training<'_>,
        progress: &(dyn Fn(f64) -> ControlFlow<()> + Sync),
    ) -> Result<(Outcome, Model)> {
        let task = self.scoring_task()?;
        if let Some(task) = &task {
            training.validate_on(task.validation.clone());
        }
        let started = Instant::now();
        let seconds_so_far = |training: &Training<'_>| (started.elapsed() - training.validation_time).as_secs_f64();
        let mut history_seconds = vec![0.0];
        let mut snapshots = Vec::from_iter(self.keeps_snapshots.then(|| training.dictionary()));
        let ended = training.run(|training| {
            if training.history().len() > history_seconds.len() {
                history_seconds.push(seconds_so_far(training));
                snapshots.extend(self.keeps_snapshots.then(|| training.dictionary()));
            }
            progress(training.steps_taken() as f64 / training.total_steps() as f64)
        });
        let seconds = seconds_so_far(&training);
        let overflowed = match ended {
            Ok(()) if !training.is_finished() => return Err(Error::Interrupted),
            Ok(()) => false,
            Err(Error::Overflow) => true,
            Err(error) => return Err(error),
        };

        let dictionary = training.best_dictionary();
        let score = |dictionary: &Dictionary| match &task {
            Some(Task { validation, tv_loss, zero_loss, .. }) => {
                let loss = validation.loss(scoring_denoiser(), dictionary)?;
                Ok(Scores { loss, tv_loss: *tv_loss, zero_loss: *zero_loss, shortfall: None })
            }
            None => training.scores_of(dictionary),
        };
        // A dictionary that has grown too large to solve with is scored as `D = 0`.
        let scores @ Scores { loss, tv_loss, zero_loss, .. } =
            score(&dictionary).or_else(|error| if overflowed { score(&dictionary.times(0.0)) } else { Err(error) })?;
        let recover = |task: &Task| {
            let shape = task.validation.noisy.shape();
            Recovery::new(&dictionary.to_matrix(shape)?, &task.tv.to_matrix(shape)?)
        };
        let recovery = task.as_ref().filter(|task| task.knows_truth).map(recover).transpose()?;
        let model = training.model_of(dictionary.clone(), scores);
        let outcome = Outcome {
            run: self.clone(),
            trained: self.description.as_trained(&training),
            steps: training.steps_taken(),
            length: task.as_ref().map_or(training.window(), |task| task.validation.noisy.shape()).size(),
            diverged: overflowed || loss > DIVERGENCE_FACTOR * zero_loss,
            loss,
            tv_loss,
            zero_loss,
            recovery: recovery.map(|recovery| (recovery.atoms_recovered, recovery.mean_cosine)),
            warnings: training.gradient_warnings(),
            dictionary,
            history: training.history().to_vec(),
            history_baselines: task.map(|task| [task.tv_loss, task.zero_loss]),
            history_seconds,
            seconds,
            snapshots,
        };
        Ok((outcome, model))
    }
}

impl Outcome {
    pub fn sigma(&self) -> f64 {
        self.trained.sigma.unwrap_or_default()
    }

    /// The first snapshot whose loss is more than halfway from that of `D = 0` to that of TV.
    pub fn half_trained(&self) -> Option<&Dictionary> {
        let halfway = 0.5 * (self.zero_loss + self.tv_loss);
        self.snapshots
            .get(self.history.iter().position(|point| point.validation_loss.is_some_and(|loss| loss < halfway))?)
    }

    /// The number of atoms that the learned dictionary has.
    pub fn atoms(&self) -> usize {
        self.dictionary.weights().ncols()
    }

    pub fn loss_over_tv(&self) -> f64 {
        self.loss / self.tv_loss
    }

    pub fn atoms_recovered(&self) -> f64 {
        self.recovery.map_or(f64::NAN, |(count, _)| count as f64)
    }

    pub fn mean_cosine(&self) -> f64 {
        self.recovery.map_or(f64::NAN, |(_, cosine)| cosine)
    }

    /// The products with `D` that all the gradients took.
    pub fn products(&self) -> u64 {
        self.history.last().map_or(0, |point| point.products)
    }
}
