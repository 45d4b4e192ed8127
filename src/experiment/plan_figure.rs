//! The figure of a plan. Its x axis is a setting, or the course of training.
//!
//! Runs are averaged over their seeds alone. Any other setting that varies, and that the plan has not placed, divides them into
//! further series or panels.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Deserializer};

use super::curves::{
    GRADIENT_NORM, HistoryMeasure, PRODUCTS, STEP, TRAINING_LOSS, VALIDATION_LOSS, history_baselines, history_curve,
    measure_curve,
};
use super::run::Outcome;
use super::summary::{MEASURES, given_texts, group_by, mean_of};
use crate::error::{Error, Result, ensure};
use crate::frontend::{Description, SELF_EXPLANATORY};
use crate::plot::{Chart, Mark, ensure_width};
use crate::signals::range;

/// The values of x that follow the history of each run, and the values of y that go with them.
const HISTORY_X: [(&str, HistoryMeasure); 2] = [("step", STEP), ("products", PRODUCTS)];
const HISTORY_Y: [(&str, HistoryMeasure); 3] =
    [("validation_loss", VALIDATION_LOSS), ("training_loss", TRAINING_LOSS), ("gradient_norm", GRADIENT_NORM)];
/// Runs on different data get a panel each, unless the plan says otherwise.
const DATA_KEYS: [&str; 4] = ["signals", "clean", "noisy", "column"];
/// The values of y that are in the data's units, so that panels of different data cannot share their axis.
const IN_DATA_UNITS: [&str; 4] = ["validation_loss", "training_loss", "tv_loss", "gradient_norm"];
/// An axis is logarithmic by default if its values are positive and span this ratio.
const MIN_LOG_RATIO: f64 = 6.0;

/// The table `[figure]` of a plan.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct FigurePlan {
    x: Option<String>,
    y: Option<String>,
    #[serde(deserialize_with = "one_or_several")]
    series: Vec<String>,
    #[serde(deserialize_with = "one_or_several")]
    panels: Vec<String>,
    x_label: Option<String>,
    y_label: Option<String>,
    log_x: Option<bool>,
    log_y: Option<bool>,
    pub width: Option<f64>,
}

fn one_or_several<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "give the name of a setting in quotes, or a list of such names")]
    enum Names {
        One(String),
        Several(Vec<String>),
    }
    Ok(match Names::deserialize(deserializer)? {
        Names::One(name) => vec![name],
        Names::Several(names) => names,
    })
}

fn find<T: Copy>(named: &[(&str, T)], name: &str) -> Option<T> {
    named.iter().find(|(own, _)| *own == name).map(|&(_, value)| value)
}

/// The standard spelling of a key by which runs can be divided.
fn dividing_key(name: &str) -> Result<String> {
    match Description::known_key(name) {
        Some("seed") => Err(Error::Invalid("the figure averages over the seeds; give another setting".into())),
        Some(key) => Ok(key.into()),
        None if name == "label" => Ok(name.into()),
        None => Err(Error::Invalid(format!(
            "the figure has no `{name}`; give a setting or `label`, or for x `step` or `products`"
        ))),
    }
}

/// One run at all its seeds.
struct Group<'a> {
    seeds: &'a [&'a Outcome],
    /// The text of each setting that was given, and of the label of a variant.
    texts: HashMap<&'static str, String>,
}

impl<'a> Group<'a> {
    fn new(seeds: &'a [&'a Outcome], has_variants: bool) -> Self {
        let (run, mut texts) = (&seeds[0].run, given_texts(seeds[0]));
        texts.insert("recipe", run.settings().recipe.to_string());
        texts.insert("mode", run.mode().to_string());
        texts.extend(has_variants.then(|| ("label", run.label.clone())));
        Self { seeds, texts }
    }

    fn text(&self, key: &str) -> &str {
        self.texts.get(key).map_or("default", String::as_str)
    }

    fn texts_of(&self, keys: &[&str]) -> Vec<&str> {
        keys.iter().map(|key| self.text(key)).collect()
    }

    /// The number that a setting has, even by default. There is none if the run does not use the setting.
    fn number(&self, key: &str) -> Option<f64> {
        let by_default = || self.seeds[0].trained.given().into_iter().find(|(own, _)| *own == key)?.1.as_f64();
        self.texts.get(key).map_or_else(by_default, |text| text.parse().ok())
    }

    /// The name of a series or a panel that these keys define.
    fn name(&self, keys: &[&str]) -> String {
        let part = |key: &&str| match self.texts.get(key) {
            Some(text) if *key == "label" || DATA_KEYS.contains(key) || SELF_EXPLANATORY.contains(key) => text.clone(),
            _ => format!("{} = {}", axis_label(key), self.text(key)),
        };
        Vec::from_iter(keys.iter().map(part)).join(", ")
    }
}

fn axis_label(name: &str) -> String {
    match name {
        "sigma" => "σ".into(),
        "epsilon" => "ε".into(),
        "label" => String::new(),
        "iterations" => "inner iterations".into(),
        "products" => "products with D".into(),
        "loss_over_tv" => "loss ÷ tuned TV's".into(),
        "tv_loss" => "tuned TV's loss".into(),
        _ => name.replace('_', " "),
    }
}

fn distinct_count(groups: &[Group<'_>], keys: &[&str]) -> usize {
    HashSet::<Vec<&str>>::from_iter(groups.iter().map(|group| group.texts_of(keys))).len()
}

fn is_numeric(groups: &[Group<'_>], key: &str) -> bool {
    let given_are_numbers = groups.iter().all(|group| !group.texts.contains_key(key) || group.number(key).is_some());
    given_are_numbers && groups.iter().any(|group| group.number(key).is_some())
}

fn spans_decades(values: impl Iterator<Item = f64>) -> bool {
    let [least, most] = range(values);
    least > 0.0 && most >= MIN_LOG_RATIO * least
}

impl FigurePlan {
    /// Checks the names, and returns them in their standard spelling.
    pub fn checked(mut self) -> Result<Self> {
        let follows_history = self.x.as_deref().is_some_and(|x| find(&HISTORY_X, x).is_some());
        for name in self.series.iter_mut().chain(&mut self.panels).chain(self.x.as_mut().filter(|_| !follows_history)) {
            *name = dividing_key(name)?;
        }
        if let Some(y) = &self.y {
            let (of_history, of_outcomes) = (HISTORY_Y.map(|(name, _)| name), MEASURES.map(|(name, _)| name));
            let suits_history = of_history.contains(&y.as_str()) && (follows_history || self.x.is_none());
            ensure!(
                suits_history || (of_outcomes.contains(&y.as_str()) && !follows_history),
                "the figure cannot show `{y}`; against `step` or `products` give one of {}, and against a setting one of {}",
                of_history.join(", "),
                of_outcomes.join(", ")
            );
        }
        self.width.map_or(Ok(()), ensure_width).map(|()| self)
    }

    /// The x axis. By default it is a setting that takes several numbers, with σ as the first choice, or else the step.
    fn x<'a>(&'a self, groups: &[Group<'_>]) -> &'a str {
        let y = self.y.as_deref().unwrap_or("validation_loss");
        let is_placed = |key: &str| self.series.iter().chain(&self.panels).any(|placed| placed == key);
        let is_an_axis = |key: &&str| {
            let numbers = Vec::from_iter(groups.iter().filter_map(|group| group.texts.get(key)?.parse::<f64>().ok()));
            !is_placed(key) && numbers.iter().any(|number| *number != numbers[0]) && is_numeric(groups, key)
        };
        let setting = std::iter::once("sigma")
            .chain(Description::keys())
            .find(is_an_axis)
            .filter(|_| find(&MEASURES, y).is_some());
        self.x.as_deref().or(setting).unwrap_or(if find(&HISTORY_Y, y).is_some() { "step" } else { "label" })
    }

    /// The keys that divide the runs into series, and those that divide them into panels.
    fn divisions<'a>(&'a self, groups: &[Group<'_>], x: &'a str) -> [Vec<&'a str>; 2] {
        let [mut series, mut panels] =
            [&self.series, &self.panels].map(|keys| Vec::from_iter(keys.iter().map(String::as_str)));
        let divides =
            |key: &str, by: &[&str]| distinct_count(groups, &[by, &[key]].concat()) > distinct_count(groups, by);
        for key in DATA_KEYS {
            if divides(key, &[&[x], &series[..], &panels[..]].concat()) && self.panels.is_empty() {
                panels.push(key);
            }
        }
        // Variants are separate series even where they have no x in common.
        if self.series.is_empty() && x != "label" && divides("label", &panels) {
            series.push("label");
        }
        for key in std::iter::once("label").chain(Description::keys()) {
            if divides(key, &[&[x], &series[..], &panels[..]].concat()) {
                if self.series.is_empty() { &mut series } else { &mut panels }.push(key);
            }
        }
        [series, panels]
    }

    /// The panels of the figure, from the outcomes of each run at all its seeds.
    pub fn charts(&self, runs: &[Vec<&Outcome>], has_variants: bool) -> Vec<Chart> {
        let groups = Vec::from_iter(runs.iter().map(|seeds| Group::new(seeds, has_variants)));
        let x = self.x(&groups);
        // The loss grows with the noise and with the length, so where those vary it is shown relative to TV's.
        let lengths_differ = runs.iter().any(|seeds| seeds[0].length != runs[0][0].length);
        let is_relative = x == "sigma" || (lengths_differ && find(&HISTORY_X, x).is_none());
        let y = self.y.as_deref().unwrap_or(if is_relative { "loss_over_tv" } else { "validation_loss" });
        let [series_keys, panel_keys] = self.divisions(&groups, x);
        let history = find(&HISTORY_X, x).zip(find(&HISTORY_Y, y));
        let is_categorical = history.is_none() && !is_numeric(&groups, x);
        let categories = group_by(groups.iter().filter(|_| is_categorical), |group| group.text(x));
        let categories = Vec::from_iter(categories.iter().map(|alike| alike[0].text(x).to_string()));
        let position = |group: &Group<'_>| match categories.iter().position(|name| name == group.text(x)) {
            Some(index) => Some(index as f64),
            None => group.number(x),
        };
        let ends = range(groups.iter().filter_map(position));

        let mut charts = Vec::new();
        for panel in group_by(&groups, |group| group.texts_of(&panel_keys)) {
            let [x_label, y_label] =
                [(&self.x_label, x), (&self.y_label, y)].map(|(own, name)| own.clone().unwrap_or(axis_label(name)));
            let mut chart =
                Chart::new(panel[0].name(&panel_keys), &x_label, &y_label).with_categories(categories.clone());
            for series in group_by(panel.iter().copied(), |group| group.texts_of(&series_keys)) {
                let label = if series_keys.is_empty() { "learned".into() } else { series[0].name(&series_keys) };
                if let Some((x, y)) = history {
                    chart.curves.push(history_curve(&label, series[0].seeds, [x, y]));
                    continue;
                }
                let measure = find(&MEASURES, y).expect("y has been checked");
                let placed = Vec::from_iter(series.iter().filter_map(|group| Some((position(group)?, group.seeds))));
                if !placed.is_empty() {
                    let mark = if is_categorical { Mark::Markers } else { Mark::LineWithMarkers };
                    chart.curves.push(measure_curve(&label, mark, placed, measure));
                }
                // A run that has no value of x, such as a baseline, is a level across the chart.
                for group in series.iter().filter(|group| position(group).is_none()) {
                    let label = if series.len() > 1 || series_keys.is_empty() {
                        group.name(&[&series_keys[..], &[x]].concat())
                    } else {
                        label.clone()
                    };
                    chart.curves.push(measure_curve(
                        &label,
                        Mark::Line,
                        ends.map(|end| (end, group.seeds)).into(),
                        measure,
                    ));
                }
            }
            let tv_loss = |group: &&Group<'_>| match history {
                Some(_) => history_baselines(group.seeds).map(|[tv_loss, _]| tv_loss),
                None => Some(mean_of(group.seeds, |outcome| outcome.tv_loss)),
            };
            let shared_tv_loss =
                tv_loss(&panel[0]).filter(|&first| panel.iter().all(|group| tv_loss(group) == Some(first)));
            match (y, shared_tv_loss) {
                ("validation_loss", Some(level)) => chart.add_level("tuned TV", level),
                ("loss_over_tv", _) => chart.add_level("tuned TV", 1.0),
                _ => {}
            }
            charts.push(chart);
        }
        let charts = self.with_scales(charts, is_categorical);
        let units_may_differ = IN_DATA_UNITS.contains(&y) && panel_keys.iter().any(|key| DATA_KEYS.contains(key));
        if units_may_differ { charts.into_iter().map(Chart::with_own_y_axis).collect() } else { charts }
    }

    /// Makes each axis logarithmic in all of the charts, or in none.
    fn with_scales(&self, charts: Vec<Chart>, is_categorical: bool) -> Vec<Chart> {
        let points = || charts.iter().flat_map(|chart| &chart.curves).flat_map(|curve| &curve.points);
        let log_x = !is_categorical && self.log_x.unwrap_or_else(|| spans_decades(points().map(|point| point[0])));
        let log_y = self.log_y.unwrap_or_else(|| spans_decades(points().map(|point| point[1])));
        let scaled = charts.into_iter().map(|chart| if log_x { chart.log_x() } else { chart });
        scaled.map(|chart| if log_y { chart.log_y() } else { chart }).collect()
    }
}
