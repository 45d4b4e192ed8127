//! The training loop, which is projected stochastic gradient descent with or without Adam.
//!
//! ```text
//! θ ← Π(θ − ηₜ dₜ)
//! ```
//!
//! An [`Objective`] gives the direction `dₜ` and the projection `Π`, and its stages give the step size `ηₜ`. Everything
//! that changes is in the [`State`], and random numbers depend only on the step, so a saved state resumes exactly.

use serde::{Deserialize, Serialize};

use super::Settings;
use super::recipe::Stage;
use crate::error::{Error, Result};
use crate::gradient::Gradient;
use crate::linear::scaled;
use crate::operator::columns;
use crate::signals::{Matrix, Shape, Signals, is_usable};
use crate::solve::Status;

/// The monitoring loss is checked up to this many times in a stage, and this many steps apart or more, since a check
/// costs several steps. Both values are heuristics.
const CHECKS_PER_STAGE: usize = 8;
const MIN_STEPS_PER_CHECK: usize = 25;
/// The last stage stops early when more than this many checks in a row bring no improvement. It is a heuristic.
const PATIENCE: usize = 4;
/// Adam's decay rates (Kingma and Ba 2015). Their `β₂` of 0.999 would remember for longer than most stages last.
const BETA_1: f64 = 0.9;
const BETA_2: f64 = 0.99;

/// What the loop minimises: the loss of a dictionary that is learned from scratch, or that of a given problem.
pub(super) trait Objective {
    /// The thing that is learned.
    type Point: Clone;

    fn stages(&self) -> &[Stage];

    fn unknowns(point: &mut Self::Point) -> impl Iterator<Item = &mut f64>;

    fn new_optimiser(&self, point: &Self::Point) -> Optimiser;

    /// Prepares the point for a stage, and tells whether its loss can no longer be compared with earlier ones.
    fn begin_stage(&self, _: &mut Self::Point, _: &Stage) -> Result<bool> {
        Ok(false)
    }

    /// Returns a point of the user's that the last stage must improve on, if there is one.
    fn point_to_beat(&self) -> Option<&Self::Point> {
        None
    }

    /// Computes the state's next step, which lies in the stage of this index, and updates the state's optimiser.
    fn next_step(&self, state: &mut State<Self::Point>, stage: usize) -> Result<Step>;

    /// Removes unneeded atoms at the end of a stage that [prunes](Stage::prunes).
    fn prune(&self, _: &mut Self::Point, _will_prune_again: bool) -> Result<()> {
        Ok(())
    }

    fn project(&self, point: &mut Self::Point, will_prune: bool);

    /// Returns the loss by which the best point is chosen, or `None` if the last point is wanted.
    fn monitoring_loss(&self, point: &Self::Point, in_last_stage: bool) -> Result<Option<f64>>;

    fn total_steps(&self) -> usize {
        self.stages().iter().map(|stage| stage.steps).sum()
    }
}

pub(super) struct Step {
    /// What is subtracted from the unknowns, in their order, for a step size of 1.
    pub direction: Vec<f64>,
    /// The loss on the batch, in the data's units.
    pub batch_loss: f64,
    /// The norm of that loss's gradient in the weights, in the data's units.
    pub gradient_norm: f64,
    pub counts: GradientCounts,
    /// The duals that the batch's solves ended with, if warm starts need them.
    pub duals: Signals,
}

/// Counts over the gradients of some steps.
#[derive(Clone, Copy, Default)]
pub(super) struct GradientCounts {
    pub steps: usize,
    /// The steps in which a solve within the gradient reached its iteration limit.
    pub inexact: usize,
    /// The steps in which the derivative of the iterations blew up.
    pub blown_up: usize,
    /// The products with `D`.
    pub products: u64,
}

impl GradientCounts {
    pub fn of(gradient: &Gradient) -> Self {
        Self {
            steps: 1,
            inexact: usize::from(gradient.solution.summary().status == Status::InnerLimit),
            blown_up: usize::from(gradient.report.amplification().is_some()),
            products: gradient.report.products,
        }
    }

    pub fn add(&mut self, other: Self) {
        self.steps += other.steps;
        self.inexact += other.inexact;
        self.blown_up += other.blown_up;
        self.products += other.products;
    }
}

/// Everything that changes as the loop runs. Its keys are part of the checkpoint format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct State<P> {
    pub step: usize,
    #[serde(rename = "dictionary")]
    pub point: P,
    pub optimiser: Optimiser,
    /// The warm start of the power iteration that bounds `‖DᵀD‖₂`.
    pub norm_vector: Vec<f64>,
    /// With warm starts, the last step's duals, one signal after another. They are dropped when a stage ends.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    duals: Vec<f64>,
    pub best: Option<Best<P>>,
    stopped: bool,
}

/// The point with the lowest monitoring loss so far.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Best<P> {
    #[serde(rename = "dictionary")]
    pub point: P,
    pub loss: f64,
    checks_since: usize,
}

impl<P: Clone> State<P> {
    /// Returns the state before a step, which must be the first of its stage.
    pub fn new(step: usize, point: P) -> Self {
        Self {
            step,
            point,
            optimiser: Optimiser::Descent,
            norm_vector: Vec::new(),
            duals: Vec::new(),
            best: None,
            stopped: false,
        }
    }

    pub fn best_point(&self) -> &P {
        self.best.as_ref().map_or(&self.point, |best| &best.point)
    }

    /// Returns the duals from which the next step's solves start, if it has the same batch of `count` signals as the last.
    pub fn warm_start(&self, settings: &Settings, count: usize) -> Option<Signals> {
        let has_same_batch = settings.batch_step(self.step) < self.step && self.duals.len() >= count;
        has_same_batch.then(|| Signals::trusted(Shape::series(self.duals.len() / count), self.duals.clone()))
    }

    pub fn is_finished(&self, objective: &impl Objective) -> bool {
        self.stopped || self.step == objective.total_steps()
    }

    /// Takes one step. If the step would overflow, the point stays where it is.
    pub fn advance<O: Objective<Point = P>>(&mut self, objective: &O) -> Result<Step> {
        let stages = objective.stages();
        let (mut index, mut step_in_stage) = (0, self.step);
        while step_in_stage >= stages[index].steps {
            step_in_stage -= stages[index].steps;
            index += 1;
        }
        let stage = &stages[index];
        if step_in_stage == 0 {
            if objective.begin_stage(&mut self.point, stage)? {
                self.best = None;
            }
            if let Some(point) = objective.point_to_beat().filter(|_| index + 1 == stages.len()) {
                self.consider(point.clone(), objective, true)?;
            }
            self.optimiser = objective.new_optimiser(&self.point);
        }

        let step = objective.next_step(self, index)?;
        let change = scaled(stage.step_size_at(step_in_stage), &step.direction);
        if !O::unknowns(&mut self.point).zip(&change).all(|(value, change)| is_usable(*value - change)) {
            return Err(Error::Overflow);
        }
        O::unknowns(&mut self.point).zip(&change).for_each(|(value, change)| *value -= change);

        let ends_stage = step_in_stage + 1 == stage.steps;
        self.duals = if ends_stage { Vec::new() } else { step.duals.values().to_vec() };
        let will_prune = stages[index + usize::from(ends_stage)..].iter().any(|stage| stage.prunes);
        if ends_stage && stage.prunes {
            objective.prune(&mut self.point, will_prune)?;
            self.best = None;
            self.optimiser = objective.new_optimiser(&self.point);
        }
        objective.project(&mut self.point, will_prune);
        self.step += 1;

        // Pruning discards the best point, so there is no use in finding one before it.
        let interval = stage.steps.div_ceil(CHECKS_PER_STAGE).max(MIN_STEPS_PER_CHECK);
        if !will_prune && (ends_stage || (step_in_stage + 1).is_multiple_of(interval)) {
            self.consider(self.point.clone(), objective, index + 1 == stages.len())?;
            self.stopped = stage.may_stop_early && self.best.as_ref().is_some_and(|best| best.checks_since > PATIENCE);
        }
        Ok(step)
    }

    /// Keeps a point if it is the best so far.
    pub fn consider(&mut self, point: P, objective: &impl Objective<Point = P>, in_last_stage: bool) -> Result<()> {
        let Some(loss) = objective.monitoring_loss(&point, in_last_stage)? else { return Ok(()) };
        match &mut self.best {
            Some(best) if best.loss <= loss => best.checks_since += usize::from(in_last_stage),
            best => *best = Some(Best { point, loss, checks_since: 0 }),
        }
        Ok(())
    }
}

/// The state of the rule that turns gradients into directions. Its keys are part of the checkpoint format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Optimiser {
    /// The direction is the gradient itself.
    Descent,
    /// Adam's first and second moments. Each column has a single second moment, so that no basis is favoured.
    Adam {
        #[serde(with = "columns")]
        first: Matrix,
        second: Vec<f64>,
        steps: i32,
    },
    /// The first optimiser moves the weights, and the second a concave penalty's parameters.
    Both(Box<[Optimiser; 2]>),
}

impl Optimiser {
    pub fn adam(weights: &Matrix) -> Self {
        Self::Adam { first: weights * 0.0, second: vec![0.0; weights.ncols()], steps: 0 }
    }

    /// Tells whether a stored optimiser suits weights of this shape, and this number of penalty parameters.
    pub fn fits(&self, shape: (usize, usize), parameters: Option<usize>) -> bool {
        match (self, parameters) {
            (Self::Descent, None) => true,
            (Self::Adam { first, second, .. }, None) => first.shape() == shape && second.len() == shape.1,
            (Self::Both(both), Some(count)) => both[0].fits(shape, None) && both[1].fits((1, count), None),
            _ => false,
        }
    }

    /// Returns the direction to subtract, for a step size of 1.
    pub fn direction(&mut self, mut gradient: Matrix) -> Matrix {
        let Self::Adam { first, second, steps } = self else { return gradient };
        *steps = steps.saturating_add(1);
        let [first_bias, second_bias] = [BETA_1, BETA_2].map(|beta| 1.0 - beta.powi(*steps));
        for ((mut gradient, mut first), second) in gradient.column_iter_mut().zip(first.column_iter_mut()).zip(second) {
            *second = BETA_2 * *second + (1.0 - BETA_2) * gradient.norm_squared() / gradient.len() as f64;
            first.axpy(1.0 - BETA_1, &gradient, BETA_1);
            gradient.axpy(1.0 / first_bias / ((*second / second_bias).sqrt() + 1e-12), &first, 0.0);
        }
        gradient
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adams_first_step_gives_every_atom_a_unit_mean_square() {
        let gradient = Matrix::from_vec(2, 2, vec![1.0, -7.0, 1e3, 1e3]);
        let direction = Optimiser::adam(&gradient).direction(gradient);
        assert!((direction - Matrix::from_vec(2, 2, vec![0.2, -1.4, 1.0, 1.0])).amax() < 1e-12);
    }
}
