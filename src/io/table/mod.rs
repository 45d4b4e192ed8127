//! Tables as people save them.
//!
//! The text is kept, and walked again to write a result, so every byte that is not a denoised number
//! goes back as it came. That needs each cell's place in the text, which a CSV library does not give.

mod axis;
mod body;
mod cells;
mod column;
mod conversion;
mod dates;
mod dialect;
mod gathering;
mod group_column;
mod headings;
mod las;
mod layout;
mod lines;
mod missing;
mod names;
mod number;
mod options;
mod rewriting;
mod roles;
mod text;
mod timeline;
mod times;
mod units;

pub(crate) use cells::Table;
pub(crate) use missing::Missing;
pub use names::{names_a_key, names_a_period, names_a_position, names_an_order, names_channels};
use number::Decimal;
use options::Delimiter;
pub(crate) use options::ReadOptions;
