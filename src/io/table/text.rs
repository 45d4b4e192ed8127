//! From bytes to text, and back to the same encoding.

use std::io::Write;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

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
