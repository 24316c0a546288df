//! Several outputs at once, each the sum of one model for every centre.

use super::Model;
use super::batch::Runner;
use super::job::Job;
use crate::simd::Isa;
use crate::{Result, Stop, ensure, parallel};

/// Points that all models take in turn, while their coordinates are in the cache.
const TASK: usize = 96;

/// Writes the values of all `outputs` at each of `points` rows of `theta`, or their gradients.
pub fn evaluate_sums(
    outputs: &[Vec<&Model>],
    isa: Isa,
    (theta, points): (&[f64], usize),
    is_gradient: bool,
    out: &mut [f64],
    stop: &Stop,
) -> Result<()> {
    if let [models] = outputs
        && let [model] = models[..]
    {
        let evaluate = if is_gradient { Model::gradients } else { Model::values };
        return evaluate(model, isa, theta, points, out, stop);
    }
    ensure!(outputs.first().is_some_and(|models| !models.is_empty()), "there is no model");
    let num_axes = outputs[0][0].num_axes();
    let width = if is_gradient { num_axes } else { 1 };
    let row = outputs.len() * width;
    outputs.iter().flatten().try_for_each(|model| model.check_shapes(theta, points, out, row))?;
    let share = points.div_ceil(parallel::threads()).next_multiple_of(8).clamp(1, TASK);
    parallel::for_each(
        out.chunks_mut((share * row).max(1)).enumerate(),
        usize::MAX,
        || Ok(Vec::new()),
        |part, (task, out)| {
            let rows = task * share..task * share + out.len() / row;
            isa.check_finite(theta, &rows, num_axes)?;
            part.resize(rows.len() * width, 0.0);
            out.fill(0.0);
            let jobs = Vec::from_iter(rows.map(Job::at));
            for (column, models) in outputs.iter().enumerate() {
                for model in models {
                    let evaluate = if is_gradient { Runner::gradients } else { Runner::values };
                    evaluate(&mut Runner::new(model, isa, theta, stop), &jobs, part)?;
                    for (sums, own) in out.chunks_mut(row).zip(part.chunks(width)) {
                        let sums = &mut sums[column * width..];
                        sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
                    }
                }
            }
            Ok(())
        },
    )
}
