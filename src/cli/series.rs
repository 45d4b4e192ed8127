//! The flags of `cosparse denoise` that only series have.

use std::path::PathBuf;

use super::console::wrong_usage;
use crate::apply::{Noise, SheetFit, Treatment};
use crate::io::{Origin, Tidy};
use crate::operator::Prior;

#[derive(clap::Args)]
#[command(next_help_heading = "Series")]
pub(super) struct SeriesOptions {
    /// Write the fit into the gaps too
    #[arg(long)]
    fill: bool,
    /// The kind of noise
    #[arg(long, default_value = "white")]
    noise: Noise,
    /// Leave samples that are more than 4σ off out of the fit, and list them: the first 100, or all in a CSV file
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true)]
    outliers: Option<Option<PathBuf>>,
    /// Give each row or group its own σ and λ, as each column has
    #[arg(long)]
    separately: bool,
    /// List each piece of a prior's fit in a CSV file: its start, its end, and its level or slope
    #[arg(long, value_name = "FILE")]
    segments: Option<PathBuf>,
}

impl SeriesOptions {
    pub fn validate(&self, prior: Option<Prior>, sigma: Option<f64>) {
        if self.segments.is_some() && prior.is_none() {
            wrong_usage("only the fit of a prior has --segments; give --prior tv, trend2 or trend3");
        }
        if self.noise == Noise::Poisson && sigma.is_some() {
            wrong_usage("the noise of counts follows from their level; leave --sigma out");
        }
    }

    pub fn treatment(&self) -> Treatment {
        let assumed = Treatment::new().noise(self.noise).outliers(self.outliers.is_some()).separately(self.separately);
        assumed.fill(self.fill).segments(self.segments.is_some())
    }

    /// Those that are written, each with its flag.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let outliers = self.outliers.iter().flatten().map(|path| ("--outliers", path));
        outliers.chain(self.segments.iter().map(|path| ("--segments", path)))
    }

    /// The tables that go into those files.
    pub fn listings(&self, found: &SheetFit, prior: Option<Prior>, origin: &Origin) -> Vec<(&PathBuf, Tidy)> {
        let outliers = self.outliers.iter().flatten().map(|path| (path, found.outliers_table(origin)));
        let segments =
            self.segments.iter().zip(prior).map(|(path, prior)| (path, found.segments_table(prior.order(), origin)));
        outliers.chain(segments).collect()
    }
}
