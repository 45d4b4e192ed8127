//! Detects the dialect of a table: its delimiter, its decimal mark, and whether it is a LAS borehole log.
//!
//! Where two readings of the text are equally likely and give different numbers, an error names the option to give.

use super::columns::{MIN_PATTERN_ROWS, SAMPLE_ROWS, TableSummary, ValueKind};
use super::numbers::{Decimal, is_meant_as_number, is_number};
use super::options::ReadOptions;
use super::text::{Delimiter, Line, Lines, unquoted};
use crate::error::{Error, Result, ensure};

/// The sample of a very wide table ends after this many bytes, since it is split again for every delimiter. It still
/// has a few lines, so that there are data below a header.
const MAX_SAMPLE_BYTES: usize = 1 << 20;
const MIN_SAMPLE_LINES: usize = 4;

/// Returns the first lines with content, from which the form of a table is judged.
///
/// Lines that start like comments are left out, unless no other line has a number, or none below the header. In that
/// case they are the rows of data, with labels such as `#1`.
pub(super) fn sample_lines<'a>(text: &'a str, delimiter: Delimiter, options: &ReadOptions) -> Vec<Line<'a>> {
    let lines = || Lines::new(text, delimiter).filter(|line| line.number > options.skip_lines);
    let plain = take_sample(lines().filter(Line::has_content));
    let is_marked_row = |line: &Line<'_>| line.is_comment() && line.has_number() && !line.has_lone_mark();
    let has_marked_rows_below = |last: &Line<'_>| {
        let mut below = lines().skip_while(|line| line.number <= last.number).take(SAMPLE_ROWS);
        let Some(row) = below.find(is_marked_row) else { return false };
        let header = plain.iter().rfind(|line| line.number < row.number);
        header.is_some_and(|header| !header.has_number() && header.width() == row.width())
    };
    let last_with_number = plain.iter().rfind(|line| line.width() > 1 && line.has_number());
    if plain.iter().any(Line::has_number) && !last_with_number.is_some_and(has_marked_rows_below) {
        return plain;
    }
    take_sample(lines().filter(|line| line.has_content() || is_marked_row(line)))
}

fn take_sample<'a>(lines: impl Iterator<Item = Line<'a>>) -> Vec<Line<'a>> {
    let mut bytes = 0;
    let sample = lines.take(SAMPLE_ROWS).enumerate().take_while(|(index, line)| {
        bytes += line.text.len();
        *index < MIN_SAMPLE_LINES || bytes < MAX_SAMPLE_BYTES
    });
    sample.map(|(_, line)| line).collect()
}

/// Returns rows that lie below any title and header, and above any footer. They are the later half of the longest run
/// of rows that are alike and have numbers, or in a short table the later half of all rows.
pub(super) fn typical_rows<'a, 'b>(rows: &'a [Vec<&'b str>]) -> &'a [Vec<&'b str>] {
    /// A run whose rows start with a value counts this many times over, so that it beats a longer list of settings.
    const VALUE_RUN_WEIGHT: usize = 8;
    let starts_with_value = |row: &[&str]| row[0].is_empty() || is_meant_as_number(row[0]);
    let has_number = |row: &[&str]| row.iter().any(|cell| is_meant_as_number(cell));
    let form = |row: &[&str]| (row.len(), starts_with_value(row), has_number(row));
    let longest_run = rows
        .chunk_by(|a, b| form(a) == form(b))
        .filter(|run| run.len() >= MIN_PATTERN_ROWS && has_number(&run[0]))
        .max_by_key(|run| run.len() * if starts_with_value(&run[0]) { VALUE_RUN_WEIGHT } else { 1 });
    let above_footer = &rows[..rows.iter().rposition(|row| has_number(row)).map_or(rows.len(), |last| last + 1)];
    let run = longest_run.unwrap_or(above_footer);
    &run[run.len() / 2..]
}

/// Returns the delimiter that is given or declared by Excel's `sep=` line, or else the one that fits best.
pub(super) fn detect_delimiter(text: &str, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Delimiter> {
    let is_declared = |delimiter: &Delimiter| {
        text.trim_start_matches('"').strip_prefix("sep=").is_some_and(|rest| rest.starts_with(delimiter.symbol()))
    };
    if let Some(delimiter) = options.delimiter.or(Delimiter::ALL.iter().copied().find(is_declared)) {
        return Ok(delimiter);
    }
    let split_by = |delimiter| Vec::from_iter(sample_lines(text, delimiter, options).iter().map(Line::contents));
    let best = best_delimiter(split_by);
    // A semicolon never stands inside a number, so it leaves a single column whole.
    let is_one_column = is_one_column(best, &split_by(best), &split_by(Delimiter::Semicolon), options, note)?;
    Ok(if is_one_column { Delimiter::Semicolon } else { best })
}

/// Returns the first of the delimiters that split most rows and leave the largest share of numbers and times.
fn best_delimiter<'a>(split_by: impl Fn(Delimiter) -> Vec<Vec<&'a str>>) -> Delimiter {
    let is_value = |cell: &str| ValueKind::of_cell(cell).is_number_or_time();
    let is_several_values = |cell: &str| {
        let parts = || cell.split([' ', ';', '|', ',']).filter(|part| is_number(part));
        !is_value(cell) && (parts().count() > 1 || parts().any(|part| part.contains('.')))
    };
    let mut best = Delimiter::Comma;
    let mut best_share = -1.0;
    for &delimiter in Delimiter::ALL {
        let rows = split_by(delimiter);
        let body = typical_rows(&rows);
        let cells = Vec::from_iter(body.iter().flatten().copied().filter(|cell| !cell.is_empty()));
        let share = cells.iter().filter(|cell| is_value(cell)).count() as f64 / cells.len() as f64;
        let splits_most_rows = 2 * body.iter().filter(|row| row.len() > 1).count() > body.len();
        if splits_most_rows && share > best_share {
            best = delimiter;
            best_share = share;
            // A delimiter that separates all the values wins at once, although spaces would find one more number in
            // `day 1`. A comma may be a decimal mark, so a header must confirm it.
            let is_header = |row: &Vec<&str>| row.len() == body[0].len() && !row.iter().any(|cell| is_number(cell));
            let separates_all_values = share > 0.0 && !cells.iter().any(|cell| is_several_values(cell));
            if separates_all_values && (delimiter != Delimiter::Comma || rows.iter().any(is_header)) {
                break;
            }
        }
    }
    best
}

/// Whether the `delimiter` only cuts up the numbers of a single column, such as `1 234,5` or `1,5`. `split` has the
/// rows as that delimiter divides them, and `whole` has them undivided.
fn is_one_column(
    delimiter: Delimiter,
    split: &[Vec<&str>],
    whole: &[Vec<&str>],
    options: &ReadOptions,
    note: &dyn Fn(String),
) -> Result<bool> {
    let is_one_number = |row: &Vec<&str>| row.len() == 1 && is_number(row[0]);
    let first = whole.iter().position(is_one_number).unwrap_or(0);
    let all_numbers = whole[first..].iter().all(is_one_number) || typical_rows(whole).iter().all(is_one_number);
    let is_cut_number = |&row: &usize| all_numbers && split[row].len() > 1 && is_one_number(&whole[row]);
    let Some(cut_row) = (first..split.len().min(whole.len())).find(is_cut_number) else { return Ok(false) };
    let example = whole[cut_row][0];
    let width = split[cut_row].len();
    let header_width = first.checked_sub(1).map(|row| split[row].len());
    let has_leading_zero = |cell: &&str| cell.len() > 1 && cell.starts_with('0') && !cell.starts_with("0.");
    let is_one_column = match (options.decimal, header_width) {
        (Some(decimal), _) if delimiter == Delimiter::Comma => decimal == Decimal::Comma,
        _ if split[first..].iter().any(|row| row[1..].iter().any(has_leading_zero)) => true,
        (_, Some(1)) => true,
        (_, Some(names)) => names != width && split[first..].iter().any(|row| row.len() != width && is_number(row[0])),
        _ if delimiter == Delimiter::Space || split.len() == 1 || options.rows => false,
        _ => {
            let remedy = "give --decimal comma for one number, or --delimiter comma for two";
            return Err(Error::Invalid(format!("`{example}` could be one number or two columns; {remedy}")));
        }
    };
    if is_one_column && options.decimal.is_none() {
        note(format!("`{example}` is read as one number; give --delimiter {delimiter} if it is two"));
    }
    Ok(is_one_column)
}

/// Returns the decimal mark of the first number in the sorted `columns` that only one mark can explain. Where all are
/// like `1,234`, which either mark explains, the other columns and the delimiter may decide.
pub(super) fn detect_decimal<'a>(
    lines: impl Iterator<Item = Line<'a>>,
    delimiter: Delimiter,
    columns: &[usize],
) -> Result<Decimal> {
    // These two are the line number and the text of the first ambiguous cell with each mark.
    let mut with_comma = None;
    let mut with_point = None;
    let mut has_small_integer = false;
    let mut in_other_columns = None;
    for line in lines {
        for (column, cell) in line.cells().map(unquoted).enumerate() {
            let is_read = columns.binary_search(&column).is_ok();
            if !cell.contains(['.', ',']) {
                has_small_integer |= is_read && cell.trim_start_matches('-').len() <= 3;
                continue;
            }
            match (Decimal::Point.parse_with_unit(cell), Decimal::Comma.parse_with_unit(cell), is_read) {
                (Some(_), None, true) => return Ok(Decimal::Point),
                (None, Some(_), true) => return Ok(Decimal::Comma),
                (Some(_), None, false) => in_other_columns = in_other_columns.or(Some(Decimal::Point)),
                (None, Some(_), false) => in_other_columns = in_other_columns.or(Some(Decimal::Comma)),
                (Some(_), Some(_), true) if cell.contains(',') => with_comma = with_comma.or(Some((line.number, cell))),
                (Some(_), Some(_), true) => with_point = with_point.or(Some((line.number, cell))),
                _ => {}
            }
        }
    }
    // A point groups thousands only in locales with a decimal comma, which also delimit with semicolons. Even there it
    // takes further evidence, such as integers that are too small to need grouping.
    let point_may_group = (delimiter == Delimiter::Semicolon || in_other_columns == Some(Decimal::Comma))
        && (has_small_integer || in_other_columns.is_some());
    match (with_comma, with_point.filter(|_| point_may_group), in_other_columns) {
        (None, None, Some(decimal)) if with_point.is_none() && delimiter != Delimiter::Comma => Ok(decimal),
        (None, None, _) | (None, Some(_), Some(Decimal::Point)) => Ok(Decimal::Point),
        (Some(_), None, Some(Decimal::Comma)) => Ok(Decimal::Comma),
        (Some((line, cell)), ..) | (_, Some((line, cell)), _) => Err(Error::Invalid(format!(
            "in row {line}, the mark in `{cell}` could be a decimal mark or could group thousands; give --decimal point or --decimal comma"
        ))),
    }
}

/// The sections above the data of a borehole log in the Log ASCII Standard (Canadian Well Logging Society, LAS 1.2
/// and 2.0). They name the columns, which the standard calls curves.
#[derive(Default)]
pub(crate) struct Las {
    pub curves: Vec<String>,
    pub units: Vec<String>,
    /// The spelling of a missing value.
    pub null: Option<String>,
    pub last_curve_line: usize,
    /// The number of the line `~A`, which starts the data.
    pub data_section_line: usize,
    /// Whether the line `~A` repeats the names of the curves.
    pub repeats_names: bool,
}

impl Las {
    /// Returns `None` unless the text starts with the section `~V`.
    pub fn detect(text: &str) -> Result<Option<Self>> {
        let mut las = Self::default();
        let mut section = None;
        for line in Lines::new(text, Delimiter::Space).filter(|line| line.has_content()) {
            let text = line.text.trim();
            if let Some(title) = text.strip_prefix('~')
                && (section.is_some() || title.starts_with(['V', 'v']))
            {
                section = title.chars().next().map(|letter| letter.to_ascii_uppercase());
                if section == Some('A') {
                    ensure!(!las.curves.is_empty(), "is a LAS file with no ~CURVE section; export it again as LAS 2.0");
                    let repeats_names = text.split_whitespace().count() == las.curves.len() + 1;
                    return Ok(Some(Self { data_section_line: line.number, repeats_names, ..las }));
                }
                continue;
            }
            // A line of a section has the form `NAME.UNIT  VALUE : DESCRIPTION`.
            let (name, rest) = text.split_once('.').unwrap_or((text, ""));
            let (unit, rest) = rest.split_at(rest.find([' ', '\t', ':']).unwrap_or(rest.len()));
            let value = rest.split(':').next().unwrap_or("").trim();
            match (section, name.trim().to_uppercase().as_str()) {
                (None, _) => return Ok(None),
                (Some('V'), "WRAP") if value.eq_ignore_ascii_case("yes") => {
                    return Err(Error::Invalid("is a LAS file whose rows are wrapped; export it with WRAP. NO".into()));
                }
                (Some('W'), "NULL") if !value.is_empty() => las.null = Some(value.into()),
                (Some('C'), _) => {
                    las.curves.push(name.trim().into());
                    las.units.push(unit.into());
                    las.last_curve_line = line.number;
                }
                _ => {}
            }
        }
        ensure!(section.is_none(), "is a LAS file with no ~A section of data; export it again as LAS 2.0");
        Ok(None)
    }

    /// Returns the options that read the section of data as a table without a header.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        let missing = given.missing.iter().chain(&self.null).cloned().collect();
        let skip_lines = self.data_section_line.max(given.skip_lines);
        ReadOptions { skip_lines, header: Some(false), missing, ..given.clone() }
    }

    /// Names the columns after the curves. The standard makes the first curve the axis.
    pub fn name_columns(&self, table: &mut TableSummary) -> Result<()> {
        let [curves, values] = [self.curves.len(), table.width()];
        ensure!(curves == values, "names {curves} curves, but its rows have {values} values; export it again");
        for (column, curve) in table.columns.iter_mut().zip(&self.curves) {
            column.name = curve.clone();
        }
        table.has_names = true;
        table.starts_with_axis = true;
        Ok(())
    }
}
