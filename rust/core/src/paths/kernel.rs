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
fn indices<T: Into<u32> + Copy>([a, b, c]: &[T; 3], mask: usize) -> [usize; 3] {
    let index = |slot: &T| (*slot).into() as usize & mask;
    [index(a), index(b), index(c)]
}

/// Asks for the children of the next of some nodes, if slots are too many for short numbers.
#[inline(always)]
fn fetch<'a, T: Into<u32> + Copy + 'a, P>(
    nodes: &mut impl Iterator<Item = &'a [T; 3]>,
    slots: &[P],
    mask: usize,
) {
    if size_of::<T>() > 2
        && size_of::<P>() >= 32
        && let Some(node) = nodes.next()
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
    sum_of_roots(wide, program, slots)
}

#[inline(always)]
fn sum_of_roots<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    slots: &[Pack<S, N>],
) -> Pack<S, N> {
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
        for node in nodes {
            fetch(&mut later, slots, mask);
            let [own, cosine, sine] = indices(node, mask);
            slots[own] = wide.fma(cos, slots[cosine], wide.mul(sin, slots[sine]));
        }
    }
}

/// Returns the value, and adds the derivative by each wave's angle to the slopes. `space` is
/// (slots, tape, slopes).
#[inline(always)]
pub(super) fn add_slopes<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    waves: &[Wave<S, N>],
    [slots, tape, slopes]: [&mut [Pack<S, N>]; 3],
) -> Pack<S, N> {
    let (zero, slots) = (wide.splat(0.0), &mut slots[..program.num_slots.next_power_of_two()]);
    (slots[ZERO as usize], slots[ONE as usize]) = (zero, wide.splat(1.0));
    match &program.operands {
        Operands::Short(operands) => sweep_up(wide, program, operands, waves, slots, tape),
        Operands::Long(operands) => sweep_up(wide, program, operands, waves, slots, tape),
    }
    let total = sum_of_roots(wide, program, slots);
    slots[..program.num_slots].fill(zero);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        slots[slot as usize] = wide.add(slots[slot as usize], wide.splat(weight));
    }
    match &program.operands {
        Operands::Short(operands) => {
            sweep_down(wide, program, operands, waves, [slots, tape, slopes])
        }
        Operands::Long(operands) => {
            sweep_down(wide, program, operands, waves, [slots, tape, slopes])
        }
    }
    total
}

/// Finds each node's value. The tape gets its derivative by its own angle, or just its only child.
#[inline(always)]
fn sweep_up<S: Simd, const N: usize, T: Into<u32> + Copy>(
    wide: Wide<S, N>,
    program: &Program,
    operands: &[[T; 3]],
    waves: &[Wave<S, N>],
    slots: &mut [Pack<S, N>],
    tape: &mut [Pack<S, N>],
) {
    let mask = program.num_slots.next_power_of_two() - 1;
    let slots = &mut slots[..=mask];
    for run in &program.runs {
        let [cos, sin] = factors(wide, run, waves[run.wave]);
        let nodes = operands[run.nodes.clone()].iter().zip(&mut tape[run.nodes.clone()]);
        let mut later = operands.get(run.nodes.start + AHEAD..).unwrap_or(&[]).iter();
        if let Kind::Cosine | Kind::Sine = run.kind {
            let (factor, child) = if run.kind == Kind::Cosine { (cos, 1) } else { (sin, 2) };
            for (node, note) in nodes {
                fetch(&mut later, slots, mask);
                let (own, value) =
                    (node[0].into() as usize, slots[node[child].into() as usize & mask]);
                (*note, slots[own & mask]) = (value, wide.mul(factor, value));
            }
            continue;
        }
        for (node, note) in nodes {
            fetch(&mut later, slots, mask);
            let [own, cosine, sine] = indices(node, mask);
            let (a, b) = (slots[cosine], slots[sine]);
            *note = wide.fnma(sin, a, wide.mul(cos, b));
            slots[own] = wide.fma(cos, a, wide.mul(sin, b));
        }
    }
}

/// Finds the derivative of the whole by each node, in the same slots, and from those the slopes.
#[inline(always)]
fn sweep_down<S: Simd, const N: usize, T: Into<u32> + Copy>(
    wide: Wide<S, N>,
    program: &Program,
    operands: &[[T; 3]],
    waves: &[Wave<S, N>],
    [slots, tape, slopes]: [&mut [Pack<S, N>]; 3],
) {
    let (zero, mask) = (wide.splat(0.0), program.num_slots.next_power_of_two() - 1);
    let slots = &mut slots[..=mask];
    for run in program.runs.iter().rev() {
        let ([cos, sin], mut sum) = (factors(wide, run, waves[run.wave]), zero);
        let nodes = operands[run.nodes.clone()].iter().zip(&tape[run.nodes.clone()]).rev();
        let mut later = operands[..run.nodes.end.saturating_sub(AHEAD)].iter().rev();
        if let Kind::Cosine | Kind::Sine = run.kind {
            let (factor, child) = if run.kind == Kind::Cosine { (cos, 1) } else { (sin, 2) };
            for (node, note) in nodes {
                fetch(&mut later, slots, mask);
                let weight = std::mem::replace(&mut slots[node[0].into() as usize & mask], zero);
                let child = &mut slots[node[child].into() as usize & mask];
                *child = wide.fma(weight, factor, *child);
                sum = wide.fma(weight, *note, sum);
            }
        } else {
            for (node, note) in nodes {
                fetch(&mut later, slots, mask);
                let [own, cosine, sine] = indices(node, mask);
                let weight = std::mem::replace(&mut slots[own], zero);
                sum = wide.fma(weight, *note, sum);
                slots[cosine] = wide.fma(weight, cos, slots[cosine]);
                slots[sine] = wide.fma(weight, sin, slots[sine]);
            }
        }
        let factor = match run.kind {
            Kind::Cosine => wide.scale(sin, -1.0),
            Kind::Sine => cos,
            Kind::Sum => wide.splat(1.0),
            Kind::Difference => wide.splat(-1.0),
        };
        slopes[run.wave] = wide.fma(sum, factor, slopes[run.wave]);
    }
}
