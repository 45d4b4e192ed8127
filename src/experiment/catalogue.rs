//! The experiments by name, each with the functions that plan its runs and report their outcomes.
//!
//! The names of a new experiment's files must also be listed in [`ResultsFolder`](super::ResultsFolder).

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::{cost, curvature, error_cost, gradients, paper, priors, recipes};
use crate::error::Result;
use crate::named::named_enum;

named_enum! {
    /// One figure or table, or a few that share their runs. The comments on the variants are the help of `--only`.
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
        /// Error against cost, for every way to differentiate
        ErrorCost = "error-cost",
        /// The paper's figures 1 and 2: noise levels
        Figures1And2 = "figures-1-2",
        /// The largest curvature of the loss along those runs, beside 2 ÷ the step size
        Curvature = "curvature",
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
        /// What each ingredient of the fast recipe contributes
        Ablation = "ablation",
        /// The fast recipe on a fixed set of pairs: plain, rotated and rescaled
        Reliability = "reliability",
        /// Learned graphs against partial correlation
        Graphs = "graphs",
    }
}

impl Experiment {
    /// The experiments that run without `--all` or `--only`. They are the variants up to `ErrorCost`.
    pub const DEFAULT: &'static [Self] = Self::ALL.split_at(6).0;
    /// The experiments of `--all` and `--quick`. They are the variants up to `Penalties`.
    pub const EXTENDED: &'static [Self] = Self::ALL.split_at(16).0;

    pub(super) fn runs(self, design: &Design<'_>) -> Vec<Run> {
        match self {
            Self::Figures3And4 => paper::figures_3_4_runs(design),
            Self::Modes => gradients::modes_runs(design),
            Self::Figures1And2 => paper::figures_1_2_runs(design),
            Self::ErrorCost => error_cost::runs(design),
            Self::Curvature => curvature::runs(design),
            Self::Grid => paper::grid_runs(design),
            Self::Checks | Self::Convergence => vec![paper::main_run(design).with_snapshots()],
            Self::Cost | Self::ForwardCost => Vec::new(),
            Self::Filters => paper::filters_runs(design),
            Self::Relaxation => paper::relaxation_runs(design),
            Self::Frames => recipes::frames_runs(design),
            Self::Shapes => priors::shapes_runs(design),
            Self::Penalties => priors::penalties_runs(design),
            Self::Recipes => recipes::recipes_runs(design),
            Self::Ablation => recipes::ablation_runs(design),
            Self::Reliability => recipes::reliability_runs(design),
            Self::Graphs => priors::graphs_runs(design),
        }
    }

    pub(super) fn report(self, results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
        match self {
            Self::Figures3And4 => paper::report_figures_3_4(results, outputs),
            Self::Modes => gradients::report_modes(results, outputs),
            Self::Figures1And2 => paper::report_figures_1_2(results, outputs),
            Self::ErrorCost => error_cost::report(results, outputs),
            Self::Curvature => curvature::report(results, outputs),
            Self::Grid => paper::report_grid(results, outputs),
            Self::Convergence => gradients::report_convergence(results, outputs),
            Self::Cost => cost::report_cost(results, outputs),
            Self::Filters => paper::report_filters(results, outputs),
            Self::Checks => gradients::report_checks(results, outputs),
            Self::ForwardCost => cost::report_forward_cost(results, outputs),
            Self::Relaxation => paper::report_relaxation(results, outputs),
            Self::Frames => recipes::report_frames(results, outputs),
            Self::Shapes => priors::report_shapes(results, outputs),
            Self::Penalties => priors::report_penalties(results, outputs),
            Self::Recipes => recipes::report_recipes(results, outputs),
            Self::Ablation => recipes::report_ablation(results, outputs),
            Self::Reliability => recipes::report_reliability(results, outputs),
            Self::Graphs => priors::report_graphs(results, outputs),
        }
    }
}
