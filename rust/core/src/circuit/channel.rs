//! A noise channel as a few steps, each of which acts on Pauli products much as a rotation does.
//!
//! Going backwards, a channel takes the *local* Pauli L on its qubits to Σ R[L][L′] · L′, where R is
//! its transfer matrix. A step takes some L to `stay` · L, and may add `weight` · L′ for one L′.

use crate::{Result, ensure};

/// Smaller entries of a transfer matrix are rounding errors.
const NEGLIGIBLE: f64 = 1e-14;

/// A local Pauli is numbered by the codes of its qubits, two bits each, the first qubit's lowest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Step {
    /// A bit for each local Pauli that it acts on. A step that branches has only one.
    pub locals: u16,
    pub stay: f64,
    /// L′ and its weight.
    pub branch: Option<(usize, f64)>,
}

/// A channel on one or two qubits.
#[derive(Debug, Clone)]
pub struct Channel {
    rows: Vec<Vec<f64>>,
    /// In the order in which a product meets them, on its way backwards.
    pub(super) steps: Vec<Step>,
}

impl Channel {
    /// `transfer` holds the rows of R.
    pub fn new(transfer: &[f64]) -> Result<Self> {
        let size = transfer.len().isqrt();
        ensure!(
            matches!(transfer.len(), 16 | 256) && transfer.iter().all(|entry| entry.abs() < 2.0),
            "a channel needs a transfer matrix of 4 × 4 or 16 × 16 entries that are at most 1"
        );
        let mut rows: Vec<Vec<_>> =
            transfer.chunks(size).map(|row| row.iter().copied().map(cleaned).collect()).collect();
        // Every channel keeps the trace, so the identity stays as it is.
        rows[0] = (0..size).map(|local| f64::from(local == 0)).collect();
        Ok(Self { steps: steps(rows.clone()), rows })
    }

    pub(crate) fn rows(&self) -> &[Vec<f64>] {
        &self.rows
    }

    pub(super) fn num_qubits(&self) -> usize {
        self.rows.len().ilog2() as usize / 2
    }

    /// Each L that is not the identity, whether it changes, and the L′ that it goes to.
    pub(super) fn images(
        &self,
    ) -> impl Iterator<Item = (usize, bool, impl Iterator<Item = usize>)> {
        self.rows.iter().enumerate().skip(1).map(|(local, row)| {
            let stays = row.iter().enumerate().all(|(to, &entry)| entry == f64::from(to == local));
            (local, !stays, (0..row.len()).filter(|&to| row[to] != 0.0))
        })
    }
}

fn cleaned(entry: f64) -> f64 {
    let nearest = entry.round();
    if (entry - nearest).abs() < NEGLIGIBLE { nearest } else { entry }
}

/// Factors R by Gaussian elimination, so that no step acts on what its own row has already sent.
///
/// The heaviest Paulis come first. Damping only lightens them, and so needs no elimination at all.
fn steps(mut rows: Vec<Vec<f64>>) -> Vec<Step> {
    let mut order: Vec<_> = (0..rows.len()).collect();
    order.sort_by_key(|&local| u8::from(local % 4 == 0) + u8::from(local / 4 == 0));
    let shear =
        |from: usize, to, weight| Step { locals: 1 << from, stay: 1.0, branch: Some((to, weight)) };
    let mut steps = Vec::new();
    let mut subtract = |rows: &mut [Vec<f64>], from: usize, to: usize, factor: f64| {
        let other = rows[to].clone();
        rows[from]
            .iter_mut()
            .zip(other)
            .for_each(|(own, other)| *own = cleaned(*own - factor * other));
        steps.push(shear(from, to, factor));
    };
    for (place, &pivot) in order.iter().enumerate() {
        let below = &order[place + 1..];
        let largest =
            below.iter().max_by(|&&a, &&b| rows[a][pivot].abs().total_cmp(&rows[b][pivot].abs()));
        // Adding a row in place of swapping it keeps every factor at most 1.
        if let Some(&row) =
            largest.filter(|&&row| rows[row][pivot].abs() > rows[pivot][pivot].abs())
        {
            let sign = (rows[row][pivot] * rows[pivot][pivot]).signum();
            subtract(&mut rows, pivot, row, -sign);
        }
        for &row in below {
            if rows[row][pivot] != 0.0 {
                let factor = rows[row][pivot] / rows[pivot][pivot];
                subtract(&mut rows, row, pivot, factor);
            }
        }
    }

    let (mut scalings, mut branchings) = (Vec::<Step>::new(), Vec::new());
    for (place, &local) in order.iter().enumerate().rev() {
        let (row, stay) = (&rows[local], rows[local][local]);
        let targets = order[place + 1..].iter().filter(|&&to| row[to] != 0.0);
        let own: Vec<_> = targets.map(|&to| shear(local, to, row[to])).collect();
        let scaling = Step { locals: 1 << local, stay, branch: None };
        match own.split_last() {
            None if stay == 1.0 => {}
            None => match scalings.iter_mut().find(|step| (step.stay - stay).abs() < NEGLIGIBLE) {
                Some(step) => step.locals |= scaling.locals,
                None => scalings.push(scaling),
            },
            Some(_) if stay == 0.0 => branchings.extend(own.iter().chain([&scaling])),
            Some((&last, rest)) => branchings.extend(rest.iter().chain([&Step { stay, ..last }])),
        }
    }
    [steps, scalings, branchings].concat()
}
