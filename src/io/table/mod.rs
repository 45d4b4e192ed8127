//! Tables as people save them.
//!
//! The text is kept, and walked again to write a result, so every byte that is not a denoised number
//! goes back as it came. That needs each cell's place in the text, which a CSV library does not give.

mod axis;
mod body;
mod cells;
mod columns;
mod dates;
mod dialect;
mod group_column;
mod headings;
mod layout;
mod numbers;
mod options;
mod read;
mod roles;
mod text;
mod write;

pub(crate) use cells::Table;
pub use columns::{names_a_key, names_a_period, names_a_position, names_an_order, names_channels};
use numbers::Decimal;
pub(crate) use numbers::Missing;
use options::Delimiter;
pub(crate) use options::ReadOptions;
