//! Errors, warnings and notes, handed to the Python half's `_feedback`.

use std::cell::RefCell;

use cosparse::Report;
use cosparse::apply::{Gravity, Interface, Voice};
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

type Remarks = Vec<(Gravity, String)>;

pub fn hear<T>(work: impl FnOnce(Voice<'_>) -> T) -> (T, Remarks) {
    let remarks = RefCell::new(Vec::new());
    let say = |gravity, text| remarks.borrow_mut().push((gravity, text));
    (work(Voice { interface: Interface::Python, say: &say }), remarks.into_inner())
}

pub fn pass_on(py: Python<'_>, remarks: Remarks) -> PyResult<()> {
    let module = py.import(MODULE)?;
    for (gravity, text) in remarks {
        match gravity {
            Gravity::Summary | Gravity::Note => module.call_method1("note", (text,)),
            Gravity::Warning => module.call_method1("warn", (text,)),
            Gravity::Shortfall(report) => module.call_method1("warn", (text, fields(report))),
        }?;
    }
    Ok(())
}
