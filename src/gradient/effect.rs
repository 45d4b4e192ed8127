//! Whether a user's parts depend on the numbers that they are differentiated in.

use crate::error::{Error, Result, ensure};
use crate::problem::Problem;
use crate::random::{Purpose, normals, stream};
use crate::signals::{Signals, largest_magnitude};

impl Problem {
    /// Fails if a part ignores a number that is passed in, as it does by reading its own field instead. Every
    /// mode would then agree on a gradient of zero.
    pub(crate) fn ensure_heeds_unknowns(&self, measured: &Signals) -> Result<()> {
        const MOST_TRIED: usize = 64;
        let shape = self.bind(measured)?.forward.shape;
        let random = &mut stream(0, Purpose::Probe, 0);
        // Away from the start, where one weight of zero may hide the others.
        let mut shaken = self.clone();
        for (value, noise) in shaken.unknowns_mut().zip(normals(self.unknown_count(), random)) {
            *value += 0.01 * noise.abs() * if *value == 0.0 { 1.0 } else { *value };
        }
        shaken.constrain();
        let elsewhere = |error| {
            Error::Invalid(format!("1% away from the start, {error}. Use the numbers passed in, and `constrain` them"))
        };
        let atoms = shaken.bind(measured).map_err(elsewhere)?.operator.atoms();

        let (signal, weights) = (normals(shape.size(), random), self.weights().len());
        let outputs = |problem: &Problem, unknown: usize| {
            if unknown < weights {
                problem.analysis.responses(shape, atoms, &signal)
            } else {
                shaken.penalty.sampled_values(problem.parameters(), atoms)
            }
        };
        let least_change = 1e-6 * largest_magnitude(&self.unknowns().concat()).max(1.0);
        let own_weights =
            (0..weights).filter(|_| self.dictionary().is_none()).map(|index| (index, "operator's weight", index));
        let parameters = (0..self.parameters().len())
            .filter(|_| self.penalty.weight_function.is_none())
            .map(|index| (weights + index, "penalty's parameter", index));
        for (unknown, name, index) in own_weights.take(MOST_TRIED).chain(parameters.take(MOST_TRIED)) {
            let mut moved = shaken.clone();
            moved.unknowns_mut().skip(unknown).take(1).for_each(|value| *value += 0.1 * value.abs().max(least_change));
            ensure!(
                outputs(&moved, unknown) != outputs(&shaken, unknown),
                "the {name} {} has no effect; use the numbers that are passed in and not your struct's fields, or leave it out",
                index + 1
            );
        }
        Ok(())
    }
}
