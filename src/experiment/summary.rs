//! The tables of outcomes that the comparison and the sweeps share: a row for each run, and means over the seeds.

use std::collections::HashMap;
use std::hash::Hash;

use super::run::{Outcome, Run};
use crate::frontend::{Description, setting_text};
use crate::io::{ResultTable, format_significant, row};
use crate::signals::mean;

/// The first columns of `summary.csv`, in the order of the first release. The settings that are not among them follow.
pub(super) const SUMMARY_COLUMNS: &str = "experiment mode constraint length sigma seed step_size steps validation_loss tv_loss \
    zero_loss atoms_recovered mean_cosine status recipe operator atoms signals run engine epsilon penalty label products";

/// A number that is read from an outcome. It is NaN if the outcome has none.
pub(super) type Measure = fn(&Outcome) -> f64;

/// The measures of `summary_over_seeds.csv`, which a plan's figure may show too.
pub(super) const MEASURES: [(&str, Measure); 6] = [
    ("validation_loss", |outcome| outcome.loss),
    ("tv_loss", |outcome| outcome.tv_loss),
    ("loss_over_tv", Outcome::loss_over_tv),
    ("atoms_recovered", Outcome::atoms_recovered),
    ("mean_cosine", Outcome::mean_cosine),
    ("products", |outcome| outcome.products() as f64),
];

/// The mean and the sample standard deviation, which is taken as 0 for a single value.
pub(super) fn mean_and_deviation(values: &[f64]) -> [f64; 2] {
    let mean = mean(values);
    let norm = values.iter().fold(0.0, |norm: f64, value| norm.hypot(value - mean));
    [mean, norm / ((values.len() - 1).max(1) as f64).sqrt()]
}

pub(super) fn statistics_of(group: &[&Outcome], measure: Measure) -> [f64; 2] {
    mean_and_deviation(&Vec::from_iter(group.iter().copied().map(measure)))
}

pub(super) fn mean_of(group: &[&Outcome], measure: Measure) -> f64 {
    statistics_of(group, measure)[0]
}

/// Writes the mean of a measure, followed by its standard deviation if there are several outcomes.
pub(super) fn plus_minus(group: &[&Outcome], digits: usize, measure: Measure) -> String {
    /// A number this large is that of a run that has diverged, and would fill a table with digits.
    const HUGE: f64 = 1e15;
    match statistics_of(group, measure) {
        [mean, _] if mean.is_nan() => "-".into(),
        [mean, _] if mean > HUGE => format_significant(mean),
        [mean, _] if group.len() == 1 => format!("{mean:.digits$}"),
        // The mean of a few small counts needs a decimal that the counts do not have.
        [mean, deviation] => format!("{mean:.0$} ± {deviation:.0$}", digits.max(usize::from(mean < 1e3))),
    }
}

/// Groups the items that have equal keys. The groups are in order of first appearance.
pub(super) fn group_by<T, K: Eq + Hash>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<Vec<T>> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    let mut indices = HashMap::new();
    for item in items {
        let index = *indices.entry(key(&item)).or_insert(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(item);
    }
    groups
}

/// Groups the outcomes of runs that differ only in their seed.
pub(super) fn group_seeds<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Vec<Vec<&'a Outcome>> {
    group_by(outcomes, |outcome| (outcome.run.description.name_without_seed(), &outcome.run.label))
}

/// The cells of the settings' columns for a row that is about all these outcomes. A setting in which they differ is empty,
/// except for the seeds, which are listed.
pub(super) fn shared_cells(outcomes: &[&Outcome]) -> Vec<String> {
    let mut seeds = Vec::from_iter(outcomes.iter().map(|outcome| outcome.run.settings().seed));
    seeds.sort_unstable();
    seeds.dedup();
    let span = |run: &[u64]| if let [first, .., last] = run { format!("{first}..{last}") } else { run[0].to_string() };
    let seeds = Vec::from_iter(seeds.chunk_by(|a, b| b - a == 1).map(span)).join(" ");

    let mut shared = outcomes[0].trained.cells();
    for outcome in &outcomes[1..] {
        shared
            .iter_mut()
            .zip(outcome.trained.cells())
            .filter(|(cell, own)| *cell != own)
            .for_each(|(cell, _)| cell.clear());
    }
    shared
        .iter_mut()
        .zip(Description::keys())
        .filter(|(_, key)| *key == "seed")
        .for_each(|(cell, _)| cell.clone_from(&seeds));
    shared
}

/// An empty table with these columns, followed by those of the settings.
pub(super) fn table_with_settings(columns: &[&str]) -> ResultTable {
    ResultTable::new(&[columns, &Description::columns()].concat())
}

/// `summary.csv`, with a row for each outcome and the name of its experiment.
pub(super) fn summary_table<'a>(outcomes: impl Iterator<Item = (&'a str, &'a Outcome)>) -> ResultTable {
    let (mut columns, settings) = (Vec::from_iter(SUMMARY_COLUMNS.split_whitespace()), Description::columns());
    columns.extend(settings.iter().filter(|name| !SUMMARY_COLUMNS.split_whitespace().any(|first| first == **name)));
    let mut table = ResultTable::new(&columns);
    for (experiment, outcome) in outcomes {
        let mut cells: HashMap<&str, String> = settings.iter().copied().zip(outcome.trained.cells()).collect();
        cells.extend([
            ("experiment", experiment.into()),
            ("steps", outcome.steps.to_string()),
            ("validation_loss", outcome.loss.to_string()),
            ("tv_loss", outcome.tv_loss.to_string()),
            ("zero_loss", outcome.zero_loss.to_string()),
            ("status", if outcome.diverged { "diverged" } else { "finished" }.into()),
            ("atoms", outcome.atoms().to_string()),
            ("run", outcome.run.name()),
            ("label", outcome.run.label.clone()),
            ("products", outcome.products().to_string()),
        ]);
        if let Some((count, cosine)) = outcome.recovery {
            cells.extend([("atoms_recovered", count.to_string()), ("mean_cosine", cosine.to_string())]);
        }
        table.push(columns.iter().map(|name| cells.remove(name).unwrap_or_default()).collect());
    }
    table
}

/// A table for programs to read, with a row for each group and measure.
pub(super) fn means_table(groups: &[Vec<&Outcome>]) -> ResultTable {
    let mut table = table_with_settings(&["run", "seeds", "measure", "mean", "standard_deviation", "label"]);
    for group in groups {
        let (run, settings) = (&group[0].run, shared_cells(group));
        for (name, measure) in MEASURES.into_iter().filter(|(_, measure)| !measure(group[0]).is_nan()) {
            let [mean, deviation] = statistics_of(group, measure);
            let statistics = row![run.description.name_without_seed(), group.len(), name, mean, deviation, run.label];
            table.push([statistics, settings.clone()].concat());
        }
    }
    table
}

/// The text of each setting that was given for a run, without its seed.
pub(super) fn given_texts(outcome: &Outcome) -> HashMap<&'static str, String> {
    let given = outcome.run.description.given().into_iter().filter(|(key, _)| *key != "seed");
    given.map(|(key, value)| (key, setting_text(&value))).collect()
}

/// A table for people to read, with a row for each group. It has a column for each setting that its labels leave untold.
pub(super) fn readable_table(groups: &[Vec<&Outcome>]) -> ResultTable {
    let problem_and_label = |first: &Outcome| {
        row![first.run.description.signals_name(), first.length, format_significant(first.sigma()), first.run.label]
    };
    // A length or a σ that follows from other settings does not tell the reader those settings.
    let told = |Outcome { run: Run { description, label, .. }, .. }: &Outcome| {
        (description.signals_name(), description.generated.length, description.sigma.map(f64::to_bits), label.clone())
    };
    let look_alike = group_by(groups.iter().map(|group| (told(group[0]), given_texts(group[0]))), |row| row.0.clone());
    let varies = |key: &&str| look_alike.iter().any(|rows| rows.iter().any(|row| row.1.get(key) != rows[0].1.get(key)));
    let untold = Vec::from_iter(Description::keys().filter(varies));
    let knows_truth = groups.iter().any(|group| group[0].recovery.is_some());

    let mut header = row!["signals", "p", "σ", "run"];
    header.extend(untold.iter().map(|key| key.replace('_', " ")));
    header
        .extend(row!["loss", "TV", "D = 0", "loss ÷ TV"].into_iter().chain(knows_truth.then(|| "atoms found".into())));
    let mut table = ResultTable { header, rows: Vec::new() };
    for group in groups {
        let mut cells = problem_and_label(group[0]);
        let diverged = group.iter().filter(|outcome| outcome.diverged).count();
        if diverged > 0 {
            cells[3] += &format!(" (diverged: {diverged} of {})", group.len());
        }
        let mut given = given_texts(group[0]);
        cells.extend(untold.iter().map(|key| given.remove(key).unwrap_or("-".into())));
        // All the losses of a row get the decimals that show TV's to four significant digits.
        let digits = (3.0 - group[0].tv_loss.abs().log10().floor()).clamp(0.0, 12.0) as usize;
        cells.extend([
            plus_minus(group, digits, |outcome| outcome.loss),
            format!("{:.digits$}", mean_of(group, |outcome| outcome.tv_loss)),
            format!("{:.digits$}", mean_of(group, |outcome| outcome.zero_loss)),
            plus_minus(group, 3, Outcome::loss_over_tv),
        ]);
        cells.extend(knows_truth.then(|| plus_minus(group, 0, Outcome::atoms_recovered)));
        table.push(cells);
    }
    table
}
