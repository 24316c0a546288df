//! A few insertions packed into one integer, which is quick to build, hash and compare.

/// The overlaps grow as 4^size, so larger supports are simulated point by point.
pub(super) const LARGEST_SUPPORT: usize = 5;
const BITS: usize = 128 / LARGEST_SUPPORT;
const FIELD: u32 = (1 << BITS) - 1;

/// Insertions in the program's order, each plus one, the first in the highest bits.
///
/// So supports sort by size, and then as their lists do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Support(u128);

impl Support {
    pub const EMPTY: Self = Self(0);

    /// `None` if the insertions do not fit.
    pub fn new(insertions: &[u32]) -> Option<Self> {
        let fits = insertions.len() <= LARGEST_SUPPORT && insertions.iter().all(|&i| i < FIELD);
        fits.then(|| insertions.iter().copied().fold(Self::EMPTY, Self::then))
    }

    /// This support with a later insertion.
    pub fn then(self, insertion: u32) -> Self {
        Self(self.0 << BITS | u128::from(insertion + 1))
    }

    pub fn len(self) -> usize {
        ((u128::BITS - self.0.leading_zeros()) as usize).div_ceil(BITS)
    }

    pub fn insertions(self) -> impl Iterator<Item = u32> {
        (0..self.len()).rev().map(move |field| ((self.0 >> (field * BITS)) as u32 & FIELD) - 1)
    }

    /// The supports that lack one of these insertions.
    pub fn parents(self) -> impl Iterator<Item = Self> {
        (0..self.len()).map(move |field| {
            let later = (1 << (field * BITS)) - 1;
            Self(self.0 >> BITS & !later | self.0 & later)
        })
    }
}
