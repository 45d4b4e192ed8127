//! Series side by side, as a file or a Python object holds them, with what is known of their samples.

/// The length of a day in seconds.
pub(crate) const DAY: f64 = 86_400.0;

/// Series of equal length. Each is a column of a table, or a row that is a signal.
pub struct SeriesTable {
    /// The samples of one series after another, with NaN at the gaps.
    pub values: Vec<f64>,
    /// The number of samples in each series.
    pub length: usize,
    /// What else is known of the series and their samples.
    pub annotations: Annotations,
}

/// The names, times, groups and weights that come with the series of a table.
#[derive(Default)]
pub struct Annotations {
    /// The name of each series if the series are columns, which measure different things. Rows have no names.
    pub names: Vec<String>,
    /// The axis that the series share.
    pub timeline: Option<Timeline>,
    /// The groups that the user has asked for.
    pub groups: Option<Grouping>,
    /// A column that seems to group the rows, although the user has asked for no groups.
    pub group_column: Option<GroupColumn>,
    /// A weight for each sample of one series, which all the series share, or a weight for each value.
    pub weights: Option<Vec<f64>>,
    /// The line number of each sample, if the series are the columns of a file.
    pub rows: Vec<u32>,
    /// A description of each kind of line in the file that is not data.
    pub passed_over: Vec<String>,
}

/// What the times of an axis count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeKind {
    /// The times are plain numbers in any unit.
    Number,
    /// The times are seconds since 1970.
    Date,
    /// The times are seconds since midnight.
    Clock,
}

/// The time or position of each sample.
pub struct Timeline {
    /// The name of the axis, in the form that the option `time` accepts.
    pub name: String,
    /// The times less the `origin`. A time is NaN only where every series has a gap.
    pub times: Vec<f64>,
    /// The offset that was subtracted from the times, so that large ones keep their last digits.
    pub origin: f64,
    /// What the times count.
    pub kind: TimeKind,
    /// Whether the user named the axis. The spacing of an axis that was only detected is not used.
    pub is_given: bool,
    /// Whether the samples may be sorted by the axis even if the user did not name it.
    pub gives_order: bool,
}

/// A column that seems to divide the rows into several series.
pub struct GroupColumn {
    /// The name of the column, in the form that the option `by` accepts.
    pub name: String,
    /// Whether the column both tells apart the rows of one time, and accounts for the jumps between their values.
    pub is_certain: bool,
}

/// The division of the samples into groups, each of which is a series of its own.
pub struct Grouping {
    /// The name of the column that holds the labels.
    pub name: String,
    /// The label of each group, in order of first appearance.
    pub labels: Vec<String>,
    /// The group of each sample, as an index into `labels`.
    pub of_sample: Vec<usize>,
}
