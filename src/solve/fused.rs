//! The fast path of the [primal-dual iteration](super::primal_dual), for one signal and a penalty that is a norm.
//!
//! It starts from a given estimate, keeps the duals in `f32` where it can, and fuses the dual step into the product with
//! `Dᵀ`. Where a box constraint would rule out the proximal step of the data term, the constraint gets dual variables of
//! its own instead.

use super::primal_dual::{Duals, PrimalDual, StepBalancer};
use super::reweighting::{Round, solve_reweighted};
use super::scaling::{dc_offset, fits_f32};
use super::stop::StoppingCriterion;
use super::{Batch, Certificate, Fista, Report, Stop};
use crate::error::{Error, Result};
use crate::measurement::DataTerm;
use crate::operator::{Float, Kernel};
use crate::penalty::mix_vectorised;
use crate::problem::Problem;
use crate::scalar::{lifted, reals};
use crate::signals::{Shape, Signals, dot, largest_magnitude, mean};
use crate::simd::{Buffer, add_scaled, converted, vectorised, zeros};

/// Images are solved with `f32` duals down to this relative gap, which is well above the rounding of `f32`.
const MIN_GAP_IN_F32: f64 = 1e-3;

/// The state of a solve, from which it can go on, also on a nearby problem.
#[derive(Clone)]
pub(crate) struct WarmStart {
    pub estimate: Vec<f64>,
    /// The duals, which are empty before the first solve.
    pub duals: Vec<f64>,
    /// The primal step size.
    pub tau: f64,
}

impl Problem {
    /// A start at this guess, whose error has about the standard deviation `error`.
    ///
    /// The step size is such that duals at their bounds move the guess by a fraction of that error in one iteration.
    /// The fractions were chosen on training images, and the smaller one suits the few iterations of a concave model.
    pub(crate) fn warm_start_at(&self, shape: Shape, guess: Vec<f64>, error: f64) -> Result<WarmStart> {
        let norm = self.analysis.bind(shape)?.squared_norm().sqrt();
        let (fraction, bound) = match self.penalty.weight_function {
            Some(weight_function) => (0.1, mean(&self.parameters()[..weight_function.channels]).exp()),
            None => (0.5, 1.0),
        };
        Ok(WarmStart { estimate: guess, duals: Vec::new(), tau: (fraction * error / (norm * bound)).min(1e300) })
    }

    /// Solves for one signal from `start`, and leaves the result there. `progress` is told the fraction that is done.
    pub(crate) fn solve_from(
        &self,
        start: &mut WarmStart,
        measured: &Signals,
        stop: Stop,
        progress: &dyn Fn(f64),
    ) -> Result<Report> {
        let bound_problem = self.bind(measured)?;
        let settings = Fista::new();
        let batch = settings.batch(&bound_problem, measured, stop)?;
        let uses_f32 = batch.forward.shape.is_image()
            && self.penalty.has_l1_rounds()
            && self.dictionary().is_some()
            && !matches!(stop, Stop::Gap { tolerance, .. } if tolerance < MIN_GAP_IN_F32)
            && fits_f32(self.weights().as_slice())
            && fits_f32(&start.estimate);
        let report =
            if uses_f32 { solve::<f32>(&batch, start, progress) } else { solve::<f64>(&batch, start, progress) };
        if (report.gap + report.objective).is_finite() { Ok(report) } else { Err(Error::Overflow) }
    }
}

fn solve<T: Float>(batch: &Batch<'_>, start: &mut WarmStart, progress: &dyn Fn(f64)) -> Report {
    let mut guess = std::mem::take(&mut start.estimate);
    let forward = batch.forward.linear();
    let mut data_term = batch.forward.data_term(&*forward, batch.noisy.values().to_vec(), 0).for_primal_dual();
    let offset = if ignores_dc_offset(batch) { dc_offset(&guess) } else { 0.0 };
    if offset != 0.0 {
        data_term = data_term.without_dc_offset(offset, guess.len());
        guess.iter_mut().for_each(|w| *w -= offset);
    }

    let (stepping, constraint) = match data_term.unconstrained() {
        Some((unconstrained, range)) => (unconstrained, Some(BoxDuals { range, z: vec![0.0; guess.len()] })),
        None => (data_term.clone(), None),
    };
    let is_warm = !start.duals.is_empty();
    let duals = FusedDuals::<T>::new(batch, &std::mem::take(&mut start.duals), constraint);
    let primal = PrimalDual::new(guess, stepping.clamp_step(start.tau));
    let mut solver = FusedSolver { batch, data_term, stepping, primal, duals };
    if is_warm {
        solver = solver.reweighted();
    }

    let rounds = batch.problem.penalty.rounds();
    let (solver, report) = solve_reweighted(
        rounds,
        solver,
        |mut solver, round| {
            let report = solver.solve_round(round, |done| progress((round.index as f64 + done) / rounds as f64));
            (solver, report)
        },
        |(solver, _)| solver.reweighted(),
    );
    let estimate = solver.estimate().into_iter().map(|w| w + offset).collect();
    *start = WarmStart { estimate, duals: reals(&solver.duals.z), tau: solver.primal.tau };
    report
}

/// Whether the operator's response to a constant signal is zero, up to rounding.
fn ignores_dc_offset(batch: &Batch<'_>) -> bool {
    if let Some(dictionary) = batch.problem.dictionary() {
        return dictionary.is_centred();
    }
    let responses = batch.operator.on_floats().adjoint(&vec![1.0; batch.operator.length()]);
    responses.iter().map(|response| response.abs()).sum::<f64>() <= 1e-13 * batch.entry_sum
}

struct FusedSolver<'a, T> {
    batch: &'a Batch<'a>,
    /// The whole data term, which the certificate is for.
    data_term: DataTerm<'a, f64>,
    /// The data term that takes the proximal steps. It lacks a box constraint that has duals of its own.
    stepping: DataTerm<'a, f64>,
    primal: PrimalDual<f64>,
    duals: FusedDuals<'a, T>,
}

impl<T: Float> FusedSolver<'_, T> {
    /// The primal iterate, which meets a box constraint with duals of its own only in the limit, clamped to that box.
    fn estimate(&self) -> Vec<f64> {
        let mut w = self.primal.w.clone();
        self.data_term.clamp(&mut w);
        w
    }

    fn reweighted(mut self) -> Self {
        self.duals.reweight(&self.primal.w);
        self
    }

    fn certificate(&self, z: &[f64]) -> Certificate {
        let w = self.estimate();
        let (certificate, dz) = self.duals.certify(&w, z);
        let entry_sum = self.batch.entry_sum * largest_magnitude(z);
        let certificate = certificate.with_data_term(&self.data_term, &w, &dz, &w, self.primal.tau, entry_sum);
        Certificate { counts_whole_penalty: true, ..certificate }
    }

    fn solve_round(&mut self, round: Round, progress: impl Fn(f64)) -> Report {
        let Batch { stop, step: eta, .. } = *self.batch;
        let mut criterion = StoppingCriterion::new(stop);
        let mut balancer = None;
        let mut count = 0;
        loop {
            self.primal.advance(&mut self.stepping, &mut self.duals, eta);
            count += 1;
            let z = stop.checks_gap_at(count).then(|| reals(&self.duals.z));
            let certificate = z.as_ref().map(|z| self.certificate(z));
            if let Some(status) = criterion.status(count, |_| false, certificate.as_ref()) {
                let final_certificate = || round.is_last.then(|| self.certificate(&reals(&self.duals.z)));
                return certificate.or_else(final_certificate).unwrap_or_default().report(status, count);
            }
            match (stop, z.zip(certificate)) {
                (Stop::Gap { tolerance, limit }, Some((z, certificate))) => {
                    // The gap falls about as the inverse square of the number of iterations.
                    let closeness = (tolerance * (certificate.misfit + certificate.penalty) / certificate.gap).sqrt();
                    progress(closeness.max(count as f64 / limit as f64).min(1.0));
                    let balancer = balancer.get_or_insert_with(|| StepBalancer::new(&self.primal.w, &z));
                    if let Some(tau) = balancer.update(count, &self.primal.w, &z, eta, self.primal.tau) {
                        self.primal.tau = self.stepping.clamp_step(tau);
                    }
                }
                (Stop::Count(total), _) => progress(count as f64 / total as f64),
                _ => {}
            }
        }
    }
}

/// The duals of the penalty in `T`, and those of any box constraint.
struct FusedDuals<'a, T> {
    batch: &'a Batch<'a>,
    kernel: Box<dyn Kernel<T> + 'a>,
    z: Buffer<T>,
    /// The penalty's parameters, or under a concave penalty the atoms' bounds in this round.
    terms: Buffer<T>,
    constraint: Option<BoxDuals>,
    /// A signal in `T`, on its way to or from the kernel.
    signal: Buffer<T>,
    scratch: Buffer<T>,
}

/// The duals of a box constraint, one for each sample. They take half of the dual step, which keeps it stable.
struct BoxDuals {
    range: [f64; 2],
    z: Vec<f64>,
}

impl<'a, T: Float> FusedDuals<'a, T> {
    /// The duals at `start`, or at zero if that is empty, with the bounds of a first round.
    fn new(batch: &'a Batch<'a>, start: &[f64], constraint: Option<BoxDuals>) -> Self {
        let Batch { problem, operator, .. } = *batch;
        let mut terms = converted(problem.parameters());
        if let Some(weight_function) = problem.penalty.weight_function {
            let parameters = std::mem::replace(&mut terms, zeros(operator.atoms()));
            weight_function.first_bounds(&parameters, operator.atom_layout(), &mut terms);
        }
        let z = if start.is_empty() { zeros(operator.atoms()) } else { converted(start) };
        let (signal, scratch) = (zeros(operator.length()), zeros(0));
        Self { batch, kernel: T::kernel(operator), z, terms, constraint, signal, scratch }
    }

    fn load_signal(&mut self, factor: f64, w: &[f64]) {
        self.signal.iter_mut().zip(w).for_each(|(loaded, w)| *loaded = T::constant(factor * w));
    }

    /// Sets a concave penalty's next bounds from the responses of this estimate.
    fn reweight(&mut self, w: &[f64]) {
        let penalty = &self.batch.problem.penalty;
        let Some(weight_function) = penalty.weight_function else { return };
        let atom_layout = self.batch.operator.atom_layout();
        self.load_signal(1.0, w);
        self.terms.fill(T::zero());
        self.kernel.analyse(&self.signal, &mut self.terms, &mut self.scratch);
        if penalty.has_l1_rounds() {
            weight_function.reweight(&lifted(&penalty.parameters), atom_layout, mix_vectorised, &mut self.terms);
        } else {
            self.terms = converted(&penalty.next_terms(&penalty.parameters, atom_layout, reals(&self.terms)));
        }
    }

    /// The penalty's share of the certificate, and `Dz`, both in `f64`. `z` is these duals in `f64`.
    fn certify(&self, w: &[f64], z: &[f64]) -> (Certificate, Vec<f64>) {
        let penalty = &self.batch.problem.penalty;
        let kernel = self.batch.operator.kernel_f64();
        let (mut dz, mut u, mut scratch) = (vec![0.0; w.len()], zeros(z.len()), zeros(0));
        kernel.synthesise(z, &mut dz, &mut scratch);
        kernel.analyse(w, &mut u, &mut scratch);
        let certificate = if penalty.is_plain() {
            Certificate::of_atoms(z, &u)
        } else if penalty.has_l1_rounds() {
            Certificate::of_bounded_atoms(&self.z, &self.terms, &u)
        } else {
            // The conjugate of a norm is zero on its dual ball.
            let value = penalty.value(&reals(&self.terms), &u);
            Certificate { gap: (value - dot(z, &u)).max(0.0), penalty: value, ..Certificate::default() }
        };
        (certificate, dz)
    }
}

impl<T: Float> Duals<f64> for FusedDuals<'_, T> {
    fn synthesise(&mut self, output: &mut [f64]) {
        self.kernel.synthesise(&self.z, &mut self.signal, &mut self.scratch);
        output.iter_mut().zip(&*self.signal).for_each(|(output, value)| *output = value.real());
        if let Some(constraint) = &self.constraint {
            add_scaled(output, 1.0, &constraint.z);
        }
    }

    fn ascend(&mut self, mut step: f64, direction: &[f64]) {
        if let Some(BoxDuals { range: [low, high], z }) = &mut self.constraint {
            step *= 0.5;
            // The constraint's operator is the identity, of norm 1, so its step size lacks the factor η.
            let box_step = step / self.batch.step;
            for (z, w) in z.iter_mut().zip(direction) {
                let shifted = w + *z / box_step;
                *z = box_step * (shifted - shifted.clamp(*low, *high));
            }
        }
        self.load_signal(step, direction);
        let Self { batch, kernel, z, terms, signal, scratch, .. } = self;
        if batch.problem.penalty.has_l1_rounds() {
            kernel.analyse_then(signal, z, scratch, &mut |offset, z| clip(z, terms.get(offset..).unwrap_or_default()));
        } else {
            kernel.analyse(signal, z, scratch);
            let mut projected = reals(z);
            batch.problem.penalty.project(&reals(terms), step, &mut projected);
            z.iter_mut().zip(projected).for_each(|(z, projected)| *z = T::constant(projected));
        }
    }
}

/// Clips each dual at its bound, or at 1 if there are no bounds.
fn clip<T: Float>(z: &mut [T], bounds: &[T]) {
    vectorised(
        #[inline(always)]
        move || match bounds {
            [] => z.iter_mut().for_each(|z| *z = z.clamped(T::one())),
            _ => z.iter_mut().zip(bounds).for_each(|(z, &bound)| *z = z.clamped(bound)),
        },
    );
}
