//! What a user can say about a file.

use super::Decimal;
use super::dates::DateOrder;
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
    /// A column that holds a series: its name, or its number from 1. It can be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub column: Vec<String>,
    /// The sheet of a workbook, by its name or its number from 1 [default: the first with numbers]
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub sheet: Option<String>,
    /// Take each column of numbers as a series
    #[cfg_attr(feature = "cli", arg(long, conflicts_with_all = ["column", "rows", "image"]))]
    pub columns: bool,
    /// Take each row as a signal, with every column of numbers
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "column"))]
    pub rows: bool,
    /// Take a table or a 2-D .npy as one image
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "column"))]
    pub image: bool,
    /// The column of times or positions, as numbers or dates; several, such as year,month,day; or `none`
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", conflicts_with_all = ["rows", "image"]))]
    pub time: Vec<String>,
    /// A column whose values divide the rows into series
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", conflicts_with_all = ["rows", "image"]))]
    pub by: Option<String>,
    /// A column of weights: 1/σ² for error bars, a count for a mean of repeats, 0 for a gap
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", conflicts_with_all = ["rows", "image"]))]
    pub weights: Option<String>,
    /// A number or word that marks a gap, beside an empty cell, NA, NaN and the like. It can be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE", allow_hyphen_values = true))]
    pub missing: Vec<String>,
    /// The order of a date's fields, as in 01/02/03
    #[cfg_attr(feature = "cli", arg(long))]
    pub dates: Option<DateOrder>,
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
    /// Lines at the end to pass over, besides blank ones
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub skip_footer: Option<usize>,
    /// Take blank lines in a file of one column, and rows of empty cells, as spacing and not as gaps
    #[cfg_attr(feature = "cli", arg(long))]
    pub skip_blank_lines: bool,
    /// Whether the job can do with gaps.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub takes_gaps: bool,
    /// The same on images.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub images_take_gaps: bool,
    /// Whether an array of two dimensions is an image even without `image`, as it is where no prior or model is given.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub grid_is_image: bool,
    /// Whether the numbers may decide which way the series run, where names and flags do not.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub finds_orientation: bool,
    /// Whether the job takes the three planes of an image as one signal.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub colour: bool,
    /// The length of the signals that a model or dictionary is made for.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub signal_length: Option<usize>,
}

impl ReadOptions {
    /// The columns that are asked for.
    pub(crate) fn names(&self) -> impl Iterator<Item = &String> {
        self.column.iter().chain(&self.time).chain(&self.by).chain(&self.weights)
    }

    pub(crate) fn takes_whole_rows(&self) -> bool {
        self.rows || self.image
    }

    /// Whether an option says something of each row, so that the series must run down the columns.
    pub(crate) fn runs_down(&self) -> bool {
        self.time.iter().any(|name| name != "none") || self.by.is_some() || self.weights.is_some()
    }

    /// For a matrix that is read beside signals: an option that describes those could misread it.
    pub(crate) fn for_matrix(&self) -> Self {
        Self { rows: true, header: self.header.filter(|given| !given), ..Self::default() }
    }
}
