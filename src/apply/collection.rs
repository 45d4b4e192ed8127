//! A sheet divided into series: one for each line and group.

use super::Voice;
use super::timing::{Pace, timing};
use crate::error::{Error, Result, ensure};
use crate::io::{Annotations, GroupColumn, SeriesTable, grouped};
use crate::series::{Series, Timing};

pub struct Collection {
    /// Line after line, and within a line group after group.
    pub(crate) series: Vec<Series>,
    /// The samples of each group, if there are groups.
    groups: Vec<Vec<usize>>,
    pub(crate) length: usize,
    /// Its weights and times have gone into the series.
    pub(crate) annotations: Annotations,
}

impl Collection {
    pub(crate) fn of(sheet: SeriesTable, pace: Pace, voice: Voice<'_>) -> Result<Self> {
        let SeriesTable { values, length, mut annotations } = sheet;
        ensure!(length > 0 && !values.is_empty(), "there are no samples; give at least one signal");
        let mut groups = Vec::new();
        if let Some(grouping) = &annotations.groups {
            groups.resize(grouping.labels.len(), Vec::new());
            grouping.of_sample.iter().enumerate().for_each(|(sample, &group)| groups[group].push(sample));
        }
        let mut heeded = Timing::Labels;
        if let Some(timeline) = &annotations.timeline {
            let of_group = |samples: &Vec<usize>| samples.iter().map(|&sample| timeline.times[sample]).collect();
            let whole = groups.is_empty().then(|| timeline.times.clone());
            heeded = timing(
                timeline,
                groups.iter().map(of_group).chain(whole),
                annotations.group_column.as_ref(),
                pace,
                voice,
            )?;
        }
        if let Some(GroupColumn { name, .. }) = &annotations.group_column {
            let (shown, by) = (name.escape_debug(), voice.setting("by", name));
            voice.warn(format!(
                "`{shown}` seems to divide the rows into several series, which are taken as one; give {by}"
            ));
        }
        let (weights, times) =
            (annotations.weights.take(), annotations.timeline.as_mut().map(|line| std::mem::take(&mut line.times)));
        let mut collection = Self { series: Vec::new(), groups, length, annotations };
        let count = values.len() / length;
        let lines = if count == 1 { vec![values] } else { values.chunks_exact(length).map(<[f64]>::to_vec).collect() };
        for (line, (values, times)) in lines.into_iter().zip(std::iter::repeat_n(times, count)).enumerate() {
            let weights = weights.as_ref().map(|all| all[line * length % all.len()..][..length].to_vec());
            let whole = annotated(values, weights, times).map_err(|error| match error {
                Error::Invalid(cause) => Error::Invalid(format!("{}, {cause}", collection.line_name(line))),
                error => error,
            })?;
            let whole = Series { timing: heeded, ..whole };
            match &collection.groups[..] {
                [] => collection.series.push(whole),
                groups => collection.series.extend(groups.iter().map(|samples| whole.select(samples))),
            }
        }
        Ok(collection)
    }

    pub(crate) fn series_per_line(&self) -> usize {
        self.groups.len().max(1)
    }

    pub(crate) fn lines(&self) -> usize {
        self.series.len() / self.series_per_line()
    }

    /// The line of a series, and the place in it of one of its samples.
    pub fn locate(&self, series: usize, sample: usize) -> (usize, usize) {
        let group = self.groups.get(series % self.series_per_line());
        (series / self.series_per_line(), group.map_or(sample, |samples| samples[sample]))
    }

    /// The same for all its samples.
    pub(crate) fn places(&self, series: usize) -> (usize, impl Iterator<Item = usize>) {
        let group = self.groups.get(series % self.series_per_line());
        let places = (0..self.series[series].values.len()).map(move |sample| group.map_or(sample, |all| all[sample]));
        (series / self.series_per_line(), places)
    }

    pub(crate) fn line_name(&self, line: usize) -> String {
        self.annotations
            .names
            .get(line)
            .map_or_else(|| format!("signal {}", line + 1), |name| format!("`{}`", name.escape_debug()))
    }

    pub(crate) fn group_label(&self, series: usize) -> Option<&str> {
        Some(&self.annotations.groups.as_ref()?.labels[series % self.series_per_line()])
    }

    pub(crate) fn name(&self, series: usize) -> String {
        let line = self.line_name(series / self.series_per_line());
        self.group_label(series).map_or(line.clone(), |label| format!("{line} of `{}`", label.escape_debug()))
    }

    /// A table's row, or else the sample's number from 1.
    pub(crate) fn number(&self, place: usize) -> usize {
        self.annotations.rows.get(place).map_or(place + 1, |&row| row as usize)
    }

    /// What [`Self::number`] counts.
    pub(crate) fn place_word(&self) -> &'static str {
        if self.annotations.rows.is_empty() { "sample" } else { "row" }
    }

    pub(crate) fn gaps(&self) -> usize {
        self.series.iter().map(Series::gaps).sum()
    }

    /// What was understood, such as "3 series of 2,048 samples along `time`; 14 gaps".
    pub(crate) fn description(&self) -> String {
        let Annotations { names, timeline, groups, passed_over, .. } = &self.annotations;
        let lengths = || self.series.iter().map(|series| series.values.len());
        let [least, most] = [lengths().min(), lengths().max()].map(|length| grouped(length.unwrap_or(0)));
        let mut text = format!("{} series of {least}", grouped(self.series.len()));
        text += &if least == most { String::new() } else { format!(" to {most}") };
        text += if most == "1" { " sample" } else { " samples" };
        text.extend(timeline.iter().map(|timeline| format!(" along `{}`", timeline.name.escape_debug())));
        let listed = Vec::from_iter((0..names.len().min(6)).map(|line| self.line_name(line))).join(", ");
        match names.len() {
            0 if self.lines() > 1 => text += ", one a row",
            0 => {}
            count => text += &format!(", from {listed}{}", if count > 6 { ", …" } else { "" }),
        }
        text.extend(groups.iter().map(|groups| format!(", by `{}`", groups.name.escape_debug())));
        text += &match self.gaps() {
            0 => "; no gaps".into(),
            1 => "; 1 gap".into(),
            gaps => format!("; {} gaps", grouped(gaps)),
        };
        text + &if passed_over.is_empty() {
            String::new()
        } else {
            format!("; passed over: {}", passed_over.join(", "))
        }
    }
}

fn annotated(values: Vec<f64>, weights: Option<Vec<f64>>, times: Option<Vec<f64>>) -> Result<Series> {
    let series = weights.into_iter().try_fold(Series::new(values)?, Series::weights)?;
    times.into_iter().try_fold(series, Series::times)
}
