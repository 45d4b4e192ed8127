//! Every row of a table is denoised, counted as passed over, or named in an error.

use cosparse::{Matrix, SignalKind};
use proptest::prelude::*;

use crate::common::{Folder, matrix_of, numbers, pairs, random_matrix, seeded};
use crate::restore_command::matrix_csv;
use crate::tables::{gives, npy, refuses};

const TV: &str = "denoise in.csv --prior tv --lambda 1";

fn summary(table: &str, flags: &str) -> String {
    let messages = Folder::new().write("in.csv", table).messages(&format!("{TV} {flags}"));
    messages.lines().find(|line| line.contains(" series of ")).unwrap().into()
}

/// Groups of 20 samples of 1.5 and 20 of 4.5, which total variation at λ = 10 takes to 2 and 4.
fn groups(labels: &[&str], with_result: bool) -> String {
    let row = |label: &str, at: usize| {
        let result = if with_result { [",2.0", ",4.0"][at / 20] } else { "" };
        format!("{label},{at},{}{result}\n", [1.5, 4.5][at / 20])
    };
    let rows = labels.iter().flat_map(|label| (0..40).map(move |at| row(label, at)));
    format!("group,time,y{}\n{}", if with_result { ",denoised" } else { "" }, String::from_iter(rows))
}

#[test]
fn a_group_is_data_whatever_its_label() {
    let cases: [&[&str]; 8] = [
        &["control", "5", "10"],
        &["1", "2", "3", "X", "Y"],
        &["EU", "NA", "AS"],
        &["A", "#2"],
        &["#1", "B"],
        &["#1", "#2"],
        &["1", "2", "Total", "% 4", "//5"],
        &["m", "V", "3"],
    ];
    let (folder, line) = (Folder::new(), "denoise in.csv --by group --column y --prior tv --lambda 10");
    for labels in cases {
        let output = folder.write("in.csv", groups(labels, false)).succeed(line);
        assert_eq!(String::from_utf8(output.stdout).unwrap(), groups(labels, true));
        let messages = String::from_utf8(output.stderr).unwrap();
        assert!(messages.starts_with(&format!("{} series of 40 samples", labels.len())), "{messages}");
        assert!(!messages.contains("passed over"), "{messages}");
        folder.run(&format!("{line} --out out.npy"));
        let array = npyz::NpyFile::new(&folder.bytes("out.npy")[..]).unwrap().into_vec::<f64>().unwrap();
        assert_eq!(array, [[2.0; 20], [4.0; 20]].concat().repeat(labels.len()));
    }
}

#[test]
fn a_no_break_space_does_not_split_a_group() {
    gives("g,v\nSite A,1\nSite\u{a0}A,4\n", "--by g", "g,v\nSite A,2.0\nSite\u{a0}A,3.0\n");
}

#[test]
fn a_row_without_a_time_is_a_comment_a_summary_or_an_error() {
    let table = |row: &str| format!("date,v\n2021-01-01,1\n{row}\n2021-01-03,4\n");
    for (row, counted) in [("#2021-01-02,9", "comment"), ("Total,1", "subtotals"), ("Second run,", "text")] {
        gives(&table(row), "", &table(row).replace("01,1", "01,2.0").replace("03,4", "03,3.0"));
        assert!(summary(&table(row), "").ends_with(&format!("passed over: 1 line of {counted}")));
    }
    refuses(table("soon,9"), "", &["row 3", "`soon`", "--time none"]);
    refuses(format!("{}Gesamt,9\n", table("2021-01-02,4")), "", &["row 5", "--skip-footer"]);
    assert!(summary(&table("soon,9"), "--time none").starts_with("1 series of 3 samples"));
}

#[test]
fn settings_and_comments_around_an_axis_of_any_name_are_no_data() {
    let rows = |row: &dyn Fn(usize) -> String| String::from_iter((0..20).map(|at| row(at) + "\n"));
    let along = rows(&|at| format!("{}.5,{}.25", 2 * at, at * at % 7));
    let counted = rows(&|at| format!("{},{}.25", at + 1, at * at % 7));
    let scattered = rows(&|at| format!("{}.5,{}.25", at * 7 % 5, at * at % 7));
    let dated = rows(&|at| format!("{at},2021-01-{:02},{}.25", at + 1, at * at % 7));
    let cases = [
        format!("Voltage,v\n{along}\nPoints,20\nTemperature,25\n"),
        format!("x,v\n#gain,100\n{along}#41.5,999\n"),
        format!("No,v\n{counted}#21,999\nTOTAL (m3),70\nSEM,2\n"),
        format!("No,v\n{counted}\nCount,20\nMissing,0\n"),
        format!("Raman shift,v\n{}\nLaser,532\n", rows(&|at| format!("{},{}.25", 100 + at, at * at % 7))),
        format!("Gain,100\nRate,250\n\n{along}"),
        format!("#gain,100\n#rate,250\n{scattered}"),
        format!("Gain,100\nRate,250\nforce,v\n{scattered}"),
    ];
    for table in cases {
        assert!(summary(&table, "--column 2").starts_with("1 series of 20 samples"), "{table}");
    }
    assert!(summary(&format!("No,date,v\n{dated}#20,2021-01-21,9\n"), "--column v").starts_with("1 series of 20 "));
    refuses(format!("No,v\n{counted}Moyenne,3\n"), "", &["row 22", "--skip-footer"]);
    refuses(format!("No,v\n{counted}sex chromosomes\nX,3.5\n"), "", &["row 22"]);
    refuses(format!("No,v\nA,3\nC,4\n{counted}"), "--column v", &["row 2"]);
    refuses(format!("a,v\n{scattered}#1.5,999\n"), "--column v", &["row 22", "comment"]);
    refuses(format!("time,v\n{along}restart\n{}", rows(&|at| format!("{at},1.5,7")).repeat(3)), "", &["row 21"]);
}

#[test]
fn a_groups_total_is_passed_over_and_its_name_is_not_one() {
    let group = |site: &str| String::from_iter((0..9).map(|at| format!("{site},200{at},{}.5\n", at * at % 7)));
    let table = format!("site,year,v\n{}A,Total,30\n{}SD,Total,30\nTotal,,60\n", group("A"), group("SD"));
    assert!(summary(&table, "--by site").starts_with("2 series of 9 samples along `year`"));
    assert!(summary("#a,1,5\nB,2,1\nB,3,2\n", "--by 1 --column 3").starts_with("2 series of 1 to 2 samples"));
    refuses("site,v\na,1\nb,4\n# checksum,5\n", "", &["row 4", "comment"]);
    assert!(summary("#1,5\n#1,6\nB,1\nB,2\n", "--by 1").starts_with("2 series of 2 samples"));
}

#[test]
fn a_last_row_that_is_labelled_like_a_summary_needs_an_axis_or_a_flag() {
    let table = "site,v\nnorth,1\nsouth,4\nMean,2.5\nn,2\n";
    refuses(table, "", &["row 4", "--skip-footer 2", "--skip-footer 0"]);
    gives(table, "--skip-footer 2", "site,v\nnorth,2.0\nsouth,3.0\nMean,2.5\nn,2\n");
    assert!(summary(table, "--skip-footer 0").starts_with("1 series of 4 samples"));
    assert!(summary(table, "--by site").starts_with("4 series of 1 sample"));
    gives("id,v\n1,1\n2,4\nTotal,5\n", "", "id,v\n1,2.0\n2,3.0\nTotal,5\n");
}

#[test]
fn every_line_that_is_passed_over_is_counted_and_gets_no_result() {
    let table = |[name, unit, low, high]: [&str; 4]| {
        format!("Run 4\n# by me\nt,v{name}\ns,1{unit}\n# start\n1,1{low}\nt,v{name}\n2,4{high}\n# end\nTotal,5\nEnd\n")
    };
    gives(&table([""; 4]), "--column v", &table([",denoised", ",", ",2.0", ",3.0"]));
    let counts = "2 lines of title, 1 line of units, 2 lines of comment, 1 line of repeated heading, \
        a footer of 2 lines from row 10";
    assert_eq!(summary(&table([""; 4]), "--column v").split_once("passed over: ").unwrap().1, counts);
}

#[test]
fn a_first_row_with_numbers_is_a_header_only_if_it_is_unlike_the_rest() {
    gives("dose,10,20\n5,1.0,4.0\n", "--rows --index yes --header yes", "dose,10,20\n5,2.0,3.0\n");
    assert!(summary("dose,10\n5,1.5\n5,4.5\n7,1.5\n", "--column 2").starts_with("1 series of 3 samples"));
    assert!(summary("a,1.5\na,1.5\n5,4.5\n5,1.5\n", "--column 2").starts_with("1 series of 4 samples"));
    refuses("day 1,1.5\n5,4.5\n5,1.5\n5,1.5\n", "--column 2", &["row 1", "--header"]);
    refuses("a,1.5\n5,4.5\n5,1.5\n5,1.5\n", "--column 2", &["row 1", "--header"]);
}

#[test]
fn an_empty_series_is_all_gaps_and_its_axis_stays_as_it_is() {
    type Position = fn(usize) -> String;
    let axes: [(&str, Position); 3] = [
        ("depth", |at| format!("{}.{}", at, at * at % 7)),
        ("x", |at| format!("{}.{}", at, at * at % 7)),
        ("date", |at| format!("2021-01-{:02}", at + 1)),
    ];
    for (name, position) in axes {
        let table = format!("{name},level\n{}", String::from_iter((0..30).map(|at| position(at) + ",\n")));
        gives(&table, "", &table);
        assert!(Folder::new().write("in.csv", &table).messages(TV).contains("`level` is all gaps"));
    }
}

#[test]
fn each_named_column_beside_an_axis_is_a_series() {
    let table = |[low, high]: [&str; 2]| {
        let row = |at: usize| {
            let (price, load) = if at < 20 { (low, high) } else { (high, low) };
            format!("{},{},{}.5,{price},{load}\n", at + 1, at / 30, at)
        };
        format!("n,run,time,price,load\n{}", String::from_iter((0..40).map(row)))
    };
    let (folder, line) = (Folder::new(), "denoise in.csv --prior tv --lambda 10");
    assert_eq!(folder.write("in.csv", table(["1.5", "4.5"])).run(line), table(["2.0", "4.0"]));
    assert!(folder.messages(line).contains("not as series: `run`"));
    gives("time,v,station_id\n1,1,1\n2,4,4\n", "", "time,v,station_id\n1,2.0,1\n2,3.0,4\n");
    refuses("chrom,pos,v\n1,0,1\n1,100,4\n", "--by chrom", &["`pos`, `v`", "--column"]);
}

#[test]
fn a_tall_grid_is_denoised_in_the_direction_in_which_neighbours_are_alike() {
    let folder = Folder::new();
    let denoised = |grid: &Matrix, flags: &str| {
        let bytes = Vec::from_iter(grid.transpose().iter().flat_map(|value| value.to_le_bytes()));
        folder.write("in.npy", npy("<f8", false, &format!("{:?}", grid.shape()), &bytes));
        let result = folder.run(&format!("denoise in.npy --prior tv {flags} --out out.csv"));
        assert!(result.is_empty());
        Matrix::from_row_slice(grid.nrows(), grid.ncols(), &numbers(&folder.text("out.csv")))
    };
    let (noisy, clean) = pairs(SignalKind::Steps, 1000, 16, 1.0, 0);
    let [noisy, clean] = [noisy, clean].map(|signals| matrix_of(&signals).transpose());
    let found = denoised(&noisy, "");
    assert!((&found - &clean).norm() < 0.3 * (&noisy - &clean).norm());
    assert!(found != denoised(&noisy, "--rows"));
    let from_table = folder.write("in.csv", matrix_csv(&noisy)).run("denoise in.csv --prior tv");
    assert_eq!(numbers(&from_table), found.transpose().as_slice());

    // Many short signals stay rows, also if they are repeats of one.
    let signals = matrix_of(&pairs(SignalKind::Steps, 16, 1000, 1.0, 0).0);
    let repeats = Matrix::from_fn(1000, 16, |_, column| signals[(0, column)]) + random_matrix(1000, 16, 0.1, 1);
    for grid in [signals, repeats] {
        assert!(denoised(&grid, "") == denoised(&grid, "--rows"));
    }
}

const LABELS: [&str; 24] = [
    "1", "2", "10", "0.5", "-3", "X", "Y", "control", "EU", "A", "m", "day 1", "1a", "NA", "N/A", "null", "-", "#2",
    "#", "#N/A", "# 7", "%5", "Total", "SD",
];

/// A table with one column `y` of values.
#[derive(Debug)]
struct Generated {
    /// Each run of rows has a label for each of two columns, and a length.
    runs: Vec<([&'static str; 2], usize)>,
    /// Of `y`, `group`, and any of `note` and `time`.
    columns: Vec<&'static str>,
    delimiter: &'static str,
    title: &'static str,
    has_units: bool,
    footer: &'static str,
    /// Every row with this remainder by 5 is a gap.
    gap: usize,
}

impl Generated {
    /// Each line, and the value of any that has one.
    fn lines(&self) -> Vec<(String, Option<f64>)> {
        let line = |cell: &dyn Fn(&str) -> String| {
            Vec::from_iter(self.columns.iter().map(|name| cell(name))).join(self.delimiter)
        };
        let text = |lines: &'static str| lines.lines().map(|line| (line.replace('|', self.delimiter), None));
        let mut lines = Vec::from_iter(text(self.title));
        lines.push((line(&|name| name.into()), None));
        let unit =
            |name: &str| [("y", "mV"), ("time", "s")].iter().find(|unit| unit.0 == name).map_or("", |unit| unit.1);
        lines.extend(self.has_units.then(|| (line(&|name| unit(name).into()), None)));
        let labels = self.runs.iter().flat_map(|&(labels, length)| std::iter::repeat_n(labels, length));
        for (row, [group, note]) in labels.enumerate() {
            let value = (row % 5 != self.gap).then(|| (row * row % 7) as f64 + 0.25);
            let cell = |name: &str| match name {
                "y" => value.map_or("NA".into(), |value| value.to_string()),
                "group" => group.into(),
                "note" => note.into(),
                _ => row.to_string(),
            };
            lines.push((line(&cell), value));
        }
        lines.extend(text(self.footer));
        lines
    }
}

fn generated() -> impl Strategy<Value = Generated> {
    use prop::sample::select;
    let runs = prop::collection::vec(([select(&LABELS[..]), select(&LABELS[..])], 1..12usize), 2..6);
    let columns = [vec!["y", "group"], vec!["y", "group", "time"], vec!["y", "group", "note", "time"]];
    let columns = select(columns.to_vec()).prop_shuffle();
    let title = select(vec!["", "Readings of 3 May", "Readings|\n\n# by me", "Gain|100\nRate|250"]);
    let footer = select(vec!["", "End of data", "\nExported by a logger\nversion 2", "# end"]);
    (runs, columns, select(vec![",", ";", "\t"]), title, any::<bool>(), footer, 0..10usize).prop_map(
        |(runs, columns, delimiter, title, has_units, footer, gap)| Generated {
            runs,
            columns,
            delimiter,
            title,
            has_units,
            footer,
            gap,
        },
    )
}

proptest! {
    #![proptest_config(seeded(400))]

    /// At λ = 0 a result equals its value, so each can be traced to its row.
    #[test]
    fn every_row_of_data_is_denoised_or_an_error_names_it(
        table in generated(),
        flags in prop::sample::select(vec!["--column y --by group", "--column y"]),
    ) {
        let (folder, lines) = (Folder::new(), table.lines());
        folder.write("in.csv", String::from_iter(lines.iter().map(|(line, _)| format!("{line}\n"))));
        let output = folder.command(&format!("denoise in.csv --prior tv --lambda 0 {flags}")).output().unwrap();
        let [result, messages] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        if !output.status.success() {
            // Only a label that reads as a summary or a comment is ever in doubt.
            let named = messages.split_once("row ").and_then(|(_, rest)| rest.split([' ', ',']).next()?.parse::<usize>().ok());
            let line = named.map(|row| &lines[row - 1].0);
            prop_assert!(line.is_some_and(|line| ["Total", "SD", "#", "%"].iter().any(|mark| line.contains(mark))), "{}{messages}", folder.text("in.csv"));
            return Ok(());
        }
        prop_assert_eq!(result.lines().count(), lines.len());
        for (written, (line, value)) in result.lines().zip(&lines) {
            let added = written.strip_prefix(line.as_str()).map(|added| added.trim_start_matches(table.delimiter));
            prop_assert_eq!(added.map(|added| added.parse().ok()), Some(*value), "{}{}", result, messages);
        }
    }
}
