//! `cosparse denoise`

use std::path::{Path, PathBuf};

use super::console::{VOICE, note, prints_to_screen, renderer, warn, wrong_usage};
use super::series::SeriesOptions;
use crate::apply::{Regulariser, Strength, Treatment, denoise, denoise_picture, denoise_sheet};
use crate::error::{Result, ensure, ensure_non_negative, ensure_positive};
use crate::io::{
    Array, FEW_COLUMNS, Input, Origin, Picture, ReadOptions, at_fault, describe, ensure_writable, extension,
    is_named_as_picture, is_same_file, read_dictionary, transposed, write_bytes,
};
use crate::learn::Model;
use crate::operator::{Dictionary, Prior};
use crate::penalty::PenaltyKind;
use crate::plot::{Figure, before_and_after, fits_figure, thinned};
use crate::signals::Shape;
use crate::solve::Denoiser;

const EXAMPLES: &str = "\
Examples:
  cosparse denoise data.csv --column depth --prior tv --out denoised.csv --plot denoised.png
  cosparse denoise prices.csv --column log_close --time date --prior trend2 --lambda 50 --segments trends.csv
  cosparse denoise sites.csv --column level --by site --missing -999 --outliers --fill --prior tv
  cosparse denoise noisy.npy --model model.json --sigma 0.3 --out denoised.npy
  cosparse denoise noisy.csv --model model.json --lambda auto --out denoised.csv
  cosparse denoise data.csv --column depth --prior tv --penalty concave --out denoised.csv
  cosparse denoise photo.png --out clean.png

The output keeps the input's shape and format. With --column, it is the whole table plus a column
`denoised`. Gaps stay gaps, unless --fill is given. An image needs no model: one is built in.";

/// Denoise a table, an array or an image
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group(clap::ArgGroup::new("regulariser").args(["model", "dictionary", "prior"])))]
pub(super) struct Arguments {
    /// CSV, TSV, .npy, PNG, TIFF or JPEG, or - for standard input
    input: PathBuf,
    /// A model from `cosparse learn`, or a built-in one: `grey`, `colour`, or the convex `images`
    #[arg(long, value_name = "MODEL")]
    model: Option<PathBuf>,
    /// A matrix D: p rows of m numbers
    #[arg(long, value_name = "FILE")]
    dictionary: Option<PathBuf>,
    /// A built-in dictionary
    #[arg(long)]
    prior: Option<Prior>,
    /// `concave` keeps the height of jumps, in a few rounds of ℓ1 [default: a model's own, and otherwise l1]
    #[arg(long)]
    penalty: Option<PenaltyKind>,
    /// The jump at which a concave penalty's slope halves, or a factor on a concave model's own [default: chosen, or 1]
    #[arg(long, value_name = "T")]
    threshold: Option<f64>,
    /// The rounds of a concave penalty [default: a model's own, and otherwise 4]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// Multiplies the dictionary: larger is smoother. `auto` chooses it from the data [default: 1, or auto for a prior]
    #[arg(long, value_name = "L|auto", value_parser = Lambda::parse)]
    lambda: Option<Lambda>,
    /// The noise level in the data's own units [default: estimated, or at a fixed λ a series model's own]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// The duality gap to reach, relative to the objective [default: 1e-6, and looser on images]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
    /// The most FISTA iterations
    #[arg(long, value_name = "K", default_value_t = 100_000)]
    max_iterations: usize,
    /// Exactly this many FISTA iterations in each round [default: to the tolerance, or a concave image model's own]
    #[arg(long, value_name = "K", conflicts_with_all = ["tolerance", "max_iterations"])]
    iterations: Option<usize>,
    /// Where the result goes, which may be the input itself
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    /// Draw the data and the result, as .png, .svg or .pdf
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    series: SeriesOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(Clone, Copy, PartialEq)]
enum Lambda {
    Given(f64),
    Automatic,
}

impl Lambda {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "auto" {
            Ok(Self::Automatic)
        } else {
            text.parse().map(Self::Given).or(Err("give a number, or auto"))
        }
    }
}

impl Arguments {
    fn strength(&self) -> Strength {
        let strength =
            Strength::new().sigma(self.sigma).penalty(self.penalty).threshold(self.threshold).rounds(self.rounds);
        match self.lambda {
            Some(Lambda::Given(lambda)) => strength.lambda(lambda),
            Some(Lambda::Automatic) => strength.automatic_lambda(),
            None => strength,
        }
    }

    fn validate(&self) -> Result<()> {
        if self.dictionary.is_some()
            && self.sigma.is_some()
            && self.lambda != Some(Lambda::Automatic)
            && self.penalty != Some(PenaltyKind::Concave)
            && self.series.treatment() == Treatment::new()
        {
            wrong_usage("a bare --dictionary has no σ to rescale from; leave --sigma out, or add --lambda auto");
        }
        self.strength().lambda.map_or(Ok(()), |lambda| ensure_non_negative("--lambda", lambda))?;
        self.sigma.map_or(Ok(()), |sigma| ensure_non_negative("--sigma", sigma))?;
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("--tolerance", tolerance))?;
        self.series.validate(self.prior, self.sigma);
        let mut taken = Vec::from_iter(
            [Some(&self.input), Some(&self.out), self.model.as_ref(), self.dictionary.as_ref()].into_iter().flatten(),
        );
        for (flag, path) in self.series.files().chain(self.plot.iter().map(|plot| ("--plot", plot))) {
            let is_stream = |path: &Path| path == Path::new("-");
            if taken.iter().skip(usize::from(is_stream(&self.input))).any(|other| is_same_file(path, other)) {
                wrong_usage(&format!("{flag} must name a file of its own"));
            }
            ensure_writable(path)?;
            taken.push(path);
        }
        self.plot.as_deref().map(renderer).transpose()?;
        ensure_writable(&self.out)
    }

    fn regulariser(&self) -> Result<Option<Regulariser>> {
        Ok(match (&self.model, &self.dictionary) {
            (Some(path), _) => Some(Regulariser::Model(Model::named(path)?)),
            (_, Some(path)) => Some(Regulariser::Dictionary(read_dictionary(path, &self.reading, &note)?)),
            _ => self.prior.map(Regulariser::Prior),
        })
    }

    fn denoiser(&self) -> Denoiser {
        let denoiser = Denoiser::new().iteration_limit(self.max_iterations).iterations(self.iterations);
        self.tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance))
    }

    fn denoise_series(&self, regulariser: &Regulariser, array: Array, origin: &Origin) -> Result<()> {
        let (Shape { height, width, .. }, runs_down) = (array.shape, array.runs_down());
        let is_narrow = width < FEW_COLUMNS && height >= 8.max(2 * width) && !runs_down && !self.reading.rows;
        if is_narrow && regulariser.own_dictionary().and_then(Dictionary::length) != Some(width) {
            let remedy = if origin.is_grid() { "--columns" } else { "--column NAME for one, --columns" };
            warn(format!(
                "{}: each of its {height} rows is taken as a signal of {width} samples; if the series run down the columns, give {remedy} for all, and otherwise --rows",
                describe(&self.input).display()
            ));
        }
        let (strength, treatment) = ([self.strength()], self.series.treatment());
        let found = denoise_sheet(regulariser, self.denoiser(), array.into_sheet(), &strength, treatment, VOICE);
        let found = at_fault(&self.input, found)?;
        let listings = self.series.listings(&found, self.prior, origin);
        let figure = self.plot.as_ref().map(|_| {
            let (figure, left_out) = fits_figure(&found, self.prior.is_some_and(|prior| prior.order() == 1));
            if left_out > 0 {
                note(format!(
                    "the plot shows the first {} of {} series",
                    found.fits.len() - left_out,
                    found.fits.len()
                ));
            }
            figure
        });
        origin.write(&self.out, &transposed(found.into_values(), if runs_down { height } else { 1 }), width)?;
        listings.iter().try_for_each(|(path, table)| write_bytes(path, table.to_csv()))?;
        self.draw(figure)
    }

    fn refuse_series_options(&self) {
        if self.series.treatment() != Treatment::new() {
            wrong_usage(
                "--fill, --noise, --outliers, --separately and --segments are for series, and this is an image",
            );
        }
    }

    /// The file to blame if an image and the dictionary do not fit.
    fn culprit(&self) -> &Path {
        self.dictionary.as_ref().unwrap_or(&self.input)
    }

    fn denoise_picture(&self, chosen: Option<Regulariser>, mut picture: Picture) -> Result<()> {
        if prints_to_screen(&self.out) {
            wrong_usage("give --out FILE.png for the denoised image");
        }
        picture.output_format(&self.out)?;
        self.refuse_series_options();
        let brightness = |picture: &Picture| self.plot.as_ref().and_then(|_| picture.planes().next().map(thinned));
        let before = brightness(&picture);
        at_fault(self.culprit(), denoise_picture(chosen, self.denoiser(), &mut picture, self.strength(), VOICE))?;
        picture.write(&self.out)?;
        self.draw(before.zip(brightness(&picture)).map(|(before, after)| before_and_after(&before, &after)))
    }

    fn denoise_grid(&self, regulariser: &Regulariser, array: Array, origin: &Origin) -> Result<()> {
        let width = if array.is_stack { array.shape.size() } else { array.shape.width };
        ensure!(
            array.shape.width.min(array.shape.height) > 1 && array.annotations.names.is_empty(),
            "{}: is a series, not an image; use --prior, or a model learned on series",
            self.input.display()
        );
        let noisy = at_fault(&self.input, array.into_image())?;
        self.refuse_series_options();
        let denoised =
            at_fault(self.culprit(), denoise(regulariser, self.denoiser(), &noisy, &[self.strength()], VOICE))?;
        origin.write(&self.out, denoised.values(), width)?;
        self.draw(self.plot.as_ref().map(|_| before_and_after(&thinned(noisy), &thinned(denoised))))
    }

    fn draw(&self, figure: Option<Figure>) -> Result<()> {
        self.plot.iter().zip(figure).try_for_each(|(path, figure)| write_bytes(path, renderer(path)?(&figure)?))
    }
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    arguments.validate()?;
    let (chosen, Arguments { input, out, reading, .. }) = (arguments.regulariser()?, &arguments);
    let is_image = reading.image || matches!(&chosen, Some(Regulariser::Model(model)) if model.is_for_images());
    let signal_length = chosen.as_ref().and_then(|chosen| chosen.own_dictionary()?.length());
    let image = is_image && reading.column.is_empty();
    let reading = ReadOptions { image, takes_gaps: !is_image, signal_length, ..reading.clone() };
    let built_in = || Regulariser::built_in(arguments.penalty);
    let (array, origin) = match Input::read(input, &reading, &note)? {
        Input::Picture(picture) => return arguments.denoise_picture(chosen, picture),
        Input::Numbers(array, origin) => (array, origin),
    };
    let is_picture = is_named_as_picture(out) || ["svg", "pdf"].contains(&extension(out).as_str());
    ensure!(!is_picture, "{}: numbers are written as a table or .npy; use --plot for a picture", out.display());
    match chosen {
        Some(regulariser) if !is_image && !array.is_stack => arguments.denoise_series(&regulariser, array, &origin),
        None if !(is_image || array.is_stack || origin.is_grid()) => {
            wrong_usage("give --prior, --model or --dictionary; for steps and levels, try --prior tv")
        }
        _ => arguments.denoise_grid(&chosen.unwrap_or_else(built_in), array, &origin),
    }
}
