//! `cosparse learn`: from its flags to a [`Learner`], and from the training run to a model file and a summary.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::console::{ProgressDisplay, REPORTER, log, note, print, stop_gracefully_on_signals, warn, wrong_usage};
use super::outputs::OutputGuard;
use crate::error::{Error, Result};
use crate::frontend::{
    Checkpoints, KernelFile, NoiseOptions, finish_training, read_training_data, start_training, with_measurement,
};
use crate::gradient::Mode;
use crate::io::{
    OutputKind, ReadOptions, ResultTable, Target, format_significant, is_stream, read_matrix, row, with_file_context,
};
use crate::learn::{Constraint, Learner, Model, Recipe, Scores, Training};
use crate::named::{parse_pair, parse_yes_or_no};
use crate::operator::{Boundary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::pipeline::Strength;
use crate::solve::{Engine, Precision};

const EXAMPLES: &str = "\
Examples:
  cosparse learn --clean clean.csv --noisy noisy.csv --out model.json
  cosparse learn --noisy noisy.csv --out model.json
  cosparse learn --clean ecg.csv --column mlii_mv --sigma 0.05 --out filters.json
  cosparse learn --clean clean.csv --sigma 0.5 --filters 2 --taps 5 --mode forward --engine generic --out filters.json
  cosparse learn --clean photos/ --sigma 25 --out images.json
  cosparse learn --clean photos/ --kernel shake.csv --sigma 2.55 --out deblurring.json

Ctrl-C saves the best model so far, as NAME.partial.json if MODEL already exists. After that, or
after a crash, --resume continues from MODEL.checkpoint and gives the same model as an uninterrupted run.";

/// Learn a dictionary from signals or images
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct LearnArguments {
    /// The clean training signals: a file, or a folder of files
    #[arg(long, value_name = "PATH", required_unless_present = "noisy")]
    clean: Option<PathBuf>,
    /// The noisy training signals: paired with --clean, or alone
    #[arg(long, value_name = "PATH")]
    noisy: Option<PathBuf>,
    /// The standard deviation of the noise, in the data's units [default: measured from pairs, or estimated from noisy signals]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// Write the model to this .json file
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
    /// Continue from the checkpoint of a run with the same data and flags
    #[arg(long)]
    resume: bool,
    /// The sparsity penalty. A `concave` one is learned together with the dictionary [default: l1]
    #[arg(long)]
    penalty: Option<PenaltyKind>,
    /// The number of reweighting iterations of a concave penalty [default: 4]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// Train on noise of every standard deviation in this range, and not only on that of --sigma
    #[arg(long, value_name = "LO,HI", value_parser = parse_pair::<f64>, conflicts_with = "noisy")]
    sigma_range: Option<[f64; 2]>,
    /// Learn filters that span the red, green and blue planes of colour images
    #[arg(long, alias = "color")]
    colour: bool,
    /// Learn for `restore --mask`, with this fraction of the samples missing at random
    #[arg(long, value_name = "F", conflicts_with_all = ["noisy", "matrix"])]
    mask_fraction: Option<f64>,
    /// Learn for `restore --kernel` with this blur kernel. --boundary then applies to the blur too
    #[arg(long, value_name = "FILE", conflicts_with_all = ["noisy", "matrix"])]
    kernel: Option<PathBuf>,
    /// Divide the kernel by its sum
    #[arg(long, alias = "normalize", requires = "kernel", conflicts_with_all = ["noisy", "matrix"])]
    normalise: bool,
    /// Learn for `restore --matrix` with this sensing matrix
    #[arg(long, value_name = "FILE", conflicts_with = "noisy")]
    matrix: Option<PathBuf>,
    /// The training algorithm
    #[arg(long, default_value = "fast")]
    recipe: Recipe,
    /// The structure of the dictionary [default: convolution for images and long series, and otherwise dense]
    #[arg(long)]
    operator: Option<OperatorKind>,
    /// The number of atoms or edges [default: chosen by the fast recipe; the signals' length in the paper's]
    #[arg(long, value_name = "M")]
    atoms: Option<usize>,
    /// The number of filters of a convolution [default: 4; on images 32 for each plane, or 48 with a concave penalty]
    #[arg(long, value_name = "N", conflicts_with = "atoms")]
    filters: Option<usize>,
    /// A filter's length, or its side on images [default: 9, or 5 on images with a concave penalty]
    #[arg(long, value_name = "N")]
    taps: Option<usize>,
    /// The boundary condition of a convolution [default: open, or mirror on images]
    #[arg(long)]
    boundary: Option<Boundary>,
    /// The length of the training windows that are cut from long series, or their side on images
    #[arg(long, value_name = "P")]
    window: Option<usize>,
    /// The constraint on the atoms or filters [default: centred if the signals' DC offset is arbitrary, and always in
    /// the paper's recipe]
    #[arg(long)]
    constraint: Option<Constraint>,
    /// The mode of differentiation [default: reverse]
    #[arg(long)]
    mode: Option<Mode>,
    /// The implementation of FISTA to run. `generic` runs in f64, and in forward mode on dual numbers
    /// [default: vectorised]
    #[arg(long)]
    engine: Option<Engine>,
    /// The smoothing parameter ε of the smoothed and relaxed modes [default: 0.001]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The ridge of implicit mode, relative to ‖DᵀD‖ [default: 0.001, or 0 with --tolerance 0]
    #[arg(long, value_name = "R")]
    ridge: Option<f64>,
    /// Solve to this relative duality gap in each step. In implicit mode, 0 gives the exact gradient
    #[arg(long, value_name = "T", conflicts_with = "iterations")]
    tolerance: Option<f64>,
    /// Differentiate only the last K iterations of each solve; 1 is one-step differentiation
    #[arg(long, value_name = "K")]
    truncate: Option<usize>,
    /// Whether the solves of training extrapolate, as FISTA does. Without momentum they run ISTA [default: yes]
    #[arg(long, value_name = "yes|no", value_parser = parse_yes_or_no)]
    momentum: Option<bool>,
    /// Use each batch for four steps, of which the later ones start from the duals of the step before. The default
    /// batches are then four times as large
    #[arg(long)]
    warm_start: bool,
    /// Take exactly this many training steps, with no early stop
    #[arg(long, value_name = "N")]
    steps: Option<usize>,
    /// Run exactly this many FISTA iterations in each solve of a training step
    #[arg(long, value_name = "K")]
    iterations: Option<usize>,
    /// The number of signals in a mini-batch
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    /// The initial step size (learning rate) [default in the paper's recipe: 0.065]
    #[arg(long, value_name = "ETA")]
    step_size: Option<f64>,
    /// The decay of the step size in the paper's recipe, whose step t has the size ETA / (1 + D·t) [default: 0.002]
    #[arg(long, value_name = "D")]
    decay: Option<f64>,
    /// The floating-point type of the iterations [default: f32, or f64 in the paper's recipe]
    #[arg(long)]
    precision: Option<Precision>,
    /// The seed of all random draws
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The time between checkpoints, in seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0)]
    checkpoint_every: f64,
    #[command(flatten)]
    noise: NoiseOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl LearnArguments {
    /// Returns the learner that the flags describe, without the kernel or the matrix, which must fit the data.
    fn learner(&self) -> Learner {
        let operator = self.operator.or(self.filters.map(|_| OperatorKind::Convolution));
        if self.filters.is_some() && operator != Some(OperatorKind::Convolution) {
            wrong_usage("--filters goes with --operator convolution; use --atoms here");
        }
        Learner::new()
            .recipe(self.recipe)
            .seed(self.seed)
            .operator(operator)
            .atoms(self.atoms.or(self.filters))
            .taps(self.taps)
            .boundary(self.boundary)
            .constraint(self.constraint)
            .penalty(self.penalty)
            .rounds(self.rounds)
            .window(self.window)
            .mask_fraction(self.mask_fraction)
            .sigma_range(self.sigma_range)
            .mode(self.mode)
            .epsilon(self.epsilon)
            .ridge(self.ridge)
            .tolerance(self.tolerance)
            .truncate(self.truncate)
            .momentum(self.momentum)
            .warm_start(self.warm_start)
            .engine(self.engine)
            .precision(self.precision)
            .iterations(self.iterations)
            .steps(self.steps)
            .batch(self.batch)
            .step_size(self.step_size)
            .decay(self.decay)
    }
}

pub(super) fn run(arguments: &LearnArguments) -> Result<()> {
    let LearnArguments { clean, noisy, sigma, out, kernel: kernel_path, matrix: matrix_path, .. } = arguments;
    let learner = arguments.learner();
    if sigma.is_none() && noisy.is_none() {
        if kernel_path.is_some() || matrix_path.is_some() || arguments.mask_fraction.is_some() {
            wrong_usage("give --sigma, the noise on the measured values; if they have none, give a small one");
        }
        wrong_usage("give --clean with --noisy or with --sigma");
    }
    if is_stream(out) {
        wrong_usage("--out must name a file for the model");
    }
    let mut guard = OutputGuard::new([clean, noisy, kernel_path, matrix_path].into_iter().flatten());
    guard.claim("--out", out, &[OutputKind::Model])?;
    learner.settings.validate()?;
    let target = Target::of(out)?;
    // A checkpoint is kept beside the model, which is impossible for a device or a pipe.
    let checkpoint = matches!(target, Target::File(_)).then(|| with_suffix(out, ".checkpoint"));
    if checkpoint.is_none() && arguments.resume {
        wrong_usage("--resume needs --out to name a regular file");
    }
    let checkpoints = Checkpoints::new(checkpoint, arguments.checkpoint_every, REPORTER)?;

    let reading =
        ReadOptions { takes_gaps: !arguments.reading.image, colour: arguments.colour, ..arguments.reading.clone() };
    let known = arguments.noise.added_to(Strength::new().sigma(*sigma));
    let data =
        read_training_data([clean.as_deref(), noisy.as_deref()], arguments.noise.noise, known, &reading, REPORTER)?;
    let is_image = data.smallest_shape().is_image();
    let read_kernel = |path| KernelFile::read(path, arguments.normalise, &reading, &note)?.into_taps(is_image);
    let kernel = kernel_path.as_deref().map(read_kernel).transpose()?;
    let matrix = matrix_path.as_deref().map(|path| read_matrix(path, &reading, &note)).transpose()?;
    let learner = with_measurement(learner, [kernel, matrix], &data, REPORTER);
    let learner = with_file_context(kernel_path.as_ref().or(matrix_path.as_ref()).unwrap_or(out), learner)?;

    let training = start_training(&learner, &data, REPORTER);
    let training = with_file_context(clean.as_ref().or(noisy.as_ref()).unwrap_or(out), training)?;
    let mut training = checkpoints.resume(training, arguments.resume, REPORTER)?;
    train(&mut training, &checkpoints)?;
    let model = finish_training(&training, REPORTER)?;

    let out_exists = matches!(&target, Target::File(file) if file.exists());
    let saved_as = if out_exists && !training.is_finished() { partial_model_path(out) } else { out.clone() };
    model.save(&saved_as)?;
    let summary = summary(&model, data.has_clean(), &saved_as);
    match target {
        Target::Stdout => log(summary),
        _ => print(summary)?,
    }
    if !training.is_finished() {
        let (step, total) = (training.steps_taken(), training.total_steps());
        log(format!("stopped at step {step} of {total} with the best model so far; add --resume to go on"));
        return Err(Error::Interrupted);
    }
    checkpoints.discard();
    Ok(())
}

/// Trains with a progress bar, until the end or until Ctrl-C.
fn train(training: &mut Training<'_>, checkpoints: &Checkpoints) -> Result<()> {
    let should_stop = Arc::new(AtomicBool::new(false));
    if let Err(error) = stop_gracefully_on_signals(&should_stop) {
        warn(format!("Ctrl-C will not save the model ({error})"));
    }
    let display = ProgressDisplay::new();
    let [work_at_start, total_work] = training.work();
    checkpoints.run(training, |training| {
        let loss = format_significant(training.batch_loss().unwrap_or_default());
        let fraction = (training.work()[0] - work_at_start) / (total_work - work_at_start);
        display.show(&format!("step {}, batch loss {loss}", training.steps_taken()), fraction);
        if should_stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
}

/// Appends a suffix to a file name. A name that would grow too long is truncated, and kept distinct by a hash.
fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    /// The limit of common file systems, such as ext4.
    const MAX_NAME_BYTES: usize = 255;
    let mut name = path.file_name().unwrap_or_default().to_owned();
    if name.len() + suffix.len() > MAX_NAME_BYTES {
        let hash = format!("-{:08x}", crc32fast::hash(name.as_encoded_bytes()));
        let text = name.to_string_lossy();
        let kept = text.floor_char_boundary(MAX_NAME_BYTES - suffix.len() - hash.len());
        name = format!("{}{hash}", &text[..kept]).into();
    }
    name.push(suffix);
    path.with_file_name(name)
}

/// Returns the first free name of `model.partial.json`, `model.partial-2.json` and so on, so that a half-trained model
/// replaces nothing.
fn partial_model_path(out: &Path) -> PathBuf {
    let suffix = |count: usize| if count == 1 { ".partial.json".into() } else { format!(".partial-{count}.json") };
    let mut paths = (1..).map(|count| with_suffix(&out.with_extension(""), &suffix(count)));
    paths.find(|path| !path.exists()).expect("a folder has finitely many files")
}

/// Compares the model's held-out loss with those of the baselines. Without clean signals, the losses are SURE.
fn summary(model: &Model, has_clean: bool, path: &Path) -> String {
    let Scores { loss, tv_loss, zero_loss, .. } = model.scores();
    let dictionary = model.dictionary();
    let columns = match dictionary.kind() {
        OperatorKind::Dense | OperatorKind::Sparse => "atoms",
        OperatorKind::Convolution => "filters",
        OperatorKind::Graph => "edges",
    };
    let (baseline, emphasis) =
        if model.settings.measurement.is_some() { ("the first guess", "") } else { ("no denoising", " at all") };
    let mut table = ResultTable::new(&["", if has_clean { "held-out loss" } else { "held-out loss (SURE)" }]);
    table.push(row![format!("learned, {} {columns}", dictionary.weights().ncols()), format_significant(loss)]);
    table.push(row!["tuned TV", format_significant(tv_loss)]);
    table.push(row![baseline, format_significant(zero_loss)]);
    let verdict = match 100.0 * (loss / tv_loss - 1.0) {
        _ if loss >= zero_loss => {
            format!("The learned model lost to {baseline}{emphasis}. Check σ, or give more signals.")
        }
        _ if loss.min(tv_loss) <= 0.0 => "The held-out signals are too few for the estimates to be compared.".into(),
        excess if excess > 0.0 => format!("The learned model lost to tuned TV, by {excess:.1}%."),
        excess => format!("The learned model beat tuned TV, by {:.1}%.", -excess),
    };
    format!("{}{verdict}\nSaved {}, for σ = {}.\n", table.to_text(), path.display(), format_significant(model.sigma()))
}
