//! Images as scientists store them. `scripts/check_tiffs.py` has another library judge many more kinds of TIFF.

use std::fs::File;

use cosparse::{Boundary, Shape, Signals, add_noise, estimate_sigma};
use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{Rational, TiffEncoder, colortype};
use tiff::tags::{ResolutionUnit, Tag};

use crate::common::{Folder, mapped, numbers};
use crate::images::{grey, pair};
use crate::restore_command::matrix_csv;
use crate::restoring::{blur, shake};

const SHAPE: Shape = Shape::image(64, 80);

fn scene() -> Signals {
    pair(SHAPE.height, SHAPE.width).1
}

/// Pages of 32-bit floats.
fn save(folder: &Folder, name: &str, pages: &[f64], description: &str) {
    let mut encoder = TiffEncoder::new(File::create(folder.path(name)).unwrap()).unwrap();
    for page in pages.chunks(SHAPE.size()) {
        let mut image = encoder.new_image::<colortype::Gray32Float>(80, 64).unwrap();
        image.encoder().write_tag(Tag::ImageDescription, description).unwrap();
        image.write_data(&Vec::from_iter(page.iter().map(|&value| value as f32))).unwrap();
    }
}

fn load(folder: &Folder, name: &str) -> Vec<f64> {
    let (mut decoder, mut values) = (Decoder::new(File::open(folder.path(name)).unwrap()).unwrap(), Vec::new());
    loop {
        let DecodingResult::F32(page) = decoder.read_image().unwrap() else { panic!("the type has changed") };
        values.extend(page.into_iter().map(f64::from));
        if decoder.next_image().is_err() {
            return values;
        }
    }
}

/// The root mean square, from the scene or copies of it, where there is a value.
fn error(found: &[f64], clean: &Signals) -> f64 {
    let squares = Vec::from_iter(
        found.iter().zip(clean.values().iter().cycle()).map(|(a, b)| (a - b).powi(2)).filter(|square| !square.is_nan()),
    );
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

fn noisy(seed: u64) -> Vec<f64> {
    add_noise(&scene(), 10.0, seed).unwrap().into_values()
}

#[test]
fn sigma_is_found_beside_strong_edges_hot_pixels_and_masked_areas() {
    let strong = add_noise(&mapped(&scene(), |level| 4.0 * level), 10.0, 0).unwrap().into_values();
    let changed = |value: &dyn Fn(usize) -> Option<f64>| {
        Vec::from_iter((0..SHAPE.size()).map(|at| value(at).unwrap_or(strong[at])))
    };
    for values in [
        changed(&|_| None),
        changed(&|at| (at % 487 == 9).then_some(6e4)),
        changed(&|at| (at % 80 < 50).then_some(0.0)),
    ] {
        let sigma = estimate_sigma(&Signals::new(SHAPE, values).unwrap());
        assert!((8.5..11.5).contains(&sigma), "{sigma}");
    }
}

#[test]
fn gaps_stay_or_are_filled_and_never_spread() {
    let (folder, mut values) = (Folder::new(), noisy(0));
    let is_gap = |at: usize| at.is_multiple_of(37) || (at / 80 > 57 && at % 80 < 9);
    (0..SHAPE.size()).filter(|&at| is_gap(at)).for_each(|at| values[at] = f64::NAN);
    save(&folder, "a.tif", &values, "");
    save(
        &folder,
        "coded.tif",
        &Vec::from_iter(values.iter().map(|&value| if value.is_nan() { -9999.1 } else { value })),
        "",
    );
    assert!(folder.messages("denoise a.tif --out kept.tif --plot plot.png").contains("--fill"));
    folder.run("denoise a.tif --fill --out filled.tif");
    folder.run("denoise coded.tif --missing -9999.1 --out coded.tif");
    let [kept, filled, coded] = ["kept.tif", "filled.tif", "coded.tif"].map(|name| load(&folder, name));
    for at in 0..SHAPE.size() {
        assert!(if is_gap(at) {
            kept[at].is_nan() && coded[at] == f64::from(-9999.1_f32)
        } else {
            kept[at] == filled[at] && kept[at] == coded[at]
        });
    }
    assert!(error(&kept, &scene()) < 3.0 && filled.iter().all(|value| (-15.0..270.0).contains(value)));

    values[83] = f64::INFINITY;
    save(&folder, "bad.tif", &[noisy(0), values].concat(), "");
    folder.fail(
        "denoise bad.tif --prior tv --lambda 1 --out kept.tif",
        1,
        &["bad.tif", "page 2", "row 2, column 4", "--missing inf"],
    );
    assert_eq!(load(&folder, "kept.tif").len(), SHAPE.size());
    folder.fail("learn --clean a.tif --sigma 1 --out m.json", 1, &["a.tif", "gap", "--fill"]);
}

#[test]
fn hot_pixels_are_named_and_removed() {
    let (folder, mut values, hot) = (Folder::new(), noisy(0), [0, 170, 171, 2400, 3333, 5119]);
    save(&folder, "plain.tif", &values, "");
    hot.iter().for_each(|&at| values[at] = if at == 3333 { -900.0 } else { 6e4 });
    save(&folder, "hot.tif", &values, "");
    assert!(!folder.messages("denoise plain.tif --out plain.tif").contains("warning"));
    assert!(folder.messages("denoise hot.tif --out b.tif").contains("with spikes"));
    folder.run("denoise hot.tif --outliers=list.csv --out b.tif");
    let listed = numbers(folder.text("list.csv").split_once('\n').unwrap().1);
    assert_eq!(Vec::from_iter(listed.chunks(5).map(|row| (row[2] as usize - 1) * 80 + row[3] as usize - 1)), hot);
    assert!(error(&load(&folder, "b.tif"), &scene()) < 1.15 * error(&load(&folder, "plain.tif"), &scene()));
}

#[test]
fn counts_are_restored_better_as_counts_and_keep_their_total() {
    let (folder, mut random) = (Folder::new(), rand::rngs::ChaCha8Rng::seed_from_u64(0));
    let clean = mapped(&scene(), |level| level * level / 300.0 + 2.0);
    let blurred = blur(shake(3), Boundary::Mirror).measure(&clean).unwrap();
    folder.write("k.csv", matrix_csv(&shake(3)));
    for (means, command) in [(&clean, "denoise a.tif"), (&blurred, "restore a.tif --kernel k.csv")] {
        let counts = Vec::from_iter(means.values().iter().map(|&mean| Poisson::new(mean).unwrap().sample(&mut random)));
        save(&folder, "a.tif", &counts, "");
        let [white, counted] = ["white", "poisson"].map(|noise| {
            folder.run(&format!("{command} --noise {noise} --out b.tif"));
            load(&folder, "b.tif")
        });
        assert!(
            error(&counted, &clean) < 0.8 * error(&white, &clean),
            "{command}: {:?}",
            [&counted, &white].map(|found| error(found, &clean))
        );
        assert!((counted.iter().sum::<f64>() / counts.iter().sum::<f64>() - 1.0).abs() < 0.01);
    }
}

#[test]
fn counts_on_a_dark_background_are_denoised() {
    let bead = |at: usize| 12.0 * (-((at / 80 % 32) as f64 - 16.0).hypot((at % 40) as f64 - 20.0).powi(2) / 18.0).exp();
    let (folder, mut random) = (Folder::new(), rand::rngs::ChaCha8Rng::seed_from_u64(0));
    let clean = Signals::new(SHAPE, (0..SHAPE.size()).map(bead).collect()).unwrap();
    let counts =
        Vec::from_iter(clean.values().iter().map(|&mean| Poisson::new(mean + 1e-9).unwrap().sample(&mut random)));
    save(&folder, "a.tif", &counts, "");
    assert!(folder.messages("denoise a.tif --noise poisson --out b.tif").contains("--gain 1 --offset 0 --sigma 0"));
    assert!(error(&load(&folder, "b.tif"), &clean) < 0.6 * error(&counts, &clean));
}

#[test]
fn a_range_holds() {
    let (folder, clean) = (Folder::new(), mapped(&scene(), |level| f64::from(level > 100.0)));
    save(&folder, "a.tif", add_noise(&clean, 0.1, 0).unwrap().values(), "");
    let [free, held] = ["", "--range 0,1"].map(|flags| {
        folder.run(&format!("denoise a.tif --out b.tif {flags}"));
        load(&folder, "b.tif")
    });
    let is_within = |values: &[f64]| values.iter().all(|value| (0.0..=1.0).contains(value));
    assert!(is_within(&held) && !is_within(&free) && error(&held, &clean) < error(&free, &clean));
    folder.fail("denoise a.tif --range 1,0 --out b.tif", 1, &["lower end"]);
}

#[test]
fn a_stack_goes_page_by_page_or_as_a_volume_for_each_channel() {
    let (folder, pages) = (Folder::new(), Vec::from_iter((0..8).flat_map(noisy)));
    save(&folder, "stack.tif", &pages, "");
    save(&folder, "third.tif", &noisy(2), "");
    for prior in ["tv", "isotropic-tv"] {
        let [flat, third, deep] = ["stack.tif", "third.tif", "stack.tif --volume"].map(|input| {
            folder.run(&format!("denoise {input} --prior {prior} --out out.tif"));
            load(&folder, "out.tif")
        });
        assert_eq!(flat[2 * SHAPE.size()..][..SHAPE.size()], third);
        assert!(error(&deep, &scene()) < 0.85 * error(&flat, &scene()));
    }

    let by_channel = Vec::from_iter((0..4 * SHAPE.size()).map(|at| (at / SHAPE.size() % 2 * 100) as f64));
    save(&folder, "channels.tif", &by_channel, "ImageJ=1.54\nimages=4\nchannels=2\nslices=2\n");
    folder.run("denoise channels.tif --prior tv --lambda 30 --volume --out channels.tif");
    assert_eq!(load(&folder, "channels.tif"), by_channel);
    folder.fail("denoise third.tif --prior tv --volume --out b.tif", 1, &["third.tif", "one page"]);
    folder.fail("denoise stack.tif --volume --out b.tif", 2, &["--prior tv"]);
    folder.fail("denoise stack.tif --out b.png", 1, &["b.png", "8 pages", ".tif"]);
    folder.fail("denoise third.tif --out b.png", 1, &["b.png", "floating-point", ".tif"]);
    save(&folder, "claims.tif", &noisy(0), "ImageJ=1.54\nimages=5\n");
    folder.fail("denoise claims.tif --out b.tif", 1, &["claims.tif", "5 pages"]);
}

pub fn with_chunk(png: &[u8], name: &[u8; 4], data: &[u8]) -> Vec<u8> {
    let body = [name, data].concat();
    [&png[..33], &(data.len() as u32).to_be_bytes(), &body, &crc32fast::hash(&body).to_be_bytes(), &png[33..]].concat()
}

#[test]
fn what_an_output_cannot_hold_is_named_and_the_rest_is_kept() {
    let (folder, levels) = (Folder::new(), grey(&scene()));
    let mut encoder = TiffEncoder::new(File::create(folder.path("a.tif")).unwrap()).unwrap();
    let mut image = encoder.new_image::<colortype::Gray8>(80, 64).unwrap();
    image.resolution(ResolutionUnit::Centimeter, Rational { n: 400, d: 1 });
    image.encoder().write_tag(Tag::PhotometricInterpretation, 0_u16).unwrap();
    image.encoder().write_tag(Tag::ImageDescription, "unit=um").unwrap();
    image.write_data(&levels).unwrap();
    let said = |line: &str| folder.messages(&format!("denoise {line} --prior tv --lambda 0"));
    let to_png = said("a.tif --out b.png");
    assert!(
        ["warning", "description", "zero is white", "inverted"].iter().all(|word| to_png.contains(word)),
        "{to_png}"
    );
    assert_eq!(image::open(folder.path("b.png")).unwrap(), image::open(folder.path("a.tif")).unwrap());
    assert!(!said("a.tif --out b.tif").contains("warning") && said("a.tif --out b.npy").contains("pixel size"));

    let gamma = with_chunk(&folder.bytes("b.png"), b"gAMA", &45_455_u32.to_be_bytes());
    folder.write("gamma.png", &gamma);
    assert!(!said("gamma.png --out same.png").contains("warning") && said("gamma.png --out c.tif").contains("gamma"));
    assert_eq!(folder.bytes("same.png"), gamma);
    let mut back = Decoder::new(File::open(folder.path("c.tif")).unwrap()).unwrap();
    assert_eq!(
        (back.get_tag_u32_vec(Tag::XResolution).unwrap(), back.get_tag_u32(Tag::ResolutionUnit).unwrap()),
        (vec![40_000, 100], 3)
    );
    folder.write("animated.png", with_chunk(&gamma, b"acTL", &[0, 0, 0, 2, 0, 0, 0, 0]));
    folder.fail("denoise animated.png --out b.png", 1, &["animated.png", "2 frames"]);
}

#[test]
fn no_damage_to_a_tiff_is_a_panic() {
    let folder = Folder::new();
    let mut encoder = TiffEncoder::new(File::create(folder.path("a.tif")).unwrap()).unwrap();
    encoder.write_image::<colortype::RGB8>(3, 2, &[7; 18]).unwrap();
    let whole = folder.bytes("a.tif");
    for (at, byte) in
        (4..whole.len()).flat_map(|at| [0, 3, 255].map(|byte| (at, byte))).filter(|&(at, byte)| whole[at] != byte)
    {
        let mut bytes = whole.clone();
        bytes[at] = byte;
        let run =
            folder.write("b.tif", bytes).command("denoise b.tif --prior tv --lambda 1 --out c.tif").output().unwrap();
        assert!(
            matches!(run.status.code(), Some(0 | 1)),
            "byte {at} = {byte}: {}",
            String::from_utf8_lossy(&run.stderr)
        );
    }
}

#[test]
fn a_folder_resumes_and_redoes_what_has_changed() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("in")).unwrap();
    save(&folder, "in/a.tif", &noisy(0), "");
    grey(&scene()).save(folder.path("in/b.jpg")).unwrap();
    folder.write("in/c.png", "damaged");
    let command = "denoise in --prior tv --lambda 5 --out out";
    folder.fail(command, 1, &["c.png", "1 of 3 files failed"]);
    assert!(
        folder.path("out/a.tif").exists() && folder.path("out/b.png").exists() && !folder.path("out/c.png").exists()
    );
    let redone = |command: &str| {
        let said = folder.messages(command);
        ["a.tif:", "b.jpg:", "c.png:"].map(|name| said.contains(name))
    };
    grey(&scene()).save(folder.path("in/c.png")).unwrap();
    assert_eq!(redone(command), [false, false, true]);
    std::fs::remove_file(folder.path("out/b.png")).unwrap();
    save(&folder, "in/a.tif", &noisy(1), "longer");
    assert_eq!(redone(command), [true, true, false]);
    assert_eq!(redone("denoise in --prior tv --lambda 6 --out out"), [true; 3]);
    assert_eq!(redone(command), [true; 3]);
    folder.fail("denoise out --prior tv --out in", 1, &["a.tif", "no result of an earlier run"]);
    folder.fail("denoise in --out in/.", 2, &["another folder"]);
    grey(&scene()).save(folder.path("in/b.png")).unwrap();
    folder.fail(command, 1, &["b.jpg", "b.png", "rename"]);
}

#[test]
fn the_outliers_of_a_long_stack_are_counted_over_all_its_pages() {
    let (folder, mut pages) = (Folder::new(), Vec::from_iter((0..9).flat_map(noisy)));
    let last = pages.len() - 500;
    pages[last] = 60_000.0;
    save(&folder, "stack.tif", &pages, "");
    let said = folder.messages("denoise stack.tif --prior tv --outliers=hot.csv --out out.tif");
    let count = folder.text("hot.csv").lines().count() - 1;
    assert!(count > 0 && said.contains(&format!("note: {count} outliers")), "{said}");
}
