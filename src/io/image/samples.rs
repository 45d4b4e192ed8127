//! The numbers of a picture, in the type that its file has.

use npyz::half::f16;

use crate::scalar::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SampleType {
    Unsigned(usize),
    Signed(usize),
    Float(usize),
}

macro_rules! by_type {
    ($kind:expr, $number:ident, whole: $whole:expr, half: $half:expr, float: $float:expr) => {
        by_type!(@ $kind, $number, $half;
            Unsigned(1) u8 $whole, Unsigned(2) u16 $whole, Unsigned(4) u32 $whole, Unsigned(_) u64 $whole,
            Signed(1) i8 $whole, Signed(2) i16 $whole, Signed(4) i32 $whole, Signed(_) i64 $whole,
            Float(4) f32 $float, Float(_) f64 $float)
    };
    (@ $kind:expr, $number:ident, $half:expr; $($variant:ident($size:pat) $type:ident $body:expr),+) => {
        match $kind {
            SampleType::Float(2) => $half,
            $(SampleType::$variant($size) => {
                type $number = $type;
                $body
            })+
        }
    };
}

impl SampleType {
    /// In bytes.
    pub fn size(self) -> usize {
        let (Self::Unsigned(size) | Self::Signed(size) | Self::Float(size)) = self;
        size
    }

    /// The sample with this index, among bytes in the machine's order.
    #[inline]
    pub fn get(self, bytes: &[u8], index: usize) -> f64 {
        fn at<const N: usize>(bytes: &[u8], index: usize) -> [u8; N] {
            bytes.as_chunks().0[index]
        }
        by_type!(self, Stored,
            whole: Stored::from_ne_bytes(at(bytes, index)) as f64,
            half: f16::from_ne_bytes(at(bytes, index)).into(),
            float: Scalar::real(Stored::from_ne_bytes(at(bytes, index))))
    }

    /// Rounds the value, and clips it to what the type holds.
    #[inline]
    pub fn set(self, bytes: &mut [u8], index: usize, value: f64) {
        let target = &mut bytes[index * self.size()..][..self.size()];
        by_type!(self, Stored,
            whole: target.copy_from_slice(&(value.round() as Stored).to_ne_bytes()),
            half: target.copy_from_slice(&f16::from_f64(value.clamp(f16::MIN.into(), f16::MAX.into())).to_ne_bytes()),
            float: target.copy_from_slice(&(value as Stored).clamp(Stored::MIN, Stored::MAX).to_ne_bytes()))
    }

    /// The value as this type would hold it.
    pub fn stored(self, value: f64) -> f64 {
        let mut bytes = [0; 8];
        self.set(&mut bytes, 0, value);
        self.get(&bytes, 0)
    }
}

impl std::fmt::Display for SampleType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self {
            Self::Unsigned(_) => "unsigned",
            Self::Signed(_) => "signed",
            Self::Float(_) => "floating-point",
        };
        write!(formatter, "{}-bit {kind}", 8 * self.size())
    }
}

#[cfg(test)]
mod tests {
    use super::SampleType::*;

    #[test]
    fn values_are_rounded_and_never_wrap_or_overflow() {
        let cases = [(Unsigned(1), 255.0, 0.0), (Signed(2), 32767.0, -32768.0), (Float(2), 65504.0, -65504.0)];
        for (kind, most, least) in cases {
            assert_eq!([1e9, -1e9].map(|value| kind.stored(value)), [most, least]);
        }
        assert_eq!([Signed(8).stored(-2.6), Float(4).stored(1e99), Float(8).stored(0.1)], [-3.0, f32::MAX.into(), 0.1]);
    }
}
