//! Time and groups on the command line, and the segments and plots that go by them.

use crate::common::{Folder, assert_close};
use crate::tables::{gives, refuses};

pub fn last_column(csv: &str) -> Vec<f64> {
    csv.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap()).collect()
}

#[test]
fn unsorted_rows_are_solved_in_order_of_time_and_written_in_their_own() {
    let (table, sorted) = ("time,v\n3,4\n1,1\n4,4\n2,1\n", "time,v\n3,3.5\n1,1.5\n4,3.5\n2,1.5\n");
    ["", "--time time", "--time 1"].iter().for_each(|flags| gives(table, flags, sorted));
    gives(table, "--time none", "time,v\n3,3.0\n1,2.5\n4,2.5\n2,2.0\n");
    gives(
        "at,v\n3 Jan 2021,4\n31 Dec 2020,1\n4 Jan 2021,4\n1 Jan 2021,1\n",
        "",
        "at,v\n3 Jan 2021,3.5\n31 Dec 2020,1.5\n4 Jan 2021,3.5\n1 Jan 2021,1.5\n",
    );
}

/// Each row is `1, 1, 4, 4` above a level that rises from row to row, so every column is sorted as an axis would be.
#[test]
fn no_column_of_a_numbered_run_is_the_axis() {
    let table = |names: &str, levels: &[i32], [low, high]: [f64; 2]| {
        let row =
            |&level: &i32| [low, low, high, high].map(|value| format!("{:?}", value + f64::from(level))).join(",");
        format!("{names}\n{}\n", Vec::from_iter(levels.iter().map(row)).join("\n"))
    };
    for names in ["day_0,day_1,day_2,day_3", "Time 1,Time 2,Time 3,Time 4", "t_0,t_1,t_2,t_3", "p0,p1,p2,p3"] {
        for levels in [&[5, 0, 9][..], &[0], &[0, 2, 4, 6, 8, 10, 12, 14, 16]] {
            gives(&table(names, levels, [1.0, 4.0]), "", &table(names, levels, [1.5, 3.5]));
        }
    }
    gives("depth_5cm,depth_10cm\n1,4\n4,1\n", "--columns", "depth_5cm,depth_10cm\n2.0,3.0\n3.0,2.0\n");
    gives("year,month,day_1,day_2\n2020,1,1,4\n", "", "year,month,day_1,day_2\n2020,1,2.0,3.0\n");
}

#[test]
fn a_numbered_name_that_is_alone_or_a_placeholder_may_be_the_axis() {
    let table = |names: &str, [low, high]: [&str; 2]| {
        let rows = (0..8).map(|row| format!("{row}.5,{}\n", if row < 4 { low } else { high }));
        format!("{names}\n{}", String::from_iter(rows))
    };
    for names in ["time_1,v_1", "V1,V2", "Column1,Column2"] {
        gives(&table(names, ["1", "4"]), "", &table(names, ["1.25", "3.75"]));
    }
}

#[test]
fn with_no_time_a_lone_column_is_the_series_whatever_its_name() {
    for name in ["time", "Time (s)", "year", "depth"] {
        gives(&format!("{name}\n1\n4\n"), "--time none", &format!("{name}\n2.0\n3.0\n"));
    }
    gives("runner,time\na,4\nb,1\nc,4\n", "--time none", "runner,time\na,3.0\nb,3.0\nc,3.0\n");
    refuses("time\n1\n4\n", "--time time", &["beside its time"]);
}

#[test]
fn a_clock_that_was_reset_is_not_sorted_unasked() {
    let rows = String::from_iter((0..200).map(|at| format!("{},{}\n", at % 100 * 2 + at / 100, at / 100 * 9)));
    let (folder, line) = (Folder::new(), "denoise in.csv --column v --prior tv --lambda 1");
    assert!(
        folder.write("in.csv", format!("time,v\n{rows}")).messages(line).contains("warning: `time` runs back once")
    );
    assert_close(&last_column(&folder.run(line)), &[[0.01; 100], [8.99; 100]].concat(), 1e-12);
}

#[test]
fn repeated_times_name_the_flag_that_divides_them() {
    let rows = String::from_iter((0..10).map(|at| format!("{at},a,{}\n{at},b,{}\n", at / 5 * 3, 50 + at / 5 * 3)));
    let (folder, line) = (Folder::new(), "denoise in.csv --column v --prior tv --lambda 5");
    folder.write("in.csv", format!("time,site,v\n{rows}")).fail(line, 1, &["--by site", "--time time"]);
    let by_site = [[1.0, 51.0].repeat(5), [2.0, 52.0].repeat(5)].concat();
    assert_eq!(last_column(&folder.run(&format!("{line} --by site"))), by_site);
    assert_eq!(last_column(&folder.run(&format!("{line} --time time"))), [[25.5; 10], [27.5; 10]].concat());
    assert!(folder.messages(&format!("{line} --time time")).contains("--by site"));
}

#[test]
fn a_gap_in_any_spelling_does_not_hide_groups_that_take_turns() {
    let (folder, line) = (Folder::new(), "denoise in.csv --prior tv --lambda 1 --missing -99999");
    for gap in ["", "NA", "NaN", "nan", "-99999"] {
        let value = |row: usize| if row == 20 { gap.into() } else { format!("{}.5", row % 2 * 50 + row % 3) };
        let rows = String::from_iter((0..60).map(|row| format!("{row},{},{}\n", ["p", "rh"][row % 2], value(row))));
        let messages = folder.write("in.csv", format!("time,sensor,v\n{rows}")).messages(line);
        assert!(messages.contains("--by sensor"), "for `{gap}`: {messages}");
    }
}

#[test]
fn a_line_on_uneven_times_stays_straight_however_they_are_spelled() {
    let hours = [0, 1, 2, 3, 33, 34, 35, 65, 66, 300, 301, 302];
    type Spelling = fn(i32, i32) -> String;
    let spellings: [(&str, Spelling); 9] = [
        ("when", |day, hour| format!("{}", 1e9 + f64::from(24 * day + hour) / 10.0)),
        ("when", |day, hour| format!("2021-03-{day:02}T{hour:02}:00:00Z")),
        ("when", |day, hour| format!("2021-03-{day:02} {hour:02}:{:02}+00:{:02}", hour % 2 * 30, hour % 2 * 30)),
        ("when", |day, hour| format!("{day}.3.2021 {hour}:00")),
        ("when", |day, hour| format!("3/{day}/2021 {}:00 {}", (hour + 11) % 12 + 1, ["AM", "PM"][hour as usize / 12])),
        ("when", |day, hour| format!("202103{day:02}{hour:02}00")),
        ("when", |day, hour| format!("{}:00:00", 24 * day + hour)),
        ("when,clock", |day, hour| format!("{day} March 2021,{hour:02}:00")),
        ("year,month,day,hour", |day, hour| format!("2021,3,{day},{hour}")),
    ];
    let (folder, line) = (Folder::new(), "denoise in.csv --column v --prior trend2 --lambda 100");
    for (names, spell) in spellings {
        let rows = String::from_iter(hours.iter().map(|hour| format!("{},{hour}\n", spell(5 + hour / 24, hour % 24))));
        let warning = folder.write("in.csv", format!("{names},v\n{rows}")).messages(line);
        assert!(warning.contains(&format!("give --time {names} to follow it")), "{rows}{warning}");
        assert_close(&last_column(&folder.run(&format!("{line} --time {names}"))), &hours.map(f64::from), 1e-6);
    }
}

#[test]
fn a_clock_goes_on_past_midnight() {
    gives("t,v\n23:58,1\n23:59,1\n00:00,4\n00:01,4\n", "--time t", "t,v\n23:58,1.5\n23:59,1.5\n00:00,3.5\n00:01,3.5\n");
    let folder = Folder::new();
    folder.write("in.csv", "t,v\n23:58,0\n00:00,2\n00:01,3\n00:05,7\n");
    assert_close(
        &last_column(&folder.run("denoise in.csv --time t --prior trend2 --lambda 9")),
        &[0.0, 2.0, 3.0, 7.0],
        1e-9,
    );
}

#[test]
fn ambiguous_and_broken_times_are_refused() {
    let table = "d,v\n01/02/2021,1\n02/01/2021,4\n01/03/2021,1\n03/01/2021,4\n";
    refuses(table, "--time d", &["01/02/2021", "--dates dmy", "--dates mdy"]);
    gives(table, "--time d --dates mdy", "d,v\n01/02/2021,1.5\n02/01/2021,3.5\n01/03/2021,1.5\n03/01/2021,3.5\n");
    for bad in ["", "2021-02-30", "soon", "17"] {
        refuses(
            format!("d,v\n2021-02-01,1\n{bad},2\n2021-03-01,3\n2021-03-02,3\n"),
            "--time d",
            &["row 3", "column 1"],
        );
    }
    refuses("g,v\na,1\n,2\na,3\n", "--by g", &["row 3", "group"]);
}

#[test]
fn a_zone_that_is_not_known_is_named_where_its_offset_is_needed() {
    // The clocks go forward by an hour, so the times are an hour apart.
    let table = |[winter, summer]: [&str; 2]| {
        let row = |(hour, zone, value): (u8, &str, u8)| format!("2021-03-28 0{hour}:00 {zone},{value}\n");
        let rows = [(0, winter, 0), (1, winter, 1), (3, summer, 2), (4, summer, 3)];
        format!("time,v\n{}", String::from_iter(rows.map(row)))
    };
    for (zones, named) in [(["GMT", "IST"], "`IST`"), (["NZST", "NZDT"], "`NZDT`"), (["UTC", "CST"], "`CST`")] {
        ["", "--time time"].iter().for_each(|flags| refuses(table(zones), flags, &["row 4", named, "+01:00"]));
    }
    let (folder, line) = (Folder::new(), "denoise in.csv --time time --prior trend2 --lambda 100");
    for zones in [["GMT", "BST"], ["CST", "CDT"]] {
        assert_close(&last_column(&folder.write("in.csv", table(zones)).run(line)), &[0.0, 1.0, 2.0, 3.0], 1e-9);
    }
    let without_zone = last_column(&folder.write("in.csv", table(["", ""])).run(line));
    for zone in ["IST", "NZST"] {
        assert_eq!(last_column(&folder.write("in.csv", table([zone; 2])).run(line)), without_zone);
    }
}

#[test]
fn segments_and_the_plot_go_by_the_axis_as_typed() {
    let row = |day: i32, site: &str, value: String| format!("{day:02}.01.2021,{site},{value}\n");
    let rows = (1..=8).flat_map(|day| {
        [
            row(day, "=a", if day == 4 { String::new() } else { (2 * day).to_string() }),
            row(day, "b", (day / 5 * 4).to_string()),
        ]
    });
    let (folder, line) = (Folder::new(), "denoise in.csv --by site --segments pieces.csv");
    folder
        .write("in.csv", "date,site,v\n".to_string() + &String::from_iter(rows))
        .run(&format!("{line} --prior tv --lambda 2"));
    let listed = folder.text("pieces.csv");
    assert!(
        listed.starts_with("series,group,start,end,samples,level\nv,'=a,01.01.2021,02.01.2021,2,4.0\n"),
        "{listed}"
    );
    assert!(listed.ends_with("v,b,01.01.2021,04.01.2021,4,0.5\nv,b,05.01.2021,08.01.2021,4,3.5\n"), "{listed}");
    folder.run(&format!("{line} --prior trend2 --lambda 100 --plot fit.svg"));
    let listed = folder.text("pieces.csv");
    let (extent, slope) = listed.lines().nth(1).unwrap().rsplit_once(',').unwrap();
    assert!(
        extent.starts_with("v,'=a,01.01.2021,08.01.2021,7,") && (slope.parse::<f64>().unwrap() - 2.0).abs() < 1e-9,
        "{listed}"
    );
    let figure = folder.text("fit.svg");
    assert!(["site =a", "site b", "1 Jan 2021", "gaps", "fit"].iter().all(|words| figure.contains(words)));
    folder.fail("denoise in.csv --prior tv --segments ./in.csv", 2, &["a file of its own"]);
    folder.fail("denoise in.csv --model images --segments pieces.csv", 2, &["--prior"]);
}
