//! A whole training step beside the processor's multiply-add peak, as JSON for `scripts/benchmark.py`.
//!
//! The step has 64 signals, 200 iterations, and the p = m of the first argument, or 64. It includes drawing the batch,
//! bounding the norm, the update and the projection. The measurements take turns, and each one's best turn counts,
//! since other work on the machine can only slow it down.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Instant;

use cosparse::{Generator, Learner, OperatorKind, Precision, Recipe, SignalKind, TrainingData};
use pulp::{Arch, Simd, WithSimd};
use rayon::ThreadPool;

const ROUNDS: usize = 21;

/// Independent chains of multiply-adds in registers. Returns how many `f64` operations it did.
struct Peak;

impl WithSimd for Peak {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const REPEATS: usize = 20_000_000;
        let (factor, term) = (simd.splat_f64s(black_box(0.999)), simd.splat_f64s(black_box(0.001)));
        let mut chains = black_box([term; 12]);
        for _ in 0..REPEATS {
            for chain in &mut chains {
                *chain = simd.mul_add_e_f64s(*chain, factor, term);
            }
        }
        (2 * REPEATS * black_box(chains).len() * S::F64_LANES) as f64
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn peak(pool: &ThreadPool) -> f64 {
    let rate = || {
        let started = Instant::now();
        Arch::new().dispatch(Peak) / started.elapsed().as_secs_f64()
    };
    pool.broadcast(|_| rate()).into_iter().sum()
}

fn step(pool: &ThreadPool, length: usize, precision: Precision) -> f64 {
    let data = TrainingData::generated(Generator::new(SignalKind::Steps, length).unwrap(), 0.5).unwrap();
    let steps = (80 * 64 * 64 / (length * length)).max(4);
    let learner = Learner::new()
        .operator(OperatorKind::Dense)
        .window(length)
        .atoms(length)
        .recipe(Recipe::Paper)
        .step_size(0.04)
        .iterations(200)
        .precision(precision)
        .steps(steps);
    let mut ends = Vec::new();
    let observe = |training: &cosparse::Training<'_>| {
        if ends.is_empty() {
            assert_eq!(training.dictionary().weights().shape(), (length, length));
        }
        ends.push(Instant::now());
        ControlFlow::Continue(())
    };
    pool.install(|| learner.start(&data).and_then(|mut training| training.run(observe))).unwrap();
    median(ends.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64()).collect())
}

fn main() {
    let length = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(64);
    let [one, all] = [1, 0].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    let round = |_| {
        [
            peak(&all),
            step(&all, length, Precision::F64),
            step(&one, length, Precision::F64),
            step(&all, length, Precision::F32),
            step(&one, length, Precision::F32),
        ]
    };
    let rounds: Vec<[f64; 5]> = (0..ROUNDS).map(round).collect();
    let column = |index: usize| rounds.iter().map(move |round| round[index]);
    let peak = column(0).fold(0.0, f64::max);
    let [f64_all, f64_one, f32_all, f32_one] = [1, 2, 3, 4].map(|index| column(index).fold(f64::INFINITY, f64::min));
    let report = serde_json::json!({
        "threads": all.current_num_threads(),
        "f64": { "peak": peak, "step": f64_all, "one_thread": f64_one },
        "f32": { "peak": 2.0 * peak, "step": f32_all, "one_thread": f32_one },
    });
    println!("{report}");
}
