//! Smoothed and relaxed mode: the gradient of a denoiser in which a smooth surrogate replaces the ℓ1 norm.
//!
//! A short run of FISTA starts Newton's method, which finds `ŵ`. With the surrogate's slopes `z` and curvatures `h` at
//! `Dᵀŵ`, and the cotangent `r`, the implicit function theorem gives
//!
//! ```text
//! v = (I + D diag(h) Dᵀ)⁻¹ r       the gradient in y
//! −v zᵀ − ŵ (h ⊙ Dᵀv)ᵀ             the gradient in D
//! ```

use super::objective::{Contribution, Derivatives, Objective};
use super::report::{as_products, solve_products};
use super::{Accuracy, DerivativeReport};
use crate::error::{Error, Result, ensure};
use crate::linear::{combine, scaled};
use crate::signals::median;
use crate::simd::zeros;
use crate::solve::smoothed::Smoothed;
use crate::solve::{Batch, Block, Report, SimdSolver, Surrogate};

/// The length of the longest signal. Each Newton step may factorise a square matrix of this size, which takes 128 MiB.
const MAX_LENGTH: usize = 4096;
/// The smallest ε that Newton's method resolves, relative to a signal's median response.
const MIN_RELATIVE_EPSILON: f64 = 1e-10;
/// The products with `D` in a Newton step, apart from its linear system.
const PRODUCTS_PER_STEP: usize = 3;

pub(super) fn differentiate(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    surrogate: Surrogate,
    given_epsilon: Option<f64>,
    default_epsilon: f64,
) -> Result<Derivatives> {
    if !batch.problem.is_plain() {
        let message =
            "smoothed and relaxed mode are for plain denoising with the ℓ1 norm; use reverse or implicit mode";
        return Err(Error::Unsupported(message.into()));
    }
    let solver = SimdSolver::<f64>::new(batch);
    let SimdSolver { length, atoms, ref kernel, .. } = solver;
    ensure!(
        length <= MAX_LENGTH,
        "smoothed and relaxed mode take at most {MAX_LENGTH} samples a signal, not {length}; use reverse mode"
    );
    let epsilon = resolvable_epsilon(&solver, given_epsilon, default_epsilon)?;
    let smoothed = Smoothed::new(batch.operator.to_matrix()?, &**kernel, surrogate, epsilon);
    Ok(Derivatives::sum_over_blocks(batch, |signals| {
        let mut solved = Block::new(&solver, signals.clone()).solve(Block::advance);
        let start_products: usize = solved.reports.iter().map(|report| solve_products(batch, report) + 2).sum();
        let mut hessian = smoothed.atoms.hessian();
        // The factors `v`, `−z` and `−h ⊙ Dᵀv` of the outer products are collected, so that one product sums a block's.
        let (mut y_bar, mut slopes, mut u_bar) = (Vec::new(), Vec::new(), Vec::new());
        let starts = solved.denoised.chunks_mut(length).zip(solved.duals.chunks_mut(atoms));
        for ((signal, (w, z)), report) in signals.zip(starts).zip(&mut solved.reports) {
            let newton = smoothed.solve(batch.noisy.signal(signal), w, z, &mut hessian);
            let u = smoothed.atoms.adjoint(w);
            let curvature = Vec::from_iter(u.iter().map(|&u| surrogate.curvature(u, epsilon)));
            let mut v = objective.cotangent(&(signal..signal + 1), w);
            let newton = hessian.solve(&curvature, &mut v).and(newton);
            // A failed factorisation is marked by an infinite objective, which the caller turns into an error.
            *report = newton.unwrap_or(Report { objective: f64::INFINITY, ..*report });
            slopes.extend(u.iter().map(|&u| -smoothed.slope(u)));
            u_bar.extend(combine(&curvature, &smoothed.atoms.adjoint(&v), |h, response| -h * response));
            y_bar.extend(v);
        }
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        kernel.correlate(&y_bar, &slopes, &mut gradient, &mut scratch);
        kernel.correlate(&solved.denoised, &u_bar, &mut gradient, &mut scratch);
        let newton_steps: usize = solved.reports.iter().map(|report| report.iterations + 1).sum();
        let products = start_products + PRODUCTS_PER_STEP * newton_steps + as_products(batch, hessian.multiply_adds);
        Contribution {
            unknowns: gradient,
            samples: y_bar,
            denoised: solved.denoised.to_vec(),
            duals: batch.kept_duals(&scaled(-1.0, &slopes)),
            report: DerivativeReport::new(vec![Accuracy::Smoothed; solved.reports.len()], products),
            reports: solved.reports,
        }
    }))
}

/// Returns the ε that was given, or else the default. Newton's method cannot resolve one that is lost in rounding beside the
/// responses of every signal. Such an ε is refused if it was given, and the default is raised to the limit.
fn resolvable_epsilon(solver: &SimdSolver<'_, f64>, given: Option<f64>, default: f64) -> Result<f64> {
    let epsilon = given.unwrap_or(default);
    let (mut responses, mut scratch) = (vec![0.0; solver.atoms], zeros(0));
    let mut limits = solver.batch.noisy.iter().map(|y| {
        solver.analyse(y, &mut responses, &mut scratch);
        MIN_RELATIVE_EPSILON * median(responses.iter().map(|u| u.abs()).collect())
    });
    let Some(limit) = limits.try_fold(f64::INFINITY, |min, limit| (limit > epsilon).then_some(min.min(limit))) else {
        return Ok(epsilon);
    };
    ensure!(
        given.is_none(),
        "epsilon is lost in rounding beside these signals' responses; multiply it by {:.1e} or more, or use implicit mode, which is the limit of a small epsilon",
        1.05 * limit / epsilon
    );
    Ok(limit)
}
