//! A sweep written out as a sparse matrix.

use super::{AxisMaps, Grid};
use crate::error::reserve;
use crate::{Lists, Result, Stop, ensure};

impl Grid {
    /// The matrix of [`Grid::sweep`], as the columns of each row and their values.
    ///
    /// With each axis's Cholesky factor as its map, this is the Cholesky factor of the grid's Gram
    /// matrix: the grid holds every point that the Kronecker product couples to one of its own.
    pub fn matrix(&self, maps: AxisMaps, stop: &Stop) -> Result<(Lists, Vec<f64>)> {
        self.check_maps(maps)?;
        ensure!(self.num_points() <= u32::MAX as usize, "the grid is too large for a matrix");
        let (mut pattern, mut values) = (Lists::default(), Vec::new());
        let (mut word, mut columns) = (Vec::new(), Vec::new());
        let (mut entries, mut grown) = (Vec::new(), Vec::new());
        for size in 0..self.levels.len() {
            for (support, block) in self.supports(size) {
                let subsets = self.subsets(support);
                for offset in 0..block.len() {
                    stop.check()?;
                    self.spell(support, offset, &mut word);
                    columns.clear();
                    for &(first, kept) in &subsets {
                        entries.clear();
                        entries.push((0, 1.0));
                        for (position, (&factor, &letter)) in support.iter().zip(&word).enumerate()
                        {
                            let letters = self.letters(factor);
                            let (width, node) = (letters.len(), letter as usize - letters.start);
                            let row = if kept >> position & 1 == 1 {
                                &maps.matrices[maps.starts[factor as usize] + node * width..]
                                    [..width]
                            } else {
                                &maps.from_parent[letter as usize..][..1]
                            };
                            grown.clear();
                            for &(index, value) in &entries {
                                let nonzero = row.iter().enumerate().filter(|(_, t)| **t != 0.0);
                                grown.extend(
                                    nonzero.map(|(a, t)| (index * row.len() + a, value * t)),
                                );
                            }
                            std::mem::swap(&mut entries, &mut grown);
                        }
                        reserve(&mut values, entries.len())?;
                        columns.extend(entries.iter().map(|&(index, _)| (first + index) as u32));
                        values.extend(entries.iter().map(|&(_, value)| value));
                    }
                    pattern.push(&columns)?;
                }
            }
        }
        Ok((pattern, values))
    }

    /// Each subset of a support as (first point, mask of kept positions), in grid order.
    fn subsets(&self, support: &[u32]) -> Vec<(usize, usize)> {
        let first = |kept: usize| {
            let positions = (0..support.len()).filter(|position| kept >> position & 1 == 1);
            let subset: Vec<u32> = positions.map(|position| support[position]).collect();
            self.find(&subset).expect("a family is closed under taking subsets")
        };
        let mut subsets: Vec<_> = (0..1 << support.len()).map(|kept| (first(kept), kept)).collect();
        subsets.sort_unstable();
        subsets
    }
}
