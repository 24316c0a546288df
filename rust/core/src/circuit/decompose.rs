//! Any small gate as Pauli rotations, exactly and up to a global phase.
//!
//! Rotations of two basis states at a time reduce the matrix to a diagonal one. Each of them, and
//! the diagonal, is the exponential of a sum of commuting Pauli products.

use num_complex::Complex64;
use rustc_hash::FxHashMap;

use super::Site;
use super::rotations::with_codes;

/// Angles and entries this small are rounding error.
const NEGLIGIBLE: f64 = 1e-15;

/// exp(−i·angle·P/2), with Y where both masks have a bit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rotation {
    pub x: usize,
    pub z: usize,
    pub angle: f64,
}

impl Rotation {
    /// Its Pauli product, on the qubits of a gate.
    pub fn sites(self, gate: &[Site]) -> Vec<Site> {
        with_codes(gate, |i| self.x >> i & 1 | (self.z >> i & 1) << 1)
    }
}

fn sign(bits: usize) -> f64 {
    if bits.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// Appends the diagonal gate with these phases.
fn push_diagonal(phases: &[f64], rotations: &mut Vec<Rotation>) {
    for z in 1..phases.len() {
        let overlap: f64 = phases.iter().enumerate().map(|(k, phase)| phase * sign(k & z)).sum();
        rotations.push(Rotation { x: 0, z, angle: -2.0 * overlap / phases.len() as f64 });
    }
}

/// The gates that have been decomposed, by their rounded entries.
#[derive(Default)]
pub(crate) struct Known<'a>(FxHashMap<Vec<i32>, (&'a [Complex64], Vec<Rotation>)>);

impl<'a> Known<'a> {
    /// The inverse of a known gate gets the mirror image of its rotations, so that they can cancel.
    pub fn rotations(&mut self, matrix: &'a [Complex64]) -> Vec<Rotation> {
        let size = matrix.len().isqrt();
        let adjoint =
            (0..matrix.len()).map(|entry| matrix[entry % size * size + entry / size].conj());
        let adjoint = Vec::from_iter(adjoint);
        let key = |entries: &[Complex64]| {
            let parts = entries.iter().flat_map(|entry| [entry.re, entry.im]);
            Vec::from_iter(parts.map(|part| (part * 1e9).round() as i32))
        };
        if let Some((other, parts)) = self.0.get(&key(&adjoint))
            && other.iter().zip(&adjoint).all(|(a, b)| (a - b).norm() < NEGLIGIBLE)
        {
            return parts
                .iter()
                .rev()
                .map(|part| Rotation { angle: -part.angle, ..*part })
                .collect();
        }
        let parts = rotations(matrix);
        self.0.entry(key(matrix)).or_insert_with(|| (matrix, parts.clone()));
        parts
    }
}

/// The rotations of a row-major unitary, in the order in which they act.
fn rotations(matrix: &[Complex64]) -> Vec<Rotation> {
    let (size, mut rest) = (matrix.len().isqrt(), matrix.to_vec());
    // The gate is the product of these, from left to right, and of `rest`.
    let mut factors = Vec::new();
    for (a, b) in (0..size).flat_map(|a| (a + 1..size).map(move |b| (a, b))) {
        let (top, bottom) = (rest[a * size + a], rest[b * size + a]);
        if bottom.norm() < NEGLIGIBLE {
            continue;
        }
        let mut phases = vec![0.0; size];
        phases[b] = bottom.arg() - top.arg();
        push_diagonal(&phases, &mut factors);
        // exp(turn·(|b⟩⟨a| − |a⟩⟨b|)) has the products with an odd number of Y.
        let (turn, x) = (bottom.norm().atan2(top.norm()), a ^ b);
        for z in (0..size).filter(|z| (x & z).count_ones() % 2 == 1) {
            let parity = if (x & z).count_ones() % 4 == 1 { 1.0 } else { -1.0 };
            factors.push(Rotation { x, z, angle: 4.0 * turn * parity * sign(z & a) / size as f64 });
        }
        for column in 0..size {
            let upper = rest[a * size + column];
            let lower = rest[b * size + column] * Complex64::cis(-phases[b]);
            rest[a * size + column] = turn.cos() * upper + turn.sin() * lower;
            rest[b * size + column] = turn.cos() * lower - turn.sin() * upper;
        }
    }
    let phases: Vec<_> = (0..size).map(|k| rest[k * size + k].arg()).collect();
    push_diagonal(&phases, &mut factors);
    factors.into_iter().rev().filter(|rotation| rotation.angle.abs() > NEGLIGIBLE).collect()
}
