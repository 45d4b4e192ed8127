//! What a column holds, as far as the opening rows show.

use super::Decimal;
use super::dates::Moment;
use super::numbers::{Missing, is_meant_as_number, is_number};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Numbers,
    /// With or without a time of day.
    Dates,
    Clocks,
    Text,
    Nothing,
}

impl Content {
    /// That of at least half of the cells. A column in which all are missing is one of numbers.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, missing: &Missing) -> Self {
        let mut counts = [Self::Numbers, Self::Dates, Self::Clocks, Self::Text].map(|content| (0, content));
        let mut found = Self::Nothing;
        for cell in cells.filter(|cell| !cell.is_empty()) {
            found = Self::Numbers;
            if !missing.is_word(cell) {
                let content = Self::of_cell(cell);
                counts.iter_mut().filter(|(_, counted)| *counted == content).for_each(|(count, _)| *count += 1);
            }
        }
        let all: usize = counts.iter().map(|(count, _)| count).sum();
        let usual = counts.into_iter().find(|(count, _)| 2 * count >= all).map_or(Self::Text, |(_, content)| content);
        if all > 0 { usual } else { found }
    }

    pub fn of_cell(cell: &str) -> Self {
        // A reading beyond a limit of detection is a bad number, and no text.
        if is_number(cell.trim_start_matches(['<', '>', '≤', '≥', ' '])) {
            return Self::Numbers;
        }
        match Moment::parse(cell).filter(|stamp| stamp.exists()) {
            Some(stamp) if stamp.has_date() => Self::Dates,
            Some(_) => Self::Clocks,
            None => Self::Text,
        }
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Dates | Self::Clocks)
    }

    pub fn is_typed(self) -> bool {
        self == Self::Numbers || self.is_time()
    }

    /// Whether a cell stands where one of these belongs, even if it is missing or mistyped.
    pub fn admits(self, cell: &str, missing: &Missing) -> bool {
        (self.is_time() && Moment::parse(cell).is_some()) || missing.is_word(cell) || is_meant_as_number(cell)
    }
}

pub(super) struct Column {
    /// Empty if it has none.
    pub name: String,
    pub content: Content,
    /// Whether it never falls or never rises.
    pub is_sorted: bool,
    /// The share of its steps that go its usual way.
    pub progress: f64,
    /// Whether most steps between its numbers go one way, as those of an axis do and those of group labels do not.
    pub advances: bool,
    /// Whether its numbers count up from 0 or 1, apart from some words and leaps.
    pub mostly_counts: bool,
    /// Whether it mixes words with numbers that are only labels.
    pub has_labels: bool,
    /// Whether its steps are all of about one size.
    pub is_steady: bool,
    /// Whether it counts up from 0 or 1.
    pub counts: bool,
    /// Whether its dates come with a time of day.
    pub has_clock: bool,
}

impl Column {
    pub fn new(name: &str, content: Content, cells: &[&str]) -> Self {
        let value = |cell: &&str| Decimal::ALL.iter().find_map(|decimal| Some(decimal.parse_with_unit(cell)?.0));
        // `1,234` beside `999` needs one reading for all.
        let readings = Decimal::ALL.iter().map(|decimal| cells.iter().filter_map(|cell| decimal.parse(cell)).collect());
        let mut readings: Vec<Vec<f64>> = readings.chain([cells.iter().filter_map(value).collect()]).collect();
        let most = readings.iter().map(Vec::len).max().unwrap_or(0);
        readings.retain(|values| values.len() == most);
        let course = |values: &Vec<f64>| {
            let [up, down] =
                [1.0, -1.0].map(|way| values.windows(2).filter(|pair| way * (pair[1] - pair[0]) > 0.0).count());
            (up.min(down) == 0 && most > 0, up.max(down) as f64 / cells.len().saturating_sub(1).max(1) as f64)
        };
        let courses = readings.iter().map(course);
        let (is_sorted, progress) = courses.fold((false, 0.0), |best, next| if next > best { next } else { best });
        let steps_one_way = (progress * cells.len().saturating_sub(1) as f64).round() as usize;
        let advances =
            2 * steps_one_way > most.saturating_sub(1) && (is_sorted || (most >= 8 && 4 * steps_one_way >= 3 * most));
        let mostly_counts = readings.iter().any(|values| {
            let steps_of_one = values.windows(2).filter(|pair| pair[1] - pair[0] == 1.0).count();
            matches!(values.first(), Some(0.0 | 1.0)) && 2 * steps_of_one >= values.len()
        });
        let is_steady = readings.iter().any(|values| {
            let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
            10 * steps.windows(2).filter(|pair| (pair[1] / pair[0] - 1.0).abs() < 0.5).count() >= 7 * steps.len()
        });
        let counts = [0, 1].into_iter().any(|start| counts_from(start, cells.iter().copied()));
        let has_clock =
            content == Content::Dates && cells.iter().any(|cell| Moment::parse(cell).is_some_and(Moment::has_clock));
        let name = name.replace("\"\"", "\"");
        Self {
            name,
            content,
            is_sorted,
            progress,
            advances,
            mostly_counts,
            has_labels: false,
            is_steady,
            counts,
            has_clock,
        }
    }

    pub fn is_named_but_empty(&self) -> bool {
        self.content == Content::Nothing && !self.name.is_empty()
    }

    /// The first word of its name, in lower case.
    pub fn word(&self) -> String {
        first_word(&self.name)
    }
}

pub(super) fn counts_from<'a>(start: usize, cells: impl IntoIterator<Item = &'a str>) -> bool {
    cells.into_iter().zip(start..).all(|(cell, count)| cell.parse() == Ok(count))
}

/// The first words of the names of axes.
pub(super) const TIMES: [&str; 8] = ["year", "date", "day", "time", "timestamp", "datetime", "epoch", "t"];
pub(super) const COUNTERS: [&str; 2] = ["sample", "index"];
pub(super) const PLACES: [&str; 6] = ["position", "depth", "distance", "wavelength", "wavenumber", "frequency"];
/// What `p0, p1, …` may start with when they are the samples of a row.
const SAMPLE_STEMS: [&str; 8] = ["sample", "pixel", "px", "col", "column", "value", "val", "feature"];

pub(super) fn first_word(name: &str) -> String {
    name.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()).unwrap_or("").to_lowercase()
}

/// A lone letter may be a unit.
pub(super) fn names_an_axis(name: &str) -> bool {
    name.len() > 1
        && name.starts_with(char::is_alphabetic)
        && [&TIMES[..], &PLACES].concat().contains(&first_word(name).as_str())
}

/// Whether a name is that of a part of a date, which tells apart the rows of a coarser one.
pub fn names_a_period(name: &str) -> bool {
    const PERIODS: &str = "year quarter month week day doy hour minute second period qtr mo mm dd hh hr min sec";
    let word = first_word(name);
    PERIODS.split(' ').any(|period| period == word.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// In any case and spacing, and with or without a comment's mark.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    let words = |name: &str| {
        let name = name.strip_prefix(['%', '#']).filter(|rest| !rest.is_empty()).unwrap_or(name).to_lowercase();
        name.split(|c: char| c.is_whitespace() || c == '_')
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    };
    words(a) == words(b)
}

/// The same if the name's unit is left off, as from `Temp (°C)`, `Temp, °F` or `t/s`.
pub(super) fn names_without_unit(name: &str, wanted: &str) -> bool {
    let unit_starts = name.match_indices(['(', '[', ',', '/']).map(|(at, _)| at);
    unit_starts.chain([name.len()]).any(|end| same_name(&name[..end], wanted))
}

/// Whether numbered columns with this stem are instruments, and not the samples of a row. So are `T1, T2, …` beside
/// a time.
pub fn names_channels(stem: &str, is_timed: bool) -> bool {
    match stem.chars().count() {
        0 | 1 => is_timed && stem.starts_with(char::is_uppercase) && !["H", "X"].contains(&stem),
        _ => !names_a_period(stem) && !SAMPLE_STEMS.iter().any(|known| same_name(known, stem)),
    }
}

/// Whether it is that of a time by which rows may be sorted unasked. `t`, `day` and `time_ms` may be mere data.
pub fn names_an_order(name: &str) -> bool {
    let names = ["time", "timestamp", "datetime", "date time", "date", "year", "epoch"];
    names.iter().any(|wanted| names_without_unit(name, wanted))
}

/// Whether it may be that of a time, a place or a counter.
pub fn names_a_position(name: &str) -> bool {
    [&TIMES[..], &PLACES, &COUNTERS, &["id"]].concat().contains(&first_word(name).as_str())
}

/// Whether a column of this name says which row it is, or holds codes, and so measures nothing.
pub fn names_a_key(name: &str) -> bool {
    let keys = ["record", "station", "site", "quality", "quarter", "month", "week", "day", "hour", "minute", "second"];
    let last_word = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
    keys.iter().any(|key| same_name(name, key))
        || ["id", "code", "flag", "qc"].iter().any(|key| same_name(last_word, key))
}
