//! The measurement as a user gives it: a mask, a kernel, a Fourier mask or a matrix, with the checks for likely mistakes.

use super::{Diagnostic, Regulariser, Reporter, Strength};
use crate::error::{Error, Result, ensure};
use crate::measurement::{Blur, ForwardOperator, FourierMask, SensingMatrix};
use crate::observation::Observation;
use crate::operator::Boundary;
use crate::series::is_weight;
use crate::signals::{Matrix, Shape, Signals, ensure_usable, range};

/// A spectrum draws a warning if this fraction of its norm is neither a real image's nor noise.
const MAX_UNEXPLAINED_SPECTRUM: f64 = 0.02;
/// A model that was learned through random masks suits a mask whose hidden fraction is within this of theirs.
const MASK_FRACTION_TOLERANCE: f64 = 0.2;

#[derive(Clone)]
pub struct GivenMeasurement {
    pub(crate) operator: ForwardOperator,
    /// The mask, which is not zero where a value is known.
    pub(crate) mask: Option<Signals>,
    /// The weight of each pixel of an image.
    pub(crate) weight_map: Option<Signals>,
    /// Whether the user asked for a restoration, which fills every gap and works its own λ out.
    pub(crate) is_restoration: bool,
    /// The operator again, if it is one of these, for the checks that are particular to it.
    pub(crate) blur: Option<Blur>,
    fourier_mask: Option<FourierMask>,
}

impl Default for GivenMeasurement {
    /// The measurement of a denoising: each sample as it is.
    fn default() -> Self {
        Self { is_restoration: false, ..Self::through(ForwardOperator::identity()) }
    }
}

impl GivenMeasurement {
    /// A restoration through any operator.
    pub(crate) fn through(operator: ForwardOperator) -> Self {
        Self { operator, mask: None, weight_map: None, is_restoration: true, blur: None, fourier_mask: None }
    }

    pub fn set_mask(&mut self, mask: Signals, reporter: Reporter<'_>) -> Result<()> {
        let hidden = hidden_fraction(&mask);
        ensure!(hidden < 1.0, "the mask is all zeros; make it non-zero where a value is known");
        if hidden == 0.0 {
            reporter.report(Diagnostic::MaskHidesNothing);
        } else {
            reporter.report(Diagnostic::MaskHides { fraction: hidden });
            let [min, max] = range(mask.values().iter().copied().filter(|&known| known != 0.0));
            if min < max {
                reporter.report(Diagnostic::MaskHasManyLevels);
            }
        }
        (self.mask, self.is_restoration) = (Some(mask), true);
        Ok(())
    }

    pub fn set_weight_map(&mut self, weights: Signals) -> Result<()> {
        let width = weights.shape().width;
        if let Some(index) = weights.values().iter().position(|&weight| !is_weight(weight)) {
            let (row, column) = (index / width % weights.shape().height + 1, index % width + 1);
            let weight = weights.values()[index];
            return Err(Error::Invalid(format!(
                "the weight in row {row}, column {column} is {weight:?}; give 0, or a number between 1e-50 and 1e50"
            )));
        }
        ensure!(
            weights.values().iter().any(|&weight| weight > 0.0),
            "the weights are all zeros; make them positive where a value is known"
        );
        // A picture in black and white marks gaps, and says nothing of σ.
        let is_mask = weights.values().iter().all(|&weight| weight == 0.0 || weight == 255.0);
        self.weight_map = Some(if is_mask { weights.map(|weight| weight / 255.0) } else { weights });
        Ok(())
    }

    /// The weight of each of so many values, which are slices of this shape, if there is a map of them.
    pub(crate) fn weights_of(&self, shape: Shape, count: usize) -> Result<Option<Vec<f64>>> {
        let Some(map) = &self.weight_map else { return Ok(None) };
        ensure_covers("map of weights", map, shape, count)?;
        Ok(Some(map.values().iter().cycle().take(count).copied().collect()))
    }

    pub fn set_kernel(
        &mut self,
        kernel: Matrix,
        boundary: Option<Boundary>,
        is_image: bool,
        regulariser: &Regulariser,
        reporter: Reporter<'_>,
    ) -> Result<()> {
        let has_fixed_length = regulariser.signal_length().is_some();
        let blur = checked_blur(kernel, boundary, is_image, has_fixed_length, reporter)?;
        (self.operator, self.blur, self.is_restoration) = (ForwardOperator::new(blur.clone()), Some(blur), true);
        Ok(())
    }

    pub fn set_fourier_mask(&mut self, mask: &Signals) -> Result<()> {
        let mask = FourierMask::new(mask)?;
        *self = Self { fourier_mask: Some(mask.clone()), ..Self::through(ForwardOperator::new(mask)) };
        Ok(())
    }

    /// Sets a sensing matrix. Unless `sides` gives their height and width, the signals are series or square images.
    pub fn set_matrix(
        &mut self,
        matrix: Matrix,
        sides: Option<[usize; 2]>,
        is_image: bool,
        reporter: Reporter<'_>,
    ) -> Result<()> {
        let (columns, side) = (matrix.ncols(), matrix.ncols().isqrt());
        ensure!(
            sides.is_some() || !is_image || side * side == columns,
            "the matrix has {columns} columns, which make no square image; give {}",
            reporter.interface.option("shape")
        );
        let [height, width] = sides.unwrap_or(if is_image { [side, side] } else { [1, columns] });
        *self = Self::through(ForwardOperator::new(SensingMatrix::new(matrix, Shape::image(height, width))?));
        Ok(())
    }

    /// Makes NaN of the values that the mask hides. The values are slices of this shape, and the mask has one slice for
    /// all, or one for each.
    pub(crate) fn apply_mask(&self, shape: Shape, values: &mut [f64]) -> Result<()> {
        let Some(mask) = &self.mask else { return Ok(()) };
        ensure_covers("mask", mask, shape, values.len())?;
        ensure_usable("the mask's value", mask.values())?;
        for (value, _) in values.iter_mut().zip(mask.values().iter().cycle()).filter(|(_, known)| **known == 0.0) {
            *value = f64::NAN;
        }
        Ok(())
    }

    /// Reports a model that was learned for another measurement than this one.
    pub(crate) fn check_model(&self, regulariser: &Regulariser, given: Strength, reporter: Reporter<'_>) {
        let Some(model) = regulariser.restoration_model().filter(|_| given.lambda.is_none()) else { return };
        let Some(learned) = model.settings.measurement else { return };
        let hidden = self.mask.as_ref().map_or(0.0, hidden_fraction);
        let hides_as_much = (hidden - model.settings.mask_fraction.unwrap_or(0.0)).abs() < MASK_FRACTION_TOLERANCE;
        let flag = learned.kind.name();
        if !self.is_restoration && !given.chooses_lambda {
            reporter.report(Diagnostic::ModelIsForRestoring { flag });
        } else if self.is_restoration && !(learned.is_same_operator(self.operator.fingerprint()) && hides_as_much) {
            reporter.report(Diagnostic::ModelIsForAnotherMeasurement { flag });
        }
    }

    /// Reports measured values that are unlikely under this measurement and this box constraint.
    pub(crate) fn check_values(&self, observations: &[Observation], [low, high]: [f64; 2], reporter: Reporter<'_>) {
        if let Some(mask) = &self.fourier_mask {
            let unexplained =
                |one: &Observation| mask.conjugate_symmetry(one.values(), one.weights.as_deref()).unexplained;
            let fraction = observations.iter().take(16).map(unexplained).fold(0.0, f64::max);
            if fraction > MAX_UNEXPLAINED_SPECTRUM {
                reporter.report(Diagnostic::SpectrumIsNotReal { fraction });
            }
            if !mask.measures_mean() {
                reporter.report(Diagnostic::MeanIsNotMeasured);
            }
        }
        let known = || observations.iter().flat_map(Observation::known_values);
        let is_constant = || known().next().is_some_and(|first| known().all(|value| value == first));
        if self.mask.is_some() && is_constant() {
            reporter.report(Diagnostic::MaskMayBeInverted);
        }
        let has_range = low.is_finite() || high.is_finite();
        let is_mostly_outside = || 10 * known().filter(|value| (low..=high).contains(value)).count() < known().count();
        if has_range && observations[0].is_local() && is_mostly_outside() {
            reporter.report(Diagnostic::ValuesOutsideRange { values: range(known()) });
        }
    }
}

/// Fails unless a mask or a map has one slice for all of `count` values in slices of this shape, or one for each.
fn ensure_covers(name: &str, map: &Signals, shape: Shape, count: usize) -> Result<()> {
    let (map_slice, slice) = (map.shape().slice(), shape.slice());
    ensure!(map_slice == slice, "the {name} has {map_slice}, but the data {slice}; make them equal");
    let (map_slices, slices) = (map.slices().count(), count / slice.size());
    ensure!(
        [1, slices].contains(&map_slices),
        "the {name} has {map_slices} planes, but the data {slices}; give one, or one for each"
    );
    Ok(())
}

fn hidden_fraction(mask: &Signals) -> f64 {
    mask.values().iter().filter(|&&known| known == 0.0).count() as f64 / mask.values().len() as f64
}

/// The blur by a user's kernel, which for series may be one column.
///
/// A dictionary that `has_fixed_length` has no samples beyond the ends of a signal, so it cannot have an open boundary.
pub(crate) fn checked_blur(
    kernel: Matrix,
    boundary: Option<Boundary>,
    is_image: bool,
    has_fixed_length: bool,
    reporter: Reporter<'_>,
) -> Result<Blur> {
    ensure!(
        !has_fixed_length || boundary != Some(Boundary::Open),
        "a dense or graph dictionary has no samples beyond the ends; take the boundary mirror or wrap, or use filters"
    );
    if has_fixed_length && boundary.is_none() {
        reporter.report(Diagnostic::BoundaryIsMirrored);
    }
    let boundary = boundary.unwrap_or(if has_fixed_length { Boundary::Mirror } else { Boundary::Open });
    let blur = Blur::new(if !is_image && kernel.ncols() == 1 { kernel.transpose() } else { kernel }, boundary)?;

    let kernel = &blur.kernel;
    if kernel.sum().abs() <= 1e-9 * kernel.abs().sum() {
        reporter.report(Diagnostic::KernelSumsToZero);
    } else if (kernel.sum() - 1.0).abs() > 0.01 {
        reporter.report(Diagnostic::KernelIsNotNormalised { sum: kernel.sum() });
    }
    let centre = kernel[(kernel.nrows() / 2, kernel.ncols() / 2)];
    if kernel.len() > 4 && kernel[0] == kernel.amax() && kernel[0] > 2.0 * centre {
        reporter.report(Diagnostic::KernelPeaksInCorner);
    }
    Ok(blur)
}
