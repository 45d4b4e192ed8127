//! Learning a model.

use std::path::PathBuf;

use cosparse::frontend::{
    Checkpoints, Examples, Reporter, SeriesIndex, finish_training, start_training, training_data, with_measurement,
};
use cosparse::{Error, Learner};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::convert::{Stack, choice, matrix, signals_in};
use crate::model::Model;
use crate::tables::SheetLike;
use crate::worker::run_with_diagnostics;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct LearnerArguments {
    recipe: Option<String>,
    operator: Option<String>,
    atoms: Option<usize>,
    taps: Option<usize>,
    boundary: Option<String>,
    window: Option<usize>,
    constraint: Option<String>,
    mode: Option<String>,
    engine: Option<String>,
    epsilon: Option<f64>,
    precision: Option<String>,
    steps: Option<usize>,
    iterations: Option<usize>,
    batch: Option<usize>,
    step_size: Option<f64>,
    decay: Option<f64>,
    penalty: Option<String>,
    rounds: Option<usize>,
    sigma_range: Option<[f64; 2]>,
    mask_fraction: Option<f64>,
    colour: bool,
    seed: u64,
}

impl LearnerArguments {
    fn learner(self) -> PyResult<Learner> {
        let shape = Learner::new()
            .operator(choice(self.operator)?)
            .atoms(self.atoms)
            .taps(self.taps)
            .boundary(choice(self.boundary)?)
            .window(self.window)
            .penalty(choice(self.penalty)?)
            .rounds(self.rounds)
            .sigma_range(self.sigma_range)
            .mask_fraction(self.mask_fraction)
            .constraint(choice(self.constraint)?);
        let gradient = shape
            .mode(choice(self.mode)?)
            .engine(choice(self.engine)?)
            .epsilon(self.epsilon)
            .precision(choice(self.precision)?)
            .iterations(self.iterations);
        let descent = gradient.steps(self.steps).batch(self.batch).step_size(self.step_size).decay(self.decay);
        Ok(descent.recipe(choice(self.recipe)?.unwrap_or_default()).seed(self.seed))
    }
}

#[derive(FromPyObject)]
pub enum ExamplesLike<'py> {
    Images(Vec<Stack<'py>>),
    Series(SheetLike<'py>),
}

/// What is left to do once the work has a voice.
type Reader = Box<dyn FnOnce(Reporter<'_>) -> cosparse::Result<(Examples, SeriesIndex)> + Send>;

impl ExamplesLike<'_> {
    fn reader(self, in_colour: bool) -> PyResult<Reader> {
        Ok(match self {
            Self::Images(stacks) => {
                let sets = stacks.iter().map(|stack| signals_in(stack, in_colour)).collect::<PyResult<_>>()?;
                Box::new(|_| Ok((Examples::Complete(sets), SeriesIndex::default())))
            }
            Self::Series(series) => {
                let sheet = series.sheet()?;
                Box::new(|reporter| Examples::from_table(sheet, reporter))
            }
        })
    }
}

#[pyfunction]
pub fn learn(
    py: Python<'_>,
    clean: Option<ExamplesLike<'_>>,
    noisy: Option<ExamplesLike<'_>>,
    sigma: Option<f64>,
    settings: LearnerArguments,
    kernel_and_matrix: [Option<PyReadonlyArray2<'_, f64>>; 2],
    saving: (Option<PathBuf>, f64, bool),
) -> PyResult<Model> {
    let [clean, noisy] = [clean, noisy].map(|side| side.map(|side| side.reader(settings.colour)).transpose());
    let (sides, learner, (path, seconds_between, resume)) = ([clean?, noisy?], settings.learner()?, saving);
    let [kernel, sensing] = kernel_and_matrix.map(|grid| grid.as_ref().map(matrix).transpose());
    let measurement = [kernel?, sensing?];
    run_with_diagnostics(py, move |interrupt, reporter| {
        let [clean, noisy] = sides.map(|side| side.map(|read| read(reporter)).transpose());
        let sides = [clean?, noisy?];
        if let [Some((_, clean)), Some((_, noisy))] = &sides {
            clean.ensure_pairs_with(noisy, reporter)?;
        }
        let sets = sides.map(|side| side.map(|(examples, _)| examples));
        let (checkpoints, data) =
            (Checkpoints::new(path, seconds_between, reporter)?, training_data(sets, sigma, reporter)?);
        let learner = with_measurement(learner, measurement, &data, reporter)?;
        let mut training = checkpoints.resume(start_training(&learner, &data, reporter)?, resume, reporter)?;
        checkpoints.run(&mut training, |_| interrupt.flow())?;
        if !training.is_finished() {
            return Err(Error::Interrupted);
        }
        let model = finish_training(&training, reporter)?;
        checkpoints.discard();
        Ok(Model(model))
    })
}
