//! The compiled half of the Python package. Defaults, shapes and docstrings are in the Python half.

mod convert;
mod feedback;
mod model;
mod worker;

use std::path::PathBuf;

use cosparse::{
    Denoiser, Differentiator, Error, Fista, GradientCheck, Learner, Mode, Regulariser, Stop, Strength, apply,
};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use convert::{Flat, Grid, Stack, choice, flat, grid, matrix, signals};
use feedback::{ReportFields, exception, fields};
use model::{DictionaryLike, Model};
use worker::{run, run_aloud};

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
        let mut fista = Fista::new().precision(self.precision.parse().map_err(exception)?);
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
) -> PyResult<Flat<'py>> {
    let regulariser = match regulariser {
        RegulariserLike::Prior(name) => Regulariser::Prior(name.parse().map_err(exception)?),
        RegulariserLike::Other(DictionaryLike::Model(model)) => Regulariser::Model(model.0.clone()),
        RegulariserLike::Other(matrix) => Regulariser::Dictionary(matrix.dictionary()?),
    };
    let (noisy, denoiser) = (signals(&noisy)?, Denoiser::new().iteration_limit(limit));
    let denoiser = tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
    let strength = Strength::new().lambda(lambda).sigma(sigma);
    Ok(flat(py, run_aloud(py, move |_, voice| apply::denoise(&regulariser, denoiser, &noisy, strength, voice))?))
}

#[pyfunction]
fn default_step(dictionary: DictionaryLike<'_>, noisy: Stack<'_>) -> PyResult<f64> {
    Fista::new().step_for(&dictionary.dictionary()?, &signals(&noisy)?).map_err(exception)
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
    epsilon: Option<f64>,
    solver: Solver<'py>,
) -> PyResult<(f64, Grid<'py>, Flat<'py>, ReportFields)> {
    let (dictionary, noisy, clean) = (dictionary.dictionary()?, signals(&noisy)?, signals(&clean)?);
    let mut differentiator = Differentiator::new(mode.parse().map_err(exception)?).solver(solver.fista()?);
    if let Some(epsilon) = epsilon {
        differentiator = differentiator.epsilon(epsilon);
    }
    let gradient =
        run_aloud(py, move |_, voice| apply::gradient(&differentiator, &dictionary, [&noisy, &clean], voice))?;
    let report = fields(gradient.solution.summary());
    Ok((gradient.loss, grid(py, &gradient.weights), flat(py, gradient.solution.denoised), report))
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

#[pyfunction]
fn learn(
    py: Python<'_>,
    clean: Option<Vec<Stack<'_>>>,
    noisy: Option<Vec<Stack<'_>>>,
    sigma: Option<f64>,
    settings: LearnerArguments,
) -> PyResult<Model> {
    let sets = |stacks: Option<Vec<Stack<'_>>>| stacks.map(|stacks| stacks.iter().map(signals).collect()).transpose();
    let sets = [sets(clean)?, sets(noisy)?];
    let LearnerArguments {
        recipe,
        operator,
        atoms,
        taps,
        boundary,
        constraint,
        mode,
        steps,
        iterations,
        precision,
        seed,
    } = settings;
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
    run_aloud(py, move |interrupt, voice| {
        let data = apply::training_data(sets, sigma, voice)?;
        let mut training = apply::start_training(&learner, &data, voice)?;
        training.run(|_| interrupt.flow())?;
        if training.is_finished() {
            apply::finish_training(&training, voice).map(Model)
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
        cosparse::Sweep::new(plan, folder).map(Self).map_err(exception)
    }

    fn pending(&self) -> PyResult<Vec<usize>> {
        self.0.prepare().map(|()| self.0.pending()).map_err(exception)
    }

    fn execute(&self, py: Python<'_>, index: usize) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |interrupt| sweep.execute(index, |_| interrupt.flow()))
    }

    fn store(&self, index: usize, result: &str) -> PyResult<()> {
        self.0.store(index, result).map_err(exception)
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
