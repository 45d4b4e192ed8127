//! The crate's one error type.

use std::path::PathBuf;

/// Why a call failed. The message names the place, the cause and a remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument, or a combination of them, cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// A file could not be read, understood or written.
    #[error("{}: {message}", path.display())]
    #[non_exhaustive]
    File {
        /// The file at fault.
        path: PathBuf,
        /// What is wrong with it, and what to do.
        message: String,
    },
    /// A result left the range of floating point.
    #[error("the computation overflowed; use a smaller step, f64 precision, or data nearer to 1")]
    Overflow,
    /// An observer asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
}

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;

pub(crate) fn ensure_positive(name: &str, value: f64) -> Result<()> {
    ensure!((1e-100..=1e100).contains(&value), "{name} is {value}; give a positive number, between 1e-100 and 1e100");
    Ok(())
}

pub(crate) fn ensure_non_negative(name: &str, value: f64) -> Result<()> {
    ensure!((0.0..=1e100).contains(&value), "{name} is {value}; give a number between 0 and 1e100");
    Ok(())
}
