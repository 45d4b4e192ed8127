//! A primal-dual interior-point method for filters on a series, in time linear in its length (Kim, Koh, Boyd
//! and Gorinevsky 2009, SIAM Review 51; the steps are Mehrotra's, 1992, SIAM J. Optim. 2).
//!
//! FISTA stalls on higher differences of a long series, whose condition number grows as a power of
//! its length. Newton's method takes a few dozen steps whatever that is.

mod band;

pub(super) use band::Band;
use band::BandedSystem;

use super::certificate::{Magnitudes, rounding};
use super::{Certificate, Report, Status};
use crate::signals::{dot, largest_magnitude};
use crate::simd::add_scaled;

const MOST_STEPS: usize = 150;
/// The most values in the band of a careful step, which has a row and a column for every filter.
const MOST_FOR_CARE: usize = 1 << 29;
/// The share of the objective that rounding may add to the tolerance.
const FINEST: f64 = 1e-10;

/// Appends the solution to `output`. The filters must fit in the signal, and the weights be near 1 or 0.
pub(super) fn solve(
    y: &[f64],
    weights: Option<&[f64]>,
    band: &Band<'_>,
    tolerance: f64,
    output: &mut Vec<f64>,
) -> Report {
    let mut solver = InteriorPoint::new(band, y, weights);
    let (rounding, magnitudes) = (rounding::<f64>(band.mass(y.len())), Magnitudes::of(y));
    let may_take_care = solver.bounds.len() * band.at(0).len() <= MOST_FOR_CARE;
    let mut best = Certificate { gap: f64::INFINITY, ..Certificate::default() };
    let (mut report, mut best_denoised) = (best.report(Status::Stalled, 0), y.to_vec());
    for step in 0..MOST_STEPS {
        let mismatch = solver.mismatch();
        let (certificate, working, by_samples) = certify(&solver, y, &mismatch, rounding, magnitudes);
        if working.gap < best.gap {
            let status = if working.meets(tolerance) { Status::Converged } else { Status::Stalled };
            (best, report) = (working, certificate.report(status, step));
            best_denoised.copy_from_slice(&solver.denoised);
        }
        // The last digits cost a step each, so a few more than were asked for are cheap.
        let patience = if report.status == Status::Converged { 2 } else { 20 };
        let is_polished = Certificate { floor: 0.1 * best.floor, ..best }.meets(1e-4 * tolerance);
        if is_polished || step >= report.iterations + patience || !certificate.gap.is_finite() {
            break;
        }
        solver.is_careful |= may_take_care && by_samples > 1e-4 * tolerance * (working.misfit + working.penalty);
        solver.step(&mismatch);
    }
    output.extend(best_denoised);
    report
}

/// The true certificate, the one that steers the method, and the mismatch's share of both gaps.
///
/// Under a huge λ, the responses' rounding errors outweigh the objective, and a floor that allowed for them
/// would pass almost any smooth estimate. The complementarity has no such errors, so it stands in for them.
fn certify(
    solver: &InteriorPoint<'_>,
    y: &[f64],
    mismatch: &[f64],
    rounding: f64,
    magnitudes: Magnitudes,
) -> (Certificate, Certificate, f64) {
    let (mut atoms, mut samples, mut signed) = (Certificate::default(), Certificate::default(), 0.0);
    for (u, bounds) in solver.responses().zip(&solver.bounds) {
        atoms.add_atom(bounds.z.clamp(-1.0, 1.0), u);
        signed += bounds.z * u;
    }
    if let Some(weights) = solver.weights {
        let (reach, noise) = (2.0 * largest_magnitude(&solver.denoised), solver.rounding_of_mismatch());
        for (i, &weight) in weights.iter().enumerate() {
            let slope = (mismatch[i].abs() - noise[i]).max(0.0);
            samples.add_weighted_sample(weight, y[i] - solver.denoised[i], slope, reach);
        }
    } else {
        (0..y.len()).for_each(|i| samples.add_sample(y[i], solver.denoised[i], mismatch[i]));
    }
    let whole =
        Certificate { gap: atoms.gap + samples.gap, misfit: samples.misfit, ..atoms }.rounded(rounding, magnitudes);
    let counted = if atoms.gap <= whole.worst_floor { atoms.gap.min(solver.complementarity()) } else { atoms.gap };
    let penalty = signed.max(0.0) + counted;
    let floor = whole.floor.min(FINEST * (whole.misfit + penalty) + magnitudes.squared_rounding());
    (whole, Certificate { gap: counted + samples.gap, penalty, floor, ..whole }, samples.gap)
}

/// Stands in for the weight of a gap within a step, and is too small to change it.
const LEAST_WEIGHT: f64 = 1e-40;

struct InteriorPoint<'a> {
    band: &'a Band<'a>,
    noisy: &'a [f64],
    weights: Option<&'a [f64]>,
    denoised: Vec<f64>,
    /// By position, then by filter.
    bounds: Vec<Bounds>,
    /// Whether `dz` has a solve of its own, at twice the cost. Taking it from `dw` puts an error of about
    /// `ε ‖D‖² / S` into the mismatch, which under a huge λ on a long series outgrows the signal.
    is_careful: bool,
}

impl<'a> InteriorPoint<'a> {
    fn new(band: &'a Band<'a>, noisy: &'a [f64], weights: Option<&'a [f64]>) -> Self {
        let mut solver = Self { band, noisy, weights, denoised: noisy.to_vec(), bounds: Vec::new(), is_careful: false };
        let responses: Vec<f64> = solver.responses().collect();
        let margin = responses.iter().map(|u| u.abs()).sum::<f64>() / responses.len() as f64;
        solver.bounds = responses.into_iter().map(|response| Bounds::new(response, margin)).collect();
        solver
    }

    /// Each atom's position and filter.
    fn atoms(&self) -> impl Iterator<Item = (usize, &[f64])> {
        let taps = self.band.taps;
        (0..=self.noisy.len() - taps)
            .flat_map(move |at| self.band.at(at).chunks_exact(taps).map(move |filter| (at, filter)))
    }

    fn weight(&self, sample: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[sample].max(LEAST_WEIGHT))
    }

    /// An entry of `Dᵀw`. Rounding errors in it are summed along the series, so with care it is taken
    /// around the local level.
    #[inline(always)]
    fn response(&self, at: usize, filter: &[f64]) -> f64 {
        let w = &self.denoised[at..];
        if !self.is_careful {
            return dot(filter, w);
        }
        filter.iter().zip(w).map(|(tap, value)| tap * (value - w[0])).sum::<f64>() + self.band.gain(filter) * w[0]
    }

    fn responses(&self) -> impl Iterator<Item = f64> {
        self.atoms().map(|(at, filter)| self.response(at, filter))
    }

    fn complementarity(&self) -> f64 {
        self.bounds.iter().map(Bounds::complementarity).sum()
    }

    /// `Ω(y − w) − Dz`
    fn mismatch(&self) -> Vec<f64> {
        let mut mismatch: Vec<f64> = self.noisy.iter().zip(&self.denoised).map(|(y, w)| y - w).collect();
        mismatch.iter_mut().zip(self.weights.unwrap_or_default()).for_each(|(residual, weight)| *residual *= weight);
        self.atoms()
            .zip(&self.bounds)
            .for_each(|((at, filter), bounds)| add_scaled(&mut mismatch[at..], -bounds.z, filter));
        mismatch
    }

    /// What the last digits of `z` put into each entry of the mismatch. At a gap, nothing else can take that up.
    fn rounding_of_mismatch(&self) -> Vec<f64> {
        let mut rounding = vec![0.0; self.noisy.len()];
        for ((at, filter), bounds) in self.atoms().zip(&self.bounds) {
            let error = 2.0 * f64::EPSILON * bounds.z.abs();
            rounding[at..].iter_mut().zip(filter).for_each(|(sum, tap)| *sum += error * tap.abs());
        }
        rounding
    }

    /// The Newton direction in `w` and in `z`.
    fn direction(&self, mismatch: &[f64], aims: impl Fn(usize) -> [f64; 2]) -> (Vec<f64>, Vec<f64>) {
        let weights = || (0..mismatch.len()).map(|sample| self.weight(sample));
        let start = mismatch.iter().zip(weights()).map(|(mismatch, weight)| mismatch / weight).collect();
        let mut system = BandedSystem::new(start, weights(), self.band.taps);
        let mut targets = Vec::with_capacity(self.bounds.len());
        for (index, ((at, filter), bounds)) in self.atoms().zip(&self.bounds).enumerate() {
            let [upper, lower] = aims(index);
            let target = upper / bounds.slack[0] - lower / bounds.slack[1] - self.response(at, filter);
            system.add_row(at, filter, target, bounds.stiffness().recip());
            targets.push(target);
        }
        let primal = system.solve();
        if self.is_careful {
            return (primal, self.dual_direction(mismatch, &targets));
        }
        for (((at, filter), bounds), target) in self.atoms().zip(&self.bounds).zip(&mut targets) {
            *target = (dot(filter, &primal[at..]) - *target) / bounds.stiffness();
        }
        (primal, targets)
    }

    /// `argmin ‖D dz − mismatch‖² + ‖dz + target / S‖²` weighted by `Ω⁻¹` and by `S`, with a row for each sample.
    fn dual_direction(&self, mismatch: &[f64], targets: &[f64]) -> Vec<f64> {
        let (taps, count, atoms) = (self.band.taps, self.band.filters, self.bounds.len());
        // Unused atoms beyond both ends make every row as wide as the band.
        let padding = (taps - 1) * count;
        let padded = |filler: f64, values: &dyn Fn(usize) -> f64| -> Vec<f64> {
            [vec![filler; padding], (0..atoms).map(values).collect(), vec![filler; padding]].concat()
        };
        let stiffness = padded(1.0, &|j| self.bounds[j].stiffness());
        let start = padded(0.0, &|j| -targets[j] / stiffness[padding + j]);
        let (mut system, mut row) =
            (BandedSystem::new(start, stiffness.into_iter(), taps * count), vec![0.0; taps * count]);
        for (sample, &target) in mismatch.iter().enumerate() {
            for (offset, entry) in row.iter_mut().enumerate() {
                let exists = (padding..padding + atoms).contains(&(sample * count + offset));
                let tap = taps - 1 - offset / count;
                *entry = if exists { self.band.at(sample - tap)[offset % count * taps + tap] } else { 0.0 };
            }
            system.add_row(sample * count, &row, target, self.weight(sample).recip());
        }
        system.solve()[padding..][..atoms].to_vec()
    }

    /// One step of Mehrotra's predictor and corrector, which stops 1% short of the bounds.
    fn step(&mut self, mismatch: &[f64]) {
        let longest = |changes: &[f64], aims: &dyn Fn(usize) -> [f64; 2]| {
            self.bounds
                .iter()
                .enumerate()
                .fold(1.0, |most: f64, (j, bounds)| most.max(bounds.urgency(changes[j], aims(j))))
                .recip()
        };
        let (_, predicted) = self.direction(mismatch, |_| [0.0; 2]);
        let reach = longest(&predicted, &|_| [0.0; 2]);
        let now = self.complementarity();
        let then: f64 = self
            .bounds
            .iter()
            .zip(&predicted)
            .map(|(bounds, &change)| bounds.moved(change, [0.0; 2], reach).complementarity())
            .sum();
        let barrier = (then / now).powi(3).clamp(1e-3, 1.0) * now / (2 * self.bounds.len()) as f64;

        let aims = |j: usize| self.bounds[j].aims(barrier, predicted[j]);
        let (primal, changes) = self.direction(mismatch, aims);
        let size = 0.99 * longest(&changes, &aims);
        add_scaled(&mut self.denoised, size, &primal);
        for ((bounds, change), predicted) in self.bounds.iter_mut().zip(changes).zip(predicted) {
            *bounds = bounds.moved(change, bounds.aims(barrier, predicted), size);
        }
    }
}

/// An atom's distances to the bounds `1` and `−1` of its dual, and their multipliers.
#[derive(Clone, Copy)]
struct Bounds {
    slack: [f64; 2],
    multiplier: [f64; 2],
    /// The dual itself, which the slacks would give only to an absolute accuracy.
    z: f64,
}

impl Bounds {
    /// In the middle of the box, for an atom with this response.
    fn new(response: f64, margin: f64) -> Self {
        Self { slack: [1.0; 2], multiplier: [margin + response.max(0.0), margin + (-response).max(0.0)], z: 0.0 }
    }

    fn stiffness(&self) -> f64 {
        self.multiplier[0] / self.slack[0] + self.multiplier[1] / self.slack[1]
    }

    fn complementarity(&self) -> f64 {
        dot(&self.slack, &self.multiplier)
    }

    /// What each product `slack · multiplier` should become, less the predictor's second-order term.
    fn aims(&self, barrier: f64, change: f64) -> [f64; 2] {
        let multiplier = self.multiplier_change(change, [0.0; 2]);
        [barrier + change * multiplier[0], barrier - change * multiplier[1]]
    }

    fn multiplier_change(&self, change: f64, aims: [f64; 2]) -> [f64; 2] {
        let Self { slack, multiplier, .. } = self;
        [
            (aims[0] + multiplier[0] * change) / slack[0] - multiplier[0],
            (aims[1] - multiplier[1] * change) / slack[1] - multiplier[1],
        ]
    }

    fn moved(&self, change: f64, aims: [f64; 2], size: f64) -> Self {
        let by = self.multiplier_change(change, aims);
        Self {
            slack: [self.slack[0] - size * change, self.slack[1] + size * change],
            multiplier: [self.multiplier[0] + size * by[0], self.multiplier[1] + size * by[1]],
            z: self.z + size * change,
        }
    }

    /// The inverse of the longest step that keeps slacks and multipliers positive.
    fn urgency(&self, change: f64, aims: [f64; 2]) -> f64 {
        let by = self.multiplier_change(change, aims);
        (change / self.slack[0])
            .max(-change / self.slack[1])
            .max(-by[0] / self.multiplier[0])
            .max(-by[1] / self.multiplier[1])
    }
}
