//! Scales, and round numbers to mark on them.

use chrono::{Datelike, NaiveDate};

use crate::io::{DAY, TimeKind};

/// The most steps between ticks, unless an edge is long.
const USUAL_STEPS: f64 = 7.0;

#[derive(Clone)]
pub(crate) struct Axis {
    pub label: String,
    pub logarithmic: bool,
    pub kind: TimeKind,
}

pub(super) struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Whether only whole numbers are marked, and whether they run from the top down.
    whole: bool,
    reversed: bool,
    kind: TimeKind,
}

impl Scale {
    pub fn linear(low: f64, high: f64) -> Self {
        Self { low, high, logarithmic: false, whole: false, reversed: false, kind: TimeKind::Number }
    }

    /// For cells numbered from 1.
    pub fn counting(count: f64, reversed: bool) -> Self {
        Self { whole: true, reversed, ..Self::linear(0.5, count + 0.5) }
    }

    /// Wide enough for the values that it can show, with a margin.
    pub fn around(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let placed =
            values.map(|value| if axis.logarithmic { value.log10() } else { value }).filter(|value| value.is_finite());
        let (low, high) =
            placed.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let margin = if high - low > 1e-12 * high.abs() { 0.04 * (high - low) } else { (0.1 * high.abs()).max(0.1) };
        Self { logarithmic: axis.logarithmic, kind: axis.kind, ..Self::linear(low - margin, high + margin) }
    }

    /// From 0 at the low end to 1 at the high one. Zero lies at the foot of a logarithmic scale.
    pub fn share(&self, value: f64) -> f64 {
        let placed = if self.logarithmic { value.max(0.0).log10() } else { value };
        let share = ((placed - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        if self.reversed { 1.0 - share } else { share }
    }

    /// [`Self::ticks`] along an edge of this length, or fewer if labels of that `width` would touch.
    pub fn ticks_along(&self, length: f64, width: impl Fn(&str) -> f64) -> Vec<(f64, String)> {
        if let Some(marks) = time_ticks(self.kind, [self.low, self.high], (length / 100.0).max(2.0)) {
            return marks.into_iter().map(|(time, label)| (self.share(time), label)).collect();
        }
        let are_apart = |pair: &[(f64, String)]| {
            length * (pair[1].0 - pair[0].0).abs() > 0.5 * (width(&pair[0].1) + width(&pair[1].1)) + width("0")
        };
        let mut choices = [1.0, 0.7, 0.5].map(|share| self.at_most(share * (length / 70.0).max(USUAL_STEPS)));
        let roomy = choices.iter().position(|ticks| ticks.windows(2).all(are_apart));
        std::mem::take(&mut choices[roomy.unwrap_or(2)])
    }

    /// Each tick's share and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        self.at_most(USUAL_STEPS)
    }

    fn at_most(&self, steps: f64) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        if self.logarithmic && span >= 0.7 {
            let multiples: &[i32] = match span {
                ..1.3 => &[1, 2, 3, 4, 6, 8],
                ..2.5 => &[1, 2, 5],
                _ => &[1],
            };
            let is_plain = span < 2.5 && self.low > -3.3 && self.high < 4.0;
            let marks = self.marks(multiples).filter(|(.., decade)| decade % (span / 9.0).ceil() as i32 == 0);
            return marks
                .map(|(share, multiple, decade)| (share, logarithmic_label(multiple, decade, is_plain)))
                .collect();
        }
        let values: Vec<(f64, f64)> = if self.whole && span < 8.0 {
            (1..=span as i32).map(|cell| (f64::from(cell), 1.0)).collect()
        } else if self.logarithmic {
            round_steps(10f64.powf(self.low), 10f64.powf(self.high), steps)
        } else {
            round_steps(self.low, self.high, steps)
        };
        let scientific = values.iter().any(|&(value, _)| value != 0.0 && !(1e-3..1e6).contains(&value.abs()));
        values.into_iter().map(|(value, unit)| (self.share(value), label(value, unit, scientific))).collect()
    }

    /// The shares of the small ticks without labels, by which a value is read off a logarithmic scale.
    pub fn minor_ticks(&self) -> Vec<f64> {
        let multiples: &[i32] = match self.high - self.low {
            span if !self.logarithmic || span < 0.7 => &[],
            ..9.0 => &[1, 2, 3, 4, 5, 6, 7, 8, 9],
            ..60.0 => &[1],
            _ => &[],
        };
        self.marks(multiples).map(|(share, ..)| share).collect()
    }

    /// The share, the multiple and the decade of each multiple of a power of ten on a logarithmic scale.
    fn marks(&self, multiples: &[i32]) -> impl Iterator<Item = (f64, i32, i32)> {
        let decades = if multiples.is_empty() { 0..0 } else { self.low.floor() as i32..self.high.floor() as i32 + 1 };
        let mark = move |multiple: i32, decade: i32| {
            ((f64::from(multiple).log10() + f64::from(decade) - self.low) / (self.high - self.low), multiple, decade)
        };
        let marks = decades.flat_map(move |decade| multiples.iter().map(move |&multiple| mark(multiple, decade)));
        marks.filter(|(share, ..)| (0.0..=1.0).contains(share))
    }
}

/// 1 and 10 are always written out.
fn logarithmic_label(multiple: i32, decade: i32, is_plain: bool) -> String {
    let unit = 10f64.powi(decade);
    if is_plain || (0..=1).contains(&decade) {
        label(f64::from(multiple) * unit, unit, false)
    } else {
        times_power_of_ten(&multiple.to_string(), &decade.to_string())
    }
}

fn times_power_of_ten(factor: &str, exponent: &str) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raised: String =
        exponent.chars().map(|sign| sign.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize])).collect();
    if factor == "1" { format!("10{raised}") } else { format!("{factor}×10{raised}") }
}

/// Multiples of a round step, each with the power of ten of its last digit.
fn round_steps(low: f64, high: f64, most: f64) -> Vec<(f64, f64)> {
    let unit = 10f64.powf(((high - low) / most).log10().floor());
    let multiple = [1.0, 2.0, 5.0].into_iter().find(|multiple| (high - low) / (multiple * unit) <= most);
    let (step, unit) = multiple.map_or((10.0 * unit, 10.0 * unit), |multiple| (multiple * unit, unit));
    let first = (low / step).ceil();
    (0..=most as i32)
        .map(|index| ((first + f64::from(index)) * step + 0.0, unit))
        .filter(|&(value, _)| value <= high)
        .collect()
}

fn label(value: f64, unit: f64, scientific: bool) -> String {
    let digits = |ratio: f64| (ratio.log10() + 1e-9).floor().max(0.0) as usize;
    let text = match (value == 0.0, scientific) {
        (true, _) => "0".into(),
        (_, true) => format!("{value:.*e}", digits(value.abs() / unit)),
        _ => format!("{value:.*}", digits(1.0 / unit)),
    };
    text.split_once('e')
        .map_or(text.clone(), |(factor, exponent)| times_power_of_ten(factor, exponent))
        .replace('-', "−")
}

const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const SECONDS: [f64; 16] =
    [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0, 7200.0, 21_600.0, 43_200.0, DAY, 2.0 * DAY];
const MONTH: f64 = 30.44 * DAY;

/// At most `most` times and their labels. `None` if the span is too short for any, and plain numbers must do.
pub(super) fn time_ticks(kind: TimeKind, [low, high]: [f64; 2], most: f64) -> Option<Vec<(f64, String)>> {
    let least = (high - low) / most;
    if kind == TimeKind::Number || high - low < 1e-3 || low.abs().max(high.abs()) > 1e12 {
        return None;
    }
    let fractions = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
    let steps = fractions.into_iter().chain(SECONDS).chain([4.0 * DAY, 7.0 * DAY, 14.0 * DAY]);
    let Some(step) = steps.clone().find(|&step| step >= least) else {
        return months([low, high], least).filter(|_| kind == TimeKind::Date);
    };
    let label = |(rank, time): (usize, f64)| {
        let milliseconds = (1e3 * time).round() as i64;
        let of_day = if kind == TimeKind::Date { milliseconds.rem_euclid(86_400_000) } else { milliseconds.abs() };
        let (sign, minutes) = (if kind == TimeKind::Clock && time < 0.0 { "−" } else { "" }, of_day / 60_000);
        let clock = format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60);
        let clock = match step {
            ..1.0 => format!("{clock}:{:06.3}", (of_day % 60_000) as f64 / 1e3),
            ..60.0 => format!("{clock}:{:02}", of_day % 60_000 / 1000),
            _ => clock,
        };
        let Some(day) = date(time).filter(|_| kind == TimeKind::Date && (of_day == 0 || rank == 0)) else {
            return (time, clock);
        };
        let year = if rank == 0 { format!(" {}", day.year()) } else { String::new() };
        (
            time,
            format!(
                "{} {}{year}{}",
                day.day(),
                MONTHS[day.month0() as usize],
                if of_day == 0 { String::new() } else { format!(" {clock}") }
            ),
        )
    };
    let times = (0..).map(|rank| ((low / step).ceil() + f64::from(rank)) * step).take_while(|&time| time <= high);
    Some(times.enumerate().map(label).collect())
}

fn date(time: f64) -> Option<NaiveDate> {
    NaiveDate::from_epoch_days((time / DAY).floor() as i32)
}

fn months([low, high]: [f64; 2], least: f64) -> Option<Vec<(f64, String)>> {
    let years = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000].map(|years| 12 * years);
    let step = [1, 2, 3, 6].into_iter().chain(years).find(|&step| f64::from(step) * MONTH >= least)?;
    let mark = |count: i32| {
        let (year, month) = (count.div_euclid(12), count.rem_euclid(12));
        let time = f64::from(NaiveDate::from_ymd_opt(year, month as u32 + 1, 1)?.to_epoch_days()) * DAY;
        let label = if step >= 12 { year.to_string() } else { format!("{} {year}", MONTHS[month as usize]) };
        Some((time, label)).filter(|_| (low..=high).contains(&time))
    };
    Some(
        (12 * date(low)?.year()..12 * (date(high)?.year() + 1))
            .filter(|count| count % step == 0)
            .filter_map(mark)
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale(logarithmic: bool, ends: [f64; 2]) -> Scale {
        Scale::around(&Axis { label: String::new(), logarithmic, kind: TimeKind::Number }, ends.into_iter())
    }

    fn labels(scale: Scale) -> String {
        scale.ticks().into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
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
        let count = |length| scale(false, [0.0, 120_000.0]).ticks_along(length, |label| 7.0 * label.len() as f64).len();
        assert_eq!([count(400.0), count(250.0)], [7, 3]);
    }

    #[test]
    fn small_ticks_stand_at_the_digits() {
        let scale = scale(true, [1.0, 10.0]);
        let (ticks, digits) = (scale.minor_ticks(), (1..=10).map(|digit| scale.share(digit.into())));
        assert!(ticks.len() == 10 && ticks.iter().zip(digits).all(|(tick, digit)| (tick - digit).abs() < 1e-12));
    }

    #[test]
    fn labels_suit_the_span() {
        // 31 December 2020, at noon.
        let labels = |kind, start: f64, span: f64| {
            Vec::from_iter(time_ticks(kind, [start, start + span], 4.0).unwrap().into_iter().map(|mark| mark.1))
                .join(" | ")
        };
        let noon = 1_609_416_000.0;
        assert_eq!(labels(TimeKind::Date, noon, 0.9 * DAY), "31 Dec 2020 12:00 | 18:00 | 1 Jan | 06:00");
        assert_eq!(labels(TimeKind::Date, noon, 200.0 * DAY), "Jan 2021 | Mar 2021 | May 2021 | Jul 2021");
        assert_eq!(labels(TimeKind::Date, noon, 2000.0 * DAY), "2022 | 2024 | 2026");
        assert_eq!(labels(TimeKind::Clock, 3590.0, 50.0), "01:00:00 | 01:00:15 | 01:00:30");
    }
}
