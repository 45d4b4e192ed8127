//! Units, on a number or in a line below the names.

const CURRENCIES: &str = "$ € £ ¥ ₹ ₩ ₽ ₺ ₪ R$ US$ A$ C$ CHF EUR USD GBP JPY kr kr. zł Kč";
const PREFIXED: &str = "m s V A W Wh Hz Pa g l L N J bar Ω ohm Ohm T F S mol M B eV K";
const PREFIXES: &str = "pnuµμmcdhkMG";
const OTHERS: &str =
    "% ‰ ° °C °F ℃ C h min sec deg degC degF rad dB dBm ppm ppb rpm bpm psi lb ft in mph km/h m/s mmHg lx";
/// What else loggers and oscilloscopes write below a name.
const WORDS: &str = "volt volts second seconds sequence counts count a.u. au unit units ts rn avg smp tot max min std - \
    ampere amps percent celsius kelvin degrees hours minutes days meters metres utc";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn is_unit(word: &str) -> bool {
    let is_prefixed = word.strip_prefix(|c| PREFIXES.contains(c)).is_some_and(|base| is_among(PREFIXED, base));
    is_prefixed || [CURRENCIES, PREFIXED, OTHERS].iter().any(|words| is_among(words, word))
}

/// Whether a heading's cell reads as a unit, or as the pattern of a date, and not as a name.
pub(super) fn reads_as_unit(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    let is_bracketed = cell.starts_with(['[', '(']) && cell.ends_with([']', ')']);
    let is_compound = !cell.contains([' ', '(', '[', '_']) && cell.contains(['/', '^', '°', '%', '²', '³']);
    let is_pattern = ["yyyy", "hh:mm", "deg "].iter().any(|start| lower.starts_with(start) || lower.ends_with(start));
    is_unit(cell) || is_among(WORDS, &lower) || is_bracketed || is_compound || is_pattern
}

/// What stands around a number: a currency before it, or a unit after it, with any space.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Affixes {
    pub before: String,
    pub after: String,
}

impl Affixes {
    /// A cell's affixes, and its number with the sign first. Accountants put a negative amount in brackets,
    /// or its sign last.
    pub fn split(cell: &str) -> Option<(Self, String)> {
        let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(cell.strip_suffix('-'));
        let cell = bracketed.unwrap_or(cell);
        let (start, end) = (cell.find(|c: char| c.is_ascii_digit())?, cell.rfind(|c: char| c.is_ascii_digit())? + 1);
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
