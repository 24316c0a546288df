//! The values at the points of one support, as quadratic forms in its overlaps.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};

use pulp::{Scalar, Simd, WithSimd};

use super::support::LARGEST_SUPPORT;
use crate::simd::Wide;

/// Points whose values are worked out side by side.
const POINTS: usize = 8;

/// Writes the values at the points whose shifts are `amounts`, taken in the order of `columns`.
pub(super) struct Combine<'a> {
    /// The square matrix of each observable.
    pub overlaps: &'a [f64],
    pub columns: &'a [usize],
    pub amounts: &'a [f64],
    pub out: &'a mut [f64],
}

impl WithSimd for Combine<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        match self.columns.len() {
            0 => self.quadratic_forms::<1>(),
            1 => self.quadratic_forms::<2>(),
            2 => self.quadratic_forms::<4>(),
            3 => self.quadratic_forms::<8>(),
            4 => self.quadratic_forms::<16>(),
            _ => self.quadratic_forms::<{ 1 << LARGEST_SUPPORT }>(),
        }
    }
}

impl Combine<'_> {
    #[inline(always)]
    fn quadratic_forms<const N: usize>(self) {
        let Self { overlaps, columns, amounts, out } = self;
        // One lane for each point on any instruction set. The compiler joins them into vectors.
        let wide = Wide::<Scalar, POINTS>(Scalar::new());
        // Most shifts are ± the one before, which saves their sine and cosine.
        let (mut last, mut wave) = (FRAC_PI_2, half_angle(FRAC_PI_2));
        let width = overlaps.len() / (N * N);
        for (first, out) in (0..).step_by(POINTS).zip(out.chunks_mut(POINTS * width)) {
            let mut weights = [[1.0; POINTS]; N];
            for bit in 0..N.ilog2() as usize {
                let (mut sin, mut cos) = ([0.0; POINTS], [0.0; POINTS]);
                for point in 0..out.len() / width {
                    let amount = amounts[(first + point) * columns.len() + columns[bit]];
                    if amount.abs() != last {
                        last = amount.abs();
                        wave = half_angle(last);
                    }
                    (sin[point], cos[point]) = (wave.0 * 1f64.copysign(amount), wave.1);
                }
                for mask in 0..1 << bit {
                    weights[1 << bit | mask] = wide.mul(weights[mask], sin);
                    weights[mask] = wide.mul(weights[mask], cos);
                }
            }
            let matrices = overlaps.as_chunks::<N>().0.as_chunks::<N>().0;
            for (observable, matrix) in matrices.iter().enumerate() {
                let mut values = [0.0; POINTS];
                for (row, &weight) in matrix.iter().zip(&weights) {
                    let mut sums = [0.0; POINTS];
                    for (&entry, &other) in row.iter().zip(&weights) {
                        sums = wide.add(sums, wide.mul([entry; POINTS], other));
                    }
                    values = wide.add(values, wide.mul(sums, weight));
                }
                for (row, value) in out.chunks_exact_mut(width).zip(values) {
                    row[observable] = value;
                }
            }
        }
    }
}

/// The sine and the cosine of half an angle. Those of a quarter turn are equal.
fn half_angle(angle: f64) -> (f64, f64) {
    if angle == FRAC_PI_2 { (FRAC_1_SQRT_2, FRAC_1_SQRT_2) } else { (angle / 2.0).sin_cos() }
}
