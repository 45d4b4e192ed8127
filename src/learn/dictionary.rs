//! Learning a dictionary from scratch: what the training loop does with it in each step.

use super::descent::{Optimiser, Subject};
use super::prune::untangle;
use super::recipe::{Stage, monitor};
use super::restoring::RestoringTask;
use super::setup::{Draw, Occasion, Setup};
use super::start::{first_penalty, penalty_direction, penalty_optimiser, treelets, turning};
use super::{Constraint, Ingredient, Settings, prune};
use crate::data::unit_atoms;
use crate::error::Result;
use crate::gradient::{Gradient, Mode};
use crate::operator::{Dictionary, OperatorKind, multiply};
use crate::paper::safe_step;
use crate::penalty::Concave;
use crate::problem::Problem;
use crate::random::{Purpose, Random, normals, stream, with_noise};
use crate::select::{Dataset, interpolated, tune};
use crate::signals::{Matrix, Shape, Signals, mean};
use crate::solve::{Fista, Precision, Stop};

/// An edge of weight zero has no gradient, and could never come back.
const LIGHTEST_EDGE: f64 = 1e-3;

impl Subject for Setup<'_> {
    /// In the units of the stage.
    type Iterate = Dictionary;

    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn stages(&self) -> &[Stage] {
        &self.stages
    }

    fn optimiser(&self, dictionary: &Dictionary) -> Optimiser {
        let of_weights = Optimiser::new(self.is_fast() && self.settings.uses(Ingredient::Adam), dictionary.weights());
        match dictionary.penalty() {
            Some(penalty) => Optimiser::Both(Box::new([of_weights, penalty_optimiser(penalty)])),
            None => of_weights,
        }
    }

    fn enter(&self, dictionary: &mut Dictionary, stage: &Stage) -> Result<bool> {
        let gains_penalty = stage.penalty_step.is_some() && dictionary.penalty.is_none();
        if gains_penalty {
            dictionary.penalty = Some(first_penalty(dictionary, &self.settings));
        }
        if let Some(task) = self.task.as_ref().filter(|_| stage.measures) {
            // Small steps would take long to find the scale.
            let factor = task.best_factor(&self.finished(dictionary))?;
            match &mut dictionary.penalty {
                Some(penalty) => penalty.scale_bounds(factor),
                None => dictionary.weights *= factor,
            }
        }
        Ok(gains_penalty || stage.measures)
    }

    fn gradient(&self, dictionary: &Dictionary, stage: usize, step: usize, carried: &mut Vec<f64>) -> Result<Gradient> {
        let (settings, fast) = (&self.settings, self.is_fast());
        if let Some(task) = self.task.as_ref().filter(|_| self.stages[stage].measures) {
            return self.gradient_through(task, dictionary, &self.stages[stage], step);
        }
        let (mode, operator) = (settings.mode.unwrap_or(Mode::Reverse), dictionary.bind(self.split.window)?);
        let exact = mode.has_epsilon() || mode == Mode::FiniteDifference;
        let precision = settings.precision.unwrap_or(if fast && !exact { Precision::F32 } else { Precision::F64 });
        let (atoms, now) = (operator.atoms(), self.stage_at(stage, step));
        let differentiate = |Draw { input, target, loss_weights, start }| {
            let step_size = safe_step(operator.squared_norm_bound(carried));
            let solver = Fista { start, ..Fista::new().stop(now.stop).step(step_size).precision(precision) };
            let mut problem = Problem::plain(dictionary);
            problem
                .penalty
                .weight_function
                .iter_mut()
                .for_each(|weight_function| weight_function.rounds += now.extra_rounds_at(step));
            problem.gradient_with(&settings.differentiator(solver), &input, &target, loss_weights.as_ref())
        };
        let mut gradient =
            self.lookahead.with_draw([stage, step, atoms], |occasion| self.draw(occasion), differentiate)?;
        if settings.sigma_range.is_some() || now.varies {
            // That of the loss's logarithm, so that every batch counts alike, as in a mean of decibels.
            let scale = self.split.window.size() as f64 / gradient.loss.max(1e-6);
            gradient.weights.iter_mut().chain(&mut gradient.parameters).for_each(|slope| *slope *= scale);
        }
        Ok(gradient)
    }

    fn direction(
        &self,
        dictionary: &Dictionary,
        stage: usize,
        mut gradient: Gradient,
        optimiser: &mut Optimiser,
    ) -> Matrix {
        let (Optimiser::Both(both), Some(penalty)) = (&mut *optimiser, dictionary.penalty()) else {
            return self.weights_direction(dictionary, stage, gradient.weights, optimiser);
        };
        if self.holds_norms() {
            if self.constraint == Constraint::Centred {
                self.constraint.project_planes(&mut gradient.weights, self.split.window.planes);
            }
            gradient.weights = turning(dictionary.weights(), gradient.weights);
        }
        let of_weights = self.weights_direction(dictionary, stage, gradient.weights, &mut both[0]);
        let of_penalty = penalty_direction(penalty, gradient.parameters, &mut both[1])
            * self.stages[stage].penalty_step.unwrap_or(0.0);
        Matrix::from_iterator(1, of_weights.len() + of_penalty.len(), of_weights.iter().chain(&of_penalty).copied())
    }

    fn unknowns(dictionary: &mut Dictionary) -> impl Iterator<Item = &mut f64> {
        let Dictionary { weights, penalty, .. } = dictionary;
        weights.as_mut_slice().iter_mut().chain(penalty.iter_mut().flat_map(|penalty| &mut penalty.parameters))
    }

    fn prune(&self, dictionary: &mut Dictionary) {
        let (settings, is_dense) = (&self.settings, dictionary.kind() == OperatorKind::Dense);
        if is_dense && settings.uses(Ingredient::Merging) {
            prune::merge(&mut dictionary.weights);
        }
        if settings.uses(Ingredient::Pruning) {
            *dictionary = dictionary.select(&prune::survivors(dictionary, settings.atoms));
        }
        if is_dense && settings.uses(Ingredient::Untangling) {
            let sample = self.split.tuning(1024);
            untangle(&mut dictionary.weights, sample.clean.as_ref().unwrap_or(&sample.noisy));
        }
    }

    /// The frame that is nearest to the atoms found can be a poor one, and has the wrong scale. So it competes
    /// with treelets, each at its best scale on training signals.
    fn prepare_for_constraint(&self, dictionary: &mut Dictionary) -> Result<()> {
        if !self.learns_a_frame() {
            return Ok(());
        }
        let (sample, sigma) = (self.split.tuning(512), self.split.sigma);
        let examples = sample.clean.as_ref().unwrap_or(&sample.noisy).to_columns() / sigma;
        let mut starts = vec![dictionary.weights().clone()];
        if self.settings.uses(Ingredient::Treelets) {
            let (length, count) = dictionary.weights().shape();
            starts.push(treelets(&examples, count) * (length as f64 / count as f64).min(1.0));
        }
        let mut least = f64::INFINITY;
        for mut weights in starts {
            self.constraint.reach(&mut weights);
            if self.settings.uses(Ingredient::Rescaling) {
                weights *= tune(&dictionary.with_weights(weights.clone()), &sample)?.found / sigma;
            }
            let start = dictionary.with_weights(weights);
            let loss = sample.loss(monitor(self.split.window), &self.in_data_units(&start))?;
            if loss < least {
                (*dictionary, least) = (start, loss);
            }
        }
        Ok(())
    }

    /// While atoms are still being chosen, a constraint that ties their norms would hide the faint ones.
    fn project(&self, dictionary: &mut Dictionary, choosing: bool) {
        if dictionary.kind() == OperatorKind::Graph {
            dictionary.weights.apply(|weight| *weight = weight.max(LIGHTEST_EDGE));
        } else if !(choosing && self.constraint.ties_norms()) {
            self.constraint.project_planes(&mut dictionary.weights, self.split.window.planes);
        }
        if self.holds_norms() {
            dictionary.weights = unit_atoms(&dictionary.weights);
        }
        dictionary.penalty.iter_mut().for_each(Concave::clamp_parameters);
    }

    fn monitoring_loss(&self, dictionary: &Dictionary, in_last_stage: bool) -> Option<Result<f64>> {
        if let Some(task) = self.task.as_ref().filter(|_| in_last_stage) {
            return Some(task.monitoring_loss(self.finished(dictionary)));
        }
        let counted = dictionary.penalty().and_then(|penalty| penalty.weight_function.iterations);
        let denoiser = monitor(self.split.window).iterations(counted);
        self.is_fast().then(|| self.monitoring.loss(denoiser, &self.in_data_units(dictionary)))
    }
}

impl Setup<'_> {
    /// In the units of the stage, as that of denoising is.
    fn gradient_through(
        &self,
        task: &RestoringTask,
        working: &Dictionary,
        stage: &Stage,
        step: usize,
    ) -> Result<Gradient> {
        let (random, unit) = (&mut stream(self.settings.seed, Purpose::Batch, step), self.split.sigma);
        let (mut problem, mut stop) = (Problem::plain(&self.finished(working)), stage.stop);
        if let Some((weight_function, count)) = problem
            .penalty
            .weight_function
            .as_mut()
            .and_then(|weight_function| weight_function.iterations.map(|count| (weight_function, count)))
        {
            let extra = task.extra_iterations();
            (weight_function.rounds, stop) =
                (weight_function.rounds + extra.more_rounds, Stop::Count(count * extra.factor));
        }
        let batch = self.split.batch(stage.batch, random);
        let mut gradient = task.gradient(&self.settings, problem, Fista::new().stop(stop), batch, random)?;
        gradient.loss /= unit * unit;
        // On images, that of the loss's logarithm, so that every batch counts alike.
        let scale =
            if self.split.window.is_image() { self.split.window.size() as f64 / gradient.loss.max(1e-6) } else { 1.0 };
        gradient.weights *= scale * task.factor() / unit;
        gradient.parameters.iter_mut().for_each(|slope| *slope *= scale / (unit * unit));
        Ok(gradient)
    }

    /// A concave penalty for images has a bound for each filter, which takes the place of its norm.
    fn holds_norms(&self) -> bool {
        self.settings.is_concave() && self.split.window.is_image()
    }

    fn weights_direction(
        &self,
        dictionary: &Dictionary,
        stage: usize,
        mut gradient: Matrix,
        optimiser: &mut Optimiser,
    ) -> Matrix {
        if self.learns_a_frame() && !self.stages[stage].prunes {
            let atoms = dictionary.weights();
            if self.settings.uses(Ingredient::TangentSteps) {
                gradient = self.constraint.along(atoms, gradient);
            }
            // The more atoms share the work, the shorter each is, and its steps with it.
            return optimiser.direction(gradient) * (atoms.norm_squared() / atoms.ncols() as f64).sqrt();
        }
        let whiten = |matrix| match &self.whitenings[stage] {
            Some(whitening) => multiply(whitening, &matrix),
            None => matrix,
        };
        whiten(optimiser.direction(whiten(gradient)))
    }

    fn learns_a_frame(&self) -> bool {
        self.settings.asks_for_frame() && self.start.kind() == OperatorKind::Dense
    }

    pub fn first_step_of_frame(&self) -> Option<usize> {
        self.learns_a_frame().then(|| self.stages.iter().filter(|stage| stage.prunes).map(|stage| stage.steps).sum())
    }
}

impl Setup<'_> {
    pub fn stage_at(&self, stage: usize, step: usize) -> Stage {
        let stage = self.stages[stage];
        // A stage at a noise level of its own keeps it.
        stage.at(step, self.settings.sigma_range.filter(|_| stage.sigma == self.split.sigma))
    }

    pub fn draw(&self, [stage, step, atoms]: Occasion) -> Draw {
        let (stage, random) =
            (self.stage_at(stage, step), |purpose: Purpose| stream(self.settings.seed, purpose, step));
        let (input, target, loss_weights) = self.pair(&stage, &mut random(Purpose::Batch));
        // The paper starts FISTA from random duals.
        let is_random = !self.is_fast() && !self.settings.mode.is_some_and(Mode::has_epsilon);
        let start = is_random.then(|| normals(stage.batch * atoms, &mut random(Purpose::Start)));
        Draw { input, target, loss_weights, start: start.map(|duals| Signals::trusted(Shape::series(atoms), duals)) }
    }

    /// A batch of inputs and targets, at the stage's noise level and in its units, and the targets' emphasis.
    fn pair(&self, stage: &Stage, random: &mut Random) -> (Signals, Signals, Option<Signals>) {
        let Dataset { noisy, clean, sigma, loss_weights } = self.split.batch(stage.batch, random);
        let (input, target) = match clean {
            Some(clean) if stage.sigma == sigma => (noisy, clean),
            Some(clean) => (noisy.zip_map(&clean, |y, w| w + (y - w) * (stage.sigma / sigma)), clean),
            None => {
                // The noise in y + an and in y − n/a is independent, so the second stands in for w.
                let a = ((stage.sigma / sigma).powi(2) - 1.0).sqrt();
                let input = with_noise(&noisy, sigma, random);
                let target = noisy.zip_map(&input, |y, input| 2.0 * y - input);
                (
                    interpolated(
                        with_noise(&input, sigma * (a * a - 1.0).max(0.0).sqrt(), random),
                        loss_weights.as_ref(),
                    ),
                    target,
                )
            }
        };
        let unit = self.unit(stage);
        let levels: Vec<f64> = input.iter().map(|signal| if self.levelled { -mean(signal) } else { 0.0 }).collect();
        let convert = |signals: Signals| signals.shifted(levels.iter().copied()).map(|value| value / unit);
        (convert(input), convert(target), loss_weights)
    }
}
