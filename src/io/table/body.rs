//! Telling a table's rows of data from the blank lines, comments, repeated headings and footer around them.

use std::cell::OnceCell;

use super::column::Content;
use super::headings::Pattern;
use super::layout::Layout;
use super::lines::{Line, Lines, unquoted};
use super::missing::Missing;
use super::{Delimiter, ReadOptions};
use crate::error::{Result, ensure};

const SUMMARIES: &str = "total|totals|subtotal|grand total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|count|\
    std|stdev|std dev|sd|standard deviation|mittelwert";

const LONGEST_SUMMARY: usize = 7;

pub(super) struct Body<'a> {
    pub lines: Lines<'a>,
    pub layout: &'a Layout,
    pub missing: &'a Missing,
    pub options: &'a ReadOptions,
    /// Whether a row of empty cells is a row of gaps.
    pub has_series: bool,
    /// How many rows start with each word for a summary, once that is needed.
    pub summary_counts: OnceCell<Vec<usize>>,
}

impl<'a> Body<'a> {
    /// Gives each row of data and its cells to `visit`, and returns what was passed over, in words.
    pub fn walk(&self, mut visit: impl FnMut(&Line<'a>, &[&'a str]) -> Result<()>) -> Result<Vec<String>> {
        let Self { layout, missing, options, .. } = *self;
        let contents: Vec<Content> = layout.columns.iter().map(|column| column.content).collect();
        let (pattern, end) = (Pattern { contents: &contents, missing }, self.end());
        let above = self.lines.clone().take_while(|line| line.number < layout.first_line);
        let headings: Vec<&str> =
            above.filter(|line| layout.heading_lines.contains(&line.number)).map(|line| line.text).collect();
        let mut lines =
            self.lines.clone().filter(|line| (layout.first_line..end.unwrap_or(usize::MAX)).contains(&line.number));
        let (mut blanks, mut cells, mut comments, mut repeats, mut footer) = (Vec::new(), Vec::new(), [0, 0], 0, end);
        // Up to `data_reach`, more data are known to follow.
        let (mut data_reach, mut previous, mut subtotals) = (layout.first_line, 0, 0);
        while let Some(line) = lines.next() {
            if !line.has_content() {
                comments[1] += usize::from(!line.is_blank());
                blanks.extend(Some(line).filter(|line| self.is_row_of_gaps(line)));
                continue;
            }
            if !line.starts_as_number() {
                if headings.contains(&line.text) {
                    (repeats, blanks) = (repeats + 1, Vec::new());
                    continue;
                }
                let row = line.contents();
                if line.number > data_reach && (self.is_summary(&row) || pattern.is_prose(&row)) {
                    match self.next_data(&line, lines.clone(), &pattern, previous + 1 < line.number) {
                        Some(number) => data_reach = number - 1,
                        None => {
                            footer = Some(line.number);
                            break;
                        }
                    }
                }
                if is_subtotal(&row, contents[0]) {
                    subtotals += 1;
                    continue;
                }
            }
            previous = line.number;
            for line in blanks.drain(..).chain([line]) {
                line.split(&mut cells);
                ensure!(!line.unclosed, "row {} opens a quote that never closes; close or remove it", line.number);
                visit(&line, &cells)?;
            }
            comments[0] = comments[1];
        }
        let first_heading = layout.heading_lines.first().copied().unwrap_or(layout.first_line);
        let title =
            self.lines.clone().take_while(|line| line.number < first_heading).filter(|line| !line.is_blank()).count();
        let counted = |count: usize, what: &str| {
            (count > 0).then(|| format!("{count} line{} of {what}", if count > 1 { "s" } else { "" }))
        };
        let passed = [
            counted(title, "title"),
            counted(layout.heading_lines.len().saturating_sub(1), "units"),
            counted(comments[0], "comment between rows"),
            counted(repeats, "repeated heading"),
            counted(subtotals, "subtotals"),
            footer
                .filter(|_| options.skip_footer == 0 || footer != end)
                .map(|line| format!("a footer from row {line}")),
        ];
        Ok(passed.into_iter().flatten().collect())
    }

    /// In a column of labels, a word that keeps coming is one of them: `SD` is South Dakota.
    fn is_summary(&self, row: &[&str]) -> bool {
        let words = || {
            let lines =
                self.lines.clone().filter(|line| line.number >= self.layout.first_line && !line.starts_as_number());
            let mut counts = vec![0; SUMMARIES.split('|').count()];
            lines.filter_map(|line| summary_word(&line.contents())).for_each(|word| counts[word] += 1);
            counts
        };
        is_subtotal(row, self.layout.columns[0].content)
            || summary_word(row).is_some_and(|word| self.summary_counts.get_or_init(words)[word] < 2)
    }

    /// The line on which the data go on after a remark, or `None` if it starts the footer. A summary that is set
    /// apart may have a few rows of any kind below it. A word that is repeated stands for readings.
    fn next_data(
        &self,
        remark: &Line<'a>,
        rest: impl Iterator<Item = Line<'a>> + Clone,
        pattern: &Pattern<'_>,
        is_set_apart: bool,
    ) -> Option<usize> {
        let mut rest = rest.filter(Line::has_content);
        if is_set_apart && self.is_summary(&remark.contents()) && rest.clone().nth(LONGEST_SUMMARY).is_none() {
            return None;
        }
        let echo =
            rest.clone().next().filter(|next| next.text == remark.text && next.text.contains(char::is_alphabetic));
        let goes_on = |line: &Line<'_>| pattern.is_data(&line.contents()) && !self.is_summary(&line.contents());
        echo.or_else(|| rest.find(goes_on)).map(|line| line.number)
    }

    /// The first line that `--skip-footer` passes over.
    fn end(&self) -> Option<usize> {
        let filled = || self.lines.clone().filter(|line| !line.is_blank());
        let skipped = Some(self.options.skip_footer).filter(|&count| count > 0)?;
        filled().nth(filled().count().saturating_sub(skipped)).map(|line| line.number)
    }

    /// A spreadsheet saves a missing value in a lone column as a blank line.
    fn is_row_of_gaps(&self, line: &Line<'_>) -> bool {
        let has_cells = line.delimiter != Delimiter::Space && line.contents().len() > 1;
        let is_spacing = self.options.skip_blank_lines || self.layout.is_double_spaced;
        self.has_series && line.is_blank() && !is_spacing && (self.layout.width == 1 || has_cells)
    }
}

/// Which of the words for a summary the row starts with.
fn summary_word(row: &[&str]) -> Option<usize> {
    let label = unquoted(row.iter().find(|cell| !cell.is_empty())?).trim_end_matches([':', '.']);
    SUMMARIES.split('|').position(|word| word.eq_ignore_ascii_case(label))
}

/// Such a word where a number or a date belongs.
fn is_subtotal(row: &[&str], first: Content) -> bool {
    first.is_typed() && row.len() > 1 && summary_word(&row[..1]).is_some()
}
