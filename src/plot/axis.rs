//! Axes: the map from values to positions along an edge, and the choice of round values for ticks.
//!
//! A linear scale has ticks at the multiples of 1, 2 or 5 times a power of ten. A logarithmic scale has them at the
//! powers of ten, and between those if it spans few decades. A scale of time has them at round dates or times of day.

use chrono::{Datelike, NaiveDate};

use super::canvas::{LABEL_SIZE, text_width};
use crate::io::{DAY, TimeKind};
use crate::signals::range;

/// The maximum number of intervals between ticks, except along a long horizontal edge.
const DEFAULT_INTERVALS: f64 = 7.0;
/// The length of edge, in points, that each interval needs: between numbers on a long horizontal edge, between the longer time
/// labels, and on a vertical edge.
const NUMBER_SPACING: f64 = 50.0;
const TIME_SPACING: f64 = 70.0;
const VERTICAL_SPACING: f64 = 15.0;
/// The most values of the data that serve as ticks, and the most characters in each.
const MAX_DATA_TICKS: usize = 9;
const MAX_DATA_LABEL: usize = 6;
/// A logarithmic scale of fewer decades than this, a factor of 5, holds too few round multiples of a power of ten. It
/// gets evenly spaced values for ticks instead.
const MIN_DECADES: f64 = 0.7;

#[derive(Clone, PartialEq)]
pub(super) struct Axis {
    pub label: String,
    pub logarithmic: bool,
    pub kind: TimeKind,
    /// The names of the values 0, 1, 2 and so on, if the axis is one of categories.
    pub categories: Vec<String>,
}

impl Axis {
    pub fn new(label: &str) -> Self {
        Self { label: label.into(), logarithmic: false, kind: TimeKind::Number, categories: Vec::new() }
    }
}

pub(super) struct Tick {
    /// The position along the edge, from 0 to 1.
    pub fraction: f64,
    pub label: String,
}

/// The value `multiple × 10^decade` on a logarithmic scale.
struct LogTick {
    fraction: f64,
    multiple: i32,
    decade: i32,
}

/// The interval of values that an edge shows. On a logarithmic scale, `low` and `high` are decimal logarithms.
#[derive(Clone)]
pub(super) struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Whether ticks stand only at integers.
    integral: bool,
    /// Whether the values run from the top down.
    reversed: bool,
    kind: TimeKind,
    pub categories: Vec<String>,
    /// The values of the data in order, if the scale is logarithmic and they are few enough to be its horizontal ticks.
    data_values: Vec<f64>,
}

impl Scale {
    pub fn linear(low: f64, high: f64) -> Self {
        Self {
            low,
            high,
            logarithmic: false,
            integral: false,
            reversed: false,
            kind: TimeKind::Number,
            categories: Vec::new(),
            data_values: Vec::new(),
        }
    }

    /// A scale for the rows or the columns of a matrix, which are numbered from 1.
    pub fn indices(count: f64, reversed: bool) -> Self {
        Self { integral: true, reversed, ..Self::linear(0.5, count + 0.5) }
    }

    /// A scale that covers, with a margin, all of the values that the axis can show.
    pub fn covering(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        if !axis.categories.is_empty() {
            return Self {
                categories: axis.categories.clone(),
                ..Self::linear(-0.5, axis.categories.len() as f64 - 0.5)
            };
        }
        let (mut integral, mut data_values) = (true, Vec::new());
        let note = |value: &f64| {
            integral &= value.fract() == 0.0;
            if data_values.len() <= MAX_DATA_TICKS && !data_values.contains(value) {
                data_values.push(*value);
            }
        };
        let coordinates = values.inspect(note).map(|value| if axis.logarithmic { value.log10() } else { value });
        let [low, high] = range(coordinates.filter(|value| value.is_finite()));
        let [low, high] = if low <= high { [low, high] } else { [0.0, 1.0] };
        let is_short = |value: &f64| *value > 0.0 && value.to_string().len() <= MAX_DATA_LABEL;
        if !(axis.logarithmic && data_values.len() <= MAX_DATA_TICKS && data_values.iter().all(is_short)) {
            data_values.clear();
        }
        data_values.sort_by(f64::total_cmp);
        let values_differ = high - low > 1e-12 * high.abs();
        let margin = if values_differ { 0.04 * (high - low) } else { (0.1 * high.abs()).max(0.1) };
        Self {
            logarithmic: axis.logarithmic,
            kind: axis.kind,
            integral: integral && high - low >= 2.0,
            data_values,
            ..Self::linear(low - margin, high + margin)
        }
    }

    /// The position of a value along the edge, from 0 to 1 if the scale covers it. Zero lies far below a logarithmic scale.
    pub fn fraction(&self, value: f64) -> f64 {
        const FAR: f64 = 1e6;
        let coordinate = if self.logarithmic && !value.is_nan() { value.max(0.0).log10() } else { value };
        let fraction = ((coordinate - self.low) / (self.high - self.low)).clamp(-FAR, FAR);
        if self.reversed { 1.0 - fraction } else { fraction }
    }

    /// The ticks for a horizontal edge of `length` points. There are fewer if their labels would touch.
    pub fn horizontal_ticks(&self, length: f64) -> Vec<Tick> {
        let tick = |(value, label): (f64, String)| Tick { fraction: self.fraction(value), label };
        if !self.categories.is_empty() {
            return (0..).map(f64::from).zip(self.categories.iter().cloned()).map(tick).collect();
        }
        let at_density = |density: f64| {
            let times = time_ticks(self.kind, [self.low, self.high], density * (length / TIME_SPACING).max(3.0));
            let max_intervals = density * (length / NUMBER_SPACING).max(DEFAULT_INTERVALS);
            times.map_or_else(|| self.ticks(max_intervals), |times| times.into_iter().map(tick).collect())
        };
        let width = |label: &str| text_width(label, LABEL_SIZE);
        let are_apart = |pair: &[Tick]| {
            let distance = length * (pair[1].fraction - pair[0].fraction).abs();
            distance > 0.5 * (width(&pair[0].label) + width(&pair[1].label)) + width("0")
        };
        let [denser @ .., sparsest] = [1.0, 0.7, 0.5, 0.35].map(at_density);
        let at_data = Vec::from_iter(self.data_values.iter().map(|&value| tick((value, value.to_string()))));
        let mut candidates = Some(at_data).filter(|ticks| !ticks.is_empty()).into_iter().chain(denser);
        candidates.find(|ticks| ticks.windows(2).all(are_apart)).unwrap_or(sparsest)
    }

    /// The ticks for a vertical edge of `length` points.
    pub fn vertical_ticks(&self, length: f64) -> Vec<Tick> {
        self.ticks((length / VERTICAL_SPACING).clamp(4.0, DEFAULT_INTERVALS))
    }

    fn ticks(&self, max_intervals: f64) -> Vec<Tick> {
        if self.logarithmic && self.high - self.low >= MIN_DECADES {
            return self.decade_ticks(max_intervals);
        }
        let [low, high] = [self.low, self.high].map(|end| if self.logarithmic { 10f64.powf(end) } else { end });
        let (values, unit) =
            round_values(low, high, if self.integral { max_intervals.min(high - low) } else { max_intervals });
        let scientific = values.iter().any(|&value| value != 0.0 && !(1e-3..1e6).contains(&value.abs()));
        let tick = |value: f64| Tick { fraction: self.fraction(value), label: number_label(value, unit, scientific) };
        values.into_iter().map(tick).collect()
    }

    /// The labelled ticks of a logarithmic scale. The more decades it spans, the fewer ticks each decade gets.
    fn decade_ticks(&self, max_intervals: f64) -> Vec<Tick> {
        let span = self.high - self.low;
        let within_decades: [&[i32]; 2] = [&[1, 2, 3, 4, 6, 8], &[1, 2, 5]];
        let are_few = |ticks: &Vec<LogTick>| ticks.len() as f64 <= max_intervals + 1.0;
        let ticks =
            within_decades.into_iter().map(|multiples| self.log_ticks(multiples)).find(are_few).unwrap_or_else(|| {
                let stride = (span.floor() / max_intervals).ceil().max(1.0) as i32;
                self.log_ticks(&[1]).into_iter().filter(|tick| tick.decade % stride == 0).collect()
            });
        let decimals_are_short = span < 3.3 && self.low > -3.3 && self.high < 4.0;
        let labelled = |LogTick { fraction, multiple, decade }| {
            let unit = 10f64.powi(decade);
            let label = if decimals_are_short || (0..=1).contains(&decade) {
                number_label(f64::from(multiple) * unit, unit, false)
            } else {
                times_power_of_ten(&multiple.to_string(), &decade.to_string())
            };
            Tick { fraction, label }
        };
        ticks.into_iter().map(labelled).collect()
    }

    /// The positions of the small ticks without labels, by which a value is read off a logarithmic scale.
    pub fn minor_ticks(&self) -> Vec<f64> {
        let multiples: &[i32] = match self.high - self.low {
            span if !self.logarithmic || span < MIN_DECADES => return Vec::new(),
            ..6.0 => &[1, 2, 3, 4, 5, 6, 7, 8, 9],
            ..30.0 => &[1],
            _ => return Vec::new(),
        };
        self.log_ticks(multiples).iter().map(|tick| tick.fraction).collect()
    }

    /// These multiples of every power of ten, where they fall within a logarithmic scale.
    fn log_ticks(&self, multiples: &[i32]) -> Vec<LogTick> {
        let mut ticks = Vec::new();
        for decade in self.low.floor() as i32..=self.high.floor() as i32 {
            for &multiple in multiples {
                let fraction = (f64::from(multiple).log10() + f64::from(decade) - self.low) / (self.high - self.low);
                if (0.0..=1.0).contains(&fraction) {
                    ticks.push(LogTick { fraction, multiple, decade });
                }
            }
        }
        ticks
    }
}

/// Returns the multiples of a round step between `low` and `high`, and the power of ten of the step's last digit.
fn round_values(low: f64, high: f64, max_intervals: f64) -> (Vec<f64>, f64) {
    let unit = 10f64.powf(((high - low) / max_intervals).log10().floor());
    let multiple = [1.0, 2.0, 5.0].into_iter().find(|multiple| (high - low) / (multiple * unit) <= max_intervals);
    let (step, unit) = multiple.map_or((10.0 * unit, 10.0 * unit), |multiple| (multiple * unit, unit));
    let first = (low / step).ceil();
    // Adding 0 turns −0 into 0.
    let values = (0..=max_intervals as i32).map(|index| (first + f64::from(index)) * step + 0.0);
    (values.filter(|&value| value <= high).collect(), unit)
}

/// Writes a value down to the digit of `unit`, which is a power of ten.
fn number_label(value: f64, unit: f64, scientific: bool) -> String {
    let digits = |ratio: f64| (ratio.log10() + 1e-9).floor().max(0.0) as usize;
    let text = if value == 0.0 {
        "0".into()
    } else if scientific {
        format!("{value:.*e}", digits(value.abs() / unit))
    } else {
        format!("{value:.*}", digits(1.0 / unit))
    };
    let text = text.split_once('e').map_or(text.clone(), |(factor, exponent)| times_power_of_ten(factor, exponent));
    text.replace('-', "−")
}

fn times_power_of_ten(factor: &str, exponent: &str) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raised: String =
        exponent.chars().map(|sign| sign.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize])).collect();
    if factor == "1" { format!("10{raised}") } else { format!("{factor}×10{raised}") }
}

const MONTH_NAMES: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/// The mean length of a month, in seconds.
const MONTH: f64 = 30.44 * DAY;

/// Round times between `low` and `high`, in seconds, each with its label. Returns `None` if the axis is not one of
/// time, or if no clock or calendar suits its span, so that plain numbers must do.
fn time_ticks(kind: TimeKind, [low, high]: [f64; 2], max_intervals: f64) -> Option<Vec<(f64, String)>> {
    if kind == TimeKind::Number || high - low < 1e-3 || low.abs().max(high.abs()) > 1e12 {
        return None;
    }
    let min_step = (high - low) / max_intervals;
    let seconds = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 15.0, 30.0];
    let minutes = [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 360.0, 720.0].map(|minutes| 60.0 * minutes);
    let days = [1.0, 2.0, 4.0, 7.0, 14.0].map(|days| days * DAY);
    let Some(step) = seconds.into_iter().chain(minutes).chain(days).find(|&step| step >= min_step) else {
        return month_ticks([low, high], min_step).filter(|_| kind == TimeKind::Date);
    };
    let times = (0..).map(|index| ((low / step).ceil() + f64::from(index)) * step).take_while(|&time| time <= high);
    Some(times.enumerate().map(|(index, time)| (time, time_label(kind, time, step, index == 0))).collect())
}

/// Writes a time as precisely as the `step` between ticks needs. On an axis of dates, the day is named at midnight and
/// at the first tick, which also names the year.
fn time_label(kind: TimeKind, time: f64, step: f64, is_first: bool) -> String {
    let total = (1e3 * time).round() as i64;
    let milliseconds = if kind == TimeKind::Date { total.rem_euclid(86_400_000) } else { total.abs() };
    let sign = if kind == TimeKind::Clock && time < 0.0 { "−" } else { "" };
    let minutes = milliseconds / 60_000;
    let seconds = match step {
        ..1.0 => format!(":{:06.3}", (milliseconds % 60_000) as f64 / 1e3),
        ..60.0 => format!(":{:02}", milliseconds % 60_000 / 1000),
        _ => String::new(),
    };
    let clock = format!("{sign}{:02}:{:02}{seconds}", minutes / 60, minutes % 60);
    let is_midnight = milliseconds == 0;
    let Some(date) = date_of(time).filter(|_| kind == TimeKind::Date && (is_midnight || is_first)) else {
        return clock;
    };
    let year = if is_first { format!(" {}", date.year()) } else { String::new() };
    let day = format!("{} {}{year}", date.day(), MONTH_NAMES[date.month0() as usize]);
    if is_midnight { day } else { format!("{day} {clock}") }
}

fn date_of(time: f64) -> Option<NaiveDate> {
    NaiveDate::from_epoch_days((time / DAY).floor() as i32)
}

/// The first days of months or of years between `low` and `high`, about `min_step` seconds or more apart.
fn month_ticks([low, high]: [f64; 2], min_step: f64) -> Option<Vec<(f64, String)>> {
    let years = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000].map(|years| 12 * years);
    let step = [1, 2, 3, 6].into_iter().chain(years).find(|&step| f64::from(step) * MONTH >= min_step)?;
    let tick = |months: i32| {
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12));
        let time = f64::from(NaiveDate::from_ymd_opt(year, month as u32 + 1, 1)?.to_epoch_days()) * DAY;
        let label = if step >= 12 { year.to_string() } else { format!("{} {year}", MONTH_NAMES[month as usize]) };
        (low..=high).contains(&time).then_some((time, label))
    };
    let months = 12 * date_of(low)?.year()..12 * (date_of(high)?.year() + 1);
    Some(months.filter(|months| months % step == 0).filter_map(tick).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale(logarithmic: bool, ends: [f64; 2]) -> Scale {
        Scale::covering(&Axis { logarithmic, ..Axis::new("") }, ends.into_iter())
    }

    fn labels(scale: Scale) -> String {
        scale.vertical_ticks(200.0).into_iter().map(|tick| tick.label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn labels_are_written_as_a_paper_would() {
        assert_eq!(labels(scale(true, [1e-3, 100.0])), "10⁻³ 10⁻² 10⁻¹ 1 10 10²");
        assert_eq!(labels(scale(true, [5e-3, 0.1])), "0.005 0.01 0.02 0.05 0.1");
        assert_eq!(labels(scale(true, [1.8, 10.0])), "2 3 4 6 8 10");
        assert_eq!(labels(scale(true, [1e-12, 1.0])), "10⁻¹² 10⁻¹⁰ 10⁻⁸ 10⁻⁶ 10⁻⁴ 10⁻² 1");
        assert_eq!(labels(scale(false, [-2e-7, 4e-7])), "−2×10⁻⁷ −1×10⁻⁷ 0 10⁻⁷ 2×10⁻⁷ 3×10⁻⁷ 4×10⁻⁷");
    }

    #[test]
    fn long_labels_thin_out_on_a_short_edge() {
        let count = |length| scale(false, [0.0, 120_000.0]).horizontal_ticks(length).len();
        assert_eq!([count(260.0), count(160.0)], [7, 3]);
    }

    #[test]
    fn small_ticks_stand_at_the_digits() {
        let scale = scale(true, [1.0, 10.0]);
        let ticks = scale.minor_ticks();
        let digits = (1..=10).map(|digit| scale.fraction(digit.into()));
        assert!(ticks.len() == 10 && ticks.iter().zip(digits).all(|(tick, digit)| (tick - digit).abs() < 1e-12));
    }

    #[test]
    fn time_labels_suit_the_span() {
        let labels = |kind, start: f64, span: f64| {
            Vec::from_iter(time_ticks(kind, [start, start + span], 4.0).unwrap().into_iter().map(|(_, label)| label))
                .join(" | ")
        };
        // This time is noon on 31 December 2020.
        let noon = 1_609_416_000.0;
        assert_eq!(labels(TimeKind::Date, noon, 0.9 * DAY), "31 Dec 2020 12:00 | 18:00 | 1 Jan | 06:00");
        assert_eq!(labels(TimeKind::Date, noon, 200.0 * DAY), "Jan 2021 | Mar 2021 | May 2021 | Jul 2021");
        assert_eq!(labels(TimeKind::Date, noon, 2000.0 * DAY), "2022 | 2024 | 2026");
        assert_eq!(labels(TimeKind::Clock, 3590.0, 50.0), "01:00:00 | 01:00:15 | 01:00:30");
    }
}
