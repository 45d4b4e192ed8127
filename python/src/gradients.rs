//! The iterations, and their derivatives.

use cosparse::{Differentiator, Direction, Fista, GradientCheck, Mode, Stop, frontend};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::convert::{Flat, Grid, Stack, flat, grid, matrix, signals};
use crate::feedback::{ReportFields, exception, fields};
use crate::model::DictionaryLike;
use crate::worker::{run, run_with_diagnostics};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Solver<'py> {
    iterations: Option<usize>,
    step: Option<f64>,
    start: Option<Stack<'py>>,
    precision: String,
    engine: String,
}

impl Solver<'_> {
    fn fista(&self) -> PyResult<Fista> {
        let (precision, engine) = (self.precision.parse().map_err(exception)?, self.engine.parse().map_err(exception)?);
        let mut fista = Fista::new().precision(precision).engine(engine);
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

#[pyfunction]
pub fn default_step(dictionary: DictionaryLike<'_>, noisy: Stack<'_>) -> PyResult<f64> {
    Fista::new().step_for(&dictionary.dictionary()?, &dictionary.signals(&noisy)?).map_err(exception)
}

#[pyfunction]
pub fn iterate<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    solver: Solver<'py>,
) -> PyResult<Flat<'py>> {
    let (dictionary, noisy, fista) = (dictionary.dictionary()?, dictionary.signals(&noisy)?, solver.fista()?);
    Ok(flat(py, run(py, move |_| fista.solve(&dictionary, &noisy))?.denoised))
}

#[pyfunction]
pub fn pullback<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    cotangent: Stack<'py>,
    solver: Solver<'py>,
) -> PyResult<(Grid<'py>, Flat<'py>)> {
    let (dictionary, noisy, cotangent) =
        (dictionary.dictionary()?, dictionary.signals(&noisy)?, dictionary.signals(&cotangent)?);
    let differentiator = Differentiator::new(Mode::Reverse).solver(solver.fista()?);
    let pullback = run(py, move |_| differentiator.pullback(&dictionary, &noisy, &cotangent))?;
    Ok((grid(py, &pullback.weights), flat(py, pullback.noisy)))
}

#[pyfunction]
pub fn gradient<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    clean: Stack<'py>,
    mode: String,
    epsilon: Option<f64>,
    solver: Solver<'py>,
) -> PyResult<(f64, Grid<'py>, Flat<'py>, ReportFields, Vec<f64>)> {
    let (dictionary, noisy, clean) =
        (dictionary.dictionary()?, dictionary.signals(&noisy)?, dictionary.signals(&clean)?);
    let mut differentiator = Differentiator::new(mode.parse().map_err(exception)?).solver(solver.fista()?);
    if let Some(epsilon) = epsilon {
        differentiator = differentiator.epsilon(epsilon);
    }
    let gradient = run_with_diagnostics(py, move |_, reporter| {
        frontend::gradient(&differentiator, &dictionary, [&noisy, &clean], reporter)
    })?;
    let report = fields(gradient.solution.summary());
    Ok((gradient.loss, grid(py, &gradient.weights), flat(py, gradient.solution.denoised), report, gradient.parameters))
}

#[pyfunction]
pub fn directional_derivative<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    changes: (Option<PyReadonlyArray2<'py, f64>>, Option<Stack<'py>>, f64),
    solver: Solver<'py>,
) -> PyResult<(Flat<'py>, Flat<'py>, ReportFields)> {
    let (in_weights, in_signals, in_lambda) = changes;
    let in_signals = in_signals.map(|change| dictionary.signals(&change)).transpose()?;
    let (dictionary, noisy, fista) = (dictionary.dictionary()?, dictionary.signals(&noisy)?, solver.fista()?);
    let direction = in_weights.as_ref().map(matrix).transpose()?.into_iter().fold(Direction::new(), Direction::weights);
    let direction = in_signals.into_iter().fold(direction, Direction::noisy);
    let found = run_with_diagnostics(py, move |_, reporter| {
        frontend::directional_derivative(&fista, &dictionary, &noisy, &direction.lambda(in_lambda), reporter)
    })?;
    let report = fields(found.solution.summary());
    Ok((flat(py, found.derivative), flat(py, found.solution.denoised), report))
}

type ComparedPair = (&'static str, &'static str, f64, f64, (usize, usize), &'static str, String, bool);

#[pyfunction]
pub fn check_gradients<'py>(
    py: Python<'py>,
    dictionary: DictionaryLike<'py>,
    noisy: Stack<'py>,
    clean: Stack<'py>,
    own: (Option<PyReadonlyArray2<'py, f64>>, bool, Option<f64>),
    solver: Solver<'py>,
) -> PyResult<Vec<ComparedPair>> {
    let (candidate, exact, tolerance) = own;
    let (dictionary, noisy, clean) =
        (dictionary.dictionary()?, dictionary.signals(&noisy)?, dictionary.signals(&clean)?);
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
                pair.in_penalty,
            )
        })
        .collect())
}
