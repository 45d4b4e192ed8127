//! All that follows from the settings and the data, and stays fixed while training runs.

use super::recipe::{Circumstances, Stage, stages};
use super::statistics::{Moments, closest_pairs};
use super::{Constraint, Ingredient, Recipe, Settings};
use crate::data::{Split, TrainingData};
use crate::error::{Result, ensure};
use crate::operator::{Boundary, Dictionary, OperatorKind, multiply};
use crate::random::{Purpose, Random, normal_matrix, stream, with_noise};
use crate::signals::{Matrix, Shape, Signals, mean};
use crate::tune::{Sample, patches};

/// The longest signals for which a dense dictionary is the default, and for which it is possible.
const DENSE_BY_DEFAULT: usize = 512;
const LONGEST_DENSE: usize = 2048;
const MOST_NODES: usize = 8192;
/// The most duals in one batch.
const MOST_DUALS: usize = 1 << 27;
/// Each node's candidate neighbours. That makes about eight edges a node.
const CANDIDATES: usize = 14;

pub(super) struct Setup<'a> {
    pub settings: Settings,
    pub data: &'a TrainingData,
    pub split: Split<'a>,
    pub monitoring: Sample,
    pub stages: Vec<Stage>,
    pub constraint: Constraint,
    /// Whether each signal's level is taken out before training sees it.
    levelled: bool,
    /// One for each stage.
    pub whitenings: Vec<Option<Matrix>>,
    pub start: Dictionary,
}

impl<'a> Setup<'a> {
    pub fn new(settings: &Settings, data: &'a TrainingData) -> Result<Self> {
        settings.validate()?;
        let (shape, fast) = (data.smallest_shape(), settings.recipe == Recipe::Fast);
        let short = data.is_table() && !shape.is_image() && shape.size() <= DENSE_BY_DEFAULT;
        let operator = settings.operator.unwrap_or(if short && settings.taps.is_none() {
            OperatorKind::Dense
        } else {
            OperatorKind::Convolution
        });
        let (window, taps) = shapes(settings, data, operator)?;
        let split = Split::new(data, window, settings.seed)?;

        let sample = split.tuning(((1 << 19) / window.size()).clamp(4 * taps.size().min(1024), 8192));
        let (examples, noise) = sample.clean.as_ref().map_or((&sample.noisy, data.sigma), |clean| (clean, 0.0));
        let moments = (fast && operator != OperatorKind::Graph)
            .then(|| Moments::new(patches(examples, taps, 1 << 16), noise * noise));
        let free_level = settings.uses(Ingredient::Levelling)
            && moments.as_ref().is_some_and(|moments| moments.level_is_free(data.sigma));
        let centre = operator != OperatorKind::Graph && (!fast || free_level);
        let constraint = settings.constraint.unwrap_or(if centre { Constraint::Centred } else { Constraint::None });
        let centred = constraint == Constraint::Centred;

        // Without clean signals, training adds as much noise again: see `pair`.
        let sigma = if data.has_clean() { data.sigma } else { data.sigma * 2f64.sqrt() };
        let typical_deviation = moments.as_ref().map_or(0.0, Moments::typical_deviation);
        let stages = stages(
            settings,
            &Circumstances {
                operator,
                is_image: shape.is_image(),
                has_clean: data.has_clean(),
                sigma,
                typical_deviation,
            },
        );
        // A whitened step, once projected onto a set that ties directions, need not go downhill.
        let whitens =
            |stage: &Stage| settings.uses(Ingredient::Whitening) && (stage.prunes || !constraint.ties_directions());
        let whitening = |stage: &Stage| {
            moments.as_ref().filter(|_| whitens(stage)).map(|moments| moments.whitening(stage.sigma, centred))
        };
        let whitenings: Vec<_> = stages.iter().map(whitening).collect();

        let random = &mut stream(settings.seed, Purpose::Dictionary, 0);
        let mut start = match operator {
            OperatorKind::Graph => candidate_edges(settings, examples)?,
            OperatorKind::Dense => Dictionary::dense(random_atoms(
                window.size(),
                dense_atoms(settings, window.size()),
                &whitenings[0],
                random,
            ))?,
            OperatorKind::Convolution => {
                let boundary =
                    settings.boundary.unwrap_or(if shape.is_image() { Boundary::Mirror } else { Boundary::Open });
                let count = settings.atoms.unwrap_or(if shape.is_image() { (taps.size() - 1).min(32) } else { 4 });
                let filters = if fast {
                    cosine_filters(taps, count, random)
                } else {
                    random_atoms(taps.size(), count, &None, random)
                };
                Dictionary::convolution(filters, taps, boundary)?
            }
        };
        if centred {
            constraint.project(&mut start.weights);
        }
        let duals = start.place(window)?.atoms().saturating_mul(stages[0].batch);
        ensure!(
            duals <= MOST_DUALS,
            "a batch would have {duals} atoms, over the limit of {MOST_DUALS}; use a smaller batch or window"
        );
        let monitoring = split.monitoring(Self::scoring_count(window));
        let levelled = fast && (centred || operator == OperatorKind::Graph);
        Ok(Self {
            settings: settings.clone(),
            data,
            split,
            monitoring,
            stages,
            constraint,
            levelled,
            whitenings,
            start,
        })
    }

    /// Enough windows for a steady loss, and no more.
    pub fn scoring_count(window: Shape) -> usize {
        if window.is_image() { 64 } else { ((1 << 16) / window.size()).clamp(64, 1024) }
    }

    pub fn is_fast(&self) -> bool {
        self.settings.recipe == Recipe::Fast
    }

    /// What training divides a stage's signals by. The fast recipe works in units of the noise, so
    /// it ignores the data's own, and the weights carry over from one noise level to the next.
    pub fn unit(&self, stage: &Stage) -> f64 {
        if self.is_fast() { stage.sigma } else { self.settings.paper_unit.unwrap_or(1.0) }
    }

    /// The dictionary for the data's own units and noise.
    pub fn in_data_units(&self, working: &Dictionary) -> Dictionary {
        let stage = &self.stages[0];
        working.with_weights(&working.weights * (self.unit(stage) * (self.data.sigma / stage.sigma)))
    }

    /// A batch of inputs and targets, at the stage's noise level and in its units.
    pub fn pair(&self, stage: &Stage, random: &mut Random) -> (Signals, Signals) {
        let Sample { noisy, clean, sigma } = self.split.batch(stage.batch, random);
        let (input, target) = match clean {
            Some(clean) if stage.sigma == sigma => (noisy, clean),
            Some(clean) => (noisy.zip_map(&clean, |y, w| w + (y - w) * (stage.sigma / sigma)), clean),
            None => {
                // The noise in y + an and in y − n/a is independent, so the second stands in for w.
                let a = ((stage.sigma / sigma).powi(2) - 1.0).sqrt();
                let input = with_noise(&noisy, sigma, random);
                let target = noisy.zip_map(&input, |y, input| 2.0 * y - input);
                (with_noise(&input, sigma * (a * a - 1.0).max(0.0).sqrt(), random), target)
            }
        };
        let unit = self.unit(stage);
        let levels: Vec<f64> = input.iter().map(|signal| if self.levelled { -mean(signal) } else { 0.0 }).collect();
        let convert = |signals: Signals| signals.shifted(levels.iter().copied()).map(|value| value / unit);
        (convert(input), convert(target))
    }
}

/// The shape of a training window, and of one column of weights.
fn shapes(settings: &Settings, data: &TrainingData, operator: OperatorKind) -> Result<(Shape, Shape)> {
    let (whole, largest) = (data.smallest_shape(), Split::largest_window(data));
    let square = |side: usize| if whole.is_image() { Shape::image(side, side) } else { Shape::series(side) };
    if operator == OperatorKind::Convolution {
        let taps = square(settings.taps.unwrap_or(9));
        let side = settings.window.unwrap_or(if whole.is_image() { 60 } else { 288 + taps.width - 1 });
        // A window of a circular signal is not circular.
        let wraps = settings.boundary == Some(Boundary::Wrap);
        let window = if wraps { whole } else { largest.within(square(side)) };
        ensure!(
            window.height >= taps.height && window.width >= taps.width,
            "training windows of {window} are too small for filters of {taps}; give more or longer signals, or fewer taps"
        );
        return Ok((window, taps));
    }
    ensure!(
        settings.taps.is_none() && settings.boundary.is_none(),
        "taps and boundaries belong to a convolution; leave them out for a {operator} operator"
    );
    ensure!(!whole.is_image(), "a {operator} operator is not for images; use a convolution");
    if operator == OperatorKind::Graph {
        ensure!(
            settings.constraint.is_none_or(|constraint| constraint == Constraint::None),
            "a graph takes no constraint; leave it out"
        );
        ensure!(
            data.is_table() && settings.window.is_none(),
            "a graph needs at least 10 whole signals, with one value a node"
        );
        ensure!(
            (2..=MOST_NODES).contains(&whole.size()),
            "a graph has 2 to {MOST_NODES} nodes, not {}; check the file's rows",
            whole.size()
        );
        return Ok((whole, Shape::series(1)));
    }
    let window = square(settings.window.unwrap_or(if data.is_table() { whole.width } else { 64 }));
    ensure!(
        (2..=LONGEST_DENSE).contains(&window.size()),
        "a dense dictionary takes 2 to {LONGEST_DENSE} samples, not {}; use a convolution, or a shorter window",
        window.size()
    );
    Ok((window, window))
}

fn dense_atoms(settings: &Settings, length: usize) -> usize {
    let wanted = settings.atoms.unwrap_or(length);
    if settings.recipe == Recipe::Fast && settings.uses(Ingredient::OverComplete) {
        wanted.max(2 * length)
    } else {
        wanted
    }
}

fn random_atoms(length: usize, count: usize, whitening: &Option<Matrix>, random: &mut Random) -> Matrix {
    let atoms = normal_matrix(length, count, random) * 0.01;
    whitening.as_ref().map_or(atoms.clone(), |whitening| multiply(whitening, &atoms))
}

/// The discrete cosine basis without its constant, spread over the frequencies, and slightly shaken
/// so that no symmetry or repeat holds the filters back.
fn cosine_filters(taps: Shape, count: usize, random: &mut Random) -> Matrix {
    let wave = |frequency: usize, at: usize, size: usize| {
        (std::f64::consts::PI * frequency as f64 * (at as f64 + 0.5) / size as f64).cos()
    };
    let basis = Matrix::from_fn(taps.size(), count, |tap, filter| {
        let frequency = taps.size() - 1 - filter * (taps.size() - 1) / count;
        wave(frequency / taps.width, tap / taps.width, taps.height)
            * wave(frequency % taps.width, tap % taps.width, taps.width)
    });
    let shaken = crate::data::unit_atoms(&basis)
        + normal_matrix(taps.size(), count, random) * (0.1 / (taps.size() as f64).sqrt());
    shaken * (2.0 / count as f64)
}

fn candidate_edges(settings: &Settings, examples: &Signals) -> Result<Dictionary> {
    let wanted = settings.atoms.unwrap_or(0);
    let edges = closest_pairs(examples, CANDIDATES.max((4 * wanted).div_ceil(examples.length())));
    ensure!(wanted <= edges.len(), "{} nodes have at most {} edges; ask for fewer", examples.length(), edges.len());
    Dictionary::graph(examples.length(), edges.clone(), &vec![0.05; edges.len()])
}
