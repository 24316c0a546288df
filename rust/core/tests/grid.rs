//! Grids against brute force over all words.

mod common;

use std::f64::consts::FRAC_PI_2;

use common::{assert_close, lists, seeded};
use proptest::prelude::*;
use qsurrogate_core::grid::{AxisMaps, Factor, Family, Grid, Placement};
use qsurrogate_core::{Error, Lists, Stop};

fn family(widths: &[u32], order: usize, cones: Option<&Lists>) -> Family {
    let factors = (0..).zip(widths).map(|(axis, &width)| Factor { axis, cost: 1, width });
    Family::new(factors.collect(), order, cones).unwrap()
}

fn all_words(grid: &Grid) -> Lists {
    grid.words(&(0..grid.num_points()).collect::<Vec<_>>(), &Stop::default()).unwrap()
}

/// The (axis, node) of each letter.
fn alphabet(widths: &[u32]) -> Vec<(usize, usize)> {
    (0..widths.len())
        .flat_map(|axis| (0..widths[axis] as usize).map(move |node| (axis, node)))
        .collect()
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn lists_exactly_the_words_inside_a_cone(
        widths in prop::collection::vec(1u32..3, 0..7),
        order in 0usize..5,
        masks in prop::collection::vec(0u32..64, 0..4),
    ) {
        let letters = alphabet(&widths);
        let mut wanted: Vec<Vec<u32>> = Vec::new();
        for set in 0u32..1 << letters.len() {
            let word: Vec<u32> = (0..letters.len() as u32).filter(|l| set >> l & 1 == 1).collect();
            let axes = word.iter().fold(0u32, |mask, &l| mask | 1 << letters[l as usize].0);
            let inside = axes == 0 || masks.iter().any(|cone| axes & !cone == 0);
            if axes.count_ones() as usize == word.len() && word.len() <= order && inside {
                wanted.push(word);
            }
        }
        let cones = lists(masks.iter().map(|m| (0..6).filter(|a| m >> a & 1 == 1).collect::<Vec<_>>()));
        let (family, stop) = (family(&widths, order, Some(&cones)), Stop::default());
        let grid = Grid::new(&family, &stop).unwrap();
        let words = all_words(&grid);
        let mut found: Vec<Vec<u32>> = words.iter().map(<[u32]>::to_vec).collect();
        found.sort();
        wanted.sort();
        prop_assert_eq!(&found, &wanted);
        prop_assert_eq!(family.count(wanted.len(), &stop), Ok(Some(wanted.len())));
        prop_assert_eq!(family.count(wanted.len() - 1, &stop), Ok(None));
        prop_assert_eq!(grid.locate(&words, &stop).unwrap(), (0..found.len() as i64).collect::<Vec<_>>());
    }

    #[test]
    fn sweep_and_matrix_are_the_kronecker_product(
        widths in prop::collection::vec(1u32..4, 1..5),
        order in 0usize..5,
        numbers in prop::collection::vec(-1.0..1.0, 400),
    ) {
        let stop = Stop::default();
        let grid = Grid::new(&family(&widths, order, None), &stop).unwrap();
        let (letters, words, size) = (alphabet(&widths), all_words(&grid), grid.num_points());
        let starts: Vec<usize> = (0..widths.len()).map(|axis| 9 * axis).collect();
        let maps = AxisMaps { matrices: &numbers[..36], starts: &starts, from_parent: &numbers[40..][..letters.len()] };
        let entry = |row: usize, column: usize| -> f64 {
            let on = |point: usize, axis| words.get(point).iter().map(|&l| l as usize).find(|&l| letters[l].0 == axis);
            let factor = |axis: usize| match (on(row, axis), on(column, axis)) {
                (None, other) => f64::from(other.is_none()),
                (Some(a), None) => maps.from_parent[a],
                (Some(a), Some(b)) => numbers[9 * axis + letters[a].1 * widths[axis] as usize + letters[b].1],
            };
            (0..widths.len()).map(factor).product()
        };
        let input = &numbers[100..][..size];
        for transpose in [false, true] {
            let product = |i| (0..size).map(|j| input[j] * if transpose { entry(j, i) } else { entry(i, j) }).sum();
            let mut found = input.to_vec();
            grid.sweep(&mut found, maps, transpose, &stop).unwrap();
            assert_close(&found, &(0..size).map(product).collect::<Vec<_>>(), 1e-12);
        }
        let (pattern, values) = grid.matrix(maps, &stop).unwrap();
        pattern.check_sets(size, "rows").unwrap();
        for row in 0..size {
            let mut found = vec![0.0; size];
            pattern.get(row).iter().zip(&values[pattern.span(row)]).for_each(|(&c, &v)| found[c as usize] = v);
            assert_close(&found, &(0..size).map(|column| entry(row, column)).collect::<Vec<_>>(), 1e-14);
        }
    }
}

#[test]
fn a_huge_family_is_counted_only_to_the_limit() {
    let huge = family(&[2; 5000], 5000, None);
    assert_eq!(huge.count(usize::MAX, &Stop::default()), Ok(None));
}

#[test]
fn a_raised_stop_ends_the_walk() {
    let stop = Stop::default();
    stop.raise();
    assert_eq!(Grid::new(&family(&[2; 4], 2, None), &stop).unwrap_err(), Error::Interrupted);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn equal_points_around_several_centres(
        turns in prop::collection::vec(prop::array::uniform3(-2..6i32), 1..5),
        order in 0..4usize,
    ) {
        // The last axis has no period, so a whole turn along it leads somewhere else.
        let grid = Grid::new(&family(&[2; 3], order, None), &Stop::default()).unwrap();
        let centers: Vec<_> = turns.as_flattened().iter().map(|&t| 0.3 + f64::from(t) * FRAC_PI_2).collect();
        let placement = Placement {
            centers: &centers,
            copies: turns.len(),
            fundamentals: &[1.0, 1.0, 0.0],
            axes: &[0, 0, 1, 1, 2, 2],
            shifts: &[FRAC_PI_2, -FRAC_PI_2].repeat(3),
        };
        let mut points = Vec::new();
        for center in &turns {
            for word in all_words(&grid).iter() {
                let mut point = *center;
                word.iter().for_each(|&l| point[l as usize / 2] += 1 - 2 * (l as i32 % 2));
                points.push([point[0].rem_euclid(4), point[1].rem_euclid(4), point[2]]);
            }
        }
        let first = |point| points.iter().position(|other| other == point).unwrap() as i64;
        let wanted: Vec<_> = points.iter().map(first).collect();
        prop_assert_eq!(grid.first_equal(placement, &Stop::default()).unwrap(), wanted);
    }
}
