//! What Ctrl-C and its like do: they end the program without leaving a half-written file, or ask training to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Whether the first signal is a request to stop, which the program answers in its own time.
static STOPS_ITSELF: AtomicBool = AtomicBool::new(false);

/// Lets a signal remove the files that are being written before it ends the program.
#[cfg(unix)]
pub(super) fn clean_up_on_signals() -> std::io::Result<()> {
    use signal_hook::consts::SIGHUP;
    let heeded = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| is_heeded(signal));
    let mut signals = signal_hook::iterator::Signals::new(heeded)?;
    let handle = move || {
        let mut has_asked = false;
        for signal in signals.forever() {
            // A terminal that closes may hang up twice, which is not a user's second Ctrl-C.
            if STOPS_ITSELF.load(Ordering::SeqCst) && (!has_asked || signal == SIGHUP) {
                has_asked = true;
            } else {
                crate::io::remove_unfinished_files(|| _ = signal_hook::low_level::emulate_default_handler(signal));
            }
        }
    };
    std::thread::Builder::new().spawn(handle).map(drop)
}

/// Sets `requested` at the first such signal, in place of ending the program. A second Ctrl-C does not wait.
pub(super) fn listen(requested: &Arc<AtomicBool>) -> std::io::Result<()> {
    STOPS_ITSELF.store(true, Ordering::SeqCst);
    for signal in [SIGINT, SIGTERM] {
        #[cfg(not(unix))]
        flag::register_conditional_shutdown(signal, 130, requested.clone())?;
        flag::register(signal, requested.clone())?;
    }
    #[cfg(unix)]
    if is_heeded(signal_hook::consts::SIGHUP) {
        flag::register(signal_hook::consts::SIGHUP, requested.clone())?;
    }
    Ok(())
}

/// False for a signal that the program was started to ignore, as under `nohup`, since a handler would undo that. Only
/// Linux tells, so elsewhere a hang-up is left alone.
#[cfg(unix)]
fn is_heeded(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.map_or(signal != signal_hook::consts::SIGHUP, |mask| mask >> (signal - 1) & 1 == 0)
}
