//! Hessians, term by term, with one point in each lane.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use pulp::{Simd, WithSimd};

use super::batch::Runner;
use super::features::{Stage, Tile};
use super::job::Job;
use super::{LONGEST_WORD, Model};
use crate::error::filled;
use crate::simd::{Aligned, Isa, Pack, Wide, lanes};
use crate::{Lists, Result, Stop, ensure, parallel};

/// An entry loses about ε/|φφ'|. Below this envelope an axis's row is evaluated directly.
const HESSIAN_LIMIT: f64 = 1.0 / 256.0;

/// The terms as a plain list, and the pairs of used axes that share a term.
#[derive(Debug)]
pub(super) struct Pairs {
    words: Lists,
    coefficients: Vec<f64>,
    /// The used axis of each slot.
    axis_of: Vec<u32>,
    /// For each used axis, the later ones it shares a term with.
    later: Lists,
}

impl Pairs {
    fn new(model: &Model, stop: &Stop) -> Result<Self> {
        let (words, coefficients) = model.panels.terms(stop)?;
        let mut axis_of = vec![0; model.letter_of.len()];
        (0..model.used.len())
            .for_each(|axis| axis_of[model.used[axis].slots.clone()].fill(axis as u32));
        let mut partners = vec![Vec::new(); model.used.len()];
        let tidy = |list: &mut Vec<u32>| {
            list.sort();
            list.dedup();
        };
        for word in words.iter() {
            stop.check()?;
            for (i, &slot) in word.iter().enumerate() {
                let list = &mut partners[axis_of[slot as usize] as usize];
                if list.len() + word.len() > list.capacity() {
                    tidy(list);
                    list.reserve(list.len() + word.len());
                }
                list.extend(word[i + 1..].iter().map(|&other| axis_of[other as usize]));
            }
        }
        let mut later = Lists::default();
        for list in &mut partners {
            tidy(list);
            later.push(list)?;
        }
        Ok(Self { words, coefficients, axis_of, later })
    }

    #[inline(always)]
    fn position(&self, first: usize, second: u32) -> usize {
        let row = self.later.get(first);
        let guess = (second - row[0]) as usize;
        let found = row.get(guess) == Some(&second);
        self.later.span(first).start
            + if found { guess } else { row.partition_point(|&a| a < second) }
    }
}

impl Model {
    fn pairs(&self, stop: &Stop) -> Result<&Pairs> {
        if let Some(pairs) = self.pairs.get() {
            return Ok(pairs);
        }
        let pairs = Pairs::new(self, stop)?;
        Ok(self.pairs.get_or_init(|| pairs))
    }

    /// Writes the Hessian at each of `points` rows of `theta`, as a square block of `out`.
    pub fn hessians(
        &self,
        isa: Isa,
        theta: &[f64],
        points: usize,
        out: &mut [f64],
        stop: &Stop,
    ) -> Result<()> {
        let size = self.num_axes().pow(2);
        self.check_shapes(theta, points, out, size)?;
        if out.is_empty() {
            return Ok(());
        }
        let pairs = self.pairs(stop)?;
        let isa = if points == 1 { Isa::portable() } else { isa };
        parallel::for_each(
            out.chunks_mut(size * isa.lanes()).enumerate(),
            usize::MAX,
            || Sums::new(self, pairs, isa),
            |sums, (task, out)| {
                let first = task * isa.lanes();
                sums.compute(theta, first..first + out.len() / size, stop)?;
                for (lane, hessian) in out.chunks_exact_mut(size).enumerate() {
                    sums.write_dense(lane, hessian);
                    if sums.least[lane] < HESSIAN_LIMIT {
                        self.redo_vanishing_rows(isa, theta, first + lane, hessian, stop)?;
                    }
                }
                Ok(())
            },
        )
    }

    /// The Hessian at one point, under a flat envelope: its diagonal, then the pattern and the
    /// values above the diagonal.
    pub fn sparse_hessian(
        &self,
        theta: &[f64],
        stop: &Stop,
    ) -> Result<(Vec<f64>, Lists, Vec<f64>)> {
        self.check_shapes(theta, 1, &[], 0)?;
        ensure!(
            !self.bases.iter().any(|b| b.has_envelope()),
            "only a flat envelope has a sparse Hessian"
        );
        let pairs = self.pairs(stop)?;
        let mut sums = Sums::new(self, pairs, Isa::portable())?;
        sums.compute(theta, 0..1, stop)?;
        let (mut diagonal, mut pattern) = (filled(0.0, self.num_axes())?, Lists::default());
        for (j, axis) in self.used.iter().enumerate() {
            diagonal[axis.index] = sums.axis(0, j)[2];
            (pattern.len()..axis.index).try_for_each(|_| pattern.push(&[]))?;
            let partners = pairs.later.get(j).iter().map(|&k| self.used[k as usize].index as u32);
            pattern.push(&partners.collect::<Vec<_>>())?;
        }
        (pattern.len()..self.num_axes()).try_for_each(|_| pattern.push(&[]))?;
        Ok((diagonal, pattern, sums.mixed.view().to_vec()))
    }

    fn redo_vanishing_rows(
        &self,
        isa: Isa,
        theta: &[f64],
        row: usize,
        hessian: &mut [f64],
        stop: &Stop,
    ) -> Result<()> {
        let m = self.num_axes();
        let axes = self.vanishing_axes(theta, row, HESSIAN_LIMIT);
        let once: Vec<Job> = axes.iter().map(|&axis| Job::at(row).derive(axis)).collect();
        let twice: Vec<Job> = once.iter().zip(&axes).map(|(job, &axis)| job.derive(axis)).collect();
        let (mut rows, mut diagonal) = (filled(0.0, axes.len() * m)?, vec![0.0; axes.len()]);
        let mut runner = Runner::new(self, isa, theta, stop);
        runner.gradients(&once, &mut rows)?;
        runner.values(&twice, &mut diagonal)?;
        for ((&axis, entries), own) in axes.iter().zip(rows.chunks_exact(m)).zip(diagonal) {
            let j = self.used[axis].index;
            for (k, &entry) in entries.iter().enumerate() {
                (hessian[j * m + k], hessian[k * m + j]) = (entry, entry);
            }
            hessian[j * m + j] = own;
        }
        Ok(())
    }
}

/// The parts of the Hessians of one tile. With P the polynomial and Φ = Πφ, an entry off the
/// diagonal is Φ·Pⱼₖ + gⱼ·hₖ + hⱼ·gₖ, where g is the growth and h = Φ·(Pⱼ + gⱼ·P/2).
struct Sums<'a> {
    model: &'a Model,
    pairs: &'a Pairs,
    isa: Isa,
    space: Aligned,
    /// Φ·Pⱼₖ for each pair.
    mixed: Aligned,
    /// (g, h, diagonal entry) for each used axis.
    axes: Aligned,
    least: Vec<f64>,
}

impl<'a> Sums<'a> {
    fn new(model: &'a Model, pairs: &'a Pairs, isa: Isa) -> Result<Self> {
        let zeros = |packs: usize| Aligned::zeros(packs * isa.lanes());
        let (space, mixed) = (zeros(model.tile_len(2))?, zeros(pairs.later.items().len())?);
        let axes = zeros(3 * model.used.len())?;
        Ok(Self { model, pairs, isa, space, mixed, axes, least: Vec::new() })
    }

    fn compute(&mut self, theta: &[f64], rows: std::ops::Range<usize>, stop: &Stop) -> Result<()> {
        self.isa.check_finite(theta, &rows, self.model.num_axes())?;
        let jobs: Vec<Job> = rows.map(Job::at).collect();
        self.isa.run(Pass { sums: self, theta, jobs: &jobs, stop })
    }

    fn axis(&self, lane: usize, axis: usize) -> [f64; 3] {
        [0, 1, 2].map(|part| self.axes.view()[(3 * axis + part) * self.isa.lanes() + lane])
    }

    fn write_dense(&self, lane: usize, hessian: &mut [f64]) {
        let (used, m) = (&self.model.used, self.model.num_axes());
        let parts: Vec<[f64; 3]> = (0..used.len()).map(|axis| self.axis(lane, axis)).collect();
        hessian.fill(0.0);
        for (axis, &[g, h, diagonal]) in used.iter().zip(&parts) {
            let row = &mut hessian[axis.index * m..][..m];
            used.iter().zip(&parts).for_each(|(other, p)| row[other.index] = g * p[1] + h * p[0]);
            row[axis.index] = diagonal;
        }
        let mut mixed = self.mixed.view::<f64>().chunks_exact(self.isa.lanes());
        for (axis, later) in used.iter().zip(self.pairs.later.iter()) {
            for (&other, entry) in later.iter().zip(&mut mixed) {
                let (j, k) = (axis.index, used[other as usize].index);
                hessian[j * m + k] += entry[lane];
                hessian[k * m + j] += entry[lane];
            }
        }
    }
}

struct Pass<'a, 'b> {
    sums: &'a mut Sums<'b>,
    theta: &'a [f64],
    jobs: &'a [Job],
    stop: &'a Stop,
}

impl WithSimd for Pass<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Sums { model, pairs, space, mixed, axes, least, .. } = self.sums;
        let wide = Wide::<S, 1>(simd);
        let (space, stage) = (space.view_mut(), &mut Stage::new(wide));
        let mut tile = model.load::<S, 1, 2>(wide, self.theta, self.jobs, space, stage);
        let mixed = mixed.view_mut::<Pack<S, 1>>();
        mixed.fill(wide.splat(0.0));
        let mut after = [wide.splat(0.0); LONGEST_WORD + 1];
        for (word, &coefficient) in pairs.words.iter().zip(&pairs.coefficients) {
            self.stop.check()?;
            add_term(wide, pairs, word, coefficient, &mut tile, mixed, &mut after);
        }
        for (axis, parts) in axes.view_mut::<[Pack<S, 1>; 3]>().iter_mut().enumerate() {
            let growth = tile.growth[0][axis];
            let mut h = wide.mul(growth, wide.scale(tile.total, 0.5));
            let mut diagonal = wide.mul(tile.growth[1][axis], tile.total);
            for slot in model.used[axis].slots.clone() {
                h = wide.fma(tile.slope[0][slot], tile.adjoint[slot], h);
                diagonal = wide.fma(tile.slope[1][slot], tile.adjoint[slot], diagonal);
            }
            *parts = [growth, wide.mul(tile.scale, h), wide.mul(tile.scale, diagonal)];
        }
        *least = lanes(&tile.least).to_vec();
        Ok(())
    }
}

/// Adds one term to the polynomial, to its adjoints and to its mixed derivatives.
#[inline(always)]
fn add_term<S: Simd>(
    wide: Wide<S, 1>,
    pairs: &Pairs,
    word: &[u32],
    coefficient: f64,
    tile: &mut Tile<Pack<S, 1>>,
    mixed: &mut [Pack<S, 1>],
    after: &mut [Pack<S, 1>; LONGEST_WORD + 1],
) {
    after[word.len()] = wide.splat(coefficient);
    for i in (0..word.len()).rev() {
        after[i] = wide.mul(after[i + 1], tile.x[word[i] as usize]);
    }
    tile.total = wide.add(tile.total, after[0]);
    let mut before = wide.splat(1.0);
    for i in 0..word.len() {
        let first = word[i] as usize;
        tile.adjoint[first] = wide.fma(before, after[i + 1], tile.adjoint[first]);
        let mut between = wide.mul(wide.mul(before, tile.scale), tile.slope[0][first]);
        for j in i + 1..word.len() {
            let second = word[j] as usize;
            let entry =
                &mut mixed[pairs.position(pairs.axis_of[first] as usize, pairs.axis_of[second])];
            *entry = wide.fma(wide.mul(between, tile.slope[0][second]), after[j + 1], *entry);
            between = wide.mul(between, tile.x[second]);
        }
        before = wide.mul(before, tile.x[first]);
    }
}
