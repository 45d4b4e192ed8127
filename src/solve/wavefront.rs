//! A fixed, small number of [FISTA](crate::paper) iterations on an image, in an order that keeps them in cache. This is
//! the solver of the built-in image models.
//!
//! A row of one iteration needs only the next few rows of the one before. So all the iterations of a round move down the
//! image together, each a few rows behind the last, and a dual comes from memory once a round and not twice an iteration
//! (Wonnacott 2000, "Using time skewing to eliminate idle time due to memory bandwidth and network limitations").

use super::momentum::momentum_table;
use super::reweighting::{Round, solve_reweighted};
use super::simd_fista::ClipAndExtrapolate;
use super::{Batch, Certificate, Estimate, Precision, Status, Stop};
use crate::operator::{RowKernel, RowWindow};
use crate::penalty::AtomLayout;
use crate::scalar::{lifted, reals};
use crate::signals::Shape;
use crate::simd::{BLOCK_WIDTH, PooledBuffer, Start, grow};

/// The most iterations in a round. With more, the rows in use would not stay in cache, and the solve could come so close to
/// converging that its gap would need `f64`.
const MAX_ITERATIONS: usize = 32;

pub(super) struct Wavefront<'a> {
    batch: &'a Batch<'a>,
    kernel: RowKernel<'a>,
    atom_layout: AtomLayout,
    parameters: Vec<f32>,
    iterations: usize,
}

/// The last few rows of duals, or of their bounds.
struct RingBuffer<'a> {
    values: &'a mut [f32],
    row_length: usize,
}

impl RingBuffer<'_> {
    fn row(&mut self, row: usize) -> &mut [f32] {
        let first = row * self.row_length % self.values.len();
        &mut self.values[first..][..self.row_length]
    }
}

/// The buffers of one image's rounds. Positions past the image's edge have a bound of zero.
struct Workspace<'a> {
    z: RingBuffer<'a>,
    q: RingBuffer<'a>,
    bounds: RingBuffer<'a>,
    /// `y − Dq` before each iteration, and after the last.
    estimates: Vec<Vec<f32>>,
    /// The windows of analysis and of synthesis for each iteration, and then those for the certificate and the bounds.
    windows: Vec<[RowWindow; 2]>,
}

impl<'a> Wavefront<'a> {
    /// Whether this stopping rule is a count that is small enough.
    pub fn takes(stop: Stop) -> bool {
        matches!(stop, Stop::Count(..=MAX_ITERATIONS))
    }

    /// The solver for this batch, or `None` if it does not apply.
    pub fn new(batch: &'a Batch<'a>) -> Option<Self> {
        let is_fista_from_zero = batch.has_momentum && batch.start.is_none();
        let has_own_bounds = !batch.problem.penalty.has_l1_rounds();
        if has_own_bounds
            || !batch.runs_simd()
            || !Self::takes(batch.stop)
            || batch.precision != Precision::F32
            || !is_fista_from_zero
        {
            return None;
        }
        let iterations = batch.stop.limit();
        let (atom_layout, parameters) = (batch.operator.atom_layout(), lifted(batch.problem.parameters()));
        let (Shape { height, width, .. }, taps) = (atom_layout.positions, batch.operator.weights().nrows());
        // A narrow image would be mostly padding. With few rows, the im2col buffers would take more memory than the duals.
        let fits = width > BLOCK_WIDTH
            && height > 1
            && iterations * taps <= height * atom_layout.filters
            && !atom_layout.wraps;
        let fits = fits
            && batch
                .problem
                .penalty
                .weight_function
                .is_none_or(|weight_function| weight_function.can_stream(atom_layout));
        Some(Self { batch, kernel: batch.operator.row_kernel().filter(|_| fits)?, atom_layout, parameters, iterations })
    }

    pub fn solve(&self, noisy: &[f64]) -> Estimate {
        let (height, row_length) = (self.atom_layout.positions.height, self.kernel.blocks() * self.block_length());
        let y: Vec<f32> = lifted(noisy);
        let rounds = self.batch.problem.penalty.rounds();
        let mut buffer = PooledBuffer::new();
        // Only the rows within the front are stored, except that `z` is kept whole if a later round starts from it.
        let ring_length = height.min(self.iterations * self.kernel.lag() + 1) * row_length;
        let z_length = if rounds > 1 { height * row_length } else { ring_length };
        let (z, rest) = grow(&mut buffer.0, z_length + 2 * ring_length + row_length).split_at_mut(z_length);
        let (q, rest) = rest.split_at_mut(ring_length);
        let (later_bounds, first_bounds) = rest.split_at_mut(ring_length);
        self.write_first_bounds(first_bounds);
        let ring = |values| RingBuffer { values, row_length };
        let workspace = Workspace {
            z: ring(z),
            q: ring(q),
            bounds: ring(first_bounds),
            estimates: vec![y.clone(); self.iterations + 1],
            windows: (0..=self.iterations).map(|_| [(); 2].map(|()| self.kernel.window())).collect(),
        };
        let mut later_bounds = Some(later_bounds);
        let ((workspace, mut certificate), report) = solve_reweighted(
            rounds,
            workspace,
            |mut workspace, round| {
                let certificate = self.round(&mut workspace, round);
                ((workspace, certificate), certificate.report(Status::Counted, self.iterations))
            },
            |((mut workspace, _), _)| {
                if let Some(values) = later_bounds.take() {
                    workspace.bounds = ring(values);
                }
                workspace.estimates.swap(0, self.iterations);
                workspace.estimates[1..].iter_mut().for_each(|estimate| estimate.copy_from_slice(&y));
                workspace
            },
        );
        let values = reals(&workspace.estimates[self.iterations]);
        noisy.iter().zip(&values).for_each(|(&y, &w)| certificate.add_sample(y, w, 0.0));
        Estimate { values, report: certificate.report(report.status, report.iterations) }
    }

    fn block_length(&self) -> usize {
        self.atom_layout.filters * BLOCK_WIDTH
    }

    /// One round: a sweep down the image, in which each iteration lags a few rows behind the one before. After the first
    /// round, the bounds of each row come from the last round's estimate, just ahead of the sweep. The last round returns
    /// the penalty's share of the certificate.
    fn round(&self, workspace: &mut Workspace<'_>, round: Round) -> Certificate {
        let (height, lag, penalty) =
            (self.atom_layout.positions.height, self.kernel.lag(), &self.batch.problem.penalty);
        // Without momentum in the last iteration, its `y − Dq` is the estimate.
        let betas = momentum_table(self.iterations - 1).into_iter().skip(1).chain([0.0]);
        let betas = Vec::from_iter(betas.map(|beta| vec![beta as f32; self.atom_layout.filters]));
        let mut stream = penalty
            .weight_function
            .filter(|_| round.index > 0)
            .map(|weight_function| weight_function.stream(&self.parameters, self.atom_layout.positions));
        let (mut certificate, mut next_response_row) = (Certificate::default(), 0);
        for front in 0..height + self.iterations * lag {
            if front < height {
                let Workspace { z, q, bounds, estimates, windows } = workspace;
                let mut analyse_row = |responses: &mut [f32]| {
                    self.kernel.analyse_row(
                        &mut windows[self.iterations][1],
                        next_response_row,
                        &estimates[0],
                        responses,
                    );
                    next_response_row += 1;
                };
                // The first round starts from z = 0. A later one gets new bounds, keeps z, and restarts the momentum.
                match &mut stream {
                    Some(stream) => stream.next(&mut analyse_row, bounds.row(front)),
                    None => z.row(front).fill(0.0),
                }
                q.row(front).copy_from_slice(z.row(front));
            }
            let row_of = |iteration: usize| front.checked_sub(iteration * lag).filter(|&row| row < height);
            for (iteration, betas) in betas.iter().enumerate() {
                if let Some(row) = row_of(iteration) {
                    self.advance(workspace, iteration, row, ClipAndExtrapolate { betas });
                }
            }
            if let Some(row) = row_of(self.iterations).filter(|_| round.is_last) {
                self.certify(workspace, row, &mut certificate);
            }
        }
        certificate
    }

    /// One iteration on one row: `z = clip(q + ηDᵀ(y − Dq))` and the momentum step, and then that row's share of the next
    /// `y − Dq`.
    fn advance(&self, workspace: &mut Workspace<'_>, iteration: usize, row: usize, clip: ClipAndExtrapolate<'_, f32>) {
        let (Workspace { z, q, bounds, estimates, windows }, kernel) = (workspace, &self.kernel);
        let ([analysed, synthesised], length) = (&mut windows[iteration], self.block_length());
        kernel.unfold(analysed, row, self.batch.step as f32, &estimates[iteration]);
        let duals = q.row(row).chunks_exact_mut(length).zip(z.row(row).chunks_exact_mut(length));
        for (block, ((q, z), bounds)) in duals.zip(bounds.row(row).chunks_exact(length)).enumerate() {
            kernel.analysis(analysed, row, block).update(Start::Output, clip, [bounds], [q, z, &mut []]);
            kernel.synthesise(synthesised, row, block, q);
        }
        kernel.fold(synthesised, row, &mut estimates[iteration + 1]);
    }

    fn certify(&self, workspace: &mut Workspace<'_>, row: usize, certificate: &mut Certificate) {
        let Workspace { z, q, bounds, estimates, windows } = workspace;
        // This row of `q` is no longer needed, so it holds the responses.
        let responses = q.row(row);
        self.kernel.analyse_row(&mut windows[self.iterations][0], row, &estimates[self.iterations], responses);
        let Certificate { gap, penalty, .. } = Certificate::of_bounded_atoms(z.row(row), bounds.row(row), responses);
        (certificate.gap, certificate.penalty) = (certificate.gap + gap, certificate.penalty + penalty);
    }

    /// Writes the bounds of the first round, which are the same in every row.
    fn write_first_bounds(&self, row: &mut [f32]) {
        let AtomLayout { filters, positions, .. } = self.atom_layout;
        let (mut of_filters, one_position) =
            (vec![1.0; filters], AtomLayout { positions: Shape::series(1), ..self.atom_layout });
        if let Some(weight_function) = self.batch.problem.penalty.weight_function {
            weight_function.first_bounds(&self.parameters, one_position, &mut of_filters);
        }
        row.fill(0.0);
        for (index, piece) in row.chunks_exact_mut(BLOCK_WIDTH).enumerate() {
            piece[..BLOCK_WIDTH.min(positions.width - index / filters * BLOCK_WIDTH)].fill(of_filters[index % filters]);
        }
    }
}
