//! All points of one support from the overlaps of a few states.
//!
//! Let φ_T be the final state with K inserted at each rotation of T. The state at shifts s on a
//! support S is Σ over T ⊆ S of Π_T sin(s/2) · Π_{S∖T} cos(s/2) · φ_T. The weights are real, so the
//! value is a quadratic form in the matrix Re⟨φ_T|M|φ_T′⟩. Only φ_S is new for S, and only the
//! entries with T ∪ T′ = S.

use std::f64::consts::PI;
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::dots::{Covering, Dots, covering_pairs};
use super::fusion::extract;
use super::program::Program;
use super::support::{LARGEST_SUPPORT, Support};
use super::walker::{Shift, Walker, sum};
use crate::simd::{Aligned, Isa};
use crate::{Result, Stop};

pub(super) type Cache = FxHashMap<Support, Entry>;

/// What is known of one support S.
#[derive(Debug)]
pub(super) struct Entry {
    /// φ_S.
    state: Aligned,
    /// M·φ_S for each observable.
    images: Vec<Aligned>,
    /// The square matrix of overlaps for each observable, indexed by masks of subsets.
    pub overlaps: Vec<f64>,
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
        recipe.new.extend(covering_pairs(size));
        for (a, b) in (0..size).flat_map(|a| (a..size).map(move |b| (a, b))) {
            let union: Vec<usize> = (0..bits).filter(|bit| (a | b) >> bit & 1 == 1).collect();
            let own = 1 << union.len();
            if own < size {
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
        support: Support,
    ) -> Result<()> {
        let mut shifts = [(0, PI); LARGEST_SUPPORT];
        support.insertions().zip(&mut shifts).for_each(|(own, shift)| shift.0 = own);
        self.simulate(context, walker, &shifts[..support.len()])?;
        let (size, recipe) = (1 << support.len(), &RECIPES[support.len()]);
        let mut overlaps = std::mem::take(&mut self.overlaps);
        overlaps.resize(self.images.len() * size * size, 0.0);
        let mut entries = [&*self; 1 << LARGEST_SUPPORT];
        let mut subsets = [Support::EMPTY; 1 << LARGEST_SUPPORT];
        for (bit, insertion) in support.insertions().enumerate() {
            (0..1 << bit).for_each(|mask| subsets[1 << bit | mask] = subsets[mask].then(insertion));
        }
        for (entry, subset) in entries.iter_mut().zip(&subsets[..size - 1]) {
            *entry = &cache[subset];
        }
        for (observable, matrix) in overlaps.chunks_exact_mut(size * size).enumerate() {
            let mut set = |a: usize, b: usize, value| {
                (matrix[a * size + b], matrix[b * size + a]) = (value, value)
            };
            let state = |mask: usize| entries[mask].state.view();
            let image = |mask: usize| entries[mask].images[observable].view();
            let dots = context.isa.run(Covering { size, state, image });
            for (&(a, b), &dot) in recipe.new.iter().zip(&dots) {
                set(a, b, dot);
            }
            for &(a, b, place, len) in &recipe.known {
                set(a, b, entries[a | b].overlaps[observable * len + place]);
            }
        }
        self.overlaps = overlaps;
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub program: &'a Program,
    pub isa: Isa,
    pub stop: &'a Stop,
}
