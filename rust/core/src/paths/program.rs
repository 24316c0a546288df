//! A block as a straight-line program on a few slots.
//!
//! A slot is used again once its node is no longer needed, so that all stay in the cache.

use std::ops::Range;

use super::block::{Block, FIRST_NODE, Kind, ONE, ZERO};
use crate::error::filled;
use crate::{Result, ensure};

/// Consecutive nodes of one rotation and kind.
#[derive(Debug, Clone)]
pub(super) struct Run {
    /// The rotation's place among the waves.
    pub wave: usize,
    pub kind: Kind,
    /// Whether each node takes the slot of its cosine child.
    pub is_in_place: bool,
    pub nodes: Range<usize>,
}

/// The slots of each node, its cosine child and its sine child. Short numbers leave more of the
/// cache to the slots.
#[derive(Debug)]
pub(super) enum Operands {
    Short(Vec<[u16; 3]>),
    Long(Vec<[u32; 3]>),
}

#[derive(Debug)]
pub(super) struct Program {
    pub block: Block,
    pub runs: Vec<Run>,
    pub operands: Operands,
    pub root_slots: Vec<u32>,
    pub num_slots: usize,
}

impl Program {
    /// `wave_of` places each rotation among the waves.
    pub fn new(block: Block, wave_of: &[usize]) -> Result<Self> {
        let count = FIRST_NODE as usize + block.nodes.len();
        ensure!(count <= i32::MAX as usize, "a block has too many nodes");
        // Going backwards, a node takes a slot at its last use and frees it where it is made.
        const NONE: u32 = u32::MAX;
        let (mut slot_of, mut operands) =
            (filled(NONE, count)?, filled([0; 3], block.nodes.len())?);
        slot_of[..FIRST_NODE as usize].copy_from_slice(&[ZERO, ONE]);
        let (mut free, mut num_slots) = (Vec::new(), FIRST_NODE);
        let mut slot = |node: usize, free: &mut Vec<u32>| {
            if slot_of[node] == NONE {
                slot_of[node] = free.pop().unwrap_or(num_slots);
                num_slots = num_slots.max(slot_of[node] + 1);
            }
            slot_of[node]
        };
        let mut root_slots = Vec::new();
        for &(root, weight) in &block.roots {
            ensure!((root as usize) < count && weight.is_finite(), "a root is out of range");
            root_slots.push(slot(root as usize, &mut free));
        }
        for (index, (node, operands)) in block.nodes.iter().zip(&mut operands).enumerate().rev() {
            let (number, [cosine, sine]) = (FIRST_NODE as usize + index, node.children());
            ensure!(cosine.max(sine) < number, "a node comes before its child");
            let own = slot(number, &mut free);
            free.push(own);
            *operands = [own, slot(cosine, &mut free), slot(sine, &mut free)];
        }
        let (mut runs, mut end) = (Vec::new(), 0);
        for run in block.nodes.chunk_by(|a, b| (a.rotation, a.kind()) == (b.rotation, b.kind())) {
            let (wave, kind) = (wave_of[run[0].rotation as usize], run[0].kind());
            let nodes = end..end + run.len();
            let is_in_place = operands[nodes.clone()].iter().all(|slots| slots[0] == slots[1]);
            runs.push(Run { wave, kind, is_in_place, nodes });
            end += run.len();
        }
        let operands = if num_slots <= 1 << 16 {
            Operands::Short(operands.iter().map(|slots| slots.map(|slot| slot as u16)).collect())
        } else {
            Operands::Long(operands)
        };
        Ok(Self { block, runs, operands, root_slots, num_slots: num_slots as usize })
    }

    /// The least number of all ones that no slot exceeds.
    #[inline(always)]
    pub fn mask(&self) -> usize {
        self.num_slots.next_power_of_two() - 1
    }
}
