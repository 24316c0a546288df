//! Several outputs at once, each the sum of one model for every centre.

use super::Model;
use super::batch::Runner;
use super::job::Job;
use crate::simd::Isa;
use crate::{Result, Stop, ensure, parallel};

/// Points that all models take in turn, while their coordinates are in the cache.
const TASK: usize = 96;

/// Writes the `derivative` 0, 1 or 2 of all `outputs` at each of `points` rows of `theta`.
pub fn evaluate_sums(
    outputs: &[Vec<&Model>],
    isa: Isa,
    (theta, points): (&[f64], usize),
    derivative: u32,
    out: &mut [f64],
    stop: &Stop,
) -> Result<()> {
    ensure!(derivative <= 2, "there are two derivatives");
    if let [models] = outputs
        && let [model] = models[..]
    {
        let evaluate = [Model::values, Model::gradients, Model::hessians][derivative as usize];
        return evaluate(model, isa, theta, points, out, stop);
    }
    ensure!(outputs.first().is_some_and(|models| !models.is_empty()), "there is no model");
    let num_axes = outputs[0][0].num_axes();
    let width = num_axes.pow(derivative);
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
            let own_theta = &theta[rows.start * num_axes..rows.end * num_axes];
            let jobs = Vec::from_iter(rows.map(Job::at));
            for (column, models) in outputs.iter().enumerate() {
                for model in models {
                    match derivative {
                        0 => Runner::new(model, isa, theta, stop).values(&jobs, part),
                        1 => Runner::new(model, isa, theta, stop).gradients(&jobs, part),
                        _ => model.hessians(isa, own_theta, jobs.len(), part, stop),
                    }?;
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
