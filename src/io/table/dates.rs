//! Parses dates and times of day in the spellings that docs/reference.md lists.
//!
//! One cell cannot always show the order of its fields, as with `01/02/03`. A [`Timestamp`] therefore keeps the orders
//! that are possible, and `axis` chooses among them for the whole column.

use chrono::NaiveDate;

use crate::io::array::DAY;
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

#[derive(Clone, Copy, PartialEq)]
enum Date {
    /// The timestamp is only a time of day or a duration.
    Absent,
    /// The fields are the year, the month and the day.
    Known([u64; 3]),
    /// The three fields are in one of these orders.
    Unordered([u64; 3], &'static [DateOrder]),
    /// The six digits are a year and a month, or three fields if the user gives their order.
    Packed(u64),
}

/// A date, a time of day, or both.
pub(super) struct Timestamp {
    date: Date,
    /// The time of day in seconds since midnight.
    clock: Option<f64>,
    pub zone: Zone,
}

impl Timestamp {
    /// Parses a cell. Digits alone, as in 20240131, count as a date too.
    pub fn parse(text: &str) -> Option<Self> {
        let Some(colon) = text.find(':').filter(|&colon| text[..colon].ends_with(|c: char| c.is_ascii_digit())) else {
            return Fields::of([text, ""])?.to_timestamp(None, Zone::default());
        };
        let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let (clock, rest) = parse_clock(&text[start..])?;
        let (clock, rest) = apply_am_pm(clock, rest.trim_start())?;
        let (zone, rest) = Zone::parse(rest.trim_start());
        Fields::of([&text[..start], rest])?.to_timestamp(Some(clock), zone).filter(|_| text[..start].trim() != "-")
    }

    pub fn has_date(&self) -> bool {
        self.date != Date::Absent
    }

    pub fn has_time_of_day(&self) -> bool {
        self.clock.is_some()
    }

    /// Returns the orders that the fields could be in. The list is empty if the spelling shows the order.
    pub fn possible_orders(&self) -> &'static [DateOrder] {
        if let Date::Unordered(_, orders) = self.date { orders } else { &[] }
    }

    /// Returns the seconds since 1970 in UTC, or without a date since midnight, or `None` if there is no such day.
    pub fn seconds(&self, order: Option<DateOrder>) -> Option<f64> {
        let clock = self.clock.unwrap_or(0.0) - self.zone.offset;
        let (fields, order) = match self.date {
            Date::Absent => return Some(clock),
            Date::Known(fields) => (fields, DateOrder::Ymd),
            Date::Unordered(fields, _) => (fields, order?),
            Date::Packed(digits) if order.is_some() => (digit_pairs(digits), order?),
            Date::Packed(digits) => ([digits / 100, digits % 100, 1], DateOrder::Ymd),
        };
        let (([year, month, day], DateOrder::Ymd)
        | ([day, month, year], DateOrder::Dmy)
        | ([month, day, year], DateOrder::Mdy)) = (fields, order);
        // A year of two digits lies from 1969 to 2068, as in POSIX.
        let century = if year < 69 { 2000 } else { 1900 * u64::from(year < 100) };
        let date = NaiveDate::from_ymd_opt((year + century) as i32, month as u32, day as u32)?;
        // The extra second allows for a leap second.
        (self.clock.unwrap_or(0.0) <= DAY + 1.0).then(|| f64::from(date.to_epoch_days()) * DAY + clock)
    }

    pub fn is_valid(&self) -> bool {
        self.seconds(None).is_some() || self.possible_orders().iter().any(|&order| self.seconds(Some(order)).is_some())
    }
}

/// Splits a number such as 20240131 into its last two pairs of digits and what comes before them.
fn digit_pairs(number: u64) -> [u64; 3] {
    [number / 10_000, number / 100 % 100, number % 100]
}

/// Returns the value and the length of the digits that a text starts with.
fn leading_digits(text: &str) -> Option<(u64, usize)> {
    let add = |(value, length): (u64, usize), digit: u8| {
        Some((value.checked_mul(10)?.checked_add((digit - b'0').into())?, length + 1))
    };
    text.bytes().take_while(u8::is_ascii_digit).try_fold((0, 0), add).filter(|&(_, length)| length > 0)
}

/// Parses `h:mm`, `h:mm:ss.fff`, `h:mm:ss:fff` or `m:ss.fff`. Returns the seconds and the remaining text.
fn parse_clock(text: &str) -> Option<(f64, &str)> {
    let (first, length) = leading_digits(text)?;
    let mut seconds = first as f64;
    let mut fields = 1;
    let mut rest = &text[length..];
    while let Some((field, length)) = rest.strip_prefix(':').and_then(leading_digits).filter(|_| fields < 3) {
        if length > 2 || field > 60 {
            return None;
        }
        seconds = 60.0 * seconds + field as f64;
        fields += 1;
        rest = &rest[1 + length..];
    }
    match rest.strip_prefix(['.', ',', ':']).and_then(leading_digits) {
        Some((fraction, length)) => Some((seconds + fraction as f64 / 10f64.powi(length as i32), &rest[1 + length..])),
        None => (fields > 1).then_some((if fields == 2 { 60.0 * seconds } else { seconds }, rest)),
    }
}

/// Converts a time to the 24-hour clock if `rest` starts with AM or PM. Also returns the remaining text.
fn apply_am_pm(clock: f64, rest: &str) -> Option<(f64, &str)> {
    let starts_with = |word: &&str| rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let Some(word) = ["am", "pm", "a.m.", "p.m."].into_iter().find(starts_with) else { return Some((clock, rest)) };
    let afternoon = if word.starts_with('p') { 0.5 * DAY } else { 0.0 };
    (clock < 13.0 * 3600.0).then(|| (clock % (0.5 * DAY) + afternoon, &rest[word.len()..]))
}

/// A time zone, by its name, its offset, or both.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Zone {
    /// The name is empty if the zone has none.
    name: String,
    /// The seconds by which the zone is ahead of UTC, or 0 if that is not known.
    pub offset: f64,
    /// Whether the name is unknown, or stands for several offsets, as IST does in India, Ireland and Israel.
    is_unknown: bool,
}

impl Zone {
    /// Parses any zone at the start of a text. Also returns the remaining text.
    fn parse(text: &str) -> (Self, &str) {
        const HOURS: &str = "Z=0 UTC=0 GMT=0 WET=0 WEST=1 BST=1 CET=1 MEZ=1 CEST=2 MESZ=2 EET=2 EEST=3 JST=9 KST=9 \
            AEST=10 AEDT=11 EST=-5 EDT=-4 CST=-6 CDT=-5 MST=-7 MDT=-6 PST=-8 PDT=-7";
        let (word, after_word) = text.split_at(text.bytes().take_while(u8::is_ascii_uppercase).count());
        let hours = |entry: &str| entry.strip_prefix(word)?.strip_prefix('=')?.parse::<f64>().ok();
        let is_abbreviation = (3..=5).contains(&word.len()) && Fields::of([word, ""]).is_none();
        let (named, rest) = match HOURS.split(' ').find_map(hours) {
            Some(hours) => (Self { name: word.into(), offset: 3600.0 * hours, is_unknown: false }, after_word),
            None if is_abbreviation => (Self { name: word.into(), offset: 0.0, is_unknown: true }, after_word),
            None => (Self::default(), text),
        };
        let Some((number, length)) = rest.strip_prefix(['+', '-']).and_then(leading_digits) else {
            return (named, rest);
        };
        let sign = if rest.starts_with('-') { -1.0 } else { 1.0 };
        let rest = &rest[1 + length..];
        let (hours, minutes, rest) = match rest.strip_prefix(':').and_then(leading_digits) {
            Some((minutes, length)) => (number, minutes, &rest[1 + length..]),
            None if length > 2 => (number / 100, number % 100, rest),
            None => (number, 0, rest),
        };
        (Self { offset: sign * (3600.0 * hours as f64 + 60.0 * minutes as f64), ..Self::default() }, rest)
    }

    /// Returns the name of whichever of two different zones keeps their times from being compared. CST is also used in
    /// China and Cuba, so its offset is known only beside CDT.
    pub fn ambiguous_name_beside(&self, other: &Self) -> Option<String> {
        let is_ambiguous = |zone: &Self, beside: &Self| zone.is_unknown || (zone.name == "CST" && beside.name != "CDT");
        let found = [(self, other), (other, self)].into_iter().find(|(a, b)| a != b && is_ambiguous(a, b));
        found.map(|(zone, _)| zone.name.clone())
    }
}

/// The fields of a date, before their meaning is decided.
#[derive(Default)]
struct Fields {
    /// The value and the count of digits of each number.
    numbers: [(u64, usize); 6],
    count: usize,
    /// The month, if it is given by name.
    month: Option<u64>,
    has_points: bool,
}

impl Fields {
    /// Collects the fields from the text before and the text after the time of day.
    fn of(parts: [&str; 2]) -> Option<Self> {
        let mut fields = Self::default();
        for mut rest in parts {
            while let Some(first) = rest.chars().next() {
                let length = if first.is_ascii_digit() {
                    let number = leading_digits(rest)?;
                    *fields.numbers.get_mut(fields.count)? = number;
                    fields.count += 1;
                    number.1
                } else if matches!(first, ' ' | '-' | '/' | '.' | ',' | '_' | 'T' | '年' | '月' | '日')
                    && !(rest.starts_with("Tu") || rest.starts_with("Th"))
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

    /// Accepts the start of a month's name in English, German, French or Spanish, a weekday, or a filler such as `th`.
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
            return self.month.replace(month as u64 + 1).is_none().then_some(());
        }
        (begins(DAYS) || ["st", "nd", "rd", "th", "z", "de", "at"].contains(&word)).then_some(())
    }

    /// Decides what the fields mean by their counts of digits. A date with points never has the month first.
    fn to_timestamp(&self, clock: Option<f64>, zone: Zone) -> Option<Timestamp> {
        use DateOrder::{Dmy, Mdy, Ymd};
        let day_first: &[DateOrder] = if self.has_points { &[Dmy] } else { &[Dmy, Mdy] };
        let (date, time): (_, Vec<u64>) = match (self.month, &self.numbers[..self.count]) {
            (None, []) => (clock.map(|_| Date::Absent)?, Vec::new()),
            (Some(month), &[(year, 4)]) => (Date::Known([year, month, 1]), Vec::new()),
            (Some(month), &[(year, 4), (day, ..=2)] | &[(day, ..=2), (year, 2 | 4)]) => {
                (Date::Known([year, month, day]), Vec::new())
            }
            (None, &[(date, 6)]) => (Date::Packed(date), Vec::new()),
            (None, &[(both, 10)]) => (Date::Known(digit_pairs(both / 100)), vec![both % 100]),
            (None, &[(date, 8)]) => (Date::Known(digit_pairs(date)), Vec::new()),
            (None, &[(date, 8), (time, 6)]) => (Date::Known(digit_pairs(date)), digit_pairs(time).into()),
            (None, &[(both, 12)]) => (Date::Known(digit_pairs(both / 10_000)), digit_pairs(both % 10_000 * 100).into()),
            (None, &[(both, 14)]) => (Date::Known(digit_pairs(both / 1_000_000)), digit_pairs(both % 1_000_000).into()),
            (None, &[(year, 4), (month, ..=2)] | &[(month, ..=2), (year, 4)]) if !self.has_points => {
                (Date::Known([year, month, 1]), Vec::new())
            }
            (None, &[(month, 2), (year @ 1800..2200, 4)]) => (Date::Known([year, month, 1]), Vec::new()),
            (None, &[(a, first), (b, ..=2), (c, third), ref time @ ..]) if time.iter().all(|field| field.1 <= 2) => {
                let fields = [a, b, c];
                let date = match (first, third) {
                    (4, ..=2) => Date::Known(fields),
                    (..=2, 4) => Date::Unordered(fields, day_first),
                    (..=2, 2) => Date::Unordered(fields, if self.has_points { &[Dmy, Ymd] } else { &[Dmy, Mdy, Ymd] }),
                    _ => return None,
                };
                (date, time.iter().map(|field| field.0).collect())
            }
            _ => return None,
        };
        let is_valid = time.iter().skip(1).all(|&field| field <= 60) && (time.is_empty() || clock.is_none());
        let seconds = time.iter().zip([3600.0, 60.0, 1.0]).map(|(&field, unit)| field as f64 * unit).sum();
        is_valid.then_some(Timestamp { date, clock: clock.or((!time.is_empty()).then_some(seconds)), zone })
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
            assert_eq!(Timestamp::parse(text).unwrap().seconds(Some(DateOrder::Dmy)), Some(1_615_734_540.0), "{text}");
        }
        assert_eq!(Timestamp::parse("12:00:01 AM").unwrap().seconds(None), Some(1.0));
        assert_eq!(Timestamp::parse("02:03.5").unwrap().seconds(None), Some(123.5));
        for text in ["", "1.5", "2021.03", "1.2.3", "2021-02-30", "12:75", "Mar", "marker 1 2020", "a:b", "T", "1:2:x"]
        {
            assert!(!Timestamp::parse(text).is_some_and(|timestamp| timestamp.is_valid()), "{text}");
        }
    }
}
