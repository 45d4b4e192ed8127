//! The gradient check can fail, and tells a bug from a kink and from a loose solve.

use cosparse::{
    Comparison, Dictionary, Differentiator, Fista, GradientCheck, Matrix, Mode, Prior, Shape, SignalKind, Signals,
    Stop, Verdict,
};

use crate::common::{mapped, matrix_of, pairs, random_matrix};
use crate::reference_solutions::Case;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bug {
    WrongSign,
    DroppedMomentum,
    WrongMask,
}

/// Reverse mode as a user might write it.
fn users_gradient(case: &Case, iterations: usize, bug: Option<Bug>) -> Matrix {
    let (d, step) = (matrix_of(&case.rows("dictionary")), case.number("step"));
    let [y, w] = ["noisy", "clean"].map(|key| matrix_of(&case.rows(key)).transpose());
    let mut z = Matrix::zeros(d.ncols(), y.ncols());
    let (mut q, mut t, mut beta, mut tape) = (z.clone(), 1.0_f64, 0.0, Vec::new());
    for _ in 0..iterations {
        let input = &q + step * d.transpose() * (&y - &d * &q);
        let (next, next_t) = (input.map(|value| value.clamp(-1.0, 1.0)), (1.0 + (1.0 + 4.0 * t * t).sqrt()) / 2.0);
        tape.push((q, input, beta));
        (beta, t) = ((t - 1.0) / next_t, next_t);
        (q, z) = (&next + beta * (&next - &z), next);
    }
    let residual = (&y - &d * &z - w) / y.ncols() as f64;
    let (mut gradient, mut z_bar, mut earlier) = (-&residual * z.transpose(), -d.transpose() * &residual, &z * 0.0);
    for (q, input, beta) in tape.into_iter().rev() {
        let passes = |input: f64| if bug == Some(Bug::WrongMask) { input <= 1.0 } else { input.abs() <= 1.0 };
        let input_bar = z_bar.zip_map(&input, |bar, input| if passes(input) { bar } else { 0.0 });
        let sign = if bug == Some(Bug::WrongSign) { 1.0 } else { -1.0 };
        gradient += step * ((&y - &d * &q) * input_bar.transpose() + sign * &d * &input_bar * q.transpose());
        let q_bar = &input_bar - step * d.transpose() * &d * &input_bar;
        let beta = if bug == Some(Bug::DroppedMomentum) { 0.0 } else { beta };
        (z_bar, earlier) = (earlier + (1.0 + beta) * &q_bar, -beta * q_bar);
    }
    gradient
}

fn run(check: GradientCheck, case: &Case) -> Vec<Comparison> {
    check.run(&case.dictionary(), &case.rows("noisy"), &case.rows("clean")).unwrap()
}

fn pair<'a>(comparisons: &'a [Comparison], tested: &str) -> &'a Comparison {
    comparisons.iter().find(|pair| pair.tested == tested).unwrap()
}

#[test]
fn each_planted_bug_is_caught_and_right_code_is_not() {
    let case = &Case::all("unrolled")[2];
    for bug in [None, Some(Bug::WrongSign), Some(Bug::DroppedMomentum), Some(Bug::WrongMask)] {
        let check =
            GradientCheck::new().solver(Fista::new().stop(Stop::Count(40))).candidate(users_gradient(case, 40, bug));
        let failed: Vec<&str> =
            run(check, case).iter().filter(|pair| pair.verdict == Verdict::Disagree).map(|pair| pair.tested).collect();
        assert_eq!(failed, Vec::from_iter(bug.map(|_| "candidate")), "{bug:?}");
    }
}

#[test]
fn a_loose_solve_is_named_with_its_size() {
    let case = &Case::all("exact")[1];
    let solver = Fista::new().stop(Stop::Count(3));
    let loose = Differentiator::new(Mode::Reverse)
        .solver(solver.clone())
        .gradient(&case.dictionary(), &case.rows("noisy"), &case.rows("clean"))
        .unwrap();
    let comparisons = run(GradientCheck::new().solver(solver).exact_candidate(loose.weights), case);
    for (tested, verdict) in [("reverse", Verdict::Unconverged), ("candidate", Verdict::Disagree)] {
        let loose = pair(&comparisons, tested);
        assert!(
            loose.verdict == verdict && loose.relative_error > 1e-2 && loose.explanation.contains("gap"),
            "{loose:?}"
        );
    }
}

#[test]
fn an_exact_candidate_is_held_to_the_exact_gradient() {
    let case = &Case::all("exact")[0];
    let mut gradient = matrix_of(&case.rows("gradient"));
    assert_eq!(
        pair(&run(GradientCheck::new().exact_candidate(gradient.clone()), case), "candidate").verdict,
        Verdict::Agree
    );
    gradient[(4, 1)] += 0.1;
    let comparisons = run(GradientCheck::new().exact_candidate(gradient), case);
    assert_eq!(
        (pair(&comparisons, "candidate").verdict, pair(&comparisons, "candidate").worst_entry),
        (Verdict::Disagree, (4, 1))
    );
}

#[test]
fn a_kink_is_not_a_bug() {
    // Soft thresholding at the threshold itself.
    let dictionary = Dictionary::dense(Matrix::from_element(1, 1, 2.0)).unwrap();
    let [noisy, clean] = [2.0, 1.0].map(|value| Signals::series(vec![value]).unwrap());
    let comparisons = GradientCheck::new().run(&dictionary, &noisy, &clean).unwrap();
    assert_eq!(pair(&comparisons, "finite-difference").verdict, Verdict::Kink);
    assert!(comparisons.iter().all(|pair| pair.verdict != Verdict::Disagree), "{comparisons:?}");
}

#[test]
fn a_degenerate_signal_excuses_only_what_it_can_explain() {
    // Soft thresholding, with the first sample of the first signal at the threshold.
    let dictionary = Dictionary::dense(Matrix::identity(2, 2) * 2.0).unwrap();
    let noisy = Signals::from_rows(&[[2.0, 7.0], [5.0, -6.0], [0.5, 4.0]]).unwrap();
    let clean = Signals::from_rows(&[[1.0, 6.0], [4.0, -5.0], [0.0, 4.0]]).unwrap();
    let verdict = |gradient: Matrix| {
        let comparisons = GradientCheck::new().exact_candidate(gradient).run(&dictionary, &noisy, &clean).unwrap();
        (pair(&comparisons, "candidate").verdict, pair(&comparisons, "candidate").worst_entry)
    };
    let sides = [-1e-3, 1e-3].map(|side| {
        let beside = Signals::new(noisy.shape(), [&[2.0 + side], &noisy.values()[1..]].concat()).unwrap();
        let exact = |noisy| Differentiator::new(Mode::Implicit).gradient(&dictionary, noisy, &clean).unwrap().weights;
        let mut gradient = exact(&noisy);
        gradient[(0, 0)] = exact(&beside)[(0, 0)];
        gradient
    });
    let between = (&sides[0] + &sides[1]) / 2.0;
    assert_eq!(verdict(between.clone()), (Verdict::Kink, (0, 0)));
    assert_eq!(
        verdict(between.clone() + Matrix::from_vec(2, 2, vec![10.0, 0.0, 0.0, 0.0])),
        (Verdict::Disagree, (0, 0))
    );
    assert_eq!(verdict(between + Matrix::from_vec(2, 2, vec![0.0, 0.0, 0.0, 0.01])), (Verdict::Disagree, (1, 1)));
}

#[test]
fn the_check_passes_at_any_scale() {
    let case = &Case::all("exact")[0];
    for scale in [1e-60, 1e60] {
        let [noisy, clean] = ["noisy", "clean"].map(|key| mapped(&case.rows(key), |value| value * scale));
        let check = GradientCheck::new().exact_candidate(matrix_of(&case.rows("gradient")) * scale);
        let comparisons = check.run(&case.dictionary().scaled(scale).unwrap(), &noisy, &clean).unwrap();
        assert!(comparisons.iter().all(|pair| pair.verdict != Verdict::Disagree), "{comparisons:?}");
        assert_eq!(pair(&comparisons, "candidate").verdict, Verdict::Agree);
    }
}

#[test]
fn ties_in_whole_numbers_are_kinks_and_excuse_no_wrong_gradient() {
    let tv = Prior::Tv.dictionary(Shape::series(12)).unwrap().to_matrix(Shape::series(12)).unwrap();
    let mut kinks = 0;
    for seed in 0..12 {
        let (noisy, clean) = pairs(SignalKind::Steps, 12, 3, 2.0, seed);
        let [noisy, clean] = [noisy, clean].map(|signals| mapped(&signals, |value| (value / 2.5).round()));
        let dictionary = Dictionary::dense(&tv * [0.5, 1.0][seed as usize % 2]).unwrap();
        let check = GradientCheck::new().candidate(random_matrix(12, 11, 3.0, seed));
        for pair in check.run(&dictionary, &noisy, &clean).unwrap() {
            assert_eq!(pair.verdict == Verdict::Disagree, pair.tested == "candidate", "{seed}: {pair:?}");
            kinks += usize::from(pair.explanation.contains("lands on"));
        }
    }
    assert!(kinks > 0);
}

#[test]
fn a_disagreement_names_the_usual_mistakes() {
    let case = &Case::all("unrolled")[3];
    let (dictionary, noisy, clean) = (case.dictionary(), case.rows("noisy"), case.rows("clean"));
    let solver = Fista::new().stop(Stop::Count(10));
    let at =
        |step: f64| Differentiator::from(&solver.clone().step(step)).gradient(&dictionary, &noisy, &clean).unwrap();
    let (step, right) = (case.number("step"), at(case.number("step")).weights);
    // The step 0.95 / σ₁² has the gradient −2 step u₁v₁ᵀ / σ₁.
    let svd = dictionary.weights().clone().svd(true, true);
    let in_step = (at(step * (1.0 + 1e-6)).loss - at(step * (1.0 - 1e-6)).loss) / 2e-6;
    let through_step = -2.0 * in_step / svd.singular_values[0] * svd.u.unwrap().column(0) * svd.v_t.unwrap().row(0);
    let exact = Differentiator::default().gradient(&dictionary, &noisy, &clean).unwrap().weights;
    let mistakes: [(Matrix, &[&str]); 10] = [
        (-&right, &["sign is reversed"]),
        (2.0 * &right, &["lacks the factor ½"]),
        (34.0 * &right, &["lacks the factor ½", "sum over the signals"]),
        (&right / 16.0, &["mean over the samples"]),
        (1.3 * &right, &["1.3 times"]),
        (-right.transpose(), &["transposed", "sign"]),
        (right.map(|value| f64::from(value as f32)), &["in f32"]),
        (&right + &through_step, &["step size was differentiated"]),
        (exact, &["exact denoiser"]),
        (&right + random_matrix(16, 16, 0.1, 0), &[" against "]),
    ];
    for (candidate, words) in mistakes {
        let comparisons = run(GradientCheck::new().solver(solver.clone()).candidate(candidate), case);
        let Comparison { verdict, explanation, .. } = pair(&comparisons, "candidate");
        assert!(*verdict == Verdict::Disagree && words.iter().all(|word| explanation.contains(word)), "{explanation}");
    }
    let mut one_entry_off = right.clone();
    one_entry_off[5] += 1e-4 * right.amax();
    let comparisons = run(GradientCheck::new().solver(solver).candidate(one_entry_off), case);
    assert!(!pair(&comparisons, "candidate").explanation.contains("f32"));
}

#[test]
fn the_right_gradient_of_a_stiff_problem_passes() {
    let (noisy, clean) = pairs(SignalKind::Ramps, 60, 2, 0.5, 0);
    let third_differences = Prior::Trend3.dictionary(noisy.shape()).unwrap().scaled(300.0).unwrap();
    let found = Differentiator::default().gradient(&third_differences, &noisy, &clean).unwrap();
    let check = GradientCheck::new().exact_candidate(found.weights).tolerance(1e-10);
    let comparisons = check.run(&third_differences, &noisy, &clean).unwrap();
    assert_eq!(pair(&comparisons, "candidate").verdict, Verdict::Agree);
    assert!(comparisons.iter().all(|pair| pair.verdict != Verdict::Disagree), "{comparisons:?}");
}
