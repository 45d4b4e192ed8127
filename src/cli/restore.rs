//! `cosparse restore`

use super::file::run_on_input;
use super::measurement::MeasurementFlags;
use super::request::Request;
use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  cosparse restore blurred.png --kernel shake.csv --out sharp.png
  cosparse restore scratched.png --mask known.png --out mended.png
  cosparse restore kspace.npy --fourier-mask radial.png --out slice.tif
  cosparse restore spectrum.csv --column counts --kernel response.csv --prior tv --out sharp.csv
  cosparse restore measured.csv --matrix sensing.csv --prior tv --out signals.csv

The input is read as by `denoise`. σ and λ are worked out unless they are given, and every gap is filled.";

/// Undo a blur, or recover a signal from some of its samples, its frequencies, or any linear measurement
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(clap::ArgGroup::new("measured").args(["mask", "kernel", "fourier_mask", "matrix"]).required(true).multiple(true)))]
#[command(mut_arg("lambda", |flag| flag.help("Multiplies the dictionary: larger is smoother [default: auto, or 1 for a bare dictionary]")))]
#[command(mut_arg("sigma", |flag| flag.help("The noise level of the measured values, in their own units [default: estimated]")))]
#[command(mut_arg("tolerance", |flag| flag.help("The duality gap to reach, relative to the objective [default: 1e-6, and looser on large inputs]")))]
#[command(mut_arg("threshold", |flag| flag.help("The jump at which a concave penalty's slope halves, in the signal's units; with a concave model, a factor on its own [default: chosen]")))]
#[command(mut_arg("fill", |flag| flag.hide(true)), mut_arg("segments", |flag| flag.hide(true)))]
pub(super) struct Arguments {
    #[command(flatten)]
    request: Request,
    #[command(flatten)]
    measurement: MeasurementFlags,
}

pub(super) fn run(Arguments { request, measurement }: Arguments) -> Result<()> {
    run_on_input(&request, &measurement)
}
