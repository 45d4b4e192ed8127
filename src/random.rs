//! Random numbers that depend only on a seed, a purpose and an index. With no generator state to
//! keep, a resumed run draws what an unbroken one would.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::signals::{Matrix, Signals};

pub(crate) type Random = ChaCha8Rng;

/// What a stream is for. The discriminants select the streams, so a change would break the resuming of checkpoints.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Signals = 1,
    Noise = 2,
    Graph = 3,
    Dictionary = 4,
    Batch = 5,
    Tuning = 6,
    Monitoring = 7,
    HeldOut = 8,
    Probe = 9,
    Start = 10,
}

pub(crate) fn stream(seed: u64, purpose: Purpose, index: usize) -> Random {
    let mut key = [0; 32];
    for (bytes, word) in key.chunks_exact_mut(8).zip([seed, purpose as u64, index as u64]) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
    Random::from_seed(key)
}

pub(crate) fn normal(random: &mut Random) -> f64 {
    random.sample(StandardNormal)
}

pub(crate) fn normals(count: usize, random: &mut Random) -> Vec<f64> {
    (0..count).map(|_| normal(random)).collect()
}

pub(crate) fn normal_matrix(rows: usize, columns: usize, random: &mut Random) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| normal(random))
}

/// A random orthogonal matrix.
pub(crate) fn rotation(size: usize, random: &mut Random) -> Matrix {
    normal_matrix(size, size, random).qr().q()
}

pub(crate) fn with_noise(signals: &Signals, sigma: f64, random: &mut Random) -> Signals {
    signals.map(|value| value + sigma * normal(random))
}

/// Fixed random signs, shaped like the signals.
pub(crate) fn signs(like: &Signals) -> Signals {
    let mut random = stream(0, Purpose::Probe, 0);
    like.map(|_| if random.random() { 1.0 } else { -1.0 })
}
