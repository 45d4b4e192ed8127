//! From examples to a model, with checkpoints on the way and diagnostics at both ends.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::Examples;
use crate::data::TrainingData;
use crate::error::{Error, Result, ensure, ensure_non_negative, ensure_positive};
use crate::gradient::Mode;
use crate::io::{ReadOptions, ensure_writable, unsuitable, with_file_context};
use crate::learn::{Checkpoint, Learner, Model, Settings, Training, operator_kind};
use crate::measurement::{Degradation, SensingMatrix};
use crate::operator::{Boundary, Dictionary, OperatorKind};
use crate::pipeline::{Diagnostic, Interface, Noise, Regulariser, Reporter, Strength, checked_blur};
use crate::signals::{Matrix, ensure_paired_sets};

/// A σ that is given draws a warning if the data's own differs from it by more than this fraction.
const SIGMA_TOLERANCE: f64 = 0.05;
/// SURE may put a loss below 0 by this fraction of the loss of no denoising, if σ is a few percent off.
const MAX_SURE_ERROR: f64 = 0.15;
/// Training runs at least this many times as long as a checkpoint took to save before it saves another.
const MIN_TRAINING_PER_SAVE: f64 = 20.0;

/// Training data from clean examples, noisy ones or both, whichever the user has. `known` has what is known of their noise.
pub(super) fn training_data(
    [clean, noisy]: [Option<Examples>; 2],
    noise: Option<Noise>,
    known: Strength,
    reporter: Reporter<'_>,
) -> Result<TrainingData> {
    use Examples::{Complete, Irregular};
    known.validate(noise)?;
    let (is_from_pairs, kind) = (clean.is_some() && noisy.is_some(), known.noise_kind(noise));
    ensure!(
        clean.is_none()
            || (matches!(kind, Noise::White | Noise::Auto)
                && known.gain.or(known.offset).or(known.correlation).is_none()),
        "a kind of noise is for noisy signals alone; with clean ones, leave it out, and any gain, offset or correlation"
    );
    let reported = |(data, findings): (TrainingData, Diagnostic)| {
        reporter.report(findings);
        data
    };
    let sigma = known.sigma.filter(|_| clean.is_some() || kind == Noise::White);
    let data = match (clean, noisy, sigma) {
        (None, Some(Complete(noisy)), None) => reported(TrainingData::from_measured_with_findings(noisy, kind, known)?),
        (None, Some(Irregular(noisy)), None) => {
            reported(TrainingData::from_measured_series_with_findings(&noisy, kind, known)?)
        }
        (Some(Complete(clean)), Some(Complete(noisy)), _) => {
            ensure_paired_sets(&noisy, &clean)?;
            TrainingData::from_pairs(noisy.into_iter().zip(clean))?
        }
        (Some(clean), Some(noisy), _) => {
            TrainingData::from_paired_series(&noisy.into_series()?, &clean.into_series()?)?
        }
        (Some(Complete(clean)), None, Some(sigma)) => TrainingData::from_clean(clean, sigma)?,
        (Some(Irregular(clean)), None, Some(sigma)) => TrainingData::from_clean_series(&clean, sigma)?,
        (None, Some(Complete(noisy)), Some(sigma)) => TrainingData::from_noisy(noisy, sigma)?,
        (None, Some(Irregular(noisy)), Some(sigma)) => TrainingData::from_noisy_series(&noisy, sigma)?,
        _ => {
            let [clean, noisy, sigma] = ["clean", "noisy", "sigma"].map(|flag| reporter.interface.option(flag));
            return Err(Error::Invalid(format!("give {noisy}, {clean} with {noisy}, or {clean} with {sigma}")));
        }
    };
    if let Some(given) = sigma.filter(|sigma| (sigma / data.sigma() - 1.0).abs() > SIGMA_TOLERANCE) {
        reporter.report(Diagnostic::SigmaFromData { found: data.sigma(), given, is_from_pairs });
    }
    Ok(data)
}

/// Training data from the clean and the noisy file or folder.
pub(crate) fn read_training_data(
    paths: [Option<&Path>; 2],
    noise: Option<Noise>,
    known: Strength,
    options: &ReadOptions,
    reporter: Reporter<'_>,
) -> Result<TrainingData> {
    // Under a gain, σ is the read noise, of which there may be none.
    let sigma = known.sigma.filter(|_| known.noise_kind(noise) != Noise::Poisson);
    sigma.map_or(Ok(()), |sigma| ensure_positive(&reporter.interface.option("sigma"), sigma))?;
    let (examples, _) = Examples::read_pair(paths, options, reporter)?;
    let data = training_data(examples, noise, known, reporter);
    match paths[1].or(paths[0]) {
        Some(path) => with_file_context(path, data),
        None => data,
    }
}

/// The learner, set to start from a model or a matrix if there is one. A matrix holds the weights of the operator that would
/// be learned without it, so its columns may be filters.
pub(super) fn with_init(
    learner: Learner,
    init: Option<Regulariser>,
    data: &TrainingData,
    interface: Interface,
) -> Result<Learner> {
    let model = match init {
        Some(Regulariser::Model(model)) => model,
        Some(Regulariser::Dictionary(matrix))
            if operator_kind(&learner.settings, data) == OperatorKind::Convolution =>
        {
            // Python's filters are rows and its weights are columns, and an array may be either.
            ensure!(
                interface != Interface::Python,
                "init is an array, and filters are learned; give init=cosparse.Model.from_filters(filters)"
            );
            let (whole, rows) = (data.smallest_shape(), matrix.weights().nrows());
            let taps = whole.with_side(if whole.is_image() { (rows / whole.planes).isqrt() } else { rows });
            ensure!(
                taps.size() == rows,
                "has {rows} rows, which make no square filter; give one row a tap, or a model"
            );
            let boundary = learner.settings.boundary.unwrap_or(Boundary::default_for(taps));
            Model::new(Dictionary::convolution(matrix.weights, taps, boundary)?, None)?
        }
        Some(Regulariser::Dictionary(matrix)) => Model::new(matrix, None)?,
        _ => return Ok(learner),
    };
    let settings = learner.settings.clone().starting_from(&model)?;
    Ok(Learner { settings: Settings { operator: settings.operator, ..learner.settings }, ..learner }.init(model))
}

/// The learner, set to learn through a kernel or a matrix if there is one. Its boundary is the kernel's too.
pub(super) fn with_measurement(
    mut learner: Learner,
    [kernel, matrix]: [Option<Matrix>; 2],
    data: &TrainingData,
    reporter: Reporter<'_>,
) -> Result<Learner> {
    ensure!(kernel.is_none() || matrix.is_none(), "give a kernel or a matrix, not both");
    let shape = data.smallest_shape();
    let has_fixed_length = operator_kind(&learner.settings, data) != OperatorKind::Convolution;
    if let Some(kernel) = kernel {
        let blur = checked_blur(kernel, learner.settings.boundary, shape.is_image(), has_fixed_length, reporter)?;
        learner = learner.degradation(Degradation::blur(blur));
        // Only filters have a boundary of their own.
        learner.settings.boundary.take_if(|_| has_fixed_length);
    }
    if let Some(matrix) = matrix {
        let window = learner.settings.window.filter(|_| has_fixed_length).map_or(shape, |side| shape.with_side(side));
        learner = learner.degradation(Degradation::matrix(SensingMatrix::new(matrix, window)?));
    }
    Ok(learner)
}

pub fn start_training<'a>(learner: &Learner, data: &'a TrainingData, reporter: Reporter<'_>) -> Result<Training<'a>> {
    let training = learner.start(data)?;
    reporter.report_all(training.setup_warnings().into_iter().map(Diagnostic::Setting));
    let settings = &training.checkpoint().settings;
    let ridge = settings.ridge.filter(|&ridge| ridge > 0.0 && settings.mode == Some(Mode::Implicit));
    reporter.report_all(ridge.map(Diagnostic::TrainingRidge));
    Ok(training)
}

pub fn finish_training(training: &Training<'_>, reporter: Reporter<'_>) -> Result<Model> {
    let model = training.model()?;
    reporter.report(Diagnostic::TrainingProducts(training.products()));
    reporter.report_all(training.gradient_warnings().into_iter().map(Diagnostic::Setting));
    if training.checkpoint().settings.is_concave() && model.dictionary().penalty().is_none() {
        reporter.report(Diagnostic::StoppedBeforeConcave);
    }
    if model.scores().loss.min(model.scores().tv_loss) < -MAX_SURE_ERROR * model.scores().zero_loss {
        reporter.report(Diagnostic::ImpossibleLoss);
    }
    if let Some(gap) = model.scores().shortfall {
        reporter.report(Diagnostic::ScoresAreUnconverged { gap, is_denoising: model.settings.measurement.is_none() });
    }
    Ok(model)
}

/// Saves a checkpoint now and then during training, and resumes from one.
pub struct Checkpoints {
    /// The checkpoint's file. Without one, nothing is saved.
    path: Option<PathBuf>,
    seconds_between: f64,
}

impl Checkpoints {
    pub fn new(path: Option<PathBuf>, seconds_between: f64, reporter: Reporter<'_>) -> Result<Self> {
        ensure_non_negative(&reporter.interface.option("checkpoint-every"), seconds_between)?;
        path.as_deref().map_or(Ok(()), ensure_writable)?;
        // The file is replaced and then removed, so it must be no other file of the user's.
        if let Some(taken) = path.as_ref().filter(|path| path.exists() && Checkpoint::load(path).is_err()) {
            let message = "is there already, and is damaged, too new, or another kind of file than a checkpoint; move or remove it";
            return Err(unsuitable(taken, message));
        }
        Ok(Self { path, seconds_between })
    }

    /// The training as the checkpoint left it, if there is one and `resume` asks for that, and otherwise as it is.
    pub fn resume<'a>(&self, mut training: Training<'a>, resume: bool, reporter: Reporter<'_>) -> Result<Training<'a>> {
        let Some(path) = &self.path else { return Ok(training) };
        match (resume, path.exists()) {
            (true, true) => {
                training = with_file_context(path, training.restore(Checkpoint::load(path)?))?;
                reporter.report(Diagnostic::Resuming { step: training.steps_taken(), steps: training.total_steps() });
            }
            (true, false) => reporter.report(Diagnostic::NoCheckpoint(path.clone())),
            (false, true) => reporter.report(Diagnostic::CheckpointWillBeReplaced(path.clone())),
            (false, false) => {}
        }
        Ok(training)
    }

    /// Trains as [`Training::run`] does, and saves at intervals and when `observe` breaks.
    pub fn run(
        &self,
        training: &mut Training<'_>,
        mut observe: impl FnMut(&Training<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let mut last_save = Instant::now();
        let mut interval = self.seconds_between;
        let mut save_result = Ok(());
        training.run(|training| {
            let flow = observe(training);
            if flow.is_break() || last_save.elapsed().as_secs_f64() >= interval {
                let started = Instant::now();
                save_result = self.path.as_ref().map_or(Ok(()), |path| training.checkpoint().save(path));
                interval = self.seconds_between.max(MIN_TRAINING_PER_SAVE * started.elapsed().as_secs_f64());
                last_save = Instant::now();
            }
            flow
        })?;
        // A checkpoint that failed to save is no loss once the model is there.
        if training.is_finished() { Ok(()) } else { save_result }
    }

    /// Removes the checkpoint, once the model is safe. One that stays behind does no harm, so a failure is ignored.
    pub fn discard(self) {
        let _ = self.path.map(std::fs::remove_file);
    }
}
