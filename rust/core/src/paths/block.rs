//! The decision diagram of a few terms.

use bytemuck::{Pod, Zeroable};

use super::too_large;
use crate::Result;
use crate::error::{filled, reserve};

/// The constants, and the number of a block's first node.
pub(super) const ZERO: u32 = 0;
pub(super) const ONE: u32 = 1;
pub(super) const FIRST_NODE: u32 = 2;

const LEAST_STRETCH: usize = 2048;

/// cos · `cosine` + sin · `sine`, for one rotation. A negative `sine` subtracts that node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Node {
    pub rotation: u32,
    pub cosine: u32,
    pub sine: i32,
}

/// Which children a node has. In this order, a rotation's nodes find most of them in the cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Difference,
    Sum,
    Sine,
    Cosine,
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

    /// With the new `number` of each child.
    fn renumbered(self, number: &[u32]) -> Self {
        let [cosine, sine] = self.children().map(|child| number[child]);
        Self { cosine, sine: sine as i32 * self.sine.signum(), ..self }
    }
}

/// Distinct nodes. Equal ones have the same rotation and kind, so only those are compared.
#[derive(Default)]
pub(super) struct Nodes {
    pub list: Vec<Node>,
    /// A hash table of node numbers, for the current rotation and kind.
    index: Vec<u32>,
}

impl Nodes {
    /// Makes room for so many nodes of one kind.
    #[inline(always)]
    pub fn prepare(&mut self, count: usize) -> Result<()> {
        if self.list.len() + count >= 1 << 30 {
            return Err(too_large());
        }
        let size = (3 * count).next_power_of_two();
        self.index.clear();
        reserve(&mut self.index, size)?;
        self.index.resize(size, ZERO);
        reserve(&mut self.list, count)
    }

    #[inline(always)]
    pub fn number(&mut self, node: Node) -> i32 {
        let key = u64::from(node.cosine) << 32 | u64::from(node.sine.unsigned_abs());
        let mut slot = ((key ^ key >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        loop {
            slot &= self.index.len() - 1;
            let known = self.index[slot];
            if known == ZERO {
                self.index[slot] = FIRST_NODE + self.list.len() as u32;
                self.list.push(node);
                return self.index[slot] as i32;
            }
            if self.list[(known - FIRST_NODE) as usize] == node {
                return known as i32;
            }
            slot += 1;
        }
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
    /// Leaves out the nodes that no root depends on.
    pub(super) fn without_unused(self) -> Result<Self> {
        let (Self { mut nodes, mut roots }, first) = (self, FIRST_NODE as usize);
        // Each node first gets 1 if it is used, and then its new number.
        let mut number = filled(0, first + nodes.len())?;
        roots.iter().for_each(|root| number[root.0 as usize] = 1);
        for (index, node) in nodes.iter().enumerate().rev() {
            let is_used = number[first + index];
            node.children().iter().for_each(|&child| number[child] |= is_used);
        }
        number[..first].copy_from_slice(&[ZERO, ONE]);
        let mut kept = 0;
        for index in 0..nodes.len() {
            nodes[kept] = nodes[index].renumbered(&number);
            kept += std::mem::replace(&mut number[first + index], (first + kept) as u32) as usize;
        }
        nodes.truncate(kept);
        roots.iter_mut().for_each(|root| root.0 = number[root.0 as usize]);
        Ok(Self { nodes, roots })
    }

    /// Sorts nodes by rotation and kind, given that children have lower rotations than parents.
    ///
    /// They are sorted a stretch at a time: one short enough that a rotation's children are still
    /// in the cache, and long enough that it has several nodes of each kind.
    pub(super) fn sorted(
        nodes: &[Node],
        mut roots: Vec<(u32, f64)>,
        rotations: usize,
    ) -> Result<Self> {
        let bucket = |node: &Node| 4 * node.rotation as usize + node.kind() as usize;
        let (mut sorted, mut number) = (Vec::new(), vec![ZERO, ONE]);
        reserve(&mut sorted, nodes.len())?;
        reserve(&mut number, nodes.len())?;
        let mut next = vec![0; 4 * rotations + 1];
        for stretch in nodes.chunks((96 * rotations).max(LEAST_STRETCH)) {
            next.fill(0);
            next[0] = sorted.len();
            stretch.iter().for_each(|node| next[bucket(node) + 1] += 1);
            (1..next.len()).for_each(|index| next[index] += next[index - 1]);
            sorted.extend_from_slice(stretch);
            for node in stretch {
                let place = &mut next[bucket(node)];
                sorted[*place] = node.renumbered(&number);
                number.push(FIRST_NODE + *place as u32);
                *place += 1;
            }
        }
        roots.iter_mut().for_each(|root| root.0 = number[root.0 as usize]);
        Ok(Self { nodes: sorted, roots })
    }
}
