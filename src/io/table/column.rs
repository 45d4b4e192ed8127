//! What a column holds, as far as the opening rows show.

use super::Decimal;
use super::dates::Moment;
use super::missing::Missing;
use super::names::first_word;
use super::number::{is_meant_as_number, is_number};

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
