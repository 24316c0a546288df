//! Threads and cancellation.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::{Error, Result};

/// A flag that another thread raises to end a long call early.
#[derive(Debug, Default)]
pub struct Stop(AtomicBool);

impl Stop {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

/// The threads at hand: those of the rayon pool the caller is in, or else one.
///
/// The core never starts rayon's global pool, which would hang in a forked process.
pub(crate) fn threads() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

/// Hands `tasks` out in order to at most `workers` threads, each with scratch space from `init`.
pub(crate) fn for_each<T: Send, W>(
    tasks: impl ExactSizeIterator<Item = T> + Send,
    workers: usize,
    init: impl Fn() -> Result<W> + Sync,
    work: impl Fn(&mut W, T) -> Result<()> + Sync,
) -> Result<()> {
    let workers = workers.min(threads()).min(tasks.len());
    let shared = Mutex::new((tasks, Ok(())));
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    let next = || {
        let (tasks, outcome) = &mut *lock();
        outcome.as_ref().ok().and_then(|()| tasks.next())
    };
    let drain = || {
        let outcome = init().and_then(|mut scratch| {
            std::iter::from_fn(next).try_for_each(|task| work(&mut scratch, task))
        });
        if outcome.is_err() {
            lock().1 = outcome;
        }
    };
    match workers {
        0 => {}
        1 => drain(),
        _ => rayon::scope(|scope| {
            (1..workers).for_each(|_| scope.spawn(|_| drain()));
            drain();
        }),
    }
    lock().1.clone()
}
