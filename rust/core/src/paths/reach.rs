//! Whether a few more sines can still make a product diagonal.
//!
//! Its X part must be a sum of that many earlier generators' X parts. The tests here may let a
//! dead end pass, but never stop a path that leads somewhere.

use rustc_hash::FxHashSet;

use super::bits;
use super::table::Table;

/// A table of more sums than this would leave the cache.
const MOST_SUMS: usize = 1 << 19;

/// For each hash, the fewest leading generators among which a sum with that hash is found.
struct Sums {
    shift: u32,
    needed: Vec<u32>,
}

pub(super) struct Reach {
    /// Both forms of x, with the bits that no generator flips for free.
    paid: Vec<u64>,
    /// For each form, the most such bits in one of so many leading generators, wherever that grows.
    heaviest: Vec<([u32; 2], usize)>,
    /// The least cost of a sine that is not free.
    cheapest: u32,
    /// The hash of each distinct X part, and the number of generators up to its first.
    parts: Vec<(u64, u32)>,
    /// Entry k is for sums of at most k + 1 parts.
    sums: Vec<Sums>,
    /// The sums that the next entry would have.
    next_size: usize,
}

impl Reach {
    pub fn new(table: &Table) -> Self {
        let both = 1..1 + 2 * table.words;
        let (mut free, mut parts, mut seen) =
            (vec![0; both.len()], Vec::new(), FxHashSet::default());
        for (index, generator) in table.generators.iter().enumerate() {
            let row = table.rows.row(index);
            if generator.cost == 0 {
                bits::or(&mut free, &row[both.clone()]);
            } else if row[0] != 0 && seen.insert(row[0]) {
                parts.push((row[0], index as u32 + 1));
            }
        }
        let costs = table.generators.iter().map(|generator| generator.cost);
        let mut reach = Self {
            paid: free.iter().map(|word| !word).collect(),
            heaviest: vec![([0; 2], 0)],
            cheapest: costs.filter(|&cost| cost > 0).min().unwrap_or(1),
            next_size: if bits::end(&free) == 0 { 1 + parts.len() } else { usize::MAX },
            parts,
            sums: Vec::new(),
        };
        for index in 0..table.generators.len() {
            let own = reach.weights(table.rows.row(index), table.words);
            let before = reach.heaviest[reach.heaviest.len() - 1].0;
            let most = [own[0].max(before[0]), own[1].max(before[1])];
            reach.heaviest.extend((most != before).then_some((most, index + 1)));
        }
        reach
    }

    #[inline(always)]
    fn weights(&self, row: &[u64], words: usize) -> [u32; 2] {
        let (row, paid) = (&row[1..][..2 * words], &self.paid[..2 * words]);
        [bits::common(&row[..words], &paid[..words]), bits::common(&row[words..], &paid[words..])]
    }

    /// Lists longer sums once the search has taken enough `steps` to pay for that.
    pub fn keep_pace(&mut self, steps: usize) {
        while self.next_size <= (1024 + steps / 4).min(MOST_SUMS) {
            self.add_sums();
        }
    }

    fn add_sums(&mut self) {
        let (length, size) = (self.sums.len() + 1, (8 * self.next_size).next_power_of_two());
        let mut sums = Sums { shift: 64 - size.ilog2(), needed: vec![u32::MAX; size] };
        sums.needed[0] = 0;
        for (index, &(hash, needed)) in self.parts.iter().enumerate() {
            sums.add(hash, needed, &self.parts[..index], length - 1);
        }
        self.sums.push(sums);
        let longer = (0..=length)
            .fold(1.0, |n, k| n * (self.parts.len() as f64 - k as f64) / (k + 1) as f64);
        self.next_size =
            if longer < 1.0 { usize::MAX } else { self.next_size.saturating_add(longer as usize) };
    }

    /// The fewest leading generators with which `budget` might be enough for `row`.
    #[inline(always)]
    pub fn needed(&self, row: &[u64], words: usize, budget: u32) -> usize {
        let sines = if self.cheapest == 1 { budget } else { budget / self.cheapest };
        if let Some(sums) = self.sums.get((sines as usize).wrapping_sub(1)) {
            return sums.needed[(row[0] >> sums.shift) as usize] as usize;
        }
        let ([a, b], sines) = (self.weights(row, words).map(u64::from), u64::from(sines));
        let is_enough = |(most, _): &&([u32; 2], usize)| {
            a <= u64::from(most[0]) * sines && b <= u64::from(most[1]) * sines
        };
        if a.max(b) <= sines {
            return 0;
        }
        self.heaviest.iter().find(is_enough).map_or(usize::MAX, |&(_, needed)| needed)
    }
}

impl Sums {
    /// Notes `hash` plus each sum of up to `more` of `parts`.
    fn add(&mut self, hash: u64, needed: u32, parts: &[(u64, u32)], more: usize) {
        let entry = &mut self.needed[(hash >> self.shift) as usize];
        *entry = needed.min(*entry);
        for (index, part) in parts.iter().enumerate().take_while(|_| more > 0) {
            self.add(hash ^ part.0, needed, &parts[..index], more - 1);
        }
    }
}
