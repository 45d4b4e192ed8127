//! Keeping an output off a workbook or an archive that holds more than the output would put back.

use super::file::{OpenFile, file_and_part, read_bytes};
use super::format::OLD_WORKBOOK_MAGIC;
use super::format::{Format, is_named_as_gzip};
use super::numpy::{ZIP_MAGIC, open_zip};
use super::output::is_same_file;
use super::output::unwritable;
use super::workbook;
use crate::error::{ErrorKind, Result};
use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use zip::ZipArchive;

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

/// A hidden file with two lines for each result. Each is a hash of the result's size and time: one with all that it
/// came from, and one with only the way from the result to its input, which stays the same when both folders move.
pub(crate) struct Journal {
    path: PathBuf,
    run: DefaultHasher,
    lines: HashSet<String>,
}

fn size_and_time(file: &Path) -> Option<(u64, Option<SystemTime>)> {
    file.metadata().ok().map(|found| (found.len(), found.modified().ok()))
}

fn add_state(file: &Path, hasher: &mut DefaultHasher) {
    (file.canonicalize().ok(), size_and_time(file)).hash(hasher);
}

impl Journal {
    /// For a run with these arguments, all of whose results depend on these files.
    pub fn open(folder: &Path, arguments: impl Iterator<Item = OsString>, files: &[&PathBuf]) -> Self {
        let (path, mut run) = (folder.join(".cosparse-done"), DefaultHasher::new());
        (env!("CARGO_PKG_VERSION"), Vec::from_iter(arguments)).hash(&mut run);
        files.iter().for_each(|file| add_state(file, &mut run));
        let lines = std::fs::read_to_string(&path).unwrap_or_default().lines().map(String::from).collect();
        Self { path, run, lines }
    }

    fn line(&self, input: &Path, result: &Path) -> String {
        let mut hasher = self.run.clone();
        [input, result].into_iter().for_each(|file| add_state(file, &mut hasher));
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

    pub fn has_done(&self, input: &Path, result: &Path) -> bool {
        self.lines.contains(&self.line(input, result))
    }

    pub fn record(&mut self, input: &Path, result: &Path) -> Result<()> {
        self.append(&format!("\n{}\n{}", Self::ownership_line(input, result), self.line(input, result)))
    }

    /// A line that is cut off matches nothing, so adding one need not be atomic.
    fn append(&mut self, line: &str) -> Result<()> {
        let file = std::fs::File::options().append(true).create(true).open(&self.path);
        file.and_then(|mut file| file.write_all(line.as_bytes())).map_err(|error| unwritable(&self.path, error))
    }
}
