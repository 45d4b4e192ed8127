//! `cosparse gradient`, which differentiates the denoiser, and `cosparse check-gradients`, which compares the modes of
//! doing so.

use std::path::{Path, PathBuf};

use super::console::{REPORTER, note, print, warn, wrong_usage};
use super::outputs::OutputGuard;
use crate::error::{Result, ensure};
use crate::experiment::{CHECK_COLUMNS, Case, ResultsFolder, built_in_cases, check_row, measured_cases};
use crate::frontend::{Examples, directional_derivative, gradient, hessian_vector_product};
use crate::gradient::{Comparison, Differentiator, Direction, Gradient, GradientCheck, Mode, Verdict};
use crate::io::{
    OutputKind, ReadOptions, ResultTable, ensure_folder, read_dictionary, read_matrix, row, unsuitable,
    with_file_context, write_matrix, write_signals,
};
use crate::named::parse_yes_or_no;
use crate::operator::Dictionary;
use crate::problem::Problem;
use crate::signals::{Matrix, Shape, Signals};
use crate::solve::{Engine, Fista, Precision, Stop};

/// The problem whose gradient is taken or checked, and the way to differentiate it.
#[derive(clap::Args)]
struct ProblemFlags {
    /// A dictionary matrix D, with a row for each sample and a column for each atom, or a model file
    #[arg(long, value_name = "FILE", requires = "noisy")]
    dictionary: Option<PathBuf>,
    /// The noisy signals, one in each row
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    noisy: Option<PathBuf>,
    /// The clean signals that the loss is measured against, one in each row
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    clean: Option<PathBuf>,
    /// Run exactly this many FISTA iterations in each solve, with no early stop
    #[arg(long, value_name = "K")]
    iterations: Option<usize>,
    /// FISTA's step size [default: 0.95 / ‖DᵀD‖]
    #[arg(long, value_name = "ETA", requires = "dictionary")]
    step: Option<f64>,
    /// FISTA's initial dual variables, with a row for each signal [default: zero]
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    start: Option<PathBuf>,
    /// Whether to extrapolate, as FISTA does. Without momentum the iteration is ISTA
    #[arg(long, value_name = "yes|no", default_value = "yes", value_parser = parse_yes_or_no, action = clap::ArgAction::Set)]
    momentum: bool,
    /// Differentiate only the last K iterations; 1 is one-step differentiation
    #[arg(long, value_name = "K")]
    truncate: Option<usize>,
    /// The ridge of implicit mode, relative to ‖DᵀD‖ [default: 0]
    #[arg(long, value_name = "R")]
    ridge: Option<f64>,
    /// The smoothing parameter ε of the smoothed and relaxed modes [default: 0.001]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
}

impl ProblemFlags {
    fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.dictionary, &self.noisy, &self.clean, &self.start].into_iter().flatten()
    }

    fn solver(&self) -> Fista {
        Fista { stop: self.iterations.map(Stop::Count), step: self.step, ..Fista::new() }.momentum(self.momentum)
    }

    fn differentiator(&self, mode: Option<Mode>, tolerance: Option<f64>, solver: Fista) -> Differentiator {
        let Self { truncate, ridge, epsilon, .. } = *self;
        Differentiator { mode, solver, epsilon, ridge, tolerance, truncate, ..Differentiator::default() }
    }

    /// Reads the dictionary, the noisy signals, and the solver's start.
    fn read(&self, reading: &ReadOptions) -> Result<(Dictionary, Signals, Fista)> {
        let [Some(dictionary_path), Some(noisy_path)] = [&self.dictionary, &self.noisy] else {
            wrong_usage("give --dictionary and --noisy")
        };
        let dictionary = read_dictionary(dictionary_path, reading, &note)?;
        let noisy = read_signals(noisy_path, reading, &dictionary, dictionary.length())?;
        let atoms = with_file_context(dictionary_path, dictionary.bind(noisy.shape()))?.atoms();
        let Some(path) = &self.start else { return Ok((dictionary, noisy, self.solver())) };
        let start = read_matrix(path, reading, &note)?;
        // The start of a single signal may be a column.
        let length = if start.shape() == (atoms, 1) && noisy.count() == 1 { atoms } else { start.ncols() };
        let start = Signals::new(Shape::series(length), start.transpose().data.into())?;
        // Asking for the step checks the start's shape now, while an error can still name its file.
        with_file_context(path, Fista::new().start(start.clone()).step(1.0).step_for(&dictionary, &noisy))?;
        Ok((dictionary, noisy, self.solver().start(start)))
    }

    /// Reads the whole problem, with the clean signals that a loss needs.
    fn read_case(&self, reading: &ReadOptions) -> Result<(Case, Fista)> {
        let [Some(dictionary_path), Some(clean_path)] = [&self.dictionary, &self.clean] else {
            wrong_usage("give --clean, the signals that the loss is measured against")
        };
        let (dictionary, noisy, solver) = self.read(reading)?;
        let clean = read_signals(clean_path, reading, &dictionary, dictionary.length())?;
        with_file_context(clean_path, noisy.ensure_paired(&clean))?;
        Ok((Case { name: dictionary_path.display().to_string(), dictionary, noisy, clean }, solver))
    }
}

pub(super) fn read_signals(
    path: &Path,
    reading: &ReadOptions,
    dictionary: &Dictionary,
    length: Option<usize>,
) -> Result<Signals> {
    let reading = ReadOptions { signal_length: length, colour: dictionary.is_for_colour(), ..reading.clone() };
    let mut sets = Examples::read(path, &reading, REPORTER)?.examples.into_complete()?;
    sets.pop().filter(|_| sets.is_empty()).ok_or_else(|| unsuitable(path, "is a folder of several files; name one"))
}

/// The direction of a directional derivative.
#[derive(clap::Args)]
#[group(id = "directions", conflicts_with = "epsilon")]
struct DirectionFlags {
    /// Instead of the gradient, write the derivative of the denoised signals ŵ along this change in the dictionary
    #[arg(long, value_name = "FILE")]
    direction: Option<PathBuf>,
    /// Write the derivative of ŵ along this change in the noisy signals. If several directions are given, they are
    /// added
    #[arg(long, value_name = "FILE")]
    noisy_direction: Option<PathBuf>,
    /// Write the derivative of ŵ along this change in the regularisation weight λ, at λ = 1
    #[arg(long, value_name = "X")]
    lambda_direction: Option<f64>,
}

impl DirectionFlags {
    fn read(&self, dictionary: &Dictionary, noisy: &Signals, reading: &ReadOptions) -> Result<Direction> {
        let problem = Problem::plain(dictionary);
        let mut direction = Direction::new();
        if let Some(path) = &self.direction {
            direction = direction.weights(read_matrix(path, reading, &note)?);
            with_file_context(path, direction.ensure_fits(&problem, noisy))?;
        }
        if let Some(path) = &self.noisy_direction {
            direction = direction.noisy(read_signals(path, reading, dictionary, Some(noisy.length()))?);
            with_file_context(path, direction.ensure_fits(&problem, noisy))?;
        }
        Ok(direction.lambda(self.lambda_direction.unwrap_or(0.0)))
    }
}

const GRADIENT_EXAMPLES: &str = "\
Examples:
  cosparse gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv --out gradient.csv
  cosparse gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv --iterations 200 --truncate 20
  cosparse gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv --hessian-direction change.csv
  cosparse gradient --dictionary d.csv --noisy noisy.csv --direction change.csv

By default the result is the derivative of the exact denoiser, and a certificate says so.
With --iterations K, it is the derivative of exactly K iterations.";

/// Compute the gradient of the loss in the dictionary, a Hessian-vector product, or a directional derivative of the denoiser
#[derive(clap::Args)]
#[command(after_help = GRADIENT_EXAMPLES, mut_arg("dictionary", |flag| flag.required(true)))]
pub(super) struct GradientArguments {
    #[command(flatten)]
    problem: ProblemFlags,
    #[command(flatten)]
    directions: DirectionFlags,
    /// Instead of the gradient, write the Hessian of the loss times this change in the dictionary
    #[arg(long, value_name = "FILE", conflicts_with_all = ["directions", "penalty_out", "epsilon"])]
    hessian_direction: Option<PathBuf>,
    /// The mode of differentiation [default: implicit, which is exact; with --iterations or --truncate, reverse]
    #[arg(long)]
    mode: Option<Mode>,
    /// Solve only to this relative duality gap, and in implicit mode the linear system to this relative residual
    #[arg(long, value_name = "T", conflicts_with = "iterations")]
    tolerance: Option<f64>,
    /// The floating-point type of the iterations
    #[arg(long, default_value = "f64")]
    precision: Precision,
    /// The implementation of FISTA to run
    #[arg(long, default_value = "vectorised")]
    engine: Engine,
    /// Write the result to this table or array
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    /// Write the gradient with respect to the parameters of a concave model's penalty to this file, as one column
    #[arg(long, value_name = "FILE", conflicts_with = "directions")]
    penalty_out: Option<PathBuf>,
    /// Write the final dual variables z to this file, with a row for each signal, as --start reads them
    #[arg(long, value_name = "FILE")]
    duals_out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: &GradientArguments) -> Result<()> {
    let GradientArguments { problem, directions, hessian_direction, out, penalty_out, duals_out, reading, .. } =
        arguments;
    let direction_files = Vec::from_iter(directions.direction.iter().chain(&directions.noisy_direction));
    let has_direction = !direction_files.is_empty() || directions.lambda_direction.is_some();
    let follows_direction = matches!(arguments.mode, None | Some(Mode::Forward | Mode::Reverse | Mode::Implicit));
    if (has_direction || hessian_direction.is_some()) && !follows_direction {
        wrong_usage("a direction goes with forward, reverse or implicit mode; leave --mode out, or give one of those");
    }
    let mut guard = OutputGuard::new(problem.files().chain(direction_files).chain(hessian_direction));
    guard.claim("--out", out, &[OutputKind::Numbers])?;
    guard.claim("--penalty-out", penalty_out, &[OutputKind::Numbers])?;
    guard.claim("--duals-out", duals_out, &[OutputKind::Numbers])?;
    let duals = match hessian_direction {
        Some(path) => arguments.write_hessian_product(path)?,
        None if has_direction => {
            if problem.clean.is_some() {
                warn(
                    "--clean has no effect with a direction, whose derivative is that of ŵ and not of the loss".into(),
                );
            }
            let (dictionary, noisy, solver) = problem.read(reading)?;
            let direction = directions.read(&dictionary, &noisy, reading)?;
            let found =
                directional_derivative(&arguments.differentiator(solver), &dictionary, &noisy, &direction, REPORTER)?;
            write_signals(out, &found.derivative.into_slices())?;
            found.duals
        }
        None => arguments.write_gradient()?,
    };
    duals_out.as_ref().map_or(Ok(()), |path| write_matrix(path, &duals.to_columns().transpose()))
}

impl GradientArguments {
    fn differentiator(&self, solver: Fista) -> Differentiator {
        self.problem.differentiator(self.mode, self.tolerance, solver.precision(self.precision).engine(self.engine))
    }

    /// Writes the gradient, and returns the duals.
    fn write_gradient(&self) -> Result<Signals> {
        let (Case { dictionary, noisy, clean, .. }, solver) = self.problem.read_case(&self.reading)?;
        if self.penalty_out.is_some() && dictionary.penalty().is_none() {
            wrong_usage("--penalty-out is for a model that was learned with --penalty concave");
        }
        let Gradient { weights, parameters, duals, .. } =
            gradient(&self.differentiator(solver), &dictionary, [&noisy, &clean], REPORTER)?;
        write_matrix(&self.out, &weights)?;
        if let Some(path) = &self.penalty_out {
            write_matrix(path, &Matrix::from_vec(parameters.len(), 1, parameters))?;
        }
        Ok(duals)
    }

    /// Writes the Hessian times the direction in this file, and returns the duals.
    fn write_hessian_product(&self, path: &Path) -> Result<Signals> {
        let (Case { dictionary, noisy, clean, .. }, solver) = self.problem.read_case(&self.reading)?;
        let direction = Direction::new().weights(read_matrix(path, &self.reading, &note)?);
        with_file_context(path, direction.ensure_fits(&Problem::plain(&dictionary), &noisy))?;
        let found =
            hessian_vector_product(&self.differentiator(solver), &dictionary, [&noisy, &clean], &direction, REPORTER)?;
        write_matrix(&self.out, &found.weights)?;
        Ok(found.duals)
    }
}

const CHECK_EXAMPLES: &str = "\
Examples:
  cosparse check-gradients
  cosparse check-gradients --dictionary d.csv --noisy noisy.csv --clean clean.csv --gradient mine.csv

Only the verdict `disagree` is a failure. A `kink` is a point where the loss is not differentiable,
and `unconverged` means that an inner solve did not converge.";

/// Compare the gradient across modes, on your problem or on built-in test problems
#[derive(clap::Args)]
#[command(after_help = CHECK_EXAMPLES)]
pub(super) struct CheckArguments {
    #[command(flatten)]
    problem: ProblemFlags,
    /// Also check your own gradient, which must be taken through the same number of iterations (200 by default)
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    gradient: Option<PathBuf>,
    /// Take --gradient as the gradient of the exact denoiser, and compare it with the certified one
    #[arg(long, requires = "gradient", conflicts_with_all = ["mode", "ridge", "truncate", "solve_tolerance"])]
    exact: bool,
    /// The mode that --gradient is compared with. Piggyback mode is also compared with the exact gradient [default:
    /// reverse; with only --ridge or --solve-tolerance, implicit]
    #[arg(long)]
    mode: Option<Mode>,
    /// Solve to this relative duality gap, as `gradient --tolerance` does, and not for a count of iterations
    #[arg(long, value_name = "T", conflicts_with = "iterations")]
    solve_tolerance: Option<f64>,
    /// The relative error that --gradient may have [default: 1e-8, or 1e-5 with --exact]
    #[arg(long, value_name = "T", requires = "gradient")]
    tolerance: Option<f64>,
    /// The random seed of the built-in test problems
    #[arg(long, value_name = "K", default_value_t = 0, conflicts_with = "dictionary")]
    seed: u64,
    /// Also write the comparisons to check.csv in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn check(arguments: CheckArguments) -> Result<()> {
    let CheckArguments { problem, gradient, exact, mode, solve_tolerance, tolerance, seed, out, reading } = arguments;
    if let Some(folder) = &out {
        ensure_folder(folder)?;
        OutputGuard::new(problem.files().chain(&gradient)).claim_any_format(
            "--out",
            &folder.join("check.csv"),
            None,
        )?;
        ResultsFolder::GradientCheck.ensure_no_foreign_files(folder)?;
    }
    let (cases, solver) = if problem.dictionary.is_some() {
        let (case, solver) = problem.read_case(&reading)?;
        (vec![(case, None)], solver)
    } else {
        let measured = measured_cases(seed)?.into_iter().map(|(case, degradation)| (case, Some(degradation)));
        (built_in_cases(seed)?.into_iter().map(|case| (case, None)).chain(measured).collect(), problem.solver())
    };
    let differentiator = problem.differentiator(mode, solve_tolerance, solver);
    differentiator.ineffective_settings(differentiator.mode_or(Mode::Reverse)).into_iter().for_each(warn);
    let mut check = GradientCheck::new().differentiator(differentiator);
    if let Some(path) = gradient {
        let candidate = read_matrix(&path, &reading, &note)?;
        check = if exact { check.exact_candidate(candidate) } else { check.candidate(candidate) };
    }
    if let Some(tolerance) = tolerance {
        check = check.tolerance(tolerance);
    }

    let mut table = ResultTable::new(&[&["case"], &CHECK_COLUMNS[..]].concat());
    let mut disagreements = 0;
    for (case, degradation) in cases {
        let mut problem = Problem::plain(&case.dictionary);
        if let Some(degradation) = degradation {
            problem = problem.measurement(degradation);
        }
        let mut printed = ResultTable::new(&["  pair", "error", "tolerance", "worst entry", "verdict"]);
        for pair in problem.check_gradient(&check, &case.noisy, &case.clean)? {
            printed.push(printed_row(&pair));
            table.push(check_row(&case.name, &pair));
            disagreements += usize::from(pair.verdict == Verdict::Disagree);
        }
        print(format!("{}\n{}\n", case.name, printed.to_text()))?;
    }
    out.map_or(Ok(()), |folder| table.save(&folder.join("check.csv")))?;
    let pairs = table.rows.len();
    ensure!(disagreements == 0, "{disagreements} of {pairs} pairs disagree; start from the worst entry of each");
    print(format!("Passed: {pairs} pairs, and no real disagreement.\n"))
}

fn printed_row(pair: &Comparison) -> Vec<String> {
    let (row, column) = (pair.worst_entry.0 + 1, pair.worst_entry.1 + 1);
    let colon = if pair.explanation.is_empty() { "" } else { ": " };
    row![
        format!("  {} against {}", pair.tested, pair.reference),
        format!("{:.1e}", pair.relative_error),
        format!("{:.0e}", pair.tolerance),
        if pair.in_penalty { format!("penalty's parameter {row}") } else { format!("row {row}, column {column}") },
        format!("{}{colon}{}", pair.verdict, pair.explanation),
    ]
}
