//! Small problems on which gradients are compared.

use crate::data::{Generator, SignalKind, add_noise};
use crate::error::Result;
use crate::gradient::Comparison;
use crate::io::row;
use crate::linear::moved;
use crate::measurement::{Blur, FourierMask, SensingMatrix};
use crate::operator::{Boundary, Dictionary, Prior};
use crate::penalty::Concave;
use crate::random::{Purpose, normal_matrix, normals, stream};
use crate::restore::Degradation;
use crate::signals::{Matrix, Shape, Signals};

pub(crate) struct Case {
    pub name: String,
    pub dictionary: Dictionary,
    pub noisy: Signals,
    pub clean: Signals,
}

impl Case {
    fn on_steps(name: String, dictionary: Dictionary, shape: Shape, count: usize, seed: u64) -> Result<Self> {
        let clean =
            Signals::new(shape, Generator::new(SignalKind::Steps, shape.size())?.generate(count, seed)?.into_values())?;
        Ok(Self { name, dictionary, noisy: add_noise(&clean, 1.0, seed)?, clean })
    }

    /// With a concave penalty: for filters, one that blurs and mixes their responses.
    fn in_rounds(mut self) -> Self {
        let filters = self.dictionary.weights().ncols();
        let mut penalty = match self.dictionary.taps() {
            Some(taps) => Concave::start([0.5, 2.0], &vec![1.0; filters], 2, Shape { planes: 1, ..taps }.with_side(3)),
            None => Concave::start([0.5, 2.0], &[1.0], 1, Shape::series(1)),
        };
        // So that no response of zero sits on a layer's kink.
        let shifts = normals(penalty.parameters.len(), &mut stream(0, Purpose::Dictionary, 2));
        penalty.parameters = moved(&penalty.parameters, 0.05, &shifts);
        self.dictionary.penalty = Some(penalty);
        Self { name: format!("{}, concave", self.name), ..self }
    }

    /// Near total variation, so that some duals reach their bounds and others do not.
    pub(super) fn dense(length: usize, atoms: usize, count: usize, seed: u64) -> Result<Self> {
        let (shape, random) = (Shape::series(length), &mut stream(seed, Purpose::Dictionary, 1));
        let tv = Prior::CircularTv.dictionary(shape)?.to_matrix(shape)?;
        let near = Matrix::from_fn(length, atoms, |sample, atom| 0.6 * tv[(sample, atom % length)]);
        let dictionary =
            Dictionary::dense(near + normal_matrix(length, atoms, random) * (0.4 / (length as f64).sqrt()))?;
        Self::on_steps(format!("dense {length} × {atoms}"), dictionary, shape, count, seed)
    }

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
}

/// Every operator, in sizes that fill no vector, under- and over-complete; and then with a concave penalty.
pub(crate) fn built_in_cases(seed: u64) -> Result<Vec<Case>> {
    let graph = Generator::new(SignalKind::Graph, 12)?.graph_seed(seed);
    let (clean, mut dictionary) = (graph.generate(3, seed)?, graph.true_dictionary()?);
    dictionary.weights += normal_matrix(1, dictionary.weights.len(), &mut stream(seed, Purpose::Dictionary, 1)) * 0.1;
    let graph = || {
        Ok(Case {
            name: "graph of 12 nodes".into(),
            dictionary: dictionary.clone(),
            noisy: add_noise(&clean, 1.0, seed)?,
            clean: clean.clone(),
        })
    };
    Ok(vec![
        Case::dense(8, 5, 3, seed)?,
        Case::dense(16, 16, 9, seed)?,
        Case::dense(7, 19, 2, seed)?,
        Case::dense(33, 29, 2, seed)?,
        Case::convolution(Shape::series(37), Shape::series(5), 1, Boundary::Open, 3, seed)?,
        Case::convolution(Shape::series(21), Shape::series(3), 2, Boundary::Wrap, 2, seed)?,
        Case::convolution(Shape::image(6, 7), Shape::image(3, 3), 2, Boundary::Mirror, 2, seed)?,
        graph()?,
        Case::dense(8, 5, 3, seed)?.in_rounds(),
        Case::convolution(Shape::series(17), Shape::series(3), 1, Boundary::Open, 2, seed)?.in_rounds(),
        Case::convolution(Shape::image(4, 5), Shape::image(2, 2), 2, Boundary::Mirror, 1, seed)?.in_rounds(),
        graph()?.in_rounds(),
    ])
}

/// Through each kind of measurement. A case's noisy signals are then its measurements.
pub(crate) fn measured_cases(seed: u64) -> Result<Vec<(Case, Degradation)>> {
    let (random, series, image) = (&mut stream(seed, Purpose::Dictionary, 3), Shape::series(12), Shape::image(5, 6));
    let pattern = |shape: Shape| Signals::trusted(shape, (0..shape.size()).map(|at| f64::from(at % 3 != 1)).collect());
    let blur = |rows: usize, taps: &[f64], boundary| {
        Blur::new(Matrix::from_row_slice(rows, taps.len() / rows, taps), boundary).map(Degradation::blur)
    };
    let on_series = || Case::dense(12, 11, 2, seed);
    let on_images = || Case::convolution(image, Shape::image(2, 2), 2, Boundary::Mirror, 1, seed);
    let cases = [
        (on_series()?, "a mask", Degradation::none().weights(pattern(series))?),
        (on_series()?, "a mirrored blur", blur(1, &[0.1, 0.7, 0.2], Boundary::Mirror)?),
        (
            on_series()?,
            "a matrix",
            Degradation::matrix(SensingMatrix::new(normal_matrix(9, 12, random) / 3.0, series)?),
        ),
        (on_series()?.in_rounds(), "a blur that wraps", blur(1, &[0.2, 0.8], Boundary::Wrap)?),
        (on_images()?, "an open blur", blur(2, &[0.1, 0.1, 0.1, 0.7], Boundary::Open)?),
        (on_images()?, "a Fourier mask", Degradation::fourier(FourierMask::new(&pattern(image))?)),
    ];
    let measured = |(case, how, degradation): (Case, &str, Degradation)| {
        Ok((
            Case { name: format!("{}, through {how}", case.name), noisy: degradation.measure(&case.noisy)?, ..case },
            degradation,
        ))
    };
    cases.into_iter().map(measured).collect()
}

/// After the one that says what was checked.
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

pub(crate) fn check_row(what: impl ToString, pair: &Comparison) -> Vec<String> {
    let Comparison { tested, reference, relative_error, tolerance, worst_entry, verdict, explanation, .. } = pair;
    row![
        what,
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
