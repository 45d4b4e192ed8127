//! The progress of equal parts of a job, which may run at once.

use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) struct Tally<'a> {
    parts: usize,
    /// In billionths of a part.
    done: AtomicU64,
    tell: &'a (dyn Fn(f64) + Sync),
}

impl<'a> Tally<'a> {
    pub fn new(parts: usize, tell: &'a (dyn Fn(f64) + Sync)) -> Self {
        Self { parts, done: AtomicU64::new(0), tell }
    }

    /// What hears one part's share.
    pub fn part(&self) -> impl Fn(f64) + Sync {
        let own = AtomicU64::new(0);
        move |share| {
            let now = (share * 1e9) as u64;
            let gain = now.saturating_sub(own.fetch_max(now, Ordering::Relaxed));
            (self.tell)((self.done.fetch_add(gain, Ordering::Relaxed) + gain) as f64 / 1e9 / self.parts as f64);
        }
    }
}
