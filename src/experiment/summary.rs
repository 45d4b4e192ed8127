//! Runs that differ only in their seed, as means and spreads.

use super::run::{CurvePoint, Outcome};
use super::task::{Task, scorer};
use crate::error::Result;
use crate::io::{Tidy, row};
use crate::plot::{Chart, Mark};
use crate::signals::{Matrix, mean};

/// The mean and the sample standard deviation, which is 0 for one value.
pub(super) fn spread(outcomes: &[&Outcome], measure: impl Fn(&Outcome) -> f64) -> (f64, f64) {
    let values: Vec<f64> = outcomes.iter().map(|outcome| measure(outcome)).collect();
    let centre = mean(&values);
    (
        centre,
        (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1).max(1) as f64).sqrt(),
    )
}

/// Groups in order of first appearance.
pub(super) fn grouped<'a, K: PartialEq>(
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

fn name_without_seed(outcome: &Outcome) -> String {
    let name = outcome.run.name();
    name.rsplit_once('_').map_or(name.clone(), |(stem, _)| stem.into())
}

pub(super) fn over_seeds<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Vec<Vec<&'a Outcome>> {
    grouped(outcomes, name_without_seed)
}

/// For programs: a row for each run and measure.
pub(super) fn tidy_means(groups: &[Vec<&Outcome>]) -> Tidy {
    type Measure = fn(&Outcome) -> f64;
    let measures: [(&str, Measure); 5] = [
        ("validation_loss", |outcome| outcome.loss),
        ("tv_loss", |outcome| outcome.tv_loss),
        ("loss_over_tv", Outcome::ratio),
        ("atoms_recovered", Outcome::atoms_recovered),
        ("mean_cosine", |outcome| outcome.recovery.map_or(f64::NAN, |(_, cosine)| cosine)),
    ];
    let mut table = Tidy::new(&["run", "seeds", "measure", "mean", "standard_deviation"]);
    for group in groups {
        for (name, measure) in measures.into_iter().filter(|(_, measure)| !measure(group[0]).is_nan()) {
            let (centre, deviation) = spread(group, measure);
            table.push(row![name_without_seed(group[0]), group.len(), name, centre, deviation]);
        }
    }
    table
}

pub(super) fn plus_minus(group: &[&Outcome], digits: usize, measure: impl Fn(&Outcome) -> f64) -> String {
    match spread(group, measure) {
        (centre, _) if centre.is_nan() => "-".into(),
        (centre, _) if group.len() == 1 => format!("{centre:.digits$}"),
        (centre, deviation) => format!("{centre:.0$} ± {deviation:.0$}", digits.max(1)),
    }
}

/// For people: a row for each group.
pub(super) fn readable(groups: &[Vec<&Outcome>]) -> Tidy {
    let mut table = Tidy::new(&["signals", "p", "σ", "run", "loss", "TV", "D = 0", "loss ÷ TV", "atoms found"]);
    for group in groups {
        let first = group[0];
        let digits = (3.0 - first.tv_loss.log10().floor()).clamp(0.0, 12.0) as usize;
        let diverged = group.iter().filter(|outcome| outcome.diverged).count();
        table.push(row![
            first.run.signals.map_or("own".into(), |signals| signals.signals()),
            first.length,
            crate::io::significant(first.sigma),
            first.run.label.clone()
                + &if diverged > 0 { format!(" (diverged: {diverged} of {})", group.len()) } else { String::new() },
            plus_minus(group, digits, |outcome| outcome.loss),
            format!("{:.digits$}", spread(group, |outcome| outcome.tv_loss).0),
            format!("{:.digits$}", spread(group, |outcome| outcome.zero_loss).0),
            plus_minus(group, 3, Outcome::ratio),
            plus_minus(group, 0, Outcome::atoms_recovered),
        ]);
    }
    table
}

pub(super) fn validation(point: &CurvePoint) -> [f64; 2] {
    [point.step as f64, point.validation_loss]
}

pub(super) fn training(point: &CurvePoint) -> [f64; 2] {
    [point.step as f64, point.training_loss.unwrap_or(f64::NAN)]
}

pub(super) fn with_baselines(mut chart: Chart, outcome: &Outcome) -> Chart {
    chart.add_level("tuned TV", outcome.tv_loss);
    chart.add_level("D = 0", outcome.zero_loss);
    chart.log_y()
}

/// One curve a run, between the losses of TV and of `D = 0`.
pub(super) fn losses(mut chart: Chart, outcomes: &[&Outcome], point: fn(&CurvePoint) -> [f64; 2]) -> Chart {
    for outcome in outcomes {
        let label = outcome.run.label.clone() + if outcome.diverged { " (diverged)" } else { "" };
        chart.add(label, Mark::Line, outcome.curve.iter().map(point));
    }
    with_baselines(chart, outcomes[0])
}

/// The first validation signal, before and after.
pub(super) fn example(task: &Task, outcome: &Outcome) -> Result<Chart> {
    let noisy = task.validation.noisy.subset(0..1);
    let mut chart = Chart::new("A validation signal", "sample", "value");
    chart.add_signal("noisy (D = 0)", Mark::Backdrop, noisy.values());
    chart.add_signal("learned", Mark::Line, scorer().denoise(&outcome.dictionary, &noisy)?.denoised.values());
    chart.add_signal("tuned TV", Mark::Dashed, scorer().denoise(&task.tv, &noisy)?.denoised.values());
    task.validation.clean.iter().for_each(|clean| chart.add_signal("clean", Mark::Reference, clean.signal(0)));
    Ok(chart)
}

/// Panels for [`Outputs::dictionaries`](super::outputs::Outputs::dictionaries): TV, then each run's.
pub(super) fn beside_tv(task: &Task, tv_file: &str, outcomes: &[&Outcome]) -> Result<Vec<(String, String, Matrix)>> {
    let tv = ("tuned TV".into(), tv_file.into(), task.tv.to_matrix(task.validation.noisy.shape())?);
    let panel =
        |outcome: &&Outcome| (outcome.run.label.clone(), outcome.run.name(), outcome.dictionary.weights().clone());
    Ok(std::iter::once(tv).chain(outcomes.iter().map(panel)).collect())
}
