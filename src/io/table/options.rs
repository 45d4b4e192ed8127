//! The options with which a user overrides what is detected in a file, and the look-up of the columns that they name.

use serde::{Deserialize, Serialize};

use super::columns::{TableSummary, same_name, same_name_without_unit};
use super::dates::DateOrder;
use super::numbers::Decimal;
use super::text::Delimiter;
use crate::error::{Error, Result, ensure};
use crate::io::array::Array;
use crate::series::series_run_down;

/// The options for reading a file. Whatever is not given is detected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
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
    /// A column of weights, or for an image a file with a map of them: 1/σ² for error bars, a count for a mean of repeats,
    /// 0 for a gap
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME|FILE", conflicts_with = "rows"))]
    pub weights: Option<String>,
    /// A number or word that marks a gap, beside an empty cell, NA, NaN and the like. It can be repeated. With `none`,
    /// not even a usual code such as -999 marks one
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
    /// Whether the job accepts gaps in series.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub takes_gaps: bool,
    /// Whether the job accepts gaps in images.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub images_take_gaps: bool,
    /// Whether an array of two dimensions is an image even without `image`, as it is where no prior or model is given.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub grid_is_image: bool,
    /// Whether the numbers may decide which way the series run, where names and flags do not.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub finds_orientation: bool,
    /// Whether the job takes the three planes of an image as one signal.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub colour: bool,
    /// The length of the signals that a model or dictionary is made for.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub signal_length: Option<usize>,
}

impl ReadOptions {
    /// Whether the usual codes for a missing value are gaps, as they are unless `missing` has the word `none`.
    pub(crate) fn finds_missing_codes(&self) -> bool {
        !self.missing.iter().any(|word| word.eq_ignore_ascii_case("none"))
    }

    /// Returns the names of all the columns that the options ask for.
    pub(crate) fn names(&self) -> impl Iterator<Item = &String> {
        self.column.iter().chain(&self.time).chain(&self.by).chain(&self.weights)
    }

    /// Returns the options for a matrix that is read beside signals. Their options could misread it.
    pub(crate) fn for_matrix(&self) -> Self {
        Self { rows: true, header: self.header.filter(|given| !given), ..Self::default() }
    }

    pub(crate) fn ensure_names_no_column(&self) -> Result<()> {
        let remedy = "leave out --column, --time, --by and --weights";
        ensure!(self.names().next().is_none(), "is not a table, so it has no named columns; {remedy}");
        Ok(())
    }

    /// Marks the columns of a grid as its series, by naming them, if the user asks for that or the numbers suggest it.
    pub(crate) fn orient(&self, array: &mut Array, column_name: impl Fn(usize) -> String, note: &dyn Fn(String)) {
        let is_undecided = self.finds_orientation
            && !(array.is_stack || array.runs_down() || self.rows || self.image || self.columns)
            && self.signal_length != Some(array.shape.width);
        let columns_look_like_series = is_undecided && series_run_down(&array.values, array.shape.width);
        if columns_look_like_series {
            note("neighbours are alike down its columns and not along its rows, so each column is taken as a series; give --rows if each row is a signal".into());
        }
        if columns_look_like_series || self.columns {
            array.annotations.names = (0..array.shape.width).map(column_name).collect();
        }
    }

    /// Looks up the columns that the options name.
    pub(super) fn for_roles(&self, table: &TableSummary) -> Result<RoleOptions> {
        let mut roles = RoleOptions {
            groups: self.by.as_ref().map(|name| find_column(table, "--by", name)).transpose()?,
            weights: self.weights.as_ref().map(|name| find_column(table, "--weights", name)).transpose()?,
            series: self.column.iter().map(|name| find_column(table, "--column", name)).collect::<Result<_>>()?,
            time: Vec::new(),
            ignores_axis: self.time == ["none"] && find_column(table, "--time", "none").is_err(),
            runs_down: self.time.iter().any(|name| name != "none") || self.by.is_some() || self.weights.is_some(),
            all_columns: self.columns,
            rows: self.rows,
            image: self.image,
            signal_length: self.signal_length,
        };
        for name in self.time.iter().filter(|_| !roles.ignores_axis) {
            if let Ok(column) = find_column(table, "--time", name) {
                roles.time.push(column);
                continue;
            }
            // A name that no column has may list several, as `year,month,day` does.
            for part in name.split(',') {
                roles.time.push(find_column(table, "--time", part)?);
            }
        }
        let named = roles.named_columns();
        for (index, &column) in named.iter().enumerate() {
            ensure!(!named[..index].contains(&column), "{} is named twice; give it one role", table.describe(column));
        }
        Ok(roles)
    }
}

/// What the user has said of the roles of a table's columns, which are given by their indices.
#[derive(Default)]
pub struct RoleOptions {
    /// The columns that are series. If there are none, the series are detected.
    pub series: Vec<usize>,
    /// The columns of the axis. If there are none, the axis is detected.
    pub time: Vec<usize>,
    /// The column whose labels divide the rows into groups.
    pub groups: Option<usize>,
    /// The column of weights.
    pub weights: Option<usize>,
    /// Whether a detected axis is only left out of the series, and gives the rows no times.
    pub ignores_axis: bool,
    /// Whether the series must run down the columns, for example because an option gives a value for each row.
    pub runs_down: bool,
    /// Whether every column of numbers beside the axis is a series, even one that looks like a key.
    pub all_columns: bool,
    /// Whether each row is a signal.
    pub rows: bool,
    /// Whether the table is one image.
    pub image: bool,
    /// The length of the signals that a model or dictionary is made for.
    pub signal_length: Option<usize>,
}

impl RoleOptions {
    pub(super) fn named_columns(&self) -> Vec<usize> {
        [&self.series[..], &self.time, self.groups.as_slice(), self.weights.as_slice()].concat()
    }

    pub(super) fn takes_whole_rows(&self) -> bool {
        self.rows || self.image
    }
}

/// Finds the column that `flag` names: by its exact name, in any case and spacing, without its unit, or by its number.
fn find_column(table: &TableSummary, flag: &str, wanted: &str) -> Result<usize> {
    let width = table.width();
    for is_match in [|name: &str, wanted: &str| name == wanted, same_name, same_name_without_unit] {
        let mut matches = (0..width).filter(|&column| is_match(&table.columns[column].name, wanted));
        let Some(first) = matches.next() else { continue };
        let Some(second) = matches.next() else { return Ok(first) };
        return Err(Error::Invalid(format!(
            "columns {} and {} are both called `{wanted}`; give {flag} a number",
            first + 1,
            second + 1
        )));
    }
    if let Ok(number) = wanted.trim_start_matches("column ").parse::<usize>()
        && (1..=width).contains(&number)
    {
        return Ok(number - 1);
    }
    let names = if table.has_names {
        format!("one of {}, or ", table.list(&Vec::from_iter(0..width)))
    } else {
        "(as it has no header) ".into()
    };
    let garbled = if wanted.is_ascii() { "" } else { "; if those names look garbled, give --encoding" };
    Err(Error::Invalid(format!("has no column `{wanted}`; give {flag} {names}a number from 1 to {width}{garbled}")))
}
