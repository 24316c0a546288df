//! Sparse grids: their points, and the linear maps between samples and coefficients.

mod centers;
mod colors;
mod family;
mod matrix;
mod statistics;
mod sweep;

pub use centers::Placement;
pub use colors::color;
pub use family::{Factor, Family};
pub use sweep::AxisMaps;

use std::ops::Range;

use crate::error::reserve;
use crate::{Lists, Result, Stop, ensure};

/// The supports of one size, in lexicographic order.
#[derive(Debug, Default)]
struct Level {
    /// Their factors, one support after another.
    factors: Vec<u32>,
    /// The first point of each, and one past the last point of the level.
    starts: Vec<usize>,
}

/// The points of a [`Family`], ordered by size of support, then by support, then by letters.
///
/// Only supports are stored. The points of one support form a row-major block, its last factor
/// running fastest.
#[derive(Debug)]
pub struct Grid {
    /// The first letter of each factor, and one past the last letter.
    first_letter: Vec<u32>,
    levels: Vec<Level>,
}

impl Grid {
    pub fn new(family: &Family, stop: &Stop) -> Result<Self> {
        let mut levels: Vec<Level> = Vec::new();
        family.walk(stop, &mut |support, points| {
            if levels.len() == support.len() {
                levels.push(Level::default());
            }
            let level = &mut levels[support.len()];
            reserve(&mut level.factors, support.len())?;
            reserve(&mut level.starts, 2)?;
            level.factors.extend_from_slice(support);
            level.starts.push(points);
            Ok(())
        })?;
        let mut total = 0usize;
        for level in &mut levels {
            for start in &mut level.starts {
                total = total.saturating_add(std::mem::replace(start, total));
            }
            level.starts.push(total);
        }
        ensure!(total < usize::MAX, "the grid has too many points");
        let mut first_letter = vec![0];
        for factor in &family.factors {
            first_letter.push(first_letter[first_letter.len() - 1] + factor.width);
        }
        Ok(Self { first_letter, levels })
    }

    pub fn num_points(&self) -> usize {
        self.levels.last().and_then(|level| level.starts.last()).copied().unwrap_or(0)
    }

    fn num_factors(&self) -> usize {
        self.first_letter.len() - 1
    }

    fn num_letters(&self) -> usize {
        self.first_letter[self.num_factors()] as usize
    }

    #[inline]
    fn letters(&self, factor: u32) -> Range<usize> {
        self.first_letter[factor as usize] as usize..self.first_letter[factor as usize + 1] as usize
    }

    /// The supports of one size, each with its points.
    fn supports(&self, size: usize) -> impl Iterator<Item = (&[u32], Range<usize>)> {
        let level = &self.levels[size];
        let blocks = level.starts.windows(2).enumerate();
        blocks.map(move |(i, ends)| (&level.factors[i * size..][..size], ends[0]..ends[1]))
    }

    /// The first point of a support, if the grid has it.
    fn find(&self, support: &[u32]) -> Option<usize> {
        self.find_near(support, &mut 0)
    }

    /// The same, trying the support at `hint` and the next before it searches. Updates the hint.
    #[inline]
    fn find_near(&self, support: &[u32], hint: &mut usize) -> Option<usize> {
        let size = support.len();
        let level = self.levels.get(size)?;
        let (mut low, mut high) = (0, level.starts.len() - 1);
        let mut guesses = *hint..*hint + 2;
        while low < high {
            *hint = guesses
                .next()
                .filter(|guess| (low..high).contains(guess))
                .unwrap_or((low + high) / 2);
            match level.factors[*hint * size..][..size].cmp(support) {
                std::cmp::Ordering::Less => low = *hint + 1,
                std::cmp::Ordering::Greater => high = *hint,
                std::cmp::Ordering::Equal => return Some(level.starts[*hint]),
            }
        }
        None
    }

    /// Writes the letters of the point at `offset` within the block of `support`.
    #[inline]
    fn spell(&self, support: &[u32], mut offset: usize, word: &mut Vec<u32>) {
        word.resize(support.len(), 0);
        for (letter, &factor) in word.iter_mut().zip(support).rev() {
            let letters = self.letters(factor);
            let (rest, node) = match letters.len() {
                2 => (offset / 2, offset % 2),
                width => (offset / width, offset % width),
            };
            *letter = (letters.start + node) as u32;
            offset = rest;
        }
    }

    /// Moves a word to the next point of its block.
    #[inline]
    fn advance(&self, support: &[u32], word: &mut [u32]) {
        for (letter, &factor) in word.iter_mut().zip(support).rev() {
            *letter += 1;
            if *letter < self.first_letter[factor as usize + 1] {
                return;
            }
            *letter = self.first_letter[factor as usize];
        }
    }

    /// The word of each listed point.
    pub fn words(&self, points: &[usize], stop: &Stop) -> Result<Lists> {
        let (mut words, mut word) = (Lists::default(), Vec::new());
        let (mut support, mut block): (&[u32], _) = (&[], 0..0);
        let (mut size, mut index) = (0, 0);
        let mut previous = usize::MAX;
        for &point in points {
            let follows = std::mem::replace(&mut previous, point).wrapping_add(1) == point;
            if follows && block.contains(&point) {
                self.advance(support, &mut word);
                words.push(&word)?;
                continue;
            }
            if !block.contains(&point) {
                stop.check()?;
                ensure!(point < self.num_points(), "the grid has no point {point}");
                if point == block.end
                    && !block.is_empty()
                    && index + 2 < self.levels[size].starts.len()
                {
                    index += 1;
                } else {
                    size = self.levels.partition_point(|level| level.starts[0] <= point) - 1;
                    index = self.levels[size].starts.partition_point(|&start| start <= point) - 1;
                }
                let level = &self.levels[size];
                support = &level.factors[index * size..][..size];
                block = level.starts[index]..level.starts[index + 1];
            }
            self.spell(support, point - block.start, &mut word);
            words.push(&word)?;
        }
        Ok(words)
    }

    /// The listed points as rows of a CSR matrix, given the axis and the shift of each letter.
    pub fn shifts(
        &self,
        points: &[usize],
        axes: &[u32],
        shifts: &[f64],
        stop: &Stop,
    ) -> Result<(Lists, Vec<f64>)> {
        ensure!(
            axes.len() == self.num_letters() && shifts.len() == axes.len(),
            "the nodes do not fit the grid"
        );
        let (mut words, mut amounts) = (self.words(points, stop)?, Vec::new());
        reserve(&mut amounts, words.items().len())?;
        amounts.extend(words.items_mut().iter_mut().map(|item| {
            let letter = *item as usize;
            *item = axes[letter];
            shifts[letter]
        }));
        Ok((words, amounts))
    }

    /// The index of a word, if the grid has it. `support` is scratch space.
    fn index_of(&self, word: &[u32], support: &mut Vec<u32>) -> Option<usize> {
        support.clear();
        let mut offset = 0usize;
        for &letter in word {
            let factor = self.first_letter.partition_point(|&first| first <= letter) - 1;
            let letters = (factor < self.num_factors()).then(|| self.letters(factor as u32))?;
            offset = offset.checked_mul(letters.len())? + (letter as usize - letters.start);
            support.push(factor as u32);
        }
        Some(self.find(support)? + offset)
    }

    /// The index of each word, or −1 where the grid lacks it.
    pub fn locate(&self, words: &Lists, stop: &Stop) -> Result<Vec<i64>> {
        let mut support = Vec::new();
        let mut found = Vec::new();
        reserve(&mut found, words.len())?;
        for word in words.iter() {
            stop.check()?;
            found.push(self.index_of(word, &mut support).map_or(-1, |index| index as i64));
        }
        Ok(found)
    }

    fn check_len(&self, values: &[f64]) -> Result<()> {
        let (found, wanted) = (values.len(), self.num_points());
        ensure!(found == wanted, "got {found} values for a grid of {wanted} points");
        Ok(())
    }
}
