//! Stein's estimate of a problem's loss on some noisy signals.
//!
//! For a vector `v` of random signs, `vᵀ (∂ŵ/∂y) v` estimates the divergence (Ramani, Blu and Unser 2008, IEEE
//! Trans. Image Process. 17; Deledalle et al. 2014, SIAM J. Imaging Sci. 7). That is one solve on dual numbers.

use std::cell::Cell;

use super::sample::{NUDGE, stein_loss};
use super::search::Tuned;
use crate::error::{Error, Result};
use crate::gradient::{Direction, DirectionalDerivative};
use crate::problem::Problem;
use crate::random::signs;
use crate::signals::{Shape, Signals, dot, mean};
use crate::solve::{Batch, Denoiser, Fista, Solution, Stop, in_windows, stacked, unstacked};

/// Fewer samples are repeated, each time with other signs, so that the probe adds little noise of its own.
const FEWEST_PROBED: usize = 1 << 12;
const MOST_REPEATS: usize = 16;

/// Noisy signals and their probe, which stays the same for every λ.
pub(super) struct Trial<'a> {
    problem: &'a Problem,
    noisy: Signals,
    signs: Signals,
    /// What the problem is for: a whole signal, or a window of it.
    window: Shape,
    sigma: f64,
    /// Set once the tangents have failed, after which a difference of two solves stands in for them. So it does for a
    /// concave penalty, whose derivative has no bound to check the tangents by.
    pub by_difference: Cell<bool>,
}

impl<'a> Trial<'a> {
    pub fn new(problem: &'a Problem, mut noisy: Signals, window: Shape, sigma: f64) -> Self {
        // A level that the dictionary does not see would only cost accuracy.
        if problem.measurement.is_plain() && problem.dictionary().is_some_and(|dictionary| dictionary.is_centred()) {
            noisy = noisy.shifted(noisy.iter().map(|y| -mean(y)));
        }
        let repeats = FEWEST_PROBED.div_ceil(noisy.values().len()).min(MOST_REPEATS);
        let noisy = Signals::trusted(noisy.shape(), noisy.values().repeat(repeats));
        Self {
            problem,
            signs: signs(&noisy),
            noisy,
            window,
            sigma,
            by_difference: Cell::new(problem.penalty.weight_function.is_some()),
        }
    }

    pub fn loss(&self, lambda: f64) -> Result<f64> {
        let problem = self.problem.times(lambda);
        let found = match (!self.by_difference.get()).then(|| self.on_dual_numbers(&problem)) {
            Some(Ok(found)) if found.is_firm_along(&self.signs) && !found.solution.summary().status.fell_short() => {
                found
            }
            Some(Err(error)) if !matches!(error, Error::Overflow) => return Err(error),
            _ => {
                self.by_difference.set(true);
                self.difference(&problem, lambda)?
            }
        };
        let freedom = dot(self.signs.values(), found.derivative.values());
        Ok(stein_loss(&self.noisy, found.solution.denoised.loss(&self.noisy)?, self.sigma, freedom))
    }

    fn on_dual_numbers(&self, problem: &Problem) -> Result<DirectionalDerivative> {
        if self.window == self.noisy.shape() {
            return probe(problem, &self.noisy, self.signs.clone());
        }
        // The blend of the windows is linear, so each signal takes its tangent through it as a second row.
        let blended = in_windows(&stacked([&self.noisy, &self.signs]), self.window.width, |windows| {
            let [noisy, signs] = unstacked(windows);
            let DirectionalDerivative { derivative, solution } = probe(problem, &noisy, signs)?;
            Ok(Solution { denoised: stacked([&solution.denoised, &derivative]), ..solution })
        })?;
        let [denoised, derivative] = unstacked(&blended.denoised);
        Ok(DirectionalDerivative { derivative, solution: Solution { denoised, ..blended } })
    }

    /// It takes the solver that suits the problem best, and is as stable as the denoiser itself.
    fn difference(&self, problem: &Problem, lambda: f64) -> Result<DirectionalDerivative> {
        let denoiser = Denoiser::new().windows(true).tolerance(if self.window.is_image() { 1e-3 } else { 1e-5 });
        let denoiser =
            denoiser.iterations(problem.penalty.weight_function.and_then(|weight_function| weight_function.iterations));
        let solve = |noisy: &Signals| Tuned::of(problem.solve(denoiser, noisy)?, lambda).certain();
        let (solution, nudge) = (solve(&self.noisy)?, NUDGE * self.sigma);
        let nudged = solve(&self.noisy.zip_map(&self.signs, |y, sign| y + nudge * sign))?.denoised;
        Ok(DirectionalDerivative { derivative: nudged.zip_map(&solution.denoised, |a, b| (a - b) / nudge), solution })
    }
}

/// Images are solved as far as the denoiser takes them by default, since it is that result whose error counts.
fn probe(problem: &Problem, noisy: &Signals, signs: Signals) -> Result<DirectionalDerivative> {
    let usual = problem.dictionary().filter(|_| problem.is_plain());
    let tolerance = usual.map_or(0.0, |dictionary| Denoiser::new().tolerance_for(dictionary, noisy.shape())).max(1e-4);
    // Tangents seldom survive a longer solve.
    let limit = if noisy.shape().is_image() { 600 } else { 2000 };
    let (solver, bound_problem) = (Fista::new(), problem.bind(noisy)?);
    let batch = solver.batch(&bound_problem, noisy, Stop::Gap { tolerance, limit })?;
    Direction::new().noisy(signs).differentiate(&Batch { adaptive: true, ..batch })
}
