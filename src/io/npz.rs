//! NumPy's `.npz`: a zip archive of `.npy` arrays.

use std::io::{Cursor, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::file::OpenFile;
use crate::error::{Error, Result, ensure};

pub(super) const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// The name that `numpy.savez` gives to a lone array.
const LONE_ARRAY: &str = "arr_0.npy";

pub(super) type Zip = ZipArchive<Cursor<Vec<u8>>>;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("is not a whole .xlsx or .npz file ({cause}); copy it again, or save it as CSV or .npy"))
}

pub(super) fn open_zip(bytes: Vec<u8>) -> Result<Zip> {
    ZipArchive::new(Cursor::new(bytes)).map_err(damaged)
}

/// An archive, and the array in it that is read.
pub(crate) struct Archive {
    zip: Zip,
    member: String,
}

impl Archive {
    /// An archive of several arrays needs the name of the `wanted` one.
    pub(super) fn choose(zip: Zip, wanted: Option<&str>) -> Result<Self> {
        let arrays =
            Vec::from_iter(zip.file_names().flatten().filter_map(|name| Some(name.strip_suffix(".npy")?.to_string())));
        ensure!(
            !arrays.is_empty(),
            "is a zip archive, but no .xlsx workbook and no .npz; unpack it, or save its sheet as .xlsx or CSV"
        );
        let listed = arrays.join("`, `");
        let name = match (wanted, &arrays[..]) {
            (Some(wanted), _) => {
                ensure!(arrays.iter().any(|name| name == wanted), "has no array `{wanted}`; name one of `{listed}`");
                wanted
            }
            (None, [only]) => only,
            (None, _) => {
                return Err(Error::Invalid(format!("holds the arrays `{listed}`; name one, as in FILE:{}", arrays[0])));
            }
        };
        Ok(Self { member: format!("{name}.npy"), zip })
    }

    /// The chosen array's `.npy`. `path` is the archive's.
    pub(super) fn source<'a>(&'a mut self, path: &'a Path) -> Result<OpenFile<'a>> {
        let member = self.zip.by_name(&self.member).map_err(damaged)?;
        let size = member.size();
        OpenFile::of(path, member, size)
    }
}

/// Writes the `.npy` that `fill` gives as an archive. It takes the place of the chosen array of any `original`, whose
/// other arrays are copied.
pub(super) fn write(
    output: &mut dyn Write,
    original: Option<&Archive>,
    fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let mut writer = ZipWriter::new_stream(output);
    let member = original.map_or(LONE_ARRAY, |archive| &archive.member);
    let mut others = original.map(|archive| archive.zip.clone());
    let place = others.as_ref().and_then(|zip| zip.index_for_name(member)).unwrap_or(0);
    let count = others.as_ref().map_or(0, Zip::len);
    let mut copy = |writer: &mut ZipWriter<_>, indices: std::ops::Range<usize>| {
        let Some(zip) = &mut others else { return Ok(()) };
        indices.into_iter().try_for_each(|index| writer.raw_copy_file(zip.by_index_raw(index)?))
    };
    copy(&mut writer, 0..place)?;
    writer.start_file(
        member,
        SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true),
    )?;
    let mut buffered = std::io::BufWriter::new(&mut writer);
    fill(&mut buffered).and_then(|()| buffered.flush())?;
    drop(buffered);
    copy(&mut writer, place + 1..count)?;
    Ok(writer.finish().map(drop)?)
}
