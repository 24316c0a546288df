//! Pauli products as dense rows of bits, and the span of their X parts.

use rustc_hash::FxHashMap;

use super::bits::{self, Matrix};
use crate::circuit::{Pauli, unpack};
use crate::{Result, Stop};

/// Pauli products on only the qubits that one of them flips. Z on any other is 1.
///
/// The qubits are numbered as they turn up from the last product to the first.
pub(super) struct Products {
    count: usize,
    pub x: Matrix,
    pub z: Matrix,
}

impl Products {
    pub fn new<'a>(paulis: impl DoubleEndedIterator<Item = &'a Pauli> + Clone) -> Result<Self> {
        let mut qubits = FxHashMap::default();
        let factors = paulis.clone().rev().flat_map(Pauli::factors).map(unpack);
        for (qubit, _) in factors.filter(|site| site.1 == 1) {
            let next = qubits.len();
            qubits.entry(qubit).or_insert(next);
        }
        let count = paulis.clone().count();
        let mut x = Matrix::new(count, qubits.len().max(1))?;
        let mut z = x.clone();
        for (index, pauli) in paulis.enumerate() {
            for (qubit, code) in pauli.factors().map(unpack) {
                if let Some(&place) = qubits.get(&qubit) {
                    bits::flip(if code == 1 { x.row_mut(index) } else { z.row_mut(index) }, place);
                }
            }
        }
        Ok(Self { count, x, z })
    }

    /// For each product, those among the first `generators` that it anticommutes with.
    pub fn clashes(&self, generators: usize, stop: &Stop) -> Result<Matrix> {
        let mut clashes = Matrix::new(self.count, generators)?;
        for (own, other) in [(&self.x, &self.z), (&self.z, &self.x)] {
            let mut on_qubit = Matrix::new(64 * own.width, generators)?;
            for generator in 0..generators {
                bits::members(other.row(generator))
                    .for_each(|qubit| bits::flip(on_qubit.row_mut(qubit), generator));
            }
            for index in 0..self.count {
                stop.check()?;
                bits::members(own.row(index))
                    .for_each(|qubit| bits::xor(clashes.row_mut(index), on_qubit.row(qubit)));
            }
        }
        Ok(clashes)
    }
}

/// Gaussian elimination modulo 2. The basis vectors are the independent ones, as they come.
pub(super) struct Basis {
    pub rank: usize,
    /// By its largest member, a reduced vector and its coordinates.
    reduced: Vec<Option<(Vec<u64>, Vec<u64>)>>,
}

impl Basis {
    pub fn new(dimension: usize) -> Self {
        Self { rank: 0, reduced: vec![None; dimension] }
    }

    /// The coordinates of `vector`. Outside the span it has none, unless it may `extend` it.
    pub fn express(&mut self, vector: &[u64], extend: bool) -> Option<Vec<u64>> {
        let (mut rest, mut coordinates) = (vector.to_vec(), vec![0; vector.len()]);
        while let Some(largest) = bits::end(&rest).checked_sub(1) {
            match &self.reduced[largest] {
                Some((known, theirs)) => {
                    bits::xor(&mut rest, known);
                    bits::xor(&mut coordinates, theirs);
                }
                None if extend => {
                    let mut theirs = coordinates.clone();
                    bits::flip(&mut theirs, self.rank);
                    self.reduced[largest] = Some((rest.clone(), theirs));
                    self.rank += 1;
                }
                None => return None,
            }
        }
        Some(coordinates)
    }

    /// For each basis vector, a set whose overlap with a vector of the span is odd exactly if that
    /// vector has the coordinate.
    pub fn duals(&self) -> Result<Matrix> {
        let size = self.reduced.len();
        // The coordinates to give each single member, so that those of the reduced vectors add up.
        let (mut of_member, mut duals) = (Matrix::new(size, size)?, Matrix::new(size, size)?);
        for (member, reduced) in self.reduced.iter().enumerate() {
            let Some((vector, coordinates)) = reduced else { continue };
            let mut own = coordinates.clone();
            bits::members(vector).for_each(|other| bits::xor(&mut own, of_member.row(other)));
            bits::members(&own)
                .for_each(|coordinate| bits::flip(duals.row_mut(coordinate), member));
            of_member.row_mut(member).copy_from_slice(&own);
        }
        Ok(duals)
    }
}
