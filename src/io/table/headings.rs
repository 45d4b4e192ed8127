//! Tells the lines above a table's data from the data: a title or settings, the header, and lines of units.

use std::collections::HashSet;

use super::columns::{
    MIN_PATTERN_ROWS, Trend, ValueKind, counts_from, is_axis_name, is_axis_or_counter_name, same_name_without_unit,
};
use super::numbers::{
    Decimal, Missing, has_fraction, has_fractions, has_unit, is_meant_as_number, is_number, reads_as_unit,
};
use super::options::ReadOptions;
use super::text::{Delimiter, Line, cell, filled_width};
use crate::error::{Error, Result, ensure};
use crate::signals::range;

/// The kind of value that a row of data has in each column. Other lines are recognised by how they depart from it.
pub(super) struct RowPattern<'a> {
    pub kinds: Vec<ValueKind>,
    pub missing: &'a Missing,
}

impl RowPattern<'_> {
    /// Returns the columns of numbers, dates or times of day.
    fn value_columns(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.kinds.len()).filter(|&column| self.kinds[column].is_number_or_time())
    }

    fn numeric_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.kinds.len()).filter(|&column| self.kinds[column] == ValueKind::Number)
    }

    /// Whether a cell holds a word where a number or a time belongs.
    pub fn is_word(&self, row: &[&str], column: usize) -> bool {
        self.kinds[column].is_number_or_time() && !self.kinds[column].admits(cell(row, column), self.missing)
    }

    fn has_word(&self, row: &[&str]) -> bool {
        self.value_columns().any(|column| self.is_word(row, column))
    }

    /// Whether a row has a number, a time, or a mark for a missing one.
    fn has_value_or_gap(&self, row: &[&str]) -> bool {
        self.value_columns().any(|column| !cell(row, column).is_empty() && !self.is_word(row, column))
    }

    /// Whether a row has a number or a time. Marks for gaps do not count, since among words `-` is the lack of a unit
    /// and `Na` is sodium.
    fn has_value(&self, row: &[&str]) -> bool {
        self.value_columns().any(|column| !self.missing.is_word(cell(row, column)) && !self.is_word(row, column))
    }

    /// Whether a row is as wide as the data, and has values and no words where the data have values.
    fn is_data(&self, row: &[&str]) -> bool {
        let fits = filled_width(row) <= self.kinds.len() && self.value_columns().all(|column| column < row.len());
        fits && self.has_value_or_gap(row) && !self.has_word(row)
    }

    /// Whether a row is words and not data. A full-width row with only a label is a row of gaps, and so is data.
    pub fn is_prose(&self, row: &[&str]) -> bool {
        let is_short = row.len() < self.kinds.len() && filled_width(row) > 0;
        (self.has_word(row) && !self.has_value(row))
            || (is_short && (!self.has_value_or_gap(row) || self.is_word(row, 0)))
    }

    /// Whether a row is prose, or else names like `time,1,2` or units like `s,1`, in which the numbers are not data.
    fn is_heading(&self, row: &[&str]) -> bool {
        let are_names = is_axis_name(row[0]) && !row.iter().any(|cell| has_fraction(cell));
        let are_units = reads_as_unit(row[0]) && row.iter().all(|cell| *cell == "1" || !is_number(cell));
        self.is_prose(row) || (self.is_word(row, 0) && (are_names || are_units))
    }

    /// Returns the index of the first row that is plainly data, or else the number of rows.
    fn first_plain_row(&self, rows: &[Vec<&str>]) -> usize {
        rows.iter().position(|row| self.is_data(row)).unwrap_or(rows.len())
    }

    /// Whether a column holds times, or numbers that advance from row to row.
    fn is_like_an_axis(&self, rows: &[Vec<&str>], column: usize) -> bool {
        let cells = Vec::from_iter(rows[self.first_plain_row(rows)..].iter().map(|row| cell(row, column)));
        self.kinds[column].is_time() || Trend::of_text(&cells).advances
    }

    /// Returns the index of the row below a line that can only be a header. Such a line has no data above it and no
    /// values in it. It has a name that an option asks for, the name of an axis, or only words that label no row.
    pub fn below_certain_header(&self, rows: &[Vec<&str>], options: &ReadOptions) -> Option<usize> {
        // A setting such as `Gain,100` looks like a labelled row of data, but its name comes only once.
        let is_setting =
            |row: &[&str]| !is_meant_as_number(row[0]) && rows.iter().filter(|other| other[0] == row[0]).count() == 1;
        let wanted_header = rows
            .iter()
            .position(|row| !self.has_value_or_gap(row) && row.iter().any(|name| is_wanted(name, options)))
            .filter(|&header| rows[..header].iter().all(|row| !self.is_data(row) || is_setting(row)));
        let first_data = rows.iter().position(|row| self.is_data(row)).unwrap_or(0);
        let above_data = &rows[..wanted_header.map_or(0, |header| header + 1).max(first_data)];
        let last_header_with = |has_names: &dyn Fn(&[&str]) -> bool| {
            let could_be_header = |row: &[&str]| row.len() + 1 >= self.kinds.len() && !self.has_value_or_gap(row);
            above_data.iter().rposition(|row| could_be_header(row) && has_names(row))
        };
        let data_cells: HashSet<&str> = rows.iter().filter(|row| self.has_value(row)).flatten().copied().collect();
        let has_known_name = |row: &[&str]| row.iter().any(|name| is_axis_name(name) || is_wanted(name, options));
        let has_only_names = |row: &[&str]| {
            self.value_columns().all(|column| self.is_word(row, column) && !data_cells.contains(row[column]))
        };
        Some(last_header_with(&has_known_name).or_else(|| last_header_with(&has_only_names))? + 1)
    }

    /// Returns the index of the row below settings such as `Gain,100`, if a blank line separates those from an axis.
    pub fn below_settings(&self, rows: &[Vec<&str>], lines: &[Line<'_>]) -> Option<usize> {
        let first = Some(self.first_plain_row(rows)).filter(|first| (1..rows.len()).contains(first))?;
        let is_set_apart = lines[first].number > lines[first - 1].number + 1;
        (is_set_apart && self.is_word(&rows[first - 1], 0) && self.is_like_an_axis(rows, 0)).then_some(first)
    }

    /// Returns the pattern with text in each column whose numbers are labels, like the doses `control, 5, 10`. Such a
    /// column has a word in a row that is otherwise data, and is no axis.
    pub fn with_labels_as_text(&self, rows: &[Vec<&str>]) -> Self {
        let is_full = |row: &[&str]| self.value_columns().all(|column| !cell(row, column).is_empty());
        let words_in = |column: usize| {
            rows.iter().filter(|row| self.is_word(row, column) && is_full(row) && self.has_value(row)).count()
        };
        let holds_labels = |&column: &usize| words_in(column) > 0 && !self.is_like_an_axis(rows, column);
        let mut label_columns = Vec::from_iter(self.numeric_columns().filter(holds_labels));
        if label_columns.len() == self.numeric_columns().count() {
            // One column must hold the values, so its words are mistakes.
            let value_column = label_columns.iter().copied().min_by_key(|&column| words_in(column));
            label_columns.retain(|&column| Some(column) != value_column);
        }
        let mut kinds = self.kinds.clone();
        for column in label_columns {
            kinds[column] = ValueKind::Text;
        }
        Self { kinds, missing: self.missing }
    }

    /// Whether a first row that has numbers beside a word is a header, such as `dose,10,20`. The row is data if its
    /// word is one of several labels.
    pub fn is_mixed_header(&self, rows: &[Vec<&str>], line: usize) -> Result<bool> {
        let top = &rows[0];
        if !self.is_word(top, 0) {
            return Ok(false);
        }
        let below = &rows[1..];
        let is_named_axis = is_axis_or_counter_name(top[0]) || self.kinds[0].is_time();
        let has_other_labels = below.iter().any(|row| self.is_word(row, 0) && self.has_value_or_gap(row));
        if !is_named_axis && has_other_labels && !self.is_like_an_axis(rows, 0) {
            return Ok(false);
        }
        let is_unlike_data = !has_fractions(&rows[..1]) && (has_fractions(below) || self.is_like_an_axis(rows, 0));
        ensure!(
            is_named_axis || is_unlike_data,
            "row {line} has numbers beside the word `{}`, so it could be column names or data; give --header yes or --header no",
            top[0].escape_debug()
        );
        Ok(true)
    }

    /// Whether the row below the names is a rule of dashes, or the column formats of an RDB file, such as `14n`. Only
    /// a table with an axis can tell, since there a row of gaps would still have its time.
    fn is_rule_or_formats(&self, names: &[&str], row: &[&str]) -> bool {
        let has_axis = names.iter().any(|name| is_axis_name(name)) || self.kinds.iter().any(|kind| kind.is_time());
        let is_format = |cell: &&str| cell.strip_suffix(['s', 'd', 'n']).is_some_and(|size| size.parse::<u8>().is_ok());
        let is_rule = filled_width(row) > 0 && row.iter().all(|cell| cell.chars().all(|c| c == '-'));
        has_axis && row.len() > 1 && (is_rule || row.iter().all(is_format))
    }

    /// Returns the index at which the data start: after the last heading above the first plain row of data, and not
    /// before `start`. A row with both words and values counts as data, so that it is read or reported, never skipped.
    pub fn first_data_row(&self, rows: &[Vec<&str>], start: usize, options: &ReadOptions) -> usize {
        let plain = start + self.first_plain_row(&rows[start..]);
        let last_heading = rows[start..plain].iter().rposition(|row| self.is_heading(row));
        let mut first = start + last_heading.map_or(0, |heading| heading + 1);
        let has_names = first > 0 || rows[0].iter().any(|name| is_axis_name(name));
        let header = first.saturating_sub(1);
        if let [names, next, ..] = &rows[header..]
            && has_names
            && self.is_rule_or_formats(names, next)
        {
            first = header + 2;
        }
        // Under a header, `about 12` is a bad first value and not a second header.
        let holds_numbers =
            |row: &[&str]| self.numeric_columns().all(|column| cell(row, column).split(' ').any(is_number));
        let is_header = |row: &[&str]| row.len() == self.kinds.len() && !self.has_value_or_gap(row);
        if first > 1 && options.header.is_none() && holds_numbers(&rows[first - 1]) && is_header(&rows[first - 2]) {
            first -= 1;
        }
        // A spreadsheet pads a title with empty cells, which makes it look like a labelled row of gaps.
        let is_title = |row: &Vec<&str>| !self.has_value_or_gap(row) && filled_width(row) > 0;
        while rows[..first].last().is_none_or(|above| filled_width(above) <= 1) && rows.get(first).is_some_and(is_title)
        {
            first += 1;
        }
        // A word that is repeated row after row, as `LOD` is, stands in for values.
        if first > 2 && rows[first - 1] == rows[first - 2] && rows[first - 1].concat().starts_with(char::is_alphabetic)
        {
            first = rows[..first].iter().rposition(|row| *row != rows[first - 1]).map_or(1, |heading| heading + 1);
        }
        first
    }

    /// Whether a row above the data is wide enough to be their header.
    pub fn is_spanned_by(&self, row: &[&str]) -> bool {
        filled_width(row) + 1 >= self.numeric_columns().count().max(2)
    }
}

/// Whether a first row that looks like data holds the names of the columns all the same.
pub(super) fn is_numeric_header(
    top: &[&str],
    below: &[Vec<&str>],
    options: &ReadOptions,
    note: &dyn Fn(String),
) -> Result<bool> {
    if top.iter().any(|cell| !is_number(cell) && options.names().any(|name| name == cell)) {
        return Ok(true);
    }
    if top.len() > 1 && top.iter().all(|cell| has_unit(cell)) && !below[0].iter().any(|cell| has_unit(cell)) {
        return Ok(true);
    }
    // pandas numbers the columns from 0, after an empty cell if it writes the index too.
    if top.len() > 1
        && !is_meant_as_number(top[0])
        && (top[0].is_empty() || is_number(below[0][0]))
        && counts_from(0, top[1..].iter().copied())
    {
        return Ok(true);
    }
    if !counts_from(0, top.iter().copied()) {
        return Ok(is_axis_row(top, below, note));
    }
    let always_fractions = below.iter().flatten().all(|cell| cell.contains(['.', ',', 'e']));
    match top.len() {
        1 if always_fractions => {
            note("its first line, `0`, is read as data; give --header yes if it is a column name from pandas".into());
            Ok(false)
        }
        0 | 1 => Ok(false),
        2 if !always_fractions => Ok(false),
        _ if has_fractions(below) => {
            note("its first row, which counts from 0, is read as column names; give --header no if it is data".into());
            Ok(true)
        }
        _ => Err(Error::Invalid(
            "its first row counts from 0, so it could be column names or data; give --header yes or --header no".into(),
        )),
    }
}

/// Whether a first row holds years, wavelengths or the like: it is strictly monotone, and unlike the rows below.
fn is_axis_row(top: &[&str], below: &[Vec<&str>], note: &dyn Fn(String)) -> bool {
    /// The first row is compared with this many rows, which bounds the time spent on a wide table.
    const MAX_COMPARED_ROWS: usize = 64;
    let label_count = top.iter().take_while(|cell| !is_number(cell)).count();
    let numbers_of = |row: &[&str]| -> Vec<f64> {
        row.iter().skip(label_count).filter_map(|cell| Decimal::ALL.iter().find_map(|mark| mark.parse(cell))).collect()
    };
    let is_monotone = |row: &[f64]| row.is_sorted_by(|a, b| a < b) || row.is_sorted_by(|a, b| a > b);
    let axis = numbers_of(top);
    if axis.len() < 3 || label_count + axis.len() < top.len() || !is_monotone(&axis) {
        return false;
    }
    let rows = Vec::from_iter(below.iter().take(MAX_COMPARED_ROWS).map(|row| numbers_of(row)));
    let values = rows.concat();
    let [axis_min, axis_max] = range(axis.iter().copied());
    let [values_min, values_max] = range(values.iter().copied());
    let is_long = axis.len() >= MIN_PATTERN_ROWS;
    let is_whole = !top.iter().any(|cell| has_fraction(cell));
    let is_consecutive = is_whole && axis_max - axis_min + 1.0 == axis.len() as f64;
    let are_years = is_consecutive && axis_min >= 1800.0 && axis_max <= 2200.0;
    let is_only_whole_row = is_whole && 2 * values.iter().filter(|value| value.fract() != 0.0).count() > values.len();
    let is_only_monotone_row = is_long && !rows.iter().any(|row| is_monotone(row));
    let is_axis = (are_years && !rows.iter().all(|row| is_monotone(row)))
        || (is_only_whole_row && (is_long || top[0].is_empty()))
        || (is_only_monotone_row && rows.len() > 1 && (axis_max < values_min || axis_min > values_max));
    if is_axis {
        note("its first row, which runs one way, is read as column names; give --header no if it is data".into());
    } else if is_only_monotone_row || (is_only_whole_row && label_count > 0) {
        note("its first row runs one way, but is read as data; give --header yes if it names the columns".into());
    }
    is_axis
}

fn is_row_of_units(row: &[&str]) -> bool {
    let filled = || row.iter().filter(|cell| !cell.is_empty());
    !filled().any(|cell| is_axis_name(cell))
        && 2 * filled().filter(|cell| reads_as_unit(cell)).count() >= filled().count()
}

/// Whether an option asks for a column of this name.
fn is_wanted(name: &str, options: &ReadOptions) -> bool {
    options.names().any(|wanted| same_name_without_unit(name, wanted))
}

pub(super) fn has_wanted_name(line: &Line<'_>, options: &ReadOptions) -> bool {
    line.contents().into_iter().any(|name| is_wanted(name, options))
}

/// Returns the header and the lines of units below it, from the lines `above` data of this `width`.
///
/// The header is the line with a name that an option asks for, or else the last of the fullest lines that is not a
/// line of units, or else the `comment`, as NumPy and MATLAB write it. R leaves its row names without a name, so with
/// `has_row_names` the header may be one cell short.
pub(super) fn find_headings<'a>(
    above: &[Line<'a>],
    comment: Option<Line<'a>>,
    width: usize,
    has_row_names: bool,
    options: &ReadOptions,
) -> Vec<Line<'a>> {
    if options.header == Some(false) {
        return Vec::new();
    }
    let is_promised = options.header == Some(true);
    let min_cells = width - usize::from(has_row_names || width > 2 || is_promised);
    let min_filled = if has_row_names || width == 1 || is_promised { 1 } else { width.div_ceil(2).max(2) };
    let spans = |line: &Line<'_>| line.width() >= min_cells;
    let filled = |line: &Line<'_>| line.contents().iter().filter(|cell| !cell.is_empty()).count().min(width);
    let is_full =
        |line: &Line<'_>| filled(line) >= min_filled || (line.contents()[0].is_empty() && 2 * filled(line) >= width);
    // A sentence that spaces divide has any number of cells.
    let is_sentence = |line: &Line<'_>| line.delimiter == Delimiter::Space && line.width() > width && !is_promised;
    // An instrument's settings are pairs of a name and a value, and a shorter line separates them from the data.
    let may_have_settings = width == 2 && above.last().is_some_and(|last| !spans(last));
    let last_setting = above.iter().rfind(|line| may_have_settings && line.has_number());
    let is_setting =
        |line: &Line<'_>| line.text.starts_with('@') || last_setting.is_some_and(|last| line.number <= last.number);
    let is_candidate = |line: &&Line<'_>| spans(line) && is_full(line) && !is_sentence(line) && !is_setting(line);
    let mut candidates = Vec::from_iter(above.iter().filter(is_candidate));
    // A line of units directly below names is no header. Names have no numbers, unless those count from 1.
    while let [.., names, last] = candidates[..]
        && last.number == names.number + 1
        && counts_from(1, names.contents().into_iter().filter(|cell| is_number(cell)))
        && is_row_of_units(&last.contents())
    {
        candidates.pop();
    }
    let named = comment.iter().chain(above).rfind(|line| spans(line) && has_wanted_name(line, options));
    let fullest = candidates.into_iter().max_by_key(|line| filled(line));
    let commented = comment
        .as_ref()
        .filter(|line| line.delimiter != Delimiter::Space && width > 1 && above.is_empty() && !line.has_number());
    let Some(&header) = named.or(fullest).or(commented) else { return Vec::new() };
    let units = above.iter().filter(|line| line.number > header.number && line.width() >= width);
    [header].into_iter().chain(units.copied()).collect()
}
