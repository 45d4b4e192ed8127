//! Balancing the primal step τ against the dual step η/τ, where there is no momentum.
//!
//! The best τ makes both cover their distance in the same time, and is found from how far each has lately
//! moved (Applegate et al. 2021, "Practical large-scale linear programming using primal-dual hybrid
//! gradient"). It changes ever more rarely, so that the iteration has time to converge in between.

use crate::signals::squared_distance;

pub(super) struct Balance {
    due_at: usize,
    w: Vec<f64>,
    z: Vec<f64>,
}

impl Balance {
    pub fn new(w: &[f64], z: &[f64]) -> Self {
        Self { due_at: 16, w: w.to_vec(), z: z.to_vec() }
    }

    /// The next τ, if one is due after this count of iterations.
    pub fn adjust(&mut self, count: usize, [w, z]: [&[f64]; 2], eta: f64, tau: f64) -> Option<f64> {
        if count < self.due_at {
            return None;
        }
        let wanted = (eta * squared_distance(w, &self.w) / squared_distance(z, &self.z)).sqrt();
        *self = Self { due_at: count * 3 / 2, ..Self::new(w, z) };
        (!wanted.is_nan()).then(|| tau * (wanted / tau).clamp(1.0 / 16.0, 16.0).sqrt())
    }
}
