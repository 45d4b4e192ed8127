//! Parses numbers as people spell them: with either decimal mark, grouped thousands, a currency or a unit, or as one of
//! the many marks for a missing value.

use crate::named::named_enum;

named_enum! {
    /// The decimal mark. Whichever of the two is not the decimal mark may group thousands.
    #[derive(Default)]
    pub(crate) enum Decimal {
        /// 1,234.5
        #[default]
        Point = "point",
        /// 1.234,5
        Comma = "comma",
    }
}

impl Decimal {
    pub(super) fn parse(self, cell: &str) -> Option<f64> {
        if (self == Self::Point || !cell.contains('.'))
            && let Ok(value) = cell.parse()
        {
            return Some(value);
        }
        let (mark, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let unsigned = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
        let (whole, rest) = unsigned.split_at(unsigned.find([mark, 'e', 'E', 'd', 'D']).unwrap_or(unsigned.len()));
        let groups: Vec<&str> = whole.split([grouping, ' ', '\'', '’', '\u{a0}', '\u{202f}', '\u{2009}']).collect();
        let has_leading_group = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
        let well_grouped = groups.len() == 1 || (has_leading_group && groups[1..].iter().all(|group| group.len() == 3));
        let digits = groups.concat();
        let has_stray_mark = rest.contains(grouping) || rest.ends_with(',');
        if !well_grouped || has_stray_mark || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
        // Fortran writes its exponents with a D.
        format!("{sign}{digits}{}", rest.replace(mark, ".").replace(['d', 'D'], "e").replace('−', "-")).parse().ok()
    }

    /// Parses a number that may have a currency or a unit.
    #[inline]
    pub(super) fn parse_with_unit(self, cell: &str) -> Option<(f64, Affixes)> {
        if let Some(value) = self.parse(cell) {
            return Some((value, Affixes::default()));
        }
        let (affixes, number) = Affixes::split(cell)?;
        Some((self.parse(&number)?, affixes))
    }
}

/// Parses a cell with whichever decimal mark fits, preferring the point.
pub(super) fn parse_any(cell: &str) -> Option<f64> {
    Decimal::ALL.iter().find_map(|decimal| Some(decimal.parse_with_unit(cell)?.0))
}

pub(super) fn is_number(cell: &str) -> bool {
    parse_any(cell).is_some()
}

pub(super) fn has_unit(cell: &str) -> bool {
    Affixes::split(cell).is_some() && is_number(cell)
}

pub(super) fn has_fraction(cell: &str) -> bool {
    cell.contains(['.', ',']) && is_number(cell)
}

pub(super) fn has_fractions(rows: &[Vec<&str>]) -> bool {
    rows.iter().flatten().any(|cell| has_fraction(cell))
}

/// Whether a cell is meant as a number, even if it is missing or mistyped.
pub(super) fn is_meant_as_number(cell: &str) -> bool {
    let is_mostly_digits = || 2 * cell.chars().filter(|c| c.is_numeric()).count() >= cell.chars().count();
    let is_mistyped = || cell.starts_with(|c: char| c.is_numeric() || "-+.<>$€£(".contains(c)) && is_mostly_digits();
    is_number(cell) || is_missing(cell) || is_mistyped()
}

/// The marks for a missing value that the user or the file declares. The common marks, such as `NA`, always count.
#[derive(Clone, Default)]
pub(crate) struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl Missing {
    pub fn declared(spellings: &[String]) -> Self {
        let words: Vec<String> = spellings.iter().map(|spelling| spelling.trim().to_string()).collect();
        let numbers = words.iter().filter_map(|word| word.replace(',', ".").replace('−', "-").parse().ok()).collect();
        Self { words, numbers }
    }

    #[inline]
    pub(super) fn is_word(&self, cell: &str) -> bool {
        cell.is_empty() || is_missing(cell) || self.words.iter().any(|word| cell.eq_ignore_ascii_case(word))
    }

    /// Whether a value marks a gap. `stored` rounds a declared number as the file's type would round it.
    pub fn is_number(&self, value: f64, stored: impl Fn(f64) -> f64) -> bool {
        value.is_nan() || self.numbers.iter().any(|&number| stored(number) == value)
    }
}

#[inline]
fn is_missing(cell: &str) -> bool {
    const WORDS: &str = "na n/a n.a. n.a n.d. nd n/d k.a. #n/a #na #nv #n/d #n/b <na> nan -nan +nan nan(ind) -nan(ind) \
        1.#qnan -1.#qnan 1.#ind -1.#ind nat null (null) \\n nil none missing - -- --- ---- – — ? . .. ... *";
    let is_spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    // No word is longer than `-nan(ind)` or ends in a digit, so numbers skip the search.
    let may_be_word = cell.len() <= 9 && !cell.ends_with(|c: char| c.is_ascii_digit());
    is_spreadsheet_error || (may_be_word && WORDS.split(' ').any(|word| cell.eq_ignore_ascii_case(word)))
}

const CURRENCIES: &str = "$ € £ ¥ ₹ ₩ ₽ ₺ ₪ R$ US$ A$ C$ CHF EUR USD GBP JPY kr kr. zł Kč";
/// These units may take one of the `SI_PREFIXES`.
const SI_UNITS: &str = "m s V A W Wh Hz Pa g l L N J bar Ω ohm Ohm T F S mol M B eV K";
const SI_PREFIXES: &str = "pnuµμmcdhkMG";
const OTHER_UNITS: &str =
    "% ‰ ° °C °F ℃ C h min sec deg degC degF rad dB dBm ppm ppb rpm bpm psi lb ft in mph km/h m/s mmHg lx";
/// Loggers and oscilloscopes also write these words in a line of units.
const UNIT_WORDS: &str = "volt volts second seconds sequence counts count a.u. au unit units ts rn avg smp tot max min std - \
    ampere amps percent celsius kelvin degrees hours minutes days meters metres utc";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn is_unit(word: &str) -> bool {
    let is_prefixed = word.strip_prefix(|c| SI_PREFIXES.contains(c)).is_some_and(|base| is_among(SI_UNITS, base));
    is_prefixed || [CURRENCIES, SI_UNITS, OTHER_UNITS].iter().any(|words| is_among(words, word))
}

/// Whether a heading's cell reads as a unit, or as the pattern of a date, and not as a name.
pub(super) fn reads_as_unit(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    let is_bracketed = cell.starts_with(['[', '(']) && cell.ends_with([']', ')']);
    let is_compound = !cell.contains([' ', '(', '[', '_']) && cell.contains(['/', '^', '°', '%', '²', '³']);
    let is_pattern = ["yyyy", "hh:mm", "deg "].iter().any(|start| lower.starts_with(start) || lower.ends_with(start));
    is_unit(cell) || is_among(UNIT_WORDS, &lower) || is_bracketed || is_compound || is_pattern
}

/// The text around a number: a currency before it, or a unit after it, with any space between.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Affixes {
    pub before: String,
    pub after: String,
}

impl Affixes {
    /// Splits a cell into its affixes and its number, with the sign moved to the front. Accountants put a negative
    /// amount in brackets, or its sign last.
    pub fn split(cell: &str) -> Option<(Self, String)> {
        let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(cell.strip_suffix('-'));
        let cell = bracketed.unwrap_or(cell);
        let start = cell.find(|c: char| c.is_ascii_digit())?;
        let end = cell.rfind(|c: char| c.is_ascii_digit())? + 1;
        // A mark before the first digit belongs to the number, as in `.5`, unless it ends the currency `kr.`.
        let start = start - usize::from(cell[..start].ends_with(['.', ',']) && !cell[..start].ends_with("r."));
        let signs = cell[..start].matches(['-', '−']).count() + usize::from(bracketed.is_some());
        let affixes = Self { before: cell[..start].replace(['-', '−', '+'], ""), after: cell[end..].into() };
        let is_known = match (affixes.before.trim(), affixes.after.trim()) {
            ("", "") => bracketed.is_some() && cell.contains(['.', ',']),
            (currency, "") => is_among(CURRENCIES, currency),
            ("", unit) => is_unit(unit),
            _ => false,
        };
        (is_known && signs <= 1).then(|| (affixes, format!("{}{}", "-".repeat(signs), &cell[start..end])))
    }

    #[inline]
    pub fn has_unit_of(&self, other: &Self) -> bool {
        let is_bare = |affixes: &Self| affixes.before.is_empty() && affixes.after.is_empty();
        (is_bare(self) && is_bare(other)) || self.unit() == other.unit()
    }

    pub fn unit(&self) -> &str {
        if self.after.is_empty() { self.before.trim() } else { self.after.trim() }
    }
}
