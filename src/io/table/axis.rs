//! Finds the columns that say when or where each row was measured, and parses their cells as numbers or times.

use std::borrow::Cow;

use super::columns::{ColumnSummary, TableSummary, ValueKind, same_name};
use super::dates::{DateOrder, Timestamp, Zone};
use super::numbers::{Affixes, Decimal, Missing};
use crate::error::{Result, ensure};
use crate::io::array::{DAY, MIN_ROW_SIGNAL_LENGTH, TimeKind};
use crate::signals::{is_usable, median};

/// Returns the columns of the likeliest axis among those that are free. The result is empty if there is no axis.
pub(super) fn find_axis(table: &TableSummary, is_free: impl Fn(usize) -> bool) -> Vec<usize> {
    let first = |test: &dyn Fn(usize, &ColumnSummary) -> bool| {
        (0..table.width()).find(|&index| is_free(index) && test(index, &table.columns[index]))
    };
    let is_numeric_time = |column: &ColumnSummary| column.holds_numbers() && column.is_time();
    let is_monotone = |column: &ColumnSummary| column.trend.is_sorted && column.trend.monotone_share > 0.0;
    // The tests go from the strongest evidence to the weakest.
    let found = first(&|index, _| index == 0 && table.starts_with_axis)
        .or_else(|| first(&|_, column| column.kind.is_time()))
        .or_else(|| first(&|index, column| column.holds_numbers() && with_related_fields(table, index).len() > 1))
        .or_else(|| first(&|_, column| is_numeric_time(column) && is_monotone(column)))
        .or_else(|| first(&|_, column| column.holds_numbers() && column.is_monotone_named_axis()))
        .or_else(|| sorted_leading_column(table).filter(|&column| is_free(column)))
        .or_else(|| first(&|_, column| is_numeric_time(column) && !column.trend.is_sorted));
    let Some(found) = found else { return Vec::new() };
    let columns = with_related_fields(table, found);
    if columns.iter().all(|&column| is_free(column)) { columns } else { vec![found] }
}

/// Returns the first column of numbers if it is sorted, the table is tall, and a series follows it. The rows of a wide
/// table may be signals that were sorted by their first sample, so there the column must also be evenly spaced.
///
/// In a data frame only the index can be such an axis, since a column without the name of an axis is a series.
fn sorted_leading_column(table: &TableSummary) -> Option<usize> {
    let index = if table.is_data_frame() {
        let is_measured = |level: &ColumnSummary| level.has_fractions || !level.has_index_name();
        table.columns.iter().position(|column| column.is_index && column.holds_numbers() && is_measured(column))?
    } else {
        (0..table.width()).find(|&column| table.holds_numbers(column) && table.row_label_column() != Some(column))?
    };
    let trend = table.columns[index].trend;
    let is_series = |other: &ColumnSummary| other.holds_numbers() || (trend.advances && other.is_named_but_empty());
    // A sorted column that changes in under a tenth of the rows numbers groups.
    let is_axis = trend.is_sorted
        && trend.monotone_share >= 0.1
        && (trend.is_evenly_spaced || table.width() < MIN_ROW_SIGNAL_LENGTH)
        && table.is_tall()
        && (table.is_data_frame() || !table.columns[index].is_numbered)
        && table.starts_with_labels != Some(false)
        && table.columns[index + 1..].iter().any(is_series)
        && !table.columns[..index].iter().any(|before| before.kind.is_time());
    is_axis.then_some(index)
}

/// Returns a column with those that complete its time: a date and the time of day beside it, or a year with its
/// month, day and so on.
pub(super) fn with_related_fields(table: &TableSummary, column: usize) -> Vec<usize> {
    let columns = &table.columns;
    let is_date_then_time = |first: usize| {
        matches!(&columns[first..], [date, time, ..]
            if date.kind == ValueKind::Date && !date.has_time_of_day && time.kind == ValueKind::TimeOfDay)
    };
    if let Some(first) = (column.saturating_sub(1)..=column).find(|&first| is_date_then_time(first)) {
        return vec![first, first + 1];
    }
    let mut fields = vec![column];
    if columns[column].is_named_as(&["year"]) {
        // Each finer field is the next column, or else the column with exactly that name.
        let find_field = |(next, word): (usize, &str)| match columns.get(next) {
            Some(found) if found.is_named_as(&[word]) => Some(next),
            _ => columns.iter().position(|found| same_name(&found.name, word)),
        };
        fields.extend((column + 1..).zip(["month", "day", "hour", "minute", "second"]).map_while(find_field));
    }
    fields
}

/// Joins the cells of one row's axis into one text. The time is missing if any of its cells is empty.
pub(super) fn join_time_cells<'a>(mut cells: impl ExactSizeIterator<Item = &'a str>) -> Cow<'a, str> {
    if cells.len() == 1 {
        return cells.next().unwrap_or("").into();
    }
    let cells = Vec::from_iter(cells);
    if cells.contains(&"") { "".into() } else { cells.join(" ").into() }
}

/// The times of an axis.
pub struct ParsedTimes {
    /// What the times count.
    pub kind: TimeKind,
    /// The time of each row, or NaN where it is missing.
    pub times: Vec<f64>,
    /// The first time as it was typed, for messages. It is empty if no cell held a time.
    pub(super) example: String,
    /// The field orders in which all the dates exist, with the chosen one first.
    pub(super) orders: Vec<DateOrder>,
    /// Whether the dates are as plausible with their fields in another order.
    pub is_order_ambiguous: bool,
}

/// Parses the text of a data frame's axis, which is given column by column, as that of a file is parsed.
///
/// # Errors
///
/// Fails if a cell is no time like those before it, or if the user named the axis (`is_given`) and the order of
/// the dates' fields is ambiguous.
pub fn parse_times(columns: &[Vec<String>], is_given: bool) -> Result<ParsedTimes> {
    let mut parser = TimeParser::default();
    for row in 0..columns.iter().map(Vec::len).min().unwrap_or(0) {
        let text = join_time_cells(columns.iter().map(|cells| cells[row].trim()));
        let outcome = parser.push(&text);
        ensure!(matches!(outcome, TimeCell::Parsed | TimeCell::Missing), "`{}` cannot be read", text.escape_debug());
    }
    let parsed = parser.finish();
    let example = &parsed.example;
    ensure!(!(is_given && parsed.is_order_ambiguous), "the order of the fields in dates like `{example}` is not clear");
    Ok(parsed)
}

/// What one cell of an axis turned out to be.
pub(super) enum TimeCell {
    Parsed,
    Missing,
    /// The cell is no time, or is unlike the cells before it.
    Invalid,
    /// The time zone changes, and the offset of the zone with this name is not known.
    AmbiguousZone(String),
}

/// One way to read all the cells so far.
struct Interpretation {
    kind: TimeKind,
    order: Option<DateOrder>,
    times: Vec<f64>,
}

/// Parses an axis cell by cell. The first cell may allow several interpretations, as `01/02/03` does, and each is
/// followed until a later cell rules it out.
#[derive(Default)]
pub(super) struct TimeParser {
    decimal: Decimal,
    missing: Missing,
    given_order: Option<DateOrder>,
    interpretations: Vec<Interpretation>,
    /// The number of rows before the first one with a time.
    leading_gaps: usize,
    first_cell: String,
    /// The zone of the first time, to which all times are converted.
    zone: Zone,
    /// The unit of the first number, which the other numbers must share.
    affixes: Affixes,
}

impl TimeParser {
    pub fn new(decimal: Decimal, missing: Missing, given_order: Option<DateOrder>) -> Self {
        Self { decimal, missing, given_order, ..Self::default() }
    }

    pub fn push(&mut self, cell: &str) -> TimeCell {
        // A numeric code for a missing value, such as -999, may well be a real time.
        if self.missing.is_word(cell) && !cell.ends_with(|c: char| c.is_ascii_digit()) {
            self.leading_gaps += usize::from(self.interpretations.is_empty());
            for interpretation in &mut self.interpretations {
                interpretation.times.push(f64::NAN);
            }
            return TimeCell::Missing;
        }
        if self.interpretations.is_empty() {
            self.start(cell);
        }
        let kinds = || self.interpretations.iter().map(|interpretation| interpretation.kind);
        let number = if kinds().any(|kind| kind == TimeKind::Number) { self.parse_number(cell) } else { None };
        let timestamp = if kinds().any(|kind| kind != TimeKind::Number) { Timestamp::parse(cell) } else { None };
        if let Some(name) = timestamp.as_ref().and_then(|timestamp| timestamp.zone.ambiguous_name_beside(&self.zone)) {
            return TimeCell::AmbiguousZone(name);
        }
        self.interpretations.retain_mut(|Interpretation { kind, order, times }| {
            let timestamp = timestamp.as_ref().filter(|timestamp| timestamp.has_date() == (*kind == TimeKind::Date));
            let seconds = || Some(timestamp?.seconds(*order)? + self.zone.offset);
            let time = if *kind == TimeKind::Number { number } else { seconds() };
            times.extend(time);
            time.is_some()
        });
        if self.interpretations.is_empty() { TimeCell::Invalid } else { TimeCell::Parsed }
    }

    fn parse_number(&self, cell: &str) -> Option<f64> {
        let (value, affixes) = self.decimal.parse_with_unit(cell)?;
        (is_usable(value) && (affixes.has_unit_of(&self.affixes) || value == 0.0)).then_some(value)
    }

    /// Sets up the interpretations that the first time allows. A number such as 20240131 may also be a date, if it
    /// starts with a recent century, has a point, or comes with a given order.
    fn start(&mut self, cell: &str) {
        let number = self.decimal.parse_with_unit(cell);
        let timestamp = Timestamp::parse(cell);
        let is_recent = ["18", "19", "20"].iter().any(|century| cell.starts_with(century));
        let number_may_be_date =
            (is_recent || cell.contains('.') || self.given_order.is_some()) && !cell.contains(['-', '+', ',', ' ']);
        let mut add = |kind, order| {
            self.interpretations.push(Interpretation { kind, order, times: vec![f64::NAN; self.leading_gaps] });
        };
        if let Some(timestamp) = timestamp.as_ref().filter(|_| number.is_none() || number_may_be_date) {
            if !timestamp.has_date() {
                add(TimeKind::Clock, None);
            } else if timestamp.possible_orders().is_empty() || self.given_order.is_some() {
                add(TimeKind::Date, self.given_order);
            } else {
                for &order in timestamp.possible_orders() {
                    add(TimeKind::Date, Some(order));
                }
            }
        }
        if let Some((_, affixes)) = number {
            add(TimeKind::Number, None);
            self.affixes = affixes;
        }
        self.zone = timestamp.map(|timestamp| timestamp.zone).unwrap_or_default();
        self.first_cell = cell.into();
    }

    /// Chooses the interpretation in which the times run most regularly.
    pub fn finish(self) -> ParsedTimes {
        let mut remaining = self.interpretations;
        // With points, `01.2000` is a number and `19.11.01` starts with the day, unless that clearly runs backwards.
        if remaining.len() == 2 && self.first_cell.split(' ').next().is_some_and(|date| date.contains('.')) {
            let preferred = usize::from(remaining[1].kind == TimeKind::Number);
            if reversals(&remaining[preferred].times) <= 2 * reversals(&remaining[1 - preferred].times) {
                remaining.remove(1 - preferred);
            }
        }
        // Numbers that are all valid dates are taken as dates.
        if remaining.len() > 1 {
            remaining.retain(|interpretation| interpretation.kind != TimeKind::Number);
            remaining.sort_by_cached_key(|Interpretation { times, .. }| (reversals(times), uneven_steps(times)));
        }
        let is_order_ambiguous = matches!(&remaining[..], [best, next, ..]
            if 2 * reversals(&best.times) >= reversals(&next.times)
                && !remaining.iter().all(|other| differ_by_constant(&other.times, &best.times)));
        let orders = remaining.iter().filter_map(|interpretation| interpretation.order).collect();
        let best = remaining.into_iter().next().map(|best| (best.kind, best.times));
        let (kind, mut times) = best.unwrap_or_else(|| (TimeKind::Number, vec![f64::NAN; self.leading_gaps]));
        if kind == TimeKind::Clock {
            unwrap_midnights(&mut times);
        }
        ParsedTimes { kind, times, example: self.first_cell, orders, is_order_ambiguous }
    }
}

/// Returns the steps between successive known times, without those of length 0.
fn steps(times: &[f64]) -> Vec<f64> {
    let known = || times.iter().filter(|time| !time.is_nan());
    known().zip(known().skip(1)).map(|(a, b)| b - a).filter(|&step| step != 0.0).collect()
}

/// Counts the steps against the prevailing direction.
fn reversals(times: &[f64]) -> usize {
    let steps = steps(times);
    let backward = steps.iter().filter(|&&step| step < 0.0).count();
    backward.min(steps.len() - backward)
}

/// Counts the steps that differ from the median step by over 20%, which leaves room for the lengths of the months.
fn uneven_steps(times: &[f64]) -> usize {
    let steps = steps(times);
    // The extra step gives a median even where there are no others.
    let median_step = median([&steps[..], &[DAY]].concat());
    steps.iter().filter(|&&step| (step / median_step - 1.0).abs() > 0.2).count()
}

/// Whether two interpretations have the same steps to a millisecond, so that the choice between them has no effect.
fn differ_by_constant(a: &[f64], b: &[f64]) -> bool {
    let offsets = Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b).filter(|offset| !offset.is_nan()));
    offsets.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 1e-3)
}

/// Whether whole numbers jump wherever they carry into the hundreds, as the digits of a clock (`2359`) or a date
/// (`191130`) do, or into the thousands, as a year with its day (`2019365`) does.
pub(super) fn look_like_packed_times(times: &[f64]) -> bool {
    /// More times than this would take longer and add no evidence.
    const MAX_TIMES: usize = 4096;
    /// The smallest jump is from minute 59 to 100, which adds 0.4 of the unit to the step.
    const MIN_JUMP: f64 = 0.39;
    let times = &times[..times.len().min(MAX_TIMES)];
    let median_step = median([&steps(times)[..], &[1.0]].concat()).abs();
    let jumps_at = |unit: f64| {
        let mut carries = times.array_windows().filter(|[a, b]| (a / unit).floor() < (b / unit).floor()).peekable();
        let is_jump = |[a, b]: &[f64; 2]| b - a > median_step + MIN_JUMP * unit && b % unit <= median_step;
        3.0 * median_step < unit && carries.peek().is_some() && carries.all(is_jump)
    };
    times.iter().all(|time| time.fract() == 0.0) && (jumps_at(100.0) || (jumps_at(1000.0) && times[0] > 1e6))
}

/// Starts a new day wherever a time of day falls by over 12 hours, provided that it never falls by less. Times that
/// run backwards are unwrapped in the same way. The earliest time ends up on day 0.
fn unwrap_midnights(times: &mut [f64]) {
    let steps = steps(times);
    let fits = |direction: &f64| steps.iter().all(|&step| !(-0.5 * DAY..0.0).contains(&(direction * step)));
    let Some(direction) = [1.0, -1.0].into_iter().find(fits) else { return };
    let mut days = 0.0;
    let mut previous = f64::MIN;
    for time in times.iter_mut().filter(|time| !time.is_nan()) {
        days += f64::from(direction * *time < previous);
        previous = direction * *time;
        *time += direction * days * DAY;
    }
    let earliest = times.iter().copied().fold(0.0, f64::min);
    for time in times {
        *time -= (earliest / DAY).floor() * DAY;
    }
}
