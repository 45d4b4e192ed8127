//! Keeping an output off a workbook or an archive that holds more than the output would put back.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use zip::ZipArchive;

use super::file::{OpenFile, file_and_part, read_bytes};
use super::format::{Format, is_named_as_gzip};
use super::npz::{ZIP_MAGIC, open_zip};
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

/// What a file holds, as far as replacing it goes.
enum Container {
    /// An `.xls`, or a workbook with a password.
    ClosedWorkbook,
    /// The names of the members of a zip archive, which a workbook is too.
    Zip(Vec<String>),
    Other,
}

impl Container {
    /// An archive's list of members is read where it lies, since the whole may be past the limit on files.
    fn at(path: &Path) -> Self {
        fn members(zip: ZipArchive<impl Read + Seek>) -> Vec<String> {
            zip.file_names().flatten().map(String::from).collect()
        }
        let Some(file) = path.is_file().then(|| OpenFile::open(path).ok()).flatten() else { return Self::Other };
        if file.start.starts_with(OLD_WORKBOOK_MAGIC) {
            return Self::ClosedWorkbook;
        }
        if !file.start.starts_with(ZIP_MAGIC) {
            return Self::Other;
        }
        let names = if is_named_as_gzip(path) {
            file.read_all().and_then(open_zip).ok().map(members)
        } else {
            File::open(path).ok().and_then(|file| ZipArchive::new(BufReader::new(file)).ok()).map(members)
        };
        names.map_or(Self::Other, Self::Zip)
    }
}

/// Fails if the file at `out` is the workbook that is read, or has formulas, sheets or arrays that would be lost.
pub(crate) fn ensure_no_contents_are_lost(out: &Path, result_of: Option<ResultOf<'_>>) -> Result<()> {
    let refuse = |cause: &str| Err(ErrorKind::Unwritable.in_file(out, format!("{cause}; name another file")));
    let members = match Container::at(out) {
        Container::ClosedWorkbook => {
            return refuse("is a workbook whose formulas and sheets cannot be seen, and would be lost");
        }
        Container::Zip(members) => members,
        Container::Other => return Ok(()),
    };
    let input = result_of.map(|result_of| file_and_part(result_of.input).0);
    if members.iter().any(|name| name == workbook::WORKBOOK_MEMBER) {
        if input.is_some_and(|input| is_same_file(input, out)) {
            return refuse("is the workbook that is read, whose formulas, formatting and other sheets would be lost");
        }
        let is_plain = read_bytes(out).is_ok_and(workbook::is_one_sheet_of_values);
        return if is_plain {
            Ok(())
        } else {
            refuse("is a workbook with formulas or several sheets, which would be lost")
        };
    }
    let is_archive_again = result_of.is_some_and(|result_of| result_of.keeps_form)
        && matches!(Format::of(out), Some(Format::Npz | Format::Unnamed));
    let holds_all_members = |input: &Path| match Container::at(input) {
        Container::Zip(own) => HashSet::<_>::from_iter(&members).is_subset(&HashSet::from_iter(&own)),
        _ => false,
    };
    if members.len() <= 1 || (is_archive_again && input.is_some_and(holds_all_members)) {
        return Ok(());
    }
    refuse("is an archive with other arrays, which would be lost")
}
