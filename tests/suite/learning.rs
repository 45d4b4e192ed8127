//! The learner finds known dictionaries, whatever the data's units, and loses nothing when stopped.

use std::ops::ControlFlow;

use cosparse::SignalKind::{Graph, Ramps, Steps, TwoLevel};
use cosparse::{
    Boundary, Checkpoint, Constraint, Denoiser, Generator, Learner, Matrix, Mode, Model, OperatorKind, Recipe,
    Recovery, Shape, Signals, TrainingData,
};

use crate::common::{Folder, assert_close, mapped, pairs, random_matrix};

const LENGTH: usize = 16;

fn circular_differences(length: usize) -> Matrix {
    Matrix::from_fn(length, length, |row, column| f64::from(row == (column + 1) % length) - f64::from(row == column))
}

fn recovered(model: &Model, truth: &Matrix) -> usize {
    Recovery::new(&model.dictionary().to_matrix(Shape::series(truth.nrows())).unwrap(), truth).unwrap().atoms_recovered
}

fn steps_data() -> TrainingData {
    TrainingData::from_pairs([pairs(Steps, LENGTH, 5000, 0.5, 0)]).unwrap()
}

#[test]
fn recovery_ignores_order_sign_and_scale_but_pairs_one_to_one() {
    let truth = circular_differences(LENGTH);
    let shuffled = Matrix::from_fn(LENGTH, LENGTH, |row, column| -3.0 * truth[(row, (5 * column + 2) % LENGTH)]);
    assert_eq!(Recovery::new(&shuffled, &truth).unwrap().atoms_recovered, LENGTH);
    let copies = Recovery::new(&Matrix::from_fn(LENGTH, 3, |row, _| truth[(row, 0)]), &truth).unwrap();
    assert_eq!(copies.atoms_recovered, 1);
    assert_close(&[copies.mean_cosine], &[2.0 / LENGTH as f64], 1e-12);
}

#[test]
fn the_fast_recipe_finds_a_hidden_dictionary_and_its_size_at_any_noise() {
    const LENGTH: usize = 32;
    let turn = random_matrix(LENGTH, LENGTH, 1.0, 5).qr().q();
    let turned = |signals: &Signals| {
        Signals::new(
            signals.shape(),
            (&turn * Matrix::from_column_slice(LENGTH, signals.count(), signals.values())).data.into(),
        )
        .unwrap()
    };
    for sigma in [0.1, 3.0] {
        let (noisy, clean) = pairs(TwoLevel, LENGTH, 10_000, sigma, 0);
        let model =
            Learner::new().learn(&TrainingData::from_pairs([(turned(&noisy), turned(&clean))]).unwrap()).unwrap();
        assert_eq!(
            (recovered(&model, &(&turn * circular_differences(LENGTH))), model.dictionary().weights().ncols()),
            (LENGTH, LENGTH)
        );
    }
}

#[test]
fn units_and_offset_do_not_matter() {
    let (noisy, clean) = pairs(Steps, LENGTH, 5000, 0.5, 0);
    let loss = |scale: f64, shift: f64| {
        let moved = |signals: &Signals| mapped(signals, |value| scale * value + shift);
        let model = Learner::new().learn(&TrainingData::from_pairs([(moved(&noisy), moved(&clean))]).unwrap()).unwrap();
        assert!(
            recovered(&model, &circular_differences(LENGTH)) == LENGTH
                && model.scores().loss < 1.02 * model.scores().tv_loss
        );
        model.scores().loss / scale / scale
    };
    assert_close(&[loss(1e-3, 0.0), loss(1e4, 0.0), loss(1.0, 1e6)], &[loss(1.0, 0.0); 3], 1e-2);
}

#[test]
fn noisy_signals_alone_are_enough() {
    let model = Learner::new()
        .learn(&TrainingData::from_noisy([pairs(Steps, LENGTH, 20_000, 0.5, 0).0], 0.5).unwrap())
        .unwrap();
    let (noisy, clean) = pairs(Steps, LENGTH, 2000, 0.5, 1);
    let loss = Denoiser::new().denoise(model.dictionary(), &noisy).unwrap().denoised.loss(&clean).unwrap();
    assert!(recovered(&model, &circular_differences(LENGTH)) == LENGTH && loss < 1.1 * model.scores().tv_loss);
    assert_close(&[model.scores().loss], &[loss], 0.15);
}

#[test]
fn the_papers_recipe_needs_its_centring() {
    let ratio = |constraint| {
        let learner =
            Learner::new().recipe(Recipe::Paper).constraint(constraint).step_size(0.04).decay(0.0025).steps(1500);
        let scores = learner.learn(&steps_data()).unwrap().scores();
        scores.loss / scores.tv_loss
    };
    assert!(ratio(Constraint::Centred) < 1.25 && ratio(Constraint::None) > 1.5);
}

#[test]
fn every_mode_trains() {
    let data = TrainingData::from_pairs([pairs(Steps, 8, 2000, 1.0, 0)]).unwrap();
    for &mode in Mode::ALL {
        let scores = Learner::new().mode(mode).steps(200).iterations(25).batch(16).learn(&data).unwrap().scores();
        assert!(scores.loss < 0.9 * scores.zero_loss, "{mode}: {scores:?}");
    }
}

#[test]
fn every_variant_of_the_gradient_trains_and_is_recorded() {
    let (folder, line) = (Folder::new(), "learn --clean w.csv --noisy y.csv --steps 200 --out m.json");
    folder.run("generate --length 8 --count 2000 --sigma 1 --clean w.csv --noisy y.csv");
    let mut losses = Vec::new();
    for (flags, recorded, note) in [
        ("--iterations 25", "\"iterations\":25", "products with D"),
        ("--iterations 25 --warm-start", "\"warm_start\":true", ""),
        ("--iterations 25 --truncate 10", "\"truncate\":10", ""),
        ("--iterations 25 --momentum no", "\"momentum\":false", ""),
        ("--tolerance 1e-3", "\"tolerance\":0.001", ""),
        ("--mode implicit", "\"ridge\":0.001", "--ridge 0.001, so its gradients are not exact"),
        ("--mode implicit --ridge 0.01", "\"ridge\":0.01", "--ridge 0.01"),
        ("--mode implicit --tolerance 0", "\"ridge\":0.0", ""),
    ] {
        let messages = folder.messages(&format!("{line} {flags}"));
        assert!(messages.contains(note) && !messages.contains("warning"), "{flags}: {messages}");
        assert!(folder.text("m.json").contains(recorded), "{flags}");
        let scores = Model::load(folder.path("m.json")).unwrap().scores();
        assert!(scores.loss < 0.9 * scores.zero_loss && !losses.contains(&scores.loss), "{flags}: {scores:?}");
        losses.push(scores.loss);
    }
}

#[test]
fn constraints_hold_at_the_end() {
    let learn = |constraint, atoms| {
        Learner::new()
            .constraint(constraint)
            .atoms(atoms)
            .steps(300)
            .learn(&steps_data())
            .unwrap()
            .dictionary()
            .weights()
            .clone()
    };
    let assert_equal_norms = |d: &Matrix, tolerance| {
        assert_close(
            &d.column_iter().map(|atom| atom.norm()).collect::<Vec<_>>(),
            &vec![d.column(0).norm(); d.ncols()],
            tolerance,
        )
    };
    let assert_scaled_identity = |gram: Matrix| {
        assert_close(gram.as_slice(), (Matrix::identity(gram.nrows(), gram.nrows()) * gram[0]).as_slice(), 1e-9)
    };
    assert!(learn(Constraint::Centred, 10).row_sum().amax() < 1e-12);
    assert_equal_norms(&learn(Constraint::EqualNorm, 20), 1e-12);
    let (orthogonal, frame) = (learn(Constraint::Orthogonal, 12), learn(Constraint::TightFrame, 24));
    assert_scaled_identity(orthogonal.transpose() * orthogonal);
    assert_scaled_identity(&frame * frame.transpose());
    assert_equal_norms(&frame, 1e-2);
}

#[test]
fn a_graph_is_found_without_its_edge_count() {
    let model = Learner::new()
        .operator(OperatorKind::Graph)
        .learn(&TrainingData::from_pairs([pairs(Graph, 48, 20_000, 0.5, 0)]).unwrap())
        .unwrap();
    let truth = Generator::new(Graph, 48).unwrap().true_dictionary().unwrap();
    let (found, truth) = (model.dictionary().edges().unwrap(), truth.edges().unwrap());
    assert!(
        2.0 * found.iter().filter(|edge| truth.contains(edge)).count() as f64
            >= 0.95 * (found.len() + truth.len()) as f64
    );
}

#[test]
fn filters_beat_second_differences_on_ramps() {
    let learner = Learner::new().operator(OperatorKind::Convolution).boundary(Boundary::Wrap);
    let model = learner.learn(&TrainingData::from_pairs([pairs(Ramps, 64, 10_000, 0.5, 0)]).unwrap()).unwrap();
    let ((noisy, clean), truth) =
        (pairs(Ramps, 64, 500, 0.5, 1), Generator::new(Ramps, 64).unwrap().true_dictionary().unwrap());
    let loss = |dictionary: &_| {
        Denoiser::new().tolerance(1e-4).denoise(dictionary, &noisy).unwrap().denoised.loss(&clean).unwrap()
    };
    let tuned = (-3..8).map(|step| loss(&truth.scaled(1.2_f64.powi(step)).unwrap())).fold(f64::MAX, f64::min);
    assert!(loss(model.dictionary()) <= 0.88 * tuned);
}

#[test]
fn a_resumed_run_ends_as_an_unbroken_one_on_any_threads() {
    let (data, folder) = (steps_data(), Folder::new());
    let fast = Learner::new().steps(120);
    for learner in [fast.clone(), fast.clone().warm_start(true), fast.recipe(Recipe::Paper)] {
        let mut training = learner.start(&data).unwrap();
        while !training.is_finished() {
            training
                .run(
                    |training| {
                        if training.steps_taken() % 5 == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                    },
                )
                .unwrap();
            training.checkpoint().save(folder.path("state")).unwrap();
            training = learner.resume(&data, Checkpoint::load(folder.path("state")).unwrap()).unwrap();
        }
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        assert_eq!(training.model().unwrap(), one_thread.install(|| learner.learn(&data).unwrap()));
        assert!(
            learner
                .seed(1)
                .resume(&data, training.checkpoint().clone())
                .is_err_and(|error| error.to_string().contains("other settings"))
        );
    }
}

#[test]
fn training_never_sees_the_end_of_a_long_series() {
    let series = pairs(Steps, 50, 100, 0.5, 0).1.into_values();
    let learn = |series: Vec<f64>| {
        Learner::new()
            .steps(20)
            .learn(&TrainingData::from_clean([Signals::series(series).unwrap()], 0.5).unwrap())
            .unwrap()
    };
    let (whole, changed) = (learn(series.clone()), learn([&series[..4500], &[7.0; 500]].concat()));
    assert!(whole.dictionary() == changed.dictionary() && whole.scores().loss != changed.scores().loss);
    assert_eq!(whole.dictionary().kind(), OperatorKind::Convolution);
}

#[test]
fn a_history_has_the_batches_losses_and_ends_at_the_models() {
    let data = TrainingData::from_pairs([pairs(Steps, 12, 400, 0.5, 0)]).unwrap();
    let mut training = Learner::new().recipe(Recipe::Paper).step_size(0.02).steps(81).start(&data).unwrap();
    let mut losses = Vec::new();
    let observe = |at: &cosparse::Training<'_>| {
        losses.extend(at.batch_loss());
        ControlFlow::Continue(())
    };
    training.run(observe).unwrap();
    let model = training.model().unwrap();
    let history = model.history();
    assert!(history.iter().map(|point| point.step).eq((0..=81).step_by(3)));
    let means = Vec::from_iter(losses.chunks(3).map(|three| three.iter().sum::<f64>() / 3.0));
    assert_close(&Vec::from_iter(history.iter().filter_map(|point| point.training_loss)), &means, 1e-12);
    assert_close(&[history[27].validation_loss.unwrap()], &[model.scores().loss], 1e-3);
    assert_eq!((history[0].products, history[27].products), (0, training.products()));
}

#[test]
fn a_historys_gradient_is_that_of_the_step_that_was_taken() {
    let data = TrainingData::from_pairs([pairs(Steps, 12, 400, 0.5, 0)]).unwrap();
    let learner = Learner::new().recipe(Recipe::Paper).constraint(Constraint::None).step_size(0.01).steps(1);
    let mut training = learner.start(&data).unwrap();
    let before = training.dictionary();
    training.run(|_| ControlFlow::Continue(())).unwrap();
    let moved = (training.dictionary().weights() - before.weights()).norm();
    assert_close(&[0.01 * training.history()[1].gradient_norm.unwrap()], &[moved], 1e-12);
}

#[test]
fn training_starts_from_a_given_model_or_matrix_and_writes_its_history() {
    let folder = Folder::new();
    folder.run("generate --length 12 --count 600 --clean w.csv");
    folder.run("generate --length 3000 --count 1 --jumps 200 --clean long.csv");
    let load = |name: &str| cosparse::Model::load(folder.path(name)).unwrap();
    for (data, structure) in [("w.csv", ""), ("long.csv", "--filters 2 --taps 3"), ("w.csv", "--penalty concave")] {
        let line = format!("learn --clean {data} --sigma 0.5");
        folder.run(&format!("{line} {structure} --steps 200 --out first.json"));
        folder.run("export first.json --out first.csv");
        let first = load("first.json");
        for start in ["first.json", "first.csv"].into_iter().take(if structure.contains("concave") { 1 } else { 2 }) {
            // Steps this small leave the start as it is.
            folder.run(&format!("{line} --init {start} --steps 2 --step-size 1e-12 --out next.json --history h.csv"));
            let next = load("next.json");
            assert_close(next.dictionary().weights().as_slice(), first.dictionary().weights().as_slice(), 1e-9);
            assert_close(&[next.scores().loss], &[first.scores().loss], 1e-5);
            let losses = next.history().iter().map(|point| point.validation_loss.unwrap().to_string());
            assert_eq!(folder.column("h.csv", "validation_loss"), Vec::from_iter(losses));
            assert_eq!(folder.column("h.csv", "init"), [start; 3]);
        }
    }
    let line = "learn --clean w.csv --sigma 0.5 --out next.json --init";
    folder.fail(&format!("{line} first.json --operator graph"), 1, &["first.json", "operator = dense"]);
    folder.write("d.csv", "1,0\n-1,1\n0,-1\n").fail(&format!("{line} d.csv"), 1, &["for 3 samples", "have 12"]);
    folder.write("d.csv", "0,0\n".repeat(12)).fail(&format!("{line} d.csv"), 1, &["d.csv", "no gradient"]);
    folder.write("d.csv", "0.1,2\n".repeat(12)).fail(&format!("{line} d.csv"), 1, &["centring makes it 0"]);
    folder.fail(&format!("{line} grey"), 1, &["do not suit"]);
}

#[test]
fn a_start_that_no_step_improves_on_is_returned() {
    let data = TrainingData::from_clean([pairs(Steps, 12, 400, 0.5, 0).1], 0.5).unwrap();
    for learner in [Learner::new(), Learner::new().mask_fraction(0.3)] {
        let start = learner.clone().steps(150).learn(&data).unwrap();
        let next = learner.init(start.clone()).steps(12).step_size(30.0).learn(&data).unwrap();
        assert_close(next.dictionary().weights().as_slice(), start.dictionary().weights().as_slice(), 1e-9);
    }
}
