//! Reading the numbers of a table row by row, with what its other columns say of them.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::axis::Times;
use super::body::Body;
use super::cells::Table;
use super::numbers::{Affixes, Missing};
use super::text::{Line, Text, cell, unquoted};
use super::write::text_of;
use super::{Delimiter, ReadOptions, axis, numbers};
use crate::error::{Error, Result, ensure};
use crate::io::array::{Array, MOST_VALUES};
use crate::io::series_table::{Annotations, Grouping, Timeline};
use crate::io::worksheet::Worksheet;
use crate::memory::ensure_memory;
use crate::series::is_weight;
use crate::signals::{Shape, is_usable};

impl Table {
    pub fn read(bytes: Vec<u8>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        // The text is held, and then numbers that take about as much room.
        ensure_memory(bytes.len(), "read it")?;
        let text = Text::decode(&bytes, options.encoding.as_deref())?;
        drop(bytes);
        Self::read_text(text, options, note)
    }

    pub fn read_worksheet(sheet: Worksheet, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        let with_tabs = ReadOptions { delimiter: Some(Delimiter::Tab), ..options.clone() };
        let (array, table) = Self::read_text(Text::of(text_of(&sheet, options.decimal)), &with_tabs, note)?;
        Ok((array, Self { worksheet: Some(sheet), ..table }))
    }

    fn read_text(text: Text, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        let (table, options) = Self::understand(text, options, note)?;
        let missing = Missing::declared(&options.missing);
        let mut gathering = Gathering::new(&table, &options, &missing, note);
        let body = Body::new(&table, &options, &missing);
        let passed_over = body.walk(|line, cells| gathering.add(Row { line, cells }))?;
        // Only series that may have gaps get a summary, which would say this.
        if (options.image || !options.takes_gaps) && !passed_over.is_empty() {
            note(format!("passed over: {}", passed_over.join(", ")));
        }
        let (rows, affixes) = (gathering.rows.clone(), std::mem::take(&mut gathering.affixes));
        let mut array = gathering.into_array(passed_over)?;
        array.orient(&options, |column| table.layout.label(table.roles.read[column]), note);
        if table.roles.are_rows_in_doubt && !array.runs_down() {
            note(
                "each row is taken as a signal; give --column or --columns if each column is a series, or --rows"
                    .into(),
            );
        }
        Ok((array, Self { rows, affixes, ..table }))
    }
}

/// A label with any no-break space, or run of spaces, as one plain space. Labels that look alike are one group.
fn with_plain_spaces(label: &str) -> Cow<'_, str> {
    if label.contains("  ") || label.contains(|c: char| c.is_whitespace() && c != ' ') {
        Vec::from_iter(label.split_whitespace()).join(" ").into()
    } else {
        label.into()
    }
}

#[derive(Clone, Copy)]
struct Row<'r, 'a> {
    line: &'r Line<'a>,
    cells: &'r [&'a str],
}

impl<'a> Row<'_, 'a> {
    fn text(self, column: usize) -> &'a str {
        unquoted(cell(self.cells, column))
    }
}

struct Gathering<'a> {
    table: &'a Table,
    options: &'a ReadOptions,
    missing: &'a Missing,
    note: &'a dyn Fn(String),
    rows: Vec<u32>,
    values: Vec<f64>,
    affixes: Vec<Option<Affixes>>,
    weights: Vec<f64>,
    times: Option<Times<'a>>,
    /// Each label's number, and each row's.
    labels: HashMap<Cow<'a, str>, usize>,
    groups: Vec<usize>,
}

impl<'a> Gathering<'a> {
    fn new(table: &'a Table, options: &'a ReadOptions, missing: &'a Missing, note: &'a dyn Fn(String)) -> Self {
        let times = (!table.roles.axis.is_empty()).then(|| Times::new(table.decimal, missing, options.dates));
        let ((rows, values, weights, labels, groups), affixes) = (Default::default(), table.affixes.clone());
        Self { table, options, missing, note, rows, values, affixes, weights, times, labels, groups }
    }

    fn add(&mut self, row: Row<'_, 'a>) -> Result<()> {
        let roles = &self.table.roles;
        self.check_width(row)?;
        let count = self.values.len() + roles.read.len();
        ensure!(count <= MOST_VALUES, "has more than the limit of {MOST_VALUES} values; split it");
        // A row of gaps needs no weight, time or group.
        let mut is_known = false;
        for &column in &roles.read {
            let value = self.value(row, column)?;
            if value.is_nan() && !self.options.takes_gaps {
                let problem =
                    "a gap, which only a series that is denoised, learned from or scored may have; fill it in";
                return Err(self.fault(row, column, problem));
            }
            is_known |= !value.is_nan();
            self.values.push(value);
        }
        self.rows.push(row.line.number as u32);
        roles.weights.map_or(Ok(()), |column| self.add_weight(row, column, is_known))?;
        roles.groups.map_or(Ok(()), |column| self.add_group(row, column, is_known))?;
        self.add_time(row, is_known)
    }

    /// NaN for a gap.
    fn value(&mut self, row: Row<'_, 'a>, column: usize) -> Result<f64> {
        let (text, decimal) = (row.text(column), self.table.decimal);
        if self.missing.is_word(text) {
            return Ok(f64::NAN);
        }
        let problem = match (decimal.parse_with_unit(text), &mut self.affixes[column]) {
            (Some((value, _)), _) if self.missing.is_number(value, |number| number) => return Ok(f64::NAN),
            (Some((value, _)), _) if !is_usable(value) => {
                "not a finite number below 1e100; replace it, or give --missing if it marks a gap".into()
            }
            // Zero needs no unit.
            (Some((value @ 0.0, _)), _) => return Ok(value),
            (Some((_, affixes)), Some(usual)) if !usual.has_unit_of(&affixes) => match usual.unit() {
                "" => "but the numbers above it have no unit; give them all one unit".into(),
                unit => format!("but the numbers above it have the unit `{unit}`; give them all one unit"),
            },
            (Some((value, affixes)), usual) => {
                usual.get_or_insert(affixes);
                return Ok(value);
            }
            (None, _) if numbers::is_number(text) => {
                format!("but other numbers have a decimal {decimal}; make them alike, or give --decimal")
            }
            (None, _) => "not a number; mend it, give --missing if it marks a gap, or if it is outside the table, \
                give --header yes, --skip-lines or --skip-footer"
                .into(),
        };
        Err(self.fault(row, column, &problem))
    }

    fn add_weight(&mut self, row: Row<'_, 'a>, column: usize, is_known: bool) -> Result<()> {
        let weight = self.value(row, column)?;
        if !(is_weight(weight) || (weight.is_nan() && !is_known)) {
            return Err(self.fault(row, column, "not a weight; give 0, or a number between 1e-50 and 1e50"));
        }
        self.weights.push(weight);
        Ok(())
    }

    fn add_group(&mut self, row: Row<'_, 'a>, column: usize, is_known: bool) -> Result<()> {
        let count = self.labels.len();
        let group = match (row.text(column), self.groups.last()) {
            ("", _) if is_known => return Err(self.fault(row, column, "so its group is not known; fill it in")),
            ("", Some(&before)) => before,
            (label, _) => *self.labels.entry(with_plain_spaces(label)).or_insert(count),
        };
        self.groups.push(group);
        Ok(())
    }

    /// An axis that was only found is given up at its first bad cell.
    fn add_time(&mut self, row: Row<'_, 'a>, is_known: bool) -> Result<()> {
        let Some(times) = &mut self.times else { return Ok(()) };
        match times.push(&self.table.time_as_typed(row.cells)) {
            Ok(Some(has_time)) if has_time || !is_known => return Ok(()),
            Ok(_) => {}
            Err(zone) => {
                let problem = format!(
                    "where the time zone changes, but `{zone}` is unknown or stands for several zones; write each zone as its offset, such as +01:00, or give --time none"
                );
                return Err(self.fault(row, self.table.roles.axis[0], &problem));
            }
        }
        let problem = match self.table.time_as_typed(row.cells).contains(|c: char| c.is_ascii_digit()) {
            false => "not a time; mend it, or give --skip-footer if the row is a total",
            true if self.rows.len() == 1 => "not a number or a date in a known spelling; write it as 2024-01-31 15:09",
            true => {
                "not a number or date like those above it; mend it, or give --dates if its fields are in another order"
            }
        };
        let error = self.fault(row, self.table.roles.axis[0], problem);
        ensure!(self.options.time.is_empty(), "{error}");
        (self.note)(format!("the rows are taken in the file's order, with no axis: {error}"));
        self.times = None;
        Ok(())
    }

    fn fault(&self, row: Row<'_, 'a>, column: usize, problem: &str) -> Error {
        let is_time = self.table.roles.axis.contains(&column);
        let text = if is_time { self.table.time_as_typed(row.cells) } else { row.text(column).into() };
        let shown: String = text.chars().take(40).flat_map(char::escape_debug).collect();
        let shown = if text.is_empty() { "empty".into() } else { format!("`{shown}`") };
        Error::Invalid(format!("row {}, {} is {shown}, {problem}", row.line.number, self.table.layout.describe(column)))
    }

    fn check_width(&self, Row { line, cells }: Row<'_, 'a>) -> Result<()> {
        let (width, number) = (self.table.layout.width, line.number);
        ensure!(
            self.table.has_width(line, cells),
            "row {number} has {} cell{}, but the other rows have {width}; mend it, start it with # to pass over it, or check --delimiter, --skip-lines and --skip-footer",
            cells.len(),
            if cells.len() == 1 { "" } else { "s" }
        );
        Ok(())
    }

    fn into_array(self, passed_over: Vec<String>) -> Result<Array> {
        let (table @ Table { layout, roles, .. }, is_time_given) = (self.table, !self.options.time.is_empty());
        ensure!(!self.rows.is_empty(), "has no rows of data above its footer; check --skip-footer");
        let mut labels = Vec::from_iter(self.labels);
        labels.sort_by_key(|&(_, group)| group);
        let labels = labels.into_iter().map(|(label, _)| label.replace("\"\"", "\"")).collect();
        let shape = Shape::image(self.rows.len(), roles.read.len());
        let annotations = Annotations {
            names: roles.read.iter().filter(|_| roles.are_series).map(|&column| layout.label(column)).collect(),
            timeline: self.times.map(|times| table.timeline(times, is_time_given, self.note)).transpose()?.flatten(),
            groups: roles.groups.map(|column| Grouping { name: layout.label(column), labels, of_sample: self.groups }),
            weights: roles.weights.map(|_| self.weights),
            group_column: table.group_column(),
            rows: if roles.are_series { self.rows } else { Vec::new() },
            passed_over,
        };
        Ok(Array { shape, values: self.values, is_stack: false, annotations })
    }
}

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
