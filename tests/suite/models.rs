//! Model and checkpoint files. Those under `tests/formats` stay as they are.

use std::ops::ControlFlow;

use cosparse::{Checkpoint, Dictionary, Learner, Mode, Model, OperatorKind, Signals, TrainingData};
use serde_json::Value;

use crate::common::{Folder, assert_close, numbers};

const VERSION_1: [(&str, OperatorKind); 3] = [
    (include_str!("../formats/version1/dense.json"), OperatorKind::Dense),
    (include_str!("../formats/version1/convolution.json"), OperatorKind::Convolution),
    (include_str!("../formats/version1/graph.json"), OperatorKind::Graph),
];

const CONCAVE: &str = include_str!("../formats/version2/concave.json");

/// The data that the stored checkpoints were trained on.
fn stored_data() -> TrainingData {
    let clean =
        Signals::new(cosparse::Shape::series(6), numbers(include_str!("../formats/version1/clean.csv"))).unwrap();
    TrainingData::from_clean([clean], 0.5).unwrap()
}

#[test]
fn version_1_models_open_whole() {
    for (text, kind) in VERSION_1 {
        let (model, stored) = (Model::from_json(text).unwrap(), serde_json::from_str::<Value>(text).unwrap());
        let weights: Vec<Vec<f64>> = serde_json::from_value(stored["operator"]["weights"].clone()).unwrap();
        assert_eq!((model.dictionary().kind(), model.dictionary().weights().as_slice()), (kind, &weights.concat()[..]));
        assert_eq!(
            [model.sigma(), model.scores().loss].map(Value::from),
            [stored["sigma"].clone(), stored["validation_loss"].clone()]
        );
        let written: Value = serde_json::from_str(&model.to_json()).unwrap();
        assert!(stored["settings"].as_object().unwrap().iter().all(|(key, value)| &written["settings"][key] == value));
        assert_eq!(Model::from_json(model.to_json()).unwrap(), model);
    }
}

#[test]
fn a_version_1_checkpoint_resumes() {
    let data = stored_data();
    let checkpoint =
        Checkpoint::load(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/version1/checkpoint.json")).unwrap();
    let mut training = Learner::new().steps(100).resume(&data, checkpoint).unwrap();
    assert_eq!(training.steps_taken(), 40);
    training.run(|_| ControlFlow::Continue(())).unwrap();
    assert_eq!(training.steps_taken(), 100);
}

#[test]
fn newer_cut_off_and_damaged_models_get_clear_errors() {
    let (folder, text) = (Folder::new(), VERSION_1[0].0);
    let damaged = [
        (text.replace("\"version\":1", "\"version\":4"), "upgrade"),
        (text[..text.len() / 2].into(), "cut off"),
        (text.replace("[[", "[[1,"), "differ in length"),
        (VERSION_1[2].0.replace("\"nodes\":6", "\"nodes\":2"), "edge"),
        (VERSION_1[2].0.replace("\"nodes\":6", "\"nodes\":4611686018427387904"), "nodes"),
        (CONCAVE.replace("\"layers\":1", "\"layers\":2"), "parameters"),
        (CONCAVE.replace("\"channels\":2", "\"channels\":4611686018427387904"), "out of range"),
        (CONCAVE.replace("\"rounds\":4", "\"rounds\":0"), "rounds"),
        (CONCAVE.replace("\"parameters\":[-0.", "\"parameters\":[-900."), "too large"),
        (CONCAVE.replace("\"concave\":{", "\"other\":{"), "lacks it"),
        ("1,2,3".into(), "another kind of file"),
    ];
    for (text, cause) in damaged {
        folder.write("model.json", text).fail("export model.json", 1, &["model.json", cause]);
    }
}

#[test]
fn a_graph_too_large_to_draw_is_refused() {
    let folder = Folder::new();
    folder.write("model.json", VERSION_1[2].0.replace("\"nodes\":6", "\"nodes\":1000000"));
    folder.fail("export model.json --out graph.svg", 1, &["model.json", "--edges"]);
    folder.run("export model.json --edges edges.csv");
}

#[test]
fn version_2_files_open_whole_and_only_those_that_need_it_have_it() {
    let text = include_str!("../formats/version2/relaxed.json");
    assert_eq!(Model::from_json(text).unwrap().to_json(), text);
    assert!(text.contains("\"version\":2"));

    let (data, learner) = (stored_data(), Learner::new().steps(3000));
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/version2/checkpoint.json");
    assert!(learner.resume(&data, Checkpoint::load(path).unwrap()).is_err());
    let training = learner.engine(cosparse::Engine::Generic).resume(&data, Checkpoint::load(path).unwrap()).unwrap();
    let folder = Folder::new();
    training.checkpoint().save(folder.path("again")).unwrap();
    assert!(training.steps_taken() > 0 && folder.text("again").contains("\"version\":2"));
    assert!(training.model().unwrap().to_json().contains("\"version\":1"));
}

#[test]
fn a_frame_from_the_first_release_starts_its_last_stage_again() {
    let data = TrainingData::from_pairs([crate::common::pairs(cosparse::SignalKind::Steps, 16, 3000, 0.5, 0)]).unwrap();
    let learner = Learner::new().constraint(cosparse::Constraint::Orthogonal).atoms(16).steps(240);
    let (folder, mut training) = (Folder::new(), learner.start(&data).unwrap());
    training.run(|at| if at.steps_taken() < 200 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }).unwrap();
    training.checkpoint().save(folder.path("new")).unwrap();
    let mut stored: Value = serde_json::from_str(&folder.text("new")).unwrap();
    assert_eq!(std::mem::replace(&mut stored["version"], 1.into()), 2);
    stored.as_object_mut().unwrap().remove("evidence").unwrap();
    folder.write("old", stored.to_string());

    let resume = |name| learner.resume(&data, Checkpoint::load(folder.path(name)).unwrap()).unwrap();
    let mut old = resume("old");
    assert_eq!([resume("new").steps_taken(), old.steps_taken()], [200, 140]);
    old.run(|_| ControlFlow::Continue(())).unwrap();
    assert!(old.model().unwrap().scores().loss < 1.02 * learner.learn(&data).unwrap().scores().loss);
}

#[test]
fn concave_and_colour_files_open_whole() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/version2");
    for name in ["concave", "colour"] {
        let text = std::fs::read_to_string(format!("{folder}/{name}.json")).unwrap();
        let model = Model::from_json(&text).unwrap();
        assert_eq!((model.is_for_colour(), model.dictionary().penalty().is_some()), (name == "colour", true));
        assert!(model.to_json() == text && text.contains("\"version\":2"));
    }
    let (data, learner) = (stored_data(), Learner::new().steps(100));
    let checkpoint = || Checkpoint::load(format!("{folder}/concave_checkpoint.json")).unwrap();
    assert!(learner.resume(&data, checkpoint()).is_err());
    let mut training = learner.penalty(cosparse::PenaltyKind::Concave).resume(&data, checkpoint()).unwrap();
    let stored: Value = serde_json::from_str(include_str!("../formats/version2/concave_checkpoint.json")).unwrap();
    let parameters = Value::from(training.dictionary().penalty().unwrap().parameters());
    assert_eq!((training.steps_taken(), &parameters), (90, &stored["dictionary"]["concave"]["parameters"]));
    training.run(|_| ControlFlow::Continue(())).unwrap();
    assert_eq!(training.steps_taken(), 100);
}

#[test]
fn version_3_files_open_whole_and_only_those_that_need_it_have_it() {
    let text = include_str!("../formats/version3/piggyback.json");
    assert!(Model::from_json(text).unwrap().to_json() == text && text.contains("\"version\":3"));

    let (data, learner) = (stored_data(), Learner::new().steps(100).mode(Mode::Implicit));
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/version3/checkpoint.json");
    assert!(learner.resume(&data, Checkpoint::load(path).unwrap()).is_err());
    let same = learner.clone().batch(4).ridge(0.01).tolerance(1e-3).truncate(5).momentum(false).warm_start(true);
    let (folder, mut training) = (Folder::new(), same.resume(&data, Checkpoint::load(path).unwrap()).unwrap());
    training.checkpoint().save(folder.path("again")).unwrap();
    assert_eq!(folder.text("again"), std::fs::read_to_string(path).unwrap());
    assert!(folder.text("again").contains("\"version\":3") && folder.text("again").contains("\"duals\":["));
    training.run(|_| ControlFlow::Continue(())).unwrap();
    assert!(training.model().unwrap().to_json().contains("\"version\":1"));
}

#[test]
fn a_checkpoint_of_a_run_with_a_start_resumes_with_that_start_alone() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/version3/init_checkpoint.json");
    let (data, learner) = (stored_data(), Learner::new().steps(100));
    let with_start = learner.clone().init(Model::from_json(VERSION_1[0].0).unwrap());
    assert!(std::fs::read_to_string(path).unwrap().contains("\"version\":3"));
    assert!(learner.resume(&data, Checkpoint::load(path).unwrap()).is_err());
    let mut training = with_start.resume(&data, Checkpoint::load(path).unwrap()).unwrap();
    assert_eq!((training.steps_taken(), training.history().len()), (10, 4));
    training.run(|_| ControlFlow::Continue(())).unwrap();
    assert_eq!(training.steps_taken(), 100);
}

#[test]
fn an_implicit_checkpoint_that_records_no_ridge_resumes_with_the_default() {
    let (folder, data, learner) = (Folder::new(), stored_data(), Learner::new().steps(100).mode(Mode::Implicit));
    let mut training = learner.start(&data).unwrap();
    training.run(|at| if at.steps_taken() < 40 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }).unwrap();
    training.checkpoint().save(folder.path("new")).unwrap();
    let mut stored: Value = serde_json::from_str(&folder.text("new")).unwrap();
    assert_eq!(stored["settings"].as_object_mut().unwrap().remove("ridge"), Some(1e-3.into()));
    assert_eq!(stored["version"], 1);
    folder.write("old", stored.to_string());
    let mut resumed = learner.resume(&data, Checkpoint::load(folder.path("old")).unwrap()).unwrap();
    resumed.run(|_| ControlFlow::Continue(())).unwrap();
    assert_eq!(resumed.model().unwrap(), learner.learn(&data).unwrap());
}

#[test]
fn a_dictionary_matrix_is_taken_wherever_a_model_is() {
    let folder = Folder::new();
    folder.write("model.json", VERSION_1[0].0).write("w.csv", include_str!("../formats/version1/clean.csv"));
    let matrix = folder.run("export model.json");
    folder.write("d.csv", &matrix).run("export d.csv --out d.npy");
    for file in ["d.csv", "d.npy"] {
        assert_eq!(folder.run(&format!("export {file}")), matrix);
        for line in ["evaluate MODEL --clean w.csv --sigma 0.5", "denoise w.csv --model MODEL --noise white"] {
            assert_eq!(folder.run(&line.replace("MODEL", file)), folder.run(&line.replace("MODEL", "model.json")));
        }
    }
    folder.fail("evaluate d.csv --clean w.csv", 2, &["--sigma"]);
}

#[test]
fn a_users_own_numbers_are_a_model_that_is_taken_as_it_is() {
    let text = include_str!("../formats/version3/own_sparse.json");
    let sparse = Dictionary::sparse([3, 2], vec![[0, 0], [1, 0], [1, 1], [2, 1]], &[-1.0, 1.0, -2.0, 2.0]).unwrap();
    let model = Model::new(sparse, None).unwrap();
    assert!(model.to_json() == text && Model::from_json(text).unwrap() == model);

    let folder = Folder::new();
    folder.write("model.json", text).write("y.csv", "0,5,20\n");
    assert_eq!(numbers(&folder.run("export model.json")), [-1.0, 0.0, 1.0, -2.0, 0.0, 2.0]);
    // Both jumps survive, so each sample moves by the weights of its atoms.
    assert_close(&numbers(&folder.run("denoise y.csv --model model.json --sigma 3")), &[1.0, 6.0, 18.0], 1e-6);
    folder.write("model.json", text.replace("[2,1]]", "[3,1]]")).fail("export model.json", 1, &["outside"]);
    folder.write("model.json", VERSION_1[0].0.replace("tv_loss", "other")).fail("export model.json", 1, &["lacks"]);
}
