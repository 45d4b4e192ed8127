//! Between a table's text and a worksheet: a sheet is read as the text that it would be saved as, and a table is
//! written to a workbook as cells.

use super::cells::Table;
use super::lines::{Line, unquoted};
use super::rewriting::heading_rank;
use super::{Decimal, Delimiter};
use crate::io::worksheet::{Cell, Worksheet};

/// A sheet as tab-separated text, with a line for each row, so that messages number the rows as Excel does.
pub(super) fn text_of(sheet: &Worksheet, decimal: Option<Decimal>) -> String {
    let spelled = |cell: &Cell| match cell {
        Cell::Number(_) if decimal == Some(Decimal::Comma) => cell.to_text().replace('.', ","),
        Cell::Text(text) => {
            let on_one_line = text.replace(['\t', '\n', '\r'], " ");
            if on_one_line.contains('"') { format!("\"{}\"", on_one_line.replace('"', "\"\"")) } else { on_one_line }
        }
        _ => cell.to_text(),
    };
    sheet.texts(spelled).map(|row| row.join("\t") + "\n").collect()
}

impl Table {
    /// The table as cells, with results in place of its numbers or beside them, as [`Self::write`] puts them.
    pub fn to_worksheet(&self, values: &[f64]) -> Worksheet {
        let mut sheet = self.worksheet.clone().unwrap_or_else(|| Worksheet {
            rows: self.lines().map(|line| self.cells_of(&line)).collect(),
            ..Worksheet::default()
        });
        let (read, headings) = (&self.roles.read, self.heading_lines());
        let mut results = self.rows.iter().zip(values.chunks_exact(read.len())).peekable();
        for (line, cells) in self.lines().zip(&mut sheet.rows) {
            let row = results.next_if(|&(&number, _)| number as usize == line.number).map(|(_, row)| row);
            let rank = heading_rank(&headings, &line).filter(|_| self.roles.appends);
            for (index, &source) in read.iter().enumerate() {
                let cell = match (row, rank) {
                    (Some(row), _) if !row[index].is_nan() => Cell::Number(row[index]),
                    (None, Some(0)) => Cell::Text(self.new_name(index)),
                    (None, Some(_)) => Cell::typed(self.unit_in(&line.contents(), index), |_| None),
                    _ => continue,
                };
                let column = if self.roles.appends { self.layout.width + index } else { source };
                cells.resize(cells.len().max(column + 1), Cell::Empty);
                cells[column] = cell;
            }
        }
        sheet
    }

    /// A comment, or a title whose words spaces would divide, stays in one cell.
    fn cells_of(&self, line: &Line<'_>) -> Vec<Cell> {
        let is_header = self.layout.heading_lines.first() == Some(&line.number);
        let is_row = self.rows.binary_search(&(line.number as u32)).is_ok();
        let is_tabular = is_row || self.layout.heading_lines.contains(&line.number);
        if !is_tabular && (line.is_comment() || self.delimiter == Delimiter::Space) {
            return vec![Cell::typed(line.text, |_| None)];
        }
        let mut texts = Vec::new();
        (if is_header && line.has_lone_mark() { line.uncommented() } else { *line }).split(&mut texts);
        let typed = |(column, text): (usize, &&str)| {
            let is_numeric = self.layout.columns.get(column).is_some_and(|_| self.layout.holds_numbers(column));
            let content = if text.trim_start().starts_with('"') {
                unquoted(text).replace("\"\"", "\"")
            } else {
                text.trim().into()
            };
            Cell::typed(&content, |text| self.decimal.parse(text).filter(|_| is_numeric && !is_header))
        };
        // R leaves the column of row names without a heading.
        let unheaded = (is_header && self.layout.header_width < self.layout.width).then_some(Cell::Empty);
        unheaded.into_iter().chain(texts.iter().enumerate().map(typed)).collect()
    }
}
