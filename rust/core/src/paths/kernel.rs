//! One block's program on one tile of points.

use std::iter::Zip;
use std::slice::Iter;

use pulp::Simd;

use super::block::{Kind, ONE, ZERO};
use super::program::{Operands, Program, Run};
use crate::prefetch::prefetch;
use crate::simd::{Pack, Wide};

/// How many nodes ahead their children are asked for.
const AHEAD: isize = 24;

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

/// Goes through a run's nodes with one of two bodies. The first gets the factor and the slots of a
/// node and of its only child, and the second the slots of a node and of both children.
///
/// Each case is a loop of its own, so that the compiler knows where two slots are the same.
macro_rules! each_node {
    (
        $run:ident, [$cos:ident, $sin:ident], $slots:ident, for $note:pat in $nodes:expr,
        |$factor:ident, $own:ident, $child:ident| $single:block,
        |$parent:ident, $cosine:ident, $sine:ident| $double:block
    ) => {
        let (only, $factor) = if $run.kind == Kind::Sine { (2, $sin) } else { (1, $cos) };
        match ($run.kind, $run.is_in_place) {
            (Kind::Cosine, true) => {
                for ((node, later), $note) in $nodes {
                    fetch($slots, &later[1..2]);
                    let [$own, $child] = indices($slots, [node[0], node[0]]);
                    $single
                }
            }
            (Kind::Cosine | Kind::Sine, _) => {
                for ((node, later), $note) in $nodes {
                    fetch($slots, &[later[only]]);
                    let [$own, $child] = indices($slots, [node[0], node[only]]);
                    $single
                }
            }
            (_, true) => {
                for ((node, later), $note) in $nodes {
                    fetch($slots, &later[1..]);
                    let [$parent, $cosine, $sine] = indices($slots, [node[0], node[0], node[2]]);
                    $double
                }
            }
            (_, false) => {
                for ((node, later), $note) in $nodes {
                    fetch($slots, &later[1..]);
                    let [$parent, $cosine, $sine] = indices($slots, *node);
                    $double
                }
            }
        }
    };
}

/// The slots are a power of two, so the mask changes no number. It only spares the checks of indices.
#[inline(always)]
fn indices<T: Into<u32>, P, const K: usize>(slots: &[P], numbers: [T; K]) -> [usize; K] {
    numbers.map(|number| number.into() as usize & (slots.len() - 1))
}

/// Asks for some slots, if there are too many for short numbers.
#[inline(always)]
fn fetch<T: Into<u32> + Copy, P>(slots: &[P], numbers: &[T]) {
    if size_of::<T>() > 2 && size_of::<P>() >= 32 {
        for &number in numbers {
            prefetch(&slots[indices(slots, [number])[0]]);
        }
    }
}

/// A run's nodes, each with the one whose children to [`fetch`] meanwhile.
#[inline(always)]
fn with_later<'a, T>(
    operands: &'a [[T; 3]],
    run: &Run,
    ahead: isize,
) -> Zip<Iter<'a, [T; 3]>, Iter<'a, [T; 3]>> {
    let nodes = &operands[run.nodes.clone()];
    let first = run.nodes.start.saturating_add_signed(ahead).min(operands.len() - nodes.len());
    nodes.iter().zip(if size_of::<T>() > 2 { &operands[first..][..nodes.len()] } else { nodes })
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
    let slots = &mut slots[..=program.mask()];
    for run in &program.runs {
        let [cos, sin] = factors(wide, run, waves[run.wave]);
        let nodes = with_later(operands, run, AHEAD).map(|nodes| (nodes, ()));
        each_node!(run, [cos, sin], slots, for () in nodes,
            |factor, own, child| {
                slots[own] = wide.mul(factor, slots[child]);
            },
            |own, cosine, sine| {
                slots[own] = wide.fma(cos, slots[cosine], wide.mul(sin, slots[sine]));
            }
        );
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
    let zero = wide.splat(0.0);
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
    let slots = &mut slots[..=program.mask()];
    for run in &program.runs {
        let [cos, sin] = factors(wide, run, waves[run.wave]);
        let nodes = with_later(operands, run, AHEAD).zip(&mut tape[run.nodes.clone()]);
        each_node!(run, [cos, sin], slots, for note in nodes,
            |factor, own, child| {
                let value = slots[child];
                (*note, slots[own]) = (value, wide.mul(factor, value));
            },
            |own, cosine, sine| {
                let (a, b) = (slots[cosine], slots[sine]);
                *note = wide.fnma(sin, a, wide.mul(cos, b));
                slots[own] = wide.fma(cos, a, wide.mul(sin, b));
            }
        );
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
    let zero = wide.splat(0.0);
    let slots = &mut slots[..=program.mask()];
    for run in program.runs.iter().rev() {
        let ([cos, sin], mut sum) = (factors(wide, run, waves[run.wave]), zero);
        let nodes = with_later(operands, run, -AHEAD).zip(&tape[run.nodes.clone()]).rev();
        each_node!(run, [cos, sin], slots, for note in nodes,
            |factor, own, child| {
                let weight = std::mem::replace(&mut slots[own], zero);
                slots[child] = wide.fma(weight, factor, slots[child]);
                sum = wide.fma(weight, *note, sum);
            },
            |own, cosine, sine| {
                let weight = std::mem::replace(&mut slots[own], zero);
                slots[cosine] = wide.fma(weight, cos, slots[cosine]);
                slots[sine] = wide.fma(weight, sin, slots[sine]);
                sum = wide.fma(weight, *note, sum);
            }
        );
        let factor = match run.kind {
            Kind::Cosine => wide.scale(sin, -1.0),
            Kind::Sine => cos,
            Kind::Sum => wide.splat(1.0),
            Kind::Difference => wide.splat(-1.0),
        };
        slopes[run.wave] = wide.fma(sum, factor, slopes[run.wave]);
    }
}
