//! The rotations and terms of one block, in the form that a sweep needs.
//!
//! A *row* is a Hermitian product i^(x·z) XˣZᶻ: a linear hash, and then words of x and z by turns.
//! A *column* is one bit of x or z, numbered through all those words.
//!
//! The qubits nearest to the terms come first. Large branches often stay far within the light cone,
//! so a sweep holds only as many words of each row as it has come to need.

use rustc_hash::FxHashMap;

use super::{Lanes, PROBES};
use crate::circuit::{Role, Rotations};
use crate::error::reserve;
use crate::paths::meter::Account;
use crate::paths::products::{Basis, Products};
use crate::paths::{Group, bits, noise};
use crate::{Result, Stop};

/// Choosing an order takes a few bits for each pair of rotations. With no more than these, that is
/// too little and too brief to be counted.
const MOST_SCHEDULED: usize = 1 << 13;

/// What does not depend on the angles.
#[derive(Debug)]
pub(super) struct Shape {
    pub rotation: u32,
    pub row: Vec<u64>,
    /// The generator is i^phase · XˣZᶻ.
    pub phase: u32,
    pub clashing: Condition,
    /// Whether it has a sine.
    pub branches: bool,
    /// If no earlier rotation can change the parity of some columns, those. A product in which it is
    /// odd must take the sine here, or it never reaches the input.
    pub last_chance: Option<Vec<usize>>,
}

pub(super) struct Step<'a> {
    pub shape: &'a Shape,
    pub cos: Lanes,
    pub sin: Lanes,
}

/// Which products a step acts on.
#[derive(Debug)]
pub(super) struct Condition {
    /// A product anticommutes with a test if it has an odd number of these columns. The one test of
    /// a rotation is its generator.
    pub tests: Vec<Vec<usize>>,
    /// A bit for each outcome of the tests that meets the condition.
    pub locals: u16,
}

impl Shape {
    pub fn at_probes(&self, rotations: &Rotations, probes: &[f64]) -> Step<'_> {
        let angle = rotations.angles[self.rotation as usize];
        let waves: [_; PROBES] = std::array::from_fn(|probe| {
            let row = &probes[probe * probes.len() / PROBES..];
            angle.wave(angle.axis.map_or(0.0, |axis| row[axis as usize]))
        });
        let [cos, sin] = [0, 1].map(|part| waves.map(|wave| wave[part] as f32));
        Step { shape: self, cos, sin }
    }

    /// Whether it can do anything to products that have no columns but the `used` ones.
    pub fn touches(&self, used: &[u64]) -> bool {
        let mut columns = self.clashing.tests.iter().chain(&self.last_chance).flatten();
        columns.any(|&column| bits::has(used, column))
    }

    /// What it does to the number of a shard, among so many.
    pub fn shift(&self, shards: usize) -> usize {
        self.row[0] as usize % shards
    }
}

#[derive(Debug)]
pub(in crate::paths) struct Layout {
    /// First to act first.
    pub(super) list: Vec<Shape>,
    /// The words of x, and of z.
    pub words: usize,
    /// The distinct products among the terms that can reach the input, and their weights.
    pub starts: Vec<(Vec<u64>, f64)>,
    heaviest_term: f64,
    pub bytes: usize,
}

/// What a cutoff means for the coefficients of one block.
pub(super) struct Limits {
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

impl Layout {
    pub(super) fn limits(&self, cutoff: f64) -> Limits {
        let heaviest = self.starts.iter().fold(0.0, |most: f64, start| most.max(start.1.abs()));
        let scale = 1.0 / cutoff.max(1e-17 * heaviest).max(1e-150);
        let least_damping = (cutoff / self.heaviest_term).min(1.0) as f32;
        Limits { scale, threshold: (cutoff * scale).powi(2) as f32, least_damping }
    }

    pub(super) fn new(
        rotations: &Rotations,
        group: &Group,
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
        let order = if count <= MOST_SCHEDULED {
            let roles = noise::roles(rotations, &group.cone);
            let clashes = products.clashes(count, stop)?;
            noise::schedule_units([&clashes, &products.x], &roles, group.terms.len(), stop)?
        } else {
            (0..count).collect()
        };

        let (mut basis, mut list, mut extenders) = (Basis::new(64 * words), Vec::new(), Vec::new());
        reserve(&mut list, count)?;
        for index in order {
            stop.check()?;
            let rotation = group.cone[index];
            let (tests, locals, branches) = match rotations.roles[rotation as usize] {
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
            let columns = |test: usize| -> Vec<_> {
                let flips = bits::members(products.x.row(test)).map(|qubit| x_column(qubit) + 64);
                bits::members(products.z.row(test)).map(x_column).chain(flips).collect()
            };
            let tests: Vec<_> = tests.map(columns).collect();
            bytes += tests.iter().map(|test| 32 + 8 * test.len()).sum::<usize>();
            held.set(bytes)?;
            extenders.extend((basis.rank > rank).then_some(list.len()));
            list.push(Shape {
                rotation,
                row: row(&products, index),
                phase: generator(&rotation).phase,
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

        let heaviest_term = terms.clone().map(|term| term.0.weight.abs()).fold(0.0, f64::max);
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
        Ok(Self { list, words, starts, heaviest_term, bytes })
    }
}
