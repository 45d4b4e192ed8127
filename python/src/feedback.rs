//! Errors, warnings and notes, handed to the Python half's `_feedback`.

use cosparse::Report;
use cosparse::frontend::{Diagnostic, Interface, Severity};
use pyo3::prelude::*;

const MODULE: &str = "cosparse._feedback";

pyo3::import_exception!(cosparse._feedback, Error);

pub fn exception(error: cosparse::Error) -> PyErr {
    Error::new_err((error.to_string(), error.kind().name()))
}

/// The fields of Python's `Report`.
pub type ReportFields = (&'static str, usize, f64);

pub fn fields(report: Report) -> ReportFields {
    (report.status.name(), report.iterations, report.relative_gap())
}

/// Hands each diagnostic to Python, as a warning or as a line of its log.
pub fn pass_on(py: Python<'_>, diagnostics: Vec<Diagnostic>) -> PyResult<()> {
    let module = py.import(MODULE)?;
    for diagnostic in diagnostics {
        let text = diagnostic.message(Interface::Python);
        match (diagnostic.severity(), diagnostic.unconverged_report()) {
            (Severity::Summary | Severity::Note, _) => module.call_method1("note", (text,)),
            (Severity::Warning, None) => module.call_method1("warn", (text,)),
            (Severity::Warning, Some(report)) => module.call_method1("warn", (text, fields(report))),
        }?;
    }
    Ok(())
}
