//! Finds where the data of a table start and what its columns are called, and holds a table together with that layout.

use std::borrow::Cow;

use super::axis::join_time_cells;
use super::columns::{ColumnSummary, MIN_PATTERN_ROWS, TableSummary, ValueKind, counts_from};
use super::dialect::{Las, detect_decimal, detect_delimiter, sample_lines, typical_rows};
use super::headings::{RowPattern, find_headings, has_wanted_name, is_numeric_header};
use super::numbers::{Affixes, Decimal, Missing, has_fraction, has_fractions, is_meant_as_number, is_number};
use super::options::ReadOptions;
use super::roles::Roles;
use super::text::{Delimiter, Line, Lines, Text, cell, filled_width};
use crate::error::{Error, Result, ensure};
use crate::io::worksheet::Worksheet;

/// The text of a table, with all that is needed to read its numbers and to write results in their place.
pub(crate) struct Table {
    pub(super) text: Text,
    /// The worksheet that the text was made from, if the file is a workbook.
    pub worksheet: Option<Worksheet>,
    pub las: Option<Las>,
    pub(super) delimiter: Delimiter,
    pub(super) decimal: Decimal,
    pub(super) layout: Layout,
    pub(super) summary: TableSummary,
    pub(super) roles: Roles,
    /// The user's options, completed by what the file itself declares.
    pub(super) options: ReadOptions,
    pub(super) missing: Missing,
    /// The line number of each row of data, once the rows are read.
    pub(super) data_lines: Vec<u32>,
    /// The currency or unit around the numbers of each column, once the rows are read.
    pub(super) affixes: Vec<Option<Affixes>>,
}

impl Table {
    /// Detects the form of a table, without reading its rows.
    pub(super) fn detect(text: Text, given: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        let las = Las::detect(&text.content)?;
        let options = las.as_ref().map_or_else(|| given.clone(), |las| las.options(given));
        let delimiter = detect_delimiter(&text.content, &options, note)?;
        let (layout, mut summary) = Layout::detect(&text.content, delimiter, &options, note)?;
        if let Some(las) = &las {
            las.name_columns(&mut summary)?;
        }
        summary.mark_numbered_runs();
        let mut table = Self {
            roles: Roles::assign(&summary, &options.for_roles(&summary)?, note)?,
            affixes: Vec::new(),
            missing: Missing::declared(&options.missing),
            data_lines: Vec::new(),
            worksheet: None,
            decimal: Decimal::Point,
            text,
            las,
            delimiter,
            layout,
            summary,
            options,
        };
        table.ensure_header_is_not_data()?;
        let mut numeric_columns = [&table.roles.values[..], table.roles.weights.as_slice()].concat();
        numeric_columns.sort_unstable();
        table.decimal = match table.options.decimal {
            Some(decimal) => decimal,
            None => detect_decimal(table.possible_data_lines(), delimiter, &numeric_columns)?,
        };
        Ok(table)
    }

    /// A lone series whose name is a fraction has most likely lost its first row to the header, unless it stands beside
    /// a named axis, as a spectrum at some concentration does.
    fn ensure_header_is_not_data(&self) -> Result<()> {
        let &[column] = &self.roles.values[..] else { return Ok(()) };
        let Some(line) = self.layout.heading_lines.first() else { return Ok(()) };
        let name = &self.summary.columns[column].name;
        let is_beside_axis = self.roles.row_key.is_some_and(|key| !is_number(&self.summary.columns[key].name));
        let is_confirmed = self.options.header.is_some() || self.options.column.contains(name);
        ensure!(
            !has_fraction(name) || is_beside_axis || is_confirmed,
            "row {line} has the number `{name}` above the series, so it could be column names or data; give --header yes or --header no"
        );
        Ok(())
    }

    /// Whether the table is a valid tab-separated file once its results are written as text.
    pub fn is_tab_separated(&self) -> bool {
        self.delimiter == Delimiter::Tab || (self.width() == 1 && !self.appends_results())
    }

    /// Whether results are added as new columns. Otherwise they replace the values.
    pub(super) fn appends_results(&self) -> bool {
        !self.options.column.is_empty()
    }

    pub(super) fn width(&self) -> usize {
        self.summary.width()
    }

    pub(super) fn lines(&self) -> Lines<'_> {
        Lines::new(&self.text.content, self.delimiter)
    }

    /// Returns the header and the lines of units.
    pub(super) fn headings(&self) -> Vec<Line<'_>> {
        let above_data = self.lines().take_while(|line| line.number < self.layout.first_data_line);
        above_data.filter(|line| self.layout.heading_lines.contains(&line.number)).collect()
    }

    /// Returns the lines that may be rows of data. Any footer is among them.
    pub(super) fn possible_data_lines(&self) -> impl Iterator<Item = Line<'_>> {
        let may_be_labelled = !self.summary.holds_numbers(0) || self.roles.groups == Some(0);
        let is_labelled_row =
            move |line: &Line<'_>| may_be_labelled && line.is_comment() && line.width() == self.width();
        let below_headings = self.lines().filter(|line| line.number >= self.layout.first_data_line);
        below_headings.filter(move |line| line.has_content() || is_labelled_row(line))
    }

    /// Whether a row has a cell in each column of numbers, and nothing beyond the last column.
    pub(super) fn fits_width(&self, line: &Line<'_>, cells: &[&str]) -> bool {
        let width = self.width();
        // Without delimiters to count, a short row does not say which of its cells is missing.
        let may_be_short = || {
            let is_needed = |column: usize| self.summary.holds_numbers(column) || self.roles.values.contains(&column);
            line.is_blank() || (line.delimiter != Delimiter::Space && !(cells.len()..width).any(is_needed))
        };
        (cells.len() >= width || may_be_short()) && cells.iter().skip(width).all(|cell| cell.is_empty())
    }

    pub(super) fn time_as_typed<'a>(&self, cells: &[&'a str]) -> Cow<'a, str> {
        join_time_cells(self.roles.axis.iter().map(|&column| cell(cells, column)))
    }
}

/// Where the parts of a table lie in its text. Lines are numbered from 1.
pub(super) struct Layout {
    /// The first line that is plainly data.
    pub first_data_line: usize,
    /// The line below the header, or else below the title. Lines from here to `first_data_line` may be data too, if
    /// their labels start like comments.
    pub body_start: usize,
    /// The header's line, and then the lines of units below it.
    pub heading_lines: Vec<usize>,
    /// The number of cells in the header. It is one less than the width where R has left the row names unnamed.
    pub header_width: usize,
    /// The number of empty cells that a line may end in.
    pub trailing_cells: usize,
    /// Whether each column mixes words with numbers that are only labels, like the doses `control, 5, 10`.
    pub has_labels: Vec<bool>,
    /// Whether a blank line follows every row.
    pub is_double_spaced: bool,
}

impl Layout {
    /// Detects the layout from the first lines of the text, and summarises the columns.
    fn detect(
        text: &str,
        delimiter: Delimiter,
        options: &ReadOptions,
        note: &dyn Fn(String),
    ) -> Result<(Self, TableSummary)> {
        let missing = &Missing::declared(&options.missing);
        let lines = sample_lines(text, delimiter, options);
        let rows = Vec::from_iter(lines.iter().map(Line::contents));
        let kinds = column_kinds(typical_rows(&rows), missing);
        let has_time = kinds.iter().any(|kind| kind.is_time());
        ensure!(
            kinds.contains(&ValueKind::Number) || (has_time && kinds.contains(&ValueKind::Empty)),
            "has no column of numbers; check that it is the right file, and give --delimiter or --skip-lines if it is"
        );
        let (first, pattern) = find_data(&lines, &rows, RowPattern { kinds: kinds.clone(), missing }, options, note)?;
        // Any footer is left out of the rows that the columns are judged by.
        let is_typical = |row: &Vec<&str>| !pattern.is_prose(row) && !pattern.is_word(row, 0);
        let end = rows.iter().rposition(is_typical).unwrap_or(0).max(first) + 1;
        let data = &rows[first..end];
        let data_width = data.iter().map(|row| filled_width(row).min(kinds.len())).max().unwrap_or(0).max(1);

        let comment = commented_header(text, &lines[first], data_width, &pattern, options);
        let labels = || data.iter().map(|row| row[0]);
        let starts_with_words = !labels().any(is_number) && (delimiter == Delimiter::Space || !kinds[0].is_time());
        let has_row_names = data_width > 1 && (starts_with_words || counts_from(1, labels()));
        let headings = find_headings(&lines[..first], comment, data_width, has_row_names, options);
        let header = headings.first();
        if let Some(header) = header {
            ensure_header_is_unlike_line_above(header, &lines)?;
        }
        let mut names = header.map(Line::contents).unwrap_or_default();
        let has_unnamed_row_names = has_row_names && names.len() + 1 == data_width && !names.is_empty();
        names.truncate(filled_width(&names));
        let width = data_width.max(names.len());
        if has_unnamed_row_names {
            names.insert(0, "");
        } else if delimiter == Delimiter::Comma && options.delimiter.is_none() {
            ensure_no_split_numbers(&names, data)?;
        }

        let has_labels = Vec::from_iter((0..width).map(|column| pattern.kinds.get(column) != kinds.get(column)));
        let summarise = |column: usize| {
            let name = cell(&names, column).replace("\"\"", "\"");
            let cells = Vec::from_iter(data.iter().map(|row| cell(row, column)));
            let kind = match kinds.get(column).copied().unwrap_or(ValueKind::Empty) {
                _ if has_labels[column] => ValueKind::of_column(cells.iter().copied(), missing),
                ValueKind::Empty if !name.is_empty() => kind_of_sparse_column(text, &lines[first], column, missing),
                kind => kind,
            };
            ColumnSummary::of_cells(&name, kind, &cells)
        };
        let summary = TableSummary {
            columns: (0..width).map(summarise).collect(),
            rows: data.len(),
            has_names: header.is_some(),
            has_times_as_names: false,
            starts_with_axis: false,
            starts_with_labels: options.index,
        };

        // In a commented header that spaces divide, the comment's mark is a cell too.
        let has_mark_cell = header.zip(comment).is_some_and(|(header, comment)| {
            header.number == comment.number && delimiter == Delimiter::Space && header.text.starts_with([' ', '\t'])
        });
        let max_cells = headings.iter().map(|line| line.width()).fold(kinds.len(), usize::max);
        let layout = Self {
            first_data_line: lines[first].number,
            body_start: header.or(lines[..first].last()).map_or(options.skip_lines, |line| line.number) + 1,
            heading_lines: headings.iter().map(|line| line.number).collect(),
            header_width: (width + usize::from(has_mark_cell)) - usize::from(has_unnamed_row_names),
            trailing_cells: max_cells.saturating_sub(width),
            has_labels,
            is_double_spaced: (width == 1 || data.len() >= MIN_PATTERN_ROWS)
                && lines[first..end].windows(2).all(|pair| pair[1].number > pair[0].number + 1),
        };
        Ok((layout, summary))
    }
}

/// Returns the index of the first of the `rows` that is data, and the pattern with its columns of labels as text.
fn find_data<'a>(
    lines: &[Line<'_>],
    rows: &[Vec<&str>],
    by_majority: RowPattern<'a>,
    options: &ReadOptions,
    note: &dyn Fn(String),
) -> Result<(usize, RowPattern<'a>)> {
    let start = by_majority.below_certain_header(rows, options).or_else(|| by_majority.below_settings(rows, lines));
    let start = start.unwrap_or(0);
    let pattern = by_majority.with_labels_as_text(&rows[start..]);
    let mut first = pattern.first_data_row(rows, start, options);
    let has_header = first > 0 && pattern.is_spanned_by(&rows[first - 1]);
    match (options.header, rows[first..].split_first()) {
        (Some(true), _) if !has_header => first += 1,
        (Some(false), _) if first == 1 && has_header => first = 0,
        (None, Some((top, below))) if !has_header && !below.is_empty() => {
            let is_header = is_numeric_header(&top[..filled_width(top)], below, options, note)?
                || by_majority.is_mixed_header(&rows[first..], lines[first].number)?;
            first += usize::from(is_header);
        }
        _ => {}
    }
    ensure!(first < rows.len(), "has a header but no rows of data; give a file with data in it");
    Ok((first, pattern))
}

/// Returns the comment above the data that could be their header, without its mark. That is the last one with a name
/// that an option asks for, or else the last of all.
fn commented_header<'a>(
    text: &'a str,
    first_row: &Line<'_>,
    width: usize,
    pattern: &RowPattern<'_>,
    options: &ReadOptions,
) -> Option<Line<'a>> {
    let comments = Lines::new(text, first_row.delimiter)
        .take_while(|line| line.number < first_row.number)
        .filter(|line| line.number > options.skip_lines && line.is_comment())
        .map(|line| line.uncommented());
    let could_be_header = |line: &Line<'_>| {
        let cells = line.contents();
        // A line such as `#1,5` or `#a,0.5` is a labelled row, and no header.
        let is_labelled_row = !pattern.kinds[0].is_number_or_time() && cells.iter().any(|cell| is_number(cell));
        filled_width(&cells) == width && !is_labelled_row && !has_fractions(&[cells])
    };
    let asked_for = comments.clone().filter(could_be_header).filter(|line| has_wanted_name(line, options)).last();
    asked_for.or(comments.last().filter(could_be_header))
}

/// A line of numbers below another like it is no header, although the rows further down are unlike both.
fn ensure_header_is_unlike_line_above(header: &Line<'_>, lines: &[Line<'_>]) -> Result<()> {
    let is_alike = |line: &Line<'_>| line.width() == header.width() && line.contents().into_iter().all(is_number);
    let above = lines.iter().rfind(|line| line.number < header.number);
    ensure!(
        !(header.width() > 1 && is_alike(header) && above.is_some_and(is_alike)),
        "the rows up to row {0} are unlike those below them; make them alike, or give --skip-lines {0} if they are no data",
        header.number
    );
    Ok(())
}

/// A decimal comma without quotes gives a row more cells than there are names. A leading zero in the extra cell, as in
/// `3,05`, shows that the cell is a fraction.
fn ensure_no_split_numbers(names: &[&str], data: &[Vec<&str>]) -> Result<()> {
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

/// Returns the kind of each cell in a row of the commonest width.
fn column_kinds(rows: &[Vec<&str>], missing: &Missing) -> Vec<ValueKind> {
    let mut body = Vec::from_iter(rows);
    if body.iter().any(|row| row.iter().any(|cell| is_number(cell))) {
        body.retain(|row| row.iter().any(|cell| is_meant_as_number(cell)));
    }
    let mut widths = Vec::from_iter(body.iter().map(|row| row.len()));
    widths.sort_unstable();
    let width = widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0]);
    (0..width).map(|column| ValueKind::of_column(body.iter().map(|row| cell(row, column)), missing)).collect()
}

/// Returns the kind of a column that is empty in the typical rows, by its first filled cells anywhere in the text.
fn kind_of_sparse_column(text: &str, first_row: &Line<'_>, column: usize, missing: &Missing) -> ValueKind {
    /// This many cells outvote a few stray words, and the search can stop early.
    const MAX_CELLS: usize = 16;
    let rows =
        Lines::new(text, first_row.delimiter).filter(|line| line.number >= first_row.number && line.has_content());
    let filled = rows.map(|line| cell(&line.contents(), column)).filter(|cell| !cell.is_empty());
    ValueKind::of_column(filled.take(MAX_CELLS), missing)
}
