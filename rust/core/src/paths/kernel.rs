//! One block's program on one tile of points.

use pulp::Simd;

use super::block::{Kind, ONE, Program, Run, ZERO};
use crate::simd::{Pack, Wide};

/// The cosine and the sine of one rotation.
pub(super) type Wave<S, const N: usize> = [Pack<S, N>; 2];

/// Runs the body for the slots of each node in turn.
///
/// The next node's slots are read before this one's result is stored. So its loads need not wait
/// to learn where that store goes.
macro_rules! for_slots {
    ($slots:pat in $nodes:expr => $body:block) => {
        let mut nodes = $nodes;
        let mut next = nodes.next().copied();
        while let Some(own) = next {
            next = nodes.next().copied();
            let $slots = own.map(|slot| slot as usize);
            $body
        }
    };
}

/// A run's cosine, and its sine with the sign that its nodes give it.
#[inline(always)]
fn factors<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    run: Run,
    [cos, sin]: Wave<S, N>,
) -> Wave<S, N> {
    [cos, if run.kind == Kind::Difference { wide.scale(sin, -1.0) } else { sin }]
}

/// `slots` is scratch space.
#[inline(always)]
pub(super) fn value<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    waves: &[Wave<S, N>],
    slots: &mut [Pack<S, N>],
) -> Pack<S, N> {
    (slots[ZERO as usize], slots[ONE as usize]) = (wide.splat(0.0), wide.splat(1.0));
    for &run in &program.runs {
        let nodes = program.slots[run.nodes()].iter();
        let [cos, sin] = factors(wide, run, waves[run.wave as usize]);
        match run.kind {
            Kind::Cosine => {
                for_slots!([own, cosine, _] in nodes => { slots[own] = wide.mul(cos, slots[cosine]) });
            }
            Kind::Sine => {
                for_slots!([own, _, sine] in nodes => { slots[own] = wide.mul(sin, slots[sine]) });
            }
            Kind::Sum | Kind::Difference => {
                for_slots!([own, cosine, sine] in nodes => {
                    slots[own] = wide.fma(cos, slots[cosine], wide.mul(sin, slots[sine]));
                });
            }
        }
    }
    let mut total = wide.splat(0.0);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        total = wide.fma(slots[slot as usize], wide.splat(weight), total);
    }
    total
}

/// Adds the derivative by each wave's angle to `slopes`.
///
/// A sweep up notes each node's derivative by its own angle on `tape`. A sweep down finds the
/// derivative of the whole by each node, in the same slots.
#[inline(always)]
pub(super) fn add_slopes<S: Simd, const N: usize>(
    wide: Wide<S, N>,
    program: &Program,
    waves: &[Wave<S, N>],
    [slots, tape, slopes]: [&mut [Pack<S, N>]; 3],
) {
    let zero = wide.splat(0.0);
    (slots[ZERO as usize], slots[ONE as usize]) = (zero, wide.splat(1.0));
    for &run in &program.runs {
        let wave = waves[run.wave as usize];
        let [cos, sin] = factors(wide, run, wave);
        let [cos_slope, sin_slope] = factors(wide, run, [wide.scale(wave[1], -1.0), wave[0]]);
        let mut index = run.nodes().start;
        for_slots!([own, cosine, sine] in program.slots[run.nodes()].iter() => {
            let (a, b) = (slots[cosine], slots[sine]);
            tape[index] = wide.fma(cos_slope, a, wide.mul(sin_slope, b));
            slots[own] = wide.fma(cos, a, wide.mul(sin, b));
            index += 1;
        });
    }
    slots[..program.num_slots].fill(zero);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        slots[slot as usize] = wide.add(slots[slot as usize], wide.splat(weight));
    }
    for &run in program.runs.iter().rev() {
        let [cos, sin] = factors(wide, run, waves[run.wave as usize]);
        let (mut slope, mut index) = (slopes[run.wave as usize], run.nodes().end);
        for_slots!([own, cosine, sine] in program.slots[run.nodes()].iter().rev() => {
            let weight = std::mem::replace(&mut slots[own], zero);
            index -= 1;
            slope = wide.fma(weight, tape[index], slope);
            if run.kind != Kind::Sine {
                slots[cosine] = wide.fma(weight, cos, slots[cosine]);
            }
            if run.kind != Kind::Cosine {
                slots[sine] = wide.fma(weight, sin, slots[sine]);
            }
        });
        slopes[run.wave as usize] = slope;
    }
}
