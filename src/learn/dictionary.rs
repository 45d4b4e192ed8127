//! The objective of learning a dictionary from scratch: the batch, the gradient, the direction and the projection of
//! each step, and the pruning between stages.
//!
//! The fast recipe works in units of each stage's noise level. So the data's own units play no part, and the weights
//! carry over from one noise level to the next.

use std::sync::PoisonError;

use super::constraint::tangent_component;
use super::descent::{GradientCounts, Objective, Optimiser, State, Step};
use super::prune::{merge_parallel, unmix_pairs, without_weak_atoms};
use super::recipe::{Stage, monitoring_denoiser};
use super::restoring::RestoringTask;
use super::setup::{Batch, BatchKey, Setup};
use super::start::{initial_penalty, treelets};
use super::{Constraint, Ingredient};
use crate::data::unit_atoms;
use crate::error::Result;
use crate::gradient::{Gradient, Mode};
use crate::noise::NoiseModel;
use crate::operator::{Dictionary, OperatorKind, multiply};
use crate::paper::safe_step;
use crate::parallel;
use crate::problem::Problem;
use crate::random::{Purpose, normals, stream};
use crate::select::{Dataset, interpolated, tune};
use crate::signals::{Matrix, Shape, Signals, mean};
use crate::solve::{Fista, Precision, denoise_roughly};

/// The FISTA iterations behind a validation loss in the history. On steps and on an ECG, that is within 1% of the exact loss.
const VALIDATION_ITERATIONS: usize = 200;
/// An edge of weight zero has no gradient, and could never come back.
const MIN_EDGE_WEIGHT: f64 = 1e-3;
/// The logarithms of a concave penalty's bounds move this many times as fast as its other parameters. The value is a
/// heuristic, which `tests/suite/concave.rs` covers.
const RELATIVE_LOG_BOUND_STEP: f64 = 3.0;

impl Objective for Setup<'_> {
    type Point = Dictionary;

    fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn unknowns(dictionary: &mut Dictionary) -> impl Iterator<Item = &mut f64> {
        let Dictionary { weights, penalty, .. } = dictionary;
        weights.as_mut_slice().iter_mut().chain(penalty.iter_mut().flat_map(|penalty| &mut penalty.parameters))
    }

    fn new_optimiser(&self, dictionary: &Dictionary) -> Optimiser {
        let uses_adam = self.settings.is_fast() && self.settings.uses(Ingredient::Adam);
        let for_weights = if uses_adam { Optimiser::adam(dictionary.weights()) } else { Optimiser::Descent };
        let Some(penalty) = dictionary.penalty() else { return for_weights };
        // In a matrix of one row, each parameter has a second moment of its own.
        Optimiser::Both(Box::new([for_weights, Optimiser::adam(&Matrix::zeros(1, penalty.parameters.len()))]))
    }

    fn begin_stage(&self, dictionary: &mut Dictionary, stage: &Stage) -> Result<bool> {
        let gains_penalty = stage.penalty_step.is_some() && dictionary.penalty.is_none();
        if gains_penalty {
            dictionary.penalty = Some(initial_penalty(dictionary, &self.settings));
        }
        if let Some(task) = self.restoring.as_ref().filter(|_| stage.restores) {
            // Small steps would take long to find the scale.
            let factor = task.best_factor(self.for_model(dictionary))?;
            match &mut dictionary.penalty {
                Some(penalty) => penalty.scale_bounds(factor),
                None => dictionary.weights *= factor,
            }
        }
        Ok(gains_penalty || stage.restores)
    }

    fn point_to_beat(&self) -> Option<&Dictionary> {
        let has_final_penalty = self.initial.penalty().is_some() == self.settings.is_concave();
        (self.settings.init_checksum.is_some() && has_final_penalty).then_some(&self.initial)
    }

    fn next_step(&self, state: &mut State<Dictionary>, index: usize) -> Result<Step> {
        let stage = &self.stages[index];
        let mut gradient = match &self.restoring {
            Some(task) if stage.restores => self.restoring_gradient(task, state, stage)?,
            _ => self.denoising_gradient(state, index)?,
        };
        let gradient_norm = gradient.weights.norm() * stage.unit(&self.settings);
        if self.descends_log_loss(stage) {
            let scale = self.split.window.size() as f64 / gradient.loss.max(1e-6);
            gradient.weights.iter_mut().chain(&mut gradient.parameters).for_each(|slope| *slope *= scale);
        }
        let counts = GradientCounts::of(&gradient);
        let Gradient { loss, weights, parameters, duals, .. } = gradient;
        let direction = match (&mut state.optimiser, state.point.penalty()) {
            (Optimiser::Both(both), Some(penalty)) => {
                let of_weights = self.weights_direction(state.point.weights(), index, weights, &mut both[0]);
                let mut of_penalty = both[1].direction(Matrix::from_vec(1, parameters.len(), parameters));
                of_penalty.columns_mut(0, 2 * penalty.weight_function.channels).scale_mut(RELATIVE_LOG_BOUND_STEP);
                of_penalty *= stage.penalty_step.unwrap_or(0.0);
                [of_weights.as_slice(), of_penalty.as_slice()].concat()
            }
            (optimiser, _) => self.weights_direction(state.point.weights(), index, weights, optimiser).data.into(),
        };
        Ok(Step { direction, batch_loss: loss * stage.unit(&self.settings).powi(2), gradient_norm, counts, duals })
    }

    fn prune(&self, dictionary: &mut Dictionary, will_prune_again: bool) -> Result<()> {
        let is_dense = dictionary.kind() == OperatorKind::Dense;
        if is_dense && self.settings.uses(Ingredient::Merging) {
            merge_parallel(&mut dictionary.weights);
        }
        if self.settings.uses(Ingredient::Pruning) {
            *dictionary = without_weak_atoms(dictionary, self.settings.atoms);
        }
        if is_dense && self.settings.uses(Ingredient::Unmixing) {
            let sample = self.split.tuning(1024);
            unmix_pairs(&mut dictionary.weights, sample.clean.as_ref().unwrap_or(&sample.noisy));
        }
        if self.learns_frame() && !will_prune_again {
            *dictionary = self.initial_frame(dictionary)?;
        }
        Ok(())
    }

    fn project(&self, dictionary: &mut Dictionary, will_prune: bool) {
        // Before pruning, a constraint that couples the norms would hide the weak atoms.
        if dictionary.kind() == OperatorKind::Graph {
            dictionary.weights.apply(|weight| *weight = weight.max(MIN_EDGE_WEIGHT));
        } else if !(will_prune && self.constraint.couples_norms()) {
            self.constraint.project(&mut dictionary.weights, self.split.window.planes);
        }
        if self.has_unit_filters() {
            dictionary.weights = unit_atoms(&dictionary.weights);
        }
        if let Some(penalty) = &mut dictionary.penalty {
            penalty.clamp_parameters();
        }
    }

    fn monitoring_loss(&self, dictionary: &Dictionary, in_last_stage: bool) -> Result<Option<f64>> {
        if let Some(task) = self.restoring.as_ref().filter(|_| in_last_stage) {
            return task.monitoring_loss(self.for_model(dictionary)).map(Some);
        }
        let iterations = dictionary.penalty().and_then(|penalty| penalty.weight_function.iterations);
        let denoiser = monitoring_denoiser(self.split.window).iterations(iterations);
        self.settings.is_fast().then(|| self.monitoring.loss(denoiser, &self.in_data_units(dictionary))).transpose()
    }
}

impl Setup<'_> {
    /// Returns the loss that the history shows. It plays no part in any decision.
    pub fn validation_loss(&self, dictionary: &Dictionary) -> Result<f64> {
        let dictionary = self.for_model(dictionary);
        match &self.restoring {
            Some(task) => task.validation_loss(dictionary),
            None => Ok(self.validation.score(|noisy| denoise_roughly(&dictionary, noisy, VALIDATION_ITERATIONS))?.0),
        }
    }

    /// Converts a dictionary from the units of training to a denoiser for the data's units and the split's noise.
    fn in_data_units(&self, dictionary: &Dictionary) -> Dictionary {
        let factor = self.stages[0].factor_to_data_units(&self.settings, self.split.sigma);
        dictionary.times(factor).with_threshold_times(factor)
    }

    /// Converts a dictionary from the units of training to that of the model, which denoises or restores.
    pub fn for_model(&self, dictionary: &Dictionary) -> Dictionary {
        let denoiser = self.in_data_units(dictionary);
        self.restoring.as_ref().map(|task| denoiser.times(task.prior_factor())).unwrap_or(denoiser)
    }

    /// A concave penalty for images has a bound for each filter, which takes the place of the filter's norm.
    fn has_unit_filters(&self) -> bool {
        self.settings.is_concave() && self.split.window.is_image()
    }

    pub fn learns_frame(&self) -> bool {
        self.settings.asks_for_frame() && self.initial.kind() == OperatorKind::Dense
    }

    /// Returns a stage as it is at one step. A stage that has a noise level of its own ignores the range of σ.
    fn stage_at(&self, index: usize, step: usize) -> Stage {
        let stage = self.stages[index];
        stage.for_step(step, self.settings.sigma_range.filter(|_| stage.sigma == self.split.sigma))
    }

    fn batch(&self, BatchKey { stage, step, atoms }: BatchKey) -> Batch {
        let settings = &self.settings;
        let stage = self.stage_at(stage, step);
        let random = &mut stream(settings.seed, Purpose::Batch, step);
        let dataset = self.split.batch(stage.batch, random);
        let (noise, Dataset { noisy, clean, sigma, loss_weights, .. }) = (dataset.noise(), dataset);
        let (input, target) = match clean {
            Some(clean) if stage.sigma == sigma => (noisy, clean),
            Some(clean) => (noisy.zip_map(&clean, |y, w| w + (y - w) * (stage.sigma / sigma)), clean),
            None => {
                // The noise in y + n and in y − n is independent, so the second stands in for the clean signal. More
                // noise then brings the input to the stage's level, as if it were y + an.
                let input = noise.added_to(&noisy, random);
                let target = noisy.zip_map(&input, |y, input| 2.0 * y - input);
                let a = ((stage.sigma / sigma).powi(2) - 1.0).sqrt();
                let input =
                    NoiseModel { sigma: sigma * (a * a - 1.0).max(0.0).sqrt(), ..noise }.added_to(&input, random);
                (interpolated(input, loss_weights.as_ref()), target)
            }
        };
        // Centred atoms and edges ignore a DC offset, which would only cost precision.
        let ignores_offset = self.constraint == Constraint::Centred || self.initial.kind() == OperatorKind::Graph;
        let removes_offset = settings.is_fast() && ignores_offset;
        let shifts = Vec::from_iter(input.iter().map(|signal| if removes_offset { -mean(signal) } else { 0.0 }));
        let unit = stage.unit(settings);
        let [input, target] =
            [input, target].map(|side| side.shifted(shifts.iter().copied()).map(|value| value / unit));
        // The paper starts FISTA from random duals.
        let initial_duals = (!settings.is_fast() && !settings.mode.is_some_and(Mode::has_epsilon)).then(|| {
            let duals = normals(stage.batch * atoms, &mut stream(settings.seed, Purpose::Start, step));
            Signals::trusted(Shape::series(atoms), duals)
        });
        Batch { input, target, loss_weights, initial_duals }
    }

    fn denoising_gradient(&self, state: &mut State<Dictionary>, index: usize) -> Result<Gradient> {
        let settings = &self.settings;
        let stage = self.stage_at(index, state.step);
        let needs_f64 = settings.mode.is_some_and(|mode| mode.has_epsilon() || mode == Mode::FiniteDifference);
        let default_precision = if settings.is_fast() && !needs_f64 { Precision::F32 } else { Precision::F64 };
        let solver = Fista::new().stop(stage.stop).precision(settings.precision.unwrap_or(default_precision));
        let operator = state.point.bind(self.split.window)?;

        let step = state.step;
        let key = BatchKey { stage: index, step: settings.batch_step(step), atoms: operator.atoms() };
        let next_key = BatchKey { step: settings.batch_step(step + 1), ..key };
        let prefetched = || self.prefetched.lock().unwrap_or_else(PoisonError::into_inner);
        let ready = prefetched().take_if(|(made_for, _)| *made_for == key);
        let batch = ready.map_or_else(|| self.batch(key), |(_, batch)| batch);
        let start = state.warm_start(settings, stage.batch).or(batch.initial_duals);
        let differentiate = || {
            let step_size = safe_step(operator.squared_norm_bound(&mut state.norm_vector));
            let differentiator = settings.differentiator(Fista { start, ..solver.step(step_size) });
            let mut problem = Problem::plain(&state.point);
            if let Some(weight_function) = &mut problem.penalty.weight_function {
                weight_function.rounds += stage.extra_rounds_at(step);
            }
            problem.gradient_with(&differentiator, &batch.input, &batch.target, batch.loss_weights.as_ref())
        };
        // A thread that would otherwise wait for the solves prepares the next batch.
        let (gradient, next_batch) = parallel::join(differentiate, || self.batch(next_key));
        *prefetched() = Some((next_key, next_batch));
        gradient
    }

    /// Returns the gradient of the restoration's loss, converted to the units of training.
    fn restoring_gradient(&self, task: &RestoringTask, state: &State<Dictionary>, stage: &Stage) -> Result<Gradient> {
        let random = &mut stream(self.settings.seed, Purpose::Batch, self.settings.batch_step(state.step));
        let batch = self.split.batch(stage.batch, random);
        let solver = Fista { start: state.warm_start(&self.settings, stage.batch), ..Fista::new().stop(stage.stop) };
        let mut gradient = task.gradient(&self.settings, &self.for_model(&state.point), solver, batch, random)?;
        let unit = self.split.sigma;
        gradient.loss /= unit * unit;
        gradient.weights *= task.prior_factor() / unit;
        gradient.parameters.iter_mut().for_each(|slope| *slope /= unit * unit);
        Ok(gradient)
    }

    /// Tells whether a stage follows the gradient of the loss's logarithm, so that every batch counts alike, as in a mean of
    /// decibels. That suits batches whose losses differ widely.
    fn descends_log_loss(&self, stage: &Stage) -> bool {
        if stage.restores {
            return self.split.window.is_image();
        }
        self.settings.sigma_range.is_some() || stage.varies_iterations
    }

    fn weights_direction(
        &self,
        atoms: &Matrix,
        stage: usize,
        mut gradient: Matrix,
        optimiser: &mut Optimiser,
    ) -> Matrix {
        if self.has_unit_filters() {
            // Only the component that rotates a filter within its constraint should set the size of Adam's steps.
            if self.constraint == Constraint::Centred {
                self.constraint.project(&mut gradient, self.split.window.planes);
            }
            for (mut slope, filter) in gradient.column_iter_mut().zip(unit_atoms(atoms).column_iter()) {
                slope.axpy(-slope.dot(&filter), &filter, 1.0);
            }
        }
        if self.learns_frame() && !self.stages[stage].prunes {
            if self.settings.uses(Ingredient::TangentSteps) {
                gradient = tangent_component(atoms, gradient);
            }
            // The more atoms a frame has, the shorter each is, and its steps must shrink with it.
            return optimiser.direction(gradient) * (atoms.norm_squared() / atoms.ncols() as f64).sqrt();
        }
        match &self.whitenings[stage] {
            Some(whitening) => multiply(whitening, &optimiser.direction(multiply(whitening, &gradient))),
            None => optimiser.direction(gradient),
        }
    }

    /// Returns the start of the stage that learns a frame. The frame nearest to the atoms found can be a poor one, and
    /// has the wrong scale. So it competes with treelets, each at its best scale on training signals.
    pub fn initial_frame(&self, found: &Dictionary) -> Result<Dictionary> {
        let sample = self.split.tuning(512);
        let mut candidates = vec![found.clone()];
        if self.settings.uses(Ingredient::Treelets) {
            let examples = sample.clean.as_ref().unwrap_or(&sample.noisy).to_columns() / self.split.sigma;
            let (length, count) = found.weights().shape();
            candidates.push(found.with_weights(treelets(&examples, count) * (length as f64 / count as f64).min(1.0)));
        }
        let (mut best, mut best_loss) = (found.clone(), f64::INFINITY);
        for mut candidate in candidates {
            self.constraint.project_from_afar(&mut candidate.weights);
            if self.settings.uses(Ingredient::Rescaling) {
                let lambda = tune(&candidate, &sample)?.found;
                candidate.weights *= lambda / self.split.sigma;
            }
            let loss = sample.loss(monitoring_denoiser(self.split.window), &self.in_data_units(&candidate))?;
            if loss < best_loss {
                (best, best_loss) = (candidate, loss);
            }
        }
        Ok(best)
    }
}
