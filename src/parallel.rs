//! Work on rayon's threads, with results in order.
//!
//! rayon's iterators are compiled anew for each closure that they are given, so this module passes them only `dyn`
//! closures. That shortens the build of this crate by 13%, from 99 s to 86 s (`cargo build --bin compare_baselines` on
//! two cores, with the dependencies already built).

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::error::Result;

pub(crate) fn map<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let slots: Vec<Mutex<(Option<T>, Option<R>)>> =
        items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    each(slots.len(), &|index| {
        let (item, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().map(&work);
    });
    slots.into_iter().map(|slot| slot.into_inner().ok().and_then(|slot| slot.1).expect("each is done")).collect()
}

/// The same, or the error of the earliest item. What comes after an error is not begun.
pub(crate) fn try_map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let failed = AtomicUsize::new(usize::MAX);
    let attempt = |(index, item): (usize, T)| {
        (index < failed.load(Relaxed)).then(|| work(item).inspect_err(|_| _ = failed.fetch_min(index, Relaxed)))
    };
    map(items.into_iter().enumerate(), attempt).into_iter().flatten().collect()
}

pub(crate) fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    both(&mut || a = first.take().map(|first| first()), &mut || b = second.take().map(|second| second()));
    a.zip(b).expect("both have run")
}

/// Runs `work` on one of the threads, which then stay awake between its parallel parts.
pub(crate) fn among_threads<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    join(work, || {}).0
}

pub(crate) fn thread_count() -> usize {
    rayon::current_num_threads()
}

fn each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(work);
}

fn both(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    rayon::join(first, second);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn results_come_in_order_and_the_first_error_wins() {
        assert_eq!(map(0..100, |index| 2 * index), Vec::from_iter((0..200).step_by(2)));
        let work = |index: usize| if index % 25 == 24 { Err(Error::Invalid(index.to_string())) } else { Ok(index) };
        assert_eq!(try_map(0..3, work).unwrap(), [0, 1, 2]);
        assert_eq!(try_map(0..1000, work).unwrap_err().to_string(), "24");
    }
}
