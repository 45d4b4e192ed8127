//! The `compare_baselines` program, in miniature.

use crate::common::Folder;

const CONTRACT: &str = "experiment,mode,constraint,length,sigma,seed,step_size,steps,validation_loss,tv_loss,zero_loss,atoms_recovered,mean_cosine";

fn rows(summary: &str) -> Vec<Vec<&str>> {
    summary.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

#[test]
fn the_quick_run_writes_every_figure_with_its_table() {
    let folder = Folder::new();
    assert!(folder.run("compare_baselines --quick").contains("results/quick"));
    let summary = folder.text("results/quick/summary.csv");
    assert!(summary.starts_with(CONTRACT) && !summary.contains("NaN"));
    for name in [
        "figure1_dictionaries",
        "figure2",
        "figure3_dictionaries",
        "figure4_losses",
        "grid",
        "modes",
        "convergence",
        "error_cost",
        "curvature",
        "recipes_recovery",
        "filters",
        "frames_dictionaries",
        "shapes",
    ] {
        assert!(folder.bytes(&format!("results/quick/{name}.pdf")).starts_with(b"%PDF"));
        assert!(image::open(folder.path(&format!("results/quick/{name}.png"))).is_ok());
        assert!(
            folder.text(&format!("results/quick/{name}.svg")).contains("<text")
                && folder.text(&format!("results/quick/{name}.csv")).lines().count() > 2
        );
    }
    for experiment in ["modes", "filters"] {
        let losses: Vec<f64> =
            rows(&summary).iter().filter(|row| row[0] == experiment).map(|row| row[8].parse().unwrap()).collect();
        assert!((losses[0] - losses[1]).abs() < 1e-6 * losses[0], "forward and reverse mode train alike: {losses:?}");
    }
    let checks = folder.text("results/quick/gradient_checks.csv");
    assert!(
        checks.matches(",dual numbers,reverse,").count() == 4
            && checks.contains(",relaxed,")
            && !checks.contains("disagree")
    );
    assert_eq!(folder.text("results/quick/relaxation.csv").matches(",true,").count(), 4);

    for file in folder.path("results/quick").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = format!("results/quick/{}", file.file_name().unwrap().display());
        if name.ends_with(".csv") {
            assert!(
                folder.column(&name, "seed").iter().all(|seed| seed == "0") && folder.text(&name).contains(",decay,"),
                "{name}"
            );
        } else if name.ends_with(".pdf") {
            let (width, sizes) = crate::figures::width_and_font_sizes(&folder.bytes(&name));
            assert!([3.4, 7.0].contains(&width) && sizes.iter().all(|&size| size >= 7.0), "{name}");
        }
    }
}

#[test]
fn results_repeat_on_any_threads_and_survive_bad_input() {
    let (folder, line) = (Folder::new(), "compare_baselines --quick --only figures-3-4 --seeds 2 --out out");
    folder.run(line);
    let first = folder.text("out/summary.csv");
    assert!(folder.command(line).env("RAYON_NUM_THREADS", "1").output().unwrap().status.success());
    assert!(rows(&first).len() == 8 && folder.text("out/summary_over_seeds.csv").contains("standard_deviation"));

    folder.write("nan.csv", "1.5,2,3\n4,NaN,6\n").write("few.csv", "1.5,2,3\n").write("file", "");
    folder.fail("compare_baselines --out out --clean nan.csv --sigma 1", 1, &["nan.csv", "row 2, column 2"]);
    folder.fail("compare_baselines --out out --clean few.csv --sigma 1", 1, &["few.csv", "too little data"]);
    folder.fail("compare_baselines --out out --clean few.csv --sigma -1", 1, &["--sigma is -1"]);
    folder.fail("compare_baselines --out out --clean file --sigma 1", 1, &["file", "empty"]);
    folder.fail("compare_baselines --out out --clean few.csv", 2, &["--sigma"]);
    folder.fail("compare_baselines --out file/out", 1, &["file/out", "cannot be written"]);
    assert_eq!(folder.text("out/summary.csv"), first);
}

#[test]
fn own_signals_give_the_same_comparison_in_any_units() {
    let folder = Folder::new();
    let series = crate::common::pairs(cosparse::SignalKind::Steps, 40, 500, 0.5, 0).1;
    let ratio = |unit: f64| {
        folder.write(
            "own.csv",
            "level\n".to_string()
                + &series.values().iter().map(|value| format!("{:?}\n", value * unit)).collect::<String>(),
        );
        folder.run(&format!(
            "compare_baselines --quick --only figures-3-4 --clean own.csv --column level --sigma {} --out out",
            0.5 * unit
        ));
        let summary = folder.text("out/summary.csv");
        rows(&summary)[0][8].parse::<f64>().unwrap() / rows(&summary)[0][10].parse::<f64>().unwrap()
    };
    let (plain, tiny) = (ratio(1.0), ratio(1.0 / 4096.0));
    assert!(plain < 0.7 && (plain - tiny).abs() < 0.01, "{plain} and {tiny}");
}

#[test]
fn a_run_that_is_cut_short_keeps_its_results_and_is_taken_up() {
    let (folder, line) = (Folder::new(), "compare_baselines --quick --only figures-3-4,filters,checks --out");
    let unbroken = folder.run(&format!("{line} whole"));
    // A folder in the place of a file stops the run after the second experiment's training.
    let cut_short = |options: &str| {
        std::fs::create_dir_all(folder.path("cut/filters.csv")).unwrap();
        folder.fail(&format!("{line} cut {options}"), 1, &["filters.csv"]);
        std::fs::remove_dir(folder.path("cut/filters.csv")).unwrap();
    };
    cut_short("");
    assert_eq!(folder.bytes("cut/figure4_losses.csv"), folder.bytes("whole/figure4_losses.csv"));
    let manifest: serde_json::Value = serde_json::from_str(&folder.text("cut/manifest.json")).unwrap();
    assert_eq!(manifest["unfinished"], serde_json::json!(["filters", "checks"]));
    let timings = folder.text("cut/timings.csv");
    assert_eq!((rows(&folder.text("cut/summary.csv")).len(), timings.matches("\ntraining,").count()), (4, 4));

    std::fs::remove_file(folder.path("cut/figure3_dictionaries.png")).unwrap();
    assert!(
        folder.run(&format!("{line} cut")).contains("10 of the runs were done") && !unbroken.contains("of the runs")
    );
    assert!(folder.text("cut/timings.csv").starts_with(&timings) && !folder.path("cut/.unfinished").exists());
    for file in ["summary.csv", "filters.csv", "gradient_checks.csv", "figure3_dictionaries.png"] {
        assert_eq!(folder.bytes(&format!("cut/{file}")), folder.bytes(&format!("whole/{file}")), "{file}");
    }

    std::fs::remove_file(folder.path("cut/filters.csv")).unwrap();
    cut_short("--seed 1");
    assert!(!folder.run(&format!("{line} cut")).contains("of the runs"));
    assert_eq!(folder.text("cut/summary.csv"), folder.text("whole/summary.csv"));
}

#[test]
fn error_against_cost_takes_a_users_own_problem() {
    let (folder, line) = (Folder::new(), "compare_baselines --quick --dictionary d.csv --clean w.csv --out out");
    folder.run("generate --length 4 --count 6 --clean w.csv --noisy y.csv");
    folder.write("d.csv", "-0.7,0,0.1\n0.8,-0.6,0\n0,0.7,-0.9\n0,0,0.8\n");
    for noise in ["--noisy y.csv", "--sigma 0.5"] {
        assert!(folder.run(&format!("{line} {noise}")).contains("d.csv: the exact gradient takes"));
        let table = folder.text("out/error_cost.csv");
        let errors = |label: &str| {
            let [series, errors] = ["series", "y"].map(|heading| folder.column("out/error_cost.csv", heading));
            Vec::from_iter(
                series.iter().zip(errors).filter(|(own, _)| *own == label).map(|(_, y)| y.parse::<f64>().unwrap()),
            )
        };
        for label in ["reverse", "forward", "implicit", "piggyback"] {
            assert!(errors(label).last().is_some_and(|&error| error < 1e-9), "{label}: {table}");
        }
        assert!(errors("one-step").last().is_some_and(|&error| error > 1e-3), "{table}");
    }
    folder.write("d.csv", "-1\n1\n").fail(&format!("{line} --sigma 0.5"), 1, &["d.csv"]);
}

#[test]
fn the_flags_change_the_problem_and_a_written_plan_repeats_its_runs() {
    let folder = Folder::new();
    let flags = "--length 10 --atoms 12 --sigma 1 --jumps 2 --epsilon 0.01 --iterations 20 --width 3.25";
    let line = format!("compare_baselines --quick --only figures-3-4 --seeds 2 {flags}");
    assert!(folder.run(&line).contains("results/changed"));
    let summary = |heading: &str| folder.column("results/changed/summary.csv", heading);
    for (heading, value) in [("length", "10"), ("atoms", "12"), ("sigma", "1"), ("jumps", "2"), ("iterations", "20")] {
        assert_eq!(summary(heading), [value; 8]);
    }
    assert_eq!(summary("epsilon")[..4], ["", "", "0.01", "0.01"]);
    assert_eq!(folder.text("results/changed/figure4_losses.svg").matches("<polygon").count(), 8);
    assert_eq!(crate::figures::width_and_font_sizes(&folder.bytes("results/changed/figure3_dictionaries.pdf")).0, 3.25);

    let plan = "results/changed/plans/figures-3-4.toml";
    folder.run(&format!("sweep {plan} --out again"));
    for file in ["table.tex", "summary_over_seeds.csv"] {
        assert_eq!(folder.text(&format!("again/{file}")), folder.text(&format!("results/changed/{file}")));
    }
    let edited = folder.text(plan).replace("jumps = 2", "jumps = 3");
    assert!(folder.write(plan, &edited).run(&line).contains("figures-3-4-2.toml") && folder.text(plan) == edited);
    folder.fail("compare_baselines --jumps 99", 1, &["99 jumps"]);
    folder.fail("compare_baselines --width 0", 2, &["2 to 20"]);
}

#[test]
fn a_written_plan_repeats_the_runs_on_the_users_signals() {
    let folder = Folder::new();
    folder.run("generate --length 4000 --jumps 200 --count 1 --clean own.csv");
    folder.run("compare_baselines --quick --only figures-3-4 --clean own.csv --sigma 0.1 --length 12 --iterations 20 --out out");
    folder.run("sweep out/plans/figures-3-4.toml --out again");
    assert_eq!(folder.text("again/table.md"), folder.text("out/table.md"));
}
