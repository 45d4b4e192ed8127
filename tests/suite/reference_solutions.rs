//! Answers from JAX and CVXPY, made by `oracle.py`, `methods.py` and `differentiation.py` in `tests/reference`.

use cosparse::{Dictionary, Differentiator, Direction, Engine, Fista, Mode, Precision, Signals, Stop};
use serde_json::Value;

use crate::common::{assert_close, matrix_of};

pub struct Case(pub Value);

impl Case {
    pub fn all(kind: &str) -> Vec<Case> {
        let files = [
            include_str!("../reference/cases.json"),
            include_str!("../reference/methods.json"),
            include_str!("../reference/differentiation.json"),
        ];
        let cases = files.into_iter().flat_map(|file| serde_json::from_str::<Vec<Value>>(file).unwrap());
        let cases: Vec<Case> = cases.filter(|case| case["kind"] == kind).map(Case).collect();
        assert!(cases.len() >= 2);
        cases
    }

    pub fn rows(&self, key: &str) -> Signals {
        Signals::from_rows(&serde_json::from_value::<Vec<Vec<f64>>>(self.0[key].clone()).unwrap()).unwrap()
    }

    pub fn number(&self, key: &str) -> f64 {
        self.0[key].as_f64().unwrap()
    }

    pub fn dictionary(&self) -> Dictionary {
        Dictionary::dense(matrix_of(&self.rows("dictionary"))).unwrap()
    }

    pub fn solver(&self) -> Fista {
        Fista::new()
            .stop(Stop::Count(self.number("iterations") as usize))
            .step(self.number("step"))
            .start(self.rows("start"))
            .momentum(self.0["momentum"].as_bool().unwrap_or(true))
    }

    /// The derivative of the estimates along the case's direction, and the Hessian times it.
    #[track_caller]
    fn holds_along_direction(&self, differentiator: Differentiator) {
        let (dictionary, noisy) = (self.dictionary(), self.rows("noisy"));
        let direction = Direction::new().weights(matrix_of(&self.rows("direction")));
        let found = differentiator.directional_derivative(&dictionary, &noisy, &direction).unwrap();
        assert_close(found.derivative.values(), self.rows("derivative").values(), 1e-10);
        let found = differentiator.hessian_vector_product(&dictionary, &noisy, &self.rows("clean"), &direction);
        assert_close(found.unwrap().weights.as_slice(), matrix_of(&self.rows("product")).as_slice(), 1e-9);
    }

    #[track_caller]
    fn holds(&self, differentiator: Differentiator, tolerance: f64) {
        let found = differentiator.gradient(&self.dictionary(), &self.rows("noisy"), &self.rows("clean")).unwrap();
        assert_close(&[found.loss], &[self.number("loss")], tolerance);
        assert_close(found.solution.denoised.values(), self.rows("denoised").values(), tolerance);
        assert_close(found.weights.as_slice(), matrix_of(&self.rows("gradient")).as_slice(), tolerance);
    }
}

#[test]
fn unrolled_gradients_hold_in_both_modes_and_engines() {
    for case in Case::all("unrolled") {
        for mode in [Mode::Forward, Mode::Reverse] {
            for &engine in Engine::ALL {
                case.holds(Differentiator::new(mode).solver(case.solver().engine(engine)), 1e-10);
            }
            case.holds(Differentiator::new(mode).solver(case.solver().precision(Precision::F32)), 2e-3);
        }
    }
}

#[test]
fn finite_differences_hold() {
    for case in Case::all("unrolled") {
        case.holds(Differentiator::new(Mode::FiniteDifference).solver(case.solver()), 1e-5);
    }
}

#[test]
fn the_default_step_is_the_papers() {
    for case in Case::all("unrolled") {
        let step = Fista::new().step_for(&case.dictionary(), &case.rows("noisy")).unwrap();
        assert_close(&[step], &[case.number("step")], 1e-12);
    }
}

#[test]
fn exact_gradients_hold_implicitly_and_in_the_limit_of_unrolling() {
    for case in Case::all("exact") {
        case.holds(Differentiator::new(Mode::Implicit), 1e-5);
        case.holds(Differentiator::new(Mode::Reverse).solver(Fista::new().stop(Stop::Count(20_000))), 1e-5);
    }
}

#[test]
fn smoothed_gradients_hold() {
    for case in Case::all("smoothed") {
        case.holds(Differentiator::new(Mode::Smoothed).epsilon(case.number("epsilon")), 1e-6);
    }
}

#[test]
fn relaxed_gradients_hold() {
    for case in Case::all("relaxed") {
        case.holds(Differentiator::new(Mode::Relaxed).epsilon(case.number("epsilon")), 1e-5);
    }
}

#[test]
fn truncated_gradients_and_ista_hold_in_every_unrolled_mode() {
    for case in Case::all("truncated") {
        let by = |mode, solver| Differentiator::new(mode).solver(solver).truncate(case.number("truncate") as usize);
        for &engine in Engine::ALL {
            let solver = case.solver().engine(engine);
            case.holds(by(Mode::Forward, solver.clone()), 1e-10);
            case.holds(by(Mode::Reverse, solver.clone()), 1e-10);
            case.holds(by(Mode::Reverse, solver.clone()).tape_budget(0), 1e-10);
            case.holds_along_direction(by(Mode::Reverse, solver));
        }
        case.holds(by(Mode::FiniteDifference, case.solver()), 1e-5);
        if case.number("truncate") == case.number("iterations") {
            case.holds(Differentiator::new(Mode::Forward).solver(case.solver()), 1e-10);
        }
    }
}

#[test]
fn piggyback_gradients_hold() {
    for case in Case::all("piggyback") {
        for &engine in Engine::ALL {
            case.holds(Differentiator::new(Mode::Piggyback).solver(case.solver().engine(engine)), 1e-10);
        }
    }
}

#[test]
fn the_default_derivatives_are_those_of_the_closed_form() {
    for case in Case::all("closed-form") {
        case.holds(Differentiator::default(), 1e-12);
        case.holds_along_direction(Differentiator::default());
        case.holds(Differentiator::default().tolerance(1e-14), 1e-6);
    }
}
