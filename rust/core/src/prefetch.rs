//! Asks for memory a little at a time, while other work hides the wait.

use bytemuck::Pod;

/// The bytes of a cache line.
pub(crate) const LINE: usize = 64;

/// Memory that will be needed next, and has not been asked for yet.
#[derive(Default)]
pub(crate) struct Ahead<'a> {
    rest: &'a [u8],
    lines_a_step: usize,
}

impl<'a> Ahead<'a> {
    /// All of `items` is asked for within so many steps.
    #[inline(always)]
    pub fn new<T: Pod>(items: &'a [T], steps: usize) -> Self {
        let rest = bytemuck::cast_slice(items);
        Self { rest, lines_a_step: rest.len().div_ceil(LINE * steps.max(1)) }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        let (now, rest) = self.rest.split_at(self.rest.len().min(LINE * self.lines_a_step));
        now.iter().step_by(LINE).for_each(prefetch);
        self.rest = rest;
    }
}

#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn prefetch<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(std::ptr::from_ref(item).cast());
    }
}
