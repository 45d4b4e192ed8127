//! The defaults on images with real kinds of noise, beside the options that are right for each.

use cosparse::{
    Degradation, Denoiser, Model, Noise, Prior, Regulariser, Shape, Signals, Strength, TrainingData, Treatment,
    add_noise, psnr,
};
use image::codecs::jpeg::JpegEncoder;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::Poisson;

use crate::common::{Folder, assert_close, gaussian, mapped, numbers};
use crate::images::grey;
use crate::noise::normal;
use crate::tables::npy;

const SIDE: usize = 128;
const SHAPE: Shape = Shape::image(SIDE, SIDE);

fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

fn image(pixel: impl FnMut(usize) -> f64) -> Signals {
    Signals::new(SHAPE, (0..SHAPE.size()).map(pixel).collect()).unwrap()
}

fn plus(a: &Signals, b: &Signals, factor: f64) -> Signals {
    Signals::new(a.shape(), a.values().iter().zip(b.values()).map(|(a, b)| a + factor * b).collect()).unwrap()
}

/// Filters with these taps along the rows, or with a `stride` of `SIDE` down the columns. The image wraps around.
fn filtered(source: &Signals, taps: &[f64], stride: usize) -> Signals {
    let value = |at: usize, tap: usize| {
        source.values()[(at + SHAPE.size() + tap * stride - taps.len() / 2 * stride) % SHAPE.size()]
    };
    image(|at| taps.iter().enumerate().map(|(tap, weight)| weight * value(at, tap)).sum())
}

fn blurred(source: &Signals, width: f64) -> Signals {
    let radius = (3.0 * width).ceil() as i32;
    let taps = Vec::from_iter((-radius..=radius).map(|offset| (-0.5 * (f64::from(offset) / width).powi(2)).exp()));
    let taps = Vec::from_iter(taps.iter().map(|tap| tap / taps.iter().sum::<f64>()));
    filtered(&filtered(source, &taps, 1), &taps, SIDE)
}

/// Gaussian noise that has been blurred, with a standard deviation of 1.
fn field(width: f64, seed: u64) -> Signals {
    let field = blurred(&gaussian(SHAPE, 1, 1.0, seed), width);
    let deviation = (field.values().iter().map(|value| value * value).sum::<f64>() / SHAPE.size() as f64).sqrt();
    mapped(&field, |value| value / deviation)
}

/// Overlapping discs with radii in this range, each of one level.
fn discs(count: usize, radii: [f64; 2], seed: u64) -> Signals {
    let random = &mut seeded(seed);
    let mut values = vec![120.0; SHAPE.size()];
    for _ in 0..count {
        let [row, column] = [(); 2].map(|()| random.random_range(0.0..SIDE as f64));
        let (radius, level) =
            (radii[0] * (radii[1] / radii[0]).powf(random.random()), random.random_range(25.0..225.0));
        let is_inside = |at: usize| ((at / SIDE) as f64 - row).hypot((at % SIDE) as f64 - column) < radius;
        (0..values.len()).filter(|&at| is_inside(at)).for_each(|at| values[at] = level);
    }
    Signals::new(SHAPE, values).unwrap()
}

/// A scene like a photograph's: objects with soft edges, shading, and texture in places.
fn photograph(seed: u64) -> Signals {
    let (objects, shading, texture, place) =
        (blurred(&discs(25, [3.0, 35.0], seed), 0.7), field(9.0, seed), field(1.3, seed + 1), field(14.0, seed + 2));
    image(|at| {
        (objects.values()[at] + 9.0 * shading.values()[at] + 12.0 * place.values()[at].max(0.0) * texture.values()[at])
            .clamp(3.0, 252.0)
    })
}

fn by_default(noisy: &Signals) -> (Signals, Strength) {
    let (solution, used) = Regulariser::Automatic.denoise(Denoiser::new(), noisy, Strength::new()).unwrap();
    (solution.denoised, used)
}

/// The result of `cosparse denoise` on an array of images, with what it said.
fn run(noisy: &Signals, flags: &str) -> (Signals, String) {
    let (folder, Shape { height, width, .. }) = (Folder::new(), noisy.shape());
    let bytes = Vec::from_iter(noisy.values().iter().flat_map(|value| value.to_le_bytes()));
    let stack = if noisy.count() == 1 { String::new() } else { format!("{}, ", noisy.count()) };
    folder.write("a.npy", npy("<f8", false, &format!("({stack}{height}, {width})"), &bytes));
    let said = folder.messages(&format!("denoise a.npy --image {flags} --out b.csv"));
    (Signals::new(noisy.shape(), numbers(&folder.text("b.csv"))).unwrap(), said)
}

fn decibels(found: &Signals, clean: &Signals) -> f64 {
    psnr(found, clean, 255.0).unwrap()
}

fn photons(means: &Signals, gain: f64, random: &mut ChaCha8Rng) -> Signals {
    image(|at| gain * random.sample(Poisson::new(means.values()[at] / gain).unwrap()))
}

fn mean_where(image: &Signals, is_counted: impl Fn(usize) -> bool) -> f64 {
    let values = Vec::from_iter((0..SHAPE.size()).filter(|&at| is_counted(at)).map(|at| image.values()[at]));
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn the_default_is_near_the_flags_that_are_right() {
    let (random, photo) = (&mut seeded(0), photograph(0));
    let texture = blurred(&discs(2500, [1.0, 5.0], 1), 0.6);
    let streaks = filtered(&gaussian(SHAPE, 1, 15.0, 3), &[3_f64.sqrt().recip(); 3], 1);
    let mut file = Vec::new();
    grey(&add_noise(&photo, 5.0, 4).unwrap()).write_with_encoder(JpegEncoder::new_with_quality(&mut file, 75)).unwrap();
    let jpeg = image::load_from_memory(&file).unwrap().into_luma8().into_vec();
    let salted = image(|at| match random.random_range(0..40) {
        0 => 0.0,
        1 => 255.0,
        _ => (photo.values()[at] + 5.0 * normal(random)).clamp(0.0, 255.0),
    });
    let drawing = discs(12, [8.0, 30.0], 5);
    let thin = Signals::new(Shape::image(2, 2000), (0..4000).map(|at| f64::from(at % 2000 / 100 * 73 % 190)).collect())
        .unwrap();
    for (clean, noisy, flags) in [
        (&texture, add_noise(&texture, 3.0, 6).unwrap(), "--sigma 3"),
        (&photo, plus(&photo, &streaks, 1.0), "--sigma 22"),
        (&photo, image(|at| f64::from(jpeg[at])), "--sigma 5"),
        (&photo, photons(&photo, 8.5, random), "--gain 8.5 --offset 0 --sigma 0"),
        (&photo, salted, "--outliers --sigma 5"),
        (&drawing, add_noise(&drawing, 15.0, 7).unwrap(), "--prior tv"),
        (&thin, add_noise(&thin, 20.0, 8).unwrap(), "--prior tv"),
    ] {
        let [(found, said), (right, _)] = ["", flags].map(|flags| run(&noisy, flags));
        let [found, right] = [found, right].map(|result| decibels(&result, clean));
        assert!(found > right - 0.7 && !said.contains("warning"), "{flags}: {found} beside {right}\n{said}");
    }
}

#[test]
fn a_small_drawing_shows_its_white_noise() {
    let level = |at: usize| if ((at / 56) as f64 - 20.0).hypot((at % 56) as f64 - 30.0) < 13.0 { 190.0 } else { 40.0 };
    let clean = Signals::new(Shape::image(45, 56), (0..45 * 56).map(level).collect()).unwrap();
    for seed in 0..20 {
        let (_, used) = by_default(&add_noise(&clean, 3.0, seed).unwrap());
        assert!((used.sigma.unwrap() - 3.0).abs() < 0.5 && used.correlation.is_none(), "{seed}: {used:?}");
    }
}

#[test]
fn each_image_of_a_stack_gets_its_own_level_where_they_differ() {
    let photo = photograph(1);
    let images = [5.0, 5.0, 40.0].map(|sigma| add_noise(&photo, sigma, 0).unwrap());
    let stack = Signals::new(SHAPE, images.iter().flat_map(|image| image.values().to_vec()).collect()).unwrap();
    let alone = Vec::from_iter(images.iter().flat_map(|image| run(image, "").0.into_values()));
    assert_close(run(&stack, "").0.values(), &alone, 1e-12);
}

#[test]
fn texture_is_not_noise() {
    for clean in [photograph(2), blurred(&discs(2500, [1.0, 5.0], 3), 0.7), blurred(&discs(600, [2.0, 12.0], 4), 1.2)] {
        let clean = mapped(&clean, f64::round);
        let (found, used) = by_default(&clean);
        assert!(decibels(&found, &clean) > 42.0, "{}: {used:?}", decibels(&found, &clean));
    }
}

#[test]
fn a_colour_photograph_with_correlated_noise_gets_the_camera_model() {
    let (brightness, shared) = (blurred(&photograph(3), 1.0), field(0.75, 10));
    let planes = |plane: &dyn Fn(u64) -> Signals| {
        Signals::new(Shape::colour(SIDE, SIDE), (0..3).flat_map(|index| plane(index).into_values()).collect()).unwrap()
    };
    let clean = planes(&|index| plus(&brightness, &field(20.0, index), 10.0));
    let noisy = plus(&clean, &planes(&|index| plus(&shared, &field(2.0, 20 + index), 0.5)), 5.0);
    let (found, used) = by_default(&noisy);
    assert!(
        (0.4..0.8).contains(&used.correlation.unwrap()) && decibels(&found, &clean) > decibels(&noisy, &clean) + 4.0
    );
    let (by_camera, _) = Regulariser::Model(Model::for_cameras()).denoise(Denoiser::new(), &noisy, used).unwrap();
    assert_close(found.values(), by_camera.denoised.values(), 1e-9);
}

/// Bright fibres and spots on a dark background, as a fluorescence microscope shows them.
fn specimen() -> Signals {
    let (ridges, cells) = (field(4.0, 0), field(12.0, 1));
    let stain =
        image(|at| 3.0 + 300.0 * (-(ridges.values()[at] / 0.2).powi(2)).exp() * cells.values()[at].clamp(0.0, 1.0));
    blurred(&stain, 1.2)
}

#[test]
fn intensity_is_kept_whatever_the_gain_and_the_offset() {
    let clean = specimen();
    let mut sorted = clean.values().to_vec();
    sorted.sort_by(f64::total_cmp);
    let regions: [&dyn Fn(usize) -> bool; 2] =
        [&|at| clean.values()[at] > sorted[sorted.len() * 99 / 100], &|at| clean.values()[at] < 3.5];
    let mut scores = Vec::new();
    for (gain, offset, read_sigma) in
        [(2.5, 0.0, 0.0), (4.0, 0.0, 0.0), (4.0, 100.0, 0.0), (4.0, -1.0, 0.0), (4.0, 100.0, 2.0)]
    {
        let noisy =
            mapped(&plus(&photons(&clean, gain, &mut seeded(0)), &gaussian(SHAPE, 1, 1.0, 0), read_sigma), |y| {
                y + offset
            });
        for flags in ["", "--noise poisson", &format!("--gain {gain} --offset {offset} --sigma {read_sigma}")] {
            let (found, said) = run(&noisy, flags);
            assert!((mean_where(&found, |_| true) - mean_where(&noisy, |_| true)).abs() < 1e-3, "{said}");
            let found = mapped(&found, |value| value - offset);
            let [bright, dark] = regions.map(|region| mean_where(&found, region) / mean_where(&clean, region));
            assert!((bright - 1.0).abs() < 0.03 && (dark - 1.0).abs() < 0.07, "{bright}, {dark}: {said}");
            scores.extend((gain == 4.0).then(|| decibels(&found, &clean)));
        }
        let (_, used) = by_default(&noisy);
        assert!((used.gain.unwrap() / gain - 1.0).abs() < 0.15, "{used:?}");
    }
    assert!(scores.iter().all(|score| (score - scores[0]).abs() < 0.5), "{scores:?}");
}

#[test]
fn small_spots_on_a_silent_background_show_their_gain() {
    let spots = field(2.5, 3);
    let clean = blurred(&image(|at| if spots.values()[at] > 1.5 { 150.0 } else { 0.02 }), 1.5);
    let noisy = plus(&photons(&clean, 4.0, &mut seeded(0)), &gaussian(SHAPE, 1, 1.0, 0), 0.5);
    let (found, used) = by_default(&noisy);
    assert!((used.gain.unwrap() / 4.0 - 1.0).abs() < 0.25, "{used:?}");
    assert!(decibels(&found, &clean) > decibels(&noisy, &clean) + 5.0);
}

#[test]
fn rounding_to_whole_levels_keeps_the_mean_of_a_dark_frame() {
    let (folder, noisy) =
        (Folder::new(), photons(&image(|at| if at % SIDE < 12 { 20.0 } else { 0.35 }), 1.0, &mut seeded(0)));
    grey(&noisy).save(folder.path("a.png")).unwrap();
    folder.run("denoise a.png --out b.png");
    let total: f64 =
        image::open(folder.path("b.png")).unwrap().into_luma8().iter().map(|&level| f64::from(level)).sum();
    assert!((total / noisy.values().iter().sum::<f64>() - 1.0).abs() < 0.005);
}

#[test]
fn stars_keep_their_peaks_and_hot_pixels_of_one_sign_go_only_when_asked() {
    let (stars, hot) = ([1300, 5050, 9111, 14_000], [2600, 7777, 12_345]);
    let distance =
        |a: usize, b: usize| ((a / SIDE).abs_diff(b / SIDE) as f64).hypot((a % SIDE).abs_diff(b % SIDE) as f64);
    let sky = image(|at| {
        100.0 + stars.iter().map(|&star| 3000.0 * (-0.5 * (distance(at, star) / 0.9).powi(2)).exp()).sum::<f64>()
    });
    let noisy = plus(&add_noise(&sky, 5.0, 0).unwrap(), &image(|at| f64::from(hot.contains(&at))), 900.0);
    let [(kept, said), (replaced, _)] = ["", "--outliers"].map(|flags| run(&noisy, flags));
    assert!(said.contains("note: single pixels") && said.contains("--outliers"), "{said}");
    assert!(hot.iter().all(|&at| kept.values()[at] == noisy.values()[at] && replaced.values()[at] < 115.0));
    assert!([kept, replaced].iter().all(|found| stars.iter().all(|&at| found.values()[at] > 3000.0)));
}

#[test]
fn a_map_of_weights_is_the_noise_of_an_image() {
    let (photo, folder) = (photograph(4), Folder::new());
    let sigma = |at: usize| if at % SIDE < 80 { 5.0 } else { 30.0 };
    let noise = gaussian(SHAPE, 1, 1.0, 0);
    let noisy = image(|at| photo.values()[at] + sigma(at) * noise.values()[at]);
    let weights = |side: usize, sign: f64| {
        let bytes = Vec::from_iter((0..side * side).flat_map(|at| (sign / f64::powi(sigma(at), 2)).to_le_bytes()));
        folder.write("map.npy", npy("<f8", false, &format!("({side}, {side})"), &bytes));
    };
    weights(SIDE, 1.0);
    let flag = format!("--weights {}", folder.path("map.npy").display());
    let [weighted, plain] = [&flag[..], ""].map(|flags| decibels(&run(&noisy, flags).0, &photo));
    assert!(weighted > plain + 3.0, "{weighted} beside {plain}");

    grey(&noisy).save(folder.path("a.png")).unwrap();
    weights(9, 1.0);
    folder.fail("denoise a.png --weights map.npy --out b.png", 1, &["map of weights", "9 × 9"]);
    weights(SIDE, -1.0);
    folder.fail("denoise a.png --weights map.npy --out b.png", 1, &["map.npy", "row 1, column 1"]);
}

#[test]
fn a_usual_code_in_an_image_is_a_gap() {
    let noisy = add_noise(&photograph(5), 10.0, 0).unwrap();
    let coded = image(|at| if at % 97 == 0 { -9999.0 } else { noisy.values()[at] });
    assert_eq!(run(&coded, "--fill").0, run(&coded, "--fill --missing -9999").0);
}

#[test]
fn a_restoration_finds_noise_that_grows_with_the_level() {
    let (clean, taps) = (specimen(), [0.25, 0.5, 0.25]);
    let noisy = photons(&filtered(&clean, &taps, 1), 4.0, &mut seeded(0));
    let blur = cosparse::Blur::new(cosparse::Matrix::from_row_slice(1, 3, &taps), cosparse::Boundary::Open).unwrap();
    let restore = |strength: Strength| {
        Regulariser::Prior(Prior::Tv)
            .restore(Denoiser::new(), &Degradation::blur(blur.clone()), &noisy, strength, Treatment::new())
            .unwrap()
    };
    let [found, given] = [Strength::new(), Strength::new().gain(4.0).offset(0.0).sigma(0.0)].map(restore);
    let [noisy, found, given] = [&noisy, &found.signals, &given.signals].map(|image| decibels(image, &clean));
    assert!(found > given - 0.1 && found > noisy + 1.0, "{noisy}, {found}, {given}");
}

#[test]
fn frames_to_learn_from_are_brought_to_one_level() {
    let frames = [5.0, 10.0, 20.0].map(|sigma| add_noise(&photograph(6), sigma, 0).unwrap());
    let data = TrainingData::from_measured(frames, Noise::Auto, Strength::new()).unwrap();
    assert!((data.sigma() - 10.0).abs() < 0.7, "{}", data.sigma());
}

#[test]
fn uneven_noise_and_impulses_over_strong_noise_are_removed() {
    let (random, photo) = (&mut seeded(0), photograph(0));
    let speckled = image(|at| photo.values()[at] * (1.0 + 0.2 * normal(random)));
    let rising = image(|at| photo.values()[at] + (5.0 + 20.0 * (at % SIDE) as f64 / SIDE as f64) * normal(random));
    let salted = image(|at| match random.random_range(0..50) {
        0 => 0.0,
        1 => 255.0,
        _ => (photo.values()[at] + 20.0 * normal(random)).clamp(0.0, 255.0),
    });
    for (noisy, flags) in [(speckled, "--noise poisson"), (rising, "--noise white"), (salted, "--outliers --sigma 20")]
    {
        let [found, right] = ["", flags].map(|flags| decibels(&run(&noisy, flags).0, &photo));
        assert!(found > right - 0.7 && found > decibels(&noisy, &photo) + 5.0, "{flags}: {found} beside {right}");
    }
}

#[test]
fn a_mask_and_points_on_black_come_back_unchanged() {
    let (random, blobs) = (&mut seeded(0), field(6.0, 0));
    let points = image(|_| if random.random_bool(0.004) { random.random_range(50.0..4000.0) } else { 0.0 });
    for clean in [points, image(|at| if blobs.values()[at] > 0.0 { 255.0 } else { 0.0 })] {
        let (found, said) = run(&clean, "");
        assert!(found == clean && said.contains("found no noise"), "{said}");
    }
}

#[test]
fn the_channels_of_a_composite_are_denoised_as_grey_images() {
    let (random, folder) = (&mut seeded(0), Folder::new());
    let channels = [0, 10, 20].map(|seed| {
        let specimen = field(4.0, seed);
        photons(&image(|at| 1.0 + 25.0 * specimen.values()[at].max(0.0)), 2.0, random)
    });
    let pixel = |column: u32, row: u32| {
        image::Rgb(channels.each_ref().map(|channel| channel.values()[row as usize * SIDE + column as usize] as u8))
    };
    image::RgbImage::from_fn(SIDE as u32, SIDE as u32, pixel).save(folder.path("in.png")).unwrap();
    let said = folder.messages("denoise in.png --out out.png");
    assert!(said.contains("unrelated channels"), "{said}");
    let result = image::open(folder.path("out.png")).unwrap().into_rgb8();
    for (plane, channel) in channels.iter().enumerate() {
        let found = Vec::from_iter(result.pixels().map(|pixel| f64::from(pixel[plane])));
        assert_close(&found, run(channel, "").0.values(), 0.75);
    }

    // Demosaicing correlates the noise of a photograph, however unrelated its colours are.
    let photograph = image::imageops::blur(&image::open(folder.path("in.png")).unwrap(), 0.7);
    image::DynamicImage::from(photograph).into_rgb8().save(folder.path("photo.png")).unwrap();
    assert!(folder.messages("denoise photo.png --out b.png").contains("--model camera"));
}

#[test]
fn rounding_less_than_a_count_draws_a_warning() {
    let (folder, specimen) = (Folder::new(), field(6.0, 0));
    let counts = photons(&image(|at| 0.1 + 0.3 * specimen.values()[at].max(0.0)), 1.0, &mut seeded(0));
    grey(&counts).save(folder.path("in.png")).unwrap();
    let warns = |out: &str| folder.messages(&format!("denoise in.png --out {out}")).contains("whole numbers");
    assert!(warns("out.png") && !warns("out.npy"));
}
