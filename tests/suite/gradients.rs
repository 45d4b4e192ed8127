//! Properties that hold across modes, operators, shapes and threads.

use cosparse::{Boundary, Dictionary, Differentiator, Engine, Fista, Matrix, Mode, Prior, Shape, Signals, Stop};
use proptest::prelude::*;

use crate::common::{assert_close, gaussian, random_matrix, seeded};

fn counted(mode: Mode, iterations: usize) -> Differentiator {
    Differentiator::new(mode).solver(Fista::new().stop(Stop::Count(iterations)))
}

fn assert_modes_agree(dictionary: &Dictionary, shape: Shape, count: usize, solver: Fista, seed: u64) {
    let (noisy, clean) = (gaussian(shape, count, 2.0, seed + 1), gaussian(shape, count, 1.0, seed + 2));
    let by = |mode, engine| {
        Differentiator::new(mode)
            .solver(solver.clone().engine(engine))
            .gradient(dictionary, &noisy, &clean)
            .unwrap()
            .weights
    };
    let reverse = by(Mode::Reverse, Engine::Vectorised);
    let duals = (dictionary.weights().len() < 200).then(|| by(Mode::Forward, Engine::Generic));
    for other in [by(Mode::Forward, Engine::Vectorised), by(Mode::Reverse, Engine::Generic)].into_iter().chain(duals) {
        assert_close(other.as_slice(), reverse.as_slice(), 1e-10);
    }
}

/// Written from the definition, atom by atom, to be compared as a set.
fn placed_filters(filters: &Matrix, taps: Shape, boundary: Boundary, shape: Shape) -> Matrix {
    let places = |size: usize, taps: usize| match boundary {
        Boundary::Open => 0..(size + 1 - taps) as isize,
        _ => -((taps as isize - 1) / 2)..size as isize - (taps as isize - 1) / 2,
    };
    let inside = |at: isize, size: isize| match boundary {
        Boundary::Mirror if at < 0 => -1 - at,
        Boundary::Mirror if at >= size => 2 * size - 1 - at,
        _ => at.rem_euclid(size),
    } as usize;
    let mut atoms = Vec::new();
    for filter in filters.column_iter() {
        for (top, left) in places(shape.height, taps.height)
            .flat_map(|top| places(shape.width, taps.width).map(move |left| (top, left)))
        {
            let mut atom = vec![0.0; shape.size()];
            for (tap, weight) in filter.iter().enumerate() {
                let row = inside(top + (tap / taps.width) as isize, shape.height as isize);
                atom[row * shape.width + inside(left + (tap % taps.width) as isize, shape.width as isize)] += weight;
            }
            atoms.extend(atom);
        }
    }
    Matrix::from_vec(shape.size(), atoms.len() / shape.size(), atoms)
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn forward_equals_reverse_on_any_dense_shape(p in 1..36usize, m in 1..40usize, count in 1..19usize, iterations in 1..40usize, seed in 0..1000u64) {
        let solver = Fista::new().stop(Stop::Count(iterations)).start(gaussian(Shape::series(m), count, 1.0, seed + 3));
        assert_modes_agree(&Dictionary::dense(random_matrix(p, m, 0.2, seed)).unwrap(), Shape::series(p), count, solver, seed);
    }

    #[test]
    fn forward_equals_reverse_when_signals_stop_apart(p in 4..14usize, count in 2..12usize, seed in 0..1000u64) {
        assert_modes_agree(&Dictionary::dense(random_matrix(p, p - 1, 0.5, seed)).unwrap(), Shape::series(p), count, Fista::new(), seed);
    }

    #[test]
    fn a_convolution_is_its_matrix_in_every_mode(height in 0..14usize, width in 5..26usize, side in 2..5usize, filters in 1..6usize, boundary in 0..3usize, seed in 0..1000u64) {
        let (shape, taps) = if height < 4 { (Shape::series(15 * width), Shape::series(side)) } else { (Shape::image(height, width), Shape::image(side, side)) };
        let (weights, boundary) = (random_matrix(taps.size(), filters, 0.1, seed), Boundary::ALL[boundary]);
        let matrix = Dictionary::dense(placed_filters(&weights, taps, boundary, shape)).unwrap();
        let (convolution, y) = (Dictionary::convolution(weights, taps, boundary).unwrap(), gaussian(shape, 2, 1.0, seed + 1));
        let [step, exact_step] = [&convolution, &matrix].map(|dictionary| Fista::new().step_for(dictionary, &y).unwrap());
        prop_assert!(step <= exact_step / 0.95, "{step} is not a safe step; the paper's is {exact_step}");
        let solver = Fista::new().stop(Stop::Count(12)).step(step);
        assert_close(solver.solve(&convolution, &y).unwrap().denoised.values(), solver.solve(&matrix, &y).unwrap().denoised.values(), 1e-12);
        assert_modes_agree(&convolution, shape, 2, solver, seed);
    }

    #[test]
    fn forward_equals_reverse_on_a_graph(nodes in 3..20usize, count in 1..19usize, seed in 0..1000u64) {
        let edges: Vec<[usize; 2]> = (0..nodes).flat_map(|a| [[a, (a + 1) % nodes], [a, (a + 2) % nodes]]).collect();
        let graph = Dictionary::graph(nodes, edges, random_matrix(1, 2 * nodes, 0.4, seed).as_slice()).unwrap();
        assert_modes_agree(&graph, Shape::series(nodes), count, Fista::new().stop(Stop::Count(25)), seed);
    }

    #[test]
    fn checkpointing_changes_no_bit(m in 1..30usize, iterations in 1..150usize, budget in 0..20_000usize, seed in 0..1000u64) {
        let (dictionary, y) = (Dictionary::dense(random_matrix(9, m, 0.4, seed)).unwrap(), gaussian(Shape::series(9), 11, 2.0, seed + 1));
        for differentiator in [counted(Mode::Reverse, iterations), Differentiator::new(Mode::Reverse)] {
            let gradient = |differentiator: Differentiator| differentiator.gradient(&dictionary, &y, &y).unwrap().weights;
            prop_assert_eq!(gradient(differentiator.clone().tape_budget(budget)), gradient(differentiator));
        }
    }
}

#[test]
fn the_pullback_matches_differences_in_the_signals() {
    let shape = Shape::series(8);
    let (y, cotangent, direction) =
        (gaussian(shape, 3, 2.0, 1), gaussian(shape, 3, 1.0, 2), gaussian(shape, 3, 1.0, 3));
    let dot = |a: &Signals, b: &Signals| a.values().iter().zip(b.values()).map(|(a, b)| a * b).sum::<f64>();
    let generic = Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(7)).engine(Engine::Generic));
    for atoms in [6, 20] {
        let dictionary = Dictionary::dense(random_matrix(8, atoms, 3.0 / atoms as f64, 0)).unwrap();
        for differentiator in [
            counted(Mode::Reverse, 7),
            generic.clone(),
            Differentiator::new(Mode::Implicit),
            Differentiator::new(Mode::Smoothed).epsilon(0.1),
        ] {
            let at = |size: f64| {
                let moved =
                    y.values().iter().zip(direction.values()).map(|(y, direction)| y + size * direction).collect();
                differentiator.pullback(&dictionary, &Signals::new(shape, moved).unwrap(), &cotangent).unwrap()
            };
            let difference =
                (dot(&at(1e-5).solution.denoised, &cotangent) - dot(&at(-1e-5).solution.denoised, &cotangent)) / 2e-5;
            assert_close(&[dot(&at(0.0).noisy, &direction)], &[difference], 1e-5);
        }
    }
}

#[test]
fn degenerate_problems_have_bounded_gradients() {
    let shape = Shape::series(6);
    let tv = Prior::CircularTv.dictionary(shape).unwrap().to_matrix(shape).unwrap();
    let repeated = Matrix::from_fn(6, 18, |row, column| 5.0 * tv[(row, column % 6)]);
    let signals =
        [Signals::series(vec![0.0; 6]).unwrap(), Signals::series(vec![3.0; 6]).unwrap(), gaussian(shape, 1, 1.0, 0)];
    for matrix in [Matrix::zeros(6, 4), tv.clone().insert_column(2, 0.0), tv, repeated] {
        for (noisy, &mode) in signals.iter().flat_map(|noisy| Mode::ALL.iter().map(move |mode| (noisy, mode))) {
            let gradient = Differentiator::new(mode)
                .gradient(&Dictionary::dense(matrix.clone()).unwrap(), noisy, &gaussian(shape, 1, 1.0, 1))
                .unwrap();
            assert!(gradient.weights.iter().all(|value| value.abs() < 200.0), "{mode}: {}", gradient.weights);
        }
    }
}

#[test]
fn an_input_exactly_at_the_bound_passes_in_every_mode() {
    // One iteration gives z = clip(step · d · y) = 1 exactly, so ŵ = y − step · d²y, whose slope in d is −2.
    let (dictionary, noisy, clean) = (Dictionary::dense(Matrix::from_element(1, 1, 1.0)).unwrap(), [2.0], [0.0]);
    let [noisy, clean] = [noisy, clean].map(|values| Signals::series(values.to_vec()).unwrap());
    for (mode, &engine) in
        [Mode::Forward, Mode::Reverse].into_iter().flat_map(|mode| Engine::ALL.iter().map(move |engine| (mode, engine)))
    {
        let solver = Fista::new().stop(Stop::Count(1)).step(0.5).engine(engine);
        assert_eq!(
            Differentiator::new(mode).solver(solver).gradient(&dictionary, &noisy, &clean).unwrap().weights[0],
            -2.0
        );
    }
}

#[test]
fn the_thread_count_changes_no_bit() {
    let (dictionary, y) =
        (Dictionary::dense(random_matrix(7, 9, 0.4, 0)).unwrap(), gaussian(Shape::series(7), 300, 2.0, 1));
    for &mode in Mode::ALL {
        let on = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| counted(mode, 20).gradient(&dictionary, &y, &y).unwrap().weights)
        };
        assert_eq!(on(1), on(3), "{mode}");
    }
}
