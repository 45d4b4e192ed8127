//! Finding the columns that say when or where each row was measured.

use super::ReadOptions;
use super::column::{Column, Content};
use super::layout::Layout;
use super::names::{COUNTERS, PLACES, TIMES, names_an_order, same_name};
use crate::io::array::FEW_COLUMNS;

const CALENDAR: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];

/// Dates and positions that are written as numbers.
pub(super) fn is_labelled_axis(column: &Column) -> bool {
    column.is_sorted && [&TIMES[..], &COUNTERS].concat().contains(&column.word().as_str())
}

/// `T` is more often a temperature.
pub(super) fn tells_time(column: &Column) -> bool {
    column.content.is_time()
        || (TIMES.contains(&column.word().as_str()) && !column.name.starts_with("T ") && column.name != "T")
}

pub(super) fn is_time_or_place(column: &Column) -> bool {
    tells_time(column) || PLACES.contains(&column.word().as_str())
}

/// Whether the rows may be sorted by it unasked.
pub(super) fn gives_order(layout: &Layout, at: usize) -> bool {
    let (column, leads) = (&layout.columns[at], at == 0 || (at == 1 && layout.columns[0].name.is_empty()));
    let is_of_birth = ["birth", "born", "dob"].iter().any(|word| column.name.to_lowercase().contains(word));
    (leads && column.content.is_time() && !is_of_birth) || names_an_order(&column.name)
}

/// Whether the first column only labels the rows, by its heading or as the user says.
pub(super) fn has_index(layout: &Layout, options: &ReadOptions) -> bool {
    let (first, names) = (&layout.columns[0], ["", "index", "unnamed: 0", "#", "id", "row"]);
    let is_headed_so = || {
        names.iter().any(|name| same_name(name, &first.name))
            && (first.counts || !first.name.is_empty() || !layout.columns[1].name.is_empty())
    };
    layout.width > 1 && layout.holds_numbers(0) && options.index.unwrap_or_else(|| layout.has_names && is_headed_so())
}

/// The first column of numbers, if the table is tall and that only rises or only falls. The rows of a wide table may
/// be signals that were sorted, so there it must do so steadily.
pub(super) fn leading_axis(layout: &Layout, options: &ReadOptions) -> Option<usize> {
    let first = (usize::from(has_index(layout, options))..layout.width).find(|&column| layout.holds_numbers(column))?;
    let column = &layout.columns[first];
    let is_series =
        |other: &Column| other.content == Content::Numbers || (column.advances && other.is_named_but_empty());
    let is_alone = !layout.columns[first + 1..].iter().any(is_series);
    let is_first = first == 0 || !layout.columns[..first].iter().any(|before| before.content.is_time());
    let is_axis = column.is_sorted && column.progress >= 0.1 && layout.opening_rows >= 8 && is_first && !is_alone;
    (is_axis && layout.is_tall() && (column.is_steady || layout.width < FEW_COLUMNS) && options.index != Some(false))
        .then_some(first)
}

/// A date with the time of day beside it, or a year with the month, day and so on.
pub(super) fn with_partners(layout: &Layout, column: usize) -> Vec<usize> {
    let content = |column: usize| layout.columns.get(column).map(|column| column.content);
    let field = |(next, word): (usize, &str)| {
        let anywhere = || layout.columns.iter().position(|found| next > column && same_name(&found.name, word));
        layout.columns.get(next).filter(|found| found.word() == word).map(|_| next).or_else(anywhere)
    };
    match layout.columns[column].content {
        Content::Dates if content(column + 1) == Some(Content::Clocks) && !layout.columns[column].has_clock => {
            vec![column, column + 1]
        }
        Content::Clocks
            if column > 0 && content(column - 1) == Some(Content::Dates) && !layout.columns[column - 1].has_clock =>
        {
            vec![column - 1, column]
        }
        _ => std::iter::once(column).chain((column..).zip(CALENDAR).map_while(field).skip(1)).collect(),
    }
}

/// The likeliest axis among the columns that are `free`. It is empty if there is none.
pub(super) fn find(layout: &Layout, options: &ReadOptions, free: impl Fn(usize) -> bool) -> Vec<usize> {
    let first =
        |test: &dyn Fn(usize, &Column) -> bool| (0..layout.width).find(|&at| free(at) && test(at, &layout.columns[at]));
    let is_named = |column: &Column| is_time_or_place(column) || COUNTERS.contains(&column.word().as_str());
    let is_number = |column: &Column| column.content == Content::Numbers;
    let found = first(&|at, _| at == 0 && layout.starts_with_axis)
        .or_else(|| first(&|_, column| column.content.is_time()))
        .or_else(|| first(&|at, column| is_number(column) && with_partners(layout, at).len() > 1))
        .or_else(|| {
            first(&|_, column| is_number(column) && tells_time(column) && column.is_sorted && column.progress > 0.0)
        })
        .or_else(|| first(&|_, column| is_number(column) && is_named(column) && column.progress >= 0.9))
        .or_else(|| leading_axis(layout, options).filter(|&column| free(column)))
        .or_else(|| first(&|_, column| is_number(column) && tells_time(column) && !column.is_sorted));
    let columns = found.map(|column| with_partners(layout, column)).unwrap_or_default();
    if columns.iter().all(|&column| free(column)) { columns } else { Vec::from_iter(found) }
}
