//! The output files of a command. All are checked before any work: each must name a supported format, be writable, and
//! replace no input and no other output.

use std::path::{Path, PathBuf};

use super::console::wrong_usage;
use crate::error::Result;
use crate::io::{
    Format, OutputKind, ResultOf, ensure_format, ensure_no_contents_are_lost, ensure_writable, extension,
    file_and_part, files_in, has_image_extension, is_same_file, is_stream, write_bytes,
};
use crate::plot::{Figure, ensure_width};

/// The files that a command reads, and the paths that it has claimed for its outputs so far.
pub(super) struct OutputGuard {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl OutputGuard {
    pub fn new<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        Self { inputs: inputs.into_iter().flat_map(|input| files_behind(input)).collect(), outputs: Vec::new() }
    }

    /// Claims the path of a `flag`, if that is given, for an output of one of these kinds.
    pub fn claim<'a>(&mut self, flag: &str, path: impl Into<Option<&'a PathBuf>>, kinds: &[OutputKind]) -> Result<()> {
        let Some(path) = path.into() else { return Ok(()) };
        self.claim_any_format(flag, path, None)?;
        ensure_format(path, kinds)
    }

    /// Claims `--out` for the result of one input. No other output may replace that input.
    pub fn claim_result(&mut self, out: &Path, result_of: ResultOf<'_>) -> Result<()> {
        self.claim_any_format("--out", out, Some(result_of))?;
        self.inputs.extend(files_behind(result_of.input));
        let (input, _) = file_and_part(result_of.input);
        if has_image_extension(input) {
            return ensure_format(out, &[OutputKind::Image]);
        }
        // Only reading the input shows whether it is an image, a LAS file, or a table with an extension of its own.
        let may_suit = OutputKind::Image.accepts(out) || [extension(input), "las".into()].contains(&extension(out));
        if may_suit { Ok(()) } else { ensure_format(out, &[OutputKind::Numbers]) }
    }

    pub fn claim_any_format(&mut self, flag: &str, path: &Path, result_of: Option<ResultOf<'_>>) -> Result<()> {
        self.refuse_to_replace_input(flag, path);
        if self.outputs.iter().any(|output| is_same_file(output, path)) {
            let path = path.display();
            wrong_usage(&format!("{flag} and another output both name {path}; give each a file of its own"));
        }
        self.outputs.push(path.into());
        ensure_writable(path)?;
        ensure_no_contents_are_lost(path, result_of)
    }

    pub fn refuse_to_replace_input(&self, flag: &str, path: &Path) {
        if let Some(input) = self.inputs.iter().find(|input| is_same_file(input, path)) {
            wrong_usage(&format!("{flag} would replace the input {}; give it a file of its own", input.display()));
        }
    }
}

/// The files that reading an input touches: the file itself, those of a folder, or one redirected to standard input.
fn files_behind(input: &Path) -> Vec<PathBuf> {
    if is_stream(input) {
        return Vec::from_iter(Some(PathBuf::from("/dev/stdin")).filter(|redirected| redirected.is_file()));
    }
    // A folder that cannot be listed is reported when it is read.
    files_in(file_and_part(input).0).unwrap_or_default()
}

/// The flag for the width of a command's figures.
#[derive(clap::Args, Clone, Copy)]
pub(super) struct FigureWidth {
    /// The width of each figure, whose text keeps its size [default: 3.4 for one column of a journal, or 7 for two]
    #[arg(long = "width", value_name = "INCHES", value_parser = parse_width)]
    pub inches: Option<f64>,
}

fn parse_width(text: &str) -> Result<f64, String> {
    let inches = text.trim_end_matches("in").trim().parse().map_err(|_| "give a number of inches, such as 3.25")?;
    ensure_width(inches).map(|()| inches).map_err(|error| error.to_string())
}

/// Writes a figure in the format that its path names.
pub(super) fn save_figure(path: &Path, figure: Figure, width: FigureWidth) -> Result<()> {
    let figure = figure.width(width.inches);
    match Format::of(path) {
        Some(Format::Pdf) => write_bytes(path, figure.to_pdf()?),
        Some(Format::Svg) => write_bytes(path, figure.to_svg()?),
        _ => write_bytes(path, figure.to_png()?),
    }
}
