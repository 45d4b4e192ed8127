//! One atom's variables in the interior-point method.
//!
//! Invariants: `slack = [1 − z, 1 + z]` and the multipliers stay positive, and the multipliers differ by
//! the atom's response, up to rounding. The atom's share of the gap is then at most its complementarity.

use crate::signals::dot;

/// An atom's distances to the bounds `1` and `−1` of its dual, and their multipliers.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub slack: [f64; 2],
    multiplier: [f64; 2],
    /// The dual itself, which the slacks would give only to an absolute accuracy.
    pub z: f64,
}

impl Bounds {
    /// In the middle of the box, for an atom with this response.
    pub fn new(response: f64, margin: f64) -> Self {
        Self { slack: [1.0; 2], multiplier: [margin + response.max(0.0), margin + (-response).max(0.0)], z: 0.0 }
    }

    pub fn stiffness(&self) -> f64 {
        self.multiplier[0] / self.slack[0] + self.multiplier[1] / self.slack[1]
    }

    pub fn complementarity(&self) -> f64 {
        dot(&self.slack, &self.multiplier)
    }

    /// What each product `slack · multiplier` should become, less the predictor's second-order term.
    pub fn aims(&self, barrier: f64, change: f64) -> [f64; 2] {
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

    pub fn moved(&self, change: f64, aims: [f64; 2], size: f64) -> Self {
        let by = self.multiplier_change(change, aims);
        Self {
            slack: [self.slack[0] - size * change, self.slack[1] + size * change],
            multiplier: [self.multiplier[0] + size * by[0], self.multiplier[1] + size * by[1]],
            z: self.z + size * change,
        }
    }

    /// The inverse of the longest step that keeps slacks and multipliers positive.
    pub fn urgency(&self, change: f64, aims: [f64; 2]) -> f64 {
        let by = self.multiplier_change(change, aims);
        (change / self.slack[0])
            .max(-change / self.slack[1])
            .max(-by[0] / self.multiplier[0])
            .max(-by[1] / self.multiplier[1])
    }
}
