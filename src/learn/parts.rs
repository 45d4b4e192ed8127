//! Learning the weights and parameters of a given problem, from where they stand.

use std::ops::ControlFlow;

use super::descent::{Course, Optimiser, Subject, repeat};
use super::recipe::{Stage, monitor, stages_for_parts};
use super::{Constraint, Learner, Recipe, Settings};
use crate::data::{Evidence, Split, TrainingData};
use crate::error::{Error, Result, ensure};
use crate::gradient::Gradient;
use crate::linear::{combine, moved};
use crate::measurement::Measurement;
use crate::operator::Analysis;
use crate::problem::Problem;
use crate::random::{Purpose, Random, normals, stream};
use crate::select::{Dataset, interpolated};
use crate::signals::{Matrix, Signals, dot};
use crate::solve::{Denoiser, Fista, Precision, Status};

/// The most signals that a loss is measured on.
const SCORED: usize = 256;
/// A weight that has had no gradient in this many steps never will.
const STEPS_TO_MOVE: usize = 20;

/// A problem whose parts have been learned, and how well it does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Learned {
    /// The problem, with its new [weights](Problem::weights) and [parameters](Problem::parameters).
    pub problem: Problem,
    /// Its loss on signals that played no part in training. Without clean signals, Stein's estimate.
    pub loss: f64,
    /// The loss that it started with, on the same signals.
    pub starting_loss: f64,
    /// The worst status of the solves behind those two, or [`Status::InnerLimit`] if a gradient in training had it.
    pub status: Status,
}

impl Problem {
    /// Learns the operator's weights and the penalty's parameters, from the values that they have.
    ///
    /// Adam moves each by a few percent of its size a step, or of its starting size if that is larger, so start
    /// them at about the right order of magnitude. The best values on a validation set are kept: the starting
    /// ones, if nothing beat them.
    ///
    /// Clean signals are measured afresh for every batch, with noise of level `σ / √ω`. Pairs are taken as
    /// measurements and signals, and so suit only a measurement that keeps the shape. The learner's seed,
    /// window, mode, engine, epsilon, precision, steps, iterations, batch and step size apply, and so does its
    /// constraint, to a [`Dictionary`](crate::Dictionary). By default, a centred one stays centred.
    ///
    /// # Errors
    /// As [`Self::gradient`], and [`Error::Invalid`] if there is nothing to learn, a number that cannot move, too
    /// little data, or a setting that does not apply; [`Error::Unsupported`] if the data cannot be had through
    /// this measurement.
    pub fn learn(&self, learner: &Learner, data: &TrainingData) -> Result<Learned> {
        ensure!(
            learner.degradation.is_none() && learner.settings.mask_fraction.is_none(),
            "the problem has its own measurement; leave the learner's degradation and mask out"
        );
        let lesson = Lesson::new(self, &learner.settings, data)?;
        let (mut course, mut worst) = (Course::new(self.clone()), Status::Converged);
        // The start is a candidate too.
        lesson.project(&mut course.point, false);
        course.monitor(&lesson, false)?;
        repeat(|| {
            worst = worst.max(course.advance(&lesson)?.status);
            if course.step == STEPS_TO_MOVE {
                ensure_moving(&course)?;
            }
            Ok(if course.is_finished(&lesson) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let (problem, held_out) =
            (course.best_point().clone(), lesson.measured(lesson.split.held_out(SCORED), usize::MAX)?);
        let score = |problem: &Problem| held_out.score(|y| problem.solve(Denoiser::new().iteration_limit(20_000), y));
        let ((loss, last), (starting_loss, first)) = (score(&problem)?, score(self)?);
        let status = last.join(first).status.max(if worst == Status::InnerLimit { worst } else { Status::Converged });
        Ok(Learned { problem, loss, starting_loss, status })
    }
}

struct Lesson<'a> {
    start: &'a Problem,
    settings: &'a Settings,
    data: &'a TrainingData,
    split: Split<'a>,
    stages: Vec<Stage>,
    constraint: Constraint,
    /// Below this size, an unknown's steps no longer shrink with it, so that it can cross zero.
    least_sizes: Vec<f64>,
}

impl<'a> Lesson<'a> {
    fn new(start: &'a Problem, settings: &'a Settings, data: &'a TrainingData) -> Result<Self> {
        ensure_applies(start, settings)?;
        let whole = data.smallest_shape();
        let usual = || Split::largest_window(data).within(whole.with_side(if whole.is_image() { 60 } else { 512 }));
        let window =
            settings.window.map_or_else(|| if data.is_table() { whole } else { usual() }, |side| whole.with_side(side));
        let (split, stages) =
            (Split::new(data, window, settings.seed)?, stages_for_parts(settings, window, data.sigma));

        let shares_unit = [start.dictionary().is_some(), false];
        let sizes = start.unknowns().into_iter().zip(shares_unit).flat_map(|(values, shares_unit)| {
            let typical = Some((dot(values, values) / values.len() as f64).sqrt()).filter(|size| size.is_normal());
            // A size that is too small soon grows, but one that is too large throws the unknown far off.
            values.iter().map(move |&value| match typical.unwrap_or(1.0) {
                typical if shares_unit => typical,
                typical if value == 0.0 => typical.min(1.0),
                _ => value.abs(),
            })
        });
        let is_centred = start.dictionary().is_some_and(|start| start.edges().is_none() && start.is_centred());
        let constraint = settings.constraint.unwrap_or(if is_centred { Constraint::Centred } else { Constraint::None });
        let least_sizes = sizes.map(|size| 0.5 * size).collect();
        let lesson = Self { start, settings, data, split, stages, constraint, least_sizes };
        let cut = |error: Error| match error {
            Error::Invalid(cause) if window != whole => Error::Invalid(format!(
                "{cause}. Training cuts windows of {window}; for whole signals, give ten or more of one shape"
            )),
            error => error,
        };
        let sample = lesson.measured(lesson.split.tuning(1), 0).map_err(cut)?;
        start.ensure_heeds_unknowns(&sample.noisy).map_err(cut)?;
        Ok(lesson)
    }

    /// The sample as the problem's measurement takes it. `draw` picks the noise.
    fn measured(&self, sample: Dataset, draw: usize) -> Result<Dataset> {
        let (measurement, window) = (&self.start.measurement, self.split.window);
        let (shape, weights) = (measurement.measured_shape(window)?, measurement.sample_weights());
        let unsupported = |cause: &str, remedy: &str| Err(Error::Unsupported(format!("{cause}; {remedy}")));
        if weights.is_some_and(|weights| weights.count() > 1 || weights.shape() != shape) {
            return unsupported(
                &format!("training draws signals at random, measured as {shape}"),
                "give one row of weights for all",
            );
        }
        let is_direct = measurement.is_identity() && weights.is_none();
        let clean = match (self.data.evidence(), &sample.clean) {
            _ if is_direct => return Ok(sample),
            (Evidence::Clean, Some(clean)) => clean,
            (Evidence::Pairs, _) if shape == window && window == self.data.smallest_shape() => return Ok(sample),
            _ => {
                return unsupported(
                    "through a measurement, learning needs clean signals, and pairs cannot be cut into windows",
                    "give clean signals and sigma",
                );
            }
        };
        let (a, random) =
            (measurement.inner.linear(window, shape.size()), &mut stream(self.settings.seed, Purpose::Noise, draw));
        let measure = |signal: &[f64]| {
            let noise = normals(shape.size(), random);
            let spread = |noise: f64, weight: f64| if weight > 0.0 { noise / weight.sqrt() } else { 0.0 };
            moved(
                &a.apply(signal),
                sample.sigma,
                &weights.map_or(noise.clone(), |row| combine(&noise, row.values(), spread)),
            )
        };
        Ok(Dataset { noisy: Signals::new(shape, clean.iter().flat_map(measure).collect())?, ..sample })
    }

    fn sizes(&self, problem: &Problem) -> Matrix {
        let sizes = combine(&problem.unknowns().concat(), &self.least_sizes, |value, least| value.abs().max(least));
        Matrix::from_vec(1, sizes.len(), sizes)
    }
}

fn ensure_applies(problem: &Problem, settings: &Settings) -> Result<()> {
    settings.validate()?;
    ensure!(problem.unknown_count() > 0, "the problem has no weights or parameters, so there is nothing to learn");
    let has_columns = problem.dictionary().is_some_and(|dictionary| dictionary.edges().is_none());
    let idle = [
        ("recipe", settings.recipe != Recipe::Fast),
        ("penalty", settings.penalty.is_some()),
        ("range of sigma", settings.sigma_range.is_some()),
        ("decay", settings.decay.is_some()),
        ("operator", settings.operator.is_some()),
        ("atoms", settings.atoms.is_some()),
        ("taps", settings.taps.is_some()),
        ("boundary", settings.boundary.is_some()),
        ("constraint", !has_columns && settings.constraint.is_some_and(|constraint| constraint != Constraint::None)),
    ];
    for (name, is_set) in idle {
        ensure!(!is_set, "the learner's {name} does not apply to this problem, whose parts are given; leave it out");
    }
    Ok(())
}

/// Where `D = 0`, or at a symmetry such as a cosine's at 0, the gradient is exactly zero.
fn ensure_moving(course: &Course<Problem>) -> Result<()> {
    let Optimiser::Adam { second, .. } = &course.optimiser else { return Ok(()) };
    let own_weights = if course.point.dictionary().is_none() { course.point.weights().len() } else { 0 };
    let remedy = "start it away from zero, and compute with it without `real()`";
    if let Some(index) = second[..own_weights].iter().position(|&square| square == 0.0) {
        return Err(Error::Invalid(format!("the operator's weight {} gets no gradient; {remedy}", index + 1)));
    }
    ensure!(second.iter().any(|&square| square > 0.0), "the problem gets no gradient; {remedy}");
    Ok(())
}

/// Inputs and targets from noisy signals alone. The noise in `y + n/2` and in `y − 2n` is independent, so
/// the second stands in for the clean signal (Pang et al. 2021, "Recorrupted-to-recorrupted").
fn recorrupted(Dataset { noisy, sigma, loss_weights, .. }: &Dataset, random: &mut Random) -> (Signals, Signals) {
    let noise = normals(noisy.values().len(), random);
    let [input, target] =
        [0.5, -2.0].map(|share| Signals::trusted(noisy.shape(), moved(noisy.values(), share * sigma, &noise)));
    (interpolated(input, loss_weights.as_ref()), target)
}

impl Subject for Lesson<'_> {
    type Iterate = Problem;

    fn settings(&self) -> &Settings {
        self.settings
    }

    fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn optimiser(&self, problem: &Problem) -> Optimiser {
        Optimiser::new(true, &self.sizes(problem))
    }

    fn gradient(&self, problem: &Problem, stage: usize, step: usize, _: &mut Vec<f64>) -> Result<Gradient> {
        let (stage, random) = (&self.stages[stage], &mut stream(self.settings.seed, Purpose::Batch, step));
        let ((input, target), loss_weights) = match self.measured(self.split.batch(stage.batch, random), step)? {
            Dataset { noisy, clean: Some(clean), loss_weights, .. } => ((noisy, clean), loss_weights),
            sample => (recorrupted(&sample, random), sample.loss_weights),
        };
        let solver = Fista::new().stop(stage.stop).precision(self.settings.precision.unwrap_or(Precision::F64));
        problem.gradient_with(&self.settings.differentiator(solver), &input, &target, loss_weights.as_ref())
    }

    /// Adam sees each unknown in units of its size, and the loss in those of the noise.
    fn direction(&self, problem: &Problem, _: usize, mut gradient: Gradient, optimiser: &mut Optimiser) -> Matrix {
        // The signals' level makes the gradient off the constraint so large that it would set Adam's steps.
        if self.constraint == Constraint::Centred {
            self.constraint.project(&mut gradient.weights);
        }
        let sizes = self.sizes(problem);
        let gradient = Matrix::from_vec(1, sizes.len(), [gradient.weights.as_slice(), &gradient.parameters].concat());
        optimiser.direction(gradient.component_mul(&sizes) / self.data.sigma.powi(2)).component_mul(&sizes)
    }

    fn unknowns(problem: &mut Problem) -> impl Iterator<Item = &mut f64> {
        problem.unknowns_mut()
    }

    fn project(&self, problem: &mut Problem, _: bool) {
        problem.constrain();
        if let Analysis::BuiltIn(dictionary) = &mut problem.analysis {
            self.constraint.project(&mut dictionary.weights);
        }
    }

    fn monitoring_loss(&self, problem: &Problem, _: bool) -> Option<Result<f64>> {
        let denoiser = monitor(self.split.window).iteration_limit(3000);
        let sample = self.measured(self.split.monitoring(SCORED), usize::MAX - 1);
        Some(sample.and_then(|sample| Ok(sample.score(|y| problem.solve(denoiser, y))?.0)))
    }
}
