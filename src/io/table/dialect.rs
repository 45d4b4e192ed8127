//! Detecting a table's delimiter and decimal mark, and saying so when the file cannot tell.

use super::columns::Content;
use super::numbers::{Decimal, is_meant_as_number, is_number};
use super::text::{Line, Lines, unquoted};
use super::{Delimiter, ReadOptions};
use crate::error::{Error, Result, ensure};

const MOST_OPENING_LINES: usize = 1500;

/// The first rows with content, from which the form of a table is judged. Lines that start like comments are left out,
/// unless no other row has a number, or none below the header. They are then the rows, with labels such as `#1`.
pub(super) fn opening<'a>(text: &'a str, delimiter: Delimiter, options: &ReadOptions) -> Vec<Line<'a>> {
    let lines = || Lines::new(text, delimiter).filter(|line| line.number > options.skip_lines);
    let has_number = |line: &Line<'_>| line.contents().into_iter().any(is_number);
    let plain = first_lines(lines().filter(Line::has_content));
    let is_marked_row = |line: &Line<'_>| line.is_comment() && has_number(line) && !line.has_lone_mark();
    let has_only_marked_rows = |last: &Line<'_>| {
        let below = lines().skip_while(|line| line.number <= last.number).take(MOST_OPENING_LINES).find(is_marked_row);
        let header = below.and_then(|row| plain.iter().rfind(|line| line.number < row.number).zip(Some(row)));
        header.is_some_and(|(header, row)| !has_number(header) && header.contents().len() == row.contents().len())
    };
    let last_with_number = plain.iter().rfind(|line| line.contents().len() > 1 && has_number(line));
    if plain.iter().any(has_number) && !last_with_number.is_some_and(has_only_marked_rows) {
        return plain;
    }
    first_lines(lines().filter(|line| line.has_content() || is_marked_row(line)))
}

fn first_lines<'a>(lines: impl Iterator<Item = Line<'a>>) -> Vec<Line<'a>> {
    let mut bytes = 0;
    let within_budget = |(index, line): &(usize, Line<'_>)| {
        bytes += line.text.len();
        *index < 4 || bytes < 1 << 20
    };
    lines.take(MOST_OPENING_LINES).enumerate().take_while(within_budget).map(|(_, line)| line).collect()
}

/// Rows that lie below any title and header, and above any footer: the later half of the longest run that look
/// like data and alike, or in a short table of all rows.
pub(super) fn heart<'a, 'b>(rows: &'a [Vec<&'b str>]) -> &'a [Vec<&'b str>] {
    const LONG: usize = 8;
    let form = |row: &Vec<&str>| (row.len(), starts_with_value(row), row.iter().any(|cell| is_meant_as_number(cell)));
    let runs = rows.chunk_by(|a, b| form(a) == form(b)).filter(|run| run.len() >= LONG && form(&run[0]).2);
    let trimmed = &rows[..rows.iter().rposition(|row| form(row).2).map_or(rows.len(), |last| last + 1)];
    let longest = runs.max_by_key(|run| run.len() * if starts_with_value(&run[0]) { 8 } else { 1 }).unwrap_or(trimmed);
    &longest[longest.len() / 2..]
}

fn starts_with_value(row: &[&str]) -> bool {
    row[0].is_empty() || is_meant_as_number(row[0])
}

pub(super) fn delimiter(text: &str, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Delimiter> {
    let declared = |delimiter: &Delimiter| {
        text.trim_start_matches('"').strip_prefix("sep=").is_some_and(|rest| rest.starts_with(delimiter.symbol()))
    };
    if let Some(delimiter) = options.delimiter.or(Delimiter::ALL.iter().copied().find(declared)) {
        return Ok(delimiter);
    }
    let rows = |delimiter: Delimiter| opening(text, delimiter, options).iter().map(Line::contents).collect::<Vec<_>>();
    // The delimiter that splits most rows and leaves the largest share of numbers; on a tie, the first.
    let (mut best, mut best_share) = (Delimiter::Comma, -1.0);
    for &delimiter in Delimiter::ALL {
        let rows = rows(delimiter);
        let body = heart(&rows);
        let cells: Vec<&str> = body.iter().flatten().copied().filter(|cell| !cell.is_empty()).collect();
        let share = cells.iter().filter(|cell| Content::of_cell(cell).is_typed()).count() as f64 / cells.len() as f64;
        if 2 * body.iter().filter(|row| row.len() > 1).count() > body.len() && share > best_share {
            (best, best_share) = (delimiter, share);
            // A delimiter that parts all the values is the one, although spaces would find a number in `day 1`. A
            // comma may be a decimal mark, so a header must bear it out.
            let is_header = |row: &Vec<&str>| row.len() == body[0].len() && !row.iter().any(|cell| is_number(cell));
            let parts_all_values = share > 0.0 && !cells.iter().any(|cell| joins_values(cell));
            if parts_all_values && (delimiter != Delimiter::Comma || rows.iter().any(is_header)) {
                break;
            }
        }
    }
    // `1 234,5` under one name is a single column, and so may `1,5` be.
    let (split, whole) = (rows(best), rows(Delimiter::Semicolon));
    let is_one_number = |row: &Vec<&str>| row.len() == 1 && is_number(row[0]);
    let first = whole.iter().position(is_one_number).unwrap_or(0);
    let all_numbers = whole[first..].iter().all(is_one_number) || heart(&whole).iter().all(is_one_number);
    let Some(example) = (first..split.len().min(whole.len()))
        .find(|&row| split[row].len() > 1 && is_one_number(&whole[row]))
        .filter(|_| all_numbers)
    else {
        return Ok(best);
    };
    let heading = first.checked_sub(1).map(|row| split[row].len());
    let padded = |cell: &&str| cell.len() > 1 && cell.starts_with('0') && !cell.starts_with("0.");
    let one_column = match (options.decimal, heading) {
        (Some(decimal), _) if best == Delimiter::Comma => decimal == Decimal::Comma,
        _ if split[first..].iter().any(|row| row[1..].iter().any(padded)) => true,
        (_, Some(names)) => {
            names == 1
                || split[first..].iter().any(|row| row.len() != split[example].len() && is_number(row[0]))
                    && names != split[example].len()
        }
        _ if best == Delimiter::Space || split.len() == 1 || options.rows => false,
        _ => {
            return Err(Error::Invalid(format!(
                "`{}` could be one number or two columns; give --decimal comma for one number, or --delimiter comma for two",
                whole[example][0]
            )));
        }
    };
    if one_column && options.decimal.is_none() {
        note(format!("`{}` is read as one number; give --delimiter {} if it is two", whole[example][0], best));
    }
    Ok(if one_column { Delimiter::Semicolon } else { best })
}

/// Whether a cell is several values with spaces or another delimiter between them, and not one value or a label.
fn joins_values(cell: &str) -> bool {
    let parts = || cell.split([' ', ';', '|', ',']).filter(|part| is_number(part));
    !Content::of_cell(cell).is_typed() && (parts().count() > 1 || parts().any(|part| part.contains('.')))
}

/// The first number that only one mark can explain decides. `1,234` alone decides nothing.
pub(super) fn decimal<'a>(
    body: impl Iterator<Item = Line<'a>>,
    delimiter: Delimiter,
    columns: &[usize],
) -> Result<Decimal> {
    let (mut cells, mut with_comma, mut with_point, mut small_whole, mut elsewhere) =
        (Vec::new(), None, None, false, None);
    for line in body {
        line.split(&mut cells);
        for (column, cell) in cells.iter().map(|cell| unquoted(cell)).enumerate() {
            let is_read = columns.binary_search(&column).is_ok();
            if !cell.contains(['.', ',']) {
                small_whole |= is_read && cell.trim_start_matches('-').len() <= 3;
                continue;
            }
            match (Decimal::Point.parse_with_unit(cell), Decimal::Comma.parse_with_unit(cell), is_read) {
                (Some(_), None, true) => return Ok(Decimal::Point),
                (None, Some(_), true) => return Ok(Decimal::Comma),
                (Some(_), None, false) => elsewhere = elsewhere.or(Some(Decimal::Point)),
                (None, Some(_), false) => elsewhere = elsewhere.or(Some(Decimal::Comma)),
                (Some(_), Some(_), true) if cell.contains(',') => with_comma = with_comma.or(Some((line.number, cell))),
                (Some(_), Some(_), true) => with_point = with_point.or(Some((line.number, cell))),
                _ => {}
            }
        }
    }
    // A point groups thousands only in the lands of semicolons, and then beside numbers too small to need it.
    let point_may_group = (delimiter == Delimiter::Semicolon || elsewhere == Some(Decimal::Comma))
        && (small_whole || elsewhere.is_some());
    match (with_comma, with_point.filter(|_| point_may_group), elsewhere) {
        (None, None, _) => {
            Ok(elsewhere.filter(|_| with_point.is_none() && delimiter != Delimiter::Comma).unwrap_or(Decimal::Point))
        }
        (Some(_), None, Some(Decimal::Comma)) => Ok(Decimal::Comma),
        (None, Some(_), Some(Decimal::Point)) => Ok(Decimal::Point),
        (Some((line, cell)), ..) | (_, Some((line, cell)), _) => Err(Error::Invalid(format!(
            "in row {line}, the mark in `{cell}` could be a decimal mark or could group thousands; give --decimal point or --decimal comma"
        ))),
    }
}

#[derive(Default)]
pub(super) struct Las {
    /// Each curve's name and unit.
    pub curves: Vec<(String, String)>,
    /// How a missing value is written.
    pub null: Option<String>,
    /// The lines of the last curve and of `~A`, and whether that one repeats the names.
    pub last_curve: usize,
    pub data_mark: usize,
    pub repeats_names: bool,
}

impl Las {
    pub fn detect(text: &str) -> Result<Option<Self>> {
        let (mut las, mut section) = (Self::default(), None);
        for line in Lines::new(text, Delimiter::Space).filter(|line| line.has_content()) {
            let text = line.text.trim();
            if let Some(title) =
                text.strip_prefix('~').filter(|title| section.is_some() || title.starts_with(['V', 'v']))
            {
                section = title.chars().next().map(|letter| letter.to_ascii_uppercase());
                if section == Some('A') {
                    ensure!(!las.curves.is_empty(), "is a LAS file with no ~CURVE section; export it again as LAS 2.0");
                    let repeats_names = text.split_whitespace().count() == las.curves.len() + 1;
                    return Ok(Some(Self { data_mark: line.number, repeats_names, ..las }));
                }
                continue;
            }
            // NAME.UNIT  VALUE : DESCRIPTION
            let (name, rest) = text.split_once('.').unwrap_or((text, ""));
            let (unit, rest) = rest.split_at(rest.find([' ', '\t', ':']).unwrap_or(rest.len()));
            let value = rest.split(':').next().unwrap_or("").trim();
            match (section, name.trim().to_uppercase().as_str()) {
                (None, _) => return Ok(None),
                (Some('V'), "WRAP") => {
                    ensure!(
                        !value.eq_ignore_ascii_case("yes"),
                        "is a LAS file whose rows are wrapped; export it with WRAP. NO"
                    );
                }
                (Some('W'), "NULL") if !value.is_empty() => las.null = Some(value.into()),
                (Some('C'), _) => {
                    las.curves.push((name.trim().into(), unit.into()));
                    las.last_curve = line.number;
                }
                _ => {}
            }
        }
        ensure!(section.is_none(), "is a LAS file with no ~A section of data; export it again as LAS 2.0");
        Ok(None)
    }

    /// What reads its data as a bare table.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        let missing = given.missing.iter().chain(&self.null).cloned().collect();
        ReadOptions { skip_lines: self.data_mark.max(given.skip_lines), header: Some(false), missing, ..given.clone() }
    }
}
