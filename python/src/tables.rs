//! Receives series from the Python half, and applies the crate's rules for tables to pandas objects.
//!
//! The Python half only converts values. Which column is the axis, which are series, and what text is a date are all
//! decided by the code that reads files.

use std::borrow::Cow;
use std::cell::RefCell;

use cosparse::frontend::{
    self, Annotations, ColumnSummary, GroupColumn, Grouping, Orientation, RoleOptions, Roles, SeriesTable,
    TableSummary, TimeKind, Timeline,
};
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{FlatArray, MatrixLike, exception};

#[derive(FromPyObject)]
struct TimelineLike<'py> {
    name: String,
    times: PyReadonlyArray1<'py, f64>,
    origin: f64,
    are_dates: bool,
    is_given: bool,
    gives_order: bool,
}

/// Python's `SeriesTable`, whose arrays are known to agree in shape.
#[derive(FromPyObject)]
pub struct SeriesTableLike<'py> {
    values: MatrixLike<'py>,
    names: Vec<String>,
    timeline: Option<TimelineLike<'py>>,
    groups: Option<(String, Vec<String>, Vec<usize>)>,
    group_column: Option<(String, bool)>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
}

impl SeriesTableLike<'_> {
    pub fn series_table(self) -> PyResult<SeriesTable> {
        let timeline = |TimelineLike { name, times, origin, are_dates, is_given, gives_order }| {
            let kind = if are_dates { TimeKind::Date } else { TimeKind::Number };
            Ok::<_, PyErr>(Timeline { name, times: times.to_vec()?, origin, kind, is_given, gives_order })
        };
        let annotations = Annotations {
            names: self.names,
            timeline: self.timeline.map(timeline).transpose()?,
            groups: self.groups.map(|(name, labels, of_sample)| Grouping { name, labels, of_sample }),
            group_column: self.group_column.map(|(name, is_certain)| GroupColumn { name, is_certain }),
            weights: self.weights.map(|weights| weights.to_vec()).transpose()?,
            ..Annotations::default()
        };
        Ok(SeriesTable { values: self.values.to_vec()?, length: self.values.shape()[1], annotations })
    }
}

/// Python's `ColumnSample`: the first rows of a column, as either `numbers` or `texts`.
#[derive(FromPyObject)]
pub struct ColumnSample {
    name: String,
    numbers: Option<Vec<f64>>,
    texts: Vec<String>,
    has_time_type: bool,
}

impl ColumnSample {
    fn summary(&self) -> ColumnSummary {
        if let Some(numbers) = &self.numbers {
            return ColumnSummary::of_numbers(&self.name, numbers);
        }
        let cells = Vec::from_iter(self.texts.iter().map(|text| text.trim()));
        ColumnSummary::of_text(&self.name, &cells, self.has_time_type)
    }

    fn cells(&self) -> Vec<Cow<'_, str>> {
        match &self.numbers {
            Some(numbers) => numbers.iter().map(|number| number.to_string().into()).collect(),
            None => self.texts.iter().map(Cow::from).collect(),
        }
    }
}

#[derive(FromPyObject)]
pub struct RoleOptionsLike {
    series: Vec<usize>,
    time: Vec<usize>,
    groups: Option<usize>,
    weights: Option<usize>,
    ignores_axis: bool,
    runs_down: bool,
    rows: bool,
    signal_length: Option<usize>,
}

/// The fields of Python's `Roles`, as a dictionary.
#[derive(IntoPyObject)]
pub struct RolesFields {
    values: Vec<usize>,
    runs_down: bool,
    is_rows_by_default: bool,
    axis: Vec<usize>,
    axis_name: String,
    axis_gives_order: bool,
    group_column: Option<(String, bool)>,
    notes: Vec<String>,
}

/// Assigns the roles of a pandas object's columns, of which the first `index_levels` are its index.
#[pyfunction]
pub fn assign_roles(
    columns: Vec<ColumnSample>,
    index_levels: usize,
    has_times_as_names: bool,
    options: RoleOptionsLike,
) -> PyResult<RolesFields> {
    let RoleOptionsLike { series, time, groups, weights, ignores_axis, runs_down, rows, signal_length } = options;
    let options = RoleOptions {
        series,
        time,
        groups,
        weights,
        ignores_axis,
        runs_down,
        rows,
        signal_length,
        ..Default::default()
    };
    let summaries = columns.iter().map(ColumnSample::summary).collect();
    let table = TableSummary::of_data_frame(summaries, index_levels, columns[0].cells().len(), has_times_as_names);
    let notes = RefCell::new(Vec::new());
    let roles = Roles::assign(&table, &options, &|text| notes.borrow_mut().push(text)).map_err(exception)?;
    let first_series = roles.values.first().and_then(|&column| columns[column].numbers.as_ref());
    let group_column = first_series.and_then(|numbers| {
        let known = Vec::from_iter(numbers.iter().map(|&number| (!number.is_nan()).then_some(number)));
        roles.find_group_column(&table, |column| columns[column].cells(), &known)
    });
    Ok(RolesFields {
        runs_down: roles.runs_down(),
        is_rows_by_default: roles.orientation == Orientation::RowsByDefault,
        axis_name: roles.axis_name(&table),
        axis_gives_order: roles.axis_gives_order(&table),
        group_column: group_column.map(|GroupColumn { name, is_certain }| (name, is_certain)),
        notes: notes.into_inner(),
        values: roles.values,
        axis: roles.axis,
    })
}

/// Parses times from text, given column by column. Returns them in seconds, with whether they are dates, and whether
/// the order of their fields is certain.
#[pyfunction]
pub fn parse_times(py: Python<'_>, columns: Vec<Vec<String>>, is_given: bool) -> PyResult<(FlatArray<'_>, bool, bool)> {
    let parsed = frontend::parse_times(&columns, is_given).map_err(exception)?;
    Ok((parsed.times.into_pyarray(py), parsed.kind == TimeKind::Date, !parsed.is_order_ambiguous))
}

/// Whether the series of a grid are its columns, as far as its numbers show.
#[pyfunction]
pub fn series_run_down(grid: MatrixLike<'_>) -> PyResult<bool> {
    Ok(frontend::series_run_down(grid.as_slice()?, grid.shape()[1]))
}

/// Whether a grid is so tall and narrow that taking its rows as the signals deserves a warning.
#[pyfunction]
pub fn is_narrow_grid(height: usize, width: usize) -> bool {
    frontend::is_narrow_grid(height, width)
}
