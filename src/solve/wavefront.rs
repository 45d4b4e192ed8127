//! A short count of the twin's iterations on an image, in an order that keeps them in cache.
//!
//! A row of one iteration needs only the next few rows of the one before. So all the iterations of a round move down the
//! image together, each a few rows behind the last, and a dual comes from memory once a round and not twice an iteration
//! (Wonnacott 2000, "Using time skewing to eliminate idle time due to memory bandwidth and network limitations").

use std::ops::Range;

use super::momentum::Momentum;
use super::panel::Clip;
use super::{Batch, Certificate, Precision, Report, Status, Stop};
use crate::operator::{BLOCK, RowKernel, Window};
use crate::penalty::{Lattice, Rule, mix_by_product};
use crate::scalar::{lifted, reals};
use crate::signals::Shape;
use crate::simd::{Buffer, Start, grow, zeros};

/// The rows of more iterations would not stay in cache, and their gap could be small enough to need `f64`.
const MOST_ITERATIONS: usize = 32;
/// The rows of positions whose bounds are found together.
const BAND: usize = 32;

pub(super) struct Wavefront<'a> {
    batch: &'a Batch<'a>,
    kernel: RowKernel<'a>,
    lattice: Lattice,
    parameters: Vec<f32>,
    iterations: usize,
}

/// The last few rows of duals, or of their bounds.
struct Ring {
    values: Buffer<f32>,
    row_length: usize,
}

impl Ring {
    fn row(&mut self, row: usize) -> &mut [f32] {
        let first = row * self.row_length % self.values.len();
        &mut self.values[first..][..self.row_length]
    }
}

/// What one image's rounds work on. Positions past the image's edge have a bound of zero.
struct Workings {
    z: Ring,
    q: Ring,
    bounds: Ring,
    /// `y − Dq` before each iteration, and after the last.
    estimates: Vec<Vec<f32>>,
    /// Those of analysis and synthesis, for each iteration and then for the bounds and the certificate.
    windows: Vec<[Window; 2]>,
    maps: Buffer<f32>,
}

impl<'a> Wavefront<'a> {
    /// `None` if the batch is not one for it.
    pub fn new(batch: &'a Batch<'a>) -> Option<Self> {
        let (Stop::Count(iterations @ ..=MOST_ITERATIONS), Precision::F32, None) =
            (batch.stop, batch.precision, batch.start)
        else {
            return None;
        };
        let (lattice, parameters) = (batch.operator.lattice(), lifted(batch.problem.parameters()));
        // A narrow image would be mostly padding.
        let fits = lattice.positions.is_image() && lattice.positions.width > BLOCK && !lattice.wraps;
        Some(Self { batch, kernel: batch.operator.row_kernel().filter(|_| fits)?, lattice, parameters, iterations })
    }

    pub fn solve(&self, noisy: &[f64]) -> (Vec<f64>, Report) {
        let (height, row_length) = (self.lattice.positions.height, self.kernel.blocks() * self.block_length());
        let ring = |rows: usize| Ring { values: zeros(rows.min(height) * row_length), row_length };
        let (y, moving, rounds) =
            (lifted(noisy), self.iterations * self.kernel.lag() + 1, self.batch.problem.charge.rounds());
        let mut workings = Workings {
            z: ring(if rounds > 1 { height } else { moving }),
            q: ring(moving),
            bounds: ring(moving + BAND),
            estimates: vec![y.clone(); self.iterations + 1],
            windows: (0..=self.iterations).map(|_| [(); 2].map(|()| self.kernel.window())).collect(),
            maps: zeros(0),
        };
        let mut certificate = self.round(&mut workings, 1);
        for round in 2..=rounds {
            workings.estimates.swap(0, self.iterations);
            workings.estimates[1..].iter_mut().for_each(|estimate| estimate.copy_from_slice(&y));
            certificate = self.round(&mut workings, round);
        }
        let denoised = reals(&workings.estimates[self.iterations]);
        noisy.iter().zip(&denoised).for_each(|(&y, &w)| certificate.add_sample(y, w, 0.0));
        (denoised, certificate.report(Status::Counted, rounds * self.iterations))
    }

    fn block_length(&self) -> usize {
        self.lattice.filters * BLOCK
    }

    /// Returns the atoms' share of the certificate, if this is the last round.
    fn round(&self, workings: &mut Workings, round: usize) -> Certificate {
        let (height, lag, charge) = (self.lattice.positions.height, self.kernel.lag(), &self.batch.problem.charge);
        // Without momentum in the last iteration, its `y − Dq` is the estimate.
        let betas = Momentum::table(self.iterations - 1).into_iter().skip(1).chain([0.0]);
        let betas = Vec::from_iter(betas.map(|beta| vec![beta as f32; self.lattice.filters]));
        let mut certificate = Certificate::default();
        for front in 0..height + self.iterations * lag {
            if front < height {
                if front.is_multiple_of(BAND) {
                    self.find_bounds(workings, front..height.min(front + BAND), charge.rule.filter(|_| round > 1));
                }
                if round == 1 {
                    workings.z.row(front).fill(0.0);
                }
                workings.q.row(front).copy_from_slice(workings.z.row(front));
            }
            let row_of = |iteration: usize| front.checked_sub(iteration * lag).filter(|&row| row < height);
            for (iteration, betas) in betas.iter().enumerate() {
                row_of(iteration).inspect(|&row| self.advance(workings, iteration, row, Clip { betas }));
            }
            if let Some(row) = row_of(self.iterations).filter(|_| round == charge.rounds()) {
                self.certify(workings, row, &mut certificate);
            }
        }
        certificate
    }

    fn advance(&self, workings: &mut Workings, iteration: usize, row: usize, clip: Clip<'_, f32>) {
        let (Workings { z, q, bounds, estimates, windows, .. }, kernel) = (workings, &self.kernel);
        let ([analysed, synthesised], length) = (&mut windows[iteration], self.block_length());
        kernel.unfold(analysed, row, row > 0, self.batch.step as f32, &estimates[iteration]);
        let duals = q.row(row).chunks_exact_mut(length).zip(z.row(row).chunks_exact_mut(length));
        for (block, ((q, z), bounds)) in duals.zip(bounds.row(row).chunks_exact(length)).enumerate() {
            kernel.analysis(analysed, row, block).update(Start::Output, clip, [bounds], [q, z, &mut []]);
            kernel.synthesise(synthesised, row, block, q);
        }
        kernel.fold(synthesised, row, &mut estimates[iteration + 1]);
    }

    fn certify(&self, workings: &mut Workings, row: usize, certificate: &mut Certificate) {
        let Workings { z, q, bounds, estimates, windows, .. } = workings;
        // This row of `q` is spent.
        let (window, responses) = (&mut windows[self.iterations][0], q.row(row));
        self.kernel.unfold(window, row, row > 0, 1.0, &estimates[self.iterations]);
        for (block, responses) in responses.chunks_exact_mut(self.block_length()).enumerate() {
            self.kernel.analysis(window, row, block).write(Start::Zero, responses);
        }
        let Certificate { gap, penalty, .. } = Certificate::of_bounded_atoms(z.row(row), bounds.row(row), responses);
        (certificate.gap, certificate.penalty) = (certificate.gap + gap, certificate.penalty + penalty);
    }

    /// By the rule, from the estimate that the round starts at; or without one, the first round's.
    fn find_bounds(&self, workings: &mut Workings, rows: Range<usize>, rule: Option<Rule>) {
        let (Workings { bounds, estimates, windows, maps, .. }, Shape { height, width, .. }) =
            (workings, self.lattice.positions);
        let reach = rule.map_or(0, |rule| rule.reach());
        let seen = rule.map_or(0..1, |_| rows.start.saturating_sub(reach)..height.min(rows.end + reach));
        let area = seen.len() * width;
        let band = Lattice { positions: Shape::image(seen.len(), width), strip: area, ..self.lattice };
        let maps = grow(maps, band.atoms());
        match (rule, self.batch.problem.charge.rule) {
            (Some(rule), _) => {
                let window = &mut windows[self.iterations][1];
                for row in seen.clone() {
                    self.kernel.unfold(window, row, row > seen.start, 1.0, &estimates[0]);
                    for (block, first) in (0..width).step_by(BLOCK).enumerate() {
                        let mut product = self.kernel.analysis(window, row, block);
                        product.size[2] = BLOCK.min(width - first);
                        product.write_strided(Start::Zero, &mut maps[(row - seen.start) * width + first..], area);
                    }
                }
                rule.reweigh(&self.parameters, band, mix_by_product, maps);
            }
            (None, Some(rule)) => rule.first_bounds(&self.parameters, band, maps),
            (None, None) => maps.fill(1.0),
        }
        for row in rows {
            let (first, bounds) =
                (rule.map_or(0, |_| (row - seen.start) * width), bounds.row(row).as_chunks_mut::<BLOCK>().0);
            for (filter, map) in maps.chunks_exact(area).enumerate() {
                let targets = bounds[filter..].iter_mut().step_by(band.filters);
                for (target, part) in targets.zip(map[first..][..width].chunks(BLOCK)) {
                    match part.first_chunk() {
                        Some(whole) => *target = *whole,
                        None => target[..part.len()].copy_from_slice(part),
                    }
                }
            }
        }
    }
}
