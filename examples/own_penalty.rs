//! A penalty of your own, with no derivative written by hand: `cargo run --example own_penalty`.
//!
//! A battery charges in jumps and drains slowly. Total variation charges both alike. This penalty has an
//! ℓ1 bound for rises and another for falls, and is quadratic near zero, as Huber's function is.

use cosparse::{
    Denoiser, Differentiator, GradientCheck, Learner, Mode, Penalty, Prior, Problem, Result, Scalar, Signals,
    TrainingData, Verdict, add_noise,
};

struct Sawtooth;

impl Penalty for Sawtooth {
    /// The bound for rises, that for falls, and the softness `ε`.
    fn parameters(&self) -> Vec<f64> {
        vec![0.2, 0.2, 0.1]
    }

    /// The greatest `zu − ½εz²` for `z` within the bounds.
    fn value(&self, parameters: &[f64], responses: &[f64]) -> f64 {
        let [rise, fall, softness] = [parameters[0], parameters[1], parameters[2]];
        let charge = |u: f64, z: f64| z * u - 0.5 * softness * z * z;
        responses.iter().map(|&u| charge(u, (u / softness).clamp(-fall, rise))).sum()
    }

    /// So the conjugate is `½εz²` within the bounds, and its proximal map shrinks and clips.
    fn project<S: Scalar>(&self, parameters: &[S], step: f64, duals: &mut [S]) {
        let [rise, fall, softness] = [parameters[0], parameters[1], parameters[2]];
        for dual in duals {
            *dual = (*dual / (S::constant(1.0) + S::constant(step) * softness)).max(-fall).min(rise);
        }
    }

    fn constrain(&self, parameters: &mut [f64]) {
        parameters.iter_mut().for_each(|parameter| *parameter = parameter.max(1e-3));
    }
}

fn charges(count: usize) -> Result<Signals> {
    let signal = |n: usize| (0..40).map(|i| 5.0 - 0.15 * ((i + 7 * n) % (17 + n % 9)) as f64).collect::<Vec<_>>();
    Signals::from_rows(&(0..count).map(signal).collect::<Vec<_>>())
}

fn main() -> Result<()> {
    let clean = charges(4)?;
    let (problem, noisy) = (Problem::new(Prior::Tv.dictionary(clean.shape())?), add_noise(&clean, 0.4, 0)?);
    let problem = problem.penalty(Sawtooth);
    println!("solved: {}", problem.solve(Denoiser::new(), &noisy)?.summary().status);

    let gradient = problem.gradient(&Differentiator::new(Mode::Forward), &noisy, &clean)?;
    println!("gradient on dual numbers: {:.3?}", gradient.parameters);
    for pair in problem.check_gradient(&GradientCheck::new(), &noisy, &clean)? {
        println!("{} against {}: {}", pair.tested, pair.reference, pair.verdict);
        assert_ne!(pair.verdict, Verdict::Disagree);
    }

    let learned = problem.learn(&Learner::new(), &TrainingData::from_clean([charges(500)?], 0.4)?)?;
    println!("{:.2?}; loss from {:.2} to {:.2}", learned.problem, learned.starting_loss, learned.loss);
    assert!(learned.loss < 0.7 * learned.starting_loss);
    Ok(())
}
