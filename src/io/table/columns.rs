//! Choosing the columns that hold the signals.

use super::ReadOptions;
use super::layout::{Column, Layout, same_name};
use crate::error::{Error, Result, ensure};

/// With this many named columns or more, each row is a signal whatever the names are.
const WIDE: usize = 16;

pub(super) fn choose(layout: &Layout, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Vec<usize>> {
    if let Some(wanted) = &options.column {
        return named(layout, wanted).map(|column| vec![column]);
    }
    let (columns, has_header) = (&layout.columns, layout.header_line.is_some());
    let whole_rows = options.rows || options.image;
    let mut chosen: Vec<usize> = (0..layout.width).filter(|&column| columns[column].holds_numbers).collect();
    if chosen.len() > 1 && chosen[0] == 0 && is_index(layout, options)? {
        chosen.remove(0);
    }
    if !has_header {
        // With no name to vouch for it, text among the numbers is a mistake to report.
        let last = if layout.opening_rows < 3 { layout.width - 1 } else { chosen[chosen.len() - 1] };
        return Ok((chosen[0]..=last).collect());
    }
    if !whole_rows && chosen.iter().any(|&column| !is_axis(&columns[column])) {
        chosen.retain(|&column| !is_axis(&columns[column]));
    }
    if whole_rows || chosen.len() == 1 {
        return Ok(chosen);
    }
    // Names like p0, p1, p2 mark the samples of a row. A few others beside them are labels.
    let stem = |column: usize| columns[column].name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    let middle = stem(chosen[chosen.len() / 2]);
    let (mut family, others): (Vec<usize>, Vec<usize>) =
        chosen.iter().partition(|&&column| stem(column) == middle && stem(column) != columns[column].name);
    if (family.len() >= 3 || middle.is_empty()) && family.len() > 2 * others.len() {
        others.iter().for_each(|&column| {
            note(format!("{} is not taken as part of the signals; give --rows if it is", layout.describe(column)))
        });
        // A column of the family that holds no numbers is a mistake to report.
        family = (family[0]..=family[family.len() - 1])
            .filter(|column| !others.contains(column) && stem(*column) == middle)
            .collect();
        return Ok(family);
    }
    ensure!(
        chosen.len() >= WIDE,
        "has several columns of numbers ({}); name one with --column, or give --rows if each row is a signal",
        list(layout, &chosen)
    );
    Ok(chosen)
}

fn is_index(layout: &Layout, options: &ReadOptions) -> Result<bool> {
    let first = &layout.columns[0];
    if let Some(index) = options.index {
        return Ok(index);
    }
    if layout.header_line.is_some() {
        let names = ["", "index", "unnamed: 0", "#", "id", "row"];
        return Ok(names.iter().any(|name| same_name(name, &first.name))
            && (first.counts || !first.name.is_empty() || !layout.columns[1].name.is_empty()));
    }
    let suspect = first.counts && layout.opening_rows >= if layout.has_fractions { 4 } else { 8 };
    ensure!(
        !suspect || options.rows,
        "its first column counts the rows, so it could be an index or data; give --index yes or --index no"
    );
    Ok(false)
}

/// Dates and positions that are written as numbers.
fn is_axis(column: &Column) -> bool {
    let name = column.name.to_lowercase();
    let word = name.split(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
    column.rises
        && ["year", "date", "day", "time", "timestamp", "datetime", "epoch", "t", "sample", "index"].contains(&word)
}

fn named(layout: &Layout, wanted: &str) -> Result<usize> {
    let all: Vec<usize> = (0..layout.width).collect();
    let matching = |same: fn(&str, &str) -> bool| {
        all.iter().copied().filter(|&column| same(&layout.columns[column].name, wanted)).collect::<Vec<_>>()
    };
    let exact = matching(|a, b| a == b);
    match if exact.is_empty() { matching(same_name) } else { exact }[..] {
        [column] => Ok(column),
        [first, second, ..] => Err(Error::Invalid(format!(
            "columns {} and {} are both called `{wanted}`; give --column a number",
            first + 1,
            second + 1
        ))),
        [] => wanted
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=layout.width).contains(number))
            .map(|number| number - 1)
            .ok_or_else(|| {
                let names = if layout.header_line.is_some() {
                    format!("one of {}, or ", list(layout, &all))
                } else {
                    "(as it has no header) ".into()
                };
                let garbled = if wanted.is_ascii() { "" } else { "; if those names look garbled, give --encoding" };
                Error::Invalid(format!(
                    "has no column `{wanted}`; give --column {names}a number from 1 to {}{garbled}",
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
