//! Parts written outside the crate: right ones work, and wrong ones are caught.

use cosparse::{
    Denoiser, Dictionary, Differentiator, ErrorKind, Fista, GradientCheck, Groups, Identity, L1, Learner, Matrix,
    Measurement, Mode, Operator, Penalty, Prior, Problem, Result, Scalar, SensingMatrix, Shape, SignalKind, Signals,
    Status, Stop, TrainingData, Verdict, Weighted, Within, add_noise,
};

use crate::common::{matrix_of, pairs, random_matrix};

/// A dictionary that the library cannot tell is one.
pub struct Wrapped(pub Dictionary);

impl Operator for Wrapped {
    fn weights(&self) -> Vec<f64> {
        Operator::weights(&self.0)
    }

    fn atoms(&self, shape: Shape) -> Result<usize> {
        self.0.atoms(shape)
    }

    fn analyse<S: Scalar>(&self, weights: &[S], shape: Shape, signal: &[S], responses: &mut [S]) {
        self.0.analyse(weights, shape, signal, responses);
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], shape: Shape, duals: &[S], signal: &mut [S]) {
        self.0.synthesise(weights, shape, duals, signal);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Slip {
    None,
    ForgottenEdge,
    Division,
    WrongPullBack,
    LostDerivative,
    WrongFactor,
    OwnField,
    StartAtZero,
}

/// Differences, and the ℓ1 norm, each with a factor that can be learned.
#[derive(Clone, Copy)]
struct Flawed(Slip);

impl Flawed {
    fn strength<S: Scalar>(self, weight: S) -> S {
        match self.0 {
            Slip::Division => weight / S::constant(0.0),
            Slip::LostDerivative => S::constant(weight.real()),
            Slip::OwnField => S::constant(1.3),
            _ => weight,
        }
    }
}

impl Operator for Flawed {
    fn weights(&self) -> Vec<f64> {
        vec![if self.0 == Slip::StartAtZero { 0.0 } else { 0.7 }]
    }

    fn atoms(&self, shape: Shape) -> Result<usize> {
        Ok(shape.size() - 1)
    }

    fn analyse<S: Scalar>(&self, weights: &[S], _: Shape, signal: &[S], responses: &mut [S]) {
        (0..responses.len()).for_each(|i| responses[i] = self.strength(weights[0]) * (signal[i + 1] - signal[i]));
    }

    fn synthesise<S: Scalar>(&self, weights: &[S], _: Shape, duals: &[S], signal: &mut [S]) {
        for i in usize::from(self.0 == Slip::ForgottenEdge)..duals.len() {
            signal[i + 1] += self.strength(weights[0]) * duals[i];
            signal[i] -= self.strength(weights[0]) * duals[i];
        }
    }

    fn pull_back(&self, _: &[f64], _: Shape, signal: &[f64], duals: &[f64], gradient: &mut [f64]) {
        let share = if self.0 == Slip::WrongPullBack { 0.99 } else { 1.0 };
        gradient[0] += share * signal.windows(2).zip(duals).map(|(pair, dual)| (pair[1] - pair[0]) * dual).sum::<f64>();
    }
}

impl Penalty for Flawed {
    fn parameters(&self) -> Vec<f64> {
        vec![1.3]
    }

    fn value(&self, parameters: &[f64], responses: &[f64]) -> f64 {
        let share = if self.0 == Slip::WrongFactor { 0.5 } else { 1.0 };
        share * self.strength(parameters[0]) * responses.iter().map(|response| response.abs()).sum::<f64>()
    }

    fn project<S: Scalar>(&self, parameters: &[S], _: f64, duals: &mut [S]) {
        duals.iter_mut().for_each(|dual| *dual = dual.clip(self.strength(parameters[0])));
    }
}

#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T>, kind: ErrorKind, words: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

#[test]
fn a_part_that_contradicts_itself_is_refused() {
    let (noisy, _) = pairs(SignalKind::Steps, 12, 2, 0.5, 0);
    let solve =
        |operator, penalty| Problem::new(Flawed(operator)).penalty(Flawed(penalty)).solve(Denoiser::new(), &noisy);
    assert_eq!(solve(Slip::None, Slip::None).unwrap().summary().status, Status::Converged);
    refused(solve(Slip::ForgottenEdge, Slip::None), ErrorKind::Invalid, "not transposes");
    refused(solve(Slip::Division, Slip::None), ErrorKind::Invalid, "not finite");
    refused(solve(Slip::None, Slip::WrongFactor), ErrorKind::Invalid, "one convex function");
}

#[test]
fn a_wrong_derivative_fails_the_check_and_is_placed() {
    let (noisy, clean) = pairs(SignalKind::Steps, 12, 2, 0.5, 0);
    let failures = |operator, penalty| {
        let problem = Problem::new(Flawed(operator)).penalty(Flawed(penalty));
        let pairs = problem.check_gradient(&GradientCheck::new(), &noisy, &clean).unwrap().into_iter();
        pairs
            .filter(|pair| pair.verdict == Verdict::Disagree)
            .map(|pair| (pair.tested, pair.in_penalty))
            .collect::<Vec<_>>()
    };
    assert_eq!(failures(Slip::None, Slip::None), []);
    assert_eq!(failures(Slip::WrongPullBack, Slip::None), [("dual numbers", false), ("finite-difference", false)]);
    assert_eq!(failures(Slip::None, Slip::LostDerivative), [("finite-difference", true)]);
}

#[test]
fn parts_that_do_not_fit_are_refused() {
    let (noisy, clean) = pairs(SignalKind::Steps, 12, 2, 0.5, 0);
    let tv = Problem::new(Prior::Tv.dictionary(noisy.shape()).unwrap());
    let solve = |problem: Problem| problem.solve(Denoiser::new(), &noisy);
    let weighted = |weights: &[f64]| Weighted::new(Identity, Signals::series(weights.to_vec()).unwrap());
    let invalid = ErrorKind::Invalid;
    refused(solve(tv.clone().penalty(L1::with_bounds(vec![1.0; 12]).unwrap())), invalid, "12 bounds for 11 atoms");
    refused(solve(tv.clone().penalty(Groups::new([]))), invalid, "0 group labels");
    refused(solve(tv.clone().measurement(weighted(&[1.0; 5]).unwrap())), invalid, "rows of weights");
    let sensing = |matrix: Matrix| tv.clone().measurement(SensingMatrix::new(matrix, noisy.shape()).unwrap());
    refused(solve(sensing(random_matrix(5, 12, 1.0, 0))), invalid, "5 rows");
    refused(solve(sensing(Matrix::from_element(12, 12, 1e-200))), invalid, "norm is");
    assert!(SensingMatrix::new(Matrix::zeros(12, 12), Shape::series(12)).is_err());
    refused(L1::with_bounds(vec![1.0, -1.0]), invalid, "bound 2 is -1");
    refused(weighted(&[1.0, -1.0]), invalid, "weight 2 of row 1");
    refused(weighted(&[0.0, 0.0]), invalid, "all zero");
    refused(Within::new(Identity, 1.0, 0.0), invalid, "lower end first");
    refused(Within::new(Identity, f64::NAN, 0.0), invalid, "NaN");
    let ranged = tv.measurement(Within::new(Identity, 0.0, 9.0).unwrap());
    refused(ranged.gradient(&Differentiator::new(Mode::Smoothed), &noisy, &clean), ErrorKind::Unsupported, "reverse");
}

#[test]
fn a_gradient_that_does_not_exist_is_not_claimed() {
    // Across a gap, any rising path has the same total variation.
    let [y, weights, clean] =
        [[0.0, 0.0, 9.0], [1.0, 0.0, 1.0], [0.0, 1.0, 9.0]].map(|values| Signals::series(values.to_vec()).unwrap());
    let problem =
        Problem::new(Prior::Tv.dictionary(y.shape()).unwrap()).measurement(Weighted::new(Identity, weights).unwrap());
    let status = |differentiator| problem.gradient(&differentiator, &y, &clean).unwrap().solution.summary().status;
    assert_eq!(status(Differentiator::new(Mode::Implicit)), Status::InnerLimit);
    assert_eq!(status(Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(50)))), Status::Counted);
}

/// The loss of the best of some strengths of a problem, on fresh pairs.
fn best_loss(problem: impl Fn(f64) -> Problem, y: &Signals, clean: &Signals) -> f64 {
    let loss = |step: i32| loss_of(&problem(0.1 * 1.2_f64.powi(step)), y, clean);
    (0..18).map(loss).fold(f64::INFINITY, f64::min)
}

fn loss_of(problem: &Problem, y: &Signals, clean: &Signals) -> f64 {
    problem.solve(Denoiser::new(), y).unwrap().denoised.loss(clean).unwrap()
}

fn tv(lambda: f64) -> Dictionary {
    Prior::Tv.dictionary(Shape::series(2)).unwrap().scaled(lambda).unwrap()
}

#[test]
fn a_lambda_is_learned_in_every_mode_and_from_any_evidence() {
    let ((noisy, clean), (fresh, truth)) =
        (pairs(SignalKind::Steps, 24, 600, 1.5, 0), pairs(SignalKind::Steps, 24, 300, 1.5, 1));
    let best = best_loss(|lambda| Problem::new(tv(lambda)), &fresh, &truth);
    let (start, paired) =
        (Problem::new(Flawed(Slip::None)), TrainingData::from_pairs([(noisy.clone(), clean.clone())]).unwrap());
    let others = [TrainingData::from_clean([clean], 1.5).unwrap(), TrainingData::from_noisy([noisy], 1.5).unwrap()];
    assert!(loss_of(&start, &fresh, &truth) > 1.1 * best);
    for (mode, data) in
        Mode::ALL.iter().map(|&mode| (mode, &paired)).chain(others.iter().map(|data| (Mode::Reverse, data)))
    {
        let learned = start.learn(&Learner::new().mode(mode).steps(60), data).unwrap();
        assert!(learned.loss < learned.starting_loss && !learned.status.fell_short(), "{mode}: {learned:?}");
        assert!(loss_of(&learned.problem, &fresh, &truth) < 1.03 * best, "{mode}: {learned:?}");
    }
}

#[test]
fn parts_are_learned_through_a_measurement_whatever_the_threads() {
    let (shape, a) = (Shape::series(16), random_matrix(12, 16, 0.3, 0));
    let through = |problem: Problem| problem.measurement(SensingMatrix::new(a.clone(), shape).unwrap());
    let [clean, truth] = [0, 1].map(|seed| pairs(SignalKind::Steps, 16, 200, 1.0, seed).1);
    let exact = Signals::new(Shape::series(12), (&a * matrix_of(&truth).transpose()).data.into()).unwrap();
    let fresh = add_noise(&exact, 0.5, 0).unwrap();
    let (start, data) = (
        through(Problem::new(Flawed(Slip::None)).penalty(Flawed(Slip::None))),
        TrainingData::from_clean([clean], 0.5).unwrap(),
    );
    let learn = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| start.learn(&Learner::new().steps(120).batch(16), &data)).unwrap()
    };
    let (learned, again) = (learn(1), learn(3));
    assert_eq!(
        (learned.problem.weights(), learned.problem.parameters()),
        (again.problem.weights(), again.problem.parameters())
    );
    let best = best_loss(|lambda| through(Problem::new(tv(lambda))), &fresh, &truth);
    assert!(
        loss_of(&start, &fresh, &truth) > 1.2 * best && loss_of(&learned.problem, &fresh, &truth) < 1.05 * best,
        "{learned:?} against {best}"
    );

    refused(
        start.learn(&Learner::new(), &TrainingData::from_noisy([truth], 0.5).unwrap()),
        ErrorKind::Unsupported,
        "clean",
    );
    refused(start.learn(&Learner::new().taps(3), &data), ErrorKind::Invalid, "taps");
}

#[test]
fn a_number_that_cannot_be_learned_is_named() {
    let (noisy, clean) = pairs(SignalKind::Steps, 12, 40, 0.5, 0);
    let data = TrainingData::from_clean([clean.clone()], 0.5).unwrap();
    let ignoring = Problem::new(Flawed(Slip::OwnField));
    refused(
        ignoring.check_gradient(&GradientCheck::new(), &noisy, &clean),
        ErrorKind::Invalid,
        "weight 1 has no effect",
    );
    for (problem, words) in [
        (ignoring, "weight 1 has no effect"),
        (Problem::new(tv(1.0)).penalty(Flawed(Slip::OwnField)), "parameter 1 has no effect"),
        (Problem::new(Flawed(Slip::StartAtZero)), "weight 1 gets no gradient"),
    ] {
        refused(problem.learn(&Learner::new(), &data), ErrorKind::Invalid, words);
    }
}

#[test]
fn a_penalty_that_is_not_convex_and_a_false_identity_are_refused() {
    /// `min(|u|, 1)`, with its exact proximal map.
    struct Capped;
    impl Penalty for Capped {
        fn value(&self, _: &[f64], responses: &[f64]) -> f64 {
            responses.iter().map(|u| u.abs().min(1.0)).sum()
        }

        fn project<S: Scalar>(&self, _: &[S], step: f64, duals: &mut [S]) {
            let reach = if step > 0.5 { step + 0.5 } else { (2.0 * step).sqrt() };
            duals.iter_mut().for_each(|v| *v = v.clip(S::constant(f64::from(v.real().abs() < reach))));
        }
    }
    struct Doubling;
    impl Measurement for Doubling {
        fn apply<S: Scalar>(&self, _: Shape, signal: &[S], measured: &mut [S]) {
            measured.iter_mut().zip(signal).for_each(|(out, &value)| *out = value + value);
        }

        fn adjoint<S: Scalar>(&self, shape: Shape, measured: &[S], signal: &mut [S]) {
            self.apply(shape, measured, signal);
        }

        fn is_identity(&self) -> bool {
            true
        }
    }
    let (start, y) = (Problem::new(tv(1.0)), Signals::series(vec![0.0, 1.7]).unwrap());
    refused(start.clone().penalty(Capped).solve(Denoiser::new(), &y), ErrorKind::Invalid, "convex");
    refused(start.measurement(Doubling).solve(Denoiser::new(), &y), ErrorKind::Invalid, "is_identity");
}

#[test]
fn total_variation_is_learned_through_a_gap() {
    let ((fresh, truth), clean) =
        (pairs(SignalKind::Steps, 16, 300, 0.5, 1), pairs(SignalKind::Steps, 16, 400, 0.5, 0).1);
    let weights = Signals::series((0..16).map(|at| f64::from(at != 7)).collect()).unwrap();
    let problem = |lambda| Problem::new(tv(lambda)).measurement(Weighted::new(Identity, weights.clone()).unwrap());
    let data = TrainingData::from_clean([clean], 0.5).unwrap();
    let learned = problem(3.0).learn(&Learner::new().steps(150), &data).unwrap();
    assert!(loss_of(&learned.problem, &fresh, &truth) < 1.05 * best_loss(problem, &fresh, &truth), "{learned:?}");
}

#[test]
fn a_default_gradient_under_a_matrix_is_converged_only_near_the_solution() {
    let (noisy, clean) = pairs(SignalKind::Steps, 8, 6, 0.5, 0);
    let a = Matrix::from_fn(8, 8, |row, column| if row == column { 0.3_f64.powi(row as i32) } else { 0.0 });
    let problem = Problem::new(tv(1e-3)).measurement(SensingMatrix::new(a, noisy.shape()).unwrap());
    let reports = problem.gradient(&Differentiator::new(Mode::Reverse), &noisy, &clean).unwrap().solution.reports;
    assert!(reports.iter().all(|report| report.status.fell_short() == (report.relative_gap() > 1e-5)), "{reports:?}");
}
