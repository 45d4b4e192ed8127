//! Reads and writes text tables and worksheets, and decides the role of each column.
//!
//! A table is read in stages. `text` decodes the bytes and splits them into cells. `dialect` detects the delimiter
//! and the decimal mark. `layout` and `headings` find the header and the first row of data. `columns` summarises each
//! column, and from those summaries `axis` and `roles` choose the axis, the series and their orientation. Then `body`
//! picks out the rows of data, and `read` parses them. The Python package summarises a pandas object in the same way,
//! so files and data frames share one set of rules.
//!
//! The text is kept, and `write` goes through it again, so every byte that is not a denoised number is written back
//! unchanged. This needs the offset of each cell in the text, which CSV libraries do not report.
//!
//! The thresholds in these files are heuristics, unless a comment names a source. The tests `rows`, `tables`, `times`,
//! `layouts` and `lookalikes` in `tests/suite` cover them.

mod axis;
mod body;
mod columns;
mod dates;
mod dialect;
mod headings;
mod layout;
mod numbers;
mod options;
mod read;
mod roles;
mod text;
mod write;

pub use axis::{ParsedTimes, parse_times};
pub use columns::{ColumnSummary, SAMPLE_ROWS, TableSummary};
pub(crate) use layout::Table;
pub(crate) use numbers::Missing;
pub(crate) use options::ReadOptions;
pub use options::RoleOptions;
pub use roles::{Orientation, Roles, is_narrow_grid};
