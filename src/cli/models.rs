//! The commands that inspect a model: `cosparse evaluate` scores it, and `cosparse export` writes its dictionary.

use std::path::{Path, PathBuf};

use super::console::{ProgressDisplay, REPORTER, note, print, warn, wrong_usage};
use super::outputs::{FigureWidth, OutputGuard, save_figure};
use crate::error::{Result, ensure_non_negative};
use crate::frontend::{Examples, Score, TestSet};
use crate::io::{
    OutputKind, ReadOptions, ResultTable, format_significant, row, unsuitable, with_file_context, write_matrix,
};
use crate::learn::Model;
use crate::operator::{Dictionary, OperatorKind};
use crate::pipeline::Regulariser;
use crate::plot::{dictionary_figure, penalty_charts};
use crate::solve::Denoiser;

/// The maximum number of nodes in a graph that is drawn. It is a round number that bounds the time of the layout, which
/// is quadratic in the nodes.
const MAX_DRAWN_NODES: usize = 8192;

const EVALUATE_EXAMPLES: &str = "\
Examples:
  cosparse evaluate model.json --clean clean.csv --noisy noisy.csv
  cosparse evaluate images --clean photos/ --sigma 15

The baselines' λ is tuned on these same signals, which favours them.";

/// Score a model against tuned classical priors
#[derive(clap::Args)]
#[command(after_help = EVALUATE_EXAMPLES)]
pub(super) struct EvaluateArguments {
    /// A model file, a dictionary matrix, or a built-in model: `grey`, `colour` or `images`
    model: PathBuf,
    /// The clean test signals: a file, or a folder of files
    #[arg(long, value_name = "PATH")]
    clean: PathBuf,
    /// The noisy versions of the clean signals [default: noise is added]
    #[arg(long, value_name = "PATH", conflicts_with = "sigma")]
    noisy: Option<PathBuf>,
    /// The standard deviation of the noise to add to the clean signals [default: the model's]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// The random seed of the added noise
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The duality gap to reach, relative to the objective [default: 1e-6, and looser on images]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
    /// Run exactly this many FISTA iterations in each of the model's solves
    #[arg(long, value_name = "K", conflicts_with = "tolerance")]
    iterations: Option<usize>,
    /// The number of reweighting iterations of a concave model [default: the model's]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// Also write the scores to this file, as CSV or .xlsx
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn evaluate(arguments: &EvaluateArguments) -> Result<()> {
    let EvaluateArguments { clean: clean_path, noisy: noisy_path, sigma, seed, out, .. } = arguments;
    let mut denoiser = Denoiser::new().iterations(arguments.iterations);
    if let Some(tolerance) = arguments.tolerance {
        ensure_non_negative("--tolerance", tolerance)?;
        denoiser = denoiser.tolerance(tolerance);
    }
    let mut guard = OutputGuard::new([&arguments.model, clean_path].into_iter().chain(noisy_path));
    guard.claim("--out", out, &[OutputKind::Table])?;
    let model = Regulariser::read(&arguments.model, &ReadOptions::default(), &note)?;
    let sigma = sigma.or(model.model().map(Model::sigma));
    if sigma.is_none() && noisy_path.is_none() {
        wrong_usage("the dictionary has no σ of its own; give --sigma or --noisy");
    }
    let mut reading = ReadOptions { colour: model.is_for_colour(), ..arguments.reading.clone() };
    reading.image |= model.is_for_images();
    reading.takes_gaps = !reading.image;
    reading.signal_length = model.signal_length();
    let ([clean, noisy], peak) = Examples::read_pair([Some(clean_path), noisy_path.as_deref()], &reading, REPORTER)?;
    let test_set = TestSet::new(clean.expect("its path was given"), noisy, sigma.unwrap_or_default(), *seed);
    let mut test_set = with_file_context(noisy_path.as_ref().unwrap_or(clean_path), test_set)?;
    test_set.peak = peak;

    let display = ProgressDisplay::new();
    let progress = move |method: &str, fraction| display.show(method, fraction);
    let scores = test_set.scores(&model, denoiser, arguments.rounds, REPORTER, progress);

    let metrics: &[&str] = if model.is_for_images() { &["psnr_db", "ssim"] } else { &["gain_db"] };
    let header = [&["method", "loss"], metrics].concat();
    let mut exact = ResultTable::new(&header);
    let mut rounded = ResultTable::new(&header);
    for Score { method, loss, gain, psnr_and_ssim } in with_file_context(clean_path, scores)? {
        if let Some([psnr, ssim]) = psnr_and_ssim {
            exact.push(row![method, loss, psnr, ssim]);
            rounded.push(row![method, format_significant(loss), format!("{psnr:.3}"), format!("{ssim:.4}")]);
        } else {
            exact.push(row![method, loss, gain]);
            rounded.push(row![method, format_significant(loss), format!("{gain:.2}")]);
        }
    }
    out.as_ref().map_or(Ok(()), |path| exact.save(path))?;
    print(format!("σ = {}\n{}", format_significant(test_set.sigma), rounded.to_text()))
}

const EXPORT_EXAMPLES: &str = "\
Examples:
  cosparse export model.json --out dictionary.csv
  cosparse export filters.json --length 200 --out dictionary.npy
  cosparse export graph.json --edges edges.csv --out graph.svg";

/// Write a model's dictionary as a matrix, an edge list or a figure
#[derive(clap::Args)]
#[command(after_help = EXPORT_EXAMPLES)]
pub(super) struct ExportArguments {
    /// A model file, a dictionary matrix, or a built-in model: `grey`, `colour` or `images`
    model: PathBuf,
    /// Expand a convolution to its matrix for signals of this length, or square images of this side [default: write the
    /// filters, one in each column]
    #[arg(long, value_name = "P")]
    length: Option<usize>,
    /// The output file: a table or an array for the matrix D, or .png, .svg or .pdf for a figure of D and any concave
    /// penalty
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write a graph's edges to this CSV file: source and target, counted from 0, and weight
    #[arg(long, value_name = "FILE")]
    edges: Option<PathBuf>,
    #[command(flatten)]
    width: FigureWidth,
}

pub(super) fn export(ExportArguments { model: path, length, out, edges, width }: ExportArguments) -> Result<()> {
    let mut guard = OutputGuard::new([&path]);
    guard.claim("--out", &out, &[OutputKind::Numbers, OutputKind::Figure])?;
    guard.claim("--edges", &edges, &[OutputKind::Table])?;
    let model = Regulariser::read(&path, &ReadOptions::default(), &note)?;
    let dictionary = model.dictionary().expect("a file holds a model or a dictionary");
    if edges.is_some() && dictionary.kind() != OperatorKind::Graph {
        wrong_usage("--edges is for a model that was learned with --operator graph");
    }
    let matrix = || match length.or(dictionary.length()) {
        Some(side) => with_file_context(&path, dictionary.to_matrix(dictionary.shape_of_side(side))),
        None => Ok(dictionary.weights().clone()),
    };
    let warn_of_lost_penalty = || {
        if dictionary.penalty().is_some() {
            warn("this table lacks the model's concave penalty, so it does not denoise as the model does; a picture shows the penalty".into());
        }
    };
    if let Some(out) = out.or(edges.is_none().then(|| "-".into())) {
        if !OutputKind::Figure.accepts(&out) {
            write_matrix(&out, &matrix()?)?;
            warn_of_lost_penalty();
        } else if length.is_none() && dictionary.edges().is_some() && dictionary.length() > Some(MAX_DRAWN_NODES) {
            return Err(unsuitable(&path, format!("has over {MAX_DRAWN_NODES} nodes, too many to draw; use --edges")));
        } else {
            let is_drawn_dense = length.is_some() || dictionary.kind() == OperatorKind::Sparse;
            let drawn = if is_drawn_dense { &Dictionary::dense(matrix()?)? } else { dictionary };
            let penalty = model.model().map_or_else(Vec::new, |model| penalty_charts(dictionary, model.sigma()));
            save_figure(&out, dictionary_figure(drawn, penalty), width)?;
        }
    }
    edges.map_or(Ok(()), |path| write_edges(&path, dictionary).inspect(|()| warn_of_lost_penalty()))
}

pub(super) fn write_edges(path: &Path, graph: &Dictionary) -> Result<()> {
    let mut table = ResultTable::new(&["source", "target", "weight"]);
    for ([source, target], weight) in graph.edges().unwrap_or_default().iter().zip(graph.weights()) {
        table.push(row![source, target, weight]);
    }
    table.save(path)
}
