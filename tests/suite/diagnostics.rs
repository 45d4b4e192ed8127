//! What the programs say besides their results, and that each remedy works.

use cosparse::{Checkpoint, ErrorKind, Learner, Model, SignalKind, TrainingData};

use crate::common::{Folder, pairs};

const GRADIENT: &str = "gradient --dictionary d.csv --noisy noisy.csv --clean clean.csv";
const LEARN: &str = "learn --clean clean.csv --sigma 0.5 --steps 3 --out model.json";

fn with_signals() -> Folder {
    let folder = Folder::new();
    folder.run("generate --length 6 --count 400 --clean clean.csv --noisy noisy.csv");
    folder.write("dense.json", include_str!("../formats/version1/dense.json")).run("export dense.json --out d.csv");
    folder
}

#[track_caller]
fn assert_says(folder: &Folder, line: &str, words: &[&str]) {
    let messages = folder.messages(line);
    assert!(words.iter().all(|word| messages.contains(word)), "`{line}` should say {words:?}: {messages}");
}

#[track_caller]
fn assert_quiet(folder: &Folder, line: &str) {
    let messages = folder.messages(line);
    assert!(!messages.contains("warning:") && !messages.contains("note:"), "`{line}` says: {messages}");
}

#[test]
fn a_gradient_by_the_papers_rule_says_how_far_it_got_and_what_to_give() {
    let folder = with_signals();
    assert_says(
        &folder,
        &format!("{GRADIENT} --mode reverse"),
        &["relative duality gap", "--mode implicit", "--iterations"],
    );
    assert_quiet(&folder, GRADIENT);
    assert_quiet(&folder, &format!("{GRADIENT} --mode implicit"));
    assert_quiet(&folder, &format!("{GRADIENT} --iterations 500"));
}

#[test]
fn each_shortfall_names_its_own_remedy() {
    let folder = with_signals();
    assert_says(&folder, "denoise noisy.csv --dictionary d.csv --max-iterations 2", &["limit", "--max-iterations"]);
    assert_quiet(&folder, "denoise noisy.csv --dictionary d.csv --max-iterations 5000");
    assert_says(&folder, &format!("{GRADIENT} --tolerance 1e-12 --precision f32"), &["stalled", "--precision f64"]);
    assert_quiet(&folder, &format!("{GRADIENT} --tolerance 1e-12 --precision f64"));
}

#[test]
fn a_gap_that_is_all_rounding_is_called_so() {
    let folder = Folder::new();
    folder.write("in.csv", (1..500).map(|at| format!("{}\n", f64::from(at).sin())).collect::<String>());
    assert_says(&folder, "denoise in.csv --prior trend3 --lambda 1e40", &["rounding"]);
    assert_quiet(&folder, "denoise in.csv --prior trend3 --lambda 10");
}

#[test]
fn a_setting_without_effect_draws_a_warning() {
    let (folder, counted) = (with_signals(), format!("{GRADIENT} --iterations 5"));
    let cases = [
        (&*counted, "--epsilon 0.1", "--mode smoothed"),
        (&counted, "--precision f32 --engine generic", ""),
        (LEARN, "--decay 0.1", "--recipe paper"),
        (LEARN, "--epsilon 0.1", "--mode smoothed"),
        ("denoise noisy.csv --prior tv --sigma 1", "--lambda 1", ""),
    ];
    for (command, idle, making_it_count) in cases {
        assert_says(&folder, &format!("{command} {idle}"), &["warning:", "no effect"]);
        let counting = if making_it_count.is_empty() { "" } else { idle };
        assert!(!folder.messages(&format!("{command} {counting} {making_it_count}")).contains("no effect"));
    }
}

#[test]
fn the_papers_recipe_keeps_as_many_edges_as_asked() {
    let folder = with_signals();
    folder.run(&format!("{LEARN} --recipe paper --operator graph --atoms 4"));
    assert_eq!(Model::load(folder.path("model.json")).unwrap().dictionary().edges().unwrap().len(), 4);
}

#[test]
fn a_model_is_scored_only_on_its_own_kind_of_signal() {
    let folder = with_signals();
    folder.write("filters.json", include_str!("../formats/version1/convolution.json"));
    assert!(folder.run("evaluate filters.json --clean clean.csv").contains("tuned trend3"));
    folder.fail("evaluate filters.json --clean clean.csv --image", 1, &["clean.csv", "for series"]);
    folder.write("series.csv", "1\n2\n3\n4\n").fail("evaluate images --clean series.csv", 1, &["for images"]);
}

#[test]
fn a_run_on_clean_signals_does_not_resume_on_the_same_as_noisy() {
    let (folder, learner, signals) = (Folder::new(), Learner::new(), pairs(SignalKind::Steps, 6, 400, 0.5, 0).0);
    let clean = TrainingData::from_clean([signals.clone()], 0.5).unwrap();
    learner.start(&clean).unwrap().checkpoint().save(folder.path("state")).unwrap();
    let resume = |data| learner.resume(data, Checkpoint::load(folder.path("state")).unwrap()).err();
    let noisy = TrainingData::from_noisy([signals], 0.5).unwrap();
    assert!(resume(&clean).is_none());
    assert!(
        resume(&noisy).is_some_and(|error| error.kind() == ErrorKind::Invalid && error.to_string().contains("noisy"))
    );
}

#[test]
fn a_baseline_that_does_not_converge_costs_no_score() {
    let folder = Folder::new();
    let sample = |at: i32| if at == 300 { 1e17 } else { f64::from(at / 100) };
    folder.write("spike.csv", (0..1000).map(|at| format!("{}\n", sample(at))).collect::<String>());
    folder.write("filters.json", include_str!("../formats/version1/convolution.json"));
    let line = "evaluate filters.json --clean spike.csv";
    assert!(folder.run(line).contains("tuned trend3"));
    assert_says(&folder, line, &["did not converge", "extreme values"]);
}
