//! Moves a few axes at a time between the rows of an array and the lanes of a tile.
//!
//! Sines are taken while the numbers are still in rows, so a tile's idle lanes cost none.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use pulp::Simd;

use super::UsedAxis;
use super::job::Job;
use crate::simd::{Pack, Wide, reduced};
use crate::transpose::{MOST_LANES, transposed};

pub(super) const STRIP: usize = MOST_LANES;

/// [`STRIP`] numbers for each point of a tile: a row for each point, or a pack for each axis.
pub(super) type Block<S, const N: usize> = [Pack<S, N>; STRIP];

/// Up to [`STRIP`] consecutive used axes. A shorter strip repeats its last.
#[derive(Debug)]
pub(super) struct Strip {
    columns: [usize; STRIP],
    /// Whether the columns are neighbours in a row.
    is_run: bool,
    centers: [f64; STRIP],
    frequencies: [f64; STRIP],
    /// Whether every axis has one frequency and no other, so that its sines say everything.
    pub is_simple: bool,
}

impl Strip {
    pub fn new(axes: &[UsedAxis]) -> Self {
        let padded: [_; STRIP] = std::array::from_fn(|i| &axes[i.min(axes.len() - 1)]);
        let columns = padded.map(|axis| axis.index);
        Self {
            columns,
            is_run: columns.is_sorted_by(|a, b| a + 1 == *b),
            centers: padded.map(|axis| axis.center),
            frequencies: padded.map(|axis| axis.frequency),
            is_simple: axes.iter().all(|axis| axis.frequency > 0.0 && axis.slots.len() == 2),
        }
    }

    /// Writes each job's distances from the centre as a row, and returns the largest.
    #[inline(always)]
    pub fn gather<S: Simd, const N: usize>(
        &self,
        simd: S,
        (theta, width): (&[f64], usize),
        jobs: &[Job],
        distances: &mut Block<S, N>,
    ) -> f64 {
        let (centers, mut largest) = (S::as_simd_f64s(&self.centers).0, simd.splat_f64s(0.0));
        let rows = distances.as_flattened_mut().chunks_exact_mut(centers.len());
        for (row, job) in rows.zip(jobs) {
            let (point, mut picked) = (&theta[job.row * width..], [0.0; STRIP]);
            let own = if self.is_run {
                &point[self.columns[0]..][..STRIP]
            } else {
                (0..STRIP).for_each(|i| picked[i] = point[self.columns[i]]);
                &picked
            };
            for i in 0..centers.len() {
                row[i] = simd.sub_f64s(S::as_simd_f64s(own).0[i], centers[i]);
                largest = simd.max_f64s(largest, simd.abs_f64s(row[i]));
            }
        }
        simd.reduce_max_f64s(largest)
    }

    /// The sine and the versine of each axis's first frequency, in the first `count` rows.
    #[inline(always)]
    pub fn waves<S: Simd, const N: usize>(
        &self,
        simd: S,
        distances: &Block<S, N>,
        count: usize,
        far: bool,
        waves: &mut [Block<S, N>; 2],
    ) {
        // Four vectors at a time hide the latency of the polynomials.
        let vectors = count * STRIP / S::F64_LANES;
        for start in (0..vectors - vectors % 4).step_by(4) {
            self.some_waves::<S, N, 4>(Wide(simd), distances, start, far, waves);
        }
        for start in vectors - vectors % 4..vectors {
            self.some_waves::<S, N, 1>(Wide(simd), distances, start, far, waves);
        }
    }

    #[inline(always)]
    fn some_waves<S: Simd, const N: usize, const K: usize>(
        &self,
        wide: Wide<S, K>,
        distances: &Block<S, N>,
        start: usize,
        far: bool,
        [sines, versines]: &mut [Block<S, N>; 2],
    ) {
        let (frequencies, mut angles) = (S::as_simd_f64s(&self.frequencies).0, wide.splat(0.0));
        let distances = &distances.as_flattened()[start..start + K];
        for i in 0..K {
            angles[i] = wide.0.mul_f64s(distances[i], frequencies[(start + i) % frequencies.len()]);
        }
        let (sin, versin) = wide.sin_versin(if far { reduced(angles) } else { angles });
        sines.as_flattened_mut()[start..start + K].copy_from_slice(&sin);
        versines.as_flattened_mut()[start..start + K].copy_from_slice(&versin);
    }

    /// Writes the lanes of a pack for each axis into this strip's columns of the rows of `out`.
    #[inline(always)]
    pub fn scatter<S: Simd, const N: usize>(
        &self,
        simd: S,
        packs: &Block<S, N>,
        len: usize,
        (out, width): (&mut [f64], usize),
    ) {
        let lanes = S::F64_LANES;
        for (vector, points) in out.chunks_mut(lanes * width).enumerate().take(N) {
            for first in (0..len).step_by(lanes) {
                let square = transposed(simd, |i| packs[first + i][vector]);
                for (point, own) in points.chunks_exact_mut(width).zip(&square) {
                    let own = crate::simd::lanes(own);
                    if self.is_run {
                        point[self.columns[first]..][..lanes].copy_from_slice(own);
                    } else {
                        let columns = self.columns[first..len].iter();
                        columns.zip(own).for_each(|(&column, &value)| point[column] = value);
                    }
                }
            }
        }
    }
}

/// Writes column i of `rows` to pack i · `stride`, as far as `packs` reaches.
#[inline(always)]
pub(super) fn to_lanes<S: Simd, const N: usize>(
    simd: S,
    rows: &Block<S, N>,
    packs: &mut [Pack<S, N>],
    stride: usize,
) {
    let (lanes, parts) = (S::F64_LANES, STRIP / S::F64_LANES);
    for (vector, rows) in rows.as_flattened().chunks_exact(STRIP).enumerate() {
        for part in 0..parts {
            let square = transposed(simd, |i| rows[i * parts + part]);
            for i in 0..lanes {
                if let Some(pack) = packs.get_mut((part * lanes + i) * stride) {
                    pack[vector] = square[i];
                }
            }
        }
    }
}
