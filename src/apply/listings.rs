//! A fit's segments and outliers, as tables.

use std::collections::{HashMap, HashSet};

use super::SheetFit;
use crate::io::{DAY, Origin, Tidy, TimeKind, row};

impl SheetFit {
    /// `order` is the prior's. Slopes along dates are by the day, and along a clock by the second.
    pub(crate) fn segments_table(&self, order: usize, origin: &Origin) -> Tidy {
        let pieces = || {
            self.fits.iter().enumerate().flat_map(|(series, fit)| fit.segments.iter().map(move |piece| (series, piece)))
        };
        let ends = pieces().flat_map(|(series, piece)| [(series, piece.first), (series, piece.last)]);
        let (time, measures) = (self.time_writer(ends, origin), ["level", "slope", "curvature"]);
        let mut table = self.table(&[&["start", "end", "samples"], &measures[..order]].concat());
        for (series, piece) in pieces() {
            let unit = self.time_unit();
            let values =
                [piece.level, piece.slope * unit, piece.curvature * unit * unit].map(|value| format!("{value:?}"));
            let extent = row![time(series, piece.first), time(series, piece.last), piece.samples];
            table.push([self.key(series), extent, values[..order].to_vec()].concat());
        }
        table
    }

    /// What a slope is given by, in the units of the times.
    pub fn time_unit(&self) -> f64 {
        let is_dated = self.collection.annotations.timeline.as_ref().is_some_and(|line| line.kind == TimeKind::Date);
        if is_dated { DAY } else { 1.0 }
    }

    pub(crate) fn outliers_table(&self, origin: &Origin) -> Tidy {
        let outliers =
            || self.fits.iter().enumerate().flat_map(|(series, fit)| fit.outliers.iter().map(move |&at| (series, at)));
        let (time, mut table) =
            (self.time_writer(outliers(), origin), self.table(&["row", "time", "value", "denoised"]));
        for (series, sample) in outliers() {
            let number = self.collection.number(self.collection.locate(series, sample).1);
            let [value, fit] = [self.collection.series[series].values[sample], self.fits[series].denoised[sample]];
            table.push(
                [self.key(series), row![number, time(series, sample), format!("{value:?}"), format!("{fit:?}")]]
                    .concat(),
            );
        }
        table
    }

    fn table(&self, columns: &[&str]) -> Tidy {
        let keys = if self.collection.annotations.groups.is_some() { &["series", "group"][..] } else { &["series"] };
        Tidy::new(&[keys, columns].concat())
    }

    fn key(&self, series: usize) -> Vec<String> {
        let line = series / self.collection.series_per_line();
        let name = self.collection.annotations.names.get(line).cloned().unwrap_or_else(|| (line + 1).to_string());
        [name].into_iter().chain(self.collection.group_label(series).map(String::from)).collect()
    }

    /// Gives the time of any of these samples as it was typed, or without an axis its number in its series.
    fn time_writer(
        &self,
        samples: impl Iterator<Item = (usize, usize)>,
        origin: &Origin,
    ) -> impl Fn(usize, usize) -> String {
        let collection = &self.collection;
        let row = |series: usize, sample: usize| collection.number(collection.locate(series, sample).1) as u32;
        let typed = match collection.annotations.timeline {
            Some(_) => origin.times_as_typed(&HashSet::from_iter(samples.map(|(series, sample)| row(series, sample)))),
            None => HashMap::new(),
        };
        move |series, sample| typed.get(&row(series, sample)).cloned().unwrap_or_else(|| (sample + 1).to_string())
    }
}
