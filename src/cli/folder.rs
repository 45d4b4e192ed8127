//! A folder in and a folder out. A run that was stopped goes on where it was.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::console::ProgressDisplay;
use super::guard::OutputGuard;
use crate::error::{Result, ensure};
use crate::io::{Journal, ensure_folder, extension, files_in, is_hidden, is_same_file, name_without_gzip, unsuitable};
use crate::pipeline::{Diagnostic, Severity};
use crate::progress::Progress;

/// `others` are the files that every result depends on. `run` takes an input, its output, and a label for its messages.
pub(super) fn for_each_file<'a>(
    [input, out]: [&Path; 2],
    others: impl Iterator<Item = &'a PathBuf>,
    progress: &ProgressDisplay,
    run: impl Fn([&Path; 2], &str, Progress<'_>) -> Result<()>,
) -> Result<()> {
    let (others, mut files) = (Vec::from_iter(others), files_in(input)?);
    files.retain(|file| !others.iter().any(|other| is_same_file(file, other)));
    note_those_passed_over(input, &[Vec::from_iter(&files), others.clone()].concat(), progress);
    let mut sources = HashMap::new();
    for file in &files {
        if let Some(other) = sources.insert(name_of_result(file), file.clone()) {
            return Err(unsuitable(file, format!("would have the same result as {}; rename one", other.display())));
        }
    }
    ensure_folder(out)?;
    let arguments = std::env::args_os().skip(1).filter(|word| ![input, out].contains(&Path::new(word)));
    let mut journal = Journal::open(out, arguments, &others);
    let guard = OutputGuard::new(others.iter().copied());
    for file in &files {
        let result = out.join(name_of_result(file));
        guard.ensure_spares_inputs("--out", &result);
        journal.ensure_owned(file, &result)?;
    }
    files.retain(|file| !journal.is_up_to_date(file, &out.join(name_of_result(file))));
    if files.len() < sources.len() {
        let text =
            format!("{} of {} files are done already, with these flags", sources.len() - files.len(), sources.len());
        progress.report(Diagnostic::File(Severity::Note, text));
    }
    let mut failures = 0;
    for (index, file) in files.iter().enumerate() {
        let (name, result) = (file.file_name().unwrap_or_default().to_string_lossy(), out.join(name_of_result(file)));
        let watcher = |share: f64| progress.show(&name, (index as f64 + share) / files.len() as f64);
        match run([file, &result], &name, &watcher) {
            Ok(()) => journal.record(file, &result)?,
            Err(error) => {
                failures += 1;
                progress.report(Diagnostic::File(Severity::Summary, format!("error: {name} is left out: {error}")));
            }
        }
        watcher(1.0);
    }
    ensure!(
        failures == 0,
        "{failures} of {} files failed; mend those and run this again, which passes over the rest",
        sources.len()
    );
    Ok(())
}

fn note_those_passed_over(folder: &Path, used: &[&PathBuf], progress: &ProgressDisplay) {
    let listed = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let known = HashSet::<_>::from_iter(used.iter().filter_map(|file| file.canonicalize().ok()));
    let rest = Vec::from_iter(
        listed.filter(|file| !is_hidden(file) && file.canonicalize().is_ok_and(|file| !known.contains(&file))),
    );
    if let Some(first) = rest.iter().min() {
        let text = format!("{} other files or folders are passed over, such as {}", rest.len(), first.display());
        progress.report(Diagnostic::File(Severity::Note, text));
    }
}

/// A JPEG comes back as a PNG, which loses nothing more.
fn name_of_result(file: &Path) -> PathBuf {
    if ["jpg", "jpeg"].contains(&extension(file).as_str()) {
        name_without_gzip(file).with_extension("png")
    } else {
        file.file_name().unwrap_or_default().into()
    }
}
