//! Dividing a table into series, one for each variable and group, and deciding what its time column counts for.
//!
//! A time column that the user names is obeyed. One that was only found is trusted to sort the samples, and where λ is
//! chosen to space them.

use crate::error::{Error, Result, ensure};
use crate::io::{Annotations, GroupColumn, SeriesTable, TimeKind, Timeline, format_count};
use crate::noise::remove_missing_codes;
use crate::pipeline::{Diagnostic, Reporter, Severity, TimeProblem};
use crate::series::{Series, Spacing, Timing};

/// The most variables that the description of a table names.
const MAX_NAMED_VARIABLES: usize = 6;

/// What a prior does with the spacing of the times.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SpacingUse {
    /// Total variation depends only on the order.
    Ignores,
    /// A trend filter follows any spacing.
    Follows,
    /// Learned filters and kernels need even spacing.
    NeedsEven,
}

#[derive(Clone, Copy)]
pub(super) struct SetOptions {
    pub spacing_use: SpacingUse,
    /// Whether the spacing of an axis counts although the user has not named it. It would change the meaning of a given λ.
    pub follows_found_axis: bool,
    /// Whether the usual codes for a missing value are gaps.
    pub missing_codes: bool,
}

/// The series of a table. A *variable* is one column of a table with a header, or one row of a plain grid.
pub struct SeriesSet {
    /// The series, variable after variable, and within a variable group after group.
    pub(crate) series: Vec<Series>,
    /// For each group, the indices of its samples in a variable. It is empty without groups.
    groups: Vec<Vec<usize>>,
    /// The number of samples in a variable, over all its groups.
    pub(crate) length: usize,
    /// The table's annotations, without the weights and the times, which have moved into the series.
    pub(crate) annotations: Annotations,
}

impl SeriesSet {
    /// Divides the table, and reports what was understood.
    pub(super) fn new(table: SeriesTable, options: SetOptions, reporter: Reporter<'_>) -> Result<Self> {
        let SeriesTable { mut values, length, mut annotations } = table;
        ensure!(length > 0 && !values.is_empty(), "there are no samples; give at least one signal");
        // Named columns measure different things, so what is far from the readings of one may be usual in another.
        let alike = if annotations.names.is_empty() { values.len() } else { length };
        for (variable, values) in values.chunks_mut(alike).enumerate().filter(|_| options.missing_codes) {
            let label =
                annotations.names.get(variable).map_or(String::new(), |name| format!("`{}`", name.escape_debug()));
            let codes = remove_missing_codes(values, |_| true).into_iter();
            reporter.report_all(codes.map(|(code, count)| Diagnostic::MissingCode { code, count }.within(&label)));
        }
        let mut groups = Vec::new();
        if let Some(grouping) = &annotations.groups {
            groups.resize(grouping.labels.len(), Vec::new());
            for (sample, &group) in grouping.of_sample.iter().enumerate() {
                groups[group].push(sample);
            }
        }
        let timing = match &annotations.timeline {
            Some(timeline) => choose_timing(timeline, &groups, annotations.group_column.as_ref(), options, reporter)?,
            None => Timing::Labels,
        };
        if let Some(column) = &annotations.group_column {
            reporter.report(Diagnostic::UnusedGroupColumn { name: column.name.clone() });
        }

        let weights = annotations.weights.take();
        let times = annotations.timeline.as_mut().map(|timeline| std::mem::take(&mut timeline.times));
        let mut set = Self { series: Vec::new(), groups, length, annotations };
        let count = values.len() / length;
        // A single variable may be most of the memory, so it and its times are moved and not copied.
        let variables =
            if count == 1 { vec![values] } else { values.chunks_exact(length).map(<[f64]>::to_vec).collect() };
        for (variable, (values, times)) in variables.into_iter().zip(std::iter::repeat_n(times, count)).enumerate() {
            let weights = weights.as_ref().map(|all| all[variable * length % all.len()..][..length].to_vec());
            let whole = checked_series(values, weights, times).map_err(|error| match error {
                Error::Invalid(cause) => Error::Invalid(format!("{}, {cause}", set.variable_name(variable))),
                error => error,
            })?;
            let whole = Series { timing, ..whole };
            match &set.groups[..] {
                [] => set.series.push(whole),
                groups => set.series.extend(groups.iter().map(|samples| whole.select(samples))),
            }
        }
        reporter.report(Diagnostic::File(Severity::Summary, set.description()));
        Ok(set)
    }

    pub(crate) fn series_per_variable(&self) -> usize {
        self.groups.len().max(1)
    }

    pub(crate) fn variable_count(&self) -> usize {
        self.series.len() / self.series_per_variable()
    }

    pub(crate) fn variable_of(&self, series: usize) -> usize {
        series / self.series_per_variable()
    }

    /// The index that a sample of a series has in its variable.
    pub fn index_in_variable(&self, series: usize, sample: usize) -> usize {
        self.groups.get(series % self.series_per_variable()).map_or(sample, |samples| samples[sample])
    }

    /// The number by which the user knows a sample: its row in the file, or else its place in its variable from 1.
    pub(super) fn row_number(&self, series: usize, sample: usize) -> usize {
        let index = self.index_in_variable(series, sample);
        self.annotations.rows.get(index).map_or(index + 1, |&row| row as usize)
    }

    /// The word for what [`Self::row_number`] counts.
    pub(super) fn row_word(&self) -> &'static str {
        if self.annotations.rows.is_empty() { "sample" } else { "row" }
    }

    pub(super) fn variable_name(&self, variable: usize) -> String {
        match self.annotations.names.get(variable) {
            Some(name) => format!("`{}`", name.escape_debug()),
            None => format!("signal {}", variable + 1),
        }
    }

    pub(crate) fn group_label(&self, series: usize) -> Option<&str> {
        Some(&self.annotations.groups.as_ref()?.labels[series % self.series_per_variable()])
    }

    pub(super) fn series_name(&self, series: usize) -> String {
        let variable = self.variable_name(self.variable_of(series));
        match self.group_label(series) {
            Some(label) => format!("{variable} of `{}`", label.escape_debug()),
            None => variable,
        }
    }

    /// A line such as "3 series of 2,048 samples along `time`; 14 gaps".
    fn description(&self) -> String {
        let Annotations { names, timeline, groups, passed_over, .. } = &self.annotations;
        let lengths = || self.series.iter().map(|series| series.values.len());
        let [shortest, longest] = [lengths().min(), lengths().max()].map(|length| length.unwrap_or(0));
        let mut text = format!("{} series of {}", format_count(self.series.len()), format_count(shortest));
        if longest > shortest {
            text += &format!(" to {}", format_count(longest));
        }
        text += if longest == 1 { " sample" } else { " samples" };
        if let Some(timeline) = timeline {
            text += &format!(" along `{}`", timeline.name.escape_debug());
        }
        if !names.is_empty() {
            let named =
                Vec::from_iter((0..names.len().min(MAX_NAMED_VARIABLES)).map(|index| self.variable_name(index)));
            text += &format!(", from {}{}", named.join(", "), if named.len() < names.len() { ", …" } else { "" });
        } else if self.variable_count() > 1 {
            text += ", one a row";
        }
        if let Some(groups) = groups {
            text += &format!(", by `{}`", groups.name.escape_debug());
        }
        text += &match self.series.iter().map(Series::gaps).sum() {
            0 => "; no gaps".into(),
            1 => "; 1 gap".into(),
            gaps => format!("; {} gaps", format_count(gaps)),
        };
        if !passed_over.is_empty() {
            text += &format!("; passed over: {}", passed_over.join(", "));
        }
        text
    }
}

fn checked_series(values: Vec<f64>, weights: Option<Vec<f64>>, times: Option<Vec<f64>>) -> Result<Series> {
    let mut series = Series::new(values)?;
    if let Some(weights) = weights {
        series = series.weights(weights)?;
    }
    if let Some(times) = times {
        series = series.times(times)?;
    }
    Ok(series)
}

/// How far the times of one series are from rising, or falling, throughout.
struct TimeOrder {
    sorted: Vec<f64>,
    /// The number of samples whose time another has already.
    repeats: usize,
    /// The number of steps against the prevailing direction.
    reversals: usize,
    /// The number of pairs of neighbours that sorting would separate.
    separated: usize,
}

impl TimeOrder {
    fn of(mut times: Vec<f64>) -> Self {
        times.retain(|time| !time.is_nan());
        let steps_towards = |sign: f64| times.windows(2).filter(|pair| sign * (pair[1] - pair[0]) > 0.0).count();
        let reversals = steps_towards(1.0).min(steps_towards(-1.0));
        let unsorted = if reversals > 0 { times.clone() } else { Vec::new() };
        times.sort_unstable_by(f64::total_cmp);
        let rank = |time: f64| times.partition_point(|&other| other < time);
        let separated = unsorted.windows(2).filter(|pair| rank(pair[0]).abs_diff(rank(pair[1])) > 1).count();
        let repeats = times.windows(2).filter(|pair| pair[0] == pair[1]).count();
        Self { sorted: times, repeats, reversals, separated }
    }

    /// Whether sorting is right. It is for rows that were shuffled, and for dates that were moved in blocks. It is not for a
    /// clock that was reset or that wrapped around, which leaves few reversals and interleaves when it is sorted.
    fn can_be_sorted(&self, kind: TimeKind) -> bool {
        let are_moved_in_blocks = kind == TimeKind::Date && self.separated <= 4 * self.reversals;
        let are_shuffled = 10 * self.reversals >= self.sorted.len() && (self.reversals > 1 || self.sorted.len() < 8);
        self.reversals == 0 || (self.repeats == 0 && (are_shuffled || are_moved_in_blocks))
    }
}

/// Decides what the times count for, and reports any way in which they disagree with that.
fn choose_timing(
    timeline: &Timeline,
    groups: &[Vec<usize>],
    group_column: Option<&GroupColumn>,
    SetOptions { spacing_use, follows_found_axis, .. }: SetOptions,
    reporter: Reporter<'_>,
) -> Result<Timing> {
    let order_in = |samples: &Vec<usize>| TimeOrder::of(samples.iter().map(|&sample| timeline.times[sample]).collect());
    let orders = if groups.is_empty() {
        vec![TimeOrder::of(timeline.times.clone())]
    } else {
        groups.iter().map(order_in).collect()
    };
    let repeats: usize = orders.iter().map(|order| order.repeats).sum();
    let reversals: usize = orders.iter().map(|order| order.reversals).sum();
    let samples: usize = orders.iter().map(|order| order.sorted.len()).sum();
    let spacings = || orders.iter().map(|order| Spacing::of(&order.sorted));
    let report = |problem: TimeProblem| {
        let group_column = group_column.map(|column| column.name.clone());
        reporter.report(Diagnostic::Time {
            name: timeline.name.clone(),
            group_column,
            has_groups: orders.len() > 1,
            problem,
        });
    };

    if timeline.is_given {
        if repeats > 0 {
            report(TimeProblem::Pooled(repeats));
        }
        let is_off_grid = |spacing: Spacing| spacing.is_uneven() && spacing.on_grid().is_none();
        if spacing_use == SpacingUse::NeedsEven && spacings().any(is_off_grid) {
            report(TimeProblem::OnlyOrderIsUsed);
        }
        return Ok(Timing::OrderAndSpacing);
    }
    if let Some(column) = group_column.filter(|column| column.is_certain) {
        return Err(Error::Invalid(format!(
            "most values of `{}` come several times, so it seems to hold several series; give {} for one series each, {} to pool them, or {} to keep the rows' order",
            timeline.name.escape_debug(),
            reporter.interface.setting("by", &column.name),
            reporter.interface.setting("time", &timeline.name),
            reporter.interface.setting("time", "none")
        )));
    }
    let sorts = reversals > 0 && timeline.gives_order && orders.iter().all(|order| order.can_be_sorted(timeline.kind));
    if sorts {
        report(TimeProblem::Sorted);
    } else if reversals > 0 {
        report(TimeProblem::NotSorted(reversals));
    } else if 4 * repeats >= samples {
        report(TimeProblem::NotPooled(repeats));
    }
    if spacing_use != SpacingUse::Ignores && (sorts || reversals == 0) && spacings().any(|spacing| spacing.is_uneven())
    {
        let is_followed = follows_found_axis
            && 4 * repeats < samples
            && (spacing_use == SpacingUse::Follows || spacings().all(|spacing| spacing.on_grid().is_some()));
        if is_followed {
            report(TimeProblem::SpacingIsUsed);
            return Ok(Timing::OrderAndSpacing);
        }
        report(TimeProblem::SpacingIsIgnored);
    }
    Ok(if sorts { Timing::Order } else { Timing::Labels })
}
