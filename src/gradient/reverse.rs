//! Reverse mode by the definition: it records the generic iteration, and undoes each of its lines in turn.

use super::objective::{Derivatives, Objective, Share};
use crate::linear::{moved, scaled};
use crate::operator::{Entry, Kernel};
use crate::simd::{add_scaled, zeros};
use crate::solve::{Batch, Engine, Iteration, Parts, Record, Solved, solve_signal_with};

/// Within `tape_budget` bytes, the tape holds one segment of iterations, and earlier ones are recomputed.
pub(super) fn differentiate(batch: &Batch<'_>, objective: Objective<'_>, tape_budget: usize) -> Derivatives {
    let (parts, operator) = (Parts::on_floats(batch), batch.operator);
    let entries = (batch.engine == Engine::Generic).then(|| operator.entries()).flatten();
    let credit = entries.map_or_else(|| Credit::ByKernel(operator.kernel_f64()), Credit::ByEntries);
    let record_bytes = 2 * (operator.length() + operator.atoms()) * size_of::<f64>();
    let segment = (tape_budget / batch.problem.penalty.rounds() / record_bytes).max(batch.stop.limit().isqrt());
    Derivatives::from_signals(batch, |signal| {
        let mut rounds = Vec::new();
        let Solved { denoised, report, last } = solve_signal_with(&parts, batch, signal, |start| {
            let recorded = RecordedRound::new(start, batch, segment);
            rounds.push_mut(recorded).solved.clone()
        });
        let mut cotangents = Cotangents::new(batch, &credit, last);
        cotangents.undo_estimate(&denoised, &objective.cotangent(&(signal..signal + 1), &denoised));
        while let Some(round) = rounds.pop() {
            round.undo(&mut cotangents, segment);
            if let Some(before) = rounds.last() {
                cotangents.undo_reweighting(&before.solved);
            }
        }
        let Cotangents { at, centre_bar, terms_bar, mut y_bar, weights_bar, mut parameters_bar, .. } = cotangents;
        if batch.guess.is_none() {
            at.data_term.start_back(&centre_bar, &mut y_bar);
        }
        batch.problem.penalty.pull_back_first_terms(operator.atom_layout(), &terms_bar, &mut parameters_bar);
        Share::new(&[weights_bar, parameters_bar].concat(), &y_bar, &denoised, vec![report])
    })
}

/// The tape of a round's last segment, and the state before each earlier one.
struct RecordedRound<'a> {
    checkpoints: Vec<Iteration<'a, f64>>,
    tape: Vec<Record<f64>>,
    solved: Solved<'a, f64>,
}

impl<'a> RecordedRound<'a> {
    fn new(start: Iteration<'a, f64>, batch: &Batch<'a>, segment: usize) -> Self {
        let (mut checkpoints, mut tape) = (vec![start.clone()], Vec::new());
        let solved = start.solve_round(batch, |iteration| {
            if tape.len() == segment {
                tape.clear();
            }
            tape.push(iteration.advance_recording());
            if tape.len() == segment {
                checkpoints.push(iteration.clone());
            }
        });
        checkpoints.truncate((solved.last.count - tape.len()) / segment);
        Self { checkpoints, tape, solved }
    }

    fn undo(mut self, cotangents: &mut Cotangents<'_>, segment: usize) {
        self.tape.iter().rev().for_each(|record| cotangents.undo(record));
        for mut iteration in self.checkpoints.into_iter().rev() {
            self.tape.clear();
            for _ in 0..segment {
                self.tape.push(iteration.advance_recording());
            }
            self.tape.iter().rev().for_each(|record| cotangents.undo(record));
        }
    }
}

/// How `∂⟨w, Dz⟩ / ∂weights` is found.
enum Credit<'a> {
    ByEntries(Vec<Entry>),
    ByKernel(Box<dyn Kernel<f64> + 'a>),
}

impl Credit<'_> {
    fn add(&self, factor: f64, w: &[f64], z: &[f64], gradient: &mut [f64]) {
        let w = scaled(factor, w);
        match self {
            Self::ByKernel(kernel) => kernel.correlate(&w, z, gradient, &mut zeros(0)),
            Self::ByEntries(entries) => {
                entries.iter().for_each(|entry| gradient[entry.weight] += entry.sign * w[entry.sample] * z[entry.atom]);
            }
        }
    }
}

/// The cotangents of the state before the iterations that have been undone, and the gradients so far.
struct Cotangents<'a> {
    at: Iteration<'a, f64>,
    batch: &'a Batch<'a>,
    credit: &'a Credit<'a>,
    centre_bar: Vec<f64>,
    z_bar: Vec<f64>,
    earlier_z_bar: Vec<f64>,
    terms_bar: Vec<f64>,
    y_bar: Vec<f64>,
    weights_bar: Vec<f64>,
    parameters_bar: Vec<f64>,
}

impl<'a> Cotangents<'a> {
    /// All zero, at the end of the last round.
    fn new(batch: &'a Batch<'a>, credit: &'a Credit<'a>, at: Iteration<'a, f64>) -> Self {
        let [weights_bar, parameters_bar] = batch.problem.unknowns().map(|values| vec![0.0; values.len()]);
        let [centre_bar, z_bar, earlier_z_bar, terms_bar, y_bar] =
            [batch.operator.length(), at.duals().len(), at.duals().len(), at.terms.len(), batch.noisy.length()]
                .map(|size| vec![0.0; size]);
        Self { at, batch, credit, centre_bar, z_bar, earlier_z_bar, terms_bar, y_bar, weights_bar, parameters_bar }
    }

    /// Undoes `ŵ = prox(c − τDz)`.
    fn undo_estimate(&mut self, w: &[f64], w_bar: &[f64]) {
        let Iteration { parts, ref data_term, .. } = self.at;
        let (z, tau) = (self.at.duals(), self.at.tau());
        let [x_bar, centre_bar] = data_term.prox_back(w, w_bar, tau, &mut self.y_bar);
        self.credit.add(-tau, &x_bar, z, &mut self.weights_bar);
        add_scaled(&mut self.z_bar, -tau, &parts.dictionary.adjoint(&x_bar));
        add_scaled(&mut self.centre_bar, 1.0, &centre_bar);
    }

    /// Goes from the start of a round to the end of the one before.
    fn undo_reweighting(&mut self, Solved { denoised: w, last, .. }: &Solved<'a, f64>) {
        let (d, Batch { problem, operator, .. }) = (&last.parts.dictionary, self.batch);
        let mut u_bar = std::mem::replace(&mut self.terms_bar, vec![0.0; last.terms.len()]);
        problem.penalty.pull_back_next_terms(
            operator.atom_layout(),
            &d.adjoint(w),
            &mut u_bar,
            &mut self.parameters_bar,
        );
        self.credit.add(1.0, w, &u_bar, &mut self.weights_bar);
        self.at = last.clone();
        self.undo_estimate(w, &d.apply(&u_bar));
    }

    fn undo(&mut self, Record { q, beta, w, extrapolated: ahead, unprojected: input }: &Record<f64>) {
        let Iteration { parts, ref data_term, ref terms, eta, .. } = self.at;
        let tau = self.at.tau();
        let (d, penalty, dual_step) = (&parts.dictionary, &self.batch.problem.penalty, eta / tau);

        // z = project(input)
        penalty.pull_back(terms, dual_step, input, &self.z_bar, &mut self.terms_bar);
        let input_bar = penalty.derivative(terms, dual_step, input, &self.z_bar);

        // input = q + (η/τ) Dᵀ ahead
        self.credit.add(dual_step, ahead, &input_bar, &mut self.weights_bar);
        let ahead_bar = scaled(dual_step, &d.apply(&input_bar));

        // ahead = w + g − c, where g = descend(w) is also the next anchor
        let g_bar = moved(&ahead_bar, 1.0, &self.centre_bar);
        let w_bar = moved(&ahead_bar, 1.0, &data_term.descend_back(&g_bar, &mut self.y_bar));

        // w = settle(c − τDq)
        let [x_bar, centre_bar] = data_term.prox_back(w, &w_bar, tau, &mut self.y_bar);
        self.credit.add(-tau, &x_bar, q, &mut self.weights_bar);
        self.centre_bar = moved(&centre_bar, -1.0, &ahead_bar);
        let q_bar = moved(&input_bar, -tau, &d.adjoint(&x_bar));

        // q = z + β (z − z_before), from the iteration before
        self.z_bar = moved(&self.earlier_z_bar, 1.0 + beta, &q_bar);
        self.earlier_z_bar = scaled(-beta, &q_bar);
    }
}
