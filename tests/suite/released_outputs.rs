//! Results that no redesign may change: minimisers, gradients, and the errors that the automatic λ and training achieve.
//! `tests/released/outputs.json` holds their values at release f409aeb. Chosen λs and learned weights are free to move.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use cosparse::{
    Boundary, Denoiser, Dictionary, Differentiator, Engine, Fista, Learner, Mode, Model, OperatorKind, Precision,
    Prior, Recipe, Shape, SignalKind, Signals, Stop, TrainingData, choose_lambda, estimate_sigma,
};

use crate::common::{pairs, random_matrix, relative_error};

/// Relative tolerances. Instruction sets round differently, and a solve to a tolerance may end a few iterations apart.
const ROUNDING: f64 = 1e-9;
const SOLVED: f64 = 1e-7;
const SINGLE: f64 = 1e-4;

fn released(name: &str) -> Vec<f64> {
    static VALUES: LazyLock<BTreeMap<String, Vec<f64>>> =
        LazyLock::new(|| serde_json::from_str(include_str!("../released/outputs.json")).unwrap());
    VALUES[name].clone()
}

fn assert_as_released(name: &str, values: &[f64], tolerance: f64) {
    let error = relative_error(values, &released(name));
    assert!(error <= tolerance, "{name} has moved by {error:.1e}");
}

fn steps(shape: Shape, count: usize) -> (Signals, Signals) {
    let (noisy, clean) = pairs(SignalKind::Steps, shape.size(), count, 1.0, 7);
    (Signals::new(shape, noisy.into_values()).unwrap(), Signals::new(shape, clean.into_values()).unwrap())
}

fn operators() -> Vec<(&'static str, Dictionary, Shape)> {
    let filters = |taps: Shape, count, boundary| {
        let mut weights = random_matrix(taps.size(), count, 0.1, 3);
        (weights[0], weights[1]) = (weights[0] + 0.6, weights[1] - 0.6);
        Dictionary::convolution(weights, taps, boundary).unwrap()
    };
    let tree = (1..9).map(|node| [node / 2, node]).collect();
    vec![
        ("dense", Dictionary::dense(random_matrix(9, 7, 0.4, 1)).unwrap(), Shape::series(9)),
        ("wide", Dictionary::dense(random_matrix(5, 11, 0.1, 2)).unwrap(), Shape::series(5)),
        ("open", filters(Shape::series(3), 1, Boundary::Open), Shape::series(14)),
        ("wrap", filters(Shape::series(3), 2, Boundary::Wrap), Shape::series(12)),
        ("mirror", filters(Shape::image(2, 2), 1, Boundary::Mirror), Shape::image(4, 5)),
        ("graph", Dictionary::graph(9, tree, random_matrix(1, 8, 0.7, 4).as_slice()).unwrap(), Shape::series(9)),
    ]
}

const SERIES_PRIORS: [Prior; 4] = [Prior::Tv, Prior::CircularTv, Prior::Trend2, Prior::Trend3];

fn denoised_at(prior: Prior, lambda: f64, noisy: &Signals) -> Signals {
    let dictionary = prior.dictionary(noisy.shape()).unwrap().scaled(lambda).unwrap();
    Denoiser::new().denoise(&dictionary, noisy).unwrap().denoised
}

#[test]
fn the_automatic_lambda_is_about_as_good_as_the_first_releases() {
    let (noisy, clean) = steps(Shape::series(40), 1);
    for prior in SERIES_PRIORS {
        let lambda = choose_lambda(prior, &noisy, estimate_sigma(&noisy)).unwrap();
        let loss = denoised_at(prior, lambda, &noisy).loss(&clean).unwrap();
        let released_loss = Signals::series(released(&format!("{prior}: denoised"))).unwrap().loss(&clean).unwrap();
        assert!(loss <= 1.1 * released_loss, "{prior}: {loss} against {released_loss}");
    }
}

#[test]
fn minimisers_are_those_of_the_first_release() {
    for (name, dictionary, shape) in operators() {
        let (noisy, _) = steps(shape, 2);
        let denoiser = if shape.height > 1 { Denoiser::new().tolerance(1e-13) } else { Denoiser::new() };
        let denoised = denoiser.denoise(&dictionary, &noisy).unwrap().denoised;
        assert_as_released(&format!("{name}: denoised"), denoised.values(), SOLVED);
    }
    let (noisy, _) = steps(Shape::series(40), 1);
    for prior in SERIES_PRIORS {
        let lambda = released(&format!("{prior}: lambda"))[0];
        assert_as_released(&format!("{prior}: denoised"), denoised_at(prior, lambda, &noisy).values(), SOLVED);
    }
    let windowed = Denoiser::new().windows(true).denoise(&operators()[0].1, &noisy).unwrap();
    assert_as_released("dense: windows", windowed.denoised.values(), SOLVED);
    let (image, _) = steps(Shape::image(12, 15), 1);
    let denoised = Denoiser::new().denoise(&Model::for_images().dictionary_for(1.0).unwrap(), &image).unwrap().denoised;
    // An image's default tolerance is loose, so the answer follows the bound that sets the step.
    assert_as_released("image model: denoised", denoised.values(), 2e-3);
}

#[test]
fn gradients_are_those_of_the_first_release() {
    for (name, dictionary, shape) in operators() {
        let (noisy, clean) = steps(shape, 3);
        for &mode in &[Mode::Forward, Mode::Reverse, Mode::Implicit, Mode::Smoothed, Mode::FiniteDifference] {
            let unrolled = !matches!(mode, Mode::Implicit | Mode::Smoothed);
            let solver = if unrolled { Fista::new().stop(Stop::Count(30)) } else { Fista::new() }.step(0.1);
            let check = |variant: &str, solver: Fista, tolerance| {
                let gradient = Differentiator::new(mode).solver(solver).gradient(&dictionary, &noisy, &clean).unwrap();
                assert_as_released(
                    &format!("{name}: {mode}{variant}"),
                    &[gradient.weights.as_slice(), &[gradient.loss]].concat(),
                    tolerance,
                );
            };
            check("", solver.clone(), if matches!(mode, Mode::Forward | Mode::Reverse) { ROUNDING } else { SOLVED });
            if matches!(mode, Mode::Forward | Mode::Reverse) {
                check(", generic", solver.clone().engine(Engine::Generic), ROUNDING);
                check(", f32", solver.precision(Precision::F32), SINGLE);
            }
        }
        let pullback =
            Differentiator::new(Mode::Reverse).solver(Fista::new().step(0.1)).pullback(&dictionary, &noisy, &clean);
        assert_as_released(&format!("{name}: pullback"), pullback.unwrap().noisy.values(), ROUNDING);
    }
}

#[test]
fn a_few_steps_of_training_achieve_the_first_releases_losses() {
    let table = |kind| TrainingData::from_pairs([pairs(kind, 8, 400, 1.0, 5)]).unwrap();
    let images = TrainingData::from_clean([steps(Shape::image(8, 8), 40).1], 1.0).unwrap();
    let runs = [
        ("dense", Learner::new(), table(SignalKind::Steps)),
        (
            "dense, noisy alone",
            Learner::new(),
            TrainingData::from_noisy([pairs(SignalKind::Steps, 8, 400, 1.0, 5).0], 1.0).unwrap(),
        ),
        ("filters", Learner::new().taps(3).atoms(2), table(SignalKind::Steps)),
        ("image filters", Learner::new().taps(2).boundary(Boundary::Wrap), images),
        ("graph", Learner::new().operator(OperatorKind::Graph), table(SignalKind::Graph)),
    ];
    for (name, learner, data) in runs {
        for &recipe in Recipe::ALL {
            let model =
                learner.clone().recipe(recipe).steps(12).iterations(20).precision(Precision::F64).learn(&data).unwrap();
            let (scores, released) = (model.scores(), released(&format!("{name}: {recipe} scores")));
            for (loss, released) in [scores.loss, scores.tv_loss].into_iter().zip(released) {
                assert!(loss <= 1.05 * released, "{name}, {recipe} recipe: {loss} against {released}");
            }
        }
    }
}
