//! All points of one support from the overlaps of a few states.
//!
//! Let φ_T be the final state with K inserted at each rotation of T. The state at shifts s on a
//! support S is Σ over T ⊆ S of Π_T sin(s/2) · Π_{S∖T} cos(s/2) · φ_T. The weights are real, so the
//! value is a quadratic form in the matrix Re⟨φ_T|M|φ_T′⟩. Only φ_S is new for S, and only the
//! entries with T ∪ T′ = S.

use std::f64::consts::PI;
use std::sync::LazyLock;

use pulp::{Simd, WithSimd};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::fusion::extract;
use super::program::Program;
use super::walker::{Shift, Walker, sum};
use crate::simd::{Aligned, Isa};
use crate::{Result, Stop};

/// The overlaps grow as 4^size, so larger supports are simulated point by point.
pub(super) const LARGEST_SUPPORT: usize = 5;

/// Insertions, in the program's order.
pub(super) type Support = SmallVec<[u32; LARGEST_SUPPORT]>;
pub(super) type Cache = FxHashMap<Support, Entry>;

/// What is known of one support S.
#[derive(Debug)]
pub(super) struct Entry {
    /// φ_S.
    pub state: Aligned,
    /// M·φ_S for each observable.
    images: Vec<Aligned>,
    /// The square matrix of overlaps for each observable, indexed by masks of subsets.
    overlaps: Vec<f64>,
}

pub(super) fn subset(support: &[u32], mask: usize, out: &mut Support) {
    out.clear();
    (0..support.len()).filter(|bit| mask >> bit & 1 == 1).for_each(|bit| out.push(support[bit]));
}

/// Where the overlaps of a support of one size come from, as masks a ≤ b of its subsets.
#[derive(Default)]
struct Recipe {
    /// The pairs whose union is the whole support.
    new: Vec<(usize, usize)>,
    /// The other pairs, each with its index in the matrix of its union, and that matrix's length.
    known: Vec<(usize, usize, usize, usize)>,
}

static RECIPES: LazyLock<[Recipe; LARGEST_SUPPORT + 1]> = LazyLock::new(|| {
    std::array::from_fn(|bits| {
        let (size, mut recipe) = (1usize << bits, Recipe::default());
        for (a, b) in (0..size).flat_map(|a| (a..size).map(move |b| (a, b))) {
            let union: Vec<usize> = (0..bits).filter(|bit| (a | b) >> bit & 1 == 1).collect();
            let own = 1 << union.len();
            if own == size {
                recipe.new.push((a, b));
            } else {
                recipe.known.push((a, b, extract(a, &union) * own + extract(b, &union), own * own));
            }
        }
        recipe
    })
});

impl Entry {
    pub fn new(program: &Program) -> Result<Self> {
        let zeros = || Aligned::zeros(program.layout.doubles());
        let images = program.observables.iter().map(|_| zeros()).collect::<Result<_>>()?;
        Ok(Self { state: zeros()?, images, overlaps: Vec::new() })
    }

    /// Simulates the state under `shifts`, and applies each observable to it.
    fn simulate(&mut self, context: Context, walker: &mut Walker, shifts: &[Shift]) -> Result<()> {
        walker.simulate(shifts, &mut self.state)?;
        let mut observables = context.program.observables.iter().zip(&mut self.images);
        observables.try_for_each(|(bands, image)| {
            sum(context.isa, bands, &self.state, image, context.stop)
        })
    }

    /// Writes the values at one point, with no help from the cache.
    pub fn measure(
        &mut self,
        context: Context,
        walker: &mut Walker,
        shifts: &[Shift],
        out: &mut [f64],
    ) -> Result<()> {
        self.simulate(context, walker, shifts)?;
        let pairs: Vec<_> =
            self.images.iter().map(|image| (self.state.view(), image.view())).collect();
        out.copy_from_slice(&context.isa.run(Dots(&pairs)));
        Ok(())
    }

    /// Becomes the entry of `support`, whose proper subsets must be in the cache.
    pub fn fill(
        &mut self,
        context: Context,
        walker: &mut Walker,
        cache: &Cache,
        support: &[u32],
    ) -> Result<()> {
        let shifts: SmallVec<[Shift; LARGEST_SUPPORT]> =
            support.iter().map(|&insertion| (insertion, PI)).collect();
        self.simulate(context, walker, &shifts)?;
        let (size, mut key) = (1 << support.len(), Support::new());
        let mut overlaps = std::mem::take(&mut self.overlaps);
        overlaps.resize(self.images.len() * size * size, 0.0);
        let mut entries = [&*self; 1 << LARGEST_SUPPORT];
        for (mask, entry) in entries[..size - 1].iter_mut().enumerate() {
            subset(support, mask, &mut key);
            *entry = &cache[&key];
        }
        let recipe = &RECIPES[support.len()];
        for (observable, matrix) in overlaps.chunks_exact_mut(size * size).enumerate() {
            let mut set = |a: usize, b: usize, value| {
                (matrix[a * size + b], matrix[b * size + a]) = (value, value)
            };
            let pair = |&(a, b): &(usize, usize)| {
                (entries[a].state.view(), entries[b].images[observable].view())
            };
            let pairs: SmallVec<[_; 16]> = recipe.new.iter().map(pair).collect();
            for (&(a, b), &dot) in recipe.new.iter().zip(&context.isa.run(Dots(&pairs))) {
                set(a, b, dot);
            }
            for &(a, b, place, len) in &recipe.known {
                set(a, b, entries[a | b].overlaps[observable * len + place]);
            }
        }
        self.overlaps = overlaps;
        Ok(())
    }

    /// Writes the values at the points whose shifts are `amounts`, taken in the order of `columns`.
    #[inline(always)]
    pub fn combine(&self, columns: &[usize], amounts: &[f64], out: &mut [f64]) {
        match columns.len() {
            0 => self.quadratic_forms::<1>(columns, amounts, out),
            1 => self.quadratic_forms::<2>(columns, amounts, out),
            2 => self.quadratic_forms::<4>(columns, amounts, out),
            3 => self.quadratic_forms::<8>(columns, amounts, out),
            4 => self.quadratic_forms::<16>(columns, amounts, out),
            _ => self.quadratic_forms::<{ 1 << LARGEST_SUPPORT }>(columns, amounts, out),
        }
    }

    #[inline(always)]
    fn quadratic_forms<const N: usize>(&self, columns: &[usize], amounts: &[f64], out: &mut [f64]) {
        // Most shifts are ± the one before, which saves their sine and cosine.
        let (mut last, mut sin, mut cos) = (0.0, 0.0, 1.0);
        let width = self.images.len();
        for point in 0..out.len() / width {
            let mut weights = [1.0; N];
            for bit in 0..N.ilog2() as usize {
                let amount = amounts[point * columns.len() + columns[bit]];
                if amount.abs() != last {
                    last = amount.abs();
                    (sin, cos) = (last / 2.0).sin_cos();
                }
                for mask in 0..1 << bit {
                    weights[1 << bit | mask] = weights[mask] * sin * amount.signum();
                    weights[mask] *= cos;
                }
            }
            let matrices = self.overlaps.as_chunks::<N>().0.as_chunks::<N>().0;
            for (value, matrix) in out[point * width..].iter_mut().zip(matrices) {
                let mut sums = [0.0; N];
                for (row, weight) in matrix.iter().zip(weights) {
                    sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
                }
                *value = sums.iter().zip(weights).map(|(sum, weight)| sum * weight).sum();
            }
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub program: &'a Program,
    pub isa: Isa,
    pub stop: &'a Stop,
}

/// Re⟨a|b⟩ for each pair, a block at a time, so that a state in several pairs is fetched once.
struct Dots<'a>(&'a [(&'a [f64], &'a [f64])]);

impl WithSimd for Dots<'_> {
    type Output = SmallVec<[f64; 16]>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        const BLOCK: usize = 64;
        let mut dots = SmallVec::from_elem(0.0, self.0.len());
        let len = self.0.first().map_or(0, |pair| pair.0.len() / (4 * S::F64_LANES));
        for start in (0..len).step_by(BLOCK) {
            let block = start..len.min(start + BLOCK);
            for (dot, (a, b)) in dots.iter_mut().zip(self.0) {
                let mut sums = [simd.splat_f64s(0.0); 4];
                let a = S::as_simd_f64s(a).0.as_chunks::<4>().0;
                let b = S::as_simd_f64s(b).0.as_chunks::<4>().0;
                for (a, b) in a[block.clone()].iter().zip(&b[block.clone()]) {
                    for (i, sum) in sums.iter_mut().enumerate() {
                        *sum = simd.mul_add_e_f64s(a[i], b[i], *sum);
                    }
                }
                let sum =
                    simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
                *dot += simd.reduce_sum_f64s(sum);
            }
        }
        dots
    }
}
