//! Training: one run for `cosparse.learn`, and a grid of runs for `cosparse.sweep`.

use std::path::PathBuf;

use cosparse::frontend::{
    Checkpoints, Examples, Reporter, SeriesIndex, finish_training, start_training, training_data, with_measurement,
};
use cosparse::{Error, Learner, Strength};
use pyo3::prelude::*;

use crate::convert::{MatrixLike, SignalsLike, exception, parse_optional, to_matrix, to_signals};
use crate::model::Model;
use crate::tables::SeriesTableLike;
use crate::worker::run;

/// The keyword arguments of Python's `learn`, as a dictionary.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct LearnArguments<'py> {
    sigma: Option<f64>,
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
    ridge: Option<f64>,
    tolerance: Option<f64>,
    truncate: Option<usize>,
    momentum: bool,
    warm_start: bool,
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
    kernel: Option<MatrixLike<'py>>,
    matrix: Option<MatrixLike<'py>>,
    colour: bool,
    noise: Option<String>,
    gain: Option<f64>,
    offset: Option<f64>,
    correlation: Option<f64>,
    missing_codes: bool,
    seed: u64,
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
    resume: bool,
}

impl LearnArguments<'_> {
    /// Returns the learner that the arguments describe, without the kernel or the matrix, which must fit the data.
    fn learner(&self) -> PyResult<Learner> {
        Ok(Learner::new()
            .recipe(parse_optional(&self.recipe)?.unwrap_or_default())
            .seed(self.seed)
            .operator(parse_optional(&self.operator)?)
            .atoms(self.atoms)
            .taps(self.taps)
            .boundary(parse_optional(&self.boundary)?)
            .constraint(parse_optional(&self.constraint)?)
            .penalty(parse_optional(&self.penalty)?)
            .rounds(self.rounds)
            .window(self.window)
            .mask_fraction(self.mask_fraction)
            .sigma_range(self.sigma_range)
            .mode(parse_optional(&self.mode)?)
            .epsilon(self.epsilon)
            .ridge(self.ridge)
            .tolerance(self.tolerance)
            .truncate(self.truncate)
            .momentum(self.momentum)
            .warm_start(self.warm_start)
            .engine(parse_optional(&self.engine)?)
            .precision(parse_optional(&self.precision)?)
            .iterations(self.iterations)
            .steps(self.steps)
            .batch(self.batch)
            .step_size(self.step_size)
            .decay(self.decay))
    }
}

#[derive(FromPyObject)]
pub enum ExamplesLike<'py> {
    Images(Vec<SignalsLike<'py>>),
    Series(SeriesTableLike<'py>),
}

/// A function that makes the examples on the worker's thread, from values that were copied under the GIL.
type MakeExamples = Box<dyn FnOnce(Reporter<'_>) -> cosparse::Result<(Examples, SeriesIndex)> + Send>;

impl ExamplesLike<'_> {
    fn copy(self, is_colour: bool, missing_codes: bool) -> PyResult<MakeExamples> {
        Ok(match self {
            Self::Images(arrays) => {
                let sets = arrays.iter().map(|array| to_signals(array, is_colour)).collect::<PyResult<_>>()?;
                Box::new(|_| Ok((Examples::Complete(sets), SeriesIndex::default())))
            }
            Self::Series(table) => {
                let table = table.series_table()?;
                Box::new(move |reporter| Examples::from_table(table, missing_codes, reporter))
            }
        })
    }
}

#[pyfunction]
pub fn learn(
    py: Python<'_>,
    clean: Option<ExamplesLike<'_>>,
    noisy: Option<ExamplesLike<'_>>,
    arguments: LearnArguments<'_>,
) -> PyResult<Model> {
    let clean = clean.map(|examples| examples.copy(arguments.colour, arguments.missing_codes)).transpose()?;
    let noisy = noisy.map(|examples| examples.copy(arguments.colour, arguments.missing_codes)).transpose()?;
    let learner = arguments.learner()?;
    let kernel = arguments.kernel.as_ref().map(to_matrix).transpose()?;
    let matrix = arguments.matrix.as_ref().map(to_matrix).transpose()?;
    let noise = parse_optional(&arguments.noise)?;
    let known = Strength::new().sigma(arguments.sigma).gain(arguments.gain).offset(arguments.offset);
    let known = known.correlation(arguments.correlation);
    let LearnArguments { checkpoint, checkpoint_every, resume, .. } = arguments;
    run(py, move |interrupt, reporter| {
        let clean = clean.map(|make| make(reporter)).transpose()?;
        let noisy = noisy.map(|make| make(reporter)).transpose()?;
        if let (Some((_, clean_index)), Some((_, noisy_index))) = (&clean, &noisy) {
            clean_index.ensure_pairs_with(noisy_index, reporter)?;
        }
        let checkpoints = Checkpoints::new(checkpoint, checkpoint_every, reporter)?;
        let data =
            training_data([clean, noisy].map(|side| side.map(|(examples, _)| examples)), noise, known, reporter)?;
        let learner = with_measurement(learner, [kernel, matrix], &data, reporter)?;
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

/// A sweep whose steps are separate calls, so that an executor can do its runs elsewhere.
#[pyclass(frozen)]
pub struct Sweep(cosparse::Sweep);

#[pymethods]
impl Sweep {
    #[new]
    fn new(plan: &str, folder: PathBuf) -> PyResult<Self> {
        cosparse::Sweep::new(plan, folder).map(Self).map_err(exception)
    }

    fn pending(&self) -> PyResult<Vec<usize>> {
        self.0.prepare().map(|()| self.0.pending()).map_err(exception)
    }

    fn execute(&self, py: Python<'_>, index: usize) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |interrupt, _| sweep.execute(index, |_| interrupt.flow()))
    }

    fn store(&self, index: usize, result: &str) -> PyResult<()> {
        self.0.store(index, result).map_err(exception)
    }

    fn merge(&self, py: Python<'_>) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |_, _| sweep.merge())
    }
}
