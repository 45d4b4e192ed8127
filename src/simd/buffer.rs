//! Room for floats.
#![allow(unsafe_code)]

use super::{Buffer, Real};

pub(crate) fn zeros<T: Real>(length: usize) -> Buffer<T> {
    // Large aligned blocks fragment glibc's heap, by hundreds of megabytes over an image's tiles. Past
    // 32 MiB it always maps them instead, and the room that is never touched costs nothing.
    let capacity = if length * size_of::<T>() > 4 << 20 { length.max((33 << 20) / size_of::<T>()) } else { length };
    let mut buffer = Buffer::with_capacity(64, capacity);
    extend_with_zeros(&mut buffer, length);
    buffer
}

/// The buffer's own `resize` pushes them one by one.
fn extend_with_zeros<T: Real>(buffer: &mut Buffer<T>, count: usize) {
    buffer.reserve(count);
    // SAFETY: there is room for `count` more, and a float whose bytes are all zero is zero.
    unsafe {
        buffer.as_mut_ptr().add(buffer.len()).write_bytes(0, count);
        buffer.set_len(buffer.len() + count);
    }
}

pub(crate) fn converted<T: Real>(values: &[f64]) -> Buffer<T> {
    let mut buffer = zeros(values.len());
    for (target, &value) in buffer.iter_mut().zip(values) {
        *target = T::constant(value);
    }
    buffer
}

/// The first `length` values of a scratch buffer, which is enlarged if need be.
pub(crate) fn grow<T: Real>(buffer: &mut Buffer<T>, length: usize) -> &mut [T] {
    if buffer.is_empty() {
        *buffer = zeros(length);
    } else if buffer.len() < length {
        extend_with_zeros(buffer, length - buffer.len());
    }
    &mut buffer[..length]
}

/// One of this thread's spare buffers, with whatever it last held. It goes back when it is dropped.
pub(crate) struct Loan<T: Real>(pub Buffer<T>);

impl<T: Real> Loan<T> {
    pub fn new() -> Self {
        Self(T::spare_buffers().with_borrow_mut(Vec::pop).unwrap_or_else(|| zeros(0)))
    }
}

impl<T: Real> Drop for Loan<T> {
    fn drop(&mut self) {
        T::spare_buffers().with_borrow_mut(|spare| spare.push(std::mem::replace(&mut self.0, zeros(0))));
    }
}
