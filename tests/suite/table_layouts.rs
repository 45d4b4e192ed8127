//! Tables as spreadsheets, loggers and instruments lay them out, each in several dialects.
//!
//! Each holds 20 samples of 1.5 and then 20 of 4.5, which total variation at λ = 10 takes to 2 and 4.

use crate::common::Folder;

/// Flags, and the text above, in and below the rows. `|` divides cells. `{v}` is the value that is denoised, `{i}`
/// counts the rows, `{x}` rises, `{d}` is a date and `{c}` a time of day. What is within `«»` is in the output alone.
const LAYOUTS: [[&str; 4]; 44] = [
    ["", "", "{x}|{v}", ""],
    ["", "Sample 12\nReflectance\n", "{x}|{v}", ""],
    ["", "Spectrum\n>>>Begin<<<\n", "{x}|{v}", ">>>End<<<\n"],
    ["", "Model|Scope\nRecord length|200\nInterval|1e-6\n\ntime|volts\n", "{x}|{v}", ""],
    ["", "TITLE|\nNPOINTS|40\nDELTAX|-1\nXYDATA\n", "-{x}|{v}", "\n[Comments]\nOperator|\nAccumulations|16\n"],
    ["", "40\nWavenumber|Absorbance\n", "{x}|{v}", ""],
    ["", "Wavelength|Intensität\nnm|counts\n", "{x}|{v}", ""],
    ["", "Messung vom Montag||\n||\nDatum|Temperatur °C|\n", "{d}|{v}|", "||\nMittelwert|3|\n"],
    ["", "Date|Time|Level\n", "{d}|{c}|{v}", ""],
    ["", "", "{d} {c}|{v}", ""],
    ["", "", "{i}|{d}|{v}", ""],
    ["", "\"Plot Title: pond\"\n\"#\"|\"Date Time\"|\"Temp (°C)\"|\"Logged\"\n", "{i}|{d} {c}|{v}|", ""],
    ["", "# station: 12\n# units: m\n#date|depth\n", "{d}|{v}", "# end\n"],
    ["", "|time|value\n", "{i}|{x}|{v}", ""],
    ["", "year|month|day|hour|pm\n", "2010|1|{i%}|{i/}|{v}", ""],
    ["", "time|ch1|ch2|ch3\n", "{i}|{v}|{v}|{v}", ""],
    ["", "Time (s)|Channel 1 (V)|Channel 2 (V)\n", "{x}|{v}|{v}", ""],
    ["", "", "{x}|{v}|{v}|{v}", ""],
    ["", "date|price\n", "{d}|${v}", "Total|$120\n"],
    ["", "clock|share\n", "{c}|{v}%", ""],
    ["", "n|Gewicht|Status\n", "{i}|{v} kg|ok", "\nGedruckt am Montag\n"],
    ["", "time|ch1|ch2\n-|V|-\n", "{i}|{v}|{v}", ""],
    ["", "time|ch1|ch2\n-|-|-\n", "{i}|{v}|{v}", ""],
    ["", "date|level\n|---\n", "{d}|{v}", ""],
    ["--columns", "Na|K\n", "{v}|{v}", ""],
    ["--column Na", "time|Na«|denoised»\n", "{i}|{r}«|{w}»", ""],
    ["", "x-axis|1|2\nsecond|Volt|Volt\n", "{x}|{v}|{v}", ""],
    ["", "TITLE|film\nFIRSTY|20\nXYDATA\n", "{x}|{v}", ""],
    ["--column 2", "TITLE|film\nFIRSTY|20\nXYDATA\n", "{x}|{r}«|{w}»", ""],
    ["", "site|datetime|flow\n5s|20d|14n\n", "USGS|{d}|{v}", ""],
    ["", "site|datetime|149_00060\n5s|20d|14n\n", "USGS|{d}|{v}", ""],
    ["--skip-footer 3", "site|value\n", "north|{v}", "\nMean|3\nSt. Dev.|2\nn|40\n"],
    ["", "state|value\n", "SD|{v}", ""],
    ["", "hour|day|month|year|level\n", "{i/}|{i%}|1|2010|{v}", ""],
    ["--column ATMP", "#YY|ATMP«|denoised»\n#yr|degC\n", "{i}|{r}«|{w}»", ""],
    ["--columns", "date|price|load\n", "{d}|{v} £|{v}", ""],
    ["--column CH1", "X|CH1|Start|Increment«|denoised»|\nSequence|Volt|-3|1e-6«|Volt|»\n", "{i}|{r}«|||{w}»|", ""],
    ["--column temp", "% RH|temp«|denoised»\n", "5{i/}|{r}«|{w}»", ""],
    ["--column v", "tag|v«|denoised»\n", "\"#{i}\"|{r}«|{w}»", ""],
    ["--column b --column a", "a|b|c«|denoised_b|denoised_a»\n", "{r}|{r}|7«|{w}|{w}»", ""],
    [
        "--column AirT",
        "\"TOA5\"|\"CR1000\"\n\"TIMESTAMP\"|\"RECORD\"|\"Batt\"|\"AirT\"«|denoised»\n\"TS\"|\"RN\"|\"Volts\"|\"Deg C\"«|\"Deg C\"»\n\
         \"\"|\"\"|\"Min\"|\"Avg\"«|\"Avg\"»\n",
        "\"{d} {c}\"|{i}|12|{r}«|{w}»",
        "",
    ],
    [
        "--column Sample",
        "\nAveraging [scans]: 79\nWave  |Sample |Dark«|denoised»\n[nm]  |[counts] |[%]«|[counts] »\n\n",
        " {x}|  {r}|  0«|{w}»",
        "\n",
    ],
    ["--column level", "Depth [m]|Level [cm]|Flag«|denoised»\n", "{x}|{r}|A«|{w}»", "Exported by a logger\n"],
    ["--skip-footer 1", "site|value\n", "north|{v}", "2 sites|40\n"],
];

const DATES: [fn(usize, usize) -> String; 6] = [
    |month, day| format!("2021-{month:02}-{day:02}"),
    |month, day| format!("{day:02}.{month:02}.2021"),
    |month, day| format!("{month}/{day}/2021"),
    |month, day| format!("{day:02}/{month:02}/21"),
    |month, day| format!("{day}-{}-2021", ["Jan", "Feb"][month - 1]),
    |month, day| format!("2021/{month}/{day}"),
];

const ENCODINGS: [fn(&str) -> Vec<u8>; 4] = [
    |text| text.into(),
    |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
    |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    |text| text.replace('\n', "\r\n").chars().map(|c| c as u8).collect(),
];

/// The input, and the output that it should give.
fn texts(
    [_, head, row, foot]: [&str; 4],
    (delimiter, mark): (&str, &str),
    date: fn(usize, usize) -> String,
) -> [String; 2] {
    [false, true].map(|is_output| {
        let row = |at: usize| {
            let [raw, fit] = [[1.5, 2.0], [4.5, 4.0]][at / 20].map(|value| format!("{value:?}").replace('.', mark));
            let fields = [
                ("{v}", if is_output { fit.clone() } else { raw.clone() }),
                ("{r}", raw),
                ("{w}", fit),
                ("{i}", at.to_string()),
                ("{i%}", (1 + at / 8).to_string()),
                ("{i/}", (at % 8 * 3).to_string()),
                ("{x}", format!("{}{mark}25", 400 + at)),
                ("{d}", date(1 + at / 31, 1 + at % 31)),
                ("{c}", format!("23:{:02}:30", 10 + at)),
            ];
            fields.iter().fold(row.to_string(), |row, (name, text)| row.replace(name, text)) + "\n"
        };
        let text = [head, &String::from_iter((0..40).map(row)), foot].concat().replace('|', delimiter);
        text.split(['«', '»']).step_by(if is_output { 1 } else { 2 }).collect()
    })
}

#[test]
fn every_layout_in_every_dialect_changes_only_its_series() {
    let (folder, mut failures) = (Folder::new(), Vec::new());
    for (index, layout) in LAYOUTS.into_iter().enumerate() {
        let dialects = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", "."), ("|", ".")];
        for (rank, (dialect, encode)) in
            dialects.into_iter().flat_map(|dialect| ENCODINGS.map(|encode| (dialect, encode))).enumerate()
        {
            let [input, expected] = texts(layout, dialect, DATES[(index + rank + rank / 6) % 6]);
            let line = format!("denoise in.txt --prior tv --lambda 10 {}", layout[0]);
            let output = folder.write("in.txt", encode(&input)).command(&line).output().unwrap();
            let messages = String::from_utf8_lossy(&output.stderr);
            if output.stdout != encode(&expected) || !messages.contains("of 40 samples") || messages.contains("warning")
            {
                failures.push(format!("{input:.150}\n{messages}{:.150}", String::from_utf8_lossy(&output.stdout)));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n=====\n"));
}

#[test]
fn one_line_says_what_was_understood() {
    let rows = String::from_iter((0..2048).map(|at| format!("{at},1,{},3\n", if at % 150 == 9 { "NA" } else { "2" })));
    let messages = Folder::new()
        .write("in.csv", format!("Run 4\ntime,ch1,ch2,ch3\ns,V,V,V\n{rows}End\n"))
        .messages("denoise in.csv --prior tv --lambda 1");
    let line = "3 series of 2,048 samples along `time`, from `ch1`, `ch2`, `ch3`; 14 gaps; \
        passed over: 1 line of title, 1 line of units, a footer of 1 line from row 2052\n";
    assert!(messages.starts_with(line), "{messages}");
}

#[test]
fn a_tall_table_without_an_axis_keeps_its_rows_and_says_how_to_change_that() {
    let folder = Folder::new();
    folder.write("in.csv", "1.5,4.5\n3.5,0.5\n".repeat(10));
    let line = "denoise in.csv --prior tv --lambda 1";
    let warning = folder.messages(line);
    assert!(warning.contains("warning") && warning.contains("--column") && warning.contains("--rows"), "{warning}");
    assert!(folder.run(line).starts_with("2.5,3.5\n2.5,1.5\n"));
    assert!(!folder.messages(&format!("{line} --rows")).contains("warning"));
    assert!(folder.run(&format!("{line} --columns")).starts_with("2.5,3.5\n2.5,2.5\n"));
}

#[test]
fn several_quantities_or_units_are_never_mixed() {
    let folder = Folder::new();
    let refuses = |text: String, flags: &str, words: &[&str]| {
        folder.write("in.csv", text).fail(&format!("denoise in.csv --prior tv {flags}"), 1, words)
    };
    let rows = |row: &dyn Fn(usize) -> String| String::from_iter((1..=28).map(|at| row(at) + "\n"));
    refuses(format!("% RH,temp\n{}", rows(&|at| format!("5{}.5,2{}.5", at % 3, at % 4))), "", &["--column", "temp"]);
    refuses(format!("v\n900 mV\n{}", rows(&|_| "1.2 V".into())), "", &["row 3", "`mV`"]);
    refuses(format!("t,v\n{0}ERR,ERR\n{0}", rows(&|at| format!("{at},1.5"))), "", &["row 30", "--missing"]);
}

#[test]
fn a_las_file_has_its_curves_by_name_and_its_null_as_a_gap() {
    let text = "#---\n~VERSION\nVERS. 2.0 :\nWRAP. NO :\n~WELL\nNULL. -999.25 :\n~CURVE\nDEPT.M :depth\nGR  .GAPI :gamma\n\
        SP.MV :«\ndenoised.GAPI  :GR, denoised»\n~A DEPT GR SP« denoised»\n 1.0 1.0 7.0« 2.0»\n 1.5 -999.2500 7.0« -999.25»\n 2.0 4.0 7.0« 3.0»\n";
    let [input, expected] = [2, 1].map(|step| String::from_iter(text.split(['«', '»']).step_by(step)));
    let (folder, line) = (Folder::new(), "denoise well.las --prior tv --lambda 1");
    assert_eq!(folder.write("well.las", &input).run(&format!("{line} --column gr")), expected);
    assert!(folder.messages(line).starts_with("2 series of 3 samples along `DEPT`, from `GR`, `SP`"));
    assert!(folder.write("well.las", expected).messages(&format!("{line} --column denoised")).contains("along `DEPT`"));
    folder.write("well.las", input.replace("WRAP. NO", "WRAP. YES")).fail(line, 1, &["wrapped"]);
}

#[test]
fn a_las_file_is_seen_in_a_folder_and_gets_no_exponents() {
    let text = |rows: &str| format!("~V\nVERS. 1.2 :\nWRAP. NO :\n~C\nDEPT.M :\nPERM.D :\n~A\n{rows}");
    let folder = Folder::new();
    std::fs::create_dir(folder.path("logs")).unwrap();
    let given = text("100.0 0.0000025\n101.0 30000000000000000000.0\n");
    folder.write("logs/a.las", &given).run("denoise logs --prior tv --lambda 0 --out out");
    assert_eq!(folder.text("out/a.las"), given);
}

#[test]
fn a_long_title_a_repeated_header_and_a_late_start_are_passed_over() {
    let title = String::from_iter((0..300).map(|at| format!("setting {at},{at}\n")));
    let empty = String::from_iter((0..2000).map(|at| format!("{at},\n")));
    let text = |[low, high]: [&str; 2]| format!("{title}time,value\n{empty}2000,{low}\ntime,value\n2001,{high}\n");
    let output = Folder::new().write("in.csv", text(["1", "4"])).run("denoise in.csv --prior tv --lambda 1");
    assert!(output == text(["2.0", "3.0"]));
}

#[test]
fn a_lone_column_may_be_called_what_spells_a_gap() {
    let output = Folder::new().write("in.csv", "Na\n1\n3\n").run("denoise in.csv --prior tv --lambda 9 --column Na");
    assert_eq!(output, "Na,denoised\n1,2.0\n3,2.0\n");
}
