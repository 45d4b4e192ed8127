//! The dense gradient across all modes, at a few points along the main run.

use super::design::Results;
use super::outputs::Outputs;
use crate::error::Result;
use crate::gradient::{Comparison, GradientCheck, Verdict};
use crate::io::{Tidy, row};

const SIGNALS: usize = 4;

/// After the one that says what was checked.
pub(crate) const CHECK_COLUMNS: [&str; 9] = [
    "tested",
    "reference",
    "relative_error",
    "tolerance",
    "worst_row",
    "worst_column",
    "verdict",
    "explanation",
    "worst_in",
];

pub(crate) fn check_row(what: impl ToString, pair: &Comparison) -> Vec<String> {
    let Comparison { tested, reference, relative_error, tolerance, worst_entry, verdict, explanation, .. } = pair;
    row![
        what,
        tested,
        reference,
        relative_error,
        tolerance,
        worst_entry.0 + 1,
        worst_entry.1 + 1,
        verdict,
        explanation,
        if pair.in_penalty { "penalty" } else { "dictionary" }
    ]
}

pub(super) fn report(results: &Results<'_>, outputs: &mut Outputs) -> Result<()> {
    let main = &results.first[0];
    let validation = results.design.task(&main.run)?.validation;
    let (Some(clean), Some(last)) = (validation.clean, main.curve.len().checked_sub(1)) else { return Ok(()) };
    let [noisy, clean] = [validation.noisy, clean].map(|signals| signals.subset(0..SIGNALS.min(signals.count())));
    let (mut table, mut verdicts) = (Tidy::new(&[&["step"], &CHECK_COLUMNS[..]].concat()), Vec::new());
    let mut points = vec![0, last / 8, last / 2, last];
    points.dedup();
    for &point in &points {
        for pair in GradientCheck::new().run(&main.snapshots[point], &noisy, &clean)? {
            table.push(check_row(main.curve[point].step, &pair));
            verdicts.push(pair.verdict);
        }
    }
    let count = |verdict: &Verdict| format!("{} {verdict}", verdicts.iter().filter(|&found| found == verdict).count());
    let (counts, (rows, columns)) = (Vec::from_iter(Verdict::ALL.iter().map(count)), main.dictionary.weights().shape());
    outputs.findings.push(format!(
        "Pairs of {rows} × {columns} gradients at {} points of the first run: {}.",
        points.len(),
        counts.join(", ")
    ));
    outputs.table("gradient_checks", &table);
    Ok(())
}
