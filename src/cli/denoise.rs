//! `cosparse denoise`

use super::file::run_on_input;
use super::measurement::MeasurementFlags;
use super::request::Request;
use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  cosparse denoise data.csv --column depth --prior tv --out denoised.csv --plot denoised.png
  cosparse denoise prices.csv --column log_close --time date --prior trend2 --lambda 50 --segments trends.csv
  cosparse denoise sites.csv --column level --by site --missing -999 --outliers --fill --prior tv
  cosparse denoise noisy.npy --model model.json --sigma 0.3 --out denoised.npy
  cosparse denoise noisy.csv --model model.json --lambda auto --out denoised.csv
  cosparse denoise data.csv --column depth --prior tv --penalty concave --out denoised.csv
  cosparse denoise photo.png --out clean.png
  cosparse denoise stack.tif --noise poisson --outliers --out clean.tif
  cosparse denoise photos/ --out clean/

The output keeps the input's shape and format. With --column, it is the whole table plus a column
`denoised`. Gaps stay gaps, unless --fill is given. An image needs no model: one is built in.";

/// Denoise a table, an array, an image or a folder of them
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    request: Request,
}

pub(super) fn run(Arguments { request }: Arguments) -> Result<()> {
    run_on_input(&request, &MeasurementFlags::default())
}
