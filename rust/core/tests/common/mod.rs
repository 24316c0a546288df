//! Helpers that the test files share.

use proptest::test_runner::{Config, RngSeed};
use qsurrogate_core::Lists;
use qsurrogate_core::paths::Jacobian;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2310), failure_persistence: None, ..Config::default() }
}

pub fn lists<T: AsRef<[u32]>>(rows: impl IntoIterator<Item = T>) -> Lists {
    let mut lists = Lists::default();
    rows.into_iter().for_each(|row| lists.push(row.as_ref()).unwrap());
    lists
}

#[track_caller]
pub fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(found.len(), wanted.len());
    for (index, (a, b)) in found.iter().zip(wanted).enumerate() {
        assert!((a - b).abs() <= tolerance * (1.0 + b.abs()), "entry {index}: {a} is not {b}");
    }
}

/// Makes gradients those by the axes themselves.
#[allow(dead_code, reason = "not every test file needs it")]
pub fn identity(size: usize) -> Jacobian {
    let columns = Lists::new((0..=size).collect(), (0..size as u32).collect()).unwrap();
    Jacobian::new(columns, vec![1.0; size], size).unwrap()
}
