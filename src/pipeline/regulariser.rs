//! What to regularise with: a built-in prior, a learned model, or a dictionary.

use std::borrow::Cow;
use std::path::Path;

use super::Strength;
use crate::error::{Result, ensure};
use crate::io::{ReadOptions, has_data_extension, read_dictionary};
use crate::learn::Model;
use crate::operator::{Dictionary, OperatorKind, Prior};
use crate::penalty::PenaltyKind;
use crate::problem::AnalysisPrior;
use crate::signals::Shape;

/// What to regularise with. Its methods do for programs what `cosparse denoise` and `cosparse restore` do.
///
/// ```
/// use cosparse::{Denoiser, Prior, Regulariser, Signals, Strength};
///
/// let noisy = Signals::series(vec![0.1, -0.2, 0.0, 0.1, 5.1, 4.8, 5.0, 5.2])?;
/// let (solution, used) = Regulariser::Prior(Prior::Tv).denoise(Denoiser::new(), &noisy, Strength::new())?;
/// assert!(used.lambda > Some(0.0) && solution.denoised.values()[7] > 4.5);
/// # Ok::<(), cosparse::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant)]
pub enum Regulariser {
    /// A built-in prior. Unless they are given, σ is estimated and λ is chosen by SURE.
    Prior(Prior),
    /// A learned model, which is rescaled to the σ that is given. On images, σ is otherwise estimated. A model without a
    /// σ of its own is taken as a dictionary.
    Model(Model),
    /// A dictionary, which is taken as it is, unless λ is given or [automatic](Strength::automatic_lambda).
    Dictionary(Dictionary),
    /// The built-in prior or model that suits the signals. A series gets the prior and the penalty with the least estimated
    /// risk. An image gets the model for its kind of noise, or total variation if it is a drawing or very thin.
    Automatic,
}

/// What [`Regulariser::Automatic`] may turn out to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BuiltIn {
    Prior(Prior),
    /// The built-in model of this name.
    Model(&'static str),
}

impl BuiltIn {
    /// The choice for signals of this shape before anything is known of them. It takes colour images plane by plane.
    pub(crate) fn provisional(shape: Shape, penalty: Option<PenaltyKind>) -> Self {
        match penalty {
            _ if !shape.is_image() => Self::Prior(Prior::Tv),
            Some(PenaltyKind::L1) => Self::Model("images"),
            _ => Self::Model("grey"),
        }
    }

    pub(crate) fn regulariser(self) -> Regulariser {
        match self {
            Self::Prior(prior) => Regulariser::Prior(prior),
            Self::Model(name) => Regulariser::Model(Model::built_in(name).expect("only built-in names are chosen")),
        }
    }
}

impl Regulariser {
    pub(crate) fn is_automatic(&self) -> bool {
        matches!(self, Self::Automatic)
    }

    /// The regulariser that was chosen, or else this one.
    pub(super) fn resolved(&self, chosen: Option<BuiltIn>) -> Cow<'_, Self> {
        chosen.map_or(Cow::Borrowed(self), |chosen| Cow::Owned(chosen.regulariser()))
    }

    /// Reads what a user gave as a model: a model file, the name of a built-in one, or a dictionary matrix in a table or an array.
    pub(crate) fn read(path: &Path, options: &ReadOptions, note: &dyn Fn(String)) -> Result<Self> {
        match Model::named(path) {
            Err(_) if has_data_extension(path) => read_dictionary(path, options, note).map(Self::Dictionary),
            model => model.map(Self::Model),
        }
    }

    pub(crate) fn prior(&self) -> Option<Prior> {
        if let Self::Prior(prior) = *self { Some(prior) } else { None }
    }

    /// The model, if it can be rescaled to the noise. One without a σ counts as a dictionary.
    pub(crate) fn model(&self) -> Option<&Model> {
        if let Self::Model(model) = self { Some(model).filter(|model| model.has_sigma()) } else { None }
    }

    /// The model, if it was learned through a measurement and not by denoising.
    pub(crate) fn restoration_model(&self) -> Option<&Model> {
        self.model().filter(|model| model.settings.measurement.is_some())
    }

    /// The dictionary of a model or of the user. A built-in prior's depends on the signals.
    pub(crate) fn dictionary(&self) -> Option<&Dictionary> {
        match self {
            Self::Prior(_) | Self::Automatic => None,
            Self::Model(model) => Some(model.dictionary()),
            Self::Dictionary(dictionary) => Some(dictionary),
        }
    }

    /// The one length of signals that a dense or graph dictionary is for.
    pub(crate) fn signal_length(&self) -> Option<usize> {
        self.dictionary()?.length()
    }

    pub(crate) fn edges(&self) -> Option<&[[usize; 2]]> {
        self.dictionary()?.edges()
    }

    pub(crate) fn is_for_images(&self) -> bool {
        self.dictionary().and_then(Dictionary::taps).is_some_and(Shape::is_image)
    }

    pub(crate) fn is_for_colour(&self) -> bool {
        self.dictionary().is_some_and(Dictionary::is_for_colour)
    }

    /// Whether the samples of such a signal are known to be neighbours in their order. The nodes of a graph are not, and a dense
    /// dictionary that takes signals whole may be for pixels, or for measurements of different things.
    pub(crate) fn has_neighbours_in(&self, shape: Shape) -> bool {
        self.signal_length().is_none_or(|length| length < shape.size())
    }

    /// Whether a concave penalty was learned with the dictionary.
    pub(crate) fn has_learned_penalty(&self) -> bool {
        self.dictionary().is_some_and(|dictionary| dictionary.penalty().is_some())
    }

    /// Whether this strength puts a concave penalty in place of the regulariser's ℓ1.
    pub(crate) fn adds_concave_penalty(&self, strength: Strength) -> bool {
        strength.penalty == Some(PenaltyKind::Concave) && !self.has_learned_penalty()
    }

    pub(crate) fn is_concave(&self, strength: Strength) -> bool {
        self.has_learned_penalty() || self.adds_concave_penalty(strength)
    }

    /// Whether λ is chosen from the data in denoising at this strength.
    pub(crate) fn chooses_lambda(&self, strength: Strength) -> bool {
        let by_default = self.prior().is_some() || self.adds_concave_penalty(strength);
        strength.lambda.is_none() && (strength.chooses_lambda || by_default)
    }

    /// Fails on a strength that does not go with this regulariser's penalty.
    pub(super) fn ensure_suits(&self, given: Strength) -> Result<()> {
        ensure!(
            !self.has_learned_penalty() || given.penalty != Some(PenaltyKind::L1),
            "the model was learned with a concave penalty, and is of no use with ℓ1; leave the penalty out, or take a model that was learned with ℓ1"
        );
        ensure!(
            given.threshold.is_none() || self.is_concave(given),
            "only a concave penalty has a threshold; set the penalty to concave, or leave the threshold out"
        );
        Ok(())
    }

    /// The prior for signals of this shape, at λ = 1. A model is rescaled to the noise level `sigma`, if that is given.
    pub(super) fn at_sigma(&self, shape: Shape, sigma: Option<f64>) -> Result<AnalysisPrior> {
        let dictionary = match self {
            Self::Automatic => return BuiltIn::provisional(shape, None).regulariser().at_sigma(shape, sigma),
            Self::Prior(prior) => prior.filters(shape)?,
            Self::Model(model) => {
                model.dictionary().ensure_same_planes(shape)?;
                model.ensure_suits(shape)?;
                sigma.map_or_else(|| Ok(model.dictionary().clone()), |sigma| model.dictionary_for(sigma))?
            }
            Self::Dictionary(dictionary) => dictionary.ensure_same_planes(shape).map(|()| dictionary.clone())?,
        };
        Ok(AnalysisPrior { dictionary, built_in: self.prior() })
    }

    /// Fails unless a dense or graph dictionary fits a series of this shape, whole or in windows.
    pub(super) fn ensure_fits_series(&self, shape: Shape) -> Result<()> {
        let Some(dictionary) = self.dictionary().filter(|dictionary| dictionary.length().is_some()) else {
            return Ok(());
        };
        let (length, atoms) = dictionary.weights().shape();
        // A user's matrix with as many columns as the series has samples is more likely transposed than meant for windows.
        let may_be_transposed = self.model().is_none() && atoms == shape.size();
        let is_windowed = dictionary.kind() == OperatorKind::Dense && length < shape.size() && !may_be_transposed;
        dictionary.bind(if is_windowed { Shape::series(length) } else { shape }).map(drop)
    }
}
