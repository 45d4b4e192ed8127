//! Reads the rows of a table: their values, and the times, groups and weights that its other columns give them.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::axis::{ParsedTimes, TimeCell, TimeParser, look_like_packed_times};
use super::body::Body;
use super::layout::Table;
use super::numbers::{Affixes, Decimal, is_number};
use super::options::ReadOptions;
use super::roles::Orientation;
use super::text::{Delimiter, Line, Text, cell};
use crate::error::{Error, Result, ensure, ensure_memory};
use crate::io::array::{Annotations, Array, GroupColumn, Grouping, MAX_VALUES, TimeKind, Timeline};
use crate::io::worksheet::{Cell, Worksheet};
use crate::series::is_weight;
use crate::signals::{Shape, is_usable};

/// The number of characters of a faulty cell that a message shows, so that the message stays readable.
const MAX_SHOWN_CHARACTERS: usize = 40;

impl Table {
    pub fn read(bytes: Vec<u8>, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        // The text is kept, and its numbers take about as much memory again.
        ensure_memory(bytes.len(), "read it")?;
        let text = Text::decode(&bytes, options.encoding.as_deref())?;
        drop(bytes);
        Self::read_text(text, options, note)
    }

    /// Reads a worksheet as the text that it would be saved as, so that workbooks follow the same rules.
    pub fn read_worksheet(sheet: Worksheet, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        let with_tabs = ReadOptions { delimiter: Some(Delimiter::Tab), ..options.clone() };
        let (array, table) = Self::read_text(Text::utf8(tab_separated(&sheet, options.decimal)), &with_tabs, note)?;
        Ok((array, Self { worksheet: Some(sheet), ..table }))
    }

    fn read_text(text: Text, options: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        let table = Self::detect(text, options, note)?;
        let mut reader = RowReader::new(&table, note);
        let skipped = Body::new(&table).visit_rows(|line, row| reader.add(line, row))?;
        // A job that accepts gaps in series prints a summary, which already lists the skipped lines.
        if (options.image || !options.takes_gaps) && !skipped.is_empty() {
            note(format!("passed over: {}", skipped.join(", ")));
        }
        ensure!(!reader.lines.is_empty(), "has no rows of data above its footer; check --skip-footer");
        let timeline = reader.finish_timeline()?;
        let RowReader { lines, values, affixes, weights, groups, .. } = reader;
        let Self { summary, roles, .. } = &table;
        let mut annotations = Annotations { timeline, groups, weights, passed_over: skipped, ..Annotations::default() };
        if roles.runs_down() {
            annotations.names = roles.values.iter().map(|&column| summary.label(column)).collect();
            annotations.group_column = table.find_group_column();
            annotations.rows = lines.clone();
        }
        let shape = Shape::image(lines.len(), roles.values.len());
        let mut array = Array { shape, values, is_stack: false, annotations };
        options.orient(&mut array, |series| summary.label(roles.values[series]), note);
        if roles.orientation == Orientation::RowsByDefault && !array.runs_down() {
            let remedy = "give --column or --columns if each column is a series, or --rows";
            note(format!("each row is taken as a signal; {remedy}"));
        }
        Ok((array, Self { data_lines: lines, affixes, ..table }))
    }

    /// Returns the time of each of these lines, as it was typed.
    pub fn times_as_typed(&self, lines: &HashSet<u32>) -> HashMap<u32, String> {
        let wanted = self.lines().filter(|line| lines.contains(&(line.number as u32)));
        wanted.map(|line| (line.number as u32, self.time_as_typed(&line.contents()).into_owned())).collect()
    }

    fn find_group_column(&self) -> Option<GroupColumn> {
        let rows = Vec::from_iter(self.possible_data_lines().take(self.summary.rows).map(|line| line.contents()));
        let cells_of = |column: usize| rows.iter().map(|row| cell(row, column).into()).collect();
        let first_value = |row: &Vec<&str>| {
            let text = cell(row, self.roles.values[0]);
            let (value, _) = self.decimal.parse_with_unit(text)?;
            (!self.missing.is_word(text) && !self.missing.is_number(value, |number| number)).then_some(value)
        };
        self.roles.find_group_column(&self.summary, cells_of, &Vec::from_iter(rows.iter().map(first_value)))
    }
}

/// Returns a worksheet as tab-separated text with one line for each row, so that messages number rows as Excel does.
fn tab_separated(sheet: &Worksheet, decimal: Option<Decimal>) -> String {
    let text_of = |cell: &Cell| match cell {
        Cell::Number(_) if decimal == Some(Decimal::Comma) => cell.to_text().replace('.', ","),
        Cell::Text(text) => Delimiter::Tab.quote(text.replace(['\t', '\n', '\r'], " ")),
        _ => cell.to_text(),
    };
    sheet.padded_rows(text_of).map(|row| row.join("\t") + "\n").collect()
}

/// Replaces each no-break space or run of spaces by one plain space, so that labels that look alike are one group.
fn with_plain_spaces(label: &str) -> Cow<'_, str> {
    if label.contains("  ") || label.contains(|c: char| c.is_whitespace() && c != ' ') {
        Vec::from_iter(label.split_whitespace()).join(" ").into()
    } else {
        label.into()
    }
}

/// Collects the rows of data one by one.
struct RowReader<'a> {
    table: &'a Table,
    note: &'a dyn Fn(String),
    /// The line number of each row. The last is that of the row that is being read.
    lines: Vec<u32>,
    values: Vec<f64>,
    affixes: Vec<Option<Affixes>>,
    weights: Option<Vec<f64>>,
    time_parser: Option<TimeParser>,
    groups: Option<Grouping>,
    group_of_label: HashMap<Cow<'a, str>, usize>,
}

impl<'a> RowReader<'a> {
    fn new(table: &'a Table, note: &'a dyn Fn(String)) -> Self {
        let Table { summary, roles, missing, options, .. } = table;
        let no_groups = |column| Grouping { name: summary.label(column), labels: Vec::new(), of_sample: Vec::new() };
        Self {
            table,
            note,
            lines: Vec::new(),
            values: Vec::new(),
            affixes: vec![None; table.width()],
            weights: None,
            time_parser: roles.axis.first().map(|_| TimeParser::new(table.decimal, missing.clone(), options.dates)),
            groups: roles.groups.map(no_groups),
            group_of_label: HashMap::new(),
        }
    }

    fn add(&mut self, line: &Line<'_>, row: &[&'a str]) -> Result<()> {
        let roles = &self.table.roles;
        ensure!(
            self.table.fits_width(line, row),
            "row {} has {} cell{}, but the other rows have {}; mend it, start it with # to pass over it, or check --delimiter, --skip-lines and --skip-footer",
            line.number,
            row.len(),
            if row.len() == 1 { "" } else { "s" },
            self.table.width()
        );
        self.lines.push(line.number as u32);
        let count = self.values.len() + roles.values.len();
        ensure!(count <= MAX_VALUES, "has more than the limit of {MAX_VALUES} values; split it");
        // A row without any value needs no weight, time or group.
        let mut has_value = false;
        for &column in &roles.values {
            let value = self.parse_value(row, column)?;
            if value.is_nan() && !self.table.options.takes_gaps {
                let problem =
                    "a gap, which only a series that is denoised, learned from or scored may have; fill it in";
                return Err(self.cell_error(row, column, problem));
            }
            has_value |= !value.is_nan();
            self.values.push(value);
        }
        if let Some(column) = roles.weights {
            let weight = self.parse_value(row, column)?;
            if !(is_weight(weight) || (weight.is_nan() && !has_value)) {
                return Err(self.cell_error(row, column, "not a weight; give 0, or a number between 1e-50 and 1e50"));
            }
            self.weights.get_or_insert_default().push(weight);
        }
        self.add_group(row, has_value)?;
        self.add_time(row, has_value)
    }

    /// Returns the number in a cell, or NaN for a gap.
    fn parse_value(&mut self, row: &[&str], column: usize) -> Result<f64> {
        let Table { missing, decimal, .. } = self.table;
        let text = cell(row, column);
        if missing.is_word(text) {
            return Ok(f64::NAN);
        }
        let problem = match (decimal.parse_with_unit(text), &mut self.affixes[column]) {
            (Some((value, _)), _) if missing.is_number(value, |number| number) => return Ok(f64::NAN),
            (Some((value, _)), _) if !is_usable(value) => {
                "not a finite number below 1e100; replace it, or give --missing if it marks a gap".into()
            }
            // Zero needs no unit.
            (Some((value @ 0.0, _)), _) => return Ok(value),
            (Some((_, affixes)), Some(first_affixes)) if !first_affixes.has_unit_of(&affixes) => {
                match first_affixes.unit() {
                    "" => "but the numbers above it have no unit; give them all one unit".into(),
                    unit => format!("but the numbers above it have the unit `{unit}`; give them all one unit"),
                }
            }
            (Some((value, affixes)), first_affixes) => {
                first_affixes.get_or_insert(affixes);
                return Ok(value);
            }
            (None, _) if is_number(text) => {
                format!("but other numbers have a decimal {decimal}; make them alike, or give --decimal")
            }
            (None, _) => "not a number; mend it, give --missing if it marks a gap, or if it is outside the table, \
                give --header yes, --skip-lines or --skip-footer"
                .into(),
        };
        Err(self.cell_error(row, column, &problem))
    }

    fn add_group(&mut self, row: &[&'a str], has_value: bool) -> Result<()> {
        let Some((column, groups)) = self.table.roles.groups.zip(self.groups.as_mut()) else { return Ok(()) };
        let group = match (cell(row, column), groups.of_sample.last()) {
            ("", _) if has_value => return Err(self.cell_error(row, column, "so its group is not known; fill it in")),
            ("", Some(&previous)) => previous,
            (label, _) => *self.group_of_label.entry(with_plain_spaces(label)).or_insert_with_key(|label| {
                groups.labels.push(label.replace("\"\"", "\""));
                groups.labels.len() - 1
            }),
        };
        groups.of_sample.push(group);
        Ok(())
    }

    /// A bad time is an error if the user named the axis. An axis that was only detected is dropped, with a note.
    fn add_time(&mut self, row: &[&str], has_value: bool) -> Result<()> {
        let Some(parser) = &mut self.time_parser else { return Ok(()) };
        let text = self.table.time_as_typed(row);
        let column = self.table.roles.axis[0];
        let problem = match parser.push(&text) {
            TimeCell::Parsed => return Ok(()),
            TimeCell::Missing if !has_value => return Ok(()),
            TimeCell::AmbiguousZone(zone) => {
                let problem = format!(
                    "where the time zone changes, but `{zone}` is unknown or stands for several zones; write each zone as its offset, such as +01:00, or give --time none"
                );
                return Err(self.cell_error(row, column, &problem));
            }
            _ if !text.contains(|c: char| c.is_ascii_digit()) => {
                "not a time; mend it, or give --skip-footer if the row is a total"
            }
            _ if self.lines.len() == 1 => "not a number or a date in a known spelling; write it as 2024-01-31 15:09",
            _ => {
                "not a number or date like those above it; mend it, or give --dates if its fields are in another order"
            }
        };
        let error = self.cell_error(row, column, problem);
        ensure!(self.table.options.time.is_empty(), "{error}");
        (self.note)(format!("the rows are taken in the file's order, with no axis: {error}"));
        self.time_parser = None;
        Ok(())
    }

    fn cell_error(&self, row: &[&str], column: usize, problem: &str) -> Error {
        let is_time = self.table.roles.axis.contains(&column);
        let text = if is_time { self.table.time_as_typed(row) } else { cell(row, column).into() };
        let shown: String = text.chars().take(MAX_SHOWN_CHARACTERS).flat_map(char::escape_debug).collect();
        let shown = if text.is_empty() { "empty".into() } else { format!("`{shown}`") };
        let column = self.table.summary.describe(column);
        Error::Invalid(format!("row {}, {column} is {shown}, {problem}", self.lines[self.lines.len() - 1]))
    }

    fn finish_timeline(&mut self) -> Result<Option<Timeline>> {
        let parsed = self.time_parser.take().map(TimeParser::finish).filter(|parsed| !parsed.example.is_empty());
        let Some(ParsedTimes { kind, times, example, orders, is_order_ambiguous }) = parsed else { return Ok(None) };
        let is_given = !self.table.options.time.is_empty();
        let flags = Vec::from_iter(orders.iter().map(|order| format!("--dates {order}")));
        if is_order_ambiguous {
            let flags = flags.join(" or ");
            let message = format!("the order of the fields in dates like `{example}` is not clear; give {flags}");
            ensure!(!is_given, "{message}");
            (self.note)(message);
        } else if flags.len() > 1 {
            let others = flags[1..].join(" or ");
            (self.note)(format!("dates like `{example}` are read as with {}; give {others} if they are not", flags[0]));
        }
        if kind == TimeKind::Number && look_like_packed_times(&times) {
            (self.note)(format!(
                "times like `{example}` leap as the digits of a date or a clock do, but are read as plain numbers; if they are dates, write them as 2024-01-31 or 23:59, or give --dates for six digits"
            ));
        }
        let Table { summary, roles, .. } = self.table;
        let gives_order = !is_order_ambiguous && roles.axis_gives_order(summary);
        Ok(Some(Timeline { name: roles.axis_name(summary), times, origin: 0.0, kind, is_given, gives_order }))
    }
}
