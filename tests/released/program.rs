//! A program written against release f409aeb, which names everything public in it. It never changes.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cosparse::{
    Boundary, Checkpoint, Comparison, Constraint, Denoiser, Dictionary, Differentiator, Engine, Error, Fista,
    Generator, Gradient, GradientCheck, Learner, Matrix, Mode, Model, OperatorKind, Precision, Prior, Pullback, Recipe,
    Recovery, Regulariser, Report, Result, Scores, Shape, SignalKind, Signals, Solution, Status, Stop, Strength, Sweep,
    Training, TrainingData, Verdict, add_noise, choose_lambda, estimate_sigma, psnr, ssim,
};

fn shareable<T: Clone + std::fmt::Debug + Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
fn stored<T: PartialEq + serde::Serialize + serde::de::DeserializeOwned>() {}
fn plain<T: Copy + PartialEq>() {}

macro_rules! choices {
    ($($type:ident: $($variant:ident)+;)+) => {$(
        stored::<$type>();
        $(
            assert!($type::ALL.contains(&$type::$variant));
            assert_eq!($type::$variant.to_string().parse::<$type>()?.name(), $type::$variant.name());
        )+
        assert!(std::collections::HashSet::<$type>::from_iter($type::ALL.iter().copied()).len() > 1);
    )+};
}

macro_rules! each {
    ($check:ident: $($type:ty),+) => {$($check::<$type>();)+};
}

fn types() -> Result<()> {
    choices! {
        Boundary: Open Mirror Wrap;
        Constraint: None Centred EqualNorm TightFrame Orthogonal;
        Engine: Vectorised Generic;
        Mode: Forward Reverse Implicit Smoothed FiniteDifference;
        OperatorKind: Dense Convolution Graph;
        Precision: F32 F64;
        Prior: Tv CircularTv Trend2 Trend3;
        Recipe: Fast Paper;
        SignalKind: Steps TwoLevel Ramps Graph;
        Verdict: Agree Kink Unconverged Disagree;
    }
    each!(shareable: Checkpoint, Comparison, Denoiser, Dictionary, Differentiator, Fista, Generator, Gradient);
    each!(shareable: GradientCheck, Learner, Model, Pullback, Regulariser, Signals, Solution, Sweep, TrainingData);
    each!(stored: Checkpoint, Dictionary, Model, Scores, Shape, Stop);
    each!(plain: Recovery, Report, Scores, Shape, Status, Stop, Strength);
    let _: (Denoiser, Fista, GradientCheck, Learner, Recipe, Strength) = Default::default();
    assert!(Status::Converged < Status::Counted && Status::Counted < Status::IterationLimit);
    Ok(())
}

fn errors(folder: &Path) {
    assert!(matches!(Signals::series(vec![f64::NAN]), Err(Error::Invalid(message)) if message.contains("NaN")));
    let short = Signals::series(vec![1.0]).unwrap();
    let dense = Dictionary::dense(Matrix::identity(2, 2)).unwrap();
    assert!(matches!(Denoiser::new().denoise(&dense, &short), Err(Error::Invalid(_))));
    assert!(matches!(Model::from_json("{}"), Err(Error::Invalid(_))));
    let Err(Error::File { path, message, .. }) = Model::load(folder.join("absent")) else { panic!() };
    let (path, message): (PathBuf, String) = (path, message);
    assert!(path.ends_with("absent") && !message.is_empty());
    for error in [Error::Invalid("mine".into()), Error::Overflow, Error::Interrupted] {
        let boxed: Box<dyn std::error::Error + Send + Sync> = Box::new(error);
        assert!(!boxed.to_string().is_empty());
    }
}

fn signals() -> Result<(Signals, Signals)> {
    let generator = Generator::new(SignalKind::Steps, 8)?.graph_seed(1);
    let clean = generator.generate(40, 0)?;
    let noisy = add_noise(&clean, 0.5, 0)?;
    let Shape { height, width, .. } = clean.shape();
    assert_eq!((Shape::image(height, width), Shape::series(8).size()), (Shape::series(clean.length()), 8));
    assert_eq!(Signals::from_rows(&clean.iter().collect::<Vec<&[f64]>>())?, clean);
    assert_eq!(Signals::new(clean.shape(), clean.clone().into_values())?.count(), clean.iter().len());
    assert!(psnr(&noisy, &clean, 10.0)? > 0.0 && ssim(&noisy, &clean, 10.0)? < 1.0 && noisy.loss(&clean)? > 0.0);
    assert!(choose_lambda(Prior::Tv, &noisy, estimate_sigma(&noisy))? > 0.0);
    let truth = generator.true_dictionary()?.to_matrix(clean.shape())?;
    let Recovery { atoms_recovered, mean_cosine, .. } = Recovery::new(&truth, &truth)?;
    assert!(atoms_recovered == 8 && mean_cosine > 0.99 && !clean.shape().to_string().is_empty());
    Ok((noisy, clean))
}

fn solving(noisy: &Signals, clean: &Signals) -> Result<()> {
    let filters = Dictionary::convolution(Matrix::from_vec(2, 1, vec![-1.0, 1.0]), Shape::series(2), Boundary::Open)?;
    let graph = Dictionary::graph(8, vec![[0, 1]], &[1.0])?;
    assert_eq!((graph.kind(), graph.length(), graph.taps()), (OperatorKind::Graph, Some(8), None));
    assert_eq!((graph.edges(), graph.weights().len()), (Some(&[[0, 1]][..]), 1));
    // Behind a pointer, so that the arguments below rely on coercion.
    let tv = Arc::new(Prior::Tv.dictionary(noisy.shape())?.scaled(1.0)?);
    assert_eq!(*tv, filters);

    let start = Signals::new(Shape::series(7), vec![0.0; 7 * noisy.count()])?;
    let step = Fista::new().step_for(&tv, noisy)?;
    let solver = Fista::new().step(step).start(start).precision(Precision::F64).engine(Engine::Vectorised);
    for stop in [Stop::PAPER, Stop::Change { tolerance: 0.1, limit: 9 }, Stop::Gap { tolerance: 0.1, limit: 9 }] {
        let Solution { denoised, reports, .. } = solver.clone().stop(stop).solve(&tv, noisy)?;
        assert_eq!(denoised.count(), reports.len());
    }
    let denoiser = Denoiser::new().tolerance(1e-6).iteration_limit(1000).windows(false);
    let summary = denoiser.denoise(&tv, noisy)?.summary();
    let Report { status, iterations, gap, objective, .. } = summary;
    assert!(status == Status::Converged && iterations == 0 && gap < objective && summary.relative_gap() < 1e-6);

    let solver = solver.stop(Stop::Count(20));
    let differentiator =
        Differentiator::new(Mode::Reverse).solver(solver.clone()).epsilon(0.1).ridge(0.0).tape_budget(99);
    let Gradient { loss, weights, solution, .. } = differentiator.gradient(&tv, noisy, clean)?;
    assert_eq!(loss, solution.denoised.loss(clean)?);
    let Pullback { weights: pulled, noisy: by_sample, solution, .. } = differentiator.pullback(&tv, noisy, clean)?;
    assert!(pulled.shape() == weights.shape() && by_sample.shape() == solution.denoised.shape());
    let check = GradientCheck::new().solver(solver).exact_candidate(pulled).candidate(weights).tolerance(1e-8);
    let pairs: Vec<Comparison> = check.run(&tv, noisy, clean)?;
    let Comparison { tested, reference, relative_error, tolerance, worst_entry, verdict, explanation, .. } =
        pairs[pairs.len() - 1].clone();
    let _: (&'static str, (usize, usize), String) = (reference, worst_entry, explanation);
    assert!(tested == "candidate" && relative_error <= tolerance && verdict == Verdict::Agree);

    let (model, strength) = (Model::for_images(), Strength::new().lambda(1.0).sigma(None));
    for regulariser in [Regulariser::Prior(Prior::Tv), Regulariser::Dictionary(filters), Regulariser::Model(model)] {
        let (_, Strength { lambda, sigma, .. }) = regulariser.denoise(denoiser, noisy, strength.sigma(0.5))?;
        assert_eq!((lambda, sigma), (Some(1.0), Some(0.5)));
    }
    Ok(())
}

fn learning(noisy: &Signals, clean: &Signals, folder: &Path) -> Result<()> {
    TrainingData::from_clean([clean.clone()], 0.5)?;
    TrainingData::from_noisy(vec![noisy.clone()], 0.5)?;
    TrainingData::generated(Generator::new(SignalKind::Ramps, 8)?, 0.5)?;
    let data = TrainingData::from_pairs([(noisy.clone(), clean.clone())])?;
    assert!(data.has_clean() && data.sigma() > 0.0);
    let shape = Learner::new().operator(OperatorKind::Dense).atoms(8).taps(None).boundary(None).window(None);
    let gradient = shape.constraint(Constraint::Centred).mode(Mode::Smoothed).epsilon(0.1).precision(Precision::F64);
    let learner = gradient.recipe(Recipe::Paper).seed(1).steps(4).iterations(5).batch(4).step_size(0.01).decay(0.0);

    let mut training: Training<'_> = learner.start(&data)?;
    training
        .run(|training| if training.steps_taken() < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })?;
    let (_, _): (Vec<String>, Dictionary) = (training.warnings(), training.dictionary());
    assert!(!training.is_finished() && training.total_steps() == 4 && training.batch_loss().is_some());
    let checkpoint: &Checkpoint = training.checkpoint();
    checkpoint.save(folder.join("checkpoint"))?;
    let mut training = learner.resume(&data, Checkpoint::load(folder.join("checkpoint"))?)?;
    std::thread::scope(|scope| scope.spawn(|| training.run(|_| ControlFlow::Continue(()))).join().unwrap())?;

    let model = training.model()?;
    model.save(folder.join("model"))?;
    assert_eq!(
        (Model::load(folder.join("model"))?, Model::from_json(model.to_json())?),
        (learner.learn(&data)?, model.clone())
    );
    let Scores { loss, tv_loss, zero_loss, .. } = model.scores();
    assert!(loss.min(tv_loss).min(zero_loss) > 0.0 && !model.is_for_images());
    assert_eq!(&model.dictionary_for(model.sigma())?, model.dictionary());
    Ok(())
}

fn sweeping(folder: &Path) -> Result<()> {
    let plan = "signals = [\"steps\"]\nsigma = [1.0]\nlength = 8\nsteps = 3\n";
    std::fs::write(folder.join("plan.toml"), plan).unwrap();
    let sweep = Sweep::load(folder.join("plan.toml"), folder.join("sweep"))?;
    assert_eq!(sweep.names(), Sweep::new(plan, "elsewhere")?.names());
    sweep.prepare()?;
    for index in sweep.pending() {
        sweep.store(index, &sweep.execute(index, |_: f64| ControlFlow::Continue(()))?)?;
    }
    assert!(sweep.merge()?.contains("steps"));
    Ok(())
}

#[test]
fn the_released_program_runs() -> Result<()> {
    let (folder, (noisy, clean)) = (tempfile::tempdir().unwrap(), signals()?);
    types()?;
    errors(folder.path());
    solving(&noisy, &clean)?;
    learning(&noisy, &clean, folder.path())?;
    sweeping(folder.path())
}
