//! Concave penalties: the rounds against sequences of convex problems, and their gradients across modes.

use cosparse::*;
use proptest::prelude::*;
use serde_json::json;

use crate::common::{assert_close, gaussian, mapped, pairs, seeded};

fn scattered(count: usize, seed: u64) -> Vec<f64> {
    gaussian(Shape::series(count), 1, 0.6, seed).into_values()
}

/// Filters whose penalty has a channel each, two layers and a blur, as a model file holds them.
pub fn filters_with_a_network(taps: Shape, boundary: Boundary, blur: Shape) -> Dictionary {
    let mut weights = Matrix::from_vec(taps.size(), 2, scattered(2 * taps.size(), 1)) * 0.2;
    (weights[0], weights[1]) = (weights[0] + 0.7, weights[1] - 0.7);
    let mut stored = serde_json::to_value(Dictionary::convolution(weights, taps, boundary).unwrap()).unwrap();
    let parameters = Vec::from_iter(scattered(4 + 4 * (blur.size() + 3), 2).iter().map(|value| 0.15 + 0.3 * value));
    stored["concave"] =
        json!({"channels": 2, "layers": 2, "blur": blur, "unit": 0.8, "rounds": 3, "parameters": parameters});
    serde_json::from_value(stored).unwrap()
}

fn reshaped(shape: Shape, count: usize) -> (Signals, Signals) {
    let (noisy, clean) = pairs(SignalKind::Steps, shape.size(), count, 1.0, 3);
    (Signals::new(shape, noisy.into_values()).unwrap(), Signals::new(shape, clean.into_values()).unwrap())
}

fn problems() -> Vec<(&'static str, Problem, Shape)> {
    let (series, image, colour) = (Shape::series(12), Shape::image(4, 5), Shape::colour(3, 4));
    let concave = || Concave::new(1.5).unwrap();
    let tv = Prior::CircularTv.dictionary(series).unwrap().to_matrix(series).unwrap();
    let dense = Dictionary::dense(tv.columns(0, 10) * 2.0 + Matrix::from_vec(12, 10, scattered(120, 0)) * 0.2).unwrap();
    let edges = (0..11).map(|node| [node / 2, node + 1]).collect();
    let graph =
        Dictionary::graph(12, edges, &Vec::from_iter(scattered(11, 3).iter().map(|value| value + 2.0))).unwrap();
    let weights = Signals::series((0..12).map(|at| [1.0, 0.5, 2.0, 0.3][at % 4]).collect()).unwrap();
    let on_series = filters_with_a_network(Shape::series(3), Boundary::Open, Shape::series(3));
    vec![
        ("dense", Problem::new(dense).concave(concave()), series),
        ("graph", Problem::new(graph).concave(concave()), series),
        ("filters", Problem::new(on_series.clone()), series),
        ("weights", Problem::new(on_series).measurement(Weighted::new(Identity, weights).unwrap()), series),
        ("wrapped", Problem::new(filters_with_a_network(Shape::series(3), Boundary::Wrap, Shape::series(5))), series),
        (
            "image",
            Problem::new(filters_with_a_network(Shape::image(2, 2), Boundary::Mirror, Shape::image(3, 3))),
            image,
        ),
        (
            "colour",
            Problem::new(filters_with_a_network(Shape::colour(2, 2), Boundary::Mirror, Shape::image(3, 1))),
            colour,
        ),
        ("groups", Prior::IsotropicTv.problem(image).unwrap().concave(concave()), image),
    ]
}

#[test]
fn every_mode_agrees_through_the_rounds() {
    for (name, problem, shape) in problems() {
        let (noisy, clean) = reshaped(shape, 3);
        let check = GradientCheck::new().solver(Fista::new().stop(Stop::Count(25)));
        for pair in problem.check_gradient(&check, &noisy, &clean).unwrap() {
            let may_differ = pair.reference == "implicit" && pair.verdict != Verdict::Disagree;
            assert!(pair.verdict == Verdict::Agree || may_differ, "{name}: {pair:?}");
        }
        let gradient = problem.gradient(&Differentiator::new(Mode::Reverse), &noisy, &clean).unwrap();
        assert!(gradient.parameters.iter().filter(|slope| slope.abs() > 1e-9).count() >= 4, "{name}");
    }
}

#[test]
fn the_gradient_in_the_signals_and_in_lambda_is_that_of_differences() {
    for (name, problem, shape) in problems() {
        let ((noisy, _), solver) = (reshaped(shape, 2), Fista::new().stop(Stop::Count(25)).step(0.02));
        let [cotangent, change] = [5, 6].map(|seed| gaussian(shape, 2, 1.0, seed));
        let dot = |a: &Signals, b: &Signals| a.values().iter().zip(b.values()).map(|(a, b)| a * b).sum::<f64>();
        let moved = |by: f64| {
            let values = noisy.values().iter().zip(change.values()).map(|(y, change)| y + by * change);
            dot(
                &problem.iterate(&solver, &Signals::new(shape, values.collect()).unwrap()).unwrap().denoised,
                &cotangent,
            )
        };
        let stronger =
            |by: f64| dot(&problem.scaled(1.0 + by).unwrap().iterate(&solver, &noisy).unwrap().denoised, &cotangent);
        let along = |direction| {
            dot(&problem.directional_derivative(&solver, &noisy, &direction).unwrap().derivative, &cotangent)
        };
        let reverse = Differentiator::new(Mode::Reverse).solver(solver.clone());
        let back = dot(&problem.pullback(&reverse, &noisy, &cotangent).unwrap().noisy, &change);
        let found = [back, along(Direction::new().noisy(change.clone())), along(Direction::new().lambda(1.0))];
        let [in_signals, in_lambda] =
            [moved(1e-7) - moved(-1e-7), stronger(1e-7) - stronger(-1e-7)].map(|rise| rise / 2e-7);
        println!("{name}");
        assert_close(&found, &[in_signals, in_signals, in_lambda], 1e-6);
    }
}

#[test]
fn a_short_tape_a_stop_for_each_signal_and_f32_give_the_same_gradient() {
    for (name, problem, shape) in problems() {
        let (noisy, clean) = reshaped(shape, 11);
        let by = |mode, solver: Fista, budget| {
            let found = problem
                .gradient(&Differentiator::new(mode).solver(solver).tape_budget(budget), &noisy, &clean)
                .unwrap();
            [found.weights.as_slice(), &found.parameters].concat()
        };
        let (counted, until_gap) =
            (Fista::new().stop(Stop::Count(30)), Fista::new().stop(Stop::Gap { tolerance: 1e-3, limit: 200 }));
        let whole = by(Mode::Reverse, counted.clone(), 1 << 30);
        assert_eq!(by(Mode::Reverse, counted.clone(), 1), whole, "{name}");
        assert_close(&by(Mode::Reverse, counted.precision(Precision::F32), 1 << 30), &whole, 1e-3);
        assert_close(&by(Mode::Reverse, until_gap.clone(), 1), &by(Mode::Forward, until_gap, 1), 1e-9);
    }
}

#[test]
fn the_modes_that_cannot_follow_rounds_say_so() {
    let (_, problem, shape) = problems().remove(0);
    let (noisy, clean) = reshaped(shape, 1);
    let by_differences = Differentiator::new(Mode::FiniteDifference).solver(Fista::new().stop(Stop::PAPER));
    for differentiator in [Differentiator::new(Mode::Smoothed), Differentiator::new(Mode::Relaxed), by_differences] {
        assert_eq!(problem.gradient(&differentiator, &noisy, &clean).unwrap_err().kind(), ErrorKind::Unsupported);
    }
}

/// The slope that the manual gives for `Concave::new`.
fn slope(response: f64, threshold: f64) -> f64 {
    let halfway = (1.0 - 0.5_f64.sqrt()).asin().tan();
    (1.0 - (halfway * response.abs() / threshold).atan().sin()).powi(2)
}

/// Each round's estimate, from convex problems that are solved by the generic iteration.
fn by_hand(d: &Matrix, noisy: &Signals, weights: &Signals, threshold: f64) -> Vec<Signals> {
    let convex = Problem::new(Dictionary::dense(d.clone()).unwrap())
        .measurement(Weighted::new(Identity, weights.clone()).unwrap());
    let (mut bounds, exact) =
        (vec![0.25; d.ncols()], Fista::new().stop(Stop::Gap { tolerance: 1e-13, limit: 400_000 }));
    let round = |_| {
        let w =
            convex.clone().penalty(L1::with_bounds(bounds.clone()).unwrap()).iterate(&exact, noisy).unwrap().denoised;
        let responses = d.transpose() * Matrix::from_column_slice(d.nrows(), 1, w.values());
        bounds = responses.iter().map(|&response| slope(response, threshold)).collect();
        w
    };
    (0..4).map(round).collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn each_solver_gives_the_rounds_as_done_by_hand(seed in 0..1000_u64, lambda in 0.3..4.0, threshold in 0.3..3.0, weighted: bool) {
        let (noisy, shape) = (pairs(SignalKind::Steps, 14, 1, 0.7, seed).0, Shape::series(14));
        let weights = mapped(&gaussian(shape, 1, 0.5, seed), |value| if weighted { value.exp() } else { 1.0 });
        let filters = Dictionary::convolution(Matrix::from_vec(3, 2, scattered(6, seed)), Shape::series(3), Boundary::Open);
        let priors = [Prior::Tv, Prior::CircularTv, Prior::Trend2].map(|prior| prior.dictionary(shape));
        let dense = Dictionary::dense(Matrix::from_vec(14, 9, scattered(126, seed)));
        for dictionary in priors.into_iter().chain([filters, dense]).map(|dictionary| dictionary.unwrap().scaled(lambda).unwrap()) {
            let expected = by_hand(&dictionary.to_matrix(shape).unwrap(), &noisy, &weights, threshold);
            let mut problem = Problem::new(dictionary);
            if weighted {
                problem = problem.measurement(Weighted::new(Identity, weights.clone()).unwrap());
            }
            for rounds in [4, 2] {
                let problem = problem.clone().concave(Concave::new(threshold).unwrap().with_rounds(rounds).unwrap());
                let found = problem.solve(Denoiser::new().tolerance(1e-12), &noisy).unwrap();
                assert_close(found.denoised.values(), expected[rounds - 1].values(), 2e-5);
                assert!(found.summary().relative_gap() < 1e-9);
            }
        }
    }

    #[test]
    fn no_later_round_raises_the_concave_objective(seed in 0..1000_u64, lambda in 0.3..4.0) {
        let noisy = pairs(SignalKind::Steps, 64, 1, 1.0, seed).0;
        let tv = Prior::Tv.dictionary(noisy.shape()).unwrap();
        let penalty = |jump: f64| (0..4000).map(|at| slope(jump * (at as f64 + 0.5) / 4000.0, 1.0)).sum::<f64>() * jump / 4000.0;
        let objective = |rounds: usize| {
            let tv = tv.clone().with_penalty(Concave::new(1.0).unwrap().with_rounds(rounds).unwrap()).unwrap();
            let w = Denoiser::new().denoise(&tv.scaled(lambda).unwrap(), &noisy).unwrap().denoised;
            w.loss(&noisy).unwrap() + lambda * w.values().windows(2).map(|pair| penalty((pair[1] - pair[0]).abs())).sum::<f64>()
        };
        let objectives = Vec::from_iter((1..8).map(objective));
        assert!(objectives.is_sorted_by(|a, b| *b <= a + 1e-4) && objectives[6] < objectives[0], "{objectives:?}");
    }
}

/// They order the atoms differently, and the series is longer than one strip.
#[test]
fn the_banded_solver_the_simd_solver_and_the_definition_see_the_same_neighbours() {
    let filters = filters_with_a_network(Shape::series(3), Boundary::Open, Shape::series(5));
    let (noisy, exact) =
        (reshaped(Shape::series(700), 1).0, Fista::new().stop(Stop::Gap { tolerance: 1e-11, limit: 100_000 }));
    let banded = Denoiser::new().tolerance(1e-10).denoise(&filters, &noisy).unwrap().denoised;
    for engine in [Engine::Vectorised, Engine::Generic] {
        assert_close(
            exact.clone().engine(engine).solve(&filters, &noisy).unwrap().denoised.values(),
            banded.values(),
            1e-5,
        );
    }
}

#[test]
fn a_penalty_is_refused_where_it_does_not_fit() {
    let learned = filters_with_a_network(Shape::series(3), Boundary::Open, Shape::series(3)).penalty().unwrap().clone();
    let (tv, noisy) = (Prior::Tv.dictionary(Shape::series(9)).unwrap(), reshaped(Shape::series(9), 1).0);
    assert!(tv.clone().with_penalty(learned.clone()).is_err());
    assert!(Problem::new(tv).concave(learned.clone()).solve(Denoiser::new(), &noisy).is_err());
    assert!(learned.with_rounds(0).is_err() && [0.0, -1.0, f64::NAN].into_iter().all(|bad| Concave::new(bad).is_err()));
}
