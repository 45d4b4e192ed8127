//! Writing a table again, with results in place of its numbers or beside them.

use std::io::Write;

use super::cells::Table;
use super::numbers::{Affixes, is_number};
use super::text::{Line, cell, unquoted};
use super::{Decimal, Delimiter};
use crate::io::worksheet::{Cell, Worksheet};

/// 0 if the line is the header or a repeat of it, and from 1 on for the lines of units.
pub(super) fn heading_rank(headings: &[Line<'_>], line: &Line<'_>) -> Option<usize> {
    headings.iter().position(|heading| heading.text == line.text && heading.number <= line.number)
}

impl Table {
    /// `values` go row by row, as they were read. Where one is NaN, its cell stays as it is, or is added empty.
    pub fn write(&self, output: &mut dyn Write, values: &[f64]) -> std::io::Result<()> {
        let mut rows = self.rows.iter().zip(values.chunks_exact(self.roles.read.len())).peekable();
        let (mut cells, mut pending) = (Vec::new(), String::new());
        let headings = self.heading_lines();
        self.text.write_mark(output)?;
        for line in self.lines() {
            match rows.next_if(|&(&number, _)| number as usize == line.number) {
                Some((_, row)) => {
                    line.split(&mut cells);
                    self.write_row(&line, &cells, row, &mut pending);
                }
                None if !self.roles.appends => pending.push_str(line.text),
                None => match heading_rank(&headings, &line) {
                    Some(rank) => self.write_heading(&line, rank, &mut pending),
                    None => self.write_other(&line, &mut pending),
                },
            }
            pending.push_str(line.ending);
            if pending.len() > 1 << 16 {
                self.text.write(output, &pending)?;
                pending.clear();
            }
        }
        self.text.write(output, &pending)
    }

    fn write_row(&self, line: &Line<'_>, cells: &[&str], row: &[f64], output: &mut String) {
        if self.roles.appends {
            // Where spaces divide the cells, an empty one would not show.
            let null = self.las.as_ref().and_then(|las| las.null.as_deref());
            let gap = null.unwrap_or(if self.delimiter == Delimiter::Space { "NaN" } else { "" });
            return self.append(line, cells, self.layout.width, output, |index, output| match row[index] {
                value if value.is_nan() => output.push_str(gap),
                value => self.write_number(value, None, output),
            });
        }
        let (mut copied, mut absent) = (0, cells.len());
        for (&column, &value) in self.roles.read.iter().zip(row).filter(|(_, value)| !value.is_nan()) {
            let old = cells.get(column).map_or(&line.text[line.text.len()..], |cell| cell.trim());
            output.push_str(&line.text[copied..line.offset_of(old)]);
            output.extend((absent..=column).map(|_| self.delimiter.symbol()));
            self.write_number(value, self.affixes[column].as_ref(), output);
            (copied, absent) = (line.offset_of(old) + old.len(), absent.max(column + 1));
        }
        output.push_str(&line.text[copied..]);
    }

    fn write_number(&self, value: f64, affixes: Option<&Affixes>, output: &mut String) {
        if self.is_las() {
            // LAS 1.2 forbids exponents, which `Display` never writes.
            return output.push_str(&if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() });
        }
        let (before, after) = affixes.map_or(("", ""), |affixes| (&affixes.before, &affixes.after));
        let splits = match self.delimiter {
            Delimiter::Comma => self.decimal == Decimal::Comma,
            Delimiter::Space => before.contains(' ') || after.contains(' '),
            _ => false,
        };
        if !splits && before.is_empty() && after.is_empty() {
            return self.decimal.write(value, output);
        }
        let quote = if splits { "\"" } else { "" };
        output.extend([quote, if value.is_sign_negative() { "-" } else { "" }, before]);
        self.decimal.write(value.abs(), output);
        output.extend([after, quote]);
    }

    /// The header gets the new names, and a line below it the units of the columns that they come from.
    fn write_heading(&self, line: &Line<'_>, rank: usize, output: &mut String) {
        let mut cells = Vec::new();
        line.split(&mut cells);
        let width = if rank == 0 { self.layout.header_width } else { self.layout.width };
        self.append(line, &cells, width, output, |index, output| {
            let name = self.new_name(index);
            match rank {
                0 if name.contains(|c| matches!(c, '"' | '\n' | '\r') || self.delimiter.matches(c)) => {
                    output.extend(["\"", &name.replace('"', "\"\""), "\""])
                }
                0 => output.push_str(&name),
                _ => output.push_str(self.unit_in(&cells, index)),
            }
        });
    }

    /// The unit of a series, from a line of units. A unit such as `1` is left out, since it would pass for a result.
    pub(super) fn unit_in<'a>(&self, cells: &[&'a str], index: usize) -> &'a str {
        let unit = cell(cells, self.roles.read[index]);
        if is_number(unquoted(unit)) { "" } else { unit }
    }

    /// A LAS file lists its new curves too.
    fn write_other(&self, line: &Line<'_>, output: &mut String) {
        output.push_str(line.text);
        for (index, &column) in self.roles.read.iter().enumerate() {
            match &self.las {
                Some(las) if line.number == las.last_curve => {
                    let (name, unit) = &las.curves[column];
                    output.push_str(&format!("{}{}.{unit}  :{name}, denoised", line.ending, self.new_name(index)));
                }
                Some(las) if line.number == las.data_mark && las.repeats_names => {
                    output.extend([" ", &self.new_name(index)])
                }
                _ => {}
            }
        }
    }

    pub(super) fn new_name(&self, index: usize) -> String {
        let (column, is_alone) = (self.roles.read[index], self.roles.read.len() == 1);
        let is_unique = |name: &&String| self.layout.columns.iter().filter(|other| other.name == **name).count() == 1;
        let source = Some(&self.layout.columns[column].name).filter(|name| !name.is_empty()).filter(is_unique);
        let source = source.cloned().unwrap_or_else(|| (column + 1).to_string());
        self.layout.unused_name(&if is_alone { "denoised".into() } else { format!("denoised_{source}") })
    }

    /// Adds a cell for each series after the first `width`, and pads the line so that all come out equally long.
    fn append(
        &self,
        line: &Line<'_>,
        cells: &[&str],
        width: usize,
        output: &mut String,
        write: impl Fn(usize, &mut String),
    ) {
        let (last, symbol) = (cells[width.min(cells.len()) - 1], self.delimiter.symbol());
        let (kept, rest) = line.text.split_at(line.offset_of(last) + last.len());
        output.push_str(kept);
        output.extend((cells.len()..width).map(|_| symbol));
        for index in 0..self.roles.read.len() {
            output.push(symbol);
            write(index, output);
        }
        output.push_str(rest);
        if self.delimiter != Delimiter::Space {
            output.extend((cells.len().saturating_sub(width)..self.layout.trailing).map(|_| symbol));
        }
    }
}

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
