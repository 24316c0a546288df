//! A circuit as nothing but Pauli rotations on |0…0⟩, with its Clifford part moved into the terms.

use super::frame::{Frame, clifford_images, quarter_turns};
use super::{Circuit, Operation, Pauli, Term, decompose, light_cones, unpack};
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
    /// Fails with the index of a gate that is not Clifford, and too wide to decompose.
    pub fn new(
        circuit: &Circuit,
        center: &[f64],
        stop: &Stop,
    ) -> Result<std::result::Result<Self, usize>> {
        circuit.check_center(center)?;
        let is_clifford: Vec<_> =
            circuit.matrices.iter().map(|matrix| clifford_images(matrix).is_some()).collect();
        // The same circuit, in which all that is not Clifford has become a free rotation.
        let (mut operations, mut sites) = (Vec::new(), Lists::default());
        let (mut angles, mut vanishes, mut axis) = (Vec::new(), Vec::new(), 0);
        let mut push = |operation, own: &[u32]| {
            let (angle, on_grid) = match operation {
                Operation::Free => {
                    let at = center[axis];
                    let on_grid = quarter_turns(at).is_some();
                    axis += 1;
                    let origin = if on_grid { at } else { 0.0 };
                    (Some(Angle { axis: Some(axis as u32 - 1), origin }), on_grid)
                }
                Operation::Fixed(angle) if quarter_turns(angle).is_none() => {
                    (Some(Angle { axis: None, origin: -angle }), false)
                }
                _ => (None, false),
            };
            operations.push(angle.map_or(operation, |_| Operation::Free));
            vanishes.extend(angle.map(|_| on_grid));
            angles.extend(angle);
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
        let clifford_part =
            |(angle, &vanishes): (&Angle, _)| if vanishes { angle.origin } else { 0.0 };
        let turns: Vec<_> = angles.iter().zip(&vanishes).map(clifford_part).collect();
        let (frame, generators, _) = Frame::trace(&circuit, &turns, usize::MAX, stop)?;
        let image = |sites: &[u32]| frame.image(sites.iter().copied().map(unpack));
        let terms = circuit.terms.iter().copied().zip(circuit.term_sites.iter().map(image));
        Ok(Ok(Self {
            angles,
            vanishes,
            generators,
            terms: terms.collect(),
            cones: light_cones(&circuit, stop)?,
        }))
    }
}
