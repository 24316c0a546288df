//! Takes the products of two coupled shards back through one rotation.
//!
//! A product Q that anticommutes with the generator g becomes cos θ · Q − i·sin θ · Q·g. First every
//! such product sends off its sine branch, if that is large enough. Then the branches are delivered.
//! Each loop is short and has few jumps, so that many fetches from memory are under way at once.

use std::mem::take;

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::shard::{Branch, HEAD, Link, Shard};
use super::steps::{Step, Steps};
use super::{Dropped, Lanes, PROBES, mean_square, plus, times, too_large};
use crate::Result;
use crate::error::reserve;
use crate::paths::bits;
use crate::prefetch::prefetch;
use crate::simd::Isa;

/// How many products ahead their memory is asked for.
const AHEAD: usize = 12;

/// A product counts only once it flips no qubit, and each flip takes a further sine to undo. So its
/// size is halved for each one. These are the squares of those factors, by the number of flips.
const DAMPINGS: [f32; 32] = {
    let (mut factors, mut flips) = ([1.0; 32], 1);
    while flips < 32 {
        factors[flips] = factors[flips - 1] / 4.0;
        flips += 1;
    }
    factors
};

pub(super) fn rotate(
    isa: Isa,
    steps: &Steps,
    step: &Step,
    (first, second): (&mut Shard, Option<&mut Shard>),
) -> Result<()> {
    isa.run(Sweep { steps, step, first, second })
}

struct Sweep<'a> {
    steps: &'a Steps,
    step: &'a Step,
    first: &'a mut Shard,
    second: Option<&'a mut Shard>,
}

impl WithSimd for Sweep<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Result<()> {
        // Fixed widths make the loops over words much faster.
        match self.first.words() {
            1 => self.run(1),
            2 => self.run(2),
            3 => self.run(3),
            words => self.run(words),
        }
    }
}

impl Sweep<'_> {
    #[inline(always)]
    fn run(self, words: usize) -> Result<()> {
        let (Self { steps, step, first, second }, mut sent) = (self, [0; 2]);
        let mut shards = [Some(first), second];
        for (shard, sent) in shards.iter_mut().flatten().zip(&mut sent) {
            find_branching(step, shard, words)?;
            *sent = send(steps, step, shard, words)?;
        }
        for count in sent {
            if let [Some(source), target] = &mut shards {
                let (branches, rows) = (take(&mut source.branches), take(&mut source.rows));
                let mut links = take(&mut source.links);
                let target = target.as_mut().unwrap_or(source);
                deliver(&branches[..count], &rows, &mut links, target, words)?;
                (source.branches, source.rows, source.links) = (branches, rows, links);
            }
            shards.swap(0, 1);
        }
        Ok(())
    }
}

/// Lists the products whose sine branch can reach the input. Any other only gets its cosine.
#[inline(always)]
fn find_branching(step: &Step, shard: &mut Shard, words: usize) -> Result<()> {
    reserve(&mut shard.marks, 1)?;
    shard.marks.push((shard.len() as u32, shard.links.len() as u32));
    shard.find_clashing(&step.clashing)?;
    if !step.branches {
        scale_clashing(step, shard, words)?;
        shard.visits.clear();
        return Ok(());
    }
    if let Some(columns) = &step.last_chance {
        let ended = shard.end_odd(columns)?;
        let clashing = take(&mut shard.clashing);
        shard.clashing.extend(clashing.iter().zip(&ended).map(|(own, ended)| own & !ended));
        scale_clashing(step, shard, words)?;
        bits::xor(&mut shard.clashing, &clashing);
    }
    shard.list_clashing()
}

#[inline(always)]
fn scale_clashing(step: &Step, shard: &mut Shard, words: usize) -> Result<()> {
    shard.list_clashing()?;
    for &index in &shard.visits {
        let head = &mut shard.records[index as usize * (HEAD + 1 + 2 * words)..][..HEAD];
        let own = &mut cast_slice_mut(head)[0];
        *own = times(*own, step.cos);
    }
    Ok(())
}

/// Applies the cosine, and keeps the sine branches that are to be followed. Returns their number.
#[inline(always)]
fn send(steps: &Steps, step: &Step, shard: &mut Shard, words: usize) -> Result<usize> {
    let Shard { records, branches, rows, visits, dropped, .. } = shard;
    let (width, generator) = (HEAD + 1 + 2 * words, &step.row[..1 + 2 * words]);
    at_least(branches, visits.len())?;
    let (mut count, mut squares, mut largest) = (0, 0.0, 0f32);
    for (position, &index) in visits.iter().enumerate() {
        let ahead = visits[(position + AHEAD).min(visits.len() - 1)] as usize * width;
        prefetch(&records[ahead]);
        prefetch(&records[ahead + width - 1]);
        let (head, row) = records[index as usize * width..][..width].split_at_mut(HEAD);
        let own = &mut cast_slice_mut(head)[0];
        let coefficients = times(*own, step.sin);
        *own = times(*own, step.cos);
        let square = mean_square(coefficients);
        let flips: u32 =
            (0..words).map(|i| (row[1 + 2 * i] ^ generator[1 + 2 * i]).count_ones()).sum();
        let damped = square * DAMPINGS[(flips as usize).min(DAMPINGS.len() - 1)];
        let is_kept = damped >= steps.threshold;
        branches[count] = Branch { coefficients, from: index, is_negative: false };
        count += usize::from(is_kept);
        squares += f64::from(damped * f32::from(!is_kept));
        largest = largest.max(square * f32::from(!is_kept));
    }
    dropped.add(Dropped { any: count < visits.len(), squares, largest: largest.into() });

    at_least(rows, count * (1 + 2 * words))?;
    for (branch, new) in branches[..count].iter_mut().zip(rows.chunks_exact_mut(1 + 2 * words)) {
        let row = &records[branch.from as usize * width..][HEAD..width];
        (0..1 + 2 * words).for_each(|i| new[i] = row[i] ^ generator[i]);
        // −i·Q·g is i^power times the Hermitian product with the new row.
        let mut power = 3 + step.phase;
        for (x, z) in (0..words).map(|i| (1 + 2 * i, 2 + 2 * i)) {
            power += (row[x] & row[z]).count_ones() + 2 * (row[z] & generator[x]).count_ones();
            power += 3 * (new[x] & new[z]).count_ones();
        }
        branch.is_negative = power & 2 != 0;
    }
    Ok(count)
}

#[inline(always)]
fn at_least<T: Clone + Default>(vector: &mut Vec<T>, len: usize) -> Result<()> {
    if vector.len() < len {
        reserve(vector, len - vector.len())?;
        vector.resize(len, T::default());
    }
    Ok(())
}

/// Adds each branch to the product with its row, which is made if need be.
#[inline(always)]
fn deliver(
    branches: &[Branch],
    rows: &[u64],
    links: &mut Vec<Link>,
    target: &mut Shard,
    words: usize,
) -> Result<()> {
    if links.len() + branches.len() > u32::MAX as usize {
        return Err(too_large());
    }
    reserve(links, branches.len())?;
    let (length, last) = (1 + 2 * words, branches.len().saturating_sub(1));
    let hash = |index: usize| rows[index.min(last) * length];
    for (index, (branch, row)) in branches.iter().zip(rows.chunks_exact(length)).enumerate() {
        target.fetch(hash(index + AHEAD), hash(index + AHEAD / 2), HEAD + length);
        let place = target.find_or_add(row, HEAD + length)?;
        let head = &mut target.records[place * (HEAD + length)..][..HEAD];
        let (own, sign): (Lanes, _) =
            (cast_slice(head)[0], 1.0 - 2.0 * f32::from(branch.is_negative));
        let added = times(branch.coefficients, [sign; PROBES]);
        cast_slice_mut::<_, Lanes>(head)[0] = plus(own, added);
        links.push(Link::new(branch, place));
    }
    Ok(())
}
