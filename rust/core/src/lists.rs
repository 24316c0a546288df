//! Ragged lists of indices, stored like the pattern of a CSR matrix.

use std::ops::Range;

use crate::error::{filled, reserve};
use crate::{Result, ensure};

/// A sequence of lists of indices.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lists {
    starts: Vec<usize>,
    items: Vec<u32>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl Lists {
    /// Checks that `starts` rises from 0 to the number of items.
    pub fn new(starts: Vec<usize>, items: Vec<u32>) -> Result<Self> {
        ensure!(
            starts.first() == Some(&0) && starts.last() == Some(&items.len()) && starts.is_sorted(),
            "list offsets must rise from 0 to {}",
            items.len()
        );
        Ok(Self { starts, items })
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where one list lies among all items.
    #[inline]
    pub fn span(&self, index: usize) -> Range<usize> {
        self.starts[index]..self.starts[index + 1]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u32] {
        &self.items[self.span(index)]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn items(&self) -> &[u32] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [u32] {
        &mut self.items
    }

    #[inline]
    pub fn push(&mut self, list: &[u32]) -> Result<()> {
        reserve(&mut self.items, list.len())?;
        reserve(&mut self.starts, 1)?;
        // Lists are short, and a call to memcpy would cost more than this loop.
        list.iter().for_each(|&item| self.items.push(item));
        self.starts.push(self.items.len());
        Ok(())
    }

    /// Checks that every list rises strictly and stays below `bound`.
    pub fn check_sets(&self, bound: usize, what: &str) -> Result<()> {
        for list in self.iter() {
            ensure!(
                list.is_sorted_by(|a, b| a < b)
                    && list.last().is_none_or(|&i| (i as usize) < bound),
                "each of the {what} must list increasing indices below {bound}"
            );
        }
        Ok(())
    }

    /// For each index below `bound`, the lists that hold it, in increasing order.
    pub(crate) fn transposed(&self, bound: usize) -> Result<Self> {
        let (mut starts, mut items) = (filled(0, bound + 1)?, filled(0, self.items.len())?);
        self.items.iter().for_each(|&item| starts[item as usize] += 1);
        (1..=bound).for_each(|index| starts[index] += starts[index - 1]);
        for list in (0..self.len()).rev() {
            for &item in self.get(list) {
                starts[item as usize] -= 1;
                items[starts[item as usize]] = list as u32;
            }
        }
        Ok(Self { starts, items })
    }

    pub fn into_parts(self) -> (Vec<usize>, Vec<u32>) {
        (self.starts, self.items)
    }
}
