//! Results on standard output; progress and warnings on standard error.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::error::Result;
use crate::io::{Format, write_bytes};
use crate::pipeline::{Diagnostic, Interface, Reporter, Severity};
use crate::plot::Figure;

pub(super) fn print(text: impl AsRef<[u8]>) -> Result<()> {
    write_bytes(Path::new("-"), text)
}

/// Unlike `eprintln!`, this does not panic on a closed pipe.
pub(super) fn tell(text: String) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub(super) fn warn(text: String) {
    tell(format!("warning: {text}"));
}

pub(super) fn note(text: String) {
    tell(format!("note: {text}"));
}

/// Ends the program as for a mistake in its flags.
pub(super) fn wrong_usage(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

/// Prints each diagnostic on standard error.
pub(super) const REPORTER: Reporter<'_> = Reporter {
    interface: Interface::CommandLine,
    sink: &|diagnostic| {
        let text = diagnostic.message(Interface::CommandLine);
        match diagnostic.severity() {
            Severity::Summary => tell(text),
            Severity::Note => note(text),
            Severity::Warning => warn(text),
        }
    },
};

type Renderer = fn(&Figure) -> Result<Vec<u8>>;

/// How to render a figure for this path, which has been claimed for one.
pub(super) fn renderer(path: &Path) -> Renderer {
    match Format::of(path) {
        Some(Format::Pdf) => Figure::to_pdf,
        Some(Format::Svg) => Figure::to_svg,
        _ => Figure::to_png,
    }
}

/// A bar with the time left. In a log file, a line now and then instead.
pub(super) struct ProgressDisplay {
    bar: ProgressBar,
    started: Instant,
    last_shown: Mutex<Instant>,
}

impl ProgressDisplay {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}").expect("the template is valid");
        Self {
            bar: ProgressBar::new(1000).with_style(style),
            started: Instant::now(),
            last_shown: Mutex::new(Instant::now()),
        }
    }

    /// Prints a diagnostic without breaking into the bar.
    pub fn report(&self, diagnostic: Diagnostic) {
        if self.bar.position() > 0 {
            self.bar.suspend(|| REPORTER.report(diagnostic))
        } else {
            REPORTER.report(diagnostic)
        }
    }

    pub fn show(&self, doing: &str, share: f64) {
        let (on_screen, Ok(mut last_shown)) = (!self.bar.is_hidden(), self.last_shown.lock()) else { return };
        if last_shown.elapsed() < Duration::from_millis(if on_screen { 100 } else { 10_000 }) || share <= 0.0 {
            return;
        }
        *last_shown = Instant::now();
        let message = format!(
            "{} left  {doing}",
            HumanDuration(self.started.elapsed().mul_f64((1.0 / share - 1.0).clamp(0.0, 1e6)))
        );
        if on_screen {
            self.bar.set_position((1000.0 * share) as u64);
            self.bar.set_message(message);
        } else {
            tell(format!("{:3.0}%  {message}", 100.0 * share).trim_end().into());
        }
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

pub(super) fn prints_to_screen(path: &Path) -> bool {
    path == Path::new("-") && std::io::stdout().is_terminal()
}
