//! `cosparse gradient`

use std::path::{Path, PathBuf};

use super::console::{REPORTER, note, warn, wrong_usage};
use super::guard::OutputGuard;
use crate::error::Result;
use crate::frontend::{Examples, directional_derivative, gradient};
use crate::gradient::{Differentiator, Direction, Gradient, Mode};
use crate::io::{
    OutputKind, ReadOptions, read_dictionary, read_matrix, unsuitable, with_file_context, write_matrix, write_signals,
};
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::{Engine, Fista, Precision, Stop};

/// The problem whose gradient is taken or checked.
#[derive(clap::Args)]
#[group(id = "problem")]
pub(super) struct GradientInputs {
    /// The matrix D (p rows of m numbers), or a model file
    #[arg(long, value_name = "FILE", requires = "noisy")]
    pub dictionary: Option<PathBuf>,
    /// The noisy signals, one a row
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    noisy: Option<PathBuf>,
    /// Their clean versions
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    clean: Option<PathBuf>,
    /// Exactly this many FISTA iterations, with no early stop; under a concave penalty, in each round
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
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.dictionary, &self.noisy, &self.clean, &self.start].into_iter().flatten()
    }

    pub fn solver(&self) -> Fista {
        Fista { stop: self.iterations.map(Stop::Count), step: self.step, ..Fista::new() }
    }

    /// The dictionary, the noisy signals, and the solver.
    pub fn read(&self, reading: &ReadOptions) -> Result<(Dictionary, Signals, Fista)> {
        let [Some(dictionary_path), Some(noisy_path)] = [&self.dictionary, &self.noisy] else {
            wrong_usage("give --dictionary and --noisy")
        };
        let dictionary = read_dictionary(dictionary_path, reading, &note)?;
        let noisy = read_signals(noisy_path, reading, &dictionary, dictionary.length())?;
        let atoms = with_file_context(dictionary_path, dictionary.bind(noisy.shape()))?.atoms();
        let mut solver = self.solver();
        if let Some(path) = &self.start {
            let start = read_matrix(path, reading, &note)?;
            let length = if start.shape() == (atoms, 1) && noisy.count() == 1 { atoms } else { start.ncols() };
            let start = Signals::new(Shape::series(length), start.transpose().data.into())?;
            with_file_context(path, Fista::new().start(start.clone()).step(1.0).step_for(&dictionary, &noisy))?;
            solver = solver.start(start);
        }
        Ok((dictionary, noisy, solver))
    }

    /// The same, and the clean signals.
    pub fn read_with_clean(&self, reading: &ReadOptions) -> Result<(Dictionary, Signals, Signals, Fista)> {
        let Some(path) = &self.clean else {
            wrong_usage("give --clean, the signals that the loss is measured against")
        };
        let (dictionary, noisy, solver) = self.read(reading)?;
        let clean = read_signals(path, reading, &dictionary, dictionary.length())?;
        with_file_context(path, noisy.ensure_paired(&clean))?;
        Ok((dictionary, noisy, clean, solver))
    }
}

fn read_signals(
    path: &Path,
    reading: &ReadOptions,
    dictionary: &Dictionary,
    signal_length: Option<usize>,
) -> Result<Signals> {
    let colour = dictionary.is_for_colour();
    let reading = &ReadOptions { signal_length, colour, ..reading.clone() };
    match <[_; 1]>::try_from(Examples::read(path, reading, REPORTER)?.examples.into_complete()?) {
        Ok([signals]) => Ok(signals),
        Err(_) => Err(unsuitable(path, "is a folder of several files; name one")),
    }
}

/// The changes that a directional derivative is taken along.
#[derive(clap::Args)]
#[group(id = "changes", conflicts_with = "epsilon")]
struct Changes {
    /// Write the derivative of ŵ along this change in the dictionary, in place of the gradient
    #[arg(long, value_name = "FILE")]
    direction: Option<PathBuf>,
    /// The same along a change in the noisy signals; directions add up
    #[arg(long, value_name = "FILE")]
    noisy_direction: Option<PathBuf>,
    /// The same along a change in a factor λ on the dictionary, from λ = 1
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    lambda_direction: Option<f64>,
}

impl Changes {
    fn are_given(&self) -> bool {
        self.direction.is_some() || self.noisy_direction.is_some() || self.lambda_direction.is_some()
    }

    fn read(&self, dictionary: &Dictionary, noisy: &Signals, reading: &ReadOptions) -> Result<Direction> {
        let (problem, mut direction) = (&Problem::plain(dictionary), Direction::new());
        if let Some(path) = &self.direction {
            direction = direction.weights(read_matrix(path, reading, &note)?);
            with_file_context(path, direction.ensure_fits(problem, noisy))?;
        }
        if let Some(path) = &self.noisy_direction {
            direction = direction.noisy(read_signals(path, reading, dictionary, Some(noisy.length()))?);
            with_file_context(path, direction.ensure_fits(problem, noisy))?;
        }
        Ok(direction.lambda(self.lambda_direction.unwrap_or(0.0)))
    }
}

const EXAMPLES: &str = "\
Examples:
  cosparse gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv --mode reverse --iterations 200
  cosparse gradient --dictionary d.csv --noisy noisy.csv --direction change.csv --iterations 200";

/// The gradient of the loss in the dictionary, or the derivative of ŵ along a direction
#[derive(clap::Args)]
#[command(mut_arg("dictionary", |argument| argument.required(true)))]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    inputs: GradientInputs,
    #[command(flatten)]
    changes: Changes,
    /// How to differentiate
    #[arg(long, default_value = "reverse")]
    mode: Mode,
    /// The ε of smoothed and relaxed mode [default: 0.001]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The floating-point type of the iterations
    #[arg(long, default_value = "f64")]
    precision: Precision,
    /// Which implementation of the iterations runs
    #[arg(long, default_value = "vectorised")]
    engine: Engine,
    /// Where the result goes: a table or an array
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    /// Where the gradient in a concave model's penalty goes, as one column
    #[arg(long, value_name = "FILE", conflicts_with = "changes")]
    penalty_out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { inputs, changes, mode, epsilon, precision, engine, out, penalty_out, reading } = arguments;
    let mut guard = OutputGuard::new(inputs.files().chain(&changes.direction).chain(&changes.noisy_direction));
    guard.claim("--out", &out, &[OutputKind::Numbers])?;
    guard.claim("--penalty-out", &penalty_out, &[OutputKind::Numbers])?;
    if changes.are_given() {
        if !matches!(mode, Mode::Forward | Mode::Reverse) {
            wrong_usage("a direction is followed through the iterations themselves; leave --mode out");
        }
        if inputs.clean.is_some() {
            warn("--clean has no effect with a direction, whose derivative is that of ŵ and not of the loss".into());
        }
        let (dictionary, noisy, solver) = inputs.read(&reading)?;
        let direction = changes.read(&dictionary, &noisy, &reading)?;
        let solver = solver.precision(precision).engine(engine);
        let found = directional_derivative(&solver, &dictionary, &noisy, &direction, REPORTER)?;
        return write_signals(&out, &found.derivative.into_slices());
    }
    let (dictionary, noisy, clean, solver) = inputs.read_with_clean(&reading)?;
    if penalty_out.is_some() && dictionary.penalty().is_none() {
        wrong_usage("--penalty-out is for a model that was learned with --penalty concave");
    }
    let mut differentiator = Differentiator::new(mode).solver(solver.precision(precision).engine(engine));
    if let Some(epsilon) = epsilon {
        differentiator = differentiator.epsilon(epsilon);
    }
    let Gradient { weights, parameters, .. } = gradient(&differentiator, &dictionary, [&noisy, &clean], REPORTER)?;
    write_matrix(&out, &weights)?;
    penalty_out.map_or(Ok(()), |path| write_matrix(&path, &Matrix::from_vec(parameters.len(), 1, parameters)))
}
