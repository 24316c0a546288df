//! Every instruction set against the defining sum of products.

mod common;

use std::f64::consts::PI;

use common::{assert_close, lists, seeded};
use proptest::prelude::*;
use qsurrogate_core::model::{Basis, Model};
use qsurrogate_core::simd::Isa;
use qsurrogate_core::{Error, Stop};

/// The `order`-th derivative of one letter, or of the envelope for `None`.
fn factor(basis: &Basis, letter: Option<usize>, order: usize, t: f64) -> f64 {
    let constant = f64::from(order == 0);
    match (basis, letter) {
        (Basis::Power { .. } | Basis::Legendre { .. }, None) => constant,
        (Basis::Legendre { radius, .. }, Some(letter)) => {
            const BY_POWER: [[f64; 4]; 3] =
                [[0.0, 1.0, 0.0, 0.0], [-0.5, 0.0, 1.5, 0.0], [0.0, -1.5, 0.0, 2.5]];
            let term = |p: usize| {
                let falling = (p + 1 - order..=p).product::<usize>() as f64;
                BY_POWER[letter][p] * falling * t.powi((p - order) as i32) / radius.powi(p as i32)
            };
            (order..4).map(term).sum()
        }
        (Basis::Power { .. }, Some(letter)) => {
            (letter + 1).checked_sub(order).map_or(0.0, |p| (1..=p).map(|k| t / k as f64).product())
        }
        (Basis::Trig { frequencies, envelope }, None) => {
            let versines = (0..frequencies.len()).map(|r| factor(basis, Some(2 * r + 1), order, t));
            constant - envelope * versines.sum::<f64>() / frequencies.len() as f64
        }
        (Basis::Trig { frequencies, .. }, Some(letter)) => {
            let frequency = frequencies[letter / 2];
            let (sin, cos) = (frequency * t).sin_cos();
            let wave = [sin, cos, -sin, -cos][(order + 3 * (letter % 2)) % 4];
            constant * (letter % 2) as f64 + frequency.powi(order as i32) * wave
        }
    }
}

/// For each axis a letter or none, and a coefficient.
type Term = (Vec<Option<usize>>, f64);

fn plain(bases: &[Basis], terms: &[Term], point: &[f64], along: &[usize]) -> f64 {
    let term = |(letters, coefficient): &Term| {
        let order = |axis| along.iter().filter(|&&a| a == axis).count();
        let factors = (0..bases.len())
            .map(|axis| factor(&bases[axis], letters[axis], order(axis), point[axis]));
        coefficient * factors.product::<f64>()
    };
    terms.iter().map(term).sum()
}

fn model(bases: &[Basis], terms: &[Term], center: &[f64]) -> Model {
    let first = |axis: usize| bases[..axis].iter().map(Basis::width).sum::<usize>();
    let word = |term: &Term| -> Vec<u32> {
        term.0
            .iter()
            .enumerate()
            .filter_map(|(axis, letter)| Some((first(axis) + (*letter)?) as u32))
            .collect()
    };
    let coefficients: Vec<f64> = terms.iter().map(|term| term.1).collect();
    let words = lists(terms.iter().map(word));
    Model::new(bases.to_vec(), center, &words, &coefficients, &Stop::default()).unwrap()
}

/// Checks the values, and `derivatives` orders of derivatives, at these distances from `center`.
fn check(bases: &[Basis], terms: &[Term], center: &[f64], distances: &[f64], derivatives: usize) {
    let (m, stop) = (bases.len(), Stop::default());
    let (model, count) = (model(bases, terms, center), distances.len() / m);
    let distances = &distances[..count * m];
    let theta: Vec<f64> = distances.iter().zip(center.iter().cycle()).map(|(t, c)| t + c).collect();
    let entries: [Vec<Vec<usize>>; 3] = [
        vec![vec![]],
        (0..m).map(|j| vec![j]).collect(),
        (0..m * m).map(|i| vec![i / m, i % m]).collect(),
    ];
    let methods = [Model::values, Model::gradients, Model::hessians];
    for (evaluate, entries) in methods.iter().zip(&entries).take(derivatives + 1) {
        let wanted: Vec<f64> = distances
            .chunks(m)
            .flat_map(|point| entries.iter().map(|along| plain(bases, terms, point, along)))
            .collect();
        for isa in Isa::available() {
            let mut found = vec![f64::NAN; wanted.len()];
            evaluate(&model, isa, &theta, count, &mut found, &stop).unwrap();
            assert_close(&found, &wanted, 1e-10);
        }
    }
}

fn basis() -> impl Strategy<Value = Basis> {
    prop_oneof![
        Just(Basis::Trig { frequencies: vec![1.0], envelope: 2.0 / 3.0 }),
        Just(Basis::Trig { frequencies: vec![1.0], envelope: 0.0 }),
        (0.0..1.0).prop_map(|envelope| Basis::Trig { frequencies: vec![0.5, 1.7], envelope }),
        Just(Basis::Power { degree: 3 }),
        Just(Basis::Legendre { degree: 3, radius: 2.5 }),
    ]
}

/// Includes the zero of the paper's envelope, and points near it.
fn coordinate() -> impl Strategy<Value = f64> {
    let zero = 2.0 * PI / 3.0;
    prop_oneof![-3.0..3.0, Just(0.0), Just(-zero), (2..14).prop_map(move |k| zero + 0.1f64.powi(k))]
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn values_and_derivatives_match_the_definition(
        bases in prop::collection::vec(basis(), 1..6),
        drawn in prop::collection::vec((prop::collection::vec(prop::option::of(0usize..12), 6), -1.0..1.0), 0..60),
        coordinates in prop::collection::vec(coordinate(), 6..200),
    ) {
        let within = |letters: &[Option<usize>]| bases.iter().zip(letters).map(|(b, l)| l.map(|l| l % b.width())).collect();
        let terms: Vec<Term> = drawn.iter().map(|(letters, c)| (within(letters), *c)).collect();
        check(&bases, &terms, &vec![0.0; bases.len()], &coordinates, 2);
    }

    /// Unused axes break the runs of columns, and the counts cross every width of a tile.
    #[test]
    fn wide_sparse_models_match_the_definition(
        axes in prop::collection::vec((basis(), 0.5..2.0, -1.0..1.0, prop::bool::weighted(0.9)), 7..30),
        is_plain: bool,
        distances in prop::collection::vec(-1.0..1.0, 30..1200),
    ) {
        let plain = |frequency| Basis::Trig { frequencies: vec![frequency], envelope: 0.0 };
        let bases: Vec<_> = axes.iter().map(|a| if is_plain { plain(a.1) } else { a.0.clone() }).collect();
        let used: Vec<usize> = (0..axes.len()).filter(|&j| axes[j].3).collect();
        let term = |pair: &[usize]| {
            let letters = (0..axes.len()).map(|j| pair.contains(&j).then_some((j + pair[0] / 2) % 2));
            (letters.collect(), axes[pair[0]].1)
        };
        let terms: Vec<Term> = used.windows(2).map(term).collect();
        check(&bases, &terms, &axes.iter().map(|a| a.2).collect::<Vec<_>>(), &distances, 1);
    }

    #[test]
    fn sines_are_right_at_any_size(mantissa in -1.0..1.0, exponent in -10i32..20) {
        let bases = [Basis::Trig { frequencies: vec![1.0], envelope: 0.0 }];
        let t: f64 = mantissa * 10f64.powi(exponent);
        for (letter, wanted) in [(0, t.sin()), (1, 1.0 - t.cos())] {
            for isa in Isa::available() {
                let mut found = [0.0];
                model(&bases, &[(vec![Some(letter)], 1.0)], &[0.0]).values(isa, &[t], 1, &mut found, &Stop::default()).unwrap();
                assert_close(&found, &[wanted], 1e-15);
            }
        }
    }
}

/// Every pair of axes has its terms, so that whole blocks of columns are full.
#[test]
fn a_dense_model_matches_the_definition() {
    const AXES: usize = 70;
    let bases = vec![Basis::Trig { frequencies: vec![1.0], envelope: 0.3 }; AXES];
    let mut terms: Vec<Term> = Vec::new();
    for (a, b) in (0..2 * AXES).flat_map(|a| (a / 2 * 2 + 2..2 * AXES).map(move |b| (a, b))) {
        let mut letters = vec![None; AXES];
        (letters[a / 2], letters[b / 2]) = (Some(a % 2), Some(b % 2));
        terms.push((letters, (terms.len() as f64).sin()));
    }
    let distances: Vec<f64> = (0..3 * AXES).map(|i| 0.3 * (i as f64).cos()).collect();
    check(&bases, &terms, &[0.0; AXES], &distances, 0);
}

#[test]
fn sines_are_right_over_a_whole_period() {
    let bases = [Basis::Trig { frequencies: vec![1.0], envelope: 0.0 }];
    let angles: Vec<f64> = (-2000..=2000).map(|i| f64::from(i) * PI / 2000.0).collect();
    let waves: [fn(f64) -> f64; 2] = [f64::sin, |t| 1.0 - t.cos()];
    for (letter, wave) in waves.into_iter().enumerate() {
        let model = model(&bases, &[(vec![Some(letter)], 1.0)], &[0.0]);
        for isa in Isa::available() {
            let mut found = vec![f64::NAN; angles.len()];
            model.values(isa, &angles, angles.len(), &mut found, &Stop::default()).unwrap();
            assert_close(&found, &angles.iter().copied().map(wave).collect::<Vec<_>>(), 1e-15);
            assert_eq!(found[2000], 0.0);
        }
    }
}

#[test]
fn bad_terms_and_points_are_errors() {
    let bases = vec![Basis::Power { degree: 2 }; 2];
    let stop = Stop::default();
    let build = |word: &[u32], c| Model::new(bases.clone(), &[0.0; 2], &lists([word]), &[c], &stop);
    for (word, coefficient) in [(&[4][..], 1.0), (&[0, 1], 1.0), (&[2, 0], 1.0), (&[0], f64::NAN)] {
        assert!(matches!(build(word, coefficient), Err(Error::Invalid(_))), "{word:?}");
    }
    let model = build(&[0], 1.0).unwrap();
    for theta in [&[0.0][..], &[0.0, f64::INFINITY]] {
        let outcome = model.values(Isa::portable(), theta, 1, &mut [0.0], &stop);
        assert!(matches!(outcome, Err(Error::Invalid(_))));
    }
}
