//! The measurement as a user gives it: a mask, a kernel, a Fourier mask or a matrix, with the checks for likely mistakes.

use super::{Diagnostic, Regulariser, Reporter, Strength};
use crate::error::{Result, ensure};
use crate::measurement::{Blur, ForwardOperator, FourierMask, SensingMatrix};
use crate::observation::Observation;
use crate::operator::Boundary;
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
        Self { operator, mask: None, is_restoration: true, blur: None, fourier_mask: None }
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

    pub fn set_kernel(
        &mut self,
        kernel: Matrix,
        boundary: Option<Boundary>,
        is_image: bool,
        regulariser: Option<&Regulariser>,
        reporter: Reporter<'_>,
    ) -> Result<()> {
        let has_fixed_length = regulariser.and_then(Regulariser::signal_length).is_some();
        let blur = checked_blur(kernel, boundary, is_image, has_fixed_length, reporter)?;
        *self = Self { mask: self.mask.take(), blur: Some(blur.clone()), ..Self::through(ForwardOperator::new(blur)) };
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
        let (mask_slice, slice) = (mask.shape().slice(), shape.slice());
        ensure!(mask_slice == slice, "the mask has {mask_slice}, but the data {slice}; make them equal");
        let (mask_slices, slices) = (mask.slices().count(), values.len() / slice.size());
        ensure!(
            [1, slices].contains(&mask_slices),
            "the mask has {mask_slices} planes, but the data {slices}; give one, or one for each"
        );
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
