//! Series as the Python half has laid them out.

use cosparse::frontend::{self, Annotations, GroupColumn, Grouping, SeriesTable, TimeKind, Timeline};
use numpy::{PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct TimelineLike<'py> {
    name: String,
    times: PyReadonlyArray1<'py, f64>,
    origin: f64,
    are_dates: bool,
    is_given: bool,
    gives_order: bool,
}

/// Python's `SeriesTable`, whose arrays fit each other.
#[derive(FromPyObject)]
pub struct SheetLike<'py> {
    lines: PyReadonlyArray2<'py, f64>,
    names: Vec<String>,
    timeline: Option<TimelineLike<'py>>,
    groups: Option<(String, Vec<String>, Vec<usize>)>,
    group_column: Option<(String, bool)>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
}

impl SheetLike<'_> {
    pub fn sheet(self) -> PyResult<SeriesTable> {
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
        Ok(SeriesTable { values: self.lines.to_vec()?, length: self.lines.shape()[1], annotations })
    }
}

/// Whether a column's name is that of an order, of any position, and of a period.
#[pyfunction]
pub fn read_name(name: &str) -> (bool, bool, bool) {
    (frontend::names_an_order(name), frontend::names_a_position(name), frontend::names_a_period(name))
}

#[pyfunction]
pub fn names_channels(stem: &str, is_timed: bool) -> bool {
    frontend::names_channels(stem, is_timed)
}

/// Whether the series of a grid are its columns, as far as its numbers show.
#[pyfunction]
pub fn series_run_down(grid: PyReadonlyArray2<'_, f64>) -> PyResult<bool> {
    Ok(frontend::series_run_down(grid.as_slice()?, grid.shape()[1]))
}

#[pyfunction]
pub fn names_a_key(name: &str) -> bool {
    frontend::names_a_key(name)
}
