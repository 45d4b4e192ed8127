//! `cosparse learn`: from the training run that its flags describe to a model file, a history and a summary.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::console::{ProgressDisplay, REPORTER, log, print, stop_gracefully_on_signals, warn, wrong_usage};
use super::outputs::OutputGuard;
use crate::error::{Error, Result};
use crate::frontend::{Checkpoints, Description, finish_training, history_table, start_training};
use crate::io::{OutputKind, ResultTable, Target, format_significant, is_stream, row, with_file_context};
use crate::learn::{Model, Scores, Training};
use crate::operator::OperatorKind;

const EXAMPLES: &str = "\
Examples:
  cosparse learn --clean clean.csv --noisy noisy.csv --out model.json
  cosparse learn --noisy noisy.csv --out model.json
  cosparse learn --clean ecg.csv --column mlii_mv --sigma 0.05 --out filters.json
  cosparse learn --clean clean.csv --sigma 0.5 --filters 2 --taps 5 --mode forward --engine generic --out filters.json
  cosparse learn --clean new.csv --sigma 0.5 --init model.json --history curve.csv --out tuned.json
  cosparse learn --clean photos/ --sigma 25 --out images.json
  cosparse learn --clean photos/ --kernel shake.csv --sigma 2.55 --out deblurring.json

Ctrl-C saves the best model so far, as NAME.partial.json if MODEL already exists. After that, or
after a crash, --resume continues from MODEL.checkpoint and gives the same model as an uninterrupted run.";

/// Learn a dictionary from signals or images
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct LearnArguments {
    /// Write the model to this .json file
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
    /// Also write the learning curve to this table: losses, the gradient's norm and the products with D, at up to 41 steps
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// Continue from the checkpoint of a run with the same data and flags
    #[arg(long)]
    resume: bool,
    /// The time between checkpoints, in seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0)]
    checkpoint_every: f64,
    #[command(flatten)]
    description: Description,
}

pub(super) fn run(arguments: &LearnArguments) -> Result<()> {
    let LearnArguments { out, history, description, .. } = arguments;
    let settings = description.learner_settings().unwrap_or_else(|error| wrong_usage(&error.to_string()));
    if description.sigma.is_none() && description.noisy.is_none() {
        if description.has_measurement() {
            wrong_usage("give --sigma, the noise on the measured values; if they have none, give a small one");
        }
        wrong_usage("give --clean with --noisy or with --sigma");
    }
    if is_stream(out) {
        wrong_usage("--out must name a file for the model");
    }
    let mut guard = OutputGuard::new(description.files());
    guard.claim("--out", out, &[OutputKind::Model])?;
    guard.claim("--history", history, &[OutputKind::Table])?;
    settings.validate()?;
    let target = Target::of(out)?;
    // A checkpoint is kept beside the model, which is impossible for a device or a pipe.
    let checkpoint = matches!(target, Target::File(_)).then(|| with_suffix(out, ".checkpoint"));
    if checkpoint.is_none() && arguments.resume {
        wrong_usage("--resume needs --out to name a regular file");
    }
    let checkpoints = Checkpoints::new(checkpoint, arguments.checkpoint_every, REPORTER)?;

    let data = description.read_data(REPORTER)?;
    let learner = description.read_learner(&data, REPORTER)?;
    let training = with_file_context(description.source().unwrap_or(out), start_training(&learner, &data, REPORTER))?;
    let mut training = checkpoints.resume(training, arguments.resume, REPORTER)?;
    train(&mut training, &checkpoints)?;
    let model = finish_training(&training, REPORTER)?;

    let out_exists = matches!(&target, Target::File(file) if file.exists());
    let saved_as = if out_exists && !training.is_finished() { partial_model_path(out) } else { out.clone() };
    model.save(&saved_as)?;
    let summary = summary(&model, data.has_clean(), &saved_as);
    let history_is_printed = history.as_deref().is_some_and(|path| matches!(Target::of(path), Ok(Target::Stdout)));
    if history_is_printed || matches!(target, Target::Stdout) {
        log(summary);
    } else {
        print(summary)?;
    }
    if !training.is_finished() {
        let (step, total) = (training.steps_taken(), training.total_steps());
        log(format!("stopped at step {step} of {total} with the best model so far; add --resume to go on"));
        return Err(Error::Interrupted);
    }
    if let Some(path) = history {
        history_table([&description.name(), ""], &description.as_trained(&training).cells(), model.history())
            .save(path)?;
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
