//! Some of the products of a sweep, stored both by row and by column.
//!
//! Products are only ever added, so the second pass finds each where the first left it.

use super::steps::Condition;
use super::{Dropped, Lanes, PROBES, too_large};
use crate::Result;
use crate::error::{at_least, filled, reserve};
use crate::paths::bits;
use crate::prefetch::prefetch;

/// Words that the coefficients take, before the row.
pub(super) const HEAD: usize = size_of::<Lanes>() / 8;

/// A sine branch that was followed, from a product of this shard to one of the coupled shard.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub from: u32,
    /// Twice the place, plus one if the branch has a minus sign.
    to: u32,
    /// The upper halves of the bits of its coefficients, without that sign.
    rounded: [u16; PROBES],
}

impl Link {
    #[inline(always)]
    pub fn new(branch: &Branch, to: usize) -> Self {
        let rounded = branch.coefficients.map(|own| ((own.to_bits() + (1 << 15)) >> 16) as u16);
        Self { from: branch.from, to: 2 * to as u32 + u32::from(branch.is_negative), rounded }
    }

    /// They are good to 0.4%.
    #[inline(always)]
    pub fn coefficients(self) -> Lanes {
        self.rounded.map(|half| f32::from_bits(u32::from(half) << 16))
    }

    #[inline(always)]
    pub fn to(self) -> usize {
        self.to as usize / 2
    }

    #[inline(always)]
    pub fn sign(self) -> i32 {
        1 - 2 * (self.to & 1) as i32
    }
}

/// A sine branch on its way to the coupled shard.
#[derive(Clone, Copy, Default)]
pub(super) struct Branch {
    pub coefficients: Lanes,
    pub from: u32,
    pub is_negative: bool,
}

const EMPTY: u32 = u32::MAX;
/// The words of a set that are passed over together.
const STRETCH: usize = 8;

#[derive(Default)]
pub(super) struct Shard {
    /// The words of x, and of z, that it holds of each row.
    words: usize,
    /// For each product, its coefficients and then its row.
    pub records: Vec<u64>,
    /// For each column, `stride` words with a bit for each product.
    columns: Vec<u64>,
    stride: usize,
    len: usize,
    /// The products that still count.
    pub alive: Vec<u64>,
    /// For each rotation so far, how many products it had before, and the links that it sent.
    past: Vec<(usize, Vec<Link>)>,
    pub num_links: usize,
    pub num_visits: usize,
    pub dropped: Dropped,
    /// A hash table of (32 bits of a hash, place), at most half full.
    table: Vec<(u32, u32)>,
    /// Those that anticommute with the current generator, as a set and as a list.
    pub clashing: Vec<u64>,
    pub visits: Vec<u32>,
    /// Scratch space for those that anticommute with each test of a channel.
    outcomes: Vec<Vec<u64>>,
    /// Scratch space for the branches that it sends, and their rows.
    pub branches: Vec<Branch>,
    pub rows: Vec<u64>,
}

impl Shard {
    pub fn new(words: usize) -> Self {
        Self { words, table: vec![(0, EMPTY)], ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> usize {
        self.words
    }

    /// Makes the rows at least so long.
    pub fn widen(&mut self, words: usize) -> Result<()> {
        if words > self.words {
            let [old, new] = [self.words, words].map(|words| HEAD + 1 + 2 * words);
            let mut records = filled(0, 64 * self.alive.len() * new)?;
            records.truncate(self.len * new);
            for (record, before) in records.chunks_mut(new).zip(self.records.chunks(old)) {
                record[..old].copy_from_slice(before);
            }
            reserve(&mut self.columns, 128 * (words - self.words) * self.stride)?;
            self.columns.resize(128 * words * self.stride, 0);
            (self.records, self.words) = (records, words);
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        8 * (self.records.capacity()
            + self.columns.capacity()
            + self.table.capacity()
            + self.rows.capacity())
            + size_of::<Branch>() * self.branches.capacity()
            + size_of::<Link>() * self.num_links
            + size_of::<(usize, Vec<Link>)>() * self.past.capacity()
    }

    /// Frees what only the first pass needs.
    pub fn forget_rows(&mut self) {
        (self.records, self.table, self.branches, self.rows) = Default::default();
    }

    #[inline(always)]
    fn slot(&self, tag: u32) -> usize {
        tag as usize & (self.table.len() - 1)
    }

    /// Asks for the table's entry for a hash that is to come.
    #[inline(always)]
    pub fn fetch_entry(&self, hash: u64) {
        prefetch(&self.table[self.slot((hash >> 32) as u32)]);
    }

    /// Asks for the record that this entry names.
    #[inline(always)]
    pub fn fetch_record(&self, hash: u64, width: usize) {
        let place = self.table[self.slot((hash >> 32) as u32)].1 as usize;
        if let Some(last) = self.len.checked_sub(1) {
            prefetch(&self.records[place.min(last) * width]);
            prefetch(&self.records[place.min(last) * width + width - 1]);
        }
    }

    /// The place of a product. A new one has the coefficient 0. Records are `width` long.
    ///
    /// One that has ended is never asked for, as no later branch has its parity.
    #[inline(always)]
    pub fn find_or_add(&mut self, row: &[u64], width: usize) -> Result<usize> {
        let tag = (row[0] >> 32) as u32;
        let mut slot = self.slot(tag);
        while self.table[slot].1 != EMPTY {
            let (own, place) = (self.table[slot].0, self.table[slot].1 as usize);
            if own == tag && bits::starts_with(&self.records[place * width + HEAD..], row) {
                return Ok(place);
            }
            slot = self.slot(slot as u32 + 1);
        }
        self.table[slot] = (tag, self.len as u32);
        self.push(row)
    }

    #[inline(always)]
    fn push(&mut self, row: &[u64]) -> Result<usize> {
        let (word, bit) = (self.len / 64, 1 << (self.len % 64));
        if bit == 1 {
            self.make_room()?;
        }
        self.records.extend([0; HEAD]);
        self.records.extend_from_slice(row);
        for (index, mut rest) in row[1..].iter().copied().enumerate() {
            while rest != 0 {
                self.columns[(64 * index + rest.trailing_zeros() as usize) * self.stride + word] |=
                    bit;
                rest &= rest - 1;
            }
        }
        self.alive[word] |= bit;
        self.len += 1;
        Ok(self.len - 1)
    }

    /// For 64 more products.
    #[cold]
    fn make_room(&mut self) -> Result<()> {
        if self.len >= 1 << 30 {
            return Err(too_large());
        }
        reserve(&mut self.records, 64 * (HEAD + 1 + 2 * self.words))?;
        reserve(&mut self.alive, 1)?;
        self.alive.push(0);
        if 2 * (self.len + 65) > self.table.len() {
            let size = (3 * (self.len + 65)).next_power_of_two();
            for entry in std::mem::replace(&mut self.table, filled((0, EMPTY), size)?) {
                let mut slot = self.slot(entry.0);
                while entry.1 != EMPTY && self.table[slot].1 != EMPTY {
                    slot = self.slot(slot as u32 + 1);
                }
                if entry.1 != EMPTY {
                    self.table[slot] = entry;
                }
            }
        }
        if self.alive.len() > self.stride {
            // An odd number of cache lines keeps the ends of the columns in different cache sets.
            let stride = if self.stride < 4 {
                2 * self.stride + 1
            } else {
                ((self.stride * 3 / 2 / 8) | 1) * 8 + 16
            };
            let mut columns = filled(0, 128 * self.words * stride)?;
            for (new, old) in
                columns.chunks_mut(stride).zip(self.columns.chunks(self.stride.max(1)))
            {
                new[..old.len()].copy_from_slice(old);
            }
            (self.columns, self.stride) = (columns, stride);
        }
        Ok(())
    }

    /// Sets `out` to the living products that have an odd number of these columns.
    #[inline(always)]
    fn odd(&self, columns: &[usize], out: &mut Vec<u64>) -> Result<()> {
        let held = columns.iter().filter(|&&index| index < 128 * self.words);
        let mut columns =
            held.map(|index| &self.columns[index * self.stride..][..self.alive.len()]);
        out.clear();
        reserve(out, self.alive.len())?;
        out.extend_from_slice(columns.next().unwrap_or_default());
        out.resize(self.alive.len(), 0);
        columns.for_each(|column| bits::xor(out, column));
        out.iter_mut().zip(&self.alive).for_each(|(own, alive)| *own &= alive);
        Ok(())
    }

    #[inline(always)]
    pub fn find_clashing(&mut self, condition: &Condition) -> Result<()> {
        let mut clashing = std::mem::take(&mut self.clashing);
        if let [columns] = &condition.tests[..] {
            self.odd(columns, &mut clashing)?;
        } else {
            let mut outcomes = std::mem::take(&mut self.outcomes);
            outcomes.resize(condition.tests.len(), Vec::new());
            for (columns, out) in condition.tests.iter().zip(&mut outcomes) {
                self.odd(columns, out)?;
            }
            clashing.clear();
            reserve(&mut clashing, self.alive.len())?;
            clashing.resize(self.alive.len(), 0);
            // No step acts on the identity, so a product that has ended meets no condition.
            for local in bits::members(&[condition.locals.into()]) {
                let wanted = |test: usize| (local as u64 >> test & 1).wrapping_sub(1);
                // One qubit's two tests are simply taken twice.
                let [a, b, c, d] = [0, 1, outcomes.len() - 2, outcomes.len() - 1]
                    .map(|test| outcomes[test].iter().map(move |word| word ^ wanted(test)));
                for (own, ((a, b), (c, d))) in clashing.iter_mut().zip(a.zip(b).zip(c.zip(d))) {
                    *own |= a & b & c & d;
                }
            }
            self.outcomes = outcomes;
        }
        self.clashing = clashing;
        Ok(())
    }

    #[inline(always)]
    pub fn list_clashing(&mut self) -> Result<()> {
        let (visits, mut count) = (&mut self.visits, 0);
        for (first, words) in (0..).step_by(64 * STRETCH).zip(self.clashing.chunks(STRETCH)) {
            // Products that were made together lie near each other, so many stretches have none.
            if words.iter().fold(0, |all, word| all | word) == 0 {
                continue;
            }
            at_least(visits, count + 64 * STRETCH + 2)?;
            for (first, mut word) in (first..).step_by(64).zip(words.iter().copied()) {
                // Most words have few bits. Writing two whatever they hold saves a jump that is hard to predict.
                let mut next = count;
                count += word.count_ones() as usize;
                loop {
                    for visit in &mut visits[next..next + 2] {
                        *visit = first + word.trailing_zeros();
                        word &= word.wrapping_sub(1);
                    }
                    next += 2;
                    if next >= count {
                        break;
                    }
                }
            }
        }
        visits.truncate(count);
        self.num_visits += count;
        Ok(())
    }

    /// Ends the products that have an odd number of these columns, and returns them.
    #[inline(always)]
    pub fn end_odd(&mut self, columns: &[usize]) -> Result<Vec<u64>> {
        let mut ended = Vec::new();
        self.odd(columns, &mut ended)?;
        bits::xor(&mut self.alive, &ended);
        Ok(ended)
    }

    /// Notes a rotation before which it had `len` products.
    pub fn remember(&mut self, len: usize, links: Vec<Link>) -> Result<()> {
        reserve(&mut self.past, 1)?;
        self.num_links += links.len();
        self.past.push((len, links));
        Ok(())
    }

    /// Forgets the last rotation with the products that it added, and returns its links.
    pub fn go_back(&mut self) -> Vec<Link> {
        let (len, links) = self.past.pop().unwrap_or_default();
        (self.len, self.num_links) = (len, self.num_links - links.len());
        self.alive.truncate(len.div_ceil(64));
        bits::truncate(&mut self.alive, len);
        links
    }
}
