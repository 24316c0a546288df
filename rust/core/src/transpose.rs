//! Transposes a square of vectors in registers. pulp has no portable shuffle of two vectors.

use pulp::Simd;

use crate::simd::{lanes, lanes_mut};

/// Doubles in the widest vector of any instruction set.
pub(crate) const MOST_LANES: usize = 8;

/// The columns of the square whose `S::F64_LANES` rows are given by `row`.
#[inline(always)]
pub(crate) fn transposed<S: Simd>(
    simd: S,
    row: impl Fn(usize) -> S::f64s,
) -> [S::f64s; MOST_LANES] {
    let mut square = [simd.splat_f64s(0.0); MOST_LANES];
    for (index, own) in square[..S::F64_LANES].iter_mut().enumerate() {
        *own = row(index);
    }
    swap_index_bit::<S, 1>(simd, &mut square);
    swap_index_bit::<S, 2>(simd, &mut square);
    swap_index_bit::<S, 4>(simd, &mut square);
    square
}

/// Swaps one bit between the index of a vector and that of a lane.
#[inline(always)]
fn swap_index_bit<S: Simd, const BIT: usize>(simd: S, square: &mut [S::f64s; MOST_LANES]) {
    if const { BIT < S::F64_LANES } {
        for pair in 0..S::F64_LANES / 2 {
            let low = pair + (pair & !(BIT - 1));
            [square[low], square[low | BIT]] =
                exchange::<S, BIT>(simd, square[low], square[low | BIT]);
        }
    }
}

/// Exchanges the lanes of `a` that have `BIT` with the lanes of `b` that lack it.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
fn exchange<S: Simd, const BIT: usize>(simd: S, a: S::f64s, b: S::f64s) -> [S::f64s; 2] {
    #[cfg(target_arch = "x86_64")]
    {
        use bytemuck::cast;
        use pulp::x86::{V3, V4};

        // The compiler settles which of these applies.
        let simd: &dyn std::any::Any = &simd;
        if let Some(V4 { avx512f, .. }) = simd.downcast_ref() {
            let first = cast(const { sources(BIT, 0) });
            let second = cast(const { sources(BIT, BIT) });
            return cast([
                avx512f._mm512_permutex2var_pd(cast(a), first, cast(b)),
                avx512f._mm512_permutex2var_pd(cast(a), second, cast(b)),
            ]);
        }
        if let Some(V3 { avx, .. }) = simd.downcast_ref() {
            let (a, b) = (cast(a), cast(b));
            return cast(match BIT {
                1 => [avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b)],
                _ => [
                    avx._mm256_permute2f128_pd::<0x20>(a, b),
                    avx._mm256_permute2f128_pd::<0x31>(a, b),
                ],
            });
        }
    }
    let (mut first, mut second) = (a, b);
    for lane in (0..S::F64_LANES).filter(|lane| lane & BIT == 0) {
        lanes_mut(&mut first)[lane | BIT] = lanes(&b)[lane];
        lanes_mut(&mut second)[lane] = lanes(&a)[lane | BIT];
    }
    [first, second]
}

/// For each lane of one result of [`exchange`], its source among the 16 lanes of `a` and `b`.
#[cfg(target_arch = "x86_64")]
const fn sources(bit: usize, which: usize) -> [usize; 8] {
    let (mut sources, mut lane) = ([0; 8], 0);
    while lane < 8 {
        sources[lane] = (lane & !bit) + which + if lane & bit == 0 { 0 } else { 8 };
        lane += 1;
    }
    sources
}
