//! Tables that look like others: each is read rightly, or a message names the flag that decides.

use cosparse::Model;

use crate::common::{Folder, assert_close};
use crate::table_times::last_column;
use crate::tables::{gives, refuses};

const TV: &str = "denoise in.csv --prior tv --lambda 1";

type Cell<T> = fn(usize) -> T;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|at| line(at) + "\n").collect()
}

fn cells(count: usize, cell: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(cell)).join(",")
}

fn messages(table: &str, flags: &str) -> String {
    Folder::new().write("in.csv", table).messages(&format!("{TV} {flags}"))
}

fn wobble(at: usize) -> f64 {
    (at * at * 7 % 11) as f64 / 16.0 + 0.03125
}

#[test]
fn a_header_of_years_or_wavelengths_is_no_data() {
    gives("Land,2019,2020,2021\nA,1,7,1\n", "", "Land,2019,2020,2021\nA,2.0,5.0,2.0\n");
    for step in [1.0, 0.37] {
        let header = cells(20, |at| format!("{}", 400.0 + step * at as f64));
        let table = format!("{header}\n{}", lines(3, |row| cells(20, |at| wobble(row + at).to_string())));
        assert!(Folder::new().write("in.csv", &table).run(TV).starts_with(&format!("{header}\n")));
        assert!(messages(&table, "--header no").contains("4 series of 20 samples"));
    }
}

#[test]
fn a_wide_table_runs_down_only_along_a_true_axis() {
    let table = |first: &str, stem: &str, key: fn(usize) -> String| {
        let header = if stem.is_empty() {
            String::new()
        } else {
            format!("{first},{}\n", cells(20, |at| format!("{stem}{at}")))
        };
        header + &lines(40, |row| format!("{},{}", key(row), cells(20, |at| wobble(row + at).to_string())))
    };
    let (clock, date) =
        (|row| format!("{}", 0.5 * row as f64), |row| format!("2021-{}-{}", 1 + row / 28, 1 + row % 28));
    let sorted = |row| format!("{}", row as f64 + 1.4 * wobble(row));
    for (table, understood) in [
        (table("Time", "T", clock), "20 series of 40"),
        (table("", "", clock), "20 series of 40"),
        (table("date", "hour", date), "40 series of 20"),
        (table("", "band_", |row| row.to_string()), "40 series of 20"),
        (table("label", "p", |row| (row / 4).to_string()), "40 series of 20"),
        (table("", "", sorted), "40 series of 21"),
    ] {
        assert!(messages(&table, "").contains(understood), "{table:.200}");
    }
    assert!(messages(&table("date", "p", date), "").contains("--columns"));
    let folder = Folder::new();
    folder.write("in.csv", table("", "", clock)).write("d.csv", lines(21, |_| "0".into()));
    assert!(folder.messages("denoise in.csv --dictionary d.csv").contains("40 series of 21"));
}

#[test]
fn sensors_that_take_turns_are_warned_of_but_the_hours_of_a_day_are_not() {
    let turns = lines(60, |at| format!("{at},{},{}", ["p", "rh"][at % 2], 50.0 * (at % 2) as f64 + wobble(at)));
    assert!(messages(&format!("time,sensor,v\n{turns}"), "").contains("--by sensor"));
    let hours = lines(96, |at| format!("2021-01-0{},{},{}", 1 + at / 24, at % 24, at % 24 * 9));
    assert!(!messages(&format!("date,hour,v\n{hours}"), "--column v").contains("--by hour"));
}

#[test]
fn rows_are_not_sorted_by_what_may_be_data_or_has_wrapped_round() {
    let keys: [(&str, Cell<String>); 5] = [
        ("t", |at| (at * 7 % 40).to_string()),
        ("time_ms", |at| (at * 7 % 40).to_string()),
        ("time", |at| ((at + 25) % 40).to_string()),
        ("time", |at| format!("{}:{:02}", (at / 6 + 8) % 12 + 1, at % 6 * 10)),
        ("name,born", |at| format!("x,{}-01-31", 1950 + at * 7 % 40)),
    ];
    for (names, key) in keys {
        let table = format!("{names},v\n{}", lines(40, |at| format!("{},{}", key(at), at / 20 * 9)));
        let output = Folder::new().write("in.csv", &table).run(&format!("{TV} --column v"));
        assert!(output.ends_with(",9,8.95\n") && messages(&table, "--column v").contains("--time"), "{output}");
    }
}

#[test]
fn a_line_stays_straight_on_dates_that_are_only_digits_and_on_a_falling_clock() {
    let spellings: [(&str, Cell<String>, Cell<f64>); 6] = [
        ("", |at| format!("202301{:02}{:02}", 1 + at / 24, at % 24), |at| at as f64),
        ("--dates ymd", |at| format!("19{:02}{:02}", 7 + at / 31, 1 + at % 31), |at| at as f64),
        ("", |at| format!("19.{:02}.{:02}", 7 + at / 31, 1 + at % 31), |at| at as f64),
        ("", |at| format!("{}{:02}", 2001 + at / 2, 1 + at % 2 * 11), days),
        ("", |at| format!("{:02}.{}", 1 + at % 2 * 11, 2001 + at / 2), days),
        ("", |at| format!("{}:{:02}", (1470 - at) / 60 % 24, (1470 - at) % 60), |at| at as f64),
    ];
    /// To the first of January and of December, from 2001 on.
    fn days(at: usize) -> f64 {
        (at / 2 * 365 + at / 8 + at % 2 * (334 + usize::from(at % 8 == 7))) as f64
    }
    for (flags, spell, value) in spellings {
        let folder = Folder::new();
        folder.write("in.csv", format!("date,v\n{}", lines(50, |at| format!("{},{}", spell(at), value(at)))));
        let output = folder.run(&format!("denoise in.csv --time date --prior trend2 --lambda 100 {flags}"));
        let fit = last_column(&output);
        assert_close(&fit, &Vec::from_iter((0..50).map(value)), 1e-6);
    }
    let clock = lines(200, |at| format!("{}{:02},1", 10 + at / 60, at % 60));
    assert!(messages(&format!("time,v\n{clock}"), "--time time").contains("read as plain numbers"));
    gives("t,v\n0,1\n1,0\n2,4\n", "--time t --missing 0", "t,v\n0,2.0\n1,0\n2,3.0\n");
}

#[test]
fn a_column_of_marked_numbers_is_no_text() {
    gives("date;sum\n1.1.2021;4,0-\n2.1.2021;1,0-\n", "", "date;sum\n1.1.2021;-3,0\n2.1.2021;-2,0\n");
    let table = format!(
        "lead,zinc\n{}",
        lines(12, |at| format!("{},{}", if at % 3 == 0 { "0.7" } else { "<0.5" }, wobble(at)))
    );
    refuses(table, "", &["`lead`", "--column"]);
    refuses("date,v\n2021-01-01,20,09\n2021-01-02,19,74\n", "--column v", &["`20,09`", "--delimiter comma"]);
}

#[test]
fn a_word_that_keeps_coming_is_no_heading_or_footer() {
    let readings = lines(20, |at| wobble(at).to_string());
    refuses(format!("v\nLOD\nLOD\nLOD\n{readings}"), "", &["row 2", "--missing"]);
    refuses(format!("v\n{readings}ERR\nERR\n"), "", &["row 22", "--missing"]);
    gives("kind,v\nMin,1\nMax,11\nMin,4\nMax,14\n", "--by kind", "kind,v\nMin,2.0\nMax,12.0\nMin,3.0\nMax,13.0\n");
    gives("t,v\n1,1\n2,1\nTotal,2\n3,4\n4,4\n", "", "t,v\n1,1.5\n2,1.5\nTotal,2\n3,3.5\n4,3.5\n");
}

#[test]
fn an_added_heading_keeps_its_line_break_in_quotes() {
    let expected = "\"a\nb\",c,\"denoised_a\nb\",denoised_c\n1,1,2.0,2.0\n4,4,3.0,3.0\n";
    gives("\"a\nb\",c\n1,1\n4,4\n", "--column 1 --column 2", expected);
}

#[test]
fn pairs_must_agree_in_their_names_groups_and_times() {
    let (folder, learn) =
        (Folder::new(), "learn --clean w.csv --noisy y.csv --filters 1 --taps 2 --steps 2 --out m.json");
    let table = |names: &str, start: usize, groups: [&str; 2], noise: f64| {
        let row = |at: usize| {
            let (group, error) = (groups[at / 400], [noise, -noise][at % 2]);
            let value = 50.0 * f64::from(group == "a") + (at % 400 / 40) as f64 + error;
            format!("{},{group},{value},{value}", start + at % 400)
        };
        format!("time,site,{names}\n{}", lines(800, row))
    };
    folder.write("w.csv", table("u,v", 0, ["a", "b"], 0.0)).write("y.csv", table("u,v", 0, ["b", "a"], 0.5));
    let line = format!("{learn} --columns --by site --time time");
    folder.run(&line);
    assert_close(&[Model::load(folder.path("m.json")).unwrap().sigma()], &[0.5], 1e-12);
    folder.write("y.csv", table("v,u", 0, ["a", "b"], 0.5)).fail(&line, 1, &["y.csv", "`u`", "`v`"]);
    folder.write("y.csv", table("u,v", 0, ["a", "c"], 0.5)).fail(&line, 1, &["the group `b`"]);
    folder.write("y.csv", table("u,v", 5, ["a", "b"], 0.5)).fail(&line, 1, &["different times"]);
}

#[test]
fn a_group_that_is_all_gaps_is_plotted() {
    let folder = Folder::new();
    folder.write("in.csv", "g,v\na,1\na,4\nb,\nb,\n").run(&format!("{TV} --by g --plot fit.svg"));
    assert!(folder.text("fit.svg").contains("g b"));
}
