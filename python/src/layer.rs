//! The denoiser and its first and second derivatives for the layers of PyTorch and JAX. They run within a user's training loop,
//! so they report nothing but a derivative that is unreliable.

use cosparse::frontend::{self, WeightedProblem, for_training_loop, warn_if_unreliable};
use cosparse::{Differentiator, Direction, HessianProduct, Pullback, Signals};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{FlatArray, MatrixArray, SignalsLike, exception, flat_array, matrix_array};
use crate::gradients::{Solve, Tangents};
use crate::worker::run;

fn parts(solve: &Solve<'_>) -> PyResult<(WeightedProblem, Signals, Differentiator)> {
    let (weighted, noisy, differentiator) = solve.weighted_parts()?;
    Ok((weighted, noisy, for_training_loop(differentiator, solve.has_safe_step)))
}

fn directions(solve: &Solve<'_>, weighted: &WeightedProblem, tangents: &[Tangents<'_>]) -> PyResult<Vec<Direction>> {
    let direction = |tangents: &Tangents<'_>| {
        let direction = solve.direction(tangents)?;
        let Some(rates) = &tangents.atom_weights else { return Ok(direction) };
        Ok(direction.parameters(weighted.in_solver_order(rates.as_slice()?)))
    };
    tangents.iter().map(direction).collect()
}

#[pyfunction]
pub fn default_step(solve: Solve<'_>) -> PyResult<f64> {
    let (dictionary, noisy, _) = solve.parts()?;
    frontend::rounded_step(&dictionary, noisy.shape()).map_err(exception)
}

/// Returns the denoised signals after FISTA's iterations.
#[pyfunction]
pub fn iterate<'py>(py: Python<'py>, solve: Solve<'py>) -> PyResult<FlatArray<'py>> {
    let (weighted, noisy, differentiator) = parts(&solve)?;
    Ok(flat_array(py, run(py, move |_, _| frontend::iterate(&weighted.problem, &differentiator, &noisy))?))
}

/// Returns the derivative of the denoised signals along one direction or two. Along none, it returns the signals themselves.
#[pyfunction]
pub fn layer_pushforward<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    tangents: Vec<Tangents<'py>>,
) -> PyResult<FlatArray<'py>> {
    let (weighted, noisy, differentiator) = parts(&solve)?;
    let directions = directions(&solve, &weighted, &tangents)?;
    let result = run(py, move |_, reporter| {
        let problem = &weighted.problem;
        if let [first, second] = &directions[..] {
            return problem.second_directional_derivative(&differentiator, &noisy, [first, second]);
        }
        let found =
            problem.directional_derivative(&differentiator, &noisy, directions.first().unwrap_or(&Direction::new()))?;
        warn_if_unreliable(&found.solution, &found.report, reporter);
        Ok(if directions.is_empty() { found.solution.denoised } else { found.derivative })
    })?;
    Ok(flat_array(py, result))
}

/// Returns the vector-Jacobian products in the noisy signals, in the dictionary's weights and in the atoms' own weights. With a
/// direction, it returns their derivatives along it.
#[pyfunction]
pub fn layer_pullback<'py>(
    py: Python<'py>,
    solve: Solve<'py>,
    cotangent: SignalsLike<'py>,
    tangents: Vec<Tangents<'py>>,
) -> PyResult<(FlatArray<'py>, MatrixArray<'py>, FlatArray<'py>)> {
    let (weighted, noisy, differentiator) = parts(&solve)?;
    let (cotangent, directions) = (solve.signals(&cotangent)?, directions(&solve, &weighted, &tangents)?);
    let (in_noisy, in_weights, in_atom_weights) = run(py, move |_, reporter| {
        let problem = &weighted.problem;
        let (weights, parameters, in_noisy, solution, report) = if let Some(direction) = directions.first() {
            let HessianProduct { weights, parameters, noisy, solution, report, .. } =
                problem.pullback_derivative(&differentiator, &noisy, &cotangent, direction)?;
            (weights, parameters, noisy, solution, report)
        } else {
            let Pullback { weights, parameters, noisy, solution, report, .. } =
                problem.pullback(&differentiator, &noisy, &cotangent)?;
            (weights, parameters, noisy, solution, report)
        };
        warn_if_unreliable(&solution, &report, reporter);
        Ok((in_noisy, weights, weighted.in_python_order(&parameters)))
    })?;
    Ok((flat_array(py, in_noisy), matrix_array(py, &in_weights), in_atom_weights.into_pyarray(py)))
}
