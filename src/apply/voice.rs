//! How a job tells its user what it did, and where it fell short.

use std::cell::RefCell;

use crate::solve::{Report, Status};

/// Where the user is, which decides how an option is spelled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interface {
    CommandLine,
    Python,
}

/// How much a remark matters.
#[derive(Clone, Copy, Debug)]
pub enum Gravity {
    /// What was done, in a line.
    Summary,
    /// Something to know.
    Note,
    /// A reason to doubt the result.
    Warning,
    /// A warning that a solve fell short, with the worst one's report.
    Shortfall(Report),
}

/// Hears the share of the work that is done.
pub type Watcher<'a> = &'a (dyn Fn(f64) + Sync);

#[derive(Clone, Copy)]
pub struct Voice<'a> {
    pub interface: Interface,
    pub say: &'a dyn Fn(Gravity, String),
}

/// A result, and the remarks on it that have not been made yet.
pub(super) struct HeldBack<R>(R, Vec<(Gravity, String)>);

impl Voice<'_> {
    /// For work on another thread, whose remarks must still come in order.
    pub(super) fn held_back<R>(interface: Interface, work: impl FnOnce(Voice<'_>) -> R) -> HeldBack<R> {
        let remarks = RefCell::new(Vec::new());
        let result = work(Voice { interface, say: &|gravity, text| remarks.borrow_mut().push((gravity, text)) });
        HeldBack(result, remarks.into_inner())
    }

    pub(super) fn release<R>(self, HeldBack(result, remarks): HeldBack<R>) -> R {
        remarks.into_iter().for_each(|(gravity, text)| (self.say)(gravity, text));
        result
    }

    pub(super) fn note(self, text: String) {
        (self.say)(Gravity::Note, text);
    }

    pub(super) fn warn(self, text: String) {
        (self.say)(Gravity::Warning, text);
    }

    /// The user's name for the option that has this flag.
    pub(super) fn option(self, flag: &str) -> String {
        match self.interface {
            Interface::CommandLine => format!("--{flag}"),
            Interface::Python if flag == "lambda" => "`lam`".into(),
            Interface::Python => format!("`{}`", flag.replace('-', "_")),
        }
    }

    /// The same with a value, as it would be typed.
    pub(super) fn setting(self, flag: &str, value: &str) -> String {
        let is_bare = value.chars().all(|c| c.is_alphanumeric() || "_-+.,".contains(c));
        match self.interface {
            Interface::CommandLine if is_bare => format!("--{flag} {value}"),
            Interface::CommandLine => format!("--{flag} '{}'", value.replace('\'', "'\\''")),
            Interface::Python if value == "none" => format!("`{flag}=False`"),
            Interface::Python if value.parse::<f64>().is_ok() => format!("`{flag}={value}`"),
            Interface::Python if flag == "lambda" => format!("`lam={value:?}`"),
            Interface::Python => format!("`{flag}={value:?}`"),
        }
    }

    /// The same for one that is only turned on.
    pub(super) fn switch(self, flag: &str) -> String {
        match self.interface {
            Interface::CommandLine => format!("--{flag}"),
            Interface::Python => format!("`{flag}=True`"),
        }
    }

    /// One warning for each way in which solves fell short, since each has its own remedy.
    pub(super) fn warn_of_shortfalls(self, reports: &[Report], remedy: impl Fn(Report) -> String) {
        const CAUSES: [(Status, &str); 3] = [
            (Status::IterationLimit, "within the limit on iterations"),
            (Status::Stalled, "but stalled on rounding errors, which more iterations do not cure"),
            (Status::InnerLimit, "in a solve within the gradient, which is therefore inexact"),
        ];
        for (status, cause) in CAUSES {
            let short = reports.iter().filter(|report| report.status == status);
            let Some(&worst) = short.clone().max_by(|a, b| a.relative_gap().total_cmp(&b.relative_gap())) else {
                continue;
            };
            let text = format!(
                "{} of {} signals did not converge {cause}; the worst stopped after {} iterations at a duality gap of {:.2e}, or {:.1e} of its objective. {}",
                short.count(),
                reports.len(),
                worst.iterations,
                worst.gap,
                worst.relative_gap(),
                remedy(worst)
            );
            (self.say)(Gravity::Shortfall(worst), text);
        }
    }
}
