//! Images: PNG and TIFF in and out, JPEG in, `.npy` out. A file is an album of pages, and each page a picture.

mod album;
mod destination;
mod photograph;
mod picture;
mod samples;
mod tiff;

pub(crate) use album::Album;
pub(crate) use destination::Destination;
pub(crate) use picture::{Layer, Picture};
