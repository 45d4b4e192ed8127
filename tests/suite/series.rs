//! Series with gaps, weights and times, against CVXPY (`tests/reference/series.py`) and closed forms.

use cosparse::{
    Boundary, Denoiser, Dictionary, ErrorKind, Fitted, Matrix, Model, Prior, Regulariser, Series, Shape, Status,
    Strength, Treatment,
};
use proptest::prelude::*;
use serde::Deserialize;

use crate::common::{assert_close, gaussian, seeded};

const GAP: f64 = f64::NAN;

#[derive(Deserialize)]
struct Measured {
    times: Vec<f64>,
    values: Vec<f64>,
    weights: Vec<f64>,
    objectives: Vec<(String, f64, f64)>,
    filters: Vec<Vec<f64>>,
    by_filters: f64,
}

impl Measured {
    fn all() -> Vec<Self> {
        serde_json::from_str(include_str!("../reference/series.json")).unwrap()
    }

    fn series(&self) -> Series {
        Series::new(self.values.clone()).unwrap().weights(self.weights.clone()).unwrap()
    }

    fn misfit(&self, w: &[f64]) -> f64 {
        (0..w.len()).map(|at| 0.5 * self.weights[at] * (w[at] - self.values[at]).powi(2)).sum()
    }

    /// By the recursion, where the library has a closed form.
    fn penalty(&self, prior: Prior, w: &[f64]) -> f64 {
        let differences = |values: &[f64]| Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
        let mut steps = differences(&self.times);
        steps.sort_by(f64::total_cmp);
        let order = [Prior::Trend2, Prior::Trend3].iter().position(|&trend| trend == prior).map_or(1, |rank| rank + 2);
        let mut u = differences(w);
        for k in 1..order {
            let rate =
                |(at, u): (usize, &f64)| u * k as f64 * steps[steps.len() / 2] / (self.times[at + k] - self.times[at]);
            u = differences(&Vec::from_iter(u.iter().enumerate().map(rate)));
        }
        u.extend((prior == Prior::CircularTv).then(|| w[0] - w[w.len() - 1]));
        u.iter().map(|u| u.abs()).sum()
    }
}

fn fit(regulariser: &Regulariser, series: Series, lambda: f64) -> Fitted {
    let treatment = Treatment::new().fill(true).segments(matches!(regulariser, Regulariser::Prior(_)));
    let fitted =
        regulariser.fit(Denoiser::new(), &[series], Strength::new().lambda(lambda), treatment).unwrap().remove(0);
    assert_eq!(fitted.report.status, Status::Converged);
    fitted
}

fn filled(prior: Prior, values: &[f64], lambda: f64) -> Vec<f64> {
    fit(&Regulariser::Prior(prior), Series::new(values.to_vec()).unwrap(), lambda).denoised
}

#[test]
fn priors_reach_cvxpys_objective_under_gaps_weights_and_uneven_times() {
    for case in Measured::all() {
        assert_eq!(case.objectives.len(), 12);
        for (name, lambda, least) in &case.objectives {
            let (prior, series) = (name.parse().unwrap(), case.series().times(case.times.clone()).unwrap());
            let Fitted { denoised: w, report, .. } = fit(&Regulariser::Prior(prior), series, *lambda);
            let objective = case.misfit(&w) + lambda * case.penalty(prior, &w);
            assert!((objective / least - 1.0).abs() < 1e-6, "{name} at {lambda}: {objective} against {least}");
            assert!(
                (report.objective / least - 1.0).abs() < 1e-6 && report.relative_gap() < 1e-6,
                "{name}: {report:?}"
            );
        }
    }
}

#[test]
fn filters_and_their_matrix_reach_it_too() {
    for case in Measured::all() {
        let filters =
            Dictionary::convolution(Matrix::from_vec(5, 2, case.filters.concat()), Shape::series(5), Boundary::Open);
        let matrix = filters.as_ref().unwrap().to_matrix(Shape::series(case.values.len())).unwrap();
        for dictionary in [filters, Dictionary::dense(matrix.clone())] {
            let w = fit(&Regulariser::Dictionary(dictionary.unwrap()), case.series(), 1.0).denoised;
            let objective = case.misfit(&w) + (matrix.transpose() * Matrix::from_vec(w.len(), 1, w)).abs().sum();
            assert!((objective / case.by_filters - 1.0).abs() < 2e-6, "{objective} against {}", case.by_filters);
        }
    }
}

#[test]
fn gaps_are_crossed_in_a_straight_line_and_ends_go_on_as_the_prior_would() {
    assert_eq!(filled(Prior::Tv, &[GAP, 0.0, GAP, GAP, 8.0, GAP], 1.0), [1.0, 1.0, 3.0, 5.0, 7.0, 7.0]);
    assert_eq!(filled(Prior::CircularTv, &[GAP, 0.0, 10.0, GAP], 1.0), [4.0, 2.0, 8.0, 6.0]);
    let holes = |at: u8| [0, 1, 6, 7, 11, 12].contains(&at);
    for (prior, curve) in [(Prior::Trend2, (|x| 3.0 - 2.0 * x) as fn(f64) -> f64), (Prior::Trend3, |x| x * x - 5.0 * x)]
    {
        let y = Vec::from_iter((0..13).map(|at| if holes(at) { GAP } else { 1e9 + curve(at.into()) }));
        let found = Vec::from_iter(filled(prior, &y, 50.0).iter().map(|w| w - 1e9));
        assert_close(&found, &Vec::from_iter((0..13).map(|at| curve(at.into()))), 1e-6);
    }
    assert_close(&filled(Prior::Trend3, &[GAP, 1.0, GAP, 5.0, GAP], 1.0), &[-1.0, 1.0, 3.0, 5.0, 7.0], 1e-12);
}

#[test]
fn one_known_sample_or_none() {
    let series = [vec![GAP, 7.0, GAP], vec![GAP; 3]].map(|values| Series::new(values).unwrap());
    let tv = Prior::Tv.dictionary(Shape::series(3)).unwrap().to_matrix(Shape::series(3)).unwrap();
    let dense = Regulariser::Dictionary(Dictionary::dense(tv).unwrap());
    for regulariser in Prior::ALL.iter().copied().map(Regulariser::Prior).chain([dense]) {
        for strength in [Strength::new(), Strength::new().automatic_lambda(), Strength::new().lambda(2.0)] {
            let fits = |treatment| regulariser.fit(Denoiser::new(), &series, strength, treatment).unwrap();
            let (left, filled) = (fits(Treatment::new()), fits(Treatment::new().fill(true).outliers(true)));
            assert_eq!(format!("{:?}", left[0].denoised), "[NaN, 7.0, NaN]");
            assert_eq!(filled[0].denoised, [7.0; 3]);
            assert!(filled[1].denoised.iter().all(|value| value.is_nan()));
        }
    }
}

#[test]
fn a_dense_dictionary_takes_a_long_series_with_a_gap_wider_than_itself() {
    let tv = Prior::Tv.dictionary(Shape::series(8)).unwrap().to_matrix(Shape::series(8)).unwrap();
    let noise = gaussian(Shape::series(100), 1, 0.1, 0).into_values();
    let y =
        Vec::from_iter((0..100).map(|at| if at % 7 == 0 || (40..65).contains(&at) { GAP } else { 1e9 + noise[at] }));
    let w = fit(&Regulariser::Dictionary(Dictionary::dense(tv).unwrap()), Series::new(y).unwrap(), 1.0).denoised;
    assert!(w.iter().all(|w| (w - 1e9).abs() < 0.15), "{w:?}");
}

#[test]
fn for_filters_the_absent_ticks_of_a_clock_are_gaps() {
    let filter =
        Dictionary::convolution(Matrix::from_vec(3, 1, vec![1.0, -2.1, 1.1]), Shape::series(3), Boundary::Open);
    let (regulariser, y) = (Regulariser::Dictionary(filter.unwrap()), [1.0, 3.0, 2.0, GAP, GAP, 9.0, 7.0, 8.0]);
    let timed = Series::new(vec![1.0, 3.0, 2.0, 9.0, 7.0, 8.0]).unwrap().times(vec![0.0, 10.0, 20.5, 50.0, 60.0, 70.0]);
    let whole = fit(&regulariser, Series::new(y.to_vec()).unwrap(), 1.0).denoised;
    assert_eq!(fit(&regulariser, timed.unwrap(), 1.0).denoised, [&whole[..3], &whole[5..]].concat());
}

#[test]
fn segments_give_the_level_slope_and_curvature_by_time() {
    let times = Vec::from_iter((0..40).map(|at| f64::from(at * 3 + at % 3)));
    let pieces = |prior, curve: &dyn Fn(f64) -> f64, lambda| {
        let series = Series::new(times.iter().map(|&t| curve(t)).collect()).unwrap().times(times.clone()).unwrap();
        fit(&Regulariser::Prior(prior), series, lambda).segments
    };
    let levels = pieces(Prior::Tv, &|t| if t < times[10] { 1.0 } else { 5.0 }, 3.0);
    let extents = Vec::from_iter(levels.iter().map(|piece| (piece.first, piece.last, piece.samples)));
    assert_eq!(extents, [(0, 9, 10), (10, 39, 30)]);
    assert_close(&[levels[0].level, levels[1].level], &[1.3, 4.9], 1e-12);
    let lines = pieces(Prior::Trend2, &|t| 3.0 * (t - times[18]).abs(), 1e-3);
    assert_eq!(Vec::from_iter(lines.iter().map(|piece| (piece.first, piece.last))), [(0, 18), (18, 39)]);
    assert_close(&[lines[0].level, lines[0].slope, lines[1].slope], &[162.0, -3.0, 3.0], 1e-5);
    let [parabola] = pieces(Prior::Trend3, &|t| 7.0 - 2.0 * t + 0.25 * t * t, 10.0)[..] else { panic!() };
    assert_close(&[parabola.level, parabola.slope, parabola.curvature], &[7.0, -2.0, 0.5], 1e-6);
}

#[test]
fn bad_series_are_refused() {
    let two = || Series::new(vec![1.0, GAP]).unwrap();
    assert!(two().weights(vec![1.0, GAP]).and_then(|series| series.times(vec![0.0, GAP])).is_ok());
    let refusals = [
        (Series::new(vec![1.0, f64::INFINITY]), "sample 2"),
        (two().weights(vec![-1.0, 1.0]), "weight 1"),
        (two().weights(vec![GAP, 1.0]), "weight 1"),
        (two().times(vec![GAP, 1.0]), "time 1"),
        (two().times(vec![1.0]), "one each"),
    ];
    refusals.into_iter().for_each(|(result, words)| assert!(result.unwrap_err().to_string().contains(words)));
    let graph = Regulariser::Dictionary(Dictionary::graph(2, vec![[0, 1]], &[1.0]).unwrap());
    let kind = |regulariser: &Regulariser, treatment| {
        regulariser.fit(Denoiser::new(), &[two()], Strength::new(), treatment).unwrap_err().kind()
    };
    assert_eq!(kind(&graph, Treatment::new().outliers(true)), ErrorKind::Unsupported);
    assert_eq!(kind(&graph, Treatment::new().segments(true)), ErrorKind::Unsupported);
    assert_eq!(kind(&Regulariser::Model(Model::for_images()), Treatment::new()), ErrorKind::Invalid);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn order_units_and_repeats_of_time_change_nothing(
        samples in prop::collection::vec((-9.0..9.0, 1..4_u8, 1..5_u8), 1..30),
        prior in prop::sample::select(Prior::ALL),
        lambda in 0.01..30.0,
        scale in prop::sample::select(vec![1e-6, 1.0, 1e8]),
    ) {
        let times = Vec::from_iter(samples.iter().scan(0.0, |time, sample| { *time += f64::from(sample.2); Some(*time) }));
        let (values, weights) = samples.iter().map(|&(y, count, _)| (y, scale * f64::from(count))).unzip();
        let pooled = Series::new(values).unwrap().weights(weights).unwrap().times(times.clone()).unwrap();
        let expected = fit(&Regulariser::Prior(prior), pooled, scale * lambda).denoised;

        // Each sample as repeats around its value, in another order and on another clock.
        let mut repeats = Vec::from_iter(samples.iter().enumerate().flat_map(|(at, sample)| (0..sample.1).map(move |rank| (rank, at))));
        repeats.sort_by_key(|&(rank, at)| (rank, at * 7 % 5));
        let repeat = |&(rank, at): &(u8, usize)| (samples[at].0 + f64::from(2 * rank + 1) - f64::from(samples[at].1), 1.6e9 + 0.25 * times[at]);
        let (values, clock) = repeats.iter().map(repeat).unzip();
        let found = fit(&Regulariser::Prior(prior), Series::new(values).unwrap().times(clock).unwrap(), lambda).denoised;
        prop_assert!(repeats.iter().zip(found).all(|(&(_, at), w)| (w - expected[at]).abs() < 1e-5));
    }
}
