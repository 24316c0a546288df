//! Which of the branches that were followed are left out after all.
//!
//! The first pass can only guess what a branch is worth. The second knows the value of the product
//! that it leads to, and so by how much the result changes at each probe if it is left out.
//! Many such changes share a sign. So a small branch is left out only while their sum stays small.

use super::{Lanes, mean_square, plus, times};

/// A branch is small if it is worth less than this share of the cutoff.
const SMALL: f32 = 0.25;
/// Limits for the sum of the worths that are left out, and for the root of the sum of their squares.
/// Both are shares of the total size that the first pass dropped.
const MOST_SUM: f32 = 0.1;
const MOST_TOTAL: f64 = 0.25;
/// One branch may take only so much of what the sum has left, which saves it for the many smallest.
const SHARE_OF_ROOM: f32 = 1.0 / 256.0;

pub(super) struct Pruning {
    /// The squares of the three limits.
    small: f32,
    most_sum: f32,
    most_squares: f64,
    sum: Lanes,
    /// How far the mean square of the sum is below its limit.
    room: f32,
    /// The sum of the squared worths that were left out.
    pub squares: f64,
}

impl Pruning {
    /// It takes the squares of the cutoff and of the total size that was dropped. If that is 0, the
    /// paths are exact, and stay so.
    pub fn new(threshold: f32, dropped: f64) -> Self {
        let most_sum = MOST_SUM.powi(2) * dropped as f32;
        Self {
            small: SMALL.powi(2) * threshold,
            most_sum,
            most_squares: MOST_TOTAL.powi(2) * dropped,
            sum: Lanes::default(),
            room: most_sum,
            squares: 0.0,
        }
    }

    /// Whether to leave out a branch with these coefficients, to a product with these values.
    #[inline(always)]
    pub fn leaves_out(&mut self, coefficients: Lanes, values: Lanes) -> bool {
        let worth = times(coefficients, values);
        // So few probes may well miss the places where both factors are large.
        let square = mean_square(worth).max(mean_square(coefficients) * mean_square(values));
        let (sum, squares) = (plus(self.sum, worth), self.squares + f64::from(square));
        let room = self.most_sum - mean_square(sum);
        let is_left_out = square < self.small
            && room > (1.0 - SHARE_OF_ROOM) * self.room
            && squares < self.most_squares;
        if is_left_out {
            (self.sum, self.room, self.squares) = (sum, room, squares);
        }
        is_left_out
    }
}
