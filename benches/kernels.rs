//! The solver and each gradient. Where items are counted, an item is one multiply-add.

use cosparse::{
    Denoiser, Dictionary, Differentiator, Fista, Generator, Matrix, Mode, Model, Precision, Prior, Shape, SignalKind,
    Signals, Stop, add_noise,
};
use divan::Bencher;
use divan::counter::ItemsCount;

const SIGNALS: usize = 64;
const ITERATIONS: usize = 200;

fn main() {
    // From inside the pool, as in training, so that no call waits for a thread to wake.
    rayon::scope(|_| divan::main());
}

fn pair(length: usize, count: usize) -> (Signals, Signals) {
    let clean = Generator::new(SignalKind::Steps, length).unwrap().generate(count, 0).unwrap();
    (add_noise(&clean, 0.5, 0).unwrap(), clean)
}

fn near_tv(length: usize) -> Dictionary {
    let shape = Shape::series(length);
    let tv = Prior::CircularTv.dictionary(shape).unwrap().to_matrix(shape).unwrap();
    let shaken = add_noise(&Signals::new(shape, tv.data.into()).unwrap(), 0.2 / (length as f64).sqrt(), 1).unwrap();
    Dictionary::dense(Matrix::from_vec(length, length, shaken.into_values())).unwrap()
}

fn gradient(bencher: Bencher, mode: Mode, precision: Precision, length: usize) {
    let ((noisy, clean), dictionary) = (pair(length, SIGNALS), near_tv(length));
    let step = Fista::new().step_for(&dictionary, &noisy).unwrap();
    let differentiator =
        Differentiator::new(mode).solver(Fista::new().stop(Stop::Count(ITERATIONS)).step(step).precision(precision));
    bencher.bench(|| differentiator.gradient(&dictionary, &noisy, &clean).unwrap());
}

#[divan::bench(args = [16, 64, 256, 640], max_time = 2)]
fn reverse_f64(bencher: Bencher, length: usize) {
    gradient(
        bencher.counter(ItemsCount::new(3 * length * length * SIGNALS * ITERATIONS)),
        Mode::Reverse,
        Precision::F64,
        length,
    );
}

#[divan::bench(args = [16, 64, 256, 640], max_time = 2)]
fn reverse_f32(bencher: Bencher, length: usize) {
    gradient(
        bencher.counter(ItemsCount::new(3 * length * length * SIGNALS * ITERATIONS)),
        Mode::Reverse,
        Precision::F32,
        length,
    );
}

#[divan::bench(args = [Mode::Forward, Mode::Implicit, Mode::Smoothed], max_time = 2)]
fn other_modes_at_32(bencher: Bencher, mode: Mode) {
    gradient(bencher, mode, Precision::F64, 32);
}

#[divan::bench(args = [Prior::Tv, Prior::Trend2], max_time = 2)]
fn series_of_100_000(bencher: Bencher, prior: Prior) {
    let (noisy, _) = pair(100_000, 1);
    let dictionary = prior.dictionary(noisy.shape()).unwrap().scaled(5.0).unwrap();
    bencher.bench(|| Denoiser::new().denoise(&dictionary, &noisy).unwrap());
}

#[divan::bench(max_time = 3)]
fn image_of_481_by_321(bencher: Bencher) {
    let noisy =
        add_noise(&Signals::new(Shape::image(321, 481), pair(481, 321).1.into_values()).unwrap(), 1.0, 0).unwrap();
    let dictionary = Model::for_images().dictionary_for(1.0).unwrap();
    bencher.bench(|| Denoiser::new().denoise(&dictionary, &noisy).unwrap());
}
