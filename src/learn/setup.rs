//! All that follows from the settings and the data, and stays fixed while training runs.

use super::draw::Lookahead;
use super::recipe::{Circumstances, Stage, stages};
use super::restoring::RestoringTask;
use super::shapes::{operator_kind, shapes};
use super::start::first_dictionary;
use super::statistics::Moments;
use super::{Constraint, Ingredient, Recipe, Settings};
use crate::data::{Evidence, Split, TrainingData, unit_atoms};
use crate::error::{Result, ensure};
use crate::measurement::Degradation;
use crate::observation::patch_matrix;
use crate::operator::{Dictionary, OperatorKind};
use crate::select::Dataset;
use crate::signals::{Matrix, Shape};

/// The most duals in one batch.
const MOST_DUALS: usize = 1 << 27;

pub(super) struct Setup<'a> {
    pub settings: Settings,
    pub data: &'a TrainingData,
    /// Under a restoring task, its noise is the error that the restoration works against.
    pub split: Split<'a>,
    pub task: Option<RestoringTask>,
    pub monitoring: Dataset,
    pub stages: Vec<Stage>,
    pub constraint: Constraint,
    /// Whether each signal's level is taken out before training sees it.
    pub levelled: bool,
    /// One for each stage.
    pub whitenings: Vec<Option<Matrix>>,
    pub start: Dictionary,
    pub lookahead: Lookahead,
}

impl<'a> Setup<'a> {
    pub fn new(settings: &Settings, degradation: Option<Degradation>, data: &'a TrainingData) -> Result<Self> {
        settings.validate()?;
        ensure!(
            settings.sigma_range.is_none() || data.evidence() == Evidence::Clean,
            "a range of sigma needs clean signals alone, to which the noise is added; leave the noisy ones out"
        );
        let (shape, fast) = (data.smallest_shape(), settings.recipe == Recipe::Fast);
        let operator = operator_kind(settings, data);
        let (window, taps) = shapes(settings, degradation.as_ref(), data, operator)?;
        let mut split = Split::new(data, window, settings.seed)?;
        ensure!(
            degradation.is_none() || (data.evidence() == Evidence::Clean && split.tuning(1).loss_weights.is_none()),
            "through a measurement, a prior is learned from clean signals without gaps or weights, which are measured afresh in each step; give those alone, with sigma"
        );
        let task = degradation.map(|degradation| RestoringTask::new(settings, degradation, &split)).transpose()?;
        split.sigma = task.as_ref().map_or(split.sigma, |task| task.noise.sigma);

        let sample = split.tuning(((1 << 19) / window.size()).clamp(4 * taps.size().min(1024), 8192));
        let (examples, noise) = sample.clean.as_ref().map_or((&sample.noisy, split.sigma), |clean| (clean, 0.0));
        let moments = (fast && operator != OperatorKind::Graph)
            .then(|| Moments::new(patch_matrix(examples, taps, 1 << 16), noise * noise));
        let free_level = settings.uses(Ingredient::Levelling)
            && moments.as_ref().is_some_and(|moments| moments.level_is_free(split.sigma));
        let centre = operator != OperatorKind::Graph && (!fast || free_level);
        let constraint = settings.constraint.unwrap_or(if centre { Constraint::Centred } else { Constraint::None });
        let centred = constraint == Constraint::Centred;

        // Without clean signals, training adds as much noise again: see `Setup::pair`.
        let sigma = if data.has_clean() { split.sigma } else { split.sigma * 2f64.sqrt() };
        let typical_deviation = moments.as_ref().map_or(0.0, Moments::typical_deviation);
        let stages = stages(
            settings,
            &Circumstances {
                operator,
                is_image: shape.is_image(),
                length: window.size(),
                has_clean: data.has_clean(),
                sigma,
                typical_deviation,
            },
        );
        // A whitened step, once projected onto a set that ties directions, need not go downhill.
        let whitens =
            |stage: &Stage| settings.uses(Ingredient::Whitening) && (stage.prunes || !constraint.ties_directions());
        let whitening = |stage: &Stage| {
            moments.as_ref().filter(|_| whitens(stage)).map(|moments| moments.whitening(stage.sigma, centred))
        };
        let whitenings: Vec<_> = stages.iter().map(whitening).collect();

        let mut start = first_dictionary(settings, operator, [window, taps], examples, &whitenings[0])?;
        if centred {
            constraint.project_planes(&mut start.weights, taps.planes);
        }
        if settings.is_concave() && shape.is_image() {
            start.weights = unit_atoms(&start.weights);
        }
        let duals = start.bind(window)?.atoms().saturating_mul(stages[0].batch);
        ensure!(
            duals <= MOST_DUALS,
            "a batch would have {duals} atoms, over the limit of {MOST_DUALS}; use a smaller batch or window"
        );
        let monitoring = split.monitoring(Self::scoring_count(window));
        let levelled = fast && (centred || operator == OperatorKind::Graph);
        Ok(Self {
            lookahead: Lookahead::default(),
            settings: settings.clone(),
            data,
            split,
            task,
            monitoring,
            stages,
            constraint,
            levelled,
            whitenings,
            start,
        })
    }

    /// Enough windows for a steady loss, and no more.
    pub fn scoring_count(window: Shape) -> usize {
        if window.is_image() { 64 } else { ((1 << 16) / window.size()).clamp(64, 1024) }
    }

    pub fn is_fast(&self) -> bool {
        self.settings.recipe == Recipe::Fast
    }

    /// What training divides a stage's signals by. The fast recipe works in units of the noise, so
    /// it ignores the data's own, and the weights carry over from one noise level to the next.
    pub fn unit(&self, stage: &Stage) -> f64 {
        if self.is_fast() { stage.sigma } else { self.settings.paper_unit.unwrap_or(1.0) }
    }

    /// The dictionary for the data's own units, and for what it is learned for.
    pub fn finished(&self, working: &Dictionary) -> Dictionary {
        let denoiser = self.in_data_units(working);
        self.task.as_ref().map(|task| denoiser.times(task.factor())).unwrap_or(denoiser)
    }

    /// The denoiser for the data's own units, and the split's noise.
    pub fn in_data_units(&self, working: &Dictionary) -> Dictionary {
        let stage = &self.stages[0];
        let factor = self.unit(stage) * (self.split.sigma / stage.sigma);
        working.times(factor).with_threshold_times(factor)
    }
}
