//! Summarises the columns of a table: their names, their kinds of values, and how their numbers run.
//!
//! These summaries are the whole input of the rules in `axis` and `roles`. The file reader builds them from text, and
//! the Python package builds them from a pandas object.

use super::dates::Timestamp;
use super::numbers::{Decimal, Missing, has_fraction, is_meant_as_number, is_number, parse_any};

/// The number of rows at the top of a table from which its form is judged. It bounds the time that detection takes,
/// and still leaves a hundred rows of data below the 1,400 lines of title that docs/reference.md allows.
pub const SAMPLE_ROWS: usize = 1500;

/// The minimum number of rows that can show a trend or a pattern. Fewer random values are too often sorted by chance.
pub(super) const MIN_PATTERN_ROWS: usize = 8;

/// The first words of the names of time axes, of other physical axes, and of counters.
const TIME_WORDS: [&str; 8] = ["year", "date", "day", "time", "timestamp", "datetime", "epoch", "t"];
const POSITION_WORDS: [&str; 6] = ["position", "depth", "distance", "wavelength", "wavenumber", "frequency"];
const COUNTER_WORDS: [&str; 2] = ["sample", "index"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ValueKind {
    Number,
    /// A date, with or without a time of day.
    Date,
    TimeOfDay,
    Text,
    Empty,
}

impl ValueKind {
    /// Returns the kind of at least half of the cells, or else `Text`. Missing values are not counted, and a column
    /// that has only marks such as `NA` holds numbers.
    pub fn of_column<'a>(cells: impl Iterator<Item = &'a str>, missing: &Missing) -> Self {
        let mut filled = cells.filter(|cell| !cell.is_empty()).peekable();
        if filled.peek().is_none() {
            return Self::Empty;
        }
        let kinds = Vec::from_iter(filled.filter(|cell| !missing.is_word(cell)).map(Self::of_cell));
        let is_majority = |kind: &Self| 2 * kinds.iter().filter(|&other| other == kind).count() >= kinds.len();
        [Self::Number, Self::Date, Self::TimeOfDay].into_iter().find(is_majority).unwrap_or(Self::Text)
    }

    pub fn of_cell(cell: &str) -> Self {
        // A value beyond a detection limit, such as `<0.5`, is a faulty number and not text.
        if is_number(cell.trim_start_matches(['<', '>', '≤', '≥', ' '])) {
            return Self::Number;
        }
        match Timestamp::parse(cell).filter(Timestamp::is_valid) {
            Some(timestamp) if timestamp.has_date() => Self::Date,
            Some(_) => Self::TimeOfDay,
            None => Self::Text,
        }
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::TimeOfDay)
    }

    pub fn is_number_or_time(self) -> bool {
        self == Self::Number || self.is_time()
    }

    /// Whether a cell is meant as a value of this kind, even if it is missing or mistyped.
    pub fn admits(self, cell: &str, missing: &Missing) -> bool {
        (self.is_time() && Timestamp::parse(cell).is_some()) || missing.is_word(cell) || is_meant_as_number(cell)
    }
}

/// How the numbers of a column change from row to row.
#[derive(Clone, Copy, Default)]
pub(super) struct Trend {
    /// Whether the numbers never fall, or never rise.
    pub is_sorted: bool,
    /// The share of all steps between rows that go in the prevailing direction.
    pub monotone_share: f64,
    /// Whether most steps go in one direction, as those of an axis do and those of group labels do not.
    pub advances: bool,
    /// Whether at least 70% of the steps are within 50% of the size of the step before.
    pub is_evenly_spaced: bool,
    /// Whether the column counts the rows exactly, from 0 or 1.
    pub is_counter: bool,
    /// Whether the column counts from 0 or 1, apart from some words and jumps.
    pub is_mostly_counter: bool,
}

impl Trend {
    /// Ambiguous text has several parses, as `1,234` beside `999` has. Of the parses that explain the most cells, the
    /// most regular one decides.
    pub fn of_text(cells: &[&str]) -> Self {
        let parse_with = |decimal: &Decimal| Vec::from_iter(cells.iter().filter_map(|cell| decimal.parse(cell)));
        let mut parses = Vec::from_iter(Decimal::ALL.iter().map(parse_with));
        parses.push(cells.iter().filter_map(|cell| parse_any(cell)).collect());
        let max_count = parses.iter().map(Vec::len).max().unwrap_or(0);
        parses.retain(|values| values.len() == max_count);
        let is_counter = [0, 1].into_iter().any(|start| counts_from(start, cells.iter().copied()));
        Self { is_counter, ..Self::of_parses(&parses, cells.len()) }
    }

    fn of_numbers(values: &[f64]) -> Self {
        let known = Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
        let is_counter = [0, 1].into_iter().any(|start| values.iter().zip(start..).all(|(&a, b)| a == f64::from(b)));
        Self { is_counter, ..Self::of_parses(&[known], values.len()) }
    }

    /// All `parses` have the same length, which is less than `rows` if some cells hold no number.
    fn of_parses(parses: &[Vec<f64>], rows: usize) -> Self {
        let count = parses[0].len();
        let mut trend = Self::default();
        let mut monotone_steps = 0;
        for values in parses {
            let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
            let rises = steps.iter().filter(|&&step| step > 0.0).count();
            let falls = steps.iter().filter(|&&step| step < 0.0).count();
            let is_sorted = rises.min(falls) == 0 && count > 0;
            if (is_sorted, rises.max(falls)) > (trend.is_sorted, monotone_steps) {
                trend.is_sorted = is_sorted;
                monotone_steps = rises.max(falls);
            }
            let unit_steps = steps.iter().filter(|&&step| step == 1.0).count();
            trend.is_mostly_counter |= matches!(values.first(), Some(0.0 | 1.0)) && 2 * unit_steps >= count;
            let even_steps = steps.windows(2).filter(|pair| (pair[1] / pair[0] - 1.0).abs() < 0.5).count();
            trend.is_evenly_spaced |= 10 * even_steps >= 7 * steps.len();
        }
        trend.monotone_share = monotone_steps as f64 / rows.saturating_sub(1).max(1) as f64;
        let is_mostly_sorted = count >= MIN_PATTERN_ROWS && 4 * monotone_steps >= 3 * count;
        trend.advances = 2 * monotone_steps > count.saturating_sub(1) && (trend.is_sorted || is_mostly_sorted);
        trend
    }
}

pub(super) fn counts_from<'a>(start: usize, cells: impl IntoIterator<Item = &'a str>) -> bool {
    cells.into_iter().zip(start..).all(|(cell, count)| cell.parse() == Ok(count))
}

/// What the rules need to know of one column, judged by its first [`SAMPLE_ROWS`] rows.
pub struct ColumnSummary {
    /// The name is empty if the column has none.
    pub(super) name: String,
    /// Whether the name is a numbered one, such as `day_3`, whose first word says nothing of an axis.
    pub(super) is_numbered: bool,
    pub(super) kind: ValueKind,
    pub(super) trend: Trend,
    pub(super) has_fractions: bool,
    /// Whether the column's dates come with a time of day.
    pub(super) has_time_of_day: bool,
    /// Whether the column is a level of a pandas index. An index may be an axis or a key, but is never a series.
    pub(super) is_index: bool,
}

impl ColumnSummary {
    /// Summarises a column of a file.
    pub(super) fn of_cells(name: &str, kind: ValueKind, cells: &[&str]) -> Self {
        let has_time_of_day = |cell: &&str| Timestamp::parse(cell).is_some_and(|time| time.has_time_of_day());
        Self {
            name: name.into(),
            is_numbered: false,
            kind,
            trend: Trend::of_text(cells),
            has_fractions: cells.iter().any(|cell| has_fraction(cell)),
            has_time_of_day: kind == ValueKind::Date && cells.iter().any(has_time_of_day),
            is_index: false,
        }
    }

    /// Summarises a numeric column of a data frame, which has NaN at its gaps.
    pub fn of_numbers(name: &str, values: &[f64]) -> Self {
        let mut summary = Self::of_cells(name, ValueKind::Number, &[]);
        summary.trend = Trend::of_numbers(values);
        summary.has_fractions = values.iter().any(|value| value.fract().abs() > 0.0);
        summary.is_numbered = name.ends_with(|c: char| c.is_ascii_digit());
        summary
    }

    /// Summarises any other column of a data frame from its values as text. `has_time_type` says that the column's
    /// type is one of dates, periods or durations, however those are spelled.
    pub fn of_text(name: &str, cells: &[&str], has_time_type: bool) -> Self {
        match ValueKind::of_column(cells.iter().copied(), &Missing::default()) {
            kind if kind.is_time() => Self::of_cells(name, kind, cells),
            _ if has_time_type => Self { has_time_of_day: true, ..Self::of_cells(name, ValueKind::Date, &[]) },
            _ => Self::of_cells(name, ValueKind::Text, &[]),
        }
    }

    /// Whether the first word of the name is one of these.
    pub(super) fn is_named_as(&self, words: &[&str]) -> bool {
        !self.is_numbered && words.contains(&first_word(&self.name).as_str())
    }

    pub(super) fn holds_numbers(&self) -> bool {
        self.kind == ValueKind::Number
    }

    pub(super) fn is_named_but_empty(&self) -> bool {
        self.kind == ValueKind::Empty && !self.name.is_empty()
    }

    /// Whether the values or the name are those of times. A capital `T` is more often a temperature.
    pub(super) fn is_time(&self) -> bool {
        let is_temperature = self.name == "T" || self.name.starts_with("T ");
        self.kind.is_time() || (self.is_named_as(&TIME_WORDS) && !is_temperature)
    }

    pub(super) fn is_time_or_position(&self) -> bool {
        self.is_time() || self.is_named_as(&POSITION_WORDS)
    }

    /// Whether the column is sorted, and is named as a time or a counter.
    pub(super) fn is_sorted_time_or_counter(&self) -> bool {
        self.trend.is_sorted && (self.is_named_as(&TIME_WORDS) || self.is_named_as(&COUNTER_WORDS))
    }

    /// Whether the column is named as an axis and nearly always runs one way. A tenth of the steps may not, since a
    /// clock may be reset, and a position starts again in each group.
    pub(super) fn is_monotone_named_axis(&self) -> bool {
        (self.is_time_or_position() || self.is_named_as(&COUNTER_WORDS)) && self.trend.monotone_share >= 0.9
    }

    /// Whether the name is one that pandas, R or a spreadsheet gives to a column of row labels.
    pub(super) fn has_index_name(&self) -> bool {
        ["", "index", "unnamed: 0", "#", "id", "row"].iter().any(|name| same_name(name, &self.name))
    }
}

/// What the rules need to know of a table.
pub struct TableSummary {
    pub(super) columns: Vec<ColumnSummary>,
    /// The number of rows that the columns were summarised from.
    pub(super) rows: usize,
    pub(super) has_names: bool,
    /// Whether the names of a data frame's columns have a type of dates, periods or durations.
    pub(super) has_times_as_names: bool,
    /// Whether the file's format makes the first column the axis.
    pub(super) starts_with_axis: bool,
    /// Whether the first column only labels the rows, if the user has said so.
    pub(super) starts_with_labels: Option<bool>,
}

impl TableSummary {
    /// Summarises a pandas object. The first `index_levels` of the `columns` are its index, which has at least one.
    pub fn of_data_frame(
        mut columns: Vec<ColumnSummary>,
        index_levels: usize,
        rows: usize,
        has_times_as_names: bool,
    ) -> Self {
        for column in &mut columns[..index_levels] {
            column.is_index = true;
        }
        let mut table = Self {
            columns,
            rows,
            has_names: true,
            has_times_as_names,
            starts_with_axis: false,
            starts_with_labels: None,
        };
        table.mark_numbered_runs();
        table
    }

    /// Marks neighbouring columns whose names differ only in a number, like `day_0, day_1` or `depth_5cm, depth_10cm`.
    /// They are alike, so none of them is the axis of the others.
    pub(super) fn mark_numbered_runs(&mut self) {
        let stems = Vec::from_iter(self.columns.iter().map(|column| numbered_stem(&column.name)));
        for column in self.index_levels() + 1..self.width() {
            if stems[column].is_some() && stems[column] == stems[column - 1] {
                self.columns[column - 1].is_numbered = true;
                self.columns[column].is_numbered = true;
            }
        }
    }

    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    /// The number of leading columns that are a pandas index. A file has none.
    pub(super) fn index_levels(&self) -> usize {
        self.columns.iter().take_while(|column| column.is_index).count()
    }

    pub(super) fn is_data_frame(&self) -> bool {
        self.index_levels() > 0
    }

    pub(super) fn holds_numbers(&self, column: usize) -> bool {
        self.columns[column].holds_numbers()
    }

    pub(super) fn is_tall(&self) -> bool {
        self.rows >= MIN_PATTERN_ROWS && self.rows > self.width() - self.index_levels()
    }

    /// Returns the first column after any pandas index, if its numbers only label the rows.
    pub(super) fn row_label_column(&self) -> Option<usize> {
        let column = self.index_levels();
        let [first, second, ..] = &self.columns[column..] else { return None };
        let is_distinct = first.trend.is_counter || !first.name.is_empty() || !second.name.is_empty();
        let is_named_as_labels = self.has_names && first.has_index_name() && is_distinct;
        (first.holds_numbers() && self.starts_with_labels.unwrap_or(is_named_as_labels)).then_some(column)
    }

    /// Describes a column for a message, by its number and any name.
    pub(super) fn describe(&self, column: usize) -> String {
        match self.columns[column].name.as_str() {
            "" => format!("column {}", column + 1),
            name if self.is_data_frame() => format!("column `{}`", name.escape_debug()),
            name => format!("column {} (`{}`)", column + 1, name.escape_debug()),
        }
    }

    /// Returns what an option can call the column: its name, or else `index` or its number.
    pub(super) fn label(&self, column: usize) -> String {
        match self.columns[column].name.as_str() {
            "" if self.columns[column].is_index => "index".into(),
            "" => self.describe(column),
            name => name.into(),
        }
    }

    pub(super) fn list(&self, columns: &[usize]) -> String {
        /// About this many names fit on one line of a terminal.
        const MAX_LISTED: usize = 12;
        let quoted = |&column: &usize| format!("`{}`", self.columns[column].name.escape_debug());
        let names = Vec::from_iter(columns.iter().take(MAX_LISTED).map(quoted));
        names.join(", ") + if columns.len() > MAX_LISTED { ", …" } else { "" }
    }
}

fn first_word(name: &str) -> String {
    name.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()).unwrap_or("").to_lowercase()
}

/// Returns the letters of a name that has a number in it. The names that pandas, R, MATLAB and spreadsheets give to
/// unnamed columns have no stem, since they do not say that the columns are alike.
fn numbered_stem(name: &str) -> Option<String> {
    const PLACEHOLDERS: [&str; 6] = ["", "unnamed", "v", "var", "col", "column"];
    let stem = name.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    (name.contains(|c: char| c.is_ascii_digit()) && !PLACEHOLDERS.contains(&stem.as_str())).then_some(stem)
}

/// Compares two names, ignoring case, spacing and a leading comment mark.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    let normalised = |name: &str| {
        let name = name.strip_prefix(['%', '#']).filter(|rest| !rest.is_empty()).unwrap_or(name).to_lowercase();
        let words = name.split(|c: char| c.is_whitespace() || c == '_').filter(|word| !word.is_empty());
        Vec::from_iter(words).join(" ")
    };
    normalised(a) == normalised(b)
}

/// Whether `name` is `wanted` once any unit is left off, as from `Temp (°C)`, `Temp, °F` or `t/s`.
pub(super) fn same_name_without_unit(name: &str, wanted: &str) -> bool {
    let unit_starts = name.match_indices(['(', '[', ',', '/']).map(|(start, _)| start);
    unit_starts.chain([name.len()]).any(|end| same_name(&name[..end], wanted))
}

/// Whether a cell is the name of a time or a position. A lone letter does not count, since it may be a unit.
pub(super) fn is_axis_name(name: &str) -> bool {
    let words = [&TIME_WORDS[..], &POSITION_WORDS].concat();
    name.len() > 1 && name.starts_with(char::is_alphabetic) && words.contains(&first_word(name).as_str())
}

/// Whether a name may be that of a time, a position, a counter or an identifier.
pub(super) fn is_axis_or_counter_name(name: &str) -> bool {
    [&TIME_WORDS[..], &POSITION_WORDS, &COUNTER_WORDS, &["id"]].concat().contains(&first_word(name).as_str())
}

/// Whether a name can only be that of a time. Columns called `t`, `day` or `time_ms` may hold measurements.
pub(super) fn is_timestamp_name(name: &str) -> bool {
    let names = ["time", "timestamp", "datetime", "date time", "date", "year", "epoch"];
    names.iter().any(|wanted| same_name_without_unit(name, wanted))
}

/// Whether a name is that of a field of a date, which tells apart the rows that share a coarser date.
pub(super) fn is_date_field_name(name: &str) -> bool {
    const FIELDS: &str = "year quarter month week day doy hour minute second period qtr mo mm dd hh hr min sec";
    let word = first_word(name);
    FIELDS.split(' ').any(|field| field == word.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// Whether a column of this name identifies the rows or holds codes, and so measures nothing.
pub(super) fn is_key_name(name: &str) -> bool {
    let keys = ["record", "station", "site", "quality", "quarter", "month", "week", "day", "hour", "minute", "second"];
    let last_word = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
    keys.iter().any(|key| same_name(name, key))
        || ["id", "code", "flag", "qc"].iter().any(|key| same_name(last_word, key))
}

/// Whether numbered columns with this stem, such as `ch1, ch2`, are channels and not the samples of a row. Beside a
/// time axis a capital letter marks channels too, as in `T1, T2`, except for hours (`H`) and samples (`X`).
pub(super) fn is_channel_stem(stem: &str, has_time_axis: bool) -> bool {
    const SAMPLE_STEMS: [&str; 8] = ["sample", "pixel", "px", "col", "column", "value", "val", "feature"];
    match stem.chars().count() {
        0 | 1 => has_time_axis && stem.starts_with(char::is_uppercase) && !["H", "X"].contains(&stem),
        _ => !is_date_field_name(stem) && !SAMPLE_STEMS.iter().any(|known| same_name(known, stem)),
    }
}
