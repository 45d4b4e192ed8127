//! The programs `cosparse` and `compare_baselines`, which parse arguments, call the library, and write its results.
//!
//! They live in the library so that what they call can stay private, but are no part of its interface. The doc comment
//! of an argument is its text in `--help`. Denoising a photograph takes this path:
//!
//! ```text
//! cosparse  →  denoise::run  →  FileRun::run  →  FileRun::run_image_stack  →  Options::run_image_stack
//! ```

mod console;
mod denoise;
mod experiments;
mod file;
mod folder;
mod gradient;
mod learn;
mod measurement;
mod models;
mod outputs;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  cosparse denoise data.csv --column depth --prior tv --out denoised.csv
  cosparse denoise photo.png --out clean.png
  cosparse restore blurred.png --kernel shake.csv --out sharp.png
  cosparse learn --clean signals.csv --sigma 0.5 --out model.json
  cosparse check-gradients

Results go to standard output unless --out is given, and messages to standard error.
Exit status: 0 done, 1 failed, 2 wrong usage.";

const COMPLETIONS_EXAMPLE: &str = "\
Example:
  cosparse completions bash > ~/.local/share/bash-completion/completions/cosparse";

/// Learn analysis-sparsity priors by differentiating through FISTA, and denoise with them
#[derive(Parser)]
#[command(name = "cosparse", version, after_help = EXAMPLES)]
enum Command {
    Denoise(denoise::DenoiseArguments),
    Restore(denoise::RestoreArguments),
    Learn(learn::LearnArguments),
    Evaluate(models::EvaluateArguments),
    Export(models::ExportArguments),
    Generate(experiments::GenerateArguments),
    Gradient(gradient::GradientArguments),
    CheckGradients(gradient::CheckArguments),
    Sweep(experiments::SweepArguments),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = COMPLETIONS_EXAMPLE)]
    Completions {
        /// The shell that the script is for
        shell: clap_complete::Shell,
    },
}

/// The `cosparse` program.
pub fn cosparse() -> ExitCode {
    run_program(|command| match command {
        Command::Denoise(arguments) => denoise::run(&arguments, &measurement::MeasurementFlags::default()),
        Command::Restore(arguments) => denoise::run(&arguments.common, &arguments.measurement),
        Command::Learn(arguments) => learn::run(&arguments),
        Command::Evaluate(arguments) => models::evaluate(&arguments),
        Command::Export(arguments) => models::export(arguments),
        Command::Generate(arguments) => experiments::generate(arguments),
        Command::Gradient(arguments) => gradient::run(&arguments),
        Command::CheckGradients(arguments) => gradient::check(arguments),
        Command::Sweep(arguments) => experiments::sweep(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "cosparse", &mut script);
            console::print(script)
        }
    })
}

/// The `compare_baselines` program. `meter` runs some work and returns its peak allocation.
pub fn compare_baselines(meter: fn(&mut dyn FnMut()) -> usize) -> ExitCode {
    run_program(|arguments| experiments::compare_baselines(arguments, meter))
}

/// Parses the arguments, runs the program on them, and prints its error.
fn run_program<P: Parser>(run: impl FnOnce(P) -> Result<()>) -> ExitCode {
    #[cfg(unix)]
    if let Err(error) = console::clean_up_on_signals() {
        console::warn(format!("Ctrl-C may leave a hidden file behind ({error})"));
    }
    // Negative numbers are accepted here so that `--sigma -1` reaches the check that explains what is wrong with it.
    let command = P::command().allow_negative_numbers(true).mut_subcommands(|sub| sub.allow_negative_numbers(true));
    let arguments = P::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit());
    let Err(error) = run(arguments) else { return ExitCode::SUCCESS };
    console::log(format!("error: {error}"));
    ExitCode::FAILURE
}
