//! The fast recipe's defaults on a fixed set of signals, however those are turned or scaled.

use super::design::{Design, Results};
use super::outputs::Outputs;
use super::run::{Outcome, Run};
use super::summary::{over_seeds, plus_minus};
use super::task::{Synthetic, Twist};
use crate::data::SignalKind::{self, Steps, TwoLevel};
use crate::error::Result;
use crate::io::{Tidy, row};

pub(super) fn recorded(design: &Design<'_>, kind: SignalKind, sigma: f64, twist: Twist) -> Option<Synthetic> {
    Some(Synthetic::new(kind, design.length, sigma).recorded(if design.quick { 2000 } else { 20_000 }, twist))
}

pub(super) fn runs(design: &Design<'_>) -> Vec<Run> {
    let problems = [(TwoLevel, 0.1), (TwoLevel, 0.5), (TwoLevel, 1.0), (TwoLevel, 2.0), (TwoLevel, 3.0), (Steps, 0.5)];
    let others = [
        (TwoLevel, 0.1, Twist::Rotated),
        (TwoLevel, 3.0, Twist::Rotated),
        (Steps, 0.5, Twist::Rotated),
        (TwoLevel, 1.0, Twist::Scaled(1e-3)),
        (Steps, 0.5, Twist::Scaled(1e4)),
    ];
    let run = |(kind, sigma, twist)| {
        Run::new("fast recipe", recorded(design, kind, sigma, twist), design.fast()).without_curve()
    };

    problems.map(|(kind, sigma)| (kind, sigma, Twist::None)).into_iter().chain(others).map(run).collect()
}

/// Every atom found, at most two more kept, and a loss within 2% of TV's.
fn succeeded(outcome: &Outcome) -> bool {
    outcome.atoms_recovered() == outcome.length as f64
        && outcome.dictionary.weights().ncols() <= outcome.length + 2
        && outcome.ratio() <= 1.02
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let mut table = Tidy::new(&["signals", "σ", "atoms found", "atoms kept", "loss ÷ TV", "successes"]);
    for group in over_seeds(&results.all_seeds) {
        let Some(signals) = group[0].run.signals else { continue };
        let kept = plus_minus(&group, 0, |outcome| outcome.dictionary.weights().ncols() as f64);
        let successes = format!("{} of {}", group.iter().filter(|outcome| succeeded(outcome)).count(), group.len());
        table.push(row![
            signals.signals(),
            signals.sigma,
            plus_minus(&group, 0, Outcome::atoms_recovered),
            kept,
            plus_minus(&group, 3, Outcome::ratio),
            successes
        ]);
    }
    outputs.file("reliability.md", table.to_markdown());
    Ok(())
}
