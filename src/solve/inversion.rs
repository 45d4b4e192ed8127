//! The fast path for one signal under a measurement, with a penalty that is a norm: the [iteration](super::iteration)
//! without momentum, from a good guess, and with its dual step fused into the dictionary's product.
//!
//! Where a range would rule out the proximal step, it gets duals of its own instead.

use super::assessment::with_misfit;
use super::balance::Balance;
use super::duals::Duals;
use super::stop::StoppingCriterion;
use super::unit::is_ordinary;
use super::{Batch, Certificate, Fista, Report, Stop};
use crate::error::{Error, Result};
use crate::linear::moved;
use crate::measurement::DataTerm;
use crate::operator::Float;
use crate::problem::Problem;
use crate::scalar::reals;
use crate::signals::{Shape, Signals, largest_magnitude, mean, range};
use crate::simd::{add_scaled, mix, zeros};

/// Images are solved in `f32` at this tolerance and above.
const LEAST_GAP_IN_F32: f64 = 1e-3;

/// Where an inversion stands, so that it can go on, on a nearby problem too.
#[derive(Clone)]
pub(crate) struct WarmStart {
    pub estimate: Vec<f64>,
    /// Empty at the start.
    pub duals: Vec<f64>,
    pub tau: f64,
}

impl Problem {
    /// With a τ at which duals that reach their bounds move the guess by a fair share of its `error`.
    pub(crate) fn warm_start_at(&self, shape: Shape, guess: Vec<f64>, error: f64) -> Result<WarmStart> {
        let norm = self.analysis.bind(shape)?.squared_norm().sqrt();
        let (share, bound) = match self.penalty.weight_function {
            Some(weight_function) => (0.1, mean(&self.parameters()[..weight_function.channels]).exp()),
            None => (0.5, 1.0),
        };
        Ok(WarmStart { estimate: guess, duals: Vec::new(), tau: (share * error / (norm * bound)).min(1e300) })
    }

    /// Under a gap's stop, τ is only where the balance starts. `progress` hears the share that is done.
    pub(crate) fn invert(
        &self,
        measured: &Signals,
        stop: Stop,
        start: &mut WarmStart,
        progress: &dyn Fn(f64),
    ) -> Result<Report> {
        let (bound_problem, solver) = (self.bind(measured)?, Fista::new().stop(stop));
        let batch = solver.batch(&bound_problem, measured, stop)?;
        let is_single = bound_problem.forward.shape.is_image()
            && self.penalty.is_l1()
            && self.dictionary().is_some()
            && !matches!(stop, Stop::Gap { tolerance, .. } if tolerance < LEAST_GAP_IN_F32)
            && [self.weights().as_slice(), &start.estimate].into_iter().all(is_ordinary);
        let report = if is_single { run::<f32>(&batch, start, progress) } else { run::<f64>(&batch, start, progress) };
        if (report.gap + report.objective).is_finite() { Ok(report) } else { Err(Error::Overflow) }
    }
}

fn run<T: Float>(batch: &Batch<'_>, start: &mut WarmStart, progress: &dyn Fn(f64)) -> Report {
    let a = batch.forward.on_floats();
    let mut data_term = batch.forward.data_term(&*a, batch.noisy.values().to_vec(), 0).proximal();
    let level = pedestal(batch, &start.estimate);
    if level != 0.0 {
        data_term = data_term.lowered(level, start.estimate.len());
        start.estimate.iter_mut().for_each(|w| *w -= level);
    }
    let (is_warm, rounds) = (!start.duals.is_empty(), batch.problem.penalty.rounds());
    let mut inversion = Inversion {
        batch,
        duals: Duals::<T>::new(batch, &std::mem::take(&mut start.duals)),
        fence: data_term.released().map(|(free, range)| Fence { free, range, duals: vec![0.0; start.estimate.len()] }),
        data_term,
        w: std::mem::take(&mut start.estimate),
        tau: start.tau,
    };
    let mut report = Report::EXACT;
    for round in 0..rounds {
        if is_warm || round > 0 {
            inversion.duals.reweigh(&inversion.w);
        }
        let progress = |share: f64| progress((round as f64 + share) / rounds as f64);
        report = inversion.solve_round(round + 1 == rounds, progress).after(report);
    }
    let estimate = inversion.estimate().into_iter().map(|w| w + level).collect();
    *start = WarmStart { estimate, duals: reals(&inversion.duals.z), tau: inversion.tau };
    report
}

/// A level that the guess stands on and that the dictionary ignores. It would only loosen the certificate.
fn pedestal(batch: &Batch<'_>, guess: &[f64]) -> f64 {
    let [least, most] = range(guess.iter().copied());
    let level = 0.0_f64.max(least).min(most);
    let is_ignored = || {
        let mut responses = zeros(batch.operator.atoms());
        batch.operator.kernel_f64().analyse(&vec![1.0; guess.len()], &mut responses, &mut zeros(0));
        responses.iter().map(|response: &f64| response.abs()).sum::<f64>() <= 1e-13 * batch.mass
    };
    if level.abs() > most - least && is_ignored() { level } else { 0.0 }
}

struct Inversion<'a, T> {
    batch: &'a Batch<'a>,
    data_term: DataTerm<'a, f64>,
    fence: Option<Fence<'a>>,
    duals: Duals<'a, T>,
    w: Vec<f64>,
    tau: f64,
}

/// A range that is held by duals, which take half of the dual step, and the misfit without it.
struct Fence<'a> {
    free: DataTerm<'a, f64>,
    range: [f64; 2],
    duals: Vec<f64>,
}

impl<T: Float> Inversion<'_, T> {
    fn stepping_fit(&self) -> &DataTerm<'_, f64> {
        self.fence.as_ref().map_or(&self.data_term, |fence| &fence.free)
    }

    fn advance(&mut self) {
        let mut next = self.duals.pull();
        self.fence.iter().for_each(|fence| add_scaled(&mut next, 1.0, &fence.duals));
        mix(-self.tau, &mut next, 1.0, &self.w);
        self.stepping_fit().prox(&mut next, &self.w, self.tau);
        let mut ahead = std::mem::replace(&mut self.w, next);
        mix(-1.0, &mut ahead, 2.0, &self.w);

        let share = if self.fence.is_some() { 0.5 } else { 1.0 };
        self.duals.ascend(share * self.batch.step / self.tau, &ahead);
        if let Some(Fence { range: [low, high], duals, .. }) = &mut self.fence {
            let step = share / self.tau;
            *duals = moved(&ahead, step.recip(), duals).iter().map(|at| step * (at - at.clamp(*low, *high))).collect();
        }
    }

    fn estimate(&self) -> Vec<f64> {
        let Some(Fence { range: [low, high], .. }) = self.fence else { return self.w.clone() };
        self.w.iter().map(|w| w.clamp(low, high)).collect()
    }

    fn certificate(&self, z: &[f64]) -> Certificate {
        let w = self.estimate();
        let (certificate, pulled) = self.duals.certify(&w, z);
        let found = with_misfit(
            certificate,
            &self.data_term,
            [&w, &pulled],
            &w,
            self.tau,
            self.batch.mass * largest_magnitude(z),
        );
        Certificate { counts_whole_penalty: true, ..found }
    }

    /// Only the last round's gap is reported, so a counted one before it has none.
    fn solve_round(&mut self, is_last: bool, progress: impl Fn(f64)) -> Report {
        let (stop, mut criterion, mut balance) = (self.batch.stop, StoppingCriterion::new(self.batch.stop), None);
        let [least, most] = self.stepping_fit().step_range();
        self.tau = self.tau.clamp(least, most);
        for count in 1.. {
            self.advance();
            let z = stop.looks_at(count).then(|| reals(&self.duals.z));
            let look = z.as_ref().map(|z| self.certificate(z));
            if let Some(status) = criterion.verdict(count, |_| false, look.as_ref()) {
                let last = || if is_last { self.certificate(&reals(&self.duals.z)) } else { Certificate::default() };
                return look.unwrap_or_else(last).report(status, count);
            }
            match (stop, z.zip(look)) {
                (Stop::Gap { tolerance, limit }, Some((z, look))) => {
                    // The gap falls about as the inverse square of the count.
                    let closeness = (tolerance * (look.misfit + look.penalty) / look.gap).sqrt();
                    progress(closeness.max(count as f64 / limit as f64).min(1.0));
                    let balance = balance.get_or_insert_with(|| Balance::new(&self.w, &z));
                    let balanced = balance.adjust(count, [&self.w, &z], self.batch.step, self.tau);
                    self.tau = balanced.map_or(self.tau, |tau| tau.clamp(least, most));
                }
                (Stop::Count(all), _) => progress(count as f64 / all as f64),
                _ => {}
            }
        }
        unreachable!("the referee ends every solve")
    }
}
