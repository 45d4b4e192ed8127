//! Learning the penalty too: total variation, learned ℓ1 and learned concave.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::Run;
use super::task::scorer;
use crate::error::Result;
use crate::io::{Tidy, row};
use crate::operator::{Dictionary, Prior};
use crate::penalty::PenaltyKind;
use crate::pipeline::{Regulariser, Strength};
use crate::plot::{Chart, Mark, penalty_charts};
use crate::solve::Denoiser;

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    let concave = design.fast().penalty(PenaltyKind::Concave);
    vec![
        Run::new("fast recipe", design.main_signals(), design.fast()),
        Run::new("fast recipe, concave", design.main_signals(), concave).without_curve(),
    ]
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let [convex, concave] = &results.first[..] else { return Ok(()) };
    let task = results.design.task(&concave.run)?;
    let (sample, untold) = (&task.validation, Strength::new().penalty(PenaltyKind::Concave));
    // It sees noisy training signals alone, and is not told σ.
    let tv = Regulariser::Prior(Prior::Tv);
    let chosen = tv.strength_for(&task.tuning.noisy, untold)?;
    let methods = [
        ("tuned TV", task.tv_loss),
        ("learned ℓ1", convex.loss),
        (
            "TV, concave, chosen without clean signals",
            sample.score(|noisy| Ok(tv.denoise(Denoiser::new(), noisy, chosen)?.0))?.0,
        ),
        ("learned concave", concave.loss),
    ];
    let mut table = Tidy::new(&["method", "validation_loss", "loss_over_tv"]);
    methods.iter().for_each(|&(method, loss)| table.push(row![method, loss, loss / task.tv_loss]));
    outputs.table("penalties", &table);
    outputs.findings.push(format!(
        "A concave penalty on plain TV, chosen without clean signals, has {:.3} × tuned TV's loss.",
        methods[2].1 / task.tv_loss
    ));
    outputs.charts("penalties_learned", penalty_charts(&concave.dictionary, concave.sigma))?;

    let noisy = sample.noisy.subset(0..1);
    let under = |(title, dictionary): (&str, &Dictionary)| {
        let mut chart = Chart::new(title, "sample", "value");
        chart.add_signal("noisy", Mark::Dots, noisy.values());
        sample.clean.iter().for_each(|clean| chart.add_signal("clean", Mark::Dashed, clean.signal(0)));
        chart.add_signal("denoised", Mark::Line, scorer().denoise(dictionary, &noisy)?.denoised.values());
        Ok(chart)
    };
    let each = [("Tuned TV", &task.tv), ("Learned ℓ1", &convex.dictionary), ("Learned concave", &concave.dictionary)];
    outputs.charts("penalties_signal", each.into_iter().map(under).collect::<Result<Vec<_>>>()?)
}
