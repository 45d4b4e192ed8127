//! The signals of each step, as the learner sees them.

use super::draw::{Draw, Occasion};
use super::recipe::Stage;
use super::setup::Setup;
use crate::gradient::Mode;
use crate::random::{Purpose, Random, normals, stream, with_noise};
use crate::select::{Dataset, interpolated};
use crate::signals::{Shape, Signals, mean};

impl Setup<'_> {
    pub fn stage_at(&self, stage: usize, step: usize) -> Stage {
        let stage = self.stages[stage];
        // A stage at a noise level of its own keeps it.
        stage.at(step, self.settings.sigma_range.filter(|_| stage.sigma == self.split.sigma))
    }

    pub fn draw(&self, [stage, step, atoms]: Occasion) -> Draw {
        let (stage, random) =
            (self.stage_at(stage, step), |purpose: Purpose| stream(self.settings.seed, purpose, step));
        let (input, target, loss_weights) = self.pair(&stage, &mut random(Purpose::Batch));
        // The paper starts FISTA from random duals.
        let is_random = !self.is_fast() && !self.settings.mode.is_some_and(Mode::has_epsilon);
        let start = is_random.then(|| normals(stage.batch * atoms, &mut random(Purpose::Start)));
        Draw { input, target, loss_weights, start: start.map(|duals| Signals::trusted(Shape::series(atoms), duals)) }
    }

    /// A batch of inputs and targets, at the stage's noise level and in its units, and the targets' emphasis.
    fn pair(&self, stage: &Stage, random: &mut Random) -> (Signals, Signals, Option<Signals>) {
        let Dataset { noisy, clean, sigma, loss_weights } = self.split.batch(stage.batch, random);
        let (input, target) = match clean {
            Some(clean) if stage.sigma == sigma => (noisy, clean),
            Some(clean) => (noisy.zip_map(&clean, |y, w| w + (y - w) * (stage.sigma / sigma)), clean),
            None => {
                // The noise in y + an and in y − n/a is independent, so the second stands in for w.
                let a = ((stage.sigma / sigma).powi(2) - 1.0).sqrt();
                let input = with_noise(&noisy, sigma, random);
                let target = noisy.zip_map(&input, |y, input| 2.0 * y - input);
                (
                    interpolated(
                        with_noise(&input, sigma * (a * a - 1.0).max(0.0).sqrt(), random),
                        loss_weights.as_ref(),
                    ),
                    target,
                )
            }
        };
        let unit = self.unit(stage);
        let levels: Vec<f64> = input.iter().map(|signal| if self.levelled { -mean(signal) } else { 0.0 }).collect();
        let convert = |signals: Signals| signals.shifted(levels.iter().copied()).map(|value| value / unit);
        (convert(input), convert(target), loss_weights)
    }
}
