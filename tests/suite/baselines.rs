//! Isotropic TV, the images that it is tried on, and learned frames.

use cosparse::{
    Constraint, Denoiser, Generator, Learner, Prior, Regulariser, Shape, SignalKind, Signals, Strength, TrainingData,
};

use crate::common::{Folder, assert_close, numbers, pairs};
use crate::reference_solutions::Case;

#[test]
fn isotropic_tv_matches_cvxpy() {
    for case in Case::all("isotropic") {
        let rows = case.rows("noisy");
        let image = Signals::new(Shape::image(rows.count(), rows.length()), rows.values().to_vec()).unwrap();
        let (denoiser, lambda) = (Denoiser::new().tolerance(1e-10), case.number("lambda"));
        let tiled = Regulariser::Prior(Prior::IsotropicTv).denoise(denoiser, &image, Strength::new().lambda(lambda));
        let whole = Prior::IsotropicTv.problem(image.shape()).unwrap().scaled(lambda).unwrap().solve(denoiser, &image);
        for solution in [tiled.unwrap().0, whole.unwrap()] {
            assert_close(solution.denoised.values(), case.rows("denoised").values(), 1e-3);
        }
        assert!(Prior::IsotropicTv.dictionary(image.shape()).is_err(), "its dictionary alone is anisotropic TV");
    }
}

#[test]
fn shapes_are_mostly_flat_with_edges_at_all_angles() {
    let (images, mut angles, mut flat) =
        (Generator::new(SignalKind::Shapes, 40).unwrap().generate(200, 0).unwrap(), [0; 6], 0);
    for (image, at) in images.iter().flat_map(|image| (0..39 * 40).filter(|at| at % 40 < 39).map(move |at| (image, at)))
    {
        let (across, down) = (
            image[at + 1] + image[at + 41] - image[at] - image[at + 40],
            image[at + 40] + image[at + 41] - image[at] - image[at + 1],
        );
        if across.hypot(down) < 1e-9 {
            flat += 1;
        } else if across.hypot(down) > 2.0 {
            angles[((down.atan2(across).to_degrees() + 195.0) / 30.0) as usize % 6] += 1;
        }
    }
    assert!(flat > 200 * 39 * 39 * 7 / 10 && images.values().iter().all(|level| (0.0..=10.0).contains(level)));
    assert!(angles.iter().max().unwrap() < &(2 * angles.iter().min().unwrap()), "{angles:?}");
}

#[test]
fn a_stack_of_images_is_denoised_image_by_image() {
    let folder = Folder::new();
    folder.run("generate --signals shapes --length 9 --count 3 --noisy stack.npy");
    folder.run("generate --signals shapes --length 9 --count 1 --noisy first.csv");
    let flags = "--prior isotropic-tv --lambda 0.5";
    folder.run(&format!("denoise stack.npy {flags} --out out.npy"));
    assert_eq!(folder.bytes("out.npy")[..100], folder.bytes("stack.npy")[..100]);
    folder.run(&format!("denoise stack.npy {flags} --out out.csv"));
    assert_eq!(
        numbers(&folder.text("out.csv"))[..81],
        numbers(&folder.run(&format!("denoise first.csv --image {flags}")))
    );
    assert!(folder.messages("generate --signals shapes --length 9 --count 3 --clean rows.csv").contains(".npy"));
}

#[test]
fn a_learned_orthogonal_dictionary_is_about_as_good_as_haars() {
    let (noisy, clean) = pairs(SignalKind::Steps, 32, 5000, 0.5, 0);
    // In an orthonormal basis, the denoiser is a soft threshold.
    fn haar(signal: &[f64]) -> Vec<f64> {
        let half =
            |sign: f64| signal.chunks(2).map(|pair| (pair[0] + sign * pair[1]) / 2f64.sqrt()).collect::<Vec<_>>();
        if signal.len() == 1 { signal.to_vec() } else { [half(-1.0), haar(&half(1.0))].concat() }
    }
    let [u, v] = [&noisy, &clean].map(|signals| signals.iter().flat_map(haar).collect::<Vec<_>>());
    let loss =
        |lambda: f64| u.iter().zip(&v).map(|(u, v)| (u - u.clamp(-lambda, lambda) - v).powi(2)).sum::<f64>() / 1e4;
    let best = (1..20).map(|step| loss(0.05 * f64::from(step))).fold(f64::MAX, f64::min);
    let data = TrainingData::from_pairs([(noisy, clean)]).unwrap();
    let learned = Learner::new().constraint(Constraint::Orthogonal).atoms(32).steps(600).learn(&data).unwrap();
    assert!(learned.scores().loss < 1.05 * best, "{:?} against {best}", learned.scores());
}
