//! `cosparse gradient`

use std::path::{Path, PathBuf};

use super::console::{VOICE, note};
use crate::apply::gradient;
use crate::error::Result;
use crate::gradient::{Differentiator, Mode};
use crate::io::{
    ReadOptions, at_fault, ensure_writable, read_dictionary, read_matrix, read_sets, unsuitable, write_matrix,
};
use crate::operator::Dictionary;
use crate::signals::{Shape, Signals};
use crate::solve::{Engine, Fista, Precision, Stop};

/// The problem whose gradient is taken or checked.
#[derive(clap::Args)]
#[group(id = "problem")]
pub(super) struct GradientInputs {
    /// The matrix D (p rows of m numbers), or a model file
    #[arg(long, value_name = "FILE", requires_all = ["noisy", "clean"])]
    pub dictionary: Option<PathBuf>,
    /// The noisy signals, one a row
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    noisy: Option<PathBuf>,
    /// Their clean versions
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    clean: Option<PathBuf>,
    /// Exactly this many FISTA iterations, with no early stop
    #[arg(long, value_name = "K")]
    iterations: Option<usize>,
    /// FISTA's step size [default: 0.95 / ‖DᵀD‖]
    #[arg(long, value_name = "ETA", requires = "dictionary")]
    step: Option<f64>,
    /// FISTA's starting duals, one row a signal [default: zero]
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    start: Option<PathBuf>,
}

impl GradientInputs {
    pub fn solver(&self) -> Fista {
        Fista { stop: self.iterations.map(Stop::Count), step: self.step, ..Fista::new() }
    }

    /// The dictionary, the noisy and clean signals, and the solver.
    pub fn read(&self, reading: &ReadOptions) -> Result<(Dictionary, Signals, Signals, Fista)> {
        let [Some(dictionary_path), Some(noisy_path), Some(clean_path)] = [&self.dictionary, &self.noisy, &self.clean]
        else {
            super::console::wrong_usage("give --dictionary, --noisy and --clean")
        };
        let read = |path: &Path| match <[_; 1]>::try_from(read_sets(path, reading, &note)?) {
            Ok([set]) => Ok(set.signals),
            Err(_) => Err(unsuitable(path, "is a folder of several files; name one")),
        };
        let (dictionary, noisy, clean) =
            (read_dictionary(dictionary_path, reading, &note)?, read(noisy_path)?, read(clean_path)?);
        at_fault(clean_path, noisy.ensure_paired(&clean))?;
        let atoms = at_fault(dictionary_path, dictionary.place(noisy.shape()))?.atoms();
        let mut solver = self.solver();
        if let Some(path) = &self.start {
            let start = read_matrix(path, reading, &note)?;
            let length = if start.shape() == (atoms, 1) && noisy.count() == 1 { atoms } else { start.ncols() };
            let start = Signals::new(Shape::series(length), start.transpose().data.into())?;
            at_fault(path, Fista::new().start(start.clone()).step(1.0).step_for(&dictionary, &noisy))?;
            solver = solver.start(start);
        }
        Ok((dictionary, noisy, clean, solver))
    }
}

/// The gradient of the loss in the dictionary
#[derive(clap::Args)]
#[command(mut_arg("dictionary", |argument| argument.required(true)))]
#[command(
    after_help = "Example:\n  cosparse gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv --mode reverse --iterations 200"
)]
pub(super) struct Arguments {
    #[command(flatten)]
    inputs: GradientInputs,
    /// How to differentiate
    #[arg(long, default_value = "reverse")]
    mode: Mode,
    /// The smoothing of smoothed mode [default: 0.001]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The floating-point type of the iterations
    #[arg(long, default_value = "f64")]
    precision: Precision,
    /// Which implementation runs in forward and reverse mode
    #[arg(long, default_value = "vectorised")]
    engine: Engine,
    /// Where the gradient goes: CSV or .npy
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { inputs, mode, epsilon, precision, engine, out, reading } = arguments;
    ensure_writable(&out)?;
    let (dictionary, noisy, clean, solver) = inputs.read(&reading)?;
    let mut differentiator = Differentiator::new(mode).solver(solver.precision(precision).engine(engine));
    if let Some(epsilon) = epsilon {
        differentiator = differentiator.epsilon(epsilon);
    }
    write_matrix(&out, &gradient(&differentiator, &dictionary, [&noisy, &clean], VOICE)?.weights)
}
