//! How far apart two gradients are.

use crate::named::named_enum;
use crate::problem::Problem;
use crate::signals::largest_magnitude;

named_enum! {
    /// What a difference between two gradients means.
    pub enum Verdict {
        /// They agree within the tolerance.
        Agree = "agree",
        /// They differ only where the loss has no derivative, or a finite difference crossed such a place.
        Kink = "kink",
        /// They differ because an inner solve stopped too early.
        Unconverged = "unconverged",
        /// One of them is wrong.
        Disagree = "disagree",
    }
}

/// Two gradients that should be equal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The one under test.
    pub tested: &'static str,
    /// The one that it is held to.
    pub reference: &'static str,
    /// The largest difference, over the largest entry. Where kinks explain only some, the largest of the rest.
    pub relative_error: f64,
    /// The error that this pair may have.
    pub tolerance: f64,
    /// The row and column of that difference, from 0.
    pub worst_entry: (usize, usize),
    /// Whether that entry is one of the penalty's parameters, which count as one column, and not a weight.
    pub in_penalty: bool,
    /// What the difference means.
    pub verdict: Verdict,
    /// The evidence for the verdict, unless they agree.
    pub explanation: String,
}

impl Comparison {
    pub(super) fn explained(self, verdict: Verdict, explanation: String) -> Self {
        Self { verdict, explanation, ..self }
    }
}

/// A gradient in a problem's unknowns, or in its weights alone, and what it is called.
pub(super) type Named<'a> = (&'static str, &'a [f64]);

/// Measures the weights and the parameters each against their own kind.
pub(super) struct Yardstick {
    rows: usize,
    weights: usize,
    /// A gradient far below its natural size is all rounding, and has no relative error to speak of.
    floors: [f64; 2],
    /// What gradients are multiplied by to be shown.
    unit: f64,
}

impl Yardstick {
    /// For signals of this `size`, whose estimates are off by about `residual`.
    pub fn new(problem: &Problem, size: f64, residual: f64, unit: f64) -> Self {
        let floor = |values: &[f64]| 1e-3 * residual * size / largest_magnitude(values).max(residual);
        Self {
            rows: problem.weights().nrows(),
            weights: problem.weights().len(),
            floors: problem.unknowns().map(floor),
            unit,
        }
    }

    /// Each entry's difference, and the size that it is measured against.
    pub fn differences(&self, a: &[f64], b: &[f64]) -> Vec<(f64, f64)> {
        let kinds = [0..self.weights, self.weights..a.len()].into_iter().zip(self.floors);
        let of_kind = |(kind, floor): (std::ops::Range<usize>, f64)| {
            let scale = largest_magnitude(&a[kind.clone()]).max(largest_magnitude(&b[kind.clone()]));
            kind.map(move |i| ((a[i] - b[i]).abs(), scale.max(floor).max(f64::MIN_POSITIVE)))
        };
        kinds.flat_map(of_kind).collect()
    }

    pub fn compare(&self, tested: Named<'_>, reference: Named<'_>, tolerance: f64) -> Comparison {
        self.compare_among(tested, reference, tolerance, |_, _| true)
    }

    /// Only the entries that `counts` picks, from their index and by how much they are over the tolerance.
    pub fn compare_among(
        &self,
        (tested, a): Named<'_>,
        (reference, b): Named<'_>,
        tolerance: f64,
        counts: impl Fn(usize, f64) -> bool,
    ) -> Comparison {
        let (mut worst, mut relative_error) = (0, 0.0);
        for (i, (difference, scale)) in self.differences(a, b).into_iter().enumerate() {
            if difference / scale > relative_error && counts(i, difference - tolerance * scale) {
                (worst, relative_error) = (i, difference / scale);
            }
        }
        let in_penalty = worst >= self.weights;
        let worst_entry = if in_penalty { (worst - self.weights, 0) } else { (worst % self.rows, worst / self.rows) };
        let (verdict, explanation) = if relative_error <= tolerance {
            (Verdict::Agree, String::new())
        } else {
            (Verdict::Disagree, format!("{:.9e} against {:.9e}", a[worst] * self.unit, b[worst] * self.unit))
        };
        Comparison { tested, reference, relative_error, tolerance, worst_entry, in_penalty, verdict, explanation }
    }
}
