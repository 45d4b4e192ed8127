//! A table's axis: its cells as they were typed, and what they amount to.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::axis;
use super::cells::Table;
use super::lines::{cell, unquoted};
use super::times::Times;
use crate::error::{Result, ensure};
use crate::io::sheet::Timeline;

impl Table {
    pub(super) fn time_as_typed<'a>(&self, cells: &[&'a str]) -> Cow<'a, str> {
        let parts = || self.roles.axis.iter().map(|&column| unquoted(cell(cells, column)));
        match self.roles.axis[..] {
            [column] => unquoted(cell(cells, column)).into(),
            _ if parts().any(str::is_empty) => "".into(),
            _ => Vec::from_iter(parts()).join(" ").into(),
        }
    }

    /// The times of these rows, as they were typed.
    pub fn times_as_typed(&self, rows: &HashSet<u32>) -> HashMap<u32, String> {
        let wanted = self.lines().filter(|line| rows.contains(&(line.number as u32)));
        wanted.map(|line| (line.number as u32, self.time_as_typed(&line.contents()).into_owned())).collect()
    }

    pub(super) fn timeline(&self, times: Times<'_>, is_given: bool, note: &dyn Fn(String)) -> Result<Option<Timeline>> {
        let Some((kind, times, doubt)) = times.finish(note) else { return Ok(None) };
        if let Some(doubt) = &doubt {
            ensure!(!is_given, "{doubt}");
            note(doubt.clone());
        }
        let name = Vec::from_iter(self.roles.axis.iter().map(|&column| self.layout.label(column))).join(",");
        let tells_time = doubt.is_none() && axis::tells_time(&self.layout.columns[self.roles.axis[0]]);
        Ok(Some(Timeline { name, times, kind, is_given, tells_time, divider: self.divider() }))
    }

    /// A column whose few values tell apart the opening rows of one time, if most times have several.
    fn divider(&self) -> Option<String> {
        let rows: Vec<Vec<&str>> =
            self.filled_lines().take(self.layout.opening_rows).map(|line| line.contents()).collect();
        let distinct =
            |key: &dyn Fn(&[&str]) -> (String, String)| HashSet::<_>::from_iter(rows.iter().map(|row| key(row))).len();
        let moments = distinct(&|row| (self.time_as_typed(row).into(), String::new()));
        let divides = |&column: &usize| {
            let values = distinct(&|row| (String::new(), cell(row, column).into()));
            4 * values <= rows.len()
                && 10 * distinct(&|row| (self.time_as_typed(row).into(), cell(row, column).into())) >= 9 * rows.len()
        };
        let is_free = |column: &usize| !self.roles.read.contains(column) && self.roles.groups.is_none();
        let found = (3 * moments <= 2 * rows.len()).then(|| (0..self.layout.width).filter(is_free).find(divides));
        found
            .flatten()
            .map(|column| if self.layout.has_names { self.layout.label(column) } else { (column + 1).to_string() })
    }
}
