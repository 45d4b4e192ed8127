//! The flags that say what to allow for in the data.

use std::path::PathBuf;

use super::console::wrong_usage;
use crate::frontend::TableFit;
use crate::io::{InputLayout, ResultTable};
use crate::operator::Prior;
use crate::pipeline::{Noise, Treatment};

#[derive(clap::Args)]
#[command(next_help_heading = "Gaps, noise and range")]
pub(super) struct TreatmentFlags {
    /// Write the fit into the gaps too
    #[arg(long)]
    fill: bool,
    /// The kind of noise
    #[arg(long, default_value = "white")]
    noise: Noise,
    /// Leave spikes and hot pixels out of the fit; with a name, list them all in that CSV file
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true)]
    outliers: Option<Option<PathBuf>>,
    /// Give each row, group or image of an array its own σ and λ, as each column and page has
    #[arg(long)]
    separately: bool,
    /// List each piece of a prior's fit in a CSV file: its start, its end, and its level or slope
    #[arg(long, value_name = "FILE")]
    segments: Option<PathBuf>,
    /// Hold the result within this range, such as 0,1 or 0,inf
    #[arg(long, value_name = "LO,HI", allow_hyphen_values = true, value_parser = super::pairs::pair::<f64>)]
    pub range: Option<[f64; 2]>,
    /// Let total variation act across the pages of a stack too
    #[arg(long)]
    volume: bool,
}

impl TreatmentFlags {
    pub fn validate(&self, prior: Option<Prior>, sigma: Option<f64>) {
        if self.segments.is_some() && prior.is_none() {
            wrong_usage("only the fit of a prior has --segments; give --prior tv, trend2 or trend3");
        }
        if self.volume && !matches!(prior, Some(Prior::Tv | Prior::IsotropicTv)) {
            wrong_usage("only total variation acts across pages; give --volume with --prior tv or isotropic-tv");
        }
        if self.noise == Noise::Poisson && sigma.is_some() {
            wrong_usage("the noise of counts follows from their level; leave --sigma out");
        }
    }

    pub fn treatment(&self) -> Treatment {
        let assumed = Treatment::new().noise(self.noise).outliers(self.outliers.is_some()).separately(self.separately);
        let wanted = assumed.fill(self.fill).segments(self.segments.is_some()).volume(self.volume);
        self.range.map_or(wanted, |[low, high]| wanted.range(low, high))
    }

    pub fn refuse_on_images(&self) {
        if self.noise == Noise::Correlated || self.segments.is_some() {
            wrong_usage("--noise correlated and --segments are for series, and this is an image");
        }
    }

    pub fn outliers_file(&self) -> Option<&PathBuf> {
        self.outliers.as_ref()?.as_ref()
    }

    /// Those that are written, each with its flag.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let outliers = self.outliers.iter().flatten().map(|path| ("--outliers", path));
        outliers.chain(self.segments.iter().map(|path| ("--segments", path)))
    }

    /// The tables that go into those files.
    pub fn listings(
        &self,
        found: &TableFit,
        prior: Option<Prior>,
        origin: &InputLayout,
    ) -> Vec<(&PathBuf, ResultTable)> {
        let outliers = self.outliers.iter().flatten().map(|path| (path, found.outliers_table(origin)));
        let segments =
            self.segments.iter().zip(prior).map(|(path, prior)| (path, found.segments_table(prior.order(), origin)));
        outliers.chain(segments).collect()
    }
}
