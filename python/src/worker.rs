//! Running Rust work without the GIL, while Python still answers Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cosparse::frontend::{Interface, Reporter};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::feedback::{exception, pass_on};

/// The pool, and the process that made it: a forked child has its parent's pool but not its threads.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

fn pool() -> PyResult<Arc<ThreadPool>> {
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = slot.as_ref().filter(|(process, _)| *process == std::process::id()) {
        return Ok(pool.clone());
    }
    // A panic shows as a closed channel, in place of aborting the interpreter.
    let built = ThreadPoolBuilder::new().panic_handler(drop).build();
    let pool = Arc::new(built.map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    std::mem::forget(slot.replace((std::process::id(), pool.clone())));
    Ok(pool)
}

/// Tells a training loop whether to go on.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn flow(&self) -> std::ops::ControlFlow<()> {
        if self.0.load(Ordering::Relaxed) {
            std::ops::ControlFlow::Break(())
        } else {
            std::ops::ControlFlow::Continue(())
        }
    }
}

/// On Ctrl-C this returns at once. Training stops at its next step; a single solve runs out in the
/// background, on a pool that later calls no longer wait for.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Interrupt) -> cosparse::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    let interrupted = Arc::new(AtomicBool::new(false));
    let interrupt = Interrupt(interrupted.clone());
    pool()?.spawn(move || drop(sender.send(work(interrupt))));
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(Duration::from_millis(50))) {
            Ok(result) => return result.map_err(exception),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("cosparse failed inside; please report this"));
            }
            Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| {
                interrupted.store(true, Ordering::Relaxed);
                *POOL.lock().unwrap_or_else(PoisonError::into_inner) = None;
            })?,
        }
    }
}

/// As [`run`], for work that has something to say. Python hears it afterwards, on the caller's thread.
pub fn run_with_diagnostics<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Interrupt, Reporter<'_>) -> cosparse::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (result, diagnostics) =
        run(py, |interrupt| Ok(Reporter::collect(Interface::Python, |reporter| work(interrupt, reporter))))?;
    pass_on(py, diagnostics)?;
    result.map_err(exception)
}
