//! pulp's instructions for `f32` and for `f64`, under one set of names.

use pulp::Simd;

pub(crate) trait Instructions: Copy {
    type Register<S: Simd>: Copy;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn plus<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn minus<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn times<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn lesser<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn greater<S: Simd>(simd: S, pair: [Self::Register<S>; 2]) -> Self::Register<S>;
    fn negated<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn magnitude<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    fn multiply_add<S: Simd>(simd: S, operands: [Self::Register<S>; 3]) -> Self::Register<S>;
    /// `if a ≤ b { c } else { d }`
    fn choose<S: Simd>(simd: S, operands: [Self::Register<S>; 4]) -> Self::Register<S>;
    fn total<S: Simd>(simd: S, value: Self::Register<S>) -> Self;
    fn load_partial<S: Simd>(simd: S, values: &[Self]) -> Self::Register<S>;
    fn store_partial<S: Simd>(simd: S, values: &mut [Self], value: Self::Register<S>);
}

macro_rules! implement_instructions {
    (
        $float:ty, $register:ident, $splat:ident, $multiply_add:ident, $at_most:ident, $select:ident, $total:ident,
        $load:ident, $store:ident; $($unary:ident = $of_one:ident),+; $($binary:ident = $of_two:ident),+
    ) => {
        impl Instructions for $float {
            type Register<S: Simd> = S::$register;

            $(#[inline(always)]
            fn $unary<S: Simd>(simd: S, value: S::$register) -> S::$register {
                simd.$of_one(value)
            })+

            $(#[inline(always)]
            fn $binary<S: Simd>(simd: S, [a, b]: [S::$register; 2]) -> S::$register {
                simd.$of_two(a, b)
            })+

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn multiply_add<S: Simd>(simd: S, [a, b, c]: [S::$register; 3]) -> S::$register {
                simd.$multiply_add(a, b, c)
            }

            #[inline(always)]
            fn choose<S: Simd>(simd: S, [a, b, c, d]: [S::$register; 4]) -> S::$register {
                simd.$select(simd.$at_most(a, b), c, d)
            }

            #[inline(always)]
            fn total<S: Simd>(simd: S, value: S::$register) -> Self {
                simd.$total(value)
            }

            #[inline(always)]
            fn load_partial<S: Simd>(simd: S, values: &[Self]) -> S::$register {
                simd.$load(values)
            }

            #[inline(always)]
            fn store_partial<S: Simd>(simd: S, values: &mut [Self], value: S::$register) {
                simd.$store(values, value);
            }
        }
    };
}

implement_instructions!(
    f32, f32s, splat_f32s, mul_add_e_f32s, less_than_or_equal_f32s, select_f32s, reduce_sum_f32s,
    partial_load_f32s, partial_store_f32s; negated = neg_f32s, magnitude = abs_f32s;
    plus = add_f32s, minus = sub_f32s, times = mul_f32s, lesser = min_f32s, greater = max_f32s
);
implement_instructions!(
    f64, f64s, splat_f64s, mul_add_e_f64s, less_than_or_equal_f64s, select_f64s, reduce_sum_f64s,
    partial_load_f64s, partial_store_f64s; negated = neg_f64s, magnitude = abs_f64s;
    plus = add_f64s, minus = sub_f64s, times = mul_f64s, lesser = min_f64s, greater = max_f64s
);
