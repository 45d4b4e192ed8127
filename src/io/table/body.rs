//! Tells a table's rows of data from the blank lines, comments, repeated headings and footer around them.
//!
//! The rule is that a row with the table's shape and a number in a chosen column is data, whatever its labels say.
//! The shape is the count of cells and, if the table has an axis, a time in the axis. Every other line with any
//! content is counted for the summary, or is an error that names it.

use std::collections::HashMap;

use super::columns::{ValueKind, same_name_without_unit};
use super::headings::RowPattern;
use super::layout::Table;
use super::numbers::is_number;
use super::text::{Delimiter, Line, cell, filled_width, unquoted};
use crate::error::{Error, Result, ensure};

const SUMMARY_WORDS: &str = "total|totals|subtotal|grand total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|\
    count|std|stdev|std dev|sd|standard deviation|mittelwert";

/// The maximum number of rows in a block of totals, means and the like at the end of a table.
const MAX_SUMMARY_ROWS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum RowKind {
    Blank,
    Comment,
    RepeatedHeading,
    /// The row has a word such as `Total` in place of a time.
    Summary,
    /// The row has a number, but some other word in place of a time.
    Untimed,
    /// The row starts like a comment, in a column where its mark could also be part of a label.
    CommentOrData,
    /// The row has words, and no number in a chosen column.
    Text,
    /// The row is data. It may be all gaps, or have a fault that reading it will report.
    Data,
}

/// The kinds of line that are not data, in the order in which the summary lists them.
const SKIPPED_KINDS: [&str; 6] = ["title", "units", "comment", "repeated heading", "subtotals", "text"];

/// The lines of a table below its header.
pub(super) struct Body<'a> {
    table: &'a Table,
    pattern: RowPattern<'a>,
    headings: Vec<Line<'a>>,
    /// How often each first cell comes above the data of a table that has no header.
    uses_above_data: HashMap<&'a str, usize>,
}

impl<'a> Body<'a> {
    pub fn new(table: &'a Table) -> Self {
        let Table { layout, summary, roles, missing, .. } = table;
        let kind_of = |column: usize| match summary.columns[column].kind {
            _ if layout.has_labels[column] || roles.groups == Some(column) => ValueKind::Text,
            kind => kind,
        };
        let mut kinds = Vec::from_iter((0..table.width()).map(kind_of));
        for &column in &roles.values {
            kinds[column] = ValueKind::Number;
        }
        let mut uses_above_data = HashMap::new();
        for line in table.lines().take_while(|line| !summary.has_names && line.number < layout.first_data_line) {
            *uses_above_data.entry(line.contents()[0]).or_default() += 1;
        }
        Self { table, pattern: RowPattern { kinds, missing }, headings: table.headings(), uses_above_data }
    }

    /// Calls `visit` with each row of data and its cells. Returns a description of each kind of line that was skipped.
    pub fn visit_rows(&self, mut visit: impl FnMut(&Line<'a>, &[&'a str]) -> Result<()>) -> Result<Vec<String>> {
        let Table { layout, roles, options, .. } = self.table;
        let given_footer_start = self.given_footer_start();
        let mut lines = (self.table.lines())
            .skip_while(|line| line.number < layout.body_start)
            .take_while(|line| given_footer_start.is_none_or(|first| line.number < first));
        let mut footer_start = given_footer_start;
        let mut skipped = HashMap::new();
        let mut skip = |kind| *skipped.entry(kind).or_default() += 1;
        let mut rows = 0;
        let mut summary_labels = Vec::new();
        let mut row = Vec::new();
        // Blank lines wait here, since they are gaps only if more data follow.
        let mut blanks = Vec::new();
        // A row of data is known to stand on this line, so no footer starts above it.
        let mut next_data_line = layout.first_data_line;
        let mut follows_blank = false;
        while let Some(line) = lines.next() {
            row.clear();
            row.extend(line.cells().map(unquoted));
            let kind = self.classify(&line, &row);
            let is_set_apart = follows_blank && !layout.is_double_spaced;
            follows_blank = kind == RowKind::Blank;
            let may_start_footer = matches!(kind, RowKind::Text | RowKind::Summary)
                || (kind == RowKind::Untimed && is_set_apart && !roles.keys_may_be_labels);
            if may_start_footer && line.number > next_data_line {
                let Some(number) = self.next_data_line(&line, lines.clone()) else {
                    footer_start = Some(line.number);
                    break;
                };
                next_data_line = number;
            }
            match kind {
                RowKind::Blank if rows > 0 && self.is_row_of_gaps(&line) => blanks.push(line),
                RowKind::Blank => {}
                RowKind::Comment => skip("comment"),
                RowKind::Summary => skip("subtotals"),
                RowKind::RepeatedHeading => {
                    skip("repeated heading");
                    blanks.clear();
                }
                RowKind::Text | RowKind::Untimed if line.number < layout.first_data_line && rows == 0 => {
                    skip(if layout.heading_lines.contains(&line.number) { "units" } else { "text" });
                }
                RowKind::Text if self.is_annotation(&line, &row) => skip("text"),
                RowKind::Untimed => return Err(self.untimed_error(&line)),
                RowKind::CommentOrData => return Err(comment_or_data_error(&line)),
                RowKind::Text | RowKind::Data => {
                    for blank in blanks.drain(..) {
                        visit(&blank, &blank.contents())?;
                    }
                    ensure!(
                        !line.has_unclosed_quote,
                        "row {} opens a quote that never closes; close or remove it",
                        line.number
                    );
                    visit(&line, &row)?;
                    let word = self.possible_summary_label(&line, &row);
                    summary_labels.extend(word.map(|word| SummaryLabel { word, line: line.number, rows_above: rows }));
                    rows += 1;
                }
            }
        }
        if options.skip_footer.is_none() {
            ensure_no_summary_ends_the_table(&summary_labels, rows)?;
        }
        Ok(self.describe_skipped(skipped, footer_start))
    }

    /// Describes the title, the footer, and the lines between them, which `skipped` counts by kind.
    fn describe_skipped(&self, mut skipped: HashMap<&str, usize>, footer_start: Option<usize>) -> Vec<String> {
        let layout = &self.table.layout;
        let title_end = layout.heading_lines.first().copied().unwrap_or(layout.body_start);
        skipped.insert("title", self.filled_lines().take_while(|&number| number < title_end).count());
        let lines = |count: usize| format!("{count} line{}", if count == 1 { "" } else { "s" });
        let footer = footer_start.map(|first| {
            let count = self.filled_lines().filter(|&number| number >= first).count();
            format!("a footer of {} from row {first}", lines(count))
        });
        let kinds = SKIPPED_KINDS.iter().filter_map(|kind| skipped.remove_entry(kind)).filter(|&(_, count)| count > 0);
        kinds.map(|(kind, count)| format!("{} of {kind}", lines(count))).chain(footer).collect()
    }

    /// Yields the numbers of the lines that are not blank.
    fn filled_lines(&self) -> impl Iterator<Item = usize> {
        self.table.lines().filter(|line| !line.is_blank()).map(|line| line.number)
    }

    fn classify(&self, line: &Line<'_>, row: &[&str]) -> RowKind {
        let Table { layout, roles, .. } = self.table;
        // Nearly every row of a large table takes this fast path.
        let starts_with_number = line.starts_as_number() && row[0].ends_with(|c: char| c.is_ascii_digit());
        if starts_with_number && row.len() >= self.table.width() && line.number >= layout.first_data_line {
            return RowKind::Data;
        }
        if line.is_blank() {
            return RowKind::Blank;
        }
        if line.number > layout.first_data_line && self.headings.iter().any(|heading| heading.text == line.text) {
            return RowKind::RepeatedHeading;
        }
        let is_value = |text: &str| is_number(text) && !self.table.missing.is_word(text);
        let has_number = roles.values.iter().any(|&column| is_value(cell(row, column)));
        let fits_width = self.table.fits_width(line, row);
        if line.is_comment() {
            let is_labelled_gap = filled_width(row) > 1 && self.has_only_gaps(row);
            let is_like_data = (has_number || is_labelled_gap) && fits_width && row.len() >= self.table.width();
            return if is_like_data { self.classify_marked_row(line, row) } else { RowKind::Comment };
        }
        if self.lacks_time(row) && self.is_labelled_as_summary(row) {
            return RowKind::Summary;
        }
        let has_word_for_time = self.has_word_for_time(row);
        let is_lone_label = self.lacks_time(row) && filled_width(row) == 1;
        match has_number {
            _ if !fits_width && self.pattern.is_word(row, 0) => RowKind::Text,
            true if has_word_for_time => RowKind::Untimed,
            true => RowKind::Data,
            false if line.number < layout.first_data_line || has_word_for_time || is_lone_label => RowKind::Text,
            false if self.pattern.is_prose(row) => RowKind::Text,
            false => RowKind::Data,
        }
    }

    /// Classifies a line that starts like a comment, but is otherwise like a row of data.
    fn classify_marked_row(&self, line: &Line<'_>, row: &[&str]) -> RowKind {
        let Table { layout, summary, roles, .. } = self.table;
        if line.has_lone_mark() || self.lacks_time(row) {
            return RowKind::Comment;
        }
        if !self.pattern.kinds[0].is_number_or_time() {
            let is_spaced = line.uncommented().text.starts_with(' ');
            return if is_spaced && roles.groups != Some(0) { RowKind::CommentOrData } else { RowKind::Data };
        }
        // The mark stands before a number, which it hides unless the column's numbers are labels.
        let holds_values = roles.values.contains(&0) && roles.row_key.is_none();
        // The name of a setting, as in `#gain,100`, comes once, whereas the label of a group is repeated.
        let is_setting = line.number < layout.first_data_line
            && row[0].contains(char::is_alphabetic)
            && self.uses_above_data.get(row[0]) == Some(&1);
        if is_setting || holds_values || summary.columns[0].trend.is_mostly_counter {
            RowKind::Comment
        } else {
            RowKind::CommentOrData
        }
    }

    fn has_word_for_time(&self, row: &[&str]) -> bool {
        self.table.roles.row_key.is_some_and(|key| self.pattern.is_word(row, key))
    }

    fn lacks_time(&self, row: &[&str]) -> bool {
        let Table { roles, missing, .. } = self.table;
        self.has_word_for_time(row) || roles.row_key.is_some_and(|key| missing.is_word(cell(row, key)))
    }

    /// Whether a word for a summary starts the row or stands in place of its time. In the column of groups only a
    /// total counts, since `SD` may be South Dakota.
    fn is_labelled_as_summary(&self, row: &[&str]) -> bool {
        let is_summary = |column: usize| {
            summary_word(cell(row, column))
                .is_some_and(|word| self.table.roles.groups != Some(column) || word.contains("total"))
        };
        let first_filled = row.iter().position(|cell| !cell.is_empty());
        first_filled.into_iter().chain(self.table.roles.row_key).any(is_summary)
    }

    fn has_only_gaps(&self, row: &[&str]) -> bool {
        self.table.roles.values.iter().all(|&column| self.table.missing.is_word(cell(row, column)))
    }

    /// Whether a line of text between rows of data has words in place of its time, and nothing in the chosen columns.
    /// Any other such line is read, as a row of gaps or as a fault.
    fn is_annotation(&self, line: &Line<'_>, row: &[&str]) -> bool {
        self.has_word_for_time(row) && self.table.fits_width(line, row) && self.has_only_gaps(row)
    }

    /// Returns the line on which the data go on after a line of `text`, or `None` if the text starts the footer. A line
    /// that is repeated at once, as `ERR` is, stands in for values.
    fn next_data_line(&self, text: &Line<'a>, rest: impl Iterator<Item = Line<'a>> + Clone) -> Option<usize> {
        let next = rest.clone().find(Line::has_content);
        let repeat = next.filter(|next| next.text == text.text && text.text.contains(char::is_alphabetic));
        let follows_summary = self.is_labelled_as_summary(&text.contents());
        let is_data = |line: &Line<'a>| {
            let row = line.contents();
            match self.classify(line, &row) {
                RowKind::Data if follows_summary && self.lacks_time(&row) => false,
                RowKind::Data | RowKind::CommentOrData => self.table.fits_width(line, &row),
                kind => kind == RowKind::Untimed && self.table.roles.keys_may_be_labels && !follows_summary,
            }
        };
        repeat.or_else(|| rest.into_iter().find(is_data)).map(|line| line.number)
    }

    /// Returns the summary word that a row starts with, if the row has no time and no group to show that it is data.
    fn possible_summary_label(&self, line: &Line<'_>, row: &[&str]) -> Option<&'static str> {
        if self.table.roles.row_key.is_some() || line.starts_as_number() {
            return None;
        }
        let column = row.iter().position(|cell| !cell.is_empty())?;
        summary_word(row[column]).filter(|_| self.table.roles.groups != Some(column))
    }

    fn untimed_error(&self, line: &Line<'_>) -> Error {
        let column = self.table.roles.row_key.unwrap_or(0);
        Error::Invalid(format!(
            "row {}, {} is `{}`, not a time or a position like the others; mend it, start the row with # or give --skip-lines or --skip-footer if it is no data, or give --time none if the column only labels the rows",
            line.number,
            self.table.summary.describe(column),
            cell(&line.contents(), column).escape_debug()
        ))
    }

    /// Returns the first line that `--skip-footer` skips.
    fn given_footer_start(&self) -> Option<usize> {
        let skipped = self.table.options.skip_footer.filter(|&count| count > 0)?;
        self.filled_lines().nth(self.filled_lines().count().saturating_sub(skipped))
    }

    /// Whether a blank line is a row of gaps. A spreadsheet saves a missing value in a lone column as a blank line.
    fn is_row_of_gaps(&self, line: &Line<'_>) -> bool {
        let Table { layout, roles, .. } = self.table;
        let has_cells = line.delimiter != Delimiter::Space && line.width() > 1;
        let is_spacing = self.table.options.skip_blank_lines || layout.is_double_spaced;
        roles.runs_down() && !is_spacing && (self.table.width() == 1 || has_cells)
    }
}

fn comment_or_data_error(line: &Line<'_>) -> Error {
    Error::Invalid(format!(
        "row {} starts with `{}`, so it could be a comment or a labelled row of data; delete it if it is a comment, or give --by 1 or put the label in quotes if it is data",
        line.number,
        line.contents()[0].escape_debug()
    ))
}

/// Returns the summary word that a label spells, with or without a unit.
fn summary_word(label: &str) -> Option<&'static str> {
    // The first letters rule out nearly every label, and a large table has many.
    let starts_alike = |word: &&str| label.get(..2).is_some_and(|start| start.eq_ignore_ascii_case(&word[..2]));
    let is_same = |word: &&str| same_name_without_unit(&label.replace([':', '.'], ""), word);
    SUMMARY_WORDS.split('|').filter(starts_alike).find(is_same)
}

/// A row of data that is labelled like a summary, in a table that has no axis to tell whether it is one.
struct SummaryLabel {
    word: &'static str,
    line: usize,
    rows_above: usize,
}

/// A label such as `SD` may be South Dakota, so it is ambiguous only if it comes once, near the end of the `rows`.
fn ensure_no_summary_ends_the_table(labels: &[SummaryLabel], rows: usize) -> Result<()> {
    for SummaryLabel { word, line, rows_above } in labels {
        let count = rows - rows_above;
        ensure!(
            count > MAX_SUMMARY_ROWS || labels.iter().filter(|other| other.word == *word).count() > 1,
            "row {line} has a label that means {word}, so it could be a summary or data; give --skip-footer {count} if a summary starts there, or --skip-footer 0 if it is data"
        );
    }
    Ok(())
}
