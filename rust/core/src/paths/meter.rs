//! The memory that all threads of a build hold together, and how far they have come.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{Error, Result};

#[derive(Debug)]
pub struct Meter {
    limit: usize,
    bytes: AtomicUsize,
    terms: AtomicUsize,
}

impl Meter {
    pub fn new(limit: usize) -> Self {
        Self { limit, bytes: AtomicUsize::new(0), terms: AtomicUsize::new(0) }
    }

    /// The terms finished, and the bytes in use.
    pub fn read(&self) -> (usize, usize) {
        (self.terms.load(Relaxed), self.bytes.load(Relaxed))
    }

    pub(super) fn finish(&self, terms: usize) {
        self.terms.fetch_add(terms, Relaxed);
    }

    /// The bytes count as taken even if they pass the limit.
    pub(super) fn take(&self, bytes: usize) -> Result<()> {
        if self.bytes.fetch_add(bytes, Relaxed).saturating_add(bytes) > self.limit {
            return Err(Error::TooLarge(format!("the paths need more than {} bytes", self.limit)));
        }
        Ok(())
    }

    pub(super) fn give_back(&self, bytes: usize) {
        self.bytes.fetch_sub(bytes, Relaxed);
    }
}
