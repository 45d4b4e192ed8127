//! Telling a table's rows of data from the blank lines, comments, repeated headings and footer around them.

use super::column::Content;
use super::headings::Pattern;
use super::layout::Layout;
use super::lines::{Line, Lines, unquoted};
use super::missing::Missing;
use super::{Delimiter, ReadOptions};
use crate::error::{Result, ensure};

const SUMMARIES: &str = "total|totals|grand total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|count|\
    std|stdev|std dev|sd|standard deviation|mittelwert";

pub(super) struct Body<'a> {
    pub lines: Lines<'a>,
    pub layout: &'a Layout,
    pub missing: &'a Missing,
    pub options: &'a ReadOptions,
    /// Whether a row of empty cells is a row of gaps.
    pub has_series: bool,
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
                let is_remark = |line: &Line<'_>| is_summary(&line.contents()) || pattern.is_prose(&line.contents());
                let mut rest = lines.clone().filter(Line::has_content);
                let goes_on = |line: Line<'_>| pattern.is_data(&line.contents()) && !is_summary(&line.contents());
                if line.number > layout.first_line && is_remark(&line) && !rest.any(goes_on) {
                    footer = Some(line.number);
                    break;
                }
            }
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
            footer
                .filter(|_| options.skip_footer == 0 || footer != end)
                .map(|line| format!("a footer from row {line}")),
        ];
        Ok(passed.into_iter().flatten().collect())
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
        self.has_series && line.is_blank() && if self.layout.width == 1 { !is_spacing } else { has_cells }
    }
}

fn is_summary(row: &[&str]) -> bool {
    let label = unquoted(row.iter().find(|cell| !cell.is_empty()).unwrap_or(&"")).trim_end_matches([':', '.']);
    SUMMARIES.split('|').any(|word| word.eq_ignore_ascii_case(label))
}
