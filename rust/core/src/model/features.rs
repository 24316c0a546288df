//! From a tile of points to the values of the slots.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use std::ops::Range;

use bytemuck::Pod;
use pulp::Simd;

use super::job::Job;
use super::strips::{Block, STRIP, to_lanes};
use super::{Basis, Model};
use crate::simd::{Pack, Wide, lanes, lanes_mut, reduced};

/// An envelope is kept this far from zero, which is within its own rounding error.
const ENVELOPE_FLOOR: f64 = f64::EPSILON;
/// A smaller product of envelopes counts as 0, since subnormal arithmetic is slow.
const UNDERFLOW: f64 = 1e-305;

/// One tile's numbers. With φ an axis's envelope and b a letter, derivative d = 1, 2 has
/// `growth[d − 1]` = φ⁽ᵈ⁾/φ for each axis and `slope[d − 1]` = (b⁽ᵈ⁾ − growth · b)/φ for each slot.
pub(super) struct Tile<'a, P> {
    /// b/φ for each slot.
    pub x: &'a mut [P],
    pub adjoint: &'a mut [P],
    pub slope: [&'a mut [P]; 2],
    pub growth: [&'a mut [P]; 2],
    /// Πφ.
    pub scale: P,
    /// The least |φ|.
    pub least: P,
    /// The polynomial's value.
    pub total: P,
}

/// Scratch space for one strip of a tile: first in rows, then in lanes.
pub(super) struct Stage<S: Simd, const N: usize> {
    rows: Block<S, N>,
    wave_rows: [Block<S, N>; 2],
    distances: Block<S, N>,
    first_waves: [Block<S, N>; 2],
}

impl<S: Simd, const N: usize> Stage<S, N> {
    #[inline(always)]
    pub fn new(wide: Wide<S, N>) -> Self {
        let zero = [wide.splat(0.0); STRIP];
        Self { rows: zero, wave_rows: [zero; 2], distances: zero, first_waves: [zero; 2] }
    }
}

impl Model {
    /// Packs that a tile needs for `derivatives` derivatives.
    pub(super) fn tile_len(&self, derivatives: usize) -> usize {
        let slots = self.letter_of.len();
        slots * (1 + derivatives.min(1)) + derivatives * (slots + self.used.len())
    }

    /// Fills a tile for `D` derivatives. Lanes beyond `jobs` hold finite numbers of no meaning.
    #[inline(always)]
    pub(super) fn load<'a, S: Simd, const N: usize, const D: usize>(
        &self,
        wide: Wide<S, N>,
        theta: &[f64],
        jobs: &[Job],
        space: &'a mut [Pack<S, N>],
        stage: &mut Stage<S, N>,
    ) -> Tile<'a, Pack<S, N>> {
        let (slots, axes) = (self.letter_of.len(), self.used.len());
        let (zero, one) = (wide.splat(0.0), wide.splat(1.0));
        let (x, space) = space.split_at_mut(slots);
        let (adjoint, space) = space.split_at_mut(slots * D.min(1));
        let (slopes, growths) = space.split_at_mut(slots * D);
        let slope = slopes.split_at_mut(slots * D.min(1)).into();
        let growth = growths.split_at_mut(axes * D.min(1)).into();
        let mut tile = Tile { x, adjoint, slope, growth, scale: one, least: one, total: zero };
        tile.x[0] = one;
        tile.adjoint.fill(zero);

        let derived = jobs.iter().any(|job| job.along[0].is_some());
        let strips = self.used.chunks(STRIP).zip(&self.strips);
        for (first, (used, strip)) in (0..).step_by(STRIP).zip(strips) {
            let Stage { rows, wave_rows, distances, first_waves } = stage;
            let largest = strip.gather(wide.0, (theta, self.num_axes()), jobs, rows);
            let far = self.reach.is_some_and(|reach| largest > reach);
            if self.reach.is_some() {
                strip.waves(wide.0, rows, jobs.len(), far, wave_rows);
                if D == 0 && self.is_plain {
                    let letters = &mut tile.x[1 + 2 * first..];
                    to_lanes(wide.0, &wave_rows[0], letters, 2);
                    to_lanes(wide.0, &wave_rows[1], &mut letters[1..], 2);
                    continue;
                }
                to_lanes(wide.0, &wave_rows[0], &mut first_waves[0], 1);
                to_lanes(wide.0, &wave_rows[1], &mut first_waves[1], 1);
            }
            if derived || !strip.is_simple {
                to_lanes(wide.0, rows, distances, 1);
            }
            for (i, axis) in used.iter().enumerate() {
                let slots = axis.slots.clone();
                for d in 0..D {
                    tile.growth[d][first + i] = zero;
                }
                if axis.frequency == 0.0 {
                    if let Basis::Legendre { radius, .. } = self.bases[axis.index] {
                        legendre::<S, N, D>(wide, &mut tile, slots, distances[i], radius);
                    } else {
                        powers::<S, N, D>(wide, &mut tile, slots, distances[i]);
                    }
                    continue;
                }
                let wave = (first_waves[0][i], first_waves[1][i]);
                waves::<S, N, D>(wide, &mut tile, slots.start, axis.frequency, wave);
                if slots.len() > 2
                    && let Basis::Trig { frequencies, .. } = &self.bases[axis.index]
                {
                    for (r, &frequency) in frequencies.iter().enumerate().skip(1) {
                        let angle = wide.scale(distances[i], frequency);
                        let wave = wide.sin_versin(if far { reduced(angle) } else { angle });
                        waves::<S, N, D>(wide, &mut tile, slots.start + 2 * r, frequency, wave);
                    }
                }
                if axis.weight == 0.0 {
                    continue;
                }
                let letters = &mut tile.x[slots.clone()];
                let mut phi = wide.add(one, versines(wide, letters, axis.weight));
                if derived {
                    let basis = &self.bases[axis.index];
                    phi = differentiate(basis, first + i, jobs, &distances[i], letters, phi);
                }
                divide::<S, N, D>(wide, &mut tile, first + i, slots, axis.weight, phi);
            }
        }
        tile
    }
}

/// Replaces the letters and the envelope by their derivatives, in the lanes whose job names `axis`.
#[cold]
fn differentiate<P: Pod>(
    basis: &Basis,
    axis: usize,
    jobs: &[Job],
    t: &P,
    letters: &mut [P],
    mut phi: P,
) -> P {
    let Basis::Trig { frequencies, envelope } = basis else { return phi };
    for (lane, job) in jobs.iter().enumerate() {
        let order = job.along.iter().filter(|&&along| along == Some(axis as u32)).count();
        if order == 0 {
            continue;
        }
        let mut versines = 0.0;
        for (pair, &frequency) in letters.chunks_exact_mut(2).zip(frequencies) {
            let (sin, cos) = (frequency * lanes(t)[lane]).sin_cos();
            let (odd, even) = if order == 1 { (cos, sin) } else { (-sin, cos) };
            let gain = frequency.powi(order as i32);
            lanes_mut(&mut pair[0])[lane] = gain * odd;
            lanes_mut(&mut pair[1])[lane] = gain * even;
            versines += gain * even;
        }
        lanes_mut(&mut phi)[lane] = -envelope * versines / frequencies.len() as f64;
    }
    phi
}

#[inline(always)]
fn powers<S: Simd, const N: usize, const D: usize>(
    wide: Wide<S, N>,
    tile: &mut Tile<Pack<S, N>>,
    slots: Range<usize>,
    t: Pack<S, N>,
) {
    // The derivative of tᵖ/p! is the letter before it.
    let mut earlier = [wide.splat(1.0), wide.splat(0.0)];
    for (power, slot) in (1..).zip(slots) {
        tile.x[slot] = wide.mul(earlier[0], wide.scale(t, 1.0 / f64::from(power)));
        for d in 0..D {
            tile.slope[d][slot] = earlier[d];
        }
        earlier = [tile.x[slot], earlier[0]];
    }
}

#[inline(always)]
fn legendre<S: Simd, const N: usize, const D: usize>(
    wide: Wide<S, N>,
    tile: &mut Tile<Pack<S, N>>,
    slots: Range<usize>,
    t: Pack<S, N>,
    radius: f64,
) {
    // k·Pₖ = (2k − 1)·u·Pₖ₋₁ − (k − 1)·Pₖ₋₂, and P′ₖ = P′ₖ₋₂ + (2k − 1)·Pₖ₋₁.
    let (u, zero) = (wide.scale(t, 1.0 / radius), wide.splat(0.0));
    let (mut last, mut before) = ([wide.splat(1.0), zero, zero], [zero; 3]);
    for (k, slot) in (1..).map(f64::from).zip(slots) {
        let rising = wide.mul(wide.scale(u, 2.0 - 1.0 / k), last[0]);
        let mut own = [wide.sub(rising, wide.scale(before[0], 1.0 - 1.0 / k)), zero, zero];
        tile.x[slot] = own[0];
        for d in 0..D {
            own[d + 1] = wide.fma(last[d], wide.splat((2.0 * k - 1.0) / radius), before[d + 1]);
            tile.slope[d][slot] = own[d + 1];
        }
        (last, before) = (own, last);
    }
}

#[inline(always)]
fn waves<S: Simd, const N: usize, const D: usize>(
    wide: Wide<S, N>,
    tile: &mut Tile<Pack<S, N>>,
    slot: usize,
    frequency: f64,
    (sin, versin): (Pack<S, N>, Pack<S, N>),
) {
    (tile.x[slot], tile.x[slot + 1]) = (sin, versin);
    let (mut odd, mut even) = (sin, wide.sub(versin, wide.splat(1.0)));
    for d in 0..D {
        (odd, even) = (wide.scale(even, -frequency), wide.scale(odd, frequency));
        (tile.slope[d][slot], tile.slope[d][slot + 1]) = (odd, even);
    }
}

/// `weight` times the sum of every second letter, which are those of 1 − cos.
#[inline(always)]
fn versines<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    letters: &[Pack<S, N>],
    weight: f64,
) -> Pack<S, N> {
    let mut sum = letters[1];
    for pair in letters[2..].chunks_exact(2) {
        sum = wide.add(sum, pair[1]);
    }
    wide.scale(sum, weight)
}

/// Divides an axis's letters by its envelope.
#[inline(always)]
fn divide<S: Simd, const N: usize, const D: usize>(
    wide: Wide<S, N>,
    tile: &mut Tile<Pack<S, N>>,
    axis: usize,
    slots: Range<usize>,
    weight: f64,
    phi: Pack<S, N>,
) {
    let phi = wide.replace_small(phi, ENVELOPE_FLOOR, ENVELOPE_FLOOR);
    let inverse = wide.div(wide.splat(1.0), phi);
    tile.scale = wide.replace_small(wide.mul(tile.scale, phi), UNDERFLOW, 0.0);
    for x in &mut tile.x[slots.clone()] {
        *x = wide.mul(*x, inverse);
    }
    if D > 0 {
        tile.least = wide.min(tile.least, wide.abs(phi));
    }
    for d in 0..D {
        let growth = wide.mul(versines(wide, &tile.slope[d][slots.clone()], weight), inverse);
        tile.growth[d][axis] = growth;
        for slot in slots.clone() {
            let ratio = wide.mul(tile.slope[d][slot], inverse);
            tile.slope[d][slot] = wide.sub(ratio, wide.mul(growth, tile.x[slot]));
        }
    }
}
