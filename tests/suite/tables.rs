//! Tables and arrays as people save them. With `--prior tv --lambda 1`, `[1, 4]` becomes `[2, 3]`.

use proptest::prelude::*;

use crate::common::{Folder, numbers, seeded};

const TV: &str = "denoise in.csv --prior tv --lambda 1";

#[track_caller]
pub fn gives(input: &str, flags: &str, expected: &str) {
    assert_eq!(Folder::new().write("in.csv", input).run(&format!("{TV} {flags}")), expected, "for {input:?}");
}

#[track_caller]
pub fn refuses(input: impl AsRef<[u8]>, flags: &str, words: &[&str]) {
    Folder::new().write("in.csv", input).fail(&format!("{TV} {flags}"), 1, &[words, &["in.csv"]].concat());
}

#[test]
fn shapes_are_kept() {
    gives("7\n", "", "7.0\n");
    gives("1\n4", "", "2.0\n3.0");
    gives("1,4\n", "", "2.0,3.0\n");
    gives("1.0,4\n4,1\n", "", "2.0,3.0\n3.0,2.0\n");
    gives("  1   4\n\n  4   1\n", "", "  2.0   3.0\n\n  3.0   2.0\n");
    gives("1\t4\r4\t1\r", "", "2.0\t3.0\r3.0\t2.0\r");
    gives("1.0, 4,\r\n", "", "2.0, 3.0,\r\n");
}

#[test]
fn headings_labels_and_indexes_pass_through() {
    gives("My data\n# by me\n\nvalue\n1\n4\n\n", "", "My data\n# by me\n\nvalue\n2.0\n3.0\n\n");
    gives("date,flow\n2020-01-01,1\n,\n2020-01-02,4\n", "", "date,flow\n2020-01-01,2.0\n,\n2020-01-02,3.0\n");
    gives("year,flow\n1871,1\n1872,4\n", "", "year,flow\n1871,2.0\n1872,3.0\n");
    gives(",0,1\n0,1.0,4.0\n1,4.0,1.0\n", "", ",0,1\n0,2.0,3.0\n1,3.0,2.0\n");
    gives("0,1\n1.0,4.0\n4.0,1.0\n", "", "0,1\n2.0,3.0\n3.0,2.0\n");
    gives("\"\",\"x\"\n\"1\",1\n\"2\",4\n", "", "\"\",\"x\"\n\"1\",2.0\n\"2\",3.0\n");
    gives("\"x\"\n\"1\" 1\n\"2\" 4\n", "--column x", "\"x\" denoised\n\"1\" 1 2.0\n\"2\" 4 3.0\n");
    gives("year,x\n1,1\n2,4\nTotal,5\n", "--column x", "year,x,denoised\n1,1,2.0\n2,4,3.0\nTotal,5\n");
    gives("p0,p1,p2,label\n1,1,1,9\n", "", "p0,p1,p2,label\n1.0,1.0,1.0,9\n");
}

#[test]
fn a_named_column_is_added_beside_the_others_as_typed() {
    gives(
        "id,Depth,note\n007,1,\"a, \"\"b\"\"\nc\"\n1e3,4,=1+1\n",
        "--column depth",
        "id,Depth,note,denoised\n007,1,\"a, \"\"b\"\"\nc\",2.0\n1e3,4,=1+1,3.0\n",
    );
    gives("Survey,\na,b\nm,s\n1,NA\n4,\n", "--column A", "Survey,\na,b,denoised\nm,s,m\n1,NA,2.0\n4,,3.0\n");
    gives("x,denoised\n1,0\n4,0\n", "--column x", "x,denoised,denoised_2\n1,0,2.0\n4,0,3.0\n");
    gives("# a b\n9 1\n9 4\n", "--column b", "# a b denoised\n9 1 2.0\n9 4 3.0\n");
    gives("9.5,1\n9.5,4\n", "--column 2", "9.5,1,2.0\n9.5,4,3.0\n");
}

#[test]
fn a_column_is_found_without_its_unit() {
    for name in ["Temp (*F)", "Temp, (*F)", "Temp, °F (LGR S/N: 7)", "Temp / K"] {
        gives(
            &format!("a,\"{name}\"\n9,1\n9,4\n"),
            "--column Temp",
            &format!("a,\"{name}\",denoised\n9,1,2.0\n9,4,3.0\n"),
        );
    }
}

#[test]
fn numbers_in_other_spellings() {
    gives("a;b\nx;1,5\ny;4,5\n", "", "a;b\nx;2,5\ny;3,5\n");
    gives("value\n1,5\n4,5\n", "", "value\n2,5\n3,5\n");
    gives("a,b\nx,\"1,5\"\ny,\"4,5\"\n", "", "a,b\nx,\"2,5\"\ny,\"3,5\"\n");
    gives("\"1\"\n0.4D+01\n", "", "2.0\n3.0\n");
    gives("−1\n+4\n", "", "0.0\n3.0\n");
    gives("a;b\nx;1.001,5\ny;1 004,5\n", "", "a;b\nx;1002,5\ny;1003,5\n");
    gives("1,5\n4,5\n", "--decimal comma", "2,5\n3,5\n");
}

#[test]
fn encodings_come_back_as_they_were() {
    let encoders: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.chars().map(|c| c as u8).collect(),
    ];
    for encode in encoders {
        let output = Folder::new()
            .write("in.csv", encode("Höhe\tx\r\n1\té\r\n4\tß\r\n"))
            .succeed(&format!("{TV} --column höhe"));
        assert_eq!(output.stdout, encode("Höhe\tx\tdenoised\r\n1\té\t2.0\r\n4\tß\t3.0\r\n"));
    }
}

#[test]
fn a_code_page_is_detected_and_utf_16_without_its_mark_is_asked_for() {
    let in_cyrillic = |text: &str| encoding_rs::WINDOWS_1251.encode(text).0.into_owned();
    let folder = Folder::new();
    folder.write("in.csv", in_cyrillic("Температура воды;Глубина\n1;9\n4;9\n"));
    let output = folder.succeed(&format!("{TV} --column Глубина")).stdout;
    assert_eq!(output, in_cyrillic("Температура воды;Глубина;denoised\n1;9;9.0\n4;9;9.0\n"));

    folder.write("in.csv", b"Dicke \xb5m;x\n1;9\n4;9\n");
    assert!(folder.messages(&format!("{TV} --column 1")).contains("`Dicke µm`"));

    let unmarked = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    refuses(unmarked("1\n4\n"), "", &["--encoding utf-16le"]);
    let output = folder.write("in.csv", unmarked("1\n4\n")).succeed(&format!("{TV} --encoding utf-16le")).stdout;
    assert_eq!(output, unmarked("2.0\n3.0\n"));
}

#[test]
fn a_format_that_is_not_read_is_named() {
    let at = |offset: usize, signature: &[u8]| [&vec![0; offset], signature, &[0; 64]].concat();
    refuses(at(0, b"\x89HDF\r\n\x1a\n"), "", &["HDF5", "h5py"]);
    refuses([b"MATLAB 7.3 MAT-file", &at(493, b"\x89HDF\r\n\x1a\n")[..]].concat(), "", &["MATLAB", "writematrix"]);
    refuses(at(344, b"n+1\0"), "", &["NIfTI", "nibabel"]);
    refuses(at(0, b"SIMPLE  =    T"), "", &["FITS", "astropy"]);
}

#[test]
fn broken_values_name_their_row_and_column() {
    for bad in ["inf", "-Infinity", "1.2x", "1e999"] {
        refuses(format!("a,b\n1,2\n3,{bad}\n5,6\n7,8\n"), "--column b", &["row 3", "column 2"]);
        refuses(format!("1.5,{bad},3\n4,5,6\n7,8,9\n"), "", &["row 1", "column 2"]);
        refuses(format!("1\n2\n{bad}\n4\n5\n"), "", &["row 3", "column 1"]);
    }
    refuses("1.5,abc,3\n", "", &["row 1", "column 2"]);
    refuses("1.5,2\n1,2,3\n4,5,6\n7,8,9\n", "", &["row 1", "2 cells"]);
    refuses("a,b\n1,\"2\n3,4\n5,6\n", "--column a", &["row 2", "quote"]);
    refuses("", "", &["empty"]);
    refuses("a,b\n", "", &["no column of numbers"]);
    refuses(b"PK\x03\x04rest", "", &["CSV"]);
}

#[test]
fn ambiguity_names_the_flag_that_settles_it() {
    refuses("1,5\n4,5\n", "", &["--decimal comma", "--delimiter comma"]);
    refuses("a;b\nx;1,234\ny;2,345\n", "", &["1,234", "--decimal"]);
    refuses("a;b\nx;1.234\ny;345\n", "", &["1.234", "--decimal"]);
    refuses("a,b\n1,2\n3,4\n", "", &["--column", "`a`, `b`"]);
    refuses("a,b\n1,2\n", "--column c", &["no column `c`", "`a`, `b`"]);
    refuses("a,a\n1,2\n", "--column a", &["both called"]);
    refuses("0,1,2\n5,6,7\n", "", &["--header"]);
    refuses("0,1.5\n1,2.5\n2,0.5\n3,1.5\n", "", &["--index"]);
    gives("1\n\n4\n\n", "", "2.0\n\n3.0\n\n");
    gives("1\n\n2\n3\n", "--skip-blank-lines", "2.0\n\n2.0\n2.0\n");
}

pub fn npy(dtype: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{dtype}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn npy_in_either_order_and_byte_order() {
    let arrays = [
        npy("<f8", false, "(3, 2)", &[1.0, 4.0, 9.0, 5.0, 0.0, 0.0].map(f64::to_le_bytes).concat()),
        npy(">f4", true, "(3, 2)", &[1.0, 9.0, 0.0, 4.0, 5.0, 0.0].map(f32::to_be_bytes).concat()),
        npy(">i2", false, "(3, 2)", &[1, 4, 9, 5, 0, 0].map(i16::to_be_bytes).concat()),
        npy("<f2", false, "(3, 2)", &[0x3c00, 0x4400, 0x4880, 0x4500, 0, 0].map(u16::to_le_bytes).concat()),
        npy("|u1", true, "(3, 2)", &[1, 9, 0, 4, 5, 0]),
    ];
    for array in arrays {
        let folder = Folder::new();
        folder.write("in.npy", array).run("denoise in.npy --prior tv --lambda 1 --out out.npy");
        folder.run("denoise out.npy --prior tv --lambda 0 --out out.csv");
        assert_eq!(folder.text("out.csv"), "2.0,3.0\n8.0,6.0\n0.0,0.0\n");
    }
    refuses(npy("<f8", false, "(100,)", &[0; 16]), "", &["cut off"]);
    refuses(npy("<f8", false, "(99999999999, 99999999999)", &[0; 16]), "", &["limit"]);
    refuses(npy("<c16", false, "(1,)", &[0; 16]), "", &["complex", "numpy.abs"]);
    refuses(npy("<M8[ns]", false, "(2,)", &[0; 16]), "", &["holds dates"]);
    // Only the header is there, so only the header can have been judged.
    refuses(npy("|u1", false, "(14200, 14200)", &[]), "--image", &["200 megapixels"]);
    let from_python_2 = npy("|u1", false, "(2L,)", &[1, 4]);
    let folder = Folder::new();
    folder.write("in.npy", from_python_2).run("denoise in.npy --prior tv --lambda 1 --out out.csv");
    assert_eq!(folder.text("out.csv"), "2.0\n3.0\n");
    folder.write("mask.npy", npy("|u1", false, "(2400, 2400)", &vec![1; 2400 * 2400]));
    folder.fail("restore absent.npy --fourier-mask mask.npy --out out.tif", 1, &["solved whole", "limit"]);
    refuses(
        npy("<f8", false, "(1, 2)", &[1.0, f64::INFINITY].map(f64::to_le_bytes).concat()),
        "",
        &["row 1, column 2"],
    );
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn numbers_survive_any_dialect_exactly(
        rows in (3..6usize).prop_flat_map(|width| prop::collection::vec(prop::collection::vec(prop_oneof![-1e3..1e3, -1e-9..1e-9, -1e30..1e30], width), 1..6)),
        (delimiter, comma) in prop::sample::select(vec![(",", false), (", ", false), (";", false), (";", true), ("\t", false), ("\t", true), ("  ", false), (" ", true)]),
        ending in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        heading in prop::sample::select(vec!["", "# note", "Readings"]),
        quote in prop::sample::select(vec!["", "\""]),
    ) {
        let spell = |value: &f64| format!("{quote}{value:?}{quote}").replace('.', if comma { "," } else { "." });
        let lines: Vec<String> = rows.iter().map(|row| row.iter().map(spell).collect::<Vec<_>>().join(delimiter)).collect();
        let folder = Folder::new();
        folder.write("in.txt", format!("{heading}{ending}{}{ending}", lines.join(ending))).run("denoise in.txt --prior tv --lambda 0 --out in.txt");
        folder.run("denoise in.txt --prior tv --lambda 0 --out out.npy");
        folder.run("denoise out.npy --prior tv --lambda 0 --out out.csv");
        prop_assert_eq!(numbers(&folder.text("out.csv")), rows.concat());
    }

    #[test]
    fn no_text_makes_the_reader_panic(text in "[0-9]{0,2}([0-9,;:/%$\"\n\r\t #.a−é'-]|\n1|,2|NA|,\n){1,40}", flags in prop::sample::select(vec!["", "--column 1", "--column a", "--header yes", "--rows", "--time 1 --fill", "--by 1 --outliers", "--columns --fill", "--weights 2"])) {
        let status = Folder::new().write("in.csv", text).command(&format!("{TV} {flags}")).output().unwrap().status;
        prop_assert!(matches!(status.code(), Some(0 | 1)));
    }
}
