//! The learning curve of a training run, which checkpoints and models keep.

use serde::{Deserialize, Serialize};

use super::descent::Step;

/// A history has a point at the start, and at most this many after it. Each costs a pass over the validation signals.
const POINTS: usize = 40;

/// The state of a training run after some steps. Losses and gradients are in the data's units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryPoint {
    /// The number of steps taken.
    pub step: usize,
    /// The mean loss of the batches since the previous point. Step 0 has none.
    pub training_loss: Option<f64>,
    /// The loss of the current dictionary on held-out signals, from a rough solve. It is `None` if that solve overflowed.
    pub validation_loss: Option<f64>,
    /// The mean norm of the batches' gradients in the weights, since the previous point. Step 0 has none.
    pub gradient_norm: Option<f64>,
    /// The [products with `D`](crate::DerivativeReport::products) that all the gradients so far have taken.
    pub products: u64,
}

/// The points so far, and the sums over the steps since the last. Its keys are part of the checkpoint format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct History {
    pub points: Vec<HistoryPoint>,
    steps: usize,
    loss_sum: f64,
    gradient_norm_sum: f64,
    products: u64,
}

impl History {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Tells whether a run of `total_steps` has a point after this many steps. It has one at its end too.
    pub fn is_due(step: usize, total_steps: usize) -> bool {
        step.is_multiple_of(total_steps.div_ceil(POINTS))
    }

    pub fn add_step(&mut self, step: &Step) {
        self.steps += 1;
        // JSON cannot hold the infinity that a diverging run may reach.
        self.loss_sum = (self.loss_sum + step.batch_loss).min(f64::MAX);
        self.gradient_norm_sum = (self.gradient_norm_sum + step.gradient_norm).min(f64::MAX);
        self.products = self.products.saturating_add(step.counts.products);
    }

    pub fn add_point(&mut self, step: usize, validation_loss: Option<f64>) {
        let mean = |sum: f64| (self.steps > 0).then(|| sum / self.steps as f64);
        let (training_loss, gradient_norm) = (mean(self.loss_sum), mean(self.gradient_norm_sum));
        self.points.push(HistoryPoint { step, training_loss, validation_loss, gradient_norm, products: self.products });
        (self.steps, self.loss_sum, self.gradient_norm_sum) = (0, 0.0, 0.0);
    }
}
