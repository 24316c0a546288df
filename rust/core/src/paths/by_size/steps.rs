//! The rotations and terms of one block, in the form that a sweep needs.
//!
//! A *row* is a Hermitian product i^(x·z) XˣZᶻ: a linear hash, and then words of x and z by turns.
//! A *column* is one bit of x or z, numbered through all those words.
//!
//! The qubits nearest to the terms come first. Large branches often stay far within the light cone,
//! so a sweep holds only as many words of each row as it has come to need.

use rustc_hash::FxHashMap;

use super::{Cutoff, Lanes, PROBES, SHARDS};
use crate::circuit::{Role, Rotations};
use crate::error::reserve;
use crate::paths::meter::Account;
use crate::paths::products::{Basis, Products};
use crate::paths::{Group, bits, noise};
use crate::{Result, Stop};

/// Choosing an order takes a few bits for each pair of rotations. With no more than these, that is
/// too little and too brief to be counted.
const MOST_SCHEDULED: usize = 1 << 13;

pub(super) struct Step {
    pub rotation: u32,
    pub row: Vec<u64>,
    /// The generator is i^phase · XˣZᶻ.
    pub phase: u32,
    pub cos: Lanes,
    pub sin: Lanes,
    pub clashing: Condition,
    /// Whether it has a sine.
    pub branches: bool,
    /// If no earlier rotation can change the parity of some columns, those. A product in which it is
    /// odd must take the sine here, or it never reaches the input.
    pub last_chance: Option<Vec<usize>>,
}

/// Which products a step acts on.
pub(super) struct Condition {
    /// A product anticommutes with a test if it has an odd number of these columns. The one test of
    /// a rotation is its generator.
    pub tests: Vec<Vec<usize>>,
    /// A bit for each outcome of the tests that meets the condition.
    pub locals: u16,
}

impl Step {
    /// Whether it can do anything to products that have no columns but the `used` ones.
    pub fn touches(&self, used: &[u64]) -> bool {
        let mut columns = self.clashing.tests.iter().chain(&self.last_chance).flatten();
        columns.any(|&column| bits::has(used, column))
    }

    /// What it does to the number of a shard.
    pub fn shift(&self) -> usize {
        self.row[0] as usize % SHARDS
    }
}

pub(super) struct Steps {
    /// First to act first.
    pub list: Vec<Step>,
    /// The words of x, and of z.
    pub words: usize,
    /// The distinct products among the terms that can reach the input, and their weights.
    pub starts: Vec<(Vec<u64>, f64)>,
    /// Coefficients are multiplied by this, which keeps their squares within single precision.
    pub scale: f64,
    /// The square of the cutoff, so scaled.
    pub threshold: f32,
    /// No squared size is damped by a smaller factor. A large branch can count in full whatever it
    /// flips, and there are few of them.
    pub least_damping: f32,
}

fn row(products: &Products, index: usize) -> Vec<u64> {
    let pairs = products.x.row(index).iter().zip(products.z.row(index));
    let mut row: Vec<_> = [0].into_iter().chain(pairs.flat_map(|(&x, &z)| [x, z])).collect();
    row[0] = bits::members(&row[1..]).fold(0, |hash, column| hash ^ bits::scatter(column as u64));
    row
}

/// The words of x, and of z, that hold all these columns.
pub(super) fn words_for(columns: &[u64]) -> usize {
    bits::end(columns).div_ceil(128).max(1)
}

/// The column of x on a qubit. That of z is one word further.
fn x_column(qubit: usize) -> usize {
    qubit + qubit / 64 * 64
}

impl Steps {
    pub fn new(
        rotations: &Rotations,
        group: &Group,
        cutoff: Cutoff,
        held: &mut Account,
        stop: &Stop,
    ) -> Result<Self> {
        let generator = |&rotation: &u32| &rotations.generators[rotation as usize];
        let terms = group.terms.iter().map(|&term| &rotations.terms[term]);
        let paulis = group.cone.iter().map(generator).chain(terms.clone().map(|term| &term.1));
        let products = Products::new(paulis)?;
        let (words, count) = (products.x.width, group.cone.len());
        let mut bytes = (count + group.terms.len()) * (256 + 32 * words) + 1536 * words * words;
        held.set(bytes)?;
        // In the order of a search, products run out of chances sooner, and so fewer are alive.
        let order = if let Some(known) = group.schedule.get() {
            known.clone()
        } else if count <= MOST_SCHEDULED {
            let roles = noise::roles(rotations, &group.cone);
            noise::schedule_units(&products.clashes(count, stop)?, &roles, group.terms.len(), stop)?
        } else {
            (0..count).collect()
        };

        let (mut basis, mut list, mut extenders) = (Basis::new(64 * words), Vec::new(), Vec::new());
        reserve(&mut list, count)?;
        for &index in group.schedule.get_or_init(|| order) {
            stop.check()?;
            let rotation = group.cone[index];
            let (role, angle) =
                (rotations.roles[rotation as usize], rotations.angles[rotation as usize]);
            let (tests, locals, branches) = match role {
                Role::Rotation => (index..index + 1, 0b10, true),
                Role::Test => continue,
                Role::Step { locals, branch } => {
                    let tests = rotations.tests(rotation as usize);
                    let first = index + tests.start - rotation as usize;
                    (first..first + tests.len(), locals, branch.is_some())
                }
            };
            let rank = basis.rank;
            basis.express(products.x.row(index), true);
            let waves: [_; PROBES] = std::array::from_fn(|probe| {
                let row = &cutoff.probes[probe * cutoff.probes.len() / PROBES..];
                angle.wave(angle.axis.map_or(0.0, |axis| row[axis as usize]))
            });
            let columns = |test: usize| -> Vec<_> {
                let flips = bits::members(products.x.row(test)).map(|qubit| x_column(qubit) + 64);
                bits::members(products.z.row(test)).map(x_column).chain(flips).collect()
            };
            let tests: Vec<_> = tests.map(columns).collect();
            bytes += tests.iter().map(|test| 32 + 8 * test.len()).sum::<usize>();
            held.set(bytes)?;
            extenders.extend((basis.rank > rank).then_some(list.len()));
            list.push(Step {
                rotation,
                row: row(&products, index),
                phase: generator(&rotation).phase,
                cos: waves.map(|wave| wave[0] as f32),
                sin: waves.map(|wave| wave[1] as f32),
                clashing: Condition { tests, locals },
                branches,
                last_chance: None,
            });
        }
        let duals = basis.duals()?;
        for (coordinate, &index) in extenders.iter().enumerate() {
            let columns: Vec<_> = bits::members(duals.row(coordinate)).map(x_column).collect();
            bytes += 8 * columns.len();
            held.set(bytes)?;
            list[index].last_chance = Some(columns);
        }

        let weights = terms.clone().map(|term| term.0.weight.abs());
        let least_damping = (cutoff.size / weights.fold(0.0, f64::max)).min(1.0) as f32;
        let (mut starts, mut known) = (Vec::new(), FxHashMap::default());
        for (index, (term, pauli)) in (count..).zip(terms) {
            let (x, z) = (products.x.row(index), products.z.row(index));
            if basis.express(x, false).is_some() {
                let place = *known.entry((x, z)).or_insert_with(|| {
                    starts.push((row(&products, index), 0.0));
                    starts.len() - 1
                });
                let sign = 1.0 - f64::from((pauli.phase + 3 * bits::common(x, z)) & 2);
                starts[place].1 += sign * term.weight;
            }
        }
        let heaviest = starts.iter().fold(0.0, |most: f64, start| most.max(start.1.abs()));
        let scale = 1.0 / cutoff.size.max(1e-17 * heaviest).max(1e-150);
        let threshold = (cutoff.size * scale).powi(2) as f32;
        Ok(Self { list, words, starts, scale, threshold, least_damping })
    }
}
