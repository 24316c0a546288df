//! The values of a wide circuit from its parts. A point reruns only the parts that it moves.

use std::sync::Arc;

use super::{Part, StatevectorOracle};
use crate::circuit::Shifts;
use crate::simd::Isa;
use crate::{Lists, Result, Stop, ensure, parallel};

#[derive(Debug)]
pub struct PartsOracle {
    parts: Arc<[Part]>,
    /// Each part's oracle, and its values at the centre.
    oracles: Vec<(StatevectorOracle, Vec<f64>)>,
    /// For each angle, the parts that have it, and its number in each.
    holders: Vec<Vec<(u32, u32)>>,
    at_center: Vec<f64>,
    workers: usize,
}

/// The points that move one part, with their shifts on its own angles.
#[derive(Default)]
struct Moves {
    points: Vec<usize>,
    starts: Vec<usize>,
    shifts: Vec<(u32, f64)>,
    /// For each point, what it changes in each of the part's observables.
    changes: Vec<f64>,
}

impl PartsOracle {
    /// All states together take at most `memory` bytes.
    pub fn new(
        parts: Arc<[Part]>,
        center: &[f64],
        num_observables: usize,
        isa: Isa,
        memory: usize,
        stop: &Stop,
    ) -> Result<Self> {
        let mut holders = vec![Vec::new(); center.len()];
        for (index, part) in (0..).zip(parts.iter()) {
            ensure!(
                part.angles.last().is_none_or(|&angle| (angle as usize) < center.len())
                    && part.observables.last().is_none_or(|&last| last < num_observables),
                "the parts are of another circuit"
            );
            (0..)
                .zip(&part.angles)
                .for_each(|(own, &angle)| holders[angle as usize].push((index, own)));
        }
        // How a part is simulated depends on its memory, so that must not depend on the threads.
        let ample =
            |part: &Part| (16 * part.least_states()).saturating_mul(256 << part.width().min(40));
        let each = parts.iter().map(ample).max().unwrap_or(1).max(1 << 26).min(memory);
        let (workers, mut built) = (memory / each.max(1), Vec::new());
        built.resize_with(parts.len(), || None);
        parallel::for_each(
            parts.iter().zip(&mut built),
            workers.max(1),
            || Ok(()),
            |(), (part, slot)| {
                let center: Vec<_> =
                    part.angles.iter().map(|&angle| center[angle as usize]).collect();
                let oracle = StatevectorOracle::new(&part.circuit, &center, isa, each, stop)?;
                let (mut angles, mut values) =
                    (Lists::default(), vec![0.0; part.observables.len()]);
                angles.push(&[])?;
                oracle.evaluate(&Shifts { angles, amounts: Vec::new() }, &mut values, stop)?;
                oracle.forget();
                *slot = Some((oracle, values));
                Ok(())
            },
        )?;
        let (oracles, mut at_center): (Vec<_>, _) =
            (built.into_iter().flatten().collect(), vec![0.0; num_observables]);
        for (part, (_, values)) in parts.iter().zip(&oracles) {
            part.observables
                .iter()
                .zip(values)
                .for_each(|(&index, value)| at_center[index] += value);
        }
        Ok(Self { parts, oracles, holders, at_center, workers: workers.max(1) })
    }

    /// Writes each observable's value at each point.
    pub fn evaluate(&self, points: &Shifts, out: &mut [f64], stop: &Stop) -> Result<()> {
        let width = self.at_center.len();
        points.check(self.holders.len(), width, out)?;
        let mut moves = Vec::new();
        moves.resize_with(self.parts.len(), Moves::default);
        for (point, angles) in points.angles.iter().enumerate() {
            stop.check()?;
            for (&angle, &amount) in angles.iter().zip(&points.amounts[points.angles.span(point)]) {
                for &(part, own) in &self.holders[angle as usize] {
                    let moves = &mut moves[part as usize];
                    if moves.points.last() != Some(&point) {
                        moves.points.push(point);
                        moves.starts.push(moves.shifts.len());
                    }
                    moves.shifts.push((own, amount));
                }
            }
        }
        parallel::for_each(
            self.oracles.iter().zip(&mut moves),
            self.workers,
            || Ok(()),
            |(), ((oracle, before), moves)| moves.simulate(oracle, before, stop),
        )?;
        out.chunks_exact_mut(width).for_each(|row| row.copy_from_slice(&self.at_center));
        for (part, moves) in self.parts.iter().zip(&moves) {
            for (point, changes) in
                moves.points.iter().zip(moves.changes.chunks(part.observables.len()))
            {
                let row = &mut out[point * width..];
                part.observables
                    .iter()
                    .zip(changes)
                    .for_each(|(&index, change)| row[index] += change);
            }
        }
        Ok(())
    }
}

impl Moves {
    /// Points that differ only outside the part are simulated once.
    fn simulate(&mut self, oracle: &StatevectorOracle, before: &[f64], stop: &Stop) -> Result<()> {
        self.starts.push(self.shifts.len());
        let row = |index: usize| &self.shifts[self.starts[index]..self.starts[index + 1]];
        let angles = |index| row(index).iter().map(|shift| shift.0);
        let amounts = |index| row(index).iter().map(|shift| shift.1.to_bits());
        let compare = |&a: &usize, &b: &usize| {
            angles(a).cmp(angles(b)).then_with(|| amounts(a).cmp(amounts(b)))
        };
        let mut order: Vec<_> = (0..self.points.len()).collect();
        order.sort_unstable_by(compare);
        let runs: Vec<_> = order.chunk_by(|a, b| compare(a, b).is_eq()).collect();
        let mut distinct = Shifts { angles: Lists::default(), amounts: Vec::new() };
        for run in &runs {
            distinct.angles.push(&angles(run[0]).collect::<Vec<_>>())?;
            distinct.amounts.extend(row(run[0]).iter().map(|shift| shift.1));
        }
        let mut values = vec![0.0; runs.len() * before.len()];
        oracle.evaluate(&distinct, &mut values, stop)?;
        oracle.forget();
        self.changes = vec![0.0; order.len() * before.len()];
        for (run, values) in runs.iter().zip(values.chunks(before.len())) {
            for (index, (k, value)) in
                run.iter().flat_map(|i| values.iter().enumerate().map(move |v| (i, v)))
            {
                self.changes[index * before.len() + k] = value - before[k];
            }
        }
        Ok(())
    }
}
