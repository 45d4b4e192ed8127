//! The experiments by name.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::{
    ablation, checks, convergence, cost, filters, forward_cost, frames, gap, graphs, modes, noise_levels, penalties,
    recipes, relaxation, reliability, shapes,
};
use crate::error::Result;
use crate::named::named_enum;

named_enum! {
    /// One figure or table, or a few that share their runs.
    pub(crate) enum Experiment {
        /// The paper's figures 3 and 4: centring, and the smoothed baseline
        Figures3And4 = "figures-3-4",
        /// Forward against reverse mode
        Modes = "modes",
        /// Filters learned on dual numbers, in reverse mode and by the smoothed baseline
        Filters = "filters",
        /// The dense gradient across modes, along the main run
        Checks = "checks",
        /// Where forward mode wins, in time and in memory
        ForwardCost = "forward-cost",
        /// The paper's figures 1 and 2: noise levels
        Figures1And2 = "figures-1-2",
        /// Gradient × centring × step size
        Grid = "grid",
        /// Whether the unrolled and smoothed gradients reach the exact one
        Convergence = "convergence",
        /// Time and memory of every mode
        Cost = "cost",
        /// The fast recipe and the constraints
        Recipes = "recipes",
        /// The smoothed and the relaxed baseline, each at its best ε
        Relaxation = "relaxation",
        /// What holds tight frames and orthogonal dictionaries back
        Frames = "frames",
        /// Two kinds of TV, a learned discretisation and learned filters, on images of shapes
        Shapes = "shapes",
        /// TV, learned ℓ1, and a concave penalty that is learned too
        Penalties = "penalties",
        /// What each ingredient of the fast recipe buys
        Ablation = "ablation",
        /// The fast recipe on a fixed set of pairs: plain, rotated and rescaled
        Reliability = "reliability",
        /// Learned graphs against partial correlation
        Graphs = "graphs",
    }
}

impl Experiment {
    pub const DEFAULT: &'static [Self] = Self::ALL.split_at(5).0;
    pub const PAPER_AND_BEYOND: &'static [Self] = Self::ALL.split_at(14).0;

    pub(super) fn runs(self, design: &Design<'_>) -> Vec<Run> {
        match self {
            Self::Figures3And4 => gap::published_runs(design),
            Self::Modes => modes::runs(design),
            Self::Figures1And2 => noise_levels::runs(design),
            Self::Grid => gap::grid_runs(design),
            Self::Checks | Self::Convergence => gap::published_runs(design).into_iter().take(1).collect(),
            Self::Cost | Self::ForwardCost => Vec::new(),
            Self::Filters => filters::runs(design),
            Self::Relaxation => relaxation::runs(design),
            Self::Frames => frames::runs(design),
            Self::Shapes => shapes::runs(design),
            Self::Penalties => penalties::runs(design),
            Self::Recipes => recipes::runs(design),
            Self::Ablation => ablation::runs(design),
            Self::Reliability => reliability::runs(design),
            Self::Graphs => graphs::runs(design),
        }
    }

    pub(super) fn report(self, results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
        match self {
            Self::Figures3And4 => gap::report_published(results, outputs),
            Self::Modes => modes::report(results, outputs),
            Self::Figures1And2 => noise_levels::report(results, outputs),
            Self::Grid => gap::report_grid(results, outputs),
            Self::Convergence => convergence::report(results, outputs),
            Self::Cost => cost::report(results, outputs),
            Self::Filters => filters::report(results, outputs),
            Self::Checks => checks::report(results, outputs),
            Self::ForwardCost => forward_cost::report(results, outputs),
            Self::Relaxation => relaxation::report(results, outputs),
            Self::Frames => frames::report(results, outputs),
            Self::Shapes => shapes::report(results, outputs),
            Self::Penalties => penalties::report(results, outputs),
            Self::Recipes => recipes::report(results, outputs),
            Self::Ablation => ablation::report(results, outputs),
            Self::Reliability => reliability::report(results, outputs),
            Self::Graphs => graphs::report(results, outputs),
        }
    }
}
