//! Giving each column its part: series, axis, groups, weights, or none.

use super::columns::{Column, Content, names_a_key, names_channels, names_without_unit, same_name};
use super::layout::Layout;
use super::{ReadOptions, axis};
use crate::error::{Error, Result, ensure};
use crate::io::array::FEW_COLUMNS;

#[derive(Default)]
pub(super) struct Roles {
    /// The columns whose numbers are read.
    pub read: Vec<usize>,
    /// Whether each of those is a series. If not, each row is a signal.
    pub are_series: bool,
    /// Whether rows are taken as signals although the table's form leaves that open.
    pub are_rows_in_doubt: bool,
    /// Whether the results are added beside them, and do not replace them.
    pub appends: bool,
    /// Those whose cells together give a row's time.
    pub axis: Vec<usize>,
    pub groups: Option<usize>,
    pub weights: Option<usize>,
    pub key: Option<RowKey>,
}

/// The column in which every row of data has a time, a position or its own number.
#[derive(Clone, Copy)]
pub(super) struct RowKey {
    pub column: usize,
    /// Whether its numbers may be names, like the chromosomes `1, 2, …, X`, since they only count and are no times.
    pub may_be_labels: bool,
}

impl RowKey {
    fn find(layout: &Layout, axis: &[usize], options: &ReadOptions) -> Option<Self> {
        let column = axis.first().copied().or(axis::has_index(layout, options).then_some(0))?;
        let found = &layout.columns[column];
        let is_time = !axis.is_empty() && (!options.time.is_empty() || axis.len() > 1 || found.content.is_time());
        let may_be_labels = !is_time && !axis::is_time_or_place(found) && found.mostly_counts;
        (is_time || found.advances).then_some(Self { column, may_be_labels })
    }
}

/// Which way the series of a table run.
#[derive(PartialEq)]
enum Orientation {
    Down,
    Across { is_in_doubt: bool },
}

impl Roles {
    pub fn assign(layout: &Layout, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let one =
            |flag: &str, wanted: &Option<String>| wanted.as_ref().map(|name| named(layout, flag, name)).transpose();
        let all = |flag: &str, wanted: &[String]| {
            wanted.iter().map(|name| named(layout, flag, name)).collect::<Result<Vec<_>>>()
        };
        let (groups, weights, read) =
            (one("--by", &options.by)?, one("--weights", &options.weights)?, all("--column", &options.column)?);
        let is_timeless = options.time == ["none"] && named(layout, "--time", "none").is_err();
        let mut axis = if is_timeless { Vec::new() } else { all("--time", &time_names(layout, options))? };
        let taken: Vec<usize> = [&read[..], &axis, groups.as_slice(), weights.as_slice()].concat();
        for (index, &column) in taken.iter().enumerate() {
            ensure!(!taken[..index].contains(&column), "{} is named twice; give it one part", layout.describe(column));
        }
        if axis.len() == 1 && layout.columns[axis[0]].content.is_time() {
            axis = axis::with_partners(layout, axis[0]);
        } else if axis.is_empty() && !options.takes_whole_rows() {
            axis = axis::find(layout, options, |column| !taken.contains(&column));
        }
        let mut roles =
            Self { are_series: true, appends: !read.is_empty(), read, axis, groups, weights, ..Self::default() };
        if !roles.appends {
            let (read, orientation) = roles.unnamed_series(layout, options, note)?;
            roles.are_series = orientation == Orientation::Down;
            roles.are_rows_in_doubt = orientation == Orientation::Across { is_in_doubt: true }
                && !options.takes_whole_rows()
                && options.signal_length != Some(read.len());
            roles.read = read;
        }
        let is_free = |key: &RowKey| !is_timeless && !roles.read.contains(&key.column) && groups != Some(key.column);
        roles.key = RowKey::find(layout, &roles.axis, options).filter(is_free);
        if is_timeless || !roles.are_series {
            roles.axis.clear();
        }
        roles.axis.retain(|column| !roles.read.contains(column));
        Ok(roles)
    }

    /// The columns to read where the user names none, and which way the series run.
    fn unnamed_series(
        &self,
        layout: &Layout,
        options: &ReadOptions,
        note: &dyn Fn(String),
    ) -> Result<(Vec<usize>, Orientation)> {
        let (numbers, chosen) = self.candidates(layout, options)?;
        if options.columns || (chosen.len() == 1 && !options.image) {
            return Ok((chosen, Orientation::Down));
        }
        let (has_axis, is_few) = (!self.axis.is_empty(), chosen.len() < FEW_COLUMNS);
        // Rows that are as long as the model's signals are such signals.
        let may_run_down = |count: usize| layout.is_tall() && options.signal_length != Some(count);
        let row_length = if layout.has_names { chosen.len() } else { numbers.len() };
        let runs_down = options.runs_down() || (has_axis && is_few && may_run_down(row_length));
        let as_rows = |read: Vec<usize>, is_in_doubt: bool| Ok((read, Orientation::Across { is_in_doubt }));
        let axis = self.axis.first().map(|&axis| &layout.columns[axis]);
        let is_measured = axis.is_some_and(|axis| axis.content == Content::Numbers && !axis.counts);
        if !layout.has_names {
            return match runs_down || (is_measured && may_run_down(row_length)) {
                true => Ok((chosen, Orientation::Down)),
                false => as_rows(whole_rows(layout, options, &numbers)?, has_axis && layout.is_tall()),
            };
        }
        if options.takes_whole_rows() {
            return as_rows(chosen, false);
        }
        let Some((stem, family)) = family(layout, &chosen) else {
            if has_axis && (options.runs_down() || options.signal_length != Some(chosen.len())) {
                return Ok((measured_columns(layout, &self.axis, chosen, note), Orientation::Down));
            }
            ensure!(
                !is_few && !has_axis && !runs_down,
                "has several columns of numbers ({}); name one or more with --column, give --columns for all, or --rows if each row is a signal",
                list(layout, &chosen)
            );
            return as_rows(chosen, true);
        };
        let is_timed = axis.is_some_and(axis::tells_time);
        let are_channels = names_channels(stem, is_timed);
        let follows_axis = (has_axis && are_channels) || (is_measured && !is_timed);
        let follows_index = is_few && are_channels && axis::has_index(layout, options);
        if runs_down || ((follows_axis || follows_index) && may_run_down(family.len())) {
            let is_series =
                |column: &usize| family.binary_search(column).is_ok() || chosen.binary_search(column).is_ok();
            return Ok((
                measured_columns(layout, &self.axis, (0..layout.width).filter(is_series).collect(), note),
                Orientation::Down,
            ));
        }
        for &column in chosen.iter().filter(|column| family.binary_search(column).is_err()) {
            let column = layout.describe(column);
            note(format!("{column} is not taken as part of the signals; give --rows or --columns if it is"));
        }
        as_rows(family, !is_few && (are_channels || (is_timed && layout.is_tall())))
    }

    /// The columns of numbers that have no part, and those of them that are no axis either.
    fn candidates(&self, layout: &Layout, options: &ReadOptions) -> Result<(Vec<usize>, Vec<usize>)> {
        let (columns, has_index) = (&layout.columns, axis::has_index(layout, options));
        let is_free = |column: &usize| ![self.groups, self.weights].contains(&Some(*column));
        let mut numbers: Vec<usize> =
            (0..layout.width).filter(|&column| layout.holds_numbers(column)).filter(is_free).collect();
        numbers.retain(|&column| {
            !(has_index && column == 0 && (1..layout.width).any(|other| layout.holds_numbers(other)))
        });
        let is_counter =
            |column: usize| column == 0 && columns[0].counts && layout.is_tall() && options.index.is_none();
        let is_axis = |column: usize| {
            self.axis.contains(&column)
                || axis::is_labelled_axis(&columns[column])
                || (is_counter(column) && !self.axis.is_empty())
        };
        let mut chosen: Vec<usize> = numbers.iter().copied().filter(|&column| !is_axis(column)).collect();
        if chosen.is_empty() && !self.axis.is_empty() {
            // The columns beside the axis are all gaps, which does not make the axis a series.
            chosen = (0..layout.width).filter(|&column| columns[column].is_named_but_empty()).filter(is_free).collect();
        }
        if options.takes_whole_rows() || chosen.is_empty() {
            ensure!(!numbers.is_empty(), "has no column of numbers to denoise; name one with --column");
            let is_given_time = !options.time.is_empty() && numbers.iter().all(|column| self.axis.contains(column));
            ensure!(!is_given_time, "has no column of numbers beside its time; name one with --column");
            chosen.clone_from(&numbers);
        }
        Ok((numbers, chosen))
    }
}

/// Of these columns, those that hold measurements. The others are named as keys, or stand before the axis and count the
/// rows or number their groups.
fn measured_columns(layout: &Layout, axis: &[usize], columns: Vec<usize>, note: &dyn Fn(String)) -> Vec<usize> {
    let labels_rows = |&column: &usize| {
        let Column { name, counts, is_sorted, progress, .. } = &layout.columns[column];
        let numbers_groups = *is_sorted && 0.0 < *progress && *progress < 0.1;
        let is_before_axis = axis.first().is_some_and(|&axis| column < axis);
        names_a_key(name) || (is_before_axis && (*counts || numbers_groups))
    };
    let (labels, measured): (Vec<usize>, Vec<usize>) = columns.iter().copied().partition(labels_rows);
    if measured.is_empty() {
        return columns;
    }
    if !labels.is_empty() {
        note(format!(
            "taken as labels of the rows, and not as series: {}; give --columns for all",
            list(layout, &labels)
        ));
    }
    measured
}

/// A name that is no column's may list several.
fn time_names(layout: &Layout, options: &ReadOptions) -> Vec<String> {
    let parts = |name: &String| match named(layout, "--time", name) {
        Ok(_) => vec![name.clone()],
        Err(_) => name.split(',').map(String::from).collect(),
    };
    options.time.iter().flat_map(parts).collect()
}

/// The columns of a table without names whose rows are signals.
fn whole_rows(layout: &Layout, options: &ReadOptions, numbers: &[usize]) -> Result<Vec<usize>> {
    let is_suspect = layout.columns[0].counts && layout.opening_rows >= if layout.has_fractions { 4 } else { 8 };
    ensure!(
        !is_suspect || options.rows || options.index.is_some(),
        "its first column counts the rows, so it could be an index, an axis or data; give --index yes, --columns or --index no"
    );
    // With no name to vouch for it, text among the numbers is a mistake to report.
    let last = if layout.opening_rows < 3 { layout.width - 1 } else { numbers[numbers.len() - 1] };
    Ok((numbers[0]..=last).collect())
}

/// The columns whose names run like `p0, p1, p2`, if any others are few, and what those start with.
fn family<'a>(layout: &'a Layout, chosen: &[usize]) -> Option<(&'a str, Vec<usize>)> {
    let name = |column: usize| layout.columns[column].name.as_str();
    let stem = |column: usize| {
        name(column)
            .split(['(', '['])
            .next()
            .unwrap_or("")
            .trim()
            .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
    };
    let is_numbered =
        |column: usize| name(column)[stem(column).len()..].starts_with(|c: char| c.is_ascii_digit() || c == '.');
    let middle = stem(chosen[chosen.len() / 2]);
    let (members, others): (Vec<usize>, Vec<usize>) =
        chosen.iter().partition(|&&column| stem(column) == middle && is_numbered(column));
    let is_family = (members.len() >= 3 || middle.is_empty() || others.is_empty() && middle.len() > 1)
        && members.len() > 2 * others.len();
    // A column of the family that holds no numbers is a mistake to report.
    let span = || {
        (members[0]..=members[members.len() - 1]).filter(|column| !others.contains(column) && stem(*column) == middle)
    };
    is_family.then(|| (middle.trim_end_matches([' ', '_', '-']), span().collect()))
}

fn named(layout: &Layout, flag: &str, wanted: &str) -> Result<usize> {
    let all: Vec<usize> = (0..layout.width).collect();
    let matching = |same: fn(&str, &str) -> bool| {
        all.iter().copied().filter(|&column| same(&layout.columns[column].name, wanted)).collect::<Vec<_>>()
    };
    let tests = [|a: &str, b: &str| a == b, same_name, names_without_unit];
    match tests.into_iter().map(matching).find(|found| !found.is_empty()).unwrap_or_default()[..] {
        [column] => Ok(column),
        [first, second, ..] => Err(Error::Invalid(format!(
            "columns {} and {} are both called `{wanted}`; give {flag} a number",
            first + 1,
            second + 1
        ))),
        [] => wanted
            .trim_start_matches("column ")
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=layout.width).contains(number))
            .map(|number| number - 1)
            .ok_or_else(|| {
                let names = if layout.has_names {
                    format!("one of {}, or ", list(layout, &all))
                } else {
                    "(as it has no header) ".into()
                };
                let garbled = if wanted.is_ascii() { "" } else { "; if those names look garbled, give --encoding" };
                Error::Invalid(format!(
                    "has no column `{wanted}`; give {flag} {names}a number from 1 to {}{garbled}",
                    layout.width
                ))
            }),
    }
}

fn list(layout: &Layout, columns: &[usize]) -> String {
    let names: Vec<String> =
        columns.iter().take(12).map(|&column| format!("`{}`", layout.columns[column].name.escape_debug())).collect();
    names.join(", ") + if columns.len() > 12 { ", …" } else { "" }
}
