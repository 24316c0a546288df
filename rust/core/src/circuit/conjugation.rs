//! What a small gate U does to Paulis: U†PU in the Pauli basis.

use num_complex::Complex64;

use super::power_of_i;

/// Wider gates are taken to mix everything on their qubits.
const WIDEST: usize = 3;
/// Rounding error in the entries of a gate.
const TOLERANCE: f64 = 1e-14;

/// A weighted Pauli product on the gate's own qubits. Y is where both masks have a bit.
#[derive(Debug, Clone, Copy)]
pub(super) struct Component {
    x: usize,
    z: usize,
    pub weight: f64,
}

impl Component {
    pub fn code(self, qubit: usize) -> usize {
        (self.x >> qubit & 1) | (self.z >> qubit & 1) << 1
    }
}

/// ⟨column ⊕ x| P |column⟩, the one nonzero entry of that column.
fn entry(x: usize, z: usize, column: usize) -> Complex64 {
    power_of_i((x & z).count_ones() + 2 * (z & column).count_ones())
}

/// U†PU for P = X, Z, Y on each of the gate's qubits, or `None` for a wide gate.
pub(super) fn images(matrix: &[Complex64]) -> Option<Vec<[Vec<Component>; 3]>> {
    let size = matrix.len().isqrt();
    let image = |x: usize, z: usize| {
        let element = |row: usize, column: usize| -> Complex64 {
            let path = |k: usize| {
                matrix[(k ^ x) * size + row].conj() * entry(x, z, k) * matrix[k * size + column]
            };
            (0..size).map(path).sum()
        };
        let conjugated: Vec<_> = (0..size * size).map(|i| element(i / size, i % size)).collect();
        let project = |index: usize| {
            let (x, z) = (index / size, index % size);
            let trace: f64 = (0..size)
                .map(|k| (entry(x, z, k).conj() * conjugated[(k ^ x) * size + k]).re)
                .sum();
            Component { x, z, weight: trace / size as f64 }
        };
        (0..size * size).map(project).filter(|part| part.weight.abs() > TOLERANCE).collect()
    };
    let on_qubit = |qubit: u32| {
        let bit = 1 << qubit;
        [image(bit, 0), image(0, bit), image(bit, bit)]
    };
    (size <= 1 << WIDEST).then(|| (0..size.checked_ilog2().unwrap_or(0)).map(on_qubit).collect())
}
