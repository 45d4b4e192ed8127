//! Gaps and weights on the command line. With `--prior tv --lambda 1`, `[1, 4]` becomes `[2, 3]`.

use cosparse::{Model, SignalKind, Signals};

use crate::common::{Folder, numbers, pairs};
use crate::tables::{gives, npy, refuses};

#[test]
fn a_gap_goes_back_as_it_was_unless_it_is_filled() {
    for gap in ["", "NA", "NaN", "nan", "#N/A", "null", "None", "n/a", "-", "#DIV/0!", "\"\"", "-999", "ERR"] {
        let (flags, table) = ("--missing -999.0 --missing err", format!("t,v\n1,1\n2,{gap}\n3,4\n"));
        gives(&table, flags, &format!("t,v\n1,2.0\n2,{gap}\n3,3.0\n"));
        gives(&table, &format!("{flags} --fill"), "t,v\n1,2.0\n2,2.5\n3,3.0\n");
        gives(&table, &format!("{flags} --column v"), &format!("t,v,denoised\n1,1,2.0\n2,{gap},\n3,4,3.0\n"));
        gives(
            &format!("1.0,{gap},4\n4.0,1,1\n1.0,1,1\n"),
            flags,
            &format!("2.0,{gap},3.0\n3.0,1.5,1.5\n1.0,1.0,1.0\n"),
        );
        gives(&format!("1\n1\n{gap}\n4\n4\n"), &format!("{flags} --fill"), "1.5\n1.5\n2.5\n3.5\n3.5\n");
    }
    gives("a,b\n0,1\n,\n0,4\n,\n", "--column b --fill", "a,b,denoised\n0,1,2.0\n,,2.5\n0,4,3.0\n,\n");
    gives("a b\n0 1\n0 NA\n0 4\n", "--column b", "a b denoised\n0 1 2.0\n0 NA NaN\n0 4 3.0\n");
    gives(
        "date,v\n2020-01-01,\n2020-01-02,1\n2020-01-03,4\n",
        "--fill",
        "date,v\n2020-01-01,2.0\n2020-01-02,2.0\n2020-01-03,3.0\n",
    );
}

#[test]
fn a_signal_that_is_all_gaps_is_left_with_a_warning() {
    let (folder, line) = (Folder::new(), "denoise in.csv --prior tv --lambda 1 --fill");
    assert_eq!(folder.write("in.csv", "1.0,4\nNA,NA\n7.0,NA\n").run(line), "2.0,3.0\nNA,NA\n7.0,7.0\n");
    let messages = folder.messages(line);
    assert!(messages.contains("3 gaps") && messages.contains("warning: signal 2 is all gaps"), "{messages}");
}

#[test]
fn arrays_have_gaps_too() {
    let (folder, array) =
        (Folder::new(), |values: [f32; 4]| npy("<f4", false, "(4,)", &values.map(f32::to_le_bytes).concat()));
    folder.write("in.npy", array([1.0, f32::NAN, -99.9, 4.0]));
    let written = |flags: &str| {
        folder.run(&format!("denoise in.npy --prior tv --lambda 0.75 --missing -99.9 --out out.npy {flags}"));
        let bytes = folder.bytes("out.npy");
        format!(
            "{:?}",
            Vec::from_iter(
                bytes[bytes.len() - 16..].chunks(4).map(|four| f32::from_le_bytes(four.try_into().unwrap()))
            )
        )
    };
    assert_eq!([written(""), written("--fill")], ["[1.75, NaN, -99.9, 3.25]", "[1.75, 2.25, 2.75, 3.25]"]);
}

#[test]
fn weights_count_and_bad_ones_name_their_place() {
    gives("v,w\n1,4\n9,0\n4,0.5\nNA,NA\n", "--weights w", "v,w\n1.25,4\n9,0\n2.0,0.5\nNA,NA\n");
    for bad in ["-1", "", "inf", "x"] {
        refuses(format!("v,w\n1,1\n2,{bad}\n3,1\n4,1\n"), "--weights w", &["row 3", "column 2"]);
    }
    refuses("v,w\n1,1\n", "--column v --weights v", &["named twice"]);
}

#[test]
fn what_cannot_have_gaps_says_where_one_is() {
    let folder = Folder::new();
    folder.write("gap.csv", "1.5,2\n3,NaN\n").write("whole.csv", "1.5,2\n3,4\n");
    folder.fail("denoise whole.csv --dictionary gap.csv", 1, &["gap.csv", "row 2, column 2"]);
    folder.fail("learn --clean gap.csv --image --sigma 1 --out m.json", 1, &["gap.csv", "row 2, column 2"]);
    folder.fail(
        "gradient --dictionary whole.csv --noisy gap.csv --clean whole.csv",
        1,
        &["gap.csv", "row 2, column 2"],
    );
    folder.fail("denoise whole.csv --image --prior tv --segments s.csv", 2, &["for series"]);
}

/// One sample in ten is a gap, at places that depend on `phase`.
fn with_gaps(signals: &Signals, phase: usize, code: &str) -> String {
    let cell = |(at, value): (usize, &f64)| {
        let text = if (at * 7 + at / 11 + phase).is_multiple_of(10) { code.into() } else { value.to_string() };
        text + if (at + 1).is_multiple_of(signals.length()) { "\n" } else { "," }
    };
    signals.values().iter().enumerate().map(cell).collect()
}

/// The losses of the model and of tuned TV.
fn scores(folder: &Folder, arguments: &str) -> [f64; 2] {
    folder.run(&format!("evaluate {arguments} --out scores.csv"));
    [1, 2].map(|row| folder.text("scores.csv").lines().nth(row).unwrap().split(',').nth(1).unwrap().parse().unwrap())
}

#[test]
fn a_model_is_learned_and_scored_around_gaps() {
    let ((noisy, clean), folder) = (pairs(SignalKind::Steps, 64, 300, 0.5, 1), Folder::new());
    folder.write("clean.csv", with_gaps(&clean, 0, "")).write("noisy.csv", with_gaps(&noisy, 3, "NA"));
    folder
        .write("coded.csv", with_gaps(&clean, 0, "1e6"))
        .run("generate --count 100 --seed 5 --clean w.csv --noisy y.csv");
    let learn = |data: &str| {
        folder.run(&format!("learn {data} --filters 1 --taps 3 --steps 250 --out model.json"));
        Model::load(folder.path("model.json")).unwrap()
    };
    assert_eq!(learn("--clean coded.csv --missing 1e6 --sigma 0.5"), learn("--clean clean.csv --sigma 0.5"));
    for data in
        ["--clean clean.csv --sigma 0.5", "--noisy noisy.csv --sigma 0.5", "--clean clean.csv --noisy noisy.csv"]
    {
        let model = learn(data);
        assert!((model.sigma() - 0.5).abs() < 0.02 && (model.scores().zero_loss / 8.0 - 1.0).abs() < 0.15, "{data}");
        let [learned, tv] = scores(&folder, "model.json --clean w.csv --noisy y.csv");
        assert!(learned < 1.15 * tv, "{data}: {learned} against {tv}");
    }
    for data in ["--clean clean.csv", "--clean clean.csv --noisy noisy.csv"] {
        let [learned, tv] = scores(&folder, &format!("model.json {data}"));
        assert!(learned < 1.15 * tv && (1.5..3.0).contains(&tv), "{data}: {learned} against {tv}");
    }
}

#[test]
fn error_bars_serve_in_learning_scoring_and_denoising() {
    let ((noisy, clean), folder) = (pairs(SignalKind::Steps, 64, 100, 1.0, 1), Folder::new());
    let bar = |at: usize| if at % 5 == 2 { 3.0 } else { 0.3_f64 };
    let row = |(at, (y, w)): (usize, (&f64, &f64))| format!("{},{}\n", w + bar(at) * (y - w), bar(at).powi(-2));
    folder.write(
        "noisy.csv",
        "v,w\n".to_string() + &String::from_iter(noisy.values().iter().zip(clean.values()).enumerate().map(row)),
    );
    folder.write("clean.csv", "v\n".to_string() + &String::from_iter(clean.values().iter().map(|w| format!("{w}\n"))));
    let pairs = "--clean clean.csv --noisy noisy.csv --column v";
    for data in [pairs, "--noisy noisy.csv --sigma 1"] {
        folder.run(&format!("learn {data} --weights w --filters 1 --taps 3 --steps 250 --out model.json"));
        let ([learned, tv], [_, unweighted]) = (
            scores(&folder, &format!("model.json {pairs} --weights w")),
            scores(&folder, &format!("model.json {pairs}")),
        );
        assert!(learned < 1.15 * tv && tv < 0.5 * unweighted, "{data}: {learned}, {tv}, {unweighted}");
        folder.run("denoise noisy.csv --weights w --model model.json --out out.npy");
        folder.run("denoise out.npy --prior tv --lambda 0 --out out.csv");
        let estimate = numbers(&folder.text("out.csv"));
        let loss = Signals::series(estimate).unwrap().loss(&Signals::series(clean.values().to_vec()).unwrap()).unwrap();
        assert!(loss < 1.15 * tv, "{data}: {loss} against {tv}");
    }
}
