//! The second derivatives of a diagram at one point.

use pulp::{Simd, WithSimd};

use super::diagram::{Diagram, LONGEST_WIDE_TAPE};
use super::kernel;
use super::program::Program;
use super::waves::Wave;
use crate::error::reserve;
use crate::scratch::Scratch;
use crate::simd::{Isa, Pack, Wide, lanes, lanes_mut};
use crate::{Result, Stop, parallel};

/// Entries of a symmetric matrix, on and below the diagonal. Those at one place add up.
#[derive(Debug, Default)]
pub struct Triangle {
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    pub values: Vec<f64>,
}

impl Triangle {
    fn reserve(&mut self, extra: usize) -> Result<()> {
        reserve(&mut self.rows, extra)?;
        reserve(&mut self.columns, extra)?;
        reserve(&mut self.values, extra)
    }
}

impl Diagram {
    /// The Hessian of each output, by the axes.
    pub fn hessians(&self, isa: Isa, theta: &[f64], stop: &Stop) -> Result<Vec<Triangle>> {
        self.check(theta, 1)?;
        isa.check_finite(theta, &(0..1), self.num_axes())?;
        let isa = if self.longest_tape > LONGEST_WIDE_TAPE { Isa::portable() } else { isa };
        let mut parts = Vec::from_iter(self.programs.iter().map(|_| Triangle::default()));
        parallel::for_each(
            self.programs.iter().zip(&mut parts),
            usize::MAX,
            || Ok(Scratch(Default::default())),
            |space, (program, out)| {
                isa.run(Hessian { diagram: self, program, theta, out, space, stop })
            },
        )?;
        let joined = |parts: &mut [Triangle]| {
            let mut all = Triangle::default();
            for part in parts.iter_mut().map(std::mem::take) {
                all.reserve(part.values.len())?;
                all.rows.extend(part.rows);
                all.columns.extend(part.columns);
                all.values.extend(part.values);
            }
            Ok(all)
        };
        self.outputs.iter().map(|output| joined(&mut parts[output.programs.clone()])).collect()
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
