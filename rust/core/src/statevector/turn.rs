//! Operators on one qubit. They need no table, so a shift can make one on the spot.

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::band::{Amplitudes, shuffled, times, times_plus};
use crate::simd::{Aligned, lanes_mut};

/// A row of next · first, from that row of `next`, the same row of `first` and its partner.
#[inline]
pub(super) fn product(
    [stay, hop]: [Complex64; 2],
    own: [Complex64; 2],
    partner: [Complex64; 2],
) -> [Complex64; 2] {
    [stay * own[0] + hop * partner[1], stay * own[1] + hop * partner[0]]
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Turn {
    pub qubit: usize,
    /// (stay, hop) for each value of the qubit, as in a band.
    pub entries: [[Complex64; 2]; 2],
}

impl Turn {
    /// From a row-major matrix.
    pub fn new(qubit: usize, matrix: &[Complex64]) -> Self {
        Self { qubit, entries: [[matrix[0], matrix[1]], [matrix[3], matrix[2]]] }
    }

    pub fn inverse(self) -> Self {
        let row = |i: usize| [self.entries[i][0].conj(), self.entries[1 - i][1].conj()];
        Self { entries: [row(0), row(1)], ..self }
    }

    /// a + b·self, for `mix` = (a, b).
    pub fn mixed(self, [a, b]: [f64; 2]) -> Self {
        Self { entries: self.entries.map(|[stay, hop]| [a + b * stay, b * hop]), ..self }
    }

    /// next · self, on the same qubit.
    pub fn then(self, next: Self) -> Self {
        let row = |i: usize| product(next.entries[i], self.entries[i], self.entries[1 - i]);
        Self { entries: [row(0), row(1)], ..self }
    }

    /// (stay, hop) for the vector that starts at this amplitude.
    #[inline(always)]
    fn in_lanes<S: Simd>(&self, simd: S, first: usize) -> [Amplitudes<S>; 2] {
        let mut table = [[simd.splat_f64s(0.0); 2]; 2];
        for (which, [re, im]) in table.iter_mut().enumerate() {
            if 1 << self.qubit >= S::F64_LANES {
                let entry = self.entries[first >> self.qubit & 1][which];
                (*re, *im) = (simd.splat_f64s(entry.re), simd.splat_f64s(entry.im));
                continue;
            }
            for lane in 0..S::F64_LANES {
                let entry = self.entries[lane >> self.qubit & 1][which];
                (lanes_mut(re)[lane], lanes_mut(im)[lane]) = (entry.re, entry.im);
            }
        }
        table
    }

    #[inline(always)]
    fn within_vectors<S: Simd, const FLIP: usize>(&self, simd: S, state: &mut [Amplitudes<S>]) {
        let [stay, hop] = self.in_lanes(simd, 0);
        for own in state {
            *own = times_plus(simd, stay, *own, times(simd, hop, shuffled::<S, FLIP>(*own)));
        }
    }

    #[inline(always)]
    fn between_vectors<S: Simd>(&self, simd: S, state: &mut [Amplitudes<S>]) {
        let ([stay_a, hop_a], [stay_b, hop_b]) =
            (self.in_lanes(simd, 0), self.in_lanes(simd, 1 << self.qubit));
        let distance = (1 << self.qubit) / S::F64_LANES;
        for block in state.chunks_exact_mut(2 * distance) {
            let (low, high) = block.split_at_mut(distance);
            for (a, b) in low.iter_mut().zip(high) {
                (*a, *b) = (
                    times_plus(simd, stay_a, *a, times(simd, hop_a, *b)),
                    times_plus(simd, stay_b, *b, times(simd, hop_b, *a)),
                );
            }
        }
    }
}

pub(super) struct ApplyTurn<'a>(pub &'a Turn, pub &'a mut Aligned);

impl WithSimd for ApplyTurn<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (turn, state) = (self.0, self.1.view_mut());
        match turn.qubit {
            0 if const { S::F64_LANES > 1 } => turn.within_vectors::<S, 1>(simd, state),
            1 if const { S::F64_LANES > 2 } => turn.within_vectors::<S, 2>(simd, state),
            2 if const { S::F64_LANES > 4 } => turn.within_vectors::<S, 4>(simd, state),
            _ => turn.between_vectors(simd, state),
        }
    }
}
