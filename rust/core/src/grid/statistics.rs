//! Sums over a grid that choosing an envelope and carrying noise need.

use super::Grid;
use crate::{Result, Stop, ensure};

impl Grid {
    /// The sums that regress each coefficient c(w + letter) on c(w).
    ///
    /// Words w have 1 to `longest` letters. Returns Σ c(w)·c(w + letter) for each letter, and for
    /// each factor Σ c(w)² over the words without it. A word outside the grid counts as zero.
    pub fn regression_sums(
        &self,
        coefficients: &[f64],
        longest: usize,
        stop: &Stop,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        self.check_len(coefficients)?;
        let mut products = vec![0.0; self.num_letters()];
        let (mut total, mut with_factor) = (0.0, vec![0.0; self.num_factors()]);
        for size in 1..self.levels.len() {
            if size <= longest {
                for (support, block) in self.supports(size) {
                    let square: f64 = coefficients[block].iter().map(|c| c * c).sum();
                    total += square;
                    support.iter().for_each(|&factor| with_factor[factor as usize] += square);
                }
            }
            if size == 1 || size - 1 > longest {
                continue;
            }
            for position in 0..size {
                self.fibres(size, position, stop, |fibre| {
                    let sums = &mut products[self.letters(fibre.factor)];
                    let (block, inner) = (&coefficients[fibre.block], fibre.inner);
                    let (mut i, mut left) = (0, inner);
                    for &parent in &coefficients[fibre.parent] {
                        if parent != 0.0 {
                            sums.iter_mut()
                                .enumerate()
                                .for_each(|(a, sum)| *sum += parent * block[i + a * inner]);
                        }
                        let skipped = (sums.len() - 1) * inner;
                        (i, left) =
                            if left == 1 { (i + skipped + 1, inner) } else { (i + 1, left - 1) };
                    }
                })?;
            }
        }
        Ok((products, with_factor.iter().map(|own| total - own).collect()))
    }

    /// For each point, multiplies the power series of its letters and adds the first `terms` terms.
    ///
    /// `series` has a row of `terms` numbers for each letter. With one term this is a plain product.
    pub fn products(
        &self,
        series: &[f64],
        terms: usize,
        out: &mut [f64],
        stop: &Stop,
    ) -> Result<()> {
        self.check_len(out)?;
        ensure!(
            terms > 0 && Some(series.len()) == terms.checked_mul(self.num_letters()),
            "the series do not fit the grid"
        );
        let (mut word, mut product) = (Vec::new(), vec![0.0; terms]);
        for size in 0..self.levels.len() {
            for (support, block) in self.supports(size) {
                stop.check()?;
                for (offset, out) in out[block].iter_mut().enumerate() {
                    self.spell(support, offset, &mut word);
                    product.fill(0.0);
                    product[0] = 1.0;
                    for &letter in &word {
                        let factor = &series[letter as usize * terms..][..terms];
                        for n in (0..terms).rev() {
                            product[n] = (0..=n).map(|k| product[k] * factor[n - k]).sum();
                        }
                    }
                    *out = product.iter().sum();
                }
            }
        }
        Ok(())
    }
}
