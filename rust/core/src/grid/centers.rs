//! The points that one grid has in common with itself around other centres.

use std::f64::consts::TAU;

use super::Grid;
use crate::error::reserve;
use crate::{Result, Stop, ensure};

/// Coordinates this close, in periods where there is one, differ by rounding only.
const SAME: f64 = 1e-13;

/// Where copies of a grid lie.
#[derive(Debug, Clone, Copy)]
pub struct Placement<'a> {
    /// A row of coordinates for each copy.
    pub centers: &'a [f64],
    pub copies: usize,
    /// For each axis, the frequency that all of its others are multiples of, or 0.
    pub fundamentals: &'a [f64],
    /// The axis and the shift of each letter.
    pub axes: &'a [u32],
    pub shifts: &'a [f64],
}

/// The letters of one axis, and a label for each coordinate on it that is equal where they are.
struct Labels {
    letters: std::ops::Range<usize>,
    /// For each copy, the labels of its centre and then of its letters.
    labels: Vec<usize>,
}

impl Labels {
    fn new(placement: Placement, letters: std::ops::Range<usize>) -> Self {
        let axis = placement.axes[letters.start] as usize;
        let fundamental = placement.fundamentals[axis];
        let reduce = |position: f64| {
            let turns = position * fundamental / TAU;
            if fundamental > 0.0 { turns - (turns + 10.0 * SAME).floor() } else { position }
        };
        let mut positions = Vec::new();
        for center in placement.centers.chunks_exact(placement.fundamentals.len()) {
            let shifts = std::iter::once(&0.0).chain(&placement.shifts[letters.clone()]);
            positions.extend(shifts.map(|shift| reduce(center[axis] + shift)));
        }
        let mut order: Vec<_> = (0..positions.len()).collect();
        order.sort_by(|&a, &b| positions[a].total_cmp(&positions[b]));
        let mut labels = vec![0; order.len()];
        for run in order.chunk_by(|&a, &b| positions[b] - positions[a] <= SAME) {
            run.iter().for_each(|&member| labels[member] = run[0]);
        }
        Self { letters, labels }
    }

    fn of(&self, copy: usize) -> &[usize] {
        let width = 1 + self.letters.len();
        &self.labels[copy * width..][..width]
    }
}

impl Grid {
    /// For each point of each copy, the first one at the same place, up to whole periods.
    ///
    /// Points are numbered through the copies in order.
    pub fn first_equal(&self, placement: Placement, stop: &Stop) -> Result<Vec<i64>> {
        let Placement { centers, copies, fundamentals, axes, shifts } = placement;
        ensure!(
            axes.len() == self.num_letters()
                && shifts.len() == axes.len()
                && axes.is_sorted()
                && axes.last().is_none_or(|&axis| (axis as usize) < fundamentals.len())
                && copies.checked_mul(fundamentals.len()) == Some(centers.len()),
            "the centres and nodes do not fit the grid"
        );
        let (mut labels, mut labels_of) = (Vec::new(), Vec::new());
        for run in axes.chunk_by(|a, b| a == b) {
            let letters = labels_of.len()..labels_of.len() + run.len();
            labels_of.resize(letters.end, labels.len());
            labels.push(Labels::new(placement, letters));
        }
        let points = self.num_points();
        let words = self.words(&(0..points).collect::<Vec<_>>(), stop)?;
        let mut first = Vec::new();
        reserve(&mut first, copies.saturating_mul(points))?;
        first.extend(0..(copies * points) as i64);
        let (mut moved, mut support) = (Vec::new(), Vec::new());
        for (copy, earlier) in (0..copies).flat_map(|b| (0..b).map(move |a| (b, a))) {
            let differs = |&axis: &usize| labels[axis].of(copy)[0] != labels[axis].of(earlier)[0];
            let apart: Vec<usize> = (0..labels.len()).filter(differs).collect();
            if apart.len() > 2 * (self.levels.len() - 1) {
                continue;
            }
            for (point, word) in (copy * points..).zip(words.iter()) {
                stop.check()?;
                if first[point] != point as i64 {
                    continue;
                }
                // Spells the point from the earlier centre. Place 0 on an axis is the centre's.
                let axis_of = |letter: &u32| labels_of[*letter as usize];
                let place =
                    |l: &u32| (axis_of(l), 1 + *l as usize - labels[axis_of(l)].letters.start);
                let unmoved = apart.iter().filter(|&&axis| word.iter().all(|l| axis_of(l) != axis));
                let mut places = word.iter().map(place).chain(unmoved.map(|&axis| (axis, 0)));
                moved.clear();
                let spelled = places.all(|(axis, place)| {
                    let axis = &labels[axis];
                    let found = axis.of(earlier).iter().position(|&l| l == axis.of(copy)[place]);
                    let node = found.and_then(|place| place.checked_sub(1));
                    moved.extend(node.map(|node| (axis.letters.start + node) as u32));
                    found.is_some()
                });
                moved.sort_unstable();
                if spelled && let Some(index) = self.index_of(&moved, &mut support) {
                    first[point] = first[earlier * points + index];
                }
            }
        }
        Ok(first)
    }
}
