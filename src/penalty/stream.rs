//! The rule in `f32`, on the rows of an image as they come. Tests hold it to [the definition](super::rule).
//!
//! A row goes by block of positions, then by filter. Each is blurred into the few rows of sums that it reaches, which
//! take turns in one place, and a row of sums is mixed as soon as it is whole.

use super::weight_function::{MOST_MAGNITUDE, fading};
use super::{Lattice, WeightFunction};
use crate::signals::Shape;
use crate::simd::{BLOCK_WIDTH, Buffer, Left, Product, Right, Start, vectorised, zeros};

/// Writes the next row.
type NextRow<'a> = &'a mut dyn FnMut(&mut [f32]);

pub(crate) struct BoundStream {
    layers: Vec<StreamLayer>,
    ceilings: Vec<f32>,
    width: usize,
}

struct StreamLayer {
    positions: Shape,
    blur: Shape,
    /// Of the responses, in the first layer. The others take activities.
    gain: Option<f32>,
    /// Each filter's kernel upside down, twice over, so that any turn of it is one slice.
    kernels: Vec<f32>,
    /// With the offsets as a last column.
    mix: Vec<f32>,
    /// The rows that it has taken, with the repeats at the edges.
    taken: usize,
    input: Buffer<f32>,
    line: Buffer<f32>,
    /// For each filter, the rows of sums. Then as many rows of ones.
    sums: Buffer<f32>,
}

impl WeightFunction {
    pub fn can_stream(&self, lattice: Lattice) -> bool {
        self.channels == lattice.filters && self.taps() > 0 && self.layers > 0 && !lattice.wraps
    }

    pub fn stream(&self, parameters: &[f32], positions: Shape) -> BoundStream {
        let (Self { channels, blur, .. }, padded) = (*self, positions.width.next_multiple_of(BLOCK_WIDTH));
        let layer = |index: usize| {
            let [kernels, mix, offsets] = self.places(index).map(|place| &parameters[place]);
            let upside_down = |kernel: &[f32]| Vec::from_iter(kernel.rchunks(blur.width)).concat().repeat(2);
            let with_offset = |(row, &offset): (&[f32], &f32)| [row, &[offset]].concat();
            let mut sums = zeros((channels + 1) * blur.height * padded);
            sums[channels * blur.height * padded..].fill(1.0);
            StreamLayer {
                positions,
                blur,
                gain: (index == 0).then_some(self.gain() as f32),
                kernels: Vec::from_iter(kernels.chunks(blur.size()).map(upside_down)).concat(),
                mix: Vec::from_iter(mix.chunks(channels).zip(offsets).map(with_offset)).concat(),
                taken: 0,
                input: zeros(channels * padded),
                line: zeros(padded + blur.width),
                sums,
            }
        };
        let ceilings = parameters[channels..2 * channels].iter().map(|logarithm| logarithm.exp()).collect();
        BoundStream { layers: (0..self.layers).map(layer).collect(), ceilings, width: positions.width }
    }
}

impl BoundStream {
    /// The next row of bounds, which are zero past the image's edge.
    pub fn next(&mut self, responses: NextRow<'_>, bounds: &mut [f32]) {
        activities(&mut self.layers, responses, bounds);
        let (ceilings, pieces) = (&self.ceilings[..], bounds.as_chunks_mut::<BLOCK_WIDTH>().0);
        vectorised(
            #[inline(always)]
            || {
                for (piece, ceiling) in pieces.iter_mut().zip(ceilings.iter().cycle()) {
                    piece.iter_mut().for_each(|value| *value = ceiling * fading(*value).0);
                }
            },
        );
        for piece in pieces.iter_mut().rev().take(ceilings.len()) {
            piece[(self.width - 1) % BLOCK_WIDTH + 1..].fill(0.0);
        }
    }
}

/// The next row of the last of these layers.
fn activities(layers: &mut [StreamLayer], responses: NextRow<'_>, output: &mut [f32]) {
    let Some((layer, earlier)) = layers.split_last_mut() else { return responses(output) };
    let (reach, height) = (layer.blur.height / 2, layer.positions.height);
    loop {
        if layer.taken == 0 || (reach + 1..reach + height).contains(&layer.taken) {
            activities(earlier, responses, &mut layer.input);
        }
        layer.take();
        if layer.taken >= layer.blur.height {
            return layer.mix_into(output);
        }
    }
}

impl StreamLayer {
    fn padded_width(&self) -> usize {
        self.positions.width.next_multiple_of(BLOCK_WIDTH)
    }

    /// Blurs the input into the sums, of which the oldest row starts anew.
    fn take(&mut self) {
        let (padded, Shape { height, width, .. }) = (self.padded_width(), self.blur);
        let (margin, end, newest) = (width / 2, width / 2 + self.positions.width, self.taken % height);
        let (pieces, filters) = (self.input.as_chunks::<BLOCK_WIDTH>().0, self.input.len() / padded);
        let kernels = self.kernels.chunks_exact(2 * height * width);
        for (filter, (kernel, sums)) in kernels.zip(self.sums.chunks_exact_mut(height * padded)).enumerate() {
            let (line, gain, newest_sums) = (&mut self.line[..], self.gain, &mut sums[newest * padded..][..padded]);
            vectorised(
                #[inline(always)]
                move || {
                    for block in 0..padded / BLOCK_WIDTH {
                        let mut piece = pieces[block * filters + filter];
                        for value in &mut piece {
                            *value = match gain {
                                Some(gain) => (value.abs() * gain).min(MOST_MAGNITUDE as f32),
                                None => value.max(0.0),
                            };
                        }
                        line[margin + block * BLOCK_WIDTH..][..BLOCK_WIDTH].copy_from_slice(&piece);
                        newest_sums.as_chunks_mut().0[block] = [0.0; BLOCK_WIDTH];
                    }
                    let [first, last] = [line[margin], line[end - 1]];
                    (0..margin).for_each(|at| (line[at], line[end + at]) = (first, last));
                },
            );
            let (left, right) =
                (Left::by_rows(&kernel[(height - 1 - newest) * width..], width), Right::by_rows(&self.line, 1));
            Product { size: [height, width, padded], left, right }.write(Start::Output, sums);
        }
        self.taken += 1;
    }

    /// The oldest row of sums.
    fn mix_into(&self, output: &mut [f32]) {
        let (padded, height) = (self.padded_width(), self.blur.height);
        let (filters, oldest) = (output.len() / padded, &self.sums[self.taken % height * padded..]);
        for (block, output) in output.chunks_exact_mut(filters * BLOCK_WIDTH).enumerate() {
            let (left, right) = (
                Left::by_rows(&self.mix, filters + 1),
                Right::by_rows(&oldest[block * BLOCK_WIDTH..], height * padded),
            );
            Product { size: [filters, filters + 1, BLOCK_WIDTH], left, right }.write(Start::Zero, output);
        }
    }
}
