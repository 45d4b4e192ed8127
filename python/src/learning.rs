//! Training: one run for `cosparse.learn`, and a grid of runs for `cosparse.sweep`.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use cosparse::frontend::{
    Checkpoints, Description, Examples, Operands, Reporter, SeriesIndex, finish_training, start_training,
};
use cosparse::{Error, HistoryPoint, Training};
use pyo3::prelude::*;
use serde_json::Value;

use crate::convert::{MatrixLike, SignalsLike, exception, matrix_array, to_matrix, to_signals};
use crate::model::{DictionaryLike, Model};
use crate::tables::SeriesTableLike;
use crate::worker::{Caller, run};

/// The keyword arguments of Python's `learn`, as a dictionary.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct LearnArguments<'py> {
    /// The arguments that a [`Description`] has, each with its value as JSON.
    settings: Vec<(String, String)>,
    init: Option<DictionaryLike<'py>>,
    kernel: Option<MatrixLike<'py>>,
    matrix: Option<MatrixLike<'py>>,
    colour: bool,
    missing_codes: bool,
    callback: Option<Py<PyAny>>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
    resume: bool,
}

impl LearnArguments<'_> {
    fn description(&self) -> cosparse::Result<Description> {
        let mut settings = Vec::new();
        for (key, text) in &self.settings {
            let value: Value = serde_json::from_str(text)
                .map_err(|_| Error::Invalid(format!("{key} is {text}; give a finite number")))?;
            settings.push((key.as_str(), value));
        }
        Description::from_settings(settings)
    }

    fn operands(&self) -> PyResult<Operands> {
        Ok(Operands {
            init: self.init.as_ref().map(DictionaryLike::regulariser).transpose()?,
            kernel: self.kernel.as_ref().map(to_matrix).transpose()?,
            matrix: self.matrix.as_ref().map(to_matrix).transpose()?,
        })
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
    let (description, operands) = (arguments.description().map_err(exception)?, arguments.operands()?);
    let LearnArguments { callback, checkpoint, checkpoint_every, resume, .. } = arguments;
    let callback = callback.map(Arc::new);
    run(py, move |caller, reporter| {
        let clean = clean.map(|make| make(reporter)).transpose()?;
        let noisy = noisy.map(|make| make(reporter)).transpose()?;
        if let (Some((_, clean_index)), Some((_, noisy_index))) = (&clean, &noisy) {
            clean_index.ensure_pairs_with(noisy_index, reporter)?;
        }
        let checkpoints = Checkpoints::new(checkpoint, checkpoint_every, reporter)?;
        let data = description.data_from([clean, noisy].map(|side| side.map(|(examples, _)| examples)), reporter)?;
        let learner = description.learner_with(operands, &data, reporter)?;
        let mut training = checkpoints.resume(start_training(&learner, &data, reporter)?, resume, reporter)?;
        let mut points_shown = training.history().len();
        let mut weights_at_start = Some(training.dictionary().weights().clone());
        checkpoints.run(&mut training, |training| {
            if let Some(callback) = &callback {
                show_new_points(training, callback, &caller, &mut points_shown, &mut weights_at_start)?;
            }
            caller.flow()
        })?;
        if caller.flow().is_break() {
            return Err(Error::Interrupted);
        }
        let model = finish_training(&training, reporter)?;
        // A run that its callback has stopped can still be resumed.
        if training.is_finished() {
            checkpoints.discard();
        }
        Ok(Model(model))
    })
}

/// Passes the history's points from `points_shown` on to the callback, and breaks if that asks to stop.
fn show_new_points(
    training: &Training<'_>,
    callback: &Arc<Py<PyAny>>,
    caller: &Caller,
    points_shown: &mut usize,
    weights_at_start: &mut Option<cosparse::Matrix>,
) -> ControlFlow<()> {
    for &HistoryPoint { step, training_loss, validation_loss, gradient_norm, products, .. } in
        &training.history()[*points_shown..]
    {
        *points_shown += 1;
        let at_start = weights_at_start.take().filter(|_| step < training.steps_taken());
        let weights = at_start.unwrap_or_else(|| training.dictionary().weights().clone());
        let callback = callback.clone();
        caller.ask(move |py| {
            let point = (step, training_loss, validation_loss, gradient_norm, products, matrix_array(py, &weights));
            callback.call1(py, point)?.is_truthy(py)
        })?;
    }
    ControlFlow::Continue(())
}

/// A sweep whose steps are separate calls, so that an executor can do its runs elsewhere.
#[pyclass(frozen)]
pub struct Sweep(Arc<cosparse::Sweep>);

#[pymethods]
impl Sweep {
    #[new]
    fn new(plan: &str, base: PathBuf, folder: PathBuf, width: Option<f64>) -> PyResult<Self> {
        cosparse::Sweep::with_files_in(plan, base, folder)
            .and_then(|sweep| sweep.width(width))
            .map(Arc::new)
            .map(Self)
            .map_err(exception)
    }

    fn pending(&self, py: Python<'_>) -> PyResult<Vec<usize>> {
        let sweep = self.0.clone();
        run(py, move |_, reporter| sweep.prepare_reporting(reporter).map(|()| sweep.pending()))
    }

    fn execute(&self, py: Python<'_>, index: usize) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |caller, _| sweep.execute(index, |_| caller.flow()))
    }

    fn store(&self, index: usize, result: &str) -> PyResult<()> {
        self.0.store(index, result).map_err(exception)
    }

    fn merge(&self, py: Python<'_>) -> PyResult<String> {
        let sweep = self.0.clone();
        run(py, move |_, reporter| sweep.merge_reporting(reporter))
    }
}
