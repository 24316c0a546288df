//! Working space that a thread keeps between calls. Paging in a new one takes as long as the values
//! of a few points.

use std::cell::Cell;

use crate::simd::Aligned;

/// Bytes that a thread may keep.
const MOST_KEPT: usize = 1 << 25;

thread_local! {
    static KEPT: Cell<[Aligned; 4]> = Cell::default();
}

/// A few buffers, with whatever they last held.
pub(crate) struct Scratch(pub [Aligned; 4]);

impl Scratch {
    pub fn of_this_thread() -> Self {
        Self(KEPT.take())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if self.0.iter().map(|part| size_of_val(part.view::<f64>())).sum::<usize>() <= MOST_KEPT {
            KEPT.set(std::mem::take(&mut self.0));
        }
    }
}
