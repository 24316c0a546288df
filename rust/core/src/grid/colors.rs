//! Colours axes so that no cone holds two of one colour.
//!
//! Two axes are neighbours if a cone holds both. That graph can have a square number of edges, so
//! it is never stored.

use crate::{Lists, Result, Stop};

struct Graph<'a> {
    cones: &'a Lists,
    /// The cones that hold each axis.
    holders: Lists,
    /// The visit in which each axis was last seen.
    seen: Vec<usize>,
    visits: usize,
}

impl Graph<'_> {
    /// Calls `visit` once for each neighbour, and for the axis itself.
    fn around(&mut self, axis: usize, mut visit: impl FnMut(usize)) {
        self.visits += 1;
        for &cone in self.holders.get(axis) {
            for other in self.cones.get(cone as usize).iter().map(|&other| other as usize) {
                if std::mem::replace(&mut self.seen[other], self.visits) != self.visits {
                    visit(other);
                }
            }
        }
    }
}

/// A colour for each of `count` axes, or −1 outside all cones.
///
/// The axis with the fewest neighbours left, and of those the lowest, is taken away again and again.
/// Then each gets the lowest free colour, in the reverse order. Users' plans rest on this rule.
pub fn color(cones: &Lists, count: usize, stop: &Stop) -> Result<Vec<i64>> {
    cones.check_sets(count, "cones")?;
    let holders = cones.transposed(count)?;
    let mut graph = Graph { cones, holders, seen: vec![0; count], visits: 0 };

    // A tournament of (degree, axis). Entry i is the least of 2i and 2i + 1, and axes are the leaves.
    const GONE: u64 = u64::MAX;
    let mut least = vec![GONE; 2 * count.max(1)];
    for axis in 0..count {
        stop.check()?;
        let mut degree = 0;
        graph.around(axis, |_| degree += 1);
        least[count + axis] = if degree == 0 { GONE } else { degree << 32 | axis as u64 };
    }
    (1..count).rev().for_each(|place| least[place] = least[2 * place].min(least[2 * place + 1]));
    let mut order = Vec::new();
    while least[1] != GONE {
        stop.check()?;
        let axis = least[1] as u32 as usize;
        order.push(axis);
        let mut place = count + axis;
        least[place] = GONE;
        while place > 1 {
            place /= 2;
            least[place] = least[2 * place].min(least[2 * place + 1]);
        }
        graph.around(axis, |other| {
            let (mut place, key) = (count + other, least[count + other]);
            while key != GONE && place > 0 && least[place] > key - (1 << 32) {
                least[place] = key - (1 << 32);
                place /= 2;
            }
        });
    }

    let (mut colors, mut taken_by) = (vec![-1; count], vec![usize::MAX; count + 1]);
    for &axis in order.iter().rev() {
        stop.check()?;
        graph.around(axis, |other| taken_by[(colors[other] + 1) as usize] = axis);
        colors[axis] = taken_by[1..].iter().take_while(|&&taker| taker == axis).count() as i64;
    }
    Ok(colors)
}
