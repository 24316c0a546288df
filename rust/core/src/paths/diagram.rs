//! One observable's blocks, with their values and derivatives at many points.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::block::Block;
use super::kernel;
use super::program::Program;
use super::waves::{Wave, Waves};
use crate::circuit::Angle;
use crate::error::reserve;
use crate::prefetch::LINE;
use crate::scratch::Scratch;
use crate::simd::{Isa, Pack, Single, Wide, lanes, lanes_mut};
use crate::{Result, Stop, ensure, parallel};

/// Points that share one pass over the programs.
const TASK: usize = 32;
/// Bytes of slots that fit the L2 cache.
const CACHE: usize = 3 << 18;
/// Above this many nodes, a block's derivatives take few points at a time, to save memory.
const LONGEST_WIDE_TAPE: usize = 1 << 21;

#[derive(Debug)]
pub struct Diagram {
    num_axes: usize,
    /// The rotations in use, in order.
    waves: Waves,
    programs: Vec<Program>,
    num_nodes: usize,
    most_slots: usize,
    longest_tape: usize,
}

/// Entries of a symmetric matrix, on and below the diagonal. Those at one place add up.
#[derive(Debug, Default)]
pub struct Triangle {
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    pub values: Vec<f64>,
}

impl Diagram {
    pub fn new(num_axes: usize, angles: &[Angle], blocks: Vec<Block>, stop: &Stop) -> Result<Self> {
        let axes: Vec<_> = angles.iter().filter_map(|angle| angle.axis).collect();
        ensure!(
            axes.is_sorted_by(|a, b| a < b)
                && axes.last().is_none_or(|&axis| (axis as usize) < num_axes)
                && angles.iter().all(|angle| angle.origin.is_finite() && angle.scale.is_finite())
                && angles.iter().all(|angle| angle.axis.is_none() || angle.scale == 1.0),
            "each rotation needs a finite origin and scale, and no axis or an unscaled one of its own"
        );
        let mut is_used = vec![false; angles.len()];
        for node in blocks.iter().flat_map(|block| &block.nodes) {
            let used = is_used.get_mut(node.rotation as usize);
            ensure!(used.is_some(), "a node names a rotation that does not exist");
            used.into_iter().for_each(|used| *used = true);
        }
        let (mut waves, mut places, mut programs) = (Vec::new(), Vec::new(), Vec::new());
        for (angle, is_used) in angles.iter().zip(is_used) {
            places.push(waves.len());
            waves.extend(is_used.then_some(*angle));
        }
        for block in blocks {
            stop.check()?;
            programs.push(Program::new(block, &places)?);
        }
        let sizes = programs.iter().map(|program| program.block.nodes.len());
        Ok(Self {
            num_axes,
            waves: Waves::new(num_axes, waves),
            num_nodes: sizes.clone().sum(),
            most_slots: programs.iter().map(|program| program.num_slots).max().unwrap_or(0),
            longest_tape: sizes.max().unwrap_or(0),
            programs,
        })
    }

    pub fn num_axes(&self) -> usize {
        self.num_axes
    }

    pub fn num_nodes(&self) -> usize {
        self.num_nodes
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.programs.iter().map(|program| &program.block)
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
        let most = match CACHE / (8 * isa.lanes() * self.most_slots.max(1)) {
            // Slots that miss the cache anyway should each fill a line of it.
            0 => LINE / (8 * isa.lanes()),
            most => most,
        };
        self.in_parallel(isa, (theta, points), (out, &mut [], 0), stop, |batch| {
            match batch.rows.len().div_ceil(isa.lanes()).min(most) {
                _ if points == 1 => isa.run(OnePoint(batch)),
                _ if points == 2 => isa.run_narrow(Values::<1>(batch)),
                0 | 1 => isa.run(Values::<1>(batch)),
                2 | 3 => isa.run(Values::<2>(batch)),
                _ => isa.run(Values::<4>(batch)),
            }
        })
    }

    /// Writes the value and the gradient at each of `points` rows of `theta`.
    pub fn values_and_gradients(
        &self,
        isa: Isa,
        theta: &[f64],
        points: usize,
        [values, gradients]: [&mut [f64]; 2],
        stop: &Stop,
    ) -> Result<()> {
        let is_narrow = points == 2 || self.longest_tape > LONGEST_WIDE_TAPE;
        self.in_parallel(isa, (theta, points), (values, gradients, self.num_axes), stop, |batch| {
            // A note of more than one cache line makes the tape the slowest part.
            match batch.rows.len().min(LINE / 8).div_ceil(isa.lanes()) {
                _ if points == 1 => isa.run(OnePoint(batch)),
                _ if is_narrow => isa.run_narrow(Gradients::<1>(batch)),
                0 | 1 => isa.run(Gradients::<1>(batch)),
                _ => isa.run(Gradients::<2>(batch)),
            }
        })
    }

    pub fn hessian(&self, isa: Isa, theta: &[f64], stop: &Stop) -> Result<Triangle> {
        self.check(theta, 1)?;
        isa.check_finite(theta, &(0..1), self.num_axes)?;
        let (isa, mut parts) = (self.for_tapes(isa), Vec::new());
        parts.resize_with(self.programs.len(), Triangle::default);
        parallel::for_each(
            self.programs.iter().zip(&mut parts),
            usize::MAX,
            || Ok(Scratch(Default::default())),
            |space, (program, out)| {
                isa.run(Hessian { diagram: self, program, theta, out, space, stop })
            },
        )?;
        let mut all = Triangle::default();
        for part in parts {
            all.reserve(part.values.len())?;
            all.rows.extend(part.rows);
            all.columns.extend(part.columns);
            all.values.extend(part.values);
        }
        Ok(all)
    }

    fn for_tapes(&self, isa: Isa) -> Isa {
        if self.longest_tape > LONGEST_WIDE_TAPE { Isa::portable() } else { isa }
    }

    fn check(&self, theta: &[f64], points: usize) -> Result<()> {
        ensure!(
            points.checked_mul(self.num_axes) == Some(theta.len()),
            "theta does not fit {points} points of {} coordinates",
            self.num_axes
        );
        Ok(())
    }

    fn in_parallel(
        &self,
        isa: Isa,
        (theta, points): (&[f64], usize),
        (values, mut gradients, width): (&mut [f64], &mut [f64], usize),
        stop: &Stop,
        run: impl Fn(Batch) -> Result<()> + Sync,
    ) -> Result<()> {
        self.check(theta, points)?;
        ensure!(
            values.len() == points && gradients.len() == points * width,
            "the output does not fit the points"
        );
        let share = points.div_ceil(parallel::threads()).next_multiple_of(8).clamp(1, TASK);
        let tasks = values.chunks_mut(share).enumerate().map(|(task, values)| {
            let own = gradients.split_off_mut(..values.len() * width).unwrap_or_default();
            (task * share..task * share + values.len(), values, own)
        });
        parallel::for_each(
            tasks,
            usize::MAX,
            || Ok(Scratch::of_this_thread()),
            |space, (rows, values, gradients)| {
                isa.check_finite(theta, &rows, self.num_axes)?;
                run(Batch { diagram: self, theta, rows, values, gradients, space, stop })
            },
        )
    }
}

impl Triangle {
    fn reserve(&mut self, extra: usize) -> Result<()> {
        reserve(&mut self.rows, extra)?;
        reserve(&mut self.columns, extra)?;
        reserve(&mut self.values, extra)
    }
}

struct Batch<'a> {
    diagram: &'a Diagram,
    theta: &'a [f64],
    rows: Range<usize>,
    values: &'a mut [f64],
    gradients: &'a mut [f64],
    space: &'a mut Scratch,
    stop: &'a Stop,
}

struct Values<'a, const N: usize>(Batch<'a>);

impl<const N: usize> WithSimd for Values<'_, N> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Batch { diagram, theta, rows, values, space, stop, .. } = self.0;
        let Scratch([waves, slots, ..]) = space;
        let (wide, tile) = (Wide::<S, N>(simd), N * S::F64_LANES);
        let waves = waves.room_for::<Wave<Wide<S, N>>>(diagram.waves.len())?;
        let slots = slots.room_for(kernel::room::<Wide<S, N>>(diagram.most_slots))?;
        for (first, out) in rows.clone().step_by(tile).zip(values.chunks_mut(tile)) {
            diagram.waves.load(wide, theta, first..rows.end, waves);
            let mut total = wide.splat(0.0);
            for program in &diagram.programs {
                stop.check()?;
                total = wide.add(total, kernel::value(wide, program, waves, slots));
            }
            out.copy_from_slice(&lanes(&total)[..out.len()]);
        }
        Ok(())
    }
}

struct Gradients<'a, const N: usize>(Batch<'a>);

impl<const N: usize> WithSimd for Gradients<'_, N> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Batch { diagram, theta, rows, values, gradients, space, stop } = self.0;
        let Scratch([waves, slots, tape, slopes]) = space;
        let (wide, tile, width) =
            (Wide::<S, N>(simd), N * S::F64_LANES, diagram.waves.len().max(1));
        let waves = waves.room_for::<Wave<Wide<S, N>>>(rows.len().div_ceil(tile) * width)?;
        let (slopes, tape) = (slopes.room_for(waves.len())?, tape.room_for(diagram.longest_tape)?);
        for (first, waves) in rows.clone().step_by(tile).zip(waves.chunks_mut(width)) {
            diagram.waves.load(wide, theta, first..rows.end, waves);
        }
        let slots = slots.room_for(kernel::room::<Wide<S, N>>(diagram.most_slots))?;
        slopes.fill(wide.splat(0.0));
        let mut totals = [wide.splat(0.0); TASK];
        for program in &diagram.programs {
            for ((slopes, waves), total) in
                slopes.chunks_mut(width).zip(waves.chunks(width)).zip(&mut totals)
            {
                stop.check()?;
                *total = wide
                    .add(*total, kernel::add_slopes(wide, program, waves, [slots, tape, slopes]));
            }
        }
        values.copy_from_slice(&lanes(&totals)[..values.len()]);
        gradients.fill(0.0);
        for (point, gradient) in gradients.chunks_mut(diagram.num_axes.max(1)).enumerate() {
            for (angle, slope) in diagram.waves.angles.iter().zip(&slopes[point / tile * width..]) {
                if let Some(axis) = angle.axis {
                    gradient[axis as usize] = lanes(slope)[point % tile];
                }
            }
        }
        Ok(())
    }
}

/// The value at one point, and the gradient if there is room for it.
struct OnePoint<'a>(Batch<'a>);

impl WithSimd for OnePoint<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Batch { diagram, theta, values, gradients, space, stop, .. } = self.0;
        let Scratch([waves, slots, tape, slopes]) = space;
        let waves = waves.room_for::<[f64; 2]>(diagram.waves.len())?;
        diagram.waves.load_one(Wide::<S, 4>(simd), theta, waves);
        let slots = slots.room_for(kernel::room::<Single<S>>(diagram.most_slots))?;
        values[0] = 0.0;
        if gradients.is_empty() {
            for program in &diagram.programs {
                stop.check()?;
                values[0] += kernel::value(Single(simd), program, waves, slots);
            }
            return Ok(());
        }
        let (slopes, tape) = (slopes.room_for(waves.len())?, tape.room_for(diagram.longest_tape)?);
        slopes.fill(0.0);
        for program in &diagram.programs {
            stop.check()?;
            values[0] += kernel::add_slopes(Single(simd), program, waves, [slots, tape, slopes]);
        }
        gradients.fill(0.0);
        for (angle, &slope) in diagram.waves.angles.iter().zip(&*slopes) {
            if let Some(axis) = angle.axis {
                gradients[axis as usize] = slope;
            }
        }
        Ok(())
    }
}

/// Each angle has frequency 1, so a row is half the difference of the gradients at ±π/2 along it.
/// A lane takes each row, and a vector each sign.
struct Hessian<'a> {
    diagram: &'a Diagram,
    program: &'a Program,
    theta: &'a [f64],
    out: &'a mut Triangle,
    space: &'a mut Scratch,
    stop: &'a Stop,
}

impl WithSimd for Hessian<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Self {
            diagram,
            program,
            theta,
            out,
            space: Scratch([waves, slots, tape, slopes]),
            stop,
        } = self;
        let (wide, width) = (Wide::<S, 2>(simd), diagram.waves.len());
        let is_loaded = !waves.view::<f64>().is_empty();
        let (waves, slopes) = (waves.room_for::<Wave<Wide<S, 2>>>(width)?, slopes.room_for(width)?);
        let (slots, tape) = (
            slots.room_for(kernel::room::<Wide<S, 2>>(diagram.most_slots))?,
            tape.room_for(diagram.longest_tape)?,
        );
        if !is_loaded {
            diagram.waves.load(wide, theta, 0..1, waves);
        }
        let with_axis = |wave: usize| Some((i64::from(diagram.waves.angles[wave].axis?), wave));
        let mut axes: Vec<_> = program.runs.iter().filter_map(|run| with_axis(run.wave)).collect();
        axes.sort_unstable();
        axes.dedup();
        for rows in axes.chunks(S::F64_LANES) {
            stop.check()?;
            let saved: Vec<_> = rows.iter().map(|&(_, wave)| waves[wave]).collect();
            for (lane, &(_, wave)) in rows.iter().enumerate() {
                let [cos, sin] = waves[wave].each_mut().map(lanes_mut);
                let (c, s, back) = (cos[lane], sin[lane], S::F64_LANES + lane);
                (cos[lane], sin[lane], cos[back], sin[back]) = (-s, c, s, -c);
            }
            axes.iter().for_each(|&(_, wave)| slopes[wave] = wide.splat(0.0));
            kernel::add_slopes(wide, program, waves, [slots, tape, slopes]);
            for (lane, (&(row, wave), saved)) in rows.iter().zip(saved).enumerate() {
                waves[wave] = saved;
                out.reserve(axes.len())?;
                for &(column, wave) in axes.iter().take_while(|entry| entry.0 <= row) {
                    let both = lanes::<Pack<S, 2>>(&slopes[wave]);
                    let value = (both[lane] - both[S::F64_LANES + lane]) / 2.0;
                    if value != 0.0 {
                        out.rows.push(row);
                        out.columns.push(column);
                        out.values.push(value);
                    }
                }
            }
        }
        Ok(())
    }
}
