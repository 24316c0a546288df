//! Rotations that undo each other, as those of a circuit and of its inverse do.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::Pauli;
use crate::{Result, Stop};

/// What tells the angle of a rotation at every point.
#[derive(Debug, Clone, Copy)]
pub(super) struct Turn {
    /// Equal for angles that differ by a constant, and 0 for a constant one. NaN equals nothing.
    pub key: f64,
    pub at_center: f64,
    /// The rounding error of that.
    pub slack: f64,
}

/// Whether each place has a partner that turns back about the same generator, with nothing between
/// the two that fails to commute with it. A place without a turn is noise.
pub(super) fn cancelled(
    generators: &[Pauli],
    turns: &[Option<Turn>],
    stop: &Stop,
) -> Result<Vec<bool>> {
    let mut is_gone = vec![false; generators.len()];
    let (mut alike, mut left) = (FxHashMap::<u64, Vec<usize>>::default(), Vec::new());
    for (place, (generator, turn)) in generators.iter().zip(turns).enumerate() {
        stop.check()?;
        let Some(turn) = turn.filter(|turn| !turn.key.is_nan()) else {
            left.push(place);
            continue;
        };
        let mut hasher = FxHasher::default();
        generator.factors().for_each(|site| site.hash(&mut hasher));
        turn.key.abs().to_bits().hash(&mut hasher);
        let earlier = alike.entry(hasher.finish()).or_default();
        let undoes = |&&other: &&usize| {
            let sign = if generators[other].phase == generator.phase { 1.0 } else { -1.0 };
            turns[other].is_some_and(|own| {
                own.key == -sign * turn.key
                    && (own.at_center + sign * turn.at_center).abs() <= own.slack + turn.slack
            }) && generators[other].factors().eq(generator.factors())
        };
        let way_back = |other: usize| {
            let stops = |&own: &usize| own == other || generators[own].anticommutes(generator);
            left.iter().rposition(stops).filter(|&found| left[found] == other)
        };
        match earlier.last().filter(undoes).and_then(|&other| way_back(other)) {
            Some(found) => {
                (is_gone[left.remove(found)], is_gone[place]) = (true, true);
                earlier.pop();
            }
            None => {
                earlier.push(place);
                left.push(place);
            }
        }
    }
    Ok(is_gone)
}
