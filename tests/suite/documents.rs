//! The tutorial's commands run as written, and the layers import one way.

use std::path::Path;

use crate::common::Folder;

#[cfg(unix)]
#[test]
fn the_tutorial_runs() {
    let blocks: Vec<&str> = include_str!("../../docs/tutorial.md")
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect();
    let (folder, programs) = (Folder::new(), Path::new(env!("CARGO_BIN_EXE_cosparse")).parent().unwrap());
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    assert!(blocks.len() >= 5);
    for block in blocks {
        let output = std::process::Command::new("sh")
            .args(["-ec", block])
            .env("PATH", &path)
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{block}{}", String::from_utf8_lossy(&output.stderr));
    }
}

fn sources(path: &Path) -> String {
    match path.read_dir() {
        Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => std::fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

#[test]
fn each_module_imports_only_from_those_above_it() {
    let modules: Vec<&str> = include_str!("../../src/lib.rs")
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'))
        .collect();
    let first_with_files = modules.iter().position(|&module| module == "io").unwrap();
    for (index, module) in modules.iter().enumerate() {
        let text = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module));
        let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        for used in code
            .split("crate::")
            .skip(1)
            .map(|rest| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap())
        {
            assert!(modules[..=index].contains(&used), "{module} uses crate::{used}");
        }
        assert!(
            index >= first_with_files || !["std::fs", "println!"].iter().any(|call| code.contains(call)),
            "{module} touches files or prints"
        );
    }
}
