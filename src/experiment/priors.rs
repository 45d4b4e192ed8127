//! Experiments on priors beyond the paper's dense dictionary, each against its established rivals.
//!
//! `shapes` learns filters on piecewise-constant images, which is the paper's future work, and compares them with two
//! kinds of TV and with the learned discretisation of Chambolle and Pock (2021). `penalties` learns a concave penalty
//! with the dictionary. `graphs` compares a learned graph with thresholded partial correlation.

use super::design::{Design, FIXED_SET_SIZE, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::task::{TUNING_SIGNALS, Task, scoring_denoiser};
use crate::data::{SignalKind, Split, edge_f1};
use crate::error::{Error, Result};
use crate::io::{ResultTable, format_significant, row};
use crate::learn::{Learner, learn_discretisation};
use crate::operator::{Dictionary, OperatorKind, Prior, gram};
use crate::penalty::PenaltyKind;
use crate::pipeline::{Regulariser, Strength};
use crate::plot::{Chart, Figure, Heatmap, Mark, Subplot, dictionary_figure, penalty_charts};
use crate::problem::Problem;
use crate::select::{ensure_converged, tune, tune_by};
use crate::signals::{Matrix, Signals};
use crate::solve::discretisation::Discretisation;
use crate::solve::{Denoiser, Solution};

/// The settings of a bank of square filters.
struct FilterBank {
    side: usize,
    filters: usize,
    step_size: f64,
}

/// The three sizes at which filters are learned on shapes. They are heuristics, and the tuning images choose among
/// them.
const FILTER_BANKS: [FilterBank; 3] = [
    FilterBank { side: 3, filters: 8, step_size: 0.01 },
    FilterBank { side: 5, filters: 16, step_size: 0.005 },
    FilterBank { side: 7, filters: 24, step_size: 0.003 },
];
/// The three numbers of pairs of kernels with which a discretisation is learned. The tuning images choose among them.
const KERNEL_PAIRS: [usize; 3] = [3, 4, 8];
/// The range of the grey levels in the images of shapes.
const GREY_LEVELS: [f64; 2] = [0.0, 10.0];

/// How accurately the denoising problems on shapes are solved.
#[derive(Clone, Copy)]
struct Accuracy {
    tolerance: f64,
    primal_dual_iterations: usize,
}

/// The search for λ needs many solves and only ranks them, so it is less accurate than the solves that are reported.
const SEARCH_ACCURACY: Accuracy = Accuracy { tolerance: 1e-3, primal_dual_iterations: 400 };
const SCORE_ACCURACY: Accuracy = Accuracy { tolerance: 1e-4, primal_dual_iterations: 2000 };

fn shapes_learner(design: &Design<'_>) -> Learner {
    design.fast_recipe().steps(if design.quick { 20 } else { 600 })
}

/// The number of sizes at which each learned method is tried.
fn size_count(design: &Design<'_>) -> usize {
    if design.quick { 1 } else { FILTER_BANKS.len() }
}

pub(super) fn shapes_runs(design: &Design<'_>) -> Vec<Run> {
    let signals = design.generated(SignalKind::Shapes, (design.length / 2).clamp(12, 64), 1.0);
    let run = |&FilterBank { side, filters, step_size }: &FilterBank| {
        let learner = shapes_learner(design).operator(OperatorKind::Convolution).taps(side).atoms(filters);
        let label = format!("{filters} filters of {side} × {side}");
        Run::new(label, &signals, learner.step_size(step_size).iterations(80))
    };
    FILTER_BANKS[..size_count(design)].iter().map(run).collect()
}

/// One method of one size, scored at its best λ.
struct Candidate {
    method: &'static str,
    size: String,
    tuning_loss: f64,
    loss: f64,
    /// The first validation image, denoised.
    example: Signals,
}

impl Candidate {
    /// Tunes and scores a method. The first argument of `denoise` is a factor on its λ, whose search starts at 1.
    fn new(
        method: &'static str,
        size: String,
        task: &Task,
        denoise: impl Fn(f64, Accuracy, &Signals) -> Result<Solution>,
    ) -> Result<Self> {
        let lambda =
            tune_by(&task.tuning, 1.0, |lambda, noisy| denoise(lambda, SEARCH_ACCURACY, noisy))?.converged()?;
        let denoise = |noisy: &Signals| {
            let solution = denoise(lambda, SCORE_ACCURACY, noisy)?;
            ensure_converged(solution.summary(), lambda).map(|()| solution)
        };
        let [tuning_loss, loss] = [task.tuning.score(denoise)?.0, task.validation.score(denoise)?.0];
        Ok(Self { method, size, tuning_loss, loss, example: denoise(&task.validation.noisy.subset(0..1))?.denoised })
    }
}

/// Denoises with a learned discretisation. Its iteration has no certificate, so it counts as converged if its second
/// half changes the result by a mean square within the tolerance. The noise has a variance of 1.
fn denoise_discretised(kernels: &Matrix, accuracy: Accuracy, noisy: &Signals) -> Result<Solution> {
    let problem = Discretisation::new(kernels, noisy.shape());
    let count = accuracy.primal_dual_iterations;
    let [halfway, denoised] = [count / 2, count].map(|iterations| problem.denoise(noisy, iterations));
    let change = 2.0 * denoised.loss(&halfway)? / noisy.length() as f64;
    if change > accuracy.tolerance {
        return Err(Error::Unconverged(format!(
            "a discretisation still moves by {change:.1e} after {count} iterations"
        )));
    }
    Ok(Solution { denoised, reports: Vec::new() })
}

/// Scores every method at every size, with anisotropic and isotropic TV first, and adds the learned weights to
/// `outputs`.
fn shapes_candidates(results: &Results<'_>, task: &Task, outputs: &mut Outputs) -> Result<Vec<Candidate>> {
    let design = results.design;
    let shape = task.validation.noisy.shape();
    let of_problem = |method: &'static str, size: String, problem: Problem| {
        Candidate::new(method, size, task, |lambda, accuracy, noisy| {
            problem.scaled(lambda)?.solve(Denoiser::new().tolerance(accuracy.tolerance), noisy)
        })
    };
    let mut candidates = Vec::new();
    for prior in [Prior::Tv, Prior::IsotropicTv] {
        candidates.push(of_problem(prior.name(), String::new(), prior.problem(shape)?.scaled(task.tuning.sigma)?)?);
    }
    for pairs in KERNEL_PAIRS.into_iter().take(size_count(design)) {
        let kernels = learn_discretisation(&shapes_learner(design).settings, &task.data, pairs)?;
        outputs.matrix(&format!("dictionaries/shapes_discretisation_pairs{pairs}"), &kernels);
        let denoise = |lambda: f64, accuracy: Accuracy, noisy: &Signals| {
            denoise_discretised(&(&kernels / lambda), accuracy, noisy)
        };
        candidates.push(Candidate::new("learned discretisation", format!("{pairs} pairs of kernels"), task, denoise)?);
    }
    for Outcome { run, dictionary, .. } in &results.first_seed {
        candidates.push(of_problem("learned filters", run.label.clone(), Problem::plain(dictionary))?);
    }
    Ok(candidates)
}

pub(super) fn report_shapes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.task()?;
    let candidates = shapes_candidates(results, &task, outputs)?;
    let [tv_loss, isotropic_loss] = [candidates[0].loss, candidates[1].loss];
    let columns =
        ["method", "size", "chosen", "tuning_loss", "validation_loss", "loss_over_tv", "loss_over_isotropic_tv"];
    let mut table = ResultTable::new(&columns);
    let mut printed = ResultTable::new(&["on shapes", "size", "loss", "loss ÷ TV", "loss ÷ isotropic TV"]);
    let picture = |title: &str, images: &Signals| Subplot::Heatmap(Heatmap::image(title, images, GREY_LEVELS));
    let mut pictures = Vec::from_iter(task.validation.clean.iter().map(|clean| picture("clean", clean)));
    pictures.push(picture("noisy", &task.validation.noisy));
    for sizes in candidates.chunk_by(|a, b| a.method == b.method) {
        let min_loss = sizes.iter().map(|candidate| candidate.tuning_loss).fold(f64::INFINITY, f64::min);
        for Candidate { method, size, tuning_loss, loss, example } in sizes {
            let chosen = *tuning_loss == min_loss;
            let ratios = [loss / tv_loss, loss / isotropic_loss];
            table.push(row![method, size, chosen, tuning_loss, loss, ratios[0], ratios[1]]);
            if chosen {
                let [over_tv, over_isotropic] = ratios.map(|ratio| format!("{ratio:.3}"));
                printed.push(row![method, size, format_significant(*loss), over_tv, over_isotropic]);
                pictures.push(picture(method, example));
            }
        }
    }
    outputs.table("shapes", table, &[]);
    outputs.findings.push(printed.to_text());
    outputs.pictures("shapes", Figure::new(pictures, 3).comparing())
}

pub(super) fn penalties_runs(design: &Design<'_>) -> Vec<Run> {
    let concave = design.fast_recipe().penalty(PenaltyKind::Concave);
    vec![
        Run::new("fast recipe", &design.main_signals(), design.fast_recipe()),
        Run::new("fast recipe, concave", &design.main_signals(), concave),
    ]
}

pub(super) fn report_penalties(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let [convex, concave] = &results.first_seed[..] else { return Ok(()) };
    let task = results.task()?;
    let sample = &task.validation;
    // The rival is TV with a concave penalty, whose settings are chosen from noisy training signals alone, without σ.
    let tv = Regulariser::Prior(Prior::Tv);
    let chosen = tv.strength_for(&task.tuning.noisy, Strength::new().penalty(PenaltyKind::Concave))?;
    let concave_tv_loss = sample.score(|noisy| Ok(tv.denoise(Denoiser::new(), noisy, chosen)?.0))?.0;
    let mut table = ResultTable::new(&["method", "validation_loss", "loss_over_tv"]);
    for (method, loss) in [
        ("tuned TV", task.tv_loss),
        ("learned ℓ1", convex.loss),
        ("TV, concave, chosen without clean signals", concave_tv_loss),
        ("learned concave", concave.loss),
    ] {
        table.push(row![method, loss, loss / task.tv_loss]);
    }
    outputs.table("penalties", table, &[]);
    outputs.findings.push(format!(
        "A concave penalty on plain TV, chosen without clean signals, has {:.3} × tuned TV's loss.",
        concave_tv_loss / task.tv_loss
    ));
    outputs.charts("penalties_learned", penalty_charts(&concave.dictionary, concave.sigma()))?;

    let noisy = sample.noisy.subset(0..1);
    let mut charts = Vec::new();
    for (title, dictionary) in
        [("Tuned TV", &task.tv), ("Learned ℓ1", &convex.dictionary), ("Learned concave", &concave.dictionary)]
    {
        let mut chart = Chart::new(title, "sample", "value");
        chart.add_signal("noisy", Mark::Dots, noisy.values());
        if let Some(clean) = &sample.clean {
            chart.add_signal("clean", Mark::Reference, clean.signal(0));
        }
        chart.add_signal("denoised", Mark::Line, scoring_denoiser().denoise(dictionary, &noisy)?.denoised.values());
        charts.push(chart);
    }
    outputs.charts("penalties_signal", charts)
}

pub(super) fn graphs_runs(design: &Design<'_>) -> Vec<Run> {
    let run = |&nodes: &usize| {
        let signals = design.fixed_set(design.generated(SignalKind::Graph, nodes, 0.5));
        Run::new("learned graph", &signals, design.fast_recipe().operator(OperatorKind::Graph))
    };
    let node_counts: &[usize] = if design.quick { &[24] } else { &[48, 480] };
    node_counts.iter().map(run).collect()
}

/// The `count` pairs of nodes with the largest partial correlation `−Pᵢⱼ / √(Pᵢᵢ Pⱼⱼ)`, where `P` is the inverse of the
/// covariance. This baseline has the advantage of being told the true number of edges.
fn partial_correlation_edges(signals: &Signals, count: usize) -> Vec<[usize; 2]> {
    let nodes = signals.length();
    let mut columns = signals.to_columns();
    let mean = columns.column_mean();
    for mut column in columns.column_iter_mut() {
        column -= &mean;
    }
    let covariance = gram(&columns);
    // A ridge far below the signal, but above rounding, lets a singular covariance be factorised.
    let ridge = Matrix::identity(nodes, nodes) * (1e-9 * covariance.trace());
    let Some(precision) = (covariance + ridge).cholesky().map(|factor| factor.inverse()) else { return Vec::new() };
    let correlation = |&[a, b]: &[usize; 2]| -precision[(a, b)] / (precision[(a, a)] * precision[(b, b)]).sqrt();
    let mut pairs: Vec<[usize; 2]> = (0..nodes).flat_map(|b| (0..b).map(move |a| [a, b])).collect();
    pairs.sort_by(|x, y| correlation(y).total_cmp(&correlation(x)));
    pairs.truncate(count);
    pairs
}

pub(super) fn report_graphs(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = ResultTable::new(&[
        "nodes",
        "seed",
        "method",
        "edges",
        "true_edges",
        "edge_f1",
        "validation_loss",
        "true_graph_loss",
    ]);
    for outcome in &results.all_seeds {
        let task = results.design.task(&outcome.run)?;
        let seed = outcome.run.settings().seed;
        let truth = task.tv.edges().unwrap_or_default();
        let split = Split::new(&task.data, task.validation.noisy.shape(), seed)?;
        let sample = split.tuning(FIXED_SET_SIZE);
        let edges = partial_correlation_edges(sample.clean.as_ref().unwrap_or(&sample.noisy), truth.len());
        let baseline = Dictionary::graph(outcome.length, edges.clone(), &vec![1.0; edges.len()])?;
        let baseline = baseline.scaled(tune(&baseline, &split.tuning(TUNING_SIGNALS))?.converged()?)?;
        let baseline_loss = task.validation.loss(scoring_denoiser(), &baseline)?;
        for (method, edges, loss) in [
            ("learned", outcome.dictionary.edges().unwrap_or_default(), outcome.loss),
            ("partial correlation", &edges, baseline_loss),
        ] {
            let f1 = edge_f1(edges, truth);
            table.push(row![outcome.length, seed, method, edges.len(), truth.len(), f1, loss, outcome.tv_loss]);
        }
    }
    outputs.table("graphs", table, &Vec::from_iter(results.all_seeds.iter().flat_map(|outcome| [outcome; 2])));
    outputs.pictures("graph", dictionary_figure(&results.first_seed[0].dictionary, Vec::new()))
}
