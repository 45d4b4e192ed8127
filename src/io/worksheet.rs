//! Holds a grid of typed cells, as a spreadsheet does, and writes it as CSV or TSV.

use std::io::Write;
use std::iter::repeat;

use chrono::{NaiveDate, NaiveTime, TimeDelta, Timelike};

use super::array::DAY;

/// Excel counts days from this date. It wrongly has a 29 February 1900, so earlier dates are off by one day.
const EXCEL_EPOCH: NaiveDate = NaiveDate::from_ymd_opt(1899, 12, 30).expect("the day exists");
/// The serial number of the first day that Excel counts correctly.
pub(super) const FIRST_OF_MARCH_1900: f64 = 61.0;

#[derive(Clone, Default, PartialEq)]
pub(crate) enum Cell {
    #[default]
    Empty,
    Number(f64),
    Text(String),
    Bool(bool),
    /// A date, time or duration in days, as Excel counts them.
    Time(f64, TimeStyle),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimeStyle {
    Date,
    DateAndTime,
    TimeOfDay,
    Duration,
}

/// Excel's number format for each [`TimeStyle`], in the order of the variants.
pub(super) const TIME_FORMATS: [&str; 4] = ["yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss", "hh:mm:ss", "[h]:mm:ss"];

impl Cell {
    /// Returns a number if `parse` finds one, and otherwise text. Codes such as `007` stay text, to keep their digits.
    pub fn typed(text: &str, parse: impl Fn(&str) -> Option<f64>) -> Self {
        /// Excel keeps this many significant digits.
        const MAX_EXACT_DIGITS: usize = 15;
        let is_code = text.bytes().all(|byte| byte.is_ascii_digit())
            && (text.len() > MAX_EXACT_DIGITS || (text.len() > 1 && text.starts_with('0')));
        match parse(text).filter(|value| value.is_finite() && !is_code) {
            Some(value) => Self::Number(value),
            None if text.is_empty() => Self::Empty,
            None => Self::Text(text.into()),
        }
    }

    /// Returns the cell as text. Numbers read back exactly, and dates are in ISO 8601 to the millisecond.
    pub fn to_text(&self) -> String {
        match self {
            Self::Empty => String::new(),
            Self::Number(value) if value.fract() == 0.0 && value.abs() < 1e16 => value.to_string(),
            Self::Number(value) => ryu::Buffer::new().format(*value).into(),
            Self::Text(text) => text.clone(),
            Self::Bool(value) => if *value { "TRUE" } else { "FALSE" }.into(),
            Self::Time(days, style) => time_as_text(*days, *style),
        }
    }
}

fn time_as_text(days: f64, style: TimeStyle) -> String {
    const MILLISECONDS_PER_DAY: i64 = 1000 * DAY as i64;
    let total = (days * MILLISECONDS_PER_DAY as f64).round() as i64;
    let whole_days = total.div_euclid(MILLISECONDS_PER_DAY);
    let time = NaiveTime::MIN + TimeDelta::milliseconds(total.rem_euclid(MILLISECONDS_PER_DAY));
    let since_epoch = whole_days + i64::from((1.0..FIRST_OF_MARCH_1900).contains(&days));
    let date = EXCEL_EPOCH.checked_add_signed(TimeDelta::days(since_epoch)).unwrap_or(NaiveDate::MAX);
    match style {
        TimeStyle::Date => date.to_string(),
        TimeStyle::DateAndTime => format!("{date} {time}"),
        // The hours of a duration go on past 24, so they replace the first two digits of the time.
        _ => format!("{:02}{}", 24 * whole_days + i64::from(time.hour()), &time.to_string()[2..]),
    }
}

#[derive(Clone, Default)]
pub(crate) struct Worksheet {
    /// The name is empty if the sheet has none.
    pub name: String,
    /// The number of empty columns to the left of the cells, which `rows` leave out.
    pub margin: usize,
    /// Each row ends with its last filled cell.
    pub rows: Vec<Vec<Cell>>,
}

impl Worksheet {
    pub fn of_numbers(values: &[f64], width: usize) -> Self {
        let cell = |&value: &f64| if value.is_nan() { Cell::Empty } else { Cell::Number(value) };
        Self { rows: values.chunks(width).map(|row| row.iter().map(cell).collect()).collect(), ..Self::default() }
    }

    pub fn width(&self) -> usize {
        self.rows.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn padded_rows(&self, text: impl Fn(&Cell) -> String + Copy) -> impl Iterator<Item = Vec<String>> {
        let width = self.width();
        self.rows.iter().map(move |row| row.iter().chain(repeat(&Cell::Empty)).take(width).map(text).collect())
    }

    pub fn write_text(&self, output: &mut dyn Write, delimiter: u8) -> std::io::Result<()> {
        let from_first_filled = self.padded_rows(Cell::to_text).skip_while(|row| row.iter().all(String::is_empty));
        write_delimited(output, from_first_filled, delimiter)
    }
}

/// Writes rows as CSV or TSV. Text that a spreadsheet would run as a formula gets an apostrophe before it.
pub(super) fn write_delimited(
    output: &mut dyn Write,
    rows: impl Iterator<Item = impl AsRef<[String]>>,
    delimiter: u8,
) -> std::io::Result<()> {
    let escaped = |cell: &String| {
        // A sign and a number with a unit, such as `-1.5 V`, call nothing and refer to nothing.
        let is_quantity = |rest: &str| {
            rest.starts_with(|c: char| c.is_ascii_digit())
                && !rest.contains(['=', '+', '-', '*', '/', '&', '^', '(', '|', '!'])
        };
        let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r'])
            && !cell.bytes().all(|byte| byte == b'-')
            && !cell.strip_prefix(['+', '-']).is_some_and(is_quantity)
            && cell.replace(',', ".").parse::<f64>().is_err();
        if is_formula { format!("'{cell}") } else { cell.clone() }
    };
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(output);
    for row in rows {
        writer.write_record(row.as_ref().iter().map(escaped)).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => std::io::Error::other(format!("{other:?}")),
        })?;
    }
    writer.flush()
}
