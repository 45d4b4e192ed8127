//! From bytes to text, and back to the same encoding.

use std::io::Write;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Delimiter;
use crate::error::{Error, Result, ensure};

/// How many bytes the detector reads, and how many of those come before the first that is not ASCII. It takes far
/// longer over each than the parser does.
const DETECTED_BYTES: usize = 1 << 16;
const CONTEXT_BYTES: usize = 64;

/// The detector's hint that a file is likely in Windows-1252. A table often has one letter beyond ASCII, as in `µm`,
/// which would pass for Chinese as well.
const WESTERN_DOMAIN: &[u8] = b"de";

pub(super) struct Text {
    pub content: String,
    encoding: &'static Encoding,
    /// The byte-order mark, if there was one.
    mark: Vec<u8>,
}

impl Text {
    pub fn of(content: String) -> Self {
        Self { content, encoding: UTF_8, mark: Vec::new() }
    }

    /// `label` names the encoding. Without it, that is detected.
    pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Self> {
        let expected = match label {
            Some(label) => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::Invalid(format!("the encoding `{label}` is not known; try one like utf-8 or windows-1250"))
            })?,
            None => {
                let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
                let start = Encoding::ascii_valid_up_to(bytes).saturating_sub(CONTEXT_BYTES);
                let end = bytes.len().min(start + DETECTED_BYTES);
                // A pipe after `£` or `°` would pass for the second byte of a Chinese character.
                let sample =
                    Vec::from_iter(bytes[start..end].iter().map(|&byte| if byte == b'|' { b',' } else { byte }));
                detector.feed(&sample, end == bytes.len());
                detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow)
            }
        };
        let (content, encoding, is_malformed) = expected.decode(bytes);
        ensure!(
            !content.contains('\0'),
            "is binary, or UTF-16 without a byte-order mark; give a table, an array or an image, or --encoding utf-16le"
        );
        ensure!(!is_malformed, "is not valid {}; save it again as UTF-8, or give --encoding", encoding.name());
        let mark_length = Encoding::for_bom(bytes).map_or(0, |(_, length)| length);
        Ok(Self { content: content.into_owned(), encoding, mark: bytes[..mark_length].into() })
    }

    pub fn write_mark(&self, output: &mut dyn Write) -> std::io::Result<()> {
        output.write_all(&self.mark)
    }

    pub fn write(&self, output: &mut dyn Write, text: &str) -> std::io::Result<()> {
        let to_bytes = match self.encoding {
            encoding if encoding == UTF_16LE => u16::to_le_bytes,
            encoding if encoding == UTF_16BE => u16::to_be_bytes,
            encoding => return output.write_all(&encoding.encode(text).0),
        };
        output.write_all(&text.encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>())
    }
}

/// One row, which a quoted cell may stretch over several lines.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    /// As an editor counts, from 1.
    pub number: usize,
    pub text: &'a str,
    pub ending: &'a str,
    pub unclosed: bool,
    pub delimiter: Delimiter,
}

#[derive(Clone)]
pub(super) struct Lines<'a> {
    rest: &'a str,
    number: usize,
    delimiter: Delimiter,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str, delimiter: Delimiter) -> Self {
        Self { rest: text, number: 1, delimiter }
    }
}

fn is_comment(text: &str) -> bool {
    let text = text.trim_start();
    // A spreadsheet's #N/A or #DIV/0! is a missing value, and a lone # is a column's name.
    let is_cell = |after: &str| {
        after.starts_with([',', ';', '\t'])
            || ["N/A", "NA", "N/D", "N/B", "NV", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"]
                .iter()
                .any(|error| after.strip_prefix(error).is_some_and(|rest| !rest.starts_with(char::is_alphanumeric)))
    };
    text.strip_prefix('#').is_some_and(|after| !is_cell(after)) || text.starts_with('%') || text.starts_with("//")
}

fn line_end(text: &str, from: usize) -> usize {
    text.as_bytes()[from..]
        .iter()
        .position(|byte| matches!(byte, b'\n' | b'\r'))
        .map_or(text.len(), |length| from + length)
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        let Self { rest, number, delimiter } = *self;
        if rest.is_empty() {
            return None;
        }
        let (mut end, mut unclosed) = (line_end(rest, 0), false);
        if rest[..end].contains('"') && !is_comment(&rest[..end]) {
            let mut start = 0;
            while start < end {
                let cell =
                    rest[start..end].trim_start_matches(|c| c == ' ' || (c == '\t' && delimiter != Delimiter::Tab));
                start = end - cell.len();
                if cell.starts_with('"') {
                    match closing_quote(&rest[start..]) {
                        Some(length) => (start, end) = (start + length, end.max(line_end(rest, start + length))),
                        None => unclosed = true,
                    }
                }
                start = rest[start..end].find(|c| delimiter.matches(c)).map_or(end, |length| start + length + 1);
            }
            self.number += rest[..end].matches('\n').count();
        }
        let ending =
            ["\r\r\n", "\r\n", "\n", "\r"].into_iter().find(|ending| rest[end..].starts_with(ending)).unwrap_or("");
        (self.rest, self.number) = (&rest[end + ending.len()..], self.number + 1);
        Some(Line { number, text: &rest[..end], ending, unclosed, delimiter })
    }
}

/// The length of the quoted text at the start, with its quotes. A doubled quote does not close it.
fn closing_quote(text: &str) -> Option<usize> {
    let mut at = 1;
    loop {
        at += text[at..].find('"')? + 1;
        if !text[at..].starts_with('"') {
            return Some(at);
        }
        at += 1;
    }
}

impl<'a> Line<'a> {
    /// Nothing but spaces and delimiters, or the end-of-file mark of DOS.
    pub fn is_blank(&self) -> bool {
        self.text.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '\u{1a}'))
    }

    pub fn is_comment(&self) -> bool {
        is_comment(self.text)
    }

    /// Whether spaces divide a comment's mark from its text, which makes the mark a cell of its own.
    pub fn has_lone_mark(&self) -> bool {
        self.delimiter == Delimiter::Space && self.uncommented().text.starts_with([' ', '\t'])
    }

    pub fn starts_as_number(&self) -> bool {
        self.text.bytes().find(|byte| !b" \"-".contains(byte)).is_some_and(|byte| byte.is_ascii_digit())
    }

    pub fn has_content(&self) -> bool {
        self.starts_as_number() || !(self.is_blank() || self.is_comment())
    }

    /// The text of a comment, as a line of its own.
    pub fn uncommented(&self) -> Self {
        Self { text: self.text.trim_start().trim_start_matches(['#', '%', '/']), ..*self }
    }

    pub fn offset_of(&self, cell: &str) -> usize {
        cell.as_ptr().addr() - self.text.as_ptr().addr()
    }

    pub fn split(&self, cells: &mut Vec<&'a str>) {
        cells.clear();
        let by_space = self.delimiter == Delimiter::Space;
        let mut rest = if by_space { self.text.trim() } else { self.text };
        loop {
            let padding = rest.len() - rest.trim_start_matches(' ').len();
            let quoted = if rest[padding..].starts_with('"') {
                closing_quote(&rest[padding..]).map_or(0, |length| padding + length)
            } else {
                0
            };
            let Some(length) = rest.as_bytes()[quoted..].iter().position(|&byte| self.delimiter.matches(byte.into()))
            else {
                break;
            };
            cells.push(&rest[..quoted + length]);
            rest = &rest[quoted + length + 1..];
            rest = if by_space { rest.trim_start() } else { rest };
        }
        cells.push(rest);
    }

    /// The cells' contents.
    pub fn contents(&self) -> Vec<&'a str> {
        let mut cells = Vec::new();
        self.split(&mut cells);
        cells.into_iter().map(unquoted).collect()
    }
}

/// Empty past the row's end.
pub(super) fn cell<'a>(row: &[&'a str], column: usize) -> &'a str {
    row.get(column).copied().unwrap_or("")
}

/// A row's width without its trailing empty cells.
pub(super) fn filled_width(row: &[&str]) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// A cell without its padding and quotes.
pub(super) fn unquoted(cell: &str) -> &str {
    if let [b'0'..=b'9' | b'-', .., b'0'..=b'9'] = cell.as_bytes() {
        return cell;
    }
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'));
    let inside = |quote: char| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}
