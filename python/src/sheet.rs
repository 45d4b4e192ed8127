//! Series as the Python half has laid them out.

use cosparse::apply::{Annotations, Grouping, Sheet, TimeKind, Timeline};
use numpy::{PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct TimelineLike<'py> {
    name: String,
    times: PyReadonlyArray1<'py, f64>,
    are_dates: bool,
    is_given: bool,
    tells_time: bool,
}

/// Python's `Sheet`, whose arrays fit each other.
#[derive(FromPyObject)]
pub struct SheetLike<'py> {
    lines: PyReadonlyArray2<'py, f64>,
    names: Vec<String>,
    timeline: Option<TimelineLike<'py>>,
    groups: Option<(String, Vec<String>, Vec<usize>)>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
}

impl SheetLike<'_> {
    pub fn sheet(self) -> PyResult<Sheet> {
        let timeline = |TimelineLike { name, times, are_dates, is_given, tells_time }| {
            let kind = if are_dates { TimeKind::Date } else { TimeKind::Number };
            Ok::<_, PyErr>(Timeline { name, times: times.to_vec()?, kind, is_given, tells_time, divider: None })
        };
        let annotations = Annotations {
            names: self.names,
            timeline: self.timeline.map(timeline).transpose()?,
            groups: self.groups.map(|(name, labels, of_sample)| Grouping { name, labels, of_sample }),
            weights: self.weights.map(|weights| weights.to_vec()).transpose()?,
            ..Annotations::default()
        };
        Ok(Sheet { values: self.lines.to_vec()?, length: self.lines.shape()[1], annotations })
    }
}
