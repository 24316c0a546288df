//! The product state at every gate, and what each gate does to the letters about it.

use std::sync::OnceLock;

use super::gates::{Gate, Gates, each};
use crate::error::reserve;
use crate::simd::Isa;
use crate::{Result, Stop};

/// Components in the order of the Paulis' codes.
type Vector = [f64; 3];
/// Row i has the letters before a gate that the pair of letters i after it turns into.
pub(super) type Matrix = [[f64; 16]; 16];

pub(super) const BYTES_A_GATE: usize = size_of::<Passage>() + size_of::<Matrix>();
/// A shorter Bloch vector has no direction to speak of.
const SHORTEST: f64 = 1e-6;

#[inline(always)]
fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
fn mix(x: f64, a: Vector, y: f64, b: Vector) -> Vector {
    each(|i| x * a[i] + y * b[i])
}

#[inline(always)]
fn cross(a: Vector, b: Vector) -> Vector {
    each(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3])
}

#[inline(always)]
fn unit(a: Vector) -> Option<Vector> {
    let length = dot(a, a).sqrt();
    (length > SHORTEST).then(|| each(|i| a[i] / length))
}

/// One qubit at one time.
#[derive(Debug, Clone, Copy)]
pub(super) struct Spin {
    mean: Vector,
    /// Orthonormal, with the last along the mean.
    axes: [Vector; 3],
    /// How correlated with others the gates so far can have made it, from 0 to 1.
    spread: f64,
}

impl Spin {
    const ZERO: Self = Self {
        mean: [0.0, 1.0, 0.0],
        axes: [[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]],
        spread: 0.0,
    };

    /// How much of the identity and of each letter is expected to reach the input. A small tilt
    /// moves a spin sideways in first order, and shortens it in second.
    pub fn weights(&self) -> [f64; 4] {
        let sideways = 0.7 * self.spread.sqrt();
        [1.0, sideways, sideways, 0.7 * self.spread]
    }

    /// For the identity and each letter, its coefficient in each of the four Paulis.
    #[inline(always)]
    pub fn duals(&self) -> [[f64; 4]; 4] {
        let row = |first: f64, [x, z, y]: Vector| [first, x, z, y];
        [
            row(1.0, self.mean),
            row(0.0, self.axes[0]),
            row(0.0, self.axes[1]),
            row(0.0, self.axes[2]),
        ]
    }

    /// The identity and each letter as a sum of the four Paulis.
    #[inline(always)]
    fn letters(&self) -> [[f64; 4]; 4] {
        let row = |axis: Vector| [-dot(axis, self.mean), axis[0], axis[1], axis[2]];
        [[1.0, 0.0, 0.0, 0.0], row(self.axes[0]), row(self.axes[1]), row(self.axes[2])]
    }

    /// The axes along a new mean that lie nearest to the `images` of the old ones. Any others would be
    /// as exact, but would split each string into more.
    #[inline(always)]
    fn axes_along(&self, mean: Vector, images: [Vector; 3]) -> [Vector; 3] {
        let along = unit(mean).or_else(|| unit(images[2])).unwrap_or(self.axes[2]);
        let least = (0..3).min_by(|&i, &j| along[i].abs().total_cmp(&along[j].abs())).unwrap_or(0);
        let p = unit(cross(along, each(|i| f64::from(i == least)))).unwrap_or(along);
        let ([u, v, _], q) = (images, cross(along, p));
        let is_mirrored = dot(u, p) * dot(v, q) < dot(u, q) * dot(v, p);
        let q = if is_mirrored { each(|i| -q[i]) } else { q };
        let turn = unit([dot(u, p) + dot(v, q), dot(u, q) - dot(v, p), 0.0]);
        let [cos, sin, _] = turn.unwrap_or([1.0, 0.0, 0.0]);
        [mix(cos, p, sin, q), mix(cos, q, -sin, p), along]
    }
}

/// The two spins of a gate on either side of it.
#[derive(Debug)]
pub(super) struct Passage {
    pub gate: usize,
    pub before: [Spin; 2],
    after: [Spin; 2],
    /// Most gates lie where no string gets, so it is made on first use.
    matrix: OnceLock<Box<Matrix>>,
}

#[derive(Debug, Default)]
pub struct MeanField {
    waves: Vec<[f64; 2]>,
    /// One for each gate that is not silent.
    pub(super) passages: Vec<Passage>,
    /// Those at the end, and the spare one.
    pub(super) spins: Vec<Spin>,
}

/// The means of all Paulis of a pair, for the duals of some pairs of letters.
#[inline(always)]
fn products<const N: usize>([a, b]: [Spin; 2], locals: [usize; N]) -> [[f64; N]; 16] {
    let (a, b) = (a.duals(), b.duals());
    let (mut first, mut second, mut all) = ([[0.0; N]; 4], [[0.0; N]; 4], [[0.0; N]; 16]);
    for code in 0..4 {
        first[code] = each(|lane| a[locals[lane] & 3][code]);
        second[code] = each(|lane| b[locals[lane] >> 2][code]);
    }
    for (pauli, row) in all.iter_mut().enumerate() {
        *row = each(|lane| first[pauli & 3][lane] * second[pauli >> 2][lane]);
    }
    all
}

impl MeanField {
    #[inline(always)]
    pub(super) fn new(gates: &Gates, angles: &[f64], stop: &Stop) -> Result<Self> {
        let waves = Vec::from_iter(angles.iter().map(|angle| angle.sin_cos()).map(|(s, c)| [c, s]));
        let (mut spins, mut passages) = (vec![Spin::ZERO; gates.num_qubits + 1], Vec::new());
        reserve(&mut passages, gates.list.iter().filter(|gate| !gate.is_silent).count())?;
        for (index, gate) in gates.list.iter().enumerate() {
            stop.check()?;
            let before = [spins[gate.qubits[0]], spins[gate.qubits[1]]];
            let after = pass(gates, gate, &waves, before);
            (spins[gate.qubits[0]], spins[gate.qubits[1]]) = after.into();
            if !gate.is_silent {
                passages.push(Passage { gate: index, before, after, matrix: OnceLock::new() });
            }
        }
        Ok(Self { waves, passages, spins })
    }

    pub(super) fn matrix<'a>(&self, isa: Isa, gates: &Gates, passage: &'a Passage) -> &'a Matrix {
        passage.matrix.get_or_init(|| {
            Box::new(isa.call(
                #[inline(always)]
                || matrix(gates, &self.waves, passage),
            ))
        })
    }
}

#[inline(always)]
fn matrix(gates: &Gates, waves: &[[f64; 2]], passage: &Passage) -> Matrix {
    let mut rows = products::<16>(passage.before, std::array::from_fn(|local| local));
    gates.apply(&gates.list[passage.gate], waves, &mut rows);
    for (spin, stride) in passage.after.iter().zip([1, 4]) {
        let letters = spin.letters();
        for first in (0..16).filter(|local| local & (3 * stride) == 0) {
            let paulis = [
                rows[first],
                rows[first + stride],
                rows[first + 2 * stride],
                rows[first + 3 * stride],
            ];
            for (letter, [a, b, c, d]) in letters.into_iter().enumerate().skip(1) {
                rows[first + letter * stride] = each(|j| {
                    a * paulis[0][j] + b * paulis[1][j] + c * paulis[2][j] + d * paulis[3][j]
                });
            }
        }
    }
    rows
}

/// Follows the product state through a gate, together with a nudge along each axis of either spin.
#[inline(always)]
fn pass(gates: &Gates, gate: &Gate, waves: &[[f64; 2]], before: [Spin; 2]) -> [Spin; 2] {
    let mut means = products(before, [0, 1, 2, 3, 0, 4, 8, 12]);
    gates.apply(gate, waves, &mut means);
    let vector = |side: usize, lane: usize| each(|i| means[(i + 1) << (2 * side)][lane]);
    let images = |side: usize| {
        [vector(side, 4 * side + 1), vector(side, 4 * side + 2), vector(side, 4 * side + 3)]
    };
    if gate.is_silent {
        return [Spin { mean: vector(0, 0), axes: images(0), ..before[0] }, before[1]];
    }
    let connected = |local: usize| means[local][0] - means[local & 3][0] * means[local & 12][0];
    let correlation = (5..16).map(|local| connected(local).powi(2)).sum::<f64>().sqrt();
    let mut after = before;
    for side in 0..2 {
        let (own, other, mean) = (before[side], before[1 - side], vector(side, 0));
        // A gate can make no correlation and still hand over those of the other spin, as a swap does.
        let mut squares = [0.0; 8];
        for local in 4..16 {
            let (own, others) = ((local / 4) << (2 * side), (local % 4) << (2 - 2 * side));
            let (both, mean, others) = (means[own | others], means[own][0], means[others]);
            squares = each(|lane| squares[lane] + (both[lane] - mean * others[lane]).powi(2));
        }
        let handed = squares[5 - 4 * side..8 - 4 * side].iter().sum();
        let spread =
            own.spread + correlation + f64::min(handed, 1.0) * (other.spread - own.spread).max(0.0);
        after[side] =
            Spin { mean, axes: own.axes_along(mean, images(side)), spread: spread.min(1.0) };
    }
    after
}
