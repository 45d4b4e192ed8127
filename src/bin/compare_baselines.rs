//! Reproduce the paper's comparison, on its signals or on yours.

/// Counts allocations, for the figure of each mode's memory.
#[global_allocator]
static ALLOCATOR: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

fn main() -> std::process::ExitCode {
    cosparse::cli::compare_baselines(|work| {
        ALLOCATOR.reset_peak_usage();
        let before = ALLOCATOR.current_usage();
        work();
        ALLOCATOR.peak_usage().saturating_sub(before)
    })
}
