//! Round dates and times of day to mark on an axis of seconds.

use chrono::{Datelike, NaiveDate};

use crate::io::{DAY, TimeKind};

const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const SECONDS: [f64; 16] =
    [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0, 7200.0, 21_600.0, 43_200.0, DAY, 2.0 * DAY];
const MONTH: f64 = 30.44 * DAY;

/// At most `most` times and their labels. `None` if the span is too short for any, and plain numbers must do.
pub(super) fn marks(kind: TimeKind, [low, high]: [f64; 2], most: f64) -> Option<Vec<(f64, String)>> {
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

    #[test]
    fn labels_suit_the_span() {
        // 31 December 2020, at noon.
        let labels = |kind, start: f64, span: f64| {
            Vec::from_iter(marks(kind, [start, start + span], 4.0).unwrap().into_iter().map(|mark| mark.1)).join(" | ")
        };
        let noon = 1_609_416_000.0;
        assert_eq!(labels(TimeKind::Date, noon, 0.9 * DAY), "31 Dec 2020 12:00 | 18:00 | 1 Jan | 06:00");
        assert_eq!(labels(TimeKind::Date, noon, 200.0 * DAY), "Jan 2021 | Mar 2021 | May 2021 | Jul 2021");
        assert_eq!(labels(TimeKind::Date, noon, 2000.0 * DAY), "2022 | 2024 | 2026");
        assert_eq!(labels(TimeKind::Clock, 3590.0, 50.0), "01:00:00 | 01:00:15 | 01:00:30");
    }
}
