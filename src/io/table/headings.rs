//! What stands above a table's data: a title, the columns' names, and their units.

use std::collections::HashSet;

use super::columns::{Column, Content, counts_from, names_a_position, names_an_axis, names_without_unit, same_name};
use super::numbers::{Missing, has_fractions, has_unit, is_meant_as_number, is_number, reads_as_unit};
use super::text::{Line, cell, filled_width};
use super::{Decimal, Delimiter, ReadOptions};
use crate::error::{Error, Result, ensure};
use crate::signals::range;

/// What the rows of data are like.
pub(super) struct Pattern<'a> {
    pub contents: Vec<Content>,
    pub missing: &'a Missing,
}

impl Pattern<'_> {
    /// The columns of numbers, dates or times of day.
    fn typed(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.contents.len()).filter(|&column| self.contents[column].is_typed())
    }

    /// Whether a cell holds a word where a number or a time belongs.
    pub fn is_word(&self, row: &[&str], column: usize) -> bool {
        self.contents[column].is_typed() && !self.contents[column].admits(cell(row, column), self.missing)
    }

    /// Whether a row has a number, a time, or a mark for a missing one.
    fn has_value(&self, row: &[&str]) -> bool {
        self.typed().any(|column| !cell(row, column).is_empty() && !self.is_word(row, column))
    }

    /// Whether a row has a number or a time. Among words, `-` is the lack of a unit and `Na` is sodium.
    fn has_reading(&self, row: &[&str]) -> bool {
        self.typed().any(|column| !self.missing.is_word(cell(row, column)) && !self.is_word(row, column))
    }

    /// Whether a row is as wide as the data, and has values and no words where they do.
    fn is_data(&self, row: &[&str]) -> bool {
        let fits = filled_width(row) <= self.contents.len() && self.typed().all(|column| column < row.len());
        fits && self.has_value(row) && !self.typed().any(|column| self.is_word(row, column))
    }

    /// Whether a row is words and not data. One with a label and nothing else is a row of gaps.
    pub fn is_prose(&self, row: &[&str]) -> bool {
        let has_words = self.typed().any(|column| self.is_word(row, column));
        let is_short = row.len() < self.contents.len() && filled_width(row) > 0;
        (has_words && !self.has_reading(row)) || (is_short && (!self.has_value(row) || self.is_word(row, 0)))
    }

    /// Whether a row is prose, or else the names `time,1,2` or the units `s,1`, in which a number is no reading.
    fn is_heading(&self, row: &[&str]) -> bool {
        let are_names = names_an_axis(row[0]) && !has_fractions(&[row.to_vec()]);
        let are_units = reads_as_unit(row[0]) && row.iter().all(|cell| *cell == "1" || !is_number(cell));
        self.is_prose(row) || (self.is_word(row, 0) && (are_names || are_units))
    }

    /// The first of these rows that is plainly data, or else their count.
    fn first_plain_row(&self, rows: &[Vec<&str>]) -> usize {
        rows.iter().position(|row| self.is_data(row)).unwrap_or(rows.len())
    }

    /// Whether a column holds times, or numbers that advance from row to row.
    fn is_like_an_axis(&self, rows: &[Vec<&str>], column: usize) -> bool {
        let cells = Vec::from_iter(rows[self.first_plain_row(rows)..].iter().map(|row| cell(row, column)));
        self.contents[column].is_time() || Column::new("", self.contents[column], &cells).advances
    }

    /// The index of the row below a line that can only be a header, or else 0. No data stand above it. Such a line
    /// has no values, and has a name that is asked for, or that of an axis, or else only words that are no row's label.
    pub fn below_certain_header(&self, rows: &[Vec<&str>], options: &ReadOptions) -> usize {
        // A setting such as `Gain,100` looks like a labelled row of data, but its name comes only once.
        let is_setting =
            |row: &[&str]| !is_meant_as_number(row[0]) && rows.iter().filter(|other| other[0] == row[0]).count() == 1;
        let names_wanted = |row: &Vec<&str>| !self.has_value(row) && row.iter().any(|name| is_wanted(name, options));
        let first_data = rows.iter().position(|row| self.is_data(row)).unwrap_or(0);
        let wanted = rows
            .iter()
            .position(names_wanted)
            .filter(|&header| rows[..header].iter().all(|row| !self.is_data(row) || is_setting(row)));
        let above_data = &rows[..wanted.map_or(0, |header| header + 1).max(first_data)];
        let last_with = |has_names: &dyn Fn(&[&str]) -> bool| {
            above_data
                .iter()
                .rposition(|row| row.len() + 1 >= self.contents.len() && !self.has_value(row) && has_names(row))
        };
        let cells_of_data: HashSet<&str> = rows.iter().filter(|row| self.has_reading(row)).flatten().copied().collect();
        let has_only_names =
            |row: &[&str]| self.typed().all(|column| self.is_word(row, column) && !cells_of_data.contains(row[column]));
        let known = last_with(&|row| row.iter().any(|name| names_an_axis(name) || is_wanted(name, options)));
        known.or_else(|| last_with(&has_only_names)).map_or(0, |header| header + 1)
    }

    /// The index of the first row below settings such as `Gain,100`, if a blank line parts those from an axis.
    pub fn below_settings(&self, rows: &[Vec<&str>], lines: &[Line<'_>]) -> Option<usize> {
        let plain = Some(self.first_plain_row(rows)).filter(|plain| (1..rows.len()).contains(plain))?;
        let is_set_apart = lines[plain].number > lines[plain - 1].number + 1;
        (is_set_apart && self.is_word(&rows[plain - 1], 0) && self.is_like_an_axis(rows, 0)).then_some(plain)
    }

    /// The same pattern, with text in each column whose numbers are labels, like the doses `control, 5, 10`. Such a
    /// column has a word in a row that is otherwise data, and is no axis.
    pub fn with_labels_as_text(&self, rows: &[Vec<&str>]) -> Self {
        let is_full = |row: &&Vec<&str>| self.typed().all(|column| !cell(row, column).is_empty());
        let words_in = |column: usize| {
            rows.iter()
                .filter(|row| self.is_word(row, column))
                .filter(is_full)
                .filter(|row| self.has_reading(row))
                .count()
        };
        let numeric = Vec::from_iter(self.typed().filter(|&column| self.contents[column] == Content::Numbers));
        let is_labels = |&column: &usize| words_in(column) > 0 && !self.is_like_an_axis(rows, column);
        let mut labels = Vec::from_iter(numeric.iter().copied().filter(is_labels));
        if labels.len() == numeric.len() {
            // One column must hold the values, so its words are mistakes.
            let values = labels.iter().copied().min_by_key(|&column| words_in(column));
            labels.retain(|&column| Some(column) != values);
        }
        let mut contents = self.contents.clone();
        labels.into_iter().for_each(|column| contents[column] = Content::Text);
        Self { contents, missing: self.missing }
    }

    /// Whether a first row that has numbers beside a word is a header, such as `dose,10,20`. It is not if the word
    /// is one of several labels.
    pub fn is_numbered_header(&self, rows: &[Vec<&str>], line: usize) -> Result<bool> {
        let (top, below) = (&rows[0], &rows[1..]);
        if !self.is_word(top, 0) {
            return Ok(false);
        }
        let is_named_axis = names_a_position(top[0]) || self.contents[0].is_time();
        let has_other_labels = below.iter().any(|row| self.is_word(row, 0) && self.has_value(row));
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

    /// Whether the row below the names is a rule, units that are all `-`, or the formats of an RDB file, such as
    /// `14n`. A row of gaps would keep its time.
    fn is_ruled(&self, names: &[&str], row: &[&str]) -> bool {
        let has_axis = names.iter().any(|name| names_an_axis(name)) || self.contents.iter().any(|kind| kind.is_time());
        let is_format = |cell: &&str| cell.strip_suffix(['s', 'd', 'n']).is_some_and(|size| size.parse::<u8>().is_ok());
        let is_rule = filled_width(row) > 0 && row.iter().all(|cell| cell.chars().all(|c| c == '-'));
        has_axis && row.len() > 1 && (is_rule || row.iter().all(is_format))
    }

    /// Data start after the last heading that comes before the first plain row of data, and not before `start`. A row
    /// with both words and values counts as data, so that it is read or reported, and not passed over.
    pub fn first_data_row(&self, rows: &[Vec<&str>], start: usize, options: &ReadOptions) -> usize {
        let plain = start + self.first_plain_row(&rows[start..]);
        let last_heading = rows[start..plain].iter().rposition(|row| self.is_heading(row));
        let mut first = start + last_heading.map_or(0, |heading| heading + 1);
        let is_named = first > 0 || rows[0].iter().any(|name| names_an_axis(name));
        if let Some([names, next]) = rows.get(first.max(1) - 1..=first.max(1))
            && is_named
            && self.is_ruled(names, next)
        {
            first = first.max(1) + 1;
        }
        let numeric = || self.typed().filter(|&column| self.contents[column] == Content::Numbers);
        // Under a header, `about 12` is a bad first value and not a second header.
        let holds_a_number = |row: &Vec<&str>| numeric().all(|column| cell(row, column).split(' ').any(is_number));
        let is_header = |row: &Vec<&str>| row.len() == self.contents.len() && !self.has_value(row);
        if first > 1 && options.header.is_none() && holds_a_number(&rows[first - 1]) && is_header(&rows[first - 2]) {
            first -= 1;
        }
        // A title with nothing where the values are, as a spreadsheet pads it.
        let is_bare = |row: &Vec<&str>| !self.has_value(row) && filled_width(row) > 0;
        while rows[..first].last().is_none_or(|above| filled_width(above) <= 1) && rows.get(first).is_some_and(is_bare)
        {
            first += 1;
        }
        // A word that keeps coming, as `LOD` does, stands for readings.
        if first > 2 && rows[first - 1] == rows[first - 2] && rows[first - 1].concat().starts_with(char::is_alphabetic)
        {
            first = rows[..first].iter().rposition(|row| *row != rows[first - 1]).map_or(1, |heading| heading + 1);
        }
        first
    }

    /// Whether a row above the data is wide enough to be their header.
    pub fn is_spanned_by(&self, row: &[&str]) -> bool {
        let numeric = self.contents.iter().filter(|&&content| content == Content::Numbers).count();
        filled_width(row) + 1 >= numeric.max(2)
    }
}

/// Whether a first row of numbers holds names all the same.
pub(super) fn are_names(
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
        return Ok(is_scale(top, below, note));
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

/// Whether a first row holds years, wavelengths or the like: it runs one way, and is unlike the rows below.
fn is_scale(top: &[&str], below: &[Vec<&str>], note: &dyn Fn(String)) -> bool {
    let labels = top.iter().take_while(|cell| !is_number(cell)).count();
    let numbers = |row: &[&str]| -> Vec<f64> {
        row.iter().skip(labels).filter_map(|cell| Decimal::ALL.iter().find_map(|mark| mark.parse(cell))).collect()
    };
    let runs_one_way = |row: &[f64]| row.is_sorted_by(|a, b| a < b) || row.is_sorted_by(|a, b| a > b);
    let (scale, rows) = (numbers(top), Vec::from_iter(below.iter().take(64).map(|row| numbers(row))));
    if scale.len() < 3 || labels + scale.len() < top.len() || !runs_one_way(&scale) {
        return false;
    }
    let values = rows.concat();
    let [[least, most], [lowest, highest]] = [&scale, &values].map(|all| range(all.iter().copied()));
    let fractions = values.iter().filter(|value| value.fract() != 0.0).count();
    let is_whole = !has_fractions(&[top.to_vec()]);
    let are_years = is_whole && least >= 1800.0 && most <= 2200.0 && most - least + 1.0 == scale.len() as f64;
    let is_unlike = is_whole && 2 * fractions > values.len();
    let is_alone = scale.len() >= 8 && !rows.iter().any(|row| runs_one_way(row));
    let is_scale = (are_years && !rows.iter().all(|row| runs_one_way(row)))
        || (is_unlike && (scale.len() >= 8 || top[0].is_empty()))
        || (is_alone && rows.len() > 1 && (most < lowest || least > highest));
    if is_scale {
        note("its first row, which runs one way, is read as column names; give --header no if it is data".into());
    } else if is_alone || (is_unlike && labels > 0) {
        note("its first row runs one way, but is read as data; give --header yes if it names the columns".into());
    }
    is_scale
}

fn is_units(row: &[&str]) -> bool {
    let filled = || row.iter().filter(|cell| !cell.is_empty());
    !filled().any(|cell| names_an_axis(cell))
        && 2 * filled().filter(|cell| reads_as_unit(cell)).count() >= filled().count()
}

/// Whether a flag asks for a column of this name.
fn is_wanted(name: &str, options: &ReadOptions) -> bool {
    options.names().any(|wanted| same_name(name, wanted) || names_without_unit(name, wanted))
}

pub(super) fn has_wanted_name(line: &Line<'_>, options: &ReadOptions) -> bool {
    line.contents().into_iter().any(|name| is_wanted(name, options))
}

/// The header and the lines of units below it. It is the line with a wanted column, or else the last of the fullest
/// that is not units. NumPy and MATLAB write it as a `comment`. A header has a cell fewer than the data's `width`
/// only above `row_labels`, as R writes it.
pub(super) fn header<'a>(
    headings: &[Line<'a>],
    comment: Option<Line<'a>>,
    (width, row_labels): (usize, bool),
    options: &ReadOptions,
) -> Vec<Line<'a>> {
    if options.header == Some(false) {
        return Vec::new();
    }
    let least = width - usize::from(row_labels || width > 2 || options.header == Some(true));
    let spans = |line: &&Line<'_>| line.contents().len() >= least;
    let fullness = |line: &&Line<'_>| line.contents().iter().filter(|cell| !cell.is_empty()).count().min(width);
    let needed = if row_labels || width == 1 || options.header == Some(true) { 1 } else { width.div_ceil(2).max(2) };
    let is_full =
        |line: &&Line<'_>| fullness(line) >= needed || (line.contents()[0].is_empty() && 2 * fullness(line) >= width);
    // A sentence that spaces divide has any number of cells.
    let is_names = |line: &&Line<'_>| {
        line.delimiter != Delimiter::Space || line.contents().len() <= width || options.header == Some(true)
    };
    // An instrument's settings have a value, and something else stands between them and the data.
    let last_setting = headings.iter().rfind(|line| line.contents().iter().any(|cell| is_number(cell)));
    let last_setting = last_setting.filter(|_| width == 2 && headings.last().is_some_and(|last| !spans(&last)));
    let is_setting =
        |line: &&Line<'_>| line.text.starts_with('@') || last_setting.is_some_and(|last| line.number <= last.number);
    let candidates: Vec<&Line<'_>> =
        headings.iter().filter(spans).filter(is_full).filter(is_names).filter(|line| !is_setting(line)).collect();
    let is_below_names = |at: usize| {
        at > 0
            && candidates[at].number == candidates[at - 1].number + 1
            && counts_from(1, candidates[at - 1].contents().into_iter().filter(|cell| is_number(cell)))
    };
    let units =
        (0..candidates.len()).rev().take_while(|&at| is_below_names(at) && is_units(&candidates[at].contents()));
    let fullest = candidates[..candidates.len() - units.count()].iter().copied().max_by_key(fullness);
    let commented =
        comment.as_ref().filter(|line| line.delimiter != Delimiter::Space && width > 1 && headings.is_empty());
    let named = comment.iter().chain(headings).filter(spans).rfind(|line| has_wanted_name(line, options));
    let Some(&header) =
        named.or(fullest).or(commented.filter(|line| !line.contents().iter().any(|cell| is_number(cell))))
    else {
        return Vec::new();
    };
    let below = headings.iter().filter(|line| line.number > header.number && line.contents().len() >= width);
    [header].into_iter().chain(below.copied()).collect()
}
