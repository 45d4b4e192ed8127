//! A short count of iterations on an image, which runs in an order of its own, against the definition.

use cosparse::*;
use proptest::prelude::*;

use crate::common::{Folder, assert_close, gaussian, seeded};
use crate::concave::filters_with_a_network;
use crate::images::{colour_pair, coloured, grey, pair};

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn it_gives_the_definitions_estimate_and_gap(
        taps in (1..6_usize, 2..6_usize),
        blur in (0..3_usize, 1..3_usize),
        size in (8..50_usize, 38..100_usize),
        iterations in 1..7_usize,
        (in_colour, is_mirrored, is_concave) in any::<(bool, bool, bool)>(),
    ) {
        let shape = |(height, width)| if in_colour { Shape::colour(height, width) } else { Shape::image(height, width) };
        let (taps, boundary) = (shape(taps), if is_mirrored { Boundary::Mirror } else { Boundary::Open });
        let mut filters = filters_with_a_network(taps, boundary, Shape::image(2 * blur.0 + 1, 2 * blur.1 + 1));
        if !is_concave {
            filters = Dictionary::convolution(filters.weights().clone(), taps, boundary).unwrap();
        }
        // With only two filters, a lower image would be left to the SIMD solver.
        let noisy = gaussian(shape((size.0 + iterations * taps.size() / 2, size.1)), 2, 1.0, 5);
        let fista = Fista::new().stop(Stop::Count(iterations));
        let found = fista.clone().precision(Precision::F32).solve(&filters, &noisy).unwrap();
        let expected = fista.engine(Engine::Generic).solve(&filters, &noisy).unwrap();
        assert_close(found.denoised.values(), expected.denoised.values(), 1e-5);
        for (found, expected) in found.reports.iter().zip(&expected.reports) {
            prop_assert_eq!((found.status, found.iterations), (expected.status, expected.iterations));
            assert_close(&[found.gap, found.objective], &[expected.gap, expected.objective], 1e-5);
        }
    }
}

#[test]
fn the_built_in_models_give_the_simd_solvers_answer_on_every_instruction_set() {
    let folder = Folder::new();
    grey(&pair(45, 70).0).save(folder.path("grey.png")).unwrap();
    coloured(&colour_pair(45, 70, 25.0).0).save(folder.path("colour.png")).unwrap();
    for name in ["grey", "colour"] {
        let [portable, avx2, widest] = ["portable", "avx2", "widest"].map(|instructions| {
            let line = format!("denoise {name}.png --model {name} --sigma 25 --out out.npy");
            assert!(folder.command(&line).env("COSPARSE_SIMD", instructions).output().unwrap().status.success());
            let file = npyz::NpyFile::new(std::fs::File::open(folder.path("out.npy")).unwrap()).unwrap();
            Vec::from_iter(file.into_vec::<f32>().unwrap().into_iter().map(f64::from))
        });
        assert_close(&portable, &widest, 1e-6);
        assert_close(&avx2, &widest, 1e-6);
    }
    for (model, noisy) in
        [(Model::for_grey_images(), pair(45, 70).0), (Model::for_colour_images(), colour_pair(45, 70, 25.0).0)]
    {
        let in_f64 = Fista::new().stop(Stop::Count(8)).solve(model.dictionary(), &noisy).unwrap();
        assert_close(
            Denoiser::new().denoise(model.dictionary(), &noisy).unwrap().denoised.values(),
            in_f64.denoised.values(),
            1e-6,
        );
    }
}
