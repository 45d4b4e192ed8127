//! Turning Ctrl-C and its like into a request to stop.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Sets `requested` at the first such signal. A second Ctrl-C does not wait.
pub(super) fn listen(requested: &Arc<AtomicBool>) -> std::io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, 130, requested.clone())?;
        flag::register(signal, requested.clone())?;
    }
    #[cfg(target_os = "linux")]
    if is_heeded(signal_hook::consts::SIGHUP) {
        flag::register(signal_hook::consts::SIGHUP, requested.clone())?;
    }
    Ok(())
}

/// False under `nohup`, whose order to ignore the signal a handler would undo.
#[cfg(target_os = "linux")]
fn is_heeded(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask >> (signal - 1) & 1 == 0)
}
