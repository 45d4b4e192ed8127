//! What a model or a checkpoint keeps of the measurement that it was learned through.

use serde::{Deserialize, Serialize};

use super::{Degradation, Sensing};
use crate::named::named_enum;

named_enum! {
    /// What a degradation does before any mask.
    pub(crate) enum SensingKind {
        Direct = "mask",
        Blur = "kernel",
        Fourier = "fourier-mask",
        Matrix = "matrix",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    pub kind: SensingKind,
    /// An FNV hash of its numbers.
    hash: u64,
    /// The same of its boundary and its weights, which a resumed run must repeat, but a restoration need not.
    details: u64,
}

impl Fingerprint {
    pub fn is_like(self, other: Self) -> bool {
        (self.kind, self.hash) == (other.kind, other.hash)
    }
}

impl Degradation {
    pub(crate) fn fingerprint(&self) -> Fingerprint {
        let (kind, rows, values) = match &self.sensing {
            Sensing::Direct => (SensingKind::Direct, 0, Vec::new()),
            Sensing::Blur(blur) => (SensingKind::Blur, blur.kernel.nrows(), blur.kernel.as_slice().to_vec()),
            Sensing::Fourier(mask) => {
                (SensingKind::Fourier, mask.shape.height, mask.is_measured.iter().map(|&known| known.into()).collect())
            }
            Sensing::Matrix(sensing) => {
                (SensingKind::Matrix, sensing.matrix.nrows(), sensing.matrix.as_slice().to_vec())
            }
        };
        // In single precision, so that a file with fewer digits still matches.
        let mix = |hash: u64, value: f64| {
            (hash.rotate_left(5) ^ u64::from((value as f32).to_bits())).wrapping_mul(0x0100_0000_01b3)
        };
        let boundary = if let Sensing::Blur(blur) = &self.sensing { blur.boundary.name() } else { "" };
        let weights = self.weights.iter().flat_map(|weights| weights.values()).copied();
        let details = boundary.bytes().map(f64::from).chain(weights).fold(0, mix);
        Fingerprint { kind, hash: values.into_iter().fold(rows as u64, mix), details }
    }
}
