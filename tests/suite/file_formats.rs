//! Tables in gzip and in workbooks, and arrays in `.npz` archives.

use std::io::{Cursor, Read, Seek, SeekFrom, Write};

use calamine::{Data, Reader, Xlsx};
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
use zip::write::SimpleFileOptions;

use crate::common::{Folder, assert_close};
use crate::table_times::last_column;
use crate::tables::npy;

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The cells of a workbook's only sheet, and whether any has a formula.
fn cells(folder: &Folder, name: &str) -> (Vec<Vec<Data>>, bool) {
    let mut workbook = Xlsx::new(Cursor::new(folder.bytes(name))).unwrap();
    let [sheet] = &workbook.sheet_names()[..] else { panic!("{name} has several sheets") };
    let rows = workbook.worksheet_range(sheet).unwrap().rows().map(<[Data]>::to_vec).collect();
    (rows, !workbook.worksheet_formula(sheet).unwrap().is_empty())
}

/// Uneven hours from 1 March 2021, a label and a reading.
fn readings() -> impl Iterator<Item = (u32, &'static str, f64)> {
    (0..40).map(|at: u32| (at * 6 + at * at % 5, ["=1+1", "007"][at as usize % 2], f64::from(at + at * at % 7) / 3.0))
}

/// The readings as `in.csv`, as `in.csv.gz`, and on the second sheet of `in.xlsx`, each under a title.
fn with_tables() -> Folder {
    let line = |(hour, label, value)| format!("2021-03-{:02} {:02}:00,{label},{value}\n", 1 + hour / 24, hour % 24);
    let text = format!("Run 4\n\ndate,label,y\n{}", String::from_iter(readings().map(line)));
    let (folder, mut workbook) = (Folder::new(), Workbook::new());
    workbook.add_worksheet().set_name("About").unwrap().write(0, 0, "Readings of March").unwrap();
    let sheet = workbook.add_worksheet().set_name("Data").unwrap();
    sheet.write(0, 1, "Run 4").unwrap().write_row(2, 1, ["date", "label", "y"]).unwrap();
    for (row, (hour, label, value)) in (3..).zip(readings()) {
        let date =
            ExcelDateTime::from_ymd(2021, 3, 1 + hour as u8 / 24).unwrap().and_hms(hour as u16 % 24, 0, 0).unwrap();
        sheet.write_with_format(row, 1, date, &Format::new().set_num_format("d/m/yy h:mm")).unwrap();
        sheet.write(row, 2, label).unwrap().write(row, 3, value).unwrap();
    }
    workbook.add_worksheet().set_name("Other").unwrap().write_column(0, 0, [1.0, 4.0]).unwrap();
    workbook.save(folder.path("in.xlsx")).unwrap();
    folder.write("in.csv", &text).write("in.csv.gz", gzipped(text.as_bytes()));
    folder
}

#[test]
fn a_table_gives_the_same_numbers_as_text_in_gzip_and_in_a_workbook() {
    let (folder, flags) = (with_tables(), "--column y --time date --prior trend2");
    let results = |text: &str| last_column(&text[text.find("date").unwrap()..]);
    let expected = folder.run(&format!("denoise in.csv {flags}"));
    assert!(results(&expected) != results(&folder.run("denoise in.csv --column y --time none --prior trend2")));
    for input in ["in.csv", "in.csv.gz", "in.xlsx"] {
        folder.run(&format!("denoise {input} {flags} --out out.csv.gz"));
        let mut text = String::new();
        GzDecoder::new(&folder.bytes("out.csv.gz")[..]).read_to_string(&mut text).unwrap();
        assert_eq!(results(&text), results(&expected), "{input}");
        assert!(input == "in.xlsx" || text == expected);

        folder.run(&format!("denoise {input} {flags} --out out.xlsx"));
        let (rows, _) = cells(&folder, "out.xlsx");
        assert_eq!(rows[2], ["date", "label", "y", "denoised"].map(|name| Data::String(name.into())));
        let written = Vec::from_iter(rows[3..].iter().map(|row| row[3].clone()));
        assert_eq!(written, Vec::from_iter(results(&expected).into_iter().map(Data::Float)), "{input}");
    }
    let Data::DateTime(last) = cells(&folder, "out.xlsx").0[42][0] else { panic!("a date is no longer one") };
    assert_eq!(last.to_ymd_hms_milli(), (2021, 3, 10, 19, 0, 0, 0));
}

#[test]
fn text_stays_text_in_a_workbook_and_out_of_one() {
    let folder = with_tables();
    for input in ["in.csv", "in.xlsx"] {
        folder.run(&format!("denoise {input} --column y --by label --prior tv --out out.xlsx --segments pieces.xlsx"));
        for (name, first_row) in [("out.xlsx", 3), ("pieces.xlsx", 1)] {
            let (rows, has_formulas) = cells(&folder, name);
            let labels = [&rows[first_row][1], &rows[rows.len() - 1][1]];
            assert!(
                labels == [&Data::String("=1+1".into()), &Data::String("007".into())] && !has_formulas,
                "{labels:?}"
            );
        }
    }
    assert!(folder.run("denoise in.xlsx --column y --prior tv").contains(",'=1+1,"));
}

#[test]
fn a_sheet_is_chosen_by_name_or_number_and_its_rows_are_numbered_as_in_excel() {
    let (folder, flags) = (with_tables(), "--prior tv --lambda 1");
    assert!(folder.messages(&format!("denoise in.xlsx --column y {flags}")).contains("`Data` is read"));
    for input in ["in.xlsx --sheet other", "in.xlsx --sheet 3", "in.xlsx:Other"] {
        assert_eq!(folder.run(&format!("denoise {input} {flags}")), "2\n3\n");
    }
    folder.fail(&format!("denoise in.xlsx --sheet Absent {flags}"), 1, &["in.xlsx", "`About`, `Data`, `Other`"]);
    folder.fail(&format!("denoise in.xlsx --column label {flags}"), 1, &["row 4", "`=1+1`"]);
}

#[test]
fn no_workbook_loses_its_formulas_or_its_other_sheets() {
    let (folder, mut workbook) = (with_tables(), Workbook::new());
    workbook.add_worksheet().write_formula(0, 0, "=1+1").unwrap();
    workbook.save(folder.path("formula.xlsx")).unwrap();
    folder.run("denoise in.csv --column y --prior tv --out plain.xlsx");
    for (input, out) in
        [("in.xlsx", "in.xlsx"), ("plain.xlsx", "plain.xlsx"), ("in.csv", "in.xlsx"), ("in.csv", "formula.xlsx")]
    {
        let before = folder.bytes(out);
        folder.fail(&format!("denoise {input} --column y --prior tv --out {out}"), 1, &[out, "formulas"]);
        assert_eq!(folder.bytes(out), before);
    }
    folder.write("wide.csv", "1.5,".repeat(20_000) + "\n").fail(
        "denoise wide.csv --prior tv --out o.xlsx",
        1,
        &["16384"],
    );
}

#[test]
fn a_stray_cell_in_a_far_corner_and_a_damaged_file_are_refused() {
    let (folder, mut workbook) = (with_tables(), Workbook::new());
    workbook.add_worksheet().write(0, 0, 1.0).unwrap().write(1_000_000, 16_000, 2.0).unwrap();
    workbook.save(folder.path("stray.xlsx")).unwrap();
    folder.fail("denoise stray.xlsx --prior tv", 1, &["stray.xlsx", "limit"]);
    for name in ["in.xlsx", "in.csv.gz"] {
        let bytes = folder.bytes(name);
        folder.write(name, &bytes[..bytes.len() - 40]).fail(&format!("denoise {name} --prior tv"), 1, &[name, "again"]);
    }
}

#[test]
fn an_array_of_an_archive_is_denoised_and_the_others_are_kept() {
    let array = |values: [f64; 2]| npy("<f8", false, "(2,)", &values.map(f64::to_le_bytes).concat());
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, values) in [("before.npy", [7.0, 9.0]), ("noisy.npy", [1.0, 4.0]), ("after.npy", [8.0, 0.0])] {
        writer.start_file(name, SimpleFileOptions::default()).unwrap();
        writer.write_all(&array(values)).unwrap();
    }
    let (folder, flags) = (Folder::new(), "--prior tv --lambda 1");
    let arrays = |name: &str| {
        let mut archive = zip::ZipArchive::new(Cursor::new(folder.bytes(name))).unwrap();
        let read = |index| npyz::NpyFile::new(archive.by_index(index).unwrap()).unwrap().into_vec::<f64>().unwrap();
        (0..if name == "a.npz" { 3 } else { 1 }).flat_map(read).collect::<Vec<_>>()
    };
    folder.write("a.npz", writer.finish().unwrap().into_inner());
    folder.fail(&format!("denoise a.npz {flags}"), 1, &["a.npz", "`noisy`", "FILE:before"]);
    folder.run(&format!("denoise a.npz:noisy {flags} --out a.npz"));
    assert_eq!(arrays("a.npz"), [7.0, 9.0, 2.0, 3.0, 8.0, 0.0]);
    folder.write("t.csv", "1\n4\n").fail(&format!("denoise t.csv {flags} --out a.npz"), 1, &["other arrays"]);
    (0..2).for_each(|_| drop(folder.run(&format!("denoise a.npz:noisy {flags} --out copy.npz"))));
    folder.fail("evaluate images --clean a.npz:noisy --out a.npz", 2, &["would replace the input"]);

    folder.write("b.csv", "1\n4\n").run(&format!("denoise b.csv {flags} --out b.npz"));
    assert_eq!(arrays("b.npz"), [2.0, 3.0]);
    folder.run(&format!("denoise b.npz {flags} --out c.csv"));
    assert_close(&crate::common::numbers(&folder.text("c.csv")), &[2.5, 2.5], 0.0);
}

#[test]
fn times_of_day_old_dates_and_negative_quantities_come_out_of_a_workbook_as_they_were() {
    let (folder, mut workbook) = (Folder::new(), Workbook::new());
    let sheet = workbook.add_worksheet().write_row(0, 0, ["date", "clock", "bias", "y"]).unwrap();
    for (row, days, value) in [(1, -363.0, 1.0), (2, 59.0, 4.0)] {
        sheet.write_with_format(row, 0, days, &Format::new().set_num_format("yyyy-mm-dd")).unwrap();
        sheet.write_with_format(row, 1, 0.75, &Format::new().set_num_format("h:mm")).unwrap();
        sheet.write(row, 2, "-1.5 V").unwrap().write(row, 3, value).unwrap();
    }
    workbook.save(folder.path("in.xlsx")).unwrap();
    let expected = "date,clock,bias,y,denoised\n1899-01-01,18:00:00,-1.5 V,1,2\n1900-02-28,18:00:00,-1.5 V,4,3\n";
    assert_eq!(folder.run("denoise in.xlsx --column y --prior tv --lambda 1"), expected);
}

#[test]
fn an_archive_past_the_limit_on_files_is_not_replaced() {
    let folder = Folder::new();
    let mut file = std::fs::File::create(folder.path("large.npz")).unwrap();
    // The archive starts after a hole of 2 GiB, which takes no room on the disk.
    file.write_all(b"PK\x03\x04").unwrap();
    file.seek(SeekFrom::Start(1 << 31)).unwrap();
    let mut writer = zip::ZipWriter::new(file);
    ["a.npy", "b.npy"].iter().for_each(|name| writer.start_file(name, SimpleFileOptions::default()).unwrap());
    writer.finish().unwrap();
    folder.write("t.csv", "1\n4\n").fail("denoise t.csv --prior tv --out large.npz", 1, &["other arrays"]);
}
