//! The derivatives of the denoiser, for `cosparse.gradient` and its relatives.

use cosparse::frontend::WeightedProblem;
use cosparse::{
    Comparison, DerivativeReport, Dictionary, Differentiator, Direction, Fista, GradientCheck, Signals, Solution, Stop,
    frontend,
};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{
    FlatArray, MatrixArray, MatrixLike, ReportFields, SignalsLike, exception, flat_array, matrix_array, parse,
    parse_optional, report_fields, to_matrix, to_signals,
};
use crate::model::DictionaryLike;
use crate::worker::run;

/// Python's `Solve`: a dictionary, the noisy signals, and the settings of FISTA and of its derivative.
#[derive(FromPyObject)]
pub struct Solve<'py> {
    dictionary: DictionaryLike<'py>,
    noisy: SignalsLike<'py>,
    iterations: Option<usize>,
    step: Option<f64>,
    start: Option<SignalsLike<'py>>,
    precision: String,
    engine: String,
    momentum: bool,
    mode: Option<String>,
    epsilon: Option<f64>,
    ridge: Option<f64>,
    tolerance: Option<f64>,
    truncate: Option<usize>,
    pub has_safe_step: bool,
    atom_weights: Option<PyReadonlyArray1<'py, f64>>,
}

/// Python's `Tangents`: a change in the weights, in the noisy signals, in the atoms' own weights and in λ.
#[derive(FromPyObject)]
pub struct Tangents<'py> {
    weights: Option<MatrixLike<'py>>,
    noisy: Option<SignalsLike<'py>>,
    pub atom_weights: Option<PyReadonlyArray1<'py, f64>>,
    lam: f64,
}

impl Solve<'_> {
    pub fn parts(&self) -> PyResult<(Dictionary, Signals, Fista)> {
        let mut fista =
            Fista::new().precision(parse(&self.precision)?).engine(parse(&self.engine)?).momentum(self.momentum);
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

    /// As [`Self::parts`], with the solver inside its differentiator.
    fn differentiated_parts(&self) -> PyResult<(Dictionary, Signals, Differentiator)> {
        let (dictionary, noisy, fista) = self.parts()?;
        let mut differentiator = parse_optional(&self.mode)?.map_or_else(Differentiator::default, Differentiator::new);
        if let Some(epsilon) = self.epsilon {
            differentiator = differentiator.epsilon(epsilon);
        }
        if let Some(ridge) = self.ridge {
            differentiator = differentiator.ridge(ridge);
        }
        if let Some(tolerance) = self.tolerance {
            differentiator = differentiator.tolerance(tolerance);
        }
        if let Some(iterations) = self.truncate {
            differentiator = differentiator.truncate(iterations);
        }
        Ok((dictionary, noisy, differentiator.solver(fista)))
    }

    /// As [`Self::differentiated_parts`], with the problem that has the atoms' weights.
    pub fn weighted_parts(&self) -> PyResult<(WeightedProblem, Signals, Differentiator)> {
        let (dictionary, noisy, differentiator) = self.differentiated_parts()?;
        let atom_weights = self.atom_weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        Ok((WeightedProblem::new(&dictionary, &noisy, atom_weights).map_err(exception)?, noisy, differentiator))
    }

    pub fn direction(&self, tangents: &Tangents<'_>) -> PyResult<Direction> {
        let mut direction = Direction::new().lambda(tangents.lam);
        if let Some(weights) = &tangents.weights {
            direction = direction.weights(to_matrix(weights)?);
        }
        if let Some(noisy) = &tangents.noisy {
            direction = direction.noisy(self.signals(noisy)?);
        }
        Ok(direction)
    }

    /// Converts an array that is shaped like the noisy signals, which a colour model takes as the planes of one image.
    pub fn signals(&self, array: &SignalsLike<'_>) -> PyResult<Signals> {
        to_signals(array, matches!(&self.dictionary, DictionaryLike::Model(model) if model.0.is_for_colour()))
    }
}

/// What every derivative tells of its solve, as a dictionary for Python's `_solve_fields`.
#[derive(IntoPyObject)]
pub struct SolveFields<'py> {
    denoised: FlatArray<'py>,
    report: ReportFields,
    duals: FlatArray<'py>,
    exact: bool,
    margins: Option<(f64, f64, f64)>,
    kinks: Vec<usize>,
    residual: Option<f64>,
    amplification: Option<f64>,
    products: u64,
}

fn solve_fields(py: Python<'_>, solution: Solution, duals: Signals, report: DerivativeReport) -> SolveFields<'_> {
    SolveFields {
        report: report_fields(solution.summary()),
        denoised: flat_array(py, solution.denoised),
        duals: flat_array(py, duals),
        exact: report.is_exact(),
        margins: report.margins().map(|margins| (margins.dual, margins.response, margins.independence)),
        kinks: report.kinks(),
        residual: report.residual(),
        amplification: report.amplification(),
        products: report.products,
    }
}

/// Returns the loss, and its gradients in the weights and in the penalty's parameters.
#[pyfunction]
pub fn gradient<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    clean: SignalsLike<'py>,
) -> PyResult<(f64, MatrixArray<'py>, Vec<f64>, SolveFields<'py>)> {
    let (dictionary, noisy, differentiator) = solve.differentiated_parts()?;
    let clean = solve.signals(&clean)?;
    let found =
        run(py, move |_, reporter| frontend::gradient(&differentiator, &dictionary, [&noisy, &clean], reporter))?;
    let fields = solve_fields(py, found.solution, found.duals, found.report);
    Ok((found.loss, matrix_array(py, &found.weights), found.parameters, fields))
}

/// Returns the vector-Jacobian products in the dictionary's weights, in the noisy signals and in the penalty's parameters.
#[pyfunction]
pub fn pullback<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    cotangent: SignalsLike<'py>,
) -> PyResult<(MatrixArray<'py>, FlatArray<'py>, FlatArray<'py>, SolveFields<'py>)> {
    let (weighted, noisy, differentiator) = solve.weighted_parts()?;
    let (dictionary, cotangent) = (solve.dictionary.dictionary()?, solve.signals(&cotangent)?);
    let (found, parameters) = run(py, move |_, reporter| {
        let found =
            frontend::pullback(&differentiator, (&dictionary, &weighted.problem), [&noisy, &cotangent], reporter)?;
        let parameters = weighted.in_python_order(&found.parameters);
        Ok((found, parameters))
    })?;
    let fields = solve_fields(py, found.solution, found.duals, found.report);
    Ok((matrix_array(py, &found.weights), flat_array(py, found.noisy), parameters.into_pyarray(py), fields))
}

#[pyfunction]
pub fn directional_derivative<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    tangents: Tangents<'py>,
) -> PyResult<(FlatArray<'py>, SolveFields<'py>)> {
    let (dictionary, noisy, differentiator) = solve.differentiated_parts()?;
    let direction = solve.direction(&tangents)?;
    let found = run(py, move |_, reporter| {
        frontend::directional_derivative(&differentiator, &dictionary, &noisy, &direction, reporter)
    })?;
    Ok((flat_array(py, found.derivative), solve_fields(py, found.solution, found.duals, found.report)))
}

#[pyfunction]
pub fn hessian_vector_product<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    clean: SignalsLike<'py>,
    tangents: Tangents<'py>,
) -> PyResult<(MatrixArray<'py>, SolveFields<'py>)> {
    let (dictionary, noisy, differentiator) = solve.differentiated_parts()?;
    let (clean, direction) = (solve.signals(&clean)?, solve.direction(&tangents)?);
    let found = run(py, move |_, reporter| {
        frontend::hessian_vector_product(&differentiator, &dictionary, [&noisy, &clean], &direction, reporter)
    })?;
    Ok((matrix_array(py, &found.weights), solve_fields(py, found.solution, found.duals, found.report)))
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
    let (dictionary, noisy, differentiator) = solve.differentiated_parts()?;
    let clean = solve.signals(&clean)?;
    let mut check = GradientCheck::new().differentiator(differentiator);
    if let Some(candidate) = candidate.as_ref().map(to_matrix).transpose()? {
        check = if exact { check.exact_candidate(candidate) } else { check.candidate(candidate) };
    }
    if let Some(tolerance) = tolerance {
        check = check.tolerance(tolerance);
    }
    let pairs = run(py, move |_, _| check.run(&dictionary, &noisy, &clean))?;
    Ok(pairs.into_iter().map(comparison_fields).collect())
}
