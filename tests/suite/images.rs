//! Images in and out, tiles, and the models that ship.

use cosparse::{
    Denoiser, Fista, Model, Precision, Prior, Regulariser, Shape, Signals, Stop, Strength, add_noise, psnr, ssim,
};
use image::{DynamicImage, GrayImage, ImageBuffer, Luma, Rgb, RgbImage, Rgba};

use crate::common::{Folder, assert_close, mapped};

fn scene(x: usize, y: usize) -> f64 {
    if (x as f64 - 40.0).hypot(y as f64 - 30.0) < 22.0 { 250.0 } else { 5.0 + (x / 16 + y / 24) as f64 % 3.0 * 60.0 }
}

pub fn pair(height: usize, width: usize) -> (Signals, Signals) {
    let clean = Signals::new(
        Shape::image(height, width),
        (0..height * width).map(|at| scene(at % width, at / width)).collect(),
    )
    .unwrap();
    (add_noise(&clean, 20.0, 0).unwrap(), clean)
}

pub fn grey(image: &Signals) -> GrayImage {
    GrayImage::from_vec(
        image.shape().width as u32,
        image.shape().height as u32,
        image.values().iter().map(|value| value.round() as u8).collect(),
    )
    .unwrap()
}

fn transposed(image: &Signals) -> Signals {
    let Shape { height, width, .. } = image.shape();
    Signals::new(
        Shape::image(width, height),
        (0..height * width).map(|at| image.values()[at % height * width + at / height]).collect(),
    )
    .unwrap()
}

#[test]
fn psnr_and_ssim_have_their_closed_forms_on_flat_images() {
    let [a, b] = [100.0, 110.0].map(|level| Signals::new(Shape::image(20, 30), vec![level; 600]).unwrap());
    assert_close(
        &[psnr(&a, &b, 255.0).unwrap(), ssim(&a, &b, 255.0).unwrap()],
        &[20.0 * 25.5_f64.log10(), 22006.5025 / 22106.5025],
        1e-10,
    );
}

#[test]
fn the_shipped_model_works_at_once_in_every_depth_and_format() {
    let ((noisy, clean), folder) = (pair(70, 90), Folder::new());
    let shallow = DynamicImage::from(grey(&noisy));
    shallow.save(folder.path("a.png")).unwrap();
    shallow.save(folder.path("a.jpg")).unwrap();
    shallow.to_luma16().save(folder.path("deep.tiff")).unwrap();
    let mut results = Vec::new();
    for (input, output, bytes) in [("a.png", "b.tif", 1), ("deep.tiff", "b.png", 2), ("a.jpg", "c.png", 1)] {
        assert!(folder.messages(&format!("denoise {input} --out {output} --plot plot.png")).contains("estimated"));
        let denoised = image::open(folder.path(output)).unwrap();
        assert_eq!(denoised.color().bytes_per_pixel(), bytes);
        results.push(
            Signals::new(clean.shape(), denoised.to_luma8().iter().map(|&level| f64::from(level)).collect()).unwrap(),
        );
    }
    assert!(psnr(&results[0], &clean, 255.0).unwrap() > psnr(&noisy, &clean, 255.0).unwrap() + 5.0);
    assert_close(results[1].values(), results[0].values(), 1.1 / 255.0);
}

#[test]
fn whole_numbers_are_denoised_as_floats_and_clipped_on_writing() {
    let (folder, image) =
        (Folder::new(), grey(&mapped(&pair(40, 64).1, |level| if level > 100.0 { 255.0 } else { 0.0 })));
    image.save(folder.path("a.png")).unwrap();
    folder.write("a.npy", crate::tables::npy("|u1", false, "(40, 64)", &image));
    folder.run("denoise a.png --sigma 25 --out b.png");
    folder.run("denoise a.npy --sigma 25 --out b.csv");
    let floats = Signals::new(Shape::image(40, 64), crate::common::numbers(&folder.text("b.csv"))).unwrap();
    assert!(floats.values().iter().any(|value| !(-0.5..255.5).contains(value)), "the case must overshoot");
    let written: Vec<f64> =
        image::open(folder.path("b.png")).unwrap().to_luma8().iter().map(|&level| f64::from(level)).collect();
    assert_close(&written, mapped(&floats, |value| value.clamp(0.0, 255.0)).values(), 0.51 / 255.0);
}

#[test]
fn colour_is_denoised_and_alpha_is_kept() {
    let (folder, clean) =
        (Folder::new(), |x: u32, y: u32| [scene(x as usize, y as usize) * 0.5 + 60.0, 128.0, 190.0 - f64::from(x)]);
    let noise = crate::common::gaussian(Shape::series(3 * 64 * 48), 1, 15.0, 0).into_values();
    let pixel = |x: u32, y: u32| {
        Rgba([0, 1, 2, 3].map(|c| {
            if c == 3 { (x * y) as u8 } else { (clean(x, y)[c] + noise[3 * (64 * y + x) as usize + c]) as u8 }
        }))
    };
    ImageBuffer::from_fn(64, 48, pixel).save(folder.path("a.png")).unwrap();
    for flags in ["", "--prior tv"] {
        folder.run(&format!("denoise a.png --out b.png {flags}"));
        let denoised = image::open(folder.path("b.png")).unwrap().to_rgba8();
        assert!(denoised.enumerate_pixels().all(|(x, y, pixel)| pixel[3] == (x * y) as u8));
        let error: f64 = denoised
            .enumerate_pixels()
            .flat_map(|(x, y, pixel)| (0..3).map(move |c| (f64::from(pixel[c]) - clean(x, y)[c]).powi(2)))
            .sum();
        assert!((error / noise.len() as f64).sqrt() < 7.0);
    }
    folder.run("denoise a.png --out same.png --lambda 0");
    assert_eq!(image::open(folder.path("same.png")).unwrap(), image::open(folder.path("a.png")).unwrap());
}

#[test]
fn tv_on_an_image_that_is_not_square_matches_its_transpose() {
    let (noisy, _) = pair(23, 57);
    let denoise = |image: &Signals| {
        Denoiser::new()
            .tolerance(1e-9)
            .denoise(&Prior::Tv.dictionary(image.shape()).unwrap().scaled(12.0).unwrap(), image)
            .unwrap()
            .denoised
    };
    assert_close(transposed(&denoise(&transposed(&noisy))).values(), denoise(&noisy).values(), 1e-6);
}

#[test]
fn tiles_leave_no_seam() {
    let ((noisy, _), dictionary) = (pair(330, 420), Model::for_images().dictionary_for(20.0).unwrap());
    let tiled = Denoiser::new().tolerance(1e-4).iteration_limit(30).denoise(&dictionary, &noisy).unwrap();
    let whole = Fista::new()
        .precision(Precision::F32)
        .stop(Stop::Gap { tolerance: 1e-4, limit: 30 })
        .solve(&dictionary, &noisy)
        .unwrap();
    assert!(tiled.summary().objective > whole.summary().objective * 1.01, "the image must be large enough to be tiled");
    assert_close(tiled.denoised.values(), whole.denoised.values(), 1.0 / 255.0);
}

#[test]
fn tiny_images_work() {
    let folder = Folder::new();
    for (width, height) in [(1, 1), (1, 5), (5, 1), (2, 3)] {
        GrayImage::from_pixel(width, height, Luma([9])).save(folder.path("a.png")).unwrap();
        folder.run("denoise a.png --sigma 5 --out b.png");
        assert_eq!(image::open(folder.path("b.png")).unwrap(), image::open(folder.path("a.png")).unwrap());
    }
}

#[test]
fn corrupt_and_oversized_images_get_clear_errors() {
    let folder = Folder::new();
    for name in ["a.png", "a.jpg", "a.tiff"] {
        grey(&pair(70, 90).0).save(folder.path(name)).unwrap();
        let bytes = folder.bytes(name);
        folder.write(name, &bytes[..bytes.len() / 2]).fail(&format!("denoise {name} --out b.png"), 1, &[name, "again"]);
    }
    folder.write("text.png", "1,2,3").fail("denoise text.png --out b.png", 1, &["text.png", "damaged"]);
    ImageBuffer::from_pixel(8, 8, Rgb([1_u8, 2, 3])).save(folder.path("huge.jpg")).unwrap();
    folder.fail("denoise huge.jpg --out b.jpg", 1, &["b.jpg", ".png"]);
    let mut bytes = folder.bytes("huge.jpg");
    let frame = bytes.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    bytes[frame + 5..frame + 9].copy_from_slice(&[0x3f, 0xff, 0x3f, 0xff]);
    folder.write("huge.jpg", bytes).fail("denoise huge.jpg --out b.png", 1, &["huge.jpg", "megapixels"]);
    assert!(!folder.path("b.png").exists());
}

#[test]
fn a_folder_of_images_is_learned_from_scored_and_drawn() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("photos")).unwrap();
    (0..12).for_each(|index| grey(&pair(50 + index, 64).1).save(folder.path(&format!("photos/{index}.png"))).unwrap());
    assert!(folder.run("learn --clean photos --sigma 25 --taps 3 --steps 60 --out model.json").contains("8 filters"));
    folder.run("evaluate model.json --clean photos --out scores.csv");
    let psnr: Vec<f64> = folder
        .text("scores.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(2).unwrap().parse().unwrap())
        .collect();
    assert!(psnr[0] > psnr[2] + 4.0 && psnr[1] > psnr[2] + 4.0 && (psnr[2] - 20.17).abs() < 0.1, "{psnr:?}");
    folder.run("export model.json --out filters.png");
    assert!(image::open(folder.path("filters.png")).is_ok());
}

pub fn colour_pair(height: usize, width: usize, sigma: f64) -> (Signals, Signals) {
    let planes = [(0.6, 40.0), (0.3, 90.0), (-0.5, 200.0)];
    let plane =
        |(gain, level): (f64, f64)| (0..height * width).map(move |at| level + gain * scene(at % width, at / width));
    let clean = Signals::new(Shape::colour(height, width), planes.into_iter().flat_map(plane).collect()).unwrap();
    (add_noise(&clean, sigma, 0).unwrap(), clean)
}

pub fn coloured(image: &Signals) -> RgbImage {
    let Shape { height, width, .. } = image.shape();
    let level =
        |x: u32, y: u32, plane: usize| image.values()[(plane * height + y as usize) * width + x as usize].round();
    RgbImage::from_fn(width as u32, height as u32, |x, y| Rgb([0, 1, 2].map(|plane| level(x, y, plane) as u8)))
}

fn score(model: &Model, (denoiser, rounds): (Denoiser, usize), (noisy, clean): &(Signals, Signals)) -> f64 {
    let found = Regulariser::Model(model.clone()).denoise(denoiser, noisy, Strength::new().sigma(20.0).rounds(rounds));
    psnr(&found.unwrap().0.denoised, clean, 255.0).unwrap()
}

#[test]
fn the_concave_models_are_small_pass_the_convex_one_and_bear_a_tighter_solve() {
    let (grey, colour) = (pair(64, 72), colour_pair(64, 72, 20.0));
    let apart =
        [&colour.0, &colour.1].map(|image| Signals::new(Shape::image(64, 72), image.values().to_vec()).unwrap());
    // Edges between saturated colours are rare in photographs, and the colour model is less steady on them.
    for (model, images, planes, most_lost) in
        [(Model::for_grey_images(), &grey, &grey, 0.1), (Model::for_colour_images(), &colour, &apart.into(), 0.3)]
    {
        assert!(model.to_json().len() < 200_000);
        let usual = score(&model, (Denoiser::new(), 4), images);
        let convex = score(&Model::for_images(), (Denoiser::new(), 1), planes);
        assert!(usual > convex + 0.5, "{usual} against {convex}");
        for tighter in
            [(Denoiser::new().iterations(80), 4), (Denoiser::new().tolerance(1e-4), 4), (Denoiser::new(), 12)]
        {
            let tight = score(&model, tighter, images);
            assert!(tight > usual - most_lost, "{usual} falls to {tight}");
        }
    }
}

#[test]
fn the_tiles_of_a_concave_model_leave_no_seam() {
    for (model, noisy) in
        [(Model::for_grey_images(), pair(340, 380).0), (Model::for_colour_images(), colour_pair(300, 340, 20.0).0)]
    {
        let dictionary = model.dictionary_for(20.0).unwrap();
        let tiled = Denoiser::new().denoise(&dictionary, &noisy).unwrap();
        let whole = Fista::new().precision(Precision::F32).stop(Stop::Count(8)).solve(&dictionary, &noisy).unwrap();
        assert!(
            tiled.summary().objective > whole.summary().objective * 1.01,
            "the image must be large enough to be tiled"
        );
        assert_close(tiled.denoised.values(), whole.denoised.values(), 1.0 / 255.0);
    }
}

#[test]
fn the_default_model_follows_the_picture_and_its_noise() {
    let (folder, (noisy, clean)) = (Folder::new(), colour_pair(60, 70, 12.0));
    coloured(&noisy).save(folder.path("colour.png")).unwrap();
    grey(&pair(60, 70).0).save(folder.path("grey.png")).unwrap();
    let same_in_all_planes = crate::common::gaussian(Shape::series(60 * 70), 1, 12.0, 0).into_values().repeat(3);
    let uneven = clean.values().iter().zip(same_in_all_planes).map(|(value, noise)| value + noise).collect();
    coloured(&Signals::new(clean.shape(), uneven).unwrap()).save(folder.path("uneven.png")).unwrap();
    let result = |input: &str, flags: &str| {
        (folder.messages(&format!("denoise {input}.png {flags} --out b.png")), folder.bytes("b.png"))
    };
    for (input, flags, model) in [
        ("grey", "--noise white", "grey"),
        ("colour", "", "colour"),
        ("uneven", "", "grey"),
        ("colour", "--penalty l1", "images"),
    ] {
        let (said, bytes) = result(input, flags);
        assert!(bytes == result(input, &format!("{flags} --model {model}")).1, "{input}: {said}");
        assert_eq!(
            [said.contains("not convex"), said.contains("brightness: ")],
            [model != "images", model == "images" || input == "uneven"]
        );
    }
    assert!(result("uneven", "--model colour").0.contains("takes the median"));
    assert!(result("uneven", "--sigma 12").0.contains("grey model without --sigma"));
    assert!(!result("colour", "--sigma 12").0.contains("warning"));
    assert!(result("uneven", "").0.contains("brightness: σ = "));
    assert!(result("grey", "--lambda 1000").0.contains("far from solved"));
    folder.fail("denoise grey.png --model colour --out b.png", 1, &["grey.png", "grey model"]);
    folder.fail("evaluate colour --clean grey.png", 1, &["grey.png", "is grey"]);
    RgbImage::from_pixel(20, 20, Rgb([200, 10, 90])).save(folder.path("flat.png")).unwrap();
    assert!(result("flat", "--sigma 15").0.contains("gap 0.0e0"));

    result("colour", "--sigma 12");
    let rounded = mapped(&noisy, |value| value.round().clamp(0.0, 255.0));
    let expected =
        Denoiser::new().denoise(&Model::for_colour_images().dictionary_for(12.0).unwrap(), &rounded).unwrap();
    assert_eq!(image::open(folder.path("b.png")).unwrap().to_rgb8(), coloured(&expected.denoised));
}

#[test]
fn a_stack_whose_images_differ_in_noise_is_divided() {
    let folder = Folder::new();
    for (sigmas, differs) in [([10.0, 10.0], false), ([10.0, 40.0], true)] {
        let images = sigmas.map(|sigma| add_noise(&pair(48, 48).1, sigma, 0).unwrap().into_values());
        let bytes = Vec::from_iter(images.iter().flatten().flat_map(|value| value.to_le_bytes()));
        folder.write("a.npy", crate::tables::npy("<f8", false, "(2, 48, 48)", &bytes));
        assert_eq!(folder.messages("denoise a.npy --out b.npy").contains("--separately"), differs);
    }
}

#[test]
fn colour_filters_and_their_penalty_are_learned_from_a_folder() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("photos")).unwrap();
    for index in 0..10 {
        coloured(&colour_pair(48 + index, 64, 1.0).1).save(folder.path(&format!("photos/{index}.png"))).unwrap();
    }
    let settings = "--colour --penalty concave --sigma-range 10,40 --taps 3 --filters 12 --window 24 --steps 150";
    folder.run(&format!("learn --clean photos --sigma 25 {settings} --out model.json"));
    let model = Model::load(folder.path("model.json")).unwrap();
    assert!(model.is_for_colour() && model.scores().loss < 0.3 * model.scores().zero_loss, "{:?}", model.scores());
    let flat = Signals::new(Shape::colour(9, 9), [200.0, 10.0, 90.0].map(|level| [level; 81]).concat()).unwrap();
    assert_close(Denoiser::new().denoise(model.dictionary(), &flat).unwrap().denoised.values(), flat.values(), 1e-5);
    assert!(folder.run("evaluate model.json --clean photos").contains("tuned tv"));
    folder.run("export model.json --out filters.png");
}
