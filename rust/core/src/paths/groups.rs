//! Which terms form a block.

use std::sync::OnceLock;

use super::bits;
use crate::circuit::Rotations;

/// Larger blocks share more nodes between their terms, but leave threads less to share.
pub(super) const MOST_TERMS: usize = 384;
pub(super) const FEW_TERMS: usize = 32;
/// So many qubits fit in two words.
const FEW_QUBITS: u32 = 128;

/// The terms of one block, all of one observable, and the union of their cones.
#[derive(Debug, Default)]
pub(super) struct Group {
    pub terms: Vec<usize>,
    pub cone: Vec<u32>,
    /// The most rotations in the cone of one term.
    pub widest: usize,
    /// The order in which a sweep takes the cone. It is found once, and serves every cutoff.
    pub schedule: OnceLock<Vec<usize>>,
}

/// Groups of at `most` so many terms with similar cones.
///
/// A sweep slows down with the qubits of its block, so `for_sweeps` keeps those few.
pub(super) fn groups(rotations: &Rotations, most: usize, for_sweeps: bool) -> Vec<Group> {
    let (terms, cones) = (&rotations.terms, &rotations.cones);
    let mut order: Vec<_> = (0..terms.len()).collect();
    order.sort_by_key(|&term| (terms[term].0.observable, cones.get(term).first()));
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
            if group.cone.len() + new.len() <= (12 * widest).clamp(64, 2048).max(3 * widest / 2) {
                group.cone.extend(new);
                group.cone.sort();
                group.terms.push(term);
                group.widest = widest;
                continue;
            }
        }
        flipped = own;
        let (terms, widest) = (vec![term], cone.len());
        groups.push(Group { terms, cone: cone.to_vec(), widest, ..Group::default() });
    }
    groups
}
