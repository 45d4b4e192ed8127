//! Decodes the bytes of a table, and splits its text into lines and cells.
//!
//! Every line and cell is a slice of the text exactly as it was typed, and the encoding is remembered, so that the text
//! can be written back byte for byte.

use std::io::Write;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use memchr::{memchr, memchr2};

use super::numbers::is_number;
use crate::error::{Error, Result, ensure};
use crate::named::named_enum;

/// The encoding detector is far slower than the parser, so it reads only this many bytes.
const MAX_DETECTOR_BYTES: usize = 1 << 16;
/// The detector starts this many bytes before the first one that is not ASCII, so that it sees the whole word.
const DETECTOR_CONTEXT_BYTES: usize = 64;

/// This top-level domain makes the detector lean to Windows-1252. A table often has a single letter beyond ASCII, as in
/// `µm`, which would pass for Chinese as well.
const WESTERN_DOMAIN: &[u8] = b"de";

pub(super) struct Text {
    pub content: String,
    encoding: &'static Encoding,
    pub byte_order_mark: Vec<u8>,
}

impl Text {
    pub fn utf8(content: String) -> Self {
        Self { content, encoding: UTF_8, byte_order_mark: Vec::new() }
    }

    /// Decodes the bytes in the encoding that `label` names, or else in the one that is detected.
    pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Self> {
        let expected = match label {
            Some(label) => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::Invalid(format!("the encoding `{label}` is not known; try one like utf-8 or windows-1250"))
            })?,
            None => detect_encoding(bytes),
        };
        let (content, encoding, is_malformed) = expected.decode(bytes);
        ensure!(
            !content.contains('\0'),
            "is binary, or UTF-16 without a byte-order mark; give a table, an array or an image, or --encoding utf-16le"
        );
        ensure!(!is_malformed, "is not valid {}; save it again as UTF-8, or give --encoding", encoding.name());
        let mark_length = Encoding::for_bom(bytes).map_or(0, |(_, length)| length);
        Ok(Self { content: content.into_owned(), encoding, byte_order_mark: bytes[..mark_length].into() })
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

fn detect_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = Encoding::ascii_valid_up_to(bytes).saturating_sub(DETECTOR_CONTEXT_BYTES);
    let end = bytes.len().min(start + MAX_DETECTOR_BYTES);
    // A pipe after `£` or `°` would pass for the second byte of a Chinese character.
    let sample = Vec::from_iter(bytes[start..end].iter().map(|&byte| if byte == b'|' { b',' } else { byte }));
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, end == bytes.len());
    detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow)
}

named_enum! {
    /// The character that separates the cells of a row.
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

    /// Puts a cell in quotes if it needs them.
    pub(super) fn quote(self, cell: String) -> String {
        let needs_quotes = cell.contains(|c| matches!(c, '"' | '\n' | '\r') || self.matches(c));
        if needs_quotes { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
    }
}

/// One row of the text. A quoted cell may stretch it over several physical lines.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    /// The number of the first physical line, counted from 1 as in an editor.
    pub number: usize,
    pub text: &'a str,
    pub ending: &'a str,
    pub has_unclosed_quote: bool,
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
    memchr2(b'\n', b'\r', &text.as_bytes()[from..]).map_or(text.len(), |length| from + length)
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        let Self { rest, number, delimiter } = *self;
        if rest.is_empty() {
            return None;
        }
        let mut end = line_end(rest, 0);
        let mut has_unclosed_quote = false;
        // A quoted cell may hold line breaks, so a line with quotes is walked cell by cell.
        if memchr(b'"', &rest.as_bytes()[..end]).is_some() && !is_comment(&rest[..end]) {
            let mut start = 0;
            while start < end {
                let cell =
                    rest[start..end].trim_start_matches(|c| c == ' ' || (c == '\t' && delimiter != Delimiter::Tab));
                start = end - cell.len();
                if cell.starts_with('"') {
                    match quoted_length(&rest[start..]) {
                        Some(length) => {
                            start += length;
                            end = end.max(line_end(rest, start));
                        }
                        None => has_unclosed_quote = true,
                    }
                }
                start = rest[start..end].find(|c| delimiter.matches(c)).map_or(end, |length| start + length + 1);
            }
            self.number += rest[..end].matches('\n').count();
        }
        let ending =
            ["\r\r\n", "\r\n", "\n", "\r"].into_iter().find(|ending| rest[end..].starts_with(ending)).unwrap_or("");
        self.rest = &rest[end + ending.len()..];
        self.number += 1;
        Some(Line { number, text: &rest[..end], ending, has_unclosed_quote, delimiter })
    }
}

/// Returns the length of the quoted text at the start, with its quotes. A doubled quote does not close the text.
fn quoted_length(text: &str) -> Option<usize> {
    let mut length = 1;
    loop {
        length += text[length..].find('"')? + 1;
        if !text[length..].starts_with('"') {
            return Some(length);
        }
        length += 1;
    }
}

impl<'a> Line<'a> {
    /// Whether the line has only spaces, delimiters, or the end-of-file mark of DOS.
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

    pub fn has_number(&self) -> bool {
        self.cells().map(unquoted).any(is_number)
    }

    /// Returns a comment without its mark.
    pub fn uncommented(&self) -> Self {
        Self { text: self.text.trim_start().trim_start_matches(['#', '%', '/']), ..*self }
    }

    /// Returns the byte offset of `cell`, which must be a slice of this line.
    pub fn offset_of(&self, cell: &str) -> usize {
        cell.as_ptr().addr() - self.text.as_ptr().addr()
    }

    /// Yields the cells with their padding and quotes.
    pub fn cells(self) -> impl Iterator<Item = &'a str> {
        let by_space = self.delimiter == Delimiter::Space;
        let mut remaining = Some(if by_space { self.text.trim() } else { self.text });
        std::iter::from_fn(move || {
            let rest = remaining?;
            let unpadded = rest.trim_start_matches(' ');
            let quoted = if unpadded.starts_with('"') { quoted_length(unpadded) } else { None };
            let start = quoted.map_or(0, |length| rest.len() - unpadded.len() + length);
            let symbol = self.delimiter.symbol() as u8;
            let length = memchr2(symbol, if by_space { b'\t' } else { symbol }, &rest.as_bytes()[start..]);
            let end = length.map_or(rest.len(), |length| start + length);
            remaining = rest.get(end + 1..).map(|after| if by_space { after.trim_start() } else { after });
            Some(&rest[..end])
        })
    }

    /// Returns the cells without their padding and quotes.
    pub fn contents(&self) -> Vec<&'a str> {
        self.cells().map(unquoted).collect()
    }

    pub fn width(&self) -> usize {
        self.cells().count()
    }
}

/// Returns a cell of a row. Cells past the end of the row are empty.
pub(super) fn cell<'a>(row: &[&'a str], column: usize) -> &'a str {
    row.get(column).copied().unwrap_or("")
}

/// Returns the width of a row without its trailing empty cells.
pub(super) fn filled_width(row: &[&str]) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// Returns a cell without its padding and quotes.
pub(super) fn unquoted(cell: &str) -> &str {
    // Most cells are plain numbers, which need no trimming.
    if let [b'0'..=b'9' | b'-', .., b'0'..=b'9'] = cell.as_bytes() {
        return cell;
    }
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'));
    let inside = |quote: char| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}
