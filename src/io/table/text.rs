//! From bytes to text, and back to the same encoding.

use std::io::Write;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result, ensure};

pub(super) struct Text {
    pub content: String,
    encoding: &'static Encoding,
    mark: Vec<u8>,
}

impl Text {
    pub fn decode(mut bytes: Vec<u8>, label: Option<&str>) -> Result<Self> {
        let refusals: [(&[u8], &str); 6] = [
            (b"PK\x03\x04", "is a zip archive, such as .xlsx or .npz; save the sheet as CSV, or the array as .npy"),
            (b"\xd0\xcf\x11\xe0", "is an Excel workbook; save the sheet as CSV"),
            (b"\x1f\x8b", "is compressed; unpack it, or pipe it in with zcat and give - as the file"),
            (b"MATLAB 5", "is a MATLAB file; save the array as CSV with writematrix"),
            (b"\xff\xfe\0\0", "is UTF-32; save it as UTF-8"),
            (b"\0\0\xfe\xff", "is UTF-32; save it as UTF-8"),
        ];
        for (magic, refusal) in refusals {
            ensure!(!bytes.starts_with(magic), "{refusal}");
        }
        let unknown = |label: &str| {
            Error::Invalid(format!("the encoding `{label}` is not known; try one like utf-8 or windows-1250"))
        };
        let given = label
            .map(|label| Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| unknown(label)))
            .transpose()?;
        let (encoding, mark_length) =
            Encoding::for_bom(&bytes).unwrap_or_else(|| (given.unwrap_or_else(|| guess(&bytes)), 0));
        let mark = bytes.drain(..mark_length).collect();
        let content = if encoding == UTF_8 {
            String::from_utf8(bytes).ok()
        } else {
            encoding.decode_without_bom_handling_and_without_replacement(&bytes).map(String::from)
        };
        let content = content.ok_or_else(|| {
            Error::Invalid(format!("is not valid {}; save it again as UTF-8, or give --encoding", encoding.name()))
        })?;
        ensure!(
            !content.contains('\0'),
            "is binary, or of a kind that is not read; give CSV, TSV, .npy, PNG, TIFF or JPEG"
        );
        Ok(Self { content, encoding, mark })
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

/// Digits in UTF-16 have a zero in every other byte. Any code page can pass for Windows-1252, which
/// reads the numbers right and gives every other byte back unchanged.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(4096)];
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match () {
        () if 4 * zeros(1) > start.len() => UTF_16LE,
        () if 4 * zeros(0) > start.len() => UTF_16BE,
        () if std::str::from_utf8(bytes).is_ok() => UTF_8,
        () => WINDOWS_1252,
    }
}
