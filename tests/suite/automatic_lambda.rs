//! An automatic λ for any model.

use cosparse::{
    Boundary, Denoiser, Dictionary, ErrorKind, Generator, Identity, Matrix, Model, Prior, Problem, Regulariser, Shape,
    SignalKind, Signals, Strength, Weighted, add_noise,
};

use crate::common::{Folder, assert_close, gaussian, mapped, pairs, random_matrix};
use crate::custom_parts::Wrapped;

fn error(estimate: &Signals, clean: &Signals) -> f64 {
    (2.0 * estimate.loss(clean).unwrap() / clean.length() as f64).sqrt()
}

/// The loss is within 5% of the least on a grid about the choice, and the expected error near the true one.
#[track_caller]
fn assert_nearly_best(error_at: impl Fn(f64) -> f64, lambda: f64, expected_error: f64, slack: f64) {
    let best =
        [0.6, 0.75, 0.87, 1.15, 1.3, 1.6].map(|factor| error_at(factor * lambda)).into_iter().fold(f64::MAX, f64::min);
    let found = error_at(lambda);
    assert!(found * found <= 1.05 * best * best, "{found} against {best}");
    assert_close(&[expected_error], &[found], slack);
}

#[track_caller]
fn assert_chooses_well(regulariser: &Regulariser, (noisy, clean): &(Signals, Signals), sigma: Option<f64>) {
    let used = regulariser.strength_for(noisy, Strength::new().automatic_lambda().sigma(sigma)).unwrap();
    let error_at =
        |lambda| error(&regulariser.denoise(Denoiser::new(), noisy, used.lambda(lambda)).unwrap().0.denoised, clean);
    assert_nearly_best(
        error_at,
        used.lambda.unwrap(),
        used.expected_error.unwrap(),
        if sigma.is_some() { 0.1 } else { 0.15 },
    );
}

fn dense_tv(length: usize) -> Dictionary {
    let shape = Shape::series(length);
    Dictionary::dense(Prior::CircularTv.dictionary(shape).unwrap().to_matrix(shape).unwrap() * 0.8).unwrap()
}

#[test]
fn a_wrong_scale_is_put_right_for_every_operator() {
    let taps = Matrix::from_column_slice(3, 2, &[-0.6, 0.6, 0.0, 0.1, 0.1, -0.2]);
    let problems = [
        (dense_tv(64), SignalKind::Steps),
        (Dictionary::convolution(taps, Shape::series(3), Boundary::Open).unwrap(), SignalKind::Steps),
        (Generator::new(SignalKind::Graph, 64).unwrap().true_dictionary().unwrap(), SignalKind::Graph),
    ];
    for (dictionary, kind) in problems {
        for (scale, sigma) in [(3.0, Some(0.5)), (1.0 / 3.0, None)] {
            assert_chooses_well(
                &Regulariser::Dictionary(dictionary.scaled(scale).unwrap()),
                &pairs(kind, 64, 500, 0.5, 1),
                sigma,
            );
        }
    }
}

#[test]
fn it_judges_the_blend_of_a_dense_dictionarys_windows() {
    let (noisy, clean) = pairs(SignalKind::Steps, 100, 200, 0.5, 2);
    let long = |signals: Signals| Signals::series(signals.into_values()).unwrap();
    assert_chooses_well(&Regulariser::Dictionary(dense_tv(16)), &(long(noisy), long(clean)), Some(0.5));
}

#[test]
fn it_works_on_images() {
    let images = pairs(SignalKind::Shapes, 32, 24, 1.0, 0);
    let too_strong = Model::for_images().dictionary_for(3.0).unwrap();
    assert_chooses_well(&Regulariser::Dictionary(too_strong), &images, Some(1.0));
    let (noisy, isotropic) = (&images.0, Regulariser::Prior(Prior::IsotropicTv));
    let found = isotropic.denoise(Denoiser::new(), noisy, Strength::new()).unwrap().0.denoised;
    assert!(error(&found, &images.1) < 0.4);
}

#[test]
fn it_works_on_an_operator_of_your_own() {
    let (problem, (noisy, clean)) =
        (Problem::new(Wrapped(dense_tv(12).scaled(9.0).unwrap())), pairs(SignalKind::Steps, 12, 700, 0.5, 3));
    let choice = problem.choose_lambda(&noisy, 0.5).unwrap();
    let error_at =
        |lambda| error(&problem.scaled(lambda).unwrap().solve(Denoiser::new(), &noisy).unwrap().denoised, &clean);
    assert_nearly_best(error_at, choice.lambda, choice.expected_error, 0.08);

    let weighted = problem.measurement(Weighted::new(Identity, Signals::series(vec![2.0; 12]).unwrap()).unwrap());
    assert_eq!(weighted.choose_lambda(&noisy, 0.5).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn the_choice_follows_the_units_and_ignores_an_offset() {
    let (regulariser, noisy) = (Regulariser::Dictionary(dense_tv(16)), pairs(SignalKind::Steps, 16, 100, 0.5, 4).0);
    let chosen = |scale: f64, offset: f64| {
        let used = regulariser
            .strength_for(&mapped(&noisy, |y| scale * y + offset), Strength::new().automatic_lambda())
            .unwrap();
        [used.lambda, used.sigma, used.expected_error].map(|value| value.unwrap() / scale)
    };
    for (scale, offset) in [(1e-60, 0.0), (1e60, 0.0), (1.0, 1e9)] {
        assert_close(&chosen(scale, offset), &chosen(1.0, 0.0), 1e-3);
    }
}

#[test]
fn degenerate_input_gets_a_finite_choice() {
    let pure_noise = add_noise(&Signals::series(vec![0.0; 8]).unwrap(), 1.0, 0).unwrap();
    for matrix in [Matrix::zeros(8, 3), random_matrix(8, 20, 1.0, 0), dense_tv(8).weights().clone()] {
        let regulariser = Regulariser::Dictionary(Dictionary::dense(matrix).unwrap());
        for noisy in [pure_noise.clone(), mapped(&pure_noise, |_| 3.0), gaussian(Shape::series(8), 300, 1.0, 1)] {
            let used = regulariser.strength_for(&noisy, Strength::new().automatic_lambda()).unwrap();
            assert!([used.lambda, used.sigma, used.expected_error].iter().all(|value| value.unwrap().is_finite()));
        }
    }
}

#[test]
fn each_signal_can_have_a_lambda_of_its_own() {
    let (noisy, tv) = (Signals::from_rows(&[[0.0, 10.0]; 3]).unwrap(), Regulariser::Prior(Prior::Tv));
    let strengths = [0.0, 2.0, 9.0].map(|lambda| Strength::new().lambda(lambda));
    let solution = tv.denoise_each(Denoiser::new(), &noisy, &strengths).unwrap().0;
    assert_eq!(solution.denoised.values(), [0.0, 10.0, 2.0, 8.0, 5.0, 5.0]);
    assert!(tv.denoise_each(Denoiser::new(), &noisy, &strengths[1..]).is_err());
}

#[test]
fn the_command_reports_the_error_that_it_expects() {
    let folder = Folder::new();
    folder.run("generate --length 16 --count 300 --clean w.csv --noisy y.csv");
    folder.run("learn --clean w.csv --noisy y.csv --steps 100 --out m.json");
    folder.run("export m.json --out d.csv");
    for flags in ["--model m.json", "--dictionary d.csv --sigma 0.5", "--prior tv"] {
        let messages = folder.messages(&format!("denoise y.csv {flags} --lambda auto"));
        assert!(messages.contains("expected error 0.") && !messages.contains("warning"), "{messages}");
    }
    assert_eq!(folder.run("denoise y.csv --prior tv --lambda auto"), folder.run("denoise y.csv --prior tv"));
    folder.fail("denoise y.csv --dictionary d.csv --sigma 0.5", 2, &["--lambda auto"]);
    folder.fail("denoise y.csv --prior tv --lambda best", 2, &["a number, or auto"]);
}

#[test]
fn neither_a_period_of_the_data_nor_one_strong_atom_misleads_it() {
    let (noisy, clean) = pairs(SignalKind::Steps, 32, 2048, 0.5, 5);
    let every_other = |signals: &Signals, flat: &dyn Fn(usize) -> f64| {
        let values = signals.values().iter().enumerate().map(|(at, &value)| value - (at / 32 % 2) as f64 * flat(at));
        Signals::new(signals.shape(), values.collect()).unwrap()
    };
    let alternating = [&noisy, &clean].map(|signals| every_other(signals, &|at| clean.values()[at]));
    assert_chooses_well(&Regulariser::Dictionary(dense_tv(32)), &alternating.into(), Some(0.5));

    let mut uneven = dense_tv(32).weights().clone();
    uneven.column_mut(3).scale_mut(60.0);
    let used = Problem::new(Dictionary::dense(uneven).unwrap())
        .choose_lambda(&pairs(SignalKind::Steps, 32, 128, 0.5, 6).0, 0.5);
    assert!((0.2..1.2).contains(&used.as_ref().unwrap().lambda), "{used:?}");
}

#[test]
fn idle_signals_do_not_lower_sigma() {
    let noisy = pairs(SignalKind::Steps, 64, 110, 0.5, 7).0;
    let padded = Signals::new(noisy.shape(), [noisy.values(), &[0.0; 64 * 90]].concat()).unwrap();
    let used = Regulariser::Dictionary(dense_tv(64)).strength_for(&padded, Strength::new().automatic_lambda());
    assert_close(&[used.unwrap().sigma.unwrap()], &[0.5], 0.06);
}

#[test]
fn runaway_tangents_neither_mislead_it_nor_pass_without_a_word() {
    let taps = Matrix::from_column_slice(5, 2, &[1.0, -3.0, 3.0, -1.0, 0.0, 1.0, -1.0, 0.0, -1.0, 1.0]);
    let filters = Dictionary::convolution(taps, Shape::series(5), Boundary::Open).unwrap();
    let folder = Folder::new();
    folder.run("generate --signals ramps --length 120 --count 2 --noisy y.csv");
    let matrix = filters.to_matrix(Shape::series(120)).unwrap() * 4.0;
    let row =
        |row: usize| matrix.row(row).iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",") + "\n";
    folder.write("d.csv", (0..120).map(row).collect::<String>());
    let messages = folder.messages("gradient --dictionary d.csv --noisy y.csv --lambda-direction 1 --iterations 5000");
    assert!(messages.contains("has blown up"), "{messages}");
    assert_chooses_well(&Regulariser::Dictionary(filters), &pairs(SignalKind::Ramps, 300, 60, 0.5, 0), Some(0.5));
}
