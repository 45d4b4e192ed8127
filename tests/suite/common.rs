use std::path::PathBuf;
use std::process::{Command, Output};

use cosparse::{Generator, Matrix, Shape, SignalKind, Signals, add_noise};
use proptest::prelude::ProptestConfig;
use proptest::test_runner::RngSeed;

/// The largest difference, relative to the largest expected value.
pub fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().all(|value| value.is_finite()));
    let largest =
        |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, |largest: f64, value| largest.max(value.abs()));
    largest(&mut found.iter().zip(expected).map(|(a, b)| a - b)) / largest(&mut expected.iter().copied()).max(1e-300)
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let error = relative_error(found, expected);
    assert!(error <= tolerance, "relative error {error:e} is over {tolerance:e}");
}

pub fn matrix_of(rows: &Signals) -> Matrix {
    Matrix::from_row_slice(rows.count(), rows.length(), rows.values())
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

pub fn gaussian(shape: Shape, count: usize, sigma: f64, seed: u64) -> Signals {
    add_noise(&Signals::new(shape, vec![0.0; shape.size() * count]).unwrap(), sigma, seed).unwrap()
}

pub fn random_matrix(rows: usize, columns: usize, sigma: f64, seed: u64) -> Matrix {
    Matrix::from_vec(rows, columns, gaussian(Shape::series(rows), columns, sigma, seed).into_values())
}

pub fn mapped(signals: &Signals, function: impl Fn(f64) -> f64) -> Signals {
    Signals::new(signals.shape(), signals.values().iter().map(|&value| function(value)).collect()).unwrap()
}

/// Noisy and clean signals.
pub fn pairs(kind: SignalKind, length: usize, count: usize, sigma: f64, seed: u64) -> (Signals, Signals) {
    let clean = Generator::new(kind, length).unwrap().generate(count, seed).unwrap();
    (add_noise(&clean, sigma, seed).unwrap(), clean)
}

pub fn numbers(csv: &str) -> Vec<f64> {
    csv.split([',', '\n']).filter(|cell| !cell.is_empty()).map(|cell| cell.parse().unwrap()).collect()
}

/// A scratch folder in which the programs run.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// The cells of a CSV file under this heading.
    #[track_caller]
    pub fn column(&self, name: &str, heading: &str) -> Vec<String> {
        let mut table = csv::Reader::from_path(self.path(name)).unwrap();
        let index = table.headers().unwrap().iter().position(|found| found == heading).expect(heading);
        table.records().map(|row| row.unwrap()[index].to_string()).collect()
    }

    /// A line that starts with `compare_baselines` runs that, and any other runs `cosparse`.
    pub fn command(&self, line: &str) -> Command {
        let (program, line) = match line.strip_prefix("compare_baselines") {
            Some(rest) => (env!("CARGO_BIN_EXE_compare_baselines"), rest),
            None => (env!("CARGO_BIN_EXE_cosparse"), line),
        };
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    #[track_caller]
    pub fn succeed(&self, line: &str) -> Output {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "`{line}` failed: {}", String::from_utf8_lossy(&output.stderr));
        output
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        String::from_utf8(self.succeed(line).stdout).unwrap()
    }

    #[track_caller]
    pub fn messages(&self, line: &str) -> String {
        String::from_utf8(self.succeed(line).stderr).unwrap()
    }

    #[track_caller]
    pub fn fail(&self, line: &str, status: i32, words: &[&str]) {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "`{line}`: {message}");
        assert!(words.iter().all(|word| message.contains(word)), "`{line}` should mention {words:?}: {message}");
    }
}
