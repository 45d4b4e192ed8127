//! Learn, denoise and check gradients from the command line.

fn main() -> std::process::ExitCode {
    cosparse::cli::cosparse()
}
