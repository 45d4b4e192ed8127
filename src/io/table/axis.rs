//! Finding the columns that say when or where each row was measured.

use super::columns::{COUNTERS, Column, Content, PLACES, TIMES, names_an_order, same_name};
use super::dates::{DateOrder, Moment, Zone};
use super::layout::Layout;
use super::numbers::{Affixes, Missing};
use super::{Decimal, ReadOptions};
use crate::io::array::FEW_COLUMNS;
use crate::io::series_table::{DAY, TimeKind};
use crate::signals::{is_usable, median};

const CALENDAR: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];

/// Dates and positions that are written as numbers.
pub(super) fn is_labelled_axis(column: &Column) -> bool {
    column.is_sorted && [&TIMES[..], &COUNTERS].concat().contains(&column.word().as_str())
}

/// `T` is more often a temperature.
pub(super) fn tells_time(column: &Column) -> bool {
    column.content.is_time()
        || (TIMES.contains(&column.word().as_str()) && !column.name.starts_with("T ") && column.name != "T")
}

pub(super) fn is_time_or_place(column: &Column) -> bool {
    tells_time(column) || PLACES.contains(&column.word().as_str())
}

/// Whether the rows may be sorted by it unasked.
pub(super) fn gives_order(layout: &Layout, at: usize) -> bool {
    let (column, leads) = (&layout.columns[at], at == 0 || (at == 1 && layout.columns[0].name.is_empty()));
    let is_of_birth = ["birth", "born", "dob"].iter().any(|word| column.name.to_lowercase().contains(word));
    (leads && column.content.is_time() && !is_of_birth) || names_an_order(&column.name)
}

/// Whether the first column only labels the rows, by its heading or as the user says.
pub(super) fn has_index(layout: &Layout, options: &ReadOptions) -> bool {
    let (first, names) = (&layout.columns[0], ["", "index", "unnamed: 0", "#", "id", "row"]);
    let is_headed_so = || {
        names.iter().any(|name| same_name(name, &first.name))
            && (first.counts || !first.name.is_empty() || !layout.columns[1].name.is_empty())
    };
    layout.width > 1 && layout.holds_numbers(0) && options.index.unwrap_or_else(|| layout.has_names && is_headed_so())
}

/// The first column of numbers, if the table is tall and that only rises or only falls. The rows of a wide table may
/// be signals that were sorted, so there it must do so steadily.
pub(super) fn leading_axis(layout: &Layout, options: &ReadOptions) -> Option<usize> {
    let first = (usize::from(has_index(layout, options))..layout.width).find(|&column| layout.holds_numbers(column))?;
    let column = &layout.columns[first];
    let is_series =
        |other: &Column| other.content == Content::Numbers || (column.advances && other.is_named_but_empty());
    let is_alone = !layout.columns[first + 1..].iter().any(is_series);
    let is_first = first == 0 || !layout.columns[..first].iter().any(|before| before.content.is_time());
    let is_axis = column.is_sorted && column.progress >= 0.1 && layout.opening_rows >= 8 && is_first && !is_alone;
    (is_axis && layout.is_tall() && (column.is_steady || layout.width < FEW_COLUMNS) && options.index != Some(false))
        .then_some(first)
}

/// A date with the time of day beside it, or a year with the month, day and so on.
pub(super) fn with_partners(layout: &Layout, column: usize) -> Vec<usize> {
    let content = |column: usize| layout.columns.get(column).map(|column| column.content);
    let field = |(next, word): (usize, &str)| {
        let anywhere = || layout.columns.iter().position(|found| next > column && same_name(&found.name, word));
        layout.columns.get(next).filter(|found| found.word() == word).map(|_| next).or_else(anywhere)
    };
    match layout.columns[column].content {
        Content::Dates if content(column + 1) == Some(Content::Clocks) && !layout.columns[column].has_clock => {
            vec![column, column + 1]
        }
        Content::Clocks
            if column > 0 && content(column - 1) == Some(Content::Dates) && !layout.columns[column - 1].has_clock =>
        {
            vec![column - 1, column]
        }
        _ => std::iter::once(column).chain((column..).zip(CALENDAR).map_while(field).skip(1)).collect(),
    }
}

/// The likeliest axis among the columns that are `free`. It is empty if there is none.
pub(super) fn find(layout: &Layout, options: &ReadOptions, free: impl Fn(usize) -> bool) -> Vec<usize> {
    let first =
        |test: &dyn Fn(usize, &Column) -> bool| (0..layout.width).find(|&at| free(at) && test(at, &layout.columns[at]));
    let is_named = |column: &Column| is_time_or_place(column) || COUNTERS.contains(&column.word().as_str());
    let is_number = |column: &Column| column.content == Content::Numbers;
    let found = first(&|at, _| at == 0 && layout.starts_with_axis)
        .or_else(|| first(&|_, column| column.content.is_time()))
        .or_else(|| first(&|at, column| is_number(column) && with_partners(layout, at).len() > 1))
        .or_else(|| {
            first(&|_, column| is_number(column) && tells_time(column) && column.is_sorted && column.progress > 0.0)
        })
        .or_else(|| first(&|_, column| is_number(column) && is_named(column) && column.progress >= 0.9))
        .or_else(|| leading_axis(layout, options).filter(|&column| free(column)))
        .or_else(|| first(&|_, column| is_number(column) && tells_time(column) && !column.is_sorted));
    let columns = found.map(|column| with_partners(layout, column)).unwrap_or_default();
    if columns.iter().all(|&column| free(column)) { columns } else { Vec::from_iter(found) }
}

/// One way to read all the cells so far.
struct Reading {
    kind: TimeKind,
    order: Option<DateOrder>,
    times: Vec<f64>,
}

pub(super) struct Times<'a> {
    decimal: Decimal,
    missing: &'a Missing,
    order: Option<DateOrder>,
    readings: Vec<Reading>,
    /// Rows without a time, before the first with one.
    leading: usize,
    /// The first time as it was typed.
    example: String,
    /// The first time's zone, in which all are given.
    zone_name: String,
    zone_offset: f64,
    is_zone_in_doubt: bool,
    /// The first number's unit.
    affixes: Affixes,
}

impl<'a> Times<'a> {
    pub fn new(decimal: Decimal, missing: &'a Missing, order: Option<DateOrder>) -> Self {
        Self {
            decimal,
            missing,
            order,
            readings: Vec::new(),
            leading: 0,
            example: String::new(),
            zone_name: String::new(),
            zone_offset: 0.0,
            is_zone_in_doubt: false,
            affixes: Affixes::default(),
        }
    }

    /// Whether the cell is a time of the same kind as those before it, or is missing, and if so which. The error is
    /// the name of a zone whose offset is needed and not known. One zone throughout needs none.
    pub fn push(&mut self, cell: &str) -> Result<Option<bool>, String> {
        // A code for a missing reading may well be a time.
        if self.missing.is_word(cell) && !cell.ends_with(|c: char| c.is_ascii_digit()) {
            self.leading += usize::from(self.readings.is_empty());
            self.readings.iter_mut().for_each(|reading| reading.times.push(f64::NAN));
            return Ok(Some(false));
        }
        if self.readings.is_empty() {
            self.start(cell);
        }
        let needs = |number: bool| self.readings.iter().any(|reading| (reading.kind == TimeKind::Number) == number);
        let is_alike = |(value, affixes): &(f64, Affixes)| {
            is_usable(*value) && (affixes.has_unit_of(&self.affixes) || *value == 0.0)
        };
        let number =
            needs(true).then(|| self.decimal.parse_with_unit(cell)).flatten().filter(is_alike).map(|number| number.0);
        let stamp = needs(false).then(|| Moment::parse(cell)).flatten();
        let first_zone = Zone { name: &self.zone_name, offset: self.zone_offset, is_in_doubt: self.is_zone_in_doubt };
        if let Some(name) = stamp.and_then(|stamp| stamp.zone.in_doubt_beside(first_zone)) {
            return Err(name.into());
        }
        self.readings.retain_mut(|Reading { kind, order, times }| {
            let alike = stamp.filter(|stamp| stamp.has_date() == (*kind == TimeKind::Date));
            let time = if *kind == TimeKind::Number {
                number
            } else {
                alike.and_then(|stamp| Some(stamp.seconds(*order)? + first_zone.offset))
            };
            times.extend(time);
            time.is_some()
        });
        Ok((!self.readings.is_empty()).then_some(true))
    }

    /// Digits such as 20240131 are dates only if all of them can be.
    fn start(&mut self, cell: &str) {
        let (number, stamp) = (self.decimal.parse_with_unit(cell), Moment::parse(cell));
        let is_recent = cell.contains('.') || ["18", "19", "20"].iter().any(|start| cell.starts_with(start));
        let is_recent = (is_recent || self.order.is_some()) && !cell.contains(['-', '+', ',', ' ']);
        let mut add = |kind, order| self.readings.push(Reading { kind, order, times: vec![f64::NAN; self.leading] });
        match stamp.filter(|_| number.is_none() || is_recent) {
            Some(stamp) if !stamp.has_date() => add(TimeKind::Clock, None),
            Some(stamp) if stamp.orders().is_empty() || self.order.is_some() => add(TimeKind::Date, self.order),
            Some(stamp) => stamp.orders().iter().for_each(|&order| add(TimeKind::Date, Some(order))),
            None => {}
        }
        if let Some((_, affixes)) = number {
            add(TimeKind::Number, None);
            self.affixes = affixes;
        }
        let zone = stamp.map(|stamp| stamp.zone).unwrap_or_default();
        self.example = cell.into();
        (self.zone_name, self.zone_offset, self.is_zone_in_doubt) = (zone.name.into(), zone.offset, zone.is_in_doubt);
    }

    /// The likeliest reading, and if another is as plausible, the question that settles it.
    pub fn finish(mut self, note: &dyn Fn(String)) -> Option<(TimeKind, Vec<f64>, Option<String>)> {
        if let [usual, other] = &self.readings[..]
            && self.example.split(' ').next().is_some_and(|date| date.contains('.'))
        {
            // With points, `01.2000` is a number and `19.11.01` starts with the day, unless that clearly runs back.
            let [usual, other] = if other.kind == TimeKind::Number { [other, usual] } else { [usual, other] };
            if irregularities(&usual.times).0 <= 2 * irregularities(&other.times).0 {
                let order = (usual.kind, usual.order);
                self.readings.retain(|reading| (reading.kind, reading.order) == order);
            }
        }
        if self.readings.len() > 1 {
            self.readings.retain(|reading| reading.kind != TimeKind::Number);
        }
        let (example, mut doubt) = (&self.example, None);
        if self.readings.len() > 1 {
            self.readings.sort_by_key(|reading| irregularities(&reading.times));
            let [best, next] = [0, 1].map(|rank| irregularities(&self.readings[rank].times).0);
            let shifts = |other: &Reading| {
                Vec::from_iter(
                    other.times.iter().zip(&self.readings[0].times).map(|(a, b)| a - b).filter(|shift| !shift.is_nan()),
                )
            };
            let are_alike =
                self.readings.iter().all(|other| shifts(other).windows(2).all(|pair| (pair[1] - pair[0]).abs() < 1e-3));
            let flags: Vec<String> = self
                .readings
                .iter()
                .flat_map(|reading| reading.order)
                .map(|order| format!("--dates {order}"))
                .collect();
            if 2 * best < next || are_alike {
                note(format!(
                    "dates like `{example}` are read as with {}; give {} if they are not",
                    flags[0],
                    flags[1..].join(" or ")
                ));
            } else {
                doubt = Some(format!(
                    "the order of the fields in dates like `{example}` is not clear; give {}",
                    flags.join(" or ")
                ));
            }
        }
        let Reading { kind, times, .. } = self.readings.into_iter().next()?;
        if kind == TimeKind::Number && rolls_over(&times) {
            note(format!(
                "times like `{example}` leap as the digits of a date or a clock do, but are read as plain numbers; if they are dates, write them as 2024-01-31 or 23:59, or give --dates for six digits"
            ));
        }
        Some((kind, if kind == TimeKind::Clock { past_midnight(times) } else { times }, doubt))
    }
}

fn steps(times: &[f64]) -> Vec<f64> {
    let known = || times.iter().filter(|time| !time.is_nan());
    known().zip(known().skip(1)).map(|(a, b)| b - a).filter(|&step| step != 0.0).collect()
}

/// The steps against the usual direction, and those far from the usual length.
fn irregularities(times: &[f64]) -> (usize, usize) {
    let steps = steps(times);
    let (back, usual) = (steps.iter().filter(|&&step| step < 0.0).count(), median([&steps[..], &[DAY]].concat()));
    (back.min(steps.len() - back), steps.iter().filter(|&&step| (step / usual - 1.0).abs() > 0.2).count())
}

/// Whether the hundreds of whole numbers change only in leaps, as those of `2359` and `191130` do.
fn rolls_over(times: &[f64]) -> bool {
    let times = &times[..times.len().min(4096)];
    let usual = median([&steps(times)[..], &[1.0]].concat()).abs();
    let carries = |unit: f64| times.windows(2).filter(move |pair| (pair[0] / unit).floor() < (pair[1] / unit).floor());
    let leaps = |unit: f64| {
        let leap = |pair: &[f64]| pair[1] - pair[0] > usual + 0.39 * unit && pair[1] % unit <= usual;
        3.0 * usual < unit && carries(unit).next().is_some() && carries(unit).all(leap)
    };
    times.iter().all(|time| time.fract() == 0.0) && (leaps(100.0) || (leaps(1000.0) && times[0] > 1e6))
}

/// Starts a new day wherever the clock falls by more than half of one, if it never falls otherwise. The same goes
/// for one that runs backwards.
fn past_midnight(mut times: Vec<f64>) -> Vec<f64> {
    let steps = steps(&times);
    let keeps_to = |way: &f64| steps.iter().all(|&step| !(-0.5 * DAY..0.0).contains(&(way * step)));
    if let Some(way) = [1.0, -1.0].into_iter().find(keeps_to) {
        let (mut days, mut last) = (0.0, f64::MIN);
        for time in times.iter_mut().filter(|time| !time.is_nan()) {
            (days, last) = (days + f64::from(way * *time < last), way * *time);
            *time += way * days * DAY;
        }
        let first = times.iter().copied().fold(0.0, f64::min);
        times.iter_mut().for_each(|time| *time -= (first / DAY).floor() * DAY);
    }
    times
}
