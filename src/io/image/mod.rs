//! Images: PNG and TIFF in and out, JPEG in, `.npy` out. A file is an album of pages, and each page a picture.

mod destination;
mod picture;
mod png_jpeg;
mod stack;
mod tiff;

pub(crate) use destination::Destination;
pub(crate) use picture::{Layer, Picture};
pub(crate) use stack::ImageStack;
