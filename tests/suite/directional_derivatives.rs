//! Derivatives along one direction.

use cosparse::{
    Boundary, Dictionary, Differentiator, Direction, Engine, Fista, Identity, L1, Matrix, Mode, Problem, SensingMatrix,
    Shape, Signals, Stop, Weighted, Within,
};

use crate::common::{Folder, assert_close, gaussian, mapped, matrix_of, numbers, random_matrix};
use crate::custom_parts::Wrapped;
use crate::reference_solutions::Case;

#[test]
fn each_direction_matches_jax() {
    for case in Case::all("directional") {
        let directions = [
            ("along_d", Direction::new().weights(matrix_of(&case.rows("in_d")))),
            ("along_y", Direction::new().noisy(case.rows("in_y"))),
            ("along_lambda", Direction::new().lambda(1.0)),
        ];
        for ((key, direction), &engine) in
            directions.iter().flat_map(|one| Engine::ALL.iter().map(move |engine| (one, engine)))
        {
            let found =
                case.solver().engine(engine).directional_derivative(&case.dictionary(), &case.rows("noisy"), direction);
            assert_close(found.unwrap().derivative.values(), case.rows(key).values(), 1e-10);
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
fn it_is_the_transpose_of_the_pullback_for_any_parts() {
    let (shape, solver) = (Shape::image(3, 4), Fista::new().stop(Stop::Count(30)));
    let filters = Dictionary::convolution(random_matrix(4, 2, 0.3, 0), Shape::image(2, 2), Boundary::Mirror).unwrap();
    let graph = Dictionary::graph(12, vec![[0, 5], [5, 7], [2, 11]], &[0.3, 2.0, 0.7]).unwrap();
    let weighted = Weighted::new(Identity, mapped(&gaussian(shape, 1, 1.0, 1), |value| value.max(0.0))).unwrap();
    let problems = [
        (Problem::new(filters.clone()), shape),
        (Problem::new(Wrapped(filters.clone())), shape),
        (Problem::new(graph.clone()).penalty(L1::with_bounds(vec![0.2, 1.0, 0.5]).unwrap()), shape),
        (Problem::new(filters).measurement(Within::new(weighted, -0.5, 1.0).unwrap()), shape),
        (
            Problem::new(graph).measurement(SensingMatrix::new(random_matrix(7, 12, 1.0, 2), shape).unwrap()),
            Shape::series(7),
        ),
    ];
    for (problem, measured) in problems.map(|(problem, shape)| (problem.scaled(1.5).unwrap(), shape)) {
        let [y, in_y] = [3, 4].map(|seed| gaussian(measured, 2, 1.0, seed));
        let in_weights = random_matrix(problem.weights().nrows(), problem.weights().ncols(), 1.0, 5);
        let in_parameters = vec![0.7; problem.parameters().len()];
        let direction = Direction::new()
            .weights(in_weights.clone())
            .parameters(in_parameters.clone())
            .noisy(in_y.clone())
            .lambda(-0.4);
        let derivative = problem.directional_derivative(&solver, &y, &direction).unwrap().derivative;
        let cotangent = gaussian(derivative.shape(), 2, 1.0, 6);
        let back =
            problem.pullback(&Differentiator::new(Mode::Reverse).solver(solver.clone()), &y, &cotangent).unwrap();
        let expected = back.weights.dot(&(in_weights - problem.weights() * 0.4))
            + dot(&back.parameters, &in_parameters)
            + dot(back.noisy.values(), in_y.values());
        assert_close(&[dot(derivative.values(), cotangent.values())], &[expected], 1e-10);
    }
}

#[test]
fn the_derivative_has_the_units_of_the_data() {
    let (weights, noisy) = (random_matrix(6, 7, 0.5, 0), gaussian(Shape::series(6), 2, 1.0, 1));
    let at = |scale: f64| -> Signals {
        let (dictionary, noisy) = (Dictionary::dense(&weights * scale).unwrap(), mapped(&noisy, |value| value * scale));
        let direction = Direction::new().weights(Matrix::from_element(6, 7, scale)).lambda(1.0);
        let found = Fista::new().stop(Stop::Count(50)).directional_derivative(&dictionary, &noisy, &direction);
        mapped(&found.unwrap().derivative, |value| value / scale)
    };
    [1e-60, 1e60].into_iter().for_each(|scale| assert_close(at(scale).values(), at(1.0).values(), 1e-10));
}

#[test]
fn the_command_adds_its_directions_and_names_a_bad_one() {
    // ŵ = (y₁ + d, y₂ − d) while the jump survives.
    let (folder, line) = (Folder::new(), "gradient --dictionary d.csv --noisy y.csv --iterations 20");
    folder
        .write("d.csv", "-1\n1\n")
        .write("y.csv", "1.5,5\n2.5,9\n")
        .write("e.csv", "-2\n0\n")
        .write("wide.csv", "1.5,2,3\n");
    assert_eq!(numbers(&folder.run(&format!("{line} --direction e.csv"))), [2.0, 0.0, 2.0, 0.0]);
    let all = format!("{line} --direction e.csv --noisy-direction y.csv --lambda-direction -1");
    assert_eq!(numbers(&folder.run(&all)), [2.5, 6.0, 3.5, 10.0]);
    folder.fail(&format!("{line} --direction wide.csv"), 1, &["wide.csv", "2 × 1"]);
    folder.fail(&format!("{line} --noisy-direction wide.csv"), 1, &["wide.csv", "shaped like the noisy signals"]);
    folder.fail(&format!("{line} --lambda-direction nan"), 1, &["lambda", "finite"]);
    folder.fail(&format!("{line} --direction e.csv --mode smoothed"), 2, &["--mode"]);
    folder.fail(line, 2, &["--clean"]);
}
