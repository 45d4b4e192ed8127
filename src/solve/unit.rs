//! Keeping the arithmetic within the range of floating point.

use std::ops::RangeInclusive;

use super::{Report, Solution};
use crate::problem::Problem;
use crate::signals::{Signals, largest_magnitude};

/// Magnitudes whose squares and cubes `f32` holds with room to spare.
const ORDINARY: RangeInclusive<f64> = 1e-8..=1e8;

/// Whether `f32` can work with the dictionary's weights, or with the signals.
pub(super) fn is_ordinary(values: &[f64]) -> bool {
    let size = largest_magnitude(values);
    size == 0.0 || ORDINARY.contains(&size)
}

/// A power of two. Dividing both `D` and `y` by it divides `ŵ` by it, and changes no digit.
#[derive(Clone, Copy)]
pub(crate) struct Unit(pub f64);

impl Unit {
    /// `None` if the numbers will do as they are, or if it is not known how the problem scales.
    pub fn of(problem: &Problem, noisy: &Signals) -> Option<Self> {
        let weights = problem.dictionary().filter(|_| problem.is_plain())?.weights.as_slice();
        let sizes = [weights, noisy.values()].map(largest_magnitude).into_iter().filter(|size| size.is_normal());
        let octaves: Vec<f64> = sizes.map(f64::log2).collect();
        let unit = (octaves.iter().sum::<f64>() / octaves.len().max(1) as f64).round().exp2();
        (!ORDINARY.contains(&unit)).then_some(Self(unit))
    }

    pub fn divide_weights(self, problem: &Problem) -> Problem {
        let mut divided = problem.clone();
        divided.unknowns_mut().for_each(|weight| *weight /= self.0);
        divided
    }

    pub fn divide(self, signals: &Signals) -> Signals {
        signals.map(|value| value / self.0)
    }

    pub fn restore(self, Solution { denoised, reports }: Solution) -> Solution {
        let square = self.0 * self.0;
        let restore =
            |report: Report| Report { gap: report.gap * square, objective: report.objective * square, ..report };
        Solution { denoised: denoised.map(|value| value * self.0), reports: reports.into_iter().map(restore).collect() }
    }
}
