//! Image files. PNG, JPEG and TIFF are read, and PNG, TIFF and NumPy arrays are written.
//!
//! An [`ImageStack`] yields the pages of a file one at a time. Each page is a [`Picture`], whose layers the caller
//! replaces with their results. A [`Destination`] then writes the pages, and reports the metadata that are lost.

mod destination;
mod picture;
mod png_jpeg;
mod stack;
mod tiff;

pub(crate) use destination::Destination;
pub(crate) use picture::{Layer, Picture};
pub(crate) use stack::ImageStack;
