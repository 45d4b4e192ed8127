//! Reporting how much of a job is done.

use std::sync::atomic::{AtomicU64, Ordering};

/// A callback that is told the fraction of the work that is done, from any thread.
pub type Progress<'a> = &'a (dyn Fn(f64) + Sync);

/// Divides a job's progress among equal parts, which may run at the same time.
pub(crate) struct SplitProgress<'a> {
    parts: usize,
    /// The work that is done, in billionths of a part.
    done: AtomicU64,
    progress: Progress<'a>,
}

impl<'a> SplitProgress<'a> {
    pub fn new(parts: usize, progress: Progress<'a>) -> Self {
        Self { parts, done: AtomicU64::new(0), progress }
    }

    /// The callback for one part.
    pub fn part(&self) -> impl Fn(f64) + Sync {
        let done_of_part = AtomicU64::new(0);
        move |fraction| {
            let now = (fraction * 1e9) as u64;
            let increase = now.saturating_sub(done_of_part.fetch_max(now, Ordering::Relaxed));
            let done = self.done.fetch_add(increase, Ordering::Relaxed) + increase;
            (self.progress)(done as f64 / 1e9 / self.parts as f64);
        }
    }
}
