//! A Kronecker product of one-axis maps, applied in place on a sparse grid.

use std::ops::Range;

use super::Grid;
use crate::{Result, Stop, ensure};

/// For each factor, the map y ← M·y + v·y₀ on its letters, where y₀ is the entry without it.
#[derive(Debug, Clone, Copy)]
pub struct AxisMaps<'a> {
    /// The matrices M, row-major. Factors may share one.
    pub matrices: &'a [f64],
    /// Where each factor's M starts.
    pub starts: &'a [usize],
    /// v, one entry a letter.
    pub from_parent: &'a [f64],
}

/// One factor's place in one block, which is seen as an array of shape (outer, letters, inner).
pub(super) struct Fibre {
    pub factor: u32,
    pub block: Range<usize>,
    /// The block of the support without the factor, of shape (outer, inner).
    pub parent: Range<usize>,
    pub inner: usize,
}

impl Grid {
    pub(super) fn check_maps(&self, maps: AxisMaps) -> Result<()> {
        let fits = |(factor, &start): (usize, &usize)| {
            let size = self.letters(factor as u32).len().pow(2);
            start.checked_add(size).is_some_and(|end| end <= maps.matrices.len())
        };
        ensure!(
            maps.from_parent.len() == self.num_letters()
                && maps.starts.len() == self.num_factors()
                && maps.starts.iter().enumerate().all(fits),
            "the axis maps do not fit the grid"
        );
        Ok(())
    }

    /// Visits the factor at `position` in each support of `size` factors.
    pub(super) fn fibres(
        &self,
        size: usize,
        position: usize,
        stop: &Stop,
        mut visit: impl FnMut(Fibre),
    ) -> Result<()> {
        let (mut rest, mut hint) = (vec![0; size - 1], 0);
        for (support, block) in self.supports(size) {
            stop.check()?;
            for (i, factor) in rest.iter_mut().enumerate() {
                *factor = support[i + usize::from(i >= position)];
            }
            let first =
                self.find_near(&rest, &mut hint).expect("a family is closed under taking subsets");
            let factor = support[position];
            let points =
                |factors: &[u32]| factors.iter().map(|&f| self.letters(f).len()).product::<usize>();
            let inner = points(&rest[position..]);
            let parent = first..first + inner * points(&rest[..position]);
            visit(Fibre { factor, block, parent, inner });
        }
        Ok(())
    }

    /// Applies the product of `maps`, or its transpose, in O(points · order · width).
    ///
    /// Pass r treats the r-th factor of every support. Large supports go first, so a block and its
    /// parent have both had exactly the axes before that factor mapped.
    pub fn sweep(
        &self,
        values: &mut [f64],
        maps: AxisMaps,
        transpose: bool,
        stop: &Stop,
    ) -> Result<()> {
        self.check_len(values)?;
        self.check_maps(maps)?;
        let top = self.levels.len() - 1;
        let mut passes: Vec<_> =
            (0..top).flat_map(|r| (r + 1..=top).rev().map(move |size| (size, r))).collect();
        if transpose {
            passes.reverse();
        }
        let mut old = Vec::new();
        for (size, position) in passes {
            self.fibres(size, position, stop, |fibre| {
                let from_parent = &maps.from_parent[self.letters(fibre.factor)];
                let (width, inner) = (from_parent.len(), fibre.inner);
                let matrix = &maps.matrices[maps.starts[fibre.factor as usize]..][..width * width];
                let (before, block) = values[..fibre.block.end].split_at_mut(fibre.block.start);
                let parents = &mut before[fibre.parent];
                if let (&[a, b, c, d], &[u, v], false) = (matrix, from_parent, transpose) {
                    // One frequency. Blocks are short, so this avoids even a division for chunks.
                    let (mut i, mut left) = (0, inner);
                    for &mut p in parents {
                        let (x, y) = (block[i], block[i + inner]);
                        (block[i], block[i + inner]) =
                            (a * x + b * y + u * p, c * x + d * y + v * p);
                        (i, left) =
                            if left == 1 { (i + inner + 1, inner) } else { (i + 1, left - 1) };
                    }
                    return;
                }
                for (slab, parent) in
                    block.chunks_exact_mut(width * inner).zip(parents.chunks_exact_mut(inner))
                {
                    for (i, p) in parent.iter_mut().enumerate() {
                        old.clear();
                        old.extend(slab[i..].iter().step_by(inner));
                        for (row, new) in slab[i..].iter_mut().step_by(inner).enumerate() {
                            if transpose {
                                *new = dot(matrix[row..].iter().step_by(width), &old);
                                *p += from_parent[row] * old[row];
                            } else {
                                *new = dot(&matrix[row * width..], &old) + from_parent[row] * *p;
                            }
                        }
                    }
                }
            })?;
        }
        Ok(())
    }
}

fn dot<'a>(a: impl IntoIterator<Item = &'a f64>, b: &[f64]) -> f64 {
    a.into_iter().zip(b).map(|(a, b)| a * b).sum()
}
