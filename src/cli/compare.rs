//! `compare_baselines`

use std::path::PathBuf;

use super::console::{ProgressDisplay, REPORTER, print, wrong_usage};
use super::guard::OutputGuard;
use crate::error::Result;
use crate::experiment::{Experiment, MemoryMeter, ResultsFolder, Study};
use crate::frontend::read_training_data;
use crate::io::ReadOptions;

const EXAMPLES: &str = "\
Examples:
  compare_baselines
  compare_baselines --all --seeds 5
  compare_baselines --clean ecg.csv --sigma 0.05

Each experiment is written as it ends, and the same command takes up a run that was interrupted.";

/// Reproduce the paper's comparison, as CSV files and figures
#[derive(clap::Parser)]
#[command(name = "compare_baselines", version, after_help = EXAMPLES)]
#[command(group(clap::ArgGroup::new("noise").args(["noisy", "sigma"]).multiple(true).requires("clean")))]
pub(super) struct Arguments {
    /// Everything in miniature, in under a minute
    #[arg(long, conflicts_with = "all")]
    quick: bool,
    /// Also figures 1 and 2, the whole grid, the gradient studies, the other recipes and the other methods
    #[arg(long, conflicts_with = "only")]
    all: bool,
    /// Only these experiments, which may be some that --all leaves out
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<Experiment>,
    /// The folder for the results [default: results/default, or all, quick, own or selected there]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The first seed
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// Repeat every run with this many seeds, for a mean and a spread
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Compare on your own clean signals: one a row, or one long series
    #[arg(long, value_name = "FILE", requires = "noise")]
    clean: Option<PathBuf>,
    /// Their noisy versions
    #[arg(long, value_name = "FILE")]
    noisy: Option<PathBuf>,
    /// The level of noise to add to them, in their own units
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    #[command(flatten)]
    reading: ReadOptions,
}

/// The experiments that can take the user's signals in place of the paper's.
const ON_OWN_SIGNALS: [Experiment; 6] = [
    Experiment::Figures3And4,
    Experiment::Checks,
    Experiment::Grid,
    Experiment::Convergence,
    Experiment::Recipes,
    Experiment::Relaxation,
];

pub(super) fn run(arguments: Arguments, meter: MemoryMeter) -> Result<()> {
    let Arguments { quick, all, only, out, seed, seeds, clean, noisy, sigma, reading } = arguments;
    if clean.is_some() && only.iter().any(|experiment| !ON_OWN_SIGNALS.contains(experiment)) {
        wrong_usage("with --clean, --only takes figures-3-4, checks, grid, convergence, recipes and relaxation");
    }
    if clean.is_none() && !reading.column.is_empty() {
        wrong_usage("--column chooses a column of the --clean file; give that too");
    }
    let choices = [(clean.is_some(), "own"), (quick, "quick"), (all, "all"), (!only.is_empty(), "selected")];
    let folder = out.unwrap_or_else(|| {
        PathBuf::from("results").join(choices.iter().find(|choice| choice.0).map_or("default", |choice| choice.1))
    });
    let mut guard = OutputGuard::new(clean.iter().chain(&noisy));
    ResultsFolder::Comparison.files_at_risk(&folder).iter().try_for_each(|file| guard.claim_place("--out", file))?;
    let own = clean
        .as_deref()
        .map(|clean| read_training_data([Some(clean), noisy.as_deref()], sigma, &reading, REPORTER))
        .transpose()?;
    let chosen = if !only.is_empty() {
        &only
    } else if all || quick {
        Experiment::EXTENDED
    } else {
        Experiment::DEFAULT
    };
    let applies =
        |experiment: &Experiment| chosen.contains(experiment) && (own.is_none() || ON_OWN_SIGNALS.contains(experiment));
    let study = Study {
        experiments: Experiment::ALL.iter().copied().filter(applies).collect(),
        quick,
        seed,
        seeds,
        own: own.as_ref(),
        meter,
    };

    let progress = ProgressDisplay::new();
    let typed: Vec<String> = std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into()).collect();
    let (table, findings) =
        study.run(&folder, &typed, clean.as_deref(), &|doing, share| progress.show(doing, share))?;
    drop(progress);
    let table = if table.rows.is_empty() {
        String::new()
    } else {
        table.to_text() + "\nA loss ÷ TV below 1 beats tuned total variation.\n"
    };
    let findings: String = findings.iter().map(|finding| format!("\n{}\n", finding.trim_end())).collect();
    print(format!("{table}{findings}\nTables and figures are in {}\n", folder.display()))
}
