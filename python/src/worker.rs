//! Running Rust work without the GIL, while Python still answers Ctrl-C, and passing its diagnostics on to Python.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cosparse::frontend::{Diagnostic, Interface, Reporter, Severity};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::convert::{exception, report_fields};

/// The time between checks for Ctrl-C, which is too short for a person to notice.
const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// The time after which work that waits for Python's answer looks for other work in the pool.
const ANSWER_CHECK_INTERVAL: Duration = Duration::from_millis(1);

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

/// A function for the caller's thread, which returns whether the work should stop.
type Question = Box<dyn FnOnce(Python<'_>) -> PyResult<bool> + Send>;

/// What the work sends to the caller's thread.
enum Message<T> {
    Ask(Question, Sender<bool>),
    Done(cosparse::Result<T>, Vec<Diagnostic>),
}

/// The link from some work to the Python thread that waits for it.
pub struct Caller {
    is_interrupted: Arc<AtomicBool>,
    send: Box<dyn Fn(Question, Sender<bool>) + Send + Sync>,
}

impl Caller {
    /// Breaks after Ctrl-C, or an exception in a question.
    pub fn flow(&self) -> ControlFlow<()> {
        if self.is_interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Runs a function on the caller's thread, as Python's libraries for plots need, and breaks if it returns true or fails.
    pub fn ask(&self, question: impl FnOnce(Python<'_>) -> PyResult<bool> + Send + 'static) -> ControlFlow<()> {
        let (sender, answer) = channel();
        (self.send)(Box::new(question), sender);
        loop {
            match answer.recv_timeout(ANSWER_CHECK_INTERVAL) {
                Ok(false) => return ControlFlow::Continue(()),
                Ok(true) | Err(RecvTimeoutError::Disconnected) => return ControlFlow::Break(()),
                // The function may call this package, and would wait for ever if the pool's only thread just waited too.
                Err(RecvTimeoutError::Timeout) => _ = rayon::yield_now(),
            }
        }
    }
}

/// Runs work on the pool, and then passes its diagnostics to Python on the caller's thread.
///
/// On Ctrl-C this returns at once. Training stops at its next step, but a single solve runs to its end in the
/// background, so later calls get a new pool.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Caller, Reporter<'_>) -> cosparse::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    let is_interrupted = Arc::new(AtomicBool::new(false));
    let questions = sender.clone();
    let send = Box::new(move |question, answer| drop(questions.send(Message::Ask(question, answer))));
    let caller = Caller { is_interrupted: is_interrupted.clone(), send };
    pool()?.spawn(move || {
        let (result, diagnostics) = Reporter::collect(Interface::Python, |reporter| work(caller, reporter));
        drop(sender.send(Message::Done(result, diagnostics)));
    });
    let abandon = |_: &PyErr| {
        is_interrupted.store(true, Ordering::Relaxed);
        *POOL.lock().unwrap_or_else(PoisonError::into_inner) = None;
    };
    loop {
        // A receiver is not `Sync`, so only a mutable reference to it can be used without the GIL.
        let receiver = &mut receiver;
        match py.detach(move || receiver.recv_timeout(SIGNAL_CHECK_INTERVAL)) {
            Ok(Message::Done(result, diagnostics)) => return report(py, diagnostics).and(result.map_err(exception)),
            Ok(Message::Ask(question, answer)) => _ = answer.send(question(py).inspect_err(abandon)?),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("cosparse failed inside; please report this"));
            }
            Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(abandon)?,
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
