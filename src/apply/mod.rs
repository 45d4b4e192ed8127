//! From data to results: what the command line and Python share.

mod regulariser;

pub use regulariser::{Regulariser, Strength};
