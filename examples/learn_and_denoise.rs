//! Learns a dictionary from piecewise-constant signals, and denoises fresh ones with it.

use cosparse::{Denoiser, Generator, Learner, Recovery, Result, SignalKind, TrainingData, add_noise};

fn main() -> Result<()> {
    let (generator, sigma) = (Generator::new(SignalKind::Steps, 32)?, 0.5);
    let model = Learner::new().learn(&TrainingData::from_clean([generator.generate(10_000, 0)?], sigma)?)?;

    let clean = generator.generate(500, 1)?;
    let noisy = add_noise(&clean, sigma, 1)?;
    let solution = Denoiser::new().denoise(model.dictionary(), &noisy)?;
    println!("loss {:.3}, down from {:.3}", solution.denoised.loss(&clean)?, noisy.loss(&clean)?);

    let truth = generator.true_dictionary()?.to_matrix(clean.shape())?;
    let recovery = Recovery::new(model.dictionary().weights(), &truth)?;
    println!("{} of {} true atoms found", recovery.atoms_recovered, truth.ncols());
    Ok(())
}
