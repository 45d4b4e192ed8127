//! Dates and times of day as people spell them.

use chrono::NaiveDate;

use crate::io::series_table::DAY;
use crate::named::named_enum;

named_enum! {
    /// The order of a date's fields, where its digits do not show it.
    pub(crate) enum DateOrder {
        /// Day, month, year
        Dmy = "dmy",
        /// Month, day, year
        Mdy = "mdy",
        /// Year, month, day
        Ymd = "ymd",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Calendar {
    /// A time of day or a duration.
    Absent,
    Known([u32; 3]),
    /// Three fields, in one of these orders.
    Open([u32; 3], &'static [DateOrder]),
    /// Six digits: a year and a month, or three fields if their order is given.
    Packed(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Moment<'a> {
    calendar: Calendar,
    clock: Option<f64>,
    pub zone: Zone<'a>,
}

impl<'a> Moment<'a> {
    /// Digits alone, as in 20240131, count as a date too.
    pub fn parse(text: &'a str) -> Option<Self> {
        let Some(colon) = text.find(':').filter(|&colon| text[..colon].ends_with(|c: char| c.is_ascii_digit())) else {
            return Fields::of([text, ""])?.stamp(None, Zone::default());
        };
        let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let (clock, rest) = clock(&text[start..])?;
        let (clock, rest) = on_twenty_four_hours(clock, rest.trim_start())?;
        let (zone, rest) = Zone::parse(rest.trim_start());
        Fields::of([&text[..start], rest])?.stamp(Some(clock), zone).filter(|_| text[..start].trim() != "-")
    }

    pub fn has_date(self) -> bool {
        self.calendar != Calendar::Absent
    }

    pub fn has_clock(self) -> bool {
        self.clock.is_some()
    }

    /// The orders that its fields could be in.
    pub fn orders(self) -> &'static [DateOrder] {
        if let Calendar::Open(_, orders) = self.calendar { orders } else { &[] }
    }

    /// Seconds since 1970 in UTC, or since midnight. `None` if there is no such day.
    pub fn seconds(self, order: Option<DateOrder>) -> Option<f64> {
        let clock = self.clock.unwrap_or(0.0) - self.zone.offset;
        let [year, month, day] = match (self.calendar, order) {
            (Calendar::Absent, _) => return Some(clock),
            (Calendar::Known(fields), _) | (Calendar::Open(fields, _), Some(DateOrder::Ymd)) => fields,
            (Calendar::Open([day, month, year], _), Some(DateOrder::Dmy))
            | (Calendar::Open([month, day, year], _), Some(DateOrder::Mdy)) => [year, month, day],
            (Calendar::Open(..), None) => return None,
            (Calendar::Packed(digits), None) => [digits / 100, digits % 100, 1],
            (Calendar::Packed(digits), Some(_)) => {
                return Self { calendar: Calendar::Open(packed(digits.into()), &[]), ..self }.seconds(order);
            }
        };
        // Two digits are read as POSIX reads them.
        let century = if year < 69 { 2000 } else { 1900 * u32::from(year < 100) };
        let date = NaiveDate::from_ymd_opt((year + century) as i32, month, day)?;
        (self.clock.unwrap_or(0.0) <= DAY + 1.0).then(|| f64::from(date.to_epoch_days()) * DAY + clock)
    }

    pub fn exists(self) -> bool {
        self.seconds(None).or_else(|| self.orders().iter().find_map(|&order| self.seconds(Some(order)))).is_some()
    }
}

fn packed(number: u64) -> [u32; 3] {
    [number / 10_000, number / 100 % 100, number % 100].map(|field| field as u32)
}

fn digits(text: &str) -> Option<(u64, usize)> {
    let add = |(value, length): (u64, usize), digit: u8| {
        Some((value.checked_mul(10)?.checked_add((digit - b'0').into())?, length + 1))
    };
    text.bytes().take_while(u8::is_ascii_digit).try_fold((0, 0), add).filter(|&(_, length)| length > 0)
}

/// `h:mm`, `h:mm:ss.fff`, `h:mm:ss:fff` or `m:ss.fff`, in seconds, and the text after it.
fn clock(text: &str) -> Option<(f64, &str)> {
    let (first, length) = digits(text)?;
    let (mut seconds, mut fields, mut rest) = (first as f64, 1, &text[length..]);
    while let Some((field, length)) = rest.strip_prefix(':').and_then(digits).filter(|_| fields < 3) {
        (seconds, fields, rest) = (60.0 * seconds + field as f64, fields + 1, &rest[1 + length..]);
        (length <= 2 && field <= 60).then_some(())?;
    }
    match rest.strip_prefix(['.', ',', ':']).and_then(digits) {
        Some((fraction, length)) => Some((seconds + fraction as f64 / 10f64.powi(length as i32), &rest[1 + length..])),
        None => (fields > 1).then_some((if fields == 2 { 60.0 * seconds } else { seconds }, rest)),
    }
}

fn on_twenty_four_hours(clock: f64, rest: &str) -> Option<(f64, &str)> {
    let starts_with = |word: &&str| rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let Some(word) = ["am", "pm", "a.m.", "p.m."].into_iter().find(starts_with) else { return Some((clock, rest)) };
    let afternoon = if word.starts_with('p') { 0.5 * DAY } else { 0.0 };
    (clock < 13.0 * 3600.0).then(|| (clock % (0.5 * DAY) + afternoon, &rest[word.len()..]))
}

/// A time zone, by its name, its offset, or both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Zone<'a> {
    /// Empty if it has none.
    pub name: &'a str,
    /// Seconds ahead of UTC, and 0 if that is not known.
    pub offset: f64,
    /// Whether its name is unknown, or stands for several offsets, as IST does in India, Ireland and Israel.
    pub is_in_doubt: bool,
}

impl<'a> Zone<'a> {
    /// The zone at the start of a text, and the text after it.
    fn parse(text: &'a str) -> (Self, &'a str) {
        const HOURS: &str = "Z=0 UTC=0 GMT=0 WET=0 WEST=1 BST=1 CET=1 MEZ=1 CEST=2 MESZ=2 EET=2 EEST=3 JST=9 KST=9 \
            AEST=10 AEDT=11 EST=-5 EDT=-4 CST=-6 CDT=-5 MST=-7 MDT=-6 PST=-8 PDT=-7";
        let (word, after_word) = text.split_at(text.bytes().take_while(u8::is_ascii_uppercase).count());
        let hours = |entry: &str| entry.strip_prefix(word)?.strip_prefix('=')?.parse::<f64>().ok();
        let is_abbreviation = (3..=5).contains(&word.len()) && Fields::of([word, ""]).is_none();
        let (named, rest) = match HOURS.split(' ').find_map(hours) {
            Some(hours) => (Self { name: word, offset: 3600.0 * hours, is_in_doubt: false }, after_word),
            None if is_abbreviation => (Self { name: word, offset: 0.0, is_in_doubt: true }, after_word),
            None => (Self::default(), text),
        };
        let Some((number, length)) = rest.strip_prefix(['+', '-']).and_then(digits) else { return (named, rest) };
        let (sign, rest) = (if rest.starts_with('-') { -1.0 } else { 1.0 }, &rest[1 + length..]);
        let (hours, minutes, rest) = match rest.strip_prefix(':').and_then(digits) {
            Some((minutes, length)) => (number, minutes, &rest[1 + length..]),
            None if length > 2 => (number / 100, number % 100, rest),
            None => (number, 0, rest),
        };
        (Self { offset: sign * (3600.0 * hours as f64 + 60.0 * minutes as f64), ..Self::default() }, rest)
    }

    /// The name of whichever zone keeps the times of two different zones from being compared. CST is China's and
    /// Cuba's too, so it is known only beside CDT.
    pub fn in_doubt_beside(self, other: Self) -> Option<&'a str> {
        let is_in_doubt = |[zone, beside]: &[Self; 2]| zone.is_in_doubt || (zone.name == "CST" && beside.name != "CDT");
        [[self, other], [other, self]]
            .into_iter()
            .filter(|_| self != other)
            .find(is_in_doubt)
            .map(|[zone, _]| zone.name)
    }
}

/// What a date is made of: numbers with their counts of digits, and perhaps a month's name.
#[derive(Default)]
struct Fields {
    numbers: [(u64, usize); 6],
    count: usize,
    month: Option<u32>,
    has_points: bool,
}

impl Fields {
    fn of(parts: [&str; 2]) -> Option<Self> {
        let mut fields = Self::default();
        for mut rest in parts {
            while let Some(first) = rest.chars().next() {
                let length = if first.is_ascii_digit() {
                    let number = digits(rest)?;
                    *fields.numbers.get_mut(fields.count)? = number;
                    fields.count += 1;
                    number.1
                } else if matches!(first, ' ' | '-' | '/' | '.' | ',' | '_' | 'T' | '年' | '月' | '日')
                    && !rest.starts_with("Tu")
                    && !rest.starts_with("Th")
                {
                    fields.has_points |= first == '.';
                    first.len_utf8()
                } else {
                    let length = rest.find(|c: char| !c.is_alphabetic()).unwrap_or(rest.len());
                    fields.add_word(&rest[..length].to_lowercase())?;
                    length
                };
                rest = &rest[length..];
            }
        }
        Some(fields)
    }

    /// Months in English, German, French and Spanish, by the start of their names.
    fn add_word(&mut self, word: &str) -> Option<()> {
        const MONTHS: [&str; 12] = [
            "january januar janvier enero",
            "february februar février febrero",
            "march märz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august août agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember décembre diciembre",
        ];
        const DAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
        let begins = |names: &str| word.chars().count() >= 3 && names.split(' ').any(|name| name.starts_with(word));
        if let Some(month) = MONTHS.into_iter().position(begins) {
            return self.month.replace(month as u32 + 1).is_none().then_some(());
        }
        (begins(DAYS) || ["st", "nd", "rd", "th", "z", "de", "at"].contains(&word)).then_some(())
    }

    fn stamp<'a>(&self, clock: Option<f64>, zone: Zone<'a>) -> Option<Moment<'a>> {
        use DateOrder::{Dmy, Mdy, Ymd};
        let day_first: &[DateOrder] = if self.has_points { &[Dmy] } else { &[Dmy, Mdy] };
        let (calendar, time): (_, Vec<u32>) = match (self.month, &self.numbers[..self.count]) {
            (None, []) => (clock.map(|_| Calendar::Absent)?, Vec::new()),
            (Some(month), &[(year, 4)]) => (Calendar::Known([year as u32, month, 1]), Vec::new()),
            (Some(month), &[(year, 4), (day, ..=2)] | &[(day, ..=2), (year, 2 | 4)]) => {
                (Calendar::Known([year as u32, month, day as u32]), Vec::new())
            }
            (None, &[(date, 6)]) => (Calendar::Packed(date as u32), Vec::new()),
            (None, &[(both, 10)]) => (Calendar::Known(packed(both / 100)), vec![(both % 100) as u32]),
            (None, &[(date, 8)]) => (Calendar::Known(packed(date)), Vec::new()),
            (None, &[(date, 8), (time, 6)]) => (Calendar::Known(packed(date)), packed(time).into()),
            (None, &[(both, 12)]) => (Calendar::Known(packed(both / 10_000)), packed(both % 10_000 * 100).into()),
            (None, &[(both, 14)]) => (Calendar::Known(packed(both / 1_000_000)), packed(both % 1_000_000).into()),
            (None, &[(year, 4), (month, ..=2)] | &[(month, ..=2), (year, 4)]) if !self.has_points => {
                (Calendar::Known([year as u32, month as u32, 1]), Vec::new())
            }
            (None, &[(month, 2), (year @ 1800..2200, 4)]) => {
                (Calendar::Known([year as u32, month as u32, 1]), Vec::new())
            }
            (None, &[(a, first), (b, ..=2), (c, third), ref time @ ..]) if time.iter().all(|field| field.1 <= 2) => {
                let fields = [a as u32, b as u32, c as u32];
                let calendar = match (first, third) {
                    (4, ..=2) => Calendar::Known(fields),
                    (..=2, 4) => Calendar::Open(fields, day_first),
                    (..=2, 2) => Calendar::Open(fields, if self.has_points { &[Dmy, Ymd] } else { &[Dmy, Mdy, Ymd] }),
                    _ => return None,
                };
                (calendar, time.iter().map(|field| field.0 as u32).collect())
            }
            _ => return None,
        };
        let is_sound = time.iter().skip(1).all(|&field| field <= 60) && (time.is_empty() || clock.is_none());
        let seconds = time.iter().zip([3600.0, 60.0, 1.0]).map(|(&field, unit)| f64::from(field) * unit).sum();
        is_sound.then_some(Moment { calendar, clock: clock.or((!time.is_empty()).then_some(seconds)), zone })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_moment_agree() {
        // `date -u -d '2021-03-14 15:09' +%s`
        let spellings = "2021-03-14T15:09:00Z|2021-03-14 16:09:00.000+01:00|2021/3/14 15:09|14.03.2021 15:09:00,0|\
            14/03/21 3:09 PM|14-Mar-2021 15:09:00|Sun Mar 14 15:09:00 GMT 2021|March 14th, 2021, 3:09 p.m.|\
            20210314T150900Z|202103141509|2021 3 14 15 9|14. März 2021 16:09 MEZ|2021年3月14日 10:09 -0500";
        for text in spellings.split('|') {
            assert_eq!(Moment::parse(text).unwrap().seconds(Some(DateOrder::Dmy)), Some(1_615_734_540.0), "{text}");
        }
        assert_eq!(Moment::parse("12:00:01 AM").unwrap().seconds(None), Some(1.0));
        assert_eq!(Moment::parse("02:03.5").unwrap().seconds(None), Some(123.5));
        for text in ["", "1.5", "2021.03", "1.2.3", "2021-02-30", "12:75", "Mar", "marker 1 2020", "a:b", "T", "1:2:x"]
        {
            assert!(!Moment::parse(text).is_some_and(Moment::exists), "{text}");
        }
    }
}
