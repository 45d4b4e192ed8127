//! The tutorial's commands run as written.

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
