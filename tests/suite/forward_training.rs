//! Forward mode as a way to train.

use cosparse::{
    Boundary, Dictionary, Differentiator, Engine, Fista, Learner, Mode, OperatorKind, Precision, Shape, SignalKind,
    Stop, TrainingData,
};
use proptest::prelude::*;

use crate::common::{Folder, assert_close, gaussian, pairs, random_matrix, seeded};

#[test]
fn dual_numbers_and_reverse_mode_end_at_the_same_good_filters() {
    let data = TrainingData::from_pairs([pairs(SignalKind::Steps, 64, 5000, 0.5, 0)]).unwrap();
    let filters = Learner::new().operator(OperatorKind::Convolution).atoms(2).taps(5).boundary(Boundary::Wrap);
    let learner = filters.steps(300).step_size(0.02).iterations(40).precision(Precision::F64);
    let [reverse, forward] = [learner.clone(), learner.mode(Mode::Forward).engine(Engine::Generic)]
        .map(|learner| learner.learn(&data).unwrap());
    assert_close(forward.dictionary().weights().as_slice(), reverse.dictionary().weights().as_slice(), 1e-6);
    assert!(forward.scores().loss <= 1.02 * forward.scores().tv_loss);
}

#[test]
fn every_operator_trains_on_dual_numbers_from_the_command_line() {
    let folder = Folder::new();
    folder.run("generate --length 8 --count 200 --clean steps.csv");
    folder.run("generate --signals shapes --length 8 --count 30 --clean shapes.npy");
    for flags in ["steps.csv", "steps.csv --operator graph", "steps.csv --taps 3", "shapes.npy --taps 2"] {
        let weights = |mode: &str| {
            folder.run(&format!("learn --clean {flags} --sigma 0.5 --steps 8 --batch 4 --mode {mode} --out m.json"));
            cosparse::Model::load(folder.path("m.json")).unwrap().dictionary().weights().clone()
        };
        assert_close(
            weights("forward --engine generic").as_slice(),
            weights("reverse --precision f64").as_slice(),
            1e-8,
        );
    }
    let line = "learn --clean steps.csv --sigma 0.5 --steps 1 --engine generic --precision f32 --out m.json";
    assert!(folder.messages(line).contains("f32 has no effect"));
}

proptest! {
    #![proptest_config(seeded(24))]

    /// From no atom clipped to all of them, in sizes that end within a block and within a pass.
    #[test]
    fn skipping_clipped_atoms_changes_no_derivative(length in 1..24usize, atoms in 1..30usize, octaves in -8..4, seed: u64) {
        let dictionary = Dictionary::dense(random_matrix(length, atoms, 2f64.powi(octaves), seed)).unwrap();
        let [noisy, clean] = [1, 2].map(|draw| gaussian(Shape::series(length), 2, 1.0, seed ^ draw));
        let solver = Fista::new().stop(Stop::Count(40)).start(gaussian(Shape::series(atoms), 2, 1.0, seed ^ 3));
        let by = |mode, engine| {
            Differentiator::new(mode).solver(solver.clone().engine(engine)).gradient(&dictionary, &noisy, &clean).unwrap()
        };
        let reverse = by(Mode::Reverse, Engine::Generic).weights;
        for &engine in Engine::ALL {
            prop_assert!((by(Mode::Forward, engine).weights - &reverse).amax() <= 1e-10 * reverse.amax().max(1.0));
        }
    }
}
