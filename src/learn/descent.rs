//! The training loop: the only one, for every recipe, part, mode and constraint.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::Settings;
use super::recipe::Stage;
use crate::error::{Error, Result};
use crate::gradient::Gradient;
use crate::operator::columns;
use crate::parallel;
use crate::signals::{Matrix, is_usable};
use crate::solve::Status;

/// Looks at the monitoring loss in each stage that does not prune, and how many in a row may fail to improve in the last.
const CHECKS: usize = 8;
const PATIENCE: usize = 4;

/// What is learned: a dictionary from scratch, or the parts of a given problem.
pub(super) trait Subject: Send {
    /// The thing that changes.
    type Iterate: Clone + Send;

    fn settings(&self) -> &Settings;
    fn stages(&self) -> &[Stage];
    fn optimiser(&self, point: &Self::Iterate) -> Optimiser;

    /// On the batch of this step. `carried` may keep whatever speeds up the next call.
    fn gradient(&self, point: &Self::Iterate, stage: usize, step: usize, carried: &mut Vec<f64>) -> Result<Gradient>;

    /// What to subtract from the unknowns, for a step size of 1.
    fn direction(&self, point: &Self::Iterate, stage: usize, gradient: Gradient, optimiser: &mut Optimiser) -> Matrix;

    fn unknowns(point: &mut Self::Iterate) -> impl Iterator<Item = &mut f64>;

    /// At the start of a stage. Tells whether the point has become another kind of thing, which no earlier one rivals.
    fn enter(&self, _: &mut Self::Iterate, _: &Stage) -> Result<bool> {
        Ok(false)
    }

    /// At the end of a stage that [prunes](Stage::prunes).
    fn prune(&self, _: &mut Self::Iterate) {}

    /// After the last pruning.
    fn prepare_for_constraint(&self, _: &mut Self::Iterate) -> Result<()> {
        Ok(())
    }

    /// After every step. `choosing` tells whether pruning is still to come.
    fn project(&self, point: &mut Self::Iterate, choosing: bool);

    /// The loss by which the best point is kept, unless the last is wanted.
    fn monitoring_loss(&self, point: &Self::Iterate, in_last_stage: bool) -> Option<Result<f64>>;
}

/// Everything that changes as the loop runs. Its keys are part of the checkpoint format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Course<P> {
    pub step: usize,
    #[serde(rename = "dictionary")]
    pub point: P,
    pub optimiser: Optimiser,
    norm_vector: Vec<f64>,
    pub best: Option<Best<P>>,
    stopped: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Best<P> {
    #[serde(rename = "dictionary")]
    pub point: P,
    pub loss: f64,
    checks_since: usize,
}

/// What is known of one step.
#[derive(Clone, Copy)]
pub(super) struct Taken {
    pub stage: usize,
    pub batch_loss: f64,
    pub status: Status,
}

impl<P: Clone> Course<P> {
    pub fn new(point: P) -> Self {
        Self::at_step(0, point)
    }

    /// The step must be the first of a stage.
    pub fn at_step(step: usize, point: P) -> Self {
        Self { step, point, optimiser: Optimiser::Descent, norm_vector: Vec::new(), best: None, stopped: false }
    }

    pub fn best_point(&self) -> &P {
        self.best.as_ref().map_or(&self.point, |best| &best.point)
    }

    pub fn is_finished(&self, subject: &impl Subject<Iterate = P>) -> bool {
        self.stopped || self.step == total_steps(subject)
    }

    pub fn advance<S: Subject<Iterate = P>>(&mut self, subject: &S) -> Result<Taken> {
        let (stages, mut index, mut step) = (subject.stages(), 0, self.step);
        while step >= stages[index].steps {
            (index, step) = (index + 1, step - stages[index].steps);
        }
        let (stage, ends) = (stages[index], step + 1 == stages[index].steps);
        if step == 0 {
            if subject.enter(&mut self.point, &stage)? {
                self.best = None;
            }
            self.optimiser = subject.optimiser(&self.point);
        }
        let gradient = subject.gradient(&self.point, index, self.step, &mut self.norm_vector)?;
        let taken = Taken { stage: index, batch_loss: gradient.loss, status: gradient.solution.summary().status };

        let change = subject.direction(&self.point, index, gradient, &mut self.optimiser) * stage.step_size_at(step);
        if !S::unknowns(&mut self.point).zip(change.as_slice()).all(|(value, change)| is_usable(*value - change)) {
            return Err(Error::Overflow);
        }
        S::unknowns(&mut self.point).zip(change.as_slice()).for_each(|(value, change)| *value -= change);
        let choosing = stages[index + usize::from(ends)..].iter().any(|stage| stage.prunes);
        if ends && stage.prunes {
            subject.prune(&mut self.point);
            if !choosing {
                subject.prepare_for_constraint(&mut self.point)?;
            }
            // A larger dictionary is no candidate for the result any more.
            (self.best, self.optimiser) = (None, subject.optimiser(&self.point));
        }
        subject.project(&mut self.point, choosing);
        self.step += 1;
        // Pruning would discard the best point.
        if !choosing && (ends || (step + 1).is_multiple_of(stage.steps.div_ceil(CHECKS).max(25))) {
            self.monitor(subject, index + 1 == stages.len())?;
        }
        Ok(taken)
    }

    /// Keeps the best point, and ends the last stage early if it stays the best.
    pub fn monitor(&mut self, subject: &impl Subject<Iterate = P>, may_stop: bool) -> Result<()> {
        let Some(loss) = subject.monitoring_loss(&self.point, may_stop).transpose()? else { return Ok(()) };
        match &mut self.best {
            Some(best) if best.loss <= loss => {
                best.checks_since += usize::from(may_stop);
                self.stopped = best.checks_since > PATIENCE && subject.settings().steps.is_none();
            }
            best => *best = Some(Best { point: self.point.clone(), loss, checks_since: 0 }),
        }
        Ok(())
    }
}

pub(super) fn total_steps(subject: &impl Subject) -> usize {
    subject.stages().iter().map(|stage| stage.steps).sum()
}

/// Calls `step` until it breaks or fails.
pub(super) fn repeat(mut step: impl FnMut() -> Result<ControlFlow<()>> + Send) -> Result<()> {
    parallel::among_threads(|| {
        while step()?.is_continue() {}
        Ok(())
    })
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Optimiser {
    Descent,
    /// Adam with one second moment for each atom, so that it favours no basis.
    Adam {
        #[serde(with = "columns")]
        first: Matrix,
        second: Vec<f64>,
        steps: i32,
    },
    /// One for the weights, and one for a concave penalty's parameters.
    Both(Box<[Optimiser; 2]>),
}

impl Optimiser {
    pub fn new(adaptive: bool, weights: &Matrix) -> Self {
        if adaptive {
            Self::Adam { first: weights * 0.0, second: vec![0.0; weights.ncols()], steps: 0 }
        } else {
            Self::Descent
        }
    }

    pub fn fits(&self, weights: &Matrix, parameters: Option<usize>) -> bool {
        match self {
            Self::Descent => parameters.is_none(),
            Self::Adam { first, second, .. } => {
                first.shape() == weights.shape() && second.len() == weights.ncols() && parameters.is_none()
            }
            Self::Both(both) => {
                both[0].fits(weights, None)
                    && parameters.is_some_and(|count| both[1].fits(&Matrix::zeros(1, count), None))
            }
        }
    }

    /// The direction to subtract, for a step size of 1.
    pub fn direction(&mut self, mut gradient: Matrix) -> Matrix {
        const MEMORY: [f64; 2] = [0.9, 0.99];
        let Self::Adam { first, second, steps } = self else { return gradient };
        *steps = steps.saturating_add(1);
        let [first_bias, second_bias] = MEMORY.map(|memory| 1.0 - memory.powi(*steps));
        for ((mut gradient, mut first), second) in gradient.column_iter_mut().zip(first.column_iter_mut()).zip(second) {
            *second = MEMORY[1] * *second + (1.0 - MEMORY[1]) * gradient.norm_squared() / gradient.len() as f64;
            first.axpy(1.0 - MEMORY[0], &gradient, MEMORY[0]);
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
        let direction = Optimiser::new(true, &gradient).direction(gradient);
        assert!((direction - Matrix::from_vec(2, 2, vec![0.2, -1.4, 1.0, 1.0])).amax() < 1e-12);
    }
}
