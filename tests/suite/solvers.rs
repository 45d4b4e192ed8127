//! Edge cases and optimality conditions of every solver.

use cosparse::{
    Boundary, Denoiser, Dictionary, Engine, Fista, Matrix, Prior, Shape, SignalKind, Signals, Status, Stop,
};
use proptest::prelude::*;

use crate::common::{assert_close, gaussian, mapped, pairs, random_matrix, seeded};
use crate::reference_solutions::Case;

const TIGHT: Stop = Stop::Gap { tolerance: 1e-13, limit: 400_000 };

fn prior(prior: Prior, lambda: f64) -> Dictionary {
    prior.dictionary(Shape::series(2)).unwrap().scaled(lambda).unwrap()
}

fn dense(dictionary: &Dictionary, shape: Shape) -> Dictionary {
    Dictionary::dense(dictionary.to_matrix(shape).unwrap()).unwrap()
}

/// The answer of the solver that fits, and of both FISTAs on the dense matrix.
fn every_answer(dictionary: &Dictionary, y: &[f64]) -> Vec<Vec<f64>> {
    let y = Signals::series(y.to_vec()).unwrap();
    let matrix = dense(dictionary, y.shape());
    let fistas = Engine::ALL.iter().map(|&engine| Fista::new().stop(TIGHT).engine(engine).solve(&matrix, &y));
    let solutions = fistas.chain([Denoiser::new().tolerance(1e-12).denoise(dictionary, &y)]).map(Result::unwrap);
    solutions
        .inspect(|solution| assert_eq!(solution.summary().status, Status::Converged))
        .map(|solution| solution.denoised.into_values())
        .collect()
}

#[track_caller]
fn all_give(dictionary: &Dictionary, y: &[f64], expected: &[f64]) {
    every_answer(dictionary, y).iter().for_each(|answer| assert_close(answer, expected, 1e-9));
}

#[test]
fn one_and_two_samples() {
    let one = Signals::series(vec![7.0]).unwrap();
    for &kind in Prior::ALL {
        assert_eq!(Denoiser::new().denoise(&prior(kind, 1.0), &one).unwrap().denoised, one);
    }
    all_give(&prior(Prior::Tv, 1.0), &[1.0, 4.0], &[2.0, 3.0]);
    all_give(&prior(Prior::Tv, 2.0), &[1.0, 4.0], &[2.5, 2.5]);
    all_give(&prior(Prior::CircularTv, 0.5), &[1.0, 4.0], &[2.0, 3.0]);
}

#[test]
fn unequal_zero_and_repeated_atoms() {
    let (y, expected) = ([2.0, 2.2, 9.0], [2.225, 2.225, 8.75]);
    let with = |atoms: &[[f64; 3]]| Dictionary::dense(Matrix::from_vec(3, atoms.len(), atoms.concat())).unwrap();
    let (first, second, half) = ([-0.5, 0.5, 0.0], [0.0, -0.25, 0.25], [-0.125, 0.125, 0.0]);
    all_give(&with(&[first, second]), &y, &expected);
    all_give(&with(&[first, [0.0; 3], second]), &y, &expected);
    all_give(&with(&[half, half, second, half, half]), &y, &expected);
    all_give(&with(&[[0.0; 3]]), &y, &y);
    Prior::ALL.iter().for_each(|&kind| all_give(&prior(kind, 0.0), &[1.0, 5.0, 2.0, 8.0], &[1.0, 5.0, 2.0, 8.0]));
}

#[test]
fn a_constant_signal_comes_back_at_once() {
    let mut atoms = random_matrix(9, 12, 1.0, 0);
    atoms.column_iter_mut().for_each(|mut atom| atom.add_scalar_mut(-atom.mean()));
    let centred = Dictionary::dense(atoms).unwrap();
    for level in [0.0, 0.1, 3.0] {
        let y = Signals::series(vec![level; 9]).unwrap();
        let fistas = [Stop::PAPER, TIGHT]
            .into_iter()
            .flat_map(|stop| Engine::ALL.iter().map(move |&engine| Fista::new().stop(stop).engine(engine)));
        let dictionaries = Prior::ALL.iter().map(|&kind| prior(kind, 2.0)).chain([centred.clone()]);
        for solution in
            fistas.map(|fista| fista.solve(&centred, &y)).chain(dictionaries.map(|d| Denoiser::new().denoise(&d, &y)))
        {
            let solution = solution.unwrap();
            assert_close(solution.denoised.values(), y.values(), 1e-14);
            assert!(solution.summary().status == Status::Converged && solution.summary().iterations <= 1);
        }
    }
}

#[test]
fn a_huge_lambda_gives_the_mean_or_the_least_squares_line() {
    all_give(&prior(Prior::Tv, 1e6), &[1.0, 9.0, 2.0, 4.0], &[4.0; 4]);
    let y = Signals::series(vec![1.0, 9.0, 2.0, 4.0]).unwrap();
    let by = |kind, lambda| Denoiser::new().denoise(&prior(kind, lambda), &y).unwrap().denoised.into_values();
    assert_close(&by(Prior::Tv, 1e90), &[4.0; 4], 1e-14);
    assert_close(&by(Prior::CircularTv, 1e90), &[4.0; 4], 1e-14);
    assert_close(&by(Prior::Trend2, 1e6), &[3.7, 3.9, 4.1, 4.3], 1e-7);
}

#[test]
fn scaling_and_shifting_carry_through() {
    let (y, _) = pairs(SignalKind::Steps, 40, 2, 0.5, 1);
    for dictionary in
        Prior::ALL.iter().map(|&kind| prior(kind, 0.8)).chain([dense(&prior(Prior::CircularTv, 0.8), y.shape())])
    {
        let denoise = |scale: f64, shift: f64| {
            let moved = Denoiser::new()
                .denoise(&dictionary.scaled(scale).unwrap(), &mapped(&y, |value| scale * value + shift))
                .unwrap();
            mapped(&moved.denoised, |value| (value - shift) / scale).into_values()
        };
        [(1e-6, 0.0), (1e6, 0.0), (1.0, 1e6)]
            .into_iter()
            .for_each(|(scale, shift)| assert_close(&denoise(scale, shift), &denoise(1.0, 0.0), 1e-8));
    }
}

#[test]
fn the_limit_is_reported_with_a_gap_that_bounds_the_error() {
    for case in Case::all("exact") {
        for &engine in Engine::ALL {
            let loose = Fista::new()
                .stop(Stop::Gap { tolerance: 1e-12, limit: 4 })
                .engine(engine)
                .solve(&case.dictionary(), &case.rows("noisy"))
                .unwrap();
            let error = loose.denoised.loss(&case.rows("denoised")).unwrap() * loose.reports.len() as f64;
            assert_eq!(loose.summary().status, Status::IterationLimit);
            assert!(error > 1e-8 && error <= loose.summary().gap);
        }
    }
}

#[test]
fn long_trend_filtering_converges_in_a_few_dozen_steps() {
    let (y, _) = pairs(SignalKind::Ramps, 20_000, 1, 0.5, 0);
    for (kind, lambda) in [(Prior::Trend2, 50.0), (Prior::Trend2, 5e3), (Prior::Trend3, 1e4)] {
        let report = Denoiser::new().denoise(&prior(kind, lambda), &y).unwrap().summary();
        assert!(
            report.status == Status::Converged && report.iterations < 70 && report.relative_gap() < 1e-6,
            "{report:?}"
        );
    }
}

#[test]
fn restarts_keep_the_iteration_count_low() {
    let (y, _) = pairs(SignalKind::Steps, 64, 32, 0.5, 0);
    let solution = Fista::new().solve(&dense(&prior(Prior::CircularTv, 0.8), y.shape()), &y).unwrap();
    assert!(solution.summary().iterations < 700, "{:?}", solution.summary());
}

#[test]
fn windows_of_a_dense_dictionary_approach_the_whole_solution() {
    let (y, _) = pairs(SignalKind::Steps, 30, 17, 0.5, 0);
    let (y, tv) = (Signals::series(y.into_values()).unwrap(), prior(Prior::Tv, 0.5));
    let window = dense(&tv, Shape::series(64));
    let windowed = Denoiser::new().windows(true).denoise(&window, &y).unwrap();
    assert_close(windowed.denoised.values(), Denoiser::new().denoise(&tv, &y).unwrap().denoised.values(), 3e-3);
    assert!(Denoiser::new().denoise(&window, &y).is_err());
}

proptest! {
    #![proptest_config(seeded(60))]

    /// The running sum of `ŵ − y` stays within λ, ends at 0, and is at its bound at every jump.
    #[test]
    fn direct_tv_meets_the_optimality_conditions(rough in prop::collection::vec(-9..9, 2..200), smooth in 0..2usize, lambda in 0.01..20.0) {
        // A long, gentle ramp in front uses up the scans, which leaves the rest to the funnel.
        let ramp = (0..2000 * smooth).map(|at| at as f64 * lambda * 1e-4);
        let y = Signals::series(ramp.chain(rough.into_iter().map(f64::from)).collect()).unwrap();
        let w = Denoiser::new().denoise(&prior(Prior::Tv, lambda), &y).unwrap().denoised.into_values();
        let mut running = 0.0;
        for (index, noisy) in y.values().iter().enumerate() {
            running += w[index] - noisy;
            let jump = w.get(index + 1).map(|next| next - w[index]);
            let bound = jump.map_or(0.0, |jump| lambda * jump.signum());
            prop_assert!(running.abs() <= lambda + 1e-9);
            prop_assert!(jump.is_some_and(|jump| jump.abs() < 1e-9) || (running - bound).abs() < 1e-9);
        }
    }

    #[test]
    fn every_solver_finds_the_same_minimiser(length in 4..20usize, kind in 0..5usize, lambda in 0.05..3.0, seed in 0..1000u64) {
        let filters = || Dictionary::convolution(random_matrix(3, 2, lambda / 4.0, seed), Shape::series(3), Boundary::Open).unwrap();
        let dictionary = Prior::ALL[..4].get(kind).map_or_else(filters, |&kind| prior(kind, lambda));
        let answers = every_answer(&dictionary, gaussian(Shape::series(length), 1, 2.0, seed + 1).values());
        prop_assert!(answers.iter().all(|answer| answer.iter().zip(&answers[0]).all(|(a, b)| (a - b).abs() < 1e-5)));
    }

    #[test]
    fn the_default_step_is_safe_for_any_filters(taps in (1..5usize, 2..6usize), sides in (1..26usize, 6..26usize), filters in 1..3usize, boundary in 0..5usize, seed in 0..1000u64) {
        let (taps, shape) = (Shape::image(taps.0.min(sides.0), taps.1), Shape::image(sides.0, sides.1));
        let boundary = Boundary::ALL.get(boundary).copied().unwrap_or(Boundary::Mirror);
        let dictionary = Dictionary::convolution(random_matrix(taps.size(), filters, 1.0, seed), taps, boundary).unwrap();
        let step = |dictionary: &Dictionary| Fista::new().step_for(dictionary, &gaussian(shape, 1, 1.0, 0)).unwrap();
        prop_assert!(step(&dictionary) <= step(&dense(&dictionary, shape)) * (1.0 + 1e-12));
    }

    #[test]
    fn the_simd_solver_stops_where_the_generic_fista_does(p in 1..40usize, m in 1..90usize, count in 1..12usize, rule in 0..3usize, seed in 0..1000u64) {
        let stop = [Stop::Count(30), Stop::PAPER, Stop::Gap { tolerance: 1e-5, limit: 300 }][rule];
        let (dictionary, y) = (Dictionary::dense(random_matrix(p, m, 0.2, seed)).unwrap(), gaussian(Shape::series(p), count, 2.0, seed + 1));
        let [twin, generic] = [Engine::Vectorised, Engine::Generic].map(|engine| Fista::new().stop(stop).engine(engine).solve(&dictionary, &y).unwrap());
        prop_assert!(twin.reports.iter().zip(&generic.reports).all(|(a, b)| (a.status, a.iterations) == (b.status, b.iterations)));
        prop_assert!(twin.denoised.loss(&generic.denoised).unwrap() < 1e-20);
    }
}
