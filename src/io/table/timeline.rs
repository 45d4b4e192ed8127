//! A table's axis: its cells as they were typed, and what they amount to.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::axis;
use super::cells::Table;
use super::lines::{cell, unquoted};
use super::times::Times;
use crate::error::{Result, ensure};
use crate::io::series_table::Timeline;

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
        let gives_order = doubt.is_none() && axis::gives_order(&self.layout, self.roles.axis[0]);
        Ok(Some(Timeline { name, times, origin: 0.0, kind, is_given, gives_order }))
    }
}
