//! Noise that is not ideal: how near the automatic λ comes to the best, and what draws a warning.

use cosparse::{
    Boundary, Denoiser, Dictionary, Fitted, Matrix, Noise, Prior, Regulariser, Series, Shape, Strength, Symptom,
    Treatment,
};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Poisson, StandardNormal};

use crate::common::{Folder, assert_close};

const LENGTH: usize = 3000;

/// A series, its truth, and the readings that spikes took the place of.
struct Case {
    noisy: Vec<f64>,
    clean: Vec<f64>,
    spikes: Vec<(usize, f64)>,
}

pub fn levels(length: usize, jumps: usize, random: &mut ChaCha8Rng) -> Vec<f64> {
    let (places, mut level) = (Vec::from_iter((0..jumps).map(|_| random.random_range(0..length))), 5.0);
    let next = |at| {
        level = if places.contains(&at) { random.random_range(0.0..10.0) } else { level };
        level
    };
    (0..length).map(next).collect()
}

pub fn normal(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}

impl Case {
    fn new(kind: &str, seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (mut clean, mut spikes, mut drift) = (levels(LENGTH, 25, random), Vec::new(), 0.0);
        let measure = |(at, w): (usize, &mut f64)| match kind {
            "rounded" => (*w + 0.3 * normal(random)).round(),
            "gappy" if random.random_bool(0.05) || at / 60 == 20 => f64::NAN,
            "idle" if at < 1800 => {
                *w = 0.0;
                0.0
            }
            "spiky" if random.random_bool(0.02) => {
                spikes.push((at, *w + normal(random)));
                *w + random.random_range(8.0..20.0) * normal(random).signum()
            }
            "counts" => {
                *w = 2.0 + 3.0 * *w * *w;
                random.sample(Poisson::new(*w).unwrap())
            }
            "correlated" => {
                drift = 0.8 * drift + 0.6 * normal(random);
                *w + drift
            }
            _ => *w + normal(random),
        };
        let noisy = clean.iter_mut().enumerate().map(measure).collect();
        Self { noisy, clean, spikes }
    }

    fn error(&self, estimate: &[f64]) -> f64 {
        let squares = Vec::from_iter(
            estimate.iter().zip(&self.clean).map(|(a, b)| (a - b).powi(2)).filter(|square| !square.is_nan()),
        );
        assert_eq!(squares.len(), self.noisy.iter().filter(|y| !y.is_nan()).count());
        (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
    }

    /// That of plain TV at its best λ, as if there were no spikes.
    fn least_error(&self) -> f64 {
        let mut y = self.noisy.clone();
        self.spikes.iter().for_each(|&(at, reading)| y[at] = reading);
        let at =
            |step: i32| self.error(&tv(&y, Strength::new().lambda(1.15_f64.powi(step)), Treatment::new()).denoised);
        (-5..40).map(at).fold(f64::MAX, f64::min)
    }

    fn csv(&self) -> String {
        "time,value\n".to_string()
            + &String::from_iter(self.noisy.iter().enumerate().map(|(at, y)| format!("{at},{y}\n")))
    }
}

fn tv(values: &[f64], strength: Strength, treatment: Treatment) -> Fitted {
    let series = [Series::new(values.to_vec()).unwrap()];
    Regulariser::Prior(Prior::Tv).fit(Denoiser::new(), &series, strength, treatment).unwrap().remove(0)
}

#[test]
fn the_automatic_lambda_is_near_the_best_under_each_noise() {
    let plain = Treatment::new();
    for (kind, treatment, most) in [
        ("white", plain, 1.10),
        ("rounded", plain, 1.10),
        ("gappy", plain, 1.10),
        ("idle", plain, 1.10),
        ("spiky", plain.outliers(true), 1.10),
        ("counts", plain.noise(Noise::Poisson), 1.10),
        ("correlated", plain.noise(Noise::Correlated), 1.25),
        ("spiky", plain, 1.10),
        ("counts", plain, 1.10),
        ("correlated", plain, 1.25),
        ("white", plain.noise(Noise::Correlated).outliers(true), 1.10),
    ] {
        let (mut automatic, mut least) = (0.0, 0.0);
        for case in (0..12).map(|seed| Case::new(kind, seed)) {
            let fitted = tv(&case.noisy, Strength::new(), treatment);
            // A level of one or two samples is a spike, and is rightly noted as one that may be true.
            let has_short_level = case.clean.chunk_by(|a, b| a == b).any(|level| level.len() <= 2);
            assert!(fitted.symptoms.is_empty() || (has_short_level && fitted.symptoms == [Symptom::Spikes]), "{kind}");
            (automatic, least) = (automatic + case.error(&fitted.denoised), least + case.least_error());
        }
        assert!(automatic <= most * least, "{kind}: {}", automatic / least);
    }
}

#[test]
fn clean_white_series_seldom_show_a_symptom() {
    for (length, jumps, sigma) in [(64, 4, 0.5), (300, 8, 0.1), (3000, 25, 1.0)] {
        let alarms = (0..200).filter(|&seed| {
            let random = &mut ChaCha8Rng::seed_from_u64(seed);
            let y = Vec::from_iter(levels(length, jumps, random).iter().map(|w| w + sigma * normal(random)));
            !tv(&y, Strength::new(), Treatment::new()).symptoms.is_empty()
        });
        assert!(alarms.count() < 10, "{length} samples");
    }
}

#[test]
fn noise_that_was_said_to_be_white_draws_the_warning_that_names_its_flag() {
    let folder = Folder::new();
    for (kind, flag) in [("spiky", "--outliers"), ("correlated", "--noise correlated"), ("counts", "--noise poisson")] {
        folder.write("in.csv", Case::new(kind, 1).csv());
        let warnings = folder.messages("denoise in.csv --prior tv --noise white");
        assert!(warnings.contains(flag) && warnings.matches("warning").count() == 1, "{warnings}");
        for flag in [flag, ""] {
            assert!(!folder.messages(&format!("denoise in.csv --prior tv {flag}")).contains("warning"));
        }
    }
}

#[test]
fn outliers_are_listed_by_their_rows() {
    let (case, folder) = (Case::new("spiky", 2), Folder::new());
    let messages = folder.write("in.csv", case.csv()).messages("denoise in.csv --prior tv --outliers=far.csv");
    let listing = folder.text("far.csv");
    assert!(listing.starts_with("series,row,time,value,denoised\n"));
    assert!((case.spikes.len()..case.spikes.len() + 6).contains(&(listing.lines().count() - 1)));
    for &(at, _) in &case.spikes {
        assert!(listing.contains(&format!("\nvalue,{},{at},{},", at + 2, case.noisy[at])), "{at}");
        assert!(messages.contains(&format!(" {}", at + 2)));
    }
}

#[test]
fn a_ragged_burst_is_an_outlier_and_a_short_level_is_not() {
    let random = &mut ChaCha8Rng::seed_from_u64(0);
    let mut y = Vec::from_iter((0..400).map(|_| normal(random)));
    [8.0, 17.0, 26.0, 31.0, 24.0, 15.0, 9.0].iter().zip(&mut y[100..]).for_each(|(depth, y)| *y -= depth);
    y[300..307].iter_mut().for_each(|y| *y -= 20.0);
    assert_eq!(tv(&y, Strength::new(), Treatment::new().outliers(true)).outliers, Vec::from_iter(100..107));
}

#[test]
fn a_usual_code_for_a_missing_value_is_a_gap_and_another_draws_a_warning() {
    let (case, folder) = (Case::new("gappy", 0), Folder::new());
    folder.write("gaps.csv", case.csv()).write("coded.csv", case.csv().replace("NaN", "-999.25"));
    assert!(folder.messages("denoise coded.csv --prior tv").contains("-999.25 is a usual code"));
    let declared = folder.run("denoise coded.csv --prior tv --missing -999.250");
    assert_eq!(declared.replace("-999.25", "NaN"), folder.run("denoise gaps.csv --prior tv"));
    assert_eq!(declared, folder.run("denoise coded.csv --prior tv"));
    assert!(folder.messages("denoise coded.csv --prior tv --missing none").contains("no gaps"));
    let with = |value: f64, count: usize| {
        let y = Vec::from_iter(
            case.noisy.iter().enumerate().map(|(at, &y)| if at % 1000 == 5 && at < 1000 * count { value } else { y }),
        );
        tv(&y, Strength::new(), Treatment::new()).symptoms
    };
    assert_eq!([with(9999.0, 1), with(-4321.0, 3)], [vec![], vec![Symptom::Sentinel(-4321.0)]]);
    assert_eq!(with(-4321.0, 1), [Symptom::Spikes]);
}

#[test]
fn rows_of_unequal_noise_can_each_have_their_own_lambda() {
    let (random, folder) = (&mut ChaCha8Rng::seed_from_u64(0), Folder::new());
    let mut row = |sigma: f64| {
        Vec::from_iter(levels(200, 3, random).iter().map(|w| (w + sigma * normal(random)).to_string())).join(",") + "\n"
    };
    let (quiet, loud) = (row(0.1), row(1.0));
    folder.write("quiet.csv", &quiet).write("loud.csv", &loud).write("both.csv", quiet + &loud);
    assert!(folder.messages("denoise both.csv --prior tv").contains("--separately"));
    let alone = ["quiet", "loud"].map(|name| folder.run(&format!("denoise {name}.csv --prior tv")));
    assert_eq!(folder.run("denoise both.csv --prior tv --separately"), alone.concat());
    assert_eq!(folder.run("denoise both.csv --prior tv"), alone.concat());
}

#[test]
fn steps_without_noise_are_not_taken_for_rounding() {
    let clean = levels(500, 20, &mut ChaCha8Rng::seed_from_u64(0));
    assert_eq!(tv(&clean, Strength::new(), Treatment::new()).denoised, clean);
}

#[test]
fn a_dictionary_gets_its_lambda_under_gaps_rounding_and_correlation_too() {
    let filter = Matrix::from_vec(3, 1, vec![-3.0, 3.0, 0.0]);
    let filter = Dictionary::convolution(filter, Shape::series(3), Boundary::Open);
    let regulariser = Regulariser::Dictionary(filter.unwrap());
    for (kind, noise) in [("gappy", Noise::White), ("rounded", Noise::White), ("correlated", Noise::Correlated)] {
        let ratio = |seed| {
            let (mut case, strength) = (Case::new(kind, seed), Strength::new().automatic_lambda());
            // That filter never sees the last sample.
            case.noisy[LENGTH - 1] = f64::NAN;
            let series = [Series::new(case.noisy.clone()).unwrap()];
            let fitted = regulariser.fit(Denoiser::new(), &series, strength, Treatment::new().noise(noise)).unwrap();
            case.error(&fitted[0].denoised) / case.least_error()
        };
        // The random probe puts a single series up to 15% off.
        let mean = (1..4).map(ratio).sum::<f64>() / 3.0;
        assert!(mean < 1.1, "{kind}: {mean}");
    }
}

#[test]
fn spikes_are_found_on_a_steep_slope() {
    for slope in [0.0, 2.0, 15.0] {
        let random = &mut ChaCha8Rng::seed_from_u64(1);
        let reading = |at: usize| slope * at as f64 + normal(random) + if at % 50 == 25 { 15.0 } else { 0.0 };
        let series = [Series::new((0..1000).map(reading).collect()).unwrap()];
        let fit =
            |treatment| Regulariser::Prior(Prior::Trend2).fit(Denoiser::new(), &series, Strength::new(), treatment);
        assert_eq!(fit(Treatment::new()).unwrap()[0].symptoms, [Symptom::Spikes]);
        assert_eq!(fit(Treatment::new().outliers(true)).unwrap()[0].outliers, Vec::from_iter((25..1000).step_by(50)));
    }
}

#[test]
fn the_gain_of_counts_plays_no_part() {
    let (counts, treatment) = (Case::new("counts", 0).noisy, Treatment::new().noise(Noise::Poisson));
    let fit = |gain: f64| {
        let scaled = Vec::from_iter(counts.iter().map(|count| gain * count));
        Vec::from_iter(tv(&scaled, Strength::new(), treatment).denoised.iter().map(|mean| mean / gain))
    };
    [0.01, 1.6e-19].into_iter().for_each(|gain| assert_close(&fit(gain), &fit(1.0), 1e-6));
}

#[test]
fn a_total_at_an_end_and_an_unusual_second_code_show_as_symptoms() {
    let symptoms = |changes: &[(usize, f64)], treatment| {
        let mut values = Case::new("white", 0).noisy;
        changes.iter().for_each(|&(at, value)| values[at] = value);
        tv(&values, Strength::new(), treatment).symptoms
    };
    assert_eq!(symptoms(&[(LENGTH - 1, 4250.0)], Treatment::new()), [Symptom::Spikes]);
    assert_eq!(symptoms(&[(9, -999.0), (90, -888.0)], Treatment::new()), [Symptom::Spikes]);
    assert_eq!(symptoms(&[(9, 9.9e37)], Treatment::new().outliers(true)), []);
}

#[test]
fn the_automatic_lambda_reaches_across_bursts_that_lie_far_apart() {
    let random = &mut ChaCha8Rng::seed_from_u64(0);
    let times = Vec::from_iter((0..1000).map(|at| f64::from(at / 20 * 86_400 + at % 20)));
    let clean = Vec::from_iter(times.iter().map(|time| (time / 1.5e6 - 1.0).powi(2)));
    let series = Series::new(clean.iter().map(|w| w + normal(random)).collect()).unwrap().times(times).unwrap();
    let fitted = Regulariser::Prior(Prior::Trend3).fit(Denoiser::new(), &[series], Strength::new(), Treatment::new());
    let case = Case { noisy: clean.clone(), clean, spikes: Vec::new() };
    // Each burst's own mean is 0.22 off.
    assert!(case.error(&fitted.unwrap()[0].denoised) < 0.12);
}

#[test]
fn weights_do_on_a_large_level() {
    let (noisy, weights) =
        (Case::new("white", 0).noisy, Vec::from_iter((0..LENGTH).map(|at| 0.7 + (at % 5) as f64 / 7.0)));
    let fit = |level: f64| {
        let series = Series::new(noisy.iter().map(|y| y + level).collect()).unwrap().weights(weights.clone()).unwrap();
        let fitted = Regulariser::Prior(Prior::Tv).fit(Denoiser::new(), &[series], Strength::new(), Treatment::new());
        Vec::from_iter(fitted.unwrap()[0].denoised.iter().map(|w| w - level))
    };
    assert_close(&fit(1e10), &fit(0.0), 1e-4);
}
