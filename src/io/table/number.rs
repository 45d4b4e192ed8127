//! Numbers as people spell them.

use super::missing::is_missing;
use super::units::Affixes;
use crate::named::named_enum;

named_enum! {
    /// The decimal mark. The other one may group thousands.
    pub(crate) enum Decimal {
        /// 1,234.5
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
        let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
        let well_grouped = groups.len() == 1 || (leads && groups[1..].iter().all(|group| group.len() == 3));
        let digits = groups.concat();
        if !well_grouped
            || !digits.bytes().all(|byte| byte.is_ascii_digit())
            || rest.contains(grouping)
            || rest.ends_with(',')
        {
            return None;
        }
        let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
        // Fortran writes its exponents with a D.
        format!("{sign}{digits}{}", rest.replace(mark, ".").replace(['d', 'D'], "e").replace('−', "-")).parse().ok()
    }

    /// The same for a number that may have a currency or a unit.
    #[inline]
    pub(super) fn parse_with_unit(self, cell: &str) -> Option<(f64, Affixes)> {
        if let Some(value) = self.parse(cell) {
            return Some((value, Affixes::default()));
        }
        let (affixes, number) = Affixes::split(cell)?;
        Some((self.parse(&number)?, affixes))
    }

    /// The fewest digits that read back exactly.
    pub(super) fn write(self, value: f64, output: &mut String) {
        let mut buffer = ryu::Buffer::new();
        let digits = buffer.format(value);
        match self {
            Self::Point => output.push_str(digits),
            Self::Comma => output.push_str(&digits.replace('.', ",")),
        }
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    Decimal::ALL.iter().any(|decimal| decimal.parse_with_unit(cell).is_some())
}

pub(super) fn has_unit(cell: &str) -> bool {
    Affixes::split(cell).is_some() && is_number(cell)
}

pub(super) fn has_fractions(rows: &[Vec<&str>]) -> bool {
    rows.iter().flatten().any(|cell| cell.contains(['.', ',']) && is_number(cell))
}

/// Whether a cell stands where a number belongs, even if it is missing or mistyped.
pub(super) fn is_meant_as_number(cell: &str) -> bool {
    let is_mostly_digits = || 2 * cell.chars().filter(|c| c.is_numeric()).count() >= cell.chars().count();
    let is_mistyped = || cell.starts_with(|c: char| c.is_numeric() || "-+.<>$€£(".contains(c)) && is_mostly_digits();
    is_number(cell) || is_missing(cell) || is_mistyped()
}
