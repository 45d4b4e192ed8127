//! The directional derivative `d/dt ŵ(θ + t θ̇)` at `t = 0`, where `θ` is the weights, the parameters, the signals and λ.
//!
//! That of the exact denoiser solves the linearised [optimality conditions](super::optimality). That of the iterations is one
//! run of the generic solver, on dual numbers with the one tangent `θ̇`.

use super::objective::{Contribution, Derivatives};
use super::optimality::{ImplicitSettings, ImplicitSolver};
use super::truncation::LateStarts;
use super::{DerivativeReport, Differentiator, Mode};
use crate::error::{Error, Result, ensure};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::scalar::{lifted, reals, tangents};
use crate::signals::{Matrix, Signals, dot, ensure_usable};
use crate::solve::{Batch, Fista, Parts, Scale, Solution, Solved, Tangents, solve_signal_with};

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
    /// The final duals `z`, with a row for each signal.
    pub duals: Signals,
    /// Whether the derivative is certified to be exact, and what it cost.
    pub report: DerivativeReport,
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

    /// Calls `work` with the direction as the solvers take it.
    pub(super) fn as_tangents<R>(&self, batch: &Batch<'_>, work: impl FnOnce(Tangents<'_>) -> R) -> Result<R> {
        let built_in = batch.problem.dictionary().zip(self.weights.clone());
        let dictionary = built_in.map(|(dictionary, weights)| dictionary.with_weights(weights));
        let operator = dictionary.as_ref().map(|dictionary| dictionary.bind(batch.forward.shape)).transpose()?;
        Ok(work(Tangents {
            weights: self.weights.as_ref().map(Matrix::as_slice),
            dictionary: operator.as_deref(),
            parameters: self.parameters.as_deref(),
            measured: self.noisy.as_ref(),
            lambda: self.lambda,
        }))
    }

    /// The same direction for a problem that has been divided by this scale.
    fn divided(&self, scale: Scale) -> Self {
        Self {
            weights: self.weights.as_ref().map(|weights| weights / scale.0),
            noisy: self.noisy.as_ref().map(|noisy| scale.divide(noisy)),
            parameters: self.parameters.clone(),
            lambda: self.lambda,
        }
    }

    /// The same direction with its change in λ as a change in the weights, for a problem whose weights λ multiplies.
    pub(super) fn without_lambda(&self, problem: &Problem) -> Self {
        let scaling = problem.weights() * self.lambda;
        let weights = self.weights.as_ref().map_or(scaling.clone(), |weights| weights + scaling);
        Self { weights: Some(weights), lambda: 0.0, ..self.clone() }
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
    /// How fast the denoised signals change along a direction.
    ///
    /// Without a [stop](Self::stop), this is the derivative of the exact denoiser, with a certificate. With one, it is that of
    /// those iterations, from one solve in `f64` that keeps no tape. The step then counts as a constant.
    ///
    /// ```
    /// use cosparse::{Direction, Fista, Prior, Signals};
    ///
    /// // Total variation takes λ off each side of this jump.
    /// let noisy = Signals::series(vec![1.0, 5.0])?;
    /// let (tv, stronger) = (Prior::Tv.dictionary(noisy.shape())?, Direction::new().lambda(1.0));
    /// let found = Fista::new().directional_derivative(&tv, &noisy, &stronger)?;
    /// assert_eq!(found.derivative.values(), [1.0, -1.0]);
    /// assert!(found.report.is_exact());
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

impl Differentiator {
    /// As [`Fista::directional_derivative`], with a mode, a truncation, a tolerance or a ridge. Forward and reverse mode both
    /// follow the direction through the iterations.
    ///
    /// # Errors
    /// The errors of [`Fista::directional_derivative`], and [`Error::Invalid`] in any mode but forward, reverse and implicit.
    pub fn directional_derivative(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        direction: &Direction,
    ) -> Result<DirectionalDerivative> {
        Problem::plain(dictionary).directional_derivative(self, noisy, direction)
    }

    /// As [`Self::on_moderate_scale`], for `work` that follows a direction. It gets the direction's tangents on that scale, and
    /// its result is checked.
    pub(super) fn along_direction(
        &self,
        problem: &Problem,
        measured: &Signals,
        direction: &Direction,
        degree: i32,
        work: impl FnOnce(&Batch<'_>, Tangents<'_>, Scale) -> Derivatives,
    ) -> Result<Derivatives> {
        self.on_moderate_scale(problem, measured, degree, |settings, batch, scale| {
            let found = direction.divided(scale).as_tangents(batch, |tangents| work(batch, tangents, scale))?;
            settings.checked(batch, None, found)
        })
    }
}

impl Problem {
    /// The derivative of the estimates along a direction, by the settings of a [`Fista`] or of a [`Differentiator`]: the
    /// counterpart of [`Fista::directional_derivative`].
    ///
    /// # Errors
    /// The errors of [`Self::solve`] and [`Differentiator::directional_derivative`].
    pub fn directional_derivative(
        &self,
        settings: impl Into<Differentiator>,
        measured: &Signals,
        direction: &Direction,
    ) -> Result<DirectionalDerivative> {
        let differentiator = settings.into();
        let mode = differentiator.mode_along_direction(self)?;
        direction.ensure_fits(self, measured)?;
        let Derivatives { samples, solution, duals, report, .. } =
            differentiator.along_direction(self, measured, direction, 1, |batch, tangents, _| match mode {
                Mode::Implicit => of_solution(batch, tangents, differentiator.implicit_settings()),
                _ => of_iterations(batch, tangents),
            })?;
        let derivative = Signals::trusted(solution.denoised.shape(), samples);
        let is_finite = derivative.values().iter().all(|value| value.is_finite());
        if is_finite { Ok(DirectionalDerivative { derivative, solution, duals, report }) } else { Err(Error::Overflow) }
    }
}

fn of_iterations(batch: &Batch<'_>, direction: Tangents<'_>) -> Derivatives {
    let parts = Parts::along(batch, direction);
    // A tangent takes the products with `D` again, and those with `Ḋ` if there is one.
    let products = if direction.weights.is_some() { [4, 2] } else { [2, 1] };
    Derivatives::sum_over_signals(batch, |signal| {
        let Solved { denoised, report, last } = LateStarts::new(batch, signal).solve(&parts, batch);
        Contribution {
            unknowns: Vec::new(),
            samples: tangents(&denoised),
            denoised: reals(&denoised),
            duals: batch.kept_duals(last.duals()),
            reports: vec![report],
            report: DerivativeReport::unrolled(batch, &[report], products),
        }
    })
}

fn of_solution(batch: &Batch<'_>, direction: Tangents<'_>, settings: ImplicitSettings) -> Derivatives {
    let solver = ImplicitSolver::new(batch, settings);
    let parts = Parts::along(batch, direction);
    let sensitivity =
        |signal: &[f64], duals: &[f64]| dot(signal, &tangents(&parts.dictionary.apply(&lifted(duals)))).abs();
    solver.sum_over_signals(|mut solved| {
        // The rounds are gone through again on dual numbers, so that each gets the tangents of its bounds from the one before.
        let (mut rounds, report) = (solved.rounds.iter_mut(), solved.report);
        let with_tangents = solve_signal_with(&parts, batch, solved.signal, |mut start| {
            let [w, z] = rounds.next().expect("each round has been solved").with_tangents(&start);
            start.set_duals(z);
            Solved { denoised: w, report, last: start }
        });
        Contribution { samples: tangents(&with_tangents.denoised), ..solved.into_contribution(&sensitivity, 0) }
    })
}
