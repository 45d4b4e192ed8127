//! The commands of the manual's walk-throughs run as written.

use std::path::Path;

use crate::common::Folder;

#[cfg(unix)]
fn run_blocks(page: &str) -> Folder {
    let blocks: Vec<&str> = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let (folder, programs) = (Folder::new(), Path::new(env!("CARGO_BIN_EXE_cosparse")).parent().unwrap());
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    assert!(blocks.len() >= 3);
    for block in blocks {
        let output = std::process::Command::new("sh")
            .args(["-ec", block])
            .env("PATH", &path)
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{block}{}", String::from_utf8_lossy(&output.stderr));
    }
    folder
}

#[cfg(unix)]
#[test]
fn the_tutorial_runs() {
    run_blocks(include_str!("../../docs/tutorial.md"));
}

#[cfg(unix)]
#[test]
fn your_own_experiment_ends_in_a_latex_document() {
    let folder = run_blocks(include_str!("../../docs/experiments.md"));
    let paper = folder.text("paper.tex");
    for file in ["question.results/table.tex", "question.results/figure.pdf"] {
        assert!(paper.contains(file) && folder.path(file).is_file());
    }
    // LaTeX is not needed for the tests, but `.ci/run` installs it and sets this variable.
    if std::env::var_os("COSPARSE_TEST_LATEX").is_some() {
        let output = std::process::Command::new("pdflatex")
            .args(["-halt-on-error", "paper"])
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && !log.contains("Overfull"), "{log}");
    }
}
