//! The directional derivative `d/dt ŵ(θ + t θ̇)` at `t = 0`, where `θ` is the weights, the parameters, the signals and λ.
//!
//! It is one run of the generic solver, on dual numbers with the one tangent `θ̇`.

use super::Mode;
use crate::error::{Error, Result, ensure};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::scalar::{reals, tangent};
use crate::signals::{Matrix, Signals, dot, ensure_usable};
use crate::solve::{Fista, Parts, Solution, Solved, Tangents, solve_signal};

/// A change to a problem and its measurements. Its parts add up, and those that are left out are zero.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Direction {
    weights: Option<Matrix>,
    parameters: Option<Vec<f64>>,
    noisy: Option<Signals>,
    lambda: f64,
}

/// A Jacobian-vector product of the denoiser.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DirectionalDerivative {
    /// The derivative of the estimates `ŵ`, shaped like them.
    pub derivative: Signals,
    /// The solve that was differentiated.
    pub solution: Solution,
}

impl DirectionalDerivative {
    /// Whether the derivative `Jv` along this change `v` in the signals roughly meets `‖Jv‖² ≤ vᵀJv`, as that of every convex
    /// denoiser does. While the clip's decisions keep changing, the momentum can make the tangents grow without bound,
    /// although the values converge. The margins are heuristics, which `tests/suite/automatic_lambda.rs` covers.
    pub(crate) fn is_firmly_nonexpansive(&self, change: &Signals) -> bool {
        let (derivative, change) = (self.derivative.values(), change.values());
        dot(derivative, derivative) <= 1.1 * dot(derivative, change) + 2e-3 * dot(change, change)
    }
}

impl Direction {
    /// The zero direction.
    pub fn new() -> Self {
        Self::default()
    }

    /// The change in the dictionary, shaped like [`Dictionary::weights`].
    pub fn weights(self, weights: Matrix) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// The change in the penalty's parameters.
    pub fn parameters(self, parameters: Vec<f64>) -> Self {
        Self { parameters: Some(parameters), ..self }
    }

    /// The change in the noisy signals, shaped like them.
    pub fn noisy(self, noisy: Signals) -> Self {
        Self { noisy: Some(noisy), ..self }
    }

    /// The change in a factor λ on the dictionary, from `λ = 1`.
    pub fn lambda(self, lambda: f64) -> Self {
        Self { lambda, ..self }
    }

    pub(crate) fn ensure_fits(&self, problem: &Problem, measured: &Signals) -> Result<()> {
        if let Some(weights) = &self.weights {
            problem.ensure_shaped_like_weights("direction", weights)?;
            ensure_usable("the direction's weight", weights.as_slice())?;
        }
        if let Some(parameters) = &self.parameters {
            let (found, count) = (parameters.len(), problem.parameters().len());
            ensure!(found == count, "the direction has {found} parameters and the penalty {count}; give one each");
            ensure_usable("the direction's parameter", parameters)?;
        }
        if let Some(noisy) = &self.noisy {
            ensure!(
                (noisy.count(), noisy.shape()) == (measured.count(), measured.shape()),
                "the direction has {} signals of {}; give one shaped like the noisy signals, {} of {}",
                noisy.count(),
                noisy.shape(),
                measured.count(),
                measured.shape()
            );
        }
        ensure_usable("the direction in lambda, number", &[self.lambda])
    }
}

impl Fista {
    /// How fast the result of these iterations changes along a direction. It takes one solve in `f64` and keeps
    /// no tape. The step counts as a constant, and the default stop is that of [`Mode::Forward`].
    ///
    /// Where FISTA converges slowly, as with a few long filters, the derivative of thousands of iterations can
    /// grow without bound although their result converges.
    ///
    /// ```
    /// use cosparse::{Direction, Fista, Prior, Signals, Stop};
    ///
    /// // Total variation takes λ off each side of this jump.
    /// let noisy = Signals::series(vec![1.0, 5.0])?;
    /// let (tv, stronger) = (Prior::Tv.dictionary(noisy.shape())?, Direction::new().lambda(1.0));
    /// let found = Fista::new().stop(Stop::Count(10)).directional_derivative(&tv, &noisy, &stronger)?;
    /// assert_eq!(found.derivative.values(), [1.0, -1.0]);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// The errors of [`Self::solve`], and [`Error::Invalid`] if the direction is misshapen or not finite.
    pub fn directional_derivative(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        direction: &Direction,
    ) -> Result<DirectionalDerivative> {
        Problem::plain(dictionary).directional_derivative(self, noisy, direction)
    }
}

impl Problem {
    /// The derivative of the estimates along a direction: the counterpart of [`Fista::directional_derivative`].
    ///
    /// # Errors
    /// The errors of [`Self::solve`], and [`Error::Invalid`] if the direction is misshapen or not finite.
    pub fn directional_derivative(
        &self,
        solver: &Fista,
        measured: &Signals,
        direction: &Direction,
    ) -> Result<DirectionalDerivative> {
        direction.ensure_fits(self, measured)?;
        let bound_problem = self.bind(measured)?;
        let batch = &solver.batch(&bound_problem, measured, Mode::Forward.default_stop_on(self))?;
        let shape = batch.forward.shape;
        let built_in = self.dictionary().zip(direction.weights.clone());
        let tangent_dictionary = built_in.map(|(dictionary, weights)| dictionary.with_weights(weights));
        let tangent_operator = tangent_dictionary.as_ref().map(|dictionary| dictionary.bind(shape)).transpose()?;
        let tangents = Tangents {
            weights: direction.weights.as_ref().map(Matrix::as_slice),
            dictionary: tangent_operator.as_deref(),
            parameters: direction.parameters.as_deref(),
            measured: direction.noisy.as_ref(),
            lambda: direction.lambda,
        };
        let parts = Parts::along(batch, tangents);
        let solve = |signal: usize| {
            let Solved { denoised, report, .. } = solve_signal(&parts, batch, signal);
            (denoised, report)
        };
        let (mut estimates, mut reports) = (Vec::new(), Vec::new());
        batch.for_each_signal(solve, |(denoised, report)| {
            estimates.extend(denoised);
            reports.push(report);
        });
        let solution = Solution { denoised: Signals::trusted(shape, reals(&estimates)), reports };
        let derivative = Signals::trusted(shape, estimates.iter().map(tangent).collect());
        let is_finite = solution.is_finite() && derivative.values().iter().all(|value| value.is_finite());
        if is_finite { Ok(DirectionalDerivative { derivative, solution }) } else { Err(Error::Overflow) }
    }
}
