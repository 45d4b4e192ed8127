//! The compiled half of the Python package. Defaults, shapes and docstrings are in the Python half.

mod convert;
mod model;
mod worker;

use std::path::PathBuf;

use cosparse::{
    Denoiser, Differentiator, Error, Fista, GradientCheck, Learner, Mode, Regulariser, Solution, Status, Stop,
    Strength, TrainingData,
};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use convert::{Flat, Grid, Stack, choice, flat, grid, matrix, signals};
use model::{DictionaryLike, Model};
use worker::{run, value_error};

/// The relative gap that was reached, if the iteration limit cut any solve short.
fn shortfall(solution: &Solution) -> Option<f64> {
    let summary = solution.summary();
    (summary.status == Status::IterationLimit).then(|| summary.relative_gap())
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Solver<'py> {
    iterations: Option<usize>,
    step: Option<f64>,
    start: Option<Stack<'py>>,
    precision: String,
}

impl Solver<'_> {
    fn fista(&self) -> PyResult<Fista> {
        let mut fista = Fista::new().precision(self.precision.parse().map_err(value_error)?);
        if let Some(count) = self.iterations {
            fista = fista.stop(Stop::Count(count));
        }
        if let Some(step) = self.step {
            fista = fista.step(step);
        }
        if let Some(start) = &self.start {
            fista = fista.start(signals(start)?);
        }
        Ok(fista)
    }
}

#[derive(FromPyObject)]
enum RegulariserLike<'py> {
    Prior(String),
    Other(DictionaryLike<'py>),
}

#[pyfunction]
fn denoise<'py>(
    py: Python<'py>,
    noisy: Stack<'py>,
    regulariser: RegulariserLike<'py>,
    lambda: Option<f64>,
    sigma: Option<f64>,
    tolerance: Option<f64>,
    limit: usize,
) -> PyResult<(Flat<'py>, Option<f64>)> {
    let regulariser = match regulariser {
        RegulariserLike::Prior(name) => Regulariser::Prior(name.parse().map_err(value_error)?),
        RegulariserLike::Other(DictionaryLike::Model(model)) => Regulariser::Model(model.0.clone()),
        RegulariserLike::Other(matrix) => Regulariser::Dictionary(matrix.dictionary()?),
    };
    let (noisy, denoiser) = (signals(&noisy)?, Denoiser::new().iteration_limit(limit));
    let denoiser = tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
    let (solution, _) =
        run(py, move |_| regulariser.denoise(denoiser, &noisy, Strength::new().lambda(lambda).sigma(sigma)))?;
    let shortfall = shortfall(&solution);
    Ok((flat(py, solution.denoised), shortfall))
}

#[pyfunction]
fn default_step(dictionary: DictionaryLike<'_>, noisy: Stack<'_>) -> PyResult<f64> {
    Fista::new().step_for(&dictionary.dictionary()?, &signals(&noisy)?).map_err(value_error)
}

#[pyfunction]
fn iterate<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    solver: Solver<'py>,
) -> PyResult<Flat<'py>> {
    let (dictionary, noisy, fista) = (dictionary.dictionary()?, signals(&noisy)?, solver.fista()?);
    Ok(flat(py, run(py, move |_| fista.solve(&dictionary, &noisy))?.denoised))
}

#[pyfunction]
fn pullback<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    cotangent: Stack<'py>,
    solver: Solver<'py>,
) -> PyResult<(Grid<'py>, Flat<'py>)> {
    let (dictionary, noisy, cotangent) = (dictionary.dictionary()?, signals(&noisy)?, signals(&cotangent)?);
    let differentiator = Differentiator::new(Mode::Reverse).solver(solver.fista()?);
    let pullback = run(py, move |_| differentiator.pullback(&dictionary, &noisy, &cotangent))?;
    Ok((grid(py, &pullback.weights), flat(py, pullback.noisy)))
}

#[pyfunction]
fn gradient<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    clean: Stack<'py>,
    mode: String,
    epsilon: f64,
    solver: Solver<'py>,
) -> PyResult<(f64, Grid<'py>, Flat<'py>, Option<f64>)> {
    let (dictionary, noisy, clean) = (dictionary.dictionary()?, signals(&noisy)?, signals(&clean)?);
    let differentiator =
        Differentiator::new(mode.parse().map_err(value_error)?).solver(solver.fista()?).epsilon(epsilon);
    let gradient = run(py, move |_| differentiator.gradient(&dictionary, &noisy, &clean))?;
    let shortfall = shortfall(&gradient.solution);
    Ok((gradient.loss, grid(py, &gradient.weights), flat(py, gradient.solution.denoised), shortfall))
}

type ComparedPair = (&'static str, &'static str, f64, f64, (usize, usize), &'static str, String);

#[pyfunction]
fn check_gradients<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    clean: Stack<'py>,
    own: (Option<PyReadonlyArray2<'py, f64>>, bool, Option<f64>),
    solver: Solver<'py>,
) -> PyResult<Vec<ComparedPair>> {
    let (candidate, exact, tolerance) = own;
    let (dictionary, noisy, clean) = (dictionary.dictionary()?, signals(&noisy)?, signals(&clean)?);
    let mut check = GradientCheck::new().solver(solver.fista()?);
    if let Some(candidate) = candidate.as_ref().map(matrix).transpose()? {
        check = if exact { check.exact_candidate(candidate) } else { check.candidate(candidate) };
    }
    if let Some(tolerance) = tolerance {
        check = check.tolerance(tolerance);
    }
    let pairs = run(py, move |_| check.run(&dictionary, &noisy, &clean))?.into_iter();
    Ok(pairs
        .map(|pair| {
            (
                pair.tested,
                pair.reference,
                pair.relative_error,
                pair.tolerance,
                pair.worst_entry,
                pair.verdict.name(),
                pair.explanation,
            )
        })
        .collect())
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct LearnerArguments {
    recipe: Option<String>,
    operator: Option<String>,
    atoms: Option<usize>,
    taps: Option<usize>,
    boundary: Option<String>,
    constraint: Option<String>,
    mode: Option<String>,
    steps: Option<usize>,
    iterations: Option<usize>,
    precision: Option<String>,
    seed: u64,
}

/// The model, and any warnings.
#[pyfunction]
fn learn(
    py: Python<'_>,
    clean: Option<Stack<'_>>,
    noisy: Option<Stack<'_>>,
    sigma: Option<f64>,
    settings: LearnerArguments,
) -> PyResult<(Model, Vec<String>)> {
    let data = match (clean.as_ref().map(signals).transpose()?, noisy.as_ref().map(signals).transpose()?, sigma) {
        (Some(clean), Some(noisy), _) => TrainingData::from_pairs([(noisy, clean)]),
        (Some(clean), None, Some(sigma)) => TrainingData::from_clean([clean], sigma),
        (None, Some(noisy), Some(sigma)) => TrainingData::from_noisy([noisy], sigma),
        _ => return Err(PyValueError::new_err("give clean with noisy, or either one with sigma")),
    };
    let LearnerArguments { recipe, operator, atoms, taps, boundary, constraint, mode, steps, iterations, precision, seed } =
        settings;
    let shape = Learner::new()
        .operator(choice(operator)?)
        .atoms(atoms)
        .taps(taps)
        .boundary(choice(boundary)?)
        .constraint(choice(constraint)?);
    let learner = shape
        .recipe(choice(recipe)?.unwrap_or_default())
        .mode(choice(mode)?)
        .steps(steps)
        .iterations(iterations)
        .precision(choice(precision)?)
        .seed(seed);
    run(py, move |interrupt| {
        let data = data?;
        let mut training = learner.start(&data)?;
        training.run(|_| interrupt.flow())?;
        if training.is_finished() {
            Ok((Model(training.model()?), training.warnings()))
        } else {
            Err(Error::Interrupted)
        }
    })
}

#[pyclass(frozen)]
struct Sweep(cosparse::Sweep);

#[pymethods]
impl Sweep {
    #[new]
    fn new(plan: &str, folder: PathBuf) -> PyResult<Self> {
        cosparse::Sweep::new(plan, folder).map(Self).map_err(value_error)
    }

    fn pending(&self) -> PyResult<Vec<usize>> {
        self.0.prepare().map(|()| self.0.pending()).map_err(value_error)
    }

    fn execute(&self, py: Python<'_>, index: usize) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |interrupt| sweep.execute(index, |_| interrupt.flow()))
    }

    fn store(&self, index: usize, result: &str) -> PyResult<()> {
        self.0.store(index, result).map_err(value_error)
    }

    fn merge(&self, py: Python<'_>) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |_| sweep.merge())
    }
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{Model, Sweep, check_gradients, default_step, denoise, gradient, iterate, learn, pullback};
}
