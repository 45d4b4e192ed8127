//! The paper's figures 1 and 2: two-level signals at five noise levels.

use super::curves;
use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::task::Synthetic;
use crate::data::SignalKind;
use crate::error::Result;
use crate::gradient::Mode;
use crate::learn::Constraint;
use crate::plot::{Chart, Mark};

pub(super) const SIGMAS: [f64; 5] = [0.5, 0.75, 1.0, 2.0, 3.0];

pub(super) fn run(design: &Design<'_>, sigma: f64) -> Run {
    let learner = design.paper(Mode::Reverse, Constraint::Centred, (0.065, 0.002), 10_000);
    Run::new(
        format!("paper's recipe, σ = {sigma}"),
        Some(Synthetic::new(SignalKind::TwoLevel, design.length, sigma)),
        learner,
    )
}

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    SIGMAS.map(|sigma| run(design, sigma)).into()
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let at_one = &results.first[2];
    let task = results.design.task(&at_one.run)?;
    let mut panels = curves::beside_tv(&task, "tv_figure1", &results.first.iter().collect::<Vec<_>>())?;
    panels[0].0 += ", σ = 1";
    outputs.dictionaries("figure1_dictionaries", panels)?;
    let mut losses = Chart::new("Losses at σ = 1", "step", "loss");
    losses.add("training", Mark::Line, at_one.curve.iter().map(curves::training));
    losses.add("validation", Mark::Line, at_one.curve.iter().map(curves::validation));
    outputs.charts("figure2", [curves::with_baselines(losses, at_one), curves::example(&task, at_one)?])
}
