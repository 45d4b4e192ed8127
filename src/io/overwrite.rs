//! Deciding whether an existing file may be overwritten by a result.
//!
//! A single output must not replace a workbook or an archive that holds more than the output would put back. In a
//! folder of outputs, a [`Journal`] records which files are up-to-date results, and only results are replaced.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};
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
/// The journal has two lines for each result, whose form does not depend on the compiler:
///
/// - The ownership line spells out the paths of the result and its input from the folder that they share, and the result's
///   size and modification time. It still matches after the flags change or both folders move, and so shows that the file
///   may be replaced. It is not hashed, so that no other file can match it by chance.
/// - The completion line adds a CRC-32 of everything that the result depends on, so it matches only while the result is
///   up to date.
pub(crate) struct Journal {
    path: PathBuf,
    /// What all results depend on: the program's version, its arguments and the shared files.
    run: Value,
    lines: HashSet<String>,
}

const JOURNAL_NAME: &str = ".cosparse-done";

/// Spells a path or an argument without loss, even if it is not UTF-8.
fn escaped(text: impl AsRef<OsStr>) -> String {
    text.as_ref().as_encoded_bytes().escape_ascii().to_string()
}

/// Returns a file's size in bytes, and the nanoseconds between its modification and 1970.
fn size_and_time(file: &Path) -> Option<(u64, Option<u64>)> {
    let metadata = file.metadata().ok()?;
    let since_epoch = |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_else(|before| before.duration());
    Some((metadata.len(), metadata.modified().ok().map(|time| since_epoch(time).as_nanos() as u64)))
}

fn file_state(file: &Path) -> Value {
    json!([file.canonicalize().ok().map(escaped), size_and_time(file)])
}

impl Journal {
    /// Opens a folder's journal for a run with these arguments, all of whose results depend on `shared_files`.
    pub fn open(folder: &Path, arguments: impl Iterator<Item = OsString>, shared_files: &[&PathBuf]) -> Self {
        let states = Vec::from_iter(shared_files.iter().map(|file| file_state(file)));
        let run = json!([env!("CARGO_PKG_VERSION"), Vec::from_iter(arguments.map(escaped)), states]);
        let path = folder.join(JOURNAL_NAME);
        let lines = std::fs::read_to_string(&path).unwrap_or_default().lines().map(String::from).collect();
        Self { path, run, lines }
    }

    fn completion_line(&self, input: &Path, result: &Path) -> String {
        let checksum = crc32fast::hash(json!([self.run, file_state(input)]).to_string().as_bytes());
        format!("{} {checksum:08x}", Self::ownership_line(input, result))
    }

    fn ownership_line(input: &Path, result: &Path) -> String {
        let [from, to] = [result, input].map(|path| path.canonicalize().unwrap_or_default());
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        let [from, to] = [&from, &to].map(|path| escaped(PathBuf::from_iter(path.iter().skip(shared))));
        json!([from, to, size_and_time(result)]).to_string()
    }

    /// Fails if there is a file at `result` other than a result of this input, unchanged since it was written.
    pub fn ensure_owned(&self, input: &Path, result: &Path) -> Result<()> {
        if !result.exists() || self.lines.contains(&Self::ownership_line(input, result)) {
            return Ok(());
        }
        let message = format!(
            "is there already, and by the record in {JOURNAL_NAME} it is no result of an earlier run on {}, or has changed since; move or delete it, or name another folder",
            input.display()
        );
        Err(ErrorKind::Unwritable.in_file(result, message))
    }

    /// Returns whether an earlier run wrote this result, and nothing that it depends on has changed since.
    pub fn is_up_to_date(&self, input: &Path, result: &Path) -> bool {
        self.lines.contains(&self.completion_line(input, result))
    }

    /// Records a finished result. The append need not be atomic, because a line that is cut off claims nothing false.
    pub fn record(&mut self, input: &Path, result: &Path) -> Result<()> {
        let lines = format!("\n{}\n{}", Self::ownership_line(input, result), self.completion_line(input, result));
        let file = File::options().append(true).create(true).open(&self.path);
        file.and_then(|mut file| file.write_all(lines.as_bytes())).map_err(|error| unwritable(&self.path, error))
    }
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_journal_has_a_fixed_form_and_owns_only_what_it_lists() {
        let folder = tempfile::tempdir().unwrap();
        let [input, result, journal] = ["in.csv", "out.csv", JOURNAL_NAME].map(|name| folder.path().join(name));
        let write = |file: &Path, seconds: u64| {
            std::fs::write(file, "1\n").unwrap();
            File::open(file).unwrap().set_modified(UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
        };
        let open = |flag: &str| Journal::open(folder.path(), [flag.into()].into_iter(), &[]);
        write(&input, 5);
        write(&result, 7);

        // Lines of any other form own nothing.
        std::fs::write(&journal, "of 0123456789abcdef\n0123456789abcdef").unwrap();
        let refusal = open("-a").ensure_owned(&input, &result).unwrap_err().to_string();
        assert!(refusal.contains("move or delete it") && !open("-a").is_up_to_date(&input, &result));

        open("-a").record(&input, &result).unwrap();
        let ownership = r#"["out.csv","in.csv",[2,7000000000]]"#;
        let (version, path) = (env!("CARGO_PKG_VERSION"), escaped(input.canonicalize().unwrap()));
        let checksum = crc32fast::hash(format!(r#"[["{version}",["-a"],[]],["{path}",[2,5000000000]]]"#).as_bytes());
        let text = std::fs::read_to_string(&journal).unwrap();
        assert!(text.ends_with(&format!("\n{ownership}\n{ownership} {checksum:08x}")), "{text}");
        assert!(open("-a").is_up_to_date(&input, &result) && !open("-b").is_up_to_date(&input, &result));
        assert!(open("-b").ensure_owned(&input, &result).is_ok());

        write(&result, 8);
        assert!(open("-a").ensure_owned(&input, &result).is_err());
    }
}
