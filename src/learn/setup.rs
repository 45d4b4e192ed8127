//! Everything that follows from the settings and the data before a dictionary is trained: its kind and shapes, its
//! constraint, its stages with their whitening, its initial value, and the warnings about these.

use std::sync::Mutex;

use nalgebra::{DVector, SymmetricEigen};

use super::model::scoring_count;
use super::recipe::{RecipeInputs, Stage};
use super::restoring::RestoringTask;
use super::start::{given_dictionary, initial_dictionary};
use super::{Constraint, Ingredient, Model, Recipe, Settings};
use crate::data::{MAX_NODES, Split, Supervision, TrainingData, unit_atoms};
use crate::error::{Result, ensure};
use crate::gradient::Mode;
use crate::measurement::Degradation;
use crate::observation::patch_matrix;
use crate::operator::{Boundary, Dictionary, OperatorKind, gram, multiply};
use crate::paper::centre_columns;
use crate::select::Dataset;
use crate::signals::{Matrix, Shape, Signals, median};
use crate::solve::{Fista, Precision};

/// The longest signals for which a dense dictionary is the default, and for which it is allowed. Its weights grow as
/// the square of the length, and its whitening as the cube.
const MAX_DEFAULT_DENSE_LENGTH: usize = 512;
const MAX_DENSE_LENGTH: usize = 2048;
/// This many dual variables in a batch take 1 GiB.
const MAX_DUALS: usize = 1 << 27;
/// Fewer training samples than this for each weight draw a warning of overfitting. The value is a rule of thumb.
const MIN_SAMPLES_PER_WEIGHT: usize = 20;
/// The DC offset counts as free if its conditional variance is this many times the variance in a typical direction.
/// The value is a heuristic, which the test `units_and_offset_do_not_matter` covers.
const MIN_FREE_OFFSET_VARIANCE: f64 = 3.0;

pub(super) struct Setup<'a> {
    pub settings: Settings,
    /// With a restoring task, the split's noise is the task's effective noise.
    pub split: Split<'a>,
    pub restoring: Option<RestoringTask>,
    pub stages: Vec<Stage>,
    /// The preconditioner of each stage, if it has one.
    pub whitenings: Vec<Option<Matrix>>,
    pub constraint: Constraint,
    pub initial: Dictionary,
    pub monitoring: Dataset,
    pub validation: Dataset,
    /// The batch that the last step prepared for the next one.
    pub prefetched: Mutex<Option<(BatchKey, Batch)>>,
}

/// The random part of a step, in the units of its stage.
pub(super) struct Batch {
    pub input: Signals,
    pub target: Signals,
    pub loss_weights: Option<Signals>,
    pub initial_duals: Option<Signals>,
}

/// Everything that a batch depends on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct BatchKey {
    pub stage: usize,
    pub step: usize,
    pub atoms: usize,
}

impl<'a> Setup<'a> {
    pub fn new(
        settings: Settings,
        degradation: Option<Degradation>,
        init: Option<&Model>,
        data: &'a TrainingData,
    ) -> Result<Self> {
        settings.validate()?;
        let is_clean = data.supervision == Supervision::Clean;
        ensure!(
            settings.sigma_range.is_none() || is_clean,
            "a range of sigma needs clean signals alone, to which the noise is added; leave the noisy ones out"
        );
        let operator = operator_kind(&settings, data);
        let (window, taps) =
            window_and_taps(&settings, degradation.as_ref(), init.map(Model::dictionary), data, operator)?;
        let mut split = Split::new(data, window, settings.seed)?;
        ensure!(
            degradation.is_none() || (is_clean && split.tuning(1).loss_weights.is_none()),
            "through a measurement, a prior is learned from clean signals without gaps or weights, which are measured afresh in each step; give those alone, with sigma"
        );
        let restoring =
            degradation.map(|degradation| RestoringTask::new(&settings, degradation, &split)).transpose()?;
        split.sigma = restoring.as_ref().map_or(split.sigma, |task| task.noise.sigma);

        // The statistics rest on about half a million samples, and on four windows or more for each tap up to 1,024.
        let sample = split.tuning(((1 << 19) / window.size()).clamp(4 * taps.size().min(1024), 8192));
        let (examples, noise) = sample.clean.as_ref().map_or((&sample.noisy, split.sigma), |clean| (clean, 0.0));
        let moments = (settings.is_fast() && operator != OperatorKind::Graph)
            .then(|| Moments::new(patch_matrix(examples, taps, 1 << 16), noise * noise));
        let centres = match &moments {
            Some(moments) => settings.uses(Ingredient::Centring) && moments.offset_is_free(split.sigma),
            None => operator != OperatorKind::Graph,
        };
        let constraint = settings.constraint.unwrap_or(if centres { Constraint::Centred } else { Constraint::None });
        let is_centred = constraint == Constraint::Centred;

        // Without clean signals, training doubles the variance of the noise: see `Setup::batch`.
        let has_clean = data.has_clean();
        let sigma = if has_clean { split.sigma } else { split.sigma * 2f64.sqrt() };
        let median_deviation = moments.as_ref().map_or(0.0, Moments::median_deviation);
        let stages = RecipeInputs {
            settings: &settings,
            init: init.map(Model::dictionary),
            init_restores: init.is_some_and(|model| model.settings.measurement.is_some()),
            operator,
            window,
            has_clean,
            sigma,
            median_deviation,
        }
        .stages();
        let whitenings = Vec::from_iter(stages.iter().map(|stage| {
            // A whitened step need not go downhill once it is projected onto a set that couples directions.
            let whitens = settings.uses(Ingredient::Whitening) && (stage.prunes || !constraint.couples_directions());
            moments.as_ref().filter(|_| whitens).map(|moments| moments.whitening(stage.sigma, is_centred))
        }));

        let mut initial = match init {
            Some(model) => given_dictionary(model, &settings, &split, restoring.as_ref(), &stages[0])?,
            None => initial_dictionary(&settings, operator, taps, examples, whitenings[0].as_ref())?,
        };
        if is_centred {
            let largest = initial.weights.amax();
            constraint.project(&mut initial.weights, taps.planes);
            ensure!(
                init.is_none() || initial.weights.amax() > 1e-12 * largest,
                "the starting dictionary is constant, so centring makes it 0, where there is no gradient; give another, or the constraint none"
            );
        } else if init.is_some() {
            constraint.project_from_afar(&mut initial.weights);
        }
        if settings.is_concave() && window.is_image() {
            initial.weights = unit_atoms(&initial.weights);
        }
        let duals = initial.bind(window)?.atoms().saturating_mul(stages[0].batch);
        ensure!(
            duals <= MAX_DUALS,
            "a batch would have {duals} atoms, over the limit of {MAX_DUALS}; use a smaller batch or window"
        );
        let monitoring = split.monitoring(scoring_count(window));
        let (validation, prefetched) = (split.validation(), Mutex::default());
        Ok(Self {
            settings,
            split,
            restoring,
            stages,
            whitenings,
            constraint,
            initial,
            monitoring,
            validation,
            prefetched,
        })
    }

    /// Returns the warnings about too little data, and about settings that have no effect.
    pub fn warnings(&self) -> Vec<String> {
        let (settings, window) = (&self.settings, self.split.window);
        let mut warnings = Vec::new();
        let size = window.size();
        let (weights, remedy) = match self.initial.kind() {
            OperatorKind::Dense => (size * settings.atoms.unwrap_or(size), ", or learn a convolution"),
            _ => (self.initial.weights().len(), ""),
        };
        let min_samples = MIN_SAMPLES_PER_WEIGHT * weights;
        if let Some(samples) = self.split.training_samples().filter(|&samples| samples < min_samples) {
            let (have, need) = (samples / size, min_samples.div_ceil(size));
            warnings.push(format!(
                "too few signals: {have} of {size} samples, for {weights} weights. Expect overfitting; give {need} or more{remedy}"
            ));
        }
        let solver = Fista::new().precision(settings.precision.unwrap_or(Precision::F64));
        warnings.extend(settings.differentiator(solver).ineffective_settings(settings.mode.unwrap_or(Mode::Reverse)));
        if settings.decay.is_some() && settings.recipe != Recipe::Paper {
            warnings.push("the decay has no effect outside the paper's recipe".into());
        }
        if settings.measurement.is_some() && settings.precision == Some(Precision::F32) {
            warnings.push("f32 has no effect in the last stage, which trains through the measurement in f64".into());
        }
        if settings.window.is_some_and(|side| side != window.width) {
            warnings.push(format!("the window has no effect: the data and the boundary call for windows of {window}"));
        }
        warnings
    }
}

/// Returns the kind of operator that was asked for, or else the default for the data.
pub(crate) fn operator_kind(settings: &Settings, data: &TrainingData) -> OperatorKind {
    let shape = data.smallest_shape();
    let is_short = data.is_table() && !shape.is_image() && shape.size() <= MAX_DEFAULT_DENSE_LENGTH;
    let default = if is_short && settings.taps.is_none() { OperatorKind::Dense } else { OperatorKind::Convolution };
    settings.operator.unwrap_or(default)
}

/// Returns the shape of a training window, and that of one column of weights.
fn window_and_taps(
    settings: &Settings,
    degradation: Option<&Degradation>,
    init: Option<&Dictionary>,
    data: &TrainingData,
    operator: OperatorKind,
) -> Result<(Shape, Shape)> {
    ensure!(operator != OperatorKind::Sparse, "a sparse operator is not learned; choose dense, convolution or graph");
    let whole = data.smallest_shape();
    if operator == OperatorKind::Convolution {
        // The default sizes are heuristics. A window is many filters wide, so that its edges count for little.
        let (default_taps, image_side) = if settings.is_concave() && whole.is_image() { (5, 48) } else { (9, 60) };
        let taps = init.and_then(Dictionary::taps).unwrap_or(whole.with_side(settings.taps.unwrap_or(default_taps)));
        ensure!(
            (taps.is_image(), taps.planes) == (whole.is_image(), whole.planes),
            "the starting filters of {taps} do not suit signals of {whole}; give filters for that kind of signal"
        );
        let default_side = if whole.is_image() { image_side } else { 288 + taps.width - 1 };
        let window = match degradation.map_or(Some([0, 0]), |degradation| degradation.inner.margins(whole)) {
            Some([rows, columns]) if settings.boundary != Some(Boundary::Wrap) => {
                let side = settings.window.unwrap_or(rows.max(columns) + default_side);
                Split::largest_window(data).within(whole.with_side(side))
            }
            // A window of a circular signal is not circular, and a measurement without margins needs whole signals.
            _ => whole,
        };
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
    let init_length = init.and_then(Dictionary::length);
    let length = settings.window.unwrap_or(if data.is_table() { whole.width } else { init_length.unwrap_or(64) });
    if let Some(rows) = init_length {
        ensure!(
            rows == length,
            "the starting dictionary is for {rows} samples, but the training signals have {length}; it needs one row a sample and one column an atom"
        );
    }
    if operator == OperatorKind::Graph {
        let is_unconstrained = matches!(settings.constraint, None | Some(Constraint::None));
        ensure!(is_unconstrained, "a graph takes no constraint; leave it out");
        let has_whole_signals = data.is_table() && settings.window.is_none();
        ensure!(has_whole_signals, "a graph needs at least 10 whole signals, with one value a node");
        ensure!(
            (2..=MAX_NODES).contains(&length),
            "a graph has 2 to {MAX_NODES} nodes, not {length}; check the file's rows"
        );
        return Ok((whole, Shape::series(1)));
    }
    ensure!(
        (2..=MAX_DENSE_LENGTH).contains(&length),
        "a dense dictionary takes 2 to {MAX_DENSE_LENGTH} samples, not {length}; use a convolution, or a shorter window"
    );
    Ok((Shape::series(length), Shape::series(length)))
}

/// The mean `μ` and the covariance `C` of clean signals or patches.
struct Moments {
    mean: DVector<f64>,
    covariance: Matrix,
}

impl Moments {
    /// Takes an example in each column, with white noise of the given variance in it.
    fn new(mut examples: Matrix, noise_variance: f64) -> Self {
        let mean = examples.column_mean();
        examples.column_iter_mut().for_each(|mut example| example -= &mean);
        let identity = Matrix::identity(mean.len(), mean.len());
        Self { covariance: gram(&examples) / examples.ncols() as f64 - identity * noise_variance, mean }
    }

    /// Returns the root of the median eigenvalue of `C`. Near that noise level, the signals' structure is both needed
    /// and still visible.
    fn median_deviation(&self) -> f64 {
        median(self.covariance.symmetric_eigenvalues().data.into()).max(0.0).sqrt()
    }

    /// Tells whether the signals' DC offset stays uncertain when all else about them is known. No good atom responds to
    /// such an offset, so centring then loses nothing.
    fn offset_is_free(&self, sigma: f64) -> bool {
        let size = self.mean.len();
        let inverse = map_eigenvalues(self.covariance.clone(), |variance| 1.0 / (variance + sigma * sigma));
        let ones = DVector::from_element(size, 1.0);
        let form = |a: &DVector<f64>, b: &DVector<f64>| a.dot(&(&inverse * b));
        // The Sherman-Morrison formula gives 1ᵀ(C + σ²I + μμᵀ)⁻¹1 accurately even for a huge mean.
        let precision = form(&ones, &ones) - form(&ones, &self.mean).powi(2) / (1.0 + form(&self.mean, &self.mean));
        size as f64 > MIN_FREE_OFFSET_VARIANCE * (self.median_deviation().powi(2) + sigma * sigma) * precision
    }

    /// Returns `S = (C + μμᵀ + σ²I)^(−1/2)`, of the centred signals if asked, scaled to a top eigenvalue of 1. Descent
    /// on `E`, where `D = SE`, takes small steps in the directions where signals are large and the loss is steep.
    fn whitening(&self, sigma: f64, is_centred: bool) -> Matrix {
        let centred = |mut matrix: Matrix| {
            if is_centred {
                centre_columns(&mut matrix);
            }
            matrix
        };
        let mean = centred(Matrix::from_column_slice(self.mean.len(), 1, self.mean.as_slice()));
        let second_moment = centred(centred(self.covariance.clone()).transpose()) + gram(&mean);
        let whitening =
            centred(map_eigenvalues(second_moment, |moment| (1.0 + moment / (sigma * sigma)).sqrt().recip()));
        &whitening / whitening.symmetric_eigenvalues().max()
    }
}

/// Applies a function to the eigenvalues of a positive semidefinite matrix.
fn map_eigenvalues(matrix: Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let SymmetricEigen { eigenvectors, eigenvalues } = matrix.symmetric_eigen();
    let mut scaled = eigenvectors.clone();
    scaled.column_iter_mut().zip(&eigenvalues).for_each(|(mut vector, value)| vector *= function(value.max(0.0)));
    multiply(&scaled, &eigenvectors.transpose())
}
