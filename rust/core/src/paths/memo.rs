//! What a search remembers, so that it neither solves a row nor makes a node twice.
//!
//! Hashes only find candidates. Whole keys are always compared.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::block::{FIRST_NODE, Node, ZERO};
use crate::error::reserve;
use crate::{Error, Result};

/// i^phase times a node.
#[derive(Debug, Clone, Copy)]
pub(super) struct Value {
    pub node: u32,
    /// The cost of its dearest path.
    pub cost: u32,
    pub phase: u8,
    /// Whether a path may have been left out for its cost.
    pub is_cut: bool,
}

impl Value {
    pub const fn leaf(node: u32, is_cut: bool) -> Self {
        Self { node, cost: 0, phase: 0, is_cut }
    }
}

/// Indices by 32 bits of a hash, so that the table grows without a look at any key.
#[derive(Default)]
struct Index(HashTable<(u32, u32)>);

impl Index {
    #[inline]
    fn spread(tag: u32) -> u64 {
        u64::from(tag).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    #[inline]
    fn find(&self, tag: u32, matches: impl Fn(usize) -> bool) -> Option<u32> {
        let found = self.0.find(Self::spread(tag), |own| own.0 == tag && matches(own.1 as usize));
        found.map(|own| own.1)
    }

    #[inline]
    fn insert(&mut self, tag: u32, index: u32) -> Result<()> {
        let hash = |own: &(u32, u32)| Self::spread(own.0);
        if index >= 1 << 30 || self.0.try_reserve(1, hash).is_err() {
            return Err(Error::TooLarge("the paths do not fit in memory".into()));
        }
        self.0.insert_unique(Self::spread(tag), (tag, index), hash);
        Ok(())
    }

    /// A table that grows holds its old and its new entries for a moment.
    fn bytes(&self) -> usize {
        16 * self.0.capacity()
    }
}

/// Distinct nodes, children before their parents.
#[derive(Default)]
pub(super) struct Nodes {
    pub list: Vec<Node>,
    /// For each node, the first to have it as its newer child. Only later ones need the index.
    first_parent: Vec<u32>,
    index: Index,
}

impl Nodes {
    /// The number of this node, which is added if it is new.
    #[inline]
    pub fn number(&mut self, node: Node) -> Result<u32> {
        let (number, [cosine, sine]) = (FIRST_NODE + self.list.len() as u32, node.children());
        let is_same = |known: usize| self.list[known - FIRST_NODE as usize] == node;
        let newer = cosine.max(sine).wrapping_sub(FIRST_NODE as usize);
        match self.first_parent.get_mut(newer) {
            Some(parent) if *parent == ZERO => *parent = number,
            Some(parent) if is_same(*parent as usize) => return Ok(*parent),
            _ => {
                let tag = FxBuildHasher.hash_one(node) as u32;
                if let Some(known) = self.index.find(tag, is_same) {
                    return Ok(known);
                }
                self.index.insert(tag, number)?;
            }
        }
        reserve(&mut self.list, 1)?;
        reserve(&mut self.first_parent, 1)?;
        self.list.push(node);
        self.first_parent.push(ZERO);
        Ok(number)
    }

    pub fn bytes(&self) -> usize {
        16 * self.list.capacity() + self.index.bytes()
    }
}

/// A row's X part, and the words of its clashes from the first to the last that is not zero.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    pub flips: &'a [u64],
    pub clashes: &'a [u64],
    /// One more than the last clash, which says where those words lie.
    pub left: u32,
    pub hash: u64,
}

struct Entry {
    start: usize,
    length: u32,
    left: u32,
    tag: u32,
    budget: u32,
    value: Value,
}

/// Values of rows. One holds for budgets down to its cost, and for all higher ones if it is not cut.
#[derive(Default)]
pub(super) struct Memo {
    entries: Vec<Entry>,
    words: Vec<u64>,
    index: Index,
}

impl Memo {
    /// The value, or else an entry to [`close`](Self::close) once it is known.
    #[inline]
    pub fn find(&mut self, key: Key, budget: u32) -> Result<std::result::Result<Value, u32>> {
        let Key { flips, clashes, left, hash } = key;
        let mix = |hash: u64, word: &u64| {
            (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32)
        };
        let (tag, length) = (clashes.iter().fold(hash, mix) as u32, flips.len() + clashes.len());
        let serves = |index: usize| {
            let entry = &self.entries[index];
            (entry.left, entry.length as usize) == (left, length)
                && entry.value.cost <= budget
                && (budget <= entry.budget || !entry.value.is_cut)
                && self.words[entry.start..][..length].iter().eq(flips.iter().chain(clashes))
        };
        if let Some(index) = self.index.find(tag, serves) {
            return Ok(Ok(self.entries[index as usize].value));
        }
        reserve(&mut self.entries, 1)?;
        reserve(&mut self.words, length)?;
        let (start, value) = (self.words.len(), Value::leaf(ZERO, true));
        self.entries.push(Entry { start, length: length as u32, left, tag, budget, value });
        flips.iter().chain(clashes).for_each(|&word| self.words.push(word));
        Ok(Err(self.entries.len() as u32 - 1))
    }

    #[inline]
    pub fn close(&mut self, entry: u32, value: Value) -> Result<()> {
        self.entries[entry as usize].value = value;
        self.index.insert(self.entries[entry as usize].tag, entry)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Entry>() * self.entries.capacity()
            + 8 * self.words.capacity()
            + self.index.bytes()
    }
}
