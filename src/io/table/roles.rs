//! Assigns each column its role (series, axis, groups, weights or none), and decides which way the series run.
//!
//! The rules see only a [`TableSummary`], so they serve files and pandas objects alike. docs/reference.md lists them.
//! docs/python.md promises a few exceptions for data frames, and each of those tests `is_data_frame` here or in `axis`.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::axis::{find_axis, join_time_cells, with_related_fields};
use super::columns::{
    MIN_PATTERN_ROWS, TableSummary, ValueKind, is_channel_stem, is_date_field_name, is_key_name, is_timestamp_name,
};
use super::options::RoleOptions;
use crate::error::{Result, ensure};
use crate::io::array::{GroupColumn, MIN_ROW_SIGNAL_LENGTH};
use crate::signals::{mean, median};

/// The maximum number of distinct labels in a column that seems to group the rows.
const MAX_GROUPS: usize = 256;

/// Which way the series of a table run.
#[derive(Clone, Copy, PartialEq)]
pub enum Orientation {
    /// Each column is a series.
    Columns,
    /// Each row is a signal.
    Rows,
    /// Each row is taken as a signal, but the columns could be series too, so the user should be told.
    RowsByDefault,
}

/// The role of each column of a table. Columns are given by their indices in the [`TableSummary`].
pub struct Roles {
    /// The columns whose numbers are read.
    pub values: Vec<usize>,
    /// Whether the series are the columns in `values`, or the rows across them.
    pub orientation: Orientation,
    /// The columns whose cells together give the time or position of a row.
    pub axis: Vec<usize>,
    pub(super) groups: Option<usize>,
    pub(super) weights: Option<usize>,
    /// The column in which every row of data has a time, a position or its own number.
    pub(super) row_key: Option<usize>,
    /// Whether the numbers of `row_key` only count, so that they may be labels, like the chromosomes `1, 2, …, X`.
    pub(super) keys_may_be_labels: bool,
}

impl Roles {
    /// Assigns the roles that `options` leave open. `note` is told of numeric columns that are left out.
    ///
    /// # Errors
    ///
    /// Fails if a file has no column to read, or does not show which way its series run. A data frame never fails.
    pub fn assign(table: &TableSummary, options: &RoleOptions, note: &dyn Fn(String)) -> Result<Self> {
        let named = options.named_columns();
        let mut axis = match options.time[..] {
            [column] if table.columns[column].kind.is_time() => with_related_fields(table, column),
            [] if !options.takes_whole_rows() => find_axis(table, |column| !named.contains(&column)),
            _ => options.time.clone(),
        };
        let (values, mut orientation) = if options.series.is_empty() {
            SeriesSearch { table, options, axis: &axis, note }.run()?
        } else {
            (options.series.clone(), Orientation::Columns)
        };
        // Python reports this default as a warning and not as a note, so only a tall frame is worth it.
        let is_expected = options.takes_whole_rows()
            || options.signal_length == Some(values.len())
            || (table.is_data_frame() && !table.is_tall());
        if orientation == Orientation::RowsByDefault && is_expected {
            orientation = Orientation::Rows;
        }
        let RoleOptions { groups, weights, .. } = *options;
        let has_dates = axis.len() > 1 || axis.iter().any(|&column| table.columns[column].kind.is_time());
        let has_times = has_dates || !options.time.is_empty();
        let row_key = (axis.first().copied().or(table.row_label_column()))
            .filter(|&column| has_times || table.columns[column].trend.advances)
            .filter(|&column| !options.ignores_axis && !values.contains(&column) && groups != Some(column));
        let key = row_key.map(|column| &table.columns[column]).filter(|_| !has_times);
        let keys_may_be_labels = key.is_some_and(|key| !key.is_time_or_position() && key.trend.is_mostly_counter);
        if options.ignores_axis || orientation != Orientation::Columns {
            axis.clear();
        }
        axis.retain(|column| !values.contains(column));
        Ok(Self { values, orientation, axis, groups, weights, row_key, keys_may_be_labels })
    }

    /// Whether each column is a series.
    pub fn runs_down(&self) -> bool {
        self.orientation == Orientation::Columns
    }

    /// Returns the name of the axis, in the form that the option `time` accepts.
    pub fn axis_name(&self, table: &TableSummary) -> String {
        Vec::from_iter(self.axis.iter().map(|&column| table.label(column))).join(",")
    }

    /// Whether the rows may be sorted by the axis although the user did not name it.
    pub fn axis_gives_order(&self, table: &TableSummary) -> bool {
        let Some(&index) = self.axis.first() else { return false };
        let column = &table.columns[index];
        let first = table.index_levels();
        let is_leading = index == first || (index == first + 1 && table.columns[first].name.is_empty());
        let is_date_of_birth = ["birth", "born", "dob"].iter().any(|word| column.name.to_lowercase().contains(word));
        column.is_index || (is_leading && column.kind.is_time() && !is_date_of_birth) || is_timestamp_name(&column.name)
    }

    /// Finds a column whose few labels seem to divide the rows into several series, if the user has named none.
    ///
    /// `cells_of` gives the first rows of a column as text. `first_series` has the number in each of those rows of the
    /// first column in `values`, or `None` at a gap.
    pub fn find_group_column<'a>(
        &self,
        table: &TableSummary,
        cells_of: impl Fn(usize) -> Vec<Cow<'a, str>>,
        first_series: &[Option<f64>],
    ) -> Option<GroupColumn> {
        if self.groups.is_some() || !self.runs_down() {
            return None;
        }
        let rows = first_series.len();
        let axis_cells = Vec::from_iter(self.axis.iter().map(|&column| cells_of(column)));
        let times = Vec::from_iter((0..rows).map(|row| join_time_cells(axis_cells.iter().map(|cells| &*cells[row]))));
        // Times count as repeated if there are at most two distinct ones for every three rows.
        let times_repeat = !self.axis.is_empty() && 3 * HashSet::<_>::from_iter(&times).len() <= 2 * rows;
        let as_group_column = |column: usize| {
            let labels = cells_of(column);
            // A group needs four rows on average to be a series.
            if !(2..=MAX_GROUPS.min(rows / 4)).contains(&HashSet::<_>::from_iter(&labels).len()) {
                return None;
            }
            // The labels separate the times if nine rows in ten have a pair of time and label of their own.
            let separates_times =
                times_repeat && 10 * HashSet::<_>::from_iter(times.iter().zip(&labels)).len() >= 9 * rows;
            let separates_values = labels_explain_jumps(&labels, first_series);
            let name = if table.has_names { table.label(column) } else { (column + 1).to_string() };
            let is_certain = separates_times && separates_values;
            (separates_times || separates_values).then_some(GroupColumn { name, is_certain })
        };
        let is_candidate = |column: &usize| {
            let summary = &table.columns[*column];
            let has_role = self.values.contains(column) || self.axis.contains(column) || self.weights == Some(*column);
            let is_unnamed_index = summary.is_index && summary.name.is_empty();
            !has_role && !is_unnamed_index && !is_date_field_name(&summary.name)
        };
        (0..table.width()).filter(is_candidate).filter_map(as_group_column).max_by_key(|found| found.is_certain)
    }
}

/// Whether the label changes in at least a quarter of the rows, and a value is then far nearer to the last value with
/// its own label than to the value above it. The means are compared too, since the median step is often 0.
fn labels_explain_jumps(labels: &[Cow<'_, str>], values: &[Option<f64>]) -> bool {
    let mut last_by_label = HashMap::new();
    let mut row_above = None;
    let mut steps_within = Vec::new();
    let mut steps_across = Vec::new();
    for (label, &value) in labels.iter().zip(values) {
        let Some(value) = value else { continue };
        if let Some(last_value) = last_by_label.insert(label, value)
            && let Some((label_above, value_above)) = row_above
            && label_above != label
        {
            steps_within.push(f64::abs(value - last_value));
            steps_across.push(f64::abs(value - value_above));
        }
        row_above = Some((label, value));
    }
    steps_across.len() >= (values.len() / 4).max(MIN_PATTERN_ROWS)
        && mean(&steps_across) > 2.0 * mean(&steps_within)
        && median(steps_across) > 4.0 * median(steps_within)
}

/// Whether a grid is so tall and narrow that taking its rows as the signals deserves a warning.
pub fn is_narrow_grid(height: usize, width: usize) -> bool {
    (2..MIN_ROW_SIGNAL_LENGTH).contains(&width) && height >= MIN_PATTERN_ROWS.max(2 * width)
}

/// The search for the columns to read and their orientation, where the user has named no series.
struct SeriesSearch<'a> {
    table: &'a TableSummary,
    options: &'a RoleOptions,
    axis: &'a [usize],
    note: &'a dyn Fn(String),
}

type Selection = (Vec<usize>, Orientation);

impl SeriesSearch<'_> {
    fn run(&self) -> Result<Selection> {
        let Self { table, options, .. } = *self;
        let numeric = self.numeric_columns();
        let candidates = self.candidates(&numeric)?;
        if options.all_columns || candidates.is_empty() || (candidates.len() == 1 && !options.image) {
            return Ok((candidates, Orientation::Columns));
        }
        if !table.has_names {
            return self.select_unnamed(&numeric, candidates);
        }
        if options.takes_whole_rows() || self.is_frame_of_signals(&candidates) {
            return Ok((candidates, Orientation::Rows));
        }
        match NumberedColumns::find(table, &candidates) {
            Some(numbered) => Ok(self.select_numbered(numbered, &candidates)),
            None => self.select_named(candidates),
        }
    }

    fn is_free(&self, column: usize) -> bool {
        ![self.options.groups, self.options.weights].contains(&Some(column))
    }

    /// Returns the columns of numbers, without the groups, the weights and the row labels.
    fn numeric_columns(&self) -> Vec<usize> {
        let table = self.table;
        let mut numeric = Vec::from_iter((table.index_levels()..table.width()).filter(|&i| table.holds_numbers(i)));
        if numeric.len() > 1 && table.row_label_column().is_some() {
            numeric.remove(0);
        }
        numeric.retain(|&column| self.is_free(column));
        numeric
    }

    /// Returns the columns that may hold series: the `numeric` ones that are no axis, or failing that all of them.
    fn candidates(&self, numeric: &[usize]) -> Result<Vec<usize>> {
        let Self { table, options, axis, .. } = *self;
        let starts_with_counter =
            table.columns[0].trend.is_counter && table.is_tall() && table.starts_with_labels.is_none();
        let is_axis = |column: usize| {
            let summary = &table.columns[column];
            axis.contains(&column)
                || summary.is_sorted_time_or_counter()
                || (column == 0 && starts_with_counter && !axis.is_empty())
                || (table.is_data_frame() && (is_timestamp_name(&summary.name) || summary.is_monotone_named_axis()))
        };
        let mut candidates = Vec::from_iter(numeric.iter().copied().filter(|&column| !is_axis(column)));
        if candidates.is_empty() && !axis.is_empty() {
            // The columns beside the axis are all gaps, which does not make the axis a series.
            candidates.extend((0..table.width()).filter(|&i| table.columns[i].is_named_but_empty() && self.is_free(i)));
        }
        if !options.takes_whole_rows() && !candidates.is_empty() {
            // The keys of a data frame are left out whichever way its series run.
            return Ok(if table.is_data_frame() { self.split_off_keys(candidates).0 } else { candidates });
        }
        if !table.is_data_frame() {
            ensure!(!numeric.is_empty(), "has no column of numbers to denoise; name one with --column");
            // Under `--time none` a lone column is the series, whatever its name.
            let has_time_option = !options.time.is_empty() || (options.ignores_axis && numeric.len() > 1);
            let has_only_time = has_time_option && numeric.iter().all(|column| axis.contains(column));
            ensure!(!has_only_time, "has no column of numbers beside its time; name one with --column");
        }
        Ok(numeric.to_vec())
    }

    /// Splits columns into measurements and keys. A key is named as one, or stands before the axis and counts the rows
    /// or numbers their groups. If all the columns look like keys, all are measurements.
    fn split_off_keys(&self, columns: Vec<usize>) -> (Vec<usize>, Vec<usize>) {
        let is_measurement = |&column: &usize| {
            let summary = &self.table.columns[column];
            let trend = summary.trend;
            let numbers_groups = trend.is_sorted && 0.0 < trend.monotone_share && trend.monotone_share < 0.1;
            let is_before_axis = self.axis.first().is_some_and(|&axis| column < axis);
            !(is_key_name(&summary.name) || (is_before_axis && (trend.is_counter || numbers_groups)))
        };
        let (measurements, keys): (Vec<usize>, Vec<usize>) = columns.into_iter().partition(is_measurement);
        if measurements.is_empty() { (keys, Vec::new()) } else { (measurements, keys) }
    }

    /// Takes each of these columns as a series, except for the keys.
    fn each_column(&self, columns: Vec<usize>) -> Selection {
        let (measurements, keys) = self.split_off_keys(columns);
        if !keys.is_empty() {
            let keys = self.table.list(&keys);
            (self.note)(format!("taken as labels of the rows, and not as series: {keys}; give --columns for all"));
        }
        (measurements, Orientation::Columns)
    }

    /// Whether a data frame has a column for each sample of the model's signals, or has times as its column names.
    fn is_frame_of_signals(&self, candidates: &[usize]) -> bool {
        let Self { table, options, .. } = *self;
        let is_named_as_time = |&column: &usize| ValueKind::of_cell(&table.columns[column].name).is_time();
        table.is_data_frame()
            && !options.runs_down
            && (self.fits_model(candidates.len())
                || table.has_times_as_names
                || candidates.iter().all(is_named_as_time))
    }

    /// Whether rows of this length are as long as the model's signals, in which case they are such signals.
    fn fits_model(&self, row_length: usize) -> bool {
        self.options.signal_length == Some(row_length)
    }

    /// Whether the axis holds numbers that do more than count the rows.
    fn has_measured_axis(&self) -> bool {
        let axis = self.axis.first().map(|&column| &self.table.columns[column]);
        axis.is_some_and(|axis| axis.holds_numbers() && !axis.trend.is_counter)
    }

    /// Decides for a table without a header.
    fn select_unnamed(&self, numeric: &[usize], candidates: Vec<usize>) -> Result<Selection> {
        let Self { table, options, .. } = *self;
        let has_axis = !self.axis.is_empty();
        let follows_axis = (has_axis && candidates.len() < MIN_ROW_SIGNAL_LENGTH) || self.has_measured_axis();
        if options.runs_down || (follows_axis && table.is_tall() && !self.fits_model(numeric.len())) {
            return Ok((candidates, Orientation::Columns));
        }
        // A counter stands out sooner among fractions than among whole numbers.
        let has_fractions = table.columns.iter().any(|column| column.has_fractions);
        let min_rows = if has_fractions { MIN_PATTERN_ROWS / 2 } else { MIN_PATTERN_ROWS };
        let may_be_index = table.columns[0].trend.is_counter && table.rows >= min_rows;
        ensure!(
            !may_be_index || options.rows || table.starts_with_labels.is_some(),
            "its first column counts the rows, so it could be an index, an axis or data; give --index yes, --columns or --index no"
        );
        // Text among the numbers is included, so that reading reports it. One or two rows cannot show that a last
        // column holds labels, so it is included too.
        let last = if table.rows < 3 { table.width() - 1 } else { numeric[numeric.len() - 1] };
        let orientation = if has_axis && table.is_tall() { Orientation::RowsByDefault } else { Orientation::Rows };
        Ok(((numeric[0]..=last).collect(), orientation))
    }

    /// Decides for columns that have unrelated names, such as `temperature, pressure`.
    fn select_named(&self, candidates: Vec<usize>) -> Result<Selection> {
        let has_axis = !self.axis.is_empty();
        if !has_axis && !self.options.runs_down && candidates.len() >= MIN_ROW_SIGNAL_LENGTH {
            return Ok((candidates, Orientation::RowsByDefault));
        }
        let follows_axis = has_axis && (self.options.runs_down || !self.fits_model(candidates.len()));
        ensure!(
            follows_axis || self.table.is_data_frame(),
            "has several columns of numbers ({}); name one or more with --column, give --columns for all, or --rows if each row is a signal",
            self.table.list(&candidates)
        );
        Ok(self.each_column(candidates))
    }

    /// Decides for numbered columns, which are either channels (`ch1, ch2`) or the samples of a row (`p0, p1`).
    fn select_numbered(&self, numbered: NumberedColumns<'_>, candidates: &[usize]) -> Selection {
        let Self { table, options, .. } = *self;
        let has_axis = !self.axis.is_empty();
        let has_time_axis = self.axis.first().is_some_and(|&column| table.columns[column].is_time());
        let has_index = table.is_data_frame() || table.row_label_column().is_some();
        let are_few = candidates.len() < MIN_ROW_SIGNAL_LENGTH;
        let are_channels = is_channel_stem(numbered.stem, has_time_axis);
        let are_few_beside_axis = has_axis && are_few && !self.fits_model(candidates.len());
        let look_like_series =
            (are_channels && (has_axis || (are_few && has_index))) || (self.has_measured_axis() && !has_time_axis);
        let are_series = are_few_beside_axis || (look_like_series && !self.fits_model(numbered.columns.len()));
        // A short file may be a few signals, but a data frame keeps such columns as its series at any height.
        let has_enough_rows = table.is_tall() || (table.is_data_frame() && (are_few || are_channels));
        let is_numbered = |column: &usize| numbered.columns.binary_search(column).is_ok();
        if options.runs_down || (are_series && has_enough_rows) {
            let is_series = |column: &usize| is_numbered(column) || candidates.binary_search(column).is_ok();
            return self.each_column((0..table.width()).filter(is_series).collect());
        }
        let remedy = if table.is_data_frame() { "axis=1 or axis=0" } else { "--rows or --columns" };
        for &column in candidates.iter().filter(|column| !is_numbered(column)) {
            let column = table.describe(column);
            (self.note)(format!("{column} is not taken as part of the signals; give {remedy} if it is"));
        }
        let could_be_series = !are_few && (are_channels || (has_time_axis && table.is_tall()));
        (numbered.columns, if could_be_series { Orientation::RowsByDefault } else { Orientation::Rows })
    }
}

/// Columns whose names are one stem and a number, like `p0, p1, p2`.
struct NumberedColumns<'a> {
    stem: &'a str,
    columns: Vec<usize>,
}

impl<'a> NumberedColumns<'a> {
    /// Finds the numbered columns, if they are over two thirds of the `candidates`.
    fn find(table: &'a TableSummary, candidates: &[usize]) -> Option<Self> {
        let is_numeral = |c: char| c.is_ascii_digit() || c == '.';
        let name_of = |column: usize| table.columns[column].name.trim_start();
        let stem_of = |column: usize| {
            let without_unit = name_of(column).split(['(', '[']).next().unwrap_or("");
            without_unit.trim_end().trim_end_matches(is_numeral)
        };
        let stem = stem_of(candidates[candidates.len() / 2]);
        let is_member =
            |column: usize| stem_of(column) == stem && name_of(column)[stem.len()..].starts_with(is_numeral);
        let (mut columns, others): (Vec<usize>, Vec<usize>) = candidates.iter().partition(|&&column| is_member(column));
        // A few columns of a data frame are the samples of a row only if every one of them is numbered.
        let is_pattern = if table.is_data_frame() && candidates.len() < MIN_ROW_SIGNAL_LENGTH {
            others.is_empty()
        } else {
            // Two names with a stem of one letter, such as `x1, x2`, are more likely two variables.
            let is_evident = columns.len() >= 3 || stem.is_empty() || (others.is_empty() && stem.len() > 1);
            is_evident && columns.len() > 2 * others.len()
        };
        if !is_pattern {
            return None;
        }
        if !table.is_data_frame() {
            // A numbered column that holds no numbers is included, so that reading reports it.
            let span = columns[0]..=columns[columns.len() - 1];
            columns = span.filter(|column| !others.contains(column) && stem_of(*column) == stem).collect();
        }
        Some(Self { stem: stem.trim_end_matches([' ', '_', '-']), columns })
    }
}
