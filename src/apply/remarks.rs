//! What each symptom means, and the option that treats it.

use super::Voice;
use crate::io::significant;
use crate::tune::Symptom;

pub(super) fn remark(symptom: Symptom, voice: Voice<'_>) -> String {
    match symptom {
        Symptom::Sentinel(value) => {
            let value = if value.abs() < 1e15 { value.to_string() } else { format!("{value:e}") };
            format!(
                "the value {value} lies far from all others, but is taken as data; if it marks a gap, give {}",
                voice.setting("missing", &value)
            )
        }
        Symptom::Spikes => format!(
            "single samples stand far out, and pull the fit with them; if they are errors, give {}",
            voice.switch("outliers")
        ),
        Symptom::Correlation => format!(
            "neighbouring errors are alike, so the fit follows their wander; if that is noise and not signal, give {}",
            voice.setting("noise", "correlated")
        ),
        Symptom::CountingNoise => format!(
            "the noise grows with the level, as that of counts does; if these are counts, give {}",
            voice.setting("noise", "poisson")
        ),
        Symptom::UnequalNoise(least, most) => format!(
            "the series share one strength, but their σ runs from {} to {}; give {} for one each",
            significant(least),
            significant(most),
            voice.switch("separately")
        ),
    }
}
