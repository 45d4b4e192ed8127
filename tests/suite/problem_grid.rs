//! Every measurement with every penalty, against CVXPY (`tests/reference/grid.py`) and across gradient modes.

use cosparse::{
    Boundary, Denoiser, Dictionary, Differentiator, Engine, Fista, GradientCheck, Groups, Identity, L1, Measurement,
    Mode, Operator, Prior, Problem, SensingMatrix, Shape, Signals, Status, Stop, Verdict, Weighted, Within,
};
use serde_json::Value;

use crate::common::{assert_close, gaussian, matrix_of, random_matrix, relative_error};
use crate::custom_parts::Wrapped;
use crate::reference_solutions::Case;

/// What the cases share, and the cases.
fn grid(size: &str) -> (Case, Vec<Case>) {
    let all: Value = serde_json::from_str(include_str!("../reference/grid.json")).unwrap();
    let cases: Vec<Case> = all[size]["cases"].as_array().unwrap().iter().cloned().map(Case).collect();
    assert_eq!(cases.len(), 6 * 3);
    (Case(all[size].clone()), cases)
}

impl Case {
    pub fn list<T: serde::de::DeserializeOwned>(&self, key: &str) -> Option<Vec<T>> {
        serde_json::from_value(self.0[key].clone()).ok()
    }

    fn name(&self) -> &str {
        self.0["name"].as_str().unwrap()
    }

    fn problem(&self, operator: impl Operator, shape: Shape) -> Problem {
        let problem = match (self.list("bounds"), self.list("groups")) {
            (Some(bounds), _) => Problem::new(operator).penalty(L1::with_bounds(bounds).unwrap()),
            (_, Some(labels)) => Problem::new(operator).penalty(Groups::new(labels)),
            _ => Problem::new(operator),
        };
        match self.0.get("matrix") {
            Some(_) => self.measured_by(problem, SensingMatrix::new(matrix_of(&self.rows("matrix")), shape).unwrap()),
            None => self.measured_by(problem, Identity),
        }
    }

    fn measured_by(&self, problem: Problem, measurement: impl Measurement) -> Problem {
        let range = self.list("range").unwrap_or(vec![f64::NEG_INFINITY, f64::INFINITY]);
        let within = Within::new(measurement, range[0], range[1]).unwrap();
        match self.0.get("weights") {
            Some(_) => problem.measurement(Weighted::new(within, self.rows("weights")).unwrap()),
            None => problem.measurement(within),
        }
    }
}

#[test]
fn every_pair_reaches_the_least_objective() {
    for size in ["small", "long"] {
        let (shared, cases) = grid(size);
        let shape = shared.rows("clean").shape();
        let tv = || Prior::Tv.dictionary(shape).unwrap().scaled(0.6).unwrap();
        let dictionary = if size == "small" { shared.dictionary() } else { tv() };
        for case in cases {
            let (y, least) = (case.rows("measured"), case.list::<f64>("objectives").unwrap());
            for problem in [case.problem(dictionary.clone(), shape), case.problem(Wrapped(dictionary.clone()), shape)] {
                let solution = problem.solve(Denoiser::new(), &y).unwrap();
                let early = problem.iterate(&Fista::new().stop(Stop::Count(9)), &y).unwrap();
                for ((report, early), least) in solution.reports.iter().zip(&early.reports).zip(&least) {
                    let context = format!("{}: {report:?} and {early:?} against {least}", case.name());
                    assert!(report.status == Status::Converged && report.iterations < 6000, "{context}");
                    assert!((report.objective / least - 1.0).abs() <= 1e-6, "{context}");
                    assert!([report, early].iter().all(|at| at.objective - least <= at.gap + 1e-9), "{context}");
                }
            }
        }
    }
}

#[test]
fn the_exact_solution_and_its_gradient_hold_for_every_pair() {
    let (shared, cases) = grid("small");
    let (clean, direction) = (shared.rows("clean"), matrix_of(&shared.rows("direction")));
    for case in cases {
        let (problem, y) = (case.problem(shared.dictionary(), clean.shape()), case.rows("measured"));
        let implicit = problem.gradient(&Differentiator::new(Mode::Implicit), &y, &clean).unwrap();
        assert_eq!(implicit.solution.summary().status, Status::Converged, "{}", case.name());
        assert_close(implicit.solution.denoised.values(), case.rows("denoised").values(), 1e-4);
        let (slope, expected) = (implicit.weights.dot(&direction), case.number("slope"));
        assert!((slope - expected).abs() <= 2e-3 * implicit.weights.norm(), "{}: {slope}, {expected}", case.name());

        let long = Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(30_000)));
        let [exact, unrolled] =
            [Differentiator::new(Mode::Implicit), long].map(|by| problem.pullback(&by, &y, &clean).unwrap());
        let all =
            |found: &cosparse::Pullback| [found.weights.as_slice(), &found.parameters, found.noisy.values()].concat();
        let error = relative_error(&all(&unrolled), &all(&exact));
        assert!(error <= 1e-5, "{}: {error:e}", case.name());
    }
}

/// Each kind of operator, with the small grid's 14 atoms on 12 samples.
fn problems(case: &Case, dense: &Dictionary) -> [Problem; 4] {
    let shape = Shape::series(12);
    let filters = Dictionary::convolution(random_matrix(6, 2, 0.3, 0), Shape::series(6), Boundary::Open).unwrap();
    let edges = (0..14).map(|edge| [edge % 12, (edge + 1 + edge / 12) % 12]).collect();
    let graph = Dictionary::graph(12, edges, random_matrix(1, 14, 0.6, 1).as_slice()).unwrap();
    let own = case.problem(Wrapped(filters.clone()), shape);
    [case.problem(dense.clone(), shape), case.problem(filters, shape), case.problem(graph, shape), own]
}

#[test]
fn the_unrolled_modes_agree_for_every_pair_and_operator() {
    let (shared, cases) = grid("small");
    let (clean, solver) = (shared.rows("clean"), Fista::new().stop(Stop::Count(25)));
    for case in cases {
        let y = case.rows("measured");
        for problem in problems(&case, &shared.dictionary()) {
            let by = |differentiator: Differentiator| {
                let gradient = problem.gradient(&differentiator, &y, &clean).unwrap();
                [gradient.weights.as_slice(), &gradient.parameters].concat()
            };
            let with = |mode, engine| Differentiator::new(mode).solver(solver.clone().engine(engine));
            let duals = by(with(Mode::Forward, Engine::Generic));
            for (other, tolerance) in [
                (with(Mode::Forward, Engine::Vectorised), 1e-10),
                (with(Mode::Reverse, Engine::Vectorised), 1e-10),
                (with(Mode::Reverse, Engine::Generic), 1e-10),
                (with(Mode::Reverse, Engine::Generic).tape_budget(0), 1e-10),
                (with(Mode::Reverse, Engine::Generic).tape_budget(3000), 1e-10),
                (with(Mode::FiniteDifference, Engine::Vectorised), 1e-5),
            ] {
                let error = relative_error(&by(other.clone()), &duals);
                assert!(error <= tolerance, "{}: {error:e} for {other:?} on {problem:?}", case.name());
            }

            // The gradient in the measurements, along one direction.
            let direction = gaussian(y.shape(), y.count(), 1e-7, 2);
            let dot = |a: &Signals, b: &Signals| matrix_of(a).dot(&matrix_of(b));
            let at = |side: f64| {
                let values = y.values().iter().zip(direction.values()).map(|(y, step)| y + side * step).collect();
                dot(&problem.iterate(&solver, &Signals::new(y.shape(), values).unwrap()).unwrap().denoised, &clean)
            };
            let pullback = problem.pullback(&with(Mode::Reverse, Engine::Vectorised), &y, &clean).unwrap();
            assert_close(&[dot(&pullback.noisy, &direction)], &[(at(1.0) - at(-1.0)) / 2.0], 1e-5);
        }
    }
}

#[test]
fn every_pair_passes_the_gradient_check() {
    let (shared, cases) = grid("small");
    let clean = shared.rows("clean");
    for case in cases {
        let [dense, _, _, own] = problems(&case, &shared.dictionary());
        for problem in [dense, own] {
            let check = GradientCheck::new().solver(Fista::new().stop(Stop::Count(40)));
            let pairs = problem.check_gradient(&check, &case.rows("measured"), &clean).unwrap();
            assert!(
                pairs.len() >= 4 && pairs.iter().all(|pair| pair.verdict != Verdict::Disagree),
                "{}: {pairs:#?}",
                case.name()
            );
        }
    }
}

#[test]
fn what_lies_in_a_gap_and_how_far_the_data_is_from_zero_play_no_part() {
    let known: Vec<f64> = (0..300).map(|at| f64::from(!(100..130).contains(&at))).collect();
    let noise = gaussian(Shape::series(300), 1, 0.3, 0).into_values();
    let solve = |filler: f64, offset: f64, scale: f64| {
        let value =
            |at: usize| if known[at] > 0.0 { scale * ((at as f64 / 40.0).sin() + noise[at]) + offset } else { filler };
        let y = Signals::series((0..300).map(value).collect()).unwrap();
        let problem = Problem::new(Prior::Tv.dictionary(y.shape()).unwrap().scaled(scale).unwrap())
            .measurement(Weighted::new(Identity, Signals::series(known.clone()).unwrap()).unwrap());
        let report = problem.solve(Denoiser::new(), &y).unwrap().summary();
        assert_eq!(report.status, Status::Converged);
        report.objective / scale / scale
    };
    for (filler, offset, scale) in [(1e90, 0.0, 1.0), (0.0, 1e4, 1.0), (0.0, 0.0, 1e-60), (0.0, 0.0, 1e60)] {
        assert_close(&[solve(filler, offset, scale)], &[solve(0.0, 0.0, 1.0)], 1e-6);
    }
}
