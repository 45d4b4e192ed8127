//! One training run, watched and scored: what every experiment and every sweep is made of.

use std::ops::ControlFlow;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::task::{Synthetic, Task, scorer};
use crate::data::Recovery;
use crate::error::{Error, Result};
use crate::gradient::{EPSILON, Mode};
use crate::io::row;
use crate::learn::{Constraint, Learner, Recipe, Settings, Training};
use crate::operator::{Dictionary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::solve::{Denoiser, Engine};

/// Points on a loss curve.
const CURVE_POINTS: usize = 40;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Run {
    /// In a figure's legend.
    pub label: String,
    /// `None` for the user's own signals.
    pub signals: Option<Synthetic>,
    pub settings: Settings,
    pub draws_curve: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct CurvePoint {
    pub step: usize,
    /// Of training alone, without the looks at the validation loss.
    pub seconds: f64,
    /// The mean over the batches since the last point.
    pub training_loss: Option<f64>,
    pub validation_loss: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub run: Run,
    pub constraint: Constraint,
    pub length: usize,
    pub sigma: f64,
    pub step_size: f64,
    pub steps: usize,
    pub diverged: bool,
    pub loss: f64,
    pub tv_loss: f64,
    pub zero_loss: f64,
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

    pub fn mode(&self) -> Mode {
        self.settings.mode.unwrap_or(Mode::Reverse)
    }

    pub fn epsilon(&self) -> Option<f64> {
        self.mode().has_epsilon().then(|| self.settings.epsilon.unwrap_or(EPSILON))
    }

    fn signals_name(&self) -> String {
        self.signals.map_or("own".into(), |signals| signals.signals())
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
            sigma_range.map(|[least, most]| format!("sigmas{least}-{most}")),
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

    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.signals, &self.settings, self.draws_curve) == (other.signals, &other.settings, other.draws_curve)
    }

    /// `progress` hears the share that is done, and may interrupt.
    pub fn execute(&self, task: &Task, progress: &(dyn Fn(f64) -> ControlFlow<()> + Sync)) -> Result<Outcome> {
        let mut watch = Watch {
            task,
            started: Instant::now(),
            paused: 0.0,
            batch_losses: Vec::new(),
            curve: Vec::new(),
            snapshots: Vec::new(),
        };
        let mut training = Learner { settings: self.settings.clone(), degradation: None }.start(&task.data)?;
        let (total, stride) = (training.total_steps(), training.total_steps().div_ceil(CURVE_POINTS));
        if self.draws_curve {
            watch.look(&training);
        }
        let ended = training.run(|training| {
            watch.batch_losses.extend(training.batch_loss());
            let step = training.steps_taken();
            if self.draws_curve && (step.is_multiple_of(stride) || training.is_finished()) {
                watch.look(training);
            }
            progress(step as f64 / total as f64)
        });
        let seconds = watch.seconds();
        let overflowed = match ended {
            Ok(()) if !training.is_finished() => return Err(Error::Interrupted),
            Ok(()) => false,
            Err(Error::Overflow) => true,
            Err(error) => return Err(error),
        };
        let (dictionary, shape) = (training.best_dictionary(), task.validation.noisy.shape());
        let loss = task
            .validation
            .loss(scorer(), &dictionary)
            .or_else(|error| if overflowed { Ok(task.zero_loss) } else { Err(error) })?;
        let recovery = task
            .knows_truth
            .then(|| Recovery::new(&dictionary.to_matrix(shape)?, &task.tv.to_matrix(shape)?))
            .transpose()?;
        Ok(Outcome {
            run: self.clone(),
            constraint: training.constraint(),
            length: shape.size(),
            sigma: task.validation.sigma,
            step_size: training.first_step_size(),
            steps: training.steps_taken(),
            diverged: overflowed || loss > 2.0 * task.zero_loss,
            loss,
            tv_loss: task.tv_loss,
            zero_loss: task.zero_loss,
            recovery: recovery.map(|recovery| (recovery.atoms_recovered, recovery.mean_cosine)),
            seconds,
            dictionary,
            curve: watch.curve,
            snapshots: watch.snapshots,
        })
    }
}

struct Watch<'a> {
    task: &'a Task,
    started: Instant,
    paused: f64,
    batch_losses: Vec<f64>,
    curve: Vec<CurvePoint>,
    snapshots: Vec<Dictionary>,
}

impl Watch<'_> {
    fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64() - self.paused
    }

    fn look(&mut self, training: &Training<'_>) {
        let (seconds, dictionary) = (self.seconds(), training.dictionary());
        // A dictionary that overflows has no point on the curve, and training is about to say so.
        if let Ok(validation_loss) =
            self.task.validation.loss(Denoiser::new().tolerance(1e-4).iteration_limit(1000), &dictionary)
        {
            let training_loss =
                (!self.batch_losses.is_empty()).then(|| crate::signals::mean(&std::mem::take(&mut self.batch_losses)));
            self.curve.push(CurvePoint { step: training.steps_taken(), seconds, training_loss, validation_loss });
            self.snapshots.push(dictionary);
        }
        self.paused += self.seconds() - seconds;
    }
}

impl Outcome {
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

    pub fn to_row(&self, experiment: &str) -> Vec<String> {
        let (run, dictionary) = (&self.run, &self.dictionary);
        let (recovered, cosine) =
            self.recovery.map(|(count, cosine)| (count.to_string(), cosine.to_string())).unwrap_or_default();
        let status = if self.diverged { "diverged" } else { "finished" };
        row![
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
            dictionary.weights().ncols(),
            run.signals_name(),
            run.name(),
            run.settings.engine.unwrap_or(Engine::Vectorised),
            run.epsilon().map_or(String::new(), |epsilon| epsilon.to_string()),
            run.settings.penalty.unwrap_or(PenaltyKind::L1),
        ]
    }

    /// The dictionary when its loss was first halfway from that of `D = 0` to TV's.
    pub fn halfway(&self) -> Option<&Dictionary> {
        self.snapshots
            .get(self.curve.iter().position(|point| 2.0 * point.validation_loss < self.zero_loss + self.tv_loss)?)
    }

    pub fn ratio(&self) -> f64 {
        self.loss / self.tv_loss
    }

    pub fn atoms_recovered(&self) -> f64 {
        self.recovery.map_or(f64::NAN, |(count, _)| count as f64)
    }

    pub fn is_fast(&self) -> bool {
        self.run.settings.recipe == Recipe::Fast
    }
}
