//! Finding a column whose few values divide the rows into series that were written in turns.

use std::collections::{HashMap, HashSet};

use super::cells::Table;
use super::columns::names_a_period;
use super::text::cell;
use crate::io::series_table::GroupColumn;
use crate::signals::{mean, median};

const MOST_LABELS: usize = 256;

impl Table {
    /// As far as the opening rows show.
    pub(super) fn group_column(&self) -> Option<GroupColumn> {
        if self.roles.groups.is_some() || !self.roles.are_series {
            return None;
        }
        let rows = Vec::from_iter(self.filled_lines().take(self.layout.opening_rows).map(|line| line.contents()));
        let times = Vec::from_iter(rows.iter().map(|row| self.time_as_typed(row)));
        let repeat = !self.roles.axis.is_empty() && 3 * HashSet::<_>::from_iter(&times).len() <= 2 * rows.len();
        let group_column = |column: usize| {
            let labels = || rows.iter().map(move |row| cell(row, column));
            let count = HashSet::<_>::from_iter(labels()).len();
            (2..=MOST_LABELS.min(rows.len() / 4)).contains(&count).then_some(())?;
            let parts_times =
                repeat && 10 * HashSet::<_>::from_iter(times.iter().zip(labels())).len() >= 9 * rows.len();
            let parts_values = self.explains_jumps(&rows, column);
            let name = if self.layout.has_names { self.layout.label(column) } else { (column + 1).to_string() };
            (parts_times || parts_values).then_some(GroupColumn { name, is_certain: parts_times && parts_values })
        };
        let has_part = |column: &usize| {
            [&self.roles.read, &self.roles.axis, self.roles.weights.as_slice()].iter().any(|part| part.contains(column))
        };
        let is_free = |column: &usize| !has_part(column) && !names_a_period(&self.layout.columns[*column].name);
        (0..self.layout.width)
            .filter(is_free)
            .filter_map(group_column)
            .max_by_key(|group_column| group_column.is_certain)
    }

    /// Whether the labels keep changing, and a reading is then far nearer the last of its own label than its neighbour.
    fn explains_jumps(&self, rows: &[Vec<&str>], column: usize) -> bool {
        let (mut last_of, mut before, mut within, mut across) = (HashMap::new(), None, Vec::new(), Vec::new());
        for row in rows {
            let Some((value, _)) = self.decimal.parse_with_unit(cell(row, self.roles.read[0])) else { continue };
            let (label, previous) = (cell(row, column), before.replace((cell(row, column), value)));
            if let (Some(own), Some((_, other))) = (last_of.insert(label, value), previous.filter(|it| it.0 != label)) {
                within.push(f64::abs(value - own));
                across.push(f64::abs(value - other));
            }
        }
        across.len() >= (rows.len() / 4).max(8)
            && mean(&across) > 2.0 * mean(&within)
            && median(across) > 4.0 * median(within)
    }
}
