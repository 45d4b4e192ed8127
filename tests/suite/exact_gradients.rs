//! The default gradient is certified and right, or is said to be at a kink or uncertified. None is silently off.

use cosparse::{
    Accuracy, Boundary, Concave, Dictionary, Differentiator, Direction, Fista, Generator, Gradient, Kink, L1, Matrix,
    Mode, Prior, Problem, Shape, SignalKind, Signals, Stop,
};

use crate::common::{Folder, assert_close, gaussian, mapped, numbers, pairs, random_matrix, relative_error};

/// Four centred filters of nine taps, as the default `learn` finds on ramps. Unrolling blows up on them.
pub fn learned_filters() -> Dictionary {
    let taps = [
        [0.046, -0.140, 0.176, -0.149, 0.140, -0.165, 0.186, -0.137, 0.043],
        [0.189, -0.343, 0.083, 0.137, -0.144, 0.119, 0.114, -0.307, 0.152],
        [0.233, -0.194, -0.244, 0.065, 0.231, 0.091, -0.187, -0.187, 0.192],
        [0.192, 0.080, 0.006, -0.168, -0.197, -0.147, -0.058, 0.056, 0.236],
    ];
    Dictionary::convolution(Matrix::from_vec(9, 4, taps.concat()), Shape::series(9), Boundary::Open).unwrap()
}

fn matrix(prior: Prior, length: usize) -> Matrix {
    prior.dictionary(Shape::series(length)).unwrap().to_matrix(Shape::series(length)).unwrap()
}

/// First and second differences together, whose free atoms are dependent.
fn dependent_atoms(length: usize) -> Matrix {
    let columns = [Prior::Tv, Prior::Trend2].map(|prior| Vec::from(matrix(prior, length).data)).concat();
    0.5 * Matrix::from_vec(length, 2 * length - 3, columns)
}

/// A kind of dictionary as a function of its weights, with those weights and one pair of signals.
struct Example {
    build: Box<dyn Fn(Matrix) -> Dictionary>,
    weights: Matrix,
    noisy: Signals,
    clean: Signals,
}

impl Example {
    fn seeded(seed: u64) -> Self {
        let length = 24 + 8 * (seed as usize / 10 % 6);
        let dense = || -> Box<dyn Fn(Matrix) -> Dictionary> { Box::new(|weights| Dictionary::dense(weights).unwrap()) };
        let filters = |taps: usize| -> Box<dyn Fn(Matrix) -> Dictionary> {
            Box::new(move |weights| Dictionary::convolution(weights, Shape::series(taps), Boundary::Open).unwrap())
        };
        let (build, weights, kind) = match seed % 10 {
            0 => (dense(), random_matrix(length, length, 0.2, seed), SignalKind::Steps),
            1 => (dense(), random_matrix(length, 3 * length, 0.15, seed), SignalKind::Steps),
            2 => (dense(), 0.75 * matrix(Prior::CircularTv, length), SignalKind::Steps),
            3 => (dense(), 300.0 * matrix(Prior::Trend3, length), SignalKind::Ramps),
            4 => (dense(), dependent_atoms(length), SignalKind::Steps),
            5 => (filters(9), learned_filters().weights().clone(), SignalKind::Ramps),
            6 => (filters(5), random_matrix(5, 3, 0.3, seed), SignalKind::Ramps),
            7 => (filters(3), Matrix::from_vec(3, 1, vec![4.0, -8.0, 4.0]), SignalKind::Ramps),
            _ => {
                let graph = Generator::new(SignalKind::Graph, length).unwrap().true_dictionary().unwrap();
                let edges = graph.edges().unwrap().to_vec();
                let weights = graph.weights() * 0.7 + random_matrix(1, edges.len(), 0.1 * (seed % 2) as f64, seed);
                let build =
                    move |weights: Matrix| Dictionary::graph(length, edges.clone(), weights.as_slice()).unwrap();
                (Box::new(build) as Box<dyn Fn(Matrix) -> Dictionary>, weights, SignalKind::Graph)
            }
        };
        let (noisy, clean) = pairs(kind, length, 1, 0.5, seed);
        // On this grid of values, adding an offset rounds nothing.
        let [noisy, clean] =
            [noisy, clean].map(|signals| mapped(&signals, |value| (value * 2f64.powi(30)).round() / 2f64.powi(30)));
        Self { build, weights, noisy, clean }
    }

    fn matrix_of(&self, weights: Matrix) -> Matrix {
        (self.build)(weights).to_matrix(self.noisy.shape()).unwrap()
    }

    /// The slopes of the loss along a random direction, on the left and on the right, and that direction. Curvature parts the two
    /// at a long step and rounding at a short one, but only a kink at every step. So the closest pair counts.
    fn one_sided_slopes(&self, seed: u64) -> ([f64; 2], Matrix) {
        let direction = random_matrix(self.weights.nrows(), self.weights.ncols(), self.weights.amax(), seed + 1000);
        let loss = |shift: f64| {
            let moved = (self.build)(&self.weights + shift * &direction);
            Differentiator::default().gradient(&moved, &self.noisy, &self.clean).unwrap().loss
        };
        let at_zero = loss(0.0);
        let steps = [1e-8, 1e-9, 1e-10].map(|step| step / self.weights.amax().max(1.0));
        let slopes = steps.map(|step| [-step, step].map(|shift| (loss(shift) - at_zero) / shift));
        let width = |[left, right]: &[f64; 2]| (right - left).abs();
        (slopes.into_iter().min_by(|a, b| width(a).total_cmp(&width(b))).unwrap(), direction)
    }

    /// The gradient by a singular value decomposition, on the active set of these duals, which is first proved optimal. The atoms
    /// must sum to zero if the signals have an offset.
    fn closed_form(&self, duals: &[f64], offset: f64) -> Vec<f64> {
        let (d, y, clean) = (self.matrix_of(self.weights.clone()), self.noisy.to_columns(), self.clean.to_columns());
        let duals = Matrix::from_column_slice(duals.len(), 1, duals);
        let free = Vec::from_iter((0..duals.len()).filter(|&atom| duals[atom].abs() < 1.0));
        // Solves the normal equations of the free atoms, from the responses of a target.
        let fit = |responses: &Matrix| {
            let mut coefficients = Matrix::zeros(duals.len(), 1);
            if free.is_empty() {
                return coefficients;
            }
            let inverse = d.select_columns(&free).pseudo_inverse(1e-11 * d.amax()).unwrap();
            for _ in 0..4 {
                let residual = (responses - d.transpose() * (&d * &coefficients)).select_rows(&free);
                let correction = &inverse * (inverse.transpose() * residual);
                free.iter().zip(&correction).for_each(|(&atom, correction)| coefficients[atom] += correction);
            }
            coefficients
        };
        let z = &duals + fit(&(d.transpose() * (&y - &d * &duals)));
        let estimate = &y - &d * &z;
        let responses = d.transpose() * &estimate;
        assert!((0..z.len()).all(|j| if free.contains(&j) { z[j].abs() < 1.0 } else { z[j] * responses[j] > 0.0 }));
        // The free atoms do not respond to the estimate, so its rounding is kept out of the term that the offset multiplies.
        let mu = fit(&-(d.transpose() * &clean));
        let in_matrix = -(&estimate - &clean - &d * &mu) * z.transpose() - estimate.add_scalar(offset) * mu.transpose();
        if self.weights.shape() == d.shape() {
            return in_matrix.data.into();
        }
        let unit = |weight: usize| {
            Matrix::from_fn(self.weights.nrows(), self.weights.ncols(), |i, j| {
                f64::from(i + j * self.weights.nrows() == weight)
            })
        };
        (0..self.weights.len()).map(|weight| self.matrix_of(unit(weight)).dot(&in_matrix)).collect()
    }
}

#[test]
fn two_hundred_default_gradients_are_certified_and_right_or_at_a_kink() {
    let (mut certified, mut kinks) = (0, 0);
    for seed in 0..200 {
        let example = Example::seeded(seed);
        let dictionary = (example.build)(example.weights.clone());
        let is_exactly_centred = [2, 3, 4, 7, 8, 9].contains(&(seed % 10));
        let offset = if is_exactly_centred { [0.0, 1e3, 1e6][seed as usize / 10 % 3] } else { 0.0 };
        let [noisy, clean] = [&example.noisy, &example.clean].map(|signals| mapped(signals, |value| value + offset));
        let from =
            |solver: Fista| Differentiator::default().solver(solver).gradient(&dictionary, &noisy, &clean).unwrap();
        let cold = from(Fista::new());
        let found = match seed / 10 % 4 {
            0 => from(Fista::new().start(cold.duals)),
            1 => from(Fista::new().start(gaussian(cold.duals.shape(), 1, 1.0, seed))),
            _ => cold,
        };
        let ([left, right], direction) = example.one_sided_slopes(seed);
        let jump = (right - left).abs() / left.abs().max(right.abs()).max(1.0);
        match found.report.accuracy[0] {
            Accuracy::Exact(_) => {
                certified += 1;
                let expected = example.closed_form(found.duals.values(), offset);
                // If the free atoms span every signal, ŵ is 0 and so is the gradient, of which only rounding is left.
                let is_zero = found.weights.iter().chain(&expected).all(|value| value.abs() < 1e-11);
                let error = if is_zero { 0.0 } else { relative_error(found.weights.as_slice(), &expected) };
                assert!(error <= 1e-8 && jump < 2e-3, "seed {seed}: error {error:e}, jump {jump:e}");
                let slope = found.weights.dot(&direction);
                assert!(
                    offset > 0.0 || (slope - right).abs() < 2e-3 * right.abs().max(1.0),
                    "seed {seed}: {slope}, {right}"
                );
            }
            Accuracy::Kink(_) => {
                kinks += 1;
                assert!(jump > 2e-3, "seed {seed}: the slopes {left} and {right} show no kink");
            }
            other => panic!("seed {seed}: {other:?}"),
        }
    }
    assert!(certified >= 160 && kinks >= 20, "{certified} and {kinks}");
}

#[test]
fn dependent_atoms_are_no_kink_along_a_change_that_keeps_their_rank() {
    let (noisy, clean) = pairs(SignalKind::Steps, 16, 3, 0.5, 0);
    let weights = dependent_atoms(16);
    let at = |lambda: f64| -> Gradient {
        Differentiator::default().gradient(&Dictionary::dense(lambda * &weights).unwrap(), &noisy, &clean).unwrap()
    };
    let (found, above, below) = (at(1.0), at(1.0 + 1e-6), at(1.0 - 1e-6));
    assert!(found.report.accuracy.iter().all(|&accuracy| accuracy == Accuracy::Kink(Kink::DependentAtoms)));
    assert_close(&[found.weights.dot(&weights)], &[(above.loss - below.loss) / 2e-6], 1e-7);

    let dictionary = Dictionary::dense(weights.clone()).unwrap();
    let along = |direction: Direction| Fista::new().directional_derivative(&dictionary, &noisy, &direction).unwrap();
    let in_lambda = along(Direction::new().lambda(1.0));
    let difference = (above.solution.denoised.to_columns() - below.solution.denoised.to_columns()) / 2e-6;
    assert_close(in_lambda.derivative.values(), difference.as_slice(), 1e-7);
    assert!(in_lambda.report.is_exact() && along(Direction::new().noisy(clean.clone())).report.is_exact());
    assert_eq!(along(Direction::new().weights(random_matrix(16, 29, 1.0, 0))).report.kinks(), [0, 1, 2]);
}

#[test]
fn exact_directions_and_hessians_depend_on_neither_the_step_nor_the_scale() {
    let (noisy, clean) = pairs(SignalKind::Steps, 12, 2, 0.5, 0);
    let at = |scale: f64, solver: Fista| {
        let dictionary = Dictionary::dense(random_matrix(12, 9, 2.0 * scale, 0)).unwrap();
        let [noisy, clean] = [&noisy, &clean].map(|signals| mapped(signals, |value| scale * value));
        let direction = Direction::new().weights(random_matrix(12, 9, scale, 1)).noisy(clean.clone()).lambda(0.5);
        let first = solver.directional_derivative(&dictionary, &noisy, &direction).unwrap();
        let second =
            Differentiator::from(&solver).hessian_vector_product(&dictionary, &noisy, &clean, &direction).unwrap();
        assert!(first.report.is_exact() && second.report.is_exact());
        Vec::from_iter(first.derivative.values().iter().chain(&second.weights).map(|value| value / scale))
    };
    for (scale, solver) in [(1.0, Fista::new().step(1e16)), (1e-200, Fista::new()), (1e90, Fista::new())] {
        assert_close(&at(scale, solver), &at(1.0, Fista::new()), 1e-11);
    }
}

#[test]
fn the_exact_hessian_holds_on_a_graph_with_cycles() {
    let Example { build, weights, noisy, clean } = Example::seeded(19);
    let (exact, change) = (Differentiator::default(), random_matrix(1, weights.len(), 1.0, 0));
    let at = |shift: f64| exact.gradient(&build(&weights + shift * &change), &noisy, &clean).unwrap();
    let free_edges = at(0.0).duals.values().iter().filter(|dual| dual.abs() < 1.0).count();
    assert!(free_edges >= noisy.length(), "the free edges must close a cycle");
    let found = exact.hessian_vector_product(
        &build(weights.clone()),
        &noisy,
        &clean,
        &Direction::new().weights(change.clone()),
    );
    let difference = (at(1e-6).weights - at(-1e-6).weights) / 2e-6;
    assert_close(found.unwrap().weights.as_slice(), difference.as_slice(), 1e-7);
}

#[test]
fn a_tie_is_a_kink_whose_gradient_is_that_of_one_side() {
    // Soft thresholding at the threshold itself: the loss ½(max(2 − d, 0) − 1)² has the slopes 1 and 0 at d = 2.
    let dictionary = Dictionary::dense(Matrix::from_element(1, 1, 2.0)).unwrap();
    let [noisy, clean] = [2.0, 1.0].map(|value| Signals::series(vec![value]).unwrap());
    let found = Differentiator::default().gradient(&dictionary, &noisy, &clean).unwrap();
    assert_eq!(found.report.accuracy, [Accuracy::Kink(Kink::Tie)]);
    assert!([0.0, 1.0].contains(&found.weights[0]));
}

#[test]
fn nearly_parallel_atoms_are_certified_only_with_the_right_duals() {
    let mut certified = 0;
    for (seed, angle) in (0..300).zip([1e-5, 1e-6, 1e-7, 1e-8, 3e-9].into_iter().cycle()) {
        let rotation = random_matrix(3, 3, 1.0, seed).qr().q();
        let d = &rotation * Matrix::from_vec(3, 2, vec![1.0, 0.0, 0.0, 1.0, angle, 0.0]);
        let y = &rotation * Matrix::from_vec(3, 1, vec![0.3, 0.1 * angle, 1.0]);
        let noisy = Signals::from_columns(&y).unwrap();
        let dictionary = Dictionary::dense(d.clone()).unwrap();
        let found = Differentiator::default().gradient(&dictionary, &noisy, &noisy).unwrap();
        if let Some(margins) = found.report.margins().filter(|margins| margins.response.is_infinite()) {
            certified += 1;
            // Both atoms are free, so Cramer's rule gives the second dual. The atoms' difference is exact, and keeps its digits.
            let [first, difference] = [d.column(0).into_owned(), d.column(1) - d.column(0)];
            let along = difference.dot(&first) / first.norm_squared();
            let numerator = difference.dot(&y) - along * first.dot(&y);
            let expected = numerator / (difference.norm_squared() - along * along * first.norm_squared());
            assert!((found.duals.values()[1] - expected).abs() < 1e-3 * margins.dual, "seed {seed}");
        }
    }
    assert!(certified >= 120, "{certified}");
}

#[test]
fn bounds_and_reweighting_are_certified_too() {
    let (noisy, clean) = pairs(SignalKind::Steps, 20, 3, 0.5, 1);
    let dictionary = Dictionary::dense(0.7 * matrix(Prior::Tv, 20) + random_matrix(20, 19, 0.03, 0)).unwrap();
    let bounds = L1::with_bounds((0..19).map(|atom| 0.5 + 0.05 * f64::from(atom)).collect()).unwrap();
    let concave = Concave::new(1.5).unwrap();
    for problem in [Problem::new(dictionary.clone()).penalty(bounds), Problem::new(dictionary).concave(concave)] {
        let all = |differentiator: Differentiator| {
            let found = problem.gradient(&differentiator, &noisy, &clean).unwrap();
            ([found.weights.as_slice(), &found.parameters].concat(), found.report.is_exact())
        };
        let long = Fista::new().stop(Stop::Count(6000));
        let (exact, is_certified) = all(Differentiator::default());
        assert!(is_certified);
        for mode in [Mode::Reverse, Mode::Piggyback] {
            assert_close(&all(Differentiator::new(mode).solver(long.clone())).0, &exact, 1e-8);
        }
        let direction = Direction::new()
            .weights(random_matrix(20, 19, 1.0, 1))
            .parameters(vec![0.3; problem.parameters().len()])
            .noisy(clean.clone())
            .lambda(0.5);
        let [exact, unrolled] =
            [Fista::new(), long].map(|solver| problem.directional_derivative(&solver, &noisy, &direction).unwrap());
        assert!(exact.report.is_exact());
        assert_close(exact.derivative.values(), unrolled.derivative.values(), 1e-8);
    }
}

#[test]
fn a_problem_too_large_to_finish_claims_only_its_residuals() {
    let (noisy, clean) = pairs(SignalKind::Steps, 2100, 1, 0.5, 0);
    let tv = Prior::Tv.dictionary(noisy.shape()).unwrap().scaled(0.5).unwrap();
    let found = Differentiator::default().gradient(&tv, &noisy, &clean).unwrap();
    assert!(!found.report.is_exact() && found.report.residual().unwrap() < 1e-10 && found.report.margins().is_none());
    let derivative = Fista::new().directional_derivative(&tv, &noisy, &Direction::new().lambda(1.0)).unwrap();
    let residual = found.solution.denoised.to_columns() - clean.to_columns();
    assert_close(&[derivative.derivative.to_columns().dot(&residual)], &[found.weights.dot(tv.weights())], 1e-8);
}

#[test]
fn the_command_prints_the_certificate_or_the_kink_and_its_duals_restart_it() {
    let (folder, line) = (Folder::new(), "gradient --dictionary d.csv --noisy y.csv --clean w.csv");
    folder.write("d.csv", "2,0\n0,2\n").write("y.csv", "5.5,0.5\n-7,1\n").write("w.csv", "4.5,1\n-6,0\n");
    let messages = folder.messages(&format!("{line} --duals-out z.csv --out g.csv"));
    assert!(messages.contains("exact, with the margins: dual 5.0e-1, response 3.5e0") && !messages.contains("warning"));
    assert_eq!(numbers(&folder.text("z.csv")), [1.0, 0.25, -1.0, 0.5]);
    assert_eq!(folder.run(&format!("{line} --start z.csv")), folder.text("g.csv"));
    assert!(folder.messages(&format!("{line} --start z.csv --mode reverse")).contains("the paper's rule stopped"));
    assert!(folder.messages(&format!("{line} --ridge 0.1")).contains("no certificate"));
    folder.fail(&format!("{line} --duals-out y.csv"), 2, &["y.csv"]);

    folder.write("y.csv", "5.5,0.5\n-7,2\n");
    let messages = folder.messages(line);
    assert!(messages.contains("kink") && messages.contains("1 of 2 signals (number 2)"), "{messages}");
}

#[test]
fn a_signal_too_long_for_a_certificate_is_warned_of_before_the_solve() {
    let folder = Folder::new();
    folder.write("m.json", include_str!("../formats/version1/convolution.json"));
    folder.run("generate --length 2200 --count 1 --clean w.npy --noisy y.npy");
    let messages = folder.messages("gradient --dictionary m.json --noisy y.npy --clean w.npy");
    let [warning, result] =
        ["too large for a certificate", "linear residual"].map(|words| messages.find(words).unwrap());
    assert!(warning < result && !messages.contains("margins"), "{messages}");
    folder.fail("compare_baselines --dictionary m.json --noisy y.npy --clean w.npy", 1, &["w.npy", "shorter"]);
}
