//! Reading the cells of an axis as numbers, dates or times of day.

use super::Decimal;
use super::dates::{DateOrder, Moment};
use super::missing::Missing;
use super::units::Affixes;
use crate::io::sheet::{DAY, TimeKind};
use crate::signals::{is_usable, median};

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
    /// The first date, whose zone all are given in, and the first number's unit.
    example: String,
    zone: f64,
    affixes: Affixes,
}

impl<'a> Times<'a> {
    pub fn new(decimal: Decimal, missing: &'a Missing, order: Option<DateOrder>) -> Self {
        let (example, affixes) = Default::default();
        Self { decimal, missing, order, readings: Vec::new(), leading: 0, example, zone: 0.0, affixes }
    }

    /// Whether the cell is a time of the same kind as those before it, or is missing, and if so which.
    pub fn push(&mut self, cell: &str) -> Option<bool> {
        if self.missing.is_word(cell) {
            self.leading += usize::from(self.readings.is_empty());
            self.readings.iter_mut().for_each(|reading| reading.times.push(f64::NAN));
            return Some(false);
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
        let (stamp, zone) = (needs(false).then(|| Moment::parse(cell)).flatten(), self.zone);
        self.readings.retain_mut(|Reading { kind, order, times }| {
            let alike = stamp.filter(|stamp| stamp.has_date() == (*kind == TimeKind::Date));
            let time = if *kind == TimeKind::Number {
                number
            } else {
                alike.and_then(|stamp| Some(stamp.seconds(*order)? + zone))
            };
            times.extend(time);
            time.is_some()
        });
        (!self.readings.is_empty()).then_some(true)
    }

    /// Digits such as 20240131 are dates only if all of them can be.
    fn start(&mut self, cell: &str) {
        let (number, stamp) = (self.decimal.parse_with_unit(cell), Moment::parse(cell));
        let is_recent = cell.bytes().all(|byte| byte.is_ascii_digit())
            && ["18", "19", "20"].iter().any(|start| cell.starts_with(start));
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
        (self.example, self.zone) = (cell.into(), stamp.map_or(0.0, |stamp| stamp.zone));
    }

    /// The likeliest reading, and if another is as plausible, the question that settles it.
    pub fn finish(mut self, note: &dyn Fn(String)) -> Option<(TimeKind, Vec<f64>, Option<String>)> {
        if self.readings.len() > 1 {
            self.readings.retain(|reading| reading.kind != TimeKind::Number);
        }
        let (example, mut doubt) = (&self.example, None);
        if self.readings.len() > 1 {
            self.readings.sort_by_cached_key(|reading| irregularities(&reading.times));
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

/// Starts a new day wherever the clock falls by more than half of one, if it never falls otherwise.
fn past_midnight(mut times: Vec<f64>) -> Vec<f64> {
    if steps(&times).iter().all(|&step| !(-0.5 * DAY..0.0).contains(&step)) {
        let (mut days, mut last) = (0.0, f64::MIN);
        for time in times.iter_mut().filter(|time| !time.is_nan()) {
            (days, last) = (days + f64::from(*time < last), *time);
            *time += days * DAY;
        }
    }
    times
}
