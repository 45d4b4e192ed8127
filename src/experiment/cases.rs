//! Small problems on which gradients are checked and timed, and the table in which the checks are reported.

use crate::data::{Generator, SignalKind, add_noise};
use crate::error::Result;
use crate::gradient::Comparison;
use crate::io::row;
use crate::linear::plus_scaled;
use crate::measurement::{Blur, Degradation, FourierMask, SensingMatrix};
use crate::operator::{Boundary, Dictionary, Prior};
use crate::penalty::Concave;
use crate::random::{Purpose, normal_matrix, normals, stream};
use crate::signals::{Matrix, Shape, Signals};

pub(crate) struct Case {
    pub name: String,
    pub dictionary: Dictionary,
    pub noisy: Signals,
    pub clean: Signals,
}

impl Case {
    /// A case on piecewise-constant signals, with noise of level 1.
    fn on_steps(name: String, dictionary: Dictionary, shape: Shape, count: usize, seed: u64) -> Result<Self> {
        let clean =
            Signals::new(shape, Generator::new(SignalKind::Steps, shape.size())?.generate(count, seed)?.into_values())?;
        Ok(Self { name, dictionary, noisy: add_noise(&clean, 1.0, seed)?, clean })
    }

    /// Adds a concave penalty. For filters, its weight function blurs and mixes their responses.
    fn with_concave_penalty(mut self) -> Self {
        let filters = self.dictionary.weights().ncols();
        let mut penalty = match self.dictionary.taps() {
            Some(taps) => {
                Concave::initial([0.5, 2.0], &vec![1.0; filters], 2, Shape { planes: 1, ..taps }.with_side(3))
            }
            None => Concave::initial([0.5, 2.0], &[1.0], 1, Shape::series(1)),
        };
        // Random shifts keep a response of zero off the kinks of the layers, where there would be no gradient.
        let shifts = normals(penalty.parameters.len(), &mut stream(0, Purpose::Dictionary, 2));
        penalty.parameters = plus_scaled(&penalty.parameters, 0.05, &shifts);
        self.dictionary.penalty = Some(penalty);
        Self { name: format!("{}, concave", self.name), ..self }
    }

    /// A dense dictionary near total variation, so that some dual variables reach their bounds and others do not.
    pub(super) fn dense(length: usize, atoms: usize, count: usize, seed: u64) -> Result<Self> {
        let shape = Shape::series(length);
        let random = &mut stream(seed, Purpose::Dictionary, 1);
        let tv = Prior::CircularTv.dictionary(shape)?.to_matrix(shape)?;
        let near = Matrix::from_fn(length, atoms, |sample, atom| 0.6 * tv[(sample, atom % length)]);
        let dictionary =
            Dictionary::dense(near + normal_matrix(length, atoms, random) * (0.4 / (length as f64).sqrt()))?;
        Self::on_steps(format!("dense {length} × {atoms}"), dictionary, shape, count, seed)
    }

    /// Random filters, the first of which is near a finite difference.
    pub(super) fn convolution(
        shape: Shape,
        taps: Shape,
        filters: usize,
        boundary: Boundary,
        count: usize,
        seed: u64,
    ) -> Result<Self> {
        let mut weights =
            normal_matrix(taps.size(), filters, &mut stream(seed, Purpose::Dictionary, 1)) * (0.3 / filters as f64);
        weights[0] += 0.5;
        weights[1] -= 0.5;
        let name = format!("convolution, {filters} × ({taps}), {boundary}");
        Self::on_steps(name, Dictionary::convolution(weights, taps, boundary)?, shape, count, seed)
    }

    /// The true graph of the signals, with its weights perturbed.
    fn graph(nodes: usize, count: usize, seed: u64) -> Result<Self> {
        let generator = Generator::new(SignalKind::Graph, nodes)?.graph_seed(seed);
        let clean = generator.generate(count, seed)?;
        let mut dictionary = generator.true_dictionary()?;
        let random = &mut stream(seed, Purpose::Dictionary, 1);
        dictionary.weights += normal_matrix(1, dictionary.weights.len(), random) * 0.1;
        Ok(Self { name: format!("graph of {nodes} nodes"), dictionary, noisy: add_noise(&clean, 1.0, seed)?, clean })
    }
}

/// Cases for every kind of operator, with ℓ1 and then with a concave penalty. The dense ones are undercomplete, square
/// and overcomplete, and most sizes are no multiple of a SIMD vector, so that the code for remainders is checked too.
pub(crate) fn built_in_cases(seed: u64) -> Result<Vec<Case>> {
    Ok(vec![
        Case::dense(8, 5, 3, seed)?,
        Case::dense(16, 16, 9, seed)?,
        Case::dense(7, 19, 2, seed)?,
        Case::dense(33, 29, 2, seed)?,
        Case::convolution(Shape::series(37), Shape::series(5), 1, Boundary::Open, 3, seed)?,
        Case::convolution(Shape::series(21), Shape::series(3), 2, Boundary::Wrap, 2, seed)?,
        Case::convolution(Shape::image(6, 7), Shape::image(3, 3), 2, Boundary::Mirror, 2, seed)?,
        Case::graph(12, 3, seed)?,
        Case::dense(8, 5, 3, seed)?.with_concave_penalty(),
        Case::convolution(Shape::series(17), Shape::series(3), 1, Boundary::Open, 2, seed)?.with_concave_penalty(),
        Case::convolution(Shape::image(4, 5), Shape::image(2, 2), 2, Boundary::Mirror, 1, seed)?.with_concave_penalty(),
        Case::graph(12, 3, seed)?.with_concave_penalty(),
    ])
}

/// Cases for every kind of forward operator. The `noisy` signals of such a case are its measurements.
pub(crate) fn measured_cases(seed: u64) -> Result<Vec<(Case, Degradation)>> {
    let random = &mut stream(seed, Purpose::Dictionary, 3);
    let series = Shape::series(12);
    let image = Shape::image(5, 6);
    let mask =
        |shape: Shape| Signals::trusted(shape, (0..shape.size()).map(|index| f64::from(index % 3 != 1)).collect());
    let blur = |rows: usize, taps: &[f64], boundary| {
        Blur::new(Matrix::from_row_slice(rows, taps.len() / rows, taps), boundary).map(Degradation::blur)
    };
    let on_series = || Case::dense(12, 11, 2, seed);
    let on_images = || Case::convolution(image, Shape::image(2, 2), 2, Boundary::Mirror, 1, seed);
    let cases = [
        (on_series()?, "a mask", Degradation::none().weights(mask(series))?),
        (on_series()?, "a mirrored blur", blur(1, &[0.1, 0.7, 0.2], Boundary::Mirror)?),
        (
            on_series()?,
            "a matrix",
            Degradation::matrix(SensingMatrix::new(normal_matrix(9, 12, random) / 3.0, series)?),
        ),
        (on_series()?.with_concave_penalty(), "a blur that wraps", blur(1, &[0.2, 0.8], Boundary::Wrap)?),
        (on_images()?, "an open blur", blur(2, &[0.1, 0.1, 0.1, 0.7], Boundary::Open)?),
        (on_images()?, "a Fourier mask", Degradation::fourier(FourierMask::new(&mask(image))?)),
    ];
    let measured = |(case, operator, degradation): (Case, &str, Degradation)| {
        let name = format!("{}, through {operator}", case.name);
        Ok((Case { name, noisy: degradation.measure(&case.noisy)?, ..case }, degradation))
    };
    cases.into_iter().map(measured).collect()
}

/// The columns of a table of gradient checks, after the first, which says what was checked.
pub(crate) const CHECK_COLUMNS: [&str; 9] = [
    "tested",
    "reference",
    "relative_error",
    "tolerance",
    "worst_row",
    "worst_column",
    "verdict",
    "explanation",
    "worst_in",
];

/// A row of a table of gradient checks: the `subject` of the check, and then the cells of [`CHECK_COLUMNS`].
pub(crate) fn check_row(subject: impl ToString, pair: &Comparison) -> Vec<String> {
    let Comparison { tested, reference, relative_error, tolerance, worst_entry, verdict, explanation, .. } = pair;
    row![
        subject,
        tested,
        reference,
        relative_error,
        tolerance,
        worst_entry.0 + 1,
        worst_entry.1 + 1,
        verdict,
        explanation,
        if pair.in_penalty { "penalty" } else { "dictionary" }
    ]
}
