//! Real inner products Re⟨a|b⟩ of states, several at once so that each state is fetched once.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use pulp::{Simd, WithSimd};
use smallvec::SmallVec;

/// Vectors that are added in registers before they join the total, which limits rounding error.
const BLOCK: usize = 256;

pub(super) type Products = SmallVec<[f64; 16]>;

/// The masks a ≤ b below `size`, a power of two, that together have every bit. Sorted by b.
pub(super) fn covering_pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    let pairs = (size / 2..size).flat_map(|b| (0..=b).map(move |a| (a, b)));
    pairs.filter(move |(a, b)| a | b == size - 1)
}

/// The mask whose state is taken, and the one whose image is. The product is symmetric, and this
/// choice never reads the images that change fastest from one support to the next.
const fn sides(a: usize, b: usize, size: usize) -> (usize, usize) {
    if b == size - 1 { (a, b) } else { (b, a) }
}

/// Re⟨`state(a)`|`image(b)`⟩ for each of the [`covering_pairs`] of `size`.
pub(super) struct Covering<F, G> {
    pub size: usize,
    pub state: F,
    pub image: G,
}

impl<'a, F: Fn(usize) -> &'a [f64], G: Fn(usize) -> &'a [f64]> WithSimd for Covering<F, G> {
    type Output = Products;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Products {
        match self.size {
            4 => self.in_registers::<S, 4>(simd),
            8 => self.in_registers::<S, 8>(simd),
            size => {
                let masks = covering_pairs(size).map(|(a, b)| sides(a, b, size));
                let pairs: Vec<_> =
                    masks.map(|(a, b)| ((self.state)(a), (self.image)(b))).collect();
                Dots(&pairs).with_simd(simd)
            }
        }
    }
}

impl<'a, F: Fn(usize) -> &'a [f64], G: Fn(usize) -> &'a [f64]> Covering<F, G> {
    /// Each pair has a register of its own, so a vector is loaded once for all of its pairs.
    #[inline(always)]
    fn in_registers<S: Simd, const N: usize>(self, simd: S) -> Products {
        let len = (self.state)(0).len() / S::F64_LANES;
        let mut totals = [[0.0; N]; N];
        for start in (0..len).step_by(BLOCK) {
            let count = BLOCK.min(len - start);
            let mut states: [&[S::f64s]; N] = [&[]; N];
            let mut images = states;
            for mask in 0..N {
                states[mask] = &S::as_simd_f64s((self.state)(mask)).0[start..][..count];
                images[mask] = &S::as_simd_f64s((self.image)(mask)).0[start..][..count];
            }
            let mut sums = [[simd.splat_f64s(0.0); N]; N];
            for i in 0..count {
                for b in N / 2..N {
                    for a in 0..N {
                        if a <= b && a | b == N - 1 {
                            let (state, image) = sides(a, b, N);
                            sums[b][a] =
                                simd.mul_add_e_f64s(states[state][i], images[image][i], sums[b][a]);
                        }
                    }
                }
            }
            for b in N / 2..N {
                for a in 0..N {
                    if a <= b && a | b == N - 1 {
                        totals[b][a] += simd.reduce_sum_f64s(sums[b][a]);
                    }
                }
            }
        }
        let mut products = Products::new();
        covering_pairs(N).for_each(|(a, b)| products.push(totals[b][a]));
        products
    }
}

/// Re⟨a|b⟩ for each pair, a block at a time.
pub(super) struct Dots<'a>(pub &'a [(&'a [f64], &'a [f64])]);

impl WithSimd for Dots<'_> {
    type Output = Products;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Products {
        let mut dots = Products::from_elem(0.0, self.0.len());
        let len = self.0.first().map_or(0, |pair| pair.0.len() / (4 * S::F64_LANES));
        for start in (0..len).step_by(BLOCK / 4) {
            let block = start..len.min(start + BLOCK / 4);
            for (dot, (a, b)) in dots.iter_mut().zip(self.0) {
                let mut sums = [simd.splat_f64s(0.0); 4];
                let a = S::as_simd_f64s(a).0.as_chunks::<4>().0;
                let b = S::as_simd_f64s(b).0.as_chunks::<4>().0;
                for (a, b) in a[block.clone()].iter().zip(&b[block.clone()]) {
                    for i in 0..4 {
                        sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
                    }
                }
                let sum =
                    simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
                *dot += simd.reduce_sum_f64s(sum);
            }
        }
        dots
    }
}
