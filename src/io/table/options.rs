//! What a user can say about a file.

use super::Decimal;
use crate::named::named_enum;

named_enum! {
    /// What separates the cells of a row.
    pub(crate) enum Delimiter {
        Tab = "tab",
        Semicolon = "semicolon",
        Pipe = "pipe",
        Comma = "comma",
        /// Any run of spaces and tabs
        Space = "space",
    }
}

impl Delimiter {
    pub(super) fn symbol(self) -> char {
        match self {
            Self::Tab => '\t',
            Self::Semicolon => ';',
            Self::Pipe => '|',
            Self::Comma => ',',
            Self::Space => ' ',
        }
    }

    pub(super) fn matches(self, c: char) -> bool {
        c == self.symbol() || (self == Self::Space && c == '\t')
    }
}

/// What settles a file that is ambiguous. Left alone, everything is detected.
#[derive(Clone, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Reading files"))]
pub(crate) struct ReadOptions {
    /// The column that holds the signal: its name, or its number from 1
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub column: Option<String>,
    /// Take each row as a signal, with every column of numbers
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "column"))]
    pub rows: bool,
    /// Take a table or a 2-D .npy as one image
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "column"))]
    pub image: bool,
    /// Whether the first row holds column names
    #[cfg_attr(feature = "cli", arg(long, value_name = "yes|no", hide_possible_values = true, value_parser = clap::builder::BoolishValueParser::new()))]
    pub header: Option<bool>,
    /// Whether the first column only labels the rows
    #[cfg_attr(feature = "cli", arg(long, value_name = "yes|no", hide_possible_values = true, value_parser = clap::builder::BoolishValueParser::new()))]
    pub index: Option<bool>,
    /// What separates the cells
    #[cfg_attr(feature = "cli", arg(long))]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark
    #[cfg_attr(feature = "cli", arg(long))]
    pub decimal: Option<Decimal>,
    /// The text encoding, such as windows-1251 or shift_jis
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub encoding: Option<String>,
    /// Lines at the top to pass over
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = 0, hide_default_value = true))]
    pub skip_lines: usize,
    /// In a file of one column, take blank lines as spacing and not as missing values
    #[cfg_attr(feature = "cli", arg(long))]
    pub skip_blank_lines: bool,
}

impl ReadOptions {
    /// For a matrix that is read beside signals: an option that describes those could misread it.
    pub(crate) fn for_matrix(&self) -> Self {
        Self { rows: true, header: self.header.filter(|given| !given), ..Self::default() }
    }
}
