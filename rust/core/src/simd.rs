//! Vector instructions chosen at run time.
//!
//! Code between [`Isa::run`] and an instruction must be `#[inline(always)]`: a function that is not
//! inlined is compiled without the instruction set, and runs many times slower.

#![allow(clippy::needless_range_loop, reason = "index loops unroll without closures")]

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};

use crate::error::filled;
use crate::{Result, ensure};

/// An instruction set that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct Isa {
    name: &'static str,
    lanes: usize,
    registers: usize,
    arch: Arch,
}

impl Isa {
    fn of<S: Simd>(name: &'static str, arch: Arch) -> Self {
        Self { name, lanes: S::F64_LANES, registers: S::REGISTER_COUNT, arch }
    }

    /// Every instruction set of this machine, fastest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = {
            use pulp::x86::{V3, V4};
            [
                V4::try_new().map(|simd| Self::of::<V4>("avx512", Arch::V4(simd))),
                V3::try_new().map(|simd| Self::of::<V3>("avx2", Arch::V3(simd))),
            ]
        };
        #[cfg(target_arch = "aarch64")]
        let vector = {
            use pulp::aarch64::Neon;
            [Neon::try_new().map(|simd| Self::of::<Neon>("neon", Arch::Neon(simd)))]
        };
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let vector: [Option<Self>; 0] = [];
        vector.into_iter().flatten().chain([Self::portable()]).collect()
    }

    pub fn portable() -> Self {
        Self::of::<pulp::Scalar>("portable", Arch::Scalar)
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    /// Doubles in one vector.
    pub fn lanes(self) -> usize {
        self.lanes
    }

    pub(crate) fn registers(self) -> usize {
        self.registers
    }

    #[inline(always)]
    pub(crate) fn run<Op: WithSimd>(self, op: Op) -> Op::Output {
        self.arch.dispatch(op)
    }

    /// The same for plain code, which the compiler may vectorize. A closure that is passed straight
    /// to [`run`](Self::run) can be called through a shim that has none of these instructions.
    #[inline(always)]
    pub(crate) fn call<R>(self, job: impl FnOnce() -> R) -> R {
        self.run(job)
    }

    /// Runs on the narrowest vectors that round as [`run`](Self::run)'s do. That suits two points.
    #[inline(always)]
    pub(crate) fn run_narrow<Op: WithSimd>(self, op: Op) -> Op::Output {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new().filter(|_| self.lanes > 1) {
            return simd.vectorize(
                #[inline(always)]
                || op.with_simd(pulp::x86::V3_128b(simd)),
            );
        }
        self.run(op)
    }

    /// Checks some rows of `width` numbers.
    pub(crate) fn check_finite(
        self,
        theta: &[f64],
        rows: &Range<usize>,
        width: usize,
    ) -> Result<()> {
        let theta = &theta[rows.start * width..rows.end * width];
        // Only an exponent of all ones carries into the sign bit. This form vectorizes.
        let carries = self.run(
            #[inline(always)]
            || theta.iter().fold(0, |any, t| any | (t.abs().to_bits() + (1 << 52))),
        );
        ensure!(carries >> 63 == 0, "theta contains NaN or infinity");
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

/// Zeroed doubles that start on a cache line, so that no vector straddles two.
#[derive(Debug, Clone, Default)]
pub(crate) struct Aligned {
    lines: Vec<CacheLine>,
    len: usize,
}

impl Aligned {
    pub fn zeros(len: usize) -> Result<Self> {
        Ok(Self { lines: filled(CacheLine([0.0; 8]), len.div_ceil(8))?, len })
    }

    /// The first `len` items. If it has to grow for them, what it held is lost.
    #[inline(always)]
    pub fn room_for<T: Pod>(&mut self, len: usize) -> Result<&mut [T]> {
        let doubles = len * size_of::<T>() / 8;
        if self.len < doubles {
            *self = Self::zeros(doubles)?;
        }
        Ok(bytemuck::cast_slice_mut(&mut self.view_mut::<f64>()[..doubles]))
    }

    #[inline(always)]
    pub fn view<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&bytemuck::cast_slice::<_, f64>(&self.lines)[..self.len])
    }

    #[inline(always)]
    pub fn view_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(
            &mut bytemuck::cast_slice_mut::<_, f64>(&mut self.lines)[..self.len],
        )
    }
}

/// `N` vectors that move together: one number for each point of a tile.
pub(crate) type Pack<S, const N: usize> = [<S as Simd>::f64s; N];

#[inline(always)]
pub(crate) fn lanes<T: Pod>(pack: &T) -> &[f64] {
    bytemuck::cast_slice(std::slice::from_ref(pack))
}

#[inline(always)]
pub(crate) fn lanes_mut<T: Pod>(pack: &mut T) -> &mut [f64] {
    bytemuck::cast_slice_mut(std::slice::from_mut(pack))
}

/// Arithmetic on packs.
#[derive(Clone, Copy)]
pub(crate) struct Wide<S, const N: usize>(pub S);

macro_rules! lanewise {
    ($($name:ident = $op:ident($($arg:ident),*);)*) => {$(
        #[inline(always)]
        pub fn $name(self, mut a: Pack<S, N>, $($arg: Pack<S, N>),*) -> Pack<S, N> {
            for i in 0..N {
                a[i] = self.0.$op(a[i], $($arg[i]),*);
            }
            a
        }
    )*};
}

/// What a pack and a single number have in common.
pub(crate) trait Arithmetic: Copy {
    type Numbers: Pod;

    fn splat(self, value: f64) -> Self::Numbers;
    fn add(self, a: Self::Numbers, b: Self::Numbers) -> Self::Numbers;
    fn mul(self, a: Self::Numbers, b: Self::Numbers) -> Self::Numbers;
    /// c + a·b.
    fn fma(self, a: Self::Numbers, b: Self::Numbers, c: Self::Numbers) -> Self::Numbers;
    /// c − a·b.
    fn fnma(self, a: Self::Numbers, b: Self::Numbers, c: Self::Numbers) -> Self::Numbers;
}

/// Arithmetic on one number, which rounds as a lane of `S` does.
#[derive(Clone, Copy)]
pub(crate) struct Single<S>(pub S);

impl<S: Simd> Arithmetic for Single<S> {
    type Numbers = f64;

    #[inline(always)]
    fn splat(self, value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn add(self, a: f64, b: f64) -> f64 {
        a + b
    }

    #[inline(always)]
    fn mul(self, a: f64, b: f64) -> f64 {
        a * b
    }

    #[inline(always)]
    fn fma(self, a: f64, b: f64, c: f64) -> f64 {
        if S::F64_LANES > 1 { a.mul_add(b, c) } else { pulp::Scalar.mul_add_e_f64s(a, b, c) }
    }

    #[inline(always)]
    fn fnma(self, a: f64, b: f64, c: f64) -> f64 {
        self.fma(-a, b, c)
    }
}

/// Arithmetic on numbers together with their derivatives along one direction.
#[derive(Clone, Copy)]
pub(crate) struct Dual<A>(pub A);

impl<A: Arithmetic> Arithmetic for Dual<A> {
    type Numbers = [A::Numbers; 2];

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Numbers {
        [self.0.splat(value), self.0.splat(0.0)]
    }

    #[inline(always)]
    fn add(self, a: Self::Numbers, b: Self::Numbers) -> Self::Numbers {
        [self.0.add(a[0], b[0]), self.0.add(a[1], b[1])]
    }

    #[inline(always)]
    fn mul(self, a: Self::Numbers, b: Self::Numbers) -> Self::Numbers {
        [self.0.mul(a[0], b[0]), self.0.fma(a[0], b[1], self.0.mul(a[1], b[0]))]
    }

    #[inline(always)]
    fn fma(self, a: Self::Numbers, b: Self::Numbers, c: Self::Numbers) -> Self::Numbers {
        [self.0.fma(a[0], b[0], c[0]), self.0.fma(a[0], b[1], self.0.fma(a[1], b[0], c[1]))]
    }

    #[inline(always)]
    fn fnma(self, a: Self::Numbers, b: Self::Numbers, c: Self::Numbers) -> Self::Numbers {
        [self.0.fnma(a[0], b[0], c[0]), self.0.fnma(a[0], b[1], self.0.fnma(a[1], b[0], c[1]))]
    }
}

macro_rules! as_for_packs {
    ($($name:ident($($arg:ident: $type:ty),*);)*) => {$(
        #[inline(always)]
        fn $name(self, $($arg: $type),*) -> Self::Numbers {
            Wide::$name(self, $($arg),*)
        }
    )*};
}

impl<S: Simd, const N: usize> Arithmetic for Wide<S, N> {
    type Numbers = Pack<S, N>;

    as_for_packs! {
        splat(value: f64);
        add(a: Pack<S, N>, b: Pack<S, N>);
        mul(a: Pack<S, N>, b: Pack<S, N>);
        fma(a: Pack<S, N>, b: Pack<S, N>, c: Pack<S, N>);
        fnma(a: Pack<S, N>, b: Pack<S, N>, c: Pack<S, N>);
    }
}

const TERMS: usize = 9;

/// A polynomial in x² within 1e-17 of cos x (`first` = 0) or sin x / x (`first` = 1) on |x| ≤ π/2.
///
/// It is the Taylor series, with its highest terms traded for Chebyshev polynomials.
const fn series(first: usize) -> [f64; TERMS] {
    const REACH: f64 = std::f64::consts::FRAC_PI_2 * std::f64::consts::FRAC_PI_2;
    let (mut terms, mut n) = ([1.0; TERMS + 3], 1);
    while n < terms.len() {
        let power = 2 * n + first;
        terms[n] = -terms[n - 1] / (power * (power - 1)) as f64;
        n += 1;
    }
    while n > TERMS {
        n -= 1;
        // Subtracts the multiple of Tₙ(2x²/REACH − 1) that cancels term n.
        let (mut part, mut k) = (terms[n], n);
        while k > 0 {
            part *= -REACH * (k * (2 * k - 1)) as f64 / (2 * (n - k + 1) * (n + k - 1)) as f64;
            k -= 1;
            terms[k] -= part;
        }
    }
    *terms.first_chunk().expect("there are more terms than are kept")
}

/// Beyond this angle the two-part reduction in [`Wide::sin_versin`] loses digits.
pub(crate) const LARGEST_ANGLE: f64 = 1e6;

/// Brings the angles beyond [`LARGEST_ANGLE`] into one period, and leaves the others.
#[cold]
pub(crate) fn reduced<P: Pod>(mut angles: P) -> P {
    for angle in lanes_mut(&mut angles).iter_mut().filter(|angle| angle.abs() > LARGEST_ANGLE) {
        *angle = angle.sin().atan2(angle.cos());
    }
    angles
}

impl<S: Simd, const N: usize> Wide<S, N> {
    lanewise! {
        add = add_f64s(b);
        sub = sub_f64s(b);
        mul = mul_f64s(b);
        div = div_f64s(b);
        min = min_f64s(b);
        abs = abs_f64s();
        fma = mul_add_e_f64s(b, c);
        fnma = negate_mul_add_e_f64s(b, c);
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Pack<S, N> {
        [self.0.splat_f64s(value); N]
    }

    #[inline(always)]
    pub fn scale(self, a: Pack<S, N>, factor: f64) -> Pack<S, N> {
        self.mul(a, self.splat(factor))
    }

    /// `a`, with `stand_in` wherever |a| < `floor`.
    #[inline(always)]
    pub fn replace_small(self, mut a: Pack<S, N>, floor: f64, stand_in: f64) -> Pack<S, N> {
        let simd = self.0;
        for i in 0..N {
            let small = simd.less_than_f64s(simd.abs_f64s(a[i]), simd.splat_f64s(floor));
            a[i] = simd.select_f64s(small, simd.splat_f64s(stand_in), a[i]);
        }
        a
    }

    /// Whether some angle is beyond [`LARGEST_ANGLE`].
    #[inline(always)]
    pub fn is_far(self, angles: Pack<S, N>) -> bool {
        let mut largest = self.0.splat_f64s(0.0);
        for angle in self.abs(angles) {
            largest = self.0.max_f64s(largest, angle);
        }
        self.0.reduce_max_f64s(largest) > LARGEST_ANGLE
    }

    /// (sin t, 1 − cos t) for |t| ≤ [`LARGEST_ANGLE`].
    ///
    /// With h = t/2 these are 2·sin h·cos h and 2·sin² h. Both have period π in h, so no quadrant
    /// has to be tracked, and the second keeps its relative accuracy near 0.
    #[inline(always)]
    pub fn sin_versin(self, t: Pack<S, N>) -> (Pack<S, N>, Pack<S, N>) {
        use std::f64::consts::{FRAC_1_PI, PI};
        // Adding and subtracting this rounds to an integer.
        const ROUND: f64 = (3u64 << 51) as f64;
        // π in two parts. The first has 31 bits, so its product with a count of turns is exact.
        const HEAD: f64 = f64::from_bits(PI.to_bits() >> 22 << 22);
        const TAIL: f64 = (PI - HEAD) + 1.224_646_799_147_353_2e-16;
        const COS: [f64; TERMS] = series(0);
        const SIN: [f64; TERMS] = series(1);

        let half = self.scale(t, 0.5);
        let turns = self.fma(half, self.splat(FRAC_1_PI), self.splat(ROUND));
        let turns = self.sub(turns, self.splat(ROUND));
        let h = self.fma(turns, self.splat(-TAIL), self.fma(turns, self.splat(-HEAD), half));
        let square = self.mul(h, h);
        let (mut sin, mut cos) = (self.splat(SIN[TERMS - 1]), self.splat(COS[TERMS - 1]));
        for k in (0..TERMS - 1).rev() {
            sin = self.fma(sin, square, self.splat(SIN[k]));
            cos = self.fma(cos, square, self.splat(COS[k]));
        }
        let sin = self.mul(sin, h);
        let twice = self.add(sin, sin);
        (self.mul(twice, cos), self.mul(twice, sin))
    }
}
