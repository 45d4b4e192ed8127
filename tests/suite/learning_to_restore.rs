//! Learning through a measurement.

use std::ops::ControlFlow;

use cosparse::{
    Boundary, Checkpoint, Degradation, Denoiser, Learner, Matrix, Mode, Model, OperatorKind, PenaltyKind, Regulariser,
    SensingMatrix, SignalKind, Signals, Strength, TrainingData, Treatment, add_noise,
};

use crate::common::{Folder, assert_close, numbers, pairs, random_matrix};
use crate::images::pair;
use crate::restore_command::csv;
use crate::restoring::{blur, shake};

fn steps(length: usize, count: usize, seed: u64) -> Signals {
    pairs(SignalKind::Steps, length, count, 1.0, seed).1
}

fn smear(boundary: Boundary) -> Degradation {
    blur(Matrix::from_row_slice(1, 4, &[0.1, 0.2, 0.5, 0.2]), boundary)
}

fn filters() -> Learner {
    Learner::new().operator(OperatorKind::Convolution).atoms(2).taps(3)
}

#[test]
fn a_prior_learned_through_a_blur_restores_at_its_own_lambda() {
    let (data, smear) = (TrainingData::from_clean([steps(40, 600, 0)], 0.2).unwrap(), smear(Boundary::Open));
    let model = filters().steps(200).degradation(smear.clone()).learn(&data).unwrap();
    let scores = model.scores();
    assert!(scores.loss < 1.1 * scores.tv_loss && scores.loss < 0.5 * scores.zero_loss, "{scores:?}");

    let clean = steps(40, 60, 1);
    let measured = add_noise(&smear.measure(&clean).unwrap(), 0.2, 1).unwrap();
    let frame = Signals::from_rows(&Vec::from_iter(clean.iter().map(|signal| &signal[1..38]))).unwrap();
    let at = |strength: Strength| {
        let found = Regulariser::Model(model.clone())
            .restore(Denoiser::new(), &smear, &measured, strength.sigma(0.2), Treatment::new())
            .unwrap();
        (found.signals.loss(&frame).unwrap(), found.strengths[0].lambda)
    };
    let (loss, lambda) = at(Strength::new());
    assert!(lambda == Some(1.0) && [0.4, 2.5].iter().all(|&lambda| at(Strength::new().lambda(lambda)).0 > loss));
}

#[test]
fn every_measurement_trains_alike_in_forward_and_reverse_mode_and_in_implicit_mode_too() {
    let series = TrainingData::from_clean([steps(16, 200, 0)], 0.2).unwrap();
    let images = TrainingData::from_clean((0..12).map(|index| pair(14 + index, 60).1), 4.0).unwrap();
    let sensing =
        Degradation::matrix(SensingMatrix::new(random_matrix(12, 16, 0.25, 0), cosparse::Shape::series(16)).unwrap());
    let cases = [
        (filters().mask_fraction(0.3), &series),
        (filters().degradation(sensing), &series),
        (
            filters().degradation(smear(Boundary::Mirror)).mask_fraction(0.2).penalty(PenaltyKind::Concave).rounds(2),
            &series,
        ),
        (filters().degradation(blur(shake(3), Boundary::Open)).window(12), &images),
    ];
    for (learner, data) in cases {
        let train = |mode: Mode| {
            let learner =
                learner.clone().mode(mode).steps(12).iterations(25).batch(2).precision(cosparse::Precision::F64);
            let (mut training, mut before) = (learner.start(data).unwrap(), Vec::new());
            training
                .run(|training| {
                    before.push(training.dictionary().weights().normalize());
                    ControlFlow::Continue(())
                })
                .unwrap();
            assert!(before[10] != before[11], "the last stage must move the filters");
            training.dictionary().weights().as_slice().to_vec()
        };
        let reverse = train(Mode::Reverse);
        assert_close(&train(Mode::Forward), &reverse, 1e-5);
        // Implicit mode takes 25 iterations for a solution, so its steps are only like the others.
        let implicit = train(Mode::Implicit);
        assert!(implicit != reverse);
        assert_close(&implicit, &reverse, 0.3);
    }
}

#[test]
fn a_run_resumes_in_its_last_stage_and_only_with_its_own_kernel() {
    let clean =
        Signals::new(cosparse::Shape::series(6), numbers(include_str!("../formats/version1/clean.csv"))).unwrap();
    let data = TrainingData::from_clean([clean], 0.5).unwrap();
    let learner = Learner::new().steps(200).degradation(smear(Boundary::Mirror));
    let (mut training, folder) = (learner.start(&data).unwrap(), Folder::new());
    training
        .run(|training| if training.steps_taken() == 197 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        .unwrap();
    training.checkpoint().save(folder.path("checkpoint")).unwrap();
    training.run(|_| ControlFlow::Continue(())).unwrap();
    let finished = |path: std::path::PathBuf| {
        let mut resumed = learner.resume(&data, Checkpoint::load(path).unwrap()).unwrap();
        resumed.run(|_| ControlFlow::Continue(())).unwrap();
        resumed.model().unwrap()
    };
    assert_eq!(finished(folder.path("checkpoint")), training.model().unwrap());
    for other in [blur(Matrix::from_element(1, 4, 0.25), Boundary::Mirror), smear(Boundary::Wrap)] {
        let checkpoint = Checkpoint::load(folder.path("checkpoint")).unwrap();
        assert!(learner.clone().degradation(other).resume(&data, checkpoint).is_err());
    }

    let stored = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/version2");
    let text = std::fs::read_to_string(stored.join("deblurring.json")).unwrap();
    let model = Model::from_json(&text).unwrap();
    assert!(model.to_json() == text && text.contains("\"version\":2"));
    assert_close(
        finished(stored.join("deblurring_checkpoint.json")).dictionary().weights().as_slice(),
        model.dictionary().weights().as_slice(),
        1e-6,
    );
}

#[test]
fn the_command_learns_for_a_task_and_the_model_says_when_it_is_used_for_another() {
    let folder = Folder::new();
    folder
        .write("clean.csv", csv(steps(16, 200, 0).values(), 16))
        .write("k.csv", "0.25,0.5,0.25\n")
        .write("other.csv", "0.5,0.5\n");
    folder.write("y.csv", csv(pairs(SignalKind::Steps, 16, 4, 0.2, 1).0.values(), 16));
    let learn = "learn --clean clean.csv --steps 40 --out m.json";
    assert!(folder.run(&format!("{learn} --sigma 0.2 --kernel k.csv --boundary wrap")).contains("the first guess"));
    let restore = "restore y.csv --model m.json --sigma 0.2 --boundary wrap --kernel";
    assert!(!folder.messages(&format!("{restore} k.csv")).contains("learned for"));
    assert!(folder.messages(&format!("{restore} other.csv")).contains("another measurement"));
    assert!(folder.messages("denoise y.csv --model m.json").contains("--lambda auto"));
    folder.fail(&format!("{learn} --kernel k.csv"), 2, &["--sigma"]);
    folder.fail(&format!("{learn} --sigma 0.2 --mask-fraction 1"), 1, &["between 0 and 1"]);
    folder.fail(&format!("{learn} --sigma 0.2 --kernel k.csv --mode smoothed"), 1, &["implicit"]);
    folder.fail(&format!("{learn} --sigma 0.2 --matrix k.csv"), 1, &["k.csv", "16 samples"]);
}
