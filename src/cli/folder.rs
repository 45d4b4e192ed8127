//! Running on each file of a folder, with the results in another folder. A [`Journal`] there lets a stopped run resume.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::console::{ProgressDisplay, note};
use super::outputs::OutputGuard;
use crate::error::{Result, ensure};
use crate::io::{Journal, ensure_folder, extension, files_in, is_hidden, is_same_file, name_without_gzip, unsuitable};
use crate::pipeline::{Diagnostic, Severity};
use crate::progress::Progress;

/// Calls `run_file` with each input, its output, and a label for its messages. A file that fails does not stop the
/// rest.
///
/// Every result depends on the `other_inputs`, such as a model or a mask, which may lie in the input folder.
pub(super) fn for_each_file(
    folder: &Path,
    out: &Path,
    other_inputs: &[&PathBuf],
    display: &ProgressDisplay,
    run_file: impl Fn(&Path, &Path, &str, Progress<'_>) -> Result<()>,
) -> Result<()> {
    let mut files = files_in(folder)?;
    files.retain(|file| !other_inputs.iter().any(|other| is_same_file(file, other)));
    note_skipped_files(folder, files.iter().chain(other_inputs.iter().copied()));
    let mut input_of_result = HashMap::new();
    for file in &files {
        if let Some(other) = input_of_result.insert(result_path(file, out), file) {
            return Err(unsuitable(file, format!("would have the same result as {}; rename one", other.display())));
        }
    }
    ensure_folder(out)?;
    let flags = std::env::args_os().skip(1).filter(|word| ![folder, out].contains(&Path::new(word)));
    let mut journal = Journal::open(out, flags, other_inputs);
    let guard = OutputGuard::new(other_inputs.iter().copied());
    for file in &files {
        guard.refuse_to_replace_input("--out", &result_path(file, out));
        journal.ensure_owned(file, &result_path(file, out))?;
    }
    let total = files.len();
    files.retain(|file| !journal.is_up_to_date(file, &result_path(file, out)));
    if files.len() < total {
        note(format!("{} of {total} files are done already, with these flags", total - files.len()));
    }

    let mut failures = 0;
    for (index, file) in files.iter().enumerate() {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let progress = |fraction: f64| display.show(&name, (index as f64 + fraction) / files.len() as f64);
        match run_file(file, &result_path(file, out), &name, &progress) {
            Ok(()) => journal.record(file, &result_path(file, out))?,
            Err(error) => {
                failures += 1;
                display.report(Diagnostic::File(Severity::Summary, format!("error: {name} is left out: {error}")));
            }
        }
        progress(1.0);
    }
    ensure!(failures == 0, "{failures} of {total} files failed; fix those and run this again, which skips the rest");
    Ok(())
}

fn note_skipped_files<'a>(folder: &Path, used: impl Iterator<Item = &'a PathBuf>) {
    let used: HashSet<PathBuf> = used.filter_map(|file| file.canonicalize().ok()).collect();
    let is_skipped = |file: &PathBuf| !is_hidden(file) && file.canonicalize().is_ok_and(|file| !used.contains(&file));
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let skipped = Vec::from_iter(entries.map(|entry| entry.path()).filter(is_skipped));
    if let Some(first) = skipped.iter().min() {
        note(format!("{} other files or folders are skipped, such as {}", skipped.len(), first.display()));
    }
}

/// A result has the name of its input, except that a JPEG becomes a PNG, which avoids a second lossy compression.
fn result_path(file: &Path, out: &Path) -> PathBuf {
    match extension(file).as_str() {
        "jpg" | "jpeg" => out.join(name_without_gzip(file).with_extension("png")),
        _ => out.join(file.file_name().unwrap_or_default()),
    }
}
