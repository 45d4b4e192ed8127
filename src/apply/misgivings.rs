//! Masks, spectra and ranges that can be used, but are more likely to be mistakes.

use super::{Gravity, Voice};
use crate::io::significant;
use crate::measurement::Measurement;
use crate::restore::{Degradation, Sensing, Symmetry};
use crate::signals::{Signals, range};

pub(super) fn hidden_share(mask: &Signals) -> f64 {
    mask.values().iter().filter(|&&known| known == 0.0).count() as f64 / mask.values().len() as f64
}

pub(super) fn remark_on_mask(mask: &Signals, voice: Voice<'_>) {
    let (share, [least, most]) =
        (hidden_share(mask), range(mask.values().iter().copied().filter(|&known| known != 0.0)));
    if share == 0.0 {
        return voice.warn(
            "the mask has no zeros, so it hides nothing; make it 0, and not transparent, where a value is missing"
                .into(),
        );
    }
    (voice.say)(Gravity::Summary, format!("the mask's zeros hide {}% of the values", significant(100.0 * share)));
    if least < most {
        voice.warn(
            "the mask has more than two levels, as a JPEG or a soft brush leaves, and all but 0 count as known; set the others to 0 if they are not"
                .into(),
        );
    }
}

/// NaN is a gap.
pub(super) fn warn_of_unlikely_readings(
    degradation: &Degradation,
    measured: &Signals,
    is_masked: bool,
    [low, high]: [f64; 2],
    voice: Voice<'_>,
) {
    warn_of_phase(degradation, measured, voice);
    let known = || measured.values().iter().copied().filter(|value| !value.is_nan());
    let [least, most] = range(known());
    if is_masked && least == most {
        voice
            .warn("all known values are equal, so the mask may be inverted; make it 0 where a value is missing".into());
    }
    let is_mostly_outside = || 10 * known().filter(|value| (low..=high).contains(value)).count() < known().count();
    if degradation.is_local() && is_mostly_outside() {
        voice.warn(format!(
            "nearly all values, which run from {} to {}, lie outside the range; give it in their units",
            significant(least),
            significant(most)
        ));
    }
}

fn warn_of_phase(degradation: &Degradation, measured: &Signals, voice: Voice<'_>) {
    let Sensing::Fourier(mask) = &degradation.sensing else { return };
    if degradation.signal_shape(measured.shape()).is_err() {
        return;
    }
    let unexplained = measured.iter().take(16).map(|values| Symmetry::of(mask, values).unexplained).fold(0.0, f64::max);
    if unexplained > 0.02 {
        voice.warn(format!(
                "opposite frequencies are not each other's conjugates (they are off by {:.0}%), as they are for a real image, and only a real one is restored; take any phase out first, and put zero frequency at the centre with fftshift",
                100.0 * unexplained
            ));
    }
    if !mask.is_measured[mask.places([0, 0])[0]] {
        voice.warn("the centre of the Fourier mask is not measured, so the result's level is unknown; if zero frequency is in a corner, apply fftshift to the mask and the data".into());
    }
}
