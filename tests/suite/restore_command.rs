//! `cosparse restore`, from files to files.

use cosparse::{Boundary, Degradation, FourierMask, Matrix, Shape, Signals, add_noise, psnr};

use crate::common::{Folder, assert_close, gaussian, mapped, numbers};
use crate::images::{grey, pair};
use crate::restoring::{blur, fourier_mask, random_mask, shake};
use crate::tables::npy;

pub fn csv(values: &[f64], width: usize) -> String {
    values.chunks(width).map(|row| row.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n").collect()
}

pub fn matrix_csv(matrix: &Matrix) -> String {
    csv(matrix.transpose().as_slice(), matrix.ncols())
}

pub fn bytes_of(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn quality(folder: &Folder, name: &str, clean: &Signals) -> f64 {
    let levels = image::open(folder.path(name)).unwrap().to_luma8().iter().map(|&level| f64::from(level)).collect();
    psnr(&Signals::new(clean.shape(), levels).unwrap(), clean, 255.0).unwrap()
}

#[test]
fn a_kernel_of_any_kind_acts_as_its_matrix() {
    let (folder, kernel, y) = (Folder::new(), [0.9, 0.5, -0.2, 0.3], [1.0, 1.4, 0.8, 6.0, 5.5, 6.3, 2.0]);
    // The centre is at index 2, so that y[i] = Σ kernel[j] · w[i + 2 − j].
    let tap = |row: usize, column: usize| kernel.get((row + 9 - column) % 7).copied().unwrap_or(0.0);
    folder
        .write("y.csv", csv(&y, 7))
        .write("k.csv", csv(&kernel, 1))
        .write("a.csv", matrix_csv(&Matrix::from_fn(7, 7, tap)));
    let by_kernel = folder.succeed("restore y.csv --kernel k.csv --boundary wrap --prior tv --lambda 0.3");
    let by_matrix = numbers(&folder.run("restore y.csv --matrix a.csv --prior tv --lambda 0.3"));
    assert_close(&numbers(&String::from_utf8(by_kernel.stdout).unwrap()), &by_matrix, 1e-4);
    assert!(String::from_utf8(by_kernel.stderr).unwrap().contains("sums to 1.5"));
    assert!(!folder.messages("restore y.csv --kernel k.csv --normalise --prior tv --lambda 0.3").contains("sums"));
}

#[test]
fn a_photograph_is_deblurred_and_inpainted_with_no_other_flag() {
    let (folder, clean) = (Folder::new(), pair(60, 70).1);
    let (blurred, mask) = (blur(shake(7), Boundary::Mirror).measure(&clean).unwrap(), random_mask(clean.shape(), 0));
    grey(&add_noise(&blurred, 2.0, 0).unwrap()).save(folder.path("blurred.png")).unwrap();
    let report = folder
        .write("k.csv", matrix_csv(&shake(7)))
        .messages("restore blurred.png --kernel k.csv --out sharp.png --plot plot.png");
    assert!(
        ["(estimated)", "(chosen)", "duality gap", "iterations"].iter().all(|word| report.contains(word)),
        "{report}"
    );
    assert!(quality(&folder, "sharp.png", &clean) > quality(&folder, "blurred.png", &clean) + 12.0);

    let holed = clean.values().iter().zip(mask.values()).map(|(level, known)| level * known).collect();
    grey(&Signals::new(clean.shape(), holed).unwrap()).save(folder.path("holed.png")).unwrap();
    grey(&mapped(&mask, |known| 255.0 * known)).save(folder.path("mask.png")).unwrap();
    folder.run("restore holed.png --mask mask.png --out whole.png");
    assert!(quality(&folder, "whole.png", &clean) > 24.0);
    let short =
        folder.messages("restore blurred.png --kernel k.csv --prior tv --lambda 1 --max-iterations 2 --out sharp.png");
    assert!(short.contains("did not converge") && short.contains("--max-iterations"), "{short}");
}

#[test]
fn frequencies_come_as_a_complex_array() {
    let (folder, clean) = (Folder::new(), pair(47, 64).1);
    let mask = fourier_mask(clean.shape());
    let spectrum = Degradation::fourier(FourierMask::new(&mask).unwrap()).measure(&clean).unwrap().into_values();
    let by_columns: Vec<f64> =
        (0..47 * 64).flat_map(|at| [0, 1].map(|part| spectrum[2 * (at % 47 * 64 + at / 47) + part])).collect();
    folder
        .write("mask.csv", csv(mask.values(), 64))
        .write("k.npy", npy("<c16", false, "(47, 64)", &bytes_of(&spectrum)));
    folder.write("f.npy", npy("<c16", true, "(47, 64)", &bytes_of(&by_columns)));
    let flags = "--fourier-mask mask.csv --prior tv";
    assert!(!folder.messages(&format!("restore k.npy {flags} --out slice.png")).contains("warning"));
    assert!(quality(&folder, "slice.png", &clean) > 45.0);
    assert_eq!(folder.run(&format!("restore k.npy {flags}")), folder.run(&format!("restore f.npy {flags}")));

    let turned: Vec<f64> = spectrum
        .chunks(2)
        .flat_map(|value| [0.8 * value[0] - 0.6 * value[1], 0.6 * value[0] + 0.8 * value[1]])
        .collect();
    folder.write("phase.npy", npy("<c16", false, "(47, 64)", &bytes_of(&turned)));
    assert!(folder.messages(&format!("restore phase.npy {flags} --lambda 1")).contains("phase"));
    folder.write("real.npy", npy("<f8", false, "(47, 64)", &bytes_of(clean.values())));
    folder.fail(&format!("restore real.npy {flags}"), 1, &["real.npy", "complex"]);
    folder.write("other.npy", npy("<c16", false, "(64, 47)", &bytes_of(&spectrum)));
    folder.fail(&format!("restore other.npy {flags}"), 1, &["other.npy", "[64, 47]", "[47, 64]"]);
}

#[test]
fn a_column_is_restored_in_order_of_time_and_keeps_its_table() {
    let folder = Folder::new();
    let rows = [(5, "3"), (0, "0"), (1, "0"), (2, "0"), (3, "1"), (4, "2"), (7, "3"), (6, "")];
    folder.write(
        "t.csv",
        rows.iter().fold("time,level\n".to_string(), |text, (time, level)| format!("{text}{time},{level}\n")),
    );
    folder.write("k.csv", "1\n1\n1\n").write("mask.csv", "known\n1\n1\n0\n1\n1\n1\n1\n1\n");
    let column = |flags: &str| -> Vec<f64> {
        let table = folder.run(&format!("restore t.csv --column level --time time --prior tv --lambda 1e-4 {flags}"));
        assert!(table.starts_with("time,level,denoised\n5,3,"));
        table.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap()).collect()
    };
    assert_close(&column("--kernel k.csv --normalise"), &[3.0, 0.0, 0.0, 0.0, 0.0, 3.0, 3.0, 3.0], 1e-3);
    assert_close(&column("--mask mask.csv"), &[3.0, 0.0, 0.0, 0.0, 1.0, 2.0, 3.0, 3.0], 1e-3);
}

#[test]
fn a_matrix_measures_images_too() {
    let (folder, shape) = (Folder::new(), Shape::image(6, 8));
    let (matrix, clean) = (
        crate::common::random_matrix(30, 48, 1.0, 0),
        Matrix::from_fn(48, 1, |at, _| f64::from(at % 8 > 4 && at / 8 > 1)),
    );
    folder.write("a.csv", matrix_csv(&matrix)).write("y.csv", csv((&matrix * &clean).as_slice(), 30));
    let found = folder.run("restore y.csv --matrix a.csv --shape 6,8 --prior tv --lambda 1e-3");
    assert_eq!(found.lines().count(), shape.height);
    assert_close(&numbers(&found), clean.as_slice(), 1e-2);
    folder.fail("restore y.csv --matrix a.csv --image", 1, &["a.csv", "--shape"]);
}

#[test]
fn a_range_holds_on_series() {
    let folder = Folder::new();
    folder.write("y.csv", "-1\n0\n1\n2\n3\n4\n");
    assert_eq!(
        numbers(&folder.run("denoise y.csv --prior tv --lambda 0.5 --range 0,3")),
        [0.0, 0.0, 1.0, 2.0, 3.0, 3.0]
    );
    // The best straight line from 0 has the slope Σxy / Σx².
    let line = numbers(&folder.run("denoise y.csv --prior trend2 --lambda 100 --range 0,inf"));
    assert_close(&line, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0].map(|at| at * 40.0 / 55.0), 1e-3);
}

#[test]
fn measurements_that_do_not_fit_get_clear_errors() {
    let folder = Folder::new();
    grey(&pair(20, 24).0).save(folder.path("a.png")).unwrap();
    folder.write("zeros.csv", "0,0\n0,0\n").write("ones.csv", "1,1\n1,1\n").write("y.csv", "1\n2\n3\n");
    folder.write("vector.npy", npy("<f8", false, "(2,)", &bytes_of(&[0.5, 0.5])));
    folder.fail("restore a.png --out b.png", 2, &["--kernel", "--mask"]);
    folder.fail("restore a.png --kernel ones.csv --matrix ones.csv --out b.png", 2, &["--matrix"]);
    folder.fail("restore a.png --kernel ones.csv --out ones.csv", 2, &["--out"]);
    folder.fail("restore a.png --kernel zeros.csv --out b.png", 1, &["zeros.csv", "all zeros"]);
    folder.fail("restore a.png --kernel vector.npy --out b.png", 1, &["vector.npy", "direction"]);
    folder.fail("restore a.png --mask zeros.csv --out b.png", 1, &["zeros.csv", "all zeros"]);
    folder.fail("restore a.png --mask ones.csv --out b.png", 1, &["2 × 2", "24 × 20"]);
    folder.fail("restore y.csv --matrix ones.csv --prior tv", 1, &["y.csv", "2 rows", "3 samples"]);
    folder.fail("restore y.csv --kernel vector.npy --lambda 1", 1, &["name the prior"]);
    assert!(!folder.path("b.png").exists());
}

#[test]
fn likely_mistakes_are_named_and_never_wipe_a_picture_out() {
    let (folder, clean) = (Folder::new(), pair(20, 24).1);
    let known = random_mask(clean.shape(), 0);
    let save = |name: &str, value: &dyn Fn(usize) -> f64| {
        grey(&Signals::new(clean.shape(), (0..480).map(value).collect()).unwrap()).save(folder.path(name)).unwrap()
    };
    save("a.png", &|at| clean.values()[at] * known.values()[at]);
    save("a.jpg", &|at| clean.values()[at]);
    save("inverted.png", &|at| 255.0 - 255.0 * known.values()[at]);
    save("soft.png", &|at| (at % 5 * 50) as f64);
    save("white.png", &|_| 255.0);
    folder.write("corner.csv", "0.6,0.1,0\n0.1,0.1,0\n0,0,0.1\n").write("heavy.csv", "9.5,9\n9,9\n");
    for (flags, word) in [
        ("a.png --mask inverted.png", "inverted"),
        ("a.png --mask soft.png", "more than two levels"),
        ("a.png --mask white.png", "hides nothing"),
        ("a.png --kernel corner.csv", "fftshift"),
        ("a.jpg --kernel heavy.csv --normalise --range 0,1", "outside the range"),
    ] {
        let said = folder.messages(&format!("restore {flags} --prior tv --lambda 1 --iterations 5 --out out.png"));
        assert!(said.contains(word), "{said}");
    }
    let before = std::fs::read(folder.path("a.png")).unwrap();
    folder.fail("restore a.png --kernel heavy.csv --out a.png", 1, &["--normalise"]);
    folder.fail("denoise a.png --range 300,400 --out a.png", 1, &["0 to 255"]);
    assert_eq!(std::fs::read(folder.path("a.png")).unwrap(), before);
    folder.fail("restore heavy.csv --kernel a.png --normalise", 1, &["swapped"]);
    folder.write("y.csv", "level\n1\n2\n3\n").write("rows.csv", "1,2,3\n4,5,6\n").write("m.csv", "1,1,0\n0,0,0\n");
    folder.fail("restore y.csv --kernel heavy.csv --prior tv", 1, &["heavy.csv", "one row"]);
    folder.fail("restore rows.csv --mask m.csv --prior tv", 1, &["series 2", "--image"]);
    folder.write("falling.csv", "t,level\n3,1\n2,2\n1,3\n").write("k.csv", "0.1,0.5,0.4\n");
    assert!(
        folder.messages("restore falling.csv --time t --kernel k.csv --prior tv --lambda 1").contains("rising time")
    );
}

#[test]
fn the_colour_of_a_masked_scratch_plays_no_part() {
    let (folder, noisy) = (Folder::new(), grey(&pair(30, 32).0));
    let is_scratch = |x: u32| x == 11;
    image::GrayImage::from_fn(32, 30, |x, _| [255 * u8::from(!is_scratch(x))].into())
        .save(folder.path("m.png"))
        .unwrap();
    let mended = |scratch: [u8; 3]| {
        let colour = |x, y| if is_scratch(x) { scratch } else { [noisy.get_pixel(x, y)[0]; 3] }.into();
        image::RgbImage::from_fn(32, 30, colour).save(folder.path("a.png")).unwrap();
        folder.run("restore a.png --mask m.png --out b.png");
        std::fs::read(folder.path("b.png")).unwrap()
    };
    assert!(mended([0; 3]) == mended([255, 0, 0]));
}

#[test]
fn a_noisy_group_is_deblurred_as_it_would_be_alone() {
    let rows = |label: &str, sigma: f64| {
        let noise = gaussian(Shape::series(200), 1, sigma, 1).into_values();
        String::from_iter(
            noise.iter().enumerate().map(|(index, noise)| format!("{label},{}\n", (index / 50 % 2) as f64 + noise)),
        )
    };
    let (quiet, loud, folder) = (rows("a", 0.02) + &rows("b", 0.02), rows("c", 0.5), Folder::new());
    folder
        .write("all.csv", format!("g,y\n{quiet}{loud}"))
        .write("loud.csv", format!("g,y\n{loud}"))
        .write("k.csv", "0.2,0.5,0.3\n");
    let [all, alone] = ["all", "loud"]
        .map(|name| folder.run(&format!("restore {name}.csv --column y --by g --kernel k.csv --prior tv")));
    assert!(all.lines().skip(401).eq(alone.lines().skip(1)) && alone.lines().count() == 201);
}
