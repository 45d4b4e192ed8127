//! Deblurring beside denoising, both with the built-in grey model and told nothing, and how it grows with the image.

use std::time::Instant;

use cosparse::{
    Blur, Boundary, Degradation, Denoiser, Matrix, Model, Regulariser, Shape, Signals, Strength, Treatment, add_noise,
};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// Discs and stripes on a slope.
fn scene(side: usize) -> Signals {
    let level = |at: usize| {
        let (y, x) = ((at / side) as f64, (at % side) as f64);
        let is_in_disc = (x % 90.0 - 45.0).hypot(y % 70.0 - 35.0) < 25.0;
        if is_in_disc { 190.0 + 30.0 * (0.6 * x + 0.3 * y).sin() } else { 40.0 + 60.0 * (x + y) / side as f64 }
    };
    Signals::new(Shape::image(side, side), (0..side * side).map(level).collect()).unwrap()
}

/// A bent streak of 19 × 19 pixels.
fn shake(boundary: Boundary) -> Degradation {
    let streak = Matrix::from_fn(19, 19, |row, column| f64::from(row.abs_diff(column * column / 19) <= 1));
    Degradation::blur(Blur::new(&streak / streak.sum(), boundary).unwrap())
}

/// The median seconds of some runs, and the peak of the heap in MB.
fn measure(runs: usize, work: impl Fn()) -> (f64, f32) {
    HEAP.reset_peak_usage();
    let timed = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    let mut seconds = Vec::from_iter((0..runs).map(timed));
    seconds.sort_by(f64::total_cmp);
    (seconds[runs / 2], HEAP.peak_usage_as_mb())
}

fn main() {
    let model = Regulariser::Model(Model::for_grey_images());
    let small = Boundary::ALL.iter().flat_map(|&boundary| [2.55, 7.65].map(|sigma| (256, boundary, sigma)));
    println!("side  boundary  sigma  denoising s  deblurring s  ratio  s a megapixel  heap MB");
    for (side, boundary, sigma) in small.chain([512, 1024, 2048].map(|side| (side, Boundary::Open, 2.55))) {
        let (runs, whole) = (if side > 512 { 1 } else { 5 }, if boundary == Boundary::Open { side + 18 } else { side });
        let (degradation, usual) = (shake(boundary), (Denoiser::new(), Strength::new()));
        let blurred = add_noise(&degradation.measure(&scene(whole)).unwrap(), sigma, 0).unwrap();
        let (denoising, _) = measure(runs, || drop(model.denoise(usual.0, &blurred, usual.1).unwrap()));
        let (deblurring, heap) =
            measure(runs, || drop(model.restore(usual.0, &degradation, &blurred, usual.1, Treatment::new()).unwrap()));
        let (ratio, rate) = (deblurring / denoising, 1e6 * deblurring / (side * side) as f64);
        println!(
            "{side:4}  {:8}  {sigma:5}  {denoising:11.2}  {deblurring:12.2}  {ratio:5.1}  {rate:13.1}  {heap:7.0}",
            boundary.name()
        );
    }
}
