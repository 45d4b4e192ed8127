//! Adding noise.

use crate::error::{Result, ensure_non_negative};
use crate::random::{Purpose, stream, with_noise};
use crate::signals::Signals;

/// The signals plus white Gaussian noise of standard deviation `sigma`.
///
/// # Errors
/// [`Error::Invalid`](crate::Error::Invalid) if `sigma` is negative, or takes a value past 1e100.
pub fn add_noise(clean: &Signals, sigma: f64, seed: u64) -> Result<Signals> {
    ensure_non_negative("sigma", sigma)?;
    Signals::new(clean.shape(), with_noise(clean, sigma, &mut stream(seed, Purpose::Noise, 0)).into_values())
}
