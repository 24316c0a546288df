//! Exact values at Clifford points, at any width and depth.
//!
//! All gates, with the rotations at their central angles, move to the end of the circuit and into
//! the terms. What is left at a point is one Pauli rotation on |0…0⟩ for each shifted angle.

use std::sync::OnceLock;

use super::frame::{Frame, WHAT, quarter_turns, rotate};
use super::pauli::Pauli;
use super::{Circuit, Shifts, Term, light_cones};
use crate::{Error, Lists, Result, Stop, parallel};

/// Up to so many shifted angles of one point have a bit each in a mask.
const MOST_SHIFTS: usize = 64;

/// A Pauli product on the input state, with the hash of its X part.
#[derive(Debug)]
struct Hashed {
    pauli: Pauli,
    hash: u64,
}

impl From<Pauli> for Hashed {
    fn from(pauli: Pauli) -> Self {
        Self { hash: pauli.flip_hash(), pauli }
    }
}

#[derive(Debug)]
pub struct CliffordOracle {
    generators: Vec<Hashed>,
    /// Each term, and its expectation value at the centre.
    terms: Vec<(Hashed, Term, f64)>,
    /// The terms that anticommute with each generator.
    touched: Lists,
    at_center: Vec<f64>,
    circuit: Circuit,
    /// The terms whose light cone holds each angle. They are found once a point shifts more angles
    /// than a mask holds.
    reached: OnceLock<Lists>,
}

impl CliffordOracle {
    /// Fails with the index of the first operation that is not Clifford at `center`.
    pub fn new(
        circuit: &Circuit,
        center: &[f64],
        stop: &Stop,
    ) -> Result<std::result::Result<Self, usize>> {
        circuit.check_center(center)?;
        let (frame, generators, skipped) = Frame::trace(circuit, center, 1, stop)?;
        if let Some(&(operation, _)) = skipped.first() {
            return Ok(Err(operation));
        }
        let generators: Vec<Hashed> = generators.into_iter().map(Hashed::from).collect();

        let (mut terms, mut at_center) = (Vec::new(), vec![0.0; circuit.num_observables]);
        let mut terms_with = vec![Vec::new(); 4 * circuit.num_qubits];
        let mut factors = 0;
        for (&term, pauli) in circuit.terms.iter().zip(frame.terms(circuit)?) {
            factors += pauli.factors().count();
            circuit.check_room(8 * factors, WHAT)?;
            pauli.factors().for_each(|site| terms_with[site as usize].push(terms.len() as u32));
            let expectation = pauli.expectation();
            at_center[term.observable] += term.weight * expectation;
            terms.push((Hashed::from(pauli), term, expectation));
        }
        let (mut touched, mut odd, mut found) =
            (Lists::default(), vec![false; terms.len()], Vec::new());
        for generator in &generators {
            stop.check()?;
            // Each meeting of an X with a Z flips the parity. `site ^ 3` swaps the two codes.
            let meetings =
                || generator.pauli.factors().flat_map(|site| &terms_with[site as usize ^ 3]);
            meetings().for_each(|&term| odd[term as usize] ^= true);
            found.clear();
            found.extend(meetings().filter(|&&term| std::mem::take(&mut odd[term as usize])));
            touched.push(&found)?;
            circuit.check_room(8 * touched.items().len(), WHAT)?;
        }
        let (circuit, reached) = (circuit.clone(), OnceLock::new());
        Ok(Ok(Self { generators, terms, touched, at_center, circuit, reached }))
    }

    /// Writes each observable's value at each point. Shifts must be multiples of π/2.
    pub fn evaluate(&self, points: &Shifts, out: &mut [f64], stop: &Stop) -> Result<()> {
        const TASK: usize = 2048;
        let width = self.at_center.len();
        points.check(self.generators.len(), width, out)?;
        let is_many = |angles: &[u32]| angles.len() > MOST_SHIFTS;
        if self.reached.get().is_none() && points.angles.iter().any(is_many) {
            let cones = light_cones(&self.circuit, stop)?;
            drop(self.reached.set(cones.transposed(self.generators.len())?));
        }
        parallel::for_each(
            out.chunks_mut(TASK * width).enumerate(),
            usize::MAX,
            || {
                let support = Support { masks: vec![0; self.terms.len()], ..Support::default() };
                Ok((support, Products::default()))
            },
            |(support, products), (task, out)| {
                for (point, out) in (task * TASK..).zip(out.chunks_exact_mut(width)) {
                    let angles = points.angles.get(point);
                    let amounts = &points.amounts[points.angles.span(point)];
                    out.copy_from_slice(&self.at_center);
                    if let Some(reached) = self.reached.get().filter(|_| is_many(angles)) {
                        stop.check()?;
                        products.add_changes(self, reached, (angles, amounts), out)?;
                        continue;
                    }
                    if support.angles != angles {
                        stop.check()?;
                        support.prepare(self, angles);
                    }
                    support.add_changes(self, amounts, out)?;
                }
                Ok(())
            },
        )
    }
}

/// What becomes of each term at a point that shifts many angles.
#[derive(Default)]
struct Products {
    paulis: Vec<Pauli>,
    /// A term that no shift has changed so far has no entry in `paulis` yet.
    is_changed: Vec<bool>,
    changed: Vec<usize>,
}

impl Products {
    /// Takes each term backwards through the shifts in its own cone.
    fn add_changes(
        &mut self,
        oracle: &CliffordOracle,
        reached: &Lists,
        (angles, amounts): (&[u32], &[f64]),
        out: &mut [f64],
    ) -> Result<()> {
        self.paulis.resize_with(oracle.terms.len(), Pauli::default);
        self.is_changed.resize(oracle.terms.len(), false);
        for (&angle, &amount) in angles.iter().zip(amounts).rev() {
            let (generator, turns) = (&oracle.generators[angle as usize].pauli, turns_of(amount)?);
            for index in reached.get(angle as usize).iter().map(|&index| index as usize) {
                let (start, product) = (&oracle.terms[index].0.pauli, &mut self.paulis[index]);
                if !generator.anticommutes(if self.is_changed[index] { product } else { start }) {
                    continue;
                }
                if !std::mem::replace(&mut self.is_changed[index], true) {
                    product.assign(start);
                    self.changed.push(index);
                }
                rotate(product, generator, turns);
            }
        }
        for index in self.changed.drain(..) {
            let (_, term, before) = &oracle.terms[index];
            out[term.observable] += term.weight * (self.paulis[index].expectation() - before);
            self.is_changed[index] = false;
        }
        Ok(())
    }
}

#[inline]
fn turns_of(amount: f64) -> Result<u32> {
    quarter_turns(amount).ok_or_else(|| {
        Error::Invalid(format!("the Clifford oracle shifts by multiples of π/2, not by {amount}"))
    })
}

/// What the points of one support share. Bit i of a mask stands for its i-th angle.
#[derive(Default)]
struct Support {
    angles: Vec<u32>,
    /// For each angle, the hash of its generator and the earlier ones it anticommutes with.
    generators: Vec<(u64, u64)>,
    /// The terms that a shift can change, each with the generators it anticommutes with.
    terms: Vec<(u32, u64)>,
    masks: Vec<u64>,
    turns: Vec<u32>,
    product: Pauli,
}

impl Support {
    fn prepare(&mut self, oracle: &CliffordOracle, angles: &[u32]) {
        angles.clone_into(&mut self.angles);
        self.generators.clear();
        self.terms.clear();
        for (i, &angle) in angles.iter().enumerate() {
            let Hashed { pauli, hash } = &oracle.generators[angle as usize];
            let clashes =
                |&j: &usize| pauli.anticommutes(&oracle.generators[angles[j] as usize].pauli);
            self.generators.push((*hash, (0..i).filter(clashes).map(|j| 1 << j).sum()));
            for &term in oracle.touched.get(angle as usize) {
                if self.masks[term as usize] == 0 {
                    self.terms.push((term, 0));
                }
                self.masks[term as usize] |= 1 << i;
            }
        }
        // A term that no subset of the generators makes diagonal is 0 at every point.
        let mut reachable = [0u64; 16];
        let few = angles.len() <= 4;
        for (i, &(hash, _)) in self.generators.iter().enumerate().filter(|_| few) {
            (0..1 << i).for_each(|subset| reachable[1 << i | subset] = reachable[subset] ^ hash);
        }
        self.terms.retain_mut(|(term, mask)| {
            *mask = std::mem::take(&mut self.masks[*term as usize]);
            !few || reachable[..1 << angles.len()].contains(&oracle.terms[*term as usize].0.hash)
        });
    }

    fn add_changes(
        &mut self,
        oracle: &CliffordOracle,
        amounts: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        self.turns.clear();
        for &amount in amounts {
            self.turns.push(turns_of(amount)?);
        }
        for &(index, mut pending) in &self.terms {
            let (start, term, before) = &oracle.terms[index as usize];
            let (mut hash, mut applied) = (start.hash, 0u64);
            while let Some(i) = pending.checked_ilog2() {
                pending ^= 1 << i;
                applied |= 1 << i;
                if self.turns[i as usize] % 2 == 1 {
                    hash ^= self.generators[i as usize].0;
                    pending ^= self.generators[i as usize].1;
                }
            }
            // The hash only rules products out. One that passes is multiplied out in full.
            let mut after = 0.0;
            if hash == 0 {
                self.product.assign(&start.pauli);
                for i in (0..amounts.len()).rev().filter(|i| applied >> i & 1 == 1) {
                    let generator = &oracle.generators[self.angles[i] as usize].pauli;
                    rotate(&mut self.product, generator, self.turns[i]);
                }
                after = self.product.expectation();
            }
            out[term.observable] += term.weight * (after - before);
        }
        Ok(())
    }
}
