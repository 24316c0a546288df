//! The Taylor polynomial of a trigonometric one.

use super::{Basis, basis, check_terms};
use crate::error::reserve;
use crate::{Error, Lists, Result, Stop, ensure};

/// Expands terms over flat trigonometric `bases` into terms over [`Basis::Power`] of degree `order`.
///
/// The new coefficients are partial derivatives at the centre. Words may repeat, and are then
/// meant to be added. Fails once there are more than `limit`.
pub fn taylor_terms(
    bases: &[Basis],
    words: &Lists,
    coefficients: &[f64],
    order: usize,
    limit: usize,
    stop: &Stop,
) -> Result<(Lists, Vec<f64>)> {
    let (axis_of, first_letter) = basis::number_letters(bases)?;
    check_terms(words, coefficients, &axis_of)?;
    ensure!(order.saturating_mul(bases.len()) < 1 << 30, "order {order} is too high");
    let mut letters = Vec::with_capacity(axis_of.len());
    for (letter, &axis) in axis_of.iter().enumerate() {
        let Basis::Trig { frequencies, envelope: 0.0 } = &bases[axis as usize] else {
            return Err(Error::Invalid("only flat trigonometric axes can be expanded".into()));
        };
        let index = letter - first_letter[axis as usize] as usize;
        let (frequency, lowest) = (frequencies[index / 2], 1 + index % 2);
        letters.push(Letter { first_power: axis as usize * order, frequency, lowest });
    }
    let mut expansion = Expansion { letters, limit, word: Vec::new(), terms: Default::default() };
    for (word, &coefficient) in words.iter().zip(coefficients) {
        let lowest: usize = word.iter().map(|&l| expansion.letters[l as usize].lowest).sum();
        if let Some(spare) = order.checked_sub(lowest) {
            expansion.add(word, coefficient, spare, stop)?;
        }
    }
    Ok(expansion.terms)
}

/// sin ωt and 1 − cos ωt have the derivatives ωᵖ, −ωᵖ⁺², ωᵖ⁺⁴, …, from p = 1 and p = 2.
#[derive(Clone, Copy)]
struct Letter {
    first_power: usize,
    frequency: f64,
    lowest: usize,
}

struct Expansion {
    letters: Vec<Letter>,
    limit: usize,
    word: Vec<u32>,
    terms: (Lists, Vec<f64>),
}

impl Expansion {
    /// Shares `spare` degrees, beyond their lowest powers, among the letters of `rest`.
    fn add(&mut self, rest: &[u32], coefficient: f64, spare: usize, stop: &Stop) -> Result<()> {
        let Some((&first, rest)) = rest.split_first() else {
            if self.terms.0.len() >= self.limit {
                return Err(Error::TooLarge(format!(
                    "the Taylor polynomial has more than {} terms; lower the order",
                    self.limit
                )));
            }
            reserve(&mut self.terms.1, 1)?;
            self.terms.1.push(coefficient);
            self.terms.0.push(&self.word)?;
            return stop.check();
        };
        let Letter { first_power, frequency, lowest } = self.letters[first as usize];
        let mut derivative = coefficient * frequency.powi(lowest as i32);
        for extra in (0..=spare).step_by(2) {
            self.word.push((first_power + lowest + extra - 1) as u32);
            self.add(rest, derivative, spare - extra, stop)?;
            self.word.pop();
            derivative *= -frequency * frequency;
        }
        Ok(())
    }
}
