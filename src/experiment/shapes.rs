//! The paper's future work: piecewise-constant images. Each method's size and strength are chosen on training images.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::task::{Synthetic, Task};
use crate::data::SignalKind;
use crate::error::{Error, Result};
use crate::io::{Tidy, row, significant};
use crate::learn::{Learner, learn_discretisation};
use crate::operator::{OperatorKind, Prior};
use crate::plot::{Figure, Heatmap, Subplot};
use crate::problem::Problem;
use crate::select::{ensure_converged, tune_by};
use crate::signals::{Matrix, Signals};
use crate::solve::discretisation::Discretisation;
use crate::solve::{Denoiser, Solution};

/// The filters' side, number and step size; and the pairs of kernels.
const BANKS: [(usize, usize, f64); 3] = [(3, 8, 0.01), (5, 16, 0.005), (7, 24, 0.003)];
const PAIRS: [usize; 3] = [3, 4, 8];

fn learner(design: &Design<'_>) -> Learner {
    design.fast().steps(if design.quick { 20 } else { 600 })
}

fn sizes(design: &Design<'_>) -> usize {
    if design.quick { 1 } else { BANKS.len() }
}

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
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
        let lambda = tune_by(&task.tuning, 1.0, |lambda, noisy| denoise(lambda, SEARCHING, noisy))?.converged()?;
        let denoise = |noisy: &Signals| {
            let solution = denoise(lambda, SCORING, noisy)?;
            ensure_converged(solution.summary(), lambda).map(|()| solution)
        };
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

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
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
