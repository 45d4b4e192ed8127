//! Deciding whether an existing file may be overwritten by a result.
//!
//! A single output must not replace a workbook or an archive that holds more than the output would put back. In a
//! folder of outputs, a [`Journal`] records which files are up-to-date results, and only results are replaced.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use zip::ZipArchive;

use super::file::{OpenFile, file_and_part, read_bytes};
use super::format::{Format, OLE_MAGIC, is_named_as_gzip};
use super::numpy::{ZIP_MAGIC, open_zip};
use super::output::{is_same_file, unwritable};
use super::workbook;
use crate::error::{ErrorKind, Result};

/// The input that an output is computed from.
#[derive(Clone, Copy)]
pub(crate) struct ResultOf<'a> {
    pub input: &'a Path,
    /// Whether the result has the input's form, so that it can take its place among the other arrays of an archive.
    pub keeps_form: bool,
}

/// Returns the first bytes of an existing regular file, once it is unpacked.
fn prefix_of(path: &Path) -> Vec<u8> {
    let file = path.is_file().then(|| OpenFile::open(path).ok()).flatten();
    file.map(|file| file.prefix).unwrap_or_default()
}

/// Returns the names in a zip archive, such as an `.npz` or an `.xlsx`, and `None` for any other file. Of a plain archive
/// only that list is read, since the whole may be too large to load.
fn zip_members(path: &Path) -> Option<HashSet<String>> {
    fn names(zip: ZipArchive<impl Read + Seek>) -> HashSet<String> {
        zip.file_names().flatten().map(String::from).collect()
    }
    if !prefix_of(path).starts_with(ZIP_MAGIC) {
        None
    } else if is_named_as_gzip(path) {
        read_bytes(path).and_then(open_zip).ok().map(names)
    } else {
        ZipArchive::new(BufReader::new(File::open(path).ok()?)).ok().map(names)
    }
}

/// Fails if the file at `out` is the workbook that is read, or has formulas, sheets or arrays that would be lost.
pub(crate) fn ensure_no_contents_are_lost(out: &Path, result_of: Option<ResultOf<'_>>) -> Result<()> {
    let refuse = |cause: &str| Err(ErrorKind::Unwritable.in_file(out, format!("{cause}; name another file")));
    if prefix_of(out).starts_with(OLE_MAGIC) {
        return refuse("is a workbook whose formulas and sheets cannot be seen, and would be lost");
    }
    let Some(members) = zip_members(out) else { return Ok(()) };
    let input = result_of.map(|result_of| file_and_part(result_of.input).0);
    if members.contains(workbook::WORKBOOK_MEMBER) {
        if input.is_some_and(|input| is_same_file(input, out)) {
            return refuse("is the workbook that is read, whose formulas, formatting and other sheets would be lost");
        }
        if !read_bytes(out).is_ok_and(workbook::is_one_sheet_of_values) {
            return refuse("is a workbook with formulas or several sheets, which would be lost");
        }
        return Ok(());
    }
    let rewrites_archive = result_of.is_some_and(|result_of| result_of.keeps_form)
        && matches!(Format::of(out), Some(Format::Npz | Format::Unnamed));
    if members.len() <= 1
        || (rewrites_archive && input.and_then(zip_members).is_some_and(|own| members.is_subset(&own)))
    {
        return Ok(());
    }
    refuse("is an archive with other arrays, which would be lost")
}

/// A hidden file in an output folder that lets an interrupted run resume, without trusting a stale result.
///
/// The journal has two lines for each result, and both are hashes that include the result's size and modification time:
///
/// - The completion line adds everything that the result depends on, so it matches only while the result is up to date.
/// - The ownership line adds only the relative path between the result and its input. It still matches after the flags
///   change or both folders move, and so shows that the file may be replaced.
pub(crate) struct Journal {
    path: PathBuf,
    /// The hash of what all results depend on: the program's version, its arguments and the shared files.
    run: DefaultHasher,
    lines: HashSet<String>,
}

fn size_and_time(file: &Path) -> Option<(u64, Option<SystemTime>)> {
    file.metadata().ok().map(|metadata| (metadata.len(), metadata.modified().ok()))
}

fn hash_file_state(file: &Path, hasher: &mut DefaultHasher) {
    (file.canonicalize().ok(), size_and_time(file)).hash(hasher);
}

impl Journal {
    /// Opens a folder's journal for a run with these arguments, all of whose results depend on `shared_files`.
    pub fn open(folder: &Path, arguments: impl Iterator<Item = OsString>, shared_files: &[&PathBuf]) -> Self {
        let mut run = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), Vec::from_iter(arguments)).hash(&mut run);
        for file in shared_files {
            hash_file_state(file, &mut run);
        }
        let path = folder.join(".cosparse-done");
        let lines = std::fs::read_to_string(&path).unwrap_or_default().lines().map(String::from).collect();
        Self { path, run, lines }
    }

    fn completion_line(&self, input: &Path, result: &Path) -> String {
        let mut hasher = self.run.clone();
        hash_file_state(input, &mut hasher);
        hash_file_state(result, &mut hasher);
        format!("{:016x}", hasher.finish())
    }

    fn ownership_line(input: &Path, result: &Path) -> String {
        let mut hasher = DefaultHasher::new();
        let [from, to] = [result, input].map(|path| path.canonicalize().unwrap_or_default());
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        [&from, &to].map(|path| Vec::from_iter(path.iter().skip(shared))).hash(&mut hasher);
        size_and_time(result).hash(&mut hasher);
        format!("of {:016x}", hasher.finish())
    }

    /// Fails if there is a file at `result` other than a result of this input, unchanged since it was written.
    pub fn ensure_owned(&self, input: &Path, result: &Path) -> Result<()> {
        if !result.exists() || self.lines.contains(&Self::ownership_line(input, result)) {
            return Ok(());
        }
        let message = format!(
            "is there already, and is no result of an earlier run on {}, or has changed since; move it, or name another folder",
            input.display()
        );
        Err(ErrorKind::Unwritable.in_file(result, message))
    }

    /// Returns whether an earlier run wrote this result, and nothing that it depends on has changed since.
    pub fn is_up_to_date(&self, input: &Path, result: &Path) -> bool {
        self.lines.contains(&self.completion_line(input, result))
    }

    /// Records a finished result. The append need not be atomic, because a line that is cut off matches nothing.
    pub fn record(&mut self, input: &Path, result: &Path) -> Result<()> {
        let lines = format!("\n{}\n{}", Self::ownership_line(input, result), self.completion_line(input, result));
        let file = File::options().append(true).create(true).open(&self.path);
        file.and_then(|mut file| file.write_all(lines.as_bytes())).map_err(|error| unwritable(&self.path, error))
    }
}
