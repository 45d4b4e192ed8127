//! No result claims more than was reached.

use cosparse::{
    Denoiser, Dictionary, Differentiator, Fista, Learner, Matrix, Mode, Model, Precision, Prior, Shape, SignalKind,
    Signals, Status, Stop, TrainingData,
};

use crate::common::{assert_close, gaussian, mapped, matrix_of, pairs, random_matrix};

fn scene(sigma: f64) -> Vec<f64> {
    let noise = gaussian(Shape::image(40, 40), 1, sigma, 0).into_values();
    (0..1600).map(|at| f64::from(u8::from(at % 40 > at / 40)) + noise[at]).collect()
}

fn image(values: Vec<f64>) -> Signals {
    Signals::new(Shape::image(40, 40), values).unwrap()
}

fn image_tv(lambda: f64) -> Dictionary {
    Prior::Tv.dictionary(Shape::image(2, 2)).unwrap().scaled(lambda).unwrap()
}

#[test]
fn one_bright_pixel_does_not_loosen_the_stop_for_the_rest() {
    for dictionary in [image_tv(0.05), Model::for_images().dictionary_for(0.05).unwrap()] {
        let with_pixel = |brightness: f64, denoiser: Denoiser| {
            let mut values = scene(0.05);
            values[820] = brightness;
            let solution = denoiser.denoise(&dictionary, &image(values)).unwrap();
            assert_eq!(solution.summary().status, Status::Converged);
            solution.denoised.into_values()
        };
        // Past some brightness, the pixel's pull on the others no longer grows.
        let exact = with_pixel(1e3, Denoiser::new().tolerance(2e-5));
        for brightness in [1e3, 1e5, 1e9] {
            let found = with_pixel(brightness, Denoiser::new());
            let mut errors: Vec<f64> = found.iter().zip(&exact).map(|(a, b)| (a - b).abs()).collect();
            errors.sort_by(f64::total_cmp);
            assert!(errors[800] < 1e-3, "median error {} beside {brightness}", errors[800]);
        }
    }
}

#[test]
fn the_gap_of_an_f32_solve_is_true() {
    let (tv, noisy) = (image_tv(0.05), image(scene(0.05)));
    let exact = Denoiser::new().tolerance(1e-10).denoise(&tv, &noisy).unwrap().denoised;
    let (noisy, exact) = (mapped(&noisy, |value| value + 1e6), mapped(&exact, |value| value + 1e6));
    let stop = Stop::Gap { tolerance: 1e-4, limit: 100_000 };
    let single = Fista::new().stop(stop).precision(Precision::F32).solve(&tv, &noisy).unwrap();
    let error = single.denoised.loss(&exact).unwrap();
    assert!(error > 1e-2 && error <= single.summary().gap);
    assert_eq!(single.summary().status, Status::Stalled);
    let chosen = Denoiser::new().denoise(&tv, &noisy).unwrap();
    assert!(chosen.summary().relative_gap() <= 1e-4 && chosen.denoised.loss(&exact).unwrap() <= chosen.summary().gap);
}

#[test]
fn a_huge_lambda_flattens_an_image() {
    let noisy = image(scene(0.05));
    let mean = noisy.values().iter().sum::<f64>() / 1600.0;
    for lambda in [1e9, 1e60] {
        let solution = Denoiser::new().denoise(&image_tv(lambda), &noisy).unwrap();
        assert_close(solution.denoised.values(), &[mean; 1600], 1e-12);
        assert!(solution.summary().status == Status::Converged && solution.summary().relative_gap() < 1e-12);
    }
}

#[test]
fn the_scale_of_the_data_plays_no_part() {
    let (noisy, clean) = pairs(SignalKind::Steps, 9, 3, 1.0, 0);
    let (dense, picture) = (Dictionary::dense(random_matrix(9, 7, 0.4, 1)).unwrap(), image(scene(0.05)));
    let results = |scale: f64| {
        let [noisy, clean, picture] = [&noisy, &clean, &picture].map(|signals| mapped(signals, |value| value * scale));
        let (dense, mut results) = (dense.scaled(scale).unwrap(), Vec::new());
        for (dictionary, noisy) in [(&dense, &noisy), (&image_tv(0.05 * scale), &picture)] {
            let solution = Denoiser::new().denoise(dictionary, noisy).unwrap();
            results.push(matrix_of(&solution.denoised) / scale);
        }
        for (&mode, &precision) in
            Mode::ALL.iter().zip([Precision::F32, Precision::F32].iter().chain(&[Precision::F64; 5]))
        {
            let step = Fista::new().step_for(&dense, &noisy).unwrap();
            let differentiator = Differentiator::new(mode).solver(Fista::new().precision(precision).step(step));
            let differentiator = differentiator.epsilon(1e-3 * scale * scale);
            results.push(differentiator.gradient(&dense, &noisy, &clean).unwrap().weights / scale);
        }
        results
    };
    for scale in [1e-60, 1e60] {
        results(scale).iter().zip(results(1.0)).for_each(|(a, b)| assert_close(a.as_slice(), b.as_slice(), 1e-3));
    }
}

#[test]
fn a_long_trend_converges_at_any_lambda_and_tends_to_the_parabola() {
    const LENGTH: usize = 20_000;
    let [bends, noise] =
        [(1e-3, 1), (1.0, 2)].map(|(sigma, seed)| gaussian(Shape::series(LENGTH), 1, sigma, seed).into_values());
    let (mut slope, mut level) = (0.0, 0.0);
    let walk = bends.iter().zip(noise).map(|(bend, noise)| {
        (slope, level) = (slope + bend, level + slope);
        level + noise
    });
    let y = Signals::series(walk.collect()).unwrap();
    let basis = Matrix::from_fn(LENGTH, 3, |at, power| (at as f64 / 1e4 - 1.0).powi(power as i32)).qr().q();
    let parabola = Signals::series((&basis * basis.tr_mul(&matrix_of(&y).transpose())).data.into()).unwrap();
    let mut distances = Vec::new();
    for lambda in [1e7, 1e9, 1e11, 1e14, 1e60] {
        let trend = Prior::Trend3.dictionary(y.shape()).unwrap().scaled(lambda).unwrap();
        let solution = Denoiser::new().denoise(&trend, &y).unwrap();
        assert_eq!(solution.summary().status, Status::Converged, "at {lambda:e}");
        assert!(lambda > 1e9 || solution.summary().relative_gap() < 1e-4);
        distances.push(solution.denoised.loss(&parabola).unwrap() / y.loss(&parabola).unwrap());
    }
    assert!(distances[..4].is_sorted_by(|a, b| a > b) && distances[3].max(distances[4]) < 1e-10, "{distances:?}");
}

#[test]
fn the_scale_of_the_data_plays_no_part_in_learning() {
    let clean = pairs(SignalKind::Steps, 8, 600, 0.5, 0).1;
    let scores = |scale: f64| {
        let data = TrainingData::from_clean([mapped(&clean, |value| value * scale)], 0.5 * scale).unwrap();
        let scores = Learner::new().steps(60).learn(&data).unwrap().scores();
        [scores.loss, scores.tv_loss, scores.zero_loss].map(|loss| loss / (scale * scale))
    };
    for scale in [1e-60, 1e60] {
        assert_close(&scores(scale), &scores(1.0), 0.02);
    }
}

#[test]
fn large_or_many_jumps_do_not_loosen_the_stop_for_the_rest() {
    let dictionary = Model::for_images().dictionary_for(0.05).unwrap();
    // The first columns stand apart, and the last ten are compared.
    let beside = |columns: usize, level: f64, denoiser: Denoiser| {
        let mut values = scene(0.05);
        values.chunks_mut(40).for_each(|row| row[..columns].fill(level));
        let denoised = denoiser.iteration_limit(2000).denoise(&dictionary, &image(values)).unwrap().denoised;
        denoised.values().chunks(40).flat_map(|row| row[30..].to_vec()).collect::<Vec<_>>()
    };
    for (columns, level) in [(4, 1e15), (4, 3e38), (20, 1e3), (24, 3e38)] {
        let (exact, found) =
            (beside(columns, 100.0, Denoiser::new().tolerance(1e-4)), beside(columns, level, Denoiser::new()));
        let mut errors: Vec<f64> = found.iter().zip(&exact).map(|(a, b)| (a - b).abs()).collect();
        errors.sort_by(f64::total_cmp);
        assert!(errors[200] < 3e-3, "median error {} beside {columns} columns of {level}", errors[200]);
    }
}

#[test]
fn smoothed_mode_is_right_or_says_so_when_epsilon_is_lost_in_rounding() {
    let ((noisy, clean), dense) = (pairs(SignalKind::Steps, 9, 3, 1.0, 0), random_matrix(9, 7, 2.0, 1));
    let gradient = |mode: Mode, scale: f64| {
        let [noisy, clean] = [&noisy, &clean].map(|signals| mapped(signals, |value| value * scale));
        let found =
            Differentiator::new(mode).gradient(&Dictionary::dense(&dense * scale).unwrap(), &noisy, &clean).unwrap();
        assert_eq!(found.solution.summary().status, Status::Converged);
        found.weights / scale
    };
    for scale in [1e6, 1e9, 1e60] {
        assert_close(gradient(Mode::Smoothed, scale).as_slice(), gradient(Mode::Implicit, 1.0).as_slice(), 1e-4);
    }
    let (tv, offset) = (Prior::Tv.dictionary(noisy.shape()).unwrap(), mapped(&noisy, |value| value + 1e13));
    let lost = Differentiator::new(Mode::Smoothed).gradient(&tv.scaled(3.0).unwrap(), &offset, &offset).unwrap();
    assert!(lost.solution.summary().status.fell_short());
}

#[test]
fn direct_total_variation_is_certified_beside_an_extreme_value() {
    let mut y = pairs(SignalKind::Steps, 200, 1, 0.3, 0).0.into_values();
    y[50] = 1e37;
    let y = Signals::series(y).unwrap();
    let solution = Denoiser::new().denoise(&Prior::Tv.dictionary(y.shape()).unwrap(), &y).unwrap();
    assert!(solution.summary().gap < 3.0, "{:?}", solution.summary());
}

#[test]
fn newtons_method_converges_where_strong_atoms_leave_nothing_of_the_signals() {
    let dictionary = Dictionary::dense(random_matrix(24, 40, 10.0, 1)).unwrap();
    let [noisy, clean] = [2, 3].map(|seed| gaussian(Shape::series(24), 5, 1.0, seed));
    let found = Differentiator::new(Mode::Smoothed).epsilon(1e-8).gradient(&dictionary, &noisy, &clean).unwrap();
    assert_eq!(found.solution.summary().status, Status::Converged);
    assert!(found.solution.summary().relative_gap() < 1e-15);
}
