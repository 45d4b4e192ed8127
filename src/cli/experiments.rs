//! The commands for experiments: `cosparse generate` makes their signals, `cosparse sweep` runs a grid of them, and
//! `compare_baselines` reproduces the paper's.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::console::{ProgressDisplay, REPORTER, log, note, print, wrong_usage};
use super::gradient::read_signals;
use super::models::write_edges;
use super::outputs::{FigureWidth, OutputGuard};
use crate::data::{Generator, SignalKind, add_noise};
use crate::error::Result;
use crate::experiment::{Case, Experiment, MemoryMeter, Overrides, ResultsFolder, Study, Sweep};
use crate::frontend::{Description, read_training_data};
use crate::io::{OutputKind, ReadOptions, read_dictionary, unsuitable, with_file_context, write_signals};
use crate::pipeline::Strength;
use crate::solve::can_be_factorised;

const GENERATE_EXAMPLE: &str = "\
Example:
  cosparse generate --signals steps --count 20000 --sigma 0.5 --clean clean.csv --noisy noisy.csv";

/// Generate synthetic signals, one in each row
#[derive(clap::Args)]
#[command(after_help = GENERATE_EXAMPLE)]
pub(super) struct GenerateArguments {
    /// The family of signals
    #[arg(long, default_value = "steps")]
    signals: SignalKind,
    /// The number of samples in a signal or of nodes in the graph, or the side of an image
    #[arg(long, value_name = "P", default_value_t = 64)]
    length: usize,
    /// The number of jumps in a series, or of knots in ramps [default: 4]
    #[arg(long, value_name = "N")]
    jumps: Option<usize>,
    /// The number of signals
    #[arg(long, value_name = "N", default_value_t = 1000)]
    count: usize,
    /// The standard deviation of the noise
    #[arg(long, value_name = "S", default_value_t = 0.5)]
    sigma: f64,
    /// The random seed of the signals and the noise
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The random seed of the graph, which does not depend on --seed
    #[arg(long, value_name = "K", default_value_t = 0)]
    graph_seed: u64,
    /// Write the clean signals to this table or array
    #[arg(long, value_name = "FILE", required_unless_present = "noisy")]
    clean: Option<PathBuf>,
    /// Write the noisy signals to this table or array
    #[arg(long, value_name = "FILE")]
    noisy: Option<PathBuf>,
    /// Write the graph's edges to this CSV file
    #[arg(long, value_name = "FILE")]
    edges: Option<PathBuf>,
}

pub(super) fn generate(arguments: GenerateArguments) -> Result<()> {
    let GenerateArguments { signals: kind, length, jumps, count, sigma, seed, graph_seed, clean, noisy, edges } =
        arguments;
    if edges.is_some() && kind != SignalKind::Graph {
        wrong_usage("--edges goes with --signals graph");
    }
    let mut guard = OutputGuard::new([]);
    guard.claim("--clean", &clean, &[OutputKind::Numbers])?;
    guard.claim("--noisy", &noisy, &[OutputKind::Numbers])?;
    guard.claim("--edges", &edges, &[OutputKind::Table])?;
    let writes_table = clean.iter().chain(&noisy).any(|path| OutputKind::Table.accepts(path));
    let generator = Generator::new(kind, length)?.graph_seed(graph_seed).jumps(jumps)?;
    let signals = generator.generate(count, seed)?;
    let noisy_signals = add_noise(&signals, sigma, seed)?;
    noisy.map_or(Ok(()), |path| write_signals(&path, &noisy_signals))?;
    clean.map_or(Ok(()), |path| write_signals(&path, &signals))?;
    if signals.shape().is_image() && count > 1 && writes_table {
        note("a table has one image a row; .npy keeps their shape, which `learn` and `denoise` need".into());
    }
    edges.map_or(Ok(()), |path| write_edges(&path, &generator.true_dictionary()?))
}

const SWEEP_EXAMPLES: &str = "\
Examples:
  cosparse sweep plan.toml
  cosparse sweep plan.toml --shard $SLURM_ARRAY_TASK_ID/8
  cosparse sweep plan.toml --merge

A plan has the settings of `learn` and of `generate`, and any of them may be a list:
  signals = \"steps\"        # or: clean = \"mine.csv\"
  sigma = 0.5
  iterations = [5, 10, 20]
  mode = [\"reverse\", \"implicit\"]
  seed = [0, 1, 2]

Each [[variant]] table repeats the grid with a label and settings of its own.
A [figure] table may choose x, y, series and panels.
Finished runs are kept, so the same command resumes a sweep that was stopped.";

/// Run a grid of training runs, and merge their results
#[derive(clap::Args)]
#[command(after_help = SWEEP_EXAMPLES)]
pub(super) struct SweepArguments {
    /// A TOML file that lists the values of each setting
    plan: PathBuf,
    /// The folder for the results [default: the plan's name, ending in .results]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Split the runs into N shards, and run only shard I, which may count from 0 or from 1
    #[arg(long, value_name = "I/N", value_parser = parse_shard, conflicts_with = "merge")]
    shard: Option<(usize, usize)>,
    /// Only merge the finished runs, and name any that are missing
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    width: FigureWidth,
}

fn parse_shard(text: &str) -> Result<(usize, usize), &'static str> {
    let parsed = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    parsed.filter(|&(index, count)| count > 0 && index <= count).ok_or("give I/N with I at most N, such as 2/8")
}

pub(super) fn sweep(SweepArguments { plan, out, shard, merge, width }: SweepArguments) -> Result<()> {
    let folder = out.unwrap_or_else(|| plan.with_extension("results"));
    let sweep = Sweep::load(&plan, &folder)?.width(width.inches)?;
    if !merge {
        with_file_context(&plan, sweep.prepare_reporting(REPORTER))?;
        let names = sweep.names();
        let mut pending = sweep.pending();
        // Shard N is shard 0, so job arrays from 0 to N − 1 and from 1 to N both cover every run once.
        pending.retain(|run| shard.is_none_or(|(index, count)| run % count == index % count));
        log(format!("{} of the plan's {} runs to do here", pending.len(), names.len()));
        let display = ProgressDisplay::new();
        for (done, &run) in pending.iter().enumerate() {
            let result = sweep.execute(run, |fraction| {
                display.show(&names[run], (done as f64 + fraction) / pending.len() as f64);
                ControlFlow::Continue(())
            })?;
            sweep.store(run, &result)?;
        }
    }
    if shard.is_some() {
        log("this shard is done; when all are, merge them with --merge".into());
        return Ok(());
    }
    print(format!("{}\nTables and the figure are in {}\n", sweep.merge_reporting(REPORTER)?, folder.display()))
}

const COMPARE_EXAMPLES: &str = "\
Examples:
  compare_baselines
  compare_baselines --all --seeds 5
  compare_baselines --length 32 --sigma 1 --jumps 2
  compare_baselines --clean ecg.csv --sigma 0.05
  compare_baselines --dictionary d.csv --clean clean.csv --noisy noisy.csv

Each experiment is written as it ends, and the same command resumes a run that was interrupted.
The training runs are also written under plans/, to be edited and given to `cosparse sweep`.";

/// Reproduce the paper's comparison, as CSV files and figures
#[derive(clap::Parser)]
#[command(name = "compare_baselines", version, after_help = COMPARE_EXAMPLES)]
#[command(group(clap::ArgGroup::new("noise").args(["noisy", "sigma"]).multiple(true)))]
pub(super) struct CompareArguments {
    /// Run the experiments of --all at a small size, in under a minute
    #[arg(long, conflicts_with = "all")]
    quick: bool,
    /// Also run figures 1 and 2, the whole grid, the gradient studies, the other recipes and the other methods
    #[arg(long, conflicts_with = "only")]
    all: bool,
    /// Run only these experiments, which may include some that --all leaves out
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<Experiment>,
    /// The folder for the results [default: results/default, or results/all, quick, own, changed or selected]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The first random seed
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// Repeat every run with this many seeds, for a mean and a spread
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Compare on your own clean signals: one in each row, or one long series
    #[arg(long, value_name = "FILE", requires = "noise")]
    clean: Option<PathBuf>,
    /// The noisy versions of the --clean signals
    #[arg(long, value_name = "FILE", requires = "clean")]
    noisy: Option<PathBuf>,
    /// Run only error-cost, on this dictionary matrix or model and on all the --clean signals
    #[arg(long, value_name = "FILE", requires = "clean", conflicts_with_all = ["all", "only", "seeds", "length", "atoms", "epsilon", "iterations"])]
    dictionary: Option<PathBuf>,
    #[command(flatten)]
    width: FigureWidth,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    reading: ReadOptions,
}

/// The experiments that can take the user's signals in place of the paper's.
const ON_OWN_SIGNALS: [Experiment; 7] = [
    Experiment::Figures3And4,
    Experiment::Checks,
    Experiment::ErrorCost,
    Experiment::Grid,
    Experiment::Convergence,
    Experiment::Recipes,
    Experiment::Relaxation,
];

pub(super) fn compare_baselines(arguments: CompareArguments, meter: MemoryMeter) -> Result<()> {
    let CompareArguments { quick, all, only, out, seed, seeds, clean, noisy, dictionary, width, overrides, reading } =
        arguments;
    let Overrides { length, atoms, sigma, jumps, epsilon, iterations } = overrides;
    let is_possible = |experiment: &Experiment| clean.is_none() || ON_OWN_SIGNALS.contains(experiment);
    if !only.iter().all(is_possible) {
        wrong_usage(
            "with --clean, --only takes figures-3-4, checks, error-cost, grid, convergence, recipes and relaxation",
        );
    }
    if clean.is_none() && !reading.column.is_empty() {
        wrong_usage("--column chooses a column of the --clean file; give that too");
    }
    let is_changed = length.or(atoms).or(jumps).or(iterations).is_some() || sigma.or(epsilon).is_some();
    let folder_names = [
        (clean.is_some(), "own"),
        (is_changed, "changed"),
        (quick, "quick"),
        (all, "all"),
        (!only.is_empty(), "selected"),
    ];
    let folder_name = folder_names.into_iter().find_map(|(applies, name)| applies.then_some(name));
    let folder = out.unwrap_or_else(|| Path::new("results").join(folder_name.unwrap_or("default")));
    let mut guard = OutputGuard::new(clean.iter().chain(&noisy).chain(&dictionary));
    for file in ResultsFolder::Comparison.files_at_risk(&folder) {
        guard.claim_any_format("--out", &file, None)?;
    }
    let read_own = |clean| {
        read_training_data([Some(clean), noisy.as_deref()], None, Strength::new().sigma(sigma), &reading, REPORTER)
    };
    let own = clean.as_deref().filter(|_| dictionary.is_none()).map(read_own).transpose()?;
    let read_problem =
        |(dictionary, clean)| read_own_problem([dictionary, clean], noisy.as_deref(), sigma, seed, &reading);
    let own_problem = dictionary.as_deref().zip(clean.as_deref()).map(read_problem).transpose()?;
    let only = if own_problem.is_some() { vec![Experiment::ErrorCost] } else { only };
    let preset = if all || quick { Experiment::EXTENDED } else { Experiment::DEFAULT };
    let chosen = if only.is_empty() { preset } else { &only };
    let experiments = Experiment::ALL.iter().copied().filter(|each| chosen.contains(each) && is_possible(each));
    let files = Description { clean: clean.clone(), noisy, sigma, init: dictionary, reading, ..Description::default() };
    let study = Study {
        experiments: experiments.collect(),
        quick,
        seed,
        seeds,
        overrides,
        width: width.inches,
        files: &files,
        own: own.as_ref(),
        own_problem: own_problem.as_ref(),
        meter,
    };

    let display = ProgressDisplay::new();
    let command_line = Vec::from_iter(std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()));
    let (table, summaries) =
        study.run(&folder, &command_line, &|activity, fraction| display.show(activity, fraction))?;
    drop(display);
    let mut text: String = summaries.iter().map(|summary| format!("\n{}\n", summary.trim_end())).collect();
    if !table.rows.is_empty() {
        text = format!("{}\nA loss ÷ TV below 1 beats tuned total variation.\n{text}", table.to_text());
    }
    print(format!("{text}\nTables and figures are in {}\n", folder.display()))
}

/// Reads a dictionary and its clean signals. The noisy ones are read too, or else made with noise of level `sigma`.
fn read_own_problem(
    [dictionary_path, clean_path]: [&Path; 2],
    noisy_path: Option<&Path>,
    sigma: Option<f64>,
    seed: u64,
    reading: &ReadOptions,
) -> Result<Case> {
    let dictionary = read_dictionary(dictionary_path, reading, &note)?;
    let read = |path: &Path| read_signals(path, reading, &dictionary, dictionary.length());
    let clean = read(clean_path)?;
    let atoms = with_file_context(dictionary_path, dictionary.bind(clean.shape()))?.atoms();
    if !can_be_factorised(clean.length(), atoms) {
        let cause =
            "has signals that are too large for the exact gradient, which is the reference; cut them into shorter ones";
        return Err(unsuitable(clean_path, cause));
    }
    let noisy = noisy_path.map_or_else(|| add_noise(&clean, sigma.unwrap_or_default(), seed), read)?;
    with_file_context(clean_path, noisy.ensure_paired(&clean))?;
    let name = dictionary_path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Case { name, dictionary, noisy, clean })
}
