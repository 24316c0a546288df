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
        (Basis::Power { .. }, None) => constant,
        (Basis::Power { .. }, Some(letter)) => {
            (letter + 1).checked_sub(order).map_or(0.0, |p| (1..=p).map(|k| t / k as f64).product())
        }
        (Basis::Trig { frequencies, damping }, None) => {
            let versines = (0..frequencies.len()).map(|r| factor(basis, Some(2 * r + 1), order, t));
            constant - damping * versines.sum::<f64>() / frequencies.len() as f64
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

fn model(bases: &[Basis], terms: &[Term]) -> Model {
    let first = |axis: usize| bases[..axis].iter().map(Basis::width).sum::<usize>();
    let word = |term: &Term| -> Vec<u32> {
        term.0
            .iter()
            .enumerate()
            .filter_map(|(axis, letter)| Some((first(axis) + (*letter)?) as u32))
            .collect()
    };
    let coefficients: Vec<f64> = terms.iter().map(|term| term.1).collect();
    let (center, words) = (vec![0.0; bases.len()], lists(terms.iter().map(word)));
    Model::new(bases.to_vec(), &center, &words, &coefficients, &Stop::default()).unwrap()
}

fn basis() -> impl Strategy<Value = Basis> {
    prop_oneof![
        Just(Basis::Trig { frequencies: vec![1.0], damping: 2.0 / 3.0 }),
        Just(Basis::Trig { frequencies: vec![1.0], damping: 0.0 }),
        (0.0..1.0).prop_map(|damping| Basis::Trig { frequencies: vec![0.5, 1.7], damping }),
        Just(Basis::Power { degree: 3 }),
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
        let (m, stop) = (bases.len(), Stop::default());
        let within = |letters: &[Option<usize>]| bases.iter().zip(letters).map(|(b, l)| l.map(|l| l % b.width())).collect();
        let terms: Vec<Term> = drawn.iter().map(|(letters, c)| (within(letters), *c)).collect();
        let (model, count) = (model(&bases, &terms), coordinates.len() / m);
        let theta = &coordinates[..count * m];
        let derivatives: [Vec<Vec<usize>>; 3] =
            [vec![vec![]], (0..m).map(|j| vec![j]).collect(), (0..m * m).map(|i| vec![i / m, i % m]).collect()];
        for (evaluate, entries) in [Model::values, Model::gradients, Model::hessians].iter().zip(&derivatives) {
            let wanted: Vec<f64> = theta.chunks(m)
                .flat_map(|point| entries.iter().map(|along| plain(&bases, &terms, point, along)))
                .collect();
            for isa in Isa::available() {
                let mut found = vec![f64::NAN; wanted.len()];
                evaluate(&model, isa, theta, count, &mut found, &stop).unwrap();
                assert_close(&found, &wanted, 1e-10);
            }
        }
    }

    #[test]
    fn sines_are_right_at_any_size(mantissa in -1.0..1.0, exponent in -10i32..20) {
        let bases = [Basis::Trig { frequencies: vec![1.0], damping: 0.0 }];
        let t: f64 = mantissa * 10f64.powi(exponent);
        for (letter, wanted) in [(0, t.sin()), (1, 1.0 - t.cos())] {
            for isa in Isa::available() {
                let mut found = [0.0];
                model(&bases, &[(vec![Some(letter)], 1.0)]).values(isa, &[t], 1, &mut found, &Stop::default()).unwrap();
                assert_close(&found, &[wanted], 1e-15);
            }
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
