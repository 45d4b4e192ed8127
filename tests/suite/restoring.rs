//! Restoring in the library: each measurement against CVXPY (`tests/reference/restore.py`), and the choices it makes.

use cosparse::{
    Blur, Boundary, Degradation, Denoiser, ErrorKind, FourierMask, Matrix, Measurement, Model, Noise, Prior, Problem,
    Regulariser, Restored, SensingMatrix, Shape, SignalKind, Signals, Status, Strength, Treatment, add_noise, psnr,
};
use proptest::prelude::*;
use serde_json::Value;

use crate::common::{assert_close, gaussian, mapped, matrix_of, pairs, random_matrix, seeded};
use crate::images::{colour_pair, pair};
use crate::reference_solutions::Case;

const TV: Regulariser = Regulariser::Prior(Prior::IsotropicTv);

/// A bent streak, which no flip leaves as it is.
pub fn shake(side: usize) -> Matrix {
    let streak =
        Matrix::from_fn(side, side, |row, column| f64::from(row == column * column / side) * (1 + column) as f64);
    &streak / streak.sum()
}

pub fn blur(kernel: Matrix, boundary: Boundary) -> Degradation {
    Degradation::blur(Blur::new(kernel, boundary).unwrap())
}

pub fn random_mask(shape: Shape, seed: u64) -> Signals {
    mapped(&gaussian(shape, 1, 1.0, seed), |value| f64::from(value > 0.0))
}

/// A third of the frequencies, and all the low ones.
pub fn fourier_mask(shape: Shape) -> Signals {
    let (draws, Shape { height, width, .. }) = (gaussian(shape, 1, 1.0, 1), shape);
    let is_low = |at: usize| (at / width).abs_diff(height / 2).max((at % width).abs_diff(width / 2)) < 5;
    Signals::new(shape, (0..shape.size()).map(|at| f64::from(is_low(at) || draws.values()[at] > 0.45)).collect())
        .unwrap()
}

fn restore(regulariser: &Regulariser, degradation: &Degradation, measured: &Signals, strength: Strength) -> Restored {
    regulariser.restore(Denoiser::new(), degradation, measured, strength, Treatment::new()).unwrap()
}

fn quality(found: &Restored, clean: &Signals) -> f64 {
    psnr(&found.signals, clean, 255.0).unwrap()
}

fn inner(image: &Signals, margin: usize) -> Signals {
    let Shape { height, width, .. } = image.shape();
    let rows = image.values().chunks(width).skip(margin).take(height - 2 * margin);
    Signals::new(
        Shape::image(height - 2 * margin, width - 2 * margin),
        rows.flat_map(|row| &row[margin..width - margin]).copied().collect(),
    )
    .unwrap()
}

#[test]
fn every_measurement_reaches_the_least_objective_by_default() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../reference/restore.json")).unwrap();
    assert_eq!(cases.len(), 36);
    for (number, case) in cases.into_iter().map(Case).enumerate() {
        let sides = case.list::<usize>("shape").unwrap();
        let pages = if sides.len() == 3 { sides[0] } else { 1 };
        let grid = |key: &str| {
            let rows = case.rows(key);
            Signals::new(Shape::image(rows.count() / pages, rows.length()), rows.into_values()).unwrap()
        };
        let mut degradation = match ["kernel", "fourier", "matrix"].map(|key| case.0.get(key).is_some()) {
            [true, ..] => blur(matrix_of(&case.rows("kernel")), case.0["boundary"].as_str().unwrap().parse().unwrap()),
            [_, true, _] => Degradation::fourier(FourierMask::new(&grid("fourier")).unwrap()),
            [.., true] => Degradation::matrix(
                SensingMatrix::new(matrix_of(&case.rows("matrix")), Shape::image(sides[0], sides[1])).unwrap(),
            ),
            _ => Degradation::none(),
        };
        if case.0.get("known").is_some() {
            degradation = degradation.weights(grid("known")).unwrap();
        }
        let range = case.list("range").unwrap_or(vec![f64::NEG_INFINITY, f64::INFINITY]);
        let (prior, least): (Prior, f64) =
            (case.0["prior"].as_str().unwrap().parse().unwrap(), case.number("objective"));
        let treatment = Treatment::new().range(range[0], range[1]).volume(pages > 1);
        let found = Regulariser::Prior(prior).restore(
            Denoiser::new(),
            &degradation,
            &grid("measured"),
            Strength::new().lambda(0.2),
            treatment,
        );
        let Restored { signals, reports, .. } = found.unwrap();
        let excess = reports[0].objective - least;
        assert_eq!(reports[0].status, Status::Converged, "case {number}");
        assert!(excess.abs() <= 1e-5 * least && excess <= reports[0].gap + 1e-7 * least, "case {number}: {excess:e}");
        assert!(signals.values().iter().all(|value| (range[0]..=range[1]).contains(value)));

        // The definition ends at the same place.
        if pages == 1 && case.0.get("range").is_none() {
            let problem =
                prior.problem(Shape::image(sides[0], sides[1])).unwrap().scaled(0.2).unwrap().measurement(degradation);
            let defined =
                problem.solve(Denoiser::new().tolerance(1e-5), &grid("measured")).unwrap().summary().objective;
            assert_close(&[defined], &[least], 1e-5);
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn each_measurement_has_its_adjoint(height in 2..15_usize, width in 2..15_usize, rows in 1..9_usize, columns in 1..9_usize, seed: u64) {
        let (shape, kernel) = (Shape::image(height, width), random_matrix(rows, columns, 1.0, seed));
        let mask = mapped(&random_mask(shape, seed), |known| known + f64::from(height * width < 30));
        let cases = [
            (blur(kernel.clone(), Boundary::Open), Shape::image(height + rows, width + columns)),
            (blur(kernel.clone(), Boundary::Mirror), Shape::colour(height, width)),
            (blur(kernel, Boundary::Wrap), shape),
            (blur(random_matrix(1, rows * columns, 1.0, seed), Boundary::Mirror), Shape::series(width)),
            (Degradation::fourier(FourierMask::new(&mask).unwrap()), shape),
            (Degradation::matrix(SensingMatrix::new(random_matrix(rows, shape.size(), 1.0, seed), shape).unwrap()), shape),
        ];
        for (degradation, shape) in cases {
            let signal = gaussian(shape, 1, 1.0, seed ^ 1);
            let (there, mut back) = (degradation.measure(&signal).unwrap(), vec![0.0; shape.size()]);
            let other = gaussian(there.shape(), 1, 1.0, seed ^ 2);
            degradation.adjoint(shape, other.values(), &mut back);
            prop_assert!((dot(there.values(), other.values()) - dot(signal.values(), &back)).abs() < 1e-10);
        }
    }
}

#[test]
fn the_borders_of_a_photograph_do_not_ring() {
    let (scene, model) = (pair(78, 90).1, Regulariser::Model(Model::for_grey_images()));
    let (frame, photograph) =
        (inner(&scene, 5), add_noise(&blur(shake(11), Boundary::Open).measure(&scene).unwrap(), 2.0, 0).unwrap());
    let [open, wrap] = [Boundary::Open, Boundary::Wrap]
        .map(|boundary| restore(&model, &blur(shake(11), boundary), &photograph, Strength::new()));
    let within = psnr(&inner(&open.signals, 8), &inner(&frame, 8), 255.0).unwrap();
    assert!(quality(&open, &frame) > 35.0_f64.max(within - 3.0), "{} and {within}", quality(&open, &frame));
    assert!(quality(&wrap, &frame) < 25.0);
}

#[test]
fn sigma_and_lambda_are_chosen_well() {
    let (clean, sigma) = (pair(64, 72).1, 6.0);
    let degradations = [
        blur(shake(7), Boundary::Wrap),
        Degradation::none().weights(random_mask(clean.shape(), 0)).unwrap(),
        Degradation::fourier(FourierMask::new(&fourier_mask(clean.shape())).unwrap()),
    ];
    for degradation in degradations {
        let measured = add_noise(&degradation.measure(&clean).unwrap(), sigma, 3).unwrap();
        let automatic = restore(&TV, &degradation, &measured, Strength::new());
        let Strength { lambda: Some(lambda), sigma: Some(found), .. } = automatic.strengths[0] else {
            panic!("both are needed")
        };
        let at = |factor: f64| {
            quality(&restore(&TV, &degradation, &measured, Strength::new().lambda(factor * lambda)), &clean)
        };
        assert!((found / sigma - 1.0).abs() < 0.15, "σ = {found}");
        assert_eq!(at(1.0), quality(&automatic, &clean));
        assert!([0.25, 4.0].map(at).iter().all(|&other| other < at(1.0) + 0.3), "{:?}", [0.25, 1.0, 4.0].map(at));
    }
}

#[test]
fn withheld_frequencies_choose_the_threshold_that_suits_the_image() {
    let model = Regulariser::Model(Model::for_grey_images());
    let (smooth, grain) = (pair(56, 64).1, gaussian(Shape::image(56, 64), 1, 12.0, 2));
    let rough = smooth.values().iter().zip(grain.values()).map(|(level, grain)| level + grain).collect();
    let degradation = Degradation::fourier(FourierMask::new(&fourier_mask(smooth.shape())).unwrap());
    let [for_rough, for_smooth] = [Signals::new(smooth.shape(), rough).unwrap(), smooth].map(|clean| {
        let measured = degradation.measure(&clean).unwrap();
        let automatic = restore(&model, &degradation, &measured, Strength::new());
        let threshold = automatic.strengths[0].threshold.unwrap();
        let at = |threshold: f64| {
            quality(&restore(&model, &degradation, &measured, Strength::new().threshold(threshold)), &clean)
        };
        assert_eq!(at(threshold), quality(&automatic, &clean));
        // Without a search it would be 100.
        (threshold, at(threshold) - at(100.0))
    });
    assert!(for_rough.0 > 2.0 * for_smooth.0 && for_rough.1 > -0.1 && for_smooth.1 > 1.0);
}

#[test]
fn few_measurements_recover_steps_and_show_their_noise() {
    let clean = pairs(SignalKind::Steps, 100, 6, 1.0, 4).1;
    let sensing = Degradation::matrix(SensingMatrix::new(random_matrix(60, 100, 0.1, 9), clean.shape()).unwrap());
    let exact = sensing.measure(&clean).unwrap();
    assert_close(restore(&TV, &sensing, &exact, Strength::new()).signals.values(), clean.values(), 5e-3);
    let noisy = restore(&TV, &sensing, &add_noise(&exact, 0.1, 0).unwrap(), Strength::new());
    assert!((0.075..0.13).contains(&noisy.strengths[0].sigma.unwrap()), "{:?}", noisy.strengths);
    assert!(noisy.signals.loss(&clean).unwrap() < 0.5);
}

#[test]
fn the_answer_scales_with_the_data_and_with_the_kernel() {
    let (clean, model) = (pair(40, 44).1, Regulariser::Model(Model::for_grey_images()));
    let measured = add_noise(&blur(shake(5), Boundary::Wrap).measure(&clean).unwrap(), 3.0, 0).unwrap();
    let at = |unit: f64, gain: f64| {
        let found = restore(
            &model,
            &blur(shake(5) * gain, Boundary::Wrap),
            &mapped(&measured, |y| y * unit * gain),
            Strength::new(),
        );
        mapped(&found.signals, |w| w / unit).into_values()
    };
    for (unit, gain) in [(1e-20, 1.0), (1e20, 1.0), (1.0, 500.0)] {
        assert_close(&at(unit, gain), &at(1.0, 1.0), 2e-3);
    }
}

#[test]
fn what_a_mask_hides_plays_no_part() {
    let (noisy, _) = pair(30, 34);
    let (mask, shape) = (random_mask(noisy.shape(), 2), noisy.shape());
    let masked = blur(shake(3), Boundary::Open).weights(mask.clone()).unwrap();
    let spoiled = noisy.values().iter().zip(mask.values()).map(|(y, known)| if *known > 0.0 { *y } else { 1e30 });
    let [plain, other] = [noisy.clone(), Signals::new(shape, spoiled.collect()).unwrap()]
        .map(|y| restore(&TV, &masked, &y, Strength::new().lambda(5.0)));
    assert_eq!(plain.signals, other.signals);
}

#[test]
fn tiles_agree_with_a_whole_solve_also_where_the_blur_wraps() {
    let (clean, degradation) = (pair(150, 3600).1, blur(shake(5), Boundary::Wrap));
    let measured = add_noise(&degradation.measure(&clean).unwrap(), 3.0, 0).unwrap();
    let (denoiser, tv) = (Denoiser::new().iterations(60), Regulariser::Prior(Prior::Tv));
    let tiled = tv.restore(denoiser, &degradation, &measured, Strength::new().lambda(1.0), Treatment::new()).unwrap();
    let whole = Problem::new(Prior::Tv.dictionary(clean.shape()).unwrap()).measurement(degradation);
    let whole = whole.solve(Denoiser::new().tolerance(0.3), &measured).unwrap();
    assert!(
        tiled.reports[0].objective > 1.03 * whole.summary().objective,
        "the image must be large enough to be tiled"
    );
    assert!(psnr(&tiled.signals, &whole.denoised, 255.0).unwrap() > 48.0);
    assert_close(tiled.signals.values(), whole.denoised.values(), 12.0 / 255.0);
}

#[test]
fn colour_is_restored_whole_or_plane_by_plane() {
    let (clean, degradation) = (colour_pair(40, 64, 1.0).1, blur(shake(5), Boundary::Mirror));
    let measured = add_noise(&degradation.measure(&clean).unwrap(), 3.0, 0).unwrap();
    for (regulariser, strengths) in [(Regulariser::Model(Model::for_colour_images()), 1), (TV, 3)] {
        let found = restore(&regulariser, &degradation, &measured, Strength::new());
        assert_eq!(found.strengths.len(), strengths);
        assert!(quality(&found, &clean) > psnr(&measured, &clean, 255.0).unwrap() + 10.0);
    }
}

#[test]
fn the_thread_count_changes_no_bit() {
    let (measured, degradation) = (pair(100, 110).0, blur(shake(7), Boundary::Open));
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| restore(&TV, &degradation, &measured, Strength::new()).signals)
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn flat_tiny_and_unpenalised_signals_come_back() {
    let identity = || blur(Matrix::from_element(1, 1, 1.0), Boundary::Open);
    for regulariser in [TV, Regulariser::Model(Model::for_grey_images())] {
        for level in [0.0, 7.0] {
            let flat = Signals::new(Shape::image(6, 5), vec![level; 30]).unwrap();
            let found = restore(&regulariser, &blur(shake(5), Boundary::Open), &flat, Strength::new());
            assert!(
                found.signals.values().iter().all(|value| (value - level).abs() < 1e-6)
                    && !found.reports[0].status.fell_short()
            );
        }
        let noisy = pair(12, 9).0;
        assert_close(
            restore(&regulariser, &identity(), &noisy, Strength::new().lambda(0.0)).signals.values(),
            noisy.values(),
            1e-6,
        );
    }
    assert_close(
        restore(&TV, &identity(), &Signals::series(vec![3.0]).unwrap(), Strength::new()).signals.values(),
        &[3.0],
        1e-9,
    );
}

#[test]
fn what_does_not_go_together_is_refused() {
    let (image, series) = (pair(8, 8).0, Signals::series(vec![1.0; 8]).unwrap());
    let kind = |regulariser: &Regulariser, degradation: &Degradation, measured: &Signals, treatment: Treatment| {
        regulariser.restore(Denoiser::new(), degradation, measured, Strength::new(), treatment).unwrap_err().kind()
    };
    let (model, usual, none) = (Regulariser::Model(Model::for_grey_images()), Treatment::new(), Degradation::none());
    let sensing = Degradation::matrix(SensingMatrix::new(random_matrix(8, 9, 1.0, 0), Shape::series(9)).unwrap());
    assert_eq!(kind(&TV, &blur(shake(3), Boundary::Open), &series, usual), ErrorKind::Invalid);
    assert_eq!(kind(&TV, &sensing, &image, usual), ErrorKind::Invalid);
    assert_eq!(kind(&model, &sensing, &series, usual), ErrorKind::Invalid);
    assert_eq!(kind(&TV, &none.clone().weights(series.clone()).unwrap(), &image, usual), ErrorKind::Invalid);
    assert_eq!(kind(&TV, &none, &image, usual.range(1.0, 0.0)), ErrorKind::Invalid);
    assert_eq!(kind(&TV, &sensing, &series, usual.noise(Noise::Poisson)), ErrorKind::Unsupported);
    assert_eq!(kind(&model, &none, &image, usual.volume(true)), ErrorKind::Unsupported);
    assert!(Blur::new(Matrix::zeros(3, 3), Boundary::Open).is_err());
    assert!(FourierMask::new(&mapped(&image, |_| 0.0)).is_err());
}

#[test]
fn an_offset_changes_neither_lambda_nor_the_answer() {
    let (clean, degradation) = (pair(30, 36).1, blur(shake(5), Boundary::Mirror));
    let measured = add_noise(&degradation.measure(&clean).unwrap(), 3.0, 0).unwrap();
    let [near, far] = [1e3, 1e7].map(|offset| {
        let found = restore(&TV, &degradation, &mapped(&measured, |value| value + offset), Strength::new());
        assert!(found.reports[0].relative_gap() < 0.02);
        mapped(&found.signals, |value| value - offset)
    });
    assert_close(far.values(), near.values(), 1e-3);
    assert!(near.loss(&clean).unwrap() < 0.1 * measured.loss(&clean).unwrap());
}

#[test]
fn a_colour_plane_that_is_all_gaps_is_not_invented() {
    let shape = Shape::colour(8, 8);
    let known = Signals::new(shape, (0..shape.size()).map(|index| f64::from(index / 64 != 1)).collect()).unwrap();
    let (masked, noisy) = (Degradation::none().weights(known).unwrap(), gaussian(shape, 1, 1.0, 0));
    let found =
        Regulariser::Prior(Prior::Tv).restore(Denoiser::new(), &masked, &noisy, Strength::new(), Treatment::new());
    assert!(found.unwrap_err().to_string().contains("all gaps"));
}
