//! Takes some terms back through the gates at one point.
//!
//! The strings that agree outside a gate's pair form a *family*, whose 16 coefficients the gate's
//! matrix mixes. A string is kept if its coefficient times the weights of its letters is above
//! the cutoff. A weight of 0 means that its mean is exactly 0.

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::Share;
use super::field::{Matrix, MeanField};
use super::gates::Gates;
use crate::circuit::{Site, unpack};
use crate::error::reserve;
use crate::paths::{Meter, bits};
use crate::simd::Isa;
use crate::{Result, Stop};

/// 4 · qubit + letter, in rising order.
type Letters = SmallVec<[u32; 6]>;

struct Entry {
    coefficient: f64,
    /// The exclusive or of those of its letters.
    hash: u64,
    letters: Letters,
}

fn hash_of(letter: u32) -> u64 {
    bits::scatter(letter.into())
}

/// A sum of strings, found by their letters through a table, and by their qubits through bit columns.
struct Strings {
    entries: Vec<Entry>,
    free: Vec<u32>,
    table: HashTable<u32>,
    /// For each qubit, the entries that have a letter on it, and how many they are.
    columns: Vec<(Vec<u64>, usize)>,
    /// The bytes of the columns and of all letters that did not fit into their entries.
    heap: usize,
}

impl Strings {
    fn find(&self, hash: u64, letters: &[u32]) -> Option<usize> {
        let is_it = |&slot: &u32| self.entries[slot as usize].letters.iter().eq(letters);
        self.table.find(hash, is_it).map(|&slot| slot as usize)
    }

    fn insert(&mut self, entry: Entry) -> Result<()> {
        reserve(&mut self.entries, 1)?;
        let (slot, hash) =
            (self.free.pop().map_or(self.entries.len(), |slot| slot as usize), entry.hash);
        for &letter in &entry.letters {
            let (column, count) = &mut self.columns[letter as usize / 4];
            if column.len() <= slot / 64 {
                self.heap += 12 * (slot / 64 + 1 - column.len());
                column.resize(slot / 64 + 1, 0);
            }
            bits::add(column, slot);
            *count += 1;
        }
        self.heap += spilled_bytes(&entry.letters);
        if slot < self.entries.len() {
            self.entries[slot] = entry
        } else {
            self.entries.push(entry)
        }
        self.table.insert_unique(hash, slot as u32, |&slot| self.entries[slot as usize].hash);
        Ok(())
    }

    fn remove(&mut self, slot: u32) {
        let Entry { hash, letters, .. } = &self.entries[slot as usize];
        for &letter in letters {
            let (column, count) = &mut self.columns[letter as usize / 4];
            bits::flip(column, slot as usize);
            *count -= 1;
        }
        if let Ok(found) = self.table.find_entry(*hash, |&own| own == slot) {
            found.remove();
        }
        self.heap -= spilled_bytes(letters);
        self.free.push(slot);
    }

    fn bytes(&self) -> usize {
        size_of::<Entry>() * self.entries.capacity() + 6 * self.table.capacity() + self.heap
    }
}

fn spilled_bytes(letters: &Letters) -> usize {
    if letters.spilled() { 4 * letters.capacity() + 16 } else { 0 }
}

struct Family {
    /// The letters outside the pair, and their hash.
    rest: Letters,
    hash: u64,
    /// A bit for each member, by its letters on the pair, and its entry.
    members: u32,
    slots: [u32; 16],
    /// The coefficients before the gate.
    coefficients: [f64; 16],
}

struct Sweep {
    strings: Strings,
    /// Those of the letters of each qubit, at the time that the sweep has reached.
    weights: Vec<[f64; 4]>,
    cutoff: f64,
    share: Share,
    /// Scratch space for one gate.
    families: Vec<Family>,
    index: HashTable<u32>,
    touched: Vec<u64>,
    scratch: Vec<u32>,
}

pub(super) fn sweep<'a>(
    gates: &Gates,
    field: &MeanField,
    terms: impl Iterator<Item = (f64, &'a [Site])>,
    (cutoff, isa): (f64, Isa),
    meter: &Meter,
    stop: &Stop,
) -> Result<Share> {
    let columns = vec![(Vec::new(), 0); field.spins.len()];
    let mut sweep = Sweep {
        strings: Strings {
            entries: Vec::new(),
            free: Vec::new(),
            table: HashTable::new(),
            columns,
            heap: 0,
        },
        weights: field.spins.iter().map(|spin| spin.weights()).collect(),
        cutoff,
        share: Share::default(),
        families: Vec::new(),
        index: HashTable::new(),
        touched: Vec::new(),
        scratch: Vec::new(),
    };
    let mut held = meter.account();
    for (weight, sites) in terms {
        stop.check()?;
        let mut sites = sites.to_vec();
        sites.sort_unstable();
        meter.spend(20 << (2 * sites.len()))?;
        sweep.expand(field, weight, &sites, &mut Letters::new())?;
        held.set(sweep.strings.bytes())?;
    }
    meter.spend(8 * field.passages.len())?;
    for passage in field.passages.iter().rev() {
        let qubits = gates.list[passage.gate].qubits;
        for (qubit, spin) in qubits.into_iter().zip(&passage.before) {
            sweep.weights[qubit] = spin.weights();
        }
        let members: usize = qubits.iter().map(|&qubit| sweep.strings.columns[qubit].1).sum();
        if members > 0 {
            stop.check()?;
            held.set(sweep.strings.bytes() + size_of::<Family>() * members)?;
            let matrix = field.matrix(isa, gates, passage);
            isa.call(
                #[inline(always)]
                || {
                    sweep.gather(qubits, matrix)?;
                    sweep.scatter(qubits)
                },
            )?;
            meter.spend(work_of_gate(sweep.touched.len(), members, sweep.families.len()))?;
        }
    }
    Ok(sweep.share)
}

/// In nanoseconds of a typical core.
fn work_of_gate(words: usize, members: usize, families: usize) -> usize {
    200 + 2 * words + 30 * members + 120 * families
}

impl Sweep {
    fn weight(&self, letters: &[u32]) -> f64 {
        letters.iter().map(|&own| self.weights[own as usize / 4][own as usize % 4]).product()
    }

    /// Adds `coefficient` times `letters` times the Paulis at `sites`, by σ = m + Σ eₐ·δₐ.
    fn expand(
        &mut self,
        field: &MeanField,
        coefficient: f64,
        sites: &[Site],
        letters: &mut Letters,
    ) -> Result<()> {
        let Some((&site, sites)) = sites.split_first() else {
            let hash = letters.iter().fold(0, |hash, &letter| hash ^ hash_of(letter));
            return self.add(coefficient, hash, letters, self.weight(letters));
        };
        let ((qubit, code), length) = (unpack(site), letters.len());
        for (letter, dual) in
            (0..).zip(field.spins[qubit].duals()).filter(|(_, own)| own[code] != 0.0)
        {
            letters.extend((letter > 0).then_some(site & !3 | letter));
            self.expand(field, coefficient * dual[code], sites, letters)?;
            letters.truncate(length);
        }
        Ok(())
    }

    /// Adds to a string that may be there already.
    fn add(&mut self, coefficient: f64, hash: u64, letters: &Letters, weight: f64) -> Result<()> {
        let size = coefficient.abs() * weight;
        if letters.is_empty() {
            self.share.value += coefficient;
        } else if let Some(slot) = self.strings.find(hash, letters) {
            self.strings.entries[slot].coefficient += coefficient;
        } else if size > self.cutoff {
            self.insert(Entry { coefficient, hash, letters: Letters::from_slice(letters) }, size)?;
        } else {
            self.share.dropped += size;
            self.share.squares += size * size;
        }
        Ok(())
    }

    /// Sorts the strings on a pair into families, and multiplies each by the gate's matrix.
    #[inline(always)]
    fn gather(&mut self, [a, b]: [usize; 2], matrix: &Matrix) -> Result<()> {
        let Self { strings, families, index, touched, scratch, .. } = self;
        let on = |qubit: usize, letter: usize| {
            if letter > 0 { hash_of((4 * qubit + letter) as u32) } else { 0 }
        };
        let hashes: [u64; 16] = std::array::from_fn(|local| on(a, local & 3) ^ on(b, local >> 2));
        let (first, second) = (&strings.columns[a].0, &strings.columns[b].0);
        touched.clone_from(first);
        touched.resize(first.len().max(second.len()), 0);
        bits::or(touched, second);
        families.clear();
        index.clear();
        for slot in bits::members(touched) {
            let entry = &strings.entries[slot];
            let (mut length, mut local) = (0, 0);
            scratch.resize(scratch.len().max(entry.letters.len()), 0);
            // Where a string meets the pair is unpredictable, so this loop has no branch.
            for &own in &entry.letters {
                let (qubit, letter) = unpack(own);
                let factor = usize::from(qubit == a) + 4 * usize::from(qubit == b);
                scratch[length] = own;
                (length, local) = (length + usize::from(factor == 0), local | (letter * factor));
            }
            let (rest, hash) = (&scratch[..length], entry.hash ^ hashes[local & 15]);
            let is_it = |&own: &u32| {
                let family = &families[own as usize];
                family.hash == hash && family.rest.iter().eq(rest)
            };
            let known = index.find(hash, is_it).copied();
            let number = known.unwrap_or(families.len() as u32);
            if known.is_none() {
                reserve(families, 1)?;
                families.push(Family {
                    rest: Letters::from_slice(rest),
                    hash,
                    members: 0,
                    slots: [0; 16],
                    coefficients: [0.0; 16],
                });
                index.insert_unique(hash, number, |&own| families[own as usize].hash);
            }
            let family = &mut families[number as usize];
            (family.members, family.slots[local]) = (family.members | 1 << local, slot as u32);
            for (sum, share) in family.coefficients.iter_mut().zip(&matrix[local]) {
                *sum += entry.coefficient * share;
            }
        }
        Ok(())
    }

    /// Keeps the members of each family that are large enough, and drops the others.
    #[inline(always)]
    fn scatter(&mut self, [a, b]: [usize; 2]) -> Result<()> {
        let [first, second] = [a, b].map(|qubit| self.weights[qubit]);
        // The member with no letter on the pair may be there already, and is dealt with apart.
        let on_pair: [f64; 16] =
            std::array::from_fn(|i| first[i & 3] * second[i >> 2] * f64::from(i > 0));
        let (families, mut sums) = (std::mem::take(&mut self.families), [[0.0; 16]; 2]);
        for Family { rest, hash, members, slots, coefficients } in &families {
            let (weight, mut kept) = (self.weight(rest), 0u32);
            self.add(coefficients[0], *hash, rest, weight)?;
            let sizes: [f64; 16] =
                std::array::from_fn(|i| coefficients[i].abs() * weight * on_pair[i]);
            for (local, size) in sizes.into_iter().enumerate() {
                let lost = if size > self.cutoff { 0.0 } else { size };
                kept |= u32::from(size > self.cutoff) << local;
                sums[0][local] += lost;
                sums[1][local] += lost * lost;
            }
            for local in bits::members(&[(kept | members).into()]) {
                if kept >> local & 1 == 0 {
                    self.strings.remove(slots[local]);
                } else if members >> local & 1 == 1 {
                    self.strings.entries[slots[local] as usize].coefficient = coefficients[local];
                } else {
                    let (mut letters, mut hash) = (Letters::from_slice(rest), *hash);
                    let own = [4 * a + local % 4, 4 * b + local / 4].map(|own| own as u32);
                    for letter in own.into_iter().filter(|letter| letter % 4 > 0) {
                        letters.insert(letters.partition_point(|&own| own < letter), letter);
                        hash ^= hash_of(letter);
                    }
                    self.insert(
                        Entry { coefficient: coefficients[local], hash, letters },
                        sizes[local],
                    )?;
                }
            }
        }
        self.share.dropped += sums[0].iter().sum::<f64>();
        self.share.squares += sums[1].iter().sum::<f64>();
        self.families = families;
        Ok(())
    }

    fn insert(&mut self, entry: Entry, size: f64) -> Result<()> {
        self.share.barely_kept += if size < 10f64.sqrt() * self.cutoff { size } else { 0.0 };
        self.strings.insert(entry)
    }
}
