//! A smaller diagram, without the branches that are worth little in a box.
//!
//! A node is cos · a + sin · b, and each of the two products is a *branch*. Its *worth* is the change
//! of the output if it is left out: its value, times the derivative of the output by the node.

use super::block::{Block, FIRST_NODE, Node, Nodes, ONE, ZERO};
use super::by_size::{Lanes, PROBES, mean_square, plus, times};
use super::diagram::Diagram;
use super::program::Program;
use crate::circuit::Angle;
use crate::error::{filled, reserve};
use crate::prefetch::prefetch;
use crate::simd::Isa;
use crate::{Result, Stop, ensure, parallel};

const FIRST: usize = FIRST_NODE as usize;
/// How many nodes ahead their children are asked for.
const AHEAD: usize = 32;

/// For each block of a diagram, the mean squared worth of both branches of each node, in units of
/// the block's heaviest root.
#[derive(Debug)]
pub struct Worths(Vec<Vec<[f32; 2]>>);

fn heaviest(block: &Block) -> f64 {
    block.roots.iter().fold(f64::MIN_POSITIVE, |most, root| most.max(root.1.abs()))
}

impl Diagram {
    /// `probes` has a row of all axes for each of the [`PROBES`] points at which worths are measured.
    pub fn worths(&self, isa: Isa, probes: &[f64], stop: &Stop) -> Result<Worths> {
        self.check(probes, PROBES)?;
        let at_probes = |angle: &Angle| {
            let position = |probe, axis: u32| probes[probe * self.num_axes() + axis as usize];
            let waves: [_; PROBES] = std::array::from_fn(|probe| {
                angle.wave(angle.axis.map_or(0.0, |axis| position(probe, axis)))
            });
            [0, 1].map(|part| waves.map(|wave| wave[part] as f32))
        };
        let waves = Vec::from_iter(self.angles.iter().map(at_probes));
        let mut worths = vec![Vec::new(); self.programs.len()];
        parallel::for_each(
            self.programs.iter().zip(&mut worths),
            usize::MAX,
            || Ok(Default::default()),
            |space, (program, worths)| {
                stop.check()?;
                *worths = isa.call(
                    #[inline(always)]
                    || weigh(&program.block, &waves, space),
                )?;
                Ok(())
            },
        )?;
        Ok(Worths(worths))
    }

    /// The diagram without the branches that are worth less than their output's entry of `least`.
    pub fn thinned(&self, Worths(worths): &Worths, least: &[f64], stop: &Stop) -> Result<Self> {
        let sizes = self.programs.iter().map(|program| program.block.nodes.len());
        ensure!(
            worths.iter().map(Vec::len).eq(sizes) && least.len() == self.outputs.len(),
            "the worths and limits do not fit the diagram"
        );
        let mut outputs = Vec::new();
        for (output, &least) in self.outputs.iter().zip(least) {
            let mut blocks = vec![Block::default(); output.programs.len()];
            parallel::for_each(
                output.programs.clone().zip(&mut blocks),
                usize::MAX,
                || Ok(()),
                |(), (index, thin)| {
                    stop.check()?;
                    *thin = thinned(&self.programs[index].block, &worths[index], least)?;
                    Ok(())
                },
            )?;
            blocks.retain(|block| !block.roots.is_empty());
            outputs.push(blocks);
        }
        Self::new(self.num_axes(), &self.angles, outputs, stop)
    }

    /// The diagram with a number added to each output.
    pub fn plus(&self, constants: &[f64]) -> Result<Self> {
        ensure!(constants.len() == self.outputs.len(), "each output needs one constant");
        let (mut sum, mut programs) = (self.clone(), Vec::new());
        let mut known = std::mem::take(&mut sum.programs).into_iter();
        for (output, &constant) in sum.outputs.iter_mut().zip(constants) {
            let first = programs.len();
            programs.extend(known.by_ref().take(output.programs.len()));
            if constant != 0.0 {
                let block = Block { nodes: Vec::new(), roots: vec![(ONE, constant)] };
                programs.push(Program::new(block, &[])?);
            }
            output.programs = first..programs.len();
        }
        (sum.programs, sum.most_slots) = (programs, sum.most_slots.max(FIRST));
        Ok(sum)
    }
}

/// Goes up for the values of the nodes, and down for the derivatives by them.
#[inline(always)]
fn weigh(
    block: &Block,
    waves: &[[Lanes; 2]],
    [values, slopes]: &mut [Vec<Lanes>; 2],
) -> Result<Vec<[f32; 2]>> {
    for list in [&mut *values, &mut *slopes] {
        list.clear();
        reserve(list, FIRST + block.nodes.len())?;
    }
    let factors = |node: &Node| {
        let [cos, sin] = waves[node.rotation as usize];
        [cos, times(sin, [node.sine.signum() as f32; PROBES])]
    };
    values.extend([[0.0; PROBES], [1.0; PROBES]]);
    for node in &block.nodes {
        let ([cos, sin], [a, b]) = (factors(node), node.children());
        values.push(plus(times(cos, values[a]), times(sin, values[b])));
    }
    slopes.resize(values.len(), Lanes::default());
    let unit = heaviest(block);
    for &(root, weight) in &block.roots {
        slopes[root as usize] = plus(slopes[root as usize], [(weight / unit) as f32; PROBES]);
    }
    let mut worths = filled([0.0; 2], block.nodes.len())?;
    for (index, (node, worths)) in block.nodes.iter().zip(&mut worths).enumerate().rev() {
        for child in block.nodes[index.saturating_sub(AHEAD)].children() {
            prefetch(&slopes[child]);
            prefetch(&values[child]);
        }
        let own = slopes[FIRST + index];
        for ((factor, child), worth) in factors(node).into_iter().zip(node.children()).zip(worths) {
            if child == ZERO as usize {
                continue;
            }
            let slope = times(factor, own);
            slopes[child] = plus(slopes[child], slope);
            // So few probes may well miss the places where both factors are large.
            *worth = mean_square(slope) * mean_square(values[child]);
        }
    }
    Ok(worths)
}

fn thinned(block: &Block, worths: &[[f32; 2]], least: f64) -> Result<Block> {
    let least = (least / heaviest(block)).powi(2) as f32;
    let kept = |index: usize| {
        let (node, [cosine, sine]) = (block.nodes[index], worths[index]);
        Node {
            cosine: if cosine >= least { node.cosine } else { ZERO },
            sine: if sine >= least { node.sine } else { 0 },
            ..node
        }
    };
    // Each node first gets 1 if it is used, and then its new number, which may be negated.
    let mut number = filled(0i32, FIRST + block.nodes.len())?;
    block.roots.iter().for_each(|root| number[root.0 as usize] = 1);
    let mut used = Vec::new();
    reserve(&mut used, block.nodes.len())?;
    for index in (0..block.nodes.len()).rev() {
        if number[FIRST + index] == 1 {
            let node = kept(index);
            node.children().iter().for_each(|&child| number[child] = 1);
            used.push((node, (FIRST + index) as u32));
        }
    }
    number[..FIRST].copy_from_slice(&[0, 1]);
    used.reverse();

    // Nodes that differed only in what is left out become one.
    let (mut nodes, mut by_kind) = (Nodes::default(), <[Vec<_>; 4]>::default());
    reserve(&mut nodes.list, used.len())?;
    for run in used.chunk_by(|a, b| a.0.rotation == b.0.rotation) {
        for &(node, index) in run {
            let [cosine, sine] = node.children().map(|child| number[child]);
            let sine = sine * node.sine.signum();
            let sign = if cosine == 0 { sine.signum() } else { cosine.signum() };
            let node = Node { cosine: cosine.unsigned_abs(), sine: sign * sine, ..node };
            number[index as usize] = sign;
            if sign != 0 {
                by_kind[node.kind() as usize].push((node, index));
            }
        }
        // Nodes of one kind in a row are evaluated fastest.
        for new in &mut by_kind {
            nodes.prepare(new.len())?;
            new.drain(..).for_each(|(node, index)| number[index as usize] *= nodes.number(node));
        }
    }
    let root = |&(root, weight): &(u32, f64)| {
        let own = number[root as usize];
        (own != 0).then(|| (own.unsigned_abs(), weight * f64::from(own.signum())))
    };
    Ok(Block { nodes: nodes.list, roots: block.roots.iter().filter_map(root).collect() })
}
