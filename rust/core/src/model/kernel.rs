//! The inner loops: a segment's value and gradient, with one point in each lane.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use pulp::Simd;

use super::LONGEST_WORD;
use super::panels::{Panel, Segment, TALL};
use crate::prefetch::Ahead;
use crate::simd::{Pack, Wide};

const UNROLLED: usize = 4;

/// Σ over columns of coefficient · x[column], for each of the panel's `H` rows.
#[inline(always)]
fn row_sums<S: Simd, const N: usize, const H: usize>(
    wide: Wide<S, N>,
    panel: &Panel,
    x: &[Pack<S, N>],
) -> [Pack<S, N>; H] {
    let mut sums = [wide.splat(0.0); H];
    for (&column, entries) in panel.columns.iter().zip(panel.coefficients.as_chunks::<H>().0) {
        let feature = x[column as usize];
        for r in 0..H {
            sums[r] = wide.fma(wide.splat(entries[r]), feature, sums[r]);
        }
    }
    sums
}

/// The same for a tall panel whose columns are neighbours, so that none is looked up.
#[inline(always)]
fn dense_row_sums<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    features: &[[Pack<S, N>; UNROLLED]],
    coefficients: &[f64],
) -> [Pack<S, N>; TALL] {
    let mut sums = [wide.splat(0.0); TALL];
    let entries = coefficients.as_chunks::<TALL>().0.as_chunks::<UNROLLED>().0;
    for (features, entries) in features.iter().zip(entries) {
        for c in 0..UNROLLED {
            for r in 0..TALL {
                sums[r] = wide.fma(wide.splat(entries[c][r]), features[c], sums[r]);
            }
        }
    }
    sums
}

/// The panel's value without its prefix.
#[inline(always)]
fn form<S: Simd, const N: usize, const H: usize>(
    wide: Wide<S, N>,
    panel: &Panel,
    x: &[Pack<S, N>],
    sums: &[Pack<S, N>; H],
) -> Pack<S, N> {
    let mut value = wide.mul(x[panel.rows[0] as usize], sums[0]);
    for r in 1..H {
        value = wide.fma(x[panel.rows[r] as usize], sums[r], value);
    }
    value
}

#[inline(always)]
pub(super) fn value<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    segment: &Segment,
    x: &[Pack<S, N>],
    mut ahead: [Ahead; 2],
) -> Pack<S, N> {
    let mut total = wide.splat(0.0);
    for panel in segment.panels() {
        let mut value = if panel.is_block {
            ahead.iter_mut().for_each(Ahead::step);
            let features = &x[segment.block.clone()];
            form(wide, &panel, x, &dense_row_sums(wide, features.as_chunks().0, panel.coefficients))
        } else if panel.rows.len() == TALL {
            form(wide, &panel, x, &row_sums::<S, N, TALL>(wide, &panel, x))
        } else {
            form(wide, &panel, x, &row_sums::<S, N, 1>(wide, &panel, x))
        };
        for &slot in panel.prefix {
            value = wide.mul(value, x[slot as usize]);
        }
        total = wide.add(total, value);
    }
    total
}

/// Adds the derivatives of `weight` · form by its rows and columns, and returns the form.
#[inline(always)]
fn form_gradient<S: Simd, const N: usize, const H: usize>(
    wide: Wide<S, N>,
    panel: &Panel,
    x: &[Pack<S, N>],
    weight: Pack<S, N>,
    adjoint: &mut [Pack<S, N>],
) -> Pack<S, N> {
    let sums = row_sums::<S, N, H>(wide, panel, x);
    let value = form(wide, panel, x, &sums);
    let mut seeds = sums;
    for r in 0..H {
        let row = panel.rows[r] as usize;
        adjoint[row] = wide.fma(weight, sums[r], adjoint[row]);
        seeds[r] = wide.mul(weight, x[row]);
    }
    for (&column, entries) in panel.columns.iter().zip(panel.coefficients.as_chunks::<H>().0) {
        let mut sum = adjoint[column as usize];
        for r in 0..H {
            sum = wide.fma(wide.splat(entries[r]), seeds[r], sum);
        }
        adjoint[column as usize] = sum;
    }
    value
}

/// Returns the segment's value, and adds its derivative by each slot to `adjoint`.
#[inline(always)]
pub(super) fn gradient<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    segment: &Segment,
    x: &[Pack<S, N>],
    adjoint: &mut [Pack<S, N>],
    before: &mut [Pack<S, N>; LONGEST_WORD],
) -> Pack<S, N> {
    let mut total = wide.splat(0.0);
    for panel in segment.panels() {
        let mut weight = wide.splat(1.0);
        for (i, &slot) in panel.prefix.iter().enumerate() {
            before[i] = weight;
            weight = wide.mul(weight, x[slot as usize]);
        }
        let mut after = if panel.rows.len() == TALL {
            form_gradient::<S, N, TALL>(wide, &panel, x, weight, adjoint)
        } else {
            form_gradient::<S, N, 1>(wide, &panel, x, weight, adjoint)
        };
        for i in (0..panel.prefix.len()).rev() {
            let slot = panel.prefix[i] as usize;
            adjoint[slot] = wide.fma(before[i], after, adjoint[slot]);
            after = wide.mul(after, x[slot]);
        }
        total = wide.add(total, after);
    }
    total
}
