//! Numbers as people spell them.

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

    /// The fewest digits that read back exactly.
    pub(super) fn write(self, value: f64, quoted: bool, output: &mut String) {
        let mut buffer = ryu::Buffer::new();
        let digits = buffer.format(value);
        match self {
            Self::Point => output.push_str(digits),
            Self::Comma if quoted => output.extend(["\"", &digits.replace('.', ","), "\""]),
            Self::Comma => output.push_str(&digits.replace('.', ",")),
        }
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    Decimal::ALL.iter().any(|decimal| decimal.parse(cell).is_some())
}

pub(super) fn is_missing(cell: &str) -> bool {
    let is_spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    let words = ["na", "n/a", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing", "-", "--", "?", "."];
    is_spreadsheet_error || words.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a cell stands where a number belongs, even if it is missing or mistyped.
pub(super) fn is_meant_as_number(cell: &str) -> bool {
    let digits = cell.chars().filter(|c| c.is_numeric()).count();
    let mistyped =
        cell.starts_with(|c: char| c.is_numeric() || "-+.<>$€£(".contains(c)) && 2 * digits >= cell.chars().count();
    is_number(cell) || is_missing(cell) || mistyped
}
