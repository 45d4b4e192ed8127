//! Series side by side, as a table or an array holds them, with what is known of their samples.

/// In seconds.
pub(crate) const DAY: f64 = 86_400.0;

pub struct SeriesTable {
    /// Line after line, with NaN at the gaps. A line is a column of a table, or a signal.
    pub values: Vec<f64>,
    pub length: usize,
    pub annotations: Annotations,
}

#[derive(Default)]
pub struct Annotations {
    /// One for each line if they are columns, which measure different things.
    pub names: Vec<String>,
    pub timeline: Option<Timeline>,
    pub groups: Option<Grouping>,
    pub group_column: Option<GroupColumn>,
    /// One for each sample of a line, or for each value.
    pub weights: Option<Vec<f64>>,
    /// For the columns of a table, the number of each row.
    pub rows: Vec<u32>,
    /// What else the table holds, in words.
    pub passed_over: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeKind {
    Number,
    /// Seconds since 1970.
    Date,
    /// Seconds since midnight.
    Clock,
}

pub struct Timeline {
    pub name: String,
    /// NaN only where every line has a gap.
    pub times: Vec<f64>,
    /// What was taken off them, to keep their last digits.
    pub origin: f64,
    pub kind: TimeKind,
    /// Whether the user named it. If not, it was only found, and its spacing plays no part.
    pub is_given: bool,
    /// Whether the samples belong in its order, whatever theirs.
    pub gives_order: bool,
}

/// A column that seems to divide the rows into several series.
pub struct GroupColumn {
    pub name: String,
    /// Whether it both tells apart the rows of one time, and accounts for the jumps between them.
    pub is_certain: bool,
}

pub struct Grouping {
    pub name: String,
    pub labels: Vec<String>,
    /// Indices of the labels.
    pub of_sample: Vec<usize>,
}
