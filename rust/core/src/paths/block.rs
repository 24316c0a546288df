//! The decision diagram of a few terms, and the straight-line program that evaluates it.

use crate::error::{filled, reserve};
use crate::{Result, ensure};

/// The constants, and the number of a block's first node.
pub(super) const ZERO: u32 = 0;
pub(super) const ONE: u32 = 1;
pub(super) const FIRST_NODE: u32 = 2;

/// cos · `cosine` + sin · `sine`, for one rotation. A negative `sine` subtracts that node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node {
    pub rotation: u32,
    pub cosine: u32,
    pub sine: i32,
}

/// Which children a node has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Cosine,
    Sine,
    Sum,
    Difference,
}

impl Node {
    pub(super) fn kind(self) -> Kind {
        match self.sine {
            0 => Kind::Cosine,
            ..0 => Kind::Difference,
            _ if self.cosine == ZERO => Kind::Sine,
            _ => Kind::Sum,
        }
    }

    pub(super) fn children(self) -> [usize; 2] {
        [self.cosine as usize, self.sine.unsigned_abs() as usize]
    }
}

/// Σ weight · node over the roots.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Block {
    /// Children come before their parents.
    pub nodes: Vec<Node>,
    pub roots: Vec<(u32, f64)>,
}

impl Block {
    /// Sorts nodes by rotation and kind, given that children have lower rotations than parents.
    pub(super) fn sorted(
        nodes: &[Node],
        mut roots: Vec<(u32, f64)>,
        rotations: usize,
    ) -> Result<Self> {
        let bucket = |node: &Node| 4 * node.rotation as usize + node.kind() as usize;
        let mut next = vec![0; 4 * rotations + 1];
        nodes.iter().for_each(|node| next[bucket(node) + 1] += 1);
        (1..next.len()).for_each(|index| next[index] += next[index - 1]);
        let (mut sorted, mut number) = (Vec::new(), vec![ZERO, ONE]);
        reserve(&mut sorted, nodes.len())?;
        reserve(&mut number, nodes.len())?;
        sorted.extend_from_slice(nodes);
        for node in nodes {
            let (place, [cosine, sine]) =
                (&mut next[bucket(node)], node.children().map(|c| number[c]));
            sorted[*place] = Node { cosine, sine: sine as i32 * node.sine.signum(), ..*node };
            number.push(FIRST_NODE + *place as u32);
            *place += 1;
        }
        roots.iter_mut().for_each(|root| root.0 = number[root.0 as usize]);
        Ok(Self { nodes: sorted, roots })
    }
}

/// Consecutive nodes of one rotation and kind.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    /// The rotation's place among the waves.
    pub wave: u32,
    pub kind: Kind,
    first: u32,
    end: u32,
}

impl Run {
    #[inline(always)]
    pub fn nodes(self) -> std::ops::Range<usize> {
        self.first as usize..self.end as usize
    }
}

/// A block with a slot for each node. A slot is used again once its node is no longer needed, so
/// that few enough are in use to stay in the cache.
#[derive(Debug)]
pub(super) struct Program {
    pub block: Block,
    pub runs: Vec<Run>,
    /// The slots of each node, its cosine child and its sine child.
    pub slots: Vec<[u32; 3]>,
    pub root_slots: Vec<u32>,
    pub num_slots: usize,
}

impl Program {
    /// `wave_of` places a rotation among the waves, if there is such a rotation.
    pub fn new(block: Block, mut wave_of: impl FnMut(u32) -> Option<u32>) -> Result<Self> {
        let count = FIRST_NODE as usize + block.nodes.len();
        ensure!(count <= i32::MAX as usize, "a block has too many nodes");
        let mut last_use = filled(0u32, count)?;
        for (number, node) in (FIRST_NODE..).zip(&block.nodes) {
            for child in node.children() {
                ensure!(child < number as usize, "a node comes before its child");
                last_use[child] = number;
            }
        }
        for &(root, weight) in &block.roots {
            ensure!((root as usize) < count && weight.is_finite(), "a root is out of range");
            last_use[root as usize] = u32::MAX;
        }
        last_use[..FIRST_NODE as usize].fill(u32::MAX);

        let (mut slot_of, mut slots) = (filled(ZERO, count)?, filled([0; 3], block.nodes.len())?);
        let (mut free, mut num_slots) = (Vec::new(), FIRST_NODE);
        slot_of[ONE as usize] = ONE;
        for ((number, node), own) in (FIRST_NODE..).zip(&block.nodes).zip(&mut slots) {
            let [cosine, sine] = node.children();
            for child in [sine, cosine] {
                if last_use[child] == number {
                    last_use[child] = 0;
                    free.push(slot_of[child]);
                }
            }
            slot_of[number as usize] = free.pop().unwrap_or_else(|| {
                num_slots += 1;
                num_slots - 1
            });
            *own = [number as usize, cosine, sine].map(|node| slot_of[node]);
        }
        let (mut runs, mut end) = (Vec::new(), 0);
        for run in block.nodes.chunk_by(|a, b| (a.rotation, a.kind()) == (b.rotation, b.kind())) {
            let wave = wave_of(run[0].rotation);
            ensure!(wave.is_some(), "a node names a rotation that does not exist");
            let first = end;
            end += run.len() as u32;
            runs.extend(wave.map(|wave| Run { wave, kind: run[0].kind(), first, end }));
        }
        let root_slots = block.roots.iter().map(|root| slot_of[root.0 as usize]).collect();
        Ok(Self { block, runs, slots, root_slots, num_slots: num_slots as usize })
    }
}
