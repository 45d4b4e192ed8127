//! Keeping an output off a workbook or an archive that holds more than the output would put back.

use std::path::Path;

use super::file::{OpenFile, file_and_part};
use super::format::Format;
use super::npz::{ZIP_MAGIC, Zip, open_zip};
use super::output::is_same_file;
use super::signature::OLD_WORKBOOK_MAGIC;
use super::workbook;
use crate::error::{ErrorKind, Result};

/// The input whose result an output is.
#[derive(Clone, Copy)]
pub(crate) struct ResultOf<'a> {
    pub input: &'a Path,
    /// Whether the result has the input's form, so that it can take its place among the other arrays of an archive.
    pub keeps_form: bool,
}

/// `None` unless it is a regular file that starts with this signature.
fn open_starting_with<'a>(path: &'a Path, magic: &[u8]) -> Option<OpenFile<'a>> {
    path.is_file().then(|| OpenFile::open(path).ok())?.filter(|file| file.start.starts_with(magic))
}

fn zip_at(path: &Path) -> Option<Zip> {
    open_zip(open_starting_with(path, ZIP_MAGIC)?.read_all().ok()?).ok()
}

/// Fails if the file at `out` is the workbook that is read, or has formulas, sheets or arrays that would be lost.
pub(crate) fn ensure_no_contents_are_lost(out: &Path, result_of: Option<ResultOf<'_>>) -> Result<()> {
    let refuse = |cause: &str| Err(ErrorKind::Unwritable.in_file(out, format!("{cause}; name another file")));
    if open_starting_with(out, OLD_WORKBOOK_MAGIC).is_some() {
        return refuse("is a workbook whose formulas and sheets cannot be seen, and would be lost");
    }
    let Some(existing) = zip_at(out) else { return Ok(()) };
    let input = result_of.map(|result_of| file_and_part(result_of.input).0);
    if existing.index_for_name(workbook::WORKBOOK_MEMBER).is_some() {
        if input.is_some_and(|input| is_same_file(input, out)) {
            return refuse("is the workbook that is read, whose formulas, formatting and other sheets would be lost");
        }
        let is_plain = workbook::is_one_sheet_of_values(existing.into_inner().into_inner());
        return if is_plain {
            Ok(())
        } else {
            refuse("is a workbook with formulas or several sheets, which would be lost")
        };
    }
    let is_archive_again = result_of.is_some_and(|result_of| result_of.keeps_form)
        && matches!(Format::of(out), Some(Format::Npz | Format::Unnamed));
    let is_written_again =
        |source: Zip| existing.file_names().flatten().all(|name| source.index_for_name(&name).is_some());
    if existing.len() <= 1 || input.filter(|_| is_archive_again).and_then(zip_at).is_some_and(is_written_again) {
        return Ok(());
    }
    refuse("is an archive with other arrays, which would be lost")
}
