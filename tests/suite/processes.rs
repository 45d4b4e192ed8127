//! Where results go, and what signals do to a run.
#![cfg(unix)]

use std::fs::{File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::common::Folder;

const DENOISE: &str = "denoise in.csv --prior tv --lambda 1 --out";

fn with_input() -> Folder {
    let folder = Folder::new();
    folder.write("in.csv", "1\n4\n");
    folder
}

#[test]
fn a_log_that_the_shell_opened_is_added_to() {
    let folder = with_input();
    for out in ["/dev/stdout", "/dev/fd/1", "/dev/fd/0", "/proc/thread-self/fd/1"]
        .into_iter()
        .filter(|out| Path::new(out).exists())
    {
        let log = || File::options().append(true).open(folder.write("log", "earlier\n").path("log")).unwrap();
        let mut command = folder.command(&format!("{DENOISE} {out}"));
        assert!(command.stdin(log()).stdout(log()).stderr(Stdio::null()).status().unwrap().success());
        assert_eq!(folder.text("log"), "earlier\n2.0\n3.0\n", "{out}");
    }
}

#[test]
fn a_dangling_link_gets_its_file_in_the_usual_mode() {
    let folder = with_input();
    symlink("target.csv", folder.path("link.csv")).unwrap();
    folder.run(&format!("{DENOISE} link.csv"));
    let mode = |name: &str| folder.path(name).metadata().unwrap().permissions().mode();
    assert!(folder.path("link.csv").is_symlink());
    assert_eq!((folder.text("target.csv").as_str(), mode("target.csv")), ("2.0\n3.0\n", mode("in.csv")));
}

#[test]
fn a_place_that_cannot_take_the_result_is_refused_before_any_work() {
    let folder = with_input();
    std::fs::set_permissions(folder.write("kept.csv", "kept").path("kept.csv"), Permissions::from_mode(0o444)).unwrap();
    symlink("loop.csv", folder.path("loop.csv")).unwrap();
    let places = [
        ("kept.csv", "read-only"),
        ("folder/", "names a folder"),
        ("folder/.", "names a folder"),
        ("loop.csv", "leads back"),
    ];
    for (out, cause) in places {
        for command in ["denoise absent --prior tv", "learn --clean absent --sigma 1", "export absent"] {
            folder.fail(&format!("{command} --out {out}"), 1, &[out, cause]);
        }
    }
    let error = cosparse::Model::for_images().save(folder.path("kept.csv")).unwrap_err();
    assert_eq!((error.kind(), folder.text("kept.csv").as_str()), (cosparse::ErrorKind::Unwritable, "kept"));
}

fn learn(model: &str) -> String {
    format!("learn --clean clean.csv --sigma 0.5 --steps 2500 --checkpoint-every 0 --out {model}")
}

/// Whether the run ends well when it is sent the signal at its first checkpoint.
fn survives(folder: &Folder, mut command: Command, model: &str, signal: &str) -> bool {
    let mut child: Child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path(&format!("{model}.checkpoint")).exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success());
    child.wait().unwrap().success()
}

#[test]
fn interrupting_saves_a_model_killing_loses_nothing_and_nohup_holds() {
    let folder = Folder::new();
    folder.run("generate --length 16 --count 2000 --clean clean.csv");
    let mut unbroken = Command::new("nohup");
    unbroken.arg(env!("CARGO_BIN_EXE_cosparse")).args(learn("unbroken.json").split(' ')).current_dir(folder.path(""));
    assert!(survives(&folder, unbroken, "unbroken.json", "HUP"));
    for signal in ["INT", "KILL"] {
        let model = format!("{signal}.json");
        assert!(!survives(&folder, folder.command(&learn(&model)), &model, signal));
        assert_eq!(cosparse::Model::load(folder.path(&model)).is_ok(), signal == "INT");
        assert!(folder.messages(&(learn(&model) + " --resume")).contains("resuming at step"));
        assert!(folder.bytes(&model) == folder.bytes("unbroken.json"));
        assert!(!folder.path(&format!("{model}.checkpoint")).exists());
    }
}

#[test]
fn a_model_on_standard_output_stands_alone() {
    let folder = Folder::new();
    folder.run("generate --length 8 --count 100 --clean clean.csv");
    cosparse::Model::from_json(folder.run("learn --clean clean.csv --sigma 1 --steps 2 --out /dev/stdout")).unwrap();
}
