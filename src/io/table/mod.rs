//! Tables as people save them.
//!
//! The text is kept, and walked again to write a result, so every byte that is not a denoised number
//! goes back as it came. That needs each cell's place in the text, which a CSV library does not give.

mod cells;
mod columns;
mod dialect;
mod layout;
mod lines;
mod number;
mod options;
mod text;

pub(crate) use cells::Table;
use number::Decimal;
use options::Delimiter;
pub(crate) use options::ReadOptions;
