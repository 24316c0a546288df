//! A circuit as nothing but Pauli rotations on |0…0⟩, with its Clifford part moved into the terms.

use std::f64::consts::FRAC_PI_2;

use super::frame::{Frame, clifford_images, quarter_turns};
use super::{Circuit, Operation, Pauli, Term, decompose, light_cones};
use crate::{Lists, Result, Stop};

/// A gate on k qubits takes up to about 8ᵏ rotations.
pub const WIDEST_DECOMPOSED: usize = 4;

/// What a rotation turns by: the free angle `axis`, if any, minus `origin`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Angle {
    pub axis: Option<u32>,
    pub origin: f64,
}

#[derive(Debug)]
pub struct Rotations {
    pub angles: Vec<Angle>,
    /// Whether each rotation is the identity at the centre.
    pub(crate) vanishes: Vec<bool>,
    pub(crate) generators: Vec<Pauli>,
    pub(crate) terms: Vec<(Term, Pauli)>,
    /// The rotations that each term can depend on.
    pub(crate) cones: Lists,
}

impl Rotations {
    /// If it `rounds`, every angle leaves its nearest multiple of π/2 to the Clifford part. Otherwise only
    /// those do that are such a multiple.
    ///
    /// Fails with the index of a gate that is not Clifford, and too wide to decompose.
    pub fn new(
        circuit: &Circuit,
        center: &[f64],
        rounds: bool,
        stop: &Stop,
    ) -> Result<std::result::Result<Self, usize>> {
        circuit.check_center(center)?;
        let is_clifford: Vec<_> =
            circuit.matrices.iter().map(|matrix| clifford_images(matrix).is_some()).collect();
        // The same circuit, in which all that is not Clifford has become a free rotation.
        let (mut operations, mut sites) = (Vec::new(), Lists::default());
        let (mut angles, mut vanishes, mut axis) = (Vec::new(), Vec::new(), 0);
        let mut turns = Vec::new();
        let mut push = |operation, own: &[u32]| {
            let (own_axis, at) = match operation {
                Operation::Free => (Some(axis as u32), center[axis]),
                Operation::Fixed(angle) if quarter_turns(angle).is_none() => (None, angle),
                _ => {
                    operations.push(operation);
                    return sites.push(own);
                }
            };
            axis += usize::from(own_axis.is_some());
            let on_grid = quarter_turns(at).is_some();
            let nearest = if on_grid { at } else { (at / FRAC_PI_2).round() * FRAC_PI_2 };
            let is_near = on_grid || rounds && quarter_turns(nearest).is_some();
            let turn = if is_near { nearest } else { 0.0 };
            operations.push(Operation::Free);
            vanishes.push(on_grid);
            turns.push(turn);
            angles.push(Angle {
                axis: own_axis,
                origin: if own_axis.is_some() { turn } else { turn - at },
            });
            sites.push(own)
        };
        for (index, (&operation, own)) in
            circuit.operations.iter().zip(circuit.sites.iter()).enumerate()
        {
            stop.check()?;
            match operation {
                Operation::Gate(matrix) if !is_clifford[matrix] => {
                    if own.len() > WIDEST_DECOMPOSED {
                        return Ok(Err(index));
                    }
                    for part in decompose::rotations(&circuit.matrices[matrix]) {
                        let code = |i: usize| (part.x >> i & 1 | (part.z >> i & 1) << 1) as u32;
                        let acted = (0..own.len()).filter(|&i| code(i) != 0);
                        let acted: Vec<_> = acted.map(|i| own[i] & !3 | code(i)).collect();
                        push(Operation::Fixed(part.angle), &acted)?;
                    }
                }
                _ => push(operation, own)?,
            }
        }
        let circuit = Circuit { operations, sites, ..circuit.clone() };
        let (frame, generators, _) = Frame::trace(&circuit, &turns, usize::MAX, stop)?;
        let terms = circuit.terms.iter().copied().zip(frame.terms(&circuit)?);
        Ok(Ok(Self {
            angles,
            vanishes,
            generators,
            terms: terms.collect(),
            cones: light_cones(&circuit, stop)?,
        }))
    }
}
