//! Rescaling a problem so that its arithmetic stays within the range of floating point.

use std::ops::RangeInclusive;

use super::Solution;
use crate::problem::Problem;
use crate::signals::{Signals, largest_magnitude};

/// The magnitudes whose squares and cubes `f32` holds with room to spare.
const MODERATE: RangeInclusive<f64> = 1e-8..=1e8;

/// Whether `f32` can work with these weights or signals.
pub(super) fn fits_f32(values: &[f64]) -> bool {
    let magnitude = largest_magnitude(values);
    magnitude == 0.0 || MODERATE.contains(&magnitude)
}

/// A power of two. Dividing both `D` and `y` by it divides `ŵ` by it, and changes no digit.
#[derive(Clone, Copy)]
pub(crate) struct Scale(pub f64);

impl Scale {
    /// The geometric mean of the magnitudes of `D` and `y`. It is `None` if that is moderate, or if the problem is not
    /// the paper's, for which alone it is known how the solution scales.
    pub fn of(problem: &Problem, noisy: &Signals) -> Option<Self> {
        let weights = problem.dictionary().filter(|_| problem.is_plain())?.weights.as_slice();
        let magnitudes = [weights, noisy.values()].map(largest_magnitude).into_iter().filter(|size| size.is_normal());
        let octaves: Vec<f64> = magnitudes.map(f64::log2).collect();
        let scale = (octaves.iter().sum::<f64>() / octaves.len().max(1) as f64).round().exp2();
        (!MODERATE.contains(&scale)).then_some(Self(scale))
    }

    pub fn divide_weights(self, problem: &Problem) -> Problem {
        let mut divided = problem.clone();
        divided.unknowns_mut().for_each(|weight| *weight /= self.0);
        divided
    }

    pub fn divide(self, signals: &Signals) -> Signals {
        signals.map(|value| value / self.0)
    }

    /// The solution of the original problem, from that of the divided one.
    pub fn undo(self, Solution { denoised, mut reports }: Solution) -> Solution {
        for report in &mut reports {
            report.gap *= self.0 * self.0;
            report.objective *= self.0 * self.0;
        }
        Solution { denoised: denoised.map(|value| value * self.0), reports }
    }
}
