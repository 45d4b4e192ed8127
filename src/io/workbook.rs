//! Reads one worksheet from an Excel workbook (`.xlsx`), and writes a worksheet as a new workbook.

use std::collections::HashSet;
use std::io::{Cursor, Read, Seek};
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use rust_xlsxwriter::{Format as CellFormat, Workbook};

use super::output::write_with;
use super::worksheet::{Cell, FIRST_OF_MARCH_1900, TIME_FORMATS, TimeStyle, Worksheet};
use crate::error::{Error, ErrorKind, Result, ensure};

/// Every workbook's archive has this member.
pub(super) const WORKBOOK_MEMBER: &str = "xl/workbook.xml";
/// Excel itself limits the rows, the columns, the characters in a cell, and the dates, which end on 31 December 9999.
const MAX_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;
const MAX_TEXT_LENGTH: usize = 32_767;
const MAX_SERIAL_DATE: f64 = 2_958_465.0;
/// The maximum number of cells in the rectangle that a sheet's filled cells span. That many take about 2 GB.
const MAX_CELLS: usize = 1 << 26;
/// The days between the two epochs that a workbook may count from.
const DAYS_FROM_1900_TO_1904: f64 = 1462.0;

fn damaged(cause: XlsxError) -> Error {
    Error::Invalid(format!("is not a readable workbook ({cause}); save it again as .xlsx, or its sheet as CSV"))
}

/// Reads the `wanted` sheet, given by its name or its number from 1, or else the first visible sheet that has numbers.
pub(super) fn read(bytes: Vec<u8>, wanted: Option<&str>, note: &dyn Fn(String)) -> Result<Worksheet> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let listed = Vec::from_iter(sheets.iter().map(|sheet| format!("`{}`", sheet.name.escape_debug()))).join(", ");
    if let Some(wanted) = wanted {
        let named = sheets.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let absent = || Error::Invalid(format!("has no sheet `{wanted}`; give --sheet one of {listed}"));
        return read_sheet(&mut workbook, &named.or_else(numbered).ok_or_else(absent)?.name, note);
    }
    let is_number = |cell: &Cell| match cell {
        Cell::Text(text) => text.trim().replace(',', ".").parse::<f64>().is_ok(),
        _ => matches!(cell, Cell::Number(_)),
    };
    for sheet in sheets.iter().filter(|sheet| sheet.visible == SheetVisible::Visible) {
        let worksheet = read_sheet(&mut workbook, &sheet.name, note)?;
        if sheets.len() == 1 {
            return Ok(worksheet);
        }
        if worksheet.rows.iter().flatten().any(is_number) {
            note(format!("of its sheets {listed}, `{}` is read; give --sheet for another", sheet.name.escape_debug()));
            return Ok(worksheet);
        }
    }
    Err(Error::Invalid(format!("has no visible sheet with numbers; give --sheet one of {listed}")))
}

/// Reads a sheet cell by cell, since a stray cell in a far corner would make the whole rectangle too large to allocate.
fn read_sheet(workbook: &mut Xlsx<impl Read + Seek>, name: &str, note: &dyn Fn(String)) -> Result<Worksheet> {
    let epoch = if workbook.has_1904_epoch() { DAYS_FROM_1900_TO_1904 } else { 0.0 };
    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut rows = Vec::<Vec<Cell>>::new();
    let mut width = 0;
    let mut uncalculated = 0;
    let mut clock_columns = HashSet::new();
    let mut columns_with_hours = HashSet::new();
    while let Some(found) = reader.next_cell_with_formula().map_err(damaged)? {
        let (row, column) = (found.pos.0 as usize, found.pos.1 as usize);
        let cell = match (found.value, found.formula) {
            // A program that cannot calculate leaves a formula without a value, which is not a gap.
            (DataRef::Empty, Some(formula)) => {
                uncalculated += 1;
                Cell::Text(format!("={formula}"))
            }
            (DataRef::Empty | DataRef::SharedString(""), _) => continue,
            (DataRef::String(text), _) if text.is_empty() => continue,
            (DataRef::Int(value), _) => Cell::Number(value as f64),
            (DataRef::Float(value), _) => Cell::Number(value),
            (DataRef::Bool(value), _) => Cell::Bool(value),
            (DataRef::SharedString(text), _) => Cell::Text(text.into()),
            (DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text), _) => Cell::Text(text),
            (DataRef::Error(error), _) => Cell::Text(error.to_string()),
            (DataRef::DateTime(time), _) => match time.as_f64() {
                days if days.is_nan() || days.abs() > MAX_SERIAL_DATE || (days < 0.0 && time.is_duration()) => {
                    Cell::Number(days)
                }
                days if time.is_duration() => Cell::Time(days, TimeStyle::Duration),
                // A time of day is a date on day 0, and goes on to day 1 after midnight.
                days if (0.0..1.0).contains(&days)
                    || ((0.0..FIRST_OF_MARCH_1900).contains(&days) && clock_columns.contains(&column)) =>
                {
                    clock_columns.insert(column);
                    Cell::Time(days, TimeStyle::TimeOfDay)
                }
                days => {
                    if days.fract() != 0.0 {
                        columns_with_hours.insert(column);
                    }
                    Cell::Time(days + epoch, TimeStyle::Date)
                }
            },
        };
        width = width.max(column + 1);
        let height = rows.len().max(row + 1);
        ensure!(
            height <= MAX_ROWS && height.saturating_mul(width) <= MAX_CELLS,
            "its sheet `{name}` spans {height} rows of {width} cells, over the limit of {MAX_CELLS} cells; delete any stray ones, or save it as CSV"
        );
        rows.resize(height, Vec::new());
        let length = rows[row].len().max(column + 1);
        rows[row].resize(length, Cell::Empty);
        rows[row][column] = cell;
    }
    if uncalculated > 0 {
        note(format!(
            "{uncalculated} formulas of the sheet `{name}` have no stored value, and are read as text; to have them calculated, open the workbook in a spreadsheet and save it"
        ));
    }
    // If one date in a column has a time of day, all are shown with one, even those at midnight.
    for row in &mut rows {
        for &column in &columns_with_hours {
            if let Some(Cell::Time(_, style @ TimeStyle::Date)) = row.get_mut(column) {
                *style = TimeStyle::DateAndTime;
            }
        }
    }
    let margin = rows.iter().filter_map(|row| row.iter().position(|cell| *cell != Cell::Empty)).min();
    let margin = margin.ok_or(Error::Invalid(format!("its sheet `{name}` is empty; give one with data in it")))?;
    for row in &mut rows {
        row.drain(..margin.min(row.len()));
    }
    Ok(Worksheet { name: name.into(), margin, rows })
}

/// Whether a workbook has one sheet and no formulas, as one that is written here has.
pub(super) fn is_one_sheet_of_values(bytes: Vec<u8>) -> bool {
    let check = || -> Result<bool, XlsxError> {
        let mut workbook = Xlsx::new(Cursor::new(bytes))?;
        let [name] = &workbook.sheet_names()[..] else { return Ok(false) };
        let mut reader = workbook.worksheet_cells_reader(name)?;
        while let Some(cell) = reader.next_cell_with_formula_metadata()? {
            if cell.formula.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    };
    check().unwrap_or(false)
}

pub(super) fn ensure_holds(path: &Path, rows: usize, columns: usize) -> Result<()> {
    if rows <= MAX_ROWS && columns <= MAX_COLUMNS {
        return Ok(());
    }
    let message = format!(
        "would have {rows} rows of {columns} cells, but a sheet holds {MAX_ROWS} of {MAX_COLUMNS}; end the name in .csv or .npy"
    );
    Err(ErrorKind::Unwritable.in_file(path, message))
}

pub(super) fn ensure_holds_sheet(path: &Path, sheet: &Worksheet) -> Result<()> {
    let is_too_long = |cell: &Cell| matches!(cell, Cell::Text(text) if text.chars().count() > MAX_TEXT_LENGTH);
    if let Some(row) = sheet.rows.iter().position(|row| row.iter().any(is_too_long)) {
        let message =
            format!("cannot hold row {}, as a cell takes {MAX_TEXT_LENGTH} characters; end the name in .csv", row + 1);
        return Err(ErrorKind::Unwritable.in_file(path, message));
    }
    ensure_holds(path, sheet.rows.len(), sheet.margin + sheet.width())
}

/// Writes a workbook of this one sheet. Text stays text, even if it starts with `=`.
pub(super) fn save(path: &Path, sheet: &Worksheet) -> Result<()> {
    ensure_holds_sheet(path, sheet)?;
    write_with(path, |output| output.write_all(&encode(sheet).map_err(std::io::Error::other)?))
}

fn encode(sheet: &Worksheet) -> Result<Vec<u8>, rust_xlsxwriter::XlsxError> {
    /// This is the length of `yyyy-mm-dd hh:mm:ss` in characters. A date in a narrower column shows as `####`.
    const TIME_COLUMN_WIDTH: f64 = 19.0;
    let time_formats = TIME_FORMATS.map(|format| CellFormat::new().set_num_format(format));
    let mut workbook = Workbook::new();
    let target = workbook.add_worksheet();
    // If Excel would not accept the name, the sheet keeps its default name.
    _ = target.set_name(&sheet.name);
    for (row, cells) in (0..).zip(&sheet.rows) {
        for (column, cell) in (sheet.margin as u16..).zip(cells) {
            match cell {
                Cell::Empty => continue,
                Cell::Number(value) => target.write_number(row, column, *value)?,
                Cell::Text(text) => target.write_string(row, column, text)?,
                Cell::Bool(value) => target.write_boolean(row, column, *value)?,
                Cell::Time(days, style) => {
                    target.set_column_width(column, TIME_COLUMN_WIDTH)?;
                    target.write_number_with_format(row, column, *days, &time_formats[*style as usize])?
                }
            };
        }
    }
    workbook.save_to_buffer()
}
