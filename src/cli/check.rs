//! `cosparse check-gradients`

use std::path::PathBuf;

use super::console::{note, print};
use super::gradient::GradientInputs;
use super::guard::OutputGuard;
use crate::error::{Result, ensure};
use crate::experiment::{CHECK_COLUMNS, Case, ResultsFolder, built_in_cases, check_row, measured_cases};
use crate::gradient::{GradientCheck, Verdict};
use crate::io::{ReadOptions, ResultTable, ensure_folder, read_matrix, row};
use crate::problem::Problem;

const EXAMPLES: &str = "\
Examples:
  cosparse check-gradients
  cosparse check-gradients --dictionary d.csv --noisy noisy.csv --clean clean.csv --gradient mine.csv

Only the verdict `disagree` is a failure. A `kink` is a place where the loss has no derivative,
and `unconverged` means that an inner solve stopped too early.";

/// Compare the gradient across modes, on your problem or on a built-in grid
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    inputs: GradientInputs,
    /// Your own gradient through the same iterations (200 by default), to be checked too
    #[arg(long, value_name = "FILE", requires = "dictionary")]
    gradient: Option<PathBuf>,
    /// Your gradient is that of the exact denoiser
    #[arg(long, requires = "gradient")]
    exact: bool,
    /// The relative error that your gradient may have [default: 1e-8, or 1e-5 with --exact]
    #[arg(long, value_name = "T", requires = "gradient")]
    tolerance: Option<f64>,
    /// The seed of the built-in grid
    #[arg(long, value_name = "K", default_value_t = 0, conflicts_with = "dictionary")]
    seed: u64,
    /// A folder for check.csv
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { inputs, gradient, exact, tolerance, seed, out, reading } = arguments;
    if let Some(folder) = &out {
        ensure_folder(folder)?;
        OutputGuard::new(inputs.files().chain(&gradient)).claim_place("--out", &folder.join("check.csv"))?;
        ResultsFolder::GradientCheck.ensure_no_foreign_files(folder)?;
    }
    let (cases, solver) = if let Some(path) = &inputs.dictionary {
        let (dictionary, noisy, clean, solver) = inputs.read_with_clean(&reading)?;
        (vec![(Case { name: path.display().to_string(), dictionary, noisy, clean }, None)], solver)
    } else {
        let measured = measured_cases(seed)?.into_iter().map(|(case, degradation)| (case, Some(degradation)));
        (built_in_cases(seed)?.into_iter().map(|case| (case, None)).chain(measured).collect(), inputs.solver())
    };
    let mut check = GradientCheck::new().solver(solver);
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
        let problem = degradation.into_iter().fold(Problem::plain(&case.dictionary), Problem::measurement);
        let mut shown = ResultTable::new(&["  pair", "error", "tolerance", "worst entry", "verdict"]);
        for pair in problem.check_gradient(&check, &case.noisy, &case.clean)? {
            let (row, column, colon) =
                (pair.worst_entry.0 + 1, pair.worst_entry.1 + 1, if pair.explanation.is_empty() { "" } else { ": " });
            shown.push(row![
                format!("  {} against {}", pair.tested, pair.reference),
                format!("{:.1e}", pair.relative_error),
                format!("{:.0e}", pair.tolerance),
                if pair.in_penalty {
                    format!("penalty's parameter {row}")
                } else {
                    format!("row {row}, column {column}")
                },
                format!("{}{colon}{}", pair.verdict, pair.explanation),
            ]);
            table.push(check_row(&case.name, &pair));
            disagreements += usize::from(pair.verdict == Verdict::Disagree);
        }
        print(format!("{}\n{}\n", case.name, shown.to_text()))?;
    }
    out.map_or(Ok(()), |folder| table.save(&folder.join("check.csv")))?;
    ensure!(
        disagreements == 0,
        "{disagreements} of {} pairs disagree; start from the worst entry of each",
        table.rows.len()
    );
    print(format!("Passed: {} pairs, and no real disagreement.\n", table.rows.len()))
}
