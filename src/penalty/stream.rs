//! The weight function in `f32`, evaluated on the rows of an image as the wavefront solver produces them. Tests compare
//! it with [`WeightFunction::reweight`].
//!
//! A row is ordered by block of positions, then by filter. Each layer keeps a ring buffer of as many rows of sums as
//! its blur is high. An input row is blurred into all of them, and the oldest is then complete and is mixed into an
//! output row.

use super::weight_function::{MAX_MAGNITUDE, decay};
use super::{AtomLayout, WeightFunction};
use crate::signals::Shape;
use crate::simd::{BLOCK_WIDTH, Buffer, Left, Product, Right, Start, vectorised, zeros};

/// A source of rows, which writes the next one each time it is called.
type NextRow<'a> = &'a mut dyn FnMut(&mut [f32]);

/// A pipeline that turns rows of responses into rows of bounds.
pub(crate) struct BoundStream {
    layers: Vec<StreamLayer>,
    ceilings: Vec<f32>,
    width: usize,
}

struct StreamLayer {
    positions: Shape,
    blur: Shape,
    /// The factor that normalises the responses, in the first layer. Later layers have none, and apply a ReLU.
    gain: Option<f32>,
    /// Each filter's kernel, upside down and stored twice, so that any rotation of its rows is one slice.
    kernels: Vec<f32>,
    /// The mixing matrix, with the offsets as a last column.
    mix: Vec<f32>,
    /// The number of input rows so far, including the repeats of the first and the last.
    rows_read: usize,
    input: Buffer<f32>,
    line: Buffer<f32>,
    /// The ring buffer of each filter, followed by one that is all ones and multiplies the offsets.
    sums: Buffer<f32>,
}

impl WeightFunction {
    /// Tells whether [`Self::stream`] applies. A periodic lattice would need its last rows before its first.
    pub fn can_stream(&self, atom_layout: AtomLayout) -> bool {
        self.channels == atom_layout.filters && self.taps() > 0 && self.layers > 0 && !atom_layout.wraps
    }

    pub fn stream(&self, parameters: &[f32], positions: Shape) -> BoundStream {
        let Self { channels, blur, .. } = *self;
        let padded = positions.width.next_multiple_of(BLOCK_WIDTH);
        let layer = |index: usize| {
            let [kernels, mix, offsets] = self.layer_ranges(index).map(|range| &parameters[range]);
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
                rows_read: 0,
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
    /// Writes the next row of bounds, which are zero past the image's edge.
    pub fn next(&mut self, responses: NextRow<'_>, bounds: &mut [f32]) {
        next_activations(&mut self.layers, responses, bounds);
        let ceilings = &self.ceilings[..];
        let pieces = bounds.as_chunks_mut::<BLOCK_WIDTH>().0;
        vectorised(
            #[inline(always)]
            || {
                for (piece, ceiling) in pieces.iter_mut().zip(ceilings.iter().cycle()) {
                    piece.iter_mut().for_each(|value| *value = ceiling * decay(*value).0);
                }
            },
        );
        for piece in pieces.iter_mut().rev().take(ceilings.len()) {
            piece[(self.width - 1) % BLOCK_WIDTH + 1..].fill(0.0);
        }
    }
}

/// Writes the next output row of the last of these layers, and draws from the earlier layers the rows that it needs.
fn next_activations(layers: &mut [StreamLayer], responses: NextRow<'_>, output: &mut [f32]) {
    let Some((layer, earlier)) = layers.split_last_mut() else { return responses(output) };
    let radius = layer.blur.height / 2;
    let height = layer.positions.height;
    loop {
        // Above and below the image no new row is drawn, so the edge row is repeated.
        if layer.rows_read == 0 || (radius + 1..radius + height).contains(&layer.rows_read) {
            next_activations(earlier, responses, &mut layer.input);
        }
        layer.accumulate();
        if layer.rows_read >= layer.blur.height {
            return layer.mix_into(output);
        }
    }
}

impl StreamLayer {
    fn padded_width(&self) -> usize {
        self.positions.width.next_multiple_of(BLOCK_WIDTH)
    }

    /// Clears the row of sums that was last mixed, and blurs the input row into all rows of sums.
    fn accumulate(&mut self) {
        let padded = self.padded_width();
        let Shape { height, width, .. } = self.blur;
        let margin = width / 2;
        let end = width / 2 + self.positions.width;
        let newest = self.rows_read % height;
        let pieces = self.input.as_chunks::<BLOCK_WIDTH>().0;
        let filters = self.input.len() / padded;
        let kernels = self.kernels.chunks_exact(2 * height * width);
        for (filter, (kernel, sums)) in kernels.zip(self.sums.chunks_exact_mut(height * padded)).enumerate() {
            let line = &mut self.line[..];
            let gain = self.gain;
            let newest_sums = &mut sums[newest * padded..][..padded];
            vectorised(
                #[inline(always)]
                move || {
                    for block in 0..padded / BLOCK_WIDTH {
                        let mut piece = pieces[block * filters + filter];
                        for value in &mut piece {
                            *value = match gain {
                                Some(gain) => (value.abs() * gain).min(MAX_MAGNITUDE as f32),
                                None => value.max(0.0),
                            };
                        }
                        line[margin + block * BLOCK_WIDTH..][..BLOCK_WIDTH].copy_from_slice(&piece);
                        newest_sums.as_chunks_mut().0[block] = [0.0; BLOCK_WIDTH];
                    }
                    let [first, last] = [line[margin], line[end - 1]];
                    (0..margin).for_each(|index| (line[index], line[end + index]) = (first, last));
                },
            );
            let left = Left::by_rows(&kernel[(height - 1 - newest) * width..], width);
            let right = Right::by_rows(&self.line, 1);
            Product { size: [height, width, padded], left, right }.write(Start::Output, sums);
        }
        self.rows_read += 1;
    }

    /// Mixes the oldest row of sums, which is complete, across the filters.
    fn mix_into(&self, output: &mut [f32]) {
        let padded = self.padded_width();
        let height = self.blur.height;
        let filters = output.len() / padded;
        let oldest = &self.sums[self.rows_read % height * padded..];
        for (block, output) in output.chunks_exact_mut(filters * BLOCK_WIDTH).enumerate() {
            let left = Left::by_rows(&self.mix, filters + 1);
            let right = Right::by_rows(&oldest[block * BLOCK_WIDTH..], height * padded);
            Product { size: [filters, filters + 1, BLOCK_WIDTH], left, right }.write(Start::Zero, output);
        }
    }
}
