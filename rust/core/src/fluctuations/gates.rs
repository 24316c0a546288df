//! A circuit as fused gates on pairs of qubits, which act on the means of the 16 Paulis of a pair.
//!
//! A *local* Pauli is numbered by its two codes, the first qubit's lowest. A gate on one qubit is
//! paired with a spare one that nothing else touches.

use std::sync::LazyLock;

use num_complex::Complex64;

use crate::circuit::{Circuit, Operation, POWERS, Site, WIDEST_DECOMPOSED, decompose, unpack};
use crate::{Result, Stop};

#[derive(Debug, Clone, Copy)]
enum Effect {
    /// A rotation with this cosine and sine.
    Fixed([f64; 2]),
    /// A rotation by a free angle, times a sign.
    Free(usize, f64),
    /// A factor on all that anticommutes.
    Damp(f64),
}

#[derive(Debug, Clone, Copy)]
enum Part {
    /// Something about a local Pauli.
    About(usize, Effect),
    /// The transfer matrix with this index. Its first qubit is the pair's second if it is `swapped`.
    Table { index: usize, swapped: bool },
}

#[derive(Debug)]
pub(super) struct Gate {
    pub qubits: [usize; 2],
    parts: Vec<Part>,
    /// A unitary on one qubit only turns that qubit's axes, and changes no coefficient.
    pub is_silent: bool,
}

/// The entries of a transfer matrix on a pair that are not 0: the row, the column and the value.
type Table = Vec<(u8, u8, f64)>;

#[derive(Debug, Default)]
pub(super) struct Gates {
    pub num_qubits: usize,
    pub list: Vec<Gate>,
    tables: Vec<Table>,
}

/// Unlike `array::from_fn`, it is always inlined, and so takes the caller's instruction set.
#[inline(always)]
pub(super) fn each<const N: usize>(entry: impl Fn(usize) -> f64) -> [f64; N] {
    let mut all = [0.0; N];
    for (index, own) in all.iter_mut().enumerate() {
        *own = entry(index);
    }
    all
}

fn swapped(local: usize) -> usize {
    local >> 2 | (local & 3) << 2
}

/// If two local Paulis anticommute, the sign with which −i times their product is a third.
fn branch_sign(own: usize, generator: usize) -> Option<f64> {
    let power = POWERS[own & 3][generator & 3] + POWERS[own >> 2][generator >> 2];
    (power % 2 == 1).then(|| 2.0 - f64::from(power % 4))
}

/// For each local Pauli, the four pairs of others that a rotation about it mixes, with their sign.
static MIXED: LazyLock<[Vec<(usize, f64)>; 16]> = LazyLock::new(|| {
    std::array::from_fn(|generator| {
        let lower = (1..16).filter(|own| *own < own ^ generator);
        lower.filter_map(|own| Some((own, branch_sign(own, generator)?))).collect()
    })
});

/// Entry (L, L′) is tr(L·U·L′·U†), divided by the size of U.
fn transfer_matrix(unitary: &[Complex64]) -> Vec<Vec<f64>> {
    let size = unitary.len().isqrt();
    // A Pauli takes a basis state to one other, with a phase.
    let image = |local: usize, state: usize| {
        let [x, z] = [0, 1].map(|bit| local >> bit & 1 | (local >> (2 + bit) & 1) << 1);
        (state ^ x, Complex64::I.powu((x & z).count_ones() + 2 * (z & state).count_ones()))
    };
    let entry = |after: usize, before: usize| {
        let term = |index: usize| {
            let (row, column) = (index / size, index % size);
            let ((left, phase), (right, other)) = (image(after, row), image(before, column));
            (phase * unitary[row * size + right] * other * unitary[left * size + column].conj()).re
        };
        (0..unitary.len()).map(term).sum::<f64>() / size as f64
    };
    (0..size * size)
        .map(|row| (0..size * size).map(|column| entry(row, column)).collect())
        .collect()
}

fn table(rows: &[Vec<f64>]) -> Table {
    let entry = |(row, column): (usize, usize)| {
        let size = rows.len();
        let value = if row / size == column / size { rows[row % size][column % size] } else { 0.0 };
        (value.abs() > 1e-15).then_some((row as u8, column as u8, value))
    };
    (0..256).map(|index| (index / 16, index % 16)).filter_map(entry).collect()
}

impl Gates {
    /// Fails with the index of a gate that is too wide to decompose.
    pub fn new(circuit: &Circuit, stop: &Stop) -> Result<std::result::Result<Self, usize>> {
        let of_gate = |matrix: &Vec<_>| {
            if matrix.len() <= 16 { table(&transfer_matrix(matrix)) } else { Table::new() }
        };
        let channels = circuit.channels.iter().map(|channel| table(channel.rows()));
        let tables = circuit.matrices.iter().map(of_gate).chain(channels).collect();
        let mut fuser = Fuser {
            gates: Self { num_qubits: circuit.num_qubits, list: Vec::new(), tables },
            last: vec![usize::MAX; circuit.num_qubits],
            waiting: vec![(Vec::new(), false); circuit.num_qubits],
        };
        let (mut angles, mut known) = (0.., decompose::Known::default());
        let fixed = |angle: f64| Effect::Fixed([angle.cos(), angle.sin()]);
        for (index, (&operation, sites)) in
            circuit.operations.iter().zip(circuit.sites.iter()).enumerate()
        {
            stop.check()?;
            let table = |index| Part::Table { index, swapped: false };
            match operation {
                Operation::Gate(own) if sites.len() <= 2 => fuser.add(sites, table(own), false),
                Operation::Gate(_) if sites.len() > WIDEST_DECOMPOSED => return Ok(Err(index)),
                Operation::Gate(own) => {
                    for part in known.rotations(&circuit.matrices[own]) {
                        fuser.add_about(part.sites(sites), fixed(part.angle));
                    }
                }
                Operation::Channel(own) => {
                    fuser.add(sites, table(circuit.matrices.len() + own), true)
                }
                Operation::Fixed(angle) => fuser.add_about(sites.to_vec(), fixed(angle)),
                Operation::Free => {
                    fuser.add_about(sites.to_vec(), Effect::Free(angles.next().unwrap_or(0), 1.0));
                }
                Operation::Damp(factor) => fuser.add_about(sites.to_vec(), Effect::Damp(factor)),
                Operation::Mark => {}
            }
        }
        (0..circuit.num_qubits).for_each(|qubit| fuser.flush(qubit));
        Ok(Ok(fuser.gates))
    }

    /// Takes the means of `N` states of a pair through a gate. `waves` are the cosines and sines of
    /// the free angles.
    #[inline(always)]
    pub fn apply<const N: usize>(
        &self,
        gate: &Gate,
        waves: &[[f64; 2]],
        means: &mut [[f64; N]; 16],
    ) {
        for &part in &gate.parts {
            let (generator, effect) = match part {
                Part::About(generator, effect) => (generator, effect),
                Part::Table { index, swapped: is_swapped } => {
                    let before = std::mem::replace(means, [[0.0; N]; 16]);
                    let place =
                        |local: u8| if is_swapped { swapped(local.into()) } else { local.into() };
                    for &(row, column, entry) in &self.tables[index] {
                        let (row, column) = (&mut means[place(row)], &before[place(column)]);
                        (0..N).for_each(|lane| row[lane] += entry * column[lane]);
                    }
                    continue;
                }
            };
            let [cos, sin] = match effect {
                Effect::Fixed(wave) => wave,
                Effect::Free(angle, sign) => [waves[angle][0], sign * waves[angle][1]],
                Effect::Damp(factor) => [factor, 0.0],
            };
            for &(own, sign) in &MIXED[generator] {
                let (a, b, sin) = (means[own], means[own ^ generator], sign * sin);
                means[own] = each(|lane| cos * a[lane] + sin * b[lane]);
                means[own ^ generator] = each(|lane| cos * b[lane] - sin * a[lane]);
            }
        }
    }
}

struct Fuser {
    gates: Gates,
    /// For each qubit, its last gate on a pair.
    last: Vec<usize>,
    /// For each qubit, what has acted on it alone since then, and whether any of that is noise.
    waiting: Vec<(Vec<Part>, bool)>,
}

impl Part {
    fn swapped_if(self, swaps: bool) -> Self {
        match self {
            Self::About(local, effect) if swaps => Self::About(swapped(local), effect),
            Self::Table { index, swapped } => Self::Table { index, swapped: swapped != swaps },
            Self::About(..) => self,
        }
    }
}

impl Fuser {
    fn flush(&mut self, qubit: usize) {
        let (parts, is_noisy) = std::mem::take(&mut self.waiting[qubit]);
        if !parts.is_empty() {
            let qubits = [qubit, self.gates.num_qubits];
            self.gates.list.push(Gate { qubits, parts, is_silent: !is_noisy });
        }
    }

    /// `sites` name one or two qubits.
    fn add(&mut self, sites: &[Site], part: Part, is_noise: bool) {
        let [a, b] = [sites[0], sites[sites.len() - 1]].map(|site| unpack(site).0);
        if a == b {
            self.waiting[a].0.push(part);
            self.waiting[a].1 |= is_noise;
            return;
        }
        if self.last[a] != self.last[b] || self.last[a] == usize::MAX {
            [a, b].into_iter().for_each(|qubit| self.flush(qubit));
            (self.last[a], self.last[b]) = (self.gates.list.len(), self.gates.list.len());
            self.gates.list.push(Gate { qubits: [a, b], parts: Vec::new(), is_silent: false });
        }
        let gate = &mut self.gates.list[self.last[a]];
        for (qubit, is_second) in gate.qubits.into_iter().zip([false, true]) {
            let (between, _) = std::mem::take(&mut self.waiting[qubit]);
            gate.parts.extend(between.into_iter().map(|own| own.swapped_if(is_second)));
        }
        gate.parts.push(part.swapped_if(gate.qubits[0] != a));
    }

    /// A longer product loses one factor after another to quarter turns, which are undone afterwards.
    fn add_about(&mut self, mut sites: Vec<Site>, mut effect: Effect) {
        let local =
            |sites: &[Site]| sites.iter().rev().fold(0, |all, &site| 4 * all + unpack(site).1);
        let quarter = |sign: f64| Effect::Fixed([0.0, sign]);
        let mut turns = Vec::new();
        while let [_, .., before, last] = sites[..] {
            let turn = [before & !3 | (before % 4 % 3 + 1), last];
            sites.pop();
            let end = sites.len() - 1;
            sites[end] ^= turn[0] % 4;
            let sign = branch_sign(local(&sites[end..]), local(&turn)).unwrap_or(1.0);
            effect = match effect {
                Effect::Fixed([cos, sin]) => Effect::Fixed([cos, sign * sin]),
                Effect::Free(angle, own) => Effect::Free(angle, sign * own),
                Effect::Damp(_) => effect,
            };
            self.add(&turn, Part::About(local(&turn), quarter(1.0)), false);
            turns.push(turn);
        }
        if !sites.is_empty() {
            self.add(&sites, Part::About(local(&sites), effect), matches!(effect, Effect::Damp(_)));
        }
        for turn in turns.iter().rev() {
            self.add(turn, Part::About(local(turn), quarter(-1.0)), false);
        }
    }
}
