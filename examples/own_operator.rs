//! An operator of your own, with no derivative written by hand: `cargo run --example own_operator`.
//!
//! A sensor's reading jumps at random and then dies away. So `w[i + 1] − decay · w[i]` is sparse, and
//! both the decay and the weight λ of that prior can be learned.

use cosparse::{
    Denoiser, Differentiator, Error, GradientCheck, Learner, Mode, Operator, Problem, Result, Scalar, Shape, Signals,
    TrainingData, Verdict, add_noise,
};

struct Leak;

impl Operator for Leak {
    /// The weight λ and the decay.
    fn weights(&self) -> Vec<f64> {
        vec![0.1, 0.5]
    }

    fn atoms(&self, shape: Shape) -> Result<usize> {
        if shape.height == 1 { Ok(shape.width - 1) } else { Err(Error::Invalid("a leak is for series".into())) }
    }

    fn analyse<S: Scalar>(&self, weights: &[S], _: Shape, signal: &[S], responses: &mut [S]) {
        for i in 0..responses.len() {
            responses[i] = weights[0] * (signal[i + 1] - weights[1] * signal[i]);
        }
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], _: Shape, duals: &[S], signal: &mut [S]) {
        for (i, &dual) in duals.iter().enumerate() {
            signal[i + 1] += weights[0] * dual;
            signal[i] -= weights[0] * weights[1] * dual;
        }
    }
}

/// Signals with two jumps each, that decay by 0.8 a sample.
fn pulses(count: usize) -> Result<Signals> {
    let pulse = |i: usize, at: usize| if i < at { 0.0 } else { 4.0 * 0.8_f64.powi((i - at) as i32) };
    let signal = |n: usize| (0..40).map(|i| pulse(i, n * 7 % 37) - pulse(i, n * 13 % 31 + 4)).collect::<Vec<_>>();
    Signals::from_rows(&(0..count).map(signal).collect::<Vec<_>>())
}

fn main() -> Result<()> {
    let (problem, clean) = (Problem::new(Leak), pulses(4)?);
    let noisy = add_noise(&clean, 0.3, 0)?;
    println!("solved: {}", problem.solve(Denoiser::new(), &noisy)?.summary().status);

    let gradient = problem.gradient(&Differentiator::new(Mode::Forward), &noisy, &clean)?;
    println!("gradient on dual numbers: {:.3?}", gradient.weights.as_slice());
    for pair in problem.check_gradient(&GradientCheck::new(), &noisy, &clean)? {
        println!("{} against {}: {}", pair.tested, pair.reference, pair.verdict);
        assert_ne!(pair.verdict, Verdict::Disagree);
    }

    let learned = problem.learn(&Learner::new(), &TrainingData::from_clean([pulses(500)?], 0.3)?)?;
    let [strength, decay] = [0, 1].map(|index| learned.problem.weights()[index]);
    println!("strength {strength:.2}, decay {decay:.2}; loss from {:.2} to {:.2}", learned.starting_loss, learned.loss);
    assert!((decay - 0.8).abs() < 0.1 && learned.loss < 0.5 * learned.starting_loss);
    Ok(())
}
