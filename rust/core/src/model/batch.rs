//! Values and gradients of many points: tiles, blocks of tiles, and threads.

use bytemuck::Pod;
use pulp::{Simd, WithSimd};

use super::features::{Stage, Tile};
use super::job::Job;
use super::panels::{SEGMENT, Segment};
use super::strips::STRIP;
use super::{LONGEST_WORD, Model, kernel};
use crate::prefetch::Ahead;
use crate::scratch::Scratch;
use crate::simd::{Isa, Pack, Wide, lanes};
use crate::{Result, Stop, parallel};

/// The quotient rule loses about ε/|φ|. Below this envelope a gradient entry is evaluated directly.
const GRADIENT_LIMIT: f64 = 1.0 / 16384.0;
/// Bytes of slots that fit the L2 cache with room to spare.
const CACHE: usize = 1 << 18;

/// How a batch is cut: vectors in a tile, and tiles that share one pass over the coefficients.
#[derive(Debug, Clone, Copy)]
struct Shape {
    vectors: usize,
    tiles: usize,
}

/// What one thread needs to run jobs.
pub(super) struct Runner<'a> {
    model: &'a Model,
    theta: &'a [f64],
    isa: Isa,
    stop: &'a Stop,
    space: Scratch,
}

impl Model {
    fn shape(&self, isa: Isa, jobs: usize) -> Shape {
        let mut vectors = if isa.registers() >= 32 { 4 } else { 2 };
        let slots = self.letter_of.len();
        // With few terms a slot, fitting the slots in cache is worth more than wide tiles.
        let spills =
            |vectors| self.num_terms() < 32 * slots && slots * vectors * isa.lanes() * 8 > CACHE;
        while vectors > 1 && (jobs <= vectors / 2 * isa.lanes() || spills(vectors)) {
            vectors /= 2;
        }
        let streams = self.num_terms() > 4 * SEGMENT && self.num_terms() >= 32 * slots;
        let share = jobs.div_ceil(vectors * isa.lanes() * parallel::threads());
        Shape { vectors, tiles: if streams { share.clamp(1, 6) } else { 1 } }
    }

    /// Writes the value at each of `points` rows of `theta`.
    pub fn values(
        &self,
        isa: Isa,
        theta: &[f64],
        points: usize,
        out: &mut [f64],
        stop: &Stop,
    ) -> Result<()> {
        self.check_shapes(theta, points, out, 1)?;
        self.in_parallel(isa, theta, out, 1, stop, Runner::values)
    }

    /// Writes the gradient at each of `points` rows of `theta`, as a row of `out`.
    pub fn gradients(
        &self,
        isa: Isa,
        theta: &[f64],
        points: usize,
        out: &mut [f64],
        stop: &Stop,
    ) -> Result<()> {
        self.check_shapes(theta, points, out, self.num_axes())?;
        self.in_parallel(isa, theta, out, self.num_axes().max(1), stop, Runner::gradients)
    }

    fn in_parallel<'a>(
        &'a self,
        isa: Isa,
        theta: &'a [f64],
        out: &mut [f64],
        width: usize,
        stop: &'a Stop,
        run: fn(&mut Runner<'a>, &[Job], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let points = out.len() / width;
        let shape = self.shape(isa, points);
        let block = shape.vectors * shape.tiles * isa.lanes();
        // A task is long enough to hide the queue's lock, and short enough to balance the threads.
        let blocks = (1 << 21) / (block * (self.num_terms() + 32 * self.num_axes() + 1));
        let rows = block * blocks.min(points / (4 * block * parallel::threads())).max(1);
        parallel::for_each(
            out.chunks_mut(rows * width).enumerate(),
            usize::MAX,
            || Ok((Runner::new(self, isa, theta, stop), Vec::new())),
            |(runner, jobs), (task, out)| {
                let rows = task * rows..task * rows + out.len() / width;
                isa.check_finite(theta, &rows, self.num_axes())?;
                jobs.clear();
                jobs.extend(rows.map(Job::at));
                run(runner, jobs, out)
            },
        )
    }
}

impl<'a> Runner<'a> {
    pub fn new(model: &'a Model, isa: Isa, theta: &'a [f64], stop: &'a Stop) -> Self {
        Self { model, theta, isa, stop, space: Scratch::of_this_thread() }
    }

    pub fn values(&mut self, jobs: &[Job], out: &mut [f64]) -> Result<()> {
        self.run::<0>(jobs, out).map(drop)
    }

    /// The entry along an axis that a job is already differentiated on is left undefined.
    pub fn gradients(&mut self, jobs: &[Job], out: &mut [f64]) -> Result<()> {
        let model = self.model;
        if model.used.len() < model.num_axes() {
            out.fill(0.0);
        }
        let (mut direct, mut places) = (Vec::new(), Vec::new());
        for index in self.run::<1>(jobs, out)? {
            for axis in model.vanishing_axes(self.theta, jobs[index].row, GRADIENT_LIMIT) {
                direct.push(jobs[index].derive(axis));
                places.push(index * model.num_axes() + model.used[axis].index);
            }
        }
        let mut values = vec![0.0; direct.len()];
        self.values(&direct, &mut values)?;
        places.into_iter().zip(values).for_each(|(place, value)| out[place] = value);
        Ok(())
    }

    /// Computes derivative `D`, and returns the jobs at which some envelope nearly vanishes.
    fn run<const D: usize>(&mut self, jobs: &[Job], out: &mut [f64]) -> Result<Vec<usize>> {
        if jobs.is_empty() {
            return Ok(Vec::new());
        }
        let shape = self.model.shape(self.isa, jobs.len());
        let (isa, tiles) = (self.isa, shape.tiles);
        match shape.vectors {
            1 => isa.run(Pass::<1, D> { runner: self, jobs, out, tiles }),
            2 => isa.run(Pass::<2, D> { runner: self, jobs, out, tiles }),
            _ => isa.run(Pass::<4, D> { runner: self, jobs, out, tiles }),
        }
    }
}

struct Pass<'a, 'b, const N: usize, const D: usize> {
    runner: &'a mut Runner<'b>,
    jobs: &'a [Job],
    out: &'a mut [f64],
    tiles: usize,
}

impl<const N: usize, const D: usize> WithSimd for Pass<'_, '_, N, D> {
    type Output = Result<Vec<usize>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Runner { model, theta, stop, space: Scratch([space, ..]), .. } = self.runner;
        let space = space.room_for::<Pack<S, N>>(model.tile_len(D) * self.tiles)?;
        let (wide, points) = (Wide::<S, N>(simd), N * S::F64_LANES);
        let mut before = [wide.splat(0.0); LONGEST_WORD];
        let (mut delicate, mut stage) = (Vec::new(), Stage::new(wide));
        for (block, jobs) in self.jobs.chunks(points * self.tiles).enumerate() {
            let mut tiles = Vec::with_capacity(self.tiles);
            let spaces = space.chunks_mut(model.tile_len(D));
            for (jobs, space) in jobs.chunks(points).zip(spaces) {
                tiles.push(model.load::<S, N, D>(wide, theta, jobs, space, &mut stage));
            }
            let segments = &model.panels.segments;
            for (segment, next) in segments.iter().zip(segments.iter().cycle().skip(1)) {
                stop.check()?;
                for own in 0..tiles.len() {
                    let part = if D == 0 {
                        kernel::value(
                            wide,
                            segment,
                            tiles[own].x,
                            ahead([segment, next], &tiles, own),
                        )
                    } else {
                        let tile = &mut tiles[own];
                        kernel::gradient(wide, segment, tile.x, tile.adjoint, &mut before)
                    };
                    tiles[own].total = wide.add(tiles[own].total, part);
                }
            }
            for (index, tile) in tiles.iter().enumerate() {
                let first = (block * self.tiles + index) * points;
                let count = points.min(self.jobs.len() - first);
                if D == 0 {
                    let values = wide.mul(tile.scale, tile.total);
                    self.out[first..first + count].copy_from_slice(&lanes(&values)[..count]);
                    continue;
                }
                let rows = &mut self.out[first * model.num_axes()..][..count * model.num_axes()];
                model.store_gradients(wide, tile, rows);
                let least = &lanes(&tile.least)[..count];
                delicate
                    .extend((0..count).filter(|&l| least[l] < GRADIENT_LIMIT).map(|l| first + l));
            }
        }
        Ok(delicate)
    }
}

/// What to fetch during one tile's turn at a segment: its share of the next segment's coefficients,
/// and the columns of the next turn. A large model has neither in the cache.
#[inline(always)]
fn ahead<'a, P: Pod>(
    [segment, next]: [&'a Segment; 2],
    tiles: &'a [Tile<P>],
    own: usize,
) -> [Ahead<'a>; 2] {
    if segment.num_blocks == 0 {
        return Default::default();
    }
    let share = next.coefficients.chunks(next.coefficients.len().div_ceil(tiles.len())).nth(own);
    let columns = match tiles.get(own + 1) {
        Some(tile) => &tile.x[segment.block.clone()],
        None => &tiles[0].x[next.block.clone()],
    };
    [Ahead::new(share.unwrap_or(&[]), segment.num_blocks), Ahead::new(columns, segment.num_blocks)]
}

impl Model {
    /// ∂f/∂θ = Πφ · (growth · polynomial + Σ slope · adjoint), moved from lanes back to rows.
    #[inline(always)]
    fn store_gradients<S: Simd, const N: usize>(
        &self,
        wide: Wide<S, N>,
        tile: &Tile<Pack<S, N>>,
        rows: &mut [f64],
    ) {
        let mut packs = [wide.splat(0.0); STRIP];
        for (first, strip) in (0..).step_by(STRIP).zip(&self.strips) {
            let axes = first..self.used.len().min(first + STRIP);
            for (axis, pack) in axes.clone().zip(&mut packs) {
                let mut sum = wide.mul(tile.growth[0][axis], tile.total);
                for slot in self.used[axis].slots.clone() {
                    sum = wide.fma(tile.slope[0][slot], tile.adjoint[slot], sum);
                }
                *pack = wide.mul(sum, tile.scale);
            }
            strip.scatter(wide.0, &packs, axes.len(), (rows, self.num_axes()));
        }
    }
}
