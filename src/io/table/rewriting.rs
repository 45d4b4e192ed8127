//! Writing a table again, with results in place of its numbers or beside them.

use std::io::Write;

use super::cells::Table;
use super::lines::{Line, cell, unquoted};
use super::number::is_number;
use super::units::Affixes;
use super::{Decimal, Delimiter};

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
