//! `cosparse generate`

use std::path::PathBuf;

use super::console::{note, wrong_usage};
use super::export::write_edges;
use super::guard::OutputGuard;
use crate::data::{Generator, SignalKind, add_noise};
use crate::error::Result;
use crate::io::{OutputKind, write_signals};

/// Make synthetic signals, one a row
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cosparse generate --signals steps --count 20000 --sigma 0.5 --clean clean.csv --noisy noisy.csv"
)]
pub(super) struct Arguments {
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
    /// Where the clean signals go: a table or an array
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
    let mut guard = OutputGuard::new([]);
    guard.claim("--clean", &clean, &[OutputKind::Numbers])?;
    guard.claim("--noisy", &noisy, &[OutputKind::Numbers])?;
    guard.claim("--edges", &edges, &[OutputKind::Table])?;
    let tables = clean.iter().chain(&noisy).any(|path| OutputKind::Table.accepts(path));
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
