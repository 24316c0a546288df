//! The functions of one variable that a model's letters stand for.

use crate::{Result, ensure};

/// The letters of one axis, as functions of the distance t from the centre.
#[derive(Debug, Clone, PartialEq)]
pub enum Basis {
    /// Letters sin ωt and 1 − cos ωt for each frequency in turn. Where a word has no letter on
    /// the axis it gets the factor φ(t) = 1 − envelope · mean(1 − cos ωt).
    Trig { frequencies: Vec<f64>, envelope: f64 },
    /// Letters tᵖ/p! for p = 1, …, degree.
    Power { degree: usize },
    /// Letters Pₖ(t/radius) for k = 1, …, degree, the Legendre polynomials with Pₖ(1) = 1.
    Legendre { degree: usize, radius: f64 },
}

impl Basis {
    pub fn width(&self) -> usize {
        match self {
            Self::Trig { frequencies, .. } => 2 * frequencies.len(),
            Self::Power { degree } | Self::Legendre { degree, .. } => *degree,
        }
    }

    pub(super) fn has_envelope(&self) -> bool {
        matches!(self, Self::Trig { frequencies, envelope } if *envelope != 0.0 && !frequencies.is_empty())
    }

    pub(super) fn check(&self) -> Result<()> {
        if let Self::Legendre { degree: 1.., radius } = self {
            ensure!(radius.is_normal() && *radius > 0.0, "a radius must be positive and finite");
        }
        if let Self::Trig { frequencies, envelope } = self {
            ensure!(
                frequencies.iter().all(|w| w.is_finite() && *w > 0.0),
                "frequencies must be positive and finite"
            );
            ensure!(
                (0.0..=1.0).contains(envelope),
                "the envelope must lie in [0, 1], not {envelope}"
            );
        }
        Ok(())
    }

    /// Whether |φ(t)| is below `limit`.
    pub(super) fn nearly_vanishes(&self, t: f64, limit: f64) -> bool {
        let Self::Trig { frequencies, envelope } = self else { return false };
        let versines: f64 = frequencies.iter().map(|frequency| 1.0 - (frequency * t).cos()).sum();
        (1.0 - envelope * versines / frequencies.len() as f64).abs() < limit
    }
}

/// The axis of each letter, and the first letter of each axis.
pub(super) fn number_letters(bases: &[Basis]) -> Result<(Vec<u32>, Vec<u32>)> {
    let total = bases.iter().fold(0usize, |sum, basis| sum.saturating_add(basis.width()));
    ensure!(total < 1 << 30 && bases.len() < 1 << 30, "the model has too many basis functions");
    let (mut axis_of, mut first) = (Vec::new(), Vec::new());
    crate::error::reserve(&mut axis_of, total)?;
    for (axis, basis) in bases.iter().enumerate() {
        basis.check()?;
        first.push(axis_of.len() as u32);
        axis_of.resize(axis_of.len() + basis.width(), axis as u32);
    }
    Ok((axis_of, first))
}
