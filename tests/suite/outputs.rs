//! No output is misnamed, and none replaces a file by mistake.

use crate::common::Folder;

/// With `t.csv`, a model of it in `m.json`, a dictionary in `d.csv`, and pairs of signals.
fn with_inputs() -> Folder {
    let folder = Folder::new();
    folder.run("generate --length 8 --count 100 --clean clean.npy --noisy noisy.npy");
    folder.run("learn --clean clean.npy --sigma 0.5 --steps 2 --out m.json");
    folder.run("export m.json --out d.csv");
    folder.write("t.csv", "time,y\n0,1\n1,4\n");
    folder
}

#[test]
fn a_name_of_a_format_that_is_not_written_is_refused_before_anything_is_read() {
    let folder = Folder::new();
    let commands = [
        "denoise absent.csv --prior tv --out",
        "denoise absent.csv --prior tv --segments",
        "denoise absent.csv --prior tv --plot",
        "restore absent.csv --kernel absent.npy --out",
        "learn --clean absent.csv --sigma 1 --out",
        "evaluate absent.json --clean absent.csv --out",
        "export absent.json --out",
        "export absent.json --edges",
        "generate --clean",
        "gradient --dictionary absent.csv --noisy absent.npy --out",
    ];
    for command in commands {
        for name in ["x.parquet", "x.h5", "x.mat", "x.wav", "x.xls", "x.h5.gz"] {
            folder.write(name, "mine").fail(&format!("{command} {name}"), 1, &[name, "end the name in"]);
            assert_eq!(folder.text(name), "mine");
        }
    }
    folder.fail("denoise absent.csv --prior tv --out x.json", 1, &["x.json", ".csv"]);
    folder.fail("learn --clean absent.csv --sigma 1 --out x.csv", 1, &["x.csv", ".json"]);
    folder.fail("evaluate absent.json --clean absent.csv --out x.npy", 1, &["x.npy", ".csv"]);
}

#[test]
fn only_a_text_table_keeps_an_extension_of_its_own() {
    let folder = with_inputs();
    folder.write("a.dpt", "1\n4\n").run("denoise a.dpt --prior tv --lambda 1 --out b.dpt");
    assert_eq!(folder.text("b.dpt"), "2.0\n3.0\n");
    folder.write("a.bin", folder.bytes("noisy.npy")).fail("denoise a.bin --prior tv --out b.bin", 1, &["b.bin"]);
    folder.fail("denoise t.csv --prior tv --out b.las", 1, &["b.las"]);
    folder.fail("denoise t.csv --prior tv --out b.tsv", 1, &["b.tsv", "delimiter"]);
    folder.run("export m.json --out d.tsv");
    assert_eq!(folder.text("d.tsv"), folder.text("d.csv").replace(',', "\t"));
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let folder = with_inputs();
    std::fs::create_dir(folder.path("set")).unwrap();
    folder.write("set/a.csv", folder.bytes("d.csv")).write("set/check.csv", folder.bytes("d.csv"));
    let gradient = "gradient --dictionary d.csv --noisy noisy.npy --clean clean.npy";
    let cases = [
        ("denoise noisy.npy --model m.json --out", "m.json"),
        ("denoise noisy.npy --dictionary d.csv --out", "./d.csv"),
        ("denoise t.csv --prior tv --segments", "t.csv"),
        (&format!("{gradient} --out"), "clean.npy"),
        (&format!("{gradient} --out"), "noisy.npy"),
        (&format!("{gradient} --out"), "d.csv"),
        (&format!("{gradient} --direction set/a.csv --out"), "set/a.csv"),
        ("evaluate m.json --clean t.csv --out", "t.csv"),
        ("evaluate m.json --clean set --out", "set/a.csv"),
        ("export m.json --out", "m.json"),
        ("export m.json --out d.csv --edges", "./d.csv"),
        ("generate --clean clean.npy --noisy", "./clean.npy"),
    ];
    for (command, name) in cases {
        let before = folder.bytes(name);
        folder.fail(&format!("{command} {name}"), 2, &["a file of its own"]);
        assert_eq!(folder.bytes(name), before);
    }
    folder.fail(
        "check-gradients --dictionary set/check.csv --noisy noisy.npy --clean clean.npy --out set",
        2,
        &["own"],
    );
    folder.run("denoise t.csv --prior tv --lambda 1 --out t.csv");
    assert_eq!(folder.text("t.csv"), "time,y\n0,2.0\n1,3.0\n");
}

#[test]
fn a_folder_run_replaces_only_the_results_of_its_own_inputs() {
    let folder = Folder::new();
    ["day1", "day2", "day3"].iter().for_each(|name| std::fs::create_dir(folder.path(name)).unwrap());
    folder.write("day1/a.csv", "1\n4\n").write("day2/a.csv", "7\n").write("day3/b.csv", "8\n");
    let line = |input: &str, lambda: f64| format!("denoise {input} --prior tv --lambda {lambda} --out res");
    folder.run(&line("day1", 1.0));
    folder.fail(&line("day2", 1.0), 1, &["res/a.csv", "day2/a.csv", "another folder"]);
    folder.write("res/b.csv", "mine").fail(&line("day3", 1.0), 1, &["res/b.csv"]);
    assert_eq!([folder.text("res/a.csv"), folder.text("res/b.csv")], ["2.0\n3.0\n", "mine"]);

    folder.run(&line("day1", 2.0));
    assert_eq!(folder.text("res/a.csv"), "2.5\n2.5\n");
    std::fs::remove_file(folder.path("res/b.csv")).unwrap();
    folder.run(&line("day3", 1.0));
    std::fs::create_dir(folder.path("moved")).unwrap();
    for name in ["day1", "res"] {
        std::fs::rename(folder.path(name), folder.path("moved").join(name)).unwrap();
    }
    let moved = "denoise moved/day1 --prior tv --lambda 1 --out moved/res";
    folder.run(moved);
    folder.write("moved/res/a.csv", "edited").fail(moved, 1, &["res/a.csv", "has changed"]);
}

#[test]
fn a_folder_of_results_spares_the_users_files_of_the_same_names() {
    let folder = with_inputs();
    folder.write("plan.toml", "signals = [\"steps\"]\nsigma = [1]\nlength = 8\nsteps = 2\n");
    let check = "check-gradients --dictionary d.csv --noisy one.csv --clean one.csv --iterations 3";
    folder.write("one.csv", "1.5,2.5,0.5,3.5,4.5,1.5,7.5,6.5\n");
    let cases = [
        ("compare_baselines --quick --only figures-3-4", "example.png"),
        ("sweep plan.toml", "summary.csv"),
        (check, "check.csv"),
    ];
    for (index, (command, name)) in cases.into_iter().enumerate() {
        let (line, mine) = (format!("{command} --out {index}"), format!("{index}/{name}"));
        std::fs::create_dir(folder.path(&index.to_string())).unwrap();
        folder.write(&mine, "mine").fail(&line, 1, &[&mine, "another folder"]);
        assert_eq!(folder.text(&mine), "mine");
    }
    std::fs::rename(folder.path("1/summary.csv"), folder.path("1/notes.csv")).unwrap();
    (0..2).for_each(|_| drop(folder.run("sweep plan.toml --out 1")));
    folder.fail("compare_baselines --quick --out 1", 1, &["1/history.csv"]);
    folder.fail("compare_baselines --clean 1/summary.csv --sigma 1 --out 1", 2, &["would replace the input"]);
}

#[test]
fn a_png_of_an_array_shows_its_data_in_any_units() {
    let (folder, levels) = (Folder::new(), Vec::from_iter(0..=255_u8));
    for (offset, unit) in [(0.0, 1.0), (0.0, 1.0 / 255.0), (0.0, 257.0), (1000.0, 1.0), (-1e-6, 1e-8)] {
        let bytes = Vec::from_iter(levels.iter().flat_map(|&level| (offset + unit * f64::from(level)).to_le_bytes()));
        folder.write("a.npy", crate::tables::npy("<f8", false, "(16, 16)", &bytes));
        let messages = folder.messages("denoise a.npy --image --prior tv --lambda 0 --out a.png");
        assert_eq!(image::open(folder.path("a.png")).unwrap().into_bytes(), levels, "{offset} + {unit}");
        assert_eq!(messages.contains("as white"), (offset, unit) != (0.0, 1.0), "{messages}");
    }
}

#[test]
fn a_hot_pixel_does_not_darken_a_png() {
    let value = |at: usize| if at == 0 { 40.0 } else { [0.2_f64, 0.8][at / 2048] };
    let (folder, bytes) = (Folder::new(), Vec::from_iter((0..4096).flat_map(|at| value(at).to_le_bytes())));
    folder.write("a.npy", crate::tables::npy("<f8", false, "(64, 64)", &bytes));
    folder.run("denoise a.npy --image --prior tv --lambda 0 --out a.png");
    let levels = image::open(folder.path("a.png")).unwrap().into_bytes();
    assert_eq!([levels[0], levels[1], levels[4095]], [255, 51, 204]);
}
