//! Summaries of outcomes that the experiments and the sweeps share: tables of means and standard deviations over the
//! seeds, and charts of loss curves.

use super::run::{CurvePoint, Outcome, Run};
use crate::io::{ResultTable, format_significant, row};
use crate::plot::{Chart, Mark};
use crate::signals::mean;

/// A number that is read from an outcome. It is NaN if the outcome has none.
pub(super) type Measure = fn(&Outcome) -> f64;

pub(super) fn mean_of(group: &[&Outcome], measure: Measure) -> f64 {
    mean(&Vec::from_iter(group.iter().copied().map(measure)))
}

/// The sample standard deviation, which is taken as 0 for a single outcome.
pub(super) fn deviation_of(group: &[&Outcome], measure: Measure) -> f64 {
    let mean = mean_of(group, measure);
    let squares: f64 = group.iter().map(|outcome| (measure(outcome) - mean).powi(2)).sum();
    (squares / (group.len() - 1).max(1) as f64).sqrt()
}

/// Writes the mean of a measure, followed by its standard deviation if there are several outcomes.
pub(super) fn plus_minus(group: &[&Outcome], digits: usize, measure: Measure) -> String {
    match mean_of(group, measure) {
        mean if mean.is_nan() => "-".into(),
        mean if group.len() == 1 => format!("{mean:.digits$}"),
        mean => format!("{mean:.0$} ± {1:.0$}", digits.max(1), deviation_of(group, measure)),
    }
}

/// Groups the outcomes that have equal keys. The groups are in order of first appearance.
pub(super) fn group_by<'a, K: PartialEq>(
    outcomes: impl IntoIterator<Item = &'a Outcome>,
    key: impl Fn(&Outcome) -> K,
) -> Vec<Vec<&'a Outcome>> {
    let mut groups: Vec<Vec<&Outcome>> = Vec::new();
    for outcome in outcomes {
        match groups.iter_mut().find(|group| key(group[0]) == key(outcome)) {
            Some(group) => group.push(outcome),
            None => groups.push(vec![outcome]),
        }
    }
    groups
}

/// Groups the outcomes of runs that differ only in their seed.
pub(super) fn group_seeds<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Vec<Vec<&'a Outcome>> {
    group_by(outcomes, name_without_seed)
}

fn name_without_seed(outcome: &Outcome) -> String {
    let name = outcome.run.name();
    name.rsplit_once('_').map_or(name.clone(), |(stem, _)| stem.into())
}

/// A table for programs to read, with a row for each group and measure.
pub(super) fn means_table(groups: &[Vec<&Outcome>]) -> ResultTable {
    let measures: [(&str, Measure); 5] = [
        ("validation_loss", |outcome| outcome.loss),
        ("tv_loss", |outcome| outcome.tv_loss),
        ("loss_over_tv", Outcome::loss_over_tv),
        ("atoms_recovered", Outcome::atoms_recovered),
        ("mean_cosine", Outcome::mean_cosine),
    ];
    let columns = ["run", "seeds", "measure", "mean", "standard_deviation"];
    let mut table = ResultTable::new(&[&columns[..], &Run::OTHER_SETTINGS].concat());
    for group in groups {
        let run = name_without_seed(group[0]);
        for (name, measure) in measures.into_iter().filter(|(_, measure)| !measure(group[0]).is_nan()) {
            let statistics = row![run, group.len(), name, mean_of(group, measure), deviation_of(group, measure)];
            table.push([statistics, group[0].run.other_settings()].concat());
        }
    }
    table
}

/// A table for people to read, with a row for each group.
pub(super) fn readable_table(groups: &[Vec<&Outcome>]) -> ResultTable {
    let mut table = ResultTable::new(&["signals", "p", "σ", "run", "loss", "TV", "D = 0", "loss ÷ TV", "atoms found"]);
    for group in groups {
        let first = group[0];
        // All the losses of a row get the decimals that show TV's to four significant digits.
        let digits = (3.0 - first.tv_loss.log10().floor()).clamp(0.0, 12.0) as usize;
        let label = match group.iter().filter(|outcome| outcome.diverged).count() {
            0 => first.run.label.clone(),
            diverged => format!("{} (diverged: {diverged} of {})", first.run.label, group.len()),
        };
        table.push(row![
            first.run.signals_name(),
            first.length,
            format_significant(first.sigma),
            label,
            plus_minus(group, digits, |outcome| outcome.loss),
            format!("{:.digits$}", mean_of(group, |outcome| outcome.tv_loss)),
            format!("{:.digits$}", mean_of(group, |outcome| outcome.zero_loss)),
            plus_minus(group, 3, Outcome::loss_over_tv),
            plus_minus(group, 0, Outcome::atoms_recovered),
        ]);
    }
    table
}

/// Adds the losses of TV and of `D = 0` to a chart of losses, and makes its y axis logarithmic.
pub(super) fn with_baselines(mut chart: Chart, outcome: &Outcome) -> Chart {
    chart.add_level("tuned TV", outcome.tv_loss);
    chart.add_level("D = 0", outcome.zero_loss);
    chart.log_y()
}

/// Adds a loss curve for each outcome, and the baselines of the first.
pub(super) fn with_loss_curves(mut chart: Chart, outcomes: &[Outcome], point: fn(&CurvePoint) -> [f64; 2]) -> Chart {
    for outcome in outcomes {
        let label = outcome.run.label.clone() + if outcome.diverged { " (diverged)" } else { "" };
        chart.add(label, Mark::Line, outcome.curve.iter().map(point));
    }
    with_baselines(chart, &outcomes[0])
}
