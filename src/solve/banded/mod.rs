//! A primal-dual interior-point method for filters on a series, in time linear in its length (Kim, Koh, Boyd and
//! Gorinevsky 2009, SIAM Review 51; the steps are Mehrotra's, 1992, SIAM J. Optim. 2).
//!
//! FISTA stalls on higher differences of a long series, whose condition number grows as a power of its length. Newton's
//! method takes a few dozen steps whatever the condition number is. With the samples' weights in the diagonal `Ω`, and
//! multipliers `μ` for the constraints `−1 ≤ z ≤ 1`, it solves
//!
//! ```text
//! Ω(y − w) = Dz        Dᵀw = μ⁺ − μ⁻        slack · μ = barrier
//! ```
//!
//! while the barrier falls to zero. With each atom's `Σ μ / slack` in the diagonal `S`, a step solves
//!
//! ```text
//! Ω dw + D dz = residual        Dᵀdw − S dz = target
//! ```
//!
//! where the residual is `Ω(y − w) − Dz`. Eliminating either unknown leaves a banded least-squares problem in the
//! other.

mod band;

pub(super) use band::Band;
use band::BandedSystem;

use super::certificate::{Magnitudes, rounding};
use super::{Certificate, Report, Status};
use crate::signals::{dot, largest_magnitude};
use crate::simd::add_scaled;

/// The limit on Newton steps, several times the few dozen that a solve takes.
const MAX_STEPS: usize = 150;
/// The fraction of the tolerance that the method aims for. The last digits cost about a step each, so four more than
/// were asked for are cheap.
const REFINEMENT: f64 = 1e-4;
/// The number of steps without a better gap after which the method gives up. It is a heuristic.
const PATIENCE: usize = 20;
/// The number of steps without a better gap after which the method stops, once the tolerance is met.
const PATIENCE_WHEN_CONVERGED: usize = 2;
/// The fraction of the way to the boundary that a step goes, which is customary for interior-point methods.
const STEP_FRACTION: f64 = 0.99;
/// The lower limit on Mehrotra's centring parameter, a heuristic that keeps the barrier from collapsing in one step.
const MIN_CENTRING: f64 = 1e-3;
/// The maximum number of entries in the banded system for `dz`, which then takes 4 GiB.
const MAX_DUAL_SYSTEM_ENTRIES: usize = 1 << 29;
/// The largest fraction of the objective that rounding may add to the tolerance. It is a heuristic.
const MAX_ROUNDING_FLOOR: f64 = 1e-10;

/// Appends the solution to `output`. The filters must fit in the signal, and the weights must be near 1 or 0.
pub(super) fn solve(
    y: &[f64],
    weights: Option<&[f64]>,
    band: &Band<'_>,
    tolerance: f64,
    output: &mut Vec<f64>,
) -> Report {
    let mut solver = InteriorPoint::new(band, y, weights);
    let rounding = rounding::<f64>(band.abs_sum(y.len()));
    let magnitudes = Magnitudes::of(y);
    let dual_system_fits = solver.states.len() * band.filters_at(0).len() <= MAX_DUAL_SYSTEM_ENTRIES;
    let mut best = Certificate { gap: f64::INFINITY, ..Certificate::default() };
    let mut report = best.report(Status::Stalled, 0);
    let mut best_denoised = y.to_vec();
    for step in 0..MAX_STEPS {
        let residual = solver.residual();
        let Gaps { certificate, working, sample_gap } = certify(&solver, y, &residual, rounding, magnitudes);
        if working.gap < best.gap {
            let status = if working.meets(tolerance) { Status::Converged } else { Status::Stalled };
            (best, report) = (working, certificate.report(status, step));
            best_denoised.copy_from_slice(&solver.denoised);
        }
        let patience = if report.status == Status::Converged { PATIENCE_WHEN_CONVERGED } else { PATIENCE };
        let is_refined = Certificate { floor: 0.1 * best.floor, ..best }.meets(REFINEMENT * tolerance);
        if is_refined || step >= report.iterations + patience || !certificate.gap.is_finite() {
            break;
        }
        solver.is_high_accuracy |=
            dual_system_fits && sample_gap > REFINEMENT * tolerance * (working.misfit + working.penalty);
        solver.step(&residual);
    }
    output.extend(best_denoised);
    report
}

/// The duality gaps of one iterate.
struct Gaps {
    /// The true certificate, which is reported.
    certificate: Certificate,
    /// The certificate that decides when to stop.
    working: Certificate,
    /// The part of both gaps that is due to the residual.
    sample_gap: f64,
}

/// Computes the duality gaps of the current iterate.
///
/// Under a huge λ, the responses' rounding errors outweigh the objective, and a floor that allowed for them would pass
/// almost any smooth estimate. The complementarity has no such errors, so the working certificate counts it in place of
/// the atoms' gap.
fn certify(solver: &InteriorPoint<'_>, y: &[f64], residual: &[f64], rounding: f64, magnitudes: Magnitudes) -> Gaps {
    let mut atoms = Certificate::default();
    let mut samples = Certificate::default();
    let mut signed = 0.0;
    for (u, state) in solver.responses().zip(&solver.states) {
        atoms.add_atom(state.z.clamp(-1.0, 1.0), u);
        signed += state.z * u;
    }
    if let Some(weights) = solver.weights {
        let max_error = 2.0 * largest_magnitude(&solver.denoised);
        let noise = solver.residual_rounding();
        for (i, &weight) in weights.iter().enumerate() {
            let slope = (residual[i].abs() - noise[i]).max(0.0);
            samples.add_weighted_sample(weight, y[i] - solver.denoised[i], slope, max_error);
        }
    } else {
        (0..y.len()).for_each(|i| samples.add_sample(y[i], solver.denoised[i], residual[i]));
    }
    let whole =
        Certificate { gap: atoms.gap + samples.gap, misfit: samples.misfit, ..atoms }.rounded(rounding, magnitudes);
    let counted = if atoms.gap <= whole.worst_floor { atoms.gap.min(solver.complementarity()) } else { atoms.gap };
    let penalty = signed.max(0.0) + counted;
    let floor = whole.floor.min(MAX_ROUNDING_FLOOR * (whole.misfit + penalty) + magnitudes.squared_rounding());
    let working = Certificate { gap: counted + samples.gap, penalty, floor, ..whole };
    Gaps { certificate: whole, working, sample_gap: samples.gap }
}

/// The weight that a missing sample has within a step. It keeps the system definite, and is too small to change the
/// step.
const MIN_WEIGHT: f64 = 1e-40;

struct InteriorPoint<'a> {
    band: &'a Band<'a>,
    noisy: &'a [f64],
    weights: Option<&'a [f64]>,
    denoised: Vec<f64>,
    /// The variables of each atom, ordered by position and then by filter.
    states: Vec<AtomState>,
    /// Whether `dz` has a solve of its own, at twice the cost. Deriving it from `dw` puts an error of about
    /// `ε ‖D‖² / S` into the residual, which under a huge λ on a long series outgrows the signal.
    is_high_accuracy: bool,
}

impl<'a> InteriorPoint<'a> {
    fn new(band: &'a Band<'a>, noisy: &'a [f64], weights: Option<&'a [f64]>) -> Self {
        let mut solver =
            Self { band, noisy, weights, denoised: noisy.to_vec(), states: Vec::new(), is_high_accuracy: false };
        let responses: Vec<f64> = solver.responses().collect();
        let margin = responses.iter().map(|u| u.abs()).sum::<f64>() / responses.len() as f64;
        solver.states = responses.into_iter().map(|response| AtomState::new(response, margin)).collect();
        solver
    }

    /// Lists each atom's position and filter.
    fn atoms(&self) -> impl Iterator<Item = (usize, &[f64])> {
        let taps = self.band.taps;
        (0..=self.noisy.len() - taps).flat_map(move |position| {
            self.band.filters_at(position).chunks_exact(taps).map(move |filter| (position, filter))
        })
    }

    fn weight(&self, sample: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[sample].max(MIN_WEIGHT))
    }

    /// Returns an entry of `Dᵀw`. Its rounding errors are summed along the series, so for high accuracy it is computed
    /// from the differences to the first sample.
    #[inline(always)]
    fn response(&self, position: usize, filter: &[f64]) -> f64 {
        let w = &self.denoised[position..];
        if !self.is_high_accuracy {
            return dot(filter, w);
        }
        filter.iter().zip(w).map(|(tap, value)| tap * (value - w[0])).sum::<f64>() + self.band.dc_gain(filter) * w[0]
    }

    fn responses(&self) -> impl Iterator<Item = f64> {
        self.atoms().map(|(position, filter)| self.response(position, filter))
    }

    fn complementarity(&self) -> f64 {
        self.states.iter().map(AtomState::complementarity).sum()
    }

    /// Returns `Ω(y − w) − Dz`.
    fn residual(&self) -> Vec<f64> {
        let mut residual: Vec<f64> = self.noisy.iter().zip(&self.denoised).map(|(y, w)| y - w).collect();
        residual.iter_mut().zip(self.weights.unwrap_or_default()).for_each(|(value, weight)| *value *= weight);
        for ((position, filter), state) in self.atoms().zip(&self.states) {
            add_scaled(&mut residual[position..], -state.z, filter);
        }
        residual
    }

    /// Returns the error that the rounding of `z` puts into each entry of the residual. At a missing sample, no change
    /// of `w` can absorb it.
    fn residual_rounding(&self) -> Vec<f64> {
        let mut rounding = vec![0.0; self.noisy.len()];
        for ((position, filter), state) in self.atoms().zip(&self.states) {
            let error = 2.0 * f64::EPSILON * state.z.abs();
            rounding[position..].iter_mut().zip(filter).for_each(|(sum, tap)| *sum += error * tap.abs());
        }
        rounding
    }

    /// Returns the Newton direction `(dw, dz)`. `centring` gives each atom's targets for `slack · multiplier`.
    fn direction(&self, residual: &[f64], centring: impl Fn(usize) -> [f64; 2]) -> (Vec<f64>, Vec<f64>) {
        let weights = || (0..residual.len()).map(|sample| self.weight(sample));
        let start = residual.iter().zip(weights()).map(|(residual, weight)| residual / weight).collect();
        let mut system = BandedSystem::new(start, weights(), self.band.taps);
        let mut targets = Vec::with_capacity(self.states.len());
        for (index, ((position, filter), state)) in self.atoms().zip(&self.states).enumerate() {
            let [upper, lower] = centring(index);
            let target = upper / state.slack[0] - lower / state.slack[1] - self.response(position, filter);
            system.add_row(position, filter, target, state.barrier_curvature().recip());
            targets.push(target);
        }
        let primal = system.solve();
        if self.is_high_accuracy {
            return (primal, self.dual_direction(residual, &targets));
        }
        for (((position, filter), state), target) in self.atoms().zip(&self.states).zip(&mut targets) {
            *target = (dot(filter, &primal[position..]) - *target) / state.barrier_curvature();
        }
        (primal, targets)
    }

    /// Returns `dz = argmin ‖D dz − residual‖² + ‖dz + target / S‖²`, with the two terms weighted by `Ω⁻¹` and by `S`.
    fn dual_direction(&self, residual: &[f64], targets: &[f64]) -> Vec<f64> {
        let taps = self.band.taps;
        let count = self.band.filters;
        let atoms = self.states.len();
        // Unused atoms beyond both ends make every row as wide as the band.
        let padding = (taps - 1) * count;
        let padded = |filler: f64, values: &dyn Fn(usize) -> f64| -> Vec<f64> {
            [vec![filler; padding], (0..atoms).map(values).collect(), vec![filler; padding]].concat()
        };
        let barrier_curvature = padded(1.0, &|j| self.states[j].barrier_curvature());
        let start = padded(0.0, &|j| -targets[j] / barrier_curvature[padding + j]);
        let mut system = BandedSystem::new(start, barrier_curvature.into_iter(), taps * count);
        let mut row = vec![0.0; taps * count];
        for (sample, &target) in residual.iter().enumerate() {
            for (offset, entry) in row.iter_mut().enumerate() {
                let exists = (padding..padding + atoms).contains(&(sample * count + offset));
                let tap = taps - 1 - offset / count;
                *entry = if exists { self.band.filters_at(sample - tap)[offset % count * taps + tap] } else { 0.0 };
            }
            system.add_row(sample * count, &row, target, self.weight(sample).recip());
        }
        system.solve()[padding..][..atoms].to_vec()
    }

    /// Takes one step of Mehrotra's predictor-corrector method.
    fn step(&mut self, residual: &[f64]) {
        let max_step = |changes: &[f64], centring: &dyn Fn(usize) -> [f64; 2]| {
            self.states
                .iter()
                .enumerate()
                .fold(1.0, |max: f64, (j, state)| max.max(state.inverse_max_step(changes[j], centring(j))))
                .recip()
        };
        let (_, predicted) = self.direction(residual, |_| [0.0; 2]);
        let predictor_step = max_step(&predicted, &|_| [0.0; 2]);
        let complementarity = self.complementarity();
        let predicted_complementarity: f64 = self
            .states
            .iter()
            .zip(&predicted)
            .map(|(state, &change)| state.moved(change, [0.0; 2], predictor_step).complementarity())
            .sum();
        let barrier = (predicted_complementarity / complementarity).powi(3).clamp(MIN_CENTRING, 1.0) * complementarity
            / (2 * self.states.len()) as f64;

        let centring = |j: usize| self.states[j].centring(barrier, predicted[j]);
        let (primal, changes) = self.direction(residual, centring);
        let size = STEP_FRACTION * max_step(&changes, &centring);
        add_scaled(&mut self.denoised, size, &primal);
        for ((state, change), predicted) in self.states.iter_mut().zip(changes).zip(predicted) {
            *state = state.moved(change, state.centring(barrier, predicted), size);
        }
    }
}

/// One atom's variables.
///
/// Invariants: `slack = [1 − z, 1 + z]` and the multipliers stay positive, and the multipliers differ by the atom's
/// response, up to rounding. The atom's share of the gap is then at most its complementarity.
#[derive(Clone, Copy)]
struct AtomState {
    slack: [f64; 2],
    multiplier: [f64; 2],
    /// The dual itself, which the slacks would give only to an absolute accuracy.
    z: f64,
}

impl AtomState {
    /// Starts an atom with this response at `z = 0`, with both multipliers at least `margin`.
    fn new(response: f64, margin: f64) -> Self {
        Self { slack: [1.0; 2], multiplier: [margin + response.max(0.0), margin + (-response).max(0.0)], z: 0.0 }
    }

    /// Returns the atom's entry of `S`.
    fn barrier_curvature(&self) -> f64 {
        self.multiplier[0] / self.slack[0] + self.multiplier[1] / self.slack[1]
    }

    fn complementarity(&self) -> f64 {
        dot(&self.slack, &self.multiplier)
    }

    /// Returns the corrector's target for each `slack · multiplier`: the barrier, less the second-order term of the
    /// predictor's `change` in `z`.
    fn centring(&self, barrier: f64, change: f64) -> [f64; 2] {
        let multiplier = self.multiplier_change(change, [0.0; 2]);
        [barrier + change * multiplier[0], barrier - change * multiplier[1]]
    }

    fn multiplier_change(&self, change: f64, centring: [f64; 2]) -> [f64; 2] {
        let Self { slack, multiplier, .. } = self;
        [
            (centring[0] + multiplier[0] * change) / slack[0] - multiplier[0],
            (centring[1] - multiplier[1] * change) / slack[1] - multiplier[1],
        ]
    }

    /// Returns the variables after a step of this size along the direction in which `z` moves by `change`.
    fn moved(&self, change: f64, centring: [f64; 2], size: f64) -> Self {
        let multiplier_change = self.multiplier_change(change, centring);
        Self {
            slack: [self.slack[0] - size * change, self.slack[1] + size * change],
            multiplier: [
                self.multiplier[0] + size * multiplier_change[0],
                self.multiplier[1] + size * multiplier_change[1],
            ],
            z: self.z + size * change,
        }
    }

    /// Returns the reciprocal of the longest step that keeps slacks and multipliers positive.
    fn inverse_max_step(&self, change: f64, centring: [f64; 2]) -> f64 {
        let multiplier_change = self.multiplier_change(change, centring);
        (change / self.slack[0])
            .max(-change / self.slack[1])
            .max(-multiplier_change[0] / self.multiplier[0])
            .max(-multiplier_change[1] / self.multiplier[1])
    }
}
