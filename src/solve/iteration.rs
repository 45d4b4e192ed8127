//! The iteration, over any scalar. This is the definition, to be read beside the paper.
//!
//! ```text
//! w = settle(c − τ D q)                     the estimate, within its range
//! g = descend(w)                            w − τ∇f(w), for the misfit f
//! z = project(q + (η/τ) Dᵀ(w + g − c))      the penalty's dual step
//! c = g,  q = z + β (z − z_before)
//! ```
//!
//! In the paper's problem `τ = 1` and the anchor `c` is always `y`, which leaves its FISTA:
//! `z = clip(q + ηDᵀ(y − Dq))`. Under weights or a matrix, `β = 0`. Then `prox` is a proximal step on `f` and
//! `g = w`, as in Chambolle and Pock's method (2011, J. Math. Imaging Vis. 40). With both a matrix and a range, it is
//! PD3O (Yan 2018, J. Sci. Comput. 76): Loris and Verhoeven's method (2011, Inverse Problems 27) with that range added.

use super::momentum::Momentum;
use super::{Batch, Parts};
use crate::linear::moved;
use crate::measurement::DataTerm;
use crate::scalar::lifted;
use crate::simd::{Number, mix};

/// Where one signal's iterations stand.
#[derive(Clone)]
pub(crate) struct Iteration<'a, S> {
    pub parts: &'a Parts<'a, S>,
    pub data_term: DataTerm<'a, S>,
    pub eta: f64,
    pub tau: f64,
    /// Those of the penalty in this round.
    pub terms: Vec<S>,
    pub count: usize,
    pub anchor: Vec<S>,
    pub z: Vec<S>,
    pub q: Vec<S>,
    pub last: Record<S>,
    momentum: Momentum,
}

/// The values within one iteration, from which it can be undone.
#[derive(Clone)]
pub(crate) struct Record<S> {
    pub q: Vec<S>,
    /// The momentum that went into `q`.
    pub beta: f64,
    pub w: Vec<S>,
    /// `w + g − c`
    pub ahead: Vec<S>,
    /// What was projected.
    pub input: Vec<S>,
}

impl<'a, S: Number> Iteration<'a, S> {
    pub fn new(parts: &'a Parts<'a, S>, batch: &Batch<'a>, signal: usize) -> Self {
        let mut data_term = batch.forward.data_term(&*parts.sensing, (parts.measured)(signal), signal);
        let ([least, most], z) = (data_term.step_range(), lifted(&batch.start_of(signal..signal + 1)));
        let (anchor, tau) = match batch.guess.filter(|_| !data_term.allows_momentum()) {
            Some((estimates, tau)) => (lifted(estimates.signal(signal)), tau.clamp(least, most)),
            None => (data_term.start(batch.operator.length()), data_term.step),
        };
        let last = Record { q: z.clone(), beta: 0.0, w: anchor.clone(), ahead: anchor.clone(), input: z.clone() };
        let (eta, momentum) = (batch.step, Momentum::AT_REST);
        let terms = batch.problem.penalty.first_terms(&parts.parameters, batch.operator.lattice());
        Self { parts, data_term, eta, tau, terms, count: 0, anchor, q: z.clone(), z, last, momentum }
    }

    /// The four lines above, in place: nothing is allocated.
    pub fn advance(&mut self) {
        let Self { parts, data_term, eta, tau, terms, count, anchor, z, q: next, last, momentum } = self;
        let (Record { q, beta, w, ahead, input }, d, dual_step) = (last, &parts.dictionary, *eta / *tau);
        std::mem::swap(q, next);
        (*beta, *count) = (momentum.beta, *count + 1);

        d.apply_into(q, w);
        mix(-*tau, w, 1.0, anchor);
        data_term.prox(w, anchor, *tau);

        std::mem::swap(ahead, anchor);
        data_term.descend(w, *tau, anchor);
        mix(-1.0, ahead, 1.0, anchor);
        mix(1.0, ahead, 1.0, w);

        d.adjoint_into(ahead, input);
        mix(dual_step, input, 1.0, q);
        next.copy_from_slice(input);
        (parts.project)(terms, dual_step, next);

        let beta = if data_term.allows_momentum() { momentum.advance() } else { 0.0 };
        std::mem::swap(z, next);
        mix(-1.0, next, 1.0, z);
        mix(beta, next, 1.0, z);
    }

    /// The estimate that goes with the duals whose product with `D` is `pulled`.
    pub fn estimate(&self, pulled: &[S]) -> Vec<S> {
        let mut w = moved(&self.anchor, -self.tau, pulled);
        self.data_term.prox(&mut w, &self.anchor, self.tau);
        w
    }

    pub fn restart(&mut self) {
        self.q.copy_from_slice(&self.z);
        self.momentum = Momentum::AT_REST;
    }

    /// Starts a concave penalty's next round, from the duals and the estimate of the last.
    pub fn reweigh(&mut self, batch: &Batch<'_>, denoised: &[S]) {
        let Parts { dictionary, parameters, lambda, .. } = self.parts;
        let responses = dictionary.adjoint(denoised).into_iter().map(|response| response / *lambda).collect();
        (self.terms, self.count) =
            (batch.problem.penalty.next_terms(parameters, batch.operator.lattice(), responses), 0);
        self.restart();
    }

    /// Goes on with another τ.
    pub fn set_tau(&mut self, tau: f64) {
        self.data_term.descend(&self.last.w, tau, &mut self.anchor);
        self.tau = tau;
    }
}
