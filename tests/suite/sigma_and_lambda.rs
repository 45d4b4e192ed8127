//! Estimating σ and choosing λ without clean signals.

use cosparse::{Denoiser, Prior, Shape, SignalKind, Signals, choose_lambda, estimate_sigma};

use crate::common::{gaussian, pairs};

/// The loss at the automatic λ, and at the best of a fine grid.
fn losses(prior: Prior, noisy: &Signals, clean: &Signals) -> (f64, f64) {
    let dictionary = prior.dictionary(noisy.shape()).unwrap();
    let loss = |lambda: f64| {
        Denoiser::new().denoise(&dictionary.scaled(lambda).unwrap(), noisy).unwrap().denoised.loss(clean).unwrap()
    };
    let best = (-20..if prior == Prior::Trend2 { 60 } else { 24 })
        .map(|step| loss(0.5 * 1.1_f64.powi(step)))
        .fold(f64::MAX, f64::min);
    (loss(choose_lambda(prior, noisy, 0.5).unwrap()), best)
}

#[test]
fn a_shared_lambda_is_nearly_the_best() {
    for (prior, kind, count) in [
        (Prior::Tv, SignalKind::Steps, 500),
        (Prior::CircularTv, SignalKind::Steps, 500),
        (Prior::Trend2, SignalKind::Ramps, 100),
    ] {
        let (noisy, clean) = pairs(kind, 64, count, 0.5, 1);
        let (automatic, best) = losses(prior, &noisy, &clean);
        assert!(automatic <= 1.03 * best, "{prior}: {automatic} against {best}");
    }
}

#[test]
fn single_signals_lose_little_on_average() {
    let ratio = |seed| {
        let (noisy, clean) = pairs(SignalKind::Steps, 64, 1, 0.5, seed);
        let (automatic, best) = losses(Prior::Tv, &noisy, &clean);
        automatic / best
    };
    let mean = (0..500).map(ratio).sum::<f64>() / 500.0;
    assert!(mean <= 1.15, "{mean}");
}

#[test]
fn sigma_is_estimated_despite_jumps_and_slopes() {
    let samples = [
        pairs(SignalKind::Steps, 400, 20, 0.5, 0).0,
        pairs(SignalKind::Ramps, 64, 200, 0.5, 0).0,
        gaussian(Shape::image(200, 150), 1, 0.5, 0),
    ];
    samples.iter().for_each(|noisy| assert!((estimate_sigma(noisy) - 0.5).abs() < 0.03, "{}", estimate_sigma(noisy)));
}

#[test]
fn a_constant_or_tiny_signal_gets_a_finite_lambda() {
    for (values, &prior) in [vec![3.0; 50], vec![0.0; 50], vec![1.0], vec![1.0, 4.0]]
        .iter()
        .flat_map(|values| Prior::ALL.iter().map(move |prior| (values, prior)))
    {
        let noisy = Signals::series(values.clone()).unwrap();
        assert!(
            [estimate_sigma(&noisy), 1.0].iter().all(|&sigma| choose_lambda(prior, &noisy, sigma).unwrap().is_finite())
        );
    }
}

#[test]
fn one_bright_sample_does_not_collapse_the_lambda() {
    let noisy = pairs(SignalKind::Steps, 1000, 1, 0.3, 0).0.into_values();
    let beside = |brightness: f64| {
        let y = Signals::series([&noisy[..300], &[brightness], &noisy[301..]].concat()).unwrap();
        choose_lambda(Prior::Tv, &y, 0.3).unwrap()
    };
    assert!(beside(100.0) > 0.3);
    assert!([1e5, 1e17, 1e37].map(beside).iter().all(|lambda| (beside(100.0)..10.0).contains(lambda)));
}
