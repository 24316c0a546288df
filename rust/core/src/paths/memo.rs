//! What a search remembers, so that it neither solves a row nor makes a node twice.
//!
//! Hashes only find candidates. Whole keys are always compared.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::block::{FIRST_NODE, Node, ZERO};
use super::{bits, too_large};
use crate::Result;
use crate::error::reserve;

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

    #[inline(always)]
    fn find(&self, tag: u32, matches: impl Fn(usize) -> bool) -> Option<u32> {
        for &(own, index) in self.0.iter_hash(Self::spread(tag)) {
            if own == tag && matches(index as usize) {
                return Some(index);
            }
        }
        None
    }

    #[inline]
    fn insert(&mut self, tag: u32, index: u32) -> Result<()> {
        let hash = |own: &(u32, u32)| Self::spread(own.0);
        self.0.try_reserve(1, hash).map_err(|_| too_large())?;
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
    #[inline(always)]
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
        if number >= 1 << 30 {
            return Err(too_large());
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

/// A value that is still to be found.
#[derive(Clone, Copy)]
pub(super) struct Open {
    place: u32,
    tag: u32,
}

/// Words of an entry before its key: the key's `left` and length, the budget and cost, and the
/// rest of the value.
const HEADER: usize = 3;
/// Words in a page of entries. Pages never move, so a memo grows without copying.
const PAGE: usize = 1 << 13;

fn pack(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn unpack(word: u64) -> (u32, u32) {
    ((word >> 32) as u32, word as u32)
}

/// Values of rows. One holds for budgets down to its cost, and for all higher ones if it is not cut.
#[derive(Default)]
pub(super) struct Memo {
    /// An entry lies beside its key, so that both come with one fetch. A long one has its own page.
    pages: Vec<Vec<u64>>,
    words: usize,
    index: Index,
}

impl Memo {
    /// The value, or else an entry to [`close`](Self::close) once it is known.
    #[inline(always)]
    pub fn find(&mut self, key: Key, budget: u32) -> Result<std::result::Result<Value, Open>> {
        let Key { flips, clashes, left, hash } = key;
        let mix = |hash: u64, word: &u64| {
            (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32)
        };
        let (tag, length) = (clashes.iter().fold(hash, mix) as u32, flips.len() + clashes.len());
        let shape = pack(left, length as u32);
        let serves = |place: usize| {
            let (header, key) = self.entry(place).split_at(HEADER);
            let (value, most) = (Self::value(header), unpack(header[1]).0);
            header[0] == shape
                && value.cost <= budget
                && (budget <= most || !value.is_cut)
                && bits::starts_with(key, flips)
                && bits::starts_with(&key[flips.len()..], clashes)
        };
        if let Some(place) = self.index.find(tag, serves) {
            return Ok(Ok(Self::value(self.entry(place as usize))));
        }
        if self.pages.last().is_none_or(|page| page.len() + HEADER + length > PAGE) {
            self.add_page(PAGE.max(HEADER + length))?;
        }
        let last = self.pages.len() - 1;
        let page = &mut self.pages[last];
        let place = (last * PAGE + page.len()) as u32;
        page.extend([shape, pack(budget, 0), 0]);
        flips.iter().for_each(|&word| page.push(word));
        clashes.iter().for_each(|&word| page.push(word));
        Ok(Err(Open { place, tag }))
    }

    #[inline(always)]
    pub fn close(&mut self, Open { place, tag }: Open, value: Value) -> Result<()> {
        let header = &mut self.pages[place as usize / PAGE][place as usize % PAGE..][..HEADER];
        header[1] |= u64::from(value.cost);
        header[2] = pack(value.node, u32::from(value.phase) << 1 | u32::from(value.is_cut));
        self.index.insert(tag, place)
    }

    #[inline(always)]
    fn entry(&self, place: usize) -> &[u64] {
        &self.pages[place / PAGE][place % PAGE..]
    }

    #[inline(always)]
    fn value(header: &[u64]) -> Value {
        let ((_, cost), (node, flags)) = (unpack(header[1]), unpack(header[2]));
        Value { node, cost, phase: (flags >> 1) as u8, is_cut: flags & 1 == 1 }
    }

    #[cold]
    fn add_page(&mut self, words: usize) -> Result<()> {
        if self.pages.len() >= u32::MAX as usize / PAGE {
            return Err(too_large());
        }
        let mut page = Vec::new();
        reserve(&mut page, words)?;
        self.pages.push(page);
        self.words += words;
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        8 * self.words + self.index.bytes()
    }
}
