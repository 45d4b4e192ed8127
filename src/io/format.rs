//! Identifying file formats.
//!
//! The format of an output is chosen by its extension. An input is identified by its first bytes, and a format that
//! is recognised but not read is refused with a way to convert it.

use std::path::Path;

use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    /// A name without an extension, such as a stream's, which takes the result's default format.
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

/// The extensions of each format of output. Messages suggest the first one.
const EXTENSIONS: [(Format, &[&str]); 10] = [
    (Format::Unnamed, &[""]),
    (Format::Text, &["csv", "tsv", "tab", "txt", "dat", "asc"]),
    (Format::Workbook, &["xlsx"]),
    (Format::Npy, &["npy"]),
    (Format::Npz, &["npz"]),
    (Format::Png, &["png"]),
    (Format::Tiff, &["tif", "tiff"]),
    (Format::Svg, &["svg"]),
    (Format::Pdf, &["pdf"]),
    (Format::Json, &["json"]),
];

impl Format {
    /// Returns the format that an output's name asks for, or `None` if no such format is written.
    pub fn of(path: &Path) -> Option<Self> {
        let extension = extension(path);
        EXTENSIONS.iter().find(|(_, known)| known.contains(&extension.as_str())).map(|&(format, _)| format)
    }
}

/// The kind of result that an output holds, which decides the formats that it can be written in.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OutputKind {
    /// The output holds signals or a matrix.
    Numbers,
    /// The output holds rows of text and numbers under a header.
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

    pub fn accepts(self, path: &Path) -> bool {
        Format::of(path).is_some_and(|format| self.formats().contains(&format))
    }
}

/// Fails unless the name asks for a format in which an output of one of these kinds is written.
pub(crate) fn ensure_format(path: &Path, kinds: &[OutputKind]) -> Result<()> {
    if kinds.iter().any(|kind| kind.accepts(path)) {
        return Ok(());
    }
    let is_offered = |format| format != Format::Unnamed && kinds.iter().any(|kind| kind.formats().contains(&format));
    let offered = EXTENSIONS.iter().filter(|(format, _)| is_offered(*format));
    let endings = Vec::from_iter(offered.map(|(_, extensions)| format!(".{}", extensions[0])));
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

/// Returns the file's name without its folder and without any `.gz` at the end.
pub(crate) fn name_without_gzip(path: &Path) -> &Path {
    Path::new(if is_named_as_gzip(path) { path.file_stem() } else { path.file_name() }.unwrap_or_default())
}

/// Returns the extension before any `.gz`, in lower case. It is empty if the name has none.
pub(crate) fn extension(path: &Path) -> String {
    name_without_gzip(path).extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(super) fn delimiter_for(path: &Path) -> u8 {
    if ["tsv", "tab"].contains(&extension(path).as_str()) { b'\t' } else { b',' }
}

/// The signature of an OLE compound file, which holds an `.xls` workbook or an `.xlsx` with a password.
pub(super) const OLE_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";
const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
const HDF5_MESSAGE: &str =
    "is an HDF5 or NetCDF-4 file; save the array with numpy.save('a.npy', h5py.File(path)['name'][()])";
const NIFTI_MESSAGE: &str =
    "is a NIfTI file; save the array with numpy.save('a.npy', nibabel.load(path).get_fdata().squeeze().T)";

/// The formats that are not read. Each entry has the offset of the signature, its bytes, and the error message.
const UNSUPPORTED_FORMATS: [(usize, &[u8], &str); 18] = [
    (0, b"MATLAB 5", "is a MATLAB file; save the array as CSV with writematrix"),
    (0, b"MATLAB 7.3", "is a MATLAB file of version 7.3; save the array as CSV with writematrix"),
    (0, HDF5_MAGIC, HDF5_MESSAGE),
    (512, HDF5_MAGIC, HDF5_MESSAGE),
    (344, b"n+1\0", NIFTI_MESSAGE),
    (344, b"ni1\0", NIFTI_MESSAGE),
    (4, b"n+2\0", NIFTI_MESSAGE),
    (0, b"SIMPLE  =", "is a FITS file; save the array with numpy.save('a.npy', astropy.io.fits.getdata(path))"),
    (128, b"DICM", "is a DICOM file; save the array with numpy.save('a.npy', pydicom.dcmread(path).pixel_array)"),
    (0, b"CDF\x01", "is a NetCDF file; save the array with numpy.save('a.npy', xarray.open_dataset(path)['name'])"),
    (0, b"PAR1\x15", "is a Parquet file; save it as CSV with pandas.read_parquet(path).to_csv('a.csv', index=False)"),
    (8, b"WAVEfmt ", "is a WAV file; save the samples with numpy.save('a.npy', scipy.io.wavfile.read(path)[1].T)"),
    (0, OLE_MAGIC, "is an .xls workbook, or one with a password; save it as .xlsx without one, or as CSV"),
    (0, b"BZh91AY", "is compressed with bzip2; pipe it in with bzcat, and give - as the file"),
    (0, b"\xfd7zXZ\0", "is compressed with xz; pipe it in with xzcat, and give - as the file"),
    (0, b"\x28\xb5\x2f\xfd", "is compressed with Zstandard; pipe it in with zstdcat, and give - as the file"),
    (0, b"\xff\xfe\0\0", "is UTF-32; save it as UTF-8"),
    (0, b"\0\0\xfe\xff", "is UTF-32; save it as UTF-8"),
];

/// Fails, naming the format, if the first bytes of a file show a format that is not read.
pub(super) fn refuse_unsupported_format(prefix: &[u8]) -> Result<()> {
    for (offset, signature, message) in UNSUPPORTED_FORMATS {
        if prefix.get(offset..).is_some_and(|bytes| bytes.starts_with(signature)) {
            return Err(Error::Invalid(message.into()));
        }
    }
    Ok(())
}
