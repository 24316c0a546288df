//! Moves Clifford gates past rotations, so that each generator is seen from the input state.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;

use super::pauli::Pauli;
use super::{Circuit, Operation, Site, conjugation, unpack};
use crate::{Lists, Result, Stop};

pub(super) const WHAT: &str = "moving the Clifford gates past the rotations";

/// Operations that are not Clifford, each with the number of free angles before it.
type Skipped = Vec<(usize, usize)>;

/// The angle in quarter turns, modulo 4, if it is a whole number of them up to rounding.
pub(super) fn quarter_turns(angle: f64) -> Option<u32> {
    let turns = angle * (1.0 / FRAC_PI_2);
    let nearest = (turns + 0.5f64.copysign(turns)) as i64;
    (turns.abs() < 1e3 && (turns - nearest as f64).abs() < 1e-12).then_some((nearest & 3) as u32)
}

/// P ← R†PR = cos(a)·P − i·sin(a)·P·G, for R = exp(−iaG/2) and a P that anticommutes with G.
pub(super) fn rotate(pauli: &mut Pauli, generator: &Pauli, turns: u32) {
    if turns % 2 == 1 {
        pauli.multiply(generator);
    }
    pauli.phase = (pauli.phase + 3 * turns) % 4;
}

/// What a gate does to each Pauli, if it is Clifford.
pub(super) fn clifford_images(
    matrix: &[Complex64],
) -> Option<Vec<[Vec<conjugation::Component>; 3]>> {
    conjugation::images(matrix)
        .filter(|images| images.iter().flatten().all(|image| image.len() == 1))
}

/// C†XC and C†ZC on each qubit, for the Clifford circuit C so far.
pub(super) struct Frame(Vec<[Pauli; 2]>);

impl Frame {
    /// Runs through the circuit, leaving out what is not Clifford. Also returns the generator of
    /// each free angle, and the operations left out. It ends after `most_skipped` of those.
    pub fn trace(
        circuit: &Circuit,
        center: &[f64],
        most_skipped: usize,
        stop: &Stop,
    ) -> Result<(Self, Vec<Pauli>, Skipped)> {
        let gates: Vec<_> = circuit.matrices.iter().map(|matrix| clifford_images(matrix)).collect();
        let identity = |qubit| [Pauli::single(qubit, true), Pauli::single(qubit, false)];
        let mut frame = Self((0..circuit.num_qubits).map(identity).collect());
        let (mut generators, mut skipped, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (index, (&operation, sites)) in
            circuit.operations.iter().zip(circuit.sites.iter()).enumerate()
        {
            stop.check()?;
            if skipped.len() >= most_skipped {
                break;
            }
            let before = frame.bytes(sites);
            let (is_clifford, generator) = match operation {
                Operation::Gate(matrix) => {
                    gates[matrix].iter().for_each(|images| frame.append_gate(images, sites));
                    (gates[matrix].is_some(), None)
                }
                Operation::Fixed(angle) => {
                    frame.append_rotation(sites, quarter_turns(angle).unwrap_or(0));
                    (quarter_turns(angle).is_some(), None)
                }
                Operation::Channel(_) | Operation::Damp(_) => (false, None),
                Operation::Free | Operation::Mark => {
                    let turns = quarter_turns(center[generators.len()]);
                    (turns.is_some(), Some(frame.append_rotation(sites, turns.unwrap_or(0))))
                }
            };
            skipped.extend((!is_clifford).then_some((index, generators.len())));
            bytes += frame.bytes(sites) + generator.as_ref().map_or(0, Pauli::bytes);
            bytes = bytes.saturating_sub(before);
            circuit.check_room(bytes, WHAT)?;
            generators.extend(generator);
        }
        Ok((frame, generators, skipped))
    }

    fn bytes(&self, sites: &[Site]) -> usize {
        sites.iter().flat_map(|&site| &self.0[unpack(site).0]).map(Pauli::bytes).sum()
    }

    /// Each term of the circuit, as seen from the input state.
    pub fn terms(&self, circuit: &Circuit) -> Result<Vec<Pauli>> {
        let mut bytes = 0;
        let image = |sites: &[Site]| {
            let image = self.image(sites.iter().copied().map(unpack));
            bytes += image.bytes();
            circuit.check_room(bytes, WHAT).map(|()| image)
        };
        circuit.term_sites.iter().map(image).collect()
    }

    fn image(&self, sites: impl Iterator<Item = (usize, usize)>) -> Pauli {
        let mut product = Pauli::default();
        for (qubit, code) in sites {
            // Y = iXZ
            product.phase += u32::from(code == 3);
            let factors = self.0[qubit].iter().zip([1, 2]).filter(|(_, bit)| code & bit != 0);
            factors.for_each(|(factor, _)| product.multiply(factor));
        }
        product.trimmed()
    }

    fn append_gate(&mut self, images: &[[Vec<conjugation::Component>; 3]], sites: &[Site]) {
        let qubits = || sites.iter().map(|&site| unpack(site).0);
        let image = |part: conjugation::Component| {
            let mut row =
                self.image(qubits().enumerate().map(|(own, qubit)| (qubit, part.code(own))));
            row.phase = (row.phase + if part.weight < 0.0 { 2 } else { 0 }) % 4;
            row
        };
        let rows: Vec<_> = images.iter().map(|[x, z, _]| [image(x[0]), image(z[0])]).collect();
        qubits().zip(rows).for_each(|(qubit, rows)| self.0[qubit] = rows);
    }

    /// Appends a rotation, and returns its generator as seen from the input state.
    fn append_rotation(&mut self, sites: &[Site], turns: u32) -> Pauli {
        let generator = self.image(sites.iter().copied().map(unpack));
        for (qubit, code) in sites.iter().copied().map(unpack) {
            let moved = self.0[qubit].iter_mut().zip([1, 2]).filter(|(_, own)| *own != code);
            moved.for_each(|(row, _)| rotate(row, &generator, turns));
        }
        generator
    }
}

/// The generator i^phase · XˣZᶻ of each free angle, once all fixed Clifford gates have moved past.
#[derive(Debug, Default)]
pub struct Generators {
    /// The X and Z factors, as sites.
    pub factors: Lists,
    pub phases: Vec<u32>,
    /// How many fixed gates that are not Clifford come before. Generators can be compared only
    /// where this is equal.
    pub epochs: Vec<usize>,
}

impl Generators {
    pub fn new(circuit: &Circuit, stop: &Stop) -> Result<Self> {
        let (_, paulis, skipped) =
            Frame::trace(circuit, &vec![0.0; circuit.num_angles()], usize::MAX, stop)?;
        let mut generators = Self::default();
        for (angle, pauli) in paulis.iter().enumerate() {
            generators.factors.push(&pauli.factors().collect::<Vec<_>>())?;
            circuit.check_room(16 * generators.factors.items().len(), WHAT)?;
            generators.phases.push(pauli.phase);
            generators.epochs.push(skipped.partition_point(|&(_, before)| before <= angle));
        }
        Ok(generators)
    }
}
