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

use super::objective::{Contribution, Derivatives, Objective};
use crate::linear::{plus_scaled, scaled};
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Engine, Iteration, Parts, Record, Solved, solve_signal_with};

pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>, tape_budget: usize) -> Derivatives {
    let Batch { problem, operator, .. } = *batch;
    let parts = Parts::on_floats(batch);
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
    let record_bytes = 2 * (operator.length() + operator.atoms()) * size_of::<f64>();
    let segment = (tape_budget / problem.penalty.rounds() / record_bytes).max(batch.stop.limit().isqrt());

    Derivatives::sum_over_signals(batch, |signal| {
        let mut rounds = Vec::new();
        let Solved { denoised, report, last } = solve_signal_with(&parts, batch, signal, |start| {
            rounds.push_mut(TapedRound::new(start, batch, segment)).solved.clone()
        });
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
        Contribution::new(&[sweep.weights_bar, sweep.parameters_bar].concat(), &sweep.y_bar, &denoised, vec![report])
    })
}

/// A solved round, with the tape of its last segment and the state before each earlier segment.
struct TapedRound<'a> {
    checkpoints: Vec<Iteration<'a, f64>>,
    tape: Vec<Record<f64>>,
    solved: Solved<'a, f64>,
}

impl<'a> TapedRound<'a> {
    fn new(start: Iteration<'a, f64>, batch: &Batch<'a>, segment: usize) -> Self {
        let (mut checkpoints, mut tape) = (Vec::new(), Vec::new());
        let solved = start.solve_round(batch, |iteration| {
            if iteration.count.is_multiple_of(segment) {
                checkpoints.push(iteration.clone());
                tape.clear();
            }
            tape.push(iteration.advance_recording());
        });
        checkpoints.pop();
        Self { checkpoints, tape, solved }
    }
}

/// Adds the gradient of `⟨w, Dz⟩` in the weights to its third argument.
type Correlate<'a> = &'a dyn Fn(&[f64], &[f64], &mut [f64]);

/// The backward sweep: the cotangents of the state before the iterations that have been undone, and the gradients so far.
struct Sweep<'a> {
    batch: &'a Batch<'a>,
    correlate: Correlate<'a>,
    /// The final state of the round that is being undone.
    end: Iteration<'a, f64>,
    centre_bar: Vec<f64>,
    z_bar: Vec<f64>,
    previous_z_bar: Vec<f64>,
    terms_bar: Vec<f64>,
    y_bar: Vec<f64>,
    weights_bar: Vec<f64>,
    parameters_bar: Vec<f64>,
}

impl<'a> Sweep<'a> {
    fn new(batch: &'a Batch<'a>, correlate: Correlate<'a>, end: Iteration<'a, f64>) -> Self {
        let [weights_bar, parameters_bar] = batch.problem.unknowns().map(|values| vec![0.0; values.len()]);
        let [z_bar, previous_z_bar, terms_bar] =
            [end.duals(), end.duals(), &end.terms].map(|like| vec![0.0; like.len()]);
        let [centre_bar, y_bar] = [batch.operator.length(), batch.noisy.length()].map(|length| vec![0.0; length]);
        Self { batch, correlate, end, centre_bar, z_bar, previous_z_bar, terms_bar, y_bar, weights_bar, parameters_bar }
    }

    /// Undoes `ŵ = prox(c − τDz)`.
    fn undo_estimate(&mut self, w: &[f64], w_bar: &[f64]) {
        let tau = self.end.tau();
        let [x_bar, centre_bar] = self.end.data_term.prox_back(w, w_bar, tau, &mut self.y_bar);
        (self.correlate)(&scaled(-tau, &x_bar), self.end.duals(), &mut self.weights_bar);
        add_scaled(&mut self.z_bar, -tau, &self.end.parts.dictionary.adjoint(&x_bar));
        add_scaled(&mut self.centre_bar, 1.0, &centre_bar);
    }

    /// Undoes the step from the previous round's responses `u = Dᵀŵ` to this round's bounds.
    fn undo_reweighting(&mut self, Solved { denoised: w, last, .. }: &Solved<'a, f64>) {
        let d = &last.parts.dictionary;
        let layout = self.batch.operator.atom_layout();
        let mut u_bar = std::mem::replace(&mut self.terms_bar, vec![0.0; last.terms.len()]);
        self.batch.problem.penalty.pull_back_next_terms(layout, &d.adjoint(w), &mut u_bar, &mut self.parameters_bar);
        (self.correlate)(w, &u_bar, &mut self.weights_bar);
        self.end = last.clone();
        self.undo_estimate(w, &d.apply(&u_bar));
    }

    fn undo_round(&mut self, TapedRound { mut checkpoints, mut tape, .. }: TapedRound<'_>, segment: usize) {
        while let Some(record) = tape.pop() {
            self.undo_iteration(&record);
            if let Some(mut iteration) = checkpoints.pop_if(|_| tape.is_empty()) {
                tape.extend((0..segment).map(|_| iteration.advance_recording()));
            }
        }
    }

    fn undo_iteration(&mut self, Record { q, beta, w, extrapolated, unprojected: input }: &Record<f64>) {
        let Iteration { parts, ref data_term, ref terms, eta, .. } = self.end;
        let (d, penalty) = (&parts.dictionary, &self.batch.problem.penalty);
        let tau = self.end.tau();
        let dual_step = eta / tau;

        // z = project(input)
        penalty.pull_back(terms, dual_step, input, &self.z_bar, &mut self.terms_bar);
        let input_bar = penalty.derivative(terms, dual_step, input, &self.z_bar);

        // input = q + (η/τ) Dᵀ extrapolated
        (self.correlate)(&scaled(dual_step, extrapolated), &input_bar, &mut self.weights_bar);
        let extrapolated_bar = scaled(dual_step, &d.apply(&input_bar));

        // extrapolated = w + g − c, where g = descend(w) is also the next centre
        let g_bar = plus_scaled(&extrapolated_bar, 1.0, &self.centre_bar);
        let w_bar = plus_scaled(&extrapolated_bar, 1.0, &data_term.descend_back(&g_bar, &mut self.y_bar));

        // w = prox(x), where x = c − τDq
        let [x_bar, centre_bar] = data_term.prox_back(w, &w_bar, tau, &mut self.y_bar);
        (self.correlate)(&scaled(-tau, &x_bar), q, &mut self.weights_bar);
        self.centre_bar = plus_scaled(&centre_bar, -1.0, &extrapolated_bar);
        let q_bar = plus_scaled(&input_bar, -tau, &d.adjoint(&x_bar));

        // q = z + β (z − previous z), at the end of the previous iteration
        self.z_bar = plus_scaled(&self.previous_z_bar, 1.0 + beta, &q_bar);
        self.previous_z_bar = scaled(-beta, &q_bar);
    }
}
