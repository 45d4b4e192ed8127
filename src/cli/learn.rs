//! `cosparse learn`

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::console::{ProgressDisplay, REPORTER, note, print, tell, warn, wrong_usage};
use super::guard::OutputGuard;
use super::interrupt;
use super::measurement::KernelFile;
use crate::error::{Error, Result};
use crate::frontend::{Checkpoints, finish_training, read_training_data, start_training, with_measurement};
use crate::gradient::Mode;
use crate::io::{
    OutputKind, ReadOptions, ResultTable, Target, format_significant, is_stream, read_matrix, row, with_file_context,
};
use crate::learn::{Constraint, Learner, Model, Recipe, Training};
use crate::operator::{Boundary, OperatorKind};
use crate::penalty::PenaltyKind;
use crate::solve::{Engine, Precision};

const EXAMPLES: &str = "\
Examples:
  cosparse learn --clean clean.csv --noisy noisy.csv --out model.json
  cosparse learn --noisy noisy.csv --sigma 0.5 --out model.json
  cosparse learn --clean ecg.csv --column mlii_mv --sigma 0.05 --out filters.json
  cosparse learn --clean clean.csv --sigma 0.5 --filters 2 --taps 5 --mode forward --engine generic --out filters.json
  cosparse learn --clean photos/ --sigma 25 --out images.json
  cosparse learn --clean photos/ --kernel shake.csv --sigma 2.55 --out deblurring.json

Ctrl-C saves the best model so far, as NAME.partial.json if MODEL is there already. After that, or
after a crash, --resume goes on from MODEL.checkpoint and ends with the same model as an unbroken run.";

/// Learn a dictionary from signals or images
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Clean signals: a file, or a folder of files
    #[arg(long, value_name = "PATH", required_unless_present = "noisy")]
    clean: Option<PathBuf>,
    /// Noisy signals: the same ones, or on their own with --sigma
    #[arg(long, value_name = "PATH")]
    noisy: Option<PathBuf>,
    /// The noise level, in the data's own units
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// Where the model goes, as .json
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
    /// Go on from the checkpoint of a run with the same data and flags
    #[arg(long)]
    resume: bool,
    /// `concave` learns a penalty that levels off, with the dictionary [default: l1]
    #[arg(long)]
    penalty: Option<PenaltyKind>,
    /// The rounds of a concave penalty [default: 4]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// Add noise of every level in this range to the clean signals, and not only --sigma
    #[arg(long, value_name = "LO,HI", value_parser = super::pairs::pair::<f64>, conflicts_with = "noisy")]
    sigma_range: Option<[f64; 2]>,
    /// Learn filters that span the red, green and blue planes of colour images
    #[arg(long, alias = "color")]
    colour: bool,
    /// Learn for `restore --mask`, with this share of the samples missing at random
    #[arg(long, value_name = "F", conflicts_with_all = ["noisy", "matrix"])]
    mask_fraction: Option<f64>,
    /// Learn for `restore --kernel` with this kernel. --boundary is then the kernel's too
    #[arg(long, value_name = "FILE", conflicts_with_all = ["noisy", "matrix"])]
    kernel: Option<PathBuf>,
    /// Divide the kernel by its sum
    #[arg(long, alias = "normalize", requires = "kernel", conflicts_with_all = ["noisy", "matrix"])]
    normalise: bool,
    /// Learn for `restore --matrix` with this matrix
    #[arg(long, value_name = "FILE", conflicts_with = "noisy")]
    matrix: Option<PathBuf>,
    /// How to train
    #[arg(long, default_value = "fast")]
    recipe: Recipe,
    /// [default: convolution for images and long series, and otherwise dense]
    #[arg(long)]
    operator: Option<OperatorKind>,
    /// The number of atoms or edges [default: chosen by the fast recipe; p in the paper's]
    #[arg(long, value_name = "M")]
    atoms: Option<usize>,
    /// The number of filters of a convolution [default: 4; on images 32 a plane, or 48 with a concave penalty]
    #[arg(long, value_name = "N", conflicts_with = "atoms")]
    filters: Option<usize>,
    /// A filter's length, or its side on images [default: 9, or 5 on images with a concave penalty]
    #[arg(long, value_name = "N")]
    taps: Option<usize>,
    /// [default: open, or mirror on images]
    #[arg(long)]
    boundary: Option<Boundary>,
    /// The length, or side, of the windows cut from long signals
    #[arg(long, value_name = "P")]
    window: Option<usize>,
    /// [default: centred if the signals' level is free, and always in the paper's recipe]
    #[arg(long)]
    constraint: Option<Constraint>,
    /// How to differentiate [default: reverse]
    #[arg(long)]
    mode: Option<Mode>,
    /// `generic` runs the definition of FISTA in f64: in forward mode, on dual numbers [default: vectorised]
    #[arg(long)]
    engine: Option<Engine>,
    /// The ε of smoothed and relaxed mode [default: 0.001]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// Exactly this many steps, with no early stop
    #[arg(long, value_name = "N")]
    steps: Option<usize>,
    /// Exactly this many FISTA iterations in each step, or in each of its rounds
    #[arg(long, value_name = "K")]
    iterations: Option<usize>,
    /// Signals in a batch
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    /// The first step size [default in the paper's recipe: 0.065]
    #[arg(long, value_name = "ETA")]
    step_size: Option<f64>,
    /// The paper's step t is ETA / (1 + decay·t) [default: 0.002]
    #[arg(long, value_name = "D")]
    decay: Option<f64>,
    /// [default: f32, or f64 in the paper's recipe]
    #[arg(long)]
    precision: Option<Precision>,
    /// The seed of all random draws
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// Seconds between checkpoints
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0)]
    checkpoint_every: f64,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Arguments {
    fn learner(&self) -> Learner {
        let operator = self.operator.or(self.filters.map(|_| OperatorKind::Convolution));
        if self.filters.is_some() && operator != Some(OperatorKind::Convolution) {
            wrong_usage("--filters goes with --operator convolution; use --atoms here");
        }
        let shape = Learner::new()
            .operator(operator)
            .atoms(self.atoms.or(self.filters))
            .taps(self.taps)
            .boundary(self.boundary)
            .window(self.window)
            .penalty(self.penalty)
            .rounds(self.rounds)
            .mask_fraction(self.mask_fraction)
            .sigma_range(self.sigma_range);
        let gradient = shape
            .constraint(self.constraint)
            .mode(self.mode)
            .engine(self.engine)
            .epsilon(self.epsilon)
            .iterations(self.iterations)
            .precision(self.precision);
        gradient
            .recipe(self.recipe)
            .seed(self.seed)
            .steps(self.steps)
            .batch(self.batch)
            .step_size(self.step_size)
            .decay(self.decay)
    }
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let (learner, Arguments { clean, noisy, sigma, out, .. }) = (arguments.learner(), &arguments);
    if sigma.is_none() && (clean.is_none() || noisy.is_none()) {
        let measures = arguments.kernel.is_some() || arguments.matrix.is_some() || arguments.mask_fraction.is_some();
        wrong_usage(match measures {
            true => "give --sigma, the noise on the measured values; if they have none, give a small one",
            false => "give --clean with --noisy, or either one with --sigma",
        });
    }
    if is_stream(out) {
        wrong_usage("--out must name a file for the model");
    }
    let mut guard = OutputGuard::new([clean, noisy, &arguments.kernel, &arguments.matrix].into_iter().flatten());
    guard.claim("--out", out, &[OutputKind::Model])?;
    learner.settings.validate()?;
    let target = Target::of(out)?;
    // There is no place beside a device or a pipe.
    let checkpoint = matches!(target, Target::File(_)).then(|| with_ending(out, ".checkpoint"));
    if checkpoint.is_none() && arguments.resume {
        wrong_usage("--resume needs --out to name a regular file");
    }
    let checkpoints = Checkpoints::new(checkpoint, arguments.checkpoint_every, REPORTER)?;
    let reading =
        ReadOptions { takes_gaps: !arguments.reading.image, colour: arguments.colour, ..arguments.reading.clone() };
    let data = read_training_data([clean.as_deref(), noisy.as_deref()], *sigma, &reading, REPORTER)?;
    let read_kernel =
        |path| KernelFile::read(path, arguments.normalise, &reading)?.taps_for(data.smallest_shape().is_image());
    let kernel = arguments.kernel.as_deref().map(read_kernel).transpose()?;
    let matrix = arguments.matrix.as_deref().map(|path| read_matrix(path, &reading, &note)).transpose()?;
    let learner = with_measurement(learner, [kernel, matrix], &data, REPORTER);
    let learner = with_file_context(arguments.kernel.as_ref().or(arguments.matrix.as_ref()).unwrap_or(out), learner)?;
    let training =
        with_file_context(clean.as_ref().or(noisy.as_ref()).unwrap_or(out), start_training(&learner, &data, REPORTER))?;
    let mut training = checkpoints.resume(training, arguments.resume, REPORTER)?;

    train(&mut training, &checkpoints)?;
    let model = finish_training(&training, REPORTER)?;
    let is_taken = matches!(&target, Target::File(file) if file.exists());
    let saved_as = if is_taken && !training.is_finished() { free_name_for_partial_model(out) } else { out.clone() };
    model.save(&saved_as)?;
    let report = report(&model, data.has_clean(), &saved_as);
    match target {
        Target::Stdout => tell(report),
        _ => print(report)?,
    }
    if !training.is_finished() {
        tell(format!(
            "stopped at step {} of {} with the best model so far; add --resume to go on",
            training.steps_taken(),
            training.total_steps()
        ));
        return Err(Error::Interrupted);
    }
    checkpoints.discard();
    Ok(())
}

/// The path with an ending added. A name that would grow too long for a file system is cut, and told apart by a hash.
fn with_ending(path: &Path, ending: &str) -> PathBuf {
    const LONGEST_NAME: usize = 255;
    let mut name = path.file_name().unwrap_or_default().to_owned();
    if name.len() + ending.len() > LONGEST_NAME {
        let (text, hash) = (name.to_string_lossy(), format!("-{:08x}", crc32fast::hash(name.as_encoded_bytes())));
        let kept = text.floor_char_boundary(LONGEST_NAME - ending.len() - hash.len());
        name = format!("{}{hash}", &text[..kept]).into();
    }
    name.push(ending);
    path.with_file_name(name)
}

/// `model.partial.json`, or `model.partial-2.json` and so on, so that a half-trained model replaces nothing.
fn free_name_for_partial_model(out: &Path) -> PathBuf {
    let mark = |count: usize| if count == 1 { ".partial.json".into() } else { format!(".partial-{count}.json") };
    let mut names = (1..).map(|count| with_ending(&out.with_extension(""), &mark(count)));
    names.find(|name| !name.exists()).expect("a folder has finitely many files")
}

fn train(training: &mut Training<'_>, checkpoints: &Checkpoints) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    interrupt::listen(&interrupted).unwrap_or_else(|error| warn(format!("Ctrl-C will not save the model ({error})")));
    let (progress, [first, all]) = (ProgressDisplay::new(), training.work());
    checkpoints.run(training, |training| {
        let (step, loss) = (training.steps_taken(), format_significant(training.batch_loss().unwrap_or_default()));
        progress.show(&format!("step {step}, batch loss {loss}"), (training.work()[0] - first) / (all - first));
        if interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
}

fn report(model: &Model, measured: bool, path: &Path) -> String {
    let (scores, dictionary) = (model.scores(), model.dictionary());
    let columns = match dictionary.kind() {
        OperatorKind::Dense => "atoms",
        OperatorKind::Convolution => "filters",
        OperatorKind::Graph => "edges",
    };
    let restores = model.settings.measurement.is_some();
    let untreated = if restores { "the first guess" } else { "no denoising" };
    let mut table = ResultTable::new(&["", if measured { "held-out loss" } else { "held-out loss (SURE)" }]);
    table.push(row![format!("learned, {} {columns}", dictionary.weights().ncols()), format_significant(scores.loss)]);
    table.push(row!["tuned TV", format_significant(scores.tv_loss)]);
    table.push(row![untreated, format_significant(scores.zero_loss)]);
    let verdict = match 100.0 * (scores.loss / scores.tv_loss - 1.0) {
        _ if scores.loss >= scores.zero_loss => {
            format!(
                "The learned model lost to {untreated}{}. Check σ, or give more signals.",
                if restores { "" } else { " at all" }
            )
        }
        _ if scores.loss.min(scores.tv_loss) <= 0.0 => {
            "The held-out signals are too few for the estimates to be compared.".into()
        }
        excess if excess > 0.0 => format!("The learned model lost to tuned TV, by {excess:.1}%."),
        excess => format!("The learned model beat tuned TV, by {:.1}%.", -excess),
    };
    format!("{}{verdict}\nSaved {}, for σ = {}.\n", table.to_text(), path.display(), format_significant(model.sigma()))
}
