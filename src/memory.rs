//! Refusing a job for which there is too little memory, where running out would abort the process.

use crate::error::{Result, ensure};

/// Fails unless the system would grant this many bytes now. `purpose` completes "too little memory to".
pub(crate) fn ensure_memory(bytes: usize, purpose: &str) -> Result<()> {
    // The pages are never touched, so asking for them costs nothing.
    let mut probe = Vec::<u8>::new();
    let is_granted = probe.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&mut probe);
    ensure!(
        is_granted,
        "there is too little memory to {purpose}, which takes about {} MB more; free some, or cut the data into parts",
        bytes.div_ceil(1_000_000)
    );
    Ok(())
}
