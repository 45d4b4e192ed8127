//! Images: PNG and TIFF in and out, JPEG in, `.npy` out. A file is an album of pages, and each page a picture.

mod destination;
mod image_stack;
mod photograph;
mod picture;
mod samples;
mod tiff;

pub(crate) use destination::Destination;
pub(crate) use image_stack::ImageStack;
pub(crate) use picture::{Layer, Picture};
