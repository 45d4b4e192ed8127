//! Checks a gradient of your own: here, a tempting one that holds the duals fixed, and is wrong.

use cosparse::{Dictionary, Fista, Generator, GradientCheck, Matrix, Result, SignalKind, Signals, add_noise};

fn main() -> Result<()> {
    let clean = Generator::new(SignalKind::Steps, 8)?.generate(3, 0)?;
    let noisy = add_noise(&clean, 1.0, 0)?;
    let d = Matrix::from_fn(8, 7, |sample, atom| f64::from(sample == atom + 1) - f64::from(sample == atom));
    let dictionary = Dictionary::dense(d.clone())?;

    // From ŵ = y − Dz, as if z did not depend on D.
    let columns = |signals: &Signals| Matrix::from_column_slice(8, 3, signals.values());
    let denoised = columns(&Fista::new().solve(&dictionary, &noisy)?.denoised);
    let duals = d.pseudo_inverse(1e-12).expect("the tolerance is positive") * (columns(&noisy) - &denoised);
    let mine = (columns(&clean) - denoised) * duals.transpose() / 3.0;

    for pair in GradientCheck::new().candidate(mine).run(&dictionary, &noisy, &clean)? {
        println!(
            "{} against {}: {:.1e}, {} {}",
            pair.tested, pair.reference, pair.relative_error, pair.verdict, pair.explanation
        );
    }
    Ok(())
}
