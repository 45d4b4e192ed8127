//! The flags that `cosparse denoise` and `cosparse restore` share.

use std::path::{Path, PathBuf};

use super::console::{note, wrong_usage};
use super::guard::OutputGuard;
use super::treatment::TreatmentFlags;
use crate::error::{Result, ensure_non_negative, ensure_positive};
use crate::io::{OutputKind, ReadOptions, ResultOf, is_same_file, read_dictionary};
use crate::learn::Model;
use crate::measurement::ensure_range;
use crate::operator::Prior;
use crate::penalty::PenaltyKind;
use crate::pipeline::{Options, Regulariser, Strength, Treatment};
use crate::solve::Denoiser;

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("regulariser").args(["model", "dictionary", "prior"])))]
pub(super) struct Request {
    /// CSV or TSV, .xlsx, .npy or .npz, PNG, TIFF or JPEG, which may be gzipped; a folder of those; or - for standard input
    pub input: PathBuf,
    /// A model from `cosparse learn`, or a built-in one: `grey`, `colour`, or the convex `images`
    #[arg(long, value_name = "MODEL")]
    pub model: Option<PathBuf>,
    /// A matrix D: p rows of m numbers
    #[arg(long, value_name = "FILE")]
    pub dictionary: Option<PathBuf>,
    /// A built-in dictionary
    #[arg(long)]
    pub prior: Option<Prior>,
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
    /// Where the result goes, which may be the input itself; for a folder, another folder
    #[arg(long, value_name = "PATH", default_value = "-")]
    pub out: PathBuf,
    /// Draw the data and the result, as .png, .svg or .pdf
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub treatment: TreatmentFlags,
    #[command(flatten)]
    pub reading: ReadOptions,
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

impl Request {
    fn strength(&self) -> Strength {
        let strength =
            Strength::new().sigma(self.sigma).penalty(self.penalty).threshold(self.threshold).rounds(self.rounds);
        match self.lambda {
            Some(Lambda::Given(lambda)) => strength.lambda(lambda),
            Some(Lambda::Automatic) => strength.automatic_lambda(),
            None => strength,
        }
    }

    /// `others` are more files that are read. `keeps_form` tells whether the result has the form of the input.
    pub fn validate<'a>(&'a self, others: impl Iterator<Item = &'a PathBuf>, keeps_form: bool) -> Result<()> {
        if self.dictionary.is_some()
            && self.sigma.is_some()
            && self.lambda != Some(Lambda::Automatic)
            && self.penalty != Some(PenaltyKind::Concave)
            && self.treatment.treatment() == Treatment::new()
        {
            wrong_usage("a bare --dictionary has no σ to rescale from; leave --sigma out, or add --lambda auto");
        }
        self.strength().lambda.map_or(Ok(()), |lambda| ensure_non_negative("--lambda", lambda))?;
        self.sigma.map_or(Ok(()), |sigma| ensure_non_negative("--sigma", sigma))?;
        self.tolerance.map_or(Ok(()), |tolerance| ensure_positive("--tolerance", tolerance))?;
        self.treatment.validate(self.prior, self.sigma);
        self.treatment.range.map_or(Ok(()), ensure_range)?;
        if self.input.is_dir() {
            self.validate_folders();
            return Ok(());
        }
        let mut guard = OutputGuard::new(self.model.iter().chain(&self.dictionary).chain(others));
        guard.claim_result(&self.out, ResultOf { input: &self.input, keeps_form })?;
        self.treatment.files().try_for_each(|(flag, path)| guard.claim(flag, path, &[OutputKind::Table]))?;
        guard.claim("--plot", &self.plot, &[OutputKind::Figure])
    }

    fn validate_folders(&self) {
        if self.out == Path::new("-") || self.out.is_file() || is_same_file(&self.input, &self.out) {
            wrong_usage("the input is a folder, so --out must name another folder");
        }
        if let Some((flag, _)) = self.treatment.files().chain(self.plot.iter().map(|plot| ("--plot", plot))).next() {
            wrong_usage(&format!("the file of {flag} is for one input, and this is a folder; leave that file out"));
        }
    }

    pub fn regulariser(&self) -> Result<Option<Regulariser>> {
        Ok(match (&self.model, &self.dictionary) {
            (Some(path), _) => Some(Regulariser::Model(Model::named(path)?)),
            (_, Some(path)) => Some(Regulariser::Dictionary(read_dictionary(path, &self.reading, &note)?)),
            _ => self.prior.map(Regulariser::Prior),
        })
    }

    pub fn options(&self, regulariser: Option<Regulariser>) -> Options {
        let denoiser = Denoiser::new().iteration_limit(self.max_iterations).iterations(self.iterations);
        let denoiser = self.tolerance.map_or(denoiser, |tolerance| denoiser.tolerance(tolerance));
        Options::new(regulariser, denoiser, vec![self.strength()], self.treatment.treatment())
    }
}
