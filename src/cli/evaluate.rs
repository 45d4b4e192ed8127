//! `cosparse evaluate`

use std::path::PathBuf;

use super::console::{ProgressDisplay, REPORTER, print};
use super::guard::OutputGuard;
use crate::error::{Result, ensure_non_negative};
use crate::frontend::{Examples, Score, TestSet};
use crate::io::{OutputKind, ReadOptions, ResultTable, format_significant, row, with_file_context};
use crate::learn::Model;
use crate::solve::Denoiser;

const EXAMPLES: &str = "\
Examples:
  cosparse evaluate model.json --clean clean.csv --noisy noisy.csv
  cosparse evaluate images --clean photos/ --sigma 15

The baselines' λ is tuned on these same signals, which favours them.";

/// Score a model beside tuned classical priors
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A model file, or a built-in model: `grey`, `colour` or `images`
    model: PathBuf,
    /// Clean signals: a file, or a folder of files
    #[arg(long, value_name = "PATH")]
    clean: PathBuf,
    /// Their noisy versions
    #[arg(long, value_name = "PATH", conflicts_with = "sigma")]
    noisy: Option<PathBuf>,
    /// The level of noise to add [default: the model's]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// The seed of the noise
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The relative duality gap to reach [default: 1e-6, and looser on images]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
    /// Exactly this many FISTA iterations in each round of the model's solve
    #[arg(long, value_name = "K", conflicts_with = "tolerance")]
    iterations: Option<usize>,
    /// The rounds of a concave model [default: its own]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// Also write the table, as CSV or .xlsx
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments {
        model: model_path,
        clean: clean_path,
        noisy,
        sigma,
        seed,
        tolerance,
        iterations,
        rounds,
        out,
        mut reading,
    } = arguments;
    tolerance.map_or(Ok(()), |tolerance| ensure_non_negative("--tolerance", tolerance))?;
    OutputGuard::new([&model_path, &clean_path].into_iter().chain(&noisy)).claim(
        "--out",
        &out,
        &[OutputKind::Table],
    )?;
    let model = Model::named(&model_path)?;
    (reading.image, reading.colour) = (reading.image || model.is_for_images(), model.is_for_colour());
    (reading.takes_gaps, reading.signal_length) = (!reading.image, model.dictionary().length());
    let ([clean, measured], peak) = Examples::read_pair([Some(&clean_path), noisy.as_deref()], &reading, REPORTER)?;
    let test_set = TestSet::new(clean.expect("its path was given"), measured, sigma.unwrap_or(model.sigma()), seed);
    let mut test_set = with_file_context(noisy.as_ref().unwrap_or(&clean_path), test_set)?;
    test_set.peak = peak;

    let (denoiser, progress) =
        (tolerance.map_or(Denoiser::new(), |tolerance| Denoiser::new().tolerance(tolerance)), ProgressDisplay::new());
    let scores = with_file_context(
        &clean_path,
        test_set.scores(&model, denoiser.iterations(iterations), rounds, REPORTER, move |method, share| {
            progress.show(method, share)
        }),
    )?;

    let header =
        if model.is_for_images() { &["method", "loss", "psnr_db", "ssim"][..] } else { &["method", "loss", "gain_db"] };
    let (mut exact, mut shown) = (ResultTable::new(header), ResultTable::new(header));
    for Score { method, loss, gain, psnr_and_ssim } in scores {
        if let Some([psnr, ssim]) = psnr_and_ssim {
            exact.push(row![method, loss, psnr, ssim]);
            shown.push(row![method, format_significant(loss), format!("{psnr:.3}"), format!("{ssim:.4}")]);
        } else {
            exact.push(row![method, loss, gain]);
            shown.push(row![method, format_significant(loss), format!("{gain:.2}")]);
        }
    }
    out.map_or(Ok(()), |path| exact.save(&path))?;
    print(format!("σ = {}\n{}", format_significant(test_set.sigma), shown.to_text()))
}
