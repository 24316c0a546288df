//! Paths cut by their size in a box.
//!
//! The terms go backwards through the rotations, one rotation at a time, and paths that reach the
//! same Pauli product merge. Each product carries its coefficient at a few *probe* points of the box.
//! The root mean square of those is its *size*. A sine branch is followed only if it is large enough.
//! A second pass, from the input to the terms, then makes nodes of the branches that contribute,
//! apart from some that turn out to be worth very little.
//!
//! This is sparse Pauli dynamics with a truncation by X weight (Begušić and Chan, arXiv 2409.03097),
//! carried out for a box instead of a point.

mod emit;
mod prune;
mod shard;
mod steps;
mod sweep;

use std::mem::take;

use smallvec::SmallVec;

use super::{Block, Group, Meter, bits, too_large};
use crate::circuit::Rotations;
use crate::simd::Isa;
use crate::{Result, Stop, parallel};
use prune::Pruning;
use shard::{HEAD, Shard};
pub(super) use steps::Layout;
use steps::words_for;

pub const PROBES: usize = 8;

/// A number at each probe. No operation on them is fused or reordered, so the same paths are kept
/// on every instruction set.
pub(super) type Lanes = [f32; PROBES];

/// Products are spread over shards by a hash that is linear under multiplication. A rotation then
/// couples each shard to one other, so that pairs of shards can be worked on apart.
const SHARDS: usize = 8;
/// A build with less work takes one shard, as threads would gain less than more shards cost.
const LEAST_SHARDED_WORK: f64 = 5e8;
/// With fewer products, a rotation is too little work to share between threads.
const LEAST_SHARED: usize = 1 << 13;

/// Which branches to follow.
#[derive(Debug, Clone, Copy)]
pub struct Cutoff<'a> {
    pub size: f64,
    /// A row of all free angles for each of the [`PROBES`] points.
    pub probes: &'a [f64],
    pub isa: Isa,
    /// The work that the whole build is likely to take, or infinity if nothing tells that.
    pub expected_work: f64,
}

/// The branches that were left out, apart from those that cannot reach the input.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dropped {
    pub any: bool,
    /// The sum of their sizes, each damped as it was for the comparison with the cutoff.
    pub sum: f64,
    /// The sum of the squares of those.
    pub squares: f64,
    /// The same with no damping.
    pub undamped: f64,
    /// The sum of the damped sizes of the branches that were kept, but lie within a factor √10 of
    /// the cutoff. The next coarser cutoff would drop them.
    pub barely_kept: f64,
}

impl Dropped {
    fn add(&mut self, other: Self) {
        self.any |= other.any;
        self.sum += other.sum;
        self.squares += other.squares;
        self.undamped += other.undamped;
        self.barely_kept += other.barely_kept;
    }
}

#[inline(always)]
pub(super) fn times(a: Lanes, b: Lanes) -> Lanes {
    std::array::from_fn(|lane| a[lane] * b[lane])
}

#[inline(always)]
pub(super) fn plus(a: Lanes, b: Lanes) -> Lanes {
    std::array::from_fn(|lane| a[lane] + b[lane])
}

#[inline(always)]
pub(super) fn mean_square(a: Lanes) -> f32 {
    let squares = times(a, a);
    let half: [f32; 4] = std::array::from_fn(|lane| squares[lane] + squares[lane + 4]);
    ((half[0] + half[2]) + (half[1] + half[3])) * (1.0 / PROBES as f32)
}

pub(super) fn build(
    rotations: &Rotations,
    group: &Group,
    cutoff: Cutoff,
    meter: &Meter,
    stop: &Stop,
) -> Result<(Block, Dropped)> {
    let mut held = meter.account();
    let steps = match group.layout.get() {
        Some(known) => known,
        None => {
            let new = Layout::new(rotations, group, &mut held, stop)?;
            group.layout.get_or_init(|| new)
        }
    };
    let (fixed, limits) = (steps.bytes, steps.limits(cutoff.size));
    // The columns that some product has had.
    let mut used = vec![0; 2 * steps.words];
    steps.starts.iter().for_each(|(row, _)| bits::or(&mut used, &row[1..]));
    let words = words_for(&used);
    let count = if cutoff.expected_work < LEAST_SHARDED_WORK { 1 } else { SHARDS };
    let mut shards: Vec<_> = (0..count).map(|_| Shard::new(words)).collect();
    let mut roots = Vec::new();
    for (row, weight) in &steps.starts {
        let (shard, row) = (row[0] as usize % count, &row[..1 + 2 * words]);
        let place = shards[shard].find_or_add(row, HEAD + row.len())?;
        let head = &mut shards[shard].records[place * (HEAD + row.len())..][..HEAD];
        bytemuck::cast_slice_mut(head).fill((weight * limits.scale) as f32);
        roots.push((shard, place, *weight));
    }
    let (mut reported, mut taken) = (0, Vec::new());
    let links = |shards: &[Shard]| shards.iter().map(|shard| shard.num_links).sum::<usize>();
    for (done, step) in steps.list.iter().rev().enumerate() {
        stop.check()?;
        if !step.touches(&used) {
            continue;
        }
        let turned = step.at_probes(rotations, cutoff.probes);
        shards.iter_mut().try_for_each(|shard| shard.widen(words_for(&step.row[1..])))?;
        let before = links(&shards);
        held.set(fixed + shards.iter().map(Shard::bytes).sum::<usize>())?;
        let is_large = shards.iter().map(Shard::len).sum::<usize>() >= LEAST_SHARED;
        parallel::for_each(
            coupled(&mut shards, step.shift(count)).into_iter(),
            if is_large { usize::MAX } else { 1 },
            || Ok(()),
            |(), pair| sweep::rotate(cutoff.isa, &limits, &turned, pair),
        )?;
        taken.push(turned);
        let visits: usize = shards.iter_mut().map(|shard| take(&mut shard.num_visits)).sum();
        let products: usize = shards.iter().map(Shard::len).sum();
        meter.spend(work_of_step(count, products, visits, links(&shards) - before))?;
        if links(&shards) > before {
            bits::or(&mut used, &step.row[1..]);
        }
        // The terms of a block advance together, so their count stands for the rotations done.
        let share = group.terms.len() * done / steps.list.len();
        meter.finish(share - std::mem::replace(&mut reported, share));
    }
    let mut dropped = Dropped::default();
    shards.iter().for_each(|shard| dropped.add(shard.dropped));
    let mut pruning = Pruning::new(limits.threshold, dropped.squares);
    let block =
        emit::emit(cutoff.isa, &taken, &mut shards, &roots, &mut pruning, (&mut held, stop))?;
    dropped.squares += pruning.squares;
    meter.finish(group.terms.len() - reported);
    dropped.squares /= limits.scale.powi(2);
    dropped.undamped /= limits.scale.powi(2);
    dropped.sum /= limits.scale;
    dropped.barely_kept /= limits.scale;
    Ok((block, dropped))
}

/// What both passes take for one rotation, in nanoseconds of a typical core.
fn work_of_step(shards: usize, products: usize, visits: usize, links: usize) -> usize {
    400 + 200 * shards + products / 10 + 15 * visits + 120 * links
}

/// Each shard with the one whose number differs by `shift`, or alone if that is 0.
fn coupled(
    shards: &mut [Shard],
    shift: usize,
) -> SmallVec<[(&mut Shard, Option<&mut Shard>); SHARDS]> {
    let mut free: SmallVec<[_; SHARDS]> = shards.iter_mut().map(Some).collect();
    (0..free.len()).filter_map(|own| Some((free[own].take()?, free[own ^ shift].take()))).collect()
}
