//! FISTA's iterations and their derivatives, for `cosparse.gradient`, its relatives, and the PyTorch layer.

use cosparse::{
    Comparison, Dictionary, Differentiator, Direction, Fista, GradientCheck, Mode, Signals, Stop, frontend,
};
use pyo3::prelude::*;

use crate::convert::{
    FlatArray, MatrixArray, MatrixLike, ReportFields, SignalsLike, exception, flat_array, matrix_array, parse,
    report_fields, to_matrix, to_signals,
};
use crate::model::DictionaryLike;
use crate::worker::run;

/// Python's `Solve`: a dictionary, the noisy signals, and the settings of FISTA.
#[derive(FromPyObject)]
pub struct Solve<'py> {
    dictionary: DictionaryLike<'py>,
    noisy: SignalsLike<'py>,
    iterations: Option<usize>,
    step: Option<f64>,
    start: Option<SignalsLike<'py>>,
    precision: String,
    engine: String,
}

impl Solve<'_> {
    fn parts(&self) -> PyResult<(Dictionary, Signals, Fista)> {
        let mut fista = Fista::new().precision(parse(&self.precision)?).engine(parse(&self.engine)?);
        if let Some(count) = self.iterations {
            fista = fista.stop(Stop::Count(count));
        }
        if let Some(step) = self.step {
            fista = fista.step(step);
        }
        if let Some(start) = &self.start {
            fista = fista.start(to_signals(start, false)?);
        }
        Ok((self.dictionary.dictionary()?, self.signals(&self.noisy)?, fista))
    }

    /// Converts an array that is shaped like the noisy signals, which a colour model takes as the planes of one image.
    fn signals(&self, array: &SignalsLike<'_>) -> PyResult<Signals> {
        to_signals(array, matches!(&self.dictionary, DictionaryLike::Model(model) if model.0.is_for_colour()))
    }
}

#[pyfunction]
pub fn default_step(solve: Solve<'_>) -> PyResult<f64> {
    let (dictionary, noisy, _) = solve.parts()?;
    Fista::new().step_for(&dictionary, &noisy).map_err(exception)
}

#[pyfunction]
pub fn iterate<'py>(py: Python<'py>, solve: Solve<'py>) -> PyResult<FlatArray<'py>> {
    let (dictionary, noisy, fista) = solve.parts()?;
    Ok(flat_array(py, run(py, move |_, _| fista.solve(&dictionary, &noisy))?.denoised))
}

/// Returns the vector-Jacobian products with respect to the dictionary's weights and to the noisy signals.
#[pyfunction]
pub fn pullback<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    cotangent: SignalsLike<'py>,
) -> PyResult<(MatrixArray<'py>, FlatArray<'py>)> {
    let (dictionary, noisy, fista) = solve.parts()?;
    let cotangent = solve.signals(&cotangent)?;
    let differentiator = Differentiator::new(Mode::Reverse).solver(fista);
    let pullback = run(py, move |_, _| differentiator.pullback(&dictionary, &noisy, &cotangent))?;
    Ok((matrix_array(py, &pullback.weights), flat_array(py, pullback.noisy)))
}

/// Returns the fields of Python's `Gradient`, in order.
#[pyfunction]
pub fn gradient<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    clean: SignalsLike<'py>,
    mode: &str,
    epsilon: Option<f64>,
) -> PyResult<(f64, MatrixArray<'py>, FlatArray<'py>, ReportFields, Vec<f64>)> {
    let (dictionary, noisy, fista) = solve.parts()?;
    let clean = solve.signals(&clean)?;
    let mut differentiator = Differentiator::new(parse(mode)?).solver(fista);
    if let Some(epsilon) = epsilon {
        differentiator = differentiator.epsilon(epsilon);
    }
    let result =
        run(py, move |_, reporter| frontend::gradient(&differentiator, &dictionary, [&noisy, &clean], reporter))?;
    let report = report_fields(result.solution.summary());
    let denoised = flat_array(py, result.solution.denoised);
    Ok((result.loss, matrix_array(py, &result.weights), denoised, report, result.parameters))
}

/// Returns the fields of Python's `DirectionalDerivative`, in order.
#[pyfunction]
pub fn directional_derivative<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    weights_tangent: Option<MatrixLike<'py>>,
    noisy_tangent: Option<SignalsLike<'py>>,
    lambda_tangent: f64,
) -> PyResult<(FlatArray<'py>, FlatArray<'py>, ReportFields)> {
    let (dictionary, noisy, fista) = solve.parts()?;
    let mut direction = Direction::new().lambda(lambda_tangent);
    if let Some(tangent) = &weights_tangent {
        direction = direction.weights(to_matrix(tangent)?);
    }
    if let Some(tangent) = &noisy_tangent {
        direction = direction.noisy(solve.signals(tangent)?);
    }
    let result = run(py, move |_, reporter| {
        frontend::directional_derivative(&fista, &dictionary, &noisy, &direction, reporter)
    })?;
    let report = report_fields(result.solution.summary());
    Ok((flat_array(py, result.derivative), flat_array(py, result.solution.denoised), report))
}

/// The fields of Python's `Comparison`, in order.
type ComparisonFields = (&'static str, &'static str, f64, f64, (usize, usize), &'static str, String, bool);

fn comparison_fields(pair: Comparison) -> ComparisonFields {
    let Comparison { tested, reference, relative_error, tolerance, worst_entry, in_penalty, .. } = pair;
    (tested, reference, relative_error, tolerance, worst_entry, pair.verdict.name(), pair.explanation, in_penalty)
}

#[pyfunction]
pub fn check_gradients<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    clean: SignalsLike<'py>,
    candidate: Option<MatrixLike<'py>>,
    exact: bool,
    tolerance: Option<f64>,
) -> PyResult<Vec<ComparisonFields>> {
    let (dictionary, noisy, fista) = solve.parts()?;
    let clean = solve.signals(&clean)?;
    let mut check = GradientCheck::new().solver(fista);
    if let Some(candidate) = candidate.as_ref().map(to_matrix).transpose()? {
        check = if exact { check.exact_candidate(candidate) } else { check.candidate(candidate) };
    }
    if let Some(tolerance) = tolerance {
        check = check.tolerance(tolerance);
    }
    let pairs = run(py, move |_, _| check.run(&dictionary, &noisy, &clean))?;
    Ok(pairs.into_iter().map(comparison_fields).collect())
}
