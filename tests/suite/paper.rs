//! Algorithm 1 as `src/paper.rs` writes it, against the fast paths.

use cosparse::paper::{Hyperparameters, learn};
use cosparse::{Denoiser, Dictionary, Differentiator, ErrorKind, Fista, Mode, SignalKind, Stop};

use crate::common::{assert_close, pairs};

const SMALL: Hyperparameters =
    Hyperparameters { atoms: 4, inner_iterations: 1500, outer_iterations: 0, outer_step: 0.05, batch_size: 6, seed: 3 };

#[test]
fn each_step_is_a_projected_step_along_the_gradient_of_every_fast_mode() {
    let (noisy, clean) = pairs(SignalKind::Steps, 8, SMALL.batch_size, 1.0, 1);
    let after = |outer_iterations| learn(&noisy, &clean, Hyperparameters { outer_iterations, ..SMALL }).unwrap();
    for step in [0, 6] {
        let (before, next) = (after(step), after(step + 1));
        for mode in [Mode::Forward, Mode::Reverse] {
            // The solves converge, so their starting duals do not matter.
            let differentiator =
                Differentiator::new(mode).solver(Fista::new().stop(Stop::Count(SMALL.inner_iterations)));
            let gradient =
                differentiator.gradient(&Dictionary::dense(before.clone()).unwrap(), &noisy, &clean).unwrap();
            // The library's loss has a factor of ½, and the paper's has none.
            let mut expected = &before - 2.0 * SMALL.outer_step * gradient.weights;
            expected.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
            assert_close(next.as_slice(), expected.as_slice(), 1e-6);
        }
    }
}

#[test]
fn the_learned_dictionary_denoises_new_signals() {
    let (noisy, clean) = pairs(SignalKind::Steps, 8, 800, 3.0, 1);
    let hyperparameters =
        Hyperparameters { atoms: 8, inner_iterations: 30, outer_iterations: 100, batch_size: 8, ..SMALL };
    let dictionary = Dictionary::dense(learn(&noisy, &clean, hyperparameters).unwrap()).unwrap();
    let (noisy, clean) = pairs(SignalKind::Steps, 8, 500, 3.0, 2);
    let loss = Denoiser::new().denoise(&dictionary, &noisy).unwrap().denoised.loss(&clean).unwrap();
    assert!(loss < 0.75 * noisy.loss(&clean).unwrap(), "{loss}");
}

#[test]
fn a_step_that_diverges_is_an_error() {
    let (noisy, clean) = pairs(SignalKind::Steps, 8, 6, 1e3, 1);
    let reckless = Hyperparameters { outer_iterations: 2, outer_step: 1e99, ..SMALL };
    assert_eq!(learn(&noisy, &clean, reckless).unwrap_err().kind(), ErrorKind::Overflow);
}
