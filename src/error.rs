//! The crate's one error type, and the checks that return it.

use std::path::{Path, PathBuf};

/// Why a call failed. The message names the place, the cause and a remedy; [`Self::kind`] is for programs.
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
        /// [`ErrorKind::Unreadable`], [`ErrorKind::Unwritable`] or [`ErrorKind::Unsuitable`].
        kind: ErrorKind,
    },
    /// A result left the range of floating point.
    #[error(
        "the computation overflowed; use a smaller step, f64 precision, or data nearer to 1, and in smoothed or relaxed mode a larger epsilon"
    )]
    Overflow,
    /// An observer asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
    /// The method does not apply to this problem, though another does.
    #[error("{0}")]
    Unsupported(String),
    /// A choice would have rested on solves that did not converge.
    #[error("{0}")]
    Unconverged(String),
}

/// What an [`Error`] calls for.
///
/// ```
/// use cosparse::{ErrorKind, Model};
///
/// assert_eq!(Model::load("absent.json").unwrap_err().kind(), ErrorKind::Unreadable);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Correct an argument.
    Invalid,
    /// A file is missing, or may not be read.
    Unreadable,
    /// A file cannot be written there.
    Unwritable,
    /// A file was read, but is damaged, too large, too new, or does not fit the job.
    Unsuitable,
    /// Take a smaller step, or rescale the data.
    Overflow,
    /// An observer asked for the work to stop.
    Interrupted,
    /// Choose another mode or setting for this problem.
    Unsupported,
    /// Give the value that could not be chosen.
    Unconverged,
}

impl ErrorKind {
    /// The spelling in Python.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Unreadable => "unreadable",
            Self::Unwritable => "unwritable",
            Self::Unsuitable => "unsuitable",
            Self::Overflow => "overflow",
            Self::Interrupted => "interrupted",
            Self::Unsupported => "unsupported",
            Self::Unconverged => "unconverged",
        }
    }

    pub(crate) fn in_file(self, path: &Path, message: impl std::fmt::Display) -> Error {
        Error::File { path: path.into(), message: message.to_string(), kind: self }
    }
}

impl Error {
    /// The kind, to match on.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(_) => ErrorKind::Invalid,
            Self::File { kind, .. } => *kind,
            Self::Overflow => ErrorKind::Overflow,
            Self::Interrupted => ErrorKind::Interrupted,
            Self::Unsupported(_) => ErrorKind::Unsupported,
            Self::Unconverged(_) => ErrorKind::Unconverged,
        }
    }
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
    ensure!(
        (1e-100..=1e100).contains(&value),
        "{name} is {}; give a positive number, between 1e-100 and 1e100",
        brief(value)
    );
    Ok(())
}

pub(crate) fn ensure_non_negative(name: &str, value: f64) -> Result<()> {
    ensure!((0.0..=1e100).contains(&value), "{name} is {}; give a number between 0 and 1e100", brief(value));
    Ok(())
}

/// Formats a number, with an exponent where it would have many zeros.
fn brief(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").into()
}

/// Fails unless the system would grant this many bytes now, since running out would abort the process.
/// `purpose` completes "too little memory to".
pub(crate) fn ensure_memory(bytes: usize, purpose: &str) -> Result<()> {
    // The pages are never touched, so asking for them costs nothing.
    let mut probe = Vec::<u8>::new();
    let is_granted = probe.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&mut probe);
    ensure!(
        is_granted,
        "there is too little memory to {purpose}, which takes about {} MB more; free some, or cut the data into parts",
        bytes.div_ceil(1_000_000)
    );
    Ok(())
}
