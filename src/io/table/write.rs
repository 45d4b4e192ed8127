//! Writes a table again, as text or as a worksheet, with the results in place of its values or in new columns.

use std::io::Write;

use super::columns::same_name;
use super::layout::Table;
use super::numbers::{Affixes, Decimal, is_number};
use super::text::{Delimiter, Line, cell, unquoted};
use crate::io::worksheet::{Cell, Worksheet};

/// Text is encoded and written in pieces of about this many bytes, so that the whole output is never held in memory.
const CHUNK_BYTES: usize = 1 << 16;

/// What a line needs in order to show the results.
enum LineRole<'a> {
    /// The line is a row of data, and has these results.
    Data(&'a [f64]),
    /// The line is the header, or a repeat of it, and gets the names of the new columns.
    Header,
    /// The line gets the units of the new columns.
    Units,
    Other,
}

/// Formats numbers with the fewest digits that read back exactly. It remembers the last, since a piecewise constant fit
/// repeats most of its values.
#[derive(Default)]
struct Digits {
    bits: Option<u64>,
    text: String,
}

impl Digits {
    fn of(&mut self, value: f64) -> &str {
        if self.bits.replace(value.to_bits()) != Some(value.to_bits()) {
            ryu::Buffer::new().format(value).clone_into(&mut self.text);
        }
        &self.text
    }
}

impl Table {
    /// Pairs each line with its role. `results` go row by row, as the values were read.
    fn lines_with_roles<'a>(&'a self, results: &'a [f64]) -> impl Iterator<Item = (Line<'a>, LineRole<'a>)> {
        let mut rows = self.data_lines.iter().zip(results.chunks_exact(self.roles.values.len())).peekable();
        let headings = if self.appends_results() { self.headings() } else { Vec::new() };
        self.lines().map(move |line| {
            if let Some((_, row)) = rows.next_if(|&(&number, _)| number as usize == line.number) {
                return (line, LineRole::Data(row));
            }
            match headings.iter().position(|heading| heading.text == line.text && heading.number <= line.number) {
                Some(0) => (line, LineRole::Header),
                Some(_) => (line, LineRole::Units),
                None => (line, LineRole::Other),
            }
        })
    }

    /// Writes the table as text. Where a result is NaN, its cell stays as it is, or is added empty.
    pub fn write(&self, output: &mut dyn Write, results: &[f64]) -> std::io::Result<()> {
        let mut cells = Vec::new();
        let mut chunk = String::new();
        let mut digits = Digits::default();
        output.write_all(&self.text.byte_order_mark)?;
        for (line, role) in self.lines_with_roles(results) {
            cells.clear();
            cells.extend(line.cells());
            match role {
                LineRole::Other => {
                    chunk.push_str(line.text);
                    self.list_new_curves(&line, &mut chunk);
                }
                LineRole::Data(row) if !self.appends_results() => {
                    self.replace_values(&line, &cells, row, &mut digits, &mut chunk)
                }
                role => self.append(&line, &cells, role, &mut digits, &mut chunk),
            }
            chunk.push_str(line.ending);
            if chunk.len() > CHUNK_BYTES {
                self.text.write(output, &chunk)?;
                chunk.clear();
            }
        }
        self.text.write(output, &chunk)
    }

    fn replace_values(&self, line: &Line<'_>, cells: &[&str], row: &[f64], digits: &mut Digits, output: &mut String) {
        let mut copied_bytes = 0;
        let mut cell_count = cells.len();
        for (&column, &value) in self.roles.values.iter().zip(row).filter(|(_, value)| !value.is_nan()) {
            let old = cells.get(column).map_or(&line.text[line.text.len()..], |cell| cell.trim());
            output.push_str(&line.text[copied_bytes..line.offset_of(old)]);
            // A short row gets the delimiters that it lacks.
            output.extend((cell_count..=column).map(|_| self.delimiter.symbol()));
            self.write_number(value, self.affixes[column].as_ref(), digits, output);
            copied_bytes = line.offset_of(old) + old.len();
            cell_count = cell_count.max(column + 1);
        }
        output.push_str(&line.text[copied_bytes..]);
    }

    fn write_number(&self, value: f64, affixes: Option<&Affixes>, digits: &mut Digits, output: &mut String) {
        if self.las.is_some() {
            // LAS 1.2 forbids exponents, which `Display` never writes.
            return output.push_str(&if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() });
        }
        let (before, after) = affixes.map_or(("", ""), |affixes| (&affixes.before, &affixes.after));
        if before.is_empty() && after.is_empty() && self.decimal == Decimal::Point {
            return output.push_str(digits.of(value));
        }
        let needs_quotes = match self.delimiter {
            Delimiter::Comma => self.decimal == Decimal::Comma,
            Delimiter::Space => before.contains(' ') || after.contains(' '),
            _ => false,
        };
        let quote = if needs_quotes { "\"" } else { "" };
        output.extend([quote, if value.is_sign_negative() { "-" } else { "" }, before]);
        match self.decimal {
            Decimal::Point => output.push_str(digits.of(value.abs())),
            Decimal::Comma => output.push_str(&digits.of(value.abs()).replace('.', ",")),
        }
        output.extend([after, quote]);
    }

    /// Returns the unit of a series from a line of units. A unit such as `1` is left out, since it would pass for data.
    fn unit_in<'a>(&self, cells: &[&'a str], series: usize) -> &'a str {
        let unit = cell(cells, self.roles.values[series]);
        if is_number(unquoted(unit)) { "" } else { unit }
    }

    /// Adds any new columns after the last curve of a LAS file, and to the names in its line `~A`.
    fn list_new_curves(&self, line: &Line<'_>, output: &mut String) {
        let Some(las) = self.las.as_ref().filter(|_| self.appends_results()) else { return };
        for (series, &column) in self.roles.values.iter().enumerate() {
            if line.number == las.last_curve_line {
                let [name, unit] = [&las.curves[column], &las.units[column]];
                output.push_str(&format!("{}{}.{unit}  :{name}, denoised", line.ending, self.new_name(series)));
            } else if line.number == las.data_section_line && las.repeats_names {
                output.extend([" ", &self.new_name(series)]);
            }
        }
    }

    /// Returns the name of the column that is added for a series, with a number after it if that name is taken.
    fn new_name(&self, series: usize) -> String {
        let columns = &self.summary.columns;
        let column = self.roles.values[series];
        let name = &columns[column].name;
        let stem = match columns.iter().filter(|other| other.name == *name).count() {
            _ if self.roles.values.len() == 1 => "denoised".into(),
            1 if !name.is_empty() => format!("denoised_{name}"),
            _ => format!("denoised_{}", column + 1),
        };
        let mut candidates = (1..).map(|count| if count == 1 { stem.clone() } else { format!("{stem}_{count}") });
        candidates.find(|name| columns.iter().all(|other| !same_name(&other.name, name))).unwrap_or_default()
    }

    /// Adds a cell for each series after the table's own, and pads the line so that all lines are equally wide.
    fn append(&self, line: &Line<'_>, cells: &[&str], role: LineRole<'_>, digits: &mut Digits, output: &mut String) {
        let width = if matches!(role, LineRole::Header) { self.layout.header_width } else { self.width() };
        let null = self.las.as_ref().and_then(|las| las.null.as_deref());
        // Where spaces divide the cells, an empty one would not show.
        let gap = null.unwrap_or(if self.delimiter == Delimiter::Space { "NaN" } else { "" });
        let symbol = self.delimiter.symbol();
        let last = cells[width.min(cells.len()) - 1];
        let (kept, rest) = line.text.split_at(line.offset_of(last) + last.len());
        output.push_str(kept);
        output.extend((cells.len()..width).map(|_| symbol));
        for series in 0..self.roles.values.len() {
            output.push(symbol);
            match role {
                LineRole::Data(row) if row[series].is_nan() => output.push_str(gap),
                LineRole::Data(row) => self.write_number(row[series], None, digits, output),
                LineRole::Header => output.push_str(&self.delimiter.quote(self.new_name(series))),
                _ => output.push_str(self.unit_in(cells, series)),
            }
        }
        output.push_str(rest);
        if self.delimiter != Delimiter::Space {
            output.extend((cells.len().saturating_sub(width)..self.layout.trailing_cells).map(|_| symbol));
        }
    }

    /// Returns the table as a worksheet, with the results where [`Self::write`] puts them.
    pub fn to_worksheet(&self, results: &[f64]) -> Worksheet {
        let mut sheet = self.worksheet.clone().unwrap_or_else(|| Worksheet {
            rows: self.lines().map(|line| self.cells_of(&line)).collect(),
            ..Worksheet::default()
        });
        for ((line, role), cells) in self.lines_with_roles(results).zip(&mut sheet.rows) {
            for (series, &source) in self.roles.values.iter().enumerate() {
                let cell = match role {
                    LineRole::Data(row) if !row[series].is_nan() => Cell::Number(row[series]),
                    LineRole::Header => Cell::Text(self.new_name(series)),
                    LineRole::Units => Cell::typed(self.unit_in(&line.contents(), series), |_| None),
                    _ => continue,
                };
                let column = if self.appends_results() { self.width() + series } else { source };
                cells.resize(cells.len().max(column + 1), Cell::Empty);
                cells[column] = cell;
            }
        }
        sheet
    }

    /// Converts a line to typed cells. A comment, or a title whose words spaces would divide, stays in one cell.
    fn cells_of(&self, line: &Line<'_>) -> Vec<Cell> {
        let is_header = self.layout.heading_lines.first() == Some(&line.number);
        let is_row = self.data_lines.binary_search(&(line.number as u32)).is_ok();
        let is_tabular = is_row || self.layout.heading_lines.contains(&line.number);
        if !is_tabular && (line.is_comment() || self.delimiter == Delimiter::Space) {
            return vec![Cell::typed(line.text, |_| None)];
        }
        let line = if is_header && line.has_lone_mark() { line.uncommented() } else { *line };
        let typed = |(column, text): (usize, &str)| {
            let is_numeric = column < self.width() && self.summary.holds_numbers(column);
            let is_quoted = text.trim_start().starts_with('"');
            let content = if is_quoted { unquoted(text).replace("\"\"", "\"") } else { text.trim().into() };
            Cell::typed(&content, |text| self.decimal.parse(text).filter(|_| is_numeric && !is_header))
        };
        // R leaves the column of row names without a heading.
        let unheaded = (is_header && self.layout.header_width < self.width()).then_some(Cell::Empty);
        unheaded.into_iter().chain(line.cells().enumerate().map(typed)).collect()
    }
}
