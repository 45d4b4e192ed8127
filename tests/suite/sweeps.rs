//! Sweeps give one result however they are split or stopped.

use std::process::Stdio;

use crate::common::Folder;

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
        &["3 of 8 runs are missing", "steps_p12_sigma0.5_fast_reverse_seed0"],
    );
    folder.run("sweep plan.toml --out shards --shard 3/3");
    folder.run("sweep plan.toml --out shards --merge");
    assert_eq!(folder.text("shards/summary.csv"), whole);

    let mut child =
        folder.command("sweep plan.toml --out killed").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path("killed/runs/steps_p12_sigma0.5_fast_reverse_seed0.json").exists()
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
        ("seed", "sead", "line 4"),
        ("[0.5, 1]", "[]", "line 2"),
        ("[0.5, 1]", "[-1]", "line 2"),
        ("paper", "papr", "line 3"),
        ("60", "0", "line 6"),
        ("[0, 1]", "[1, 1]", "line 4"),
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
        for file in ["summary.csv", "summary_over_seeds.csv"] {
            let table = folder.text(&format!("plan.results/{file}"));
            let [names, cells] = [0, 1].map(|line| table.lines().nth(line).unwrap().split(','));
            assert!(names.zip(cells).any(|pair| pair == ("decay", decay)), "{table}");
        }
    }
}
