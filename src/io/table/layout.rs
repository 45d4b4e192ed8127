//! Finding where a table's data start, what its columns are called, and what they hold.

use super::columns::{Column, Content, counts_from, same_name};
use super::dialect::{heart, opening};
use super::headings::{Pattern, are_names, has_wanted_name, header};
use super::numbers::{Missing, has_fractions, is_meant_as_number, is_number};
use super::text::{Line, Lines, cell, filled_width};
use super::{Delimiter, ReadOptions};
use crate::error::{Error, Result, ensure};

pub(super) struct Layout {
    /// The line of the first row that the form of the table was judged by.
    pub first_line: usize,
    /// The line below the header, or without one below the title. A row there whose label starts like a comment may
    /// be data too.
    pub body_start: usize,
    /// The numbers of the header's line and of the lines of units below it.
    pub heading_lines: Vec<usize>,
    pub has_names: bool,
    /// Whether the file's format makes the first column its axis.
    pub starts_with_axis: bool,
    pub width: usize,
    /// The header's cells: one fewer than the width where R has left the row names without a heading.
    pub header_width: usize,
    /// The empty cells that a line may end in.
    pub trailing: usize,
    pub columns: Vec<Column>,
    pub opening_rows: usize,
    /// Whether any opening number has a fraction.
    pub has_fractions: bool,
    /// Whether a blank line follows every row.
    pub is_double_spaced: bool,
}

impl Layout {
    pub fn detect(
        text: &str,
        delimiter: Delimiter,
        options: &ReadOptions,
        missing: &Missing,
        note: &dyn Fn(String),
    ) -> Result<Self> {
        let lines = opening(text, delimiter, options);
        let rows: Vec<Vec<&str>> = lines.iter().map(Line::contents).collect();
        let contents = contents(heart(&rows), missing);
        let has_time = contents.iter().any(|content| content.is_time());
        ensure!(
            contents.contains(&Content::Numbers) || (has_time && contents.contains(&Content::Nothing)),
            "has no column of numbers; check that it is the right file, and give --delimiter or --skip-lines if it is"
        );
        let by_majority = Pattern { contents: contents.clone(), missing };
        let start = by_majority.below_certain_header(&rows, options);
        let start = if start == 0 { by_majority.below_settings(&rows, &lines).unwrap_or(0) } else { start };
        let pattern = by_majority.with_labels_as_text(&rows[start..]);
        let mut first = pattern.first_data_row(&rows, start, options);
        let is_headed = first > 0 && pattern.is_spanned_by(&rows[first - 1]);
        match (options.header, rows[first..].split_first()) {
            (Some(true), _) if !is_headed => first += 1,
            (Some(false), _) if first == 1 && is_headed => first = 0,
            (None, Some((top, below))) if !is_headed && !below.is_empty() => {
                let is_header = are_names(&top[..filled_width(top)], below, options, note)?
                    || by_majority.is_numbered_header(&rows[first..], lines[first].number)?;
                first += usize::from(is_header);
            }
            _ => {}
        }
        ensure!(first < rows.len(), "has a header but no rows of data; give a file with data in it");
        // Any footer is left out of the rows that the columns are judged by.
        let is_typical = |row: &Vec<&str>| !pattern.is_prose(row) && !pattern.is_word(row, 0);
        let end = rows.iter().rposition(is_typical).unwrap_or(0).max(first) + 1;
        let data = &rows[first..end];
        let filled = data.iter().map(|row| filled_width(row).min(contents.len())).max().unwrap_or(0).max(1);

        let above = Lines::new(text, delimiter).take_while(|line| line.number < lines[first].number);
        let comments = above.filter(|line| line.number > options.skip_lines && line.is_comment());
        let comments = comments.map(|line| line.uncommented());
        let could_be_header = |line: &Line<'_>| {
            let cells = line.contents();
            // A line such as `#1,5` or `#a,0.5` is a labelled row, and no header.
            let is_labelled_row = !pattern.contents[0].is_typed() && cells.iter().any(|cell| is_number(cell));
            filled_width(&cells) == filled && !is_labelled_row && !has_fractions(&[cells])
        };
        let asked_for = comments.clone().filter(could_be_header).filter(|line| has_wanted_name(line, options)).last();
        let comment = asked_for.or(comments.last().filter(could_be_header));
        let row_labels = filled > 1
            && (data.iter().all(|row| !is_number(row[0])) && (delimiter == Delimiter::Space || !contents[0].is_time())
                || counts_from(1, data.iter().map(|row| row[0])));
        let headings = header(&lines[..first], comment, (filled, row_labels), options);
        headings.first().map_or(Ok(()), |header| ensure_no_row_of_data(header, &lines))?;
        let mut names = headings.first().map(Line::contents).unwrap_or_default();
        let unheaded_index = row_labels && names.len() + 1 == filled && !names.is_empty();
        names.truncate(filled_width(&names));
        let width = filled.max(names.len());
        if delimiter == Delimiter::Comma && options.delimiter.is_none() && !unheaded_index {
            ensure_whole_cells(&names, data)?;
        }
        if unheaded_index {
            names.insert(0, "");
        }
        let is_commented =
            headings.first().zip(comment).is_some_and(|(header, comment)| header.number == comment.number);
        // In a commented header that spaces divide, the comment's mark is a cell too.
        let has_mark_cell = is_commented && delimiter == Delimiter::Space && headings[0].text.starts_with([' ', '\t']);
        let describe = |column: usize| {
            let cells: Vec<&str> = data.iter().map(|row| cell(row, column)).collect();
            let has_labels = pattern.contents.get(column) != contents.get(column);
            let content = match contents.get(column).copied().unwrap_or(Content::Nothing) {
                _ if has_labels => Content::of(cells.iter().copied(), missing),
                Content::Nothing if !cell(&names, column).is_empty() => {
                    first_content(text, &lines[first], column, missing)
                }
                content => content,
            };
            Column { has_labels, ..Column::new(cell(&names, column), content, &cells) }
        };
        let last_above = headings.first().or(lines[..first].last()).map_or(options.skip_lines, |line| line.number);
        let lengths = headings.iter().map(|line| line.contents().len()).chain([contents.len()]);
        Ok(Self {
            first_line: lines[first].number,
            body_start: last_above + 1,
            heading_lines: headings.iter().map(|line| line.number).collect(),
            has_names: !headings.is_empty(),
            starts_with_axis: false,
            width,
            header_width: (width + usize::from(has_mark_cell)) - usize::from(unheaded_index),
            trailing: lengths.max().unwrap_or(0).saturating_sub(width),
            columns: (0..width).map(describe).collect(),
            opening_rows: data.len(),
            has_fractions: has_fractions(data),
            is_double_spaced: (width == 1 || data.len() >= 8)
                && lines[first..end].windows(2).all(|pair| pair[1].number > pair[0].number + 1),
        })
    }

    pub fn describe(&self, column: usize) -> String {
        match self.columns[column].name.as_str() {
            "" => format!("column {}", column + 1),
            name => format!("column {} (`{}`)", column + 1, name.escape_debug()),
        }
    }

    /// Its name, or else its number.
    pub fn label(&self, column: usize) -> String {
        Some(self.columns[column].name.clone()).filter(|name| !name.is_empty()).unwrap_or_else(|| self.describe(column))
    }

    pub fn holds_numbers(&self, column: usize) -> bool {
        self.columns[column].content == Content::Numbers
    }

    pub fn is_tall(&self) -> bool {
        self.opening_rows >= 8 && self.opening_rows > self.width
    }

    pub fn unused_name(&self, stem: &str) -> String {
        let mut candidates = (1..).map(|count| if count == 1 { stem.to_string() } else { format!("{stem}_{count}") });
        candidates.find(|name| self.columns.iter().all(|column| !same_name(&column.name, name))).unwrap_or_default()
    }
}

/// A line of numbers below another like it is no header, although the rows further down are unlike both.
fn ensure_no_row_of_data(header: &Line<'_>, lines: &[Line<'_>]) -> Result<()> {
    let is_alike = |line: &Line<'_>| {
        let cells = line.contents();
        cells.len() == header.contents().len() && cells.len() > 1 && cells.into_iter().all(is_number)
    };
    let above = lines.iter().rfind(|line| line.number < header.number);
    ensure!(
        !(is_alike(header) && above.is_some_and(is_alike)),
        "the rows up to row {0} are unlike those below them; make them alike, or give --skip-lines {0} if they are no data",
        header.number
    );
    Ok(())
}

/// A decimal comma without quotes gives a row more cells than there are names.
fn ensure_whole_cells(names: &[&str], data: &[Vec<&str>]) -> Result<()> {
    let is_digits = |cell: &str| !cell.is_empty() && cell.trim_start_matches('-').bytes().all(|c| c.is_ascii_digit());
    let is_split =
        |row: &&Vec<&str>| row.len() == names.len() + 1 && row.iter().rev().take(2).all(|cell| is_digits(cell));
    let is_padded = |row: &&Vec<&str>| row[names.len()].len() > 1 && row[names.len()].starts_with('0');
    let Some(row) = data.iter().filter(is_split).find(is_padded).filter(|_| !names.is_empty()) else { return Ok(()) };
    Err(Error::Invalid(format!(
        "its rows have a cell more than its header, as if `{}` were one number; put such numbers in quotes, or give --delimiter comma if they are two",
        row[names.len() - 1..].join(",")
    )))
}

/// What each cell of the usual row holds.
fn contents(rows: &[Vec<&str>], missing: &Missing) -> Vec<Content> {
    let mut body: Vec<&Vec<&str>> = rows.iter().collect();
    if body.iter().any(|row| row.iter().any(|cell| is_number(cell))) {
        body.retain(|row| row.iter().any(|cell| is_meant_as_number(cell)));
    }
    let mut widths: Vec<usize> = body.iter().map(|row| row.len()).collect();
    widths.sort_unstable();
    let usual = widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0]);
    (0..usual).map(|column| Content::of(body.iter().map(|row| cell(row, column)), missing)).collect()
}

/// For a column that is empty in the rows that the others were judged by.
fn first_content(text: &str, first: &Line<'_>, column: usize, missing: &Missing) -> Content {
    let rows = Lines::new(text, first.delimiter).filter(|line| line.number >= first.number && line.has_content());
    Content::of(rows.map(|line| cell(&line.contents(), column)).filter(|cell| !cell.is_empty()).take(16), missing)
}
