//! Takes the products of two coupled shards back through one rotation.
//!
//! A product Q that anticommutes with the generator g becomes cos θ · Q − i·sin θ · Q·g. First every
//! such product sends off its sine branch, if that is large enough. Then the branches are delivered.
//! Each loop is short and has few jumps, so that many fetches from memory are under way at once.

use std::mem::take;

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::shard::{Branch, HEAD, Link, Shard};
use super::steps::{Limits, Step};
use super::{Dropped, Lanes, PROBES, mean_square, plus, times};
use crate::Result;
use crate::error::{at_least, reserve};
use crate::paths::bits;
use crate::prefetch::prefetch;
use crate::simd::Isa;

/// How many branches ahead their memory is asked for.
const AHEAD: usize = 48;
/// Products whose branches are weighed together, a bit of a word for each.
const BATCH: usize = 64;
/// Further flips do not damp a size any more.
const MOST_FLIPS: u32 = 31;

pub(super) fn rotate(
    isa: Isa,
    limits: &Limits,
    step: &Step,
    (first, second): (&mut Shard, Option<&mut Shard>),
) -> Result<()> {
    isa.run(Sweep { limits, step, first, second })
}

struct Sweep<'a> {
    limits: &'a Limits,
    step: &'a Step<'a>,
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
        let (Self { limits, step, first, second }, mut sent) = (self, [(0, 0); 2]);
        let mut shards = [Some(first), second];
        for (shard, sent) in shards.iter_mut().flatten().zip(&mut sent) {
            find_branching(step, shard, words)?;
            *sent = (shard.len(), send(limits, step, shard, words)?);
        }
        for (len, count) in sent {
            if let [Some(source), target] = &mut shards {
                let (branches, rows) = (take(&mut source.branches), take(&mut source.rows));
                let target = target.as_mut().unwrap_or(source);
                let links = deliver(&branches[..count], &rows, target, words)?;
                (source.branches, source.rows) = (branches, rows);
                source.remember(len, links)?;
            }
            shards.swap(0, 1);
        }
        Ok(())
    }
}

/// Lists the products whose sine branch can reach the input. Any other only gets its cosine.
#[inline(always)]
fn find_branching(step: &Step, shard: &mut Shard, words: usize) -> Result<()> {
    shard.find_clashing(&step.shape.clashing)?;
    if !step.shape.branches {
        scale_clashing(step, shard, words)?;
        shard.visits.clear();
        return Ok(());
    }
    if let Some(columns) = &step.shape.last_chance {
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
fn send(limits: &Limits, step: &Step, shard: &mut Shard, words: usize) -> Result<usize> {
    let Shard { records, branches, rows, visits, dropped, .. } = shard;
    let (width, generator) = (HEAD + 1 + 2 * words, &step.shape.row[..1 + 2 * words]);
    at_least(branches, visits.len())?;
    at_least(rows, visits.len() * generator.len())?;
    let mut room = branches.iter_mut().zip(rows.chunks_exact_mut(generator.len()));
    let (records, cos, sin, mut count) = (&mut records[..], step.cos, step.sin, 0);
    let (mut sines, mut flips) = ([Lanes::default(); BATCH], [0; BATCH]);
    let fetch = |records: &[u64], index: u32| {
        prefetch(&records[index as usize * width]);
        prefetch(&records[index as usize * width + width - 1]);
    };
    visits.iter().take(BATCH).for_each(|&index| fetch(records, index));
    for (batch, own) in visits.chunks(BATCH).enumerate() {
        let later = &visits[(BATCH * (batch + 1)).min(visits.len() - own.len())..];
        for ((&index, &later), (sine, flips)) in
            own.iter().zip(later).zip(sines.iter_mut().zip(&mut flips))
        {
            fetch(records, later);
            let (head, row) = records[index as usize * width..][..width].split_at_mut(HEAD);
            let own = &mut cast_slice_mut(head)[0];
            (*sine, *own) = (times(*own, sin), times(*own, cos));
            *flips = (0..words).map(|i| (row[1 + 2 * i] ^ generator[1 + 2 * i]).count_ones()).sum();
        }
        let kept = weigh(&sines, &flips, own.len(), limits, dropped);
        count += kept.count_ones() as usize;
        for (place, (branch, new)) in bits::members(&[kept]).zip(&mut room) {
            let row = &records[own[place] as usize * width..][HEAD..width];
            (0..1 + 2 * words).for_each(|i| new[i] = row[i] ^ generator[i]);
            // −i·Q·g is i^power times the Hermitian product with the new row.
            let mut power = 3 + step.shape.phase;
            for (x, z) in (0..words).map(|i| (1 + 2 * i, 2 + 2 * i)) {
                power += (row[x] & row[z]).count_ones() + 2 * (row[z] & generator[x]).count_ones();
                power += 3 * (new[x] & new[z]).count_ones();
            }
            *branch = Branch {
                coefficients: sines[place],
                from: own[place],
                is_negative: power & 2 != 0,
            };
        }
    }
    Ok(count)
}

/// The set of the first `len` branches that are to be followed. The others are added to `dropped`.
///
/// A product counts only once it flips no qubit, and each flip takes a further sine to undo. So its
/// size is halved for each one.
#[inline(always)]
fn weigh(
    sines: &[Lanes; BATCH],
    flips: &[u32; BATCH],
    len: usize,
    &Limits { threshold, least_damping, .. }: &Limits,
    dropped: &mut Dropped,
) -> u64 {
    let [mut sum, mut squares, mut undamped, mut barely_kept] = [Lanes::default(); 4];
    let mut kept = 0u64;
    let groups = sines.as_chunks::<PROBES>().0.iter().zip(flips.as_chunks::<PROBES>().0);
    for (first, (sines, flips)) in (0..len).step_by(PROBES).zip(groups) {
        let mut own = 0u32;
        for lane in 0..PROBES {
            let (square, damping) = (mean_square(sines[lane]), squared_damping(flips[lane]));
            let damped = square * if damping > least_damping { damping } else { least_damping };
            let (exists, is_large) = (((first + lane) as u32) < len as u32, damped >= threshold);
            own |= u32::from(exists & is_large) << lane;
            let (size, is_dropped) = (damped.sqrt(), exists & !is_large);
            let only_if = |holds: bool, number: f32| if holds { number } else { 0.0 };
            sum[lane] += only_if(is_dropped, size);
            squares[lane] += only_if(is_dropped, damped);
            undamped[lane] += only_if(is_dropped, square);
            barely_kept[lane] += only_if(exists & is_large & (damped < 10.0 * threshold), size);
        }
        kept |= u64::from(own) << first;
    }
    let total = |lanes: Lanes| f64::from(lanes.iter().sum::<f32>());
    dropped.add(Dropped {
        any: (kept.count_ones() as usize) < len,
        sum: total(sum),
        squares: total(squares),
        undamped: total(undamped),
        barely_kept: total(barely_kept),
    });
    kept
}

/// 4^(−x_weight), written straight into the exponent of a float.
#[inline(always)]
fn squared_damping(x_weight: u32) -> f32 {
    f32::from_bits((127 - 2 * x_weight.min(MOST_FLIPS)) << 23)
}

/// Adds each branch to the product with its row, which is made if need be.
#[inline(always)]
fn deliver(
    branches: &[Branch],
    rows: &[u64],
    target: &mut Shard,
    words: usize,
) -> Result<Vec<Link>> {
    let mut links = Vec::new();
    reserve(&mut links, branches.len())?;
    let (length, last) = (1 + 2 * words, branches.len().saturating_sub(1));
    let hash = |index: usize| rows[index.min(last) * length];
    (0..AHEAD.min(branches.len())).for_each(|index| target.fetch_entry(hash(index)));
    for (index, (branch, row)) in branches.iter().zip(rows.chunks_exact(length)).enumerate() {
        target.fetch_entry(hash(index + AHEAD));
        target.fetch_record(hash(index + AHEAD / 4), HEAD + length);
        let place = target.find_or_add(row, HEAD + length)?;
        let head = &mut target.records[place * (HEAD + length)..][..HEAD];
        let (own, sign): (Lanes, _) =
            (cast_slice(head)[0], 1.0 - 2.0 * f32::from(branch.is_negative));
        let added = times(branch.coefficients, [sign; PROBES]);
        cast_slice_mut::<_, Lanes>(head)[0] = plus(own, added);
        links.push(Link::new(branch, place));
    }
    Ok(links)
}
