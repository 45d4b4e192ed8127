//! Learning the weights and the penalty's parameters of a given problem, starting from the values that they have.

use super::descent::{GradientCounts, Objective, Optimiser, State, Step};
use super::recipe::{Stage, monitoring_denoiser, parts_stages};
use super::{Constraint, Learner, Settings};
use crate::data::{Split, Supervision, TrainingData};
use crate::error::{Error, Result, ensure};
use crate::linear::{combine, plus_scaled};
use crate::measurement::Measurement;
use crate::noise::NoiseModel;
use crate::operator::{Analysis, Dictionary, OperatorKind};
use crate::parallel;
use crate::problem::Problem;
use crate::random::{Purpose, normals, stream};
use crate::select::{Dataset, interpolated};
use crate::signals::{Matrix, Signals, dot};
use crate::solve::{Denoiser, Fista, Precision, Status};

/// A loss is measured on at most this many signals, which is the size of the paper's validation set.
const MAX_SCORED_SIGNALS: usize = 256;
/// A weight that has had no gradient in this many steps is taken to have none at all. The value is a heuristic.
const MAX_STEPS_WITHOUT_GRADIENT: usize = 20;

/// A problem whose parts have been learned, and how well it does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Learned {
    /// The problem, with its new [weights](Problem::weights) and [parameters](Problem::parameters).
    pub problem: Problem,
    /// The loss on signals that played no part in training. Without clean signals, it is estimated by SURE.
    pub loss: f64,
    /// The loss of the problem as it was given, on the same signals.
    pub starting_loss: f64,
    /// The worst status of the solves behind the losses, or [`Status::InnerLimit`] if a gradient in training had it.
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
    /// window, steps, batch and step size apply, as do its settings of the solves and their gradient, and its
    /// constraint, to a [`Dictionary`](crate::Dictionary). By default, a centred one stays centred.
    ///
    /// # Errors
    /// The errors are those of [`Self::gradient`], and [`Error::Invalid`] if there is nothing to learn, a number that
    /// cannot move, too little data, or a setting that does not apply; [`Error::Unsupported`] if the data cannot be had
    /// through this measurement.
    pub fn learn(&self, learner: &Learner, data: &TrainingData) -> Result<Learned> {
        ensure_learner_applies(self, learner)?;
        let task = TrainingTask::new(self, &learner.settings, data)?;
        let mut state = State::new(0, self.clone());
        task.project(&mut state.point, false);
        state.consider(state.point.clone(), &task, false)?;
        let mut was_inexact = false;
        parallel::among_threads(|| -> Result<()> {
            while !state.is_finished(&task) {
                was_inexact |= state.advance(&task)?.counts.inexact > 0;
                if state.step == MAX_STEPS_WITHOUT_GRADIENT {
                    ensure_has_gradient(&state)?;
                }
            }
            Ok(())
        })?;
        let problem = state.best_point().clone();
        let held_out = task.measured(task.split.held_out(MAX_SCORED_SIGNALS), usize::MAX)?;
        let score = |problem: &Problem| held_out.score(|y| problem.solve(Denoiser::new().iteration_limit(20_000), y));
        let (loss, report) = score(&problem)?;
        let (starting_loss, starting_report) = score(self)?;
        let status = if was_inexact { Status::InnerLimit } else { report.status.max(starting_report.status) };
        Ok(Learned { problem, loss, starting_loss, status })
    }
}

/// Tells whether each column of weights is an atom or a filter, as the constraints need.
fn has_atoms_as_columns(dictionary: &Dictionary) -> bool {
    matches!(dictionary.kind(), OperatorKind::Dense | OperatorKind::Convolution)
}

fn ensure_learner_applies(problem: &Problem, Learner { settings, degradation, init }: &Learner) -> Result<()> {
    ensure!(
        degradation.is_none() && settings.mask_fraction.is_none(),
        "the problem has its own measurement; leave the learner's degradation and mask out"
    );
    settings.validate()?;
    ensure!(problem.unknown_count() > 0, "the problem has no weights or parameters, so there is nothing to learn");
    let has_columns = problem.dictionary().is_some_and(has_atoms_as_columns);
    let inapplicable = [
        ("start", init.is_some()),
        ("recipe", !settings.is_fast()),
        ("penalty", settings.penalty.is_some()),
        ("range of sigma", settings.sigma_range.is_some()),
        ("decay", settings.decay.is_some()),
        ("operator", settings.operator.is_some()),
        ("atoms", settings.atoms.is_some()),
        ("taps", settings.taps.is_some()),
        ("boundary", settings.boundary.is_some()),
        ("constraint", !has_columns && settings.constraint.is_some_and(|constraint| constraint != Constraint::None)),
    ];
    for (name, is_set) in inapplicable {
        ensure!(!is_set, "the learner's {name} does not apply to this problem, whose parts are given; leave it out");
    }
    Ok(())
}

/// Fails if the gradient has been exactly zero so far, as it is at `D = 0` or at a symmetry such as a cosine's at 0.
fn ensure_has_gradient(state: &State<Problem>) -> Result<()> {
    let Optimiser::Adam { second, .. } = &state.optimiser else { return Ok(()) };
    let custom_weights = if state.point.dictionary().is_none() { state.point.weights().len() } else { 0 };
    let remedy = "start it away from zero, and compute with it without `real()`";
    for (&moment, number) in second[..custom_weights].iter().zip(1..) {
        ensure!(moment != 0.0, "the operator's weight {number} gets no gradient; {remedy}");
    }
    ensure!(second.iter().any(|&moment| moment > 0.0), "the problem gets no gradient; {remedy}");
    Ok(())
}

struct TrainingTask<'a> {
    initial: &'a Problem,
    settings: &'a Settings,
    split: Split<'a>,
    stages: Vec<Stage>,
    constraint: Constraint,
    /// Below its minimum scale, an unknown's steps no longer shrink with it, so that it can cross zero.
    min_scales: Vec<f64>,
}

/// Returns half the magnitude of each value, or half their root mean square if they all have the same unit.
fn min_scales(values: &[f64], have_same_unit: bool) -> impl Iterator<Item = f64> {
    let rms = Some((dot(values, values) / values.len() as f64).sqrt()).filter(|rms| rms.is_normal()).unwrap_or(1.0);
    // A scale that is too small soon grows, but one that is too large throws the unknown far off.
    let own_scale = move |value: f64| if value == 0.0 { rms.min(1.0) } else { value.abs() };
    values.iter().map(move |&value| 0.5 * if have_same_unit { rms } else { own_scale(value) })
}

impl<'a> TrainingTask<'a> {
    fn new(initial: &'a Problem, settings: &'a Settings, data: &'a TrainingData) -> Result<Self> {
        let whole = data.smallest_shape();
        let window = match settings.window {
            Some(side) => whole.with_side(side),
            None if data.is_table() => whole,
            None => Split::largest_window(data).within(whole.with_side(if whole.is_image() { 60 } else { 512 })),
        };
        let split = Split::new(data, window, settings.seed)?;
        let stages = parts_stages(settings, window, data.sigma);
        let dictionary = initial.dictionary();
        let is_centred =
            dictionary.is_some_and(|dictionary| has_atoms_as_columns(dictionary) && dictionary.is_centred());
        let constraint = settings.constraint.unwrap_or(if is_centred { Constraint::Centred } else { Constraint::None });
        let [weights, parameters] = initial.unknowns();
        let min_scales = min_scales(weights, dictionary.is_some()).chain(min_scales(parameters, false)).collect();
        let task = Self { initial, settings, split, stages, constraint, min_scales };
        match task
            .measured(task.split.tuning(1), 0)
            .and_then(|sample| initial.ensure_unknowns_have_effect(&sample.noisy))
        {
            Err(Error::Invalid(cause)) if window != whole => Err(Error::Invalid(format!(
                "{cause}. Training cuts windows of {window}; for whole signals, give ten or more of one shape"
            ))),
            result => result.map(|()| task),
        }
    }

    /// Replaces the sample's noisy signals with measurements of its clean ones, with the noise of this random stream.
    fn measured(&self, sample: Dataset, stream_index: usize) -> Result<Dataset> {
        let measurement = &self.initial.measurement;
        let Split { data, window, .. } = self.split;
        let shape = measurement.measured_shape(window)?;
        let weights = measurement.sample_weights();
        if weights.is_some_and(|weights| weights.count() > 1 || weights.shape() != shape) {
            let message =
                format!("training draws signals at random, measured as {shape}; give one row of weights for all");
            return Err(Error::Unsupported(message));
        }
        let clean = match (data.supervision, &sample.clean) {
            _ if measurement.is_identity() && weights.is_none() => return Ok(sample),
            (Supervision::Clean, Some(clean)) => clean,
            (Supervision::Pairs, _) if shape == window && window == data.smallest_shape() => return Ok(sample),
            _ => {
                let cause = "through a measurement, learning needs clean signals, and pairs cannot be cut into windows";
                return Err(Error::Unsupported(format!("{cause}; give clean signals and sigma")));
            }
        };
        let forward = measurement.inner.linear(window, shape.size());
        let random = &mut stream(self.settings.seed, Purpose::Noise, stream_index);
        let measure = |signal: &[f64]| {
            let mut noise = normals(shape.size(), random);
            for (noise, &weight) in noise.iter_mut().zip(weights.map_or(&[][..], Signals::values)) {
                *noise = if weight > 0.0 { *noise / weight.sqrt() } else { 0.0 };
            }
            plus_scaled(&forward.apply(signal), sample.sigma, &noise)
        };
        Ok(Dataset { noisy: Signals::new(shape, clean.iter().flat_map(measure).collect())?, ..sample })
    }

    /// Returns the scale of each unknown, as one row, so that each has a second moment of its own in Adam.
    fn scales(&self, problem: &Problem) -> Matrix {
        let scales = combine(&problem.unknowns().concat(), &self.min_scales, |value, min| value.abs().max(min));
        Matrix::from_vec(1, scales.len(), scales)
    }
}

impl Objective for TrainingTask<'_> {
    type Point = Problem;

    fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn unknowns(problem: &mut Problem) -> impl Iterator<Item = &mut f64> {
        problem.unknowns_mut()
    }

    fn new_optimiser(&self, problem: &Problem) -> Optimiser {
        Optimiser::adam(&self.scales(problem))
    }

    fn next_step(&self, state: &mut State<Problem>, stage: usize) -> Result<Step> {
        let Stage { batch, stop, .. } = self.stages[stage];
        let batch_step = self.settings.batch_step(state.step);
        let random = &mut stream(self.settings.seed, Purpose::Batch, batch_step);
        let Dataset { noisy, clean, sigma, correlation, loss_weights } =
            self.measured(self.split.batch(batch, random), batch_step)?;
        let (input, target) = match clean {
            Some(clean) => (noisy, clean),
            None => {
                // The noise in y + n/2 and in y − 2n is independent, so the second stands in for the clean signal
                // (Pang et al. 2021, "Recorrupted-to-recorrupted").
                let noise =
                    NoiseModel::correlated(1.0, correlation).added_to(&noisy.map(|_| 0.0), random).into_values();
                let plus_noise =
                    |factor: f64| Signals::trusted(noisy.shape(), plus_scaled(noisy.values(), factor * sigma, &noise));
                (interpolated(plus_noise(0.5), loss_weights.as_ref()), plus_noise(-2.0))
            }
        };
        let solver = Fista::new().stop(stop).precision(self.settings.precision.unwrap_or(Precision::F64));
        let differentiator =
            self.settings.differentiator(Fista { start: state.warm_start(self.settings, batch), ..solver });
        let mut gradient = state.point.gradient_with(&differentiator, &input, &target, loss_weights.as_ref())?;

        let gradient_norm = gradient.weights.norm();

        // The signals' DC offset makes the gradient off the constraint so large that it would set Adam's steps.
        if self.constraint == Constraint::Centred {
            self.constraint.project(&mut gradient.weights, 1);
        }
        // Adam sees each unknown in units of its scale, and the loss in units of the noise's variance.
        let scales = self.scales(&state.point);
        let slopes = Matrix::from_vec(1, scales.len(), [gradient.weights.as_slice(), &gradient.parameters].concat());
        let direction = state.optimiser.direction(slopes.component_mul(&scales) / sigma.powi(2)).component_mul(&scales);
        let counts = GradientCounts::of(&gradient);
        Ok(Step {
            direction: direction.data.into(),
            batch_loss: gradient.loss,
            gradient_norm,
            counts,
            duals: gradient.duals,
        })
    }

    fn project(&self, problem: &mut Problem, _: bool) {
        problem.constrain();
        if let Analysis::BuiltIn(dictionary) = &mut problem.analysis {
            self.constraint.project(&mut dictionary.weights, 1);
        }
    }

    fn monitoring_loss(&self, problem: &Problem, _: bool) -> Result<Option<f64>> {
        let denoiser = monitoring_denoiser(self.split.window).iteration_limit(3000);
        let sample = self.measured(self.split.monitoring(MAX_SCORED_SIGNALS), usize::MAX - 1)?;
        Ok(Some(sample.score(|y| problem.solve(denoiser, y))?.0))
    }
}
