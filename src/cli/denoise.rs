//! `cosparse denoise` and `cosparse restore`: their flags, and the [`Options`] that those stand for.
//!
//! The two are one command, since denoising is restoration without a measurement.

use std::path::{Path, PathBuf};

use super::console::{ProgressDisplay, REPORTER, note, wrong_usage};
use super::file::FileRun;
use super::folder::for_each_file;
use super::measurement::MeasurementFlags;
use super::outputs::{FigureWidth, OutputGuard};
use crate::error::{Result, ensure_non_negative, ensure_positive};
use crate::frontend::NoiseOptions;
use crate::io::{OutputKind, ReadOptions, ResultOf, is_same_file, is_stream, read_dictionary};
use crate::measurement::{UNBOUNDED, ensure_range};
use crate::named::parse_pair;
use crate::operator::Prior;
use crate::penalty::PenaltyKind;
use crate::pipeline::{Noise, Options, Regulariser, Reporter, Strength, Treatment};
use crate::progress::Progress;
use crate::solve::Denoiser;

const DENOISE_EXAMPLES: &str = "\
Examples:
  cosparse denoise data.csv --column depth --out denoised.csv --plot denoised.png
  cosparse denoise prices.csv --column log_close --time date --prior trend2 --lambda 50 --segments trends.csv
  cosparse denoise sites.csv --column level --by site --missing -999 --outliers --fill --prior tv
  cosparse denoise noisy.npy --model model.json --sigma 0.3 --out denoised.npy
  cosparse denoise noisy.csv --model model.json --lambda auto --out denoised.csv
  cosparse denoise data.csv --column depth --prior tv --penalty concave --out denoised.csv
  cosparse denoise photo.png --out clean.png
  cosparse denoise stack.tif --outliers --out clean.tif
  cosparse denoise photos/ --out clean/

The output keeps the input's shape and format. With --column, it is the whole table plus a column
`denoised`. Gaps stay gaps, unless --fill is given. The noise is found from the data, and without
--prior or --model, so is the built-in prior or model that suits them.";

/// Denoise a table, an array, an image or a folder of them
#[derive(clap::Args)]
#[command(after_help = DENOISE_EXAMPLES)]
#[command(group(clap::ArgGroup::new("regulariser").args(["model", "dictionary", "prior"])))]
pub(super) struct DenoiseArguments {
    /// The data: CSV, TSV, .xlsx, .npy, .npz, PNG, TIFF or JPEG, which may be gzipped; a folder of such files; or - for
    /// standard input
    input: PathBuf,
    /// A model file from `cosparse learn`, a dictionary matrix, or a built-in image model: `grey`, `colour`, `camera`,
    /// `microscope`, or the convex `images`
    #[arg(long, value_name = "MODEL")]
    model: Option<PathBuf>,
    /// A dictionary matrix D, with a row for each sample and a column for each atom
    #[arg(long, value_name = "FILE")]
    dictionary: Option<PathBuf>,
    /// A classical prior: total variation or a trend filter [default: chosen from the data]
    #[arg(long)]
    prior: Option<Prior>,
    /// The sparsity penalty. `concave` keeps the height of jumps, by reweighted ℓ1 [default: the model's, or l1]
    #[arg(long)]
    penalty: Option<PenaltyKind>,
    /// The jump height at which a concave penalty's slope halves; with a concave model, a factor on its thresholds
    /// [default: chosen from the data, or 1 for a concave model]
    #[arg(long, value_name = "T")]
    threshold: Option<f64>,
    /// The number of reweighting iterations of a concave penalty [default: the model's, or 4]
    #[arg(long, value_name = "N")]
    rounds: Option<usize>,
    /// The regularisation weight λ, which multiplies the dictionary: larger is smoother. `auto` chooses it by SURE
    /// [default: 1, or auto for a prior]
    #[arg(long, value_name = "L|auto", value_parser = parse_lambda)]
    lambda: Option<Strength>,
    /// The standard deviation of the noise, in the data's units; with a gain, that of the read noise [default:
    /// estimated, but a model for series keeps the σ that it was learned for unless the noise is clearly another]
    #[arg(long, value_name = "S")]
    sigma: Option<f64>,
    /// The duality gap to reach, relative to the objective [default: 1e-6, and looser on images; the built-in concave
    /// models run a fixed number of iterations unless this is given]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
    /// The maximum number of FISTA iterations
    #[arg(long, value_name = "K", default_value_t = 100_000)]
    max_iterations: usize,
    /// Run exactly this many FISTA iterations in each solve [default: until the tolerance is met, or as many as a
    /// concave image model was learned for]
    #[arg(long, value_name = "K", conflicts_with_all = ["tolerance", "max_iterations"])]
    iterations: Option<usize>,
    /// The output file, which may be the input itself; or the output folder, if the input is a folder
    #[arg(long, value_name = "PATH", default_value = "-")]
    out: PathBuf,
    /// Plot the data and the result, as .png, .svg or .pdf
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    width: FigureWidth,
    #[command(flatten)]
    noise: NoiseOptions,
    #[command(flatten)]
    treatment: TreatmentFlags,
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Gaps, outliers and range")]
struct TreatmentFlags {
    /// Fill the gaps with the fitted values
    #[arg(long)]
    fill: bool,
    /// Take series as angles that wrap around at this period, such as 360
    #[arg(long, value_name = "P")]
    period: Option<f64>,
    /// Replace spikes and hot pixels, even if they all have one sign; with =FILE, also list them in that CSV file
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true)]
    outliers: Option<Option<PathBuf>>,
    /// Choose σ and λ for each row, group or image of an array, even where their noise does not clearly differ
    #[arg(long)]
    separately: bool,
    /// List the segments of a prior's piecewise fit in a CSV file, each with its start, end, and level or slope
    #[arg(long, value_name = "FILE")]
    segments: Option<PathBuf>,
    /// Constrain the result to this range, such as 0,1 or 0,inf
    #[arg(long, value_name = "LO,HI", allow_hyphen_values = true, value_parser = parse_pair::<f64>)]
    range: Option<[f64; 2]>,
    /// Take the pages of a stack as one volume, with total variation in three dimensions
    #[arg(long)]
    volume: bool,
}

const RESTORE_EXAMPLES: &str = "\
Examples:
  cosparse restore blurred.png --kernel shake.csv --out sharp.png
  cosparse restore scratched.png --mask known.png --out inpainted.png
  cosparse restore kspace.npy --fourier-mask radial.png --out slice.tif
  cosparse restore spectrum.csv --column counts --kernel response.csv --prior tv --out sharp.csv
  cosparse restore measured.csv --matrix sensing.csv --prior tv --out signals.csv

The input is read as by `denoise`. σ and λ are estimated unless they are given, and every gap is filled.";

/// Undo a blur, or recover a signal from some of its samples, its frequencies, or any linear measurement
#[derive(clap::Args)]
#[command(after_help = RESTORE_EXAMPLES)]
#[command(group(clap::ArgGroup::new("measured").args(["mask", "kernel", "fourier_mask", "matrix"]).required(true).multiple(true)))]
#[command(mut_arg("lambda", |flag| flag.help("The regularisation weight λ, which multiplies the dictionary: larger is smoother [default: auto, or 1 for a dictionary matrix]")))]
#[command(mut_arg("sigma", |flag| flag.help("The standard deviation of the noise on the measured values, in their units [default: estimated]")))]
#[command(mut_arg("tolerance", |flag| flag.help("The duality gap to reach, relative to the objective [default: 1e-6, and looser on large inputs]")))]
#[command(mut_arg("threshold", |flag| flag.help("The jump height at which a concave penalty's slope halves; with a concave model, a factor on its thresholds [default: chosen from the data]")))]
#[command(mut_arg("fill", |flag| flag.hide(true)), mut_arg("segments", |flag| flag.hide(true)))]
pub(super) struct RestoreArguments {
    #[command(flatten)]
    pub common: DenoiseArguments,
    #[command(flatten)]
    pub measurement: MeasurementFlags,
}

fn parse_lambda(text: &str) -> Result<Strength, &'static str> {
    match text {
        "auto" => Ok(Strength::new().automatic_lambda()),
        _ => text.parse().map(|lambda: f64| Strength::new().lambda(lambda)).or(Err("give a number, or auto")),
    }
}

/// Denoises or restores the input file, or each file of the input folder.
pub(super) fn run(arguments: &DenoiseArguments, measurement: &MeasurementFlags) -> Result<()> {
    let DenoiseArguments { input, out, model, dictionary, treatment, .. } = arguments;
    let weights_file = arguments.reading.weights.as_ref().map(PathBuf::from).filter(|path| path.is_file());
    let other_inputs = Vec::from_iter(model.iter().chain(dictionary).chain(&weights_file).chain(measurement.files()));
    arguments.validate()?;
    arguments.claim_outputs(&other_inputs, measurement.is_local())?;
    let options = arguments.options()?;

    let display = ProgressDisplay::new();
    let run_file = |file: &Path, out: &Path, label: &str, progress: Progress<'_>| {
        let file_run = FileRun {
            input: file,
            reading: &arguments.reading,
            measurement,
            dictionary_file: dictionary.as_deref(),
            out,
            plot_file: arguments.plot.as_deref(),
            plot_width: arguments.width,
            outliers_file: treatment.outliers.as_ref().and_then(Option::as_deref),
            segments_file: treatment.segments.as_deref(),
            reporter: Reporter { sink: &|diagnostic| display.report(diagnostic.within(label)), ..REPORTER },
            progress,
        };
        file_run.run(options.clone())
    };
    if input.is_dir() {
        return for_each_file(input, out, &other_inputs, &display, run_file);
    }
    run_file(input, out, "", &|fraction| display.show("", fraction))
}

impl DenoiseArguments {
    fn options(&self) -> Result<Options> {
        let regulariser = match (&self.model, &self.dictionary) {
            (Some(path), _) => Regulariser::read(path, &self.reading, &note)?,
            (_, Some(path)) => Regulariser::Dictionary(read_dictionary(path, &self.reading, &note)?),
            _ => self.prior.map_or(Regulariser::Automatic, Regulariser::Prior),
        };
        let denoiser = Denoiser::new().iteration_limit(self.max_iterations).iterations(self.iterations);
        let denoiser = self.tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
        Ok(Options::new(regulariser, denoiser, vec![self.strength()], self.treatment()))
    }

    fn strength(&self) -> Strength {
        let strength = self.noise.added_to(self.lambda.unwrap_or_default().sigma(self.sigma));
        strength.penalty(self.penalty).threshold(self.threshold).rounds(self.rounds)
    }

    fn treatment(&self) -> Treatment {
        let TreatmentFlags { fill, period, ref outliers, separately, ref segments, range, volume } = self.treatment;
        let range = range.unwrap_or(UNBOUNDED);
        let (noise, missing_codes) = (self.noise.noise, self.reading.finds_missing_codes());
        Treatment {
            noise,
            outliers: outliers.is_some(),
            separately,
            fill,
            segments: segments.is_some(),
            range,
            volume,
            period,
            missing_codes,
        }
    }

    /// Checks the flags before any file is read, so that a mistake is reported at once and by the flag's name.
    fn validate(&self) -> Result<()> {
        let treatment = self.treatment();
        let Strength { lambda, chooses_lambda, .. } = self.lambda.unwrap_or_default();
        let needs_sigma = chooses_lambda
            || self.penalty == Some(PenaltyKind::Concave)
            || treatment != Treatment::new()
            || self.strength().noise_kind(None) != Noise::White;
        if self.dictionary.is_some() && self.sigma.is_some() && !needs_sigma {
            wrong_usage("a --dictionary matrix has no σ to rescale from; leave --sigma out, or add --lambda auto");
        }
        lambda.map_or(Ok(()), |lambda| ensure_non_negative("--lambda", lambda))?;
        self.sigma.map_or(Ok(()), |sigma| ensure_non_negative("--sigma", sigma))?;
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("--tolerance", tolerance))?;
        if treatment.segments && (self.model.is_some() || self.dictionary.is_some()) {
            wrong_usage("only the fit of a prior has --segments; give --prior tv, trend2 or trend3");
        }
        if treatment.volume && !matches!(self.prior, Some(Prior::Tv | Prior::IsotropicTv)) {
            wrong_usage("only total variation acts across pages; give --volume with --prior tv or isotropic-tv");
        }
        treatment.period.map_or(Ok(()), |period| ensure_positive("--period", period))?;
        self.strength().validate(treatment.noise)?;
        ensure_range(treatment.range)
    }

    /// Checks that every output can be written. `keeps_form` tells whether the result has the layout of the input.
    fn claim_outputs(&self, other_inputs: &[&PathBuf], keeps_form: bool) -> Result<()> {
        let extra_outputs = [
            ("--outliers", self.treatment.outliers.as_ref().and_then(Option::as_ref), OutputKind::Table),
            ("--segments", self.treatment.segments.as_ref(), OutputKind::Table),
            ("--plot", self.plot.as_ref(), OutputKind::Figure),
        ];
        if self.input.is_dir() {
            if is_stream(&self.out) || self.out.is_file() || is_same_file(&self.input, &self.out) {
                wrong_usage("the input is a folder, so --out must name another folder");
            }
            if let Some((flag, ..)) = extra_outputs.iter().find(|(_, path, _)| path.is_some()) {
                wrong_usage(&format!("the file of {flag} is for one input, and this is a folder; leave that file out"));
            }
            return Ok(());
        }
        let mut guard = OutputGuard::new(other_inputs.iter().copied());
        guard.claim_result(&self.out, ResultOf { input: &self.input, keeps_form })?;
        extra_outputs.into_iter().try_for_each(|(flag, path, kind)| guard.claim(flag, path, &[kind]))
    }
}
