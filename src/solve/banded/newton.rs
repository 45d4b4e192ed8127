//! Newton steps on the conditions `Ω(y − w) = Dz`, `Dᵀw = λ⁺ − λ⁻` and `slack · λ = barrier`.
//!
//! With each atom's stiffness in the diagonal `S`, a step solves `Ω dw + D dz = mismatch` and
//! `Dᵀdw − S dz = target`. Eliminating either unknown leaves a banded least-squares problem in the other.

use super::band::Band;
use super::bounds::Bounds;
use super::system::BandedSystem;
use crate::signals::dot;
use crate::simd::add_scaled;

/// Stands in for the weight of a gap within a step, and is too small to change it.
const LEAST_WEIGHT: f64 = 1e-40;

pub(super) struct InteriorPoint<'a> {
    band: &'a Band<'a>,
    noisy: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub denoised: Vec<f64>,
    /// By position, then by filter.
    pub bounds: Vec<Bounds>,
    /// Whether `dz` has a solve of its own, at twice the cost. Taking it from `dw` puts an error of about
    /// `ε ‖D‖² / S` into the mismatch, which under a huge λ on a long series outgrows the signal.
    pub is_careful: bool,
}

impl<'a> InteriorPoint<'a> {
    pub fn new(band: &'a Band<'a>, noisy: &'a [f64], weights: Option<&'a [f64]>) -> Self {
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

    pub fn responses(&self) -> impl Iterator<Item = f64> {
        self.atoms().map(|(at, filter)| self.response(at, filter))
    }

    pub fn complementarity(&self) -> f64 {
        self.bounds.iter().map(Bounds::complementarity).sum()
    }

    /// `Ω(y − w) − Dz`
    pub fn mismatch(&self) -> Vec<f64> {
        let mut mismatch: Vec<f64> = self.noisy.iter().zip(&self.denoised).map(|(y, w)| y - w).collect();
        mismatch.iter_mut().zip(self.weights.unwrap_or_default()).for_each(|(residual, weight)| *residual *= weight);
        self.atoms()
            .zip(&self.bounds)
            .for_each(|((at, filter), bounds)| add_scaled(&mut mismatch[at..], -bounds.z, filter));
        mismatch
    }

    /// What the last digits of `z` put into each entry of the mismatch. At a gap, nothing else can take that up.
    pub fn rounding_of_mismatch(&self) -> Vec<f64> {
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
    pub fn step(&mut self, mismatch: &[f64]) {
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
