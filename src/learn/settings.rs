//! The settings of a training run, as files store them.

use serde::{Deserialize, Serialize};

use super::{Constraint, Model};
use crate::error::{Error, Result, ensure, ensure_non_negative, ensure_positive};
use crate::gradient::{Differentiator, Mode};
use crate::measurement::Fingerprint;
use crate::named::named_enum;
use crate::operator::{Boundary, OperatorKind, Structure};
use crate::penalty::PenaltyKind;
use crate::solve::{Engine, Fista, Precision, Stop};

/// The default ridge, relative to `‖DᵀD‖₂`, that keeps an implicit gradient bounded after a rough solve. It trained well in
/// trials, though the gradient is then no longer exact.
pub(crate) const TRAINING_RIDGE: f64 = 1e-3;
/// With warm starts, each batch is used for this many steps. Duals belong to their signals, so a new batch starts cold. The
/// value is a heuristic: more steps need larger batches.
const STEPS_PER_WARM_BATCH: usize = 4;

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

named_enum! {
    /// A part of the fast recipe that the ablation study leaves out. `docs/learning.md` describes each.
    pub(crate) enum Ingredient {
        Whitening = "whitening",
        Adam = "adam",
        OverComplete = "over-complete",
        Merging = "merging",
        Pruning = "pruning",
        Unmixing = "untangling",
        Retraining = "retraining",
        Continuation = "continuation",
        Polish = "polish",
        Centring = "levelling",
        Treelets = "treelets",
        Rescaling = "rescaling",
        TangentSteps = "tangent-steps",
    }
}

impl Ingredient {
    /// The ingredients of every dense dictionary.
    pub const GENERAL: &'static [Self] = Self::ALL.split_at(10).0;
    /// The ingredients that serve only the tight-frame and orthogonal constraints.
    pub const FOR_FRAMES: &'static [Self] = Self::ALL.split_at(10).1;
}

/// What the user asked for. `None` leaves the choice to the recipe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub recipe: Recipe,
    pub seed: u64,
    pub operator: Option<OperatorKind>,
    pub atoms: Option<usize>,
    pub taps: Option<usize>,
    pub boundary: Option<Boundary>,
    pub window: Option<usize>,
    pub constraint: Option<Constraint>,
    pub mode: Option<Mode>,
    pub epsilon: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ridge: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncate: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub momentum: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warm_start: Option<bool>,
    pub precision: Option<Precision>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine: Option<Engine>,
    pub steps: Option<usize>,
    pub iterations: Option<usize>,
    pub batch: Option<usize>,
    pub step_size: Option<f64>,
    pub decay: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub penalty: Option<PenaltyKind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sigma_range: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask_fraction: Option<f64>,
    /// The fingerprint of the degradation, in a run that has one or a mask.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub measurement: Option<Fingerprint>,
    /// A checksum of the model that the run started from, if it was given one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub init_checksum: Option<u32>,
    /// The ingredient that the ablation study leaves out.
    #[serde(skip)]
    pub without: Option<Ingredient>,
    /// What the paper's recipe divides the data by, so that its step sizes suit them. The default is 1.
    #[serde(skip)]
    pub paper_unit: Option<f64>,
}

impl Settings {
    pub fn uses(&self, ingredient: Ingredient) -> bool {
        self.without != Some(ingredient)
    }

    pub fn is_fast(&self) -> bool {
        self.recipe == Recipe::Fast
    }

    pub fn is_concave(&self) -> bool {
        self.penalty == Some(PenaltyKind::Concave)
    }

    /// Tells whether the fast recipe runs under the tight-frame or the orthogonal constraint.
    pub fn asks_for_frame(&self) -> bool {
        self.is_fast() && self.constraint.is_some_and(Constraint::couples_directions)
    }

    pub fn has_warm_starts(&self) -> bool {
        self.warm_start == Some(true)
    }

    pub fn steps_per_batch(&self) -> usize {
        if self.has_warm_starts() { STEPS_PER_WARM_BATCH } else { 1 }
    }

    /// Returns the step at which the batch of this step was drawn.
    pub fn batch_step(&self, step: usize) -> usize {
        step - step % self.steps_per_batch()
    }

    /// Returns the settings as files record them: implicit mode always has its ridge, and a switch at its default is left out.
    pub fn recorded(self) -> Self {
        // A tolerance of 0 asks for the exact gradient, which a ridge would spoil.
        let default_ridge = if self.tolerance == Some(0.0) { 0.0 } else { TRAINING_RIDGE };
        Self {
            ridge: self.ridge.or((self.mode == Some(Mode::Implicit)).then_some(default_ridge)),
            momentum: self.momentum.filter(|&has_momentum| !has_momentum),
            warm_start: self.warm_start.filter(|&is_warm| is_warm),
            ..self
        }
    }

    /// Returns the settings with the structure of the model that a run starts from. Any that were given must agree with it.
    pub fn starting_from(self, model: &Model) -> Result<Self> {
        fn agreed<T: PartialEq + std::fmt::Display>(name: &str, given: Option<T>, own: T) -> Result<Option<T>> {
            match given {
                Some(given) if given != own => Err(Error::Invalid(format!(
                    "the starting dictionary has {name} = {own}, and not {given}; leave that setting out"
                ))),
                _ => Ok(Some(own)),
            }
        }
        let dictionary = model.dictionary();
        ensure!(
            dictionary.weights().amax() > 0.0,
            "the starting dictionary is 0, where there is no gradient; give another"
        );
        // The zeros of a sparse matrix are learned too.
        let kind = if dictionary.kind() == OperatorKind::Sparse { OperatorKind::Dense } else { dictionary.kind() };
        let mut settings = Self {
            operator: agreed("operator", self.operator, kind)?,
            atoms: agreed("atoms", self.atoms, dictionary.column_count())?,
            init_checksum: Some(crc32fast::hash(&serde_json::to_vec(&(model.sigma, dictionary)).unwrap_or_default())),
            ..self
        };
        if let Structure::Convolution { taps, boundary } = dictionary.structure {
            agreed("taps", settings.taps, taps.width)?;
            settings.boundary = agreed("boundary", settings.boundary, boundary)?;
        }
        if dictionary.penalty().is_some() {
            settings.penalty = agreed("penalty", settings.penalty, PenaltyKind::Concave)?;
        }
        Ok(settings)
    }

    pub fn differentiator(&self, solver: Fista) -> Differentiator {
        let Self { epsilon, ridge, tolerance, truncate, .. } = self.clone().recorded();
        let solver = solver.engine(self.engine.unwrap_or(Engine::Vectorised)).momentum(self.momentum.unwrap_or(true));
        Differentiator {
            solver: Fista { certified: false, ..solver },
            epsilon,
            ridge,
            tolerance,
            truncate,
            keeps_duals: self.has_warm_starts(),
            ..Differentiator::new(self.mode.unwrap_or(Mode::Reverse))
        }
    }

    pub fn validate(&self) -> Result<()> {
        let counts = [
            ("atoms or filters", self.atoms, 1, 8192),
            ("taps", self.taps, 2, 64),
            ("samples in a window", self.window, 2, 1 << 20),
            ("steps", self.steps, 1, 100_000_000),
            ("signals in a batch", self.batch, 1, 65_536),
            ("rounds", self.rounds, 2, 100),
        ];
        for (name, count, min, max) in counts {
            let count = count.unwrap_or(min);
            ensure!(
                (min..=max).contains(&count),
                "the number of {name}, {count}, is out of range; ask for {min} to {max}"
            );
        }
        ensure!(
            self.rounds.is_none() || self.is_concave(),
            "only a concave penalty has rounds; set the penalty to concave, or leave the rounds out"
        );
        ensure!(
            self.is_fast() || (!self.is_concave() && self.sigma_range.is_none()),
            "the paper's recipe learns ℓ1 at one noise level; use the fast recipe"
        );
        let smoothing_mode = self.mode.filter(|mode| mode.has_epsilon());
        if let Some(mode) = smoothing_mode.filter(|_| self.is_concave()) {
            return Err(Error::Unsupported(format!("{mode} mode is for the ℓ1 norm; use reverse or forward mode")));
        }
        let fraction = self.mask_fraction.unwrap_or(0.5);
        ensure!(
            fraction > 0.0 && fraction < 1.0,
            "the mask's fraction is {fraction}; give the share that is missing, between 0 and 1"
        );
        ensure!(
            self.measurement.is_none() || (self.is_fast() && self.sigma_range.is_none()),
            "through a measurement, a prior is learned by the fast recipe at one noise level; leave out the recipe and the range of sigma"
        );
        if let Some(mode) = smoothing_mode.filter(|_| self.measurement.is_some()) {
            let message = format!("{mode} mode is for denoising; use reverse, forward or implicit mode");
            return Err(Error::Unsupported(message));
        }
        if let Some([min, max]) = self.sigma_range {
            [min, max].into_iter().try_for_each(|sigma| ensure_positive("an end of the range of sigma", sigma))?;
            ensure!(min <= max, "the range of sigma runs from {min} down to {max}; give the lower end first");
        }
        ensure!(
            self.tolerance.is_none() || self.iterations.is_none(),
            "both a tolerance and a count of iterations would end each solve; give one of them"
        );
        self.iterations.map_or(Ok(()), |count| Stop::Count(count).validate())?;
        self.epsilon.map_or(Ok(()), |value| ensure_positive("epsilon", value))?;
        self.differentiator(Fista::new()).validate()?;
        self.step_size.map_or(Ok(()), |value| ensure_positive("the step size", value))?;
        self.decay.map_or(Ok(()), |value| ensure_non_negative("the decay", value))
    }
}
