//! The two programs: arguments and printing only. They live in the library so that what they call
//! can stay private; this module is no part of its interface.

mod check;
mod compare;
mod console;
mod denoise;
mod evaluate;
mod export;
mod file;
mod folder;
mod generate;
mod gradient;
mod guard;
mod interrupt;
mod learn;
mod measurement;
mod pairs;
mod request;
mod restore;
mod sweep;
mod treatment;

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

/// Learn analysis-sparsity priors by differentiating through FISTA, and denoise with them
#[derive(Parser)]
#[command(name = "cosparse", version, after_help = EXAMPLES)]
enum Command {
    Denoise(denoise::Arguments),
    Restore(restore::Arguments),
    Learn(learn::Arguments),
    Evaluate(evaluate::Arguments),
    Export(export::Arguments),
    Generate(generate::Arguments),
    Gradient(gradient::Arguments),
    CheckGradients(check::Arguments),
    Sweep(sweep::Arguments),
    /// Print a script that completes commands and flags in a shell
    #[command(
        after_help = "Example:\n  cosparse completions bash > ~/.local/share/bash-completion/completions/cosparse"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Lets `--sigma -1` reach the check that explains what is wrong with it.
fn parse<P: Parser>() -> P {
    let command =
        P::command().allow_negative_numbers(true).mut_subcommands(|command| command.allow_negative_numbers(true));
    P::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
}

/// Runs a program's work, and reports its error.
fn run_program(work: impl FnOnce() -> Result<()>) -> ExitCode {
    #[cfg(unix)]
    if let Err(error) = interrupt::clean_up_on_signals() {
        console::warn(format!("Ctrl-C may leave a hidden file behind ({error})"));
    }
    work().map_or_else(
        |error| {
            console::tell(format!("error: {error}"));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// The `cosparse` program.
pub fn cosparse() -> ExitCode {
    run_program(|| match parse::<Command>() {
        Command::Denoise(arguments) => denoise::run(arguments),
        Command::Restore(arguments) => restore::run(arguments),
        Command::Learn(arguments) => learn::run(arguments),
        Command::Evaluate(arguments) => evaluate::run(arguments),
        Command::Export(arguments) => export::run(arguments),
        Command::Generate(arguments) => generate::run(arguments),
        Command::Gradient(arguments) => gradient::run(arguments),
        Command::CheckGradients(arguments) => check::run(arguments),
        Command::Sweep(arguments) => sweep::run(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "cosparse", &mut script);
            console::print(script)
        }
    })
}

/// The `compare_baselines` program. `meter` runs some work and returns its peak allocation.
pub fn compare_baselines(meter: fn(&mut dyn FnMut()) -> usize) -> ExitCode {
    run_program(|| compare::run(parse(), meter))
}
