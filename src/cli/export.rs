//! `cosparse export`

use std::path::{Path, PathBuf};

use super::console::{renderer, warn, wrong_usage};
use super::guard::OutputGuard;
use crate::error::Result;
use crate::io::{OutputKind, ResultTable, row, unsuitable, with_file_context, write_bytes, write_matrix};
use crate::learn::Model;
use crate::operator::{Dictionary, OperatorKind};
use crate::plot::{dictionary_figure, penalty_charts};

/// The layout takes time in the square of this.
const MOST_NODES_DRAWN: usize = 8192;

const EXAMPLES: &str = "\
Examples:
  cosparse export model.json --out dictionary.csv
  cosparse export filters.json --length 200 --out dictionary.npy
  cosparse export graph.json --edges edges.csv --out graph.svg";

/// Write a model's matrix, edge list or picture
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A model file, or a built-in model: `grey`, `colour` or `images`
    model: PathBuf,
    /// For a convolution, the matrix for signals of this length, or square images of this side.
    /// Without it, the filters, one a column
    #[arg(long, value_name = "P")]
    length: Option<usize>,
    /// A table or an array: the matrix D. .png, .svg or .pdf: its picture, and that of a concave penalty
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// A graph's edges as CSV: source, target (from 0) and weight
    #[arg(long, value_name = "FILE")]
    edges: Option<PathBuf>,
}

pub(super) fn write_edges(path: &Path, graph: &Dictionary) -> Result<()> {
    let mut table = ResultTable::new(&["source", "target", "weight"]);
    graph
        .edges()
        .unwrap_or_default()
        .iter()
        .zip(graph.weights())
        .for_each(|([source, target], weight)| table.push(row![source, target, weight]));
    table.save(path)
}

pub(super) fn run(Arguments { model: path, length, out, edges }: Arguments) -> Result<()> {
    let mut guard = OutputGuard::new([&path]);
    guard.claim("--out", &out, &[OutputKind::Numbers, OutputKind::Figure])?;
    guard.claim("--edges", &edges, &[OutputKind::Table])?;
    let model = Model::named(&path)?;
    let dictionary = model.dictionary();
    if edges.is_some() && dictionary.kind() != OperatorKind::Graph {
        wrong_usage("--edges is for a model that was learned with --operator graph");
    }
    let shape = length.or(dictionary.length()).map(|side| model.shape_of_side(side));
    let matrix = || {
        shape.map_or(Ok(dictionary.weights().clone()), |shape| with_file_context(&path, dictionary.to_matrix(shape)))
    };
    let penalty = || penalty_charts(dictionary, model.sigma());
    let warn_of_penalty = || {
        if dictionary.penalty().is_some() {
            warn("this table lacks the model's concave penalty, so it does not denoise as the model does; a picture shows the penalty".into());
        }
    };
    if let Some(out) = out.or(edges.is_none().then(|| "-".into())) {
        if !OutputKind::Figure.accepts(&out) {
            write_matrix(&out, &matrix()?)?;
            warn_of_penalty();
        } else if length.is_some() {
            write_bytes(&out, renderer(&out)(&dictionary_figure(&Dictionary::dense(matrix()?)?, penalty()))?)?;
        } else if dictionary.edges().is_some() && dictionary.length() > Some(MOST_NODES_DRAWN) {
            return Err(unsuitable(&path, format!("has over {MOST_NODES_DRAWN} nodes, too many to draw; use --edges")));
        } else {
            write_bytes(&out, renderer(&out)(&dictionary_figure(dictionary, penalty()))?)?;
        }
    }
    edges.map_or(Ok(()), |path| write_edges(&path, dictionary).inspect(|()| warn_of_penalty()))
}
