//! Implicit mode: the gradient of the exact solution, from its [optimality conditions](super::optimality).
//!
//! For a cotangent `r`, the adjoints `a` and `μ` solve the linearised conditions with `top = r` and `bottom = 0`. The gradient is
//! then `−a zᵀ − ŵ μᵀ` in `D`, and `ΩAa` in `y`. Under a concave penalty, a round's gradient in its bounds gives the `r` of the
//! round before.
//!
//! In the paper's problem the system is one of least squares on the free atoms `F = {j : |z_j| < 1}`: `μ_F = D_F⁺ r` and
//! `a = r − Dμ` (McCann and Ravishankar 2020, arXiv:2006.05521). Where the solve is not finished directly, the fast path solves
//! that by conjugate gradients, on a block of signals at once.

use super::krylov::{fit_free_atoms, misses_target};
use super::objective::{Contribution, Derivatives, Objective};
use super::optimality::{Conditions, ImplicitSettings, ImplicitSolver};
use super::report::solve_products;
use super::{Accuracy, DerivativeReport};
use crate::linear::{plus_scaled, scaled};
use crate::operator::{Float, Kernel};
use crate::scalar::reals;
use crate::signals::largest_magnitude;
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Block, Parts, SimdSolver, Status};

pub(super) fn differentiate<T: Float>(
    batch: &Batch<'_>,
    objective: Objective<'_>,
    settings: ImplicitSettings,
) -> Derivatives {
    let solver = ImplicitSolver::new(batch, settings);
    let (batch, kernel) = (&solver.batch, batch.operator.kernel_f64());
    if batch.runs_simd() && batch.problem.is_plain() && !solver.finishes_directly() {
        return in_blocks::<T>(batch, &*kernel, objective, settings);
    }
    solver.sum_over_signals(|mut solved| {
        let mut sweep = AdjointSweep::new(batch, &solver.parts, &*kernel);
        let mut r = solved.rounds[solved.rounds.len() - 1].cotangent(objective, solved.signal);
        let no_responses = vec![0.0; batch.operator.atoms()];
        for index in (0..solved.rounds.len()).rev() {
            let adjoints = solved.rounds[index].solve(&r, &no_responses);
            let previous = solved.rounds[..index].last().map(|round| &round.conditions.w[..]);
            r = sweep.undo_round(&solved.rounds[index].conditions, &adjoints, previous);
        }
        let contribution = solved.into_contribution(&sensitivity_to_weights(batch, &*kernel), sweep.products);
        sweep.add_to(contribution)
    })
}

/// The [`Sensitivity`](super::optimality::Sensitivity) of a gradient, which covers a change in any weight.
pub(super) fn sensitivity_to_weights(batch: &Batch<'_>, kernel: &dyn Kernel<f64>) -> impl Fn(&[f64], &[f64]) -> f64 {
    let weights = batch.operator.weights().len();
    move |signal, duals| {
        let mut slopes = vec![0.0; weights];
        kernel.correlate(signal, duals, &mut slopes, &mut zeros(0));
        largest_magnitude(&slopes)
    }
}

/// The gradients of one signal, to which the adjoints of each round are added from the last to the first.
pub(super) struct AdjointSweep<'a> {
    batch: &'a Batch<'a>,
    parts: &'a Parts<'a, f64>,
    kernel: &'a dyn Kernel<f64>,
    weights_bar: Vec<f64>,
    parameters_bar: Vec<f64>,
    y_bar: Vec<f64>,
    pub products: usize,
}

impl<'a> AdjointSweep<'a> {
    pub fn new(batch: &'a Batch<'a>, parts: &'a Parts<'a, f64>, kernel: &'a dyn Kernel<f64>) -> Self {
        let [weights_bar, parameters_bar] = batch.problem.zero_gradients_of_a_signal();
        Self { batch, parts, kernel, weights_bar, parameters_bar, y_bar: vec![0.0; batch.noisy.length()], products: 0 }
    }

    /// Adds the terms of a round's adjoints. If there is a round before, whose estimate is `previous`, returns its cotangent.
    pub fn undo_round(
        &mut self,
        round: &Conditions<'_>,
        [a, mu]: &[Vec<f64>; 2],
        previous: Option<&[f64]>,
    ) -> Vec<f64> {
        let Self { batch, parts, kernel, weights_bar, parameters_bar, y_bar, products } = self;
        let (d, penalty, layout) = (&parts.dictionary, &batch.problem.penalty, batch.operator.atom_layout());
        kernel.correlate(&scaled(-1.0, a), &round.z, weights_bar, &mut zeros(0));
        kernel.correlate(&round.w, &scaled(-1.0, mu), weights_bar, &mut zeros(0));
        add_scaled(y_bar, 1.0, &round.data_term.weighted_product(a));
        *products += 3;

        // The penalty's terms come from the previous round's responses, or in the first round from its parameters.
        let z_bar = scaled(-1.0, &plus_scaled(&d.adjoint(a), round.dual_step.recip(), mu));
        let mut terms_bar = vec![0.0; round.terms.len()];
        penalty.pull_back(&round.terms, round.dual_step, &round.input, &z_bar, &mut terms_bar);
        let Some(previous) = previous else {
            penalty.pull_back_first_terms(layout, &terms_bar, parameters_bar);
            return Vec::new();
        };
        penalty.pull_back_next_terms(layout, &d.adjoint(previous), &mut terms_bar, parameters_bar);
        kernel.correlate(previous, &terms_bar, weights_bar, &mut zeros(0));
        *products += 3;
        d.apply(&terms_bar)
    }

    /// Fills in the gradients of the signal's contribution.
    pub fn add_to(self, contribution: Contribution) -> Contribution {
        Contribution { unknowns: [self.weights_bar, self.parameters_bar].concat(), samples: self.y_bar, ..contribution }
    }
}

fn in_blocks<T: Float>(
    batch: &Batch<'_>,
    kernel: &dyn Kernel<f64>,
    objective: Objective<'_>,
    ImplicitSettings { ridge, target, .. }: ImplicitSettings,
) -> Derivatives {
    let solver = SimdSolver::<T>::new(batch);
    Derivatives::sum_over_blocks(batch, |signals| {
        let mut solved = Block::new(&solver, signals.clone()).solve(Block::advance);
        let (w, z) = (reals(&solved.denoised), reals(&solved.duals));
        let mut a = objective.cotangent(&signals, &w);
        let (mu, convergence) = fit_free_atoms(kernel, [ridge / batch.step, target], &mut a, &z, signals.len());
        let (mut gradient, mut scratch) = (vec![0.0; batch.operator.weights().len()], zeros(0));
        kernel.correlate(&a, &z, &mut gradient, &mut scratch);
        kernel.correlate(&w, &mu, &mut gradient, &mut scratch);

        let mut report = DerivativeReport::default();
        for (solve, linear) in solved.reports.iter_mut().zip(convergence) {
            let products = solve_products(batch, solve) + 2 * linear.iterations + 1;
            report.append(DerivativeReport::new(vec![Accuracy::Approximate { residual: linear.residual }], products));
            if misses_target(linear.residual, target) {
                solve.status = Status::InnerLimit;
            }
        }
        let duals = batch.kept_duals(&z);
        Contribution {
            unknowns: scaled(-1.0, &gradient),
            samples: a,
            denoised: w,
            duals,
            reports: solved.reports,
            report,
        }
    })
}
