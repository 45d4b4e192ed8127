//! A primal-dual interior-point method for filters on a series, in time linear in its length.
//!
//! FISTA stalls on higher differences of a long series, whose condition number grows as a power of
//! its length. Newton's method takes a few dozen steps whatever that is.

use super::certificate::{Magnitudes, rounding};
use super::{Certificate, Report, Status};
use crate::signals::{Matrix, dot};
use crate::simd::add_scaled;

const MOST_STEPS: usize = 150;

/// An atom's distances to the bounds `1` and `−1` of its dual, and their multipliers.
#[derive(Clone, Copy)]
struct Bounds {
    slack: [f64; 2],
    multiplier: [f64; 2],
    /// The dual itself, which the slacks would give only to an absolute accuracy.
    z: f64,
}

impl Bounds {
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

struct InteriorPoint<'a> {
    filters: &'a Matrix,
    noisy: &'a [f64],
    denoised: Vec<f64>,
    /// By position, then by filter.
    bounds: Vec<Bounds>,
}

impl InteriorPoint<'_> {
    /// Each atom's position and filter.
    fn atoms(&self) -> impl Iterator<Item = (usize, &[f64])> {
        let taps = self.filters.nrows();
        (0..=self.noisy.len() - taps)
            .flat_map(move |at| self.filters.as_slice().chunks_exact(taps).map(move |filter| (at, filter)))
    }

    /// `y − Dz − w`
    fn mismatch(&self) -> Vec<f64> {
        let mut mismatch: Vec<f64> = self.noisy.iter().zip(&self.denoised).map(|(y, w)| y - w).collect();
        self.atoms()
            .zip(&self.bounds)
            .for_each(|((at, filter), bounds)| add_scaled(&mut mismatch[at..], -bounds.z, filter));
        mismatch
    }

    fn certificate(&self, mismatch: &[f64]) -> Certificate {
        let mut certificate = Certificate::default();
        for ((at, filter), bounds) in self.atoms().zip(&self.bounds) {
            certificate.add_atom(bounds.z.clamp(-1.0, 1.0), dot(filter, &self.denoised[at..]));
        }
        (0..mismatch.len()).for_each(|i| certificate.add_sample(self.noisy[i], self.denoised[i], mismatch[i]));
        certificate
    }

    /// The Newton direction in `w` and in `z`.
    fn direction(&self, mismatch: &[f64], aims: impl Fn(usize) -> [f64; 2]) -> (Vec<f64>, Vec<f64>) {
        let mut system = BandedSystem::new(mismatch, self.filters.nrows());
        let mut changes = Vec::with_capacity(self.bounds.len());
        for (index, ((at, filter), bounds)) in self.atoms().zip(&self.bounds).enumerate() {
            let [upper, lower] = aims(index);
            let target = upper / bounds.slack[0] - lower / bounds.slack[1] - dot(filter, &self.denoised[at..]);
            system.add_row(at, filter, target, bounds.stiffness().recip());
            changes.push(target);
        }
        let primal = system.solve();
        for (((at, filter), bounds), change) in self.atoms().zip(&self.bounds).zip(&mut changes) {
            *change = (dot(filter, &primal[at..]) - *change) / bounds.stiffness();
        }
        (primal, changes)
    }

    /// One step of Mehrotra's predictor and corrector.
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
        let now: f64 = self.bounds.iter().map(Bounds::complementarity).sum();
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

/// Appends the solution to `output`. The filters must fit in the signal.
pub(super) fn solve(y: &[f64], filters: &Matrix, tolerance: f64, output: &mut Vec<f64>) -> Report {
    let mut solver = InteriorPoint { filters, noisy: y, denoised: y.to_vec(), bounds: Vec::new() };
    let responses: Vec<f64> = solver.atoms().map(|(at, filter)| dot(filter, &y[at..])).collect();
    let margin = responses.iter().map(|u| u.abs()).sum::<f64>() / responses.len() as f64;
    let start = |u: f64| Bounds { slack: [1.0; 2], multiplier: [margin + u.max(0.0), margin + (-u).max(0.0)], z: 0.0 };
    solver.bounds = responses.into_iter().map(start).collect();

    let rounding = rounding::<f64>(filters.abs().sum() * y.len() as f64);
    let magnitudes = Magnitudes::of(y);
    let (mut best, mut best_denoised, mut best_step) =
        (solver.certificate(&solver.mismatch()).rounded(rounding, magnitudes), y.to_vec(), 0);
    for step in 0..MOST_STEPS {
        let mismatch = solver.mismatch();
        let certificate = solver.certificate(&mismatch).rounded(rounding, magnitudes);
        if certificate.gap < best.gap {
            (best, best_step) = (certificate, step);
            best_denoised.copy_from_slice(&solver.denoised);
        }
        // The last digits cost a step each, so a few more than were asked for are cheap.
        let patience = if best.meets(tolerance) { 2 } else { 20 };
        if (Certificate { floor: 0.1 * best.floor, ..best }).meets(1e-4 * tolerance)
            || step >= best_step + patience
            || !certificate.gap.is_finite()
        {
            break;
        }
        solver.step(&mismatch);
    }
    output.extend(best_denoised);
    best.report(if best.meets(tolerance) { Status::Converged } else { Status::Stalled }, best_step)
}

/// `min ‖x − start‖² + Σ weight · (⟨row, x⟩ − target)²`, by Givens rotations without square roots
/// (Gentleman). The weights span thirty orders of magnitude, which normal equations do not survive.
struct BandedSystem {
    width: usize,
    /// For each sample: its diagonal weight, then its row of the unit upper triangle.
    band: Vec<f64>,
    values: Vec<f64>,
    row: Vec<f64>,
}

impl BandedSystem {
    fn new(start: &[f64], width: usize) -> Self {
        let mut band = vec![0.0; start.len() * width];
        band.iter_mut().step_by(width).for_each(|diagonal| *diagonal = 1.0);
        Self { width, band, values: start.to_vec(), row: vec![0.0; width] }
    }

    /// Rows must come in order of position, so that nothing fills in outside the band.
    fn add_row(&mut self, at: usize, filter: &[f64], mut target: f64, mut weight: f64) {
        self.row.copy_from_slice(filter);
        for (tap, (line, value)) in self.band[at * self.width..]
            .chunks_exact_mut(self.width)
            .zip(&mut self.values[at..at + self.width])
            .enumerate()
        {
            let pivot = self.row[tap];
            let diagonal = line[0] + weight * pivot * pivot;
            let (keep, take) = (line[0] / diagonal, weight * pivot / diagonal);
            line[0] = diagonal;
            weight *= keep;
            for (upper, entry) in line[1..].iter_mut().zip(&mut self.row[tap + 1..]) {
                (*upper, *entry) = (keep * *upper + take * *entry, *entry - pivot * *upper);
            }
            (*value, target) = (keep * *value + take * target, target - pivot * *value);
        }
    }

    fn solve(mut self) -> Vec<f64> {
        for (index, line) in self.band.chunks_exact(self.width).enumerate().rev() {
            self.values[index] -= dot(&line[1..], &self.values[index + 1..]);
        }
        self.values
    }
}
