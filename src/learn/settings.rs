//! The settings of a training run, as files store them.

use serde::{Deserialize, Serialize};

use super::Constraint;
use crate::error::{Error, Result, ensure, ensure_non_negative, ensure_positive};
use crate::gradient::{Differentiator, Mode};
use crate::measurement::Fingerprint;
use crate::named::{named_enum, parse_pair, parse_yes_or_no};
use crate::operator::{Boundary, OperatorKind};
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

/// What the user asked for. `None` leaves the choice to the recipe. The comments on the flags are their text in `--help`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Training"))]
pub(crate) struct Settings {
    /// The training algorithm
    #[cfg_attr(feature = "cli", arg(long, default_value = "fast"))]
    pub recipe: Recipe,
    /// The seed of all random draws
    #[cfg_attr(feature = "cli", arg(long, value_name = "K", default_value_t = 0))]
    pub seed: u64,
    /// The structure of the dictionary [default: convolution for images and long series, and otherwise dense]
    #[cfg_attr(feature = "cli", arg(long))]
    pub operator: Option<OperatorKind>,
    /// The number of atoms or edges [default: chosen by the fast recipe; the signals' length in the paper's]
    #[cfg_attr(feature = "cli", arg(long, value_name = "M"))]
    pub atoms: Option<usize>,
    /// A filter's length, or its side on images [default: 9, or 5 on images with a concave penalty]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub taps: Option<usize>,
    /// The boundary condition of a convolution [default: open, or mirror on images]
    #[cfg_attr(feature = "cli", arg(long))]
    pub boundary: Option<Boundary>,
    /// The length of the training windows that are cut from long series, or their side on images
    #[cfg_attr(feature = "cli", arg(long, value_name = "P"))]
    pub window: Option<usize>,
    /// The constraint on the atoms or filters [default: centred if the signals' DC offset is arbitrary, and always in
    /// the paper's recipe]
    #[cfg_attr(feature = "cli", arg(long))]
    pub constraint: Option<Constraint>,
    /// The mode of differentiation [default: reverse]
    #[cfg_attr(feature = "cli", arg(long))]
    pub mode: Option<Mode>,
    /// The smoothing parameter ε of the smoothed and relaxed modes [default: 0.001]
    #[cfg_attr(feature = "cli", arg(long, value_name = "E"))]
    pub epsilon: Option<f64>,
    /// The ridge of implicit mode, relative to ‖DᵀD‖ [default: 0.001, or 0 with --tolerance 0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "R"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ridge: Option<f64>,
    /// Solve to this relative duality gap in each step. In implicit mode, 0 gives the exact gradient
    #[cfg_attr(feature = "cli", arg(long, value_name = "T", conflicts_with = "iterations"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    /// Differentiate only the last K iterations of each solve; 1 is one-step differentiation
    #[cfg_attr(feature = "cli", arg(long, value_name = "K"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncate: Option<usize>,
    /// Whether the solves of training extrapolate, as FISTA does. Without momentum they run ISTA [default: yes]
    #[cfg_attr(feature = "cli", arg(long, value_name = "yes|no", value_parser = parse_yes_or_no))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub momentum: Option<bool>,
    /// Use each batch for four steps, of which the later ones start from the duals of the step before. The default
    /// batches are then four times as large
    #[cfg_attr(feature = "cli", arg(long, num_args = 0, default_missing_value = "true"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warm_start: Option<bool>,
    /// The floating-point type of the iterations [default: f32, or f64 in the paper's recipe]
    #[cfg_attr(feature = "cli", arg(long))]
    pub precision: Option<Precision>,
    /// The implementation of FISTA to run. `generic` runs in f64, and in forward mode on dual numbers
    /// [default: vectorised]
    #[cfg_attr(feature = "cli", arg(long))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine: Option<Engine>,
    /// Take exactly this many training steps, with no early stop
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub steps: Option<usize>,
    /// Run exactly this many FISTA iterations in each solve of a training step
    #[cfg_attr(feature = "cli", arg(long, value_name = "K"))]
    pub iterations: Option<usize>,
    /// The number of signals in a mini-batch
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub batch: Option<usize>,
    /// The initial step size (learning rate) [default in the paper's recipe: 0.065]
    #[cfg_attr(feature = "cli", arg(long, value_name = "ETA"))]
    pub step_size: Option<f64>,
    /// The decay of the step size in the paper's recipe, whose step t has the size ETA / (1 + D·t) [default: 0.002]
    #[cfg_attr(feature = "cli", arg(long, value_name = "D"))]
    pub decay: Option<f64>,
    /// The sparsity penalty. A `concave` one is learned together with the dictionary [default: l1]
    #[cfg_attr(feature = "cli", arg(long))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub penalty: Option<PenaltyKind>,
    /// The number of reweighting iterations of a concave penalty [default: 4]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
    /// Train on noise of every standard deviation in this range, and not only on that of --sigma
    #[cfg_attr(feature = "cli", arg(long, value_name = "LO,HI", value_parser = parse_pair::<f64>, conflicts_with = "noisy"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sigma_range: Option<[f64; 2]>,
    /// Learn for `restore --mask`, with this fraction of the samples missing at random
    #[cfg_attr(feature = "cli", arg(long, value_name = "F", conflicts_with_all = ["noisy", "matrix"]))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask_fraction: Option<f64>,
    /// The fingerprint of the degradation, in a run that has one or a mask.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "cli", arg(skip))]
    pub measurement: Option<Fingerprint>,
    /// A checksum of the model that the run started from, if it was given one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "cli", arg(skip))]
    pub init_checksum: Option<u32>,
    /// The ingredient that the ablation study leaves out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "cli", arg(skip))]
    pub without: Option<Ingredient>,
    /// What the paper's recipe divides the data by, so that its step sizes suit them. The default is 1.
    #[serde(rename = "unit", skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "cli", arg(skip))]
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
        self.paper_unit.map_or(Ok(()), |value| ensure_positive("the unit", value))?;
        self.step_size.map_or(Ok(()), |value| ensure_positive("the step size", value))?;
        self.decay.map_or(Ok(()), |value| ensure_non_negative("the decay", value))
    }
}
