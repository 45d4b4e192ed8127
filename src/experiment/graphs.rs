//! Learned graphs against thresholded partial correlation, which is told the number of edges.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::task::{Synthetic, Twist, scorer};
use crate::data::{SignalKind, Split, edge_f1};
use crate::error::Result;
use crate::io::{Tidy, row};
use crate::operator::{Dictionary, OperatorKind, gram};
use crate::plot::dictionary_figure;
use crate::select::tune;
use crate::signals::{Matrix, Signals};

const SIGNALS: usize = 20_000;

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    let run = |&nodes: &usize| {
        let signals = Synthetic::new(SignalKind::Graph, nodes, 0.5)
            .recorded(if design.quick { 2000 } else { SIGNALS }, Twist::None);
        Run::new("learned graph", Some(signals), design.fast().operator(OperatorKind::Graph)).without_curve()
    };
    if design.quick { &[24][..] } else { &[48, 480] }.iter().map(run).collect()
}

/// The pairs of nodes with the largest partial correlation.
fn partial_correlation(signals: &Signals, edges: usize) -> Vec<[usize; 2]> {
    let (mut columns, nodes) = (signals.to_columns(), signals.length());
    let mean = columns.column_mean();
    columns.column_iter_mut().for_each(|mut column| column -= &mean);
    let covariance = gram(&columns);
    let ridge = Matrix::identity(nodes, nodes) * (1e-9 * covariance.trace());
    let Some(precision) = (covariance + ridge).cholesky().map(|factor| factor.inverse()) else { return Vec::new() };
    let strength = |&[a, b]: &[usize; 2]| -precision[(a, b)] / (precision[(a, a)] * precision[(b, b)]).sqrt();
    let mut pairs: Vec<[usize; 2]> = (0..nodes).flat_map(|b| (0..b).map(move |a| [a, b])).collect();
    pairs.sort_by(|x, y| strength(y).total_cmp(&strength(x)));
    pairs.truncate(edges);
    pairs
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table =
        Tidy::new(&["nodes", "seed", "method", "edges", "true_edges", "edge_f1", "validation_loss", "true_graph_loss"]);
    for outcome in &results.all_seeds {
        let (task, seed) = (results.design.task(&outcome.run)?, outcome.run.settings.seed);
        let (truth, split) =
            (task.tv.edges().unwrap_or_default(), Split::new(&task.data, task.validation.noisy.shape(), seed)?);
        let sample = split.tuning(SIGNALS);
        let edges = partial_correlation(sample.clean.as_ref().unwrap_or(&sample.noisy), truth.len());
        let baseline = Dictionary::graph(outcome.length, edges.clone(), &vec![1.0; edges.len()])?;
        let baseline_loss =
            task.validation.loss(scorer(), &baseline.scaled(tune(&baseline, &split.tuning(1024))?.converged()?)?)?;
        for (method, edges, loss) in [
            ("learned", outcome.dictionary.edges().unwrap_or_default(), outcome.loss),
            ("partial correlation", &edges, baseline_loss),
        ] {
            table.push(row![
                outcome.length,
                seed,
                method,
                edges.len(),
                truth.len(),
                edge_f1(edges, truth),
                loss,
                outcome.tv_loss
            ]);
        }
    }
    outputs.table("graphs", &table);
    let figure = dictionary_figure(&results.first[0].dictionary, Vec::new());
    outputs.file("graph.svg", figure.to_svg()?);
    outputs.file("graph.png", figure.to_png()?);
    Ok(())
}
