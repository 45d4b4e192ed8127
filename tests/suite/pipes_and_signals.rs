//! Where results go, and what signals do to a run.
#![cfg(unix)]

use std::fs::{File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;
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

fn send(child: &Child, signal: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success());
}

/// Whether the run ends well when it is sent the signal at its first checkpoint.
fn survives(folder: &Folder, mut command: Command, model: &str, signal: &str) -> bool {
    let mut child: Child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path(&format!("{model}.checkpoint")).exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    send(&child, signal);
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
fn a_half_trained_model_never_replaces_a_finished_one() {
    let folder = Folder::new();
    folder.run("generate --length 16 --count 2000 --clean clean.csv");
    folder.run("learn --clean clean.csv --sigma 0.5 --steps 2 --out m.json");
    let finished = folder.bytes("m.json");
    assert!(!survives(&folder, folder.command(&learn("m.json")), "m.json", "INT"));
    assert!(folder.bytes("m.json") == finished && cosparse::Model::load(folder.path("m.partial.json")).is_ok());
    folder.write("m.json.checkpoint", "mine").fail(&learn("m.json"), 1, &["m.json.checkpoint", "another kind of file"]);
}

#[test]
fn a_model_on_standard_output_stands_alone() {
    let folder = Folder::new();
    folder.run("generate --length 8 --count 100 --clean clean.csv");
    cosparse::Model::from_json(folder.run("learn --clean clean.csv --sigma 1 --steps 2 --out /dev/stdout")).unwrap();
}

#[test]
fn a_name_as_long_as_the_file_system_allows_is_written_and_a_longer_one_is_refused_at_once() {
    let (folder, name) = (with_input(), format!("{}.csv", "a".repeat(246)));
    folder.run(&format!("{DENOISE} {name}"));
    assert_eq!(folder.text(&name), "2.0\n3.0\n");
    folder.run("generate --length 8 --count 100 --clean clean.csv");
    folder.run(&format!("learn --clean clean.csv --sigma 1 --steps 2 --out {}", name.replace(".csv", ".json")));
    folder.fail(&format!("denoise absent --prior tv --out {name}{name}"), 1, &["shorter"]);
}

#[test]
fn a_replaced_file_keeps_its_permissions() {
    let folder = with_input();
    std::fs::set_permissions(folder.path("in.csv"), Permissions::from_mode(0o600)).unwrap();
    folder.run(&format!("{DENOISE} in.csv"));
    assert_eq!(folder.path("in.csv").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_signal_while_a_file_is_written_leaves_nothing_behind() {
    // The pages of a TIFF are solved as it is written, and this many iterations take hours.
    let folder = Folder::new();
    crate::images::grey(&crate::images::pair(64, 64).0).save(folder.path("a.tif")).unwrap();
    let line = "denoise a.tif --model images --sigma 25 --iterations 10000000 --out b.tif";
    let mut child = folder.command(line).stderr(Stdio::null()).spawn().unwrap();
    let names = || Vec::from_iter(folder.path("").read_dir().unwrap().map(|entry| entry.unwrap().file_name()));
    // The check that the place is writable makes a hidden file too, but only for a moment.
    let mut earlier = Vec::new();
    while (earlier.len() < 2 || earlier != names()) && child.try_wait().unwrap().is_none() {
        earlier = names();
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    send(&child, "TERM");
    assert_eq!(child.wait().unwrap().signal(), Some(15));
    assert_eq!(names(), ["a.tif"]);
}

#[cfg(target_os = "linux")]
#[test]
fn too_little_memory_is_a_plain_error() {
    let folder = Folder::new();
    // A sparse file of 100 million bytes, which take 800 MB as numbers.
    folder.write("a.npy", crate::tables::npy("|u1", false, "(100000000,)", &[]));
    File::options().append(true).open(folder.path("a.npy")).unwrap().set_len(100_000_128).unwrap();
    for kilobytes in [600_000, 1_600_000] {
        let script = format!("ulimit -v {kilobytes}; exec \"$0\" denoise a.npy --prior tv --out b.npy");
        let mut shell = Command::new("sh");
        let output =
            shell.args(["-c", &script, env!("CARGO_BIN_EXE_cosparse")]).current_dir(folder.path("")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains("a.npy: there is too little memory"), "{message}");
    }
}
