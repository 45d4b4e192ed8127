//! Tables of results, written as CSV or a workbook for programs, and as aligned text, Markdown or LaTeX for people.

use std::path::Path;

use super::format::{Format, delimiter_for};
use super::output::write_with;
use super::workbook;
use super::worksheet::{Cell, Worksheet, write_delimited};
use crate::error::Result;

/// Builds one row of a [`ResultTable`] from values of mixed types.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { vec![$($cell.to_string()),+] };
}
pub(crate) use row;

/// A table with one variable in each column and one observation in each row. Its cells are already formatted.
#[derive(Clone, Default)]
pub(crate) struct ResultTable {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl ResultTable {
    pub fn new(header: &[&str]) -> Self {
        Self { header: header.iter().map(|name| name.to_string()).collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: Vec<String>) {
        assert_eq!(row.len(), self.header.len());
        self.rows.push(row);
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        std::iter::once(&self.header).chain(&self.rows)
    }

    pub fn to_csv(&self) -> Vec<u8> {
        let mut text = Vec::new();
        write_delimited(&mut text, self.lines(), b',').expect("memory is writable");
        text
    }

    /// The rows alone as CSV, to follow those of a table with the same header.
    pub fn rows_to_csv(&self) -> Vec<u8> {
        let mut text = Vec::new();
        write_delimited(&mut text, self.rows.iter(), b',').expect("memory is writable");
        text
    }

    /// Writes the table as delimited text or as a workbook, whichever the name asks for.
    pub fn save(&self, path: &Path) -> Result<()> {
        if Format::of(path) != Some(Format::Workbook) {
            return write_with(path, |output| write_delimited(output, self.lines(), delimiter_for(path)));
        }
        let cells = |line: &Vec<String>| line.iter().map(|text| Cell::typed(text, |text| text.parse().ok())).collect();
        workbook::save(path, &Worksheet { rows: self.lines().map(cells).collect(), ..Worksheet::default() })
    }

    pub fn to_text(&self) -> String {
        let width = |column: usize| self.lines().map(|line| line[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.header.len()).map(width).collect();
        let align = |line: &Vec<String>| {
            line.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>()
        };
        self.lines().map(|line| align(line).trim_end().to_string() + "\n").collect()
    }

    pub fn to_markdown(&self) -> String {
        let escape = |cell: &String| cell.chars().map(markdown_text).collect::<String>();
        let format = |line: &Vec<String>| format!("| {} |\n", Vec::from_iter(line.iter().map(escape)).join(" | "));
        let mut lines: Vec<String> = self.lines().map(format).collect();
        lines.insert(1, "|---".repeat(self.header.len()) + "|\n");
        lines.concat()
    }

    /// Formats the table as a `tabular` with the rules of the booktabs package. Columns of numbers are aligned on the right.
    pub fn to_latex(&self) -> String {
        let is_number =
            |cell: &String| cell.split(" ± ").all(|part| part == "-" || part.is_empty() || part.parse::<f64>().is_ok());
        let alignment = |column: usize| if self.rows.iter().all(|row| is_number(&row[column])) { 'r' } else { 'l' };
        let escape = |cell: &String| cell.chars().map(latex_text).collect::<String>();
        let format = |line: &Vec<String>| Vec::from_iter(line.iter().map(escape)).join(" & ") + " \\\\\n";
        let mut lines: Vec<String> = self.lines().map(format).collect();
        lines.insert(1, "\\midrule\n".into());
        format!(
            "\\begin{{tabular}}{{{}}}\n\\toprule\n{}\\bottomrule\n\\end{{tabular}}\n",
            String::from_iter((0..self.header.len()).map(alignment)),
            lines.concat()
        )
    }
}

/// A character as Markdown shows it, and does not act on it.
fn markdown_text(character: char) -> String {
    match character {
        '|' | '\\' | '*' | '`' | '<' | '[' | '$' | '&' | '~' | '_' => format!("\\{character}"),
        _ if character.is_control() => " ".into(),
        _ => character.into(),
    }
}

/// A character as pdfLaTeX prints it with no further package. It knows the Latin letters with their accents already.
fn latex_text(character: char) -> String {
    const SYMBOLS: &str = "±pm ÷div ×times ≤leq ≥geq ≠neq ≈approx ∞infty →to ℓell αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta \
        θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta \
        ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi ΩOmega";
    if let Some(name) = SYMBOLS.split(' ').find_map(|symbol| symbol.strip_prefix(character)) {
        return format!("$\\{name}$");
    }
    match character {
        '_' | '&' | '%' | '$' | '#' | '{' | '}' => format!("\\{character}"),
        '\\' => "\\textbackslash{}".into(),
        '~' => "\\textasciitilde{}".into(),
        '^' => "\\textasciicircum{}".into(),
        '<' | '>' | '|' => format!("${character}$"),
        '−' => "$-$".into(),
        // At the start of a row, these would be taken for part of the line break before it.
        '[' | '*' => format!("{{{character}}}"),
        _ if character.is_control() => " ".into(),
        _ => character.into(),
    }
}

/// Formats a number to four significant digits, for people to read.
pub(crate) fn format_significant(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// Formats a count with commas between its thousands.
pub(crate) fn format_count(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", format_count(count / 1000), count % 1000) }
}
