//! The paper's future work: piecewise-constant images. Each method's size and strength are chosen on training images.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::task::{Synthetic, Task, Twist, scorer};
use crate::apply::{Regulariser, Strength};
use crate::data::{SignalKind, Split, edge_f1};
use crate::error::{Error, Result};
use crate::io::{Tidy, row, significant};
use crate::learn::{Learner, learn_discretisation};
use crate::operator::{Dictionary, OperatorKind, Prior, gram};
use crate::penalty::PenaltyKind;
use crate::plot::{Chart, Figure, Heatmap, Mark, Subplot, dictionary_figure, penalty_charts};
use crate::problem::Problem;
use crate::signals::{Matrix, Signals};
use crate::solve::discretisation::Discretisation;
use crate::solve::{Denoiser, Solution};
use crate::tune::{Tuned, tune, tune_by};

/// The filters' side, number and step size; and the pairs of kernels.
const BANKS: [(usize, usize, f64); 3] = [(3, 8, 0.01), (5, 16, 0.005), (7, 24, 0.003)];
const PAIRS: [usize; 3] = [3, 4, 8];

fn learner(design: &Design<'_>) -> Learner {
    design.fast().steps(if design.quick { 20 } else { 600 })
}

fn sizes(design: &Design<'_>) -> usize {
    if design.quick { 1 } else { BANKS.len() }
}

pub(super) fn shapes_runs(design: &Design<'_>) -> Vec<Run> {
    let signals = Synthetic::new(SignalKind::Shapes, (design.length / 2).max(12), 1.0);
    let run = |&(taps, filters, step_size): &(usize, usize, f64)| {
        let learner = learner(design).operator(OperatorKind::Convolution).taps(taps).atoms(filters);
        let label = format!("{filters} filters of {taps} × {taps}");
        Run::new(label, Some(signals), learner.step_size(step_size).iterations(80)).without_curve()
    };
    BANKS[..sizes(design)].iter().map(run).collect()
}

/// One method of one size, at its best strength.
struct Entrant {
    method: &'static str,
    size: String,
    tuning_loss: f64,
    loss: f64,
    example: Signals,
}

/// How far to solve.
#[derive(Clone, Copy)]
struct Effort {
    tolerance: f64,
    primal_dual_iterations: usize,
}

const SEARCHING: Effort = Effort { tolerance: 1e-3, primal_dual_iterations: 400 };
const SCORING: Effort = Effort { tolerance: 1e-4, primal_dual_iterations: 2000 };

impl Entrant {
    /// `denoise` is given a factor on the strength, which starts at 1.
    fn new(
        method: &'static str,
        size: String,
        task: &Task,
        denoise: impl Fn(f64, Effort, &Signals) -> Result<Solution>,
    ) -> Result<Self> {
        let attempt =
            |lambda: f64, effort: Effort, noisy: &Signals| Ok(Tuned::of(denoise(lambda, effort, noisy)?, lambda));
        let lambda = tune_by(&task.tuning, 1.0, |lambda, noisy| attempt(lambda, SEARCHING, noisy))?.certain()?;
        let denoise = |noisy: &Signals| attempt(lambda, SCORING, noisy)?.certain();
        let [tuning_loss, loss] = [task.tuning.score(denoise)?.0, task.validation.score(denoise)?.0];
        Ok(Self { method, size, tuning_loss, loss, example: denoise(&task.validation.noisy.subset(0..1))?.denoised })
    }
}

/// The iteration has no certificate, so its second half must hardly move the result, beside noise of level 1.
fn discretised(kernels: &Matrix, effort: Effort, noisy: &Signals) -> Result<Solution> {
    let (problem, count) = (Discretisation::new(kernels, noisy.shape()), effort.primal_dual_iterations);
    let [halfway, denoised] = [count / 2, count].map(|iterations| problem.denoise(noisy, iterations));
    let moved = 2.0 * denoised.loss(&halfway)? / noisy.length() as f64;
    if moved > effort.tolerance {
        return Err(Error::Unconverged(format!(
            "a discretisation still moves by {moved:.1e} after {count} iterations"
        )));
    }
    Ok(Solution { denoised, reports: Vec::new() })
}

fn entrants(results: &Results<'_>, task: &Task, outputs: &mut Outputs) -> Result<Vec<Entrant>> {
    let (design, shape) = (results.design, task.validation.noisy.shape());
    let of_problem = |method: &'static str, size: String, problem: Problem| {
        Entrant::new(method, size, task, |lambda, effort, noisy| {
            problem.scaled(lambda)?.solve(Denoiser::new().tolerance(effort.tolerance), noisy)
        })
    };
    let mut entrants = Vec::new();
    for prior in [Prior::Tv, Prior::IsotropicTv] {
        entrants.push(of_problem(prior.name(), String::new(), prior.problem(shape)?.scaled(task.tuning.sigma)?)?);
    }
    for pairs in PAIRS.into_iter().take(sizes(design)) {
        let kernels = learn_discretisation(&learner(design).settings, &task.data, pairs)?;
        outputs.matrix(&format!("dictionaries/shapes_discretisation_pairs{pairs}"), &kernels);
        let denoise = |lambda: f64, effort: Effort, noisy: &Signals| discretised(&(&kernels / lambda), effort, noisy);
        entrants.push(Entrant::new("learned discretisation", format!("{pairs} pairs of kernels"), task, denoise)?);
    }
    for outcome in &results.first {
        outputs.matrix(&format!("dictionaries/{}", outcome.run.name()), outcome.dictionary.weights());
        entrants.push(of_problem("learned filters", outcome.run.label.clone(), Problem::plain(&outcome.dictionary))?);
    }
    Ok(entrants)
}

pub(super) fn report_shapes(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let task = results.design.task(&results.first[0].run)?;
    let entrants = entrants(results, &task, outputs)?;
    let ratios = |entrant: &Entrant| [0, 1].map(|baseline| entrant.loss / entrants[baseline].loss);
    let mut table = Tidy::new(&[
        "method",
        "size",
        "chosen",
        "tuning_loss",
        "validation_loss",
        "loss_over_tv",
        "loss_over_isotropic_tv",
    ]);
    let mut shown = Tidy::new(&["on shapes", "size", "loss", "loss ÷ TV", "loss ÷ isotropic TV"]);
    let mut panels = Vec::from_iter(task.validation.clean.iter().map(|clean| picture("clean", clean)));
    panels.push(picture("noisy", &task.validation.noisy));
    for family in entrants.chunk_by(|a, b| a.method == b.method) {
        let least = family.iter().map(|entrant| entrant.tuning_loss).fold(f64::INFINITY, f64::min);
        for entrant @ Entrant { method, size, tuning_loss, loss, example } in family {
            let ([over_tv, over_isotropic], chosen) = (ratios(entrant), *tuning_loss == least);
            table.push(row![method, size, chosen, tuning_loss, loss, over_tv, over_isotropic]);
            if chosen {
                shown.push(row![
                    method,
                    size,
                    significant(*loss),
                    format!("{over_tv:.3}"),
                    format!("{over_isotropic:.3}")
                ]);
                panels.push(picture(method, example));
            }
        }
    }
    outputs.table("shapes", &table);
    outputs.findings.push(shown.to_text());
    outputs.pictures("shapes", &Figure::new(panels, 3).panel_size(320.0, 272.0))
}

/// The first image, on the scale of the levels.
fn picture(title: &str, images: &Signals) -> Subplot {
    let shape = images.shape();
    Subplot::Heatmap(Heatmap::grey(
        title,
        Matrix::from_row_slice(shape.height, shape.width, images.signal(0)),
        [0.0, 10.0],
    ))
}

pub(super) fn penalties_runs(design: &Design<'_>) -> Vec<Run> {
    let concave = design.fast().penalty(PenaltyKind::Concave);
    vec![
        Run::new("fast recipe", design.main_signals(), design.fast()),
        Run::new("fast recipe, concave", design.main_signals(), concave).without_curve(),
    ]
}

pub(super) fn report_penalties(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let [convex, concave] = &results.first[..] else { return Ok(()) };
    let task = results.design.task(&concave.run)?;
    let (sample, untold) = (&task.validation, Strength::new().penalty(PenaltyKind::Concave));
    // It sees noisy training signals alone, and is not told σ.
    let tv = Regulariser::Prior(Prior::Tv);
    let chosen = tv.strength_for(&task.tuning.noisy, untold)?;
    let methods = [
        ("tuned TV", task.tv_loss),
        ("learned ℓ1", convex.loss),
        (
            "TV, concave, chosen without clean signals",
            sample.score(|noisy| Ok(tv.denoise(Denoiser::new(), noisy, chosen)?.0))?.0,
        ),
        ("learned concave", concave.loss),
    ];
    let mut table = Tidy::new(&["method", "validation_loss", "loss_over_tv"]);
    methods.iter().for_each(|&(method, loss)| table.push(row![method, loss, loss / task.tv_loss]));
    outputs.table("penalties", &table);
    outputs.findings.push(format!(
        "A concave penalty on plain TV, chosen without clean signals, has {:.3} × tuned TV's loss.",
        methods[2].1 / task.tv_loss
    ));
    outputs.charts("penalties_learned", penalty_charts(&concave.dictionary, concave.sigma))?;

    let noisy = sample.noisy.subset(0..1);
    let under = |(title, dictionary): (&str, &Dictionary)| {
        let mut chart = Chart::new(title, "sample", "value");
        chart.add_signal("noisy", Mark::Dots, noisy.values());
        sample.clean.iter().for_each(|clean| chart.add_signal("clean", Mark::Dashed, clean.signal(0)));
        chart.add_signal("denoised", Mark::Line, scorer().denoise(dictionary, &noisy)?.denoised.values());
        Ok(chart)
    };
    let each = [("Tuned TV", &task.tv), ("Learned ℓ1", &convex.dictionary), ("Learned concave", &concave.dictionary)];
    outputs.charts("penalties_signal", each.into_iter().map(under).collect::<Result<Vec<_>>>()?)
}

const SIGNALS: usize = 20_000;

pub(super) fn graphs_runs(design: &Design<'_>) -> Vec<Run> {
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

pub(super) fn report_graphs(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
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
            task.validation.loss(scorer(), &baseline.scaled(tune(&baseline, &split.tuning(1024))?.certain()?)?)?;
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
