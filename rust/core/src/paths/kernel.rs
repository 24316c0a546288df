//! One block's program on one point, or on one tile of points.

use super::block::{Kind, ONE, ZERO};
use super::program::{Form, Operands, Program, Run, SHORT, SlotLists};
use super::waves::Wave;
use crate::prefetch::prefetch;
use crate::simd::Arithmetic;

/// How many nodes ahead their children are asked for.
const AHEAD: isize = 24;

/// A run's cosine, and its sine with the sign that its nodes give it.
#[inline(always)]
fn factors<A: Arithmetic>(math: A, run: &Run, [cos, sin]: Wave<A>) -> Wave<A> {
    [cos, if run.kind == Kind::Difference { math.mul(sin, math.splat(-1.0)) } else { sin }]
}

/// Goes through a run, forwards or backwards, with the body that suits it.
///
/// The first body gets the factor and the slots of a node and of its only child, and the second the
/// slots of a node and of both children. The last two get the slots of a pair, and those of
/// a fork with its child.
/// `place` counts the nodes of the run, or else its pairs.
///
/// Each case is a loop of its own, so that the compiler knows where two slots are the same.
macro_rules! each_node {
    (
        for $place:ident in $run:ident.$order:ident(), $operands:ident, $ahead:expr, $slots:ident,
        [$cos:ident, $sin:ident],
        |$factor:ident, $own:ident, $child:ident| $single:block,
        |$parent:ident, $cosine:ident, $sine:ident| $double:block,
        |$x:ident, $y:ident| $pair:block,
        |$first:ident, $second:ident, $source:ident| $fork:block
    ) => {
        let (only, $factor) = if $run.kind == Kind::Sine { (2, $sin) } else { (1, $cos) };
        let (nodes, len) = ($run.nodes.start, $run.nodes.len());
        let later = if size_of::<T>() > 2 { ahead_of($operands, $run, $ahead) } else { nodes };
        let list = |first: usize, which: usize| &$operands[which][first..][..len];
        let (owns, later_owns) = (list(nodes, 0), list(later, 0));
        match ($run.kind, $run.form) {
            (_, Form::Pairs) => {
                for $place in (0..len / 2).$order() {
                    fetch($slots, later_owns.as_chunks::<2>().0[$place]);
                    let [$x, $y] = indices($slots, owns.as_chunks().0[$place]);
                    $pair
                }
            }
            (_, Form::Forks) => {
                let (children, later) = (list(nodes, 2), list(later, 2));
                for $place in (0..len / 2).$order() {
                    fetch($slots, later.as_chunks::<2>().0[$place]);
                    let [$first, $second] = indices($slots, owns.as_chunks().0[$place]);
                    let [$source] = indices($slots, [children.as_chunks::<2>().0[$place][0]]);
                    $fork
                }
            }
            (Kind::Cosine, Form::InPlace) => {
                for $place in (0..len).$order() {
                    fetch($slots, [later_owns[$place]]);
                    let [$own, $child] = indices($slots, [owns[$place]; 2]);
                    $single
                }
            }
            (Kind::Cosine | Kind::Sine, _) => {
                let (children, later) = (list(nodes, only), list(later, only));
                for $place in (0..len).$order() {
                    fetch($slots, [later[$place]]);
                    let [$own, $child] = indices($slots, [owns[$place], children[$place]]);
                    $single
                }
            }
            (_, Form::InPlace) => {
                let (sines, later_sines) = (list(nodes, 2), list(later, 2));
                for $place in (0..len).$order() {
                    fetch($slots, [later_owns[$place], later_sines[$place]]);
                    let own = owns[$place];
                    let [$parent, $cosine, $sine] = indices($slots, [own, own, sines[$place]]);
                    $double
                }
            }
            (_, Form::Any) => {
                let (cosines, later_cosines) = (list(nodes, 1), list(later, 1));
                let (sines, later_sines) = (list(nodes, 2), list(later, 2));
                for $place in (0..len).$order() {
                    fetch($slots, [later_cosines[$place], later_sines[$place]]);
                    let [$parent, $cosine, $sine] =
                        indices($slots, [owns[$place], cosines[$place], sines[$place]]);
                    $double
                }
            }
        }
    };
}

/// The room to give a program with so many slots. One point gets all that short numbers can name,
/// which leaves nothing to check or to mask.
#[inline(always)]
pub(super) fn room<A: Arithmetic>(slots: usize) -> usize {
    slots.next_power_of_two().max(if size_of::<A::Numbers>() == size_of::<f64>() {
        SHORT
    } else {
        1
    })
}

/// The slots that a sweep works on. With short numbers, the compiler knows how many one point has.
#[inline(always)]
fn in_use<'a, A: Arithmetic, T>(
    program: &Program,
    slots: &'a mut [A::Numbers],
) -> &'a mut [A::Numbers] {
    let is_known = size_of::<T>() == 2 && room::<A>(0) == SHORT;
    &mut slots[..=if is_known { SHORT - 1 } else { program.num_slots.next_power_of_two() - 1 }]
}

/// The slots are a power of two, so the mask changes no number. It only spares the checks of indices.
#[inline(always)]
fn indices<T: Into<u32>, P, const K: usize>(slots: &[P], numbers: [T; K]) -> [usize; K] {
    numbers.map(|number| number.into() as usize & (slots.len() - 1))
}

/// Asks for some slots, if there are too many for short numbers.
#[inline(always)]
fn fetch<T: Into<u32>, P, const K: usize>(slots: &[P], numbers: [T; K]) {
    if size_of::<T>() > 2 && size_of::<P>() >= 32 {
        for index in indices(slots, numbers) {
            prefetch(&slots[index]);
        }
    }
}

/// Where the nodes start whose children to [`fetch`] during a run.
#[inline(always)]
fn ahead_of<T>(operands: &SlotLists<T>, run: &Run, ahead: isize) -> usize {
    run.nodes.start.saturating_add_signed(ahead).min(operands[0].len() - run.nodes.len())
}

/// Two numbers, turned by the angle of a wave.
#[inline(always)]
fn turned<A: Arithmetic>(math: A, [cos, sin]: Wave<A>, [x, y]: Wave<A>) -> Wave<A> {
    [math.fma(cos, x, math.mul(sin, y)), math.fnma(x, sin, math.mul(cos, y))]
}

/// `slots` is scratch space, with the [`room`] for the program.
#[inline(always)]
pub(super) fn value<A: Arithmetic>(
    math: A,
    program: &Program,
    waves: &[Wave<A>],
    slots: &mut [A::Numbers],
) -> A::Numbers {
    (slots[ZERO as usize], slots[ONE as usize]) = (math.splat(0.0), math.splat(1.0));
    match &program.operands {
        Operands::Short(operands) => sweep(math, program, operands, waves, slots),
        Operands::Long(operands) => sweep(math, program, operands, waves, slots),
    }
    sum_of_roots(math, program, slots)
}

#[inline(always)]
fn sum_of_roots<A: Arithmetic>(math: A, program: &Program, slots: &[A::Numbers]) -> A::Numbers {
    let mut total = math.splat(0.0);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        total = math.fma(slots[slot as usize], math.splat(weight), total);
    }
    total
}

#[inline(always)]
fn sweep<A: Arithmetic, T: Into<u32> + Copy>(
    math: A,
    program: &Program,
    operands: &SlotLists<T>,
    waves: &[Wave<A>],
    slots: &mut [A::Numbers],
) {
    let slots = in_use::<A, T>(program, slots);
    for run in &program.runs {
        let [cos, sin] = factors(math, run, waves[run.wave]);
        each_node!(for place in run.into_iter(), operands, AHEAD, slots, [cos, sin],
            |factor, own, child| {
                slots[own] = math.mul(factor, slots[child]);
            },
            |own, cosine, sine| {
                slots[own] = math.fma(cos, slots[cosine], math.mul(sin, slots[sine]));
            },
            |x, y| {
                [slots[x], slots[y]] = turned(math, [cos, sin], [slots[x], slots[y]]);
            },
            |x, y, child| {
                [slots[x], slots[y]] = [math.mul(sin, slots[child]), math.mul(cos, slots[child])];
            }
        );
    }
}

/// Returns the value, and adds the derivative by each wave's angle to the slopes. `space` is
/// (slots, tape, slopes).
#[inline(always)]
pub(super) fn add_slopes<A: Arithmetic>(
    math: A,
    program: &Program,
    waves: &[Wave<A>],
    [slots, tape, slopes]: [&mut [A::Numbers]; 3],
) -> A::Numbers {
    let zero = math.splat(0.0);
    (slots[ZERO as usize], slots[ONE as usize]) = (zero, math.splat(1.0));
    match &program.operands {
        Operands::Short(operands) => sweep_up(math, program, operands, waves, slots, tape),
        Operands::Long(operands) => sweep_up(math, program, operands, waves, slots, tape),
    }
    let total = sum_of_roots(math, program, slots);
    slots[..program.num_slots].fill(zero);
    for (&slot, &(_, weight)) in program.root_slots.iter().zip(&program.block.roots) {
        slots[slot as usize] = math.add(slots[slot as usize], math.splat(weight));
    }
    match &program.operands {
        Operands::Short(operands) => {
            sweep_down(math, program, operands, waves, [slots, tape, slopes])
        }
        Operands::Long(operands) => {
            sweep_down(math, program, operands, waves, [slots, tape, slopes])
        }
    }
    total
}

/// Finds each node's value. The tape gets its derivative by its own angle, or just its only child.
/// In a pair, each node is the derivative of the other up to a sign, so the tape gets the values.
#[inline(always)]
fn sweep_up<A: Arithmetic, T: Into<u32> + Copy>(
    math: A,
    program: &Program,
    operands: &SlotLists<T>,
    waves: &[Wave<A>],
    slots: &mut [A::Numbers],
    tape: &mut [A::Numbers],
) {
    let slots = in_use::<A, T>(program, slots);
    for run in &program.runs {
        let [cos, sin] = factors(math, run, waves[run.wave]);
        let notes = &mut tape[run.nodes.start..][..run.nodes.len()];
        each_node!(for place in run.into_iter(), operands, AHEAD, slots, [cos, sin],
            |factor, own, child| {
                let value = slots[child];
                (notes[place], slots[own]) = (value, math.mul(factor, value));
            },
            |own, cosine, sine| {
                let [value, slope] = turned(math, [cos, sin], [slots[cosine], slots[sine]]);
                (notes[place], slots[own]) = (slope, value);
            },
            |x, y| {
                let [first, second] = turned(math, [cos, sin], [slots[x], slots[y]]);
                // Copying the note to the slots would read it back, by way of the stack.
                let note = &mut notes.as_chunks_mut::<2>().0[place];
                (note[0], note[1], slots[x], slots[y]) = (first, second, first, second);
            },
            |x, y, child| {
                let value = slots[child];
                notes[place] = value;
                [slots[x], slots[y]] = [math.mul(sin, value), math.mul(cos, value)];
            }
        );
    }
}

/// Finds the derivative of the whole by each node, in the same slots, and from those the slopes.
#[inline(always)]
fn sweep_down<A: Arithmetic, T: Into<u32> + Copy>(
    math: A,
    program: &Program,
    operands: &SlotLists<T>,
    waves: &[Wave<A>],
    [slots, tape, slopes]: [&mut [A::Numbers]; 3],
) {
    let zero = math.splat(0.0);
    let slots = in_use::<A, T>(program, slots);
    for run in program.runs.iter().rev() {
        let ([cos, sin], mut sum) = (factors(math, run, waves[run.wave]), zero);
        let notes = &tape[run.nodes.start..][..run.nodes.len()];
        each_node!(for place in run.rev(), operands, -AHEAD, slots, [cos, sin],
            |factor, own, child| {
                let weight = std::mem::replace(&mut slots[own], zero);
                slots[child] = math.fma(weight, factor, slots[child]);
                sum = math.fma(weight, notes[place], sum);
            },
            |own, cosine, sine| {
                let weight = std::mem::replace(&mut slots[own], zero);
                slots[cosine] = math.fma(weight, cos, slots[cosine]);
                slots[sine] = math.fma(weight, sin, slots[sine]);
                sum = math.fma(weight, notes[place], sum);
            },
            |x, y| {
                let ([first, second], note) = ([slots[x], slots[y]], notes.as_chunks::<2>().0[place]);
                [slots[y], slots[x]] = turned(math, [cos, sin], [second, first]);
                sum = math.add(sum, math.fnma(second, note[0], math.mul(first, note[1])));
            },
            |x, y, child| {
                let weights = [slots[y], slots[x]];
                (slots[x], slots[y]) = (zero, zero);
                let [weight, slope] = turned(math, [cos, sin], weights);
                slots[child] = math.add(slots[child], weight);
                sum = math.fma(slope, notes[place], sum);
            }
        );
        let factor = match run.kind {
            Kind::Cosine => math.mul(sin, math.splat(-1.0)),
            Kind::Sine if run.form != Form::Forks => cos,
            Kind::Sine | Kind::Sum => math.splat(1.0),
            Kind::Difference => math.splat(-1.0),
        };
        slopes[run.wave] = math.fma(sum, factor, slopes[run.wave]);
    }
}
