//! The defaults on series with real kinds of noise, beside the options that are right for each and beside no denoising.

use std::f64::consts::TAU;

use cosparse::{
    Denoiser, Fitted, Generator, Learner, Noise, Prior, Regulariser, Series, SignalKind, Signals, Strength, Symptom,
    TrainingData, Treatment, add_noise,
};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::Poisson;

use crate::common::{Folder, assert_close, mapped, numbers};
use crate::noise::{levels, normal};

const LENGTH: usize = 3000;
const TV: Regulariser = Regulariser::Prior(Prior::Tv);
const TREND: Regulariser = Regulariser::Prior(Prior::Trend2);

fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

fn error(found: &[f64], clean: &[f64]) -> f64 {
    let squares =
        Vec::from_iter(found.iter().zip(clean).map(|(a, b)| (a - b).powi(2)).filter(|square| !square.is_nan()));
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

fn fit(regulariser: &Regulariser, noisy: &[f64], strength: Strength, treatment: Treatment) -> Fitted {
    regulariser.fit(Denoiser::new(), &[Series::new(noisy.to_vec()).unwrap()], strength, treatment).unwrap().remove(0)
}

fn by_default(regulariser: &Regulariser, noisy: &[f64]) -> Fitted {
    fit(regulariser, noisy, Strength::new(), Treatment::new())
}

/// The signal with autoregressive noise, which is white for a `rho` of 0.
fn with_noise(clean: &[f64], sigma: f64, rho: f64, random: &mut ChaCha8Rng) -> Vec<f64> {
    let mut state = normal(random);
    let measure = |w: &f64| {
        state = rho * state + (1.0 - rho * rho).sqrt() * normal(random);
        w + sigma * state
    };
    clean.iter().map(measure).collect()
}

fn walk(length: usize, random: &mut ChaCha8Rng) -> Vec<f64> {
    let mut level = 0.0;
    let step = |_| {
        level += normal(random);
        level
    };
    (0..length).map(step).collect()
}

fn with_spikes(mut noisy: Vec<f64>, sigma: f64, random: &mut ChaCha8Rng) -> Vec<f64> {
    for y in &mut noisy {
        *y += if random.random_bool(0.02) {
            sigma * random.random_range(8.0..20.0) * normal(random).signum()
        } else {
            0.0
        };
    }
    noisy
}

fn counted(means: &[f64], gain: f64, random: &mut ChaCha8Rng) -> Vec<f64> {
    means.iter().map(|mean| gain * random.sample(Poisson::new(mean / gain).unwrap())).collect()
}

fn table(header: &str, rows: impl Iterator<Item = [f64; 2]>) -> String {
    format!("{header}\n{}", String::from_iter(rows.map(|[a, b]| format!("{a},{b}\n"))))
}

fn last_column(csv: &str) -> Vec<f64> {
    csv.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap_or(f64::NAN)).collect()
}

#[test]
fn the_default_is_near_the_options_that_are_right() {
    let (white, open) = (Treatment::new().noise(Noise::White), Strength::new());
    for seed in 0..3 {
        let random = &mut seeded(seed);
        let (steps, walk) = (levels(LENGTH, 25, random), walk(LENGTH, random));
        let weekly =
            Vec::from_iter(steps.iter().zip([0.0, 3.0, 5.0, 2.0, 6.0, -6.0, -8.0].iter().cycle()).map(|(a, b)| a + b));
        let means = Vec::from_iter(steps.iter().map(|level| (0.8 * level - 1.0).exp()));
        let spiky = with_spikes(with_noise(&steps, 1.0, 0.0, random), 1.0, random);
        let cases = [
            ("walk", &walk, with_noise(&walk, 0.1, 0.0, random), TV, open.sigma(0.1), white),
            ("weekly", &weekly, with_noise(&weekly, 0.3, 0.0, random), TREND, open.sigma(0.3), white),
            (
                "ρ = 0.3",
                &steps,
                with_noise(&steps, 1.0, 0.3, random),
                TV,
                open.sigma(1.0).correlation(0.3),
                Treatment::new(),
            ),
            (
                "ρ = 0.8",
                &steps,
                with_noise(&steps, 1.0, 0.8, random),
                TV,
                open.sigma(1.0).correlation(0.8),
                Treatment::new(),
            ),
            ("spikes", &steps, spiky, TV, open, white.outliers(true)),
            (
                "counts",
                &means,
                counted(&means, 1.0, random),
                TV,
                open.gain(1.0).offset(0.0).sigma(0.0),
                Treatment::new(),
            ),
        ];
        for (name, clean, noisy, prior, strength, treatment) in cases {
            let right = error(&fit(&prior, &noisy, strength, treatment).denoised, clean);
            let priors = [prior, Regulariser::Automatic];
            for prior in &priors[..if seed == 0 { 2 } else { 1 }] {
                let found = error(&by_default(prior, &noisy).denoised, clean);
                assert!(found <= 1.15 * right, "{name}, seed {seed}: {found} beside {right}");
            }
        }
    }
}

#[test]
fn the_default_is_never_much_worse_than_the_input() {
    let length = 300;
    for (seed, (signal, noise)) in (0..6).flat_map(|signal| (0..6).map(move |noise| (signal, noise))).enumerate() {
        let random = &mut seeded(seed as u64);
        let (sigma, period) = ([0.1, 0.3, 1.0][(signal + noise) % 3], random.random_range(3.0..30.0));
        let curve = |shape: &dyn Fn(f64) -> f64| Vec::from_iter((0..length).map(|at| shape(at as f64)));
        let clean = match signal {
            0 => levels(length, 6, random),
            1 => curve(&|at| (at % 90.0 - 50.0).abs() / 5.0),
            2 => curve(&|at| 3.0 * (at / 17.0).sin() + (at * at / 9000.0).cos()),
            3 => walk(length, random),
            4 => curve(&|at| 3.0 * (TAU * at / period).sin()),
            _ => curve(&|at| 12.0 * (-(at.powf(1.2) % 110.0 - 50.0).powi(2) / 40.0).exp()),
        };
        let lowest = clean.iter().copied().fold(f64::MAX, f64::min) - 0.5;
        let clean = Vec::from_iter(clean.iter().map(|w| w - lowest));
        let white = with_noise(&clean, sigma, 0.0, random);
        let noisy = match noise {
            0 => white,
            1 => with_noise(&clean, sigma, 0.6, random),
            2 => counted(&clean, sigma * sigma / 5.0, random),
            3 => with_spikes(white, sigma, random),
            4 => white.iter().map(|y| 2.0 * sigma * (y / sigma / 2.0).round()).collect(),
            _ => white.iter().map(|&y| if random.random_bool(0.05) { f64::NAN } else { y }).collect(),
        };
        let ratio = error(&by_default(&Regulariser::Automatic, &noisy).denoised, &clean) / error(&noisy, &clean);
        assert!(ratio <= 1.1, "signal {signal} under noise {noise}: {ratio}");
    }
}

#[test]
fn what_was_found_can_be_given_back() {
    let (random, folder) = (&mut seeded(0), Folder::new());
    let clean = Vec::from_iter(levels(1500, 12, random).iter().map(|level| 2.0 + 5.0 * level * level));
    let with_offset = Vec::from_iter(counted(&clean, 2.5, random).iter().map(|y| y + 100.0 + normal(random)));
    for (noisy, kind) in [
        (with_noise(&clean, 1.0, 0.0, random), "white"),
        (with_noise(&clean, 1.0, 0.5, random), "correlated"),
        (with_offset, "poisson"),
        (with_spikes(with_noise(&clean, 1.0, 0.0, random), 1.0, random), "auto"),
        (with_noise(&clean[..500], 1.0, 0.0, random).iter().flat_map(|&y| [y; 3]).collect(), "auto"),
    ] {
        folder.write("in.csv", table("time,y", noisy.iter().enumerate().map(|(at, &y)| [at as f64, y])));
        for prior in ["--prior tv", ""] {
            let said = folder.messages(&format!("denoise in.csv {prior}"));
            let flags = said.lines().find(|line| line.starts_with("found")).unwrap().split_once(": ").unwrap().1;
            assert!(flags.starts_with(&format!("--noise {kind}")), "{said}");
            let [found, given] =
                ["", flags].map(|flags| last_column(&folder.run(&format!("denoise in.csv {prior} {flags}"))));
            assert!(error(&found, &given) < 0.02 * error(&found, &noisy), "{flags}");
        }
    }
}

#[test]
fn a_given_lambda_means_the_plain_problem() {
    let random = &mut seeded(0);
    let means = Vec::from_iter(levels(500, 6, random).iter().map(|level| 1.0 + level.powi(3)));
    let noisy = with_spikes(counted(&means, 1.0, random), 30.0, random);
    let signals = Signals::series(noisy.clone()).unwrap();
    let plain = Denoiser::new().denoise(&Prior::Tv.dictionary(signals.shape()).unwrap().scaled(9.0).unwrap(), &signals);
    assert_close(
        &fit(&TV, &noisy, Strength::new().lambda(9.0), Treatment::new()).denoised,
        plain.unwrap().denoised.values(),
        1e-12,
    );
}

#[test]
fn a_model_is_rescaled_only_where_the_noise_is_clearly_not_its_own() {
    let clean = Generator::new(SignalKind::Ramps, 128).unwrap().generate(40, 0).unwrap();
    let model =
        Learner::new().steps(150).taps(5).learn(&TrainingData::from_clean([clean.clone()], 0.5).unwrap()).unwrap();
    let (model, noisy) = (Regulariser::Model(model), add_noise(&clean, 0.5, 1).unwrap());
    let denoise = |unit: f64| model.denoise(Denoiser::new(), &mapped(&noisy, |y| unit * y), Strength::new()).unwrap();
    let (own, used) = denoise(1.0);
    assert_eq!(used.sigma, None);
    for unit in [1e-3, 50.0] {
        let found = mapped(&denoise(unit).0.denoised, |w| w / unit);
        assert!(error(found.values(), clean.values()) < 1.05 * error(own.denoised.values(), clean.values()), "{unit}");
    }
}

#[test]
fn a_loggers_limit_is_a_gap_and_a_peak_of_99_is_not() {
    let (random, folder) = (&mut seeded(0), Folder::new());
    let flux =
        |day: usize| (-7000.0 + 2500.0 * (day as f64 / 58.0).sin() + 900.0 * normal(random)).round().max(-7999.0);
    let flux = Vec::from_iter((0..400).map(flux));
    folder.write("in.csv", table("day,flux", flux.iter().enumerate().map(|(day, &y)| [day as f64, y])));
    let fit = last_column(&folder.run("denoise in.csv --column flux --prior tv"));
    assert!(flux.contains(&-7999.0) && flux.iter().zip(fit).all(|(&y, w)| w.is_nan() == (y == -7999.0)));

    let counts = Vec::from_iter((0..400).map(|at| if at == 77 { 99.0 } else { (5.0 + normal(random)).round() }));
    assert_eq!(by_default(&TV, &counts).denoised[77], 99.0);
}

#[test]
fn an_axis_that_was_found_counts_with_its_spacing_unless_lambda_is_given() {
    let (random, folder, mut time) = (&mut seeded(0), Folder::new(), 0.0);
    let row = |_| {
        time += if random.random_bool(0.02) { 60.0 } else { 1.0 } * random.random_range(0.1..2.0);
        [time, (time % 400.0 - 200.0_f64).abs() / 20.0 + 0.2 * normal(random)]
    };
    folder.write("in.csv", table("time,y", (0..600).map(row)));
    let run = |flags: &str| folder.run(&format!("denoise in.csv --column y --prior trend2 {flags}"));
    assert!(run("") == run("--time time") && run("") != run("--time none"));
    assert_eq!(run("--lambda 5"), run("--lambda 5 --time none"));
}

#[test]
fn spikes_of_one_sign_keep_their_height_and_stay_out_of_the_fit() {
    let random = &mut seeded(0);
    let clean = levels(1000, 5, random);
    let mut noisy = with_noise(&clean, 0.5, 0.0, random);
    let peaks = [31, 207, 440, 441, 702, 913];
    peaks.iter().for_each(|&at| noisy[at] += 20.0);
    let fitted = by_default(&TV, &noisy);
    assert!(fitted.outliers.is_empty() && fitted.symptoms == [Symptom::Spikes]);
    let replaced = fit(&TV, &noisy, Strength::new(), Treatment::new().outliers(true));
    assert_eq!(replaced.outliers, peaks);
    for (at, &reading) in noisy.iter().enumerate() {
        let expected = if peaks.contains(&at) { reading } else { replaced.denoised[at] };
        assert!((fitted.denoised[at] - expected).abs() < 1e-9, "{at}");
    }
}

#[test]
fn beats_that_go_up_and_down_are_no_noise() {
    let beat = |at: usize| match at % 90 {
        40 => 30.0,
        44 => -12.0,
        _ => 0.0,
    };
    let clean = Vec::from_iter((0..1000).map(beat));
    let fitted = by_default(&TV, &with_noise(&clean, 1.0, 0.0, &mut seeded(0)));
    assert!(fitted.outliers.is_empty() && error(&fitted.denoised, &clean) < 0.4);
}

#[test]
fn angles_are_fitted_across_their_wrap() {
    let clean = Vec::from_iter((0..600).map(|at| 350.0 + 25.0 * (f64::from(at) / 60.0).sin()));
    let unwrapped = with_noise(&clean, 8.0, 0.0, &mut seeded(0));
    let expected = by_default(&TREND, &unwrapped).denoised;
    for start in [0.0, -180.0] {
        let wrap =
            |angles: &[f64]| Vec::from_iter(angles.iter().map(|angle| (angle - start).rem_euclid(360.0) + start));
        let fitted = fit(&TREND, &wrap(&unwrapped), Strength::new(), Treatment::new().period(360.0));
        assert_close(&fitted.denoised, &wrap(&expected), 1e-5);
    }
}

#[test]
fn without_a_prior_the_segments_are_the_changes_and_a_curve_gets_a_trend() {
    let with_segments = Treatment::new().segments(true);
    let clean = Vec::from_iter((0..200).map(|at| if at < 60 { 665.0 } else { 578.0 }));
    for seed in 0..10 {
        let noisy = Vec::from_iter(with_noise(&clean, 10.0, 0.0, &mut seeded(seed)).iter().map(|y| y.round()));
        let segments = fit(&Regulariser::Automatic, &noisy, Strength::new(), with_segments).segments;
        assert_eq!(
            Vec::from_iter(segments.iter().map(|piece| (piece.first, piece.last))),
            [(0, 59), (60, 199)],
            "{seed}"
        );
    }
    let curve = Vec::from_iter((0..500).map(|at| 10.0 * (f64::from(at) / 50.0).sin()));
    assert_eq!(
        by_default(&Regulariser::Automatic, &with_noise(&curve, 1.0, 0.0, &mut seeded(0))).prior,
        Some(Prior::Trend3)
    );
}

#[test]
fn readings_that_a_logger_repeats_count_once() {
    let random = &mut seeded(0);
    let readings = with_noise(&levels(400, 5, random), 1.0, 0.0, random);
    let repeated = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|&value| [value; 5]));
    assert_close(
        &by_default(&TV, &repeated(&readings)).denoised,
        &repeated(&by_default(&TV, &readings).denoised),
        1e-9,
    );
}

#[test]
fn a_grid_of_unrelated_rows_is_no_image() {
    let (random, folder) = (&mut seeded(0), Folder::new());
    let values = Vec::from_iter((0..8).flat_map(|_| with_noise(&levels(200, 3, random), 0.3, 0.0, random)));
    let bytes = Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
    folder.write("a.npy", crate::tables::npy("<f8", false, "(8, 200)", &bytes));
    let [found, as_rows] = ["", "--rows"].map(|flags| {
        folder.run(&format!("denoise a.npy {flags} --out b.csv"));
        numbers(&folder.text("b.csv"))
    });
    assert_eq!(found, as_rows);
}

#[test]
fn learning_from_noisy_series_finds_their_noise() {
    let random = &mut seeded(0);
    let clean = Vec::from_iter((0..40).flat_map(|_| levels(500, 4, random)).map(|level| 1.0 + level * level));
    let rows = |values: &[f64]| Signals::from_rows(&Vec::from_iter(values.chunks(500))).unwrap();
    for (noisy, sigma) in [
        (with_noise(&clean, 2.0, 0.0, random), 2.0),
        (with_noise(&clean, 2.0, 0.5, random), 2.0),
        (counted(&clean, 1.0, random), (clean.iter().sum::<f64>() / clean.len() as f64).sqrt()),
    ] {
        let data = TrainingData::from_measured([rows(&noisy)], Noise::Auto, Strength::new()).unwrap();
        assert!((data.sigma() / sigma - 1.0).abs() < 0.07, "{}", data.sigma());
        let model = Learner::new().steps(150).taps(5).learn(&data).unwrap();
        assert!(model.scores().loss.abs() < 0.15 * model.scores().zero_loss, "{:?}", model.scores());
        let (solution, _) = Regulariser::Model(model).denoise(Denoiser::new(), &rows(&noisy), Strength::new()).unwrap();
        assert!(error(solution.denoised.values(), &clean) < 0.65 * error(&noisy, &clean));
    }
}

#[test]
fn an_impossible_loss_questions_sigma() {
    let folder = Folder::new();
    folder.run("generate --length 16 --count 400 --sigma 0.5 --noisy y.csv");
    let said = |flags: &str| folder.messages(&format!("learn --noisy y.csv --steps 100 --out m.json {flags}"));
    assert!(said("--sigma 3").contains("σ is too high") && !said("--sigma 0.5").contains("σ is too high"));
}

#[test]
fn options_that_contradict_each_other_are_refused() {
    let folder = Folder::new();
    folder.write("in.csv", "y\n1\n2\n4\n3\n");
    folder.fail("denoise in.csv --noise white --gain 2", 1, &["white noise has no gain"]);
    folder.fail("denoise in.csv --gain 0", 1, &["gain"]);
    folder.fail("denoise in.csv --correlation 1", 1, &["correlation", "0.99"]);
    folder.fail("denoise in.csv --period 0", 1, &["--period"]);
    folder.fail("denoise in.csv --period 360 --noise poisson", 1, &["angles"]);
    folder.fail("learn --clean in.csv --sigma 1 --gain 2 --out m.json", 1, &["noisy signals alone"]);
}

#[test]
fn the_automatic_lambda_is_near_the_best_on_distant_bursts_and_on_rounded_weighted_readings() {
    let random = &mut seeded(0);
    let times = Vec::from_iter((0..1000).map(|at| f64::from(at / 20) * 3e6 + f64::from(at % 20)));
    let clean = Vec::from_iter(times.iter().map(|time| (time / 5e7 - 1.0).powi(2)));
    let bursts = [Series::new(with_noise(&clean, 1.0, 0.0, random)).unwrap().times(times).unwrap()];
    let fitted =
        Regulariser::Prior(Prior::Trend3).fit(Denoiser::new(), &bursts, Strength::new(), Treatment::new()).unwrap();
    // Each burst's own mean is 0.22 off.
    assert!(error(&fitted[0].denoised, &clean) < 0.12, "{}", error(&fitted[0].denoised, &clean));

    let clean = Vec::from_iter((0..LENGTH).map(|at| 4.0 * (at as f64 / 200.0).sin()));
    let weights = Vec::from_iter((0..LENGTH).map(|_| 100_f64.powf(random.random())));
    let rounded = clean.iter().zip(&weights).map(|(w, weight)| (w + normal(random) / weight.sqrt()).round()).collect();
    let series = [Series::new(rounded).unwrap().weights(weights).unwrap()];
    let error_at = |lambda: Option<f64>| {
        error(
            &TREND.fit(Denoiser::new(), &series, Strength::new().lambda(lambda), Treatment::new()).unwrap()[0].denoised,
            &clean,
        )
    };
    let least = (4..20).map(|octave| error_at(Some(f64::from(octave).exp2()))).fold(f64::MAX, f64::min);
    assert!(error_at(None) < 1.15 * least, "{} beside {least}", error_at(None));
}

#[test]
fn a_level_of_two_samples_is_kept_among_spikes() {
    let random = &mut seeded(0);
    let mut clean = levels(1000, 8, random);
    let raised = clean[500] + 2.5;
    clean[500..502].fill(raised);
    clean[502..].iter_mut().for_each(|level| *level += 1.0);
    let mut noisy = with_spikes(with_noise(&clean, 0.1, 0.0, random), 0.1, random);
    noisy[496..506].copy_from_slice(&with_noise(&clean[496..506], 0.1, 0.0, random));
    let found = by_default(&Regulariser::Automatic, &noisy);
    assert!(found.outliers.len() > 10 && !found.outliers.contains(&500), "{:?}", found.outliers);
    assert_close(&found.denoised[500..502], &[raised; 2], 0.5);
}

#[test]
fn a_short_pattern_on_a_short_series_with_jumps_is_not_noise() {
    for seed in 0..10 {
        let random = &mut seeded(seed);
        let pattern = [0.0, 0.1, 4.4, 6.8].iter().cycle();
        let clean = Vec::from_iter(levels(200, 4, random).iter().zip(pattern).map(|(level, cycle)| level + cycle));
        let found = by_default(&Regulariser::Automatic, &with_noise(&clean, 0.1, 0.0, random));
        assert!(found.strength.sigma.unwrap() < 0.14 && error(&found.denoised, &clean) < 0.12, "{seed}");
    }
}

#[test]
fn series_that_show_no_noise_come_back_unchanged() {
    let random = &mut seeded(0);
    let peaks =
        Vec::from_iter((0..1000).map(|_| if random.random_bool(0.02) { random.random_range(5.0..20.0) } else { 0.0 }));
    let whole_peaks = Vec::from_iter(peaks.iter().map(|peak: &f64| peak.round()));
    let symbols = Vec::from_iter((0..100).flat_map(|_| [5.0 * normal(random); 20]));
    let few = vec![12.1, 15.3, 40.2, 88.0, 51.5, 20.4, 13.0, 12.2];
    for (index, series) in [peaks, whole_peaks, symbols, few].iter().enumerate() {
        assert!(by_default(&Regulariser::Automatic, series).denoised == *series, "{index}");
    }
}

#[test]
fn a_pressure_of_999_is_a_reading() {
    let mut readings = Vec::from_iter(with_noise(&[1012.0; 500], 1.0, 0.0, &mut seeded(0)).iter().map(|y| y.round()));
    readings[250..253].fill(999.0);
    assert!(by_default(&TV, &readings).denoised.iter().all(|value| value.is_finite()));
}

#[test]
fn a_saturated_stretch_does_not_turn_a_curve_into_a_staircase() {
    let curve = Vec::from_iter((0..2000).map(|at| 10.0 * (f64::from(at) / 150.0).sin() + f64::from(at) / 200.0));
    let clipped = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value.min(8.0)));
    let found = by_default(&Regulariser::Automatic, &clipped(&with_noise(&curve, 1.0, 0.0, &mut seeded(0))));
    assert!(error(&found.denoised, &clipped(&curve)) < 0.2);
}

#[test]
fn without_a_prior_the_segments_of_a_trend_are_its_kinks() {
    let clean = Vec::from_iter((0..1000).map(|at| 0.02 * f64::from(at - 400).abs()));
    for seed in 0..10 {
        let noisy = with_noise(&clean, 0.3, 0.0, &mut seeded(seed));
        let found = fit(&Regulariser::Automatic, &noisy, Strength::new(), Treatment::new().segments(true));
        assert!(found.segments.len() == 2 && found.segments[0].last.abs_diff(400) < 30, "{seed}: {:?}", found.segments);
    }
}

#[test]
fn short_series_of_counts_share_their_gain() {
    let random = &mut seeded(0);
    let mut counts = || {
        let means = Vec::from_iter(levels(64, 2, random).iter().map(|level| 2.0 + 3.0 * level * level));
        Series::new(counted(&means, 1.0, random)).unwrap()
    };
    let series = Vec::from_iter((0..300).map(|_| counts()));
    let fits = TV.fit(Denoiser::new(), &series, Strength::new(), Treatment::new()).unwrap();
    assert!(fits.iter().all(|fitted| fitted.strength.gain == Some(1.0)));
}
