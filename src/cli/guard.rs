//! The one check of every command's outputs, before any work: each has a name that asks for a format which is
//! written, can be written there, and replaces no input and no other output.

use std::path::{Path, PathBuf};

use super::console::wrong_usage;
use crate::error::Result;
use crate::io::{
    OutputKind, ResultOf, ensure_format, ensure_no_contents_are_lost, ensure_writable, extension, file_and_part,
    files_in, has_image_extension, is_same_file, is_stream,
};

/// The files that a command reads, and those that it has claimed for its outputs so far.
pub(super) struct OutputGuard {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl OutputGuard {
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        let mut guard = Self { inputs: Vec::new(), outputs: Vec::new() };
        inputs.into_iter().for_each(|input| guard.protect(input));
        guard
    }

    /// Keeps the outputs that are claimed from now on off an input, or off the files that are read of a folder.
    fn protect(&mut self, input: &Path) {
        let redirected = Path::new("/dev/stdin");
        if !is_stream(input) {
            // A folder that cannot be listed is reported when it is read.
            self.inputs.extend(files_in(file_and_part(input).0).unwrap_or_default());
        } else if redirected.is_file() {
            self.inputs.push(redirected.into());
        }
    }

    /// Claims `--out` for the result of one input. It alone may take that input's place.
    pub fn claim_result(&mut self, out: &Path, result_of: ResultOf<'_>) -> Result<()> {
        self.claim_for("--out", out, Some(result_of))?;
        self.protect(result_of.input);
        let (input, _) = file_and_part(result_of.input);
        if has_image_extension(input) {
            return ensure_format(out, &[OutputKind::Image]);
        }
        // Whether the input is an image, a LAS file, or a table with an extension of its own, shows once it is read.
        let may_suit = OutputKind::Image.accepts(out) || [extension(input), "las".into()].contains(&extension(out));
        if may_suit { Ok(()) } else { ensure_format(out, &[OutputKind::Numbers]) }
    }

    /// Claims the path of a `flag`, if that is given, for an output of one of these kinds.
    pub fn claim<'a>(&mut self, flag: &str, path: impl Into<Option<&'a PathBuf>>, kinds: &[OutputKind]) -> Result<()> {
        let Some(path) = path.into() else { return Ok(()) };
        self.claim_place(flag, path)?;
        ensure_format(path, kinds)
    }

    /// The same for a path whose format is known to be right.
    pub fn claim_place(&mut self, flag: &str, path: &Path) -> Result<()> {
        self.claim_for(flag, path, None)
    }

    fn claim_for(&mut self, flag: &str, path: &Path, result_of: Option<ResultOf<'_>>) -> Result<()> {
        self.ensure_spares_inputs(flag, path);
        if self.outputs.iter().any(|output| is_same_file(output, path)) {
            wrong_usage(&format!(
                "{flag} and another output both name {}; give each a file of its own",
                path.display()
            ));
        }
        self.outputs.push(path.into());
        ensure_writable(path)?;
        ensure_no_contents_are_lost(path, result_of)
    }

    /// Ends the program if the path is an input's.
    pub fn ensure_spares_inputs(&self, flag: &str, path: &Path) {
        if let Some(input) = self.inputs.iter().find(|input| is_same_file(input, path)) {
            wrong_usage(&format!("{flag} would replace the input {}; give it a file of its own", input.display()));
        }
    }
}
