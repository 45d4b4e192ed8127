//! Second derivatives, for a dictionary under the ℓ1 norm, which may have a bound for each atom.
//!
//! A Hessian-vector product is the directional derivative of a gradient. So the adjoint runs on dual numbers whose tangent is
//! the vector, which is called forward-over-reverse (Pearlmutter 1994, Neural Comput. 6). For the iterations that is the
//! [generic reverse sweep](super::reverse). For the exact denoiser, the tangents of the adjoints solve the same linear system
//! as the adjoints do. The loss is smooth only piecewise, and this is the Hessian within the current piece.
//!
//! Hyper-dual numbers (Fike and Alonso 2011) give a second derivative with no adjoint at all, and so check the first way.

use num_dual::HyperDual64;

use super::implicit::sensitivity_to_weights;
use super::objective::{Contribution, Derivatives, Objective};
use super::optimality::{Conditions, ImplicitSettings, ImplicitSolver};
use super::reverse::{self, Swept};
use super::truncation::LateStarts;
use super::{DerivativeReport, Differentiator, Direction, Mode};
use crate::error::{Error, Result};
use crate::linear::{plus_scaled, scaled};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::scalar::{Dual1, lifted, tangents, with_tangents};
use crate::signals::{Matrix, Signals};
use crate::simd::zeros;
use crate::solve::{Batch, Fista, Iteration, Parts, Solution, Tangents};

/// The derivative of a gradient along a direction, which is the Hessian times that direction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HessianProduct {
    /// The derivative of the gradient in the dictionary, shaped like [`Dictionary::weights`].
    pub weights: Matrix,
    /// The derivative of the gradient in the bounds of a weighted ℓ1 norm, if it has any.
    pub parameters: Vec<f64>,
    /// The derivative of the gradient in the noisy signals.
    pub noisy: Signals,
    /// The solve that was differentiated.
    pub solution: Solution,
    /// The final duals `z`, with a row for each signal.
    pub duals: Signals,
    /// Whether the product is certified to be exact, and what it cost.
    pub report: DerivativeReport,
}

impl Differentiator {
    /// The Hessian of the loss times a direction. Forward and reverse mode both give that of the iterations.
    ///
    /// ```
    /// use cosparse::{Dictionary, Differentiator, Direction, Matrix, Signals};
    ///
    /// // Soft thresholding gives ŵ = y − d, so the loss ½(ŵ − w)² has a curvature of 1 in d.
    /// let d = Dictionary::dense(Matrix::from_element(1, 1, 2.0))?;
    /// let (noisy, clean) = (Signals::series(vec![5.0])?, Signals::series(vec![4.0])?);
    /// let direction = Direction::new().weights(Matrix::from_element(1, 1, 3.0));
    /// let product = Differentiator::default().hessian_vector_product(&d, &noisy, &clean, &direction)?;
    /// assert_eq!(product.weights[0], 3.0);
    /// # Ok::<(), cosparse::Error>(())
    /// ```
    ///
    /// # Errors
    /// The errors of [`Self::directional_derivative`], and [`Error::Unsupported`] under a concave penalty.
    pub fn hessian_vector_product(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        clean: &Signals,
        direction: &Direction,
    ) -> Result<HessianProduct> {
        Problem::plain(dictionary).hessian_vector_product(self, noisy, clean, direction)
    }

    /// The derivative of [`Self::pullback`] along a direction, with the cotangent held constant. The Hessian of any loss is
    /// this, plus the pullback of the cotangent's own derivative.
    ///
    /// # Errors
    /// The errors of [`Self::hessian_vector_product`].
    pub fn pullback_derivative(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        cotangent: &Signals,
        direction: &Direction,
    ) -> Result<HessianProduct> {
        Problem::plain(dictionary).pullback_derivative(self, noisy, cotangent, direction)
    }
}

impl Fista {
    /// The second derivative of the result of these iterations along two directions, from one solve on hyper-dual numbers. The
    /// step counts as a constant, and the default stop is the paper's rule.
    ///
    /// # Errors
    /// The errors of [`Self::directional_derivative`], and [`Error::Unsupported`] under a concave penalty.
    pub fn second_directional_derivative(
        &self,
        dictionary: &Dictionary,
        noisy: &Signals,
        directions: [&Direction; 2],
    ) -> Result<Signals> {
        let through_iterations = Differentiator::new(Mode::Forward).solver(self.clone());
        Problem::plain(dictionary).second_directional_derivative(&through_iterations, noisy, directions)
    }
}

impl Problem {
    /// The Hessian of the loss times a direction: the counterpart of [`Differentiator::hessian_vector_product`].
    ///
    /// # Errors
    /// The errors of [`Self::directional_derivative`], and [`Error::Unsupported`] unless the operator is a [`Dictionary`] and
    /// the penalty is an [`L1`](crate::L1) norm.
    pub fn hessian_vector_product(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        clean: &Signals,
        direction: &Direction,
    ) -> Result<HessianProduct> {
        self.ensure_paired(measured, clean)?;
        self.hessian_product(differentiator, measured, Objective::Loss { clean, loss_weights: None }, direction)
    }

    /// The counterpart of [`Differentiator::pullback_derivative`].
    ///
    /// # Errors
    /// The errors of [`Self::hessian_vector_product`].
    pub fn pullback_derivative(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        cotangent: &Signals,
        direction: &Direction,
    ) -> Result<HessianProduct> {
        self.ensure_paired(measured, cotangent)?;
        self.hessian_product(differentiator, measured, Objective::Linear(cotangent), direction)
    }

    /// The second derivative of the estimates along two directions: of the exact ones in implicit mode, and otherwise of the
    /// iterations, as in [`Fista::second_directional_derivative`].
    ///
    /// # Errors
    /// The errors of [`Self::hessian_vector_product`].
    pub fn second_directional_derivative(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        directions: [&Direction; 2],
    ) -> Result<Signals> {
        let bound_problem = self.bind(measured)?;
        let batch = differentiator.batch(&bound_problem, measured)?;
        let values = match differentiator.mode_along_direction(self)? {
            Mode::Implicit => second_derivative_of_solution(&batch, directions, differentiator.implicit_settings())?,
            _ => on_hyper_duals(&batch, directions)?.iter().map(|w| w.eps1eps2).collect(),
        };
        Signals::new(batch.forward.shape, values).map_err(|_| Error::Overflow)
    }

    pub(super) fn has_second_derivatives(&self) -> bool {
        self.dictionary().is_some() && self.penalty.is_l1_with_fixed_bounds()
    }

    /// Checks a direction of a second derivative, and returns it with any change in λ as one in the weights.
    fn second_order_direction(&self, measured: &Signals, direction: &Direction) -> Result<Direction> {
        if !self.has_second_derivatives() {
            let message =
                "second derivatives are for a dictionary under the ℓ1 norm; take a difference of two gradients";
            return Err(Error::Unsupported(message.into()));
        }
        direction.ensure_fits(self, measured)?;
        Ok(direction.without_lambda(self))
    }

    fn hessian_product(
        &self,
        differentiator: &Differentiator,
        measured: &Signals,
        objective: Objective<'_>,
        direction: &Direction,
    ) -> Result<HessianProduct> {
        let mode = differentiator.mode_along_direction(self)?;
        let direction = self.second_order_direction(measured, direction)?;
        let degree = objective.gradient_degree();
        let Derivatives { unknowns, samples, solution, duals, report } =
            differentiator.along_direction(self, measured, &direction, degree, |batch, tangents, scale| {
                objective.divided(scale, |objective| match mode {
                    Mode::Implicit => of_solution(batch, objective, tangents, differentiator.implicit_settings()),
                    _ => of_iterations(batch, objective, tangents, differentiator.tape_budget),
                })
            })?;
        let noisy = Signals::trusted(measured.shape(), samples);
        let (weights, parameters) = self.split(unknowns);
        Ok(HessianProduct { weights, parameters, noisy, solution, duals, report })
    }
}

pub(super) fn of_iterations(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    direction: Tangents<'_>,
    tape_budget: usize,
) -> Derivatives {
    reverse::differentiate(&Parts::along(batch, direction), batch, objective, tape_budget)
}

fn of_solution(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    direction: Tangents<'_>,
    settings: ImplicitSettings,
) -> Derivatives {
    /// The products below: two with `Ḋ`, and four outer products.
    const PRODUCTS: usize = 6;
    let solver = ImplicitSolver::new(batch, settings);
    let (parts, kernel) = (Parts::along(batch, direction), batch.operator.kernel_f64());
    let correlate = |w: &[f64], z: &[f64], gradient: &mut [f64]| kernel.correlate(w, z, gradient, &mut zeros(0));
    solver.sum_over_signals(|mut solved| {
        let (signal, system, d) = (solved.signal, &mut solved.rounds[0], &parts.dictionary);
        let [w, z] = system.with_tangents(&Iteration::new(&parts, batch, signal));
        let r = objective.cotangent(&(signal..signal + 1), &w);
        let [a, mu] = system.solve(&system.cotangent(objective, signal), &vec![0.0; z.len()]);
        // The product rule on `Qa + Dμ = r` and `D_Fᵀa = 0` leaves the terms in `Ḋ` on the right-hand side.
        let top = tangents(&plus_scaled(&r, -1.0, &d.apply(&lifted(&mu))));
        let bottom = scaled(-1.0, &tangents(&d.adjoint(&lifted(&a))));
        let [a_dot, mu_dot] = system.solve(&top, &bottom);
        let samples = system.conditions.data_term.weighted_product(&a_dot);

        let (a, mu) = (with_tangents(&a, Some(&a_dot)), with_tangents(&mu, Some(&mu_dot)));
        let [mut in_weights, mut in_bounds] = batch.problem.zero_gradients_of_a_signal();
        Dual1::correlate(&correlate, &scaled(-1.0, &a), &z, &mut in_weights);
        Dual1::correlate(&correlate, &w, &scaled(-1.0, &mu), &mut in_weights);
        // A bound acts through its clipped dual, whose cotangent is `−Dᵀa`.
        let Conditions { terms, dual_step, input, .. } = &system.conditions;
        batch.problem.penalty.pull_back(
            terms,
            *dual_step,
            input,
            &scaled(-1.0, &tangents(&d.adjoint(&a))),
            &mut in_bounds,
        );
        Contribution {
            unknowns: [in_weights, in_bounds].concat(),
            samples,
            ..solved.into_contribution(&sensitivity_to_weights(batch, &*kernel), PRODUCTS)
        }
    })
}

/// The conditions are `w + Dz = y` and `D_Fᵀw = 0`, and the clipped duals are linear in their bounds. So along directions `s` and
/// `t`, the second derivatives solve the usual linear system, for `top = −Ḋₛżₜ − Ḋₜżₛ` and `bottom = −Ḋₛᵀẇₜ − Ḋₜᵀẇₛ`.
fn second_derivative_of_solution(
    batch: &Batch<'_>,
    directions: [&Direction; 2],
    settings: ImplicitSettings,
) -> Result<Vec<f64>> {
    along_both(batch, directions, |directions| {
        let (solver, parts) =
            (ImplicitSolver::new(batch, settings), directions.map(|tangents| Parts::along(batch, tangents)));
        let found = solver.sum_over_signals(|mut solved| {
            let (signal, system) = (solved.signal, &mut solved.rounds[0]);
            let rates = parts
                .each_ref()
                .map(|parts| system.with_tangents(&Iteration::new(parts, batch, signal)).map(|x| tangents(&x)));
            let (mut top, mut bottom) = (vec![0.0; batch.operator.length()], vec![0.0; batch.operator.atoms()]);
            for (parts, [w_dot, z_dot]) in parts.iter().zip(rates.iter().rev()) {
                top = plus_scaled(&top, -1.0, &tangents(&parts.dictionary.apply(&lifted(z_dot))));
                bottom = plus_scaled(&bottom, -1.0, &tangents(&parts.dictionary.adjoint(&lifted(w_dot))));
            }
            let [samples, _] = system.solve(&top, &bottom);
            Contribution { samples, ..solved.into_contribution(&|_, _| 0.0, 0) }
        });
        found.samples
    })
}

/// Checks two directions of a second derivative, and calls `work` with them as the solvers take them.
fn along_both<R>(
    batch: &Batch<'_>,
    [first, second]: [&Direction; 2],
    work: impl FnOnce([Tangents<'_>; 2]) -> R,
) -> Result<R> {
    let first = batch.problem.second_order_direction(batch.noisy, first)?;
    let second = batch.problem.second_order_direction(batch.noisy, second)?;
    first.as_tangents(batch, |first| second.as_tangents(batch, |second| work([first, second])))?
}

/// The estimates of the batch's iterations, one signal after another, with their derivatives along two directions.
pub(super) fn on_hyper_duals(batch: &Batch<'_>, directions: [&Direction; 2]) -> Result<Vec<HyperDual64>> {
    along_both(batch, directions, |directions| {
        let parts = Parts::on_hyper_duals(batch, directions);
        let mut estimates = Vec::new();
        let solve_signal = |signal: usize| LateStarts::new(batch, signal).solve(&parts, batch).denoised;
        batch.for_each_signal(solve_signal, |estimate| estimates.extend(estimate));
        estimates
    })
}
