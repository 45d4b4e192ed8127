//! Reverse mode for any problem. It records the generic iteration, and undoes each of its lines in turn:
//!
//! ```text
//! w     = prox(c − τDq)
//! g     = descend(w)                       which is the next centre c
//! input = q + (η/τ) Dᵀ(w + g − c)
//! z     = project(input)
//! q     = z + β (z − previous z)
//! ```
//!
//! FISTA has `τ = 1` and `c = g = y`, and the primal-dual iteration has `β = 0`. A name that ends in `_bar` is a cotangent.
//! The tape holds one segment of iterations, and earlier segments are recomputed from checkpoints.
//!
//! The sweep runs on floats for a gradient. On dual numbers, the tangent of that gradient is a [Hessian-vector
//! product](super::hessian). The penalty's adjoints are then linear maps that are taken at the values, which is exact for ℓ1.

use std::borrow::Cow;

use super::DerivativeReport;
use super::objective::{Contribution, Derivatives, Objective};
use super::truncation::LateStarts;
use crate::linear::{plus_scaled, scaled};
use crate::scalar::{Dual1, Scalar, apply_linear_map, lifted, reals, tangents};
use crate::simd::{axpby, zeros};
use crate::solve::{Batch, Engine, Iteration, Parts, Record, Solved};

/// Adds the gradient of `⟨w, Dz⟩` in the weights to its third argument.
pub(super) type Correlate<'a> = &'a (dyn Fn(&[f64], &[f64], &mut [f64]) + Sync);

/// A scalar that the sweep runs on. Only the *result* of a number is kept: a float itself, or a dual number's tangent.
pub(super) trait Swept: Scalar {
    /// The products with `D` that one product on these numbers takes.
    const PRODUCTS: usize;

    fn values(numbers: &[Self]) -> Cow<'_, [f64]>;

    fn results(numbers: &[Self]) -> Vec<f64>;

    /// Adds the result of `correlate` on these numbers to `gradient`.
    fn correlate(correlate: Correlate<'_>, w: &[Self], z: &[Self], gradient: &mut [f64]);
}

impl Swept for f64 {
    const PRODUCTS: usize = 1;

    fn values(numbers: &[Self]) -> Cow<'_, [f64]> {
        numbers.into()
    }

    fn results(numbers: &[Self]) -> Vec<f64> {
        numbers.to_vec()
    }

    fn correlate(correlate: Correlate<'_>, w: &[Self], z: &[Self], gradient: &mut [f64]) {
        correlate(w, z, gradient);
    }
}

impl Swept for Dual1 {
    const PRODUCTS: usize = 3;

    fn values(numbers: &[Self]) -> Cow<'_, [f64]> {
        reals(numbers).into()
    }

    fn results(numbers: &[Self]) -> Vec<f64> {
        tangents(numbers)
    }

    /// This is the product rule, for a `D` that is linear in its weights.
    fn correlate(correlate: Correlate<'_>, w: &[Self], z: &[Self], gradient: &mut [f64]) {
        correlate(&tangents(w), &reals(z), gradient);
        correlate(&reals(w), &tangents(z), gradient);
    }
}

pub(super) fn differentiate<'a, S: Swept>(
    parts: &'a Parts<'a, S>,
    batch: &Batch<'a>,
    objective: Objective<'_>,
    tape_budget: usize,
) -> Derivatives {
    let Batch { problem, operator, .. } = *batch;
    let kernel = operator.kernel_f64();
    // The generic engine sums over the entries of `D`, so that it can test the kernels.
    let entries = (batch.engine == Engine::Generic).then(|| operator.entries()).flatten();
    let correlate = |w: &[f64], z: &[f64], gradient: &mut [f64]| {
        let Some(entries) = &entries else { return kernel.correlate(w, z, gradient, &mut zeros(0)) };
        for entry in entries {
            gradient[entry.weight] += entry.sign * w[entry.sample] * z[entry.atom];
        }
    };
    // With segments shorter than the square root of the count, the checkpoints would cost more than the tape saves.
    let record_bytes = 2 * (operator.length() + operator.atoms()) * size_of::<S>();
    let segment = (tape_budget / problem.penalty.rounds() / record_bytes).max(batch.stop.limit().isqrt());

    Derivatives::sum_over_signals(batch, |signal| {
        let mut rounds = Vec::new();
        let Solved { denoised, report, last } =
            LateStarts::new(batch, signal).solve_with(parts, batch, |start, batch| {
                rounds.push_mut(TapedRound::new(start, batch, segment)).solved.clone()
            });
        let duals = batch.kept_duals(last.duals());
        let mut sweep = Sweep::new(batch, &correlate, last);
        sweep.undo_estimate(&denoised, &objective.cotangent(&(signal..signal + 1), &denoised));
        while let Some(round) = rounds.pop() {
            sweep.undo_round(round, segment);
            if let Some(previous) = rounds.last() {
                sweep.undo_reweighting(&previous.solved);
            }
        }
        if batch.guess.is_none() {
            sweep.end.data_term.start_back(&sweep.centre_bar, &mut sweep.y_bar);
        }
        problem.penalty.pull_back_first_terms(operator.atom_layout(), &sweep.terms_bar, &mut sweep.parameters_bar);
        Contribution {
            unknowns: [sweep.weights_bar, sweep.parameters_bar].concat(),
            samples: S::results(&sweep.y_bar),
            denoised: reals(&denoised),
            duals,
            reports: vec![report],
            report: DerivativeReport::unrolled(batch, &[report], [6 * S::PRODUCTS - 2, 4 * S::PRODUCTS - 2]),
        }
    })
}

/// A solved round, with the tape of its last segment and the state before each earlier segment.
struct TapedRound<'a, S> {
    checkpoints: Vec<Iteration<'a, S>>,
    tape: Vec<Record<S>>,
    /// Whether the tape starts within the round, from a state that counts as a constant.
    is_truncated: bool,
    solved: Solved<'a, S>,
}

impl<'a, S: Scalar> TapedRound<'a, S> {
    fn new(start: Iteration<'a, S>, batch: &Batch<'a>, segment: usize) -> Self {
        let (mut checkpoints, mut tape, first) = (Vec::new(), Vec::new(), start.count);
        let solved = start.solve_round(batch, |iteration| {
            if (iteration.count - first).is_multiple_of(segment) {
                checkpoints.push(iteration.clone());
                tape.clear();
            }
            tape.push(iteration.advance_recording());
        });
        checkpoints.pop();
        Self { checkpoints, tape, is_truncated: first > 0, solved }
    }
}

/// The backward sweep: the cotangents of the state before the iterations that have been undone, and the gradients so far.
struct Sweep<'a, 'b, S> {
    batch: &'b Batch<'a>,
    correlate: Correlate<'b>,
    /// The final state of the round that is being undone.
    end: Iteration<'a, S>,
    centre_bar: Vec<S>,
    z_bar: Vec<S>,
    previous_z_bar: Vec<S>,
    y_bar: Vec<S>,
    terms_bar: Vec<f64>,
    weights_bar: Vec<f64>,
    parameters_bar: Vec<f64>,
}

impl<'a, 'b, S: Swept> Sweep<'a, 'b, S> {
    fn new(batch: &'b Batch<'a>, correlate: Correlate<'b>, end: Iteration<'a, S>) -> Self {
        let [weights_bar, parameters_bar] = batch.problem.zero_gradients_of_a_signal();
        let terms_bar = vec![0.0; end.terms.len()];
        let lengths = [batch.operator.length(), end.duals().len(), end.duals().len(), batch.noisy.length()];
        let [centre_bar, z_bar, previous_z_bar, y_bar] = lengths.map(|length| vec![S::constant(0.0); length]);
        Self { batch, correlate, end, centre_bar, z_bar, previous_z_bar, terms_bar, y_bar, weights_bar, parameters_bar }
    }

    /// Undoes `ŵ = prox(c − τDz)`.
    fn undo_estimate(&mut self, w: &[S], w_bar: &[S]) {
        let tau = self.end.tau();
        let [x_bar, centre_bar] = self.end.data_term.prox_back(w, w_bar, tau, &mut self.y_bar);
        S::correlate(self.correlate, &scaled(-tau, &x_bar), self.end.duals(), &mut self.weights_bar);
        axpby(-tau, &self.end.parts.dictionary.adjoint(&x_bar), 1.0, &mut self.z_bar);
        axpby(1.0, &centre_bar, 1.0, &mut self.centre_bar);
    }

    /// Undoes the step from the previous round's responses `u = Dᵀŵ` to this round's bounds.
    fn undo_reweighting(&mut self, Solved { denoised: w, last, .. }: &Solved<'a, S>) {
        let d = &last.parts.dictionary;
        let (layout, u) = (self.batch.operator.atom_layout(), reals(&d.adjoint(w)));
        let mut u_bar = std::mem::replace(&mut self.terms_bar, vec![0.0; last.terms.len()]);
        self.batch.problem.penalty.pull_back_next_terms(layout, &u, &mut u_bar, &mut self.parameters_bar);
        let u_bar = lifted(&u_bar);
        S::correlate(self.correlate, w, &u_bar, &mut self.weights_bar);
        self.end = last.clone();
        self.undo_estimate(w, &d.apply(&u_bar));
    }

    fn undo_round(&mut self, round: TapedRound<'a, S>, segment: usize) {
        let TapedRound { mut checkpoints, mut tape, is_truncated, .. } = round;
        let terms = reals(&self.end.terms);
        while let Some(record) = tape.pop() {
            self.undo_iteration(&record, &terms);
            if let Some(mut iteration) = checkpoints.pop_if(|_| tape.is_empty()) {
                tape.extend((0..segment).map(|_| iteration.advance_recording()));
            }
        }
        if is_truncated {
            for of_state in [&mut self.centre_bar, &mut self.z_bar, &mut self.previous_z_bar] {
                of_state.fill(S::constant(0.0));
            }
        }
    }

    fn undo_iteration(&mut self, Record { q, beta, w, extrapolated, unprojected: input }: &Record<S>, terms: &[f64]) {
        let Iteration { parts, ref data_term, eta, .. } = self.end;
        let (d, penalty) = (&parts.dictionary, &self.batch.problem.penalty);
        let tau = self.end.tau();
        let dual_step = eta / tau;

        // z = project(input)
        let input = S::values(input);
        penalty.pull_back(terms, dual_step, &input, &S::results(&self.z_bar), &mut self.terms_bar);
        let mut input_bar = vec![S::constant(0.0); input.len()];
        apply_linear_map(&self.z_bar, &mut input_bar, |z_bar, input_bar| {
            penalty.derivative_into(terms, dual_step, &input, z_bar, input_bar);
        });

        // input = q + (η/τ) Dᵀ extrapolated
        S::correlate(self.correlate, &scaled(dual_step, extrapolated), &input_bar, &mut self.weights_bar);
        let extrapolated_bar = scaled(dual_step, &d.apply(&input_bar));

        // extrapolated = w + g − c, where g = descend(w) is also the next centre
        let g_bar = plus_scaled(&extrapolated_bar, 1.0, &self.centre_bar);
        let w_bar = plus_scaled(&extrapolated_bar, 1.0, &data_term.descend_back(&g_bar, &mut self.y_bar));

        // w = prox(x), where x = c − τDq
        let [x_bar, centre_bar] = data_term.prox_back(w, &w_bar, tau, &mut self.y_bar);
        S::correlate(self.correlate, &scaled(-tau, &x_bar), q, &mut self.weights_bar);
        self.centre_bar = plus_scaled(&centre_bar, -1.0, &extrapolated_bar);
        let q_bar = plus_scaled(&input_bar, -tau, &d.adjoint(&x_bar));

        // q = z + β (z − previous z), at the end of the previous iteration
        self.z_bar = plus_scaled(&self.previous_z_bar, 1.0 + beta, &q_bar);
        self.previous_z_bar = scaled(-beta, &q_bar);
    }
}
