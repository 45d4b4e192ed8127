//! `cosparse generate`

use std::path::PathBuf;

use super::console::{note, wrong_usage};
use super::export::write_edges;
use crate::data::{Generator, SignalKind, add_noise};
use crate::error::Result;
use crate::io::{ensure_writable, extension, is_named_as_picture, write_signals};

/// Make synthetic signals, one a row
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cosparse generate --signals steps --count 20000 --sigma 0.5 --clean clean.csv --noisy noisy.csv"
)]
pub(super) struct Arguments<const ON_DEMAND: bool = true> {
    /// The family of signals
    #[arg(long, default_value = "steps")]
    signals: SignalKind,
    /// Samples in a signal, nodes in the graph, or the side of an image
    #[arg(long, value_name = "P", default_value_t = 64)]
    length: usize,
    /// How many signals
    #[arg(long, value_name = "N", default_value_t = 1000)]
    count: usize,
    /// The standard deviation of the noise
    #[arg(long, value_name = "S", default_value_t = 0.5)]
    sigma: f64,
    /// The seed of the signals and the noise
    #[arg(long, value_name = "K", default_value_t = 0)]
    seed: u64,
    /// The seed of the graph, which --seed leaves as it is
    #[arg(long, value_name = "K", default_value_t = 0)]
    graph_seed: u64,
    /// Where the clean signals go: CSV or .npy
    #[arg(long, value_name = "FILE", required_unless_present = "noisy")]
    clean: Option<PathBuf>,
    /// Where the noisy signals go
    #[arg(long, value_name = "FILE")]
    noisy: Option<PathBuf>,
    /// Where the graph's edges go
    #[arg(long, value_name = "FILE")]
    edges: Option<PathBuf>,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { signals, length, count, sigma, seed, graph_seed, clean, noisy, edges } = arguments;
    if edges.is_some() && signals != SignalKind::Graph {
        wrong_usage("--edges goes with --signals graph");
    }
    let paths: Vec<&PathBuf> = [&clean, &noisy, &edges].into_iter().flatten().collect();
    if (1..paths.len()).any(|at| paths[..at].contains(&paths[at])) {
        wrong_usage("--clean, --noisy and --edges must name different files");
    }
    if signals == SignalKind::Shapes && paths.iter().any(|path| is_named_as_picture(path)) {
        wrong_usage("images of shapes are numbers that no picture holds; write them as .npy or .csv");
    }
    let tables = paths.iter().any(|path| extension(path) != "npy");
    paths.into_iter().try_for_each(|path| ensure_writable(path))?;
    let generator = Generator::new(signals, length)?.graph_seed(graph_seed);
    let signals = generator.generate(count, seed)?;
    for (path, signals) in [(noisy, &add_noise(&signals, sigma, seed)?), (clean, &signals)] {
        path.map_or(Ok(()), |path| write_signals(&path, signals))?;
    }
    if signals.shape().is_image() && count > 1 && tables {
        note("a table has one image a row; .npy keeps their shape, which `learn` and `denoise` need".into());
    }
    edges.map_or(Ok(()), |path| write_edges(&path, &generator.true_dictionary()?))
}
