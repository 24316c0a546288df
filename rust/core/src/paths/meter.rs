//! The memory that all threads of a build hold together, and how far they have come.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crate::{Error, Result};

#[derive(Debug)]
pub struct Meter {
    pub(super) limit: usize,
    bytes: AtomicUsize,
    peak: AtomicUsize,
    terms: AtomicUsize,
    /// Once one block has failed, the others need not go on with the memory that it frees.
    has_failed: AtomicBool,
}

impl Meter {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            bytes: AtomicUsize::new(0),
            peak: AtomicUsize::new(0),
            terms: AtomicUsize::new(0),
            has_failed: AtomicBool::new(false),
        }
    }

    /// The terms finished, and the bytes in use.
    pub fn read(&self) -> (usize, usize) {
        (self.terms.load(Relaxed), self.bytes.load(Relaxed))
    }

    pub(super) fn finish(&self, terms: usize) {
        self.terms.fetch_add(terms, Relaxed);
    }

    /// The most bytes that any one block has held.
    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    pub(super) fn fail(&self) {
        self.has_failed.store(true, Relaxed);
    }

    pub(super) fn account(&self) -> Account<'_> {
        Account { meter: self, bytes: 0 }
    }
}

/// One holder's share of the bytes. They are given back when it is dropped.
pub(super) struct Account<'a> {
    meter: &'a Meter,
    bytes: usize,
}

impl Account<'_> {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The bytes count as taken even if they pass the limit.
    pub fn set(&mut self, bytes: usize) -> Result<()> {
        let change = bytes.wrapping_sub(std::mem::replace(&mut self.bytes, bytes));
        self.meter.peak.fetch_max(bytes, Relaxed);
        if self.meter.bytes.fetch_add(change, Relaxed).wrapping_add(change) > self.meter.limit
            || self.meter.has_failed.load(Relaxed)
        {
            let limit = self.meter.limit;
            return Err(Error::TooLarge(format!("the paths need more than {limit} bytes")));
        }
        Ok(())
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.meter.bytes.fetch_sub(self.bytes, Relaxed);
    }
}
