//! Sweeps give one result however they are split or stopped.

use std::collections::BTreeSet;
use std::process::Stdio;

use crate::common::{Folder, assert_close};

const PLAN: &str =
    "signals = [\"steps\"]\nsigma = [0.5, 1]\nrecipe = [\"fast\", \"paper\"]\nseed = [0, 1]\nlength = 12\nsteps = 60\n";

#[test]
fn whole_sharded_and_killed_sweeps_merge_alike() {
    let folder = Folder::new();
    assert!(folder.write("plan.toml", PLAN).run("sweep plan.toml").contains('±'));
    let whole = folder.text("plan.results/summary.csv");
    assert!(whole.lines().count() == 9 && folder.text("plan.results/table.tex").contains("$\\pm$"));

    folder.run("sweep plan.toml --out shards --shard 1/3");
    folder.run("sweep plan.toml --out shards --shard 2/3");
    folder.fail(
        "sweep plan.toml --out shards --merge",
        1,
        &["3 of 8 runs are missing", "steps_p12_sigma0.5_fast_reverse_steps60_seed0"],
    );
    folder.run("sweep plan.toml --out shards --shard 3/3");
    folder.run("sweep plan.toml --out shards --merge");
    assert_eq!(folder.text("shards/summary.csv"), whole);

    let mut child =
        folder.command("sweep plan.toml --out killed").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path("killed/runs/steps_p12_sigma0.5_fast_reverse_steps60_seed0.json").exists()
        && child.try_wait().unwrap().is_none()
    {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(!folder.messages("sweep plan.toml --out killed").contains("8 of the plan's"));
    assert_eq!(folder.text("killed/summary.csv"), whole);

    assert!(
        folder.write("plan.toml", PLAN.replace("60", "50")).messages("sweep plan.toml").contains("8 of the plan's"),
        "stale results are not reused"
    );
}

#[test]
fn a_run_that_diverges_is_reported_and_the_others_go_on() {
    let folder = Folder::new();
    folder.write("plan.toml", format!("{PLAN}step_size = 1e99\n")).run("sweep plan.toml");
    let summary = folder.text("plan.results/summary.csv");
    assert!(summary.matches("diverged").count() == 8 && !summary.contains("NaN"), "{summary}");
}

#[test]
fn a_bad_plan_is_refused_with_its_line_before_any_run() {
    let folder = Folder::new();
    let mistakes = [
        ("seed", "sead", "line 4: unknown field `sead`; did you mean `seed`?"),
        ("[0, 1]", "'0..4'", "list its members"),
        ("length = 12", "label = ['a', 'b']", "line 5"),
        ("length = 12", "normalise = true", "line 5"),
        ("[0.5, 1]", "[]", "line 2"),
        ("[0.5, 1]", "[-1]", "line 2"),
        ("paper", "papr", "line 3"),
        ("60", "0", "line 6"),
        ("[0, 1]", "[1, 1]", "line 4"),
        ("[0.5, 1]", "[0.5, nan]", "line 2"),
        ("length = 12", "clean = \"w.csv\"", "line 5"),
        ("length = 12", "jumps = 99", "line 5"),
        ("length = 12", "x = \"sigma\"", "[figure]"),
        ("length = 12", "taps = 3\noperator = \"dense\"", "belong to a convolution"),
        ("steps = 60", "[figure]\nx = \"sigmas\"", "line 6"),
        ("steps = 60", "[figure]\nx = \"step\"\ny = \"mean_cosine\"", "line 6"),
        ("steps = 60", "[[variant]]\n[[variant]]\nmode = \"reverse\"", "line 7"),
    ];
    for (right, wrong, line) in mistakes {
        folder.write("plan.toml", PLAN.replace(right, wrong)).fail("sweep plan.toml", 1, &["plan.toml", line]);
    }
    assert!(!folder.path("plan.results").exists());
}

#[test]
fn sweeps_that_differ_in_one_setting_differ_in_its_column() {
    let folder = Folder::new();
    for decay in ["0.002", "0.5"] {
        let plan = "signals = [\"steps\"]\nsigma = [1]\nrecipe = [\"paper\"]\nlength = 12\nsteps = 20";
        folder.write("plan.toml", format!("{plan}\ndecay = {decay}\n")).run("sweep plan.toml");
        for file in ["summary", "summary_over_seeds", "history", "timings", "figure"] {
            assert!(
                folder.column(&format!("plan.results/{file}.csv"), "decay").iter().all(|cell| cell == decay),
                "{file}"
            );
        }
    }
}

fn reals(cells: Vec<String>) -> Vec<f64> {
    cells.iter().map(|cell| cell.parse().unwrap()).collect()
}

#[test]
fn a_figure_shows_the_mean_and_the_deviation_of_each_variants_seeds() {
    let (folder, example) = (Folder::new(), include_str!("../../examples/inner_iterations.toml"));
    let plan = example
        .replace("length = 32", "length = 8\nsteps = 20")
        .replace("\"implicit\"\nmode", "\"50% of #1_{a}\"\nmode");
    folder.write("plan.toml", plan).run("sweep plan.toml --out out");
    let losses = reals(folder.column("out/summary.csv", "validation_loss"));
    assert_eq!(losses.len(), 3 * 6 * 5);
    let means = Vec::from_iter(losses.chunks(5).map(|seeds| seeds.iter().sum::<f64>() / 5.0));
    let deviation =
        |(seeds, mean): (&[f64], &f64)| (seeds.iter().map(|loss| (loss - mean).powi(2)).sum::<f64>() / 4.0).sqrt();
    let figure = |heading: &str| folder.column("out/figure.csv", heading)[..18].to_vec();
    assert_close(&reals(figure("y")), &means, 1e-12);
    assert_close(&reals(figure("spread")), &Vec::from_iter(losses.chunks(5).zip(&means).map(deviation)), 1e-9);
    assert_eq!(figure("x"), figure("iterations"));
    assert!(figure("series")[6] == "truncated to 2" && figure("truncate")[6] == "2" && figure("seed")[6] == "0..4");
    assert_eq!(folder.text("out/figure.svg").matches("<polygon").count(), 3);
    assert!(folder.text("out/table.tex").contains(r"& 50\% of \#1\_\{a\} & 20 &"));
}

#[test]
fn every_setting_that_varies_gets_a_place_in_the_figure() {
    let folder = Folder::new();
    let plan =
        "signals = 'Steps'\nlength = 8\nsigma = 1\nsteps = 1e1\nstep-size = [0.01, 0.02]\nmomentum = ['yes', 'no']\n";
    for (figure, x_name, panels, series) in [
        ("", "step size", 1, 2),
        ("x = 'step'", "step", 1, 4),
        ("x = 'products'\nseries = 'momentum'\ny = 'gradient_norm'", "products with D", 2, 2),
        ("x = 'momentum'\ny = 'loss_over_tv'", "momentum", 1, 2),
    ] {
        let messages = folder.write("plan.toml", format!("{plan}[figure]\n{figure}")).messages("sweep plan.toml");
        assert!(figure.is_empty() || messages.contains("0 of the plan's 4 runs"), "{messages}");
        let distinct = |heading: &str| {
            let cells = folder.column("plan.results/figure.csv", heading);
            BTreeSet::from_iter(cells.into_iter().filter(|cell| cell != "tuned TV"))
        };
        assert_eq!(distinct("x_name"), BTreeSet::from([x_name.into()]));
        assert_eq!([distinct("panel").len(), distinct("series").len()], [panels, series], "{figure}");
    }
}

#[test]
fn a_plan_on_the_users_files_is_learn_with_those_flags() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("study")).unwrap();
    let write_data = |seed: u8| {
        folder.run(&format!("generate --length 3000 --jumps 150 --count 1 --seed {seed} --clean study/w.csv"))
    };
    write_data(0);
    folder.write("study/plan.toml", "clean = 'w.csv'\nsigma = 0.5\nfilters = 2\ntaps = [3, 4]\nsteps = 30\n");
    assert!(folder.messages("sweep study/plan.toml --out out").contains("windows of 290 to 291 samples"));
    assert!(folder.text("out/table.md").contains("taps") && folder.column("out/figure.csv", "y_name")[0].contains('÷'));
    folder.run("learn --clean study/w.csv --sigma 0.5 --filters 2 --taps 3 --steps 30 --out m.json --history h.csv");
    let loss = cosparse::Model::load(folder.path("m.json")).unwrap().scores().loss;
    assert_eq!(reals(folder.column("out/summary.csv", "validation_loss"))[0], loss);
    let run_file = format!("out/runs/{}.json", folder.column("out/summary.csv", "run")[0]);
    assert_eq!(
        cosparse::Model::load(folder.path(&run_file)).unwrap(),
        cosparse::Model::load(folder.path("m.json")).unwrap()
    );
    let header = |file: &str| folder.text(file).lines().next().map(String::from);
    assert_eq!(header("h.csv"), header("out/history.csv"));
    for measure in ["step", "training_loss", "validation_loss", "gradient_norm", "products"] {
        assert_eq!(folder.column("h.csv", measure), folder.column("out/history.csv", measure)[..31]);
    }

    assert!(folder.messages("sweep study/plan.toml --out out").contains("0 of the plan's 2"));
    write_data(1);
    assert!(folder.messages("sweep study/plan.toml --out out").contains("2 of the plan's 2"), "new data are new runs");
    folder.write("plan.toml", "clean = 'w.csv'\nsigma = 1").fail("sweep plan.toml", 1, &["w.csv"]);
}

#[test]
fn variants_that_differ_in_their_seeds_alone_keep_their_labels() {
    let folder = Folder::new();
    let variants = "[[variant]]\nlabel = 'a'\nseed = [0, 1]\n[[variant]]\nlabel = 'b'\nseed = 2\ninit = 'default'";
    folder
        .write("plan.toml", format!("signals = 'steps'\nlength = 8\nsigma = 1\nsteps = 5\n{variants}"))
        .run("sweep plan.toml");
    for file in ["summary_over_seeds", "history"] {
        let mut labels = folder.column(&format!("plan.results/{file}.csv"), "label");
        labels.dedup();
        assert_eq!(labels, ["a", "b"]);
    }
}

#[test]
fn a_history_of_the_users_beside_results_that_had_none_is_kept() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("out")).unwrap();
    folder
        .write("out/summary.csv", "experiment,mode,constraint,run\nsweep,reverse,centred,a\n")
        .write("out/history.csv", "mine");
    folder.write("plan.toml", PLAN).fail("sweep plan.toml --out out", 1, &["history.csv", "move it"]);
    assert_eq!(folder.text("out/history.csv"), "mine");
}
