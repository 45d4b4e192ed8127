//! Concave penalties as users meet them: learned, chosen from the data, stored and drawn.

use std::ops::ControlFlow;

use cosparse::*;

use crate::common::{Folder, assert_close, gaussian, mapped, numbers, pairs};

fn concave() -> Learner {
    Learner::new().penalty(PenaltyKind::Concave)
}

fn loss(regulariser: Regulariser, strength: Strength, (noisy, clean): &(Signals, Signals)) -> f64 {
    regulariser.denoise(Denoiser::new(), noisy, strength).unwrap().0.denoised.loss(clean).unwrap()
}

fn untold() -> Strength {
    Strength::new().penalty(PenaltyKind::Concave)
}

fn best_tv(test: &(Signals, Signals)) -> f64 {
    let at = |step: i32| {
        loss(Regulariser::Prior(Prior::CircularTv), Strength::new().lambda(0.6 + 0.05 * f64::from(step)), test)
    };
    (0..9).map(at).fold(f64::MAX, f64::min)
}

#[test]
fn on_steps_it_passes_total_variation_whether_learned_or_chosen() {
    let test = pairs(SignalKind::Steps, 64, 1000, 0.5, 1);
    let model =
        concave().learn(&TrainingData::from_pairs([pairs(SignalKind::Steps, 64, 20_000, 0.5, 0)]).unwrap()).unwrap();
    let ratios =
        [loss(Regulariser::Model(model), Strength::new(), &test), loss(Regulariser::Prior(Prior::Tv), untold(), &test)]
            .map(|loss| loss / best_tv(&test));
    assert!(ratios[0] < 0.56 && ratios[1] < 0.63, "{ratios:?}");
}

#[test]
fn every_operator_learns_a_penalty_that_beats_l1() {
    let steps = || pairs(SignalKind::Steps, 32, 1000, 0.5, 0);
    let cases = [
        (OperatorKind::Convolution, TrainingData::from_pairs([steps()])),
        (OperatorKind::Convolution, TrainingData::from_noisy([steps().0], 0.5)),
        (OperatorKind::Graph, TrainingData::from_pairs([pairs(SignalKind::Graph, 16, 3000, 0.5, 0)])),
    ];
    for (operator, data) in cases {
        let taps = (operator == OperatorKind::Convolution).then_some(3);
        let learn = |learner: Learner| {
            learner
                .operator(operator)
                .taps(taps)
                .atoms(taps.map(|_| 1))
                .steps(300)
                .learn(data.as_ref().unwrap())
                .unwrap()
        };
        let (convex, model) = (learn(Learner::new()), learn(concave()));
        assert!(
            model.scores().loss < 0.9 * convex.scores().loss,
            "{operator}: {:?}, {:?}",
            model.scores(),
            convex.scores()
        );
        assert_eq!(Model::from_json(model.to_json()).unwrap(), model);
    }
}

#[test]
fn forward_and_reverse_mode_learn_the_same_penalty() {
    let data = TrainingData::from_pairs([pairs(SignalKind::Steps, 16, 200, 0.5, 0)]).unwrap();
    let learner = concave().atoms(2).taps(3).steps(12).iterations(15).batch(4).rounds(3).precision(Precision::F64);
    let [forward, reverse] =
        [Mode::Forward, Mode::Reverse].map(|mode| learner.clone().mode(mode).learn(&data).unwrap());
    let [forward, reverse] = [&forward, &reverse].map(|model| model.dictionary().penalty().unwrap());
    assert_close(forward.parameters(), reverse.parameters(), 1e-7);
    assert_eq!(forward.rounds(), 3);
}

#[test]
fn a_run_resumes_exactly_before_and_after_its_penalty_starts() {
    let data = TrainingData::from_clean([pairs(SignalKind::Steps, 8, 200, 0.5, 0).1], 0.5).unwrap();
    let (learner, folder) = (concave().steps(100).sigma_range([0.2, 1.0]), Folder::new());
    for stop in [30, 95] {
        let mut training = learner.start(&data).unwrap();
        training
            .run(|at| if at.steps_taken() < stop { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            .unwrap();
        assert_eq!(training.dictionary().penalty().is_some(), stop == 95);
        training.checkpoint().save(folder.path("saved")).unwrap();
        assert!(folder.text("saved").contains("\"version\":2"));
        assert_eq!(Model::from_json(training.model().unwrap().to_json()).unwrap(), training.model().unwrap());
        let mut damaged: serde_json::Value = serde_json::from_str(&folder.text("saved")).unwrap();
        damaged["optimiser"] = "descent".into();
        folder.write("damaged", damaged.to_string());
        assert_eq!(learner.resume(&data, Checkpoint::load(folder.path("damaged")).unwrap()).is_err(), stop == 95);
        let mut resumed = learner.resume(&data, Checkpoint::load(folder.path("saved")).unwrap()).unwrap();
        resumed.run(|_| ControlFlow::Continue(())).unwrap();
        assert_eq!(resumed.model().unwrap(), learner.learn(&data).unwrap());
    }
    assert!(concave().steps(1).learn(&data).unwrap().dictionary().penalty().is_some());
}

fn stored_model() -> Model {
    Model::from_json(include_str!("../formats/version2/concave.json")).unwrap()
}

#[test]
fn the_answer_scales_with_the_data_and_ignores_its_level() {
    let (noisy, _) = pairs(SignalKind::Steps, 64, 8, 0.5, 2);
    for (regulariser, sigma) in [(Regulariser::Model(stored_model()), Some(0.5)), (Regulariser::Prior(Prior::Tv), None)]
    {
        let at = |factor: f64, level: f64| {
            let strength = untold().sigma(sigma.map(|sigma| factor * sigma));
            let moved = mapped(&noisy, |value| factor * value + level);
            mapped(&regulariser.denoise(Denoiser::new(), &moved, strength).unwrap().0.denoised, |value| {
                (value - level) / factor
            })
        };
        for (factor, level) in [(1e-6, 0.0), (1e6, 0.0), (1e-60, 0.0), (1e60, 0.0), (1.0, 1e6)] {
            assert_close(at(factor, level).values(), at(1.0, 0.0).values(), 1e-5);
        }
        assert_close(at(1.0, 1e9).values(), at(1.0, 0.0).values(), 1e-3);
    }
}

#[test]
fn gaps_and_weights_are_heeded_and_jumps_keep_their_height() {
    let clean = Vec::from_iter((0..600).map(|at| [0.0, 4.0, 1.0, 7.0][at / 50 % 4]));
    let noise = gaussian(Shape::series(600), 1, 0.5, 4).into_values();
    let values = Vec::from_iter((0..600).map(|at| if at % 25 == 12 { f64::NAN } else { clean[at] + noise[at] }));
    for regulariser in [Regulariser::Prior(Prior::Tv), Regulariser::Model(stored_model())] {
        let fit = |weight: f64, strength: Strength| {
            let series = Series::new(values.clone()).unwrap().weights(vec![weight; 600]).unwrap();
            let strength = strength.sigma(0.5 * weight.sqrt());
            regulariser
                .fit(Denoiser::new(), &[series], strength, Treatment::new().fill(true))
                .unwrap()
                .remove(0)
                .denoised
        };
        let error = |fit: &[f64]| fit.iter().zip(&clean).map(|(w, truth)| (w - truth).powi(2)).sum::<f64>() / 600.0;
        assert!(error(&fit(1.0, untold())) < 0.06 * 0.25, "{}", error(&fit(1.0, untold())));
        assert_close(&fit(100.0, untold().threshold(1.0)), &fit(1.0, untold().threshold(1.0)), 1e-3);
        // The same noise, told another way.
        assert_close(&fit(100.0, untold()), &fit(1.0, untold()), 1e-3);
    }
}

#[test]
fn a_smooth_signal_gets_l1_back() {
    let clean = Signals::series((0..4000).map(|at| 5.0 * (f64::from(at) / 150.0).sin()).collect()).unwrap();
    let test = (add_noise(&clean, 1.0, 0).unwrap(), clean);
    let [convex, chosen] =
        [Strength::new(), untold()].map(|strength| loss(Regulariser::Prior(Prior::Tv), strength, &test));
    assert!(chosen < 1.05 * convex, "{chosen} against {convex}");
}

#[test]
fn it_serves_images_with_either_tv_and_a_dictionary_matrix() {
    let tiles = (0..1600).map(|at| f64::from((at / 400 * 3 + at % 40 / 8 * 5) % 7) * 1.5);
    let tiles = Signals::new(Shape::image(40, 40), tiles.collect()).unwrap();
    let (images, steps) = ((add_noise(&tiles, 0.5, 0).unwrap(), tiles), pairs(SignalKind::Steps, 16, 60, 0.5, 0));
    let matrix = Prior::CircularTv.dictionary(steps.0.shape()).unwrap().to_matrix(steps.0.shape()).unwrap();
    let cases = [
        (Regulariser::Prior(Prior::Tv), &images),
        (Regulariser::Prior(Prior::IsotropicTv), &images),
        (Regulariser::Dictionary(Dictionary::dense(matrix).unwrap()), &steps),
    ];
    for (regulariser, test) in cases {
        let convex = loss(regulariser.clone(), Strength::new().automatic_lambda().sigma(0.5), test);
        let chosen = loss(regulariser, untold().sigma(0.5), test);
        assert!(chosen < 0.9 * convex, "{chosen} against {convex}");
    }
}

#[test]
fn the_report_is_honest_and_its_numbers_repeat_the_result() {
    let folder = Folder::new();
    folder.run("generate --signals steps --count 50 --sigma 0.5 --noisy y.csv");
    let said = folder.messages("denoise y.csv --prior tv --penalty concave --out a.csv");
    assert!(said.contains("in round 4 of 4") && said.contains("the whole is not convex"), "{said}");
    let after = |name: &str| said.split(name).nth(1).unwrap().split(' ').next().unwrap();
    let again = folder.run(&format!(
        "denoise y.csv --prior tv --penalty concave --lambda {} --threshold {}",
        after("λ = "),
        after("threshold = ")
    ));
    assert_close(&numbers(&again), &numbers(&folder.text("a.csv")), 2e-3);
    assert!(
        folder.messages("denoise y.csv --prior tv --iterations 5 --rounds 3").matches("has no effect").count() == 2
    );
    assert!(!folder.messages("denoise y.csv --prior tv --penalty concave --rounds 1").contains("not convex"));
}

#[test]
fn edge_cases_give_the_input_back_or_its_mean() {
    let folder = Folder::new();
    let cases = [
        ("3", "", vec![3.0]),
        ("2,2,2,2,2,2", "", vec![2.0; 6]),
        ("1,4,2", "--lambda 0", vec![1.0, 4.0, 2.0]),
        ("1,4,2", "--sigma 0", vec![1.0, 4.0, 2.0]),
        ("1,4,1,2", "--lambda 1e90 --threshold 1", vec![2.0; 4]),
        ("1,4,1,2", "--lambda 1e90 --threshold 1e90", vec![2.0; 4]),
    ];
    for (text, flags, expected) in cases {
        folder.write("y.csv", text);
        assert_close(
            &numbers(&folder.run(&format!("denoise y.csv --rows --prior tv --penalty concave {flags}"))),
            &expected,
            1e-12,
        );
    }
}

#[test]
fn what_does_not_go_together_is_refused() {
    let folder = Folder::new();
    folder
        .write("model.json", stored_model().to_json())
        .run("generate --signals steps --count 50 --sigma 0.5 --noisy y.csv");
    let learn = "learn --noisy y.csv --sigma 0.5 --out new.json";
    for (line, word) in [
        ("denoise y.csv --model model.json --penalty l1".into(), "learned with a concave"),
        ("denoise y.csv --prior tv --threshold 2".into(), "only a concave"),
        ("denoise y.csv --model model.json --rounds 0".into(), "rounds"),
        ("denoise y.csv --prior tv --penalty concave --threshold 0".into(), "threshold"),
        ("denoise y.csv --prior tv --penalty concave --threshold 1e300".into(), "is 1e300;"),
        (format!("{learn} --rounds 3"), "only a concave"),
        (format!("{learn} --penalty concave --recipe paper"), "fast recipe"),
        (format!("{learn} --penalty concave --mode smoothed"), "reverse"),
        ("learn --clean y.csv --sigma 1 --sigma-range 2,1 --out new.json".into(), "lower end"),
    ] {
        folder.fail(&line, 1, &[word]);
    }
}

#[test]
fn a_concave_model_is_drawn_differentiated_and_checked() {
    let folder = Folder::new();
    folder.write("model.json", stored_model().to_json());
    folder.run("generate --signals steps --length 16 --count 2 --sigma 0.5 --noisy y.csv --clean w.csv");
    folder.run("export model.json --out model.svg");
    assert!(folder.text("model.svg").contains("The penalty on one response"));
    assert!(folder.messages("export model.json --out d.csv").contains("lacks the model's concave penalty"));
    let inputs = "--dictionary model.json --noisy y.csv --clean w.csv --iterations 30";
    for mode in ["forward", "reverse"] {
        folder.run(&format!("gradient {inputs} --mode {mode} --penalty-out {mode}.csv"));
    }
    assert_eq!(
        numbers(&folder.text("forward.csv")).len(),
        stored_model().dictionary().penalty().unwrap().parameters().len()
    );
    assert_close(&numbers(&folder.text("reverse.csv")), &numbers(&folder.text("forward.csv")), 1e-9);
    let by_default = "gradient --dictionary model.json --noisy y.csv --clean w.csv";
    // On a flat piece, the atoms of two centred filters are dependent.
    assert!(folder.messages(by_default).contains("linearly dependent"));
    assert!(folder.messages(&format!("{by_default} --mode reverse")).contains("default count"));
    assert!(folder.run(&format!("check-gradients {inputs}")).contains("Passed"));
}

#[test]
fn the_choice_is_made_for_the_rounds_that_are_asked_for() {
    let test = pairs(SignalKind::Steps, 64, 300, 0.5, 1);
    // One round is ℓ1, at a quarter of λ.
    let [one_round, convex] =
        [untold().rounds(1), Strength::new()].map(|strength| loss(Regulariser::Prior(Prior::Tv), strength, &test));
    assert!((one_round / convex - 1.0).abs() < 0.02, "{one_round} against {convex}");
}
