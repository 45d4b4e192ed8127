//! A table as it was understood.

use super::dialect::Las;
use super::layout::Layout;
use super::numbers::{Affixes, Missing, has_fractions, is_number};
use super::roles::Roles;
use super::text::{Line, Lines, Text, unquoted};
use super::{Decimal, Delimiter, ReadOptions, dialect};
use crate::error::{Result, ensure};
use crate::io::worksheet::Worksheet;

pub(crate) struct Table {
    pub(super) text: Text,
    /// The sheet that the text was made from, if it was.
    pub(super) worksheet: Option<Worksheet>,
    pub(super) delimiter: Delimiter,
    pub(super) decimal: Decimal,
    pub(super) layout: Layout,
    pub(super) roles: Roles,
    pub(super) las: Option<Las>,
    /// The line of each row of data.
    pub(super) rows: Vec<u32>,
    /// What stands around the numbers of each column, once one has been seen.
    pub(super) affixes: Vec<Option<Affixes>>,
}

impl Table {
    /// Before any row is read. Also gives the options, with what the file itself declares.
    pub(super) fn understand(text: Text, given: &ReadOptions, note: &dyn Fn(String)) -> Result<(Self, ReadOptions)> {
        let las = Las::detect(&text.content)?;
        let options = las.as_ref().map_or_else(|| given.clone(), |las| las.options(given));
        let (delimiter, missing) =
            (dialect::delimiter(&text.content, &options, note)?, Missing::declared(&options.missing));
        let mut layout = Layout::detect(&text.content, delimiter, &options, &missing, note)?;
        if let Some(Las { curves, .. }) = &las {
            let (named, found) = (curves.len(), layout.width);
            ensure!(named == found, "names {named} curves, but its rows have {found} values; export it again");
            layout.columns.iter_mut().zip(curves).for_each(|(column, (name, _))| column.name.clone_from(name));
            (layout.has_names, layout.starts_with_axis) = (true, true);
        }
        let roles = Roles::assign(&layout, &options, note)?;
        let (decimal, affixes) = (Decimal::Point, vec![None; layout.width]);
        let mut table =
            Self { text, worksheet: None, delimiter, decimal, layout, roles, las, rows: Vec::new(), affixes };
        if options.header.is_none() {
            table.ensure_header_is_no_reading(&options)?;
        }
        table.decimal = options.decimal.map_or_else(|| table.detect_decimal(), Ok)?;
        Ok((table, options))
    }

    /// A lone series that is headed by a fraction has most likely lost a row to the header, unless it stands beside an
    /// axis, as a spectrum at some concentration does.
    fn ensure_header_is_no_reading(&self, options: &ReadOptions) -> Result<()> {
        let (&[column], Some(line)) = (&self.roles.read[..], self.layout.heading_lines.first()) else { return Ok(()) };
        let name = &self.layout.columns[column].name;
        let is_beside_axis = self.roles.key.is_some_and(|key| !is_number(&self.layout.columns[key.column].name));
        ensure!(
            !has_fractions(&[vec![name]]) || is_beside_axis || options.column.contains(name),
            "row {line} has the number `{name}` above the series, so it could be column names or data; give --header yes or --header no"
        );
        Ok(())
    }

    pub fn is_from_workbook(&self) -> bool {
        self.worksheet.is_some()
    }

    /// Whether it is a tab-separated file once it is written as text.
    pub fn is_tab_separated(&self) -> bool {
        self.delimiter == Delimiter::Tab || (self.layout.width == 1 && !self.roles.appends)
    }

    pub fn is_las(&self) -> bool {
        self.las.is_some()
    }

    pub(super) fn lines(&self) -> Lines<'_> {
        Lines::new(&self.text.content, self.delimiter)
    }

    /// The header and the lines of units.
    pub(super) fn heading_lines(&self) -> Vec<Line<'_>> {
        let above = self.lines().take_while(|line| line.number < self.layout.first_line);
        above.filter(|line| self.layout.heading_lines.contains(&line.number)).collect()
    }

    /// The lines that may be rows of data, with any footer.
    pub(super) fn filled_lines(&self) -> impl Iterator<Item = Line<'_>> {
        let may_be_labelled = !self.layout.holds_numbers(0) || self.roles.groups == Some(0);
        let is_labelled_row =
            move |line: &Line<'_>| may_be_labelled && line.is_comment() && line.contents().len() == self.layout.width;
        let below_headings = self.lines().filter(|line| line.number >= self.layout.first_line);
        below_headings.filter(move |line| line.has_content() || is_labelled_row(line))
    }

    /// Whether a row has a cell in each column of numbers, and nothing beyond the last column.
    pub(super) fn has_width(&self, line: &Line<'_>, cells: &[&str]) -> bool {
        let width = self.layout.width;
        // Without delimiters to count, a short row does not say which of its cells is missing.
        let may_be_short = || {
            let is_needed = |column: usize| self.layout.holds_numbers(column) || self.roles.read.contains(&column);
            line.is_blank() || (line.delimiter != Delimiter::Space && !(cells.len()..width).any(is_needed))
        };
        (cells.len() >= width || may_be_short()) && cells.iter().skip(width).all(|cell| unquoted(cell).is_empty())
    }

    fn detect_decimal(&self) -> Result<Decimal> {
        let mut read = [&self.roles.read[..], self.roles.weights.as_slice()].concat();
        read.sort_unstable();
        dialect::decimal(self.filled_lines(), self.delimiter, &read)
    }
}
