//! Truncation, ISTA, second derivatives and the tests of stability, across operators and problems.

use cosparse::{
    Blur, Boundary, Concave, Dictionary, Differentiator, Direction, Engine, ErrorKind, Fista, Groups, Identity, Matrix,
    Mode, Prior, Problem, Shape, SignalKind, Status, Stop, Within,
};
use proptest::prelude::*;

use crate::common::{Folder, assert_close, gaussian, numbers, pairs, random_matrix, relative_error, seeded};
use crate::exact_gradients::learned_filters;

fn counted(mode: Mode, iterations: usize) -> Differentiator {
    Differentiator::new(mode).solver(Fista::new().stop(Stop::Count(iterations)))
}

/// Problems on series of 12 samples, of which the first four have the plain ℓ1 norm.
fn problems(seed: u64) -> Vec<Problem> {
    let dense = Dictionary::dense(random_matrix(12, 10, 0.3, seed)).unwrap();
    let filters = Dictionary::convolution(random_matrix(3, 1, 0.4, seed), Shape::series(3), Boundary::Open).unwrap();
    let blur = Blur::new(Matrix::from_row_slice(1, 3, &[0.1, 0.8, 0.1]), Boundary::Wrap).unwrap();
    vec![
        Problem::new(dense.clone()),
        Problem::new(filters.clone()),
        Problem::new(dense.clone()).measurement(blur),
        Problem::new(filters.clone()).measurement(Within::new(Identity, -1.0, 1.5).unwrap()),
        Problem::new(dense.clone()).concave(Concave::new(1.0).unwrap()),
        Problem::new(filters).concave(Concave::new(1.0).unwrap()),
        Problem::new(dense).penalty(Groups::new((0..10).map(|atom| atom / 2))),
    ]
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn truncated_modes_agree_even_when_signals_stop_apart(truncate in 1..30usize, count in 0..40usize, momentum: bool, seed in 0..1000u64) {
        let (noisy, clean) = (gaussian(Shape::series(12), 5, 2.0, seed + 1), gaussian(Shape::series(12), 5, 1.0, seed + 2));
        let stop = if count < 20 { Stop::Change { tolerance: 1e-2, limit: 60 } } else { Stop::Count(count - 19) };
        for problem in problems(seed) {
            let by = |mode, engine| {
                let solver = Fista::new().stop(stop).momentum(momentum).engine(engine);
                let found = problem.gradient(&Differentiator::new(mode).solver(solver).truncate(truncate), &noisy, &clean).unwrap();
                [found.weights.as_slice(), &found.parameters, found.duals.values()].concat()
            };
            let duals = by(Mode::Forward, Engine::Generic);
            Engine::ALL.iter().for_each(|&engine| assert_close(&by(Mode::Reverse, engine), &duals, 1e-10));
        }
    }
}

#[test]
fn piggyback_mode_and_exact_directions_reach_the_implicit_gradient_on_any_problem() {
    let (noisy, clean) = (gaussian(Shape::series(12), 2, 2.0, 1), gaussian(Shape::series(12), 2, 1.0, 2));
    for problem in problems(0) {
        let [exact, piggyback] = [Differentiator::default(), counted(Mode::Piggyback, 5000)]
            .map(|differentiator| problem.pullback(&differentiator, &noisy, &clean).unwrap());
        assert_close(piggyback.weights.as_slice(), exact.weights.as_slice(), 1e-5);
        assert_close(piggyback.noisy.values(), exact.noisy.values(), 1e-5);
        assert!(piggyback.report.residual().unwrap() < 1e-6, "{:?}", piggyback.report);

        let change = random_matrix(problem.weights().nrows(), problem.weights().ncols(), 1.0, 3);
        let direction = Direction::new().weights(change.clone()).noisy(noisy.clone());
        let derivative = problem.directional_derivative(&Fista::new(), &noisy, &direction).unwrap().derivative;
        let expected = exact.weights.dot(&change) + exact.noisy.to_columns().dot(&noisy.to_columns());
        assert_close(&[derivative.to_columns().dot(&clean.to_columns())], &[expected], 1e-6);
    }
}

#[test]
fn a_hessian_product_is_the_difference_of_two_gradients() {
    let (noisy, clean) = (gaussian(Shape::series(12), 3, 2.0, 1), gaussian(Shape::series(12), 3, 1.0, 2));
    let unrolled = Differentiator::default().solver(Fista::new().stop(Stop::Count(30)).step(0.2));
    let problems = problems(0);
    for problem in &problems[..4] {
        for (differentiator, h, tolerance) in [(&unrolled, 1e-6, 1e-6), (&Differentiator::default(), 1e-3, 1e-3)] {
            let at =
                |lambda: f64| problem.scaled(lambda).unwrap().gradient(differentiator, &noisy, &clean).unwrap().weights;
            let found = problem.hessian_vector_product(differentiator, &noisy, &clean, &Direction::new().lambda(1.0));
            assert_close(
                found.unwrap().weights.as_slice(),
                ((at(1.0 + h) - at(1.0 - h)) / (2.0 * h)).as_slice(),
                tolerance,
            );
        }
    }
    for problem in &problems[4..] {
        let refused = problem.hessian_vector_product(&unrolled, &noisy, &clean, &Direction::new().lambda(1.0));
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::Unsupported);
    }
}

#[test]
fn a_blow_up_is_reported_in_every_unrolled_mode_and_a_stable_run_is_not() {
    let (filters, (noisy, clean)) = (learned_filters(), pairs(SignalKind::Ramps, 128, 2, 0.5, 0));
    let exact = Differentiator::default().gradient(&filters, &noisy, &clean).unwrap().weights;
    for iterations in [30, 100, 500, 1000, 3000, 10_000] {
        let found = counted(Mode::Reverse, iterations).gradient(&filters, &noisy, &clean).unwrap();
        let (error, amplification) =
            (relative_error(found.weights.as_slice(), exact.as_slice()), found.report.amplification());
        let is_told = if iterations <= 100 { amplification.is_none() } else { error < 5.0 || amplification.is_some() };
        assert!(is_told, "{iterations}: {error}, {amplification:?}");
    }
    for mode in [Mode::Forward, Mode::Reverse, Mode::Piggyback] {
        let found = counted(mode, 3000).gradient(&filters, &noisy, &clean).unwrap();
        assert!(
            relative_error(found.weights.as_slice(), exact.as_slice()) > 10.0
                && found.report.amplification() > Some(2.0)
        );
    }
    let derivative =
        counted(Mode::Forward, 3000).directional_derivative(&filters, &noisy, &Direction::new().lambda(1.0));
    assert!(derivative.unwrap().report.amplification().is_some());

    let tv = Prior::Tv.dictionary(noisy.shape()).unwrap();
    for iterations in [3, 30, 300, 3000] {
        assert_eq!(
            counted(Mode::Reverse, iterations).gradient(&tv, &noisy, &clean).unwrap().report.amplification(),
            None
        );
    }
}

#[test]
fn a_step_past_the_stable_limit_has_diverged() {
    let (noisy, clean) = pairs(SignalKind::Steps, 64, 2, 0.5, 0);
    // For this dictionary, ‖DᵀD‖₂ is just under 4.
    let tv = Prior::Tv.dictionary(noisy.shape()).unwrap();
    for (step, momentum, diverges) in [(0.3, true, false), (0.34, true, true), (0.45, false, false), (0.5, false, true)]
    {
        let solver = Fista::new().stop(Stop::Count(100)).step(step).momentum(momentum);
        let status = Differentiator::from(&solver).gradient(&tv, &noisy, &clean).unwrap().solution.summary().status;
        assert_eq!(status == Status::Diverged, diverges, "{step}");
    }
    let exact = |solver: Fista| Differentiator::from(&solver).gradient(&tv, &noisy, &clean).unwrap().weights;
    assert_close(exact(Fista::new().step(0.5)).as_slice(), exact(Fista::new()).as_slice(), 1e-10);
}

#[test]
fn products_are_counted_as_each_mode_is_defined() {
    let (noisy, clean) = pairs(SignalKind::Steps, 8, 3, 0.5, 0);
    let dictionary = Dictionary::dense(random_matrix(8, 5, 0.3, 0)).unwrap();
    let products =
        |differentiator: Differentiator| differentiator.gradient(&dictionary, &noisy, &clean).unwrap().report.products;
    let per_iteration = |by: &dyn Fn(usize) -> Differentiator| (products(by(30)) - products(by(20))) / (3 * 10);
    for (mode, expected) in
        [(Mode::Reverse, 6), (Mode::Piggyback, 4), (Mode::Forward, 2 + 2 * 40), (Mode::FiniteDifference, 2 + 4 * 40)]
    {
        assert_eq!(per_iteration(&|iterations| counted(mode, iterations)), expected, "{mode}");
    }
    assert_eq!(per_iteration(&|iterations| counted(Mode::Reverse, iterations).truncate(5)), 2);
    let generic = Fista::new().stop(Stop::Count(20)).engine(Engine::Generic);
    assert_eq!(products(Differentiator::from(&generic)), products(counted(Mode::Reverse, 20)));
}

#[test]
fn the_command_has_a_hessian_product_and_refuses_what_it_cannot_honour() {
    // ŵ = (y₁ − d₁, y₂ − d₂) while the jump survives, so the loss has the Hessian I.
    let (folder, line) = (Folder::new(), "gradient --dictionary d.csv --noisy y.csv --clean w.csv");
    folder
        .write("d.csv", "-1\n1\n")
        .write("y.csv", "1.5,5\n2.5,9\n")
        .write("w.csv", "1.5,4\n2,8\n")
        .write("v.csv", "3\n-2\n");
    for options in ["", "--iterations 20", "--iterations 20 --momentum no --truncate 3"] {
        assert_eq!(numbers(&folder.run(&format!("{line} --hessian-direction v.csv {options}"))), [3.0, -2.0]);
    }
    folder.fail(&format!("{line} --hessian-direction y.csv"), 1, &["y.csv", "2 × 1"]);
    folder.fail(&format!("{line} --mode smoothed --epsilon 1e-14"), 1, &["epsilon", "rounding"]);
    folder.fail(&format!("{line} --truncate 0"), 1, &["truncation", "1 or more"]);
    folder.fail(&format!("{line} --momentum maybe"), 2, &["yes or no"]);
    assert!(
        folder
            .messages(&format!("{line} --iterations 5 --ridge 1"))
            .contains("the ridge has no effect in reverse mode")
    );
}
