//! Goes from the input back to the terms, and makes a node for each value that is not zero.

use pulp::{Simd, WithSimd};

use super::prune::Pruning;
use super::shard::{Link, Shard};
use super::steps::Step;
use super::{Lanes, PROBES, plus, times};
use crate::error::{filled, reserve};
use crate::paths::bits;
use crate::paths::block::{Block, Node, Nodes, ONE, ZERO};
use crate::paths::meter::Account;
use crate::prefetch::prefetch;
use crate::simd::Isa;
use crate::{Result, Stop};

/// How many products ahead their memory is asked for.
const AHEAD: usize = 16;

/// A node, or minus a node.
type Signed = i32;

/// What each product of a shard comes to, between the input and the current rotation.
struct Values {
    nodes: Vec<Signed>,
    at_probes: Vec<Lanes>,
}

/// `steps` are those that the first pass took, in its order. `roots` gives the shard, the place and the
/// weight of each term.
pub(super) fn emit(
    isa: Isa,
    steps: &[Step],
    shards: &mut [Shard],
    roots: &[(usize, usize, f64)],
    pruning: &mut Pruning,
    (held, stop): (&mut Account, &Stop),
) -> Result<Block> {
    // Every product that is left is diagonal, and so has the value 1.
    let mut values = Vec::new();
    for shard in shards.iter_mut() {
        shard.forget_rows();
        let mut own = Values {
            nodes: filled(ZERO as Signed, shard.len())?,
            at_probes: filled(Lanes::default(), shard.len())?,
        };
        for index in bits::members(&shard.alive) {
            (own.nodes[index], own.at_probes[index]) = (ONE as Signed, [1.0; PROBES]);
        }
        values.push(own);
    }
    let fixed = shards
        .iter()
        .map(|shard| shard.bytes() + (size_of::<Signed>() + size_of::<Lanes>()) * shard.len())
        .sum::<usize>();
    let (mut nodes, mut sums) = (Nodes::default(), Default::default());
    for step in steps.iter().rev() {
        stop.check()?;
        held.set(fixed + size_of::<Node>() * nodes.list.capacity())?;
        let (values, nodes, sums) = (&mut values, &mut nodes, &mut sums);
        isa.run(Advance { step, shards, values, nodes, pruning, sums })?;
    }
    let signed = |&(shard, place, weight): &(usize, usize, f64)| {
        let value = values[shard].nodes[place];
        (value != 0).then(|| (value.unsigned_abs(), weight * f64::from(value.signum())))
    };
    Block { roots: roots.iter().filter_map(signed).collect(), nodes: nodes.list }.without_unused()
}

/// The new value of a product with a sine branch: `sign` · (cos · `cosine` + sin · `sine`).
#[derive(Clone, Copy)]
struct Sum {
    shard: u16,
    sign: i16,
    place: u32,
    cosine: u32,
    sine: Signed,
    at_probes: Lanes,
}

/// Takes the values of all products past one rotation. A product is alive if its value is not zero.
struct Advance<'a> {
    step: &'a Step<'a>,
    shards: &'a mut [Shard],
    values: &'a mut [Values],
    nodes: &'a mut Nodes,
    pruning: &'a mut Pruning,
    /// Scratch space, by kind of node. Nodes of one kind in a row are evaluated fastest.
    sums: &'a mut [Vec<Sum>; 3],
}

impl WithSimd for Advance<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Result<()> {
        let Self { step, shards, values, nodes, pruning, sums } = self;
        let (rotation, shift, mut cosines) =
            (step.shape.rotation, step.shape.shift(shards.len()), 0);
        for (number, shard) in shards.iter_mut().enumerate() {
            let links = shard.go_back();
            shard.find_clashing(&step.shape.clashing)?;
            sums.iter_mut().try_for_each(|own| reserve(own, links.len()))?;
            let (own, partners) = (&values[number], &values[number ^ shift]);
            let fetch = |link: &Link| {
                prefetch(&partners.nodes[link.to()]);
                prefetch(&partners.at_probes[link.to()]);
                prefetch(&own.nodes[link.from as usize]);
                prefetch(&own.at_probes[link.from as usize]);
            };
            links.iter().take(AHEAD).for_each(fetch);
            for (index, link) in links.iter().enumerate() {
                links.get(index + AHEAD).inspect(|link| fetch(link));
                let sine = partners.nodes[link.to()] * link.sign();
                if sine == 0 {
                    continue;
                }
                let reached = times(partners.at_probes[link.to()], [link.sign() as f32; PROBES]);
                if !pruning.leaves_out(link.coefficients(), reached) {
                    let stayed = times(step.cos, own.at_probes[link.from as usize]);
                    let cosine = own.nodes[link.from as usize];
                    let sign = if cosine == 0 { sine.signum() } else { cosine.signum() };
                    let kind = if cosine == 0 { 2 } else { usize::from(sign * sine > 0) };
                    let waiting = if cosine == 0 { &mut shard.alive } else { &mut shard.clashing };
                    bits::flip(waiting, link.from as usize);
                    let (shard, place, cosine) = (number as u16, link.from, cosine.unsigned_abs());
                    sums[kind].push(Sum {
                        shard,
                        sign: sign as i16,
                        place,
                        cosine,
                        sine: sign * sine,
                        at_probes: plus(stayed, times(step.sin, reached)),
                    });
                }
            }
            shard.list_clashing()?;
            cosines += shard.visits.len();
        }
        for sums in sums {
            nodes.prepare(sums.len())?;
            for Sum { shard, sign, place, cosine, sine, at_probes } in sums.drain(..) {
                let number = nodes.number(Node { rotation, cosine, sine });
                let (own, place) = (&mut values[usize::from(shard)], place as usize);
                (own.nodes[place], own.at_probes[place]) = (Signed::from(sign) * number, at_probes);
            }
        }
        nodes.prepare(cosines)?;
        for (shard, values) in shards.iter().zip(values) {
            for (index, place) in shard.visits.iter().map(|&place| place as usize).enumerate() {
                if let Some(&later) = shard.visits.get(index + AHEAD) {
                    prefetch(&values.nodes[later as usize]);
                    prefetch(&values.at_probes[later as usize]);
                }
                let (own, at_probes) = (&mut values.nodes[place], &mut values.at_probes[place]);
                let node = Node { rotation, cosine: own.unsigned_abs(), sine: 0 };
                (*own, *at_probes) =
                    (own.signum() * nodes.number(node), times(step.cos, *at_probes));
            }
        }
        Ok(())
    }
}
