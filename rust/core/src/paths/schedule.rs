//! Which generators matter to some terms, and the order in which to go through them.
//!
//! Generators that commute may swap. Going through a circuit layer by layer, a search must keep
//! all qubits in mind at once. Finishing one qubit after another lets it forget them early.

use super::bits::{self, Matrix};
use crate::{Result, Stop};

/// Word operations that choosing an order may take. Beyond that, the circuit's own is kept.
const MOST_WORK: usize = 1 << 26;

/// The generators that anticommute with a term or with a later one of these, first to act first.
///
/// `clashes` has a row for each generator and then for each term, with the generators that it
/// anticommutes with.
pub(super) fn schedule(
    clashes: &Matrix,
    count: usize,
    terms: usize,
    stop: &Stop,
) -> Result<Vec<usize>> {
    let mut left = vec![0; clashes.width];
    (count..count + terms).for_each(|term| bits::or(&mut left, clashes.row(term)));
    let (mut sources, mut earlier) = (Vec::new(), vec![0; clashes.width]);
    for generator in (0..count).rev() {
        if bits::has(&left, generator) {
            earlier.copy_from_slice(clashes.row(generator));
            bits::truncate(&mut earlier, generator);
            bits::or(&mut left, &earlier);
            if bits::end(&earlier) == 0 {
                sources.push(generator);
            }
        }
    }
    let relevant: Vec<_> = bits::members(&left).collect();
    if sources.len().saturating_pow(2).saturating_mul(clashes.width) > MOST_WORK {
        return Ok(relevant);
    }

    // Each generator, with all that must stay after it.
    let mut futures = Matrix::new(count, count)?;
    for &generator in relevant.iter().rev() {
        stop.check()?;
        let mut future = vec![0; clashes.width];
        for later in bits::members(clashes.row(generator)).filter(|&later| later > generator) {
            if !bits::has(&future, later) {
                bits::or(&mut future, futures.row(later));
            }
        }
        bits::flip(&mut future, generator);
        futures.row_mut(generator).copy_from_slice(&future);
    }
    // From the end of the circuit, go for whichever first generator is the fewest steps away.
    let mut order = Vec::with_capacity(relevant.len());
    let distance = |source: usize, left: &[u64]| bits::common(futures.row(source), left);
    while let Some(nearest) = (0..sources.len()).min_by_key(|&i| distance(sources[i], &left)) {
        let future = futures.row(sources.remove(nearest));
        let first = order.len();
        order.extend(bits::members(future).filter(|&generator| bits::has(&left, generator)));
        order[first..].reverse();
        order[first..].iter().for_each(|&generator| bits::flip(&mut left, generator));
    }
    order.reverse();
    Ok(order)
}
