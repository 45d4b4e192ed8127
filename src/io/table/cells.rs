//! Reading the numbers of a table, and what its other columns say of them.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::body::Body;
use super::las::Las;
use super::layout::Layout;
use super::lines::{Line, Lines, cell, unquoted};
use super::missing::Missing;
use super::roles::Roles;
use super::text::Text;
use super::times::Times;
use super::units::Affixes;
use super::{Decimal, Delimiter, ReadOptions, axis, dialect, number};
use crate::error::{Error, Result, ensure};
use crate::io::array::{Array, MOST_VALUES};
use crate::io::sheet::{Annotations, Grouping, Timeline};
use crate::series::is_weight;
use crate::signals::{Shape, is_usable};

pub(crate) struct Table {
    pub(super) text: Text,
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
    pub fn read(bytes: Vec<u8>, given: &ReadOptions, note: &dyn Fn(String)) -> Result<(Array, Self)> {
        let text = Text::decode(bytes, given.encoding.as_deref())?;
        let las = Las::detect(&text.content)?;
        let options = &las.as_ref().map_or_else(|| given.clone(), |las| las.options(given));
        let (delimiter, missing) =
            (dialect::delimiter(&text.content, options, note)?, Missing::declared(&options.missing));
        let mut layout = Layout::detect(&text.content, delimiter, options, &missing, note)?;
        if let Some(Las { curves, .. }) = &las {
            let (named, found) = (curves.len(), layout.width);
            ensure!(named == found, "names {named} curves, but its rows have {found} values; export it again");
            layout.columns.iter_mut().zip(curves).for_each(|(column, (name, _))| column.name.clone_from(name));
            (layout.has_names, layout.starts_with_axis) = (true, true);
        }
        let roles = Roles::assign(&layout, options, note)?;
        let (decimal, affixes) = (Decimal::Point, vec![None; layout.width]);
        let mut table = Self { text, delimiter, decimal, layout, roles, las, rows: Vec::new(), affixes };
        table.decimal = options.decimal.map_or_else(|| table.detect_decimal(), Ok)?;
        let array = table.numbers(options, &missing, note)?;
        Ok((array, table))
    }

    pub(super) fn lines(&self) -> Lines<'_> {
        Lines::new(&self.text.content, self.delimiter)
    }

    fn detect_decimal(&self) -> Result<Decimal> {
        let mut read = [&self.roles.read[..], self.roles.weights.as_slice()].concat();
        read.sort_unstable();
        let body = self.lines().filter(|line| line.number >= self.layout.first_line && line.has_content());
        dialect::decimal(body, self.delimiter, &read)
    }

    fn numbers(&mut self, options: &ReadOptions, missing: &Missing, note: &dyn Fn(String)) -> Result<Array> {
        let (Self { layout, roles, .. }, is_time_given) = (&*self, !options.time.is_empty());
        let (mut values, mut rows, mut weights, mut affixes) =
            (Vec::new(), Vec::new(), Vec::new(), self.affixes.clone());
        let mut times = (!roles.axis.is_empty()).then(|| Times::new(self.decimal, missing, options.dates));
        let (mut labels, mut of_row) = (HashMap::new(), Vec::new());
        let body = Body { lines: self.lines(), layout, missing, options, has_series: roles.are_series };
        let passed_over = body.walk(|line, cells| {
            self.check_width(line, cells)?;
            ensure!(values.len() + roles.read.len() <= MOST_VALUES, "has more than the limit of {MOST_VALUES} values; split it");
            let text = |column: usize| unquoted(cell(cells, column));
            let fault = |column: usize, problem: &str| self.fault(line.number, column, text(column), problem);
            let mut value = |column: usize| self.value(text(column), &mut affixes[column], missing).map_err(|why| fault(column, &why));
            let mut is_known = false;
            for &column in &roles.read {
                let value = value(column)?;
                if value.is_nan() && !options.takes_gaps {
                    return Err(fault(column, "a gap, which only a series that is denoised, learned from or scored may have; fill it in"));
                }
                is_known |= !value.is_nan();
                values.push(value);
            }
            if let Some(column) = roles.weights {
                let weight = Some(value(column)?).filter(|&weight| is_weight(weight) || (weight.is_nan() && !is_known));
                weights.push(weight.ok_or_else(|| fault(column, "not a weight; give 0, or a number between 1e-50 and 1e50"))?);
            }
            let time = || self.time_as_typed(cells);
            if times.as_mut().is_some_and(|times| times.push(&time()).is_none_or(|has_time| is_known && !has_time)) {
                let problem = "not a number or date like those above it; mend it, or give --dates if its fields are in another order";
                let error = self.fault(line.number, roles.axis[0], &time(), problem);
                if is_time_given {
                    return Err(error);
                }
                note(format!("the rows are taken in the file's order, with no axis: {error}"));
                times = None;
            }
            if let Some(column) = roles.groups {
                let count = labels.len();
                // A row of gaps with no label stays with the rows before it.
                let kept = of_row.last().copied().filter(|_| !is_known && text(column).is_empty());
                if is_known && text(column).is_empty() {
                    return Err(fault(column, "so its group is not known; fill it in"));
                }
                of_row.push(kept.unwrap_or_else(|| *labels.entry(text(column)).or_insert(count)));
            }
            rows.push(line.number as u32);
            Ok(())
        })?;
        ensure!(!rows.is_empty(), "has no rows of data above its footer; check --skip-footer");
        let mut labels = Vec::from_iter(labels);
        labels.sort_unstable_by_key(|&(_, group)| group);
        let labels = labels.into_iter().map(|(label, _)| label.replace("\"\"", "\"")).collect();
        let annotations = Annotations {
            names: if roles.are_series {
                roles.read.iter().map(|&column| layout.label(column)).collect()
            } else {
                Vec::new()
            },
            timeline: times.map(|times| self.timeline(times, is_time_given, note)).transpose()?.flatten(),
            groups: roles.groups.map(|column| Grouping { name: layout.label(column), labels, of_sample: of_row }),
            weights: roles.weights.map(|_| weights),
            rows: if roles.are_series { rows.clone() } else { Vec::new() },
            passed_over,
        };
        let shape = Shape::image(rows.len(), roles.read.len());
        (self.rows, self.affixes) = (rows, affixes);
        Ok(Array { shape, values, is_stack: false, annotations })
    }

    /// NaN for a gap. An error says what is wrong with the cell.
    fn value(&self, cell: &str, usual: &mut Option<Affixes>, missing: &Missing) -> Result<f64, String> {
        if missing.is_word(cell) {
            return Ok(f64::NAN);
        }
        let Some((value, affixes)) = self.decimal.parse_with_unit(cell) else {
            return Err(if number::is_number(cell) {
                format!("but other numbers have a decimal {}; make them alike, or give --decimal", self.decimal)
            } else {
                "not a number; mend it, give --missing if it marks a gap, or if it is outside the table, give --header yes, --skip-lines or --skip-footer".into()
            });
        };
        match usual {
            _ if missing.is_number(value, |number| number) => return Ok(f64::NAN),
            _ if !is_usable(value) => {
                return Err("not a finite number below 1e100; replace it, or give --missing if it marks a gap".into());
            }
            // Zero needs no unit.
            _ if value == 0.0 => {}
            Some(usual) if usual.unit() != affixes.unit() => {
                let unit =
                    if usual.unit().is_empty() { "no unit".into() } else { format!("the unit `{}`", usual.unit()) };
                return Err(format!("but the numbers above it have {unit}; give them all one unit"));
            }
            Some(_) => {}
            None => *usual = Some(affixes),
        }
        Ok(value)
    }

    fn fault(&self, line: usize, column: usize, cell: &str, problem: &str) -> Error {
        let shown: String = cell.chars().take(40).flat_map(char::escape_debug).collect();
        let shown = if cell.is_empty() { "empty".into() } else { format!("`{shown}`") };
        Error::Invalid(format!("row {line}, {} is {shown}, {problem}", self.layout.describe(column)))
    }

    fn check_width(&self, line: &Line<'_>, cells: &[&str]) -> Result<()> {
        let (width, number) = (self.layout.width, line.number);
        // Without delimiters to count, a short row does not say which of its cells is missing.
        let may_be_short = || {
            let is_needed = |column: usize| self.layout.holds_numbers(column) || self.roles.read.contains(&column);
            line.is_blank() || (self.delimiter != Delimiter::Space && !(cells.len()..width).any(is_needed))
        };
        ensure!(
            (cells.len() >= width || may_be_short()) && cells.iter().skip(width).all(|cell| unquoted(cell).is_empty()),
            "row {number} has {} cells, but the other rows have {width}; mend it, start it with # to pass over it, or check --delimiter, --skip-lines and --skip-footer",
            cells.len()
        );
        Ok(())
    }

    fn time_as_typed<'a>(&self, cells: &[&'a str]) -> Cow<'a, str> {
        let parts = || self.roles.axis.iter().map(|&column| unquoted(cell(cells, column)));
        match self.roles.axis[..] {
            [column] => unquoted(cell(cells, column)).into(),
            _ if parts().any(str::is_empty) => "".into(),
            _ => Vec::from_iter(parts()).join(" ").into(),
        }
    }

    /// The times of these rows, as they were typed.
    pub fn times_as_typed(&self, rows: &HashSet<u32>) -> HashMap<u32, String> {
        let wanted = self.lines().filter(|line| rows.contains(&(line.number as u32)));
        wanted.map(|line| (line.number as u32, self.time_as_typed(&line.contents()).into_owned())).collect()
    }

    fn timeline(&self, times: Times<'_>, is_given: bool, note: &dyn Fn(String)) -> Result<Option<Timeline>> {
        let Some((kind, times, doubt)) = times.finish(note) else { return Ok(None) };
        if let Some(doubt) = &doubt {
            ensure!(!is_given, "{doubt}");
            note(doubt.clone());
        }
        let name = Vec::from_iter(self.roles.axis.iter().map(|&column| self.layout.label(column))).join(",");
        let tells_time = doubt.is_none() && axis::tells_time(&self.layout.columns[self.roles.axis[0]]);
        Ok(Some(Timeline { name, times, kind, is_given, tells_time, divider: self.divider() }))
    }

    /// A column whose few values tell apart the opening rows of one time, if most times have several.
    fn divider(&self) -> Option<String> {
        let rows = self.lines().filter(|line| line.number >= self.layout.first_line && line.has_content());
        let rows: Vec<Vec<&str>> = rows.take(self.layout.opening_rows).map(|line| line.contents()).collect();
        let distinct =
            |key: &dyn Fn(&[&str]) -> (String, String)| HashSet::<_>::from_iter(rows.iter().map(|row| key(row))).len();
        let moments = distinct(&|row| (self.time_as_typed(row).into(), String::new()));
        let divides = |&column: &usize| {
            let values = distinct(&|row| (String::new(), cell(row, column).into()));
            4 * values <= rows.len()
                && 10 * distinct(&|row| (self.time_as_typed(row).into(), cell(row, column).into())) >= 9 * rows.len()
        };
        let is_free = |column: &usize| !self.roles.read.contains(column) && self.roles.groups.is_none();
        let found = (3 * moments <= 2 * rows.len()).then(|| (0..self.layout.width).filter(is_free).find(divides));
        found
            .flatten()
            .map(|column| if self.layout.has_names { self.layout.label(column) } else { (column + 1).to_string() })
    }
}
