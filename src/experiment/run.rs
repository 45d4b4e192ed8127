//! One training run with its loss curve and its scores. Every experiment and every sweep is made of such runs.

use std::ops::ControlFlow;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::task::{Synthetic, Task, scoring_denoiser};
use crate::data::Recovery;
use crate::error::{Error, Result};
use crate::gradient::{DEFAULT_EPSILON, Mode};
use crate::io::{ResultTable, row};
use crate::learn::{Constraint, Learner, Settings, Training};
use crate::operator::{Dictionary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::signals::mean;
use crate::solve::{Denoiser, Engine};

/// The number of times that a loss curve is sampled after its start. Each time costs a pass over the validation set.
const CURVE_POINTS: usize = 40;
/// A run counts as diverged if its loss exceeds that of no denoising by this factor. The factor is a heuristic, with
/// room for a run that merely learns nothing and ends a little above 1.
const DIVERGENCE_FACTOR: f64 = 2.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Run {
    /// The name of the run in a figure's legend.
    pub label: String,
    /// The signals to generate, or `None` to use the user's.
    pub signals: Option<Synthetic>,
    pub settings: Settings,
    pub draws_curve: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct CurvePoint {
    pub step: usize,
    /// The time spent training so far, without the time spent on validation.
    pub seconds: f64,
    /// The mean loss of the batches since the previous point.
    pub training_loss: Option<f64>,
    pub validation_loss: f64,
}

/// The result of a run. A sweep stores it as JSON, so the names of its fields are part of a file format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub run: Run,
    pub constraint: Constraint,
    pub length: usize,
    pub sigma: f64,
    pub step_size: f64,
    pub steps: usize,
    pub diverged: bool,
    /// The validation loss of the learned dictionary.
    pub loss: f64,
    pub tv_loss: f64,
    pub zero_loss: f64,
    /// The number of true atoms that were recovered and their mean cosine, if the true dictionary is known.
    pub recovery: Option<(usize, f64)>,
    pub seconds: f64,
    pub dictionary: Dictionary,
    pub curve: Vec<CurvePoint>,
    /// The dictionary at each point of the curve.
    #[serde(skip)]
    pub snapshots: Vec<Dictionary>,
}

impl Run {
    pub fn new(label: impl Into<String>, signals: Option<Synthetic>, learner: Learner) -> Self {
        Self { label: label.into(), signals, settings: learner.settings, draws_curve: true }
    }

    pub fn without_curve(self) -> Self {
        Self { draws_curve: false, ..self }
    }

    pub fn learner(&self) -> Learner {
        Learner { settings: self.settings.clone(), ..Learner::new() }
    }

    pub fn mode(&self) -> Mode {
        self.settings.mode.unwrap_or(Mode::Reverse)
    }

    pub fn epsilon(&self) -> Option<f64> {
        self.mode().has_epsilon().then(|| self.settings.epsilon.unwrap_or(DEFAULT_EPSILON))
    }

    pub fn signals_name(&self) -> String {
        self.signals.map_or("own".into(), |signals| signals.name())
    }

    /// A file name that tells runs apart.
    pub fn name(&self) -> String {
        let Settings { recipe, seed, operator, constraint, step_size, iterations, without, .. } = &self.settings;
        let Settings { engine, epsilon, taps, atoms, penalty, rounds, sigma_range, .. } = self.settings;
        let parts = [
            Some(self.signals_name()),
            self.signals.map(|signals| format!("p{}_sigma{}", signals.length, signals.sigma)),
            Some(format!("{recipe}_{}", self.mode())),
            penalty.map(|penalty| penalty.to_string()),
            rounds.map(|rounds| format!("rounds{rounds}")),
            sigma_range.map(|[min, max]| format!("sigmas{min}-{max}")),
            engine.map(|engine| engine.to_string()),
            epsilon.map(|epsilon| format!("epsilon{epsilon}")),
            operator.filter(|&operator| operator != OperatorKind::Dense).map(|operator| operator.to_string()),
            taps.map(|taps| format!("taps{taps}")),
            constraint.map(|constraint| constraint.to_string()),
            atoms.filter(|_| self.settings.asks_for_frame()).map(|atoms| format!("m{atoms}")),
            step_size.map(|size| format!("step{size}")),
            iterations.map(|count| format!("iterations{count}")),
            without.map(|ingredient| format!("no-{ingredient}")),
            Some(format!("seed{seed}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("_")
    }

    /// The names of the [`Self::other_settings`].
    pub const OTHER_SETTINGS: [&'static str; 15] = [
        "decay",
        "iterations",
        "batch",
        "given_steps",
        "given_atoms",
        "taps",
        "boundary",
        "window",
        "precision",
        "rounds",
        "ridge",
        "tolerance",
        "truncate",
        "momentum",
        "warm_start",
    ];

    /// The settings that a run's name and its other columns may not tell. One that is left to the recipe is empty.
    pub fn other_settings(&self) -> Vec<String> {
        fn cell(value: Option<impl ToString>) -> String {
            value.map_or(String::new(), |value| value.to_string())
        }
        let settings = self.settings.clone().recorded();
        vec![
            cell(settings.decay),
            cell(settings.iterations),
            cell(settings.batch),
            cell(settings.steps),
            cell(settings.atoms),
            cell(settings.taps),
            cell(settings.boundary),
            cell(settings.window),
            cell(settings.precision),
            cell(settings.rounds),
            cell(settings.ridge),
            cell(settings.tolerance),
            cell(settings.truncate),
            cell(settings.momentum),
            cell(settings.warm_start),
        ]
    }

    /// Whether the two runs do the same work, whatever their labels.
    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.signals, &self.settings, self.draws_curve) == (other.signals, &other.settings, other.draws_curve)
    }

    /// Trains and scores a dictionary. `progress` is called with the fraction that is done, and may interrupt the run.
    pub fn execute(&self, task: &Task, progress: &(dyn Fn(f64) -> ControlFlow<()> + Sync)) -> Result<Outcome> {
        let mut recorder = CurveRecorder::new(task);
        let mut training = self.learner().start(&task.data)?;
        let total_steps = training.total_steps();
        let stride = total_steps.div_ceil(CURVE_POINTS);
        if self.draws_curve {
            recorder.record(&training);
        }
        let ended = training.run(|training| {
            recorder.batch_losses.extend(training.batch_loss());
            let step = training.steps_taken();
            if self.draws_curve && (step.is_multiple_of(stride) || training.is_finished()) {
                recorder.record(training);
            }
            progress(step as f64 / total_steps as f64)
        });
        let seconds = recorder.training_seconds();
        let overflowed = match ended {
            Ok(()) if !training.is_finished() => return Err(Error::Interrupted),
            Ok(()) => false,
            Err(Error::Overflow) => true,
            Err(error) => return Err(error),
        };
        let dictionary = training.best_dictionary();
        let shape = task.validation.noisy.shape();
        let loss = task
            .validation
            .loss(scoring_denoiser(), &dictionary)
            .or_else(|error| if overflowed { Ok(task.zero_loss) } else { Err(error) })?;
        let recovery = if task.knows_truth {
            Some(Recovery::new(&dictionary.to_matrix(shape)?, &task.tv.to_matrix(shape)?)?)
        } else {
            None
        };
        Ok(Outcome {
            run: self.clone(),
            constraint: training.constraint(),
            length: shape.size(),
            sigma: task.validation.sigma,
            step_size: training.first_step_size(),
            steps: training.steps_taken(),
            diverged: overflowed || loss > DIVERGENCE_FACTOR * task.zero_loss,
            loss,
            tv_loss: task.tv_loss,
            zero_loss: task.zero_loss,
            recovery: recovery.map(|recovery| (recovery.atoms_recovered, recovery.mean_cosine)),
            seconds,
            dictionary,
            curve: recorder.curve,
            snapshots: recorder.snapshots,
        })
    }
}

/// Collects the loss curve of a run, and keeps the time that this takes out of the training time.
struct CurveRecorder<'a> {
    task: &'a Task,
    started: Instant,
    validation_seconds: f64,
    batch_losses: Vec<f64>,
    curve: Vec<CurvePoint>,
    snapshots: Vec<Dictionary>,
}

impl<'a> CurveRecorder<'a> {
    fn new(task: &'a Task) -> Self {
        Self {
            task,
            started: Instant::now(),
            validation_seconds: 0.0,
            batch_losses: Vec::new(),
            curve: Vec::new(),
            snapshots: Vec::new(),
        }
    }

    fn training_seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64() - self.validation_seconds
    }

    fn record(&mut self, training: &Training<'_>) {
        let seconds = self.training_seconds();
        let dictionary = training.dictionary();
        // A point of a curve is only drawn, so its solve may be looser than the one behind a reported loss.
        let denoiser = Denoiser::new().tolerance(1e-4).iteration_limit(1000);
        // A dictionary that overflows gets no point, and the next training step reports the overflow.
        if let Ok(validation_loss) = self.task.validation.loss(denoiser, &dictionary) {
            let training_loss = (!self.batch_losses.is_empty()).then(|| mean(&self.batch_losses));
            self.batch_losses.clear();
            self.curve.push(CurvePoint { step: training.steps_taken(), seconds, training_loss, validation_loss });
            self.snapshots.push(dictionary);
        }
        self.validation_seconds += self.training_seconds() - seconds;
    }
}

impl CurvePoint {
    pub fn validation(&self) -> [f64; 2] {
        [self.step as f64, self.validation_loss]
    }

    pub fn training(&self) -> [f64; 2] {
        [self.step as f64, self.training_loss.unwrap_or(f64::NAN)]
    }
}

impl Outcome {
    /// The first columns of `summary.csv`.
    pub const COLUMNS: [&'static str; 22] = [
        "experiment",
        "mode",
        "constraint",
        "length",
        "sigma",
        "seed",
        "step_size",
        "steps",
        "validation_loss",
        "tv_loss",
        "zero_loss",
        "atoms_recovered",
        "mean_cosine",
        "status",
        "recipe",
        "operator",
        "atoms",
        "signals",
        "run",
        "engine",
        "epsilon",
        "penalty",
    ];

    /// An empty `summary.csv`, whose rows come from [`Self::to_row`].
    pub fn table() -> ResultTable {
        ResultTable::new(&[&Self::COLUMNS[..], &Run::OTHER_SETTINGS].concat())
    }

    pub fn to_row(&self, experiment: &str) -> Vec<String> {
        let Self { run, dictionary, .. } = self;
        let (recovered, cosine) =
            self.recovery.map(|(count, cosine)| (count.to_string(), cosine.to_string())).unwrap_or_default();
        let status = if self.diverged { "diverged" } else { "finished" };
        let first_columns = row![
            experiment,
            run.mode(),
            self.constraint,
            self.length,
            self.sigma,
            run.settings.seed,
            self.step_size,
            self.steps,
            self.loss,
            self.tv_loss,
            self.zero_loss,
            recovered,
            cosine,
            status,
            run.settings.recipe,
            dictionary.kind(),
            self.atoms(),
            run.signals_name(),
            run.name(),
            run.settings.engine.unwrap_or(Engine::Vectorised),
            run.epsilon().map_or(String::new(), |epsilon| epsilon.to_string()),
            run.settings.penalty.unwrap_or(PenaltyKind::L1),
        ];
        [first_columns, run.other_settings()].concat()
    }

    /// The first snapshot whose loss is more than halfway from that of `D = 0` to that of TV.
    pub fn half_trained(&self) -> Option<&Dictionary> {
        let index = self.curve.iter().position(|point| 2.0 * point.validation_loss < self.zero_loss + self.tv_loss)?;
        self.snapshots.get(index)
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
}
