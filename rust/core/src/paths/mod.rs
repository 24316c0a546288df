//! An expectation value as a sum over some of its Pauli paths, held as decision diagrams.
//!
//! Terms with similar cones form a *block*. Each block is searched and evaluated on its own, and
//! the cut into blocks depends on the circuit alone. So no result depends on who does the work.

mod bits;
mod block;
mod by_size;
mod diagram;
mod kernel;
mod memo;
mod meter;
mod noise;
mod products;
mod program;
mod reach;
mod schedule;
mod search;
mod table;

pub use block::{Block, Node};
pub use by_size::{Cutoff, Dropped, PROBES};
pub use diagram::{Diagram, Triangle};
pub use meter::Meter;

use crate::circuit::Rotations;
use crate::{Error, Result, Stop, ensure, parallel};
use search::Search;
use table::{Start, Table};

/// What a node takes from the end of its search until Python has a surrogate, with all copies.
const BYTES_A_NODE: usize = 64;

/// Larger blocks share more nodes between their terms, but leave threads less to share.
const MOST_TERMS: usize = 384;

/// A sweep holds the products of all its terms at once.
const MOST_SWEPT_TERMS: usize = 32;
/// So many qubits fit in two words.
const FEW_QUBITS: u32 = 128;

fn too_large() -> Error {
    Error::TooLarge("the paths do not fit in memory".into())
}

/// The terms of one block, all of one observable, and the union of their cones.
#[derive(Debug, Default)]
struct Group {
    terms: Vec<usize>,
    cone: Vec<u32>,
    widest: usize,
}

/// Which paths to keep: those whose sines together cost at most their term's budget.
#[derive(Debug, Clone, Copy)]
pub struct Budget<'a> {
    /// For each free angle. One that is off the π/2 grid at the centre costs nothing.
    pub costs: &'a [u32],
    pub terms: &'a [u32],
}

#[derive(Debug, Clone, Copy)]
pub enum Cut<'a> {
    ByOrder(Budget<'a>),
    BySize(Cutoff<'a>),
}

#[derive(Debug, Default)]
pub struct Built {
    pub observable: usize,
    pub block: Block,
    /// A cut by order only tells whether there were any.
    pub dropped: Dropped,
}

#[derive(Debug)]
pub struct Expansion {
    pub rotations: Rotations,
    groups: Vec<Group>,
}

impl Expansion {
    /// A sweep slows down with the qubits of its block, so `for_sweeps` keeps those few.
    pub fn new(rotations: Rotations, for_sweeps: bool) -> Self {
        let (terms, cones) = (&rotations.terms, &rotations.cones);
        let mut order: Vec<_> = (0..terms.len()).collect();
        order.sort_by_key(|&term| (terms[term].0.observable, cones.get(term).first()));
        let most = if for_sweeps { MOST_SWEPT_TERMS } else { MOST_TERMS };
        let most = terms.len().div_ceil(terms.len().div_ceil(most).max(1));
        let mut groups: Vec<Group> = Vec::new();
        let mut flipped = Vec::new();
        for term in order {
            let (cone, mut own) = (cones.get(term), Vec::new());
            for &rotation in cone.iter().filter(|_| for_sweeps) {
                rotations.generators[rotation as usize].add_flips_to(&mut own);
            }
            let most_qubits = bits::common(&own, &own).next_multiple_of(64).max(FEW_QUBITS);
            flipped.resize(flipped.len().max(own.len()), 0);
            bits::or(&mut flipped, &own);
            if let Some(group) = groups.last_mut()
                && terms[group.terms[0]].0.observable == terms[term].0.observable
                && group.terms.len() < most
                && bits::common(&flipped, &flipped) <= most_qubits
            {
                let is_new = |rotation: &&u32| group.cone.binary_search(rotation).is_err();
                let new: Vec<u32> = cone.iter().filter(is_new).copied().collect();
                let widest = group.widest.max(cone.len());
                // Each step of a search takes longer the more rotations its block has.
                if group.cone.len() + new.len() <= (12 * widest).clamp(64, 2048).max(3 * widest / 2)
                {
                    group.cone.extend(new);
                    group.cone.sort();
                    group.terms.push(term);
                    group.widest = widest;
                    continue;
                }
            }
            flipped = own;
            groups.push(Group { terms: vec![term], cone: cone.to_vec(), widest: cone.len() });
        }
        Self { rotations, groups }
    }

    /// The number of terms in each block.
    pub fn block_sizes(&self) -> Vec<usize> {
        self.groups.iter().map(|group| group.terms.len()).collect()
    }

    /// Builds a range of the blocks.
    pub fn build(
        &self,
        blocks: std::ops::Range<usize>,
        cut: Cut,
        meter: &Meter,
        stop: &Stop,
    ) -> Result<Vec<Built>> {
        let Rotations { angles, terms, .. } = &self.rotations;
        let axes = angles.iter().filter_map(|angle| angle.axis).count();
        let fits = match cut {
            Cut::ByOrder(budget) => budget.terms.len() == terms.len() && budget.costs.len() == axes,
            Cut::BySize(Cutoff { size, probes, .. }) => {
                size >= 0.0
                    && probes.len() == PROBES * axes
                    && probes.iter().all(|angle| angle.is_finite())
            }
        };
        ensure!(
            fits && self.groups.get(blocks.clone()).is_some(),
            "the blocks or the cut do not fit the circuit"
        );
        let mut built = Vec::new();
        built.resize_with(blocks.len(), || (Built::default(), meter.account()));
        parallel::for_each(
            self.groups[blocks].iter().zip(&mut built),
            usize::MAX,
            || Ok(()),
            |(), (group, (built, held))| {
                let (block, dropped) = match cut {
                    Cut::ByOrder(budget) => self.by_order(group, budget, meter, stop),
                    Cut::BySize(cutoff) => {
                        by_size::build(&self.rotations, group, cutoff, meter, stop)
                    }
                }
                .inspect_err(|error| {
                    if matches!(error, Error::TooLarge(_)) {
                        meter.fail();
                    }
                })?;
                *built = Built { observable: terms[group.terms[0]].0.observable, block, dropped };
                held.set(BYTES_A_NODE * built.block.nodes.len())
            },
        )?;
        Ok(built.into_iter().map(|(built, _)| built).collect())
    }

    fn by_order(
        &self,
        group: &Group,
        budget: Budget,
        meter: &Meter,
        stop: &Stop,
    ) -> Result<(Block, Dropped)> {
        let mut held = meter.account();
        held.set(Table::memory(group.cone.len(), group.terms.len()))?;
        let table = Table::new(&self.rotations, &group.terms, &group.cone, budget.costs, stop)?;
        meter.finish(group.terms.len() - table.starts.len());
        let (mut search, mut roots) = (Search::new(&table, meter), Vec::new());
        let mut dropped = Dropped::default();
        let size =
            |start: &Start| (self.rotations.cones.get(start.term).len(), budget.terms[start.term]);
        for (done, start) in table.starts.iter().enumerate() {
            let (term, pauli) = &self.rotations.terms[start.term];
            // If many terms as large are to come, and mostly lie elsewhere, this one must leave them room.
            let (cone, own) = size(start);
            let as_large = table.starts[done..]
                .iter()
                .map(size)
                .filter(|other| other.0 >= cone && other.1 >= own);
            let has_peers = group.cone.len() >= 2 * cone && as_large.count() >= 24;
            let room = meter.limit / if has_peers { 6 } else { 1 };
            let value = search.value(&start.row, own, room, stop)?;
            let sign = 1.0 - f64::from((pauli.phase + u32::from(value.phase)) & 2);
            roots.extend((value.node != block::ZERO).then_some((value.node, sign * term.weight)));
            dropped.any |= value.is_cut;
            meter.finish(1);
        }
        let nodes = std::mem::take(&mut search.nodes.list);
        drop(search);
        held.set(BYTES_A_NODE * nodes.len())?;
        let mut block = Block::sorted(&nodes, roots, table.generators.len())?;
        for node in &mut block.nodes {
            node.rotation = table.generators[node.rotation as usize].rotation;
        }
        Ok((block, dropped))
    }
}
