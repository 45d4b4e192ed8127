//! The `cosparse` program, as a user meets it.

use std::io::Write;
use std::process::{Child, Stdio};

use cosparse::Signals;

use crate::common::{Folder, assert_close, numbers};
use crate::reference_solutions::Case;

fn csv(rows: &Signals) -> String {
    rows.iter().map(|row| row.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",") + "\n").collect()
}

fn with_case(case: &Case) -> Folder {
    let folder = Folder::new();
    for key in ["dictionary", "noisy", "clean", "start", "gradient"] {
        folder.write(key, csv(&case.rows(key)));
    }
    folder
}

const PROBLEM: &str = "--dictionary dictionary --noisy noisy --clean clean";

#[test]
fn gradient_matches_the_reference_on_every_instruction_set() {
    for case in Case::all("unrolled") {
        let folder = with_case(&case);
        for (mode, instructions) in
            ["forward", "reverse"].into_iter().flat_map(|mode| ["portable", "avx2", "widest"].map(|set| (mode, set)))
        {
            let line = format!(
                "gradient {PROBLEM} --start start --mode {mode} --iterations {} --step {}",
                case.number("iterations"),
                case.number("step")
            );
            let output = folder.command(&line).env("COSPARSE_SIMD", instructions).output().unwrap();
            assert_close(&numbers(&String::from_utf8(output.stdout).unwrap()), case.rows("gradient").values(), 1e-10);
        }
    }
}

#[test]
fn check_gradients_passes_its_grid_and_fails_a_wrong_gradient() {
    let folder = with_case(&Case::all("unrolled")[2]);
    assert!(folder.run("check-gradients --out report").contains("Passed"));
    assert!(folder.text("report/check.csv").contains("dual numbers,reverse"));
    folder.run(&format!("check-gradients {PROBLEM} --start start --iterations 60 --gradient gradient"));
    folder.fail(
        &format!("check-gradients {PROBLEM} --start start --iterations 59 --gradient gradient"),
        1,
        &["1 of 9 pairs disagree"],
    );
}

#[test]
fn check_gradients_passes_a_gradient_that_was_taken_with_the_same_flags() {
    let folder = with_case(&Case::all("unrolled")[2]);
    for flags in [
        "--ridge 0.1",
        "--tolerance 1e-3",
        "--tolerance 1e-3 --mode reverse",
        "--iterations 9 --truncate 2",
        "--iterations 9 --momentum no",
        "--iterations 9 --mode piggyback",
        "--iterations 9 --mode implicit",
    ] {
        folder.run(&format!("gradient {PROBLEM} {flags} --out g.csv"));
        let flags = flags.replace("--tolerance", "--solve-tolerance");
        let report = folder.run(&format!("check-gradients {PROBLEM} {flags} --gradient g.csv"));
        assert!(report.lines().any(|line| line.contains("candidate") && line.ends_with(" agree")), "{flags}: {report}");
    }
}

#[test]
fn mistakes_name_their_file_and_cause() {
    let folder = with_case(&Case::all("unrolled")[1]);
    folder.write("short", "1.5,2,3\n").write("transposed", "1,-1,0,0,0,0,0,0\n0,1,-1,0,0,0,0,0\n");
    folder.fail("gradient --dictionary dictionary --noisy noisy --clean short", 1, &["short", "pair up"]);
    folder.fail(&format!("gradient {PROBLEM} --start short"), 1, &["short", "3 rows"]);
    folder.fail(&format!("gradient {PROBLEM} --iterations 0"), 1, &["0 iterations"]);
    folder.fail(&format!("gradient {PROBLEM} --mode backward"), 2, &["reverse"]);
    folder.fail("denoise noisy --dictionary transposed", 1, &["transposed: it needs"]);
    folder.fail("denoise absent.csv --prior tv", 1, &["absent.csv"]);
    folder.fail("denoise noisy --prior tv --lambda -1", 1, &["--lambda is -1"]);
    folder.fail("denoise noisy --prior tv --out absent/out.csv", 1, &["absent/out.csv", "cannot be written"]);
    folder.fail("denoise noisy --lambda 1", 1, &["name the prior"]);
    folder.fail("generate --count 99999999999 --clean x.csv", 1, &["out of range"]);
    folder.fail("learn --clean clean --out model.json", 2, &["--sigma"]);
    folder.fail("learn --noisy noisy --sigma 1e-90 --out model.json", 1, &["noisy", "lost in rounding"]);
    folder.fail("learn --clean clean --sigma 1 --out model.json", 1, &["clean", "too small"]);
    assert!(folder.messages("denoise noisy --dictionary dictionary --max-iterations 2").contains("did not converge"));
}

#[test]
fn standard_input_works_and_a_closed_pipe_ends_quietly() {
    let start = || {
        Folder::new()
            .command("denoise - --prior tv --lambda 1")
            .current_dir(".")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let finish = |mut child: Child, input: &str| {
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        child.wait_with_output().unwrap()
    };
    assert_eq!(finish(start(), "1\n4\n").stdout, b"2.0\n3.0\n");
    let mut unread = start();
    drop(unread.stdout.take());
    let output = finish(unread, &"1\n4\n".repeat(50_000));
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("error"));
}

#[test]
fn a_plot_keeps_a_column_name_as_text() {
    let folder = Folder::new();
    folder.write("in.csv", "<b>&x\n1\n4\n").run("denoise in.csv --prior tv --column <b>&x --plot plot.svg");
    assert!(folder.text("plot.svg").contains("&lt;b&gt;&amp;x") && !folder.text("plot.svg").contains("<b>"));
}

#[test]
fn a_model_is_exported_and_rescaled() {
    let folder = Folder::new();
    folder.run("generate --length 8 --count 100 --clean clean.csv --noisy noisy.csv");
    let output = folder.succeed("learn --clean clean.csv --noisy noisy.csv --steps 2 --out model.json");
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("lost to")
            && String::from_utf8_lossy(&output.stderr).contains("too few signals")
    );
    folder.run("export model.json --out d.csv");
    let sigma = 2.0 * cosparse::Model::load(folder.path("model.json")).unwrap().sigma();
    assert_eq!(
        folder.run(&format!("denoise noisy.csv --model model.json --sigma {sigma}")),
        folder.run("denoise noisy.csv --dictionary d.csv --lambda 2")
    );
}
