//! The formats that are written, and the names that ask for them.

use std::path::Path;

use crate::error::{ErrorKind, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    /// A name without an extension, such as a stream's, which takes the result in its usual format.
    Unnamed,
    Text,
    Workbook,
    Npy,
    Npz,
    Png,
    Tiff,
    Svg,
    Pdf,
    Json,
}

/// The first extension of each format is its usual one.
const EXTENSIONS: [(&str, Format); 16] = [
    ("", Format::Unnamed),
    ("csv", Format::Text),
    ("tsv", Format::Text),
    ("tab", Format::Text),
    ("txt", Format::Text),
    ("dat", Format::Text),
    ("asc", Format::Text),
    ("xlsx", Format::Workbook),
    ("npy", Format::Npy),
    ("npz", Format::Npz),
    ("png", Format::Png),
    ("tif", Format::Tiff),
    ("tiff", Format::Tiff),
    ("svg", Format::Svg),
    ("pdf", Format::Pdf),
    ("json", Format::Json),
];

impl Format {
    /// `None` if the name asks for one that is never written.
    pub fn of(path: &Path) -> Option<Self> {
        let extension = extension(path);
        EXTENSIONS.iter().find(|(known, _)| *known == extension).map(|&(_, format)| format)
    }
}

/// What an output holds, which decides the formats that it can take.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OutputKind {
    /// Signals, or a matrix.
    Numbers,
    /// Rows of words and numbers under a header.
    Table,
    Image,
    Figure,
    Model,
}

impl OutputKind {
    fn formats(self) -> &'static [Format] {
        use Format::*;
        match self {
            Self::Numbers => &[Unnamed, Text, Workbook, Npy, Npz],
            Self::Table => &[Unnamed, Text, Workbook],
            Self::Image => &[Unnamed, Png, Tiff, Npy, Npz],
            Self::Figure => &[Png, Svg, Pdf],
            Self::Model => &[Unnamed, Json],
        }
    }

    pub fn takes(self, path: &Path) -> bool {
        Format::of(path).is_some_and(|format| self.formats().contains(&format))
    }
}

/// Fails unless the name asks for a format in which an output of one of these kinds is written.
pub(crate) fn ensure_format(path: &Path, kinds: &[OutputKind]) -> Result<()> {
    if kinds.iter().any(|kind| kind.takes(path)) {
        return Ok(());
    }
    let mut offered = Vec::from_iter(EXTENSIONS.iter().filter(|(extension, format)| {
        !extension.is_empty() && kinds.iter().any(|kind| kind.formats().contains(format))
    }));
    offered.dedup_by_key(|(_, format)| *format);
    let endings = Vec::from_iter(offered.iter().map(|(extension, _)| format!(".{extension}")));
    let endings = match endings.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => endings.concat(),
    };
    let message = format!("names no format that this result is written in; end the name in {endings}");
    Err(ErrorKind::Unwritable.in_file(path, message))
}

pub(super) fn is_named_as_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// The file's name once it is unpacked.
pub(crate) fn name_without_gzip(path: &Path) -> &Path {
    Path::new(if is_named_as_gzip(path) { path.file_stem() } else { path.file_name() }.unwrap_or_default())
}

/// In lower case, without any `.gz` after it, and empty if there is none.
pub(crate) fn extension(path: &Path) -> String {
    name_without_gzip(path).extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// What divides the cells of a new text file of this name.
pub(super) fn delimiter_for(path: &Path) -> u8 {
    if ["tsv", "tab"].contains(&extension(path).as_str()) { b'\t' } else { b',' }
}
