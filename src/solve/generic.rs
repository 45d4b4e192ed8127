//! The generic solver: one signal at a time, for any problem and in any scalar type.
//!
//! It runs the paper's [FISTA](crate::paper) if the data term is `½‖y − w‖²`, and otherwise the
//! [primal-dual iteration](super::primal_dual). This is the definition that every fast path and every adjoint is tested
//! against. A solve to a tolerance also restarts FISTA's momentum, or adapts the primal step size.

use super::certificate::Certificate;
use super::momentum::overshoots;
use super::primal_dual::{Duals, PrimalDual, StepBalancer};
use super::reweighting::{Reported, solve_reweighted};
use super::stop::{StoppingCriterion, is_change_small};
use super::{Batch, Parts, Report, Stop};
use crate::linear::{combine, plus_scaled};
use crate::measurement::DataTerm;
use crate::paper::{FistaState, Momentum};
use crate::scalar::{Scalar, lifted, reals};
use crate::signals::{dot, largest_magnitude};
use crate::simd::axpby;

/// The state of the iteration on one signal.
#[derive(Clone)]
pub(crate) struct Iteration<'a, S> {
    pub parts: &'a Parts<'a, S>,
    pub data_term: DataTerm<'a, S>,
    /// The step size η.
    pub eta: f64,
    /// What the penalty's projection takes in this round: its parameters, or under a concave penalty the atoms' bounds.
    pub terms: Vec<S>,
    /// A vector `g` that adds `−⟨g, w⟩` to the objective. It is empty, except where piggyback mode gives it tangents.
    pub linear_term: Vec<S>,
    /// The number of iterations so far in this round.
    pub count: usize,
    has_momentum: bool,
    method: Method<S>,
}

#[derive(Clone)]
enum Method<S> {
    Fista(FistaState<S>),
    PrimalDual { primal: PrimalDual<S>, z: Vec<S>, unprojected: Vec<S> },
}

impl<S: Scalar> Method<S> {
    /// The values of the state, as constants of another scalar type.
    fn as_constants<T: Scalar>(&self) -> Method<T> {
        let constants = |values: &[S]| lifted(&reals(values));
        match self {
            Self::Fista(FistaState { z, q, momentum, w, unprojected }) => Method::Fista(FistaState {
                z: constants(z),
                q: constants(q),
                momentum: *momentum,
                w: constants(w),
                unprojected: constants(unprojected),
            }),
            Self::PrimalDual { primal, z, unprojected } => Method::PrimalDual {
                primal: PrimalDual::new(constants(&primal.centre), primal.tau),
                z: constants(z),
                unprojected: constants(unprojected),
            },
        }
    }
}

/// The state of an iteration within a round, without its derivatives.
pub(crate) struct Snapshot {
    count: usize,
    method: Method<f64>,
}

/// The intermediate values of one iteration, which reverse mode needs in order to undo it.
///
/// One record serves both methods, because FISTA is the primal-dual iteration with `τ = 1` and `c = g = y`, started from
/// the extrapolated duals `q`.
#[derive(Clone)]
pub(crate) struct Record<S> {
    /// The duals that the iteration started from.
    pub q: Vec<S>,
    /// The momentum that went into `q`.
    pub beta: f64,
    pub w: Vec<S>,
    /// `w + g − c`, to which `Dᵀ` was applied.
    pub extrapolated: Vec<S>,
    /// The input of the projection.
    pub unprojected: Vec<S>,
}

/// The result for one signal, with the state that the last round ended in.
#[derive(Clone)]
pub(crate) struct Solved<'a, S> {
    pub denoised: Vec<S>,
    pub report: Report,
    pub last: Iteration<'a, S>,
}

impl<S> Reported for Solved<'_, S> {
    fn reports(&mut self) -> &mut [Report] {
        std::slice::from_mut(&mut self.report)
    }
}

/// An estimate with its duality gap.
struct Assessment<S> {
    denoised: Vec<S>,
    certificate: Certificate,
    /// The direction in which the dual objective rises.
    ascent: Vec<f64>,
}

pub(crate) fn solve_signal<'a, S: Scalar>(parts: &'a Parts<'a, S>, batch: &Batch<'a>, signal: usize) -> Solved<'a, S> {
    solve_signal_with(parts, batch, signal, |start| start.solve_round(batch, Iteration::advance))
}

/// Solves one signal, with `solve_round` taking each round from its start to its end. Gradients record the rounds so.
pub(crate) fn solve_signal_with<'a, S: Scalar>(
    parts: &'a Parts<'a, S>,
    batch: &Batch<'a>,
    signal: usize,
    mut solve_round: impl FnMut(Iteration<'a, S>) -> Solved<'a, S>,
) -> Solved<'a, S> {
    let start = Iteration::new(parts, batch, signal);
    let reweight = |solved: Solved<'a, S>| solved.last.reweighted(batch, &solved.denoised);
    solve_reweighted(batch.problem.penalty.rounds(), start, |start, _| solve_round(start), reweight)
}

impl<'a, S: Scalar> Iteration<'a, S> {
    pub fn new(parts: &'a Parts<'a, S>, batch: &Batch<'a>, signal: usize) -> Self {
        let mut data_term = batch.forward.data_term(&*parts.forward, (parts.measured)(signal), signal);
        let z = lifted(&batch.start_of(signal..signal + 1));
        let length = batch.operator.length();
        let method = if data_term.allows_fista() {
            Method::Fista(FistaState::new(z, length))
        } else {
            let primal = match batch.guess {
                Some((estimates, tau)) => PrimalDual::new(lifted(estimates.signal(signal)), data_term.clamp_step(tau)),
                None => PrimalDual::new(data_term.start(length), data_term.step),
            };
            Method::PrimalDual { primal, unprojected: z.clone(), z }
        };
        let penalty = &batch.problem.penalty;
        let terms = penalty
            .first_terms(&parts.parameters[penalty.parameters_of(signal..signal + 1)], batch.operator.atom_layout());
        let Batch { step: eta, has_momentum, .. } = *batch;
        Self { parts, data_term, eta, terms, linear_term: Vec::new(), count: 0, has_momentum, method }
    }

    /// The duals `z`.
    pub fn duals(&self) -> &[S] {
        let (Method::Fista(FistaState { z, .. }) | Method::PrimalDual { z, .. }) = &self.method;
        z
    }

    /// Replaces the duals with ones that were found elsewhere, and drops the momentum.
    pub fn set_duals(&mut self, duals: Vec<S>) {
        let (Method::Fista(FistaState { z, .. }) | Method::PrimalDual { z, .. }) = &mut self.method;
        *z = duals;
        self.restart();
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { count: self.count, method: self.method.as_constants() }
    }

    /// Goes to the state of a snapshot, which counts as a constant.
    pub fn resume(&mut self, Snapshot { count, method }: &Snapshot) {
        (self.count, self.method) = (*count, method.as_constants());
    }

    /// The primal variable `w` of the last iteration. FISTA's is `y − Dq`.
    pub fn primal(&self) -> &[S] {
        let (Method::Fista(FistaState { w, .. }) | Method::PrimalDual { primal: PrimalDual { w, .. }, .. }) =
            &self.method;
        w
    }

    fn unprojected(&self) -> &[S] {
        let (Method::Fista(FistaState { unprojected, .. }) | Method::PrimalDual { unprojected, .. }) = &self.method;
        unprojected
    }

    /// The primal step size τ.
    pub fn tau(&self) -> f64 {
        match &self.method {
            Method::Fista(_) => 1.0,
            Method::PrimalDual { primal, .. } => primal.tau,
        }
    }

    /// The centre `c` of the proximal step.
    fn centre(&self) -> &[S] {
        match &self.method {
            Method::Fista(_) => self.data_term.measured(),
            Method::PrimalDual { primal, .. } => &primal.centre,
        }
    }

    pub fn advance(&mut self) {
        let Self { parts, data_term, eta, terms, linear_term, count, method, .. } = self;
        *count += 1;
        match method {
            Method::Fista(fista) => {
                let project = |z: &mut [S]| (parts.project)(terms, *eta, z);
                let constrain = |w: &mut [S]| {
                    axpby(1.0, linear_term, 1.0, w);
                    data_term.clamp(w);
                };
                fista.advance(&*parts.dictionary, data_term.measured(), *eta, project, constrain);
            }
            Method::PrimalDual { primal, z, unprojected } => {
                primal.advance(data_term, &mut GenericDuals { parts, terms, linear_term, z, unprojected }, *eta);
            }
        }
        // ISTA is FISTA that restarts after every iteration.
        if !self.has_momentum {
            self.restart();
        }
    }

    /// One iteration, with its intermediate values.
    pub fn advance_recording(&mut self) -> Record<S> {
        let (q, beta) = match &self.method {
            Method::Fista(fista) => (fista.q.clone(), fista.momentum.beta),
            Method::PrimalDual { z, .. } => (z.clone(), 0.0),
        };
        self.advance();
        let extrapolated = match &self.method {
            Method::Fista(fista) => fista.w.clone(),
            Method::PrimalDual { primal, .. } => primal.extrapolated.clone(),
        };
        Record { q, beta, w: self.primal().to_vec(), extrapolated, unprojected: self.unprojected().to_vec() }
    }

    /// The estimate `ŵ = prox(c − τDz)` that goes with the current duals.
    pub fn estimate(&self) -> Vec<S> {
        self.estimate_from(&self.parts.dictionary.apply(self.duals()))
    }

    fn estimate_from(&self, dz: &[S]) -> Vec<S> {
        let mut w = plus_scaled(self.centre(), -self.tau(), dz);
        axpby(self.tau(), &self.linear_term, 1.0, &mut w);
        self.data_term.prox(&mut w, self.centre(), self.tau());
        w
    }

    /// Iterates until the batch's stopping rule is met. `advance` takes one iteration, and may record it.
    pub fn solve_round(mut self, batch: &Batch<'a>, mut advance: impl FnMut(&mut Self)) -> Solved<'a, S> {
        let mut criterion = StoppingCriterion::new(batch.stop);
        let mut balancer = StepBalancer::new(&reals(self.centre()), &reals(self.duals()));
        let (mut previous_duals, mut previous_centre) = (Vec::new(), Vec::new());
        loop {
            if let Stop::Change { .. } = batch.stop {
                self.duals().clone_into(&mut previous_duals);
                self.centre().clone_into(&mut previous_centre);
            }
            advance(&mut self);
            let is_stationary = |tolerance: f64| {
                is_change_small(self.duals(), &previous_duals, tolerance, None)
                    && is_change_small(self.centre(), &previous_centre, tolerance, None)
            };
            let assessment = batch.stop.checks_gap_at(self.count).then(|| self.assess(batch));
            let certificate = assessment.as_ref().map(|assessment| &assessment.certificate);
            if let Some(status) = criterion.status(self.count, is_stationary, certificate) {
                let Assessment { denoised, certificate, .. } = assessment.unwrap_or_else(|| self.assess(batch));
                return Solved { denoised, report: certificate.report(status, self.count), last: self };
            }
            if let Some(assessment) = assessment.filter(|_| batch.adaptive) {
                self.adapt(&assessment.ascent, &mut balancer);
            }
        }
    }

    /// Restarts FISTA if its momentum overshoots, or balances the step sizes of the primal-dual iteration.
    fn adapt(&mut self, ascent: &[f64], balancer: &mut StepBalancer) {
        match &mut self.method {
            Method::Fista(fista) => {
                if overshoots(ascent, &reals(&fista.z), &reals(&fista.q)) {
                    self.restart();
                }
            }
            Method::PrimalDual { primal, z, .. } => {
                if let Some(tau) = balancer.update(self.count, &reals(&primal.w), &reals(z), self.eta, primal.tau) {
                    primal.tau = self.data_term.clamp_step(tau);
                    self.data_term.descend(&primal.w, primal.tau, &mut primal.centre);
                }
            }
        }
    }

    fn restart(&mut self) {
        if let Method::Fista(fista) = &mut self.method {
            fista.q.copy_from_slice(&fista.z);
            fista.momentum = Momentum::START;
        }
    }

    /// The start of a concave penalty's next round: the same duals, with bounds from this estimate's responses.
    fn reweighted(mut self, batch: &Batch<'_>, denoised: &[S]) -> Self {
        let Parts { dictionary, parameters, lambda, .. } = self.parts;
        let responses = dictionary.adjoint(denoised).into_iter().map(|response| response / *lambda).collect();
        self.terms = batch.problem.penalty.next_terms(parameters, batch.operator.atom_layout(), responses);
        self.count = 0;
        self.restart();
        self
    }

    /// The estimate and its duality gap.
    ///
    /// With `u = Dᵀŵ`, the penalty's share of the gap is `φ(u) + φ*(z) − ⟨u, z⟩`. A penalty need not give its conjugate
    /// `φ*`: the projection that gave `z` also gives an `s` at which `z` is a subgradient, and `φ*(z) = ⟨s, z⟩ − φ(s)`.
    fn assess(&self, batch: &Batch<'_>) -> Assessment<S> {
        let penalty = &batch.problem.penalty;
        let dz = self.parts.dictionary.apply(self.duals());
        let denoised = self.estimate_from(&dz);
        let z = reals(self.duals());
        let u = reals(&self.parts.dictionary.adjoint(&denoised));
        let (certificate, ascent, entry_sum) = if penalty.is_plain() {
            (Certificate::of_atoms(&z, &u), u, batch.entry_sum)
        } else {
            let s = combine(&reals(self.unprojected()), &z, |input, z| (input - z) * (self.tau() / self.eta));
            let terms = reals(&self.terms);
            let value = penalty.value(&terms, &u);
            let ascent = plus_scaled(&u, -1.0, &s);
            let gap = (value - penalty.value(&terms, &s) - dot(&z, &ascent)).max(0.0);
            let certificate = Certificate { gap, penalty: value, ..Certificate::default() };
            (certificate, ascent, batch.entry_sum * largest_magnitude(&z))
        };
        let certificate =
            certificate.with_data_term(&self.data_term, &denoised, &dz, self.centre(), self.tau(), entry_sum);
        Assessment { denoised, certificate, ascent }
    }
}

/// The duals of the primal-dual iteration, in the solver's own scalar type.
struct GenericDuals<'a, S> {
    parts: &'a Parts<'a, S>,
    terms: &'a [S],
    linear_term: &'a [S],
    z: &'a mut [S],
    unprojected: &'a mut [S],
}

impl<S: Scalar> Duals<S> for GenericDuals<'_, S> {
    fn synthesise(&mut self, output: &mut [S]) {
        self.parts.dictionary.apply_into(self.z, output);
        // The term `−⟨g, w⟩` enters the primal step just as `⟨Dz, w⟩` does.
        axpby(-1.0, self.linear_term, 1.0, output);
    }

    fn ascend(&mut self, step: f64, direction: &[S]) {
        self.parts.dictionary.adjoint_into(direction, self.unprojected);
        axpby(1.0, self.z, step, self.unprojected);
        self.z.copy_from_slice(self.unprojected);
        (self.parts.project)(self.terms, step, self.z);
    }
}
