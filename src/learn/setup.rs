//! All that follows from the settings and the data, and stays fixed while training runs.

use crate::data::{Evidence, Split, TrainingData, unit_atoms};
use crate::error::{Result, ensure};
use crate::measurement::Degradation;
use crate::observation::patch_matrix;
use crate::operator::{Boundary, Dictionary, OperatorKind};
use crate::select::Dataset;
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::{Fista, Precision};
use std::sync::{Mutex, PoisonError};

use super::recipe::{Circumstances, Stage, stages};
use super::restoring::RestoringTask;
use super::start::first_dictionary;
use super::statistics::Moments;
use super::{Constraint, Ingredient, Recipe, Settings};
use crate::parallel;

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

/// The longest signals for which a dense dictionary is the default, and for which it is possible.
const DENSE_BY_DEFAULT: usize = 512;
const LONGEST_DENSE: usize = 2048;
const MOST_NODES: usize = 8192;

pub(crate) fn operator_kind(settings: &Settings, data: &TrainingData) -> OperatorKind {
    let shape = data.smallest_shape();
    let short = data.is_table() && !shape.is_image() && shape.size() <= DENSE_BY_DEFAULT;
    settings.operator.unwrap_or(if short && settings.taps.is_none() {
        OperatorKind::Dense
    } else {
        OperatorKind::Convolution
    })
}

/// The shape of a training window, and of one column of weights.
pub(super) fn shapes(
    settings: &Settings,
    degradation: Option<&Degradation>,
    data: &TrainingData,
    operator: OperatorKind,
) -> Result<(Shape, Shape)> {
    let (whole, largest) = (data.smallest_shape(), Split::largest_window(data));
    if operator == OperatorKind::Convolution {
        let [usual_taps, usual_side] = if settings.is_concave() && whole.is_image() { [5, 48] } else { [9, 60] };
        let taps = whole.with_side(settings.taps.unwrap_or(usual_taps));
        let margins = degradation.map_or(Some([0, 0]), |degradation| degradation.inner.margins(whole));
        let margin = margins.map_or(0, |[rows, columns]| rows.max(columns));
        let side = settings.window.unwrap_or(margin + if whole.is_image() { usual_side } else { 288 + taps.width - 1 });
        // A window of a circular signal is not circular.
        let wraps = settings.boundary == Some(Boundary::Wrap);
        let window = if wraps || margins.is_none() { whole } else { largest.within(whole.with_side(side)) };
        ensure!(
            window.height >= taps.height && window.width >= taps.width,
            "training windows of {window} are too small for filters of {taps}; give more or longer signals, or fewer taps"
        );
        return Ok((window, taps));
    }
    ensure!(
        settings.taps.is_none() && settings.boundary.is_none(),
        "taps and boundaries belong to a convolution; leave them out for a {operator} operator"
    );
    ensure!(!whole.is_image(), "a {operator} operator is not for images; use a convolution");
    if operator == OperatorKind::Graph {
        ensure!(
            settings.constraint.is_none_or(|constraint| constraint == Constraint::None),
            "a graph takes no constraint; leave it out"
        );
        ensure!(
            data.is_table() && settings.window.is_none(),
            "a graph needs at least 10 whole signals, with one value a node"
        );
        ensure!(
            (2..=MOST_NODES).contains(&whole.size()),
            "a graph has 2 to {MOST_NODES} nodes, not {}; check the file's rows",
            whole.size()
        );
        return Ok((whole, Shape::series(1)));
    }
    let window = whole.with_side(settings.window.unwrap_or(if data.is_table() { whole.width } else { 64 }));
    ensure!(
        (2..=LONGEST_DENSE).contains(&window.size()),
        "a dense dictionary takes 2 to {LONGEST_DENSE} samples, not {}; use a convolution, or a shorter window",
        window.size()
    );
    Ok((window, window))
}

const SAMPLES_PER_WEIGHT: usize = 20;

pub(super) fn scarce_data(Setup { start, split, settings, .. }: &Setup<'_>) -> Option<String> {
    let (window, is_dense) = (split.window.size(), start.kind() == OperatorKind::Dense);
    let weights = if is_dense { window * settings.atoms.unwrap_or(window) } else { start.weights().len() };
    let samples = split.training_samples().filter(|&samples| samples < SAMPLES_PER_WEIGHT * weights)?;
    let remedy = if is_dense { ", or learn a convolution" } else { "" };
    let (have, need) = (samples / window, (SAMPLES_PER_WEIGHT * weights).div_ceil(window));
    Some(format!(
        "too few signals: {have} of {window} samples, for {weights} weights. Expect overfitting; give {need} or more{remedy}"
    ))
}

/// The settings that were chosen and play no part.
pub(super) fn idle_settings(Setup { settings, split, .. }: &Setup<'_>) -> Vec<String> {
    let solver = Fista::new().precision(settings.precision.unwrap_or(Precision::F64));
    let mut idle = settings.differentiator(solver).idle_settings();
    if settings.decay.is_some() && settings.recipe != Recipe::Paper {
        idle.push("the decay has no effect outside the paper's recipe".into());
    }
    if settings.measurement.is_some() && settings.precision == Some(Precision::F32) {
        idle.push("f32 has no effect in the last stage, which trains through the measurement in f64".into());
    }
    if settings.window.is_some_and(|side| side != split.window.width) {
        idle.push(format!("the window has no effect: the data and the boundary call for windows of {}", split.window));
    }
    idle
}

pub(super) struct Draw {
    pub input: Signals,
    pub target: Signals,
    pub loss_weights: Option<Signals>,
    pub start: Option<Signals>,
}

/// All that a draw depends on: the stage, the step, and the count of atoms.
pub(super) type Occasion = [usize; 3];

#[derive(Default)]
pub(super) struct Lookahead(Mutex<Option<(Occasion, Draw)>>);

impl Lookahead {
    /// Gives `work` this step's draw. Meanwhile the next step's is made, by a thread that would wait for the solves.
    pub fn with_draw<R: Send>(
        &self,
        occasion @ [stage, step, atoms]: Occasion,
        draw: impl Fn(Occasion) -> Draw + Sync,
        work: impl FnOnce(Draw) -> R + Send,
    ) -> R {
        let (kept, next) = (|| self.0.lock().unwrap_or_else(PoisonError::into_inner), [stage, step + 1, atoms]);
        let ready = kept().take().filter(|(made_for, _)| *made_for == occasion);
        let own = ready.map_or_else(|| draw(occasion), |(_, ready)| ready);
        let (result, ahead) = parallel::join(|| work(own), || draw(next));
        *kept() = Some((next, ahead));
        result
    }
}
