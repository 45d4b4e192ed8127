//! The programs' contact with the terminal: results on standard output, messages and progress on standard error,
//! mistakes in usage, and Ctrl-C.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
#[cfg(unix)]
use signal_hook::consts::SIGHUP;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::error::Result;
use crate::io::write_bytes;
use crate::pipeline::{Diagnostic, Interface, Reporter, Severity};

pub(super) fn print(text: impl AsRef<[u8]>) -> Result<()> {
    write_bytes(Path::new("-"), text)
}

/// Prints a line on standard error. Unlike `eprintln!`, this does not panic on a closed pipe.
pub(super) fn log(text: String) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub(super) fn warn(text: String) {
    log(format!("warning: {text}"));
}

pub(super) fn note(text: String) {
    log(format!("note: {text}"));
}

/// The reporter that prints each diagnostic on standard error.
pub(super) const REPORTER: Reporter<'_> = Reporter {
    interface: Interface::CommandLine,
    sink: &|diagnostic| {
        let text = diagnostic.message(Interface::CommandLine);
        match diagnostic.severity() {
            Severity::Summary => log(text),
            Severity::Note => note(text),
            Severity::Warning => warn(text),
        }
    },
};

/// Ends the program with exit status 2, as clap does for a mistake in the flags.
pub(super) fn wrong_usage(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

/// A progress bar with the time left. If standard error is no terminal, a line is logged every ten seconds instead.
pub(super) struct ProgressDisplay {
    bar: ProgressBar,
    last_shown: Mutex<Instant>,
}

impl ProgressDisplay {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}").expect("the template is valid");
        Self { bar: ProgressBar::new(1000).with_style(style), last_shown: Mutex::new(Instant::now()) }
    }

    /// Prints a diagnostic without breaking into the bar.
    pub fn report(&self, diagnostic: Diagnostic) {
        let print = || REPORTER.report(diagnostic);
        if self.bar.position() > 0 { self.bar.suspend(print) } else { print() }
    }

    pub fn show(&self, activity: &str, fraction_done: f64) {
        let Ok(mut last_shown) = self.last_shown.lock() else { return };
        let interval = Duration::from_millis(if self.bar.is_hidden() { 10_000 } else { 100 });
        if last_shown.elapsed() < interval || fraction_done <= 0.0 {
            return;
        }
        *last_shown = Instant::now();
        let time_left = self.bar.elapsed().mul_f64((1.0 / fraction_done - 1.0).clamp(0.0, 1e6));
        let message = format!("{} left  {activity}", HumanDuration(time_left));
        if self.bar.is_hidden() {
            log(format!("{:3.0}%  {message}", 100.0 * fraction_done).trim_end().into());
        } else {
            self.bar.set_position((1000.0 * fraction_done) as u64);
            self.bar.set_message(message);
        }
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Whether the first signal only asks the program to stop, so that training can save its model.
static STOPS_GRACEFULLY: AtomicBool = AtomicBool::new(false);

/// Starts a thread that removes any half-written files before a signal ends the program.
#[cfg(unix)]
pub(super) fn clean_up_on_signals() -> std::io::Result<()> {
    let handled = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal));
    let mut signals = signal_hook::iterator::Signals::new(handled)?;
    let handle = move || {
        let mut is_stopping = false;
        for signal in signals.forever() {
            // A terminal that closes may hang up twice, which is not a user's second Ctrl-C.
            if STOPS_GRACEFULLY.load(Ordering::SeqCst) && (!is_stopping || signal == SIGHUP) {
                is_stopping = true;
            } else {
                crate::io::remove_unfinished_files(|| _ = signal_hook::low_level::emulate_default_handler(signal));
            }
        }
    };
    std::thread::Builder::new().spawn(handle).map(drop)
}

/// Makes the first signal set `should_stop` instead of ending the program. A second Ctrl-C ends it at once.
pub(super) fn stop_gracefully_on_signals(should_stop: &Arc<AtomicBool>) -> std::io::Result<()> {
    STOPS_GRACEFULLY.store(true, Ordering::SeqCst);
    for signal in [SIGINT, SIGTERM] {
        #[cfg(not(unix))]
        flag::register_conditional_shutdown(signal, 130, should_stop.clone())?;
        flag::register(signal, should_stop.clone())?;
    }
    #[cfg(unix)]
    if !is_ignored(SIGHUP) {
        flag::register(SIGHUP, should_stop.clone())?;
    }
    Ok(())
}

/// Whether the program was started with this signal ignored, as under `nohup`, which a handler would undo. Only Linux
/// reveals that, so elsewhere SIGHUP is assumed to be ignored.
#[cfg(unix)]
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.map_or(signal == SIGHUP, |mask| mask >> (signal - 1) & 1 == 1)
}
