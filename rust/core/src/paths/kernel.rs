//! One block's program on one tile of points.

use pulp::Simd;

use super::block::{Kind, ONE, ZERO};
use super::program::{Operands, Program, Run};
use crate::prefetch::prefetch;
use crate::simd::{Pack, Wide};

/// How many nodes ahead their children are asked for.
const AHEAD: usize = 24;

/// The cosine and the sine of one rotation.
pub(super) type Wave<S, const N: usize> = [Pack<S, N>; 2];

/// A run's cosine, and its sine with the sign that its nodes give it.
#[inline(always)]
fn factors<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    run: &Run,
    [cos, sin]: Wave<S, N>,
) -> Wave<S, N> {
    [cos, if run.kind == Kind::Difference { wide.scale(sin, -1.0) } else { sin }]
}

/// The mask changes no slot. It only spares the checks of the indices.
#[inline(always)]
fn indices<T: Into<u32> + Copy>([a, b, c]: [T; 3], mask: usize) -> [usize; 3] {
    [a.into() as usize & mask, b.into() as usize & mask, c.into() as usize & mask]
}

/// Asks for the children of the next of some nodes, if slots are too many for short numbers.
#[inline(always)]
fn fetch<'a, T: Into<u32> + Copy + 'a, P>(
    nodes: &mut impl Iterator<Item = &'a [T; 3]>,
    slots: &[P],
    mask: usize,
) {
    if size_of::<T>() > 2
        && let Some(&node) = nodes.next()
    {
        let [_, cosine, sine] = indices(node, mask);
        prefetch(&slots[cosine]);
        prefetch(&slots[sine]);
    }
}

/// `slots` is scratch space, up to the next power of two.
#[inline(always)]
pub(super) fn value<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    waves: &[Wave<S, N>],
    slots: &mut [Pack<S, N>],
) -> Pack<S, N> {
    (slots[ZERO as usize], slots[ONE as usize]) = (wide.splat(0.0), wide.splat(1.0));
    match &program.operands {
        Operands::Short(operands) => sweep(wide, program, operands, waves, slots),
        Operands::Long(operands) => sweep(wide, program, operands, waves, slots),
    }
    let mut total = wide.splat(0.0);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        total = wide.fma(slots[slot as usize], wide.splat(weight), total);
    }
    total
}

#[inline(always)]
fn sweep<S: Simd, const N: usize, T: Into<u32> + Copy>(
    wide: Wide<S, N>,
    program: &Program,
    operands: &[[T; 3]],
    waves: &[Wave<S, N>],
    slots: &mut [Pack<S, N>],
) {
    let mask = program.num_slots.next_power_of_two() - 1;
    let slots = &mut slots[..=mask];
    for run in &program.runs {
        let ([cos, sin], nodes) =
            (factors(wide, run, waves[run.wave]), &operands[run.nodes.clone()]);
        let mut later = operands.get(run.nodes.start + AHEAD..).unwrap_or(&[]).iter();
        if let Kind::Cosine | Kind::Sine = run.kind {
            let (factor, child) = if run.kind == Kind::Cosine { (cos, 1) } else { (sin, 2) };
            for node in nodes {
                fetch(&mut later, slots, mask);
                let (own, child) = (node[0].into() as usize, node[child].into() as usize);
                slots[own & mask] = wide.mul(factor, slots[child & mask]);
            }
            continue;
        }
        for &node in nodes {
            fetch(&mut later, slots, mask);
            let [own, cosine, sine] = indices(node, mask);
            slots[own] = wide.fma(cos, slots[cosine], wide.mul(sin, slots[sine]));
        }
    }
}

/// Adds the derivative by each wave's angle to the slopes. `space` is (slots, tape, slopes).
#[inline(always)]
pub(super) fn add_slopes<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    waves: &[Wave<S, N>],
    space: [&mut [Pack<S, N>]; 3],
) {
    match &program.operands {
        Operands::Short(operands) => sweep_and_back(wide, program, operands, waves, space),
        Operands::Long(operands) => sweep_and_back(wide, program, operands, waves, space),
    }
}

/// A sweep up notes each node's derivative by its own angle on the tape. A sweep down finds the
/// derivative of the whole by each node, in the same slots.
#[inline(always)]
fn sweep_and_back<S: Simd, const N: usize, T: Into<u32> + Copy>(
    wide: Wide<S, N>,
    program: &Program,
    operands: &[[T; 3]],
    waves: &[Wave<S, N>],
    [slots, tape, slopes]: [&mut [Pack<S, N>]; 3],
) {
    let (zero, mask) = (wide.splat(0.0), program.num_slots.next_power_of_two() - 1);
    let slots = &mut slots[..=mask];
    (slots[ZERO as usize], slots[ONE as usize]) = (zero, wide.splat(1.0));
    for run in &program.runs {
        let wave = waves[run.wave];
        let [cos, sin] = factors(wide, run, wave);
        let [cos_slope, sin_slope] = factors(wide, run, [wide.scale(wave[1], -1.0), wave[0]]);
        for (&node, note) in operands[run.nodes.clone()].iter().zip(&mut tape[run.nodes.clone()]) {
            let [own, cosine, sine] = indices(node, mask);
            let (a, b) = (slots[cosine], slots[sine]);
            *note = wide.fma(cos_slope, a, wide.mul(sin_slope, b));
            slots[own] = wide.fma(cos, a, wide.mul(sin, b));
        }
    }
    slots[..program.num_slots].fill(zero);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        slots[slot as usize] = wide.add(slots[slot as usize], wide.splat(weight));
    }
    for run in program.runs.iter().rev() {
        let ([cos, sin], mut slope) = (factors(wide, run, waves[run.wave]), slopes[run.wave]);
        for (&node, &note) in operands[run.nodes.clone()].iter().zip(&tape[run.nodes.clone()]).rev()
        {
            let [own, cosine, sine] = indices(node, mask);
            let weight = std::mem::replace(&mut slots[own], zero);
            slope = wide.fma(weight, note, slope);
            if run.kind != Kind::Sine {
                slots[cosine] = wide.fma(weight, cos, slots[cosine]);
            }
            if run.kind != Kind::Cosine {
                slots[sine] = wide.fma(weight, sin, slots[sine]);
            }
        }
        slopes[run.wave] = slope;
    }
}
