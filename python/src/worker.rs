//! Running Rust work without the GIL, while Python still answers Ctrl-C, and passing its diagnostics on to Python.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cosparse::frontend::{Diagnostic, Interface, Reporter, Severity};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::convert::{exception, report_fields};

/// The time between checks for Ctrl-C, which is too short for a person to notice.
const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// The thread pool, with the id of the process that made it: a forked child has its parent's pool but not its threads.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

fn pool() -> PyResult<Arc<ThreadPool>> {
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = slot.as_ref().filter(|(process, _)| *process == std::process::id()) {
        return Ok(pool.clone());
    }
    // With a handler, a panic shows as a closed channel and does not abort the interpreter.
    let built = ThreadPoolBuilder::new().panic_handler(drop).build();
    let pool = Arc::new(built.map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    // A parent's pool is leaked, because dropping it would signal threads that this process does not have.
    std::mem::forget(slot.replace((std::process::id(), pool.clone())));
    Ok(pool)
}

/// Tells a training loop whether Ctrl-C has been pressed.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn flow(&self) -> ControlFlow<()> {
        if self.0.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Runs work on the pool, and then passes its diagnostics to Python on the caller's thread.
///
/// On Ctrl-C this returns at once. Training stops at its next step, but a single solve runs to its end in the
/// background, so later calls get a new pool.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Interrupt, Reporter<'_>) -> cosparse::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    let is_interrupted = Arc::new(AtomicBool::new(false));
    let interrupt = Interrupt(is_interrupted.clone());
    pool()?
        .spawn(move || drop(sender.send(Reporter::collect(Interface::Python, |reporter| work(interrupt, reporter)))));
    loop {
        // A receiver is not `Sync`, so only a mutable reference to it can be used without the GIL.
        let receiver = &mut receiver;
        match py.detach(move || receiver.recv_timeout(SIGNAL_CHECK_INTERVAL)) {
            Ok((result, diagnostics)) => return report(py, diagnostics).and(result.map_err(exception)),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("cosparse failed inside; please report this"));
            }
            Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| {
                is_interrupted.store(true, Ordering::Relaxed);
                *POOL.lock().unwrap_or_else(PoisonError::into_inner) = None;
            })?,
        }
    }
}

/// Passes each diagnostic to Python, as a warning or as a line of its log.
pub fn report(py: Python<'_>, diagnostics: Vec<Diagnostic>) -> PyResult<()> {
    for diagnostic in diagnostics {
        let feedback = py.import("cosparse._feedback")?;
        let text = diagnostic.message(Interface::Python);
        if diagnostic.severity() == Severity::Warning {
            feedback.call_method1("warn", (text, diagnostic.unconverged_report().map(report_fields)))?;
        } else {
            feedback.call_method1("note", (text,))?;
        }
    }
    Ok(())
}
