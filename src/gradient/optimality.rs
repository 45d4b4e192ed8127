//! The optimality conditions of a solve, and their linearisation, from which every derivative of the solution follows.
//!
//! With the dual step size `σ = η/τ`, the conditions are `M(∇f(w) + Dz) = 0` and `z = project(z + σDᵀw)`, where `M` is the mask
//! of the samples that the box constraint leaves free. Let `Q` be the data term's Hessian and `J` the projection's Jacobian.
//! The tangents of `w` and `z` then solve a symmetric system, and so do their adjoints:
//!
//! ```text
//! M(Qa + Dμ)            = M top          with μ = Jv
//! J(Dᵀa − (I − J)v / σ) = J bottom
//! ```
//!
//! Under ℓ1, `J` is the mask of the free atoms. A small problem is then finished by the [active-set
//! method](crate::solve::ActiveSetSolver), whose factors solve the system. Any other goes to MINRES.
//!
//! The certificate of a finished solve has two parts. Strict complementarity keeps the same atoms free nearby. And those atoms
//! must keep their rank, which they do if they are independent. Dependent ones, such as the edges of a cycle in a graph, keep
//! it to first order if `⟨v, Ḋn⟩ = 0` for all `v` and `n` with `D_Fᵀv = 0` and `D_F n = 0`. One random pair tests that.

use super::krylov::{Convergence, minres, misses_target};
use super::mode::MAX_CONVERGING_ITERATIONS;
use super::objective::{Contribution, Derivatives, Objective};
use super::report::{as_products, solve_products};
use super::{Accuracy, DerivativeReport, Kink};
use crate::linear::{combine, norm, plus_scaled, scaled};
use crate::measurement::DataTerm;
use crate::random::{Purpose, normals, stream};
use crate::scalar::{Dual1, Scalar, lifted, reals, tangents, with_tangents};
use crate::solve::{
    ActiveSetSolver, Batch, ExactSolution, Iteration, Parts, Report, Solution, Solved, Status, Stop,
    iterate_with_duals, solve_signal_with,
};

/// The fewest FISTA iterations that may precede the active-set method, unless they converge. Each of its steps costs as much
/// as tens of iterations, and corrects one atom.
const MIN_START_ITERATIONS: usize = 1000;
/// The relative gap at which those iterations have found the active set. The value affects only speed.
const START_GAP: f64 = 1e-10;
/// The multiply-adds that the default solve of one signal may take where it cannot be finished, which is a minute or two.
/// It is never allowed fewer iterations than the paper's rule.
const MAX_ITERATIVE_WORK: usize = 200_000_000_000;
/// The size of `⟨v, Ḋn⟩`, relative to that for vectors outside the null spaces, that is put down to rounding.
const RANK_TOLERANCE: f64 = 1e-9;

/// How implicit mode solves.
#[derive(Clone, Copy)]
pub(super) struct ImplicitSettings {
    /// Whether to finish the solve directly, where the problem allows it.
    pub is_exact: bool,
    /// The ridge of the linear systems, in units of `1/η`.
    pub ridge: f64,
    /// The relative residual that the linear systems are solved to.
    pub target: f64,
}

/// What the signals of a batch share in implicit mode.
pub(super) struct ImplicitSolver<'a> {
    /// The batch, with the stop of the iterations.
    pub batch: Batch<'a>,
    pub parts: Parts<'a, f64>,
    pub settings: ImplicitSettings,
    active_set: Option<ActiveSetSolver<'a>>,
}

impl<'a> ImplicitSolver<'a> {
    pub fn new(batch: &Batch<'a>, settings: ImplicitSettings) -> Self {
        let operator = batch.operator;
        // The ReLU between two layers of a weight function has kinks that the certificate does not look for.
        let is_smooth = !batch.problem.penalty.has_hidden_layers();
        let active_set = (settings.is_exact && is_smooth).then(|| ActiveSetSolver::new(batch)).flatten();
        let iterations_for = |multiply_adds: usize| multiply_adds / (2 * operator.product_cost());
        let stop = match batch.stop {
            _ if active_set.is_some() => {
                let factorisation = operator.length() * operator.length().min(operator.atoms()).pow(2);
                let limit = iterations_for(2 * factorisation).clamp(MIN_START_ITERATIONS, MAX_CONVERGING_ITERATIONS);
                Stop::Gap { tolerance: START_GAP, limit }
            }
            Stop::Gap { tolerance, limit } if settings.is_exact => {
                Stop::Gap { tolerance, limit: iterations_for(MAX_ITERATIVE_WORK).max(Stop::PAPER.limit()).min(limit) }
            }
            stop => stop,
        };
        // Only the solution is differentiated, so the solver is free to restart and to adapt its steps.
        // A huge step would cost the linearised conditions their digits, so a direct finish does not take it.
        let step = active_set.as_ref().map_or(batch.step, |solver| batch.step.min(solver.step_limit()));
        let batch = Batch { stop, step, adaptive: true, truncate: None, ..*batch };
        Self { parts: Parts::on_floats(&batch), batch, settings, active_set }
    }

    pub fn finishes_directly(&self) -> bool {
        self.active_set.is_some()
    }

    /// Solves each signal, and sums what `work` makes of its solution.
    pub fn sum_over_signals(&self, work: impl Fn(SolvedSignal<'_>) -> Contribution + Sync) -> Derivatives {
        let batch = &self.batch;
        // The SIMD solver is faster on whole blocks, so it takes a problem of one round beforehand.
        let has_one_plain_round = batch.problem.has_plain_rounds() && batch.problem.penalty.is_l1_with_fixed_bounds();
        let iterated = has_one_plain_round.then(|| iterate_with_duals(&Batch { keeps_duals: true, ..*batch }));
        Derivatives::sum_over_signals(batch, |signal| work(self.solve(signal, iterated.as_ref())))
    }

    fn solve(&self, signal: usize, iterated: Option<&(Solution, Vec<f64>)>) -> SolvedSignal<'_> {
        let Self { batch, parts, active_set, settings } = self;
        let mut rounds = Vec::new();
        let solved = solve_signal_with(parts, batch, signal, |mut start| {
            let mut solved = match iterated {
                Some((solution, duals)) => {
                    start.set_duals(duals[signal * start.duals().len()..][..start.duals().len()].to_vec());
                    Solved { denoised: start.estimate(), report: solution.reports[signal], last: start }
                }
                None => start.solve_round(batch, Iteration::advance),
            };
            let finish = |solver: &ActiveSetSolver<'_>| {
                solver.solve(batch.noisy.signal(signal), &solved.last.terms, solved.last.duals())
            };
            let exact = active_set.as_ref().and_then(finish);
            if let Some(exact) = &exact {
                solved.denoised.clone_from(&exact.denoised);
                solved.last.set_duals(exact.duals.clone());
                solved.report = exact.certificate.report(Status::Converged, solved.report.iterations);
            }
            let conditions = Conditions::new(batch, parts, signal, &solved);
            rounds.push(LinearSystem::new(conditions, exact, *settings));
            solved
        });
        SolvedSignal { batch, signal, rounds, report: solved.report }
    }
}

/// The optimality conditions of one round, at the estimate and the duals that it ended with.
pub(super) struct Conditions<'a> {
    batch: &'a Batch<'a>,
    parts: &'a Parts<'a, f64>,
    pub data_term: DataTerm<'a, f64>,
    pub w: Vec<f64>,
    pub z: Vec<f64>,
    pub terms: Vec<f64>,
    /// The dual step size `σ`.
    pub dual_step: f64,
    /// The input of the projection, `z + σDᵀw`.
    pub input: Vec<f64>,
}

impl<'a> Conditions<'a> {
    pub fn new<S: Scalar>(
        batch: &'a Batch<'a>,
        parts: &'a Parts<'a, f64>,
        signal: usize,
        solved: &Solved<'_, S>,
    ) -> Self {
        let data_term = batch.forward.data_term(&*parts.forward, (parts.measured)(signal), signal);
        let [w, z, terms] = [&solved.denoised[..], solved.last.duals(), &solved.last.terms].map(reals);
        let dual_step = batch.step / data_term.step;
        let input = plus_scaled(&z, dual_step, &parts.dictionary.adjoint(&w));
        Self { batch, parts, data_term, w, z, terms, dual_step, input }
    }

    /// Returns `J · direction`.
    fn jacobian(&self, direction: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; direction.len()];
        self.batch.problem.penalty.derivative_into(&self.terms, self.dual_step, &self.input, direction, &mut image);
        image
    }

    /// Returns `M · values`.
    fn masked(&self, values: &[f64]) -> Vec<f64> {
        combine(&self.w, values, |w, value| if self.data_term.is_free(w) { value } else { 0.0 })
    }

    /// The larger relative residual of the two equations at `a` and `μ`, for the `top` that is given and a `bottom` of zero.
    pub fn residual(&self, top: &[f64], [a, mu]: &[Vec<f64>; 2]) -> f64 {
        let d = &self.parts.dictionary;
        let relative = |error: &[f64], size: f64| if size > 0.0 { norm(error) / size } else { 0.0 };
        let image = plus_scaled(&self.data_term.hessian_product(a), 1.0, &d.apply(mu));
        let first = relative(&self.masked(&plus_scaled(&image, -1.0, top)), norm(top));
        let change = plus_scaled(&self.jacobian(&plus_scaled(mu, self.dual_step, &d.adjoint(a))), -1.0, mu);
        first.max(relative(&change, self.batch.step * norm(&d.adjoint(top))))
    }

    /// Solves the system by MINRES. It is scaled to a norm of about 1, with `ν = τv/√η` as its second unknown.
    fn solve_iteratively(
        &self,
        top: &[f64],
        bottom: &[f64],
        settings: ImplicitSettings,
    ) -> ([Vec<f64>; 2], Convergence) {
        let (d, data_term) = (&self.parts.dictionary, &self.data_term);
        let (tau, root_eta) = (data_term.step, self.batch.step.sqrt());
        // The first block needs a ridge only where the data term may be flat.
        let (primal_ridge, ridge) = (if data_term.allows_fista() { 0.0 } else { settings.ridge }, settings.ridge);
        let system = |vector: &[f64]| {
            let (a, nu) = vector.split_at(self.w.len());
            let j_nu = self.jacobian(nu);
            let diagonal = plus_scaled(&scaled(tau, &data_term.hessian_product(a)), primal_ridge, a);
            let first = self.masked(&plus_scaled(&diagonal, root_eta, &d.apply(&j_nu)));
            let second = plus_scaled(&plus_scaled(&scaled(root_eta, &d.adjoint(a)), -1.0, nu), 1.0 - ridge, &j_nu);
            [first, self.jacobian(&second)].concat()
        };
        let right = [self.masked(&scaled(tau, top)), self.jacobian(&scaled(root_eta, bottom))].concat();
        let (solution, convergence) = minres(system, &right, settings.target);
        let (a, nu) = solution.split_at(self.w.len());
        ([a.to_vec(), scaled(root_eta / tau, &self.jacobian(nu))], convergence)
    }
}

/// The linearised conditions of one round, with the means to solve them.
pub(super) struct LinearSystem<'a> {
    pub conditions: Conditions<'a>,
    settings: ImplicitSettings,
    /// The solution with its factors, if the solve was finished directly.
    exact: Option<ExactSolution>,
    /// The worst residual of the iterative solves so far.
    residual: f64,
    products: usize,
}

impl<'a> LinearSystem<'a> {
    fn new(mut conditions: Conditions<'a>, exact: Option<ExactSolution>, settings: ImplicitSettings) -> Self {
        if let Some(ExactSolution { free_atoms, .. }) = &exact {
            // Rounding in `z + σDᵀw` must not decide which atoms are free, so the input is put clearly on the right side.
            conditions.input = plus_scaled(&conditions.input, 1.0, &conditions.z);
            free_atoms.atoms().iter().for_each(|&atom| conditions.input[atom] = conditions.z[atom]);
        }
        let products = 1 + exact.as_ref().map_or(0, |exact| exact.products);
        Self { conditions, settings, exact, residual: 0.0, products }
    }

    /// The objective's gradient in the round's estimate, with what rounding took from that estimate put back.
    pub fn cotangent(&self, objective: Objective<'_>, signal: usize) -> Vec<f64> {
        let estimate = with_tangents(&self.conditions.w, self.exact.as_ref().map(|exact| &exact.remainder[..]));
        let cotangent = objective.cotangent(&(signal..signal + 1), &estimate);
        plus_scaled(&reals(&cotangent), 1.0, &tangents(&cotangent))
    }

    /// Returns `a` and `μ`.
    pub fn solve(&mut self, top: &[f64], bottom: &[f64]) -> [Vec<f64>; 2] {
        if let Some(ExactSolution { free_atoms, .. }) = &self.exact {
            return free_atoms.solve(top, bottom);
        }
        let (solution, Convergence { residual, iterations }) =
            self.conditions.solve_iteratively(top, bottom, self.settings);
        self.residual = self.residual.max(residual);
        self.products += 2 * (iterations + 1);
        solution
    }

    /// Returns the round's `w` and `z` with their tangents. `start` is the round's problem on dual numbers.
    pub fn with_tangents(&mut self, start: &Iteration<'_, Dual1>) -> [Vec<Dual1>; 2] {
        let Conditions { parts, ref w, ref z, dual_step, ref input, .. } = self.conditions;
        let d = &start.parts.dictionary;
        // The conditions are differentiated with `w` and `z` held constant, and the system finds the change that restores them.
        let slope = tangents(&plus_scaled(&start.data_term.gradient(&lifted(w)), 1.0, &d.apply(&lifted(z))));
        let mut projected = with_tangents(input, Some(&scaled(dual_step, &tangents(&d.adjoint(&lifted(w))))));
        (start.parts.project)(&start.terms, dual_step, &mut projected);
        let shift = tangents(&projected);
        let top = scaled(-1.0, &plus_scaled(&slope, 1.0, &parts.dictionary.apply(&shift)));
        let [w_dot, mu] = self.solve(&top, &scaled(-dual_step.recip(), &shift));
        self.products += 3;
        let Conditions { w, z, .. } = &self.conditions;
        [with_tangents(w, Some(&w_dot)), with_tangents(z, Some(&plus_scaled(&mu, 1.0, &shift)))]
    }

    fn accuracy(&self, sensitivity: Sensitivity<'_>) -> Accuracy {
        let Some(ExactSolution { free_atoms, margins, .. }) = &self.exact else {
            return Accuracy::Approximate { residual: self.residual };
        };
        let random = &mut stream(0, Purpose::Probe, 0);
        let [signal, duals] = [&self.conditions.w, &self.conditions.z].map(|like| normals(like.len(), random));
        let changes_rank = |[v, n]: [Vec<f64>; 2]| sensitivity(&v, &n) > RANK_TOLERANCE * sensitivity(&signal, &duals);
        if free_atoms.in_null_spaces(&signal, &duals).is_some_and(changes_rank) {
            return Accuracy::Kink(Kink::DependentAtoms);
        }
        margins.map_or(Accuracy::Kink(Kink::Tie), Accuracy::Exact)
    }
}

/// Gives the largest `|⟨v, Ḋn⟩|` for a signal `v` and duals `n`, over the changes `Ḋ` that a derivative covers.
pub(super) type Sensitivity<'a> = &'a dyn Fn(&[f64], &[f64]) -> f64;

/// One signal's solution, with the linear system of each round.
pub(super) struct SolvedSignal<'a> {
    batch: &'a Batch<'a>,
    pub signal: usize,
    pub rounds: Vec<LinearSystem<'a>>,
    pub report: Report,
}

impl SolvedSignal<'_> {
    /// The signal's solution and reports, once its systems have been solved and `products` more have been spent on them. The
    /// derivatives are left empty.
    pub fn into_contribution(mut self, sensitivity: Sensitivity<'_>, products: usize) -> Contribution {
        let accuracies = self.rounds.iter().map(|round| round.accuracy(sensitivity));
        let accuracy = accuracies.reduce(Accuracy::and).expect("there is a round");
        let mut products = products + solve_products(self.batch, &self.report);
        for LinearSystem { settings, exact, residual, products: of_round, .. } in &self.rounds {
            let multiply_adds = exact.as_ref().map_or(0, |exact| exact.free_atoms.multiply_adds());
            products += of_round + as_products(self.batch, multiply_adds);
            if misses_target(*residual, settings.target) {
                self.report.status = Status::InnerLimit;
            }
        }
        let Conditions { w, z, .. } = self.rounds.pop().expect("there is a round").conditions;
        Contribution {
            denoised: w,
            duals: self.batch.kept_duals(&z),
            reports: vec![self.report],
            report: DerivativeReport::new(vec![accuracy], products),
            ..Contribution::default()
        }
    }
}
