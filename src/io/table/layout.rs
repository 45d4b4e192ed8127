//! Finding where a table's data start, what its columns are called, and what they hold.

use super::dialect::{below_headings, opening};
use super::lines::{Line, Lines};
use super::number::{Decimal, is_meant_as_number, is_missing, is_number};
use super::{Delimiter, ReadOptions};
use crate::error::{Error, Result, ensure};

pub(super) struct Column {
    /// Empty if it has none.
    pub name: String,
    pub holds_numbers: bool,
    /// In the opening rows: whether it never falls, and whether it counts up from 0 or 1.
    pub rises: bool,
    pub counts: bool,
}

pub(super) struct Layout {
    pub first_line: usize,
    pub header_line: Option<usize>,
    pub width: usize,
    /// The header's cells: one fewer than the width where R has left the row names without a heading.
    pub header_width: usize,
    pub columns: Vec<Column>,
    pub opening_rows: usize,
    /// Whether any opening number has a fraction.
    pub has_fractions: bool,
}

/// Without its trailing empty cells.
fn filled_width(row: &[&str]) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

fn counts_from<'a>(start: usize, cells: impl IntoIterator<Item = &'a str>) -> bool {
    cells.into_iter().zip(start..).all(|(cell, count)| cell.parse() == Ok(count))
}

fn cell<'a>(row: &[&'a str], column: usize) -> &'a str {
    row.get(column).copied().unwrap_or("")
}

pub(super) fn same_name(a: &str, b: &str) -> bool {
    let words = |name: &str| {
        name.to_lowercase()
            .split(|c: char| c.is_whitespace() || c == '_')
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    };
    words(a) == words(b)
}

impl Layout {
    pub fn detect(text: &str, delimiter: Delimiter, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let lines = opening(text, delimiter, options);
        let rows: Vec<Vec<&str>> = lines.iter().map(Line::contents).collect();
        let mut body: Vec<&Vec<&str>> = below_headings(&rows).iter().collect();
        if body.iter().any(|row| row.iter().any(|cell| is_number(cell))) {
            body.retain(|row| row.iter().any(|cell| is_meant_as_number(cell)));
        }
        let usual = |widths: &mut Vec<usize>| {
            widths.sort_unstable();
            widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
        };
        let cells_per_row = usual(&mut body.iter().map(|row| row.len()).collect());
        let holds_numbers = |column: usize| {
            let cells = body.iter().map(|row| cell(row, column)).filter(|cell| !cell.is_empty());
            let (numbers, all) = cells.fold((0, 0), |(numbers, all), cell| {
                (numbers + usize::from(is_number(cell) || is_missing(cell)), all + 1)
            });
            numbers > 0 && 2 * numbers >= all
        };
        let numeric: Vec<usize> = (0..cells_per_row).filter(|&column| holds_numbers(column)).collect();
        ensure!(
            !numeric.is_empty(),
            "has no column of numbers; check that it is the right file, and give --delimiter or --skip-lines if it is"
        );

        let first = first_data_row(&rows, &numeric, options, note)?;
        ensure!(first < rows.len(), "has a header but no rows of data; give a file with data in it");
        let filled = rows[first..].iter().map(|row| filled_width(row).min(cells_per_row)).max().unwrap_or(0);
        let comments = Lines::new(text, delimiter)
            .take_while(|line| line.number < lines[first].number)
            .filter(|line| !line.has_content() && !line.is_blank());
        let comment = comments
            .last()
            .map(|line| line.uncommented())
            .filter(|line| line.contents().len() == filled && options.column.is_some());
        let header = header(&lines[..first], comment, filled, options);

        let mut names = header.map(|line| line.contents()).unwrap_or_default();
        names.truncate(filled_width(&names));
        let labels_rows = rows[first..].iter().all(|row| !is_number(row[0]))
            || counts_from(1, rows[first..].iter().map(|row| row[0]));
        let unheaded_index = !names.is_empty()
            && names.len() + 1 == filled
            && header.is_some_and(|line| labels_rows && line.contents().len() < filled);
        let width = filled.max(names.len());
        if unheaded_index {
            names.insert(0, "");
        }
        // In a commented header that spaces divide, the comment's mark is a cell too.
        let has_mark_cell = delimiter == Delimiter::Space
            && header.is_some_and(|line| {
                Some(line.number) == comment.map(|line| line.number) && line.text.starts_with([' ', '\t'])
            });
        let describe = |column: usize| {
            let cells = || rows[first..].iter().map(|row| cell(row, column));
            let value = |cell: &str| Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell));
            Column {
                name: cell(&names, column).replace("\"\"", "\""),
                holds_numbers: numeric.contains(&column),
                rises: cells().map(value).is_sorted() || cells().rev().map(value).is_sorted(),
                counts: counts_from(0, cells()) || counts_from(1, cells()),
            }
        };
        Ok(Self {
            first_line: lines[first].number,
            header_line: header.map(|line| line.number),
            width,
            header_width: (width + usize::from(has_mark_cell)) - usize::from(unheaded_index),
            columns: (0..width).map(describe).collect(),
            opening_rows: rows.len() - first,
            has_fractions: has_fractions(&rows[first..]),
        })
    }

    pub fn describe(&self, column: usize) -> String {
        match self.columns[column].name.as_str() {
            "" => format!("column {}", column + 1),
            name => format!("column {} (`{}`)", column + 1, name.escape_debug()),
        }
    }

    pub fn is_text_from(&self, column: usize) -> bool {
        self.columns.iter().skip(column).all(|column| !column.holds_numbers)
    }

    pub fn unused_name(&self, stem: &str) -> String {
        let mut candidates = (1..).map(|count| if count == 1 { stem.to_string() } else { format!("{stem}_{count}") });
        candidates.find(|name| self.columns.iter().all(|column| !same_name(&column.name, name))).unwrap_or_default()
    }
}

fn has_fractions(rows: &[Vec<&str>]) -> bool {
    rows.iter().flatten().any(|cell| cell.contains(['.', ',']) && is_number(cell))
}

/// Data start after the last row of words that comes before the first row of numbers. A row with
/// both, below that, counts as data, so that a typing error in it is reported and not passed over.
fn first_data_row(
    rows: &[Vec<&str>],
    numeric: &[usize],
    options: &ReadOptions,
    note: &dyn Fn(String),
) -> Result<usize> {
    let all_numbers = |row: &Vec<&str>| numeric.iter().all(|&column| is_meant_as_number(cell(row, column)));
    let only_words = |row: &Vec<&str>| !numeric.iter().any(|&column| is_meant_as_number(cell(row, column)));
    let has_words = |row: &Vec<&str>| row.iter().any(|cell| !cell.is_empty()) && only_words(row);
    let steady = rows.iter().position(all_numbers).unwrap_or(rows.len());
    let mut first = rows[..steady].iter().rposition(has_words).map_or(0, |heading| heading + 1);
    // Under a header, `about 12` is a bad first value and not a second header.
    let holds_a_number = |row: &Vec<&str>| numeric.iter().all(|&column| cell(row, column).split(' ').any(is_number));
    if first > 1 && options.header.is_none() && holds_a_number(&rows[first - 1]) {
        first -= 1;
    }
    let is_headed = first > 0 && filled_width(&rows[first - 1]) + 1 >= numeric.len().max(2);
    if let Some(header) = options.header {
        return Ok(if header && !is_headed {
            first + 1
        } else if !header && first == 1 && is_headed {
            0
        } else {
            first
        });
    }
    let Some((top, below)) = rows[first..].split_first().filter(|(_, below)| !is_headed && !below.is_empty()) else {
        return Ok(first);
    };

    // pandas numbers the columns from 0, after an empty cell if it writes the index too.
    let names = &top[..filled_width(top)];
    if names.len() > 1
        && (names[0].is_empty() || !is_meant_as_number(names[0]) && is_number(below[0][0]))
        && counts_from(0, names[1..].iter().copied())
    {
        return Ok(first + 1);
    }
    if counts_from(0, names.iter().copied()) {
        let always_fractions = below.iter().flatten().all(|cell| cell.contains(['.', ',', 'e']));
        match names.len() {
            1 if always_fractions => note(
                "its first line, `0`, is read as data; give --header yes if it is a column name from pandas".into(),
            ),
            1 => {}
            2 if !always_fractions => {}
            _ if has_fractions(below) => {
                note(
                    "its first row, which counts from 0, is read as column names; give --header no if it is data"
                        .into(),
                );
                return Ok(first + 1);
            }
            _ => return Err(Error::Invalid(
                "its first row counts from 0, so it could be column names or data; give --header yes or --header no"
                    .into(),
            )),
        }
    }
    Ok(first)
}

/// Among a title, names and units: the line with the wanted column, or else the last of the fullest.
/// NumPy writes its header as a comment.
fn header<'a>(
    headings: &[Line<'a>],
    comment: Option<Line<'a>>,
    width: usize,
    options: &ReadOptions,
) -> Option<Line<'a>> {
    if options.header == Some(false) {
        return None;
    }
    let spans = |line: &&Line<'_>| line.contents().len() + 1 >= width && (line.contents().len() > 1 || width <= 2);
    let names = |line: &&Line<'_>| {
        options.column.as_ref().is_some_and(|wanted| line.contents().iter().any(|name| same_name(name, wanted)))
    };
    let fullness = |line: &&Line<'_>| line.contents().iter().filter(|cell| !cell.is_empty()).count().min(width);
    let fullest = headings.iter().filter(spans).max_by_key(fullness).filter(|line| 2 * fullness(line) >= width);
    comment.iter().chain(headings).filter(spans).rfind(names).or(fullest).copied()
}
